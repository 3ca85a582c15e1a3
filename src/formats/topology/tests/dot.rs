//! DOT.

use super::{assert_read, assert_refused, assert_warns};

#[test]
fn comments_ports_and_settings_are_no_routers() {
    assert_read(
        "dot",
        &[
            ("# 1 \"lab.gv\"\n// p -- x\n/* p -- y\n*/ GRAPH g { p /* , */ -- q // -- z\n}", "p~q"),
            ("graph { \"p\":\"swp1\" -- q:eth0:ne; q:s -- r }", "p~q q~r"),
            ("digraph { rankdir=LR; graph [label=x] Node [shape=box] p -> q -> p }", "p~q"),
            ("graph { p [color=red][shape=box; width=2,]; p--q; r };", "p~q r"),
        ],
    );
}

#[test]
fn every_kind_of_name_is_read() {
    assert_read(
        "dot",
        &[
            ("graph { -1.5 -- .5 }", "-1.5~.5"),
            ("graph { \"p\" + \"q\" -- \"r\\\ns\" }", "pq~rs"),
            (r#"graph { "http://p" -- "q \" /*" }"#, "http://p~q \" /*"),
            ("graph { <p> -- \"node\" }", "node~p"),
            ("graph { r-1 -- 10.0.0.1 }", "10.0.0.1~r-1"),
        ],
    );
}

#[test]
fn a_label_names_its_node_unless_it_is_a_drawing() {
    assert_read(
        "dot",
        &[
            (r#"graph { p [label="New\nYork"]; p -- q; p [color=red] }"#, "New York~q"),
            (r#"graph lab { p [label="\G-\N"]; p -- q }"#, "lab-p~q"),
            (r#"graph { node [label=router]; p -- q [label=uplink] }"#, "p~q"),
            (r#"graph { p [label=<<i>x</i>>]; q [label="<in> a|<out> b"]; p -- q:in }"#, "p~q"),
        ],
    );
}

#[test]
fn a_subgraph_at_the_end_of_a_link_stands_for_all_its_nodes() {
    assert_read(
        "dot",
        &[
            ("graph { {p q} -- {r; s} }", "p~r p~s q~r q~s"),
            ("graph { p, q -- r }", "p~r q~r"),
            ("graph { p -- subgraph s { q -- { r } } }", "p~q p~r q~r"),
            ("graph { subgraph s { p } subgraph s { q } r -- subgraph s {} }", "p~r q~r"),
            ("graph { subgraph cluster_0 { label=core; { rank=same; p q } p -- q } }", "p~q"),
        ],
    );
}

#[test]
fn defaults_hold_from_where_they_are_set_to_the_end_of_their_subgraph() {
    assert_read(
        "dot",
        &[
            (
                "graph { edge [delay=2]; p -- q; { edge [delay=3]; q -- r } r -- s }",
                "p~q=2 q~r=3 r~s=2",
            ),
            ("graph { edge [latency_ms=2]; p -- q [delay=\"3ms\"] }", "p~q=3"),
            ("graph { p -- q [delay=2000]; delay_unit=us }", "p~q=2"),
            ("strict graph { p -- q [delay=2]; q -- p [delay=3] }", "p~q=3"),
            ("graph { p -- q [delay=2]; q -- p [delay=3] }", "p~q=2"),
            ("graph { p -- q [weight=7, len=3] }", "p~q"),
        ],
    );
}

#[test]
fn an_invisible_link_is_read_with_a_warning() {
    assert_warns("graph { p -- q [style=invis] }", "style=invis");
}

#[test]
fn a_broken_graph_is_refused_at_its_line() {
    let side = |name| (0..4000).map(|number| format!("{name}{number} ")).collect::<String>();
    assert_refused(&[
        ("graph {\np -- q\n", "the file ends where"),
        ("graph {\np -- ;\n}", "line 2: ';' stands where a node should"),
        ("graph {\np - q\n}", "line 2: \"-\" is no name"),
        ("graph {\np -- \"q\n}", "line 2: a quote is not closed"),
        ("graph { p -- q\n/* r }", "line 2: a comment is not closed"),
        ("graph { p -- q }\ngraph { r -- s }", "line 2: more follows the end of the graph"),
        ("graph { p -- q [delay=slow] }", "the latency \"slow\""),
        (&format!("graph {}", "{".repeat(200)), "nested more than 100 deep"),
        (&format!("graph {{ {{{}}} -- {{{}}} }}", side("p"), side("q")), "10000000 links"),
    ]);
}
