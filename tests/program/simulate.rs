//! `generate`, `simulate`, `analyze` and `topology`, one after the other as a user would.

use crate::harness::{Folder, NETWORK, total};

fn generated(arguments: &str) -> Folder {
    let folder = Folder::empty();
    folder.json(&format!(
        "generate . --nodes 12 --contents 200 --count 6000 --duration 3h --capacity 5 {arguments}"
    ));
    folder
}

#[test]
fn managing_beats_lru_on_a_generated_network_with_moving_routers() {
    let folder = generated("--graph geometric --speed 0.1");
    assert_eq!(
        (total(&folder.read("demand.csv")), &folder.json("topology links.csv")["routers"]),
        (6000, &12.into())
    );
    let simulate =
        format!("simulate {NETWORK} --requests requests.csv --moves moves.csv --warmup 2000");
    let results = folder.json(&format!("{simulate} --strategy certified,lce,none"));
    let costs = [0, 1, 2].map(|n| results[n]["total_cost"].as_f64().unwrap());
    assert!(costs.is_sorted_by(|a, b| a < b), "{costs:?}");
    folder.fails("generate .", "exists already");
}

#[test]
fn a_sweep_gives_intervals_and_a_chart() {
    let folder = generated("");
    let sweep = "--workload drift --contents 200 --count 3000 --strategy prob:0.5,split:degree --sweep capacity=2,20 --seeds 3";
    let results = folder.json(&format!("simulate {NETWORK} {sweep} --chart chart.svg"));
    let (small, large) = (&results[0], &results[2]);
    assert_eq!((&small["capacity"], &large["strategy"]), (&2.into(), &"prob:0.5".into()));
    let [gain, margin] = [
        small["mean_cost"].as_f64().unwrap() - large["mean_cost"].as_f64().unwrap(),
        small["mean_cost_ci95"].as_f64().unwrap(),
    ];
    assert!(0.0 < margin && margin < gain, "{results}");
    assert_eq!(folder.read("chart.svg").matches("<circle").count(), 4);
}

#[test]
fn an_impossible_parameter_is_named() {
    let folder = generated("");
    folder.write("stranger.csv", "time,router,content\n5,r77,/pub0/1\n");
    let cases = [
        ("--requests stranger.csv", "router \"r77\" is not in the topology"),
        ("--requests requests.csv --warmup 6000 --strategy lce", "none is left to measure"),
        ("--requests requests.csv --strategy prob:2", "a probability of 2 is impossible"),
        ("--requests requests.csv --strategy lru", "unknown strategy \"lru\""),
        ("--requests requests.csv --epoch 0s", "--epoch"),
        ("--requests requests.csv --sweep alpha=1", "it belongs to --workload"),
        ("--workload zipf --alpha=-1", "a Zipf exponent of -1 is impossible"),
    ];
    cases.iter().for_each(|(arguments, cause)| {
        folder.fails(&format!("simulate {NETWORK} {arguments}"), cause)
    });
    folder.fails("generate other --nodes 1", "a network of 1 routers is impossible");
    folder.fails("analyze capacity --lifetime 0", "the lifetime is 0");
}

#[test]
fn with_caches_a_grids_throughput_does_not_fall_as_it_grows() {
    let findings = Folder::empty().json("analyze claims capacity --seeds 1");
    let [small, _, large, bare_small, _, bare_large] =
        std::array::from_fn(|n| findings[n]["ours"].as_f64().unwrap());
    assert!(large > 0.5 * small && bare_large < 0.02 * bare_small, "{findings}");
}
