//! A daemon under TLS, with a token for each router.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use icn_manager::ClientConfig;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use tempfile::TempDir;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig};
use tonic::{Request, Status};

use crate::common::{Background, Run, program, scale_free_links, write_table};
use crate::wire::v1;
use crate::wire::v1::operator_service_client::OperatorServiceClient;

pub const PUBLISHERS: usize = 8;

/// A folder with a scale-free network of the routers `r0`, `r1` and so on, and their credentials.
pub struct Network {
    folder: TempDir,
    pub routers: usize,
}

impl Network {
    pub fn new(routers: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let links = scale_free_links(routers, &mut ChaCha8Rng::seed_from_u64(1));
        write_table(&folder.path().join("links.csv"), "a,b", links);
        let publisher = |n| format!("/pub{n},r{},4", n * routers / PUBLISHERS);
        let catalog = (0..PUBLISHERS).map(publisher).chain(["/,r0,4".into()]);
        write_table(&folder.path().join("catalog.csv"), "content,origin,origin_cost", catalog);
        Run::of(&mut program(folder.path(), "credentials init keys"));
        let mut issue = program(folder.path(), "credentials issue keys --role router");
        Run::of(issue.args((0..routers).map(|n| format!("r{n}"))));
        Self { folder, routers }
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    pub fn key(&self, name: &str) -> PathBuf {
        self.path().join("keys").join(name)
    }

    /// A daemon in which epochs run only when called for.
    pub fn daemon(&self, settings: &str, flags: &str) -> Server {
        let settings = format!("{settings}\n[epoch]\nperiod = '1h'\ndebounce = '1h'");
        std::fs::write(self.path().join("icn.toml"), settings).unwrap();
        let files =
            "--topology links.csv --catalog catalog.csv --config icn.toml --credentials keys";
        let listen = if flags.contains("--listen") { "" } else { "--listen 127.0.0.1:0" };
        let serve = format!("serve {files} --log-level error {listen} {flags}");
        Server::start(self, &mut program(self.path(), &serve))
    }
}

pub struct Server {
    pub process: Background,
    pub address: String,
    keys: PathBuf,
}

pub type Connection = InterceptedService<Channel, Token>;

#[derive(Clone)]
pub struct Token(String);

impl Interceptor for Token {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        let bearer = format!("Bearer {}", self.0.trim()).parse().unwrap();
        request.metadata_mut().insert("authorization", bearer);
        Ok(request)
    }
}

impl Server {
    pub fn start(network: &Network, command: &mut Command) -> Self {
        let (process, address) = Background::daemon(command);
        Self { process, address, keys: network.key("") }
    }

    pub fn client(&self, router: usize, capacity: u64) -> ClientConfig {
        ClientConfig::new(&self.address, format!("r{router}"), capacity)
            .ca_file(self.keys.join("ca.pem"))
            .token_file(self.keys.join(format!("r{router}.token")))
    }

    pub fn connection(&self, name: &str) -> Connection {
        let read = |file: &str| std::fs::read_to_string(self.keys.join(file)).unwrap();
        let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read("ca.pem")));
        let endpoint = Channel::from_shared(format!("https://{}", self.address)).unwrap();
        let channel = endpoint.tls_config(tls).unwrap().connect_lazy();
        InterceptedService::new(channel, Token(read(&format!("{name}.token"))))
    }

    pub fn operator(&self) -> OperatorServiceClient<Connection> {
        OperatorServiceClient::new(self.connection("admin"))
    }

    pub async fn recompute(&self) -> v1::Epoch {
        let answer = self.operator().recompute(v1::RecomputeRequest::default()).await;
        answer.unwrap().into_inner().epoch.unwrap()
    }

    /// The seconds until the daemon's status is as wanted.
    pub async fn until(&self, what: &str, is_so: impl Fn(&v1::GetStatusResponse) -> bool) -> f64 {
        let (mut operator, started) = (self.operator(), Instant::now());
        loop {
            let status = operator.get_status(v1::GetStatusRequest {}).await;
            if status.as_ref().is_ok_and(|status| is_so(status.get_ref())) {
                return started.elapsed().as_secs_f64();
            }
            assert!(started.elapsed().as_secs() < 300, "gave up waiting until {what}: {status:?}");
            // The status of a large fleet is work for the daemon.
            let routers = status.map_or(0, |status| status.get_ref().routers_registered);
            tokio::time::sleep(Duration::from_micros(20_000 + 25 * routers)).await;
        }
    }

    pub async fn until_in_sync(&self, routers: usize) -> f64 {
        let is_so = |status: &v1::GetStatusResponse| {
            status.routers_in_sync == routers as u64 && status.routers_unreachable == 0
        };
        self.until("all are in sync", is_so).await
    }

    /// `VmHWM` for the peak, or `VmRSS` for now.
    pub fn mib(&self, field: &str) -> f64 {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.process.0.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(field)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
    }
}

pub fn signal(process: &Background, signal: Signal) {
    kill(Pid::from_raw(process.0.id() as i32), signal).unwrap();
}
