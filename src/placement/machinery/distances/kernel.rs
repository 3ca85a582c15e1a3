//! The loops that take nearly all of the time, compiled once for each family of processors.
//!
//! They are plain Rust over fixed blocks of lanes, which the compiler turns into vector
//! instructions. No sum changes its order or fuses a multiplication, so all variants give the same
//! bits.

use std::hint::black_box;

use crate::model::{Cell, ROW_PADDING, RouterId, Rows};

/// Rows are padded to a multiple of this, the widest vector of `f32`.
pub(crate) const LANES: usize = 16;

/// Columns summed at once. Their accumulators stay in registers while the rows stream past.
pub(super) const TILE: usize = ROW_PADDING;

/// Rows that are read side by side. The processor can fetch ahead in only so many.
const ROWS_AT_ONCE: usize = 16;

type Block = [f32; LANES];

/// Declares functions that run with the best vector instructions that the processor has. The
/// `multiversion` crate does this too, but keeps AVX-512 from the Xeons before Ice Lake.
macro_rules! vectorised {
    ($($(#[$doc:meta])* $vis:vis fn $name:ident($($arg:ident: $type:ty),* $(,)?) $(-> $result:ty)? $body:block)+) => {$(
        $(#[$doc])*
        #[allow(unsafe_code)]
        $vis fn $name($($arg: $type),*) $(-> $result)? {
            #[cfg(target_arch = "x86_64")]
            {
                #[target_feature(enable = "avx512f,avx512bw,avx512vl")]
                fn avx512($($arg: $type),*) $(-> $result)? $body
                #[target_feature(enable = "avx2")]
                fn avx2($($arg: $type),*) $(-> $result)? $body
                use std::arch::is_x86_feature_detected as has;
                if has!("avx512f") && has!("avx512bw") && has!("avx512vl") {
                    // SAFETY: the processor has the features, and the body is safe code.
                    return unsafe { avx512($($arg),*) };
                } else if has!("avx2") {
                    // SAFETY: likewise.
                    return unsafe { avx2($($arg),*) };
                }
            }
            $body
        }
    )+};
}

/// Does the same to every lane of a block. The barrier at the end keeps the compiler from
/// vectorising across the blocks of an enclosing loop instead.
macro_rules! lanewise {
    ($lane:ident => $($statement:stmt);+) => {
        for $lane in 0..LANES {
            $($statement)+
        }
        black_box(());
    };
}

/// Requests at one router, and what a replica at distance `d` saves each of them:
/// `cost - d`, but at least nothing and at most `limit`.
#[derive(Debug, Clone, Copy)]
pub(super) struct GainTerm {
    pub(super) router: u32,
    pub(super) count: f32,
    pub(super) cost: f32,
    pub(super) limit: f32,
}

impl GainTerm {
    #[inline(always)]
    pub(super) fn saving(&self, distance: f32) -> f32 {
        self.count * lesser(greater(self.cost - distance, 0.0), self.limit)
    }
}

/// A [`GainTerm`] for a single request, in whole hops. A vector holds four times as many of these.
#[derive(Debug, Clone, Copy)]
pub(super) struct ByteGainTerm {
    pub(super) router: u32,
    pub(super) cost: u8,
    pub(super) limit: u8,
}

/// One column of a matrix that is stored by columns.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Column {
    pub(crate) start: usize,
    pub(crate) price: f32,
    pub(crate) surplus: f32,
}

// `f32::max` and `f32::min` care for NaN, which costs two more instructions per vector.
#[inline(always)]
pub(crate) fn greater(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

#[inline(always)]
pub(crate) fn lesser(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

vectorised! {
    /// Adds, for each column of a square matrix, what a replica there saves over all the terms.
    pub(super) fn add_floats(cells: &[f32], terms: &[GainTerm], gains: &mut [f32]) {
        let width = gains.len();
        add(|_, term| &cells[term.router as usize * width..], |cell| cell, terms, gains);
    }

    /// Like [`add_floats`], for whole distances in a connected network.
    pub(super) fn add_whole(rows: &Rows<u8>, terms: &[GainTerm], gains: &mut [f32]) {
        add_rows(rows, f32::from, terms, gains);
    }

    /// Like [`add_floats`], for distances in ticks of this length.
    pub(super) fn add_ticks_u8(rows: &Rows<u8>, tick: f32, terms: &[GainTerm], gains: &mut [f32]) {
        add_rows(rows, |cell| distance(cell, tick), terms, gains);
    }

    pub(super) fn add_ticks_u16(rows: &Rows<u16>, tick: f32, terms: &[GainTerm], gains: &mut [f32]) {
        add_rows(rows, |cell| distance(cell, tick), terms, gains);
    }

    pub(super) fn add_ticks_i32(rows: &Rows<i32>, tick: f32, terms: &[GainTerm], gains: &mut [f32]) {
        add_rows(rows, |cell| distance(cell, tick), terms, gains);
    }

    /// Like [`add_whole`], in byte arithmetic. The limits must sum to less than 256, and the width
    /// must be a multiple of [`TILE`].
    pub(super) fn add_bytes(rows: &Rows<u8>, terms: &[ByteGainTerm], gains: &mut [f32]) {
        let (tiles, rest) = gains.as_chunks_mut::<{ 4 * TILE }>();
        add_byte_tiles(rows, 0, terms, tiles);
        add_byte_tiles(rows, tiles.len() * 4 * TILE, terms, rest.as_chunks_mut::<TILE>().0);
    }

    /// The greatest value and its first position, if it is above `floor`.
    pub(crate) fn best_above(values: &[f32], floor: f32) -> Option<(usize, f32)> {
        let mut most = [floor; LANES];
        for block in blocks(values) {
            lanewise!(i => most[i] = greater(block[i], most[i]));
        }
        let most = reduce(most, greater);
        if most > floor {
            for (number, block) in blocks(values).iter().enumerate() {
                if block.iter().fold(false, |found, &value| found | (value == most)) {
                    return Some((number * LANES + block.iter().position(|&v| v == most)?, most));
                }
            }
        }
        None
    }

    pub(crate) fn any_below(values: &[f32], ceiling: f32) -> bool {
        blocks(values).iter().any(|block| block.iter().fold(false, |found, &v| found | (v < ceiling)))
    }

    /// Lists the positions of the greatest values above `floor`: about `most`, or all there are.
    pub(crate) fn top(values: &[f32], floor: f32, most: u32, found: &mut Vec<u32>) {
        let count = |level: f32| values.iter().map(|&value| u32::from(value > level)).sum::<u32>();
        let (mut low, mut high) = (floor, 0.0);
        if count(low) > most {
            if count(high) > most {
                (low, high) = (high, values.iter().copied().fold(0.0, greater));
            }
            for _ in 0..5 {
                let middle = 0.5 * (low + high);
                if count(middle) > most {
                    low = middle;
                } else {
                    high = middle;
                }
            }
        }
        found.clear();
        for (number, block) in blocks(values).iter().enumerate() {
            let mut above = 0u32;
            lanewise!(i => above |= u32::from(block[i] > low) << i);
            while above != 0 {
                found.push((number * LANES) as u32 + above.trailing_zeros());
                above &= above - 1;
            }
        }
    }

    /// Writes `gain * factor - price` over each gain.
    pub(crate) fn subtract(gains: &mut [f32], factor: f32, prices: &[f32]) {
        for (gain, price) in gains.iter_mut().zip(prices) {
            *gain = *gain * factor - price;
        }
    }

    pub(crate) fn positive_sum(values: &[f32]) -> f32 {
        let mut total = [0.0; LANES];
        for block in blocks(values) {
            lanewise!(i => total[i] += greater(block[i], 0.0));
        }
        sum(total)
    }

    /// Adds the price of `size` units at each router, or infinity where they cannot fit. This is
    /// the vector form of `Resource::price` in `certified::prices`.
    pub(crate) fn add_space_prices(
        prices: &mut [f32],
        size: f32,
        base: f32,
        levels: &[f32],
        slopes: &[f32],
        max_sizes: &[f32],
    ) {
        let (levels, slopes, max_sizes) = (blocks(levels), blocks(slopes), blocks(max_sizes));
        for (b, price) in prices.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            let (mut own, level, slope, max_size) = (*price, levels[b], slopes[b], max_sizes[b]);
            lanewise!(i => {
                let unit = greater(level[i] + slope[i] * (0.5 * size), 0.0) + base;
                own[i] += if size <= max_size[i] { size * unit } else { f32::INFINITY };
            });
            *price = own;
        }
    }

    /// Writes what a replica at each column earns beyond its price, and counts for each row the
    /// replicas in surplus that it would use. Returns the sum of the surpluses above zero.
    pub(crate) fn earnings(
        matrix: &[f32],
        columns: &mut [Column],
        counts: &[f32],
        bids: &[f32],
        served: &mut [f32],
    ) -> f32 {
        served.fill(0.0);
        let (counts, served) = (blocks(&counts[..bids.len()]), served.as_chunks_mut::<LANES>().0);
        let mut total = 0.0;
        for column in columns {
            let distances = blocks(&matrix[column.start..][..bids.len()]);
            let mut earned = [0.0; LANES];
            for (b, bid) in blocks(bids).iter().enumerate() {
                lanewise!(i => earned[i] += counts[b][i] * greater(bid[i] - distances[b][i], 0.0));
            }
            column.surplus = sum(earned) - column.price;
            if column.surplus > 0.0 {
                total += column.surplus;
                for (b, bid) in blocks(bids).iter().enumerate() {
                    let mut own = served[b];
                    lanewise!(i => own[i] += if distances[b][i] < bid[i] { 1.0 } else { 0.0 });
                    served[b] = own;
                }
            }
        }
        total
    }

    /// Blends the subgradient into `direction`, keeping this share of the old one. Returns the
    /// weighted sum of the bids, and the weighted square of the direction.
    pub(crate) fn update_direction(
        counts: &[f32],
        bids: &[f32],
        misses: &[f32],
        served: &[f32],
        direction: &mut [f32],
        keep: f32,
    ) -> (f32, f32) {
        let (mut total, mut norm) = ([0.0; LANES], [0.0; LANES]);
        for (b, direction) in direction.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            let [count, bid, miss, served] = [counts, bids, misses, served].map(|list| blocks(list)[b]);
            let mut own = *direction;
            lanewise!(i => {
                // A bid at its ceiling is served by the origin.
                let slope = lesser(1.0 - served[i], if bid[i] < miss[i] { 1.0 } else { 0.0 });
                own[i] = keep * own[i] + (1.0 - keep) * slope;
                total[i] += count[i] * bid[i];
                norm[i] += count[i] * own[i] * own[i];
            });
            *direction = own;
        }
        (sum(total), sum(norm))
    }

    /// Moves the bids along a direction, and keeps them between zero and a miss.
    pub(crate) fn move_bids(bids: &mut [f32], length: f32, direction: &[f32], misses: &[f32]) {
        for (b, bid) in bids.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            let (mut own, direction, miss) = (*bid, blocks(direction)[b], blocks(misses)[b]);
            lanewise!(i => own[i] = lesser(greater(own[i] + length * direction[i], 0.0), miss[i]));
            *bid = own;
        }
    }
}

/// A router's row, which [`Distances::new`](super::Distances::new) has had worked out.
#[inline(always)]
pub(super) fn row<T: Cell>(rows: &Rows<T>, router: RouterId) -> &[T] {
    rows.known(router).unwrap_or_default()
}

#[inline(always)]
pub(super) fn distance<T: Cell>(cell: T, tick: f32) -> f32 {
    if cell == T::NONE { f32::INFINITY } else { cell.to_f32() * tick }
}

#[inline(always)]
fn add_rows<T: Cell>(
    rows: &Rows<T>,
    distance: impl Fn(T) -> f32 + Copy,
    terms: &[GainTerm],
    gains: &mut [f32],
) {
    let mut found: [&[T]; ROWS_AT_ONCE] = [&[]; ROWS_AT_ONCE];
    for terms in terms.chunks(ROWS_AT_ONCE) {
        for (cells, term) in found.iter_mut().zip(terms) {
            *cells = row(rows, RouterId(term.router));
        }
        add(|position, _| found[position % ROWS_AT_ONCE], distance, terms, gains);
    }
}

/// `row` gives the cells for a term and its position.
#[inline(always)]
fn add<'a, T: Copy + 'a>(
    row: impl Fn(usize, &GainTerm) -> &'a [T] + Copy,
    distance: impl Fn(T) -> f32 + Copy,
    terms: &[GainTerm],
    gains: &mut [f32],
) {
    let width = gains.len();
    let (tiles, rest) = gains.as_chunks_mut::<TILE>();
    add_tiles(row, 0, distance, terms, tiles);
    let (pairs, last) = rest.as_chunks_mut::<{ 2 * LANES }>();
    add_tiles(row, tiles.len() * TILE, distance, terms, pairs);
    add_tiles(row, width - last.len(), distance, terms, last.as_chunks_mut::<LANES>().0);
}

/// The tiles start at column `first`.
#[inline(always)]
fn add_tiles<'a, T: Copy + 'a, const N: usize>(
    row: impl Fn(usize, &GainTerm) -> &'a [T],
    first: usize,
    distance: impl Fn(T) -> f32,
    terms: &[GainTerm],
    tiles: &mut [[f32; N]],
) {
    for (tile, gains) in tiles.iter_mut().enumerate() {
        let mut sums = *gains;
        for (position, term) in terms.iter().enumerate() {
            let cells = &row(position, term)[first + tile * N..][..N];
            for i in 0..N {
                sums[i] += term.saving(distance(cells[i]));
            }
        }
        *gains = sums;
    }
}

#[inline(always)]
fn add_byte_tiles<const N: usize>(
    rows: &Rows<u8>,
    first: usize,
    terms: &[ByteGainTerm],
    tiles: &mut [[f32; N]],
) {
    for (tile, gains) in tiles.iter_mut().enumerate() {
        let mut sums = [0u8; N];
        for term in terms {
            let distances = &row(rows, RouterId(term.router))[first + tile * N..][..N];
            for i in 0..N {
                sums[i] =
                    sums[i].wrapping_add(term.cost.saturating_sub(distances[i]).min(term.limit));
            }
        }
        for i in 0..N {
            gains[i] += f32::from(sums[i]);
        }
    }
}

#[inline(always)]
fn blocks(values: &[f32]) -> &[Block] {
    values.as_chunks().0
}

#[inline(always)]
fn sum(lanes: Block) -> f32 {
    reduce(lanes, |a, b| a + b)
}

/// Folds the lanes in halves.
#[inline(always)]
fn reduce(lanes: Block, join: impl Fn(f32, f32) -> f32) -> f32 {
    // Without this, the compiler splits the loop that made the lanes to suit the last steps here.
    let lanes = black_box(lanes);
    let mut four = [0.0; 4];
    for i in 0..4 {
        four[i] = join(join(lanes[i], lanes[i + 8]), join(lanes[i + 4], lanes[i + 12]));
    }
    join(join(four[0], four[2]), join(four[1], four[3]))
}
