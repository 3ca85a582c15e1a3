//! The changes to NFD's settings that let the agent see nearly every request, and their way back.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, bail};
use tracing::info;

use super::fields::{CAPACITY, ENTRY, STRATEGY};
use super::session::Session;
use super::strategies::{Kind, Strategies, kind};
use crate::agent::planes::nfd::codec::tlv::{element, find, find_number, number};
use crate::agent::planes::nfd::codec::{NAME, Name};
use crate::agent::records;
use crate::wire::stored::{NfdSettings, StrategyChoice};

/// The changes outlive the agent, so what they replace is kept on disk until it is restored.
const FILE: &str = "nfd-settings";

/// With none at all, an Interest that comes just as the same name is satisfied is lost.
const CONTENT_STORE: u64 = 1;

pub(crate) struct Tuning<'a> {
    session: &'a Session,
    folder: &'a Path,
    /// What the agent has replaced, if it has changed anything.
    originals: Option<NfdSettings>,
    /// The strategies that this run has replaced, by prefix.
    pub(crate) replaced: BTreeMap<Name, Kind>,
}

impl<'a> Tuning<'a> {
    /// It knows what an earlier run has left changed.
    pub(crate) fn resume(session: &'a Session, folder: &'a Path) -> Result<Self> {
        Ok(Self {
            session,
            folder,
            originals: records::load(folder, FILE)?,
            replaced: BTreeMap::new(),
        })
    }

    /// Makes the changes that NFD lacks, and says whether there were any.
    pub(crate) async fn apply(&mut self, prefixes: &[Name]) -> Result<bool> {
        let (capacity, strategies) = self.current().await?;
        let mut measuring = strategies.under(prefixes);
        measuring.retain(|_, strategy| kind(strategy).is_measuring());
        if capacity == CONTENT_STORE && measuring.is_empty() {
            return Ok(false);
        }
        if let Some(prefix) = measuring.keys().find(|prefix| strategies.is_irreplaceable(prefix)) {
            bail!("ASF is chosen for {prefix} itself, and NFD can crash if that is replaced");
        }

        let unchanged = NfdSettings { content_store_capacity: capacity, strategies: Vec::new() };
        let originals = self.originals.get_or_insert(unchanged);
        if capacity != CONTENT_STORE {
            originals.content_store_capacity = capacity;
        }
        for Name(prefix) in measuring.keys() {
            let strategy = strategies.chosen_for(prefix).map(|strategy| strategy.0.clone());
            originals.strategies.retain(|choice| choice.prefix != *prefix);
            originals.strategies.push(StrategyChoice { prefix: prefix.clone(), strategy });
        }
        records::store(self.folder, FILE, originals)?;

        // Without a version, a forwarder takes the latest that it has.
        let best_route = Name::of(&["localhost", "nfd", "strategy", "best-route"]);
        for (prefix, strategy) in measuring {
            self.choose(&prefix.0, Some(&best_route.0)).await?;
            self.replaced.insert(prefix, kind(strategy));
        }
        // This comes last, because no undoing brings the stored packets back.
        if capacity != CONTENT_STORE {
            self.resize(CONTENT_STORE).await?;
        }
        Ok(true)
    }

    /// Puts back each setting that is still as the agent left it.
    pub(crate) async fn undo(&mut self) -> Result<()> {
        let Some(originals) = &self.originals else { return Ok(()) };
        let (capacity, strategies) = self.current().await?;
        if capacity == CONTENT_STORE && originals.content_store_capacity != CONTENT_STORE {
            self.resize(originals.content_store_capacity).await?;
        }
        for StrategyChoice { prefix, strategy } in &originals.strategies {
            if strategies.chosen_for(prefix).map(kind) == Some(Kind::BestRoute) {
                self.choose(prefix, strategy.as_deref()).await?;
            }
        }
        info!("restored NFD's settings");
        self.originals = None;
        self.replaced.clear();
        drop(std::fs::remove_file(self.folder.join(FILE)));
        Ok(())
    }

    async fn current(&self) -> Result<(u64, Strategies)> {
        let info = self.session.whole_dataset("cs", "info").await?;
        let capacity = find(&info, ENTRY).and_then(|info| find_number(info, CAPACITY));
        let capacity = capacity.context("NFD did not give the capacity of its Content Store")?;
        Ok((capacity, self.session.strategies().await?))
    }

    async fn resize(&self, packets: u64) -> Result<()> {
        self.session.command("cs", "config", &[number(CAPACITY, packets)]).await.map(drop)
    }

    async fn choose(&self, prefix: &[u8], strategy: Option<&[u8]>) -> Result<()> {
        let mut parameters = vec![element(NAME, prefix)];
        parameters.extend(strategy.map(|strategy| element(STRATEGY, &element(NAME, strategy))));
        let verb = if strategy.is_some() { "set" } else { "unset" };
        self.session.command("strategy-choice", verb, &parameters).await.map(drop)
    }
}
