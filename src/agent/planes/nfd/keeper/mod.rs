//! Stores the packets that pass, as far as the router gives their objects room.

pub(super) mod passing;
mod signers;

use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;
use tokio::task::spawn_blocking;
use tokio::time::Instant;
use tracing::warn;

use self::passing::{Passing, Request};
use self::signers::UnknownSigners;
use super::codec::{Data, Name};
use super::state::Nfd;
use super::store::{Part, Stored};
use super::trust::Distrust;
use crate::agent::recent::{Recent, lock};
use crate::model::{self, Key};

/// How many packets are written at once.
const BATCH: usize = 256;

/// An answer to discovery passes before the version that it names, and this many wait for theirs.
const WAITING_DISCOVERIES: usize = 1024;

/// An object that was refused more room does not ask again for this long, unless a new request comes.
const REFUSED_FOR: Duration = Duration::from_secs(10);

/// The least time between two warnings of packets that do not verify.
const WARNING_PAUSE: Duration = Duration::from_secs(60);

struct Keeper {
    nfd: Arc<Nfd>,
    discoveries: IndexMap<Name, Passing>,
    refused: Recent<Key, ()>,
    /// Whether the last write failed, so that a full disk gets one warning.
    is_failing: bool,
    warned_at: Option<Instant>,
}

impl Nfd {
    /// Runs until it is dropped, in a task of its own since it checks signatures.
    pub(super) async fn keep_passing(self: &Arc<Self>) {
        let Some(mut queue) = lock(&self.to_keep).take() else { return };
        let mut keeper = Keeper {
            nfd: self.clone(),
            discoveries: IndexMap::new(),
            refused: Recent::new(REFUSED_FOR),
            is_failing: false,
            warned_at: None,
        };
        let keeping = async move {
            let (mut batch, mut signers) = (Vec::new(), UnknownSigners::default());
            loop {
                let ready = tokio::select! {
                    Some(ready) = signers.next_known() => ready,
                    1.. = queue.recv_many(&mut batch, BATCH) => {
                        let hold_back = |passing| signers.hold_back(&keeper.nfd, passing);
                        batch.drain(..).filter_map(hold_back).collect()
                    }
                    else => break,
                };
                for (object, packets) in keeper.by_object(ready.into_iter()) {
                    keeper.keep(object, packets).await;
                }
            }
        };
        let ended = tokio_util::task::AbortOnDropHandle::new(tokio::spawn(keeping)).await;
        if let Err(Ok(panic)) = ended.map_err(|error| error.try_into_panic()) {
            std::panic::resume_unwind(panic);
        }
    }
}

impl Keeper {
    fn by_object(
        &self,
        batch: impl Iterator<Item = Passing>,
    ) -> IndexMap<Name, Vec<(Part, Passing)>> {
        let mut objects = IndexMap::<_, Vec<_>>::new();
        for passing in batch {
            let data = &passing.packet.data;
            if let Some((object, part)) =
                Part::of(data).filter(|(object, _)| self.nfd.manages(object) && !data.is_denial())
            {
                objects.entry(object).or_default().push((part, passing));
            }
        }
        objects
    }

    async fn keep(&mut self, name: Name, mut passing: Vec<(Part, Passing)>) {
        let nfd = self.nfd.clone();
        let request = passing.iter().find_map(|(_, passing)| passing.request);
        let held = nfd.store.get(&name);
        if held.is_none() && request.is_none() {
            return self.set_discovery_aside(name, passing);
        }
        passing
            .extend(self.discoveries.shift_remove(&name).map(|waiting| (Part::Discovery, waiting)));
        let passing = self.sound(&name, passing).await;
        let Some(asked_at) = passing.iter().map(|(_, passing)| passing.asked_at).min() else {
            return;
        };

        let content: model::Name = name.to_string().into();
        let before = held.as_ref().map(|object| object.length());
        let growth = |(part, Passing { packet, .. }): &(Part, Passing)| match &held {
            Some(object) => object.growth(*part, &packet.data),
            None => packet.data.wire.len() as u64,
        };
        let after = before.unwrap_or(0) + passing.iter().map(growth).sum::<u64>();
        let units = |bytes| nfd.node.space.units(bytes);
        let needs_room = before.map(units) != Some(units(after));
        let is_granted = needs_room && self.ask_for_room(&content, after, request).await;
        // Packets that only replace older ones need no room.
        let fitting =
            passing.into_iter().filter(|packet| is_granted || !needs_room || growth(packet) == 0);
        let packets: Vec<_> = fitting.map(|(_, passing)| passing.packet).collect();
        if packets.is_empty() {
            return;
        }

        let is_as_expected =
            self.write(&name, packets, asked_at).await == held.map(|object| object.id);
        if is_granted || !is_as_expected {
            nfd.node.copy_changed(content).await;
        }
    }

    fn set_discovery_aside(&mut self, version: Name, passing: Vec<(Part, Passing)>) {
        let Some((_, mut latest)) = passing.into_iter().rfind(|(part, _)| *part == Part::Discovery)
        else {
            return;
        };
        // Its bytes are part of a much larger buffer.
        latest.packet.data =
            Data { wire: latest.packet.data.wire.to_vec().into(), ..latest.packet.data };
        self.discoveries.insert(version, latest);
        if self.discoveries.len() > WAITING_DISCOVERIES {
            self.discoveries.shift_remove_index(0);
        }
    }

    /// Those that are not purged, and can be trusted.
    async fn sound(
        &mut self,
        object: &Name,
        packets: Vec<(Part, Passing)>,
    ) -> Vec<(Part, Passing)> {
        let mut sound = Vec::new();
        for (part, passing) in packets {
            if self.nfd.purges.may_be_purged(object, passing.asked_at) {
                continue;
            }
            match self.nfd.verify(&passing.packet.data).await {
                Ok(()) => sound.push((part, passing)),
                Err(cause) => self.warn_of_distrust(&passing.packet.data.name, &cause),
            }
        }
        sound
    }

    fn warn_of_distrust(&mut self, name: &Name, cause: &Distrust) {
        if self.warned_at.is_none_or(|at| at.elapsed() >= WARNING_PAUSE) {
            self.warned_at = Some(Instant::now());
            warn!(%name, %cause, "a packet is not stored");
        }
    }

    async fn ask_for_room(
        &self,
        content: &model::Name,
        bytes: u64,
        request: Option<Request>,
    ) -> bool {
        let key = Key::of(content);
        if request.is_none() && self.refused.get(&key).is_some() {
            return false;
        }
        let is_from_user = request.is_some_and(|request| request.is_from_user);
        let has_room = self.nfd.node.offer(content.clone(), bytes, is_from_user).await;
        if has_room {
            self.refused.remove(&key);
        } else {
            self.refused.insert(key, ());
        }
        has_room
    }

    /// Returns the id of the object that has them, unless it had to be dropped.
    async fn write(&mut self, name: &Name, packets: Vec<Stored>, asked_at: Instant) -> Option<u64> {
        let (nfd, object) = (self.nfd.clone(), name.clone());
        let written = spawn_blocking(move || nfd.store.write(&object, &packets)).await.ok()?;
        match &written {
            // It was evicted meanwhile.
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {}
            Err(cause) if !std::mem::replace(&mut self.is_failing, true) => {
                warn!(%cause, "packets cannot be stored")
            }
            _ => self.is_failing = written.is_err(),
        }
        // A full disk does not cost an object the packets that it has.
        let kept = written.ok().or_else(|| self.nfd.store.get(name)).filter(|object| {
            object.length() > 0
                && !object.is_mostly_dead()
                && !self.nfd.purges.may_be_purged(name, asked_at)
        });
        if kept.is_none() {
            self.nfd.store.remove(name);
        }
        kept.map(|object| object.id)
    }
}
