//! The secant pairs from which Anderson's method extrapolates.

use nalgebra::{DMatrix, DVector};

use crate::blocks::Blocks;
use crate::methods::coarse::{self, CoarseVectors};
use crate::methods::preconditioner::EntryScales;
use crate::methods::scratch::Scratch;
use crate::methods::vector::{add_scaled, dot};
use crate::operator::State;
use crate::real::Real;

/// Keeps the least-squares problem definite when pairs are nearly parallel.
const RIDGE: f64 = 1e-10;
const FEWEST: usize = 5;
const SHORT: usize = 256;

/// For a map F with residual f = F(u) − u: the latest changes Δf, each with its ΔF.
///
/// No earlier point is kept. A step builds its pair in place of the oldest one, by calling
/// [`extrapolate`](Self::extrapolate), [`add_to_image`](Self::add_to_image) and
/// [`close`](Self::close).
pub(super) struct History<S> {
    /// The Δf, and then the ΔF.
    vectors: CoarseVectors<S>,
    /// What packing loses of the open pair's f, as Δf may be far smaller than f.
    remainder: CoarseVectors<S>,
    /// The inner products of the Δf.
    gram: DMatrix<f64>,
    /// Pairs added since the last clearing.
    added: u64,
    /// The most pairs that are in use.
    used: usize,
}

impl<S: Real> History<S> {
    pub fn new(dimensions: Blocks<usize>) -> Self {
        let depth = depth(dimensions.total());
        Self {
            vectors: CoarseVectors::zeros(2 * depth, dimensions),
            remainder: CoarseVectors::zeros(1, dimensions),
            gram: DMatrix::zeros(depth, depth),
            added: 0,
            used: depth,
        }
    }

    pub fn clear(&mut self) {
        self.added = 0;
    }

    /// Uses only as many pairs as help at this α L, which bounds the condition number. Only a short
    /// vector's pairs can span all directions, and then more do help. After a change, it must be
    /// cleared.
    pub fn suit(&mut self, entries: usize, condition: f64) {
        let useful = if entries < SHORT {
            f64::MAX
        } else {
            3.0 + 1.5 * condition
        };
        self.used = (useful as usize).max(FEWEST).min(self.gram.nrows());
    }

    /// Forgets all pairs, and lends their memory.
    pub fn lend(&mut self, entries: usize) -> &mut [S] {
        self.clear();
        &mut self.vectors.storage[..entries]
    }

    fn held(&self) -> usize {
        self.used.min(self.added as usize)
    }

    /// Where the open pair's Δf and ΔF are.
    fn slots(&self) -> (usize, usize) {
        let slot = self.added as usize % self.used;
        (slot, self.gram.nrows() + slot)
    }

    /// The γ that minimises ‖residual − Σ γ_j Δf_j‖; empty if the pairs do not tell.
    fn coefficients(&self, residual: &[S]) -> DVector<f64> {
        let (held, buffer) = (self.held(), &mut Scratch::new());
        let Some(factor) = self.gram.view((0, 0), (held, held)).cholesky() else {
            return DVector::zeros(0);
        };
        let mut products = DVector::zeros(held);
        for group in self.vectors.groups() {
            for (pair, product) in products.iter_mut().enumerate() {
                let change = self.vectors.read(pair, &group, &[], buffer);
                *product += dot(change, &residual[group.entries.clone()]);
            }
        }
        factor.solve_mut(&mut products);
        products
    }

    /// Opens a pair. `point` holds the weighted f on entry, and `image` − Σ γ_j ΔF_j on return.
    pub fn extrapolate(&mut self, scales: &EntryScales<S>, image: &[S], point: &mut [S]) {
        let (coefficients, depth) = (self.coefficients(point), self.gram.nrows());
        let (slot, _) = self.slots();
        let (buffer, lost, weights) = (
            &mut Scratch::new(),
            &mut Scratch::new(),
            &mut Scratch::new(),
        );
        for group in self.vectors.groups() {
            let point = &mut point[group.entries.clone()];
            self.vectors.write(slot, &group, &[], point);
            if !self.vectors.is_exact() {
                let lost = lost.subtract(point, self.vectors.read(slot, &group, &[], buffer));
                self.remainder.write(0, &group, &[], lost);
            }
            point.copy_from_slice(&image[group.entries.clone()]);
            let weights = scales.weights(group.entries.clone(), weights);
            for (pair, coefficient) in coefficients.iter().enumerate() {
                let change = self.vectors.read(depth + pair, &group, weights, buffer);
                add_scaled(point, -coefficient, change);
            }
        }
    }

    /// Adds a − b to the open pair's ΔF, or with `is_first` sets it.
    pub fn add_to_image(&mut self, scales: &EntryScales<S>, [a, b]: [&[S]; 2], is_first: bool) {
        let (_, slot) = self.slots();
        let (buffer, sum, weights) = (
            &mut Scratch::new(),
            &mut Scratch::new(),
            &mut Scratch::new(),
        );
        for group in self.vectors.groups() {
            let weights = scales.weights(group.entries.clone(), weights);
            let sum = sum.subtract(&a[group.entries.clone()], &b[group.entries.clone()]);
            if !is_first {
                add_scaled(sum, 1.0, self.vectors.read(slot, &group, weights, buffer));
            }
            self.vectors.write(slot, &group, weights, sum);
        }
    }

    /// Completes the open pair with the new point's weighted f.
    pub fn close(&mut self, residual: &[S]) {
        let (slot, _) = self.slots();
        self.added += 1;
        let mut products = vec![0.0; self.held()];
        let (buffer, change, rounded) = (
            &mut Scratch::new(),
            &mut Scratch::new(),
            &mut Scratch::new(),
        );
        for group in self.vectors.groups() {
            let before = self.vectors.read(slot, &group, &[], buffer);
            let change = change.subtract(&residual[group.entries.clone()], before);
            if !self.vectors.is_exact() {
                add_scaled(change, -1.0, self.remainder.read(0, &group, &[], buffer));
            }
            self.vectors.write(slot, &group, &[], change);
            let change = self.vectors.read(slot, &group, &[], rounded);
            for (pair, product) in products.iter_mut().enumerate() {
                *product += dot(self.vectors.read(pair, &group, &[], buffer), change);
            }
        }
        if !f64::sqrt(products[slot]).is_normal() {
            return self.clear();
        }
        products[slot] *= 1.0 + RIDGE.max(S::epsilon().wide());
        for (pair, &product) in products.iter().enumerate() {
            (self.gram[(slot, pair)], self.gram[(pair, slot)]) = (product, product);
        }
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        let is_exact = self.vectors.is_exact();
        let name = |packed: &'static str| match is_exact {
            true => packed.trim_start_matches("packed_"),
            false => packed,
        };
        let half = self.vectors.storage.len() / 2;
        let (residuals, images) = self.vectors.storage.split_at_mut(half);
        state.slice(name("packed_secant_residuals"), residuals);
        state.slice(name("packed_secant_images"), images);
        state.slice(name("packed_secant_products"), self.gram.as_mut_slice());
        state.value(name("packed_secant_count"), &mut self.added);
    }
}

/// The pairs kept: many where they are cheap, few for long vectors.
fn depth(entries: usize) -> usize {
    ((1 << 16) / entries.max(1))
        .clamp(FEWEST, 24)
        .min(entries.max(1))
}

/// The memory for a history.
pub(in crate::methods) fn history_bytes(entries: usize, scalar_bytes: usize) -> usize {
    (2 * depth(entries) + 1) * coarse::bytes(entries, scalar_bytes)
}
