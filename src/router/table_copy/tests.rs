use super::*;
use crate::model::{Forwarding, Metric, Policy, RouterId, Routes, Table, View};
use crate::placement::tests::Case;

const LINKS: &str = "o-m m-n n-a a-b";

fn table(epoch: u64, forwarding: Forwarding, replicas: &[(&str, &str)]) -> Table {
    let case = Case::new(LINKS, "o");
    let placement = case.placement(replicas);
    Table::new(Version { generation: 1, epoch }, case.catalog.into(), forwarding, placement)
}

fn snapshot(table: &Table) -> Update {
    let routes = Routes::new(Case::new(LINKS, "o").topology.into(), Metric::Hops);
    let id = |name| routes.routers().find(name).unwrap();
    Update::Snapshot {
        version: table.version,
        digest: table.digest(),
        header: table.header().clone(),
        entries: table.placement().entries().map(|(content, _)| table.entry(content)).collect(),
        view: View::of(id("a"), &routes, &[id("o")]),
        policy: Policy::default(),
    }
}

fn delta(from: &Table, to: &Table, digest: u64) -> Update {
    let changed = to.placement().changed_since(from.placement());
    let entries = changed.iter().map(|content| to.entry(content)).collect();
    Update::Delta {
        version: to.version,
        digest,
        base: from.version,
        entries,
        view: None,
        policy: Policy::default(),
    }
}

fn holding(table: &Table) -> TableCopy {
    let mut table_copy = TableCopy::new("a");
    table_copy.apply(snapshot(table)).unwrap();
    table_copy
}

fn route(table_copy: &TableCopy, content: &str) -> String {
    let installed = table_copy.installed().unwrap();
    let routers = &installed.table.routers;
    match installed.route(content, None).unwrap() {
        Target { holder: Some(holder), .. } => routers[holder].to_string(),
        Target { origin, .. } => format!("origin {}", &routers[origin]),
    }
}

#[test]
fn a_request_goes_to_the_nearest_reachable_holder() {
    let mut a = holding(&table(1, Forwarding::Nearest, &[("b", "/x"), ("n", "/x"), ("a", "/y")]));
    assert_eq!([route(&a, "/x"), route(&a, "/z")], ["b", "origin o"]);
    a.set_unreachable(&["b".into()]);
    assert_eq!(route(&a, "/x"), "n");
    a.set_unreachable(&["a".into(), "b".into(), "n".into()]);
    assert_eq!([route(&a, "/x"), route(&a, "/y")], ["origin o", "a"]);
}

#[test]
fn on_path_forwarding_passes_over_a_nearer_holder_off_the_path() {
    let a = holding(&table(1, Forwarding::OnPath, &[("b", "/x"), ("m", "/x"), ("o", "/x")]));
    assert_eq!(route(&a, "/x"), "m");
}

#[test]
fn a_bad_update_is_refused_and_changes_nothing() {
    let tables = [1, 2, 3].map(|n| table(n, Forwarding::Nearest, &[("b", &format!("/{n}"))]));
    let [first, second, third] = &tables;
    let mut a = holding(second);
    let mut unknown_holder = delta(second, third, third.digest());
    if let Update::Delta { entries, .. } = &mut unknown_holder {
        entries[0].holders = [RouterId(5)].into();
    }

    assert_eq!(a.apply(snapshot(first)), Err(Rejection::Stale(second.version)));
    assert_eq!(
        a.apply(delta(first, third, third.digest())),
        Err(Rejection::WrongBase(first.version))
    );
    assert!(matches!(a.apply(delta(second, third, 1)), Err(Rejection::Digest { .. })));
    assert!(matches!(a.apply(delta(first, second, 1)), Err(Rejection::Digest { .. })));
    assert!(matches!(a.apply(unknown_holder), Err(Rejection::Malformed(_))));
    assert_eq!(*a.checked().unwrap().whole.unwrap(), *second);

    assert_eq!(a.apply(delta(second, third, third.digest())), Ok(()));
    assert_eq!(*a.checked().unwrap().whole.unwrap(), *third);
}
