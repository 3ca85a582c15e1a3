//! Logs that are rotated, cut, mixed with other lines, or out of order.

use std::io::Write;
use std::process::Command;

use serde_json::json;

use super::lines::Access;
use super::{ACCESS, START, assert_warns, combined, inputs, names, run, understood};
use crate::harness::{program, stdout_of};

const SIMULATE: &str =
    "simulate --topology links.csv --catalog catalog.csv --capacity 1 --strategy lce --requests";

#[test]
fn thousands_of_files_are_merged_by_time_with_few_open() {
    let folder = inputs();
    std::fs::create_dir_all(folder.path().join("logs/old")).unwrap();
    // All files overlap. Each content's two requests are neighbours in time, in two files.
    for file in 0..2000 {
        let rows = [file, file + 2000].map(|time| format!("{time},Berlin,/{}\n", time / 2));
        let name = format!("logs/{}{}.csv", ["", "old/"][file % 2], file * 7 % 2000);
        folder.write(&name, format!("time,router,content\n{}", rows.concat()));
    }
    let script = format!("ulimit -n 24 && exec \"$0\" {SIMULATE} logs --format json");
    let mut limited = Command::new("sh");
    let printed =
        stdout_of(limited.current_dir(folder.path()).args(["-c", &script]).arg(program()));
    let figures = &serde_json::from_str::<serde_json::Value>(&printed).unwrap()[0];
    assert_eq!((&figures["requests"], &figures["hit_ratio"]), (&4000.into(), &0.5.into()));
}

#[test]
fn too_many_bad_lines_are_an_error_that_shows_the_first() {
    let folder = inputs();
    folder.write("mixed.log", combined(ACCESS).repeat(100) + &"core dumped\n".repeat(11));
    folder.fails("log mixed.log", "line 101: \"core dumped\" is not Common or Combined Log Format");
    folder.fails("log mixed.log", "11 of 111 lines cannot be read, and --max-bad allows 5.0%");
    assert_eq!(folder.json("log mixed.log --max-bad 10%")["left_out"], json!({ "stray": 11 }));
    folder.fails("log last-line-cut.log --max-bad 0", "is cut short");
}

#[test]
fn a_stump_a_stray_quote_and_an_endless_line_each_cost_one_line() {
    let folder = inputs();
    folder.write("stump.log", "192.0.2.7 - - [03/Ma");
    let found = folder.json("log stump.log combined.log");
    assert_eq!((&found["requests"], &found["left_out"]), (&3.into(), &json!({ "stray": 1 })));

    let found = understood("time,content\n1,/a\n2,\"/b\n3,/c\n4,/d\n", "");
    assert_eq!(
        (names(&found), &found["left_out"]),
        (vec!["/a", "/c", "/d"], &json!({ "stray": 1 }))
    );

    let found =
        understood([combined(ACCESS), "x".repeat(3 << 20) + "\n", combined(ACCESS)].concat(), "");
    assert_eq!((&found["requests"], &found["left_out"]), (&2.into(), &json!({ "too_long": 1 })));
}

#[test]
fn a_compressed_log_that_is_cut_gives_its_whole_lines() {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    packer.write_all(b"time,content\n1,/one\n2,/two\n3,/three\n").unwrap();
    let packed = packer.finish().unwrap();
    let end = packed.windows(3).position(|bytes| bytes == b"ree").unwrap();
    let found = understood(&packed[..end], "");
    assert_eq!(names(&found), ["/one", "/two"]);
    assert_warns(&found, "the compressed data is cut short");
}

#[test]
fn a_key_that_only_later_lines_have_still_counts() {
    let early = "{\"time\":1,\"url\":\"/a\"}\n".repeat(300);
    let found = understood(early + "{\"time\":2,\"url\":\"/b\",\"status\":404}\n", "");
    assert_eq!(found["left_out"], json!({ "failed": 1 }));
}

#[test]
fn late_lines_take_their_place_and_an_unsorted_log_is_refused() {
    let at = |second, path| combined(Access { second: START + second, path, ..ACCESS });
    let found = understood([at(400, "/c"), at(0, "/a"), at(400, "/d"), at(0, "/b")].concat(), "");
    assert_eq!((names(&found), &found["late_lines"]), (vec!["/a", "/b", "/c", "/d"], &2.into()));

    let folder = inputs();
    let day = |router| (0..80_000).map(move |time| format!("{time},{router},/{}\n", time % 3));
    let by_router: String = day("Berlin").chain(day("Paris")).collect();
    folder.write("by-router.csv", format!("time,router,content\n{by_router}"));
    folder.fails(&format!("{SIMULATE} by-router.csv"), "sort the log by time");
    let plan =
        "plan --topology links.csv --catalog catalog.csv --capacity 1 --requests by-router.csv";
    assert_eq!(run(&folder, plan).0["requests"], 160_000.0);
}

#[test]
fn a_spreadsheet_s_trace_gives_its_sizes_or_says_why_not() {
    for log in
        ["# time\t object id\t size\n1\tA\t1200\n", "1,A,1200,\n", "time;url;size\n1;A;1.2 kB\n"]
    {
        let found = understood(log, "");
        assert_eq!((names(&found), &found["median_size"]), (vec!["A"], &1200.into()), "{log}");
    }
    assert_warns(&understood("time;url;size\n1;A;1.200\n", ""), "1 such line left without a size");
    assert_eq!(understood("#N/A,A,1\n2,B,1\n3,C,1\n", "")["left_out"], json!({ "bad_time": 1 }));
}
