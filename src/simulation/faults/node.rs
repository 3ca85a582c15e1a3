//! A router: the real outbox and table, in a stand-in for the client's session.

use std::collections::BTreeMap;
use std::time::Duration;

use super::network::{Packet, ToManager, ToRouter};
use super::storage::Storage;
use super::{Bug, ROUTERS, STEP, Violation, World};
use crate::manager::ExcerptRequest;
use crate::model::{Feedback, Timestamp, Update, Version};
use crate::router::{Outbox, TableCopy, Unsent};
use crate::wire::{Assembler, Received, report_chunks, v1};

/// A router that has had no manager for this long stops relying on its directory.
const DIRECTORY_LIFETIME: Duration = Duration::from_secs(10);

pub(super) struct Node {
    id: usize,
    pub(super) outbox: Outbox,
    pub(super) table_copy: TableCopy,
    pub(super) storage: Storage,
    connection: u64,
    /// No answer from a connection before this one reaches a process that has gone back.
    first_connection: u64,
    is_registered: bool,
    /// It reconnects if nothing has come by then. This stands for gRPC's pings.
    deadline: Timestamp,
    last_message: Timestamp,
    next_report: Timestamp,
    incarnations: u64,
    /// The incarnation that it has last asked to register.
    registered: u64,
    /// An earlier state of its outbox.
    snapshot: Option<Outbox>,
    /// The incarnation of the last process that was rewound.
    rewound_incarnation: u64,
    /// Whether the hello of its stream was a lie.
    has_lied: bool,
}

impl Node {
    pub(super) fn new(id: usize, world: &mut World) -> Self {
        Self {
            id,
            outbox: Outbox::new(ROUTERS[id], 1),
            table_copy: TableCopy::new(ROUTERS[id]),
            storage: Storage::open(id, BTreeMap::new(), None, world),
            connection: 0,
            first_connection: 0,
            is_registered: false,
            deadline: Timestamp(0),
            last_message: Timestamp(0),
            next_report: Timestamp(0),
            incarnations: 1,
            registered: 0,
            snapshot: None,
            rewound_incarnation: 0,
            has_lied: false,
        }
    }

    fn send(&self, message: ToManager, world: &mut World) {
        world.send(self.id, Packet::Up(self.connection, message));
    }

    fn reconnect(&mut self, world: &mut World) {
        self.send(ToManager::Closed, world);
        self.connection += 1;
        self.is_registered = false;
        self.deadline = world.now + STEP * 6;
        if world.now.since(self.last_message) > DIRECTORY_LIFETIME {
            self.storage.holdings.forget_directory();
        }
        self.has_lied = false;
        self.register(self.outbox.incarnation(), world);
    }

    fn register(&mut self, incarnation: u64, world: &mut World) {
        self.registered = incarnation;
        self.send(ToManager::Register(world.scenario.registration(self.id, incarnation)), world);
    }

    fn new_incarnation(&mut self) -> u64 {
        self.incarnations += 1;
        self.incarnations
    }

    fn restart_outbox(&mut self, saved: Option<Unsent>) {
        self.outbox = Outbox::new(ROUTERS[self.id], self.new_incarnation());
        saved.into_iter().for_each(|saved| self.outbox.restore(saved));
    }

    /// Its counts go back to the snapshot: those of its folder, or those of the whole process.
    fn go_back(&mut self, snapshot: Outbox, world: &mut World) {
        world.checker.went_back(self.id, &self.outbox.unsent(), &snapshot.unsent());
        if world.injects_fault(0.5) {
            self.restart_outbox(Some(snapshot.unsent()));
        } else {
            self.rewound_incarnation = snapshot.incarnation();
            self.outbox = snapshot;
        }
        self.first_connection = self.connection + 1;
        self.reconnect(world);
    }

    fn crash(&mut self, world: &mut World) {
        let unsent = self.outbox.unsent();
        let mut files = std::mem::take(&mut self.storage.files);
        if world.injects_fault(0.3) {
            files.clear();
            self.table_copy = TableCopy::new(ROUTERS[self.id]);
            world.checker.lost_its_disk(self.id, &unsent);
            self.restart_outbox(None);
        } else {
            // A process that restarts before it has learnt that it was rewound takes its unsent
            // counts for those of an old folder.
            if self.outbox.incarnation() == self.rewound_incarnation {
                world.checker.went_back(self.id, &unsent, &Outbox::new("", 0).unsent());
            }
            self.restart_outbox(Some(unsent));
        }
        self.storage = Storage::open(self.id, files, self.table_copy.installed(), world);
        self.reconnect(world);
    }

    pub(super) fn step(&mut self, world: &mut World) -> Result<(), Violation> {
        if world.injects_fault(0.01) {
            self.snapshot = Some(self.outbox.clone());
        }
        if world.injects_fault(0.008) {
            self.crash(world);
        } else if let Some(snapshot) = self.snapshot.take_if(|_| world.injects_fault(0.01)) {
            self.go_back(snapshot, world);
        } else if world.now > self.deadline || self.has_lied && !world.has_faults {
            self.reconnect(world);
        }
        self.storage.step(self.table_copy.installed(), world);
        if self.is_registered {
            self.send(
                ToManager::Feedback(Feedback::Fill(self.storage.holdings.fill()).into()),
                world,
            );
            if let Some(news) = self.storage.holdings.take_news() {
                self.send(ToManager::Feedback(Feedback::News(news).into()), world);
            }
            self.report(world);
        }
        world.checker.router(self.id, self)
    }

    fn report(&mut self, world: &mut World) {
        let is_repeat = !self.outbox.unsent().sealed.is_empty();
        if world.now < self.next_report {
            return;
        }
        self.next_report = world.now + STEP * 3;
        if is_repeat && world.has(Bug::RenumbersRepeats) {
            let old = self.outbox.next_report().unwrap();
            self.outbox.settle(old.number());
            old.counts.iter().for_each(|(content, count)| self.outbox.count(content, count));
        }
        if is_repeat && world.has(Bug::RepeatsOutcomes) {
            let old = self.outbox.next_report().unwrap();
            self.outbox.add_outcomes(old.outcomes);
        }
        if let Some(report) = self.outbox.next_report() {
            if report.incarnation != self.registered {
                self.register(report.incarnation, world);
            }
            let mut chunks = report_chunks(&report);
            chunks[0].last = false;
            chunks.push(v1::ReportRequest { last: true, ..Default::default() });
            self.send(ToManager::Report(chunks), world);
        }
    }

    pub(super) fn receive(
        &mut self,
        connection: u64,
        reply: ToRouter,
        world: &mut World,
    ) -> Result<(), Violation> {
        let is_current = connection == self.connection;
        match reply {
            ToRouter::Counted(_) | ToRouter::NumberReused(_)
                if connection < self.first_connection => {}
            ToRouter::Counted(number) => self.outbox.settle(number),
            ToRouter::NumberReused(number) if world.has(Bug::TakesReusedNumbersForRepeats) => {
                self.outbox.settle(number)
            }
            ToRouter::NumberReused(number) => {
                let incarnation = self.new_incarnation();
                self.outbox.number_was_reused(number, incarnation);
            }
            ToRouter::Registered if is_current && !self.is_registered => {
                self.is_registered = true;
                let mut held =
                    self.table_copy.installed().map(|held| (held.table.version, held.table.digest));
                if let Some((version, _)) =
                    held.as_mut().filter(|_| world.scenario.liar == Some(self.id))
                {
                    self.has_lied = world.injects_fault(0.3);
                    version.epoch += 1000 * u64::from(self.has_lied);
                }
                // Half of the routers take excerpts, and now and then one is upgraded or downgraded.
                let takes_excerpts = self.id.is_multiple_of(2) != world.injects_fault(0.1);
                let holds_excerpt = self.table_copy.checked().is_some_and(|it| it.whole.is_none());
                let request = ExcerptRequest { holds_excerpt, unfinished: None };
                self.send(ToManager::Hello(held, takes_excerpts.then_some(request)), world);
                if !world.has(Bug::ListsOnlyOnce) {
                    self.storage.holdings.restart_news();
                }
            }
            ToRouter::Closed if is_current => self.reconnect(world),
            // News is only read from the current stream.
            ToRouter::Messages(_) if !is_current && world.scenario.is_adaptive() => {}
            // Otherwise even what an old connection still delivers must do no harm.
            ToRouter::Messages(messages) => {
                if is_current {
                    self.last_message = world.now;
                    self.deadline = world.now + STEP * 6;
                }
                let mut assembler = Assembler::default();
                for message in messages {
                    let message = message.decode();
                    match assembler.push(message) {
                        Some(Received::Update(version, update)) => {
                            let feedback = self.apply_update(version, update.decode().ok(), world);
                            world.send(
                                self.id,
                                Packet::Up(connection, ToManager::Feedback(feedback.into())),
                            );
                        }
                        Some(Received::Unreachable(routers)) => {
                            if !world.has(Bug::IgnoresLiveness) {
                                self.table_copy.set_unreachable(&routers);
                            }
                            if let Some(installed) = self.table_copy.installed() {
                                self.storage.holdings.set_avoided(installed);
                            }
                            world.checker.warned(self.id, self, &routers)?;
                        }
                        Some(Received::Directory(peers)) => {
                            world.checker.caching.heard(self.id, self)?;
                            for news in &peers {
                                self.storage.holdings.hear(news);
                            }
                        }
                        Some(
                            Received::Purges(_)
                            | Received::Prefetch(_)
                            | Received::NewsInterval(_)
                            | Received::Tolls(_),
                        )
                        | None => {}
                    }
                }
            }
            _ => {}
        }
        world.checker.router(self.id, self)
    }

    fn apply_update(
        &mut self,
        version: Version,
        update: Option<Update>,
        world: &World,
    ) -> Feedback {
        if world.has(Bug::TakesOlderTables) && Some(version) < self.table_copy.version() {
            self.table_copy = TableCopy::new(ROUTERS[self.id]);
        }
        let is_applied = update.is_some_and(|update| self.table_copy.apply(update).is_ok());
        if let Some(installed) = self.table_copy.installed().filter(|_| is_applied) {
            self.storage.set_table(installed);
        }
        if is_applied {
            Feedback::Ack(version)
        } else {
            Feedback::Nack { version, reason: String::new() }
        }
    }
}
