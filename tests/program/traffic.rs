//! Routers that report and an operator who calls for epochs, without pause, while things break.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use icn_manager::{ClientConfig, RouterClient};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_stream::StreamExt;
use tonic::transport::Channel;

use crate::harness::{Folder, PATIENCE, eventually};
use crate::raw::v1::follow_request::Message as Said;
use crate::raw::v1::follow_response::Message as Heard;
use crate::raw::v1::operator_service_client::OperatorServiceClient;
use crate::raw::{Routers, v1};

const ROUTERS: usize = 4;

/// A generation and an epoch.
type Version = (u64, u64);

pub struct Traffic {
    managers: Vec<String>,
    clients: Vec<Arc<RouterClient>>,
    seen: Arc<Seen>,
    tasks: JoinSet<()>,
}

#[derive(Default)]
struct Seen {
    requests: AtomicU64,
    /// The digest of every table that any manager has offered.
    tables: Mutex<BTreeMap<Version, u64>>,
    /// The last epoch that an operator was told is stored.
    epoch: AtomicU64,
}

/// A star of routers, with a watcher for each of up to three managers.
pub fn files() -> Folder {
    let folder = crate::raw::files("");
    let names = (0..ROUTERS).map(|n| format!("r{n}")).chain((0..3).map(|n| format!("watcher{n}")));
    folder.write(
        "links.csv",
        names.fold("a,b\n".into(), |file: String, name| file + &format!("o,{name}\n")),
    );
    folder
}

async fn connect(manager: &str) -> Option<Channel> {
    Channel::from_shared(format!("http://{manager}")).unwrap().connect().await.ok()
}

impl Traffic {
    pub fn start(managers: &[String]) -> Self {
        let start = |n| {
            let config = ClientConfig::new(&managers[0], format!("r{n}"), 3);
            Arc::new(
                RouterClient::start(managers[1..].iter().fold(config, ClientConfig::manager))
                    .unwrap(),
            )
        };
        let (clients, seen, mut tasks): (Vec<_>, Arc<Seen>, _) =
            ((0..ROUTERS).map(start).collect(), Arc::default(), JoinSet::new());
        for (client, seen) in clients.iter().map(|client| (client.clone(), seen.clone())) {
            tasks.spawn(async move {
                for round in 1.. {
                    (0..50).for_each(|n| client.count(&format!("/{}", round % 500 + n), round));
                    seen.requests.fetch_add(50 * round, SeqCst);
                    client.flush().await;
                    sleep(Duration::from_millis(10)).await;
                }
            });
        }
        for (n, manager) in managers.iter().enumerate() {
            tasks.spawn(call_for_epochs(manager.clone(), seen.clone()));
            tasks.spawn(keep_watching(manager.clone(), format!("watcher{n}"), seen.clone()));
        }
        Self { managers: managers.into(), clients, seen, tasks }
    }

    /// Waits until reports are acknowledged, and every router has a table planned after now.
    #[track_caller]
    pub fn flows(&self) {
        let (requests, epoch) = (self.seen.requests.load(SeqCst), self.seen.epoch.load(SeqCst));
        eventually("reports and tables flow", || {
            let has_followed = |client: &Arc<RouterClient>| {
                client.version().is_some_and(|held| held.epoch > epoch + 1)
            };
            (self.clients.iter().all(has_followed) && self.seen.requests.load(SeqCst) > requests)
                .then_some(())
        });
    }

    pub fn is_served(&self) -> bool {
        self.clients.iter().all(|client| client.route("/1").is_some())
    }

    /// Stops, and checks that every request is counted once and no stored epoch is gone.
    pub async fn settle(mut self) {
        self.tasks.abort_all();
        while let Some(ended) = self.tasks.join_next().await {
            assert!(ended.is_err_and(|error| error.is_cancelled()), "a check failed");
        }
        for client in &self.clients {
            timeout(PATIENCE, client.flush()).await.unwrap();
        }
        let status = Folder::empty().json(&format!("status --manager {}", self.managers.join(",")));
        assert_eq!(status["requests_total"], self.seen.requests.load(SeqCst));
        assert!(status["epoch"].as_u64().unwrap() >= self.seen.epoch.load(SeqCst));
        let tables = self.seen.tables.lock().unwrap();
        assert!(
            tables.len() > 1
                && tables.keys().all(|(generation, _)| status["generation"] == *generation),
            "{tables:?}"
        );
    }
}

async fn call_for_epochs(manager: String, seen: Arc<Seen>) {
    loop {
        let before = seen.epoch.load(SeqCst);
        let call = async {
            OperatorServiceClient::new(connect(&manager).await?)
                .recompute(v1::RecomputeRequest::default())
                .await
                .ok()
        };
        if let Ok(Some(stored)) = timeout(Duration::from_secs(5), call).await {
            let epoch = stored.into_inner().epoch.unwrap().number;
            assert!(epoch > before, "{manager} stored epoch {epoch} after {before}");
            seen.epoch.fetch_max(epoch, SeqCst);
        }
        sleep(Duration::from_millis(40)).await;
    }
}

/// Stays with one manager, leader or not, and takes whatever it offers.
async fn keep_watching(manager: String, router: String, seen: Arc<Seen>) {
    let mut newest = (0, 0);
    loop {
        watch(&manager, &router, &seen, &mut newest).await;
        sleep(Duration::from_millis(40)).await;
    }
}

async fn watch(manager: &str, router: &str, seen: &Seen, newest: &mut Version) -> Option<()> {
    let mut client = Routers::new(connect(manager).await?);
    client
        .register(v1::RegisterRequest {
            router: router.into(),
            incarnation: 1,
            ..Default::default()
        })
        .await
        .ok()?;
    let (say, said) = tokio::sync::mpsc::unbounded_channel();
    say.send(Said::Hello(v1::Hello { router: router.into(), ..Default::default() })).ok()?;
    let said = tokio_stream::wrappers::UnboundedReceiverStream::new(said)
        .map(|said| v1::FollowRequest { message: Some(said) });
    let mut heard = client.follow(said).await.ok()?.into_inner();
    loop {
        if let Heard::Begin(begin) = heard.message().await.ok()??.message? {
            let version = begin.version.map(|version| (version.generation, version.epoch))?;
            assert_eq!(
                *seen.tables.lock().unwrap().entry(version).or_insert(begin.digest),
                begin.digest,
                "two tables are {version:?}"
            );
            assert!(
                version >= std::mem::replace(newest, version),
                "{manager} fell back to {version:?}"
            );
            say.send(Said::Ack(begin.version?)).ok()?;
        }
    }
}
