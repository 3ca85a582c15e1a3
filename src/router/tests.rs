//! What one router holds, where it sends requests and what it announces, with no manager.

use super::*;
use crate::model::{
    AdaptivePolicy, Forwarding, Key, Metric, Neighbourhood, News, PeerNews, Policy, RouterId,
    Routes, Source, Table, Timestamp, Version, View, Weight,
};
use crate::placement::tests::Case;

/// Contents come from `o`, nine hops beyond its router, and those under `/p` from `p`. Each has a
/// size of 1, and those under `/big` of 4.
fn network() -> Case {
    let far = Source::new("o").with_origin_cost(9.0);
    let mut case = Case::new("o-a a-b a-p", "o");
    case.catalog = Default::default();
    case.source("/", far.clone()).source("/big", far.with_size(4)).source("/p", Source::new("p"))
}

fn id(router: &str) -> RouterId {
    network().topology.routers().find(router).unwrap()
}

fn adaptive(quota: u64, weight: Weight) -> Policy {
    let adaptive = Some(AdaptivePolicy { shielded_origins: Vec::new(), weight });
    Policy { quota, adaptive, ..Policy::default() }
}

/// The router `a`. A second passes with each request.
struct Router {
    holdings: Holdings,
    table_copy: TableCopy,
    now: Timestamp,
}

impl Router {
    fn new(capacity: u64, can_adapt: bool) -> Self {
        Self {
            holdings: Holdings::new(capacity, can_adapt, 1),
            table_copy: TableCopy::new("a"),
            now: Timestamp(0),
        }
    }

    /// With an adaptive table that assigns nothing, and with its first news taken.
    fn adapting(capacity: u64, weight: Weight) -> Self {
        let mut router = Self::new(capacity, true);
        router.follow(&[], adaptive(capacity, weight));
        router.holdings.take_news();
        router
    }

    /// Installs a table, and does not yet assign its share.
    fn install(&mut self, share: &[&str], policy: Policy) {
        self.install_replicas(&Vec::from_iter(share.iter().map(|&content| ("a", content))), policy);
    }

    fn install_replicas(&mut self, replicas: &[(&str, &str)], policy: Policy) {
        let case = network();
        let placement = case.placement(replicas);
        let routes = Routes::new(case.topology.into(), Metric::Hops);
        let origins = [id("o"), id("p")];
        let neighbourhood = Some(Neighbourhood::of(id("a"), &routes, &origins).into());
        let view = View { neighbourhood, ..View::of(id("a"), &routes, &origins) };
        let version = Version { generation: 1, epoch: 1 };
        let table = Table::new(version, case.catalog.into(), Forwarding::Nearest, placement);
        let table = CheckedTable::of_whole(table, view.into(), policy, "a").unwrap();
        self.holdings.set_table(self.table_copy.install(table));
    }

    fn assign(&mut self) {
        let table = self.table_copy.installed().unwrap();
        self.holdings.assign(table.share(), Some(table));
    }

    fn follow(&mut self, share: &[&str], policy: Policy) {
        self.install(share, policy);
        self.holdings.follow(self.table_copy.installed().unwrap());
    }

    fn offer(&mut self, content: &str) -> bool {
        let size = if content.starts_with("/big") { 4 } else { 1 };
        let offer = Offer {
            content,
            key: Key::of(content),
            size,
            is_from_user: true,
            has_turn: true,
            now: self.now,
        };
        self.holdings.offer(&offer, self.table_copy.installed(), drop)
    }

    fn hit(&mut self, content: &str) -> bool {
        self.holdings.hit(content, Key::of(content))
    }

    /// A request of its own users. Says whether the content was admitted.
    fn request(&mut self, content: &str) -> bool {
        self.now = self.now + std::time::Duration::from_secs(1);
        self.holdings.count_request(Key::of(content));
        !self.hit(content) && self.offer(content)
    }

    fn repeat(&mut self, rounds: usize, contents: &[&str]) {
        for content in contents.iter().cycle().take(rounds * contents.len()) {
            self.request(content);
        }
    }

    fn hear(&mut self, peer: &str, news: News) {
        self.holdings.hear(&PeerNews { router: peer.into(), news });
    }

    fn holder(&mut self, content: &str) -> Option<RouterId> {
        let table = self.table_copy.installed().unwrap();
        self.holdings.route(content, Key::of(content), table).unwrap().holder
    }

    /// The copies that its next news says it has kept, and dropped.
    fn announced(&mut self) -> (Vec<Key>, Vec<Key>) {
        let news = self.holdings.take_news().unwrap_or_default();
        (news.kept, news.dropped)
    }
}

fn keys(contents: &[&str]) -> Vec<Key> {
    contents.iter().map(|content| Key::of(content)).collect()
}

fn kept(contents: &[&str]) -> News {
    News { kept: keys(contents), ..News::default() }
}

#[test]
fn passing_content_gets_what_the_quota_leaves_and_only_from_admitted_origins() {
    let mut router = Router::new(9, false);
    let policy = Policy { quota: 3, by_origin: vec![(id("o"), 1.0)], ..Policy::default() };
    router.follow(&["/held"], policy.clone());
    assert!(["/0", "/1", "/2"].into_iter().all(|content| router.offer(content)));
    assert!(!router.offer("/p/3"));
    assert_eq!(
        ["/0", "/1", "/2", "/p/3"].map(|content| router.hit(content)),
        [false, true, true, false]
    );

    router.follow(&["/held", "/more"], policy);
    assert_eq!(
        (router.holdings.occupied(), router.hit("/2"), router.holdings.has_replica("/more")),
        (3, true, true)
    );
}

#[test]
fn without_a_table_it_keeps_what_is_frequent_through_a_scan() {
    let mut router = Router::new(4, true);
    let popular = ["/0", "/1", "/2"];
    for round in 0..500 {
        router.repeat(1, &popular);
        router.request(&format!("/once/{round}"));
    }
    for scanned in 0..12 {
        router.request(&format!("/scan/{scanned}"));
    }
    assert_eq!(popular.map(|content| router.hit(content)), [true; 3]);
    assert_eq!(router.holdings.occupied(), 4);
}

#[test]
fn a_peers_copy_is_asked_for_until_it_is_dropped_or_the_peer_is_unreachable() {
    let mut router = Router::adapting(1, Weight::Requests);
    router.hear("b", kept(&["/x", "/y", "/z"]));
    router.hear("stranger", kept(&["/w"]));
    router.hear("b", News { dropped: keys(&["/y"]), ..News::default() });
    assert_eq!(
        ["/x", "/y", "/w"].map(|content| router.holder(content)),
        [Some(id("b")), None, None]
    );

    router.hear("b", News { reset: true, ..kept(&["/z"]) });
    assert_eq!(["/x", "/z"].map(|content| router.holder(content)), [None, Some(id("b"))]);
    router.table_copy.set_unreachable(&["b".into()]);
    router.holdings.set_avoided(router.table_copy.installed().unwrap());
    assert_eq!(router.holder("/z"), None);
}

#[test]
fn a_peers_copy_is_not_duplicated_when_something_else_saves_more() {
    // A copy of /x saves 2 requests 10 hops each, or 1 hop beside b's. One of /y saves 1 request 10.
    let holds_after = |peers_copies: &[&str]| {
        let mut router = Router::adapting(1, Weight::Requests);
        router.hear("b", kept(peers_copies));
        router.repeat(500, &["/x", "/y", "/x"]);
        ["/x", "/y"].map(|content| router.hit(content))
    };
    assert_eq!(holds_after(&[]), [true, false]);
    assert_eq!(holds_after(&["/x"]), [false, true]);
}

#[test]
fn a_copy_is_worth_less_once_a_new_table_gives_a_peer_the_same() {
    let mut router = Router::adapting(1, Weight::Requests);
    router.repeat(500, &["/x", "/y", "/x"]);
    assert!(router.hit("/x"));
    router.install_replicas(&[("b", "/x")], adaptive(1, Weight::Requests));
    router.repeat(500, &["/x", "/y", "/x"]);
    assert_eq!(["/x", "/y"].map(|content| router.hit(content)), [false, true]);
}

#[test]
fn a_large_content_must_earn_its_size_by_requests_but_not_by_bytes() {
    // The large content has 2 requests and 8 bytes a round. The small ones together have 4 and 4.
    let holds_after = |weight| {
        let mut router = Router::adapting(4, weight);
        router.repeat(500, &["/big/x", "/0", "/1", "/big/x", "/2", "/3"]);
        assert_eq!(router.holdings.occupied(), 4);
        ["/big/x", "/0", "/1", "/2", "/3"].map(|content| router.hit(content))
    };
    assert_eq!(holds_after(Weight::Requests), [false, true, true, true, true]);
    assert_eq!(holds_after(Weight::Bytes), [true, false, false, false, false]);
}

#[test]
fn a_content_larger_than_its_room_evicts_nothing() {
    let mut router = Router::adapting(3, Weight::Bytes);
    router.request("/x");
    router.repeat(50, &["/big/x"]);
    assert_eq!([router.hit("/x"), router.hit("/big/x")], [true, false]);
}

#[test]
fn a_copy_that_becomes_planned_and_passing_again_needs_no_fetch_and_makes_no_news() {
    let mut router = Router::adapting(2, Weight::Requests);
    router.request("/x");
    assert_eq!(router.announced(), (keys(&["/x"]), Vec::new()));
    for share in [&["/x"][..], &[]] {
        router.install(share, adaptive(2, Weight::Requests));
        router.assign();
        assert_eq!(router.holdings.replica_set().next_change(), None);
        assert_eq!(router.holdings.has_replica("/x"), !share.is_empty());
        assert_eq!((router.hit("/x"), router.holdings.occupied()), (true, 1));
        assert_eq!(router.holdings.take_news(), None);
    }
}

#[test]
fn a_share_takes_its_room_from_passing_copies_and_is_never_evicted_for_them() {
    let mut router = Router::adapting(2, Weight::Requests);
    router.repeat(100, &["/hot", "/hot", "/hot", "/cool"]);
    router.announced();
    router.follow(&["/planned"], adaptive(2, Weight::Requests));
    assert_eq!(router.announced(), (keys(&["/planned"]), keys(&["/cool"])));
    router.repeat(100, &["/hot", "/cool"]);
    assert_eq!((router.hit("/planned"), router.holdings.occupied()), (true, 2));
}

#[test]
fn a_failed_detour_is_not_repeated_until_the_copy_is_announced_again() {
    let mut router = Router::adapting(0, Weight::Requests);
    router.hear("b", kept(&["/x", "/y"]));
    router.holdings.detour_failed(Key::of("/x"), id("b"));
    assert_eq!([router.holder("/x"), router.holder("/y")], [None, Some(id("b"))]);
    router.hear("b", kept(&["/x"]));
    assert_eq!(router.holder("/x"), Some(id("b")));
}

#[test]
fn writes_stop_at_a_cap_and_go_on_later() {
    let mut router = Router::new(1 << 20, true);
    let refused = (0..100_000).map(|n| format!("/{n}")).find(|content| !router.offer(content));
    let refused = refused.expect("there is room for all, so only the cap refuses one");
    assert!(router.holdings.occupied() > 0 && !router.offer(&refused));
    assert!(router.request(&refused), "a second later");
}

#[test]
fn under_another_algorithm_it_holds_only_its_share_and_has_no_news() {
    let mut router = Router::adapting(3, Weight::Requests);
    router.repeat(1, &["/x", "/y"]);
    router.follow(&["/x"], Policy { quota: 3, ..Policy::default() });
    assert!(!router.request("/z"));
    assert_eq!((router.holdings.occupied(), router.holdings.take_news()), (1, None));

    router.follow(&["/x"], adaptive(3, Weight::Requests));
    let news = router.holdings.take_news().unwrap();
    assert_eq!((news.reset, news.kept), (true, keys(&["/x"])));
}

#[test]
fn it_lists_everything_again_after_a_table_of_another_algorithm_that_it_never_followed() {
    let mut router = Router::adapting(3, Weight::Requests);
    router.request("/x");
    router.announced();
    router.install(&[], Policy { quota: 3, ..Policy::default() });
    router.holdings.take_news();
    router.follow(&[], adaptive(3, Weight::Requests));
    let news = router.holdings.take_news().unwrap_or_default();
    assert_eq!((news.reset, news.kept), (true, keys(&["/x"])));
}
