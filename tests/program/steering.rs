//! An operator's commands. Expected figures are worked out by hand on the line `o - a - b`.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{Daemon, Folder, eventually, project, stdout_of};
use crate::raw::v1::operator_service_client::OperatorServiceClient;
use crate::raw::{SERVE, channel, client, files, line, report, v1};

pub fn table(daemon: &Daemon) -> String {
    Folder::empty()
        .stdout(&daemon.at("table --format csv"))
        .lines()
        .skip(1)
        .collect::<Vec<_>>()
        .join(" ")
}

fn column(rows: &Value, key: &str) -> Value {
    rows.as_array().unwrap().iter().map(|row| row[key].clone()).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn locate_says_what_each_replica_saves_and_diff_what_moved() {
    let (folder, daemon) = line();
    let (a, b) = (client(&daemon, "a", 1), client(&daemon, "b", 1));
    report(&a, &[("/x", 10)]).await;
    report(&b, &[("/x", 3), ("/y", 1)]).await;
    daemon.json("recompute");
    let found = daemon.json("locate /x");
    assert_eq!((&found["holders"], &found["origin"]), (&json!(["a", "b"]), &json!("o")));
    assert_eq!(column(&found["routers"], "sends_to"), json!(["a", "b", null]));
    // Without its replica, either holder would go one hop.
    assert_eq!(column(&found["routers"], "saving"), json!([10.0, 3.0, null]));

    daemon.json("recompute --algorithm optimal");
    let moved = json!([{"change": "added", "router": "b", "content": "/y"}, {"change": "removed", "router": "b", "content": "/x"}]);
    report(&b, &[("/y", 100)]).await;
    daemon.json("recompute --algorithm greedy");
    assert_eq!(daemon.json("diff 1 3"), moved);
    assert_eq!(daemon.json("diff 3"), json!([]));
    folder.fails(&daemon.at("diff 1 9"), "epoch 9 is not in the history, which runs from 1 to 3");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pin_and_a_drain_shape_the_table_survive_a_kill_and_are_logged() {
    let (folder, mut daemon) = line();
    let (a, b) = (client(&daemon, "a", 1), client(&daemon, "b", 1));
    report(&a, &[("/x", 10)]).await;
    report(&b, &[("/x", 3)]).await;
    stdout_of(folder.command(&daemon.at("pin /cold --router b")).env("USER", "night-shift"));
    folder.fails(&daemon.at("pin /more --router b"), "other pins leave 0 of the router's capacity");
    folder.fails(&daemon.at("pin cold --router c"), "\"c\" is not in the topology");
    folder.fails(&daemon.at("unpin /more --router b"), "is not pinned");
    assert_eq!(daemon.json("pin /cold --router b")["changed"], false);
    daemon.json("recompute");
    assert_eq!(table(&daemon), "a,/x b,/cold");

    let holder = || b.route("/x").map(|route| route.holder);
    eventually("b sends to a", || holder().flatten());
    daemon.json("drain a");
    eventually("b avoids a before any epoch", || holder().filter(Option::is_none));
    daemon.process.stop(Signal::SIGKILL);
    let daemon = folder.serve(SERVE);
    daemon.json("recompute");
    assert_eq!(table(&daemon), "b,/cold");
    assert_eq!(daemon.json("pins"), json!([{"router": "b", "content": "/cold"}]));

    for command in ["undrain a", "unpin /cold --router b", "recompute"] {
        daemon.json(command);
    }
    assert_eq!(table(&daemon), "a,/x b,/x");
    let log = daemon.json("audit");
    assert_eq!(
        [&log[1]["by"], &log[1]["what"]],
        ["night-shift (unverified) at 127.0.0.1", "pinned \"/cold\" to \"b\""]
    );
    assert_eq!(log.as_array().unwrap().len(), 8, "the files, and seven commands: {log:#}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rollback_stays_until_the_schedule_is_resumed() {
    let folder = files("");
    folder.write("icn.toml", "[epoch]\nperiod = '100ms'\ndebounce = '0s'\nhistory = 10000");
    let mut daemon = folder.serve(SERVE);
    let b = client(&daemon, "b", 1);
    report(&b, &[("/old", 1)]).await;
    let good = daemon.json("recompute")["epoch"].clone();
    report(&b, &[("/new", 100)]).await;
    eventually("the schedule moves on", || (table(&daemon) == "b,/new").then_some(()));
    folder.fails(&daemon.at("rollback 99999"), "not in the history");
    assert_eq!(daemon.json("status")["paused"], false);

    let epoch = daemon.json(&format!("rollback {good}"))["epoch"].clone();
    eventually("the router follows", || (b.share() == [("/old".into(), 1)]).then_some(()));
    daemon.process.stop(Signal::SIGKILL);
    let daemon = folder.serve(SERVE);
    // Ten periods, in which nothing may happen.
    std::thread::sleep(std::time::Duration::from_secs(1));
    assert_eq!((&daemon.json("status")["epoch"], &*table(&daemon)), (&epoch, "b,/old"));
    daemon.json("resume");
    eventually("the schedule runs again", || (table(&daemon) == "b,/new").then_some(()));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dry_run_of_apply_shows_the_effect_and_stores_nothing() {
    let (folder, daemon) = line();
    let b = client(&daemon, "b", 1);
    report(&b, &[("/x", 3), ("/y", 1)]).await;
    assert_eq!(daemon.json("recompute")["mean_cost"], 0.5);
    folder.write("ring.csv", "a,b\no,a\na,b\nb,o\n");
    let tried = folder.json(&daemon.at("apply --topology ring.csv --dry-run"));
    assert_eq!(
        (&tried["changes"], &tried["preview"]["mean_cost"]),
        (&json!(["links added: 1 (b - o)"]), &json!(0.25))
    );
    assert_eq!(daemon.json("recompute")["mean_cost"], 0.5);
}

#[tokio::test(flavor = "multi_thread")]
async fn every_list_comes_in_pages_without_gap_or_repeat() {
    let (_folder, daemon) = line();
    let (a, b) = (client(&daemon, "a", 2), client(&daemon, "b", 1));
    report(&a, &[("/x", 1)]).await;
    report(&b, &[("/x", 1)]).await;
    for command in
        ["pin /p --router a", "pin /q --router a", "pin /p --router b", "recompute", "recompute"]
    {
        daemon.json(command);
    }
    let mut operator = OperatorServiceClient::new(channel(&daemon).await);
    macro_rules! one_by_one {
        ($call:ident, $request:expr, $items:ident, $length:literal) => {
            let (whole, mut request, mut paged) =
                (operator.$call($request).await.unwrap().into_inner().$items, $request, 0);
            for _ in 0..$length {
                request.page_size = 1;
                let page = operator.$call(request.clone()).await.unwrap().into_inner();
                assert_eq!(
                    format!("{:.40}", format!("{:?}", page.$items)),
                    format!("{:.40}", format!("{:?}", [&whole[paged]]))
                );
                (request.page_token, paged) = (page.next_page_token, paged + 1);
            }
            assert_eq!((whole.len(), &*request.page_token), ($length, ""));
        };
    }
    one_by_one!(list_routers, v1::ListRoutersRequest::default(), routers, 2);
    one_by_one!(list_epochs, v1::ListEpochsRequest::default(), epochs, 2);
    one_by_one!(list_pins, v1::ListPinsRequest::default(), pins, 3);
    one_by_one!(list_actions, v1::ListActionsRequest::default(), actions, 6);
    one_by_one!(
        locate,
        v1::LocateRequest { content: "/p".into(), ..Default::default() },
        routers,
        3
    );
}

#[test]
fn check_config_accepts_the_examples_and_names_a_fault() {
    let folder = files("topology = 'links.csv'\ncatalog = 'catalog.csv'");
    for (file, kind) in [
        ("examples/manager.toml", "daemon"),
        ("deploy/agent-nginx.toml", "agent"),
        ("deploy/agent-nfd.toml", "agent"),
    ] {
        assert!(stdout_of(folder.command("check-config").arg(project().join(file))).contains(kind));
    }
    folder.write("shared.toml", "[nfd]\nprefixes = ['/v']");
    folder.fails("check-config shared.toml", "--router");
    assert!(folder.stdout("check-config shared.toml --router a --capacity 1").contains("agent"));
    folder.write("catalog.csv", "content,origin\n/,elsewhere\n");
    folder.fails("check-config --config icn.toml", "unknown origin");
    assert!(!folder.path().join("icn-data").exists());
    assert!(folder.stdout("completions bash").contains("rollback"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_purge_is_logged_and_names_the_routers_that_take_none() {
    let (folder, daemon) = line();
    let a = client(&daemon, "a", 1);
    report(&a, &[("/x", 1)]).await;
    let expected = json!({ "confirmed": [], "pending": [], "unsupported": ["a"], "removed": 0 });
    eventually("its stream is open", || (daemon.json("purge /x /y") == expected).then_some(()));
    assert_eq!(daemon.json("audit --last 1")[0]["what"], "purged \"/x\" and 1 more");
    for (command, cause) in [
        ("purge", "say what to purge"),
        ("purge /x --require-all", "1 of the routers have not confirmed"),
        ("purge --prefix=", "empty"),
        ("purge --all /x", "cannot be used with"),
        ("purge --file none.txt", "none.txt"),
        ("prefetch /x", "no connected router takes prefetches"),
    ] {
        folder.fails(&daemon.at(command), cause);
    }
}
