//! The router protocol, spoken by hand and through the library's client.

use icn_manager::{ClientConfig, RouterClient};
use nix::sys::signal::Signal;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Channel;
use tonic::{Code, Status, Streaming};

use self::v1::follow_request::Message as Said;
use self::v1::follow_response::Message as Heard;
use crate::harness::{Daemon, Folder, PATIENCE};

#[allow(clippy::all, dead_code, reason = "generated code")]
mod v1 {
    tonic::include_proto!("icn.manager.v1");
}

type Routers = v1::router_service_client::RouterServiceClient<Channel>;

const SERVE: &str =
    "--topology links.csv --catalog catalog.csv --config icn.toml --algorithm most-popular";

/// A daemon for the line `o - a - b`.
fn line() -> (Folder, Daemon) {
    let folder = Folder::empty();
    folder.write("links.csv", "a,b\no,a\na,b\n");
    folder.write("catalog.csv", "content,origin\n/,o\n");
    folder.write("icn.toml", "[epoch]\nperiod = '1h'\ndebounce = '1h'");
    let daemon = folder.serve(SERVE);
    (folder, daemon)
}

async fn channel(daemon: &Daemon) -> Channel {
    Channel::from_shared(format!("http://{}", daemon.address)).unwrap().connect().await.unwrap()
}

async fn register(daemon: &Daemon, router: &str, capacity: u64) -> Result<Routers, Status> {
    let mut client = Routers::new(channel(daemon).await);
    let request = v1::RegisterRequest {
        router: router.into(),
        incarnation: 1,
        capacity,
        neighbours: Vec::new(),
    };
    client.register(request).await.map(|_| client)
}

fn chunk(
    router: &str,
    sequence: u64,
    content: &str,
    requests: u64,
    last: bool,
) -> v1::ReportRequest {
    let counts = vec![v1::Count { content: content.into(), requests }];
    v1::ReportRequest {
        router: router.into(),
        incarnation: 1,
        sequence,
        counts,
        unnamed_requests: 0,
        last,
    }
}

async fn upload(client: &mut Routers, chunks: Vec<v1::ReportRequest>) -> Result<bool, Code> {
    let response = client.report(tokio_stream::iter(chunks)).await;
    response.map(|response| response.into_inner().duplicate).map_err(|status| status.code())
}

struct Stream {
    requests: mpsc::Sender<v1::FollowRequest>,
    responses: Streaming<v1::FollowResponse>,
}

impl Stream {
    async fn open(client: &mut Routers, router: &str, version: Option<v1::Version>) -> Self {
        let (requests, outgoing) = mpsc::channel(4);
        let hello = Said::Hello(v1::Hello { router: router.into(), version, digest: None });
        requests.send(v1::FollowRequest { message: Some(hello) }).await.unwrap();
        Self {
            requests,
            responses: client.follow(ReceiverStream::new(outgoing)).await.unwrap().into_inner(),
        }
    }

    async fn say(&self, message: Said) {
        self.requests.send(v1::FollowRequest { message: Some(message) }).await.unwrap();
    }

    /// Reads to the end of the next update, and returns its beginning.
    async fn update(&mut self) -> Result<v1::UpdateBegin, Status> {
        let mut begin = None;
        loop {
            match timeout(PATIENCE, self.responses.message())
                .await
                .unwrap()?
                .unwrap()
                .message
                .unwrap()
            {
                Heard::Begin(message) => begin = Some(message),
                Heard::End(_) => return Ok(begin.unwrap()),
                _ => {}
            }
        }
    }
}

fn client(daemon: &Daemon, router: &str, capacity: u64) -> RouterClient {
    RouterClient::start(ClientConfig::new(&daemon.address, router, capacity)).unwrap()
}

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
