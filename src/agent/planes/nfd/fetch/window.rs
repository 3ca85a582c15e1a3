//! How many segments a fetch may have on their way: one more for each round trip, and half as many
//! after a congestion mark or a loss.

const FIRST: f64 = 4.0;
const LARGEST: f64 = 64.0;

#[derive(Debug)]
pub(super) struct Window {
    size: f64,
    /// The segments that were on their way at the last halving. Their marks tell nothing new.
    sent_before: usize,
}

impl Default for Window {
    fn default() -> Self {
        Self { size: FIRST, sent_before: 0 }
    }
}

impl Window {
    pub(super) fn size(&self) -> usize {
        self.size as usize
    }

    /// A segment has arrived, and `in_flight` others are on their way.
    pub(super) fn note(&mut self, was_congested: bool, in_flight: usize) {
        if self.sent_before > 0 {
            self.sent_before -= 1;
        } else if was_congested {
            (self.size, self.sent_before) = (f64::max(1.0, self.size / 2.0), in_flight);
        } else {
            self.size = LARGEST.min(self.size + 1.0 / self.size);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_halves_once_for_each_round_trip_with_marks_and_never_closes() {
        let mut window = Window::default();
        let mut after = |segments, was_congested| {
            (0..segments).for_each(|_| window.note(was_congested, window.size() - 1));
            window.size()
        };
        assert_eq!(
            [after(5000, false), after(64, true), after(1, true), after(100, true)],
            [64, 32, 16, 1]
        );
    }
}
