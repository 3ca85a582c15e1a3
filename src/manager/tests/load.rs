//! Limits on load, the window for fills, and prices between epochs.

use super::*;
use crate::model::{Inflow, Topology};

impl Rig {
    /// Adaptive routers, of which `a` may serve ten units a second.
    fn limited(algorithm: Algorithm) -> Self {
        let mut settings = Settings { debounce: Duration::from_secs(9999), ..Settings::default() };
        settings.planning.algorithm = algorithm;
        let mut rig = Self::new(settings);
        rig.alive.clear();
        for (router, max_load) in [("a", Some(10.0)), ("b", None)] {
            let profile = Profile { max_load, ..Profile::default() };
            let capacity = u64::from(router == "a");
            let registration =
                Registration { adaptive: true, profile, ..registration(router, 1, capacity) };
            rig.manager.register(registration, rig.now).unwrap();
        }
        rig
    }

    fn share_to_a(&self) -> Option<f32> {
        let deployment = self.deployment();
        let to_holder = deployment.policies[1].shares.all().iter().find(|it| it.holder.is_some());
        to_holder.map(|it| (it.share * 100.0).round())
    }
}

#[test]
fn an_epoch_plans_for_the_highest_rate_of_late() {
    let mut rig = Rig::limited(Algorithm::Certified);
    let mut epoch_after = |seconds, requests| {
        rig.now = rig.now + Duration::from_secs(seconds);
        rig.report("b", &[("/x", requests)]);
        (rig.epoch().unwrap().request_rate.unwrap().round(), rig.share_to_a())
    };
    assert_eq!(epoch_after(100, 800), (8.0, None));
    assert_eq!(epoch_after(100, 4000), (40.0, Some(25.0)));
    // Neither a lull nor one report in a very short window changes it.
    assert_eq!(epoch_after(10, 1), (40.0, Some(25.0)));
    assert_eq!(epoch_after(1, 400), (40.0, Some(25.0)));
    assert_eq!(epoch_after(3 * 3600, 1), (20.0, Some(50.0)));
}

#[test]
fn a_price_rises_while_measured_load_is_above_the_limit_and_then_falls_away() {
    let mut rig = Rig::limited(Algorithm::Adaptive);
    rig.report("b", &[("/x", 10)]);
    rig.epoch().unwrap();
    let stream = rig.manager.connect("b", None, None, rig.now).unwrap();
    let toll_after = |rig: &mut Rig, minutes: u32, per_second: f64| {
        for _ in 0..minutes * 12 {
            rig.now = rig.now + Duration::from_secs(5);
            let inflow = Inflow { from: "a".into(), served: 5.0 * per_second, relayed: 0.0 };
            rig.manager.feedback(&stream, Feedback::Inflows(vec![inflow]), rig.now);
            rig.manager.correct_prices(rig.now);
        }
        // The neighbourhood is b, a and o, and this is the way from the second to the first.
        rig.manager.prices().and_then(|prices| prices.tolls_for("b")?.tolls.get(3).copied())
    };
    assert_eq!(toll_after(&mut rig, 1, 9.0), None);
    let first = toll_after(&mut rig, 2, 15.0).unwrap();
    assert!(first > 0.5 && toll_after(&mut rig, 2, 15.0).unwrap() > 1.5 * first);
    let warnings = rig.manager.status().warnings;
    assert!(
        warnings.iter().any(|it| it.starts_with("as routers measure it, router a")),
        "{warnings:?}"
    );
    assert_eq!(toll_after(&mut rig, 10, 2.0), None);
}

#[test]
fn an_announced_limit_counts_once_and_yields_to_the_operators() {
    let mut rig = Rig::new(Settings::default());
    for (router, neighbour, max_load) in [("a", "b", 7.0), ("b", "a", 5.0), ("c", "b", 3.0)] {
        let links = vec![Link::new(router, neighbour, 1.0).with_max_load(max_load)];
        rig.manager
            .register(Registration { links, ..registration(router, 1, 1) }, rig.now)
            .unwrap();
    }
    let limits =
        |rig: &Rig| rig.manager.state.topology().links().map(|it| it.max_load).collect::<Vec<_>>();
    assert_eq!(limits(&rig), [Some(5.0), None, Some(3.0)]);

    let links = [Link::new("a", "b", 1.0).with_max_load(99.0), Link::new("a", "o", 1.0)];
    let network =
        Network { topology: Some(Topology::new(&links).unwrap().into()), ..Network::default() };
    assert_eq!(rig.manager.apply(network, rig.now).unwrap(), ["links changed: 1 (a - b)"]);
    assert_eq!(limits(&rig), [Some(99.0), None, Some(3.0)]);
}

#[test]
fn fills_wait_for_their_window_which_begins_with_an_epoch() {
    // The rig's clock starts at 00:16:40.
    let fill_window = "00:20-00:21".parse().ok();
    let mut rig = Rig::new(Settings {
        fill_window,
        period: Duration::from_secs(3600),
        ..Settings::default()
    });
    rig.report("b", &[("/x", 10), ("/y", 5)]);
    assert!(rig.epoch().unwrap().added > 0, "the first table does not wait");
    rig.report("b", &[("/new", 1000)]);
    let waiting = rig.epoch().unwrap();
    assert!(waiting.added == 0 && waiting.notes.iter().any(|note| note.contains("fill_window")));
    assert_eq!(rig.advance(300), [(200, Trigger::Schedule)]);
    assert!(rig.replicas().contains(&"b/new".into()));
}
