//! The topologies in `tests/inputs`, with the results that `expected.csv` gives for them, and the
//! ways to hand a topology to a command.

use std::fs::{self, File};

use crate::harness::{Folder, project, stdout_of};

fn inputs() -> Folder {
    Folder::copy_of(&project().join("tests/inputs"))
}

/// The rows that `topology --to csv` writes. A link without a latency takes 1 ms.
fn links(folder: &Folder, files: &str) -> String {
    let table = folder.stdout(&format!("topology {files} --to csv"));
    table.lines().skip(1).collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_links(cases: &[(&str, &str)]) {
    let folder = inputs();
    for (file, expected) in cases {
        assert_eq!(links(&folder, file), *expected, "{file}");
    }
}

const PATH: &str = "a,b,1 b,c,1";

#[test]
fn dots_comments_ports_labels_and_subgraphs_are_no_routers() {
    assert_links(&[
        ("comment.dot", PATH),
        ("ports.dot", PATH),
        ("lead-comment.dot", PATH),
        ("html-label.dot", PATH),
        ("fan.dot", PATH),
        ("cluster.dot", PATH),
    ]);
}

#[test]
fn routers_have_the_names_that_their_file_shows() {
    assert_links(&[
        ("names-only.json", PATH),
        ("clab-graph.json", PATH),
        ("yed.graphml", "Berlin,Paris,1"),
        ("external-first.cch", r#""Aa, XX","Bb, YY",1"#),
    ]);
}

#[test]
fn defaults_and_units_reach_the_latencies() {
    assert_links(&[
        ("edge-default.dot", "a,b,20 b,c,2"),
        ("delay-unit.graphml", "a,b,2"),
        ("fnss.xml", "a,b,2"),
        ("src-dst.csv", "x,y,5 y,z,7"),
        ("unit.csv", "x,y,5 y,z,7"),
    ]);
}

#[test]
fn a_list_without_a_header_loses_no_link() {
    assert_links(&[
        ("edgelist2.txt", PATH),
        ("edgelist-nx.txt", "x,y,1 y,z,1"),
        ("headerless.csv", "x,y,5 y,z,7"),
        ("headerless-abc.csv", "a,b,7 a,s,5 b,c,2"),
    ]);
}

/// The latencies from coordinates are great circles of 71.5 km and 882.8 km.
#[test]
fn the_files_of_testbeds_labs_libraries_and_generators_are_read() {
    assert_links(&[
        ("testbed-routers.json", "AA,BB,0.357 BB,CC,0.357"),
        ("nlsr.conf", "/ndn/xx/a/%C1.Router/r1,/ndn/xx/b/%C1.Router/r2,1"),
        ("lab.clab.yml", "a,b,1"),
        ("sndlib.txt", "a,b,4.414"),
        ("sndlib.xml", "a,b,1"),
        ("net.brite", "0,1,0.02 1,2,0.02"),
        ("inet.txt", "0,1,1 1,2,1"),
        ("caida.txt", "64496,64497,1 64497,64498,1"),
    ]);
}

#[test]
fn what_would_be_misread_is_refused_for_what_it_looks_like() {
    let folder = inputs();
    folder.fails("topology abilene-links.txt", "as in Abilene's list");
    folder.fails("topology matrix.txt", "it looks like an adjacency matrix");
    folder.fails("topology adhoc.conf", "it has no links");
}

/// With a catalog and a log for these two routers.
fn write_case(folder: &Folder, origin: &str, other: &str) -> &'static str {
    folder.write("origins.csv", format!("content,origin\n/x,{origin}\n"));
    folder.write("asked.csv", format!("time,router,content\n1,{other},/x\n"));
    "--catalog origins.csv --requests asked.csv --capacity 1"
}

#[test]
fn names_that_differ_only_in_case_are_a_warning_in_every_command() {
    const WARNING: &str = r#""LONDON" and "London" differ only in case"#;
    let folder = inputs();
    let case = write_case(&folder, "Dublin", "Paris");
    for arguments in [
        "topology case.csv",
        "topology case.csv --to dot",
        &format!("plan --topology case.csv {case}"),
        &format!("simulate --topology case.csv {case}"),
    ] {
        let output = folder.command(arguments).output().unwrap();
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && log.contains(WARNING), "{arguments}: {log}");
    }
    assert!(folder.json("topology case.csv")["warnings"][0].as_str().unwrap().contains(WARNING));

    let daemon = folder.serve("--topology case.csv");
    assert!(folder.read("serve.log").contains(WARNING));
    let output = folder.command(&daemon.at("apply --topology case.csv")).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr).matches(WARNING).count(), 1);
}

/// A path of the routers `/n/s/a`, `/n/s/b` and `/n/s/c`, each with a folder in `routers`.
fn nlsr_network() -> Folder {
    let folder = Folder::empty();
    for (own, neighbours) in [("a", "b"), ("b", "ac"), ("c", "b")] {
        let mut text =
            format!("general {{\nnetwork /n\nsite /s\nrouter /{own}\n}}\nneighbors {{\n");
        for neighbour in neighbours.chars() {
            text += &format!("neighbor {{\nname /n/s/{neighbour}\n}}\n");
        }
        fs::create_dir_all(folder.path().join("routers").join(own)).unwrap();
        folder.write(&format!("routers/{own}/nlsr.conf"), text + "}\n");
        folder.write(&format!("routers/{own}/nfd.conf"), "general {\nuser ndn\n}\n");
    }
    let joined = ["a", "b", "c"].map(|own| folder.read(&format!("routers/{own}/nlsr.conf")));
    folder.write("joined.conf", joined.concat());
    folder.write("routers/a/nlsr.conf.bak", &joined[0]);
    folder
}

#[test]
fn nlsr_configurations_give_the_whole_network_as_files_or_a_folder_or_joined() {
    let folder = nlsr_network();
    for files in
        ["routers/a/nlsr.conf routers/b/nlsr.conf routers/c/nlsr.conf", "routers", "joined.conf"]
    {
        assert_eq!(links(&folder, files), "/n/s/a,/n/s/b,1 /n/s/b,/n/s/c,1", "{files}");
    }
}

#[test]
fn only_nlsr_configurations_are_joined() {
    let folder = inputs();
    folder.fails("topology nlsr.conf fan.dot", "fan.dot: its format is dot, and only NLSR");
    Folder::example().fails("topology .", "a folder without NLSR configurations");
}

#[test]
fn a_plan_takes_its_topology_from_a_folder_or_from_standard_input() {
    let folder = nlsr_network();
    let case = write_case(&folder, "/n/s/a", "/n/s/c");
    for topology in ["routers", "-"] {
        let mut command =
            folder.command(&format!("plan --topology {topology} {case} --out out.csv"));
        stdout_of(command.stdin(File::open(folder.path().join("joined.conf")).unwrap()));
        assert!(folder.read("out.csv").contains("/n/s/c,/x"), "{topology}");
        fs::remove_file(folder.path().join("out.csv")).unwrap();
    }
}

#[test]
fn a_daemon_takes_its_topology_from_a_folder_or_from_standard_input() {
    for topology in ["routers", "-"] {
        let folder = nlsr_network();
        let mut command = folder
            .command(&format!("serve --listen 127.0.0.1:0 --format json --topology {topology}"));
        command.stdin(File::open(folder.path().join("joined.conf")).unwrap());
        let _daemon = folder.launch(command);
        let log = folder.read("serve.log");
        assert!(log.contains("links added: 2"), "{topology}: {log}");
    }
}
