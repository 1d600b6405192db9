//! Max and average pooling over squares that do not overlap. Left-over rows and columns are dropped.

use super::channels::{Lanes, lanes, vectors};
use super::{Built, Gradients, Layer, Pass, counted, image};
use crate::compute::{Buffer, Shared};
use crate::error::{Error, Result};
use crate::nn::layout::{LANES, Shape};
use crate::nn::parameters::Parameters;

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Max,
    Average,
}

pub(in crate::nn) struct Pooling {
    kind: Kind,
    pub size: usize,
    input: [usize; 3],
    /// For each output of a max-pool, which member of its square it was. It saves reading the input again.
    winners: Buffer,
}

pub(super) fn build(kind: Kind, size: usize, input: Shape) -> Result<Built> {
    let [channels, height, width] = image(input)?;
    if counted("size", size)? > height.min(width) {
        return Err(Error::input(format!(
            "`size` is {size}, but its input is only {height}×{width}; use a smaller size or \
             fewer layers"
        )));
    }
    let pooling = Pooling {
        kind,
        size,
        input: [channels, height, width],
        winners: Buffer::default(),
    };
    let output = Shape::Image([channels, height / size, width / size]);
    Ok(Built::Layer(Box::new(pooling), output))
}

/// The vectors of one row of squares: `size` lines of the input, and one of the output.
#[derive(Clone, Copy)]
struct Band {
    size: usize,
    /// The vectors at one position, and in one line of the input.
    pixel: usize,
    line: usize,
}

impl Band {
    /// The squares in the band, times the vectors at a position.
    #[inline(always)]
    fn outputs(self) -> usize {
        self.line / self.pixel / self.size * self.pixel
    }

    /// Calls `visitor(output vector, first input vector of its square)`.
    #[inline(always)]
    fn squares(self, mut visitor: impl FnMut(usize, usize)) {
        for output in (0..self.outputs()).step_by(self.pixel) {
            for vector in 0..self.pixel {
                visitor(output + vector, output * self.size + vector);
            }
        }
    }

    /// Calls `visitor(input vector, its number in the square)`.
    #[inline(always)]
    fn members(self, corner: usize, mut visitor: impl FnMut(usize, f32)) {
        let mut number = 0.0;
        for y in 0..self.size {
            for x in 0..self.size {
                visitor(corner + y * self.line + x * self.pixel, number);
                number += 1.0;
            }
        }
    }

    /// The first largest member, as PyTorch picks it, and its number. A NaN wins, so that
    /// divergence is not hidden.
    #[inline(always)]
    fn largest(self, input: &[Lanes], corner: usize) -> [Lanes; 2] {
        let (mut best, mut winner) = (input[corner], [0.0; LANES]);
        self.members(
            corner,
            #[inline(always)]
            |member, number| {
                let x = input[member];
                winner = lanes(|i| select(x[i] > best[i], number, winner[i]));
                best = lanes(|i| select((x[i] > best[i]) | x[i].is_nan(), x[i], best[i]));
            },
        );
        [best, winner]
    }

    #[inline(always)]
    fn mean(self, input: &[Lanes], corner: usize) -> Lanes {
        let mut sum = [0.0; LANES];
        self.members(corner, |member, _| {
            sum = lanes(|i| sum[i] + input[member][i])
        });
        self.share(sum)
    }

    #[inline(always)]
    fn share(self, total: Lanes) -> Lanes {
        lanes(|i| total[i] / (self.size * self.size) as f32)
    }
}

/// A forward pass, whose tasks each make a part of the output.
#[derive(Clone, Copy)]
pub(super) struct Reduction<'a> {
    kind: Kind,
    pub size: usize,
    pub output: Shared<'a>,
    pub winners: Shared<'a>,
}

impl<'a> Reduction<'a> {
    /// Pools one square, whose positions have `length` numbers each, to the output from `first` on.
    ///
    /// # Safety
    /// No other task may have that part of the output.
    #[inline(always)]
    pub unsafe fn square(self, square: &[f32], first: usize, length: usize) {
        let (size, pixel) = (self.size, length / LANES);
        let line = size * pixel;
        // SAFETY: the caller's.
        unsafe { self.band(Band { size, pixel, line }, vectors(square), first) };
    }

    /// # Safety
    /// As above.
    #[inline(always)]
    unsafe fn band(self, band: Band, input: &[Lanes], first: usize) {
        // SAFETY: the caller's.
        let part = |all: Shared<'a>| unsafe { all.part(first, band.outputs() * LANES) };
        let [output, winners] = [self.output, self.winners].map(|all| part(all).as_chunks_mut().0);
        band.squares(
            #[inline(always)]
            |square, corner| match self.kind {
                Kind::Max => [output[square], winners[square]] = band.largest(input, corner),
                Kind::Average => output[square] = band.mean(input, corner),
            },
        );
    }
}

impl Pooling {
    pub(super) fn reduction<'a>(&'a mut self, output: &'a mut [f32]) -> Reduction<'a> {
        Reduction {
            kind: self.kind,
            size: self.size,
            winners: Shared::new(self.winners.scratch(output.len())),
            output: Shared::new(output),
        }
    }

    /// A max-pool in which both twins take the member that is largest in their sum.
    fn choose_for_twins(&mut self, pass: &Pass, output: &mut [f32]) {
        let (band, half) = (self.band(pass), output.len() / LANES / 2);
        let (one, other) = vectors(pass.input).split_at(pass.input.len() / LANES / 2);
        let winners = self.winners.scratch(output.len()).as_chunks_mut().0;
        let output = output.as_chunks_mut::<LANES>().0;
        for index in 0..half / band.outputs() {
            let first = lines(self.input[1], band.size, index).start * band.line;
            band.squares(|square, corner| {
                let (mut kept, mut winner) =
                    ([one, other].map(|x| x[first + corner]), [0.0; LANES]);
                band.members(first + corner, |member, number| {
                    let x = [one[member], other[member]];
                    let wins = |i: usize| x[0][i] + x[1][i] > kept[0][i] + kept[1][i];
                    winner = lanes(|i| select(wins(i), number, winner[i]));
                    kept = [0, 1].map(|twin| lanes(|i| select(wins(i), x[twin][i], kept[twin][i])));
                });
                let at = index * band.outputs() + square;
                [output[at], output[half + at]] = kept;
                [winners[at], winners[half + at]] = [winner; 2];
            });
        }
    }

    fn band(&self, pass: &Pass) -> Band {
        let pixel = self.input[0] * pass.batch.width / LANES;
        Band {
            size: self.size,
            pixel,
            line: self.input[2] * pixel,
        }
    }
}

#[inline(always)]
fn select(holds: bool, yes: f32, no: f32) -> f32 {
    if holds { yes } else { no }
}

/// The input lines of a band, counted over all panels. A panel's last takes the left-overs.
#[inline(always)]
fn lines(height: usize, size: usize, band: usize) -> std::ops::Range<usize> {
    let bands = height / size;
    let first = band / bands * height + band % bands * size;
    let is_last = band % bands == bands - 1;
    first..first + size + if is_last { height % size } else { 0 }
}

impl Layer for Pooling {
    fn forward(&mut self, pass: &mut Pass, _: &[f32], output: &mut [f32]) {
        if let (Kind::Max, true) = (self.kind, pass.has_twins) {
            return self.choose_for_twins(pass, output);
        }
        let (band, input, height) = (self.band(pass), vectors(pass.input), self.input[1]);
        let length = band.outputs() * LANES;
        let (bands, reduction) = (output.len() / length, self.reduction(output));
        pass.engine.workers.for_each(
            bands,
            #[inline(always)]
            |index, _| {
                let input = &input[lines(height, band.size, index).start * band.line..];
                // SAFETY: each band has its own outputs.
                unsafe { reduction.band(band, input, index * length) };
            },
        );
    }

    fn as_pooling(&mut self) -> Option<&mut Pooling> {
        Some(self)
    }

    fn backward(&mut self, pass: &mut Pass, _: Parameters, gradients: Gradients) {
        let Some(out) = gradients.at_input.map(Shared::new) else {
            return;
        };
        let (band, winners) = (self.band(pass), vectors(&self.winners));
        let gradient = vectors(gradients.at_output);
        let is_ragged = self.input[1..].iter().any(|side| side % self.size != 0);
        pass.engine.workers.for_each(
            gradient.len() / band.outputs(),
            #[inline(always)]
            |index, _| {
                let (lines, line) = (lines(self.input[1], self.size, index), band.line * LANES);
                // SAFETY: the bands' lines are disjoint.
                let out = unsafe { out.part(lines.start * line, lines.len() * line) };
                if is_ragged {
                    out.fill(0.0);
                }
                let (out, first) = (out.as_chunks_mut().0, index * band.outputs());
                band.squares(
                    #[inline(always)]
                    |square, corner| match self.kind {
                        Kind::Max => {
                            let (dy, winner) = (gradient[first + square], winners[first + square]);
                            band.members(
                                corner,
                                #[inline(always)]
                                |member, number| {
                                    out[member] =
                                        lanes(|i| select(winner[i] == number, dy[i], 0.0));
                                },
                            );
                        }
                        Kind::Average => {
                            let share = band.share(gradient[first + square]);
                            band.members(corner, |member, _| out[member] = share);
                        }
                    },
                );
            },
        );
    }
}
