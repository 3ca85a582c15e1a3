//! Node-link JSON, and the NDN testbed's.

use super::{assert_read, assert_refused, assert_warns};

#[test]
fn links_end_at_ids_or_names_or_places() {
    assert_read(
        "node-link-json",
        &[
            (
                r#"{"links":[{"source":1,"target":2}],"nodes":[{"id":2},{"id":1},{"id":0}]}"#,
                "1~2 0",
            ),
            (r#"{"nodes":[{"id":"p"},{"id":"q"}],"links":[{"source":0,"target":1}]}"#, "p~q"),
            (
                r#"{"nodes":[{"id":7,"name":"p"},{"id":8,"name":"q"}],"links":[{"source":"p","target":"q"}]}"#,
                "p~q",
            ),
            (r#"{"nodes":["p","q"],"links":[{"source":{"id":"p"},"target":{"id":"q"}}]}"#, "p~q"),
            (
                r#"{"nodes":[{"id":[0,0]},{"id":[0,1]}],"edges":[{"source":[0,0],"target":[0,1]}]}"#,
                "[0,0]~[0,1]",
            ),
        ],
    );
    let places = r#"{"nodes":[{"id":1},{"id":2}],"links":[{"source":0,"target":1}]}"#;
    assert_warns(places, "taken for places in the list of nodes");
}

#[test]
fn each_programs_layout_gives_the_same_link() {
    let texts = [
        // vis.js
        r#"{"nodes":[{"id":1,"label":"p"},{"id":2,"label":"q"}],"edges":[{"from":1,"to":2,"delay":2}]}"#,
        // Cytoscape, in groups and as one list
        r#"{"elements":{"nodes":[{"data":{"id":"p"}},{"data":{"id":"q"}}],"edges":[{"data":{"source":"p","target":"q","delay":2}}]}}"#,
        r#"[{"data":{"id":"box"}},{"data":{"id":"p","parent":"box"}},{"data":{"id":"q"}},{"data":{"source":"p","target":"q","delay":2}}]"#,
        // graphology
        r#"{"nodes":[{"key":"1","attributes":{"label":"p"}},{"key":"q"}],"edges":[{"source":"1","target":"q","attributes":{"delay":2}}]}"#,
        // The JSON Graph Format
        r#"{"graph":{"nodes":{"1":{"label":"p"},"q":{}},"edges":[{"source":"1","target":"q","metadata":{"delay":2}}]}}"#,
        r#"{"graphs":[{"nodes":[{"id":"p"},{"id":"q"}],"edges":[{"source":"p","target":"q","delay":2}]}]}"#,
        // NetJSON
        r#"{"type":"NetworkGraph","nodes":[{"id":"p"},{"id":"q"}],"links":[{"source":"p","target":"q","cost":9,"properties":{"delay":2}}]}"#,
        // networkx
        r#"{"nodes":[{"id":"p"},{"id":"q"}],"adjacency":[[{"id":"q","delay":2}],[{"id":"p","delay":2}]]}"#,
        r#"{"graph":[["delay_unit","us"]],"nodes":[{"id":"p"},{"id":"q"}],"links":[{"source":"p","target":"q","delay":2000}]}"#,
        r#"{"graph":{"delay_unit":"us"},"nodes":[{"id":"p"},{"id":"q"}],"links":[{"source":"p","target":"q","delay":2000}]}"#,
        // Links alone
        r#"[{"src":"p","dst":"q","latency":{"value":0.002,"unit":"s"}}]"#,
        r#"{"edges":[["p","q",{"delay":"2ms"}]]}"#,
    ];
    assert_read("node-link-json", &texts.map(|text| (text, "p~q=2")));
}

#[test]
fn a_second_list_of_links_is_left_out_with_a_warning() {
    assert_warns(r#"{"links":[["p","q"]],"edges":[["q","r"]]}"#, "\"edges\" is left out");
}

#[test]
fn other_lists_in_a_graphs_attributes_are_passed_over() {
    let text = r#"{"graph":{"links":["https://example.org"]},"links":[["p","q"]]}"#;
    assert_read("node-link-json", &[(text, "p~q")]);
}

#[test]
fn json_that_is_no_single_whole_graph_is_refused() {
    assert_refused(&[
        (r#"{"name":"lab"}"#, "it is JSON, but no graph"),
        (r#"{"nodes":["p"],"links":[["p","q"]]}"#, "a link ends at \"q\""),
        (r#"{"nodes":["p"],"links":[{"source":"p"}]}"#, "edge 1 lacks its source or its target"),
        (r#"{"graphs":[{"nodes":[],"edges":[]},{"nodes":[],"edges":[]}]}"#, "several graphs"),
        ("{\"links\":[\n[\"p\",\"q\"]", "line 2: EOF"),
        (r#"{"P":{"shortname":"P"}}"#, "each router needs a list \"neighbors\""),
    ]);
}

/// Nine degrees of the equator are 1,000.75 km.
#[test]
fn the_testbed_has_latencies_from_its_true_positions() {
    assert_read(
        "ndn-testbed",
        &[
            (
                r#"{"P":{"name":"Far","neighbors":["Q"],"position":[40,40],"_real_position":[0,0]},
                "Q":{"neighbors":["P"],"position":[0,9]}}"#,
                "P~Q=5.004",
            ),
            (r#"[{"shortname":"P","neighbors":{"Q":{"link_cost":9}}},{"shortname":"Q"}]"#, "P~Q"),
        ],
    );
}

#[test]
fn gaps_in_the_testbeds_neighbours_are_warned_of() {
    let text = r#"{"P":{"neighbors":["Q","R"]},"Q":{"neighbors":[]}}"#;
    assert_warns(text, "\"R\": known only as a neighbour");
    assert_warns(text, "\"P\" to \"Q\": only one end lists the link");
}
