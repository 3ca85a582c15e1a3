//! A tonic server under TLS that only moves the bytes: it drops reports, and replays recorded updates.
//!
//! Registering as `next` sends the next update to all, and any registration tells how many have
//! answered the last. A router that the recorded excerpt does not list refuses it, after the same work.

use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use prost::Message;
use tokio::sync::{Semaphore, mpsc, watch};
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Identity, ServerTlsConfig};
use tonic::{Request, Response, Status, Streaming};

use crate::server::{Network, Server};
use crate::wire::v1::follow_request::Message as Said;
use crate::wire::v1::router_service_client::RouterServiceClient;
use crate::wire::v1::router_service_server::{RouterService, RouterServiceServer};
use crate::wire::{Recording, v1};

/// All at once would take gigabytes of buffers.
const UPDATES_AT_ONCE: usize = 64;

struct Bare {
    recording: Arc<Recording>,
    sent: watch::Sender<usize>,
    turns: Arc<Semaphore>,
    answered: Arc<AtomicU64>,
}

pub fn start(network: &Network, recording: &Recording) -> Server {
    std::fs::write(network.path().join("recording"), recording.encode_to_vec()).unwrap();
    let mut command = Command::new(std::env::current_exe().unwrap());
    Server::start(network, command.arg("bare").arg(network.path()))
}

/// The seconds until so many routers have answered the next update.
pub async fn send_next(bare: &Server, routers: usize) -> f64 {
    let client = RouterServiceClient::new(bare.connection("admin"));
    let ask = async |word: &str| {
        let request = v1::RegisterRequest { router: word.into(), ..Default::default() };
        let answer = client.clone().register(request).await.unwrap().into_inner();
        u64::from_le_bytes(answer.peer_secret.try_into().unwrap())
    };
    ask("next").await;
    let started = Instant::now();
    while ask("").await < routers as u64 {
        assert!(started.elapsed().as_secs() < 300, "not every router answers");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    started.elapsed().as_secs_f64()
}

pub async fn serve(folder: &Path) {
    let read = |file| std::fs::read(folder.join(file)).unwrap();
    let bare = Bare {
        recording: Recording::decode(&*read("recording")).unwrap().into(),
        sent: watch::Sender::new(0),
        turns: Semaphore::new(UPDATES_AT_ONCE).into(),
        answered: Arc::default(),
    };
    let identity = Identity::from_pem(read("keys/manager.pem"), read("keys/manager-key.pem"));
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let incoming = TcpIncoming::from(socket.listen(4096).unwrap()).with_nodelay(Some(true));
    println!("{}", serde_json::json!({ "listen": incoming.local_addr().unwrap() }));
    tonic::transport::Server::builder()
        .tls_config(ServerTlsConfig::new().identity(identity))
        .unwrap()
        .serve_with_incoming(RouterServiceServer::new(bare), incoming)
        .await
        .unwrap();
}

#[tonic::async_trait]
impl RouterService for Bare {
    async fn register(
        &self,
        request: Request<v1::RegisterRequest>,
    ) -> Result<Response<v1::RegisterResponse>, Status> {
        if request.get_ref().router == "next" {
            self.answered.store(0, SeqCst);
            self.sent.send_modify(|sent| *sent += 1);
        }
        Ok(Response::new(v1::RegisterResponse {
            heartbeat_interval_ms: 5000,
            report_interval_ms: 10_000,
            peer_secret: self.answered.load(SeqCst).to_le_bytes().into(),
        }))
    }

    async fn invalidate(
        &self,
        _: Request<v1::InvalidateRequest>,
    ) -> Result<Response<v1::InvalidateResponse>, Status> {
        Err(Status::unimplemented("no benchmark writes"))
    }

    async fn report(
        &self,
        mut request: Request<Streaming<v1::ReportRequest>>,
    ) -> Result<Response<v1::ReportResponse>, Status> {
        while request.get_mut().message().await?.is_some_and(|chunk| !chunk.last) {}
        Ok(Response::new(v1::ReportResponse::default()))
    }

    type FollowStream = ReceiverStream<Result<v1::FollowResponse, Status>>;

    async fn follow(
        &self,
        request: Request<Streaming<v1::FollowRequest>>,
    ) -> Result<Response<Self::FollowStream>, Status> {
        let (mut said, (sender, receiver)) = (request.into_inner(), mpsc::channel(1));
        let (recording, mut sent) = (self.recording.clone(), self.sent.subscribe());
        let (turns, answered) = (self.turns.clone(), self.answered.clone());
        let (answer, mut answers) = mpsc::channel(1);
        tokio::spawn(async move {
            while let Ok(Some(request)) = said.message().await {
                if let Some(Said::Ack(_) | Said::Nack(_)) = request.message {
                    answer.send(()).await.ok();
                }
            }
        });
        tokio::spawn(async move {
            for (number, update) in recording.updates().enumerate() {
                sent.wait_for(|&sent| sent > number).await.ok()?;
                let _turn = turns.acquire().await;
                for message in update {
                    sender.send(Ok(message.clone())).await.ok()?;
                }
                answers.recv().await?;
                answered.fetch_add(1, SeqCst);
            }
            sender.closed().await;
            Some(())
        });
        Ok(Response::new(ReceiverStream::new(receiver)))
    }
}
