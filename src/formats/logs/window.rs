//! Holds back the latest requests, so that one that was logged late can take its place in time.

use std::collections::BTreeMap;

use super::entry::Entry;
use super::merge::Position;

/// How many requests are held back, unless their names are long.
pub(super) const WINDOW: usize = 1 << 16;
const MAX_NAME_BYTES: usize = 32 << 20;

/// A whole number that sorts as the time does, however large or fine that is.
#[inline]
pub(super) fn sort_key(time: f64) -> i64 {
    let magnitude = time.abs().to_bits().cast_signed();
    if time < 0.0 { -magnitude } else { magnitude }
}

#[derive(Default)]
pub(super) struct Slot {
    pub(super) entry: Entry,
    pub(super) position: Position,
}

/// Requests are read into its slots and used there, as moving them would cost as much as parsing.
#[derive(Default)]
pub(super) struct Window {
    /// The requests that came in order, which are most: a ring with `len` of them from `first` on.
    /// It grows to its full length as it is first filled.
    ring: Vec<Slot>,
    first: usize,
    len: usize,
    /// The time of the ring's last request.
    latest: f64,
    /// The others, by time and then by their number.
    late: BTreeMap<(i64, u64), Slot>,
    late_count: u64,
    /// The request that was taken last is in the ring at this place, or else in `taken_late`.
    taken: Option<usize>,
    taken_late: Slot,
    name_bytes: usize,
}

impl Window {
    /// Adds the requests that `read` writes into an entry, until there is none or no room.
    #[inline]
    pub(super) fn fill<E>(
        &mut self,
        mut read: impl FnMut(&mut Entry) -> Result<Option<Position>, E>,
    ) -> Result<(), E> {
        while self.len + self.late.len() < WINDOW && self.name_bytes < MAX_NAME_BYTES {
            let place = (self.first + self.len) % WINDOW;
            if place == self.ring.len() {
                self.ring.push(Slot::default());
            }
            let slot = &mut self.ring[place];
            if slot.entry.name.capacity() > MAX_NAME_BYTES / WINDOW {
                slot.entry.name = String::new();
            }
            let Some(position) = read(&mut slot.entry)? else { break };
            slot.position = position;
            self.name_bytes += slot.entry.name.len();
            if self.len == 0 || self.latest <= slot.entry.time {
                (self.len, self.latest) = (self.len + 1, slot.entry.time);
            } else {
                self.late_count += 1;
                self.late
                    .insert((sort_key(slot.entry.time), self.late_count), std::mem::take(slot));
            }
        }
        Ok(())
    }

    /// Takes the earliest request, and says whether there is one. Of two with one time, it is the
    /// one that came first.
    #[inline]
    pub(super) fn take(&mut self) -> bool {
        let punctual = (self.len > 0).then(|| self.ring[self.first].entry.time);
        match self.late.first_entry() {
            Some(late) if punctual.is_none_or(|time| late.get().entry.time < time) => {
                (self.taken, self.taken_late) = (None, late.remove());
            }
            _ if punctual.is_none() => return false,
            _ => {
                self.taken = Some(self.first);
                (self.first, self.len) = ((self.first + 1) % WINDOW, self.len - 1);
            }
        }
        self.name_bytes -= self.taken().entry.name.len();
        true
    }

    /// The request that was taken last. It lasts until the window is filled again.
    #[inline]
    pub(super) fn taken(&mut self) -> &mut Slot {
        match self.taken {
            Some(place) => &mut self.ring[place],
            None => &mut self.taken_late,
        }
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry> {
        let punctual = (0..self.len).map(|at| &self.ring[(self.first + at) % WINDOW]);
        punctual.chain(self.late.values()).map(|slot| &slot.entry)
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_gives_what_a_stable_sort_does() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut delayed = |n: usize| (n / 10) as f64 - f64::from(rng.random_range(-50..9).max(0));
        let mut lines: Vec<_> = (0..3 * WINDOW).map(|n| (delayed(n), n.to_string())).collect();
        let (mut window, mut taken) = (Window::default(), Vec::new());
        let mut unread = lines.clone().into_iter();
        let mut read = |entry: &mut Entry| {
            let line = unread.next().map(|line| (entry.time, entry.name) = line);
            Ok::<_, ()>(line.map(|()| Position::default()))
        };
        while window.fill(&mut read).is_ok() && window.take() {
            let entry = &window.taken().entry;
            taken.push((entry.time, entry.name.clone()));
        }
        lines.sort_by(|a, b| a.0.total_cmp(&b.0));
        assert!(taken == lines);
    }
}
