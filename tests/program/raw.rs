//! A small network, and routers that speak the protocol by hand.

use icn_manager::{ClientConfig, RouterClient};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Channel;
use tonic::{Code, Status, Streaming};

use self::v1::follow_request::Message as Said;
use self::v1::follow_response::Message as Heard;
use crate::harness::{Daemon, Folder, PATIENCE};

#[allow(clippy::all, dead_code, reason = "generated code")]
pub mod v1 {
    tonic::include_proto!("icn.manager.v1");
}

pub type Routers = v1::router_service_client::RouterServiceClient<Channel>;

pub const SERVE: &str =
    "--topology links.csv --catalog catalog.csv --config icn.toml --algorithm most-popular";

/// The files of the line `o - a - b`. No epoch runs unless a test asks for one.
pub fn files(settings: &str) -> Folder {
    let folder = Folder::empty();
    folder.write("links.csv", "a,b\no,a\na,b\n");
    folder.write("catalog.csv", "content,origin\n/,o\n");
    folder.write("icn.toml", format!("{settings}\n[epoch]\nperiod = '1h'\ndebounce = '1h'"));
    folder
}

pub fn line() -> (Folder, Daemon) {
    let folder = files("");
    let daemon = folder.serve(SERVE);
    (folder, daemon)
}

pub async fn channel(daemon: &Daemon) -> Channel {
    Channel::from_shared(format!("http://{}", daemon.address)).unwrap().connect().await.unwrap()
}

pub async fn register(daemon: &Daemon, router: &str, capacity: u64) -> Result<Routers, Status> {
    register_as(daemon, router, capacity, false).await
}

pub async fn register_as(
    daemon: &Daemon,
    router: &str,
    capacity: u64,
    adaptive: bool,
) -> Result<Routers, Status> {
    let mut client = Routers::new(channel(daemon).await);
    let request = v1::RegisterRequest {
        router: router.into(),
        incarnation: 1,
        capacity,
        neighbours: Vec::new(),
        adaptive,
        ..Default::default()
    };
    client.register(request).await.map(|_| client)
}

pub fn chunk(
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
        outcomes: None,
    }
}

pub async fn upload(client: &mut Routers, chunks: Vec<v1::ReportRequest>) -> Result<bool, Code> {
    let response = client.report(tokio_stream::iter(chunks)).await;
    response.map(|response| response.into_inner().duplicate).map_err(|status| status.code())
}

pub struct Stream {
    requests: mpsc::Sender<v1::FollowRequest>,
    responses: Streaming<v1::FollowResponse>,
}

impl Stream {
    pub async fn open(client: &mut Routers, router: &str, version: Option<v1::Version>) -> Self {
        let (requests, outgoing) = mpsc::channel(4);
        let hello = Said::Hello(v1::Hello { router: router.into(), version, ..Default::default() });
        requests.send(v1::FollowRequest { message: Some(hello) }).await.unwrap();
        Self {
            requests,
            responses: client.follow(ReceiverStream::new(outgoing)).await.unwrap().into_inner(),
        }
    }

    pub async fn say(&self, message: Said) {
        self.requests.send(v1::FollowRequest { message: Some(message) }).await.unwrap();
    }

    pub async fn hear(&mut self) -> Result<Heard, Status> {
        Ok(timeout(PATIENCE, self.responses.message()).await.unwrap()?.unwrap().message.unwrap())
    }

    /// Reads to the end of the next update, and returns its beginning.
    pub async fn update(&mut self) -> Result<v1::UpdateBegin, Status> {
        let mut begin = None;
        loop {
            match self.hear().await? {
                Heard::Begin(message) => begin = Some(message),
                Heard::End(_) => return Ok(begin.unwrap()),
                _ => {}
            }
        }
    }
}

pub fn client(daemon: &Daemon, router: &str, capacity: u64) -> RouterClient {
    RouterClient::start(ClientConfig::new(&daemon.address, router, capacity)).unwrap()
}

/// Reports the counts, and returns when they are stored.
pub async fn report(client: &RouterClient, counts: &[(&str, u64)]) {
    counts.iter().for_each(|(content, requests)| client.count(content, *requests));
    timeout(PATIENCE, client.flush()).await.unwrap();
}
