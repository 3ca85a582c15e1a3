//! Request logs: any number of files, each in any known format, merged by time and streamed.

mod clients;
mod lines;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use tracing::warn;

pub(crate) use self::clients::Clients;
use self::lines::{Entry, LineFormat};
use super::csv::{CONTENT, Column, CsvReader, ROUTER, TIME};
use super::input::Text;
use super::{FileError, Input};
use crate::model::{Demand, RouterId, Routers, check_content_name};

const CLIENT: Column = &["client", "clientip", "remoteaddr", "ip"];

/// A server logs a request when it ends, under the time at which it began. So its lines may be
/// this many seconds out of order.
const SERVER_SLACK: f64 = 300.0;

const NO_ROUTER: &str =
    "the log names no router: give it as ROUTER=FILE, or map its clients with --clients";

/// One line of a request log.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Request<'a> {
    /// In seconds.
    pub(crate) time: f64,
    pub(crate) router: RouterId,
    pub(crate) content: &'a str,
}

pub(crate) struct Requests {
    logs: Vec<Log>,
    routers: Routers,
    clients: Option<Clients>,
    /// The logs whose current request has not been returned yet, the earliest on top.
    waiting: BinaryHeap<Reverse<(i64, usize)>>,
    /// The logs that have to move on before the next request is known.
    stale: Range<usize>,
    must_be_ordered: bool,
}

enum Rows {
    Csv(CsvReader<4>),
    /// A format without a header. The string is the content name of the current line.
    Lines(Text, LineFormat, String),
}

/// One log file and its current request.
struct Log {
    rows: Rows,
    /// The router that the user named with `ROUTER=FILE`. It overrides what the log says.
    owner: Option<RouterId>,
    /// The router that the file's name suggests. It is used if nothing else names one.
    router_from_name: Option<RouterId>,
    time: f64,
    router: RouterId,
    skipped: u64,
}

impl Requests {
    /// Each argument is a file, or `ROUTER=FILE`.
    pub(crate) fn open(
        arguments: &[PathBuf],
        routers: &Routers,
        clients: Option<Clients>,
    ) -> Result<Self, FileError> {
        let open =
            |argument: &PathBuf| match argument.to_str().and_then(|text| text.split_once('=')) {
                Some((router, path)) if !argument.exists() => {
                    let input = Input::from(Path::new(path));
                    Ok((
                        Some(routers.require(router).map_err(|error| input.error(None, error))?),
                        input,
                    ))
                }
                _ => Ok((None, argument.as_path().into())),
            };
        Self::of(arguments.iter().map(open).collect::<Result<_, _>>()?, routers, clients)
    }

    pub(super) fn of(
        inputs: Vec<(Option<RouterId>, Input)>,
        routers: &Routers,
        clients: Option<Clients>,
    ) -> Result<Self, FileError> {
        let logs: Vec<_> = inputs
            .iter()
            .map(|(owner, input)| Log::open(input, *owner, routers))
            .collect::<Result<_, _>>()?;
        Ok(Self {
            stale: 0..logs.len(),
            logs,
            routers: routers.clone(),
            clients,
            waiting: BinaryHeap::new(),
            must_be_ordered: false,
        })
    }

    /// Makes a time that goes backwards an error.
    pub(crate) fn in_order(self) -> Self {
        Self { must_be_ordered: true, ..self }
    }

    #[inline]
    pub(crate) fn next(&mut self) -> Result<Option<Request<'_>>, FileError> {
        if let [only] = &mut self.logs[..] {
            let has_more =
                only.advance(&self.routers, self.clients.as_ref(), self.must_be_ordered)?;
            return Ok(has_more.then(|| self.logs[0].request()));
        }
        for number in std::mem::take(&mut self.stale) {
            let log = &mut self.logs[number];
            if log.advance(&self.routers, self.clients.as_ref(), self.must_be_ordered)? {
                self.waiting.push(Reverse((sort_key(log.time), number)));
            }
        }
        let Some(Reverse((_, number))) = self.waiting.pop() else { return Ok(None) };
        self.stale = number..number + 1;
        Ok(Some(self.logs[number].request()))
    }

    /// The share of the files that has been read.
    pub(crate) fn progress(&self) -> f64 {
        let parts = self.logs.iter().map(|log| (log.text().progress.stored_bytes(), log.text().input.size()));
        let (read, size) = parts.fold((0, 0), |sum, part| (sum.0 + part.0, sum.1 + part.1));
        (read as f64 / size.max(1) as f64).min(1.0)
    }

    /// Counts all requests.
    pub(crate) fn into_demand(mut self) -> Result<Demand, FileError> {
        let mut counts = vec![
            IndexMap::<String, f64, foldhash::fast::RandomState>::default();
            self.routers.len()
        ];
        while let Some(Request { router, content, .. }) = self.next()? {
            let counts = &mut counts[router.index()];
            match counts.get_mut(content) {
                Some(count) => *count += 1.0,
                None => {
                    counts.insert(content.to_owned(), 1.0);
                }
            }
        }
        let mut demand = Demand::new();
        for (router, counts) in self.routers.names().zip(counts) {
            for (content, &count) in &counts {
                demand.push(router, content, count);
            }
        }
        Ok(demand)
    }
}

/// A whole number that sorts as the time does, however large or fine that is.
fn sort_key(time: f64) -> i64 {
    let magnitude = time.abs().to_bits().cast_signed();
    if time < 0.0 { -magnitude } else { magnitude }
}

impl Log {
    fn open(input: &Input, owner: Option<RouterId>, routers: &Routers) -> Result<Self, FileError> {
        let text = Text::open(input)?;
        let rows = match LineFormat::of(text.ahead()) {
            Some(format) => Rows::Lines(text, format, String::new()),
            None => {
                let usage = "time,router,content, unless it is JSON Lines, Common Log Format or Squid's log";
                Rows::Csv(CsvReader::read(text, [TIME, CONTENT, ROUTER, CLIENT], 2, usage)?)
            }
        };
        // The file `Berlin.access.log.1.gz` suggests the router `Berlin`.
        let path = PathBuf::from(input.name());
        let name = path.file_name().and_then(|name| name.to_str()).unwrap_or_default();
        let router_from_name =
            std::iter::successors(Some(name), |name| Some(name.rsplit_once('.')?.0))
                .find_map(|name| routers.find(name));
        Ok(Self {
            rows,
            owner,
            router_from_name,
            time: f64::NEG_INFINITY,
            router: RouterId::default(),
            skipped: 0,
        })
    }

    fn text(&self) -> &Text {
        match &self.rows {
            Rows::Csv(reader) => &reader.text,
            Rows::Lines(text, ..) => text,
        }
    }

    #[inline]
    fn request(&self) -> Request<'_> {
        Request { time: self.time, router: self.router, content: self.content() }
    }

    #[inline]
    fn content(&self) -> &str {
        match &self.rows {
            Rows::Csv(reader) => reader.get(1),
            Rows::Lines(_, _, content) => content,
        }
    }

    /// Moves to the next request, and says whether there is one.
    #[inline]
    fn advance(
        &mut self,
        routers: &Routers,
        clients: Option<&Clients>,
        must_be_ordered: bool,
    ) -> Result<bool, FileError> {
        let owner = self.owner;
        let router_from_name = self.router_from_name;
        let find_router = |router: Option<&str>, client: Option<&str>| {
            if let Some(owner) = owner {
                Ok(owner)
            } else if let Some(router) = router {
                routers.require(router).map_err(|error| error.to_string())
            } else if let Some((clients, client)) = clients.zip(client) {
                clients.router_of(client)
            } else {
                router_from_name.ok_or_else(|| NO_ROUTER.to_owned())
            }
        };
        let (time, router, slack) = match &mut self.rows {
            Rows::Csv(reader) => {
                if !reader.advance()? {
                    return Ok(false);
                }
                let [router, client] =
                    [2, 3].map(|column| reader.has(column).then(|| reader.get(column)));
                (reader.time(0)?, find_router(router, client), 0.0)
            }
            Rows::Lines(text, format, content) => loop {
                let Some(line) = text.next_line()? else {
                    if self.skipped > 0 {
                        warn!(
                            "{}: {} lines are left out, as they are no successful GET",
                            text.input.name(),
                            self.skipped
                        );
                    }
                    return Ok(false);
                };
                let line = text.block()[line].trim();
                if line.is_empty() {
                    continue;
                }
                match format.parse(line).map_err(|cause| text.error(cause))? {
                    None => self.skipped += 1,
                    Some(Entry { time, name, router, client }) => {
                        content.replace_range(.., &name);
                        break (
                            time,
                            find_router(router.as_deref(), client.as_deref()),
                            if router.is_some() { 0.0 } else { SERVER_SLACK },
                        );
                    }
                }
            },
        };
        self.router = router.map_err(|cause| self.text().error(cause))?;
        check_content_name(self.content()).map_err(|error| self.text().error(error))?;
        if must_be_ordered && time < self.time - slack {
            return Err(self.text().error(format!(
                "the log is out of time order: {time} follows {}; sort it by time",
                self.time
            )));
        }
        self.time = if must_be_ordered { time.max(self.time) } else { time };
        Ok(true)
    }
}
