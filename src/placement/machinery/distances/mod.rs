//! Distances in compact form, for the question that greedy steps and local search keep asking
//! under nearest forwarding: what would one more replica save, at each router?

pub(crate) mod kernel;
mod running;
mod service;
#[cfg(test)]
mod tests;

use self::kernel::{ByteGainTerm, GainTerm, LANES, TILE};
pub(crate) use self::running::RunningGains;
pub(crate) use self::service::Service;
use crate::model::{Cell, DistanceTable, RouterId, Routes, Rows, SMALL_NETWORK};

/// Below this many routers the matrix fits the processor's cache in any form, and scanning whole
/// rows is faster than keeping lists of neighbours.
const SMALL: usize = 128;

/// A router's list of neighbours holds one in this many of all routers. Walking a longer list would
/// be slower than scanning its row with vector instructions.
const LISTED: usize = 40;

/// One in this many routers is looked at to guess how far a list of neighbours reaches.
const SAMPLED: usize = 16;

/// A count up to this goes through the byte kernel as that many single requests.
const MAX_REPEATS: f32 = 4.0;

/// The number of routers, rounded up to whole SIMD vectors.
pub(crate) fn width(routers: usize) -> usize {
    routers.next_multiple_of(if routers < SMALL { LANES } else { TILE })
}

/// A whole number below 256 as a byte. A cast would be slower, since it has to saturate.
#[inline(always)]
fn low_byte(value: f32) -> u8 {
    (value + (1 << 23) as f32).to_bits() as u8
}

/// Terms that are collected so that one pass over the matrix can add them all.
#[derive(Default)]
struct Pending {
    general: Vec<GainTerm>,
    bytes: Vec<ByteGainTerm>,
}

pub(crate) struct Distances {
    /// The number of routers, rounded up to whole vectors.
    width: usize,
    cells: Cells,
    /// For each router, its `depth` nearest routers in order of distance and id.
    neighbours: Vec<(f32, RouterId)>,
    depth: usize,
    /// For each router, the distance below which its list has every router.
    radii: Vec<f32>,
}

/// The distance matrix, by rows. All but `Floats` share their rows with the [`Routes`].
enum Cells {
    /// Whole distances below 255, in a connected network: a thousand routers fit the L2 cache.
    Whole(Rows<u8>),
    /// A copy that needs no conversion, for any other small network.
    Floats(Vec<f32>),
    /// For any other large network: ticks, and the length of one.
    One(Rows<u8>, f32),
    Two(Rows<u16>, f32),
    Four(Rows<i32>, f32),
}

impl Cells {
    fn new(routes: &Routes, width: usize) -> Self {
        let routers = routes.routers().len();
        // Every row is worked out here, unless the caller has had that done in parallel.
        let rows: Vec<_> = routes.routers().ids().map(|router| routes.distances(router)).collect();
        let is_connected = rows.iter().take(1).all(|row| row.iter().all(f64::is_finite));
        let (table, ticks_per_unit) = routes.table();
        let (tick, is_large) = (ticks_per_unit.recip() as f32, routers > SMALL_NETWORK);
        match table {
            DistanceTable::One(rows) if routers >= SMALL && tick == 1.0 && is_connected => {
                Self::Whole(rows.clone())
            }
            DistanceTable::One(rows) if is_large => Self::One(rows.clone(), tick),
            DistanceTable::Two(rows) if is_large => Self::Two(rows.clone(), tick),
            DistanceTable::Four(rows) if is_large => Self::Four(rows.clone(), tick),
            _ => {
                let mut cells = vec![f32::INFINITY; routers * width];
                for (row, cells) in rows.iter().zip(cells.chunks_mut(width)) {
                    row.update(cells, |cell, distance| *cell = distance as f32);
                }
                Self::Floats(cells)
            }
        }
    }
}

/// Runs the same code on a router's row of any kind, and a function that makes distances of cells.
macro_rules! with_row {
    ($distances:expr, $router:expr, |$row:ident, $distance:ident| $body:expr) => {
        match &$distances.cells {
            Cells::Whole(rows) => {
                let ($row, $distance) = (kernel::row(rows, $router), <u8 as Cell>::to_f32);
                $body
            }
            Cells::Floats(cells) => {
                let $row = &cells[$router.index() * $distances.width..][..$distances.width];
                let $distance = std::convert::identity::<f32>;
                $body
            }
            Cells::One(rows, tick) => with_row!(rows, tick, $router, |$row, $distance| $body),
            Cells::Two(rows, tick) => with_row!(rows, tick, $router, |$row, $distance| $body),
            Cells::Four(rows, tick) => with_row!(rows, tick, $router, |$row, $distance| $body),
        }
    };
    ($rows:ident, $tick:ident, $router:expr, |$row:ident, $distance:ident| $body:expr) => {{
        let ($row, $distance) =
            (kernel::row($rows, $router), |cell| kernel::distance(cell, *$tick));
        $body
    }};
}

/// The `depth` routers that are nearest in a row, in order of distance and id.
fn nearest<T: Copy + PartialOrd>(
    row: &[T],
    distance: impl Fn(T) -> f32,
    depth: usize,
) -> impl Iterator<Item = (f32, RouterId)> {
    // The bits of a distance that is not negative sort as it does.
    let key =
        |(router, &cell): (usize, &T)| u64::from(distance(cell).to_bits()) << 32 | router as u64;
    let mut sample: Vec<_> = row.iter().enumerate().step_by(SAMPLED).map(key).collect();
    let last = *sample.select_nth_unstable(3 * depth / (2 * SAMPLED) + 2).1 as u32 as usize;
    let is_near =
        |&(router, cell): &(usize, &T)| *cell <= row[last] && (router <= last || *cell < row[last]);
    let mut keys: Vec<_> = row.iter().enumerate().filter(is_near).map(key).collect();
    if keys.len() < depth {
        keys = row.iter().enumerate().map(key).collect();
    }
    keys.select_nth_unstable(depth - 1);
    keys.truncate(depth);
    keys.sort_unstable();
    keys.into_iter().map(|key| (f32::from_bits((key >> 32) as u32), RouterId(key as u32)))
}

impl Distances {
    /// It is not parallel, since it runs on first use, perhaps while other threads of the pool wait.
    pub(crate) fn new(routes: &Routes) -> Self {
        let routers = routes.routers().len();
        let width = width(routers);
        let depth = if routers < SMALL { 0 } else { routers / LISTED };
        let cells = Cells::new(routes, width);
        let mut distances = Self { width, cells, neighbours: Vec::new(), depth, radii: Vec::new() };
        let mut neighbours = Vec::with_capacity(routers * depth);
        for router in routes.routers().ids() {
            if depth > 0 {
                with_row!(distances, router, |row, distance| {
                    neighbours.extend(nearest(&row[..routers], distance, depth))
                });
            }
            distances.radii.push(neighbours.last().map_or(0.0, |last| last.0));
        }
        Self { neighbours, ..distances }
    }

    /// The most that it takes beside the table that it shares.
    pub(crate) fn bytes(routers: u64) -> u64 {
        let copy = if routers <= SMALL_NETWORK as u64 { size_of::<f32>() as u64 } else { 0 };
        routers * (routers * copy + routers / LISTED as u64 * size_of::<(f32, RouterId)>() as u64)
    }

    /// The length of every vector that is indexed by router. Values beyond the routers mean nothing.
    pub(crate) fn width(&self) -> usize {
        self.width
    }

    /// Visits the distance from `router` to each of `others`.
    #[inline(always)]
    pub(crate) fn visit_each(
        &self,
        router: RouterId,
        others: &[RouterId],
        mut visit: impl FnMut(usize, f32),
    ) {
        with_row!(self, router, |row, distance| {
            for (i, other) in others.iter().enumerate() {
                visit(i, distance(row[other.index()]));
            }
        });
    }

    fn neighbours(&self, router: RouterId) -> &[(f32, RouterId)] {
        &self.neighbours[router.index() * self.depth..][..self.depth]
    }

    /// Adds to `gains`, for each router, what a replica there saves over all the terms. Each term
    /// takes the fastest way that is exact for it: the list of neighbours, the byte kernel or the
    /// general kernel.
    #[inline(always)]
    fn add_gains(
        &self,
        terms: impl Iterator<Item = GainTerm>,
        pending: &mut Pending,
        gains: &mut [f32],
    ) {
        let bytes = match &self.cells {
            Cells::Whole(rows) | Cells::One(rows, 1.0) => Some(rows),
            _ => None,
        };
        let mut headroom = u8::MAX;
        for term in terms {
            let router = term.router;
            let [repeats, cost, limit] = [term.count, term.cost, term.limit].map(low_byte);
            if term.cost <= self.radii[router as usize] {
                let near =
                    self.neighbours(RouterId(router)).iter().take_while(|near| near.0 < term.cost);
                near.for_each(|&(distance, router)| gains[router.index()] += term.saving(distance));
            } else if let Some(rows) = bytes
                && term.count <= MAX_REPEATS
                && [repeats, cost, limit].map(f32::from) == [term.count, term.cost, term.limit]
            {
                for _ in 0..repeats {
                    if headroom < limit {
                        kernel::add_bytes(rows, &pending.bytes, gains);
                        pending.bytes.clear();
                        headroom = u8::MAX;
                    }
                    headroom -= limit;
                    pending.bytes.push(ByteGainTerm { router, cost, limit });
                }
            } else {
                pending.general.push(term);
            }
        }
        if let Some(rows) = bytes.filter(|_| !pending.bytes.is_empty()) {
            kernel::add_bytes(rows, &pending.bytes, gains);
        }
        match &self.cells {
            _ if pending.general.is_empty() => {}
            Cells::Whole(rows) => kernel::add_whole(rows, &pending.general, gains),
            Cells::Floats(cells) => kernel::add_floats(cells, &pending.general, gains),
            Cells::One(rows, tick) => kernel::add_ticks_u8(rows, *tick, &pending.general, gains),
            Cells::Two(rows, tick) => kernel::add_ticks_u16(rows, *tick, &pending.general, gains),
            Cells::Four(rows, tick) => kernel::add_ticks_i32(rows, *tick, &pending.general, gains),
        }
        pending.bytes.clear();
        pending.general.clear();
    }
}
