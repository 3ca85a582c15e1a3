//! Untidy files give what clean ones do, what is written reads back, and nothing panics.

use std::io::Write;

use rand::rngs::ChaCha8Rng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::logs::Log;
use super::samples::{GML, GRAPHML, LOGS, OTHERS};
use super::*;
use crate::model::{Link, Placement, Routers, Topology};

fn input(bytes: impl AsRef<[u8]>) -> Input {
    Input::Bytes("file", bytes.as_ref().into())
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Links as `a~b=ms`, or the error.
fn links_in(input: &Input) -> String {
    let show = |link: Link| format!("{}~{}={}", link.a, link.b, link.latency_ms);
    inspect_topology(input).map_or_else(
        |e| e.to_string(),
        |file| file.topology.links().map(show).collect::<Vec<_>>().join(" "),
    )
}

#[test]
fn a_table_means_the_same_however_it_was_saved() {
    let clean = "a,b,latency_ms\nZürich,\"Rome, IT\",2.5\nOslo,Zürich,10\n";
    let utf16 = |bom: &str, order: fn(u16) -> [u8; 2]| {
        format!("{bom}{clean}").encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    let variants = [
        clean.into(),
        gzip(clean.as_bytes()),
        zstd::encode_all(clean.as_bytes(), 0).unwrap(),
        liblzma::encode_all(clean.as_bytes(), 0).unwrap(),
        format!("\u{feff}{clean}").into(),
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(clean).0.into(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        clean.trim().into(),
        "a;b;latency_ms\nZürich;Rome, IT;2,5\nOslo;Zürich;10\n".into(),
        "sep=|\na|b|latency_ms\nZürich|Rome, IT|2.5\nOslo|Zürich|10\n".into(),
        "Our \"network, 2026\n\t\t\n\nLatency (ms)\tB\t A \n2,5\tRome, IT\tZürich\n\t\t\n\n10\tZürich\tOslo\t\n".into(),
        "# a comment\n\"a\", \"b\", \"latency_ms\"\n Zürich\u{a0}, \"Rome, IT\" ,\"2,5\"\r\n# more, \"too\nOslo , Zürich , 1e1\n".into(),
    ];
    for variant in variants {
        assert_eq!(
            links_in(&input(&variant)),
            "Oslo~Zürich=10 Rome, IT~Zürich=2.5",
            "{}",
            String::from_utf8_lossy(&variant)
        );
    }
}

/// Nine degrees of the equator are 1,000.75 km.
#[test]
fn untidy_graphs_get_distinct_names_and_a_latency_for_every_link() {
    for text in [GRAPHML, GML] {
        assert_eq!(links_in(&input(text)), "3~Twin#2=5.004 A & B~Twin#1=5.004 Twin#1~Twin#2=0.001");
        let file = inspect_topology(&input(text)).unwrap();
        assert_eq!((file.topology.routers().len(), file.notes.len()), (5, 4), "{:?}", file.notes);
        assert_eq!(
            file.assumption.unwrap(),
            "1 of 3 links have no latency, so 5.004 ms is assumed, the median of the others"
        );
    }
    for (name, text, expected) in OTHERS {
        assert_eq!(links_in(&Input::Bytes(name, text.as_bytes().into())), expected);
    }
}

#[test]
fn what_cannot_be_read_is_refused_with_its_line_and_cause() {
    let laughs = r#"<!DOCTYPE graphml [<!ENTITY a "ha"><!ENTITY b "&a;&a;">]><graphml><node id="&b;"/></graphml>"#;
    let cases: [(Vec<u8>, &str); 14] = [
        ("".into(), "it is empty"),
        ("x,y\n1,2\n".into(), "line 1: no column \"a\""),
        ("a,b,B\n".into(), "the column \"B\" is there twice"),
        ("a,b,latency_ms\r\n\r\np,q,2,5\r\n".into(), "line 3: \"5\" lies beyond the last column"),
        (
            "a\tb\tlatency_ms\np\tq\t1,234\n".into(),
            "line 2: latency_ms \"1,234\" could have decimals or thousands",
        ),
        ("a,b\n\"p,q\nr,s\n".into(), "line 2: a quote is not closed"),
        (format!("a,b\np,{}", "q".repeat(2 << 20)).into(), "line 2: the line is longer than 1 MiB"),
        (b"PK\x03\x04".into(), "it is a workbook"),
        (gzip(b"a,b\np,q\n")[..20].into(), "file: "),
        (
            gzip(format!("a,b\n{}", format!("{}\n", " ".repeat(9999)).repeat(4000)).as_bytes()),
            "expands more than 400 times",
        ),
        (laughs.into(), "entity"),
        (format!("<graphml>{}", "<a>".repeat(200)).into(), "nested more than 100 deep"),
        (format!("graph [ {}", "a [ ".repeat(200)).into(), "nested more than 100 deep"),
        (
            "graph [ node [ id 1 ]\nedge [ source 1 target 2 ] ]".into(),
            "line 2: a link ends at \"2\"",
        ),
    ];
    for (bytes, cause) in cases {
        let message = links_in(&input(bytes));
        assert!(message.starts_with("file") && message.contains(cause), "{message}");
    }
}

#[test]
fn what_is_written_reads_back_unchanged_and_no_name_is_a_formula() {
    let pieces = [
        "=", "+", "-", "@", "'", "\"", ",", ";", " ", "#", "\\", "&amp;", "<", "]]>", "--", "é",
        "a", "b", "{", "\u{feff}", "|",
    ];
    for seed in 0..300 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut name = || (0..3).map(|_| *pieces.choose(&mut rng).unwrap()).collect::<String>();
        let names: Vec<_> = std::iter::repeat_with(&mut name)
            .filter(|name| !name.trim().is_empty())
            .take(4)
            .collect();
        let links = [Link::new(&names[0], &names[1], 1.234), Link::new(&names[1], &names[2], 1e-3)];
        let topology = Topology::with_routers([&*names[3]], &links).unwrap();
        for format in TopologyFormat::ALL {
            let mut bytes = Vec::new();
            format.write(&topology, &mut bytes).unwrap();
            let read = inspect_topology(&input(&bytes)).map(|file| file.topology);
            assert_eq!(read.as_ref(), Ok(&topology), "{}", String::from_utf8_lossy(&bytes));
        }

        let content = name() + ["\n", "\r\n", "\t"][seed as usize % 3] + &name();
        let placement =
            Placement::new(&topology, [(&*names[0], &*content), (&*names[1], &*names[2])]).unwrap();
        let mut bytes = Vec::new();
        write_replicas(&mut bytes, placement.replicas()).unwrap();
        assert_eq!(read_placement(&input(&bytes), topology.routers()), Ok(placement));
        for row in ::csv::Reader::from_reader(&bytes[..]).records().map(Result::unwrap) {
            assert!(
                row.len() == 2 && row.iter().all(|cell| !cell.starts_with(['=', '+', '-', '@'])),
                "{row:?}"
            );
        }
    }
}

#[test]
fn a_content_with_zero_bytes_reads_back_and_a_table_that_ends_in_zeros_is_binary() {
    let topology = Topology::with_routers(["p"], &[]).unwrap();
    for content in ["/x\0", &"x\0".repeat(100)] {
        let placement = Placement::new(&topology, [("p", content)]).unwrap();
        let mut bytes = Vec::new();
        write_replicas(&mut bytes, placement.replicas()).unwrap();
        assert_eq!(read_placement(&input(&bytes), topology.routers()), Ok(placement));
    }
    assert!(links_in(&input("a,b\np,q\0\0\0")).contains("it is binary"));
}

#[test]
fn a_name_that_graphml_cannot_hold_is_refused_before_anything_is_written() {
    for name in ["p\u{ffff}", "p\u{fffe}", " "] {
        let (topology, mut bytes) = (Topology::with_routers([name], &[]).unwrap(), Vec::new());
        let error = TopologyFormat::GraphMl.write(&topology, &mut bytes).unwrap_err();
        assert!(error.to_string().contains("cannot hold the router name") && bytes.is_empty());
    }
}

#[test]
fn routers_that_are_named_like_a_formats_keywords_read_back() {
    for name in ["node", "edge", "graph", "my graph [1]"] {
        let topology = Topology::with_routers([name], &[]).unwrap();
        for format in TopologyFormat::ALL {
            let mut bytes = Vec::new();
            format.write(&topology, &mut bytes).unwrap();
            let read = inspect_topology(&input(&bytes)).map(|file| file.topology);
            assert_eq!(read.as_ref(), Ok(&topology), "{name} as {format}");
        }
    }
}

/// Requests as `seconds router content`, in order.
fn requests(logs: Vec<(Option<&str>, Input)>) -> Result<String, FileError> {
    let routers = Routers::new(["p", "q"]).unwrap();
    let clients = input("network,router\n10.0.0.0/8,q\n10.1.0.0/16,p\n*,q\n");
    let clients = Some(Clients::read(&clients, Some(&routers))?.into());
    let logs = logs.into_iter().map(|(owner, input)| Log::new(input, owner));
    let logs = Logs::of(logs.collect(), LogOptions { clients, ..LogOptions::default() });
    let (mut requests, mut all) = (logs.open(Routing::among(&routers))?.in_order(), String::new());
    while let Some(request) = requests.next()? {
        let seconds = request.time - 807_256_800.0;
        all += &format!("{seconds} {} {}; ", routers[request.router], request.content);
    }
    Ok(all)
}

#[test]
fn names_keep_their_queries_and_spaces_in_every_log() {
    for log in &LOGS[..4] {
        let read = requests(vec![(None, input(gzip(log.as_bytes())))]);
        assert_eq!(read.unwrap(), "0 p /x?a=1; 2 q /y z; ", "{log}");
    }
    assert_eq!(requests(vec![(None, input(LOGS[4]))]).unwrap(), "0 p /x?a=1; ");
}

#[test]
fn logs_are_merged_in_order_however_large_or_close_their_times_are() {
    for [earlier, later] in [["1e15", "2e15"], ["-2e15", "-1e15"], ["1e-8", "2e-8"], ["-1", "1"]] {
        let log = |time| input(format!("time,content\n{time},/x\n"));
        let merged = requests(vec![(Some("q"), log(later)), (Some("p"), log(earlier))]).unwrap();
        assert!(merged.ends_with("q /x; "), "{merged}");
    }
}

/// Set `FUZZ_ROUNDS` for a longer run.
#[test]
fn damaged_files_give_a_result_or_an_error_that_names_the_file() {
    let tables = [
        "a;b;latency_ms\n\"p \"\"x\"\"\";q;1.234,5\n",
        "router,content,count\np,'=x,1 000\n",
        "content,origin,size\n/,p,2\n",
        "network,router\n10.0.0.0/8,p\n",
    ];
    let seeds: Vec<_> = [GRAPHML, GML]
        .into_iter()
        .chain(OTHERS.map(|other| other.1))
        .chain(LOGS)
        .chain(tables)
        .collect();
    let (routers, mut rng) = (Routers::new(["p", "q"]).unwrap(), ChaCha8Rng::seed_from_u64(1));
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(8000, |rounds| rounds.parse().unwrap());
    let mut accepted = 0;
    for _ in 0..rounds {
        let mut bytes = seeds.choose(&mut rng).unwrap().as_bytes().to_vec();
        for _ in 0..rng.random_range(1..5) {
            let donor = seeds.choose(&mut rng).unwrap().as_bytes();
            let [cut, graft] = [bytes.len(), donor.len()].map(|length| {
                let start = rng.random_range(0..=length);
                start..length.min(start + rng.random_range(0..12))
            });
            let odd = [
                &b"\xff"[..],
                b"\"",
                b"\r",
                b"\0",
                "\u{feff}".as_bytes(),
                "€".as_bytes(),
                b"1e999",
                b"-",
            ];
            bytes.splice(
                cut,
                if rng.random() { &donor[graft] } else { odd.choose(&mut rng).unwrap() }
                    .iter()
                    .copied(),
            );
        }
        let file = input(&bytes);
        let results = [
            inspect_topology(&file).map(drop),
            requests(vec![(None, file.clone())]).map(drop),
            read_demand(&file, &routers).map(drop),
            read_catalog(&file, None).map(drop),
            Clients::read(&file, Some(&routers)).map(drop),
        ];
        accepted += results.iter().flatten().count();
        assert!(
            results
                .iter()
                .filter_map(|result| result.as_ref().err())
                .all(|error| error.file == "file" && !error.cause.is_empty())
        );
    }
    assert!(accepted > rounds / 20, "too few survive to reach the deeper code: {accepted}");
}
