//! Every format, and the options for those that are not known.

use std::process::Stdio;

use serde_json::json;

use super::lines::{Access, OF_SERVERS, oracle_general};
use super::{ACCESS, START, assert_warns, inputs, names, understood};
use crate::harness::stdout_of;

const ACCESSES: [Access; 5] = [
    ACCESS,
    Access { method: "POST", path: "/upload", ..ACCESS },
    Access { status: 404, path: "/missing", ..ACCESS },
    Access { second: START + 61, client: "198.51.100.9", path: "/v/b", bytes: 70_000, ..ACCESS },
    Access { second: START + 62, status: 304, bytes: 0, ..ACCESS },
];

#[test]
fn time_client_method_status_and_size_mean_the_same_in_every_format() {
    let request = |second: i64, router, content, size| json!({ "time": (START + second) as f64, "router": router, "content": content, "size": size });
    let expected = json!([
        request(0, "Berlin", "/v/a", 512),
        request(61, "Paris", "/v/b", 70_000),
        request(62, "Berlin", "/v/a", 512),
    ]);
    for format in &OF_SERVERS {
        let log = format.header.to_owned() + &ACCESSES.map(|access| format.line(access)).concat();
        for log in [log.clone(), log.replace('\n', "\r\n"), format!("\u{feff}{}", log.trim_end())] {
            let found = understood(&log, "--clients clients.csv --max-bad 0");
            assert_eq!(found["first_requests"], expected, "{}", format.name);
            assert_eq!(
                found["left_out"],
                json!({ "other_method": 1, "failed": 1 }),
                "{}",
                format.name
            );
            let called = found["formats"][0]["format"].as_str().unwrap();
            assert!(called.contains(format.recognised_as), "{}: {called}", format.name);
        }
    }
}

#[test]
fn a_line_that_is_cut_anywhere_never_names_another_content() {
    for format in &OF_SERVERS {
        let (whole, folder) = (format.line(Access { path: "/v/longer", ..ACCESS }), inputs());
        std::fs::create_dir(folder.path().join("cut")).unwrap();
        for end in 1..whole.len() {
            let log = [format.header, &whole.repeat(3), &whole[..end]].concat();
            folder.write(&format!("cut/{end}.log"), log);
        }
        assert_eq!(folder.json("log cut")["contents"], 1, "{}", format.name);
    }
}

#[test]
fn the_product_s_own_tables_keep_their_names_as_they_stand() {
    let table = "time,router,content\n1,p,http://host/x\n2,q,\"/y, z\nand more\"\n3,p,-\n";
    assert_eq!(names(&understood(table, "")), ["http://host/x", "/y, z\nand more", "-"]);
    let squid =
        "807256800.000 15 10.1.2.3 TCP_MISS/200 507 GET http://host/x - DIRECT/10.0.0.9 -\n";
    assert_eq!(names(&understood(squid, "")), ["http://host/x"]);
}

#[test]
fn an_oracle_general_trace_is_read_up_to_its_cut() {
    let records = [oracle_general(5, 17, 512), oracle_general(9, u64::MAX, 900)].concat();
    let found = understood([&records[..], &records[..7]].concat(), "");
    let second =
        json!({ "time": 9.0, "router": "(none)", "content": u64::MAX.to_string(), "size": 900 });
    assert_eq!((&found["first_requests"][1], &found["requests"]), (&second, &2.into()));
    assert_warns(&found, "cut short");
}

#[test]
fn an_nginx_format_is_taken_as_it_stands_in_the_configuration() {
    let folder = inputs();
    folder.write(
        "own.log",
        "[03/Mar/2025:11:00:00 +0100] HIT 200 GET one.example.org \"/v/a?x=1\" [Client 192.0.2.7] 512\n\
         [03/Mar/2025:11:00:01 +0100] - 502 GET one.example.org \"/v/b\" [Client 192.0.2.7] 90\n",
    );
    folder.fails("log own.log", "--nginx-format");
    let format = "log_format own '[$time_local] $upstream_cache_status $status $request_method '\n\
                  '$host \"$request_uri\" [Client $remote_addr] $body_bytes_sent';";
    let mut command = folder.command("log own.log --clients clients.csv --format json");
    let found = stdout_of(command.args(["--nginx-format", format]));
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&found).unwrap()["first_requests"],
        json!([{ "time": START as f64, "router": "Berlin", "content": "/v/a?x=1", "size": 512 }])
    );
    folder.fails("log combined.log --nginx-format $msec|$request_uri", "does not match");
}

#[test]
fn fields_are_named_by_nested_key_or_by_number() {
    let nested = "{\"at\":{\"ms\":1500},\"what\":{\"lfn\":\"/store/a\"},\"how\":200}\n\
                  {\"at\":{\"ms\":2500},\"what\":{\"lfn\":\"/store/b\"},\"how\":500}\n";
    let found =
        understood(nested, "--fields time=at.ms,content=what.lfn,status=how --time-format ms");
    assert_eq!((names(&found), &found["first_time"]), (vec!["/store/a"], &1.5.into()));
    let found = understood("x;7;p;k1\ny;8;q;k2\n", "--fields time=2,router=3,content=4");
    assert_eq!((names(&found), &found["routers"]), (vec!["k1", "k2"], &json!({ "p": 1, "q": 1 })));
    inputs().fails("log caddy.log --fields content=request.url", "it has no key \"request.url\"");
}

#[test]
fn what_is_no_log_is_refused_by_its_looks() {
    let folder = inputs();
    folder.write("error.log", "2025/03/03 10:00:04 [error] 7#7: *1 open() failed, client: ::1\n");
    folder.write("counts.csv", "router,content,count\nBerlin,/v/a,5\n");
    folder.write("us.csv", "time,content\n03/04/2025 10:00,/v/a\n");
    for (file, cause) in [
        ("error.log", "It looks like an error log"),
        ("counts.csv", "give it as --demand"),
        ("catalog.csv", "it looks like a catalog"),
        ("yed.graphml", "XML"),
        ("us.csv", "cannot be read without a --time-format"),
        ("absent.log", "No such file"),
    ] {
        folder.fails(&format!("log {file}"), cause);
    }
}

#[test]
fn standard_input_can_be_replayed_more_than_once() {
    let folder = inputs();
    let simulate = "simulate --topology links.csv --catalog catalog.csv --clients clients.csv \
                    --strategy lce --sweep capacity=1B,1kB --requests";
    let piped = std::fs::File::open(folder.path().join("z.log.zst")).unwrap();
    let from_pipe = stdout_of(folder.command(&format!("{simulate} -")).stdin(Stdio::from(piped)));
    assert_eq!(from_pipe, folder.stdout(&format!("{simulate} combined.log")));
    let rows = folder.json(&format!("{simulate} combined.log"));
    assert_eq!((&rows[0]["hit_ratio"], &rows[1]["hit_ratio"]), (&0.0.into(), &(1.0 / 3.0).into()));
}
