//! Hosts, ranges, sizes and routers, and the signs that a log is misread.

use serde_json::{Value, json};

use super::lines::Access;
use super::{ACCESS, START, assert_warns, combined, inputs, names, run, understood};

const TWO_HOSTS: &str = "time,host,uri,query\n1,A.example.org:443,/x,b=1&sig=9\n\
                         2,b.example.org,/x,-\n3,192.0.2.1,/other,\n";

#[test]
fn several_hosts_are_several_sites_unless_the_user_says_otherwise() {
    let found = understood(TWO_HOSTS, "");
    assert_eq!(names(&found), ["a.example.org/x?b=1&sig=9", "b.example.org/x", "/other"]);
    assert_warns(&found, "several hosts");
    assert_eq!(names(&understood(TWO_HOSTS, "--fields host=")), ["/x?b=1&sig=9", "/x", "/other"]);
}

#[test]
fn a_proxy_s_urls_and_a_server_s_stray_url_stay_whole() {
    let log = |paths: &[&str]| -> String {
        paths.iter().map(|path| combined(Access { path, ..ACCESS })).collect()
    };
    for paths in
        [["http://a.test/x", "http://b.test/x", "http://a.test"], ["/x", "/y", "http://a.test/"]]
    {
        assert_eq!(names(&understood(log(&paths), "")), paths);
    }
}

#[test]
fn the_agent_s_rules_name_the_contents() {
    let folder = inputs();
    folder.write("the.log", TWO_HOSTS);
    folder.write(
        "agent.toml",
        "[[nginx.origins]]\nprefix = '/'\nurl = 'http://o'\nhosts = ['a.example.org']\n\
         drop_parameters = ['sig']\n[[nginx.origins]]\nprefix = '/x'\nurl = 'http://o'",
    );
    let found = folder.json("log the.log --agent-config agent.toml");
    assert_eq!(names(&found), ["a.example.org/x?b=1", "/x"]);
    assert_eq!(found["left_out"], json!({ "no_origin": 1 }));
}

/// The downloads in rows of `time,client,status,bytes,range`, and the content's size.
fn downloads(rows: &[&str]) -> (Value, Value) {
    let rows: String = rows.iter().map(|row| format!("/film,{row}\n")).collect();
    let mut found = understood(format!("url,time,client,status,bytes,range\n{rows}"), "");
    (found["requests"].take(), found["median_size"].take())
}

#[test]
fn the_ranges_of_one_download_count_once_and_give_its_size() {
    let cases: [(&[&str], u64, u64); 7] = [
        (&["1,a,206,100,", "2,a,206,100,", "3,b,206,100,"], 2, 200),
        (&["1,a,206,100,bytes=0-99", "2,a,206,50,bytes=900-"], 1, 950),
        (&["1,a,200,30,", "2,a,206,70,bytes=30-"], 1, 100),
        (&["1,a,200,100,", "2,a,200,100,", "3,a,304,0,"], 3, 100),
        (&["1,a,206,100,", "250,a,206,100,", "500,a,206,100,", "900,a,206,100,"], 2, 300),
        (&["1,a,206,5,bytes 0-4/9", "2,a,206,4,bytes 5-8/9", "3,a,206,5,bytes 0-4/9"], 2, 9),
        (&["1,,206,5,bytes=0-4", "2,,206,5,bytes=5-9", "3,,206,5,bytes=0-4"], 2, 10),
    ];
    for (rows, count, size) in cases {
        assert_eq!(downloads(rows), (count.into(), size.into()), "{rows:?}");
    }
}

#[test]
fn a_router_comes_from_the_argument_the_log_the_client_the_file_or_the_location() {
    let folder = inputs();
    folder.write("all.csv", "time,content,router,client,pop\n1,/a,Paris,192.0.2.7,Rome\n");
    folder.write("Paris.log.1", "time,content,client,pop\n1,/a,192.0.2.7,Rome\n");
    folder.write("edge.log", "time,content,pop\n1,/a,Rome\n");
    for (arguments, router) in [
        ("Rome=all.csv --clients clients.csv", "Rome"),
        ("all.csv --clients clients.csv", "Paris"),
        ("Paris.log.1 --clients clients.csv", "Berlin"),
        ("Paris.log.1", "Paris"),
        ("edge.log --clients clients.csv", "Rome"),
    ] {
        let found = folder.json(&format!("log --topology links.csv {arguments}"));
        assert_eq!(found["routers"], json!({ router: 1 }), "{arguments}");
    }
    folder.fails("log --topology links.csv combined.log", "line 1: the log names no router");
    folder.fails("log --topology links.csv Oslo=combined.log", "\"Oslo\" is not in the topology");
}

#[test]
fn what_looks_wrong_is_a_warning_in_every_command() {
    let table = |row: &dyn Fn(i64) -> String| {
        format!("time,client,content\n{}", (0..200).map(row).collect::<String>())
    };
    let cases = [
        (
            table(&|n| format!("{n},192.0.2.{n},/index.php\n")),
            "one content, \"/index.php\", has all",
        ),
        (table(&|n| format!("{n},192.0.2.{n},/a?sig={n}\n")), "no content is requested twice"),
        (table(&|n| format!("{n},10.0.0.{n},/{}\n", n % 9)), "every client fell to the row for *"),
        (table(&|n| format!("{n},192.0.2.1,/{}\n", n % 9)), "all requests come from one client"),
        (table(&|n| format!("{},192.0.2.{n},/{}\n", n / 199 * START, n % 9)), "span 55.2 years"),
        (table(&|n| format!("45719.{n:03},192.0.2.{n},/{}\n", n % 9)), "--time-format days"),
    ];
    let network = "--topology links.csv --catalog catalog.csv --capacity 1 --requests";
    let commands =
        ["log".into(), format!("plan {network}"), format!("simulate --strategy lce {network}")];
    let folder = inputs();
    for (log, warning) in cases {
        folder.write("odd.csv", log);
        for command in &commands {
            let warnings = run(&folder, &format!("{command} odd.csv --clients clients.csv")).1;
            assert!(warnings.contains(warning) && warnings.lines().count() == 1, "{warnings}");
        }
    }
}

#[test]
fn skew_and_lifetime_are_those_of_the_workload() {
    let folder = inputs();
    folder.stdout("generate zipf --alpha 0.9 --contents 2000 --count 50000");
    let exponent = folder.json("log zipf/requests.csv")["zipf_exponent"].as_f64().unwrap();
    assert!((exponent - 0.9).abs() < 0.03, "{exponent}");

    let found = understood("time,content\n0,a\n10,a\n20,a\n25,b\n30,c\n90,b\n", "");
    for (key, value) in [
        ("median_lifetime_seconds", 20.0),
        ("requested_once_share", 1.0 / 3.0),
        ("repeat_share", 0.5),
        ("top_tenth_share", 0.5),
        ("new_in_second_half_share", 1.0),
    ] {
        assert_eq!(found[key], value, "{key}");
    }
}

#[test]
fn moves_in_milliseconds_happen_when_those_in_seconds_do() {
    let folder = inputs();
    let simulate = "simulate --topology links.csv --catalog catalog.csv --capacity 1 --strategy none \
                    --requests time-ms.csv --moves moves.csv";
    let costs = [START + 20, (START + 20) * 1000, START * 2].map(|time| {
        folder.write("moves.csv", format!("time,a,b\n{time},Berlin,Rome\n"));
        folder.json(simulate)[0]["mean_cost"].as_f64().unwrap()
    });
    assert!(costs[0] == costs[1] && costs[1] < costs[2], "{costs:?}");
}
