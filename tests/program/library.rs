//! Every name that the library exports, used as another program would use it.
//!
//! Released names must keep compiling. Add to this file, but do not adapt it to a changed name.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::net::TcpListener;
use std::process::ExitCode;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use icn_manager::{
    Algorithm, BusiestLink, Catalog, Centrality, ClientConfig, ClientError, Demand, Forwarding,
    Link, Metric, ModelError, Options, Placement, Plan, PlanError, Problem, ProblemBuilder,
    Replacement, Route, RouterClient, Score, Source, Split, Topology, UnknownChoice, Version,
    Weight, plan,
};
use tokio::time::timeout;

use crate::harness::{Folder, PATIENCE};

const NEWS: &str = "/video/news";
const WEATHER: &str = "/video/weather";

fn line() -> Topology {
    Topology::new(&[Link::new("edge", "core", 4.0), Link::new("core", "gateway", 9.0)]).unwrap()
}

fn builder() -> ProblemBuilder {
    let mut catalog = Catalog::new();
    catalog.insert("/video", Source::new("gateway")).unwrap();
    Problem::builder(line(), catalog)
}

/// The edge and the core hold one content each.
fn two_caches() -> ProblemBuilder {
    builder().capacity("edge", 1).capacity("core", 1)
}

fn demand() -> Demand {
    let mut demand = Demand::new();
    demand.add("edge", NEWS, 30.0).unwrap();
    demand.add("edge", WEATHER, 10.0).unwrap();
    demand
}

fn planned(builder: ProblemBuilder) -> Result<Plan, PlanError> {
    plan(&builder.build(&demand())?, &Options::default())
}

#[test]
fn a_network_and_its_demand_read_back() {
    let links = [Link::new("edge", "core", 4.0)];
    let topology = Topology::with_routers(["island"], &links).unwrap();
    assert!(topology.router_names().eq(["core", "edge", "island"]));
    assert_eq!((topology.router_names().len(), topology.links().len()), (3, 1));
    let Link { a, b, latency_ms, .. } = topology.links().next().unwrap();
    assert_eq!((a, b, latency_ms), ("core".to_owned(), "edge".to_owned(), 4.0));

    let source = Source::new("core").with_origin_cost(5.0).with_size(2);
    assert_eq!((source.origin.as_str(), source.origin_cost, source.size), ("core", 5.0, 2));
    let mut catalog = Catalog::new();
    catalog.insert("/video/", source.clone()).unwrap();
    assert_eq!((catalog.lookup(NEWS), catalog.lookup("/videos")), (Some(&source), None));
    assert_eq!(catalog.iter().len(), 1);
    assert!(catalog.iter().eq([("/video".to_owned(), &source)]));

    assert!(demand().iter().eq([("edge", NEWS, 30.0), ("edge", WEATHER, 10.0)]));

    let placement = Placement::new(&topology, [("edge", NEWS), ("core", NEWS)]).unwrap();
    assert!(placement.holders(NEWS).eq(["core", "edge"]));
    assert!(placement.replicas().eq([("core", NEWS), ("edge", NEWS)]));
    assert_eq!(placement.replica_count(), 2);
}

#[test]
fn a_plan_has_its_placement_and_its_figures() {
    let problem = two_caches().build(&demand()).unwrap();
    let plan: Plan = plan(&problem, &Options::default()).unwrap();
    assert!(plan.placement.replicas().eq([("core", WEATHER), ("edge", NEWS)]));
    assert_eq!(plan.algorithm, Algorithm::Certified);
    assert_eq!((plan.forwarding, plan.seed, plan.fill_cost), (Forwarding::Nearest, 1, None));
    assert!(plan.lower_bound.is_some_and(|bound| bound <= 0.25));
    assert!(plan.elapsed < PATIENCE && !plan.is_reactive());
    let _: &Vec<String> = &plan.notes;

    assert_eq!(problem.score(&plan.placement, Forwarding::Nearest), plan.score);
    let Score { mean_cost, uncached_cost, hit_ratio, byte_hit_ratio, fairness, .. } = plan.score;
    assert_eq!(byte_hit_ratio, 1.0);
    assert_eq!((mean_cost, uncached_cost, hit_ratio), (0.25, 2.0, 1.0));
    assert!((fairness - 0.8).abs() < 1e-9);
    let BusiestLink { a, b, load, .. } = plan.busiest_link.unwrap();
    assert_eq!((a, b, load), ("core".to_owned(), "edge".to_owned(), 0.25));
}

#[test]
fn each_part_of_a_problem_shapes_the_plan() {
    let cost = |builder| planned(builder).unwrap().score.mean_cost;
    assert_eq!(cost(builder().default_capacity(2)), 0.0);
    assert_eq!(cost(builder().budget(1)), 0.5);
    assert_eq!(cost(two_caches().metric(Metric::Latency)), 1.0);
    assert_eq!(cost(two_caches().weight(Weight::Bytes)), 0.25);
    assert_eq!(cost(two_caches().pin("edge", WEATHER)), 0.75);

    let from_empty = two_caches().previous(Placement::default());
    assert!(planned(from_empty.clone()).unwrap().fill_cost.is_some_and(|cost| cost > 0.0));
    assert_eq!(cost(from_empty.max_fill(0)), 2.0);
    assert_eq!(
        cost(two_caches().previous(Arc::new(Placement::default())).max_fill_per_router(0)),
        2.0
    );
}

#[test]
fn every_algorithm_plans_with_every_option_set() {
    let problem = two_caches().build(&demand()).unwrap();
    for &algorithm in Algorithm::ALL {
        let mut options = Options::new(algorithm);
        assert_eq!(options.algorithm, algorithm);
        options.forwarding = Some(algorithm.default_forwarding());
        options.seed = 7_u64;
        options.time_limit = Some(Duration::from_secs(60));
        options.gap = 0.01_f64;
        options.bound = true;
        options.fill_weight = 2.0_f64;
        options.noise_margin = 0.5_f64;
        options.centrality = Centrality::Betweenness;
        options.cost_weight = 2.0_f64;
        options.fairness_weight = Some(0.0_f64);
        options.swaps = 10_u64;
        options.caching_cost = 0.1_f64;
        options.radius = Some(1_u32);
        options.split = Split::Equal;
        options.replacement = Some(Replacement::Fifo);

        let plan = plan(&problem, &options).unwrap();
        assert_eq!((plan.algorithm, plan.seed), (algorithm, 7));
        assert!((0.25..=2.0).contains(&plan.score.mean_cost), "{algorithm}");
    }
}

/// The first of the `released` choices is the default. `all` may have gained others.
#[track_caller]
fn assert_choices<T>(all: &[T], name: fn(T) -> &'static str, released: &[(T, &str)])
where
    T: Copy + Eq + Default + Debug + Display + FromStr<Err = UnknownChoice>,
{
    assert_eq!(T::default(), released[0].0);
    for &(choice, word) in released {
        assert!(all.contains(&choice), "{word}");
        assert_eq!((name(choice), choice.to_string().as_str()), (word, word));
        assert_eq!(word.parse(), Ok(choice));
    }
    assert!("nonsense".parse::<T>().unwrap_err().to_string().contains(released[0].1));
}

#[test]
fn every_choice_keeps_its_word() {
    let algorithms = [
        (Algorithm::Certified, "certified"),
        (Algorithm::Greedy, "greedy"),
        (Algorithm::AuctionMatching, "auction-matching"),
        (Algorithm::Partition, "partition"),
        (Algorithm::DominatingSet, "dominating-set"),
        (Algorithm::Split, "split"),
        (Algorithm::Optimal, "optimal"),
        (Algorithm::Heuristic, "heuristic"),
        (Algorithm::MostPopular, "most-popular"),
        (Algorithm::Random, "random"),
    ];
    assert_choices(Algorithm::ALL, Algorithm::name, &algorithms);
    let centralities = [
        (Centrality::Degree, "degree"),
        (Centrality::Betweenness, "betweenness"),
        (Centrality::Closeness, "closeness"),
        (Centrality::Stress, "stress"),
        (Centrality::Graph, "graph"),
        (Centrality::Eccentricity, "eccentricity"),
    ];
    assert_choices(Centrality::ALL, Centrality::name, &centralities);
    let forwardings = [(Forwarding::Nearest, "nearest"), (Forwarding::OnPath, "on-path")];
    assert_choices(Forwarding::ALL, Forwarding::name, &forwardings);
    let metrics = [(Metric::Hops, "hops"), (Metric::Latency, "latency")];
    assert_choices(Metric::ALL, Metric::name, &metrics);
    assert_choices(
        Weight::ALL,
        Weight::name,
        &[(Weight::Requests, "requests"), (Weight::Bytes, "bytes")],
    );
    let replacements = [
        (Replacement::Lru, "lru"),
        (Replacement::Lfu, "lfu"),
        (Replacement::Fifo, "fifo"),
        (Replacement::Random, "random"),
        (Replacement::Sieve, "sieve"),
        (Replacement::S3Fifo, "s3-fifo"),
        (Replacement::WTinyLfu, "w-tinylfu"),
    ];
    assert_choices(Replacement::ALL, Replacement::name, &replacements);
    let splits = [
        (Split::Equal, "equal"),
        (Split::Centrality, "centrality"),
        (Split::Core, "core"),
        (Split::Edge, "edge"),
    ];
    assert_choices(Split::ALL, Split::name, &splits);
}

#[test]
fn a_refused_value_says_why() {
    assert!(matches!(Demand::new().add("", NEWS, 1.0), Err(ModelError::Name(_))));

    let refused = Demand::new().add("edge", NEWS, -1.0);
    let Err(ModelError::Range { what, value, least, most, .. }) = refused else {
        panic!("{refused:?}");
    };
    assert!(!what.is_empty() && value == -1.0 && value < least && least < most);

    let refused = Placement::new(&line(), [("gatewey", NEWS)]);
    let Err(ModelError::UnknownRouter { name, nearest, .. }) = refused else {
        panic!("{refused:?}");
    };
    assert_eq!((name.as_str(), nearest.as_deref()), ("gatewey", Some("gateway")));

    let mut catalog = Catalog::new();
    catalog.insert("/video", Source::new("core")).unwrap();
    let refused = catalog.insert("/video", Source::new("edge"));
    assert_eq!(refused, Err(ModelError::RepeatedPrefix("/video".to_owned())));
}

#[test]
fn a_refused_plan_says_why() {
    assert!(matches!(planned(builder().capacity("nowhere", 1)), Err(PlanError::Model(_))));
    let too_many = two_caches().pin("edge", NEWS).pin("edge", WEATHER);
    assert!(matches!(planned(too_many), Err(PlanError::Pins(_))));
    assert_eq!(planned(builder()).unwrap_err(), PlanError::NoCapacity);

    let idle = two_caches().build(&Demand::new()).unwrap();
    let mut options = Options::default();
    assert_eq!(plan(&idle, &options).unwrap_err(), PlanError::NoDemand);
    options.gap = -1.0;
    assert!(matches!(plan(&idle, &options), Err(PlanError::Options(_))));

    let refused = planned(Problem::builder(line(), Catalog::new()).default_capacity(1));
    let Err(PlanError::NothingServable { no_catalog_entry, no_path, .. }) = refused else {
        panic!("{refused:?}");
    };
    assert_eq!((no_catalog_entry, no_path), (40.0, 0.0));

    // No small problem causes these three.
    let size = |error| match error {
        PlanError::TooLarge { routers, needed, available, .. } => {
            Some((routers, needed, available))
        }
        _ => None::<(usize, u64, u64)>,
    };
    assert_eq!(size(PlanError::NoDemand), None);
    assert!(PlanError::Stopped(Algorithm::Optimal).to_string().contains("optimal"));
    assert!(PlanError::Invalid("overfull".to_owned()).to_string().contains("overfull"));
}

#[test]
fn a_refused_client_says_why() {
    let (folder, listener) = (Folder::empty(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = format!("http://{}", listener.local_addr().unwrap());
    let config = ClientConfig::new(&address, "edge", 1);
    let refusal = |config| RouterClient::start(config).unwrap_err();

    assert!(matches!(refusal(ClientConfig::new(&address, "", 1)), ClientError::Model(_)));
    assert!(matches!(refusal(config.clone().manager("not an address")), ClientError::Address(_)));
    let missing = |name| folder.path().join(name);
    let secured = config
        .clone()
        .ca_file(missing("ca.pem"))
        .certificate_files(missing("edge.crt"), missing("edge.key"))
        .token_file(missing("edge.token"));
    assert!(matches!(refusal(secured), ClientError::Credentials(_)));
    assert_eq!(refusal(config), ClientError::NoRuntime);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_reports_and_follows_the_table() {
    let folder = Folder::empty();
    folder.write("links.csv", "a,b\ncore,gateway\n");
    folder.write("catalog.csv", "content,origin\n/video,gateway\n");
    let daemon = folder.serve("--topology links.csv --catalog catalog.csv");
    let config = ClientConfig::new(&daemon.address, "edge", 1).neighbour("core", 4.0);
    let client = RouterClient::start(config).unwrap();
    assert_eq!((client.version(), client.route(NEWS), client.quota()), (None, None, 0));

    client.count(NEWS, 30);
    client.count(WEATHER, 10);
    timeout(PATIENCE, client.flush()).await.unwrap();
    daemon.json("recompute");
    let version = timeout(PATIENCE, client.table_after(None)).await.unwrap();
    let Version { generation, epoch } = version;
    assert!(version < Version { generation, epoch: epoch + 1 });
    assert!(client.version() >= Some(version));
    assert_eq!(client.connection_error(), None::<String>);

    assert_eq!((client.share(), client.quota()), (vec![(Arc::<str>::from(NEWS), 1)], 1));
    assert_eq!(client.admission(WEATHER), (0.0, Replacement::Lru));
    client.set_fill(1, 1);
    assert_eq!(client.route(NEWS).unwrap().holder.as_deref(), Some("edge"));
    let Route { holder, origin, next_hop, .. } = client.route(WEATHER).unwrap();
    assert_eq!((holder, origin, next_hop), (None, Arc::from("gateway"), Some(Arc::from("core"))));
}

/// The compiler does the checking here.
#[test]
fn the_types_keep_their_traits() {
    fn shared<T: Debug + Send + Sync + 'static>() {}
    fn cloned<T: Debug + Send + Sync + Clone>() {}
    fn compared<T: Debug + Send + Sync + Clone + PartialEq>() {}
    fn defaulted<T: Default>() {}
    fn copied<T: Copy>() {}
    fn key<T: Ord + std::hash::Hash + Display>() {}
    fn error<T: Error + Clone + PartialEq + Send + Sync + 'static>() {}
    fn from_model<T: From<ModelError>>() {}

    shared::<(Problem, RouterClient)>();
    cloned::<(ClientConfig, Demand, Plan, ProblemBuilder)>();
    compared::<(BusiestLink, Catalog, Link, Options, Placement, Route, Score, Source, Topology)>();
    defaulted::<(Catalog, Demand, Options, Placement, Score, Topology, Version)>();
    copied::<(Score, Version)>();
    key::<Version>();
    error::<ClientError>();
    error::<ModelError>();
    error::<PlanError>();
    error::<UnknownChoice>();
    from_model::<ClientError>();
    from_model::<PlanError>();
    let _: fn() -> ExitCode = icn_manager::main;
}

#[test]
fn limits_zones_and_origins_shape_a_plan() {
    let links =
        [Link::new("edge", "core", 4.0), Link::new("core", "gateway", 9.0).with_max_load(1.0)];
    let topology = Topology::new(&links).unwrap();
    assert!(topology.links().map(|link| link.max_load).eq([None, Some(1.0)]));
    let source = Source::new("gateway").with_min_replicas(1).with_other_origin("core", 9.0);
    assert_eq!(source.min_replicas, 1);
    let mut catalog = Catalog::new();
    catalog.insert("/video", source).unwrap();
    let builder = Problem::builder(topology, catalog).capacity("edge", 2).zone("edge", "town");
    let builder = builder.period(Duration::from_secs(10));
    let mut options = Options::default();
    options.balance = 0.0;

    let within =
        plan(&builder.clone().max_load("edge", 3.5).build(&demand()).unwrap(), &options).unwrap();
    let shares: Vec<(&str, &str, Option<&str>, f64)> = within.shares().collect();
    assert!(within.overloads().is_empty() && shares.iter().any(|share| share.2.is_none()));

    let beyond = plan(&builder.max_load("edge", 2.0).build(&demand()).unwrap(), &options).unwrap();
    let icn_manager::Load { from, to, load, max_load, .. } = beyond.overloads()[0].clone();
    assert_eq!((from, to, load.round(), max_load), ("edge".to_owned(), None, 3.0, Some(2.0)));
}
