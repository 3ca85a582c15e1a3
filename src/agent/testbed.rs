//! A whole network on loopback, for the demo: an origin, and a real nginx with an agent for each
//! router.

use std::collections::BTreeMap;
use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use http::{StatusCode, Uri};
use http_body_util::{BodyExt, Empty};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use tokio::process::{Child, Command};
use tokio_util::task::AbortOnDropHandle;

use super::node::Space;
use super::planes::nginx::{HIT_DELAY, HOLDER, RawConfig, RawOrigin};
use super::planes::{CommonConfig, PlaneConfig};
use super::{Agent, AgentConfig, ClientConfig, Measurement};
use crate::formats::Parsed;
use crate::model::{Catalog, RouterId, Routes, Version};

/// The largest content is made this long, if its size allows.
const LARGEST_BYTES: u64 = 16 << 10;
const MAX_CONTENT_BYTES: u64 = 64 << 20;

pub(crate) struct Testbed {
    routes: Arc<Routes>,
    origin: Origin,
    /// Indexed by router id.
    routers: Vec<Router>,
    client: Client<HttpConnector, Empty<Bytes>>,
    _origin: AbortOnDropHandle<std::io::Result<()>>,
}

struct Router {
    address: String,
    agent: Agent,
    /// The process is killed when this is dropped.
    _nginx: Child,
}

/// Makes up the contents of a catalog.
#[derive(Clone)]
struct Origin {
    catalog: Arc<Catalog>,
    unit: u64,
}

impl Origin {
    fn new(catalog: Arc<Catalog>) -> Result<Self> {
        let largest = catalog.iter().map(|(_, source)| source.size).max().unwrap_or(1);
        ensure!(
            largest <= MAX_CONTENT_BYTES,
            "a content of size {largest} is too large to make up for the demo"
        );
        Ok(Self { catalog, unit: (LARGEST_BYTES / largest).max(1) })
    }

    /// Serves the contents over HTTP on loopback. Returns the URL and the server's task.
    async fn serve(&self) -> Result<(String, AbortOnDropHandle<std::io::Result<()>>)> {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
        let url = format!("http://{}", listener.local_addr()?);
        let origin = self.clone();
        let answer =
            async move |uri: Uri| origin.bytes(&uri.to_string()).ok_or(StatusCode::NOT_FOUND);
        let server = axum::serve(listener, axum::Router::new().fallback(answer));
        Ok((url, AbortOnDropHandle::new(tokio::spawn(server.into_future()))))
    }

    /// A content is its name over and over, as long as the catalog says.
    fn bytes(&self, content: &str) -> Option<Vec<u8>> {
        let length = (self.catalog.lookup(content)?.size * self.unit) as usize;
        let mut bytes = content.as_bytes().repeat(length.div_ceil(content.len()));
        bytes.truncate(length);
        Some(bytes)
    }
}

impl Testbed {
    pub(crate) async fn start(
        manager: &str,
        routes: Arc<Routes>,
        catalog: Arc<Catalog>,
        capacities: &[u64],
        folder: &Path,
    ) -> Result<Self> {
        let origin = Origin::new(catalog)?;
        let (origin_url, server) = origin.serve().await?;

        // Each port stays reserved until its nginx is about to start.
        let names = routes.routers().names();
        let ports = names
            .clone()
            .map(|_| TcpListener::bind("127.0.0.1:0"))
            .collect::<Result<Vec<_>, _>>()?;
        let addresses = ports.iter().map(TcpListener::local_addr).collect::<Result<Vec<_>, _>>()?;
        let peers: BTreeMap<_, _> =
            names.clone().zip(&addresses).map(|(n, a)| (n.to_owned(), a.to_string())).collect();
        let mut routers = Vec::new();
        for (n, (router, port)) in names.zip(ports).enumerate() {
            let (data_dir, capacity) = (folder.join(n.to_string()), capacities[n]);
            let mut others = peers.clone();
            others.remove(router);
            let client = ClientConfig::new(manager, router, capacity);
            let credentials = &client.credentials;
            let common =
                CommonConfig { router, peers: others, data_dir: &data_dir, capacity, credentials };
            let plane =
                PlaneConfig::Nginx(nginx_section(addresses[n], &origin_url).resolve(common)?);
            let config = AgentConfig {
                client,
                space: Space { capacity, unit: origin.unit },
                plane,
                data_dir,
                max_fetch_rate: u64::MAX,
                http: None,
            };
            let agent = Agent::start(&config).await?;
            drop(port);
            wait_until_joined(&agent, router).await?;
            let nginx = start_nginx(&config, addresses[n]).await?;
            routers.push(Router { address: addresses[n].to_string(), agent, _nginx: nginx });
        }
        let client = Client::builder(TokioExecutor::new()).build_http();
        Ok(Self { routes, origin, routers, client, _origin: server })
    }

    /// Asks a router for a content, checks the bytes, and measures where they came from.
    pub(crate) async fn request(
        &self,
        ingress: RouterId,
        content: &str,
        into: &mut Measurement,
    ) -> Result<()> {
        let (routes, names) = (&self.routes, self.routes.routers());
        let uncached = self.origin.catalog.lookup(content).and_then(|source| {
            let (origin, beyond) = routes.nearest_origin(ingress, &source.origins_among(names))?;
            Some(routes.distance(ingress, origin) + beyond)
        });
        let address = self.routers[ingress.index()].address.as_str();
        let uri =
            Uri::builder().scheme("http").authority(address).path_and_query(content).build().ok();
        let uri = uri.filter(|uri| {
            content.starts_with('/') && uri.path_and_query().is_some_and(|t| t == content)
        });
        let (Some(uncached), Some(uri)) = (uncached, uri) else {
            into.left_out += 1.0;
            return Ok(());
        };
        let (head, body) =
            self.client.get(uri).await.context("nginx does not answer")?.into_parts();
        let body = body.collect().await?.to_bytes();
        if head.status.is_client_error() {
            into.left_out += 1.0;
            return Ok(());
        }
        ensure!(
            Some(&*body) == self.origin.bytes(content).as_deref(),
            "{content:?} came back wrong ({})",
            head.status
        );
        let holder = head
            .headers
            .get(HOLDER)
            .map(|name| percent_encoding::percent_decode(name.as_bytes()).decode_utf8_lossy());
        let holder = holder.and_then(|name| names.find(&name));
        into.add(
            1.0,
            holder.map_or(uncached, |holder| routes.distance(ingress, holder)),
            uncached,
            holder.is_some(),
        );
        Ok(())
    }

    /// Waits until the manager has stored every count.
    pub(crate) async fn flush(&self) {
        tokio::time::sleep(HIT_DELAY).await;
        for Router { agent, .. } in &self.routers {
            agent.node.client.flush().await;
        }
    }

    /// Waits until every router has fetched its share of a table newer than `seen`.
    pub(crate) async fn filled_after(&self, seen: Option<Version>) {
        for Router { agent, .. } in &self.routers {
            drop(agent.settled.clone().wait_for(|&settled| settled > seen).await);
        }
    }

    /// Each router's name and URL.
    pub(crate) fn urls(&self) -> impl Iterator<Item = (&str, String)> {
        self.routes
            .routers()
            .names()
            .zip(self.routers.iter().map(|router| format!("http://{}", router.address)))
    }
}

/// The `[nginx]` section of a router that gets every content from the one origin.
fn nginx_section(listen: SocketAddr, origin_url: &str) -> RawConfig {
    RawConfig {
        listen: Some(Parsed(listen)),
        default_lifetime: Some(Parsed(Duration::from_secs(24 * 3600).into())),
        origins: vec![RawOrigin {
            prefix: "/".into(),
            url: origin_url.to_owned(),
            ..RawOrigin::default()
        }],
        ..RawConfig::default()
    }
}

/// Waits until an agent is connected to the manager.
async fn wait_until_joined(agent: &Agent, router: &str) -> Result<()> {
    let client = &agent.node.client;
    let mut connection_error = client.state.connection_error.subscribe();
    let connected = async { connection_error.wait_for(Option::is_none).await.is_ok() };
    let joined = tokio::time::timeout(Duration::from_secs(30), connected).await;
    ensure!(joined == Ok(true), "{router:?} could not join: {:?}", client.connection_error());
    Ok(())
}

/// Starts nginx as one foreground process that touches nothing outside the router's folder.
async fn start_nginx(config: &AgentConfig, address: SocketAddr) -> Result<Child> {
    let folder = &config.data_dir;
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path temp;"));
    let text = format!(
        "daemon off; master_process off; pid nginx.pid; error_log nginx.log;\n\
         events {{ }}\nhttp {{\naccess_log off; {}\n{}}}\n",
        temporary.join(" "),
        config.nginx_include()?
    );
    std::fs::write(folder.join("nginx.conf"), text)?;
    let mut command = Command::new("nginx");
    command.args(["-e", "nginx.log", "-c", "nginx.conf", "-p"]).arg(folder).kill_on_drop(true);
    let mut child = command.stdin(Stdio::null()).spawn().context(
        "cannot run nginx: install it, and have it on PATH (Debian puts it in /usr/sbin)",
    )?;
    for _ in 0..1000 {
        if tokio::net::TcpStream::connect(address).await.is_ok() {
            return Ok(child);
        } else if child.try_wait()?.is_some() {
            break;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    bail!(
        "nginx did not start: {}",
        std::fs::read_to_string(folder.join("nginx.log")).unwrap_or_default()
    )
}
