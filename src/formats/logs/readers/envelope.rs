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
    /// An object that names a content itself is no envelope.
    #[serde(alias = "content", alias = "request_uri")]
    url: Option<serde_json::Value>,
    router: Option<serde_json::Value>,
    vhost: Option<serde_json::Value>,
}

impl Reader for Envelope {
    fn name(&self) -> String {
        format!("{} inside JSON", self.0.name())
    }

    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        let Ok(Wrapped { log, message, url, router, vhost }) = serde_json::from_str(line) else {
            return Line::Stray;
        };
        let inner = log.as_ref().and_then(|log| log.as_str()).or(message.as_deref());
        let inner = inner.filter(|_| !url.is_some_and(|url| url.is_string()));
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
