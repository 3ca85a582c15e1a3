//! `locate`: where one content is.

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::cli::output::{Column, Format, percent, print};
use crate::cli::remote::{Remote, answer, pages};
use crate::wire::v1;

const COLUMNS: &[Column] = &[
    ("router", "router"),
    ("adaptive", "adaptive"),
    ("has copy", "has_copy"),
    ("requests", "requests"),
    ("plan sends to", "sends_to"),
    ("model cost", "cost"),
    ("planned", "holds"),
    ("pinned", "pinned"),
    ("model serves", "requests_served"),
    ("model saving", "saving"),
];

/// Show who really holds a content, where the plan puts it, and what each replica saves
///
/// `has copy` is what an adaptive router says now, and is unknown (-) for any other. The columns
/// after it describe the plan: an adaptive router also uses its own copy, or a peer's that is nearer.
///
/// Requests are those of the forecast, and costs come from the model. A replica's saving is what all
/// of them would cost more without it. A router that sends to no holder goes to the origin.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  icn-manager locate /video/1")]
pub(crate) struct Args {
    /// The content's whole name. An NDN name includes its version, as in /video/intro/v=1
    content: String,

    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let (mut operator, mut found) =
            (self.remote.connect().await?, v1::LocateResponse::default());
        let routers = pages(usize::MAX, async |page_token| {
            let request =
                v1::LocateRequest { content: self.content.clone(), page_size: 0, page_token };
            let before = std::mem::replace(&mut found, answer(operator.locate(request).await)?);
            ensure!(
                [0, found.epoch].contains(&before.epoch),
                "the table changed meanwhile: try again"
            );
            Ok((std::mem::take(&mut found.routers), found.next_page_token.clone()))
        });
        let routers = routers.await?;
        let holders: Vec<_> =
            routers.iter().filter(|row| row.holds).map(|row| &row.router).collect();
        let copies: Vec<_> =
            routers.iter().filter(|row| row.has_copy()).map(|row| &row.router).collect();
        let known = routers.iter().filter(|row| row.has_copy.is_some()).count();
        let rows: Vec<_> = routers.iter().map(record).collect();
        let v1::LocateResponse { epoch, origin, other_origins, size, .. } = found;
        let is_divided = routers.iter().any(|row| !row.shares.is_empty());
        let columns =
            [COLUMNS, if is_divided { &[("plan divides", "shares")] } else { &[] }].concat();
        if format != Format::Csv {
            let lines = [
                ("content", self.content.clone()),
                ("origin", [std::slice::from_ref(&origin), &other_origins].concat().join(", ")),
                ("size", if size == 0 { "it must not be held".into() } else { size.to_string() }),
                ("replicas", format!("{} in the table of epoch {epoch}", holders.len())),
                (
                    "copies",
                    match known {
                        0 => "unknown: no router says what it holds".into(),
                        _ => format!(
                            "{} among the {known} routers that say what they hold",
                            copies.len()
                        ),
                    },
                ),
            ];
            let whole = json!({ "content": self.content, "epoch": epoch, "origin": origin, "other_origins": other_origins, "size": size, "holders": holders, "copies": copies, "routers": rows });
            format.record(&whole, &lines)?;
        }
        match format {
            Format::Json => Ok(()),
            Format::Table => print(|out| writeln!(out)).and_then(|()| format.list(&rows, &columns)),
            Format::Csv => format.list(&rows, &columns),
        }
    }
}

fn record(row: &v1::Whereabouts) -> Value {
    let share = |it: &v1::Share| {
        format!(
            "{} {}",
            percent(it.share),
            if it.holder.is_empty() { "to the origin" } else { &it.holder }
        )
    };
    json!({
        "router": row.router,
        "requests": row.requests,
        "sends_to": (!row.sends_to.is_empty()).then_some(&row.sends_to),
        "cost": row.cost,
        "holds": row.holds,
        "pinned": row.pinned,
        "requests_served": row.holds.then_some(row.requests_served),
        "saving": row.holds.then_some(row.saving),
        "adaptive": row.adaptive,
        "has_copy": row.has_copy,
        "shares": row.shares.iter().map(share).collect::<Vec<_>>(),
    })
}
