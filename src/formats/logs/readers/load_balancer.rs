//! The access logs of AWS's Application Load Balancer. Those of the Classic one lack the first word.
//!
//! `https 2018-07-02T22:23:00.186641Z app/lb/50dc 192.0.2.7:2817 10.0.0.1:80 0.000 0.001 0.000 200
//! 200 34 366 "GET https://www.example.com:443/x HTTP/1.1" "agent"`

use super::words::{Words, is_iso_time, starts};
use super::{Line, Reader};
use crate::formats::logs::row::Row;
use crate::formats::logs::values::without_port;

const BETWEEN: [&str; 8] = [
    "target_address",
    "request_processing_time",
    "target_processing_time",
    "response_processing_time",
    "elb_status_code",
    "target_code",
    "received_bytes",
    "sent_bytes",
];

pub(super) struct LoadBalancer;

impl Reader for LoadBalancer {
    fn name(&self) -> String {
        "an AWS load balancer's log".into()
    }

    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        starts(line).find_map(|words| read(words, row)).into()
    }
}

fn read(mut words: Words, row: &mut Row) -> Option<()> {
    let time = words.next().filter(|time| is_iso_time(time))?;
    let (balancer, client) = (words.next()?, words.next()?);
    let client = Some(without_port(client)).filter(|bare| *bare != client)?;
    row.put_all(&["time", "elb", "client_ip"], [time, balancer, client]);
    (row.put_all(&BETWEEN, &mut words) && words.0.starts_with(" \"")).then_some(())?;
    row.put("request", words.next().filter(|request| !request.starts_with('"'))?);
    Some(())
}
