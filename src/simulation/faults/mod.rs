//! The manager, its store and the routers' logic under every kind of fault, from a seed.
//!
//! Messages are lost, cut off, repeated, delayed and so reordered. The manager crashes, also in the
//! middle of a commit, and is restored from old backups. Routers crash, with or without their disk,
//! are cut off alone or together, and are restored from snapshots. One may lie, and an operator may
//! apply a wrong catalog. Then the faults stop, and everything must settle. A [`Checker`] holds each step
//! against the promises in `docs/architecture.md`.
//!
//! A quarter of the seeds run `adaptive`, on a mix of adaptive and released routers.
//!
//! `FAULT_SEEDS=100000 cargo test faults` runs more seeds, and `FAULT_FIRST_SEED` repeats one.

mod caching;
mod checker;
mod daemon;
mod harm;
mod network;
mod node;
mod scenario;
mod storage;
mod users;
mod violation;

use std::time::Duration;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use self::checker::Checker;
use self::daemon::Daemon;
use self::network::{Network, Packet};
use self::node::Node;
use self::scenario::Scenario;
use self::violation::Violation;
use crate::manager::Order;
use crate::model::Timestamp;

const ROUTERS: [&str; 4] = ["a", "b", "c", "d"];

const STEP: Duration = Duration::from_millis(500);
const FAULTY_STEPS: u32 = 120;
const RECOVERY_STEPS: u32 = 70;

/// An adaptive network ends with this many steps without epochs, in which its news comes to rest.
const QUIET_STEPS: u32 = 10;

/// A mistake that is planted in the runtime around the logic, to show that the checker sees it.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Bug {
    AnswersBeforeCommit,
    ForgetsSequences,
    RenumbersRepeats,
    PushesBeforeCommit,
    RestoreKeepsGeneration,
    TakesOlderTables,
    SendsAgain,
    OldStreamClosesNew,
    IgnoresLiveness,
    MarksDownEarly,
    PlansOnReconnect,
    NeverPrunes,
    IgnoresSizes,
    RepeatsOutcomes,
    IgnoresQuota,
    AdaptiveIgnoresShare,
    LosesPassingCopy,
    HolderAsksAnother,
    StoresNews,
    ListsOnlyOnce,
    BroadcastsNews,
    ReleasedIgnoresShare,
    TakesReusedNumbersForRepeats,
    TrustsSilence,
    SendsToReturned,
    TrustsAnyCatalog,
    TrustsAnyCount,
    TrustsOneHello,
}

/// What every part of the simulation can reach.
struct World {
    scenario: Scenario,
    now: Timestamp,
    rng: ChaCha8Rng,
    network: Network,
    checker: Checker,
    bug: Option<Bug>,
    has_faults: bool,
}

impl World {
    /// Draws whether a fault with this chance happens now. None does once the faults have stopped.
    fn injects_fault(&mut self, chance: f64) -> bool {
        self.has_faults && self.rng.random_bool(chance)
    }

    fn has(&self, bug: Bug) -> bool {
        self.bug == Some(bug)
    }
}

fn run(seed: u64, bug: Option<Bug>) -> Result<(), Violation> {
    let scenario = Scenario::new(seed);
    let world = &mut World {
        now: Timestamp(1_000_000),
        rng: ChaCha8Rng::seed_from_u64(seed),
        network: Network::default(),
        checker: Checker::new(&scenario),
        scenario,
        bug,
        has_faults: true,
    };
    let mut daemon = Daemon::new(world);
    let mut nodes = [0, 1, 2, 3].map(|id| Node::new(id, world));
    for step in 0..FAULTY_STEPS + RECOVERY_STEPS {
        world.now = world.now + STEP;
        world.has_faults = step < FAULTY_STEPS;
        world.maybe_partition();
        let mut inbox = Vec::new();
        for (router, packet) in world.deliveries() {
            match packet {
                Packet::Up(stream, message) => inbox.push((router, stream, message)),
                Packet::Down(stream, reply) => nodes[router].receive(stream, reply, world)?,
            }
        }
        let is_last_epoch =
            world.scenario.is_adaptive() && step == FAULTY_STEPS + RECOVERY_STEPS - QUIET_STEPS;
        let order = if is_last_epoch { Some(Order::Pause) } else { random_order(world) };
        daemon.step(inbox, order, world)?;
        if world.has_faults {
            users::make_requests(&mut nodes, world)?;
        }
        nodes.iter_mut().try_for_each(|node| node.step(world))?;
    }
    let manager = daemon.manager().expect("it is up once the faults stop");
    world.checker.settled(manager, &nodes)?;
    if world.scenario.is_adaptive() {
        world.checker.caching.settled(&world.scenario, manager.state(), &nodes)?;
    }
    Ok(())
}

fn random_order(world: &mut World) -> Option<Order> {
    if !world.injects_fault(0.05) {
        return None;
    }
    let router = ROUTERS[world.rng.random_range(0..ROUTERS.len())];
    Some(match world.rng.random_range(0..4) {
        0 => Order::Pin((router.into(), "/0".into())),
        1 => Order::Unpin((router.into(), "/0".into())),
        2 => Order::Drain(router.into()),
        _ => Order::Undrain(router.into()),
    })
}

#[test]
fn every_promise_holds_under_faults() {
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let first = number("FAULT_FIRST_SEED", 0);
    let seeds = (first..first + number("FAULT_SEEDS", 144)).into_par_iter();
    let violations: Vec<_> =
        seeds.filter_map(|seed| Some((seed, run(seed, None).err()?))).take_any(10).collect();
    assert_eq!(violations, []);
}

#[test]
fn the_checker_catches_each_planted_bug_by_the_promise_that_it_breaks() {
    let planted = [
        (Bug::AnswersBeforeCommit, 1),
        (Bug::ForgetsSequences, 1),
        (Bug::RenumbersRepeats, 1),
        (Bug::PushesBeforeCommit, 2),
        (Bug::RestoreKeepsGeneration, 3),
        (Bug::TakesOlderTables, 3),
        (Bug::SendsAgain, 4),
        (Bug::OldStreamClosesNew, 5),
        (Bug::IgnoresLiveness, 6),
        (Bug::MarksDownEarly, 7),
        (Bug::PlansOnReconnect, 7),
        (Bug::NeverPrunes, 8),
    ];
    assert_caught(&planted, false);
}

#[test]
fn the_checker_catches_each_planted_bug_that_does_harm() {
    let planted = [
        (Bug::TakesReusedNumbersForRepeats, 1),
        (Bug::TrustsSilence, 14),
        (Bug::SendsToReturned, 15),
        (Bug::TrustsAnyCatalog, 16),
        (Bug::TrustsAnyCount, 17),
        (Bug::TrustsOneHello, 18),
    ];
    assert_caught(&planted, false);
}

#[test]
fn the_checker_catches_each_planted_bug_of_adaptive_caching() {
    let planted = [
        (Bug::IgnoresSizes, 6),
        (Bug::RepeatsOutcomes, 9),
        (Bug::IgnoresQuota, 10),
        (Bug::AdaptiveIgnoresShare, 10),
        (Bug::LosesPassingCopy, 11),
        (Bug::HolderAsksAnother, 11),
        (Bug::StoresNews, 12),
        (Bug::ListsOnlyOnce, 12),
        (Bug::BroadcastsNews, 13),
        (Bug::ReleasedIgnoresShare, 13),
    ];
    assert_caught(&planted, true);
}

fn assert_caught(planted: &[(Bug, u8)], is_adaptive: bool) {
    let missed = |&(bug, promise): &(Bug, u8)| {
        let mut seeds = (0..400).filter(|&seed| Scenario::is_adaptive_seed(seed) == is_adaptive);
        let violation = seeds.find_map(|seed| run(seed, Some(bug)).err());
        (violation.as_ref().map(|violation| violation.promise) != Some(promise))
            .then_some((bug, violation))
    };
    assert_eq!(planted.iter().filter_map(missed).collect::<Vec<_>>(), []);
}
