use super::*;
use crate::model::Link;

fn path(links: &[(&str, &str, f64)], metric: Metric, from: &str, to: &str) -> String {
    let links: Vec<_> = links.iter().map(|&(a, b, ms)| Link::new(a, b, ms)).collect();
    let routes = Routes::new(Topology::new(&links).unwrap().into(), metric);
    let id = |name| routes.routers().find(name).unwrap();
    routes.path(id(from), id(to)).map(|hop| &*routes.routers()[hop]).collect()
}

#[test]
fn the_metric_chooses_the_path() {
    let links = [("a", "c", 9.0), ("a", "b", 1.0), ("b", "c", 1.0)];
    assert_eq!(path(&links, Metric::Hops, "a", "c"), "ac");
    assert_eq!(path(&links, Metric::Latency, "a", "c"), "abc");
}

#[test]
fn a_tie_goes_to_the_smallest_name_whatever_the_rounding() {
    let links = [("a", "b", 0.1), ("b", "z", 0.2), ("a", "z", 0.3)];
    assert_eq!(path(&links, Metric::Latency, "a", "z"), "abz");
}

#[test]
fn a_link_of_length_zero_makes_no_loop() {
    let links = [("a", "b", 0.0), ("a", "z", 1.0), ("b", "z", 1.0)];
    assert_eq!(path(&links, Metric::Latency, "a", "z"), "az");
    assert_eq!(path(&links, Metric::Latency, "b", "z"), "bz");
}
