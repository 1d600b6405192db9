//! The register-tiled matrix product.
//!
//! A is read one word at a time through strides, so weights need no packing, whichever way round
//! they are used. The sum runs over segments, which is how a convolution skips from tap to tap.

use super::{Kernel, Kernels, Vector};
use crate::compute::prefetch;
use crate::nn::layout::{LANES, PANEL};

/// The rows of C that stay in registers together.
pub(in crate::nn) const TILE_ROWS: usize = 6;

/// A stretch of the sum: C[row, :] += Σ over k < depth of
/// A[a + row · a_row + k · a_step] · B[b + k · width ..].
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::nn) struct Segment {
    pub a: usize,
    pub a_row: usize,
    pub a_step: usize,
    pub b: usize,
    pub depth: usize,
}

impl Segment {
    /// For an A whose rows each hold `depth` words in a run.
    #[inline(always)]
    pub fn of_rows(a: usize, b: usize, depth: usize) -> Self {
        Self {
            a,
            a_row: depth,
            a_step: 1,
            b,
            depth,
        }
    }
}

/// What the sum is added to.
#[derive(Clone, Copy)]
pub(in crate::nn) enum Start<'a> {
    Zero,
    /// One value for each row.
    Bias(&'a [f32]),
    /// What C holds.
    Keep,
}

/// The stretches of memory that a product can fetch.
pub(in crate::nn) const STREAMS: usize = 4;

/// Memory that the caller needs next. The product fetches it at an even pace, so that the wait
/// for it hides behind the arithmetic. The addresses need not be valid.
#[derive(Clone, Copy)]
pub(in crate::nn) struct Ahead {
    pub starts: [*const f32; STREAMS],
    /// The numbers in each stretch.
    pub length: usize,
}

impl Ahead {
    #[inline(always)]
    pub fn stretch(start: *const f32, length: usize) -> Self {
        let length = length / STREAMS;
        Self {
            starts: std::array::from_fn(|part| start.wrapping_add(part * length)),
            length,
        }
    }
}

/// Positions in an [`Ahead`] are counted in these fractions of a number.
const FRACTIONS: usize = 64;

/// C = start + A B, where the rows of B and C have `width` numbers.
#[derive(Clone, Copy)]
pub(in crate::nn) struct Product<'a> {
    pub a: &'a [f32],
    pub b: &'a [f32],
    pub segments: &'a [Segment],
    pub width: usize,
    pub start: Start<'a>,
    pub ahead: Ahead,
}

impl Product<'_> {
    #[inline]
    pub fn write(&self, kernels: Kernels, c: &mut [f32]) {
        let rows = c.len() / self.width;
        assert!(rows > 0 && rows * self.width == c.len() && self.width.is_multiple_of(LANES));
        let mut terms = 0;
        for segment in self.segments {
            terms += segment.depth;
            let last = (rows - 1) * segment.a_row + (segment.depth - 1) * segment.a_step;
            assert!(segment.depth > 0 && segment.a + last < self.a.len());
            assert!(segment.b + segment.depth * self.width <= self.b.len());
        }
        // Each term of each tile asks for one line, of each stream in turn.
        let requests = (terms * rows.div_ceil(TILE_ROWS)).max(1);
        kernels.dispatch(Checked {
            pace: (FRACTIONS * self.ahead.length)
                .div_ceil(requests)
                .min(FRACTIONS * LANES / STREAMS),
            product: self,
            c: c.as_mut_ptr(),
            rows,
            fetched: 0,
        });
    }
}

/// A product whose every access is known to be in bounds.
struct Checked<'a> {
    product: &'a Product<'a>,
    c: *mut f32,
    rows: usize,
    pace: usize,
    fetched: usize,
}

impl Kernel for Checked<'_> {
    #[inline(always)]
    unsafe fn run<V: Vector>(mut self) {
        if V::IS_NARROW {
            let strips = self.product.width.div_ceil(V::ACROSS * V::LANES);
            self.pace = self.pace.div_ceil(strips);
        }
        let mut column = 0;
        while column < self.product.width {
            let across = ((self.product.width - column) / V::LANES).min(V::ACROSS);
            // SAFETY: these columns are within the width.
            unsafe {
                match across {
                    4 if V::ACROSS >= 4 => self.strip::<V, 4>(column),
                    3 if V::ACROSS >= 4 => self.strip::<V, 3>(column),
                    2 => self.strip::<V, 2>(column),
                    _ => self.strip::<V, 1>(column),
                }
            }
            column += across * V::LANES;
        }
    }
}

impl Checked<'_> {
    /// All rows of `ACROSS` vectors from `column` on.
    #[inline(always)]
    unsafe fn strip<V: Vector, const ACROSS: usize>(&mut self, column: usize) {
        if !V::IS_NARROW {
            self.fetched = 0;
        }
        let mut row = 0;
        while row < self.rows {
            // Two middling tiles beat a full one and a sliver, which would wait on latency.
            let down = match self.rows - row {
                7 | 8 => 4,
                left => left.min(TILE_ROWS),
            };
            // SAFETY: these rows are within C.
            unsafe {
                match down {
                    6 => self.tile::<V, 6, ACROSS>(row, column),
                    5 => self.tile::<V, 5, ACROSS>(row, column),
                    4 => self.tile::<V, 4, ACROSS>(row, column),
                    3 => self.tile::<V, 3, ACROSS>(row, column),
                    2 => self.tile::<V, 2, ACROSS>(row, column),
                    _ => self.tile::<V, 1, ACROSS>(row, column),
                }
            }
            row += down;
        }
    }

    // Indices, unlike iterators, let the compiler keep the sums in registers in every profile.
    #[allow(clippy::needless_range_loop)]
    #[inline(always)]
    unsafe fn tile<V: Vector, const DOWN: usize, const ACROSS: usize>(
        &mut self,
        row: usize,
        column: usize,
    ) {
        let width = self.product.width;
        let corner = self.c.wrapping_add(row * width + column);
        let place = |i: usize, j: usize| corner.wrapping_add(i * width + j * V::LANES);
        // SAFETY: the tile is within C.
        unsafe {
            let mut sums = [[V::splat(0.0); ACROSS]; DOWN];
            match self.product.start {
                Start::Zero => {}
                Start::Bias(bias) => {
                    let bias = &bias[row..row + DOWN];
                    for i in 0..DOWN {
                        sums[i] = [V::splat(bias[i]); ACROSS];
                    }
                }
                Start::Keep => {
                    for i in 0..DOWN {
                        for j in 0..ACROSS {
                            sums[i][j] = V::load(place(i, j));
                        }
                    }
                }
            }
            for segment in self.product.segments {
                // The usual strides as constants, which saves finding each row's address.
                let corner = [row, column];
                match (V::IS_NARROW && DOWN == TILE_ROWS, segment.a_row) {
                    (true, 1) => self.add(&mut sums, segment, 1, corner),
                    (true, PANEL) => self.add(&mut sums, segment, PANEL, corner),
                    (_, a_row) => self.add(&mut sums, segment, a_row, corner),
                }
            }
            for i in 0..DOWN {
                for j in 0..ACROSS {
                    sums[i][j].store(place(i, j));
                }
            }
        }
    }

    /// Adds a segment to a tile. A narrow tile fetches ahead all at once, and a wide one by term.
    #[inline(always)]
    unsafe fn add<V: Vector, const DOWN: usize, const ACROSS: usize>(
        &mut self,
        sums: &mut [[V; ACROSS]; DOWN],
        segment: &Segment,
        a_row: usize,
        [row, column]: [usize; 2],
    ) {
        let (width, ahead, pace) = (self.product.width, &self.product.ahead.starts, self.pace);
        let mut a = (self.product.a.as_ptr()).wrapping_add(segment.a + row * a_row);
        let mut b = self.product.b.as_ptr().wrapping_add(segment.b + column);
        let mut fetched = self.fetched;
        if V::IS_NARROW {
            fetched = burst(ahead, fetched, segment.depth * pace);
        }
        // Unrolling this gains 1% at best, and can make the compiler spill the sums.
        for k in 0..segment.depth {
            if !V::IS_NARROW {
                prefetch(ahead[k % STREAMS].wrapping_add(fetched / FRACTIONS));
                fetched = fetched.wrapping_add(pace);
            }
            // SAFETY: `write` has checked the furthest access of each segment.
            unsafe { add_outer_product(sums, a, a_row, b) };
            a = a.wrapping_add(segment.a_step);
            b = b.wrapping_add(width);
        }
        self.fetched = fetched;
    }
}

/// Fetches the lines of each stream that begin within `length` of `first`, and returns the end.
#[inline(always)]
fn burst(streams: &[*const f32; STREAMS], first: usize, length: usize) -> usize {
    const LINE: usize = FRACTIONS * LANES;
    for line in first.div_ceil(LINE)..(first + length).div_ceil(LINE) {
        for stream in streams {
            prefetch(stream.wrapping_add(line * LANES));
        }
    }
    first + length
}

#[allow(clippy::needless_range_loop)]
#[inline(always)]
unsafe fn add_outer_product<V: Vector, const DOWN: usize, const ACROSS: usize>(
    sums: &mut [[V; ACROSS]; DOWN],
    a: *const f32,
    a_row: usize,
    b: *const f32,
) {
    // SAFETY: the caller's.
    unsafe {
        let mut right = [V::splat(0.0); ACROSS];
        for j in 0..ACROSS {
            right[j] = V::load(b.wrapping_add(j * V::LANES));
        }
        for i in 0..DOWN {
            let left = V::splat(*a.wrapping_add(i.wrapping_mul(a_row)));
            for j in 0..ACROSS {
                sums[i][j] = sums[i][j].add_product(left, right[j]);
            }
        }
    }
}
