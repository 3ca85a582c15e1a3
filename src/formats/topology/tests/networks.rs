//! The formats of routing daemons, emulators, libraries of networks and generators.

use super::{assert_read, assert_refused, assert_warns, read};

/// The configuration of the router `/n/s/{own}`.
fn nlsr(own: &str, neighbours: &[&str]) -> String {
    let neighbour =
        |name| format!("  neighbor\n  {{\n    name {name} ; far\n    link-cost 25\n  }}\n");
    let neighbours: String = neighbours.iter().map(neighbour).collect();
    format!(
        "; neighbor {{ name /x }}\ngeneral\n{{\n  network /n/\n  site /s\n  router /{own}\n}}\n\
         neighbors {{\n{neighbours}}}\n\
         security {{ rule {{ id \"a }} rule\"\n regex ^<a>{{1,2}}$\n name /y }} }}"
    )
}

#[test]
fn joined_nlsr_configurations_are_one_network_however_names_are_spelt() {
    let parts = [
        nlsr("%C1.p", &["/n/s/q/"]),
        nlsr("q", &["ndn:/n/s/%c1.p", "\"/n/s/r\""]),
        nlsr("r", &["/n/s/q"]),
    ];
    for text in [parts.concat(), parts.join("\n")] {
        assert_read("nlsr", &[(&text, "/n/s/%C1.p~/n/s/q /n/s/q~/n/s/r")]);
        assert_eq!(read(&text).warnings, [""; 0]);
    }
}

#[test]
fn an_incomplete_nlsr_network_is_warned_of_and_a_broken_one_is_refused() {
    let one = nlsr("p", &["/n/s/q"]);
    assert_warns(&one, "\"/n/s/q\": known only as a neighbour");
    assert_warns(&format!("{one}\n#include \"more.conf\"\n"), "#include is not followed");
    assert_refused(&[
        (&one.repeat(2), "the router \"/n/s/p\" is configured twice"),
        (&one.replace("router /p", ""), "`general` lacks `router`"),
        (&one.replace("name /n/s/q", ""), "line 10: this neighbor has no `name`"),
        (&one[..one.len() - 1], "the section \"security\" is never closed"),
    ]);
}

#[test]
fn containerlab_has_links_in_short_and_long_forms() {
    let lab = "name: lab\ntopology:  # of the lab\n  kinds: {linux: {image: alpine}}\n  nodes:\n    \
               p: &linux {kind: linux}\n    no: *linux\n    007:\n  links:\n";
    let with = |links: &str| format!("{lab}{links}");
    let long = "  - type: veth\n    endpoints:\n    - {node: p, interface: e1}\n    - {node: no, interface: e1}\n";
    let leaving = "  - endpoints: [p:e1, no:e1]\n  - endpoints: [p:e2, host:p-e2]\n  \
                   - {type: dummy, endpoint: {node: p, interface: e3}}\n";
    let exported = r#"{"name":"lab","clab":{},"nodes":{"p":{},"q":{}},
        "links":[{"a":{"node":"p","interface":"e1"},"z":{"node":"q","interface":"e1"}}]}"#;
    assert_read(
        "containerlab",
        &[
            (
                &with("  - endpoints: ['p:e1', 'no:e1']\n  - endpoints: [p:e2, 007:e1]\n"),
                "007~p no~p",
            ),
            (&with(long), "no~p 007"),
            (&with(leaving), "no~p 007"),
            (exported, "p~q"),
        ],
    );
    assert!(read(&with(leaving)).notes.contains(&"2 links that leave the lab are left out".into()));
    assert_refused(&[
        (lab, "it has no links"),
        (&with("  - endpoints: [p:e1, x:e1]\n"), "a link ends at \"x\""),
        (&with("  - endpoints: [p:e1, p:e2, no:e1]\n"), "link 1 should have two `endpoints`"),
        (&with("{{- if .more }}\n  - endpoints: [p:e1, no:e1]\n{{- end }}\n"), "a template"),
    ]);
}

/// Nine degrees of the equator are 1,000.75 km.
#[test]
fn sndlibs_demands_are_no_links_and_its_pixels_are_no_degrees() {
    let native = "?SNDlib native format; type: network; version: 1.0\n# network\n\
                  NODES (\n p ( 0 0 )\n q (9 0)\n r\n)\nLINKS (\n L1 ( p q ) 0 0 0 0 ( 40 1 )\n)\n\
                  DEMANDS (\n D1 ( p r ) 1 5 UNLIMITED\n)\nADMISSIBLE_PATHS (\n D1 (\n P1 ( L1 )\n )\n)\n";
    assert_read(
        "sndlib",
        &[(native, "p~q=5.004 r"), (&native.replace("(9 0)", "(300 0)"), "p~q r")],
    );
    let xml = r#"<network><networkStructure><nodes coordinatesType="geographical">
<node id="p"><coordinates><x>0</x><y>0</y></coordinates></node>
<node id="q"><coordinates><x>9</x><y>0</y></coordinates></node><node id="r"/></nodes>
<links><link id="L1"><source>p</source><target>q</target></link></links></networkStructure>
<demands><demand id="D1"><source>p</source><target>r</target></demand></demands></network>"#;
    assert_read(
        "sndlib-xml",
        &[(xml, "p~q=5.004 r"), (&xml.replace("geographical", "pixel"), "p~q r")],
    );
    assert_refused(&[
        (&native[..native.len() - 2], "ADMISSIBLE_PATHS is never closed"),
        (
            "?SNDlib native format; type: model; version: 1.0\nLINK_MODEL = BIDIRECTED\n",
            "SNDlib's model",
        ),
    ]);
}

#[test]
fn fnss_has_its_units_in_the_topologys_properties() {
    let fnss = |unit: &str, of_link: &str| {
        format!(
            r#"<topology linkdefault="directed">{unit}<node id="0"/><node id="1">
<stack name="router"><property name="name">cache</property></stack></node>
<link><from type="int">0</from><to type="int">1</to>{of_link}</link></topology>"#
        )
    };
    let property = |name, value| format!(r#"<property name="{name}">{value}</property>"#);
    assert_read(
        "fnss",
        &[
            (&fnss(&property("delay_unit", "us"), &property("delay", "2000")), "0~1=2"),
            (&fnss(&property("distance_unit", "Km"), &property("length", "400")), "0~1=2"),
            (&fnss("", &property("length", "400")), "0~1"),
            (&fnss("", &property("weight", "7")), "0~1"),
        ],
    );
}

#[test]
fn brite_is_read_from_both_of_its_editions_and_only_whole() {
    let text = "Topology: ( 2 Nodes, 1 Edges )\nModel ( 2 ): 2 1000 100\n\nNodes: (2)\n\
                0 4.0 6.0 1 1 -1 RT_NODE\n1 8.0 9.0 1 1 -1 RT_NODE\n\nEdges: (1):\n\
                0 0 1 5.0 2.5 10.0 -1 -1 E_RT U\n";
    assert_read(
        "brite",
        &[
            (text, "0~1=2.5"),
            (&text.replace("100\n", "100\0\n"), "0~1=2.5"),
            (&text.replace("2.5", "-1.0"), "0~1"),
        ],
    );
    assert_refused(&[(&text.replace("1 Edges", "2 Edges"), "it may be cut short")]);
}

#[test]
fn minindn_needs_links_and_may_have_comments_anywhere() {
    let text =
        "[nodes] # all\np: _\n[accessPoints]\nq: ssid=x\n[links]\np:q delay=2ms ; delay=9ms\n";
    assert_read("minindn", &[(text, "p~q=2")]);
    assert_refused(&[
        ("[nodes]\np: _\nq: _\n", "it has no links"),
        ("[nodes]\np: _\n[links]\np q\n", "line 4: \"p q\" should have the form"),
        ("[links]\np:q delay = 2ms\n", "should have the form `node:node delay=10ms`"),
        ("router\np NA 0 0\n", "it has no links"),
    ]);
}
