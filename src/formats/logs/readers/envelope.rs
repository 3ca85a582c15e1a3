//! A line of any format inside a JSON object, as Docker, journald and log shippers wrap it.

use serde::Deserialize;

use super::{Line, Reader};
use crate::formats::logs::row::Row;

pub(super) struct Envelope(pub(super) Box<dyn Reader>);

#[derive(Deserialize)]
struct Wrapped {
    log: Option<serde_json::Value>,
    #[serde(alias = "MESSAGE", alias = "textPayload", alias = "line", alias = "_raw")]
    message: Option<String>,
    router: Option<serde_json::Value>,
    vhost: Option<serde_json::Value>,
}

impl Reader for Envelope {
    fn name(&self) -> String {
        format!("{} inside JSON", self.0.name())
    }

    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        let Ok(Wrapped { log, message, router, vhost }) = serde_json::from_str(line) else {
            return Line::Stray;
        };
        let inner = log.as_ref().and_then(|log| log.as_str()).or(message.as_deref());
        let read = inner.map_or(Line::Stray, |inner| self.0.read(inner, row));
        for (key, value) in [("router", &router), ("vhost", &vhost)] {
            value.as_ref().and_then(|value| value.as_str()).inspect(|value| row.put(key, value));
        }
        read
    }

    fn may_be_of_a_proxy(&self) -> bool {
        self.0.may_be_of_a_proxy()
    }
}
