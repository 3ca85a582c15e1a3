//! The control plane for a network of caching routers.
//!
//! Most of this package is the `icn-manager` program. The library offers its two reusable parts.
//!
//! # Planning
//!
//! ```
//! use icn_manager::{Catalog, Demand, Link, Options, Problem, Source, Topology, plan};
//!
//! let topology = Topology::new(&[Link::new("edge", "core", 4.0), Link::new("core", "gateway", 9.0)])?;
//! let mut catalog = Catalog::new();
//! catalog.insert("/video", Source::new("gateway"))?;
//! let mut demand = Demand::new();
//! demand.add("edge", "/video/news", 30.0)?;
//! demand.add("edge", "/video/weather", 10.0)?;
//!
//! let problem = Problem::builder(topology, catalog).default_capacity(1).build(&demand)?;
//! let plan = plan(&problem, &Options::default())?;
//! assert!(plan.placement.holders("/video/news").eq(["edge"]));
//! assert_eq!(plan.score.mean_cost, 0.25);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # A router's client
//!
//! ```no_run
//! use icn_manager::{ClientConfig, RouterClient};
//!
//! # async fn run() -> Result<(), icn_manager::ClientError> {
//! let client = RouterClient::start(ClientConfig::new("http://127.0.0.1:7450", "edge", 100))?;
//!
//! // For each request from this router's own users:
//! client.count("/video/news", 1);
//! let holder = client.route("/video/news").and_then(|route| route.holder);
//!
//! // For each new table:
//! let version = client.table_after(None).await;
//! for (content, size) in client.share() {
//!     // Fetch it, unless it is held already.
//! }
//! # Ok(())
//! # }
//! ```

mod agent;
mod analysis;
mod cli;
mod formats;
#[cfg(any(test, fuzzing))]
mod fuzz;
mod manager;
mod memory;
mod model;
mod placement;
mod router;
mod server;
mod simulation;
mod store;
mod wire;

pub use agent::{ClientConfig, ClientError, Route, RouterClient};
#[doc(hidden)]
pub use cli::main;
#[cfg(fuzzing)]
pub use fuzz::FuzzTarget;
pub use model::{
    BusiestLink, Catalog, Centrality, Demand, Forwarding, Link, Load, Metric, ModelError,
    Placement, Replacement, Source, Topology, UnknownChoice, Version, Weight,
};
pub use placement::{
    Algorithm, Options, Plan, PlanError, Problem, ProblemBuilder, Score, Split, plan,
};
