//! The distances between all routers, in whole ticks and in the narrowest cell that holds them.

use std::sync::{Arc, OnceLock};

use super::adjacency::Adjacency;
use crate::model::RouterId;

/// Rows are padded to a multiple of this many cells, so that vector code needs no loose ends.
pub(crate) const ROW_PADDING: usize = 64;

/// A distance in ticks.
pub(crate) trait Cell: Copy + Ord + Send + Sync {
    /// Stands for "no path", and is greater than every distance.
    const NONE: Self;

    /// Anything too long becomes [`NONE`](Self::NONE).
    fn from_ticks(ticks: u64) -> Self;
    fn ticks(self) -> u64;
    fn to_f32(self) -> f32;
    fn to_f64(self) -> f64;
    /// A sum that is too long is at least [`NONE`](Self::NONE).
    fn plus(self, other: Self) -> Self;
    /// A difference that is negative comes out as zero or less.
    fn minus(self, other: Self) -> Self;
}

macro_rules! cells {
    ($($type:ty: $none:expr, $plus:ident, $minus:ident;)+) => {$(
        impl Cell for $type {
            const NONE: Self = $none;

            #[inline(always)]
            fn from_ticks(ticks: u64) -> Self {
                ticks.min(Self::NONE as u64) as Self
            }
            #[inline(always)]
            fn ticks(self) -> u64 {
                self as u64
            }
            #[inline(always)]
            fn to_f32(self) -> f32 {
                self as f32
            }
            #[inline(always)]
            fn to_f64(self) -> f64 {
                self as f64
            }
            #[inline(always)]
            fn plus(self, other: Self) -> Self {
                self.$plus(other)
            }
            #[inline(always)]
            fn minus(self, other: Self) -> Self {
                self.$minus(other)
            }
        }
    )+};
}

// Processors saturate only vectors of narrow integers, so the wide ones leave room for a sum.
cells! {
    u8: u8::MAX, saturating_add, saturating_sub;
    u16: u16::MAX, saturating_add, saturating_sub;
    i32: i32::MAX / 2, wrapping_add, wrapping_sub;
    i64: i64::MAX / 2, wrapping_add, wrapping_sub;
}

/// One row for each router, worked out on first use. A clone shares the rows.
#[derive(Debug, Clone)]
pub(crate) struct Rows<T>(Arc<[OnceLock<Box<[T]>>]>);

impl<T: Cell> Rows<T> {
    fn new(routers: usize) -> Self {
        Self((0..routers).map(|_| OnceLock::new()).collect())
    }

    /// A router's row with its padding, if it has been worked out.
    #[inline(always)]
    pub(crate) fn known(&self, router: RouterId) -> Option<&[T]> {
        self.0[router.index()].get().map(|row| &**row)
    }

    /// A router's row without its padding.
    #[inline]
    pub(super) fn get(&self, router: RouterId, adjacency: &Adjacency) -> &[T] {
        let row = self.0[router.index()].get_or_init(|| {
            let mut row = self.blank();
            for (cell, (ticks, _)) in row.iter_mut().zip(adjacency.search(&[router]).nearest) {
                *cell = T::from_ticks(ticks);
            }
            row
        });
        &row[..self.0.len()]
    }

    pub(super) fn missing_bytes(&self) -> u64 {
        let missing = self.0.iter().filter(|row| row.get().is_none()).count() as u64;
        let row = (self.0.len().next_multiple_of(ROW_PADDING) * size_of::<T>()) as u64;
        // Allocators round a block up by as much as a quarter.
        missing * (row + row / 4)
    }

    /// A row in which no router is reached.
    pub(super) fn blank(&self) -> Box<[T]> {
        vec![T::NONE; self.0.len().next_multiple_of(ROW_PADDING)].into()
    }

    /// Keeps a row, unless another thread was quicker.
    pub(super) fn set(&self, router: RouterId, row: Box<[T]>) {
        self.0[router.index()].get_or_init(|| row);
    }
}

/// The rows of a network, by the size of their cells.
#[derive(Debug)]
pub(crate) enum Table {
    One(Rows<u8>),
    Two(Rows<u16>),
    Four(Rows<i32>),
    /// Only in a small network.
    Eight(Rows<i64>),
}

impl Table {
    /// The bytes of the narrowest cell that holds this distance.
    pub(super) fn cell_bytes(ticks: u64) -> usize {
        let limits = [u8::NONE.ticks(), u16::NONE.ticks(), i32::NONE.ticks()];
        1 << limits.iter().filter(|&&limit| ticks >= limit).count()
    }

    /// An empty table for distances of up to `longest` ticks.
    pub(super) fn new(routers: usize, longest: u64) -> Self {
        match Self::cell_bytes(longest) {
            1 => Self::One(Rows::new(routers)),
            2 => Self::Two(Rows::new(routers)),
            4 => Self::Four(Rows::new(routers)),
            _ => Self::Eight(Rows::new(routers)),
        }
    }
}

/// Runs the same code on whichever variant of a [`Table`] or [`Cells`] is given.
macro_rules! for_any_cell {
    ($kind:ident, $value:expr, $inner:ident => $body:expr) => {
        match $value {
            $kind::One($inner) => $body,
            $kind::Two($inner) => $body,
            $kind::Four($inner) => $body,
            $kind::Eight($inner) => $body,
        }
    };
}
pub(super) use for_any_cell;

#[derive(Debug, Clone, Copy)]
pub(super) enum Cells<'a> {
    One(&'a [u8]),
    Two(&'a [u16]),
    Four(&'a [i32]),
    Eight(&'a [i64]),
}

/// The distances between one router and every router: infinite where there is no path.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Row<'a> {
    pub(super) cells: Cells<'a>,
    ticks_per_unit: f64,
}

impl<'a> Row<'a> {
    #[inline]
    pub(super) fn new(
        table: &'a Table,
        router: RouterId,
        adjacency: &Adjacency,
        ticks_per_unit: f64,
    ) -> Self {
        let cells = match table {
            Table::One(rows) => Cells::One(rows.get(router, adjacency)),
            Table::Two(rows) => Cells::Two(rows.get(router, adjacency)),
            Table::Four(rows) => Cells::Four(rows.get(router, adjacency)),
            Table::Eight(rows) => Cells::Eight(rows.get(router, adjacency)),
        };
        Self { cells, ticks_per_unit }
    }

    #[inline(always)]
    pub(crate) fn get(self, router: RouterId) -> f64 {
        for_any_cell!(Cells, self.cells, cells => in_units(cells[router.index()], self.ticks_per_unit))
    }

    /// The distance between two routers, of which `nearer` is on a shortest path to `farther`.
    #[inline]
    pub(super) fn between(self, farther: RouterId, nearer: RouterId) -> f64 {
        for_any_cell!(Cells, self.cells, cells => {
            in_units(cells[farther.index()].minus(cells[nearer.index()]), self.ticks_per_unit)
        })
    }

    /// Visits the distance of each of `routers`, with its position. The kind of cell is looked at
    /// only once.
    #[inline(always)]
    pub(crate) fn visit_each(self, routers: &[RouterId], mut visit: impl FnMut(usize, f64)) {
        for_any_cell!(Cells, self.cells, cells => {
            for (position, router) in routers.iter().enumerate() {
                visit(position, in_units(cells[router.index()], self.ticks_per_unit));
            }
        });
    }

    /// The distances in order of id.
    pub(crate) fn iter(self) -> impl ExactSizeIterator<Item = f64> + Clone + use<'a> {
        let routers = for_any_cell!(Cells, self.cells, cells => cells.len());
        (0..routers).map(move |router| self.get(RouterId::at(router)))
    }

    /// Adds `change` to the count of each router that is at most `radius` away.
    pub(crate) fn add_within(self, radius: f64, change: i32, counts: &mut [i32]) {
        fn add<T: Cell>(cells: &[T], beyond: u64, change: i32, counts: &mut [i32]) {
            let beyond = T::from_ticks(beyond);
            for (count, &cell) in counts.iter_mut().zip(cells) {
                *count += if cell < beyond { change } else { 0 };
            }
        }
        let beyond = (radius * self.ticks_per_unit + 1.0) as u64;
        for_any_cell!(Cells, self.cells, cells => add(cells, beyond, change, counts));
    }

    /// Visits each of `values`, which is indexed by router, with that router's distance. Unlike a
    /// loop over [`iter`](Self::iter), this compiles to vector code.
    #[inline]
    pub(crate) fn update<V>(self, values: &mut [V], update: impl Fn(&mut V, f64)) {
        for_any_cell!(Cells, self.cells, cells => update_all(cells, self.ticks_per_unit, values, update));
    }
}

#[inline(always)]
pub(super) fn update_all<T: Cell, V>(
    cells: &[T],
    ticks_per_unit: f64,
    values: &mut [V],
    update: impl Fn(&mut V, f64),
) {
    let pairs = values.iter_mut().zip(cells);
    if ticks_per_unit == 1.0 {
        // The constant saves a division for each cell.
        pairs.for_each(|(value, &cell)| update(value, in_units(cell, 1.0)));
    } else {
        pairs.for_each(|(value, &cell)| update(value, in_units(cell, ticks_per_unit)));
    }
}

#[inline(always)]
pub(super) fn in_units<T: Cell>(cell: T, ticks_per_unit: f64) -> f64 {
    if cell == T::NONE { f64::INFINITY } else { cell.to_f64() / ticks_per_unit }
}
