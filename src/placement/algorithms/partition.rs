//! `partition` (MCPC): the caches are divided among the busiest clients, and each partition is
//! filled as if its centre were the only client. A client is a router with requests of its own.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};

use crate::model::RouterId;
use crate::placement::Problem;
use crate::placement::machinery::{
    ChangeCost, Draft, FILLED_QUICKLY, PartialPlacement, Task, fill_quickly,
};

pub(crate) fn run(task: &Task) -> Draft {
    let shares = task.problem.equal_shares();
    let mut partial = PartialPlacement::within(task.problem, shares.clone());
    let is_cut_short = fill_partitions(task, &shares, &mut partial).is_none();
    if is_cut_short {
        fill_quickly(task, &ChangeCost::default(), &mut partial);
    }
    Draft::new(partial.into_holders()).note_if(is_cut_short, FILLED_QUICKLY)
}

/// Like its steps below, it returns nothing if the time runs out.
fn fill_partitions(task: &Task, shares: &[u64], partial: &mut PartialPlacement) -> Option<()> {
    let problem = task.problem;
    let in_time = || (!task.should_stop()).then_some(());
    let mut totals = vec![0.0; shares.len()];
    let mut serves = vec![BTreeSet::new(); shares.len()];
    estimate_loads(problem, &in_time, |client, router, _, requests, load| {
        totals[client.index()] += if router == client { requests } else { 0.0 };
        // Equation (2).
        if shares[router.index()] > 0 && load >= requests / 2.0 {
            serves[client.index()].insert(router);
        }
    })?;
    let centre_of = partition(problem, &in_time, &totals, &serves)?;
    let mut members = BTreeMap::<_, Vec<_>>::new();
    for (router, centre) in problem.routers().ids().zip(centre_of) {
        centre.into_iter().for_each(|centre| members.entry(centre).or_default().push(router));
    }

    // A client that is no centre joins the nearest one, as one virtual client.
    let centres: Vec<_> = members.keys().copied().collect();
    let home = |router| in_time().map(|()| nearest(problem, router, &centres));
    let home = problem.routers().ids().map(home).collect::<Option<Vec<_>>>()?;
    let mut demands = vec![Vec::<(usize, f64)>::new(); shares.len()];
    for content in 0..problem.requested() {
        for (client, count) in problem.requests(content) {
            let Some(centre) = home[client.index()] else { continue };
            match &mut demands[centre.index()] {
                demand if demand.last().is_none_or(|last| last.0 != content) => {
                    demand.push((content, count));
                }
                demand => demand.last_mut()?.1 += count,
            }
        }
    }
    for (centre, members) in members {
        in_time()?;
        fill(task, centre, members, std::mem::take(&mut demands[centre.index()]), partial);
    }
    Some(())
}

/// "Requests decomposition": with no caches, what arrives over a link is split equally among the
/// clients that use that link. `visit` gets a client, a router on its path, a content, the
/// client's requests for that content, and its estimated load at that router.
fn estimate_loads(
    problem: &Problem,
    in_time: &dyn Fn() -> Option<()>,
    mut visit: impl FnMut(RouterId, RouterId, usize, f64, f64),
) -> Option<()> {
    let tree = |content: usize| problem.routes.tree(problem.contents[content].origin);
    let links =
        |content, client| tree(content).path(client).zip(tree(content).path(client).skip(1));
    let mut seen = HashSet::default();
    let mut uses = HashSet::default();
    let mut clients = HashMap::default();
    for content in 0..problem.requested() {
        in_time()?;
        for (client, _) in problem.requests(content) {
            if seen.insert((client, problem.contents[content].origin)) {
                for link in links(content, client).filter(|&link| uses.insert((link, client))) {
                    *clients.entry(link).or_insert(0.0) += 1.0;
                }
            }
        }
    }
    // By the router at which the link starts.
    let mut flows = vec![0.0; problem.routers().len()];
    for content in 0..problem.requested() {
        in_time()?;
        let paths = || {
            problem
                .requests(content)
                .flat_map(|(client, count)| links(content, client).map(move |l| (client, count, l)))
        };
        for (_, count, link) in paths() {
            flows[link.0.index()] += count;
        }
        for (client, count) in problem.requests(content) {
            visit(client, client, content, count, count);
        }
        for (client, count, link) in paths() {
            visit(client, link.1, content, count, flows[link.0.index()] / clients[&link]);
        }
        for (_, _, link) in paths() {
            flows[link.0.index()] = 0.0;
        }
    }
    Some(())
}

/// Procedures P1 and P2: each router's centre.
fn partition(
    problem: &Problem,
    in_time: &dyn Fn() -> Option<()>,
    totals: &[f64],
    serves: &[BTreeSet<RouterId>],
) -> Option<Vec<Option<RouterId>>> {
    let mut clients: Vec<_> =
        problem.routers().ids().filter(|client| totals[client.index()] > 0.0).collect();
    clients.sort_by(|a, b| totals[b.index()].total_cmp(&totals[a.index()]));
    let mut centre_of = vec![None; totals.len()];
    let mut centres = Vec::new();
    for &client in &clients {
        in_time()?;
        let mut is_centre = false;
        for &router in &serves[client.index()] {
            // Equation (1).
            let distances = problem.routes.distances(router);
            if centre_of[router.index()].is_none()
                && centres.iter().all(|&c| distances.get(client) <= distances.get(c))
            {
                centre_of[router.index()] = Some(client);
                is_centre = true;
            }
        }
        // Where no cache lies on any client's path, the busiest client in reach stands in.
        let is_alone = || nearest(problem, client, &centres).is_none();
        if is_centre || is_alone() {
            centres.push(client);
        }
    }
    let assign = |(router, centre): (RouterId, Option<RouterId>)| {
        in_time().map(|()| centre.or_else(|| nearest(problem, router, &centres)))
    };
    problem.routers().ids().zip(centre_of).map(assign).collect()
}

fn nearest(problem: &Problem, router: RouterId, centres: &[RouterId]) -> Option<RouterId> {
    let distances = problem.routes.distances(router);
    let reached = centres.iter().map(|&centre| (centre, distances.get(centre)));
    let nearest = reached.filter(|centre| centre.1.is_finite()).min_by(|a, b| a.1.total_cmp(&b.1));
    nearest.map(|(centre, _)| centre)
}

/// Lemma 2.1 and Algorithm 1: the most requested contents go to the nearest routers, once each.
fn fill(
    task: &Task,
    centre: RouterId,
    mut members: Vec<RouterId>,
    mut demand: Vec<(usize, f64)>,
    partial: &mut PartialPlacement,
) {
    let problem = task.problem;
    let distance = |router: &RouterId| problem.routes.distance(*router, centre);
    members.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
    let density = |&(content, count): &(usize, f64)| count / problem.contents[content].size as f64;
    demand.sort_by(|a, b| density(b).total_cmp(&density(a)));
    for (content, count) in demand {
        members.retain(|&router| partial.free(router) > 0);
        let pays = |router: &&RouterId| {
            count * (problem.miss_cost(content, centre) - distance(router))
                > task.options.caching_cost * problem.unit_weight()
        };
        for &router in members.iter().take_while(pays) {
            if partial.holds(router, content) || partial.try_add(router, content) {
                break;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::model::{Forwarding, Source};
    use crate::placement::tests::{Case, brute_force, seeds};
    use crate::placement::{Algorithm, Options, plan};

    /// At C, (2, 2, 3) is (2, 1, 2) from B and (0, 1, 1) from A. Behind C the two are not told apart.
    #[test]
    fn figure_2_of_the_paper() {
        let demand = [
            ("B", "/1", 2.0),
            ("B", "/2", 1.0),
            ("B", "/3", 2.0),
            ("A", "/2", 1.0),
            ("A", "/3", 1.0),
        ];
        let problem =
            Case::new("A-C B-C C-G", "G").demand(&demand).problem(|b| b.default_capacity(1));
        let mut loads = BTreeMap::new();
        estimate_loads(&problem, &|| Some(()), |client, router, content, _, load| {
            let position = problem.contents[content].name[1..].parse::<usize>().unwrap() - 1;
            loads
                .entry(format!("{} at {}", problem.routers()[client], problem.routers()[router]))
                .or_insert([0.0; 3])[position] = load;
        });
        assert_eq!(
            [loads["B at C"], loads["A at C"], loads["B at G"]],
            [[2.0, 1.0, 2.0], [0.0, 1.0, 1.0], [1.0, 1.0, 1.5]]
        );
    }

    #[test]
    fn for_one_client_it_is_exact() {
        for (seed, mut rng) in seeds(40) {
            let mut case = Case::random(&mut rng, 4, 1, 0, 1)
                .source("/", Source::new("r1").with_origin_cost(1.0));
            (0..5).for_each(|n| {
                case.demand.add("r3", &format!("/{n}"), rng.random_range(1..30).into()).unwrap()
            });
            let problem = case.problem(|b| {
                (0..4).fold(b, |b, r| {
                    b.capacity(format!("r{r}"), rng.random_range(u64::from(r == 0)..3))
                })
            });
            let cost = plan(&problem, &Options::new(Algorithm::Partition)).unwrap().score.mean_cost;
            assert!(
                (cost - brute_force(&problem, Forwarding::Nearest)).abs() < 1e-9,
                "seed {seed}"
            );
        }
    }

    #[test]
    fn each_partition_holds_its_own_clients_contents_if_they_pay_the_caching_cost() {
        let demand = [("a", "/x", 9.0), ("a", "/y", 5.0), ("b", "/x", 8.0), ("b", "/z", 2.0)];
        let problem =
            Case::new("a-m m-o b-n n-o", "o").demand(&demand).problem(|b| b.default_capacity(1));
        let held = |caching_cost| {
            let plan =
                plan(&problem, &Options { caching_cost, ..Options::new(Algorithm::Partition) })
                    .unwrap();
            plan.placement
                .replicas()
                .map(|(router, content)| format!("{router}{content} "))
                .collect::<String>()
        };
        assert_eq!([held(0.0), held(3.0)], ["a/x b/x m/y n/z ", "a/x b/x m/y "]);
    }
}
