//! Squid's native format, which is also Traffic Server's `squid.log`:
//!
//! `807256800.000 15 10.1.2.3 TCP_MISS/200 507 GET http://host/x - DIRECT/10.0.0.9 text/html`

use super::words::{Words, starts};
use super::{Line, Reader};
use crate::formats::logs::row::Row;
use crate::formats::numbers::is_digits;

#[derive(Default)]
pub(super) struct Squid {
    has_stripped_query: bool,
}

impl Reader for Squid {
    fn name(&self) -> String {
        "the native format of Squid and Traffic Server".into()
    }

    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        self.has_stripped_query |= line.contains("? ");
        starts(line).find_map(|words| read(words, row)).unwrap_or(Line::Stray)
    }

    fn doubt(&self) -> Option<String> {
        let doubt = "URLs end at their ?, so those that differ in their queries count as one \
                     content. Squid logs queries with `strip_query_terms off`";
        self.has_stripped_query.then(|| doubt.into())
    }
}

fn read(mut words: Words, row: &mut Row) -> Option<Line> {
    let time = words.next().filter(|time| time.split('.').all(is_digits))?;
    let (elapsed, client) = (words.next()?, words.next()?);
    let (result, status) = words.next()?.split_once('/').filter(|(_, code)| is_digits(code))?;
    let (bytes, method, url) = (words.next()?, words.next()?, words.next()?);
    let is_method = method.bytes().all(|byte| byte.is_ascii_uppercase() || b"-_".contains(&byte));
    let keys = ["time", "elapsed", "client", "result", "status", "bytes", "method", "url"];
    let values = [time, elapsed, client, result, status, bytes, method, url];
    (is_method && row.put_all(&keys, values)).then_some(())?;
    Some(if words.next().is_some() { Line::Fields } else { Line::Short })
}
