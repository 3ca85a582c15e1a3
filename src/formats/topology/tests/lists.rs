//! Tables and lists of links.

use super::{assert_read, assert_refused, assert_warns};

#[test]
fn a_table_may_have_other_headings_and_units() {
    let texts = [
        "Node 1;Node 2;Delay (us)\np;q;2500\n",
        "cost,dst,src,latency_s\n9,q,p,0.0025\n",
        "source,target,delay,unit\np,q,2500,µs\n",
        "u,v,delay\np,q,2.5 ms\n",
        "from,to,rtt\np,q,5\n",
        "# source,target,delay\np,q,2.5\n",
    ];
    assert_read("csv", &texts.map(|text| (text, "p~q=2.5")));
    assert_read("csv", &[("source,target,weight\np,q,7\n", "p~q")]);
}

#[test]
fn a_routers_name_does_not_change_the_format_of_a_table() {
    assert_read(
        "csv",
        &[
            ("a,b,latency_ms\nsep=;,z,2\n", "sep=;~z=2"),
            ("a,b,latency_ms\ntopology:,nodes:,2\n", "nodes:~topology:=2"),
        ],
    );
}

#[test]
fn a_list_without_a_header_keeps_its_first_link() {
    assert_read(
        "edge-list",
        &[
            ("# Directed graph\n# FromNodeId\tToNodeId\n0\t1\n1\t2\n", "0~1 1~2"),
            ("% sym unweighted\n1 2\n2 3 # the uplink\n", "1~2 2~3"),
            ("New York,Rome\nRome,Oslo\n", "New York~Rome Oslo~Rome"),
            ("\"New York\" Rome\nRome Oslo\n", "New York~Rome Oslo~Rome"),
            ("p;q;2,5\n;;\nq;r;3\n", "p~q=2.5 q~r=3"),
            ("p q 2 ms\nq r 3000us\n", "p~q=2 q~r=3"),
            ("a,b,2\nb,c,3\n", "a~b=2 b~c=3"),
            ("/ndn/p /ndn/q\n/ndn/q /ndn/r\n", "/ndn/p~/ndn/q /ndn/q~/ndn/r"),
            ("10.0.0.1 10.0.0.2\n10.0.0.2 10.0.0.3\n", "10.0.0.1~10.0.0.2 10.0.0.2~10.0.0.3"),
        ],
    );
}

#[test]
fn routers_that_are_named_like_headings_keep_their_first_link() {
    assert_read(
        "edge-list",
        &[
            ("node1,node2\nnode2,node3\n", "node1~node2 node2~node3"),
            ("router1 router2\nrouter2 router3\n", "router1~router2 router2~router3"),
            ("routerA,routerB,5ms\nrouterB,routerC,2ms\n", "routerA~routerB=5 routerB~routerC=2"),
            ("r0,router1\nrouter1,router2\n", "r0~router1 router1~router2"),
            ("1 2\n2 3\n3 1\n", "1~2 1~3 2~3"),
        ],
    );
    assert_read("rocketfuel-weights", &[("src dst 3\ndst w 4\n", "dst~src dst~w")]);
    assert_read(
        "csv",
        &[
            ("node1,node2\np,q\nnode1,node2\nq,r\n", "p~q q~r"),
            ("node1,node2,weight\nnode1,node2,5\n", "node1~node2"),
        ],
    );
    let far_apart: String = (3..80).map(|a| format!("node{a} node{}\n", a + 1)).collect();
    assert_warns(&format!("node1 node2\n{far_apart}node80 node1\n"), "is taken for the header");
}

#[test]
fn networkx_attributes_give_latencies_and_its_weights_do_not() {
    assert_read(
        "edge-list",
        &[
            (
                "p q {'via': [1, 2], 'delay': '2ms'}\nq r {'delay': np.float64(3.0)}\n",
                "p~q=2 q~r=3",
            ),
            ("a b {'bw': 9, 'delay': 2}\nb c {'delay': 3}\n", "a~b=2 b~c=3"),
            ("node1 node2 {'delay': 2}\nnode2 node3 {'delay': 3}\n", "node1~node2=2 node2~node3=3"),
            ("0,1,{'weight': 7}\n1,2,{}\n", "0~1 1~2"),
        ],
    );
    assert_read("rocketfuel-weights", &[("0 1 7\n1 2 0.5\n2 3 4\n3 0 4\n", "0~1 0~3 1~2 2~3")]);
}

#[test]
fn columns_between_spaces_are_read_by_their_header() {
    assert_read(
        "edge-list",
        &[
            ("src dst bw delay (us)\np q 100 2000\n", "p~q=2"),
            ("# from to latency\np q 2\n", "p~q=2"),
            ("source target weight\np q 7\n", "p~q"),
        ],
    );
}

#[test]
fn what_is_assumed_for_lack_of_a_header_is_warned_of() {
    assert_warns("p,q,5\nq,r,7\n", "the third column is taken for a latency in ms");
    assert_warns("p,network\na,b\np,q\n", "line 2 is taken for a link");
    assert_warns("p\tq\t5\nq\tr\t7\n", "the third column is left out");
    assert_warns("a,b\nb,c\n", "`a,b` is taken for the header");
}

#[test]
fn a_line_that_may_be_no_link_is_refused() {
    let long_list: String = (0..30).map(|a| format!("r{a} r{}\n", a + 1)).collect();
    assert_refused(&[
        ("Site,Peer\np,q\nq,r\n", "line 1: no column \"a\", and no other link has \"Site\""),
        ("4 3\n0 1\n1 2\n2 3\n", "may be the numbers of nodes and links"),
        (
            "p,q,5\nq,r,n/a\nr,s,2\n",
            "line 2: it looks like links without a header, but \"q,r,n/a\"",
        ),
        (&format!("{long_list}p q r\n"), "line 31: \"p q r\" should have the form"),
        ("p,q,\"1,200\"\nq,r,3\n", "the latency \"1,200\""),
        ("src,peer,delay\np,q,5\n", "line 1: no column \"b\""),
    ]);
}

#[test]
fn the_numbers_in_inets_and_caidas_files_are_no_latencies() {
    assert_read("inet", &[("3 2\n0 5 5\n1 6 6\n2 7 7\n0 1 28\n1 2 9\n", "0~1 1~2")]);
    assert_read("caida-as-relationships", &[("# clique\n1|2|-1|bgp\n2|3|0|mlp\n", "1~2 2~3")]);
    assert_refused(&[("3 2\n0 5 5\n1 6 6\n2 7 7\n0 1 28\n", "it may be cut short")]);
}
