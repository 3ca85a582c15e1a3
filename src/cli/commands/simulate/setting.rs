//! The network and the logs of a simulation. Where the network depends on the logs, they are read
//! once before they are replayed.

use anyhow::{Result, bail};
use tracing::warn;

use super::Args;
use super::assumptions::{Assumptions, STAND_INS};
use crate::cli::args::Network;
use crate::cli::sweep::Sweep;
use crate::formats::{Amount, Logs, Routing, Survey, shown_span, thousands};
use crate::model::Topology;

/// With less than this, the figures say more of empty caches than of strategies.
const FEWEST_REQUESTS: u64 = 10_000;
const FEWEST_SECONDS: f64 = 300.0;

pub(super) struct Setting {
    pub(super) network: Network,
    pub(super) logs: Logs,
    pub(super) routing: Routing,
    /// Whether the logs have been read, and warned of, already.
    pub(super) is_surveyed: bool,
    /// As sentences.
    pub(super) assumptions: Vec<String>,
}

impl Setting {
    /// It also fills in the arguments whose defaults depend on the logs.
    pub(super) fn read(args: &mut Args) -> Result<Self> {
        let ceiling = args.sweep.as_ref().and_then(Sweep::ceiling).or(args.planning.budget);
        if args.network.is_complete() {
            Self::given(args, ceiling)
        } else {
            Self::assumed(args, ceiling)
        }
    }

    fn given(args: &mut Args, ceiling: Option<Amount>) -> Result<Self> {
        let mut network = args.network.read(args.planning.metric, ceiling)?;
        let routing = Routing::among(network.routes.routers());
        let mut logs = args.logs.logs(Some(network.routes.routers()))?;
        let is_surveyed = network.is_in_bytes && !args.logs.requests.is_empty();
        if is_surveyed || args.sweep.is_some() || args.seeds > 1 {
            logs = logs.rereadable()?;
        }
        if is_surveyed {
            let mut requests = logs.open(routing.clone())?.in_order().with_sizes();
            while requests.next()?.is_some() {}
            network.take_in(&requests);
            args.planning.prefer_bytes();
        } else {
            network.check_sizes();
        }
        Ok(Self { network, logs, routing, is_surveyed, assumptions: Vec::new() })
    }

    fn assumed(args: &mut Args, ceiling: Option<Amount>) -> Result<Self> {
        let topology = args.network.topology(args.planning.metric)?;
        let known = topology.as_ref().map(Topology::routers);
        let catalog = args.network.catalog(known)?;
        let logs = args.logs.logs(known)?.rereadable()?;
        let stand_ins: Vec<_> = match known {
            Some(routers) => routers.names().map(str::to_owned).collect(),
            None => (1..=STAND_INS).map(|number| format!("edge{number}")).collect(),
        };
        let routing = known.map_or_else(Routing::default, Routing::among).dealing_to(stand_ins);
        let mut requests = logs.open(routing.clone())?.in_order().with_sizes();
        let survey = Survey::of(&mut requests)?;
        if survey.requests == 0 {
            let why = requests.no_demand().map(|why| format!(": {why}")).unwrap_or_default();
            bail!("the logs have no requests to replay{why}");
        }

        if survey.requests < FEWEST_REQUESTS || survey.seconds() < FEWEST_SECONDS {
            let (count, span) = (thousands(survey.requests), shown_span(survey.seconds()));
            warn!(
                "{count} requests in {span} are too few for a firm answer: caches need time to fill"
            );
        }

        let mut assumptions = Assumptions::new(&survey, &requests, args.planning.metric);
        let mut network = assumptions.network(&args.network, topology, catalog, ceiling)?;
        assumptions.pace(args);
        let sentences = assumptions.sentences;
        if network.is_in_bytes {
            args.planning.prefer_bytes();
        } else {
            requests = requests.without_sizes();
        }
        network.take_in(&requests);
        let routing = routing.closed_to(network.routes.routers());
        Ok(Self { network, logs, routing, is_surveyed: true, assumptions: sentences })
    }
}
