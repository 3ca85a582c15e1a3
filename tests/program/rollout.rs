//! How tables reach routers: as excerpts or whole, in turns, and over streams that break.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use icn_manager::{ClientConfig, RouterClient};
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

use crate::harness::{Daemon, PATIENCE};
use crate::raw::v1::follow_request::Message as Said;
use crate::raw::v1::follow_response::Message as Heard;
use crate::raw::{SERVE, Stream, client, files, register, report};

const METRICS: &str = "http = '127.0.0.1:0'";

fn updates(daemon: &Daemon) -> [f64; 2] {
    ["snapshot", "delta"].map(|kind| daemon.metric(&format!("updates_total{{kind=\"{kind}\"}}")))
}

async fn next_table(daemon: &Daemon, router: &RouterClient) {
    let seen = router.version();
    daemon.json("recompute");
    timeout(PATIENCE, router.table_after(seen)).await.unwrap();
}

/// The routers and the contents that the next update names. It is acknowledged.
async fn whole_update(stream: &mut Stream) -> (Vec<String>, Vec<String>) {
    let (mut version, mut routers, mut contents) = (None, Vec::new(), Vec::new());
    loop {
        match stream.hear().await.unwrap() {
            Heard::Begin(begin) => version = begin.version,
            Heard::Table(chunk) => {
                routers.extend(chunk.routers);
                contents.extend(chunk.entries.into_iter().map(|entry| entry.content));
            }
            Heard::End(_) => break,
            Heard::View(_) | Heard::Liveness(_) => {}
            other => panic!("a released router is sent {other:?}"),
        }
    }
    stream.say(Said::Ack(version.unwrap())).await;
    (routers, contents)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_router_and_catalog_are_a_delta_and_a_released_router_still_gets_all() {
    let folder = files(METRICS);
    let daemon = folder.serve(SERVE);
    let mut released = Stream::open(&mut register(&daemon, "a", 0).await.unwrap(), "a", None).await;
    let b = client(&daemon, "b", 1);
    report(&b, &[("/x", 1)]).await;
    next_table(&daemon, &b).await;
    assert_eq!(whole_update(&mut released).await.0, ["a", "b", "o"]);

    folder.write("links.csv", "a,b\no,a\na,b\nb,aa\n");
    folder.write("catalog.csv", "content,origin\n/,o\n/new,aa\n");
    folder.json(&daemon.at("apply --topology links.csv --catalog catalog.csv"));
    next_table(&daemon, &b).await;
    let route = b.route("/new/y").unwrap();
    assert_eq!((&*route.origin, route.next_hop.as_deref()), ("aa", Some("aa")));
    assert_eq!(b.route("/x").unwrap().holder.as_deref(), Some("b"));
    let (routers, contents) = whole_update(&mut released).await;
    assert_eq!((routers.join(" "), contents.join(" ")), ("a aa b o".into(), "/x".into()));
    assert_eq!(updates(&daemon), [3.0, 1.0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn more_hung_routers_than_there_are_turns_do_not_stop_a_rollout() {
    let (folder, hung) = (files(METRICS), 300);
    let links = (0..hung).fold("a,b\no,b\n".into(), |file: String, n| file + &format!("o,r{n}\n"));
    folder.write("links.csv", links);
    let daemon = folder.serve(SERVE);
    let mut streams = Vec::new();
    for name in (0..hung).map(|n| format!("r{n}")) {
        streams
            .push(Stream::open(&mut register(&daemon, &name, 1).await.unwrap(), &name, None).await);
    }
    let first = client(&daemon, "o", 1);
    report(&first, &[("/x", 1)]).await;
    next_table(&daemon, &first).await;
    timeout(PATIENCE, client(&daemon, "b", 1).table_after(None)).await.unwrap();
}

/// A way to the daemon on which each connection ends after so many bytes towards the router. Also
/// returns the count of those bytes over all connections.
async fn breaking_way(daemon: &Daemon, bytes: u64) -> (String, Arc<AtomicU64>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, server) = (listener.local_addr().unwrap().to_string(), daemon.address.clone());
    let carried = Arc::<AtomicU64>::default();
    let count = carried.clone();
    tokio::spawn(async move {
        while let Ok((mut near, _)) = listener.accept().await {
            let mut far = TcpStream::connect(&server).await.unwrap();
            let ((mut from_near, mut to_near), (from_far, mut to_far)) =
                (near.split(), far.split());
            let down = async {
                let sent = copy(&mut from_far.take(bytes), &mut to_near).await;
                count.fetch_add(sent.unwrap_or(0), Relaxed);
                drop(to_near.shutdown().await);
            };
            drop(tokio::join!(down, copy(&mut from_near, &mut to_far)));
        }
    });
    (address, carried)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_table_arrives_over_connections_that_each_carry_only_a_part_of_it() {
    let folder = files(METRICS);
    let daemon = folder.serve(SERVE);
    let a = client(&daemon, "a", 20_000);
    (0..20_000).for_each(|n| a.count(&format!("/{n}"), 1));
    report(&a, &[]).await;
    next_table(&daemon, &a).await;

    // The excerpt has eight bytes for each replica.
    let (address, carried) = breaking_way(&daemon, 70_000).await;
    let b = RouterClient::start(ClientConfig::new(address, "b", 0)).unwrap();
    timeout(PATIENCE, b.table_after(None)).await.unwrap();
    assert!(carried.load(Relaxed) >= 140_000, "the way has not broken twice");
    assert!((0..20_000).all(|n| b.route(&format!("/{n}")).unwrap().holder == Some("a".into())));
    assert_eq!(b.route("/other").unwrap().holder, None);
}
