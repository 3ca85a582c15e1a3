//! `routers`: the registry.

use anyhow::Result;
use serde_json::{Value, json};

use crate::cli::output::{Column, Format, time};
use crate::cli::remote::{Remote, answer, pages};
use crate::wire::v1;

const COLUMNS: &[Column] = &[
    ("router", "router"),
    ("state", "state"),
    ("connected", "connected"),
    ("in sync", "in_sync"),
    ("drained", "drained"),
    ("epoch", "epoch"),
    ("capacity", "capacity"),
    ("quota", "quota"),
    ("assigned", "assigned"),
    ("fetched", "held"),
    ("adaptive", "adaptive"),
    ("copies", "copies"),
    ("requests", "requests_total"),
    ("admits from", "admitted_origins"),
    ("problem", "problem"),
];

/// List the registered routers, with their state and their progress in fetching
///
/// `fetched` counts the assigned replicas that a router has fetched. `copies` counts all that it holds,
/// passing contents included, and is known only for an adaptive router that is connected.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  icn-manager routers --manager http://127.0.0.1:7450")]
pub(crate) struct Args {
    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let mut operator = self.remote.connect().await?;
        let routers = pages(usize::MAX, async |page_token| {
            let page = answer(
                operator.list_routers(v1::ListRoutersRequest { page_size: 0, page_token }).await,
            )?;
            Ok((page.routers, page.next_page_token))
        });
        format.list(&routers.await?.iter().map(record).collect::<Vec<_>>(), COLUMNS)
    }
}

fn record(router: &v1::Router) -> Value {
    let fill = router.fill.unwrap_or_default();
    json!({
        "router": router.name,
        "state": router.state().as_str_name().trim_start_matches("ROUTER_STATE_").to_lowercase(),
        "connected": router.connected,
        "in_sync": router.in_sync,
        "drained": router.drained,
        "generation": router.version.map(|version| version.generation),
        "epoch": router.version.map(|version| version.epoch),
        "capacity": router.capacity,
        "quota": router.quota,
        "admitted_origins": router.admitted_origins,
        "assigned": fill.assigned,
        "held": fill.held,
        "requests_total": router.requests_total,
        "requests_per_second": router.requests_per_second,
        "last_heard": router.last_heard_at_ms.map(time),
        "problem": (!router.problem.is_empty()).then_some(&router.problem),
        "adaptive": router.adaptive,
        "copies": router.copies,
        "max_load": router.max_load,
        "zone": (!router.zone.is_empty()).then_some(&router.zone),
    })
}
