//! Keeps reading NFD's tables, mends what keeps Interests from the agent, and reports the rest.

use std::time::Duration;

use anyhow::Result;
use tokio::time::{Instant, sleep, timeout};
use tracing::info;

use super::face::NoData;
use super::faces::{LinkFace, local_faces};
use super::fib::{Fib, Mend};
use super::fields::{COST, FACE_ID};
use super::management::{CHILD_INHERIT, Refusal};
use super::session::Session;
use super::strategies::{Kind, kind, word};
use super::tuning::Tuning;
use crate::agent::node::Node;
use crate::agent::planes::nfd::codec::name::GENERIC;
use crate::agent::planes::nfd::codec::tlv::{element, number};
use crate::agent::planes::nfd::codec::{FaceId, Interest, NAME, Name, Reason};
use crate::agent::planes::nfd::config::Config;

/// NFD forwards nothing while it lists its FIB. So the pause between two readings is this many times
/// as long as a reading, within these bounds. It is a tenth of that when one is asked for.
const PAUSE_FACTOR: u32 = 50;
const SHORTEST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

const MAX_MENDS_AT_ONCE: usize = 1000;

/// What NFD has refused is tried again after this long.
const RETRY_AFTER: Duration = Duration::from_secs(60);

/// A bypass is reported if this many readings in a row show it, in spite of the mending.
const READINGS_TO_REPORT: usize = 4;

const PROBE_WAIT: Duration = Duration::from_millis(500);

pub(crate) struct Watcher<'a> {
    session: &'a Session,
    config: &'a Config,
    node: &'a Node,
    tuning: Tuning<'a>,
    /// What NFD said when it last refused tuning, and when.
    tuning_refusal: Option<(String, Instant)>,
    mending_refusal: Option<(String, Instant)>,
    /// The first mend that the FIB needed, and at how many readings in a row.
    first_mend: Option<(Mend, usize)>,
    /// The prefixes that the agent has given up for want of a FIB.
    given_up: Vec<Name>,
    pause: Duration,
}

fn is_recent(refusal: &Option<(String, Instant)>) -> bool {
    refusal.as_ref().is_some_and(|(_, at)| at.elapsed() < RETRY_AFTER)
}

impl<'a> Watcher<'a> {
    /// Reads the tables, and registers the managed prefixes.
    pub(crate) async fn start(
        session: &'a Session,
        config: &'a Config,
        node: &'a Node,
    ) -> Result<Self> {
        let mut watcher = Self {
            session,
            config,
            node,
            tuning: Tuning::resume(session, &node.data_dir)?,
            tuning_refusal: None,
            mending_refusal: None,
            first_mend: None,
            given_up: Vec::new(),
            pause: SHORTEST_PAUSE,
        };
        if let Err(cause) = watcher.tuning.undo().await {
            let cause = format!("an earlier run's tuning is not undone ({cause:#})");
            watcher.tuning_refusal = Some((cause, Instant::now()));
        }
        watcher.read_fib().await?;
        watcher.read_settings().await?;
        for prefix in &config.prefixes {
            session.register(prefix, CHILD_INHERIT).await?;
        }
        Ok(watcher)
    }

    /// It ends only when NFD fails.
    pub(crate) async fn watch(&mut self) -> Result<()> {
        // A route is live a moment after it is registered.
        sleep(Duration::from_millis(10)).await;
        loop {
            if self.session.tables.borrow().fib.is_some() {
                self.read_fib().await?;
                self.mend().await;
            } else {
                self.give_up_hidden_routes().await?;
            }
            self.tune().await;
            self.read_settings().await?;
            let problems = self.problems().join("; ");
            self.node.set_health(false, Some(&*problems).filter(|problems| !problems.is_empty()));
            self.wait().await?;
        }
    }

    /// Waits for the next round. Each try at a FIB that is too large stalls NFD, so those are rare.
    async fn wait(&mut self) -> Result<()> {
        let read_at = self.session.tables.borrow().read_at;
        if self.session.tables.borrow().fib.is_some() {
            sleep(self.pause / 10).await;
            drop(timeout(self.pause - self.pause / 10, self.session.reread.notified()).await);
        } else if read_at.is_some_and(|at| at.elapsed() < LONGEST_PAUSE) {
            sleep(4 * SHORTEST_PAUSE).await;
        } else {
            self.read_fib().await?;
        }
        Ok(())
    }

    /// Restores NFD's settings.
    pub(crate) async fn finish(mut self) -> Result<()> {
        self.tuning.undo().await
    }

    async fn read_fib(&mut self) -> Result<()> {
        let started = Instant::now();
        let mut dataset = self.session.dataset("fib", "list").await?;
        // A FIB that was whole before has more likely lost a segment than grown.
        if dataset.is_none() && self.session.tables.borrow().fib.is_some() {
            dataset = self.session.dataset("fib", "list").await?;
        }
        // The time for one segment says how busy NFD is, and not how large its FIB is.
        let is_small = dataset.as_ref().is_some_and(|dataset| dataset.len() < 8000);
        let pause = if is_small { Duration::ZERO } else { started.elapsed() * PAUSE_FACTOR };
        self.pause = pause.clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        let fib = dataset.map(|dataset| Fib::new(&dataset, self.session.own));
        self.session.tables.send_modify(|tables| {
            (tables.fib, tables.read_at) = (fib, Some(started));
            tables.is_fib_large = self.pause > SHORTEST_PAUSE;
        });
        Ok(())
    }

    async fn read_settings(&self) -> Result<()> {
        let faces = self.session.dataset("faces", "list").await?;
        let strategies = self.session.strategies().await?;
        self.session.tables.send_modify(|tables| {
            if let Some(faces) = faces {
                (tables.faces, tables.local_faces) =
                    (LinkFace::all_in(&faces), local_faces(&faces));
            }
            (tables.strategies, tables.replaced) = (strategies, self.tuning.replaced.clone());
        });
        Ok(())
    }

    async fn tune(&mut self) {
        if !self.config.tune_forwarder || is_recent(&self.tuning_refusal) {
            return;
        }
        // A router that has given a prefix up needs its Content Store.
        let tuned = if self.given_up.is_empty() {
            self.tuning.apply(&self.config.prefixes).await
        } else {
            self.tuning.undo().await.map(|()| false)
        };
        self.tuning_refusal = match tuned {
            Ok(has_changed) => {
                if has_changed {
                    info!("tuned NFD");
                    self.node.metrics.forwarder_mends.inc();
                }
                None
            }
            Err(cause) => {
                let undone =
                    if self.tuning.undo().await.is_ok() { "undone" } else { "left half done" };
                Some((format!("tuning is {undone}, since {cause:#}"), Instant::now()))
            }
        };
    }

    async fn mend(&mut self) {
        let mends =
            self.session.tables.borrow().fib.as_ref().map(|fib| fib.mends(&self.config.prefixes));
        let Some(mends) = mends else { return };
        self.given_up.clear();
        self.first_mend = mends.first().map(|first| match self.first_mend.take() {
            Some((same, readings)) if same == *first => (same, readings + 1),
            _ => (first.clone(), 1),
        });
        if is_recent(&self.mending_refusal) {
            return;
        }
        self.mending_refusal = None;
        for mend in mends.iter().take(MAX_MENDS_AT_ONCE) {
            if let Err(cause) = self.carry_out(mend).await {
                self.mending_refusal = Some((format!("{cause:#}"), Instant::now()));
                return;
            }
            self.node.metrics.forwarder_mends.inc();
            self.session.reread.notify_one();
        }
    }

    /// These go straight to the FIB, because the RIB takes time in the square of its size.
    async fn carry_out(&self, mend: &Mend) -> Result<()> {
        match mend {
            Mend::Join(prefix) => self.set_hop(prefix, self.session.own, 0).await,
            // NFD keeps hops of equal cost in the order that they had.
            Mend::Overtake(prefix, hop) => {
                self.set_hop(prefix, *hop, 1).await?;
                self.set_hop(prefix, *hop, 0).await
            }
            Mend::Leave(prefix) => self.leave(prefix).await,
        }
    }

    async fn set_hop(&self, prefix: &Name, hop: FaceId, cost: u64) -> Result<()> {
        let parameters = [element(NAME, &prefix.0), number(FACE_ID, hop), number(COST, cost)];
        match self.session.command("fib", "add-nexthop", &parameters).await {
            // The face has just gone.
            Err(refusal) if refusal.downcast_ref().is_some_and(Refusal::is_no_such_face) => Ok(()),
            answer => answer.map(drop),
        }
    }

    async fn leave(&self, prefix: &Name) -> Result<()> {
        self.session.command("fib", "remove-nexthop", &[element(NAME, &prefix.0)]).await.map(drop)
    }

    /// Without a FIB the agent lets NFD choose the hop. NFD cannot where the agent's own entry hides
    /// a route for a shorter prefix, so the agent gives that entry up.
    async fn give_up_hidden_routes(&mut self) -> Result<()> {
        for prefix in &self.config.prefixes {
            if !self.given_up.contains(prefix)
                && self.lacks_route(prefix).await
                && !self.lacks_route(&prefix.parent()).await
            {
                self.session.command("rib", "unregister", &[element(NAME, &prefix.0)]).await?;
                self.leave(prefix).await?;
                self.given_up.push(prefix.clone());
            }
        }
        Ok(())
    }

    /// Whether NFD has no hop but the agent for a prefix. The question never leaves this host.
    async fn lacks_route(&self, prefix: &Name) -> bool {
        let name = prefix.with(&element(GENERIC, &rand::random::<[u8; 8]>()));
        let probe = Interest { hop_limit: Some(1), ..Interest::new(name, PROBE_WAIT) };
        self.session.face.ask(&probe, None).await == Err(NoData::Nack(Reason::NO_ROUTE))
    }

    /// What keeps the agent from doing its job, in words.
    fn problems(&self) -> Vec<String> {
        let tables = self.session.tables.borrow();
        let mut problems =
            Vec::from_iter(self.tuning_refusal.iter().map(|(cause, _)| cause.clone()));
        problems.extend(self.session.key_problem());
        if tables.fib.is_none() {
            problems
                .push("NFD's FIB is too large for NFD to list, so each miss waits 11 ms".into());
        }
        problems.extend(
            self.given_up
                .iter()
                .map(|prefix| format!("{prefix} is left to NFD until it has a route of its own")),
        );
        if let Some((Mend::Join(prefix) | Mend::Overtake(prefix, _), READINGS_TO_REPORT..)) =
            &self.first_mend
        {
            let cause = self
                .mending_refusal
                .as_ref()
                .map_or("give it a cost of 1 or more", |(cause, _)| cause);
            problems.push(format!(
                "another route takes the Interests for {prefix} past the agent: {cause}"
            ));
        }
        for (prefix, strategy) in tables.strategies.under(&self.config.prefixes) {
            let advice = match kind(strategy) {
                Kind::BestRoute => continue,
                // That is the rule for sync groups, which have nothing to cache.
                Kind::Multicast if !self.config.prefixes.contains(&prefix) => continue,
                Kind::Asf if tables.strategies.is_irreplaceable(&prefix) => {
                    "restart NFD with ASF chosen only for a shorter prefix"
                }
                Kind::Asf | Kind::Access if !self.config.tune_forwarder => "set nfd.tune_forwarder",
                _ => "choose best-route for it",
            };
            problems.push(format!(
                "the {} strategy takes Interests for {prefix} past the agent: {advice}",
                word(strategy)
            ));
        }
        let faceless = self
            .config
            .neighbours
            .iter()
            .filter(|(_, uri)| !tables.faces.iter().any(|face| face.leads_to(uri)));
        problems.extend(
            faceless
                .map(|(router, _)| format!("NFD has no face with the address of peer {router:?}")),
        );
        problems
    }
}
