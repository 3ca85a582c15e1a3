//! GraphML and GML.

use super::{assert_read, assert_refused, assert_warns};

/// A link from `p` to `q`, whose key `d` has this name.
fn graphml(key: &str, of_graph: &str, of_edge: &str) -> String {
    format!(
        r#"<graphml><key id="d" for="edge" attr.name="{key}"/><graph>{of_graph}
<node id="p"/><node id="q"/><edge source="p" target="q">{of_edge}</edge></graph></graphml>"#
    )
}

#[test]
fn a_unit_is_the_values_or_the_keys_or_the_edges_or_the_graphs() {
    let seconds = r#"<data key="delay_unit">s</data>"#;
    assert_read(
        "graphml",
        &[
            (&graphml("delay", seconds, r#"<data key="d">2</data>"#), "p~q=2000"),
            (&graphml("delay", seconds, r#"<data key="d">2 ms</data>"#), "p~q=2"),
            (&graphml("Latency (us)", seconds, r#"<data key="d">2000</data>"#), "p~q=2"),
            (
                &graphml("delay", seconds, r#"<data key="d">2e6</data><data key="unit">ns</data>"#),
                "p~q=2",
            ),
            (&graphml("dist", seconds, r#"<data key="d">400</data>"#), "p~q=2"),
            (&graphml("weight", seconds, r#"<data key="d">2</data>"#), "p~q"),
        ],
    );
    let unknown = graphml("delay", r#"<data key="delay_unit">ticks</data>"#, "");
    assert_refused(&[(&unknown, "the unit of latency \"ticks\" is not known")]);
}

#[test]
fn a_key_may_state_its_unit_or_describe_it() {
    let text = graphml("delay", "", r#"<data key="d">2000</data>"#);
    let with_key = |rest: &str| text.replace(r#""delay"/>"#, &format!(r#""delay"{rest}"#));
    assert_read(
        "graphml",
        &[
            (&with_key(r#" unit="us"/>"#), "p~q=2"),
            (&with_key("><desc>One-way delay in microseconds.</desc></key>"), "p~q=2"),
            (&with_key("><desc>Delay (us)</desc></key>"), "p~q=2"),
            (&with_key("><desc>As measured by us</desc></key>"), "p~q=2000"),
            (&text.replace(r#"key="d">"#, r#"key="d" unit="us">"#), "p~q=2"),
        ],
    );
}

#[test]
fn a_round_trip_is_halved_with_a_warning() {
    let text = graphml("rtt_ms", "", r#"<data key="d">6</data>"#);
    assert_read("graphml", &[(&text, "p~q=3")]);
    assert_warns(&text, "round-trip times are halved");
}

#[test]
fn a_keys_default_holds_where_there_is_no_value() {
    let text = r#"<graphml><key id="d" attr.name="delay"><default>2000</default></key>
<key id="u" for="graph" attr.name="delay_unit"><default>us</default></key>
<graph><node id="p"/><node id="q"/><node id="r"/><edge source="p" target="q"/>
<edge source="q" target="r"><data key="d">3000</data></edge></graph></graphml>"#;
    assert_read("graphml", &[(text, "p~q=2 q~r=3")]);
}

#[test]
fn yed_names_nodes_by_their_first_text_and_its_groups_are_no_routers() {
    let graphml = r#"<graphml xmlns:y="y"><graph><node id="g" yfiles.foldertype="group">
<data key="d6"><y:GroupNode><y:NodeLabel>Europe</y:NodeLabel></y:GroupNode></data><graph>
<node id="g::0"><data key="d6"><y:ShapeNode><y:NodeLabel hasText="false"/>
<y:NodeLabel>A &amp; B<y:LabelModel/></y:NodeLabel><y:NodeLabel>10.0.0.1</y:NodeLabel></y:ShapeNode></data></node>
</graph></node><node id="1"><data key="d6"><y:Label><y:Label.Text>Rome</y:Label.Text></y:Label></data></node>
<edge source="g::0" target="1"><data key="d9"><y:EdgeLabel>10G</y:EdgeLabel></data></edge></graph></graphml>"#;
    assert_read("graphml", &[(graphml, "A & B~Rome")]);
    let gml = r#"Creator "yFiles"
Version "2.2"
graph [ node [ id 0 label "Europe" isGroup 1 ]
  node [ id 1 gid 0 LabelGraphics [ text "Oslo" ] ] node [ id 2 label "Rome" ]
  edge [ source 1 target 2 LabelGraphics [ text "10G" ] ] ]"#;
    assert_read("gml", &[(gml, "Oslo~Rome")]);
}

#[test]
fn gml_has_units_and_entities() {
    let text = "graph\n[ delay_unit \"us\" node [ id 0 label \"Z&#252;rich\" ] node [ id 1 ]\n\
                edge [ source 0 target 1 delay 2500 ] ]";
    assert_read("gml", &[(text, "1~Zürich=2.5")]);
}

#[test]
fn a_broken_graph_is_refused_at_its_line() {
    assert_refused(&[
        ("<graphml><graph>\n<node id=\"p\"/>", "<graph> is never closed"),
        ("<graphml><graph>\n<edge source=\"p\"/></graph></graphml>", "line 2: an edge lacks"),
        ("<graphml><graph>\n<hyperedge/></graph></graphml>", "line 2: a <hyperedge> is no link"),
        ("graph [ node [ id 1 ]\nnode [ id 1 ] ]", "line 2: the node \"1\" is there twice"),
        ("graph [ node [ id 1 ] ]\nnode [ id 2 ]", "line 2: this node is outside"),
        ("graph [ node [ id 1 ]", "the file ends where"),
    ]);
}
