//! A stretch of each day, as in `02:00-06:00`.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::Timestamp;

const MINUTE_MS: u64 = 60_000;
const DAY_MS: u64 = 24 * 60 * MINUTE_MS;

/// In UTC. It may run past midnight.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct DailyWindow {
    start_ms: u64,
    length_ms: u64,
}

impl DailyWindow {
    fn since_start(self, now: Timestamp) -> u64 {
        (now.0 % DAY_MS + DAY_MS - self.start_ms) % DAY_MS
    }

    /// How long it stays open, if it is open now.
    pub(crate) fn time_left(self, now: Timestamp) -> Option<Duration> {
        let left = self.length_ms.checked_sub(self.since_start(now)).filter(|&left| left > 0);
        left.map(Duration::from_millis)
    }

    /// The first time after `now` at which it opens.
    pub(crate) fn next_start(self, now: Timestamp) -> Timestamp {
        now + Duration::from_millis(DAY_MS - self.since_start(now))
    }
}

impl FromStr for DailyWindow {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let time = |text: &str| {
            let (hours, minutes) = text.trim().split_once(':')?;
            let (hours, minutes) = (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?);
            let ms = (60 * u64::from(hours) + u64::from(minutes)) * MINUTE_MS;
            (minutes < 60 && ms <= DAY_MS).then_some(ms % DAY_MS)
        };
        let times = text.split_once(['-', '\u{2013}']);
        match times.and_then(|(start, end)| time(start).zip(time(end))) {
            Some((start_ms, end_ms)) if start_ms != end_ms => {
                Ok(Self { start_ms, length_ms: (end_ms + DAY_MS - start_ms) % DAY_MS })
            }
            _ => Err(format!(
                "{text:?} is no window: write two different times in UTC, as in 02:00-06:00"
            )),
        }
    }
}

impl fmt::Display for DailyWindow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [start, end] =
            [self.start_ms, (self.start_ms + self.length_ms) % DAY_MS].map(|ms| ms / MINUTE_MS);
        write!(f, "{:02}:{:02}-{:02}:{:02} UTC", start / 60, start % 60, end / 60, end % 60)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_may_run_past_midnight() {
        let window: DailyWindow = "23:30-1:00".parse().unwrap();
        let at = |minutes: u64| Timestamp(5 * DAY_MS + minutes * MINUTE_MS);
        let left = |minutes| window.time_left(at(minutes)).map(|left| left.as_secs() / 60);
        assert_eq!([0, 59, 60, 1409, 1410].map(left), [Some(60), Some(1), None, None, Some(90)]);
        assert_eq!(window.next_start(at(60)), at(1410));
        assert_eq!(window.next_start(at(1410)), at(1410 + 1440));
        assert_eq!(window.to_string(), "23:30-01:00 UTC");
    }

    #[test]
    fn what_is_no_window_is_refused() {
        for text in ["", "2-6", "02:00", "02:00-02:00", "25:00-01:00", "01:60-03:00"] {
            assert!(text.parse::<DailyWindow>().is_err(), "{text}");
        }
    }
}
