//! Results on the reference cases, against an independent scorer and proven optima.

use std::process::Command;

use icn_manager::Algorithm;
use serde_json::Value;

use crate::harness::{Folder, NETWORK, assert_close, required, stdout_of};

pub fn case(name: &str) -> Folder {
    Folder::copy_of(&required("SHARED_DIR").join("cases").join(name))
}

#[test]
#[ignore = "needs SHARED_DIR, and PYTHON with numpy and scipy"]
fn every_plans_figures_equal_the_independent_scorers() {
    for (name, metric) in
        [("paper", "hops"), ("nasa-abilene", "latency"), ("sized", "latency"), ("sized", "hops")]
    {
        let folder = case(name);
        for (algorithm, forwarding) in
            Algorithm::ALL.iter().flat_map(|a| [(a, "nearest"), (a, "on-path")])
        {
            let model = format!("--forwarding {forwarding} --metric {metric}");
            let plan = format!(
                "plan {NETWORK} --demand demand.csv --algorithm {algorithm} {model} --swaps 2000 --out t.csv"
            );
            let ours = folder.json(&plan);
            let mut scorer = Command::new(required("PYTHON"));
            scorer.current_dir(folder.path()).arg(required("SHARED_DIR").join("tools/score.py"));
            let theirs: Value = serde_json::from_str(&stdout_of(
                scorer.args([".", "t.csv"]).args(model.split(' ')),
            ))
            .unwrap();
            assert_eq!(theirs["overfull_routers"], 0, "{name}: {plan}");
            for key in ["mean_cost", "hit_ratio", "fairness"] {
                assert_close(&ours[key], theirs[key].as_f64().unwrap(), 1e-9);
            }
        }
    }
}

#[test]
#[ignore = "needs SHARED_DIR"]
fn optimal_reaches_the_proven_optima() {
    for (name, budget, optimum) in [("paper", 400, 2.272185), ("nasa-abilene", 220, 1.855431)] {
        let plan = "plan --topology links.csv --catalog catalog.csv --demand demand.csv --algorithm optimal";
        assert_close(
            &case(name).json(&format!("{plan} --budget {budget}"))["mean_cost"],
            optimum,
            5e-7,
        );
    }
}

#[test]
#[ignore = "needs SHARED_DIR"]
fn the_demo_runs_on_a_real_request_log() {
    let epochs = case("nasa-abilene").json(&format!("demo {NETWORK} --requests requests.csv"));
    let epochs = epochs.as_array().unwrap();
    assert_eq!(epochs.iter().map(|epoch| epoch["requests"].as_u64().unwrap()).sum::<u64>(), 30_297);
    // 5.88 hops with no caches, and 2.25 with the best reactive strategy.
    assert!(epochs[6]["mean_cost"].as_f64().unwrap() < 2.25 && epochs[6]["routers_in_sync"] == 11);
}

#[test]
#[ignore = "needs SHARED_DIR"]
fn certified_comes_close_to_the_proven_optima_and_its_bound_stays_below_them() {
    let cases = [
        ("paper", "", 1.968855, 0.0025),
        ("paper", "--forwarding on-path", 2.780455, 0.0025),
        ("nasa-abilene", "", 1.806284, 0.0025),
        ("sized", "--metric latency", 2.94095, 0.01),
    ];
    for (name, model, best_known, margin) in cases {
        let plan = case(name).json(&format!("plan {NETWORK} --demand demand.csv {model}"));
        let [cost, bound] = ["mean_cost", "lower_bound"].map(|key| plan[key].as_f64().unwrap());
        assert!(
            bound <= best_known + 5e-7 && cost <= best_known * (1.0 + margin),
            "{name}: {plan}"
        );
        assert!(cost <= bound * (1.0 + 2.0 * margin), "{name}: {plan}");
    }
}
