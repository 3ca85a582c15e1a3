//! The manager: the real state machine and store, in a stand-in for the server.

use std::collections::BTreeMap;

use prost::Message;
use rand::RngExt;

use super::network::{Packet, ToManager, ToRouter};
use super::scenario::Scenario;
use super::{Bug, ROUTERS, STEP, Violation, World};
use crate::manager::{
    Change, Deployment, Follower, Job, Manager, Order, Receipt, RecentTables, Refusal, Request,
    Settings, StreamId, Trigger,
};
use crate::model::{Feedback, Timestamp, Version};
use crate::placement::{Algorithm, Control};
use crate::store::tests::Disk;
use crate::store::{Backup, Store};
use crate::wire::{
    Encoded, ReportUpload, directory_message, excerpt_messages, liveness_message, table_messages,
    v1, view_messages,
};

pub(super) struct Daemon {
    settings: Settings,
    disk: Disk,
    backup: Option<Vec<u8>>,
    process: Option<Process>,
}

/// The manager's state in memory, which a crash loses.
struct Process {
    manager: Manager,
    store: Store,
    started: Timestamp,
    /// What has been taken from the manager for the next commit, and the part that news caused.
    changes: Vec<Change>,
    changes_by_news: Vec<Change>,
    /// By router, with the number of its connection.
    streams: BTreeMap<usize, (u64, Stream)>,
    planning: Option<(Request, Job)>,
    /// With the version of the newest.
    recent: Option<(Version, RecentTables)>,
    /// Replies that are held back until the next commit, each with its router and connection.
    answers: Vec<(usize, u64, ToRouter)>,
}

struct Stream {
    id: StreamId,
    follower: Follower,
    has_news: bool,
    /// When the router must have answered the last update.
    deadline: Timestamp,
}

impl Daemon {
    pub(super) fn new(world: &World) -> Self {
        let mut settings = world.scenario.settings.clone();
        match world.bug {
            Some(Bug::MarksDownEarly) => settings.down_after = settings.unreachable_after,
            Some(Bug::NeverPrunes) => settings.max_demand_entries = usize::MAX / 2,
            Some(Bug::TrustsSilence) => settings.guards.max_silent = 1.0,
            Some(Bug::TrustsAnyCatalog) => settings.guards.max_left_out = 1.0,
            Some(Bug::TrustsAnyCount) => settings.max_weight = 0.0,
            _ => {}
        }
        Self { settings, disk: Disk::in_memory(), backup: None, process: None }
    }

    pub(super) fn manager(&self) -> Option<&Manager> {
        self.process.as_ref().map(|process| &process.manager)
    }

    fn start(&mut self, world: &mut World) -> Result<Process, Violation> {
        self.disk.crash_after(None);
        let (mut store, mut state) = self.disk.open().unwrap();
        world.checker.reopened(&state, world.now)?;
        if let Some(file) = self.backup.take_if(|_| world.injects_fault(0.3)) {
            let mut backup = Backup::read(&file).unwrap();
            if !world.has(Bug::RestoreKeepsGeneration) {
                backup.state.prepare_restore(&state, "the operator", world.now);
            }
            store.restore(&backup).unwrap();
            state = backup.state;
            world.checker.restored(&state)?;
        }
        if world.has(Bug::ForgetsSequences) {
            state.members.values_mut().for_each(|member| member.incarnations.0.clear());
        }
        let mut manager = Manager::new(self.settings.clone(), state, world.now);
        manager.apply(world.scenario.network(), world.now).unwrap();
        Ok(Process {
            manager,
            store,
            started: world.now,
            changes: Vec::new(),
            changes_by_news: Vec::new(),
            streams: BTreeMap::new(),
            planning: None,
            recent: None,
            answers: Vec::new(),
        })
    }

    pub(super) fn step(
        &mut self,
        inbox: Vec<(usize, u64, ToManager)>,
        order: Option<Order>,
        world: &mut World,
    ) -> Result<(), Violation> {
        let mut process = match self.process.take() {
            Some(process) => process,
            None if world.injects_fault(0.6) => return Ok(()),
            None => self.start(world)?,
        };
        for (router, connection, message) in inbox {
            let is_hello = matches!(message, ToManager::Hello(..));
            let generation = process.manager.state().generation;
            if process.receive(router, connection, message, world).is_err() {
                process.close(router, connection);
            } else if is_hello {
                let began_generation = process.manager.state().generation != generation;
                world.checker.harm.heard_hello(process.streams.len() - 1, began_generation)?;
            }
        }
        world.checker.caching.took_news(&std::mem::take(&mut process.changes_by_news))?;
        if let Some(order) = order {
            drop(process.manager.steer(order, "the operator", world.now));
        }
        process.change_catalog(world);
        process.manager.tick(world.now);
        process.plan(world)?;

        if world.has(Bug::AnswersBeforeCommit) {
            process.answer(world)?;
        } else if world.has(Bug::PushesBeforeCommit) {
            process.push(world)?;
        }
        if world.injects_fault(0.03) {
            self.disk.crash_after(Some(world.rng.random_range(0..3)));
        }
        let mut changes = std::mem::take(&mut process.changes);
        changes.extend(process.manager.take_changes());
        if process.store.commit(&changes, process.manager.state()).is_err() {
            return Ok(());
        }
        world.checker.committed(&changes, process.manager.state(), world.now)?;
        if world.injects_fault(0.02) {
            self.backup = Some(process.store.backup(process.manager.state()).unwrap());
            world.checker.backed_up();
        }
        // A crash between the commit and its answers.
        if !world.injects_fault(0.015) {
            process.answer(world)?;
            process.push(world)?;
            process.push_news(world);
            self.disk.crash_after(None);
            self.process = Some(process);
        }
        Ok(())
    }
}

impl Process {
    fn receive(
        &mut self,
        router: usize,
        connection: u64,
        message: ToManager,
        world: &mut World,
    ) -> Result<(), Refusal> {
        let (manager, now) = (&mut self.manager, world.now);
        let is_current = self.streams.get(&router).is_some_and(|(open, _)| *open == connection);
        match message {
            ToManager::Register(registration) => {
                manager.register(registration, now)?;
                self.answers.push((router, connection, ToRouter::Registered));
            }
            ToManager::Report(chunks) => {
                let mut upload = ReportUpload::default();
                let Some(report) = chunks.into_iter().find_map(|chunk| {
                    upload.push(Message::decode(&*chunk.encode_to_vec()).unwrap()).unwrap()
                }) else {
                    return Ok(());
                };
                let reply = match manager.report(report.clone(), now)? {
                    Receipt::NumberReused => ToRouter::NumberReused(report.number()),
                    _ => ToRouter::Counted(report.number()),
                };
                world.checker.received(router, &report);
                self.answers.push((router, connection, reply));
            }
            ToManager::Hello(held, excerpts) => {
                let (version, digest) = held.unzip();
                // Just after a start, the manager counts the routers without a stream too.
                let is_settled = now.since(self.started) > STEP * 10;
                if world.has(Bug::TrustsOneHello)
                    && is_settled
                    && version.is_some_and(|held| held.epoch >= 1000)
                {
                    self.streams.values().for_each(|(_, other)| _ = manager.disconnect(&other.id));
                }
                let id = manager.connect(ROUTERS[router], version, digest, now)?;
                world.checker.connected(router, version);
                let follower = Follower::new(version).with_excerpts(excerpts);
                let stream = Stream { id, follower, has_news: false, deadline: now };
                if let Some((number, old)) = self.streams.insert(router, (connection, stream)) {
                    let closed = if world.has(Bug::OldStreamClosesNew) {
                        &self.streams[&router].1.id
                    } else {
                        &old.id
                    };
                    manager.disconnect(closed);
                    self.answers.push((router, number, ToRouter::Closed));
                }
                if world.has(Bug::PlansOnReconnect) && self.planning.is_none() {
                    self.planning = Some((
                        Trigger::Change.into(),
                        manager.begin_epoch(Trigger::Change.into(), now),
                    ));
                }
            }
            ToManager::Feedback(request) if is_current => {
                let request = v1::FollowRequest::decode(&*request.encode_to_vec()).unwrap();
                let feedback = Feedback::try_from(request.message.unwrap()).unwrap();
                let (_, stream) = self.streams.get_mut(&router).unwrap();
                if !stream.follower.hear(&feedback) {
                    return Err(Refusal::Invalid("it answers what was not sent".into()));
                }
                world.checker.answered(router, &feedback);
                if world.has(Bug::SendsAgain) && !stream.follower.is_waiting() {
                    stream.follower = Follower::new(None);
                }
                let is_news = matches!(feedback, Feedback::News(_));
                self.changes.extend(manager.take_changes());
                manager.feedback(&stream.id, feedback, now);
                if is_news {
                    if world.has(Bug::StoresNews) {
                        drop(manager.steer(
                            Order::Pin((ROUTERS[router].into(), "/0".into())),
                            "news",
                            now,
                        ));
                    }
                    let changes = manager.take_changes();
                    self.changes_by_news.extend(changes.iter().cloned());
                    self.changes.extend(changes);
                }
            }
            ToManager::Feedback(_) | ToManager::Closed => {
                return Err(Refusal::Invalid("the stream has ended".into()));
            }
        }
        world.checker.heard_from(router, now);
        Ok(())
    }

    fn close(&mut self, router: usize, connection: u64) {
        if self.streams.get(&router).is_some_and(|(open, _)| *open == connection) {
            self.manager.disconnect(&self.streams.remove(&router).unwrap().1.id);
        }
        self.answers.push((router, connection, ToRouter::Closed));
    }

    /// An operator applies a wrong catalog, and after a while the right one again.
    fn change_catalog(&mut self, world: &mut World) {
        let has_table = self.manager.state().deployment.is_some();
        if has_table && world.injects_fault(0.004) {
            self.manager.apply(Scenario::mistaken_network(), world.now).unwrap();
        } else if self.manager.state().catalog().len() == 1 && !world.injects_fault(0.9) {
            self.manager.apply(world.scenario.network(), world.now).unwrap();
        }
    }

    /// Planning takes a few steps, in which everything else goes on. Sometimes it panics.
    fn plan(&mut self, world: &mut World) -> Result<(), Violation> {
        if let Some((request, job)) = self.planning.take_if(|_| !world.injects_fault(0.5)) {
            let outcome = if world.injects_fault(0.1) {
                Err(Refusal::PlannerPanicked("planted".into()))
            } else {
                job.run(&Control::default())
            };
            let before = self.manager.state().deployment.clone();
            if self.manager.end_epoch(request, outcome, world.now).is_err() {
                return world.checker.failed(before.as_deref(), self.manager.state());
            }
            world.checker.harm.ended_epoch();
        } else if let Some(trigger) = self.manager.due(world.now) {
            // An epoch of another algorithm makes routers stop adapting, and then start again.
            let is_other = world.scenario.is_adaptive() && world.injects_fault(0.15);
            let request =
                Request { algorithm: is_other.then_some(Algorithm::Greedy), ..trigger.into() };
            self.planning = Some((request, self.manager.begin_epoch(request, world.now)));
            world.checker.harm.began_epoch(self.manager.state(), &world.scenario);
        }
        Ok(())
    }

    fn answer(&mut self, world: &mut World) -> Result<(), Violation> {
        for (router, connection, reply) in self.answers.drain(..) {
            world.send(router, Packet::Down(connection, reply));
        }
        world.checker.streams(&self.manager, self.streams.keys().copied())
    }

    /// Sends one message of news on each stream for which the manager has said that some waits.
    fn push_news(&mut self, world: &mut World) {
        let woken = self.manager.take_routers_with_news();
        let mut messages = Vec::new();
        for (&router, (_, stream)) in &mut self.streams {
            stream.has_news |= woken.contains(&stream.id.router);
            if stream.has_news && !world.injects_fault(0.2) {
                stream.has_news = false;
                let peers = self.manager.take_news(&stream.id);
                messages.extend((!peers.is_empty()).then(|| (router, directory_message(peers))));
            }
        }
        for (addressee, message) in messages {
            for (&router, (connection, _)) in &self.streams {
                if router == addressee || world.has(Bug::BroadcastsNews) {
                    world.send(
                        router,
                        Packet::Down(*connection, ToRouter::Messages(vec![message.clone()])),
                    );
                }
            }
        }
    }

    fn push(&mut self, world: &mut World) -> Result<(), Violation> {
        let liveness = liveness_message(self.manager.unreachable());
        let mut late = Vec::new();
        if let Some(deployment) = &self.manager.state().deployment {
            let earlier = self.recent.as_ref();
            if earlier.is_none_or(|(version, _)| *version != deployment.table.version) {
                let recent = RecentTables::new(deployment.clone(), earlier.map(|(_, it)| it));
                self.recent = Some((deployment.table.version, recent));
            }
        }
        for (&router, (connection, stream)) in &mut self.streams {
            world.send(
                router,
                Packet::Down(*connection, ToRouter::Messages(vec![liveness.clone()])),
            );
            if stream.follower.is_stuck() && world.now > stream.deadline {
                stream.follower.retry();
            }
            if stream.follower.is_waiting() && world.now > stream.deadline {
                late.push((router, *connection));
            }
            let Some(deployment) = &self.manager.state().deployment else { continue };
            if stream.follower.must_skip(deployment, ROUTERS[router])
                && !world.has(Bug::SendsToReturned)
            {
                continue;
            }
            let (_, recent) = self.recent.as_ref().unwrap();
            let update = next_update(&mut stream.follower, ROUTERS[router], deployment, recent);
            let Some(messages) = update else { continue };
            world.checker.pushed(router, deployment.table.version)?;
            stream.deadline = world.now + STEP * 8;
            world.send(router, Packet::Down(*connection, ToRouter::Messages(messages)));
        }
        for (router, connection) in late {
            self.close(router, connection);
        }
        Ok(())
    }
}

fn next_update(
    follower: &mut Follower,
    router: &str,
    deployment: &Deployment,
    recent: &RecentTables,
) -> Option<Vec<Encoded>> {
    if follower.takes_excerpts() {
        let transfer = follower.next_excerpt(recent, router)?;
        let (changes, policy) = recent.changes(transfer, router).unwrap();
        return Some(excerpt_messages(transfer.base, changes, &policy, transfer.unfinished));
    }
    let transfer = follower.next(deployment)?;
    let id = deployment.routes.routers().find(router).unwrap();
    let view = deployment.carries_view(transfer).then(|| deployment.view(id));
    let own = view_messages(view, &deployment.policies[id.index()]);
    Some([table_messages(deployment, transfer), own].concat())
}
