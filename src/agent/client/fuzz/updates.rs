//! Fuzzes the manager's stream. An input is a list of `FollowResponse` messages, which a router
//! assembles, applies and then routes by.

use std::collections::BTreeMap;

use prost::Message;
use xxhash_rust::xxh3::xxh3_64;

use crate::agent::client::journal::as_snapshot;
use crate::model::{
    AdaptivePolicy, Catalog, Entry, Excerpt, Forwarding, Key, Link, Metric, Neighbourhood, News,
    PeerNews, Placement, Policy, Prefetch, Purge, RouterId, Routes, Source, Table, Timestamp,
    Topology, Update, Version, View,
};
use crate::router::{CheckedTable, Holdings, InstalledTable, Offer, TableCopy};
use crate::wire::stored::LastTable;
use crate::wire::v1::follow_response::Message as Part;
use crate::wire::{
    Assembler, Encoded, Received, directory_message, excerpt_messages, liveness_message,
    prefetch_message, purges_message, snapshot_messages, v1, view_messages,
};

/// The router of the agent in `tests/fixtures`.
pub(super) const ROUTER: &str = "c";
const CAPACITY: u64 = 6;

/// The contents that users ask for, beside those of the table.
const CONTENTS: [&str; 5] = ["/x", "/p", "/q", "/large/r", "elsewhere"];

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let admitting = Policy {
        quota: CAPACITY,
        admission: 0.5,
        by_origin: vec![(RouterId(0), 1.0)],
        ..Policy::default()
    };
    let adaptive = AdaptivePolicy { shielded_origins: vec![RouterId(0)], ..Default::default() };
    let adaptive = Policy { quota: CAPACITY, adaptive: Some(adaptive), ..Policy::default() };
    vec![stream(Forwarding::OnPath, &admitting), stream(Forwarding::Nearest, &adaptive)]
}

/// A snapshot for the third router of a line, one message of each other kind, and a delta.
fn stream(forwarding: Forwarding, policy: &Policy) -> Vec<u8> {
    let links = [("a", "b"), ("b", ROUTER), (ROUTER, "d")].map(|(a, b)| Link::new(a, b, 1.0));
    let topology = Topology::new(&links).unwrap();
    let mut catalog = Catalog::new();
    catalog.insert("/", Source::new("a").with_origin_cost(4.0)).unwrap();
    catalog.insert("/large", Source::new("d").with_size(3)).unwrap();
    let placement = Placement::new(&topology, [("b", "/x"), ("d", "/x"), (ROUTER, "/y")]).unwrap();
    let version = Version { generation: 1, epoch: 1 };
    let table = Table::new(version, catalog.into(), forwarding, placement);

    let routes = Routes::new(topology.into(), Metric::Hops);
    let (own, origins) = (RouterId(2), [RouterId(0), RouterId(3)]);
    let neighbourhood =
        policy.adaptive.as_ref().map(|_| Neighbourhood::of(own, &routes, &origins).into());
    let view = View { neighbourhood, ..View::of(own, &routes, &origins) };

    let (kept, requested) = (vec![Key::of("/p")], vec![(Key::of("/q"), 3)]);
    let news = News { sequence: 1, kept, requested, ..News::default() };
    let delta = v1::UpdateBegin {
        version: Some(Version { epoch: 2, ..version }.into()),
        base: Some(version.into()),
        ..Default::default()
    };
    let entries = vec![("/x", &[own][..]).into(), ("/y", &[][..]).into()];
    let mut messages = snapshot_messages(&table, view.clone(), policy);
    messages.extend([
        liveness_message(["d"].into_iter()),
        directory_message(vec![PeerNews { router: "b".into(), news }]),
        purges_message(vec![(1, Purge::Prefix("/x".into()))]),
        prefetch_message(&Prefetch { id: 1, contents: ["/x".into()].into() }),
        Part::Begin(delta).into(),
        Part::Table(v1::TableChunk { entries, ..Default::default() }).into(),
    ]);
    messages.extend(view_messages(Some(view.clone()), policy));
    messages.extend(excerpt_updates(table, view, policy));
    let follow_responses = messages.iter().map(|it| it.message().to_vec()).collect();
    LastTable { follow_responses }.encode_to_vec()
}

/// A snapshot of an excerpt, and a delta that leaves it with one replica less.
fn excerpt_updates(mut table: Table, view: View, policy: &Policy) -> Vec<Encoded> {
    let (mut messages, mut held) = (Vec::new(), Excerpt::default());
    for (epoch, holders) in [(3, [RouterId(1)].into()), (4, Box::default())] {
        table.version.epoch = epoch;
        table.set(&Entry { content: "/p".into(), holders });
        let next =
            CheckedTable::of_whole(table.clone(), view.clone().into(), policy.clone(), ROUTER);
        let (next, base) = (next.unwrap().excerpt, (epoch > 3).then_some(held.table.version));
        messages.extend(excerpt_messages(base, held.changes_to(&next), policy, None));
        held = next;
    }
    messages
}

/// No fuzzer could guess a checksum either.
fn with_right_checksums(messages: &mut [v1::FollowResponse]) {
    let mut pieces = Vec::new();
    for message in messages.iter_mut().rev() {
        match &mut message.message {
            Some(Part::Excerpt(piece)) => pieces.insert(0, piece.to_vec()),
            Some(Part::Begin(v1::UpdateBegin { excerpt: Some(bytes), .. })) => {
                bytes.checksum = xxh3_64(&std::mem::take(&mut pieces).concat());
            }
            _ => {}
        }
    }
}

pub(crate) fn run(input: &[u8]) -> bool {
    let Ok(stream) = LastTable::decode(input) else { return false };
    let mut assembler = Assembler::default();
    let mut table_copy = TableCopy::new(ROUTER);
    let mut holdings = Holdings::new(CAPACITY, true, 1);
    let mut unreachable = Vec::new();
    let mut is_all_accepted = true;
    let messages = stream.follow_responses.iter().map(|bytes| Message::decode(&**bytes));
    let Ok(mut messages) = messages.collect::<Result<Vec<_>, _>>() else { return false };
    with_right_checksums(&mut messages);
    for message in messages {
        match assembler.push(message) {
            Some(Received::Update(_, update)) => {
                let is_applied = update.decode().is_ok_and(|update| apply(&mut table_copy, update));
                is_all_accepted &= is_applied;
                if let Some(installed) = table_copy.installed().filter(|_| is_applied) {
                    holdings.set_table(installed);
                    holdings.follow(installed);
                }
            }
            Some(Received::Unreachable(routers)) => {
                unreachable = routers;
                table_copy.set_unreachable(&unreachable);
                if let Some(installed) = table_copy.installed() {
                    holdings.set_avoided(installed);
                }
            }
            Some(Received::Directory(peers)) => peers.iter().for_each(|news| holdings.hear(news)),
            Some(
                Received::Purges(_)
                | Received::Prefetch(_)
                | Received::NewsInterval(_)
                | Received::Tolls(_),
            )
            | None => continue,
        }
        if let Some(installed) = table_copy.installed() {
            check_routes(installed, &unreachable);
            serve_users(&mut holdings, installed);
        }
    }
    is_all_accepted && table_copy.installed().is_some()
}

/// The table that an update leads to, built afresh.
pub(super) fn table_after(held: Option<&Table>, update: &Update) -> Option<Table> {
    let (Update::Snapshot { version, entries, .. } | Update::Delta { version, entries, .. }) =
        update
    else {
        return None;
    };
    let entries = entries.iter().map(|entry| (entry.content.clone(), entry.holders.to_vec()));
    let (header, entries) = match update {
        Update::Snapshot { header, .. } => (header, entries.collect()),
        _ => {
            let before = held?.placement().entries();
            let before = before.map(|(content, holders)| (content.clone(), holders.to_vec()));
            (held?.header(), Vec::from_iter(BTreeMap::from_iter(before.chain(entries))))
        }
    };
    let placement = Placement::from_ids(header.routers.clone(), entries);
    Some(Table::new(*version, header.catalog.clone(), header.forwarding, placement))
}

/// Applies an update, and says whether it was accepted. No fuzzer could guess a digest, so every
/// even one is replaced by the right one.
fn apply(table_copy: &mut TableCopy, mut update: Update) -> bool {
    let before = table_copy.checked();
    let expected = table_after(before.as_ref().and_then(|it| it.whole.as_deref()), &update);
    match &mut update {
        Update::Snapshot { digest, .. } | Update::Delta { digest, .. } => {
            if let Some(expected) = expected.as_ref().filter(|_| digest.is_multiple_of(2)) {
                *digest = expected.digest();
            }
        }
        Update::Excerpt { base, changes, .. } => {
            let old = base.and(before.as_ref()).map(|it| it.excerpt.clone()).unwrap_or_default();
            let new = old.changed(changes.clone()).ok();
            if let Some(new) = new.filter(|_| changes.digest.is_multiple_of(2)) {
                changes.digest = new.digest();
            }
        }
    }

    let version_before = table_copy.version();
    let is_accepted = table_copy.apply(update).is_ok();
    let after = table_copy.checked();
    if table_copy.version() == version_before {
        assert_eq!(after.map(|it| it.excerpt), before.map(|it| it.excerpt));
    } else {
        let after = after.unwrap();
        assert!(is_accepted && table_copy.version() > version_before);
        assert_eq!(after.whole.as_deref(), expected.as_ref());
        check_as_snapshot(&after);
    }
    is_accepted
}

/// The journal keeps a table as a snapshot, which must give the same table again.
fn check_as_snapshot(table: &CheckedTable) {
    let mut assembler = Assembler::default();
    let push = |message: &Encoded| assembler.push(message.decode());
    let Some(Received::Update(_, update)) = as_snapshot(table).iter().find_map(push) else {
        panic!("the snapshot has no end");
    };
    let copy = CheckedTable::after(None, update.decode().unwrap(), ROUTER).unwrap().unwrap();
    assert_eq!((&copy.excerpt, &copy.whole), (&table.excerpt, &table.whole));
}

/// A request goes only to a holder of its content, and never to an unreachable router.
pub(super) fn check_routes(installed: &InstalledTable, unreachable: &[String]) {
    let table = &installed.table;
    let may_ask = |router: &str| router != ROUTER && !unreachable.iter().any(|name| name == router);
    for content in installed.share().keys().map(|content| &**content).chain(CONTENTS) {
        if let Some(holder) = installed.route(content, None).and_then(|target| target.holder) {
            assert!(table.is_holder(holder, content));
            assert!(holder == installed.id || may_ask(&table.routers[holder]));
        }
        let suppliers = installed.suppliers(content, Some(table), Vec::new());
        assert!(suppliers.iter().chain(&installed.shields(content)).all(|router| may_ask(router)));
    }
    assert!(table.routers.names().all(|to| installed.next_hop_to(to).as_deref() != Some(ROUTER)));
}

/// Whatever the table and the policy say, a router stays within its capacity.
fn serve_users(holdings: &mut Holdings, installed: &InstalledTable) {
    for content in CONTENTS {
        let key = Key::of(content);
        holdings.count_request(key);
        if holdings.route(content, key, installed).is_some() && !holdings.hit(content, key) {
            let now = Timestamp(0);
            let offer = Offer { content, key, size: 2, is_from_user: true, has_turn: true, now };
            holdings.offer(&offer, Some(installed), drop);
        }
        assert!(holdings.occupied() <= CAPACITY);
    }
}
