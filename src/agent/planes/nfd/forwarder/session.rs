//! One connection to NFD, and what the agent knows of NFD through it. Face ids mean nothing beyond it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, timeout};

use super::face::{Face, Interests};
use super::faces::LinkFace;
use super::fib::Fib;
use super::key::CommandSigner;
use super::strategies::{Kind, Strategies, kind};
use crate::agent::planes::nfd::codec::{FaceId, Interest, Name};
use crate::agent::recent::Recent;

/// A hop that has failed comes last for this long.
const FAILURE_MEMORY: Duration = Duration::from_secs(30);

/// NFD's tables, as they were last read.
#[derive(Debug, Default)]
pub(crate) struct Tables {
    /// There is none while it is too large for NFD to give.
    pub(crate) fib: Option<Fib>,
    /// When the reading of the FIB began.
    pub(crate) read_at: Option<Instant>,
    /// Whether it is large enough to be read less often.
    pub(crate) is_fib_large: bool,
    pub(crate) faces: Vec<LinkFace>,
    pub(crate) local_faces: BTreeSet<FaceId>,
    pub(crate) strategies: Strategies,
    /// The strategies in whose place the agent has put best-route, by prefix.
    pub(crate) replaced: BTreeMap<Name, Kind>,
}

impl Tables {
    /// A forwarding hint can bring the agent a name of limited scope, and NFD does not check the
    /// scope of what the agent sends on.
    fn must_stay_local(&self, interest: &Interest) -> bool {
        match interest.name.components().next().map(|first| first.value) {
            Some(b"localhost") => true,
            Some(b"localhop") => {
                interest.arrival.face.is_some_and(|face| !self.local_faces.contains(&face))
            }
            _ => false,
        }
    }
}

/// The hops by which an Interest can go on towards its producer, best first.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Route {
    prefix: Vec<u8>,
    pub(crate) hops: Vec<FaceId>,
}

pub(crate) struct Session {
    pub(crate) face: Face,
    pub(crate) signer: Arc<CommandSigner>,
    /// The modules of NFD that last refused the key, and obeyed a digest.
    pub(super) obeying_digests: Mutex<BTreeSet<String>>,
    /// The id of the agent's face.
    pub(crate) own: FaceId,
    takes_unique_names: bool,
    pub(crate) tables: watch::Sender<Tables>,
    /// Asks for the tables to be read again soon.
    pub(crate) reread: Notify,
    /// When a route's hop last failed.
    failures: Recent<(Vec<u8>, FaceId), Instant>,
}

impl Session {
    pub(crate) async fn open(
        socket: &Path,
        signer: Arc<CommandSigner>,
    ) -> Result<(Self, Interests)> {
        let (face, interests) =
            Face::connect(socket).await.with_context(|| socket.display().to_string())?;
        let mut session = Self {
            face,
            signer,
            obeying_digests: Mutex::default(),
            own: 0,
            takes_unique_names: false,
            tables: watch::Sender::default(),
            reread: Notify::new(),
            failures: Recent::new(FAILURE_MEMORY),
        };
        session.own = session.set_up_face().await?;
        session.takes_unique_names = session.try_unique_names().await;
        Ok((session, interests))
    }

    pub(crate) fn takes_unique_names(&self) -> bool {
        self.takes_unique_names
    }

    pub(crate) async fn strategies(&self) -> Result<Strategies> {
        Ok(Strategies::new(&self.whole_dataset("strategy-choice", "list").await?))
    }

    /// The kind of strategy that the operator chose for a name.
    pub(crate) fn strategy(&self, name: &Name) -> Kind {
        let tables = self.tables.borrow();
        let replaced = tables.replaced.iter().rfind(|(prefix, _)| prefix.is_prefix_of(name));
        match (tables.strategies.in_force(name).map_or(Kind::BestRoute, kind), replaced) {
            (Kind::BestRoute, Some((_, &replaced))) => replaced,
            (kind, _) => kind,
        }
    }

    /// An Interest's route by the FIB, if the agent has a copy of that.
    pub(crate) fn route(&self, interest: &Interest) -> Option<Route> {
        let tables = self.tables.borrow();
        let (prefix, mut hops) = tables.fib.as_ref()?.route(interest);
        if tables.must_stay_local(interest) {
            hops.retain(|hop| tables.local_faces.contains(hop));
        }
        Some(Route { prefix: prefix.into(), hops })
    }

    /// The same by a FIB that is read from now on, unless that takes too long.
    pub(crate) async fn current_route(
        &self,
        interest: &Interest,
        patience: Duration,
    ) -> Option<Route> {
        let (now, mut tables) = (Some(Instant::now()), self.tables.subscribe());
        self.reread.notify_one();
        drop(timeout(patience, tables.wait_for(|tables| tables.read_at >= now)).await);
        self.route(interest)
    }

    /// Moves the hops that have lately failed to the end, the latest last.
    pub(crate) fn put_failing_last(&self, route: &mut Route) {
        route.hops.sort_by_cached_key(|&hop| self.failures.get(&(route.prefix.clone(), hop)));
    }

    pub(crate) fn note_result(&self, route: &Route, hop: FaceId, has_worked: bool) {
        let key = (route.prefix.clone(), hop);
        if has_worked {
            self.failures.remove(&key);
        } else {
            self.failures.insert(key, Instant::now());
        }
    }
}
