//! The router protocol, spoken by hand and through the library's client.

use nix::sys::signal::Signal;
use tokio::time::timeout;
use tokio_stream::StreamExt;
use tonic::Code;

use crate::harness::PATIENCE;
use crate::raw::v1::follow_request::Message as Said;
use crate::raw::{Routers, SERVE, Stream, channel, chunk, client, line, register, upload, v1};

#[tokio::test(flavor = "multi_thread")]
async fn a_report_counts_once_even_across_a_kill_and_a_bad_one_not_at_all() {
    let (folder, mut daemon) = line();
    assert_eq!(register(&daemon, "z", 1).await.unwrap_err().code(), Code::NotFound);
    let mut a = register(&daemon, "a", 1).await.unwrap();
    let whole = vec![chunk("a", 1, "/x", 3, false), chunk("", 0, "/y", 4, true)];
    assert_eq!(upload(&mut a, whole[..1].to_vec()).await, Err(Code::Cancelled));
    assert_eq!(upload(&mut a, vec![chunk("b", 1, "/x", 1, true)]).await, Err(Code::NotFound));
    assert_eq!(
        upload(&mut a, vec![chunk("a", 1, "/x", u64::MAX, true)]).await,
        Err(Code::InvalidArgument)
    );
    assert_eq!(daemon.json("status")["requests_total"], 0);
    assert_eq!(upload(&mut a, whole.clone()).await, Ok(false));

    daemon.process.stop(Signal::SIGKILL);
    let daemon = folder.serve(SERVE);
    assert_eq!(upload(&mut Routers::new(channel(&daemon).await), whole).await, Ok(true));
    assert_eq!(daemon.json("status")["requests_total"], 7);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_silent_router_holds_up_nobody_and_then_skips_to_the_newest_table() {
    let (_folder, daemon) = line();
    let mut slow = Stream::open(&mut register(&daemon, "a", 1).await.unwrap(), "a", None).await;
    let (b, mut seen, mut first) = (client(&daemon, "b", 1), None, None);
    for round in 1..=4 {
        b.count(&format!("/{round}"), round);
        b.flush().await;
        daemon.json("recompute");
        seen = Some(timeout(PATIENCE, b.table_after(seen)).await.unwrap());
        assert_eq!(b.share(), [(format!("/{round}").into(), 1)]);
        if first.is_none() {
            first = slow.update().await.unwrap().version;
        }
    }

    slow.say(Said::Ack(first.unwrap())).await;
    let delta = slow.update().await.unwrap();
    assert_eq!((delta.base, delta.version.unwrap().epoch), (first, 4));
    slow.say(Said::Nack(v1::Nack { version: delta.version, reason: "disk on fire".into() })).await;
    let snapshot = slow.update().await.unwrap();
    assert_eq!((snapshot.base, snapshot.digest), (None, delta.digest));
    assert_eq!(daemon.json("routers")[0]["problem"], "it refused epoch 4: disk on fire");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_stream_for_a_name_replaces_the_old_one() {
    let (_folder, daemon) = line();
    let mut a = register(&daemon, "a", 1).await.unwrap();
    let mut old = Stream::open(&mut a, "a", None).await;
    let mut new = Stream::open(&mut a, "a", None).await;
    assert_eq!(old.update().await.unwrap_err().code(), Code::Aborted);
    drop(old);

    upload(&mut a, vec![chunk("a", 1, "/x", 1, true)]).await.unwrap();
    daemon.json("recompute");
    let version = new.update().await.unwrap().version.unwrap();
    new.say(Said::Ack(version)).await;
    daemon.wait_for("routers_in_sync", 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_table_beyond_the_message_limit_arrives_whole() {
    let (_folder, daemon) = line();
    let (b, padding) = (client(&daemon, "b", 600), "x".repeat(10_000));
    (0..600).for_each(|n| b.count(&format!("/{n}/{padding}"), 1));
    b.flush().await;
    daemon.json("recompute");
    timeout(PATIENCE, b.table_after(None)).await.unwrap();
    assert_eq!((b.share().len(), daemon.json("table").as_array().unwrap().len()), (600, 600));
}

#[tokio::test(flavor = "multi_thread")]
async fn without_a_manager_the_client_serves_and_counts_and_then_follows_a_new_store() {
    let (folder, mut daemon) = line();
    let (a, b) = (client(&daemon, "a", 1), client(&daemon, "b", 0));
    a.count("/x", 5);
    a.flush().await;
    daemon.json("recompute");
    let old = timeout(PATIENCE, b.table_after(None)).await.unwrap();
    timeout(PATIENCE, a.table_after(None)).await.unwrap();

    daemon.process.stop(Signal::SIGKILL);
    a.count("/y", 2);
    let route = b.route("/x").unwrap();
    assert_eq!(
        (route.holder.as_deref(), route.next_hop.as_deref(), &*route.origin),
        (Some("a"), Some("a"), "o")
    );

    let daemon = folder.serve_at(&daemon.address, &format!("{SERVE} --data-dir empty"));
    timeout(PATIENCE, a.flush()).await.unwrap();
    let status = daemon.wait_for("routers_connected", 2);
    assert_eq!(status["requests_total"], 2);
    assert!(status["warnings"].to_string().contains("lacks 1 earlier reports"), "{status}");
    daemon.json("recompute");
    let new = timeout(PATIENCE, b.table_after(Some(old))).await.unwrap();
    assert!(new.generation > old.generation);
    assert_eq!(
        (b.route("/x").unwrap().holder, b.route("/y").unwrap().holder),
        (None, Some("a".into()))
    );
}

#[tokio::test]
async fn health_and_reflection_answer() {
    use tonic_health::pb::{
        HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
    };
    use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
    use tonic_reflection::pb::v1::{
        ServerReflectionRequest, server_reflection_request::MessageRequest,
    };

    let (_folder, daemon) = line();
    for service in ["", "icn.manager.v1.RouterService"] {
        let health = HealthClient::new(channel(&daemon).await)
            .check(HealthCheckRequest { service: service.into() })
            .await;
        assert_eq!(health.unwrap().into_inner().status(), ServingStatus::Serving);
    }
    let message_request = Some(MessageRequest::ListServices(String::new()));
    let request =
        tokio_stream::once(ServerReflectionRequest { host: String::new(), message_request });
    let answers =
        ServerReflectionClient::new(channel(&daemon).await).server_reflection_info(request).await;
    let services = format!("{:?}", answers.unwrap().into_inner().next().await);
    assert!(services.contains("icn.manager.v1.OperatorService"), "{services}");
}
