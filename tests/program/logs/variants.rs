//! The many ways in which people bend the known formats.

use serde_json::{Value, json};

use super::lines::{Access, LogFormat};
use super::{ACCESS, START, assert_warns, combined, inputs, names, understood};

/// What `log` makes of two downloads, and of a failure and an upload if the line can show them.
fn read(header: &'static str, line: &'static str) -> Value {
    let format = LogFormat { name: "", recognised_as: "", header, line };
    let accesses = [
        Some(ACCESS),
        line.contains("<status>").then_some(Access { status: 404, ..ACCESS }),
        line.contains("<method>").then_some(Access { method: "POST", ..ACCESS }),
        Some(Access { second: START + 61, client: "198.51.100.9", path: "/v/b", ..ACCESS }),
    ];
    let lines: String = accesses.into_iter().flatten().map(|access| format.line(access)).collect();
    understood(header.to_owned() + &lines, "--clients clients.csv --max-bad 0")
}

#[track_caller]
fn assert_reads(header: &'static str, line: &'static str, query: &str) -> Value {
    let found = read(header, line);
    let requests = found["first_requests"].as_array().unwrap().iter();
    let requests: Vec<_> =
        requests.map(|r| json!([r["time"], r["router"], r["content"]])).collect();
    let expected = [(0, "Berlin", "/v/a"), (61, "Paris", "/v/b")].map(|(second, router, path)| {
        json!([(START + second) as f64, router, format!("{path}{query}")])
    });
    assert_eq!(requests, expected, "{line}");
    found
}

#[test]
fn combined_lines_in_other_dress_are_the_same_requests() {
    for line in [
        r#"<client> - - [<common> +0000]  <status> "<method> <path> HTTP/1.1" 512 "-" "curl""#,
        r#"<client> - - [<common> +0000] <method> <path> HTTP/1.1 "<status>" 512 "-" "curl""#,
        r#"[<common> +0000] <client> - - "<method> <path> HTTP/1.1" <status> 512"#,
        r#"<client>:40000, 10.0.0.1 - - [<common> +0000] "<method> <path> HTTP/1.1" <status> 512"#,
        r#"1 <date>T<clock>Z 10.0.0.5 nginx 7 - - <client> - - [<common> +0000] "GET <path> HTTP/1.1" <status> 512"#,
        "\x1b[36mweb-1  | \x1b[0m<client> - jo.doe [<common> +0000]\t\"GET <path> HTTP/1.1\"\t<status>\t512",
    ] {
        assert_eq!(assert_reads("", line, "")["median_size"], 512, "{line}");
    }
}

#[test]
fn a_host_before_the_client_is_found_behind_any_prefix() {
    for prefix in ["2025-03-03T10:00:00Z stdout F ", "web | \x1b[0m", "other_vhosts.log:"] {
        let log =
            ["a.test", "b.test"].map(|host| format!("{prefix}{host}:443 {}", combined(ACCESS)));
        assert_eq!(names(&understood(log.concat(), "")), ["a.test/v/a", "b.test/v/a"], "{prefix}");
    }
}

#[test]
fn a_field_under_an_unknown_key_is_found_by_its_values_with_a_warning() {
    for (header, line, warning) in [
        ("time,client,url,rc\n", "<second>,<client>,<path>,<status>", "rc is taken for the status"),
        (
            "time,client,url,type\n",
            "<second>,<client>,<path>,<method>",
            "type is taken for the method",
        ),
        (
            "id,time,client,file\n",
            "<second>,<second>,<client>,<path>",
            "file is taken for the path",
        ),
        ("millis,ip,url\n", "<second>000,<client>,<path>", "millis is taken for the time"),
        ("time,host,url\n", "<second>,<client>,<path>", "host is taken for the client"),
        ("at,time,ip,url\n", "<date>T<clock>Z,0.002,<client>,<path>", "at is taken for the time"),
    ] {
        assert_warns(&assert_reads(header, line, ""), warning);
    }
    assert_warns(
        &read("time,client,url,status\n", "<second>,<client>,<path>,ok"),
        "every line counts",
    );
}

#[test]
fn a_known_key_counts_only_if_its_values_bear_it_out() {
    for (header, line) in [
        ("time,ip,url,status\n", "<second>,<client>,<method> <path> HTTP/1.1,TCP_MISS/<status>"),
        ("time,ip,url,code,request,range,query\n", "<second>,<client>,<path>,440,req/0,50,cats"),
        (
            "time,ip,url,name,request\n",
            "<second>,<client>,/index.php,w<second>,<method> <path> HTTP/1.1",
        ),
        ("date,time,ip,url\n", "<date>,<clock> AM,<client>,<path>"),
        (
            "",
            r#"{"time":<second>,"ip":"<client>","url":"<path>","message":"::1 - - [<common>] \"GET /other\" 200 1"}"#,
        ),
        ("timestamp,ip,cacheKey,rangeStart\n", "<second>,<client>,<path>,-1"),
        (
            "",
            r#"{"reqTimeSec":"<second>","cliIP":"<client>","reqHost":"<host>","reqPath":"<key>"}"#,
        ),
        (
            "",
            r#"{"time":<second>,"ip":"<client>","uri":"<path>","upstream_time":-,"status":<status>}"#,
        ),
        ("", r#"{"count":{"all":1},"records":[{"time":<second>,"ip":"<client>","uri":"<path>"}]}"#),
    ] {
        assert_reads(header, line, "");
    }
    let own =
        understood("time,router,content,created_at\n0,p,/a,1740996000\n1,p,/a,1740996000\n", "");
    assert_eq!(own["last_time"], 1.0);
}

#[test]
fn a_query_in_a_field_of_its_own_is_a_part_of_the_name() {
    for key in ["time,ip,request,query\n", "time,ip,url,args\n", "time,ip,uri,query_string\n"] {
        assert_reads(key, "<second>,<client>,<path>,?k=1", "?k=1");
    }
    assert_reads("time,ip,request_uri,args\n", "<second>,<client>,<path>?k=1,rewritten=1", "?k=1");
}

#[test]
fn what_a_server_says_of_itself_is_no_request_and_no_fault() {
    let caddy = inputs().read("caddy.log");
    let messages = "{\"level\":\"info\",\"ts\":1,\"msg\":\"running\",\"name\":\"srv0\"}\n\
                    {\"level\":\"info\",\"ts\":2,\"msg\":\"cleaning\",\"path\":\"/data\"}\n";
    let notices = "2025/03/03 10:00:00 [notice] 1#1: start worker process\n".repeat(24);
    for (log, count) in
        [(messages.to_owned() + &caddy, 2), (notices + &combined(ACCESS).repeat(3), 24)]
    {
        let found = understood(log, "");
        assert_eq!(
            (&found["requests"], &found["left_out"]),
            (&3.into(), &json!({ "message": count }))
        );
    }
}

#[test]
fn every_record_of_a_wrapped_list_is_read_or_none_is() {
    let records = r#"[{"time":1,"url":"/a"},{"time":2,"url":"/b"}]"#;
    assert_eq!(
        names(&understood(format!("{{\"data\":{records},\"next\":null}}"), "")),
        ["/a", "/b"]
    );
    let folder = inputs();
    folder.write("other.json", format!("{{\"access\":{records}}}"));
    folder.fails("log other.json", "none of its keys is known");
}

#[test]
fn times_of_day_go_on_past_midnight() {
    let found = understood("time,url\n23:59:59,/a\n00:00:01,/b\n", "");
    assert_eq!((names(&found), &found["last_time"]), (vec!["/a", "/b"], &86_401.0.into()));
}

#[test]
fn logs_of_different_servers_give_one_content_one_name() {
    let folder = inputs();
    let urls = ["http://a.test/x", "https://b.test:443/x"];
    folder.write("varnish.log", urls.map(|path| combined(Access { path, ..ACCESS })).concat());
    folder.write("nginx.csv", "time,host,uri\n1740996000,a.test,/x\n1740996000,b.test,/x\n");
    assert_eq!(folder.json("log varnish.log nginx.csv")["contents"], 2);
    assert_warns(
        &folder.json("log nginx.csv combined.log"),
        "3 requests without one name other contents",
    );
}

#[test]
fn a_folder_s_error_log_is_left_out_with_a_warning() {
    let folder = inputs();
    std::fs::create_dir(folder.path().join("nginx")).unwrap();
    folder.write("nginx/error.log", "2025/03/03 10:00:00 [error] 1#1: open() failed\n".repeat(50));
    folder.fails("log nginx", "It looks like an error log");
    folder.write("nginx/access.log", folder.read("combined.log"));
    assert_warns(
        &folder.json("log nginx"),
        "It looks like an error log, not an access log; 1 such file",
    );
}

#[test]
fn what_a_log_cannot_say_is_a_warning() {
    let range = combined(Access { status: 206, ..ACCESS });
    assert_warns(&understood(range.repeat(2), ""), "for 1 content the size is a guess");
    let squid =
        "807256800.000 15 10.1.2.3 TCP_MISS/200 507 GET http://host/x? - DIRECT/10.0.0.9 -\n";
    assert_warns(&understood(squid, ""), "strip_query_terms");
}
