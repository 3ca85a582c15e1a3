//! The daemon's promises, on the state machine alone. Time moves only when a test moves it.

mod adaptive;
mod guards;
mod load;
mod outcomes;
mod purges;
mod routers;
mod steering;

use std::sync::Arc;
use std::time::Duration;

use super::*;
use crate::model::{
    Catalog, Feedback, Link, Outcomes, Profile, Registration, Report, Source, Version,
};
use crate::placement::tests::Case;
use crate::placement::{Algorithm, Control, PlanError};
use crate::router::TableCopy;
use crate::wire::{Assembler, Received, table_messages, view_messages};

/// A manager of the line `o - a - b`, in which `a` and `b` hold one content each.
pub(crate) struct Rig {
    pub(crate) manager: Manager,
    pub(crate) now: Timestamp,
    /// The routers that stay in touch while time passes.
    alive: Vec<&'static str>,
    /// Of each of them.
    capacity: u64,
    sequence: u64,
}

pub(crate) fn network(links: &str) -> Network {
    let case = Case::new(links, "o");
    Network {
        topology: Some(case.topology.into()),
        catalog: Some(case.catalog.into()),
        ..Network::default()
    }
}

fn registration(router: &str, incarnation: u64, capacity: u64) -> Registration {
    Registration {
        adaptive: false,
        router: router.into(),
        incarnation,
        capacity,
        links: Vec::new(),
        profile: Profile::default(),
    }
}

fn report(router: &str, incarnation: u64, sequence: u64, counts: &[(&str, u64)]) -> Report {
    let counts = counts.iter().map(|&(content, count)| (content.to_owned(), count)).collect();
    Report {
        router: router.into(),
        incarnation,
        sequence,
        counts,
        unnamed: 0,
        outcomes: Outcomes::default(),
    }
}

impl Rig {
    pub(crate) fn new(settings: Settings) -> Self {
        let now = Timestamp(1_000_000);
        let manager = Manager::new(settings, State::default(), now);
        let mut rig = Self { manager, now, alive: vec!["a", "b"], capacity: 1, sequence: 0 };
        rig.manager.apply(network("o-a a-b"), now).unwrap();
        rig.advance(0);
        rig
    }

    /// With a first table in force.
    pub(crate) fn planned() -> Self {
        let mut rig = Self::new(Settings::default());
        rig.report("b", &[("/x", 10), ("/y", 5)]);
        rig.epoch().unwrap();
        rig
    }

    pub(crate) fn report(&mut self, router: &str, counts: &[(&str, u64)]) {
        self.sequence += 1;
        self.manager.report(report(router, 1, self.sequence, counts), self.now).unwrap();
    }

    pub(crate) fn report_outcomes(&mut self, outcomes: Outcomes) {
        self.sequence += 1;
        let report = Report { outcomes, ..report("b", 1, self.sequence, &[]) };
        self.manager.report(report, self.now).unwrap();
    }

    fn run(&mut self, request: Request) -> Result<Epoch, Refusal> {
        let result = self.manager.begin_epoch(request, self.now).run(&Control::default());
        self.manager.end_epoch(request, result, self.now)
    }

    pub(crate) fn epoch(&mut self) -> Result<Epoch, Refusal> {
        self.run(Trigger::Operator.into())
    }

    /// Lets seconds pass, and returns the second and trigger of each epoch that fell due.
    pub(crate) fn advance(&mut self, seconds: u64) -> Vec<(u64, Trigger)> {
        let mut due = Vec::new();
        for second in 0..=seconds {
            self.now = self.now + Duration::from_secs(second.min(1));
            for router in &self.alive {
                self.manager.register(registration(router, 1, self.capacity), self.now).unwrap();
            }
            self.manager.tick(self.now);
            if let Some(trigger) = self.manager.due(self.now) {
                due.push((second, trigger));
                drop(self.run(trigger.into()));
            }
        }
        due
    }

    fn restart(&mut self, settings: Settings) {
        self.manager = Manager::new(settings, self.manager.state.clone(), self.now);
    }

    fn deployment(&self) -> Arc<Deployment> {
        self.manager.state.deployment.clone().unwrap()
    }

    fn replicas(&self) -> Vec<String> {
        self.deployment().table.placement().replicas().map(|(r, c)| format!("{r}{c}")).collect()
    }

    /// Makes a new content the most requested, so that the table changes.
    pub(crate) fn shift_demand(&mut self) {
        self.report("b", &[(&format!("/hot{}", self.sequence), 100 << self.sequence.min(30))]);
        self.epoch().unwrap();
    }

    /// Sends what is due to router `b` through the wire format.
    fn push(&self, follower: &mut Follower, router: &mut TableCopy) -> Option<Transfer> {
        let deployment = self.deployment();
        let transfer = follower.next(&deployment)?;
        let b = deployment.routes.routers().find("b").unwrap();
        let view = deployment.carries_view(transfer).then(|| deployment.view(b));
        let mut assembler = Assembler::default();
        for message in [
            table_messages(&deployment, transfer),
            view_messages(view, &deployment.policies[b.index()]),
        ]
        .concat()
        {
            let message = message.decode();
            if let Some(Received::Update(version, update)) = assembler.push(message) {
                router.apply(update.decode().unwrap()).unwrap();
                assert!(follower.hear(&Feedback::Ack(version)));
            }
        }
        assert_eq!(router.checked().unwrap().whole.unwrap(), deployment.table);
        Some(transfer)
    }
}

#[test]
fn a_report_counts_once_however_often_it_is_sent() {
    let Rig { mut manager, now, .. } = Rig::new(Settings::default());
    let mut send = |incarnation, sequence| {
        manager.register(registration("a", incarnation, 1), now).unwrap();
        manager.report(report("a", incarnation, sequence, &[("/x", 1)]), now).unwrap()
    };
    assert_eq!(
        [send(1, 1), send(1, 1), send(1, 2)],
        [Receipt::Counted, Receipt::Duplicate, Receipt::Counted]
    );
    assert_eq!(send(2, 1), Receipt::Counted, "a restarted router begins again");
    assert_eq!(send(1, 2), Receipt::Duplicate, "its earlier incarnation is still remembered");
    assert_eq!(send(1, 5), Receipt::CountedAfterGap(2));
    assert_eq!(manager.status().requests_total, 4);
    assert!(manager.status().warnings[0].contains("lacks 2 earlier reports"));
}

#[test]
fn a_bad_report_names_its_fault_and_changes_nothing() {
    let Rig { mut manager, now, .. } = Rig::planned();
    let before = manager.state.clone();
    let cases = [
        (report("z", 1, 9, &[]), "router \"z\" is not registered"),
        (report("a", 8, 9, &[]), "has not registered incarnation 8"),
        (report("a", 1, 0, &[]), "the first report is number 1"),
        (report("a", 1, 9, &[("/ok", 1), ("", 1)]), "a content name is empty"),
        (report("a", 1, 9, &[("/ok", 1), ("/x", -3i64 as u64)]), "/x: count -3 is out of range"),
        (report("a", 1, 9, &[("/x", 1 << 50)]), "count 1125899906842624 is out of range"),
    ];
    for (report, cause) in cases {
        let message = manager.report(report, now).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(manager.state, before);
}

#[test]
fn a_router_outside_the_topology_joins_only_by_announcing_a_link() {
    let mut rig = Rig::planned();
    let refusal = rig.manager.register(registration("c", 1, 1), rig.now).unwrap_err();
    assert!(matches!(refusal, Refusal::NotInTopology(_)));

    let links = vec![Link::new("c", "b", 1.0)];
    rig.manager.register(Registration { links, ..registration("c", 1, 1) }, rig.now).unwrap();
    rig.report("c", &[("/z", 100)]);
    assert_eq!(rig.advance(10), [(5, Trigger::Change)]);
    assert_eq!(rig.replicas(), ["a/y", "b/x", "c/z"]);
}

#[test]
fn an_announced_link_does_not_change_the_latency_that_the_operator_gave() {
    let mut rig = Rig::planned();
    let (before, links) = (rig.manager.state.topology(), vec![Link::new("a", "b", 0.1)]);
    rig.manager.register(Registration { links, ..registration("a", 1, 1) }, rig.now).unwrap();
    assert_eq!(rig.manager.state.topology(), before);
}

#[test]
fn a_failed_epoch_leaves_the_last_table_in_force() {
    let mut rig = Rig::planned();
    let (before, request) = (rig.deployment(), Trigger::Schedule.into());
    drop(rig.manager.begin_epoch(request, rig.now));
    let panicked = Refusal::PlannerPanicked("oh".into());
    assert_eq!(rig.manager.end_epoch(request, Err(panicked.clone()), rig.now), Err(panicked));
    assert_eq!(rig.manager.status().warnings, ["the last epoch failed: the planner panicked: oh"]);

    for router in ["a", "b"] {
        rig.manager.register(registration(router, 1, 0), rig.now).unwrap();
    }
    assert_eq!(rig.epoch(), Err(PlanError::NoCapacity.into()));
    assert_eq!((rig.deployment(), rig.manager.state.history.len()), (before, 1));
}

#[test]
fn a_dry_run_predicts_the_epoch_and_changes_nothing() {
    let mut rig = Rig::planned();
    rig.report("a", &[("/z", 50)]);
    rig.manager.take_changes();
    let request = Request {
        trigger: Trigger::Operator,
        algorithm: Some(Algorithm::MostPopular),
        dry_run: true,
    };
    let dry = rig.run(request).unwrap();
    assert_eq!(rig.manager.take_changes(), []);
    let real = rig.run(Request { dry_run: false, ..request }).unwrap();
    assert_eq!((dry.number, dry.predicted, &*dry.algorithm), (2, real.predicted, "most-popular"));
}

#[test]
fn an_epoch_records_its_predicted_and_its_realised_score() {
    let mut rig = Rig::planned();
    assert_eq!(rig.replicas(), ["a/y", "b/x"]);
    rig.report("b", &[("/x", 1), ("/y", 1), ("/new", 2)]);
    rig.epoch().unwrap();
    let first = &rig.manager.state.history[0];
    assert_eq!(first.predicted.mean_cost, 5.0 / 15.0);
    assert_eq!(
        first.realised.map(|score| (score.mean_cost, score.hit_ratio)),
        Some((5.0 / 4.0, 0.5))
    );
}

#[test]
fn a_short_outage_moves_nothing_and_a_long_one_moves_the_share() {
    let mut rig = Rig::new(Settings { period: Duration::from_secs(3600), ..Settings::default() });
    rig.report("a", &[("/x", 10), ("/y", 8)]);
    rig.report("b", &[("/x", 20)]);
    rig.epoch().unwrap();
    rig.alive = vec!["a"];
    assert_eq!(rig.advance(14), []);
    assert_eq!(rig.manager.unreachable().count(), 0);
    assert_eq!(rig.advance(200), []);
    assert_eq!(rig.manager.unreachable().collect::<Vec<_>>(), ["b"]);
    rig.alive = vec!["a", "b"];
    assert_eq!((rig.advance(60), rig.manager.unreachable().count()), (vec![], 0));

    rig.alive = vec!["a"];
    assert_eq!(rig.advance(400), [(305, Trigger::Change)]);
    assert_eq!((rig.replicas(), rig.manager.status().down), (vec!["a/x".to_owned()], 1));
    rig.alive = vec!["a", "b"];
    assert_eq!(rig.advance(10), [(5, Trigger::Change)]);
    assert_eq!(rig.replicas().len(), 2);
}

#[test]
fn a_stall_of_the_manager_is_not_blamed_on_the_routers() {
    let mut rig = Rig::planned();
    assert_eq!(rig.manager.tick(rig.now + Duration::from_secs(1000)), []);
}

#[test]
fn changes_are_debounced_but_not_for_ever_and_any_epoch_absorbs_them() {
    let mut rig = Rig::planned();
    let mut due = Vec::new();
    for flap in 0..11 {
        rig.manager.apply(network(["o-a o-b", "o-a a-b"][flap % 2]), rig.now).unwrap();
        due.extend(rig.advance(3).into_iter().map(|(second, _)| 3 * flap as u64 + second));
    }
    assert_eq!(due, [30]);
    rig.epoch().unwrap();
    assert_eq!(rig.advance(600), [(300, Trigger::Schedule), (600, Trigger::Schedule)]);
}

#[test]
fn a_change_during_planning_gets_an_epoch_of_its_own() {
    let mut rig = Rig::planned();
    let request = Trigger::Operator.into();
    let job = rig.manager.begin_epoch(request, rig.now);
    rig.manager.apply(network("o-a o-b"), rig.now).unwrap();
    assert_eq!(rig.advance(20), [], "epochs never overlap");
    rig.manager.end_epoch(request, job.run(&Control::default()), rig.now).unwrap();
    assert_eq!(rig.advance(1), [(0, Trigger::Change)]);
}

#[test]
fn the_first_demand_brings_the_first_table() {
    let mut rig = Rig::new(Settings::default());
    assert_eq!(rig.advance(60), [(5, Trigger::Change)]);
    assert_eq!((rig.manager.status().epoch, rig.manager.status().warnings), (None, vec![]));
    rig.report("a", &[("/x", 1)]);
    assert_eq!(rig.advance(10), [(5, Trigger::Change)]);
    assert_eq!(rig.replicas(), ["a/x"]);
}

#[test]
fn a_restart_makes_no_epoch_but_keeps_one_that_was_pending() {
    let mut rig = Rig::planned();
    rig.advance(100);
    rig.restart(Settings::default());
    rig.manager.register(registration("a", 2, 1), rig.now).unwrap();
    assert_eq!(rig.advance(200), [(200, Trigger::Schedule)]);

    rig.manager.apply(network("o-a o-b"), rig.now).unwrap();
    rig.restart(Settings::default());
    assert_eq!(rig.advance(10), [(5, Trigger::Change)]);
}

#[test]
fn an_unchanged_file_does_not_undo_what_an_operator_applied() {
    let Rig { mut manager, now, .. } = Rig::planned();
    let file = |links, print| Network { topology_file: Some(print), ..network(links) };
    assert!(manager.apply(file("o-a a-b", 1), now).unwrap().is_empty());
    assert!(!manager.apply(network("o-a o-b"), now).unwrap().is_empty());
    assert!(manager.apply(file("o-a a-b", 1), now).unwrap().is_empty());
    assert!(!manager.apply(file("o-b a-b", 2), now).unwrap().is_empty());
}

#[test]
fn an_unknown_origin_is_refused_and_a_disconnected_topology_is_named() {
    let Rig { mut manager, now, .. } = Rig::planned();
    let mut catalog = Catalog::new();
    catalog.insert("/", Source::new("nowhere")).unwrap();
    let refusal =
        manager.apply(Network { catalog: Some(catalog.into()), ..network("o-b a-b") }, now);
    assert!(refusal.unwrap_err().to_string().contains("\"nowhere\" is not in the topology"));
    assert_eq!(manager.state.network, network("o-a a-b"));

    manager.apply(network("o-a b-c"), now).unwrap();
    assert!(manager.status().warnings[0].contains("no path leads from \"b\""));
}

#[test]
fn a_router_gets_a_snapshot_then_deltas_and_nothing_for_an_unchanged_table() {
    let mut rig = Rig::planned();
    let (mut follower, mut b) = (Follower::new(None), TableCopy::new("b"));
    assert_eq!(rig.push(&mut follower, &mut b), Some(Transfer::Snapshot));
    let unchanged = rig.epoch().unwrap();
    assert_eq!((unchanged.number, unchanged.table_epoch, unchanged.added), (2, 1, 0));
    assert_eq!(rig.push(&mut follower, &mut b), None);

    let base = b.version().unwrap();
    (0..8).for_each(|_| rig.shift_demand());
    assert_eq!(rig.push(&mut follower, &mut b), Some(Transfer::Delta { base }));
    (0..9).for_each(|_| rig.shift_demand());
    assert_eq!(rig.push(&mut follower, &mut b), Some(Transfer::Snapshot));

    let base = b.version().unwrap();
    rig.manager.apply(network("o-a a-b o-b"), rig.now).unwrap();
    rig.epoch().unwrap();
    assert_eq!(rig.push(&mut follower, &mut b), Some(Transfer::Delta { base }));
    assert_eq!(b.installed().unwrap().view.distances, [1.0, 0.0, 1.0]);
}

#[test]
fn a_refused_delta_is_followed_by_one_snapshot_until_it_is_retried() {
    let mut rig = Rig::planned();
    let base = rig.deployment().table.version;
    let mut follower = Follower::new(Some(base));
    rig.shift_demand();
    let deployment = rig.deployment();
    let nack = Feedback::Nack { version: deployment.table.version, reason: "no".into() };
    assert_eq!(follower.next(&deployment), Some(Transfer::Delta { base }));
    assert_eq!(follower.next(&deployment), None, "one update at a time");
    assert!(!follower.hear(&Feedback::Ack(base)) && follower.hear(&nack));
    assert_eq!(follower.next(&deployment), Some(Transfer::Snapshot));
    assert!(follower.hear(&nack));
    assert_eq!((follower.next(&deployment), follower.is_stuck()), (None, true));
    follower.retry();
    assert_eq!(follower.next(&deployment), Some(Transfer::Snapshot));
    assert!(follower.hear(&nack));
    rig.shift_demand();
    assert_eq!(follower.next(&rig.deployment()), Some(Transfer::Snapshot));
}

#[test]
fn a_replaced_stream_cannot_touch_its_successor() {
    let mut rig = Rig::planned();
    let (version, now) = (rig.deployment().table.version, rig.now);
    let old = rig.manager.connect("a", None, None, now).unwrap();
    let new = rig.manager.connect("a", None, None, now).unwrap();
    rig.manager.feedback(&old, Feedback::Ack(version), now);
    assert_eq!(rig.manager.status().in_sync, 0);
    rig.manager.feedback(&new, Feedback::Ack(version), now);
    assert!(!rig.manager.disconnect(&old));
    assert_eq!(rig.manager.status().in_sync, 1);
    assert!(rig.manager.disconnect(&new));
    assert_eq!(rig.manager.status().in_sync, 0);
}

#[test]
fn a_router_from_a_later_generation_is_named_and_the_override_wins_it_back() {
    let mut rig = Rig::planned();
    let held = Version { generation: 5_000_000, epoch: 1 };
    rig.manager.connect("b", Some(held), None, rig.now).unwrap();
    assert_eq!(Follower::new(Some(held)).next(&rig.deployment()), None);
    assert!(rig.manager.status().warnings[0].contains("higher --generation"));

    rig.restart(Settings { generation: 5_000_001, ..Settings::default() });
    assert_eq!(Follower::new(Some(held)).next(&rig.deployment()), Some(Transfer::Snapshot));
}

#[test]
fn history_and_demand_stay_within_their_bounds() {
    let mut rig = Rig::new(Settings { history: 3, max_demand_entries: 4, ..Settings::default() });
    (0..10).for_each(|_| rig.shift_demand());
    let state = rig.manager.state();
    assert_eq!((state.history.len(), state.ledger.len(), state.requests_total), (3, 4, 102_300));
    assert_eq!(state.epoch(7), Err(Refusal::UnknownEpoch { asked: 7, oldest: 8, newest: 10 }));
}

#[test]
fn a_store_that_was_copied_back_starts_a_new_generation() {
    for epochs_since_the_copy in [0, 1] {
        let mut rig = Rig::planned();
        let copy = rig.manager.state.clone();
        rig.shift_demand();
        let lost = rig.deployment().table.clone();
        rig.manager = Manager::new(Settings::default(), copy, rig.now);
        (0..epochs_since_the_copy).for_each(|_| rig.shift_demand());

        rig.manager.connect("b", Some(lost.version), Some(lost.digest()), rig.now).unwrap();
        assert_eq!(
            rig.deployment().table.version.generation,
            lost.version.generation,
            "a may differ"
        );
        rig.advance(5);
        assert!(rig.deployment().table.version.generation > lost.version.generation);
        assert!(rig.manager.status().warnings[0].contains("an old copy"));
    }
}

#[test]
fn a_router_taken_out_of_the_topology_is_forgotten_once_it_has_left() {
    let mut rig = Rig::planned();
    let stream = rig.manager.connect("b", None, None, rig.now).unwrap();
    rig.manager.apply(network("o-a"), rig.now).unwrap();
    assert_eq!(rig.manager.status().registered, 2);
    rig.manager.disconnect(&stream);
    rig.alive = vec!["a"];
    rig.advance(20);
    let status = rig.manager.status();
    assert_eq!((status.registered, status.demand_entries, status.requests_total), (1, 0, 15));
}

#[test]
fn an_unreachable_router_stays_so_across_a_restart() {
    let mut rig = Rig::planned();
    rig.alive = vec!["a"];
    rig.advance(20);
    rig.restart(Settings::default());
    assert_eq!(rig.manager.unreachable().collect::<Vec<_>>(), ["b"]);
}

#[test]
fn a_first_epoch_with_nothing_servable_is_tried_again_on_the_next_report() {
    let mut rig = Rig::new(Settings::default());
    rig.manager.apply(network("o-a b-c"), rig.now).unwrap();
    rig.report("b", &[("/x", 1)]);
    assert_eq!((rig.advance(60).len(), rig.manager.status().epoch), (1, None));
    rig.report("a", &[("/x", 1)]);
    assert_eq!((rig.advance(60).len(), rig.replicas()), (1, vec!["a/x".to_owned()]));
}

#[test]
fn one_request_after_a_long_quiet_does_not_empty_the_caches() {
    let mut rig = Rig::planned();
    rig.now = rig.now + Duration::from_secs(1000 * 3600);
    rig.report("b", &[("/stray", 1)]);
    rig.epoch().unwrap();
    assert_eq!(rig.replicas(), ["a/y", "b/x"]);
}
