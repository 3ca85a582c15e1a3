//! Changes to lists that are ascending and free of repeats.

use std::cmp::Ordering;

/// What leads from one list to another.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ListChanges<T> {
    pub(crate) removed: Vec<T>,
    pub(crate) added: Vec<T>,
}

impl<T> Default for ListChanges<T> {
    fn default() -> Self {
        Self { removed: Vec::new(), added: Vec::new() }
    }
}

impl<T: Ord + Clone> ListChanges<T> {
    pub(super) fn between(mut old: &[T], mut new: &[T]) -> Self {
        let mut changes = Self::default();
        while let (Some(a), Some(b)) = (old.first(), new.first()) {
            match a.cmp(b) {
                Ordering::Less => changes.removed.extend(old.split_off_first().cloned()),
                Ordering::Equal => (old, new) = (&old[1..], &new[1..]),
                Ordering::Greater => changes.added.extend(new.split_off_first().cloned()),
            }
        }
        changes.removed.extend_from_slice(old);
        changes.added.extend_from_slice(new);
        changes
    }

    /// The new list, unless the changes would leave it out of order or with a repeat.
    pub(super) fn apply(self, old: &[T]) -> Option<Vec<T>> {
        let mut new = if old.is_empty() {
            self.added
        } else {
            let mut new = Vec::with_capacity(old.len() + self.added.len());
            let mut removed = self.removed.iter().peekable();
            let kept = old.iter().filter(|item| removed.next_if_eq(item).is_none()).cloned();
            new.extend(merged(kept, self.added.into_iter(), |a, b| a < b));
            new
        };
        new.shrink_to_fit();
        new.is_sorted_by(|a, b| a < b).then_some(new)
    }
}

/// The items of two ascending runs, as one.
pub(super) fn merged<T>(
    first: impl Iterator<Item = T>,
    second: impl Iterator<Item = T>,
    precedes: impl Fn(&T, &T) -> bool,
) -> impl Iterator<Item = T> {
    let (mut first, mut second) = (first.peekable(), second.peekable());
    std::iter::from_fn(move || match (first.peek(), second.peek()) {
        (Some(a), Some(b)) if precedes(b, a) => second.next(),
        (Some(_), _) => first.next(),
        (None, _) => second.next(),
    })
}
