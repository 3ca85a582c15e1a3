//! Fuzzes request logs. An input is a table of clients and then some logs, with a separator
//! between them.

use super::files::{
    accepted, first_rows, fits_in_a_row, fuzzed, routers, saved_in_many_ways, written,
};
use crate::formats::logs::Log;
use crate::formats::samples::LOGS;
use crate::formats::{
    Cell, Clients, FileError, Input, LogOptions, Logs, Requests, Routing, TimeFormat, write_row,
};
use crate::model::{RouterId, Routers, check_content_name};

/// ASCII's separator of files.
const SEPARATOR: u8 = 0x1c;
const MAX_LOGS: usize = 3;

const OTHER_LOGS: [&[u8]; 8] = [
    include_bytes!("../../../tests/inputs/caddy.log"),
    include_bytes!("../../../tests/inputs/cloudfront.log"),
    include_bytes!("../../../tests/inputs/csv-date-time.log"),
    include_bytes!("../../../tests/inputs/haproxy-httplog.log"),
    include_bytes!("../../../tests/inputs/json-array.log"),
    include_bytes!("../../../tests/inputs/range-206.log"),
    include_bytes!("../../../tests/inputs/syslog-clf.log"),
    include_bytes!("../../../tests/inputs/vhost-two-sites.log"),
];

type Request = (f64, RouterId, String);

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let example = first_rows(include_str!("../../../examples/network/clients.csv"));
    let clients = [&example, &b"2001:db8::/32,p\nhost.example,p\n*,q\n"[..]].concat();
    let mut logs = saved_in_many_ways(LOGS[0]);
    logs.extend(LOGS.map(Vec::from));
    logs.extend(OTHER_LOGS.map(Vec::from));
    logs.push([LOGS[0], LOGS[2], LOGS[4]].map(str::as_bytes).join(&SEPARATOR));
    logs.into_iter().map(|logs| [clients.clone(), logs].join(&SEPARATOR)).collect()
}

pub(crate) fn run(bytes: &[u8]) -> bool {
    let routers = routers();
    let files: Vec<_> = bytes.splitn(1 + MAX_LOGS, |&byte| byte == SEPARATOR).map(fuzzed).collect();
    let (clients, logs) = files.split_first().unwrap();
    let open =
        || open(logs, &routers, accepted(Clients::read(clients, Some(&routers))), TimeFormat::Any);
    let Some(requests) = accepted(open().and_then(read_all)) else { return false };

    for (time, _, content) in &requests {
        assert!(time.is_finite() && check_content_name(content).is_ok());
    }
    let demand = open().unwrap().count().unwrap();
    assert_eq!(demand.iter().map(|(_, _, count)| count).sum::<f64>(), requests.len() as f64);
    if let Some(ordered) = accepted(read_all(open().unwrap().in_order())) {
        assert_eq!(ordered.len(), requests.len());
        assert!(ordered.is_sorted_by(|earlier, later| earlier.0 <= later.0), "{ordered:?}");
    }
    if requests.iter().all(|(_, _, content)| fits_in_a_row(content)) {
        check_as_table(&requests, &routers);
    }
    !requests.is_empty()
}

fn open(
    logs: &[Input],
    routers: &Routers,
    clients: Option<Clients>,
    time_format: TimeFormat,
) -> Result<Requests, FileError> {
    let logs = logs.iter().map(|input| Log::new(input.clone(), None)).collect();
    let options =
        LogOptions { clients: clients.map(Into::into), time_format, ..LogOptions::default() };
    Logs::of(logs, options).open(Routing::among(routers))
}

fn read_all(mut requests: Requests) -> Result<Vec<Request>, FileError> {
    let mut all = Vec::new();
    while let Some(request) = requests.next()? {
        all.push((request.time, request.router, request.content.to_owned()));
    }
    Ok(all)
}

/// Whatever format the requests came in, they are the same as a CSV table.
fn check_as_table(requests: &[Request], routers: &Routers) {
    let file = written(|out| {
        writeln!(out, "time,router,content")?;
        requests.iter().try_for_each(|(time, router, content)| {
            let time = time.to_string();
            write_row(
                out,
                [Cell::Number(&time), Cell::Text(&routers[*router]), Cell::Text(content)],
            )
        })
    });
    assert_eq!(
        open(&[file], routers, None, TimeFormat::Unit(1.0)).and_then(read_all).as_deref(),
        Ok(requests)
    );
}
