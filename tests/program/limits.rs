//! What one router cannot do to the daemon or to the others.

use std::io::Read;
use std::net::TcpStream;

use tonic::Code;

use crate::harness::PATIENCE;
use crate::raw::{SERVE, chunk, client, files, line, register, report, upload, v1};
use crate::steering::table;

#[tokio::test(flavor = "multi_thread")]
async fn what_is_beyond_a_limit_is_refused_by_name() {
    let folder = files("[limits]\nrouters = 3\nneighbours = 1\nreport_rate = 50");
    let daemon = folder.serve(SERVE);
    let mut a = register(&daemon, "a", 1).await.unwrap();
    let join = async |router: &str, links: usize| {
        let neighbours = vec![v1::Neighbour { router: "o".into(), ..Default::default() }; links];
        let request = v1::RegisterRequest {
            router: router.into(),
            incarnation: 1,
            capacity: 1,
            neighbours,
            adaptive: false,
            ..Default::default()
        };
        a.clone()
            .register(request)
            .await
            .err()
            .map(|status| status.message().to_owned())
            .unwrap_or_default()
    };
    assert!(join("x", 2).await.contains("limits.neighbours is 1"));
    assert!(join(&"x".repeat(2 << 20), 300_000).await.contains("the limit is 255"));
    assert!(join(&"x".repeat(256), 1).await.contains("the limit is 255"));
    assert_eq!([join("x", 1).await, join("y", 1).await], ["", ""]);
    assert!(join("z", 1).await.contains("limits.routers"));

    let long = |bytes: usize| vec![chunk("a", 1, &"x".repeat(bytes), 1, true)];
    assert_eq!(upload(&mut a, long(20_000)).await, Err(Code::InvalidArgument));
    assert_eq!(upload(&mut a, long(5 << 20)).await, Err(Code::OutOfRange));
    let endless = vec![chunk("a", 1, &"x".repeat(1 << 20), 1, false); 70];
    assert_eq!(upload(&mut a, endless).await, Err(Code::InvalidArgument));

    let mut flood = vec![chunk("a", 1, "/x", 1, false); 10_000];
    flood.push(chunk("a", 1, "/x", 1, true));
    assert_eq!(upload(&mut a, flood).await, Ok(false));
    assert_eq!(
        upload(&mut a, vec![chunk("a", 2, "/x", 1, true)]).await,
        Err(Code::ResourceExhausted)
    );
    assert_eq!(upload(&mut a, vec![chunk("x", 1, "/x", 1, true)]).await, Ok(false));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flood_of_names_takes_only_the_flooders_own_entries() {
    let folder = files("[demand]\nmax_entries = 1000");
    let daemon = folder.serve(SERVE);
    let (a, b) = (client(&daemon, "a", 1), client(&daemon, "b", 1));
    report(&a, &[("/quiet", 2)]).await;
    (0..50_000).for_each(|n| b.count(&format!("/{n}"), 5));
    report(&b, &[]).await;
    assert!(daemon.json("status")["demand_entries"].as_u64().unwrap() <= 1250);
    daemon.json("recompute");
    assert!(table(&daemon).starts_with("a,/quiet b,"));
}

#[tokio::test(flavor = "multi_thread")]
async fn huge_counts_do_not_take_over_another_routers_cache() {
    let (_folder, daemon) = line();
    let (a, b) = (client(&daemon, "a", 1), client(&daemon, "b", 1));
    report(&a, &[("/own", 30)]).await;
    report(&b, &[("/1", 1 << 39), ("/2", 1 << 38), ("/3", 1 << 38)]).await;
    let epoch = daemon.json("recompute --algorithm certified");
    assert_eq!(table(&daemon), "a,/own b,/1");
    assert!(epoch["notes"].to_string().contains("demand.max_weight"));
}

#[test]
fn a_connection_beyond_the_limit_is_closed_at_once() {
    let folder = files("[limits]\nconnections = 1");
    let daemon = folder.serve(SERVE);
    let greeted = || {
        let mut stream = TcpStream::connect(&daemon.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        (stream.read(&mut [0; 9]).unwrap_or(0) > 0).then_some(stream)
    };
    let first = greeted().unwrap();
    assert!(greeted().is_none());
    assert!(folder.read("serve.log").contains("1 are open, which is the limit"));
    drop(first);
    crate::harness::eventually("its place is free", greeted);
}
