//! Tells one reading of an object from the next.

use std::time::Duration;

use crate::agent::planes::nfd::codec::FaceId;
use crate::agent::recent::Recent;
use crate::model::Key;

/// A consumer that asks for a further segment after a longer pause makes a new request.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// The faces that are reading an object's segments, and whether each has had the first.
pub(super) struct Readers(Recent<(Option<FaceId>, Key), bool>);

impl Default for Readers {
    fn default() -> Self {
        Self(Recent::new(LONGEST_PAUSE))
    }
}

impl Readers {
    /// Whether a segment begins a request. Segments may come in any order, and from the middle.
    pub(super) fn begins_request(&self, face: Option<FaceId>, content: Key, segment: u64) -> bool {
        let had_first = self.0.get(&(face, content));
        self.0.insert((face, content), segment == 0 || had_first == Some(true));
        had_first.is_none_or(|had_first| had_first && segment == 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reading_is_one_request_in_whatever_order_and_wherever_it_starts() {
        let requests = |segments: &[u64]| {
            let readers = Readers::default();
            segments
                .iter()
                .filter(|&&segment| readers.begins_request(Some(1), Key(7), segment))
                .count()
        };
        let readings: [&[u64]; 4] = [&[0, 1, 2], &[1, 0, 2], &[5, 6], &[0, 1, 0, 1]];
        assert_eq!(readings.map(requests), [1, 1, 1, 2]);
    }
}
