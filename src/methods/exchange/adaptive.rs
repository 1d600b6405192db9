//! An α that follows the optimiser, for a network's weights. It differs by tensor, node and round,
//! so the correction is kept as λ = s/α, in the gradient's units:
//!
//! ```text
//! λ_n = λ_n + b Σ_m w_nm (z_n − z_m) / max(α_n, α_m)
//! z_n = z_n − d + momentum          r = z_n − θ d − α_n λ_n
//! ```
//!
//! Both ends of an edge use the same number, so Σ λ = 0 whatever α does.

use std::ops::Range;

use bytemuck::pod_read_unaligned;

use super::link::add_difference;
use super::momentum::Momentum;
use super::steadiness::Steadiness;
use crate::compute::vectorised;
use crate::methods::vector::add_scaled;
use crate::operator::State;
use crate::real::Real;

/// θ, which damps the swings of λ. A game has the paper's, and momentum needs less.
const DAMPING: f64 = 0.5;
const DAMPING_IN_A_GAME: f64 = 1.0;
/// α and its inverse must fit into `f32`.
const LIMITS: [f64; 2] = [1e-30, 1e30];

pub(in crate::methods) struct Adaptive<S> {
    tensors: Vec<Range<usize>>,
    /// This round's α for each tensor. Zero stands for none yet, and then there is no proximal term.
    pub alpha: Vec<S>,
    /// What this node tells its neighbours in the next message.
    pub next: Vec<S>,
    /// The largest α of a neighbour, which a node takes until it has one of its own.
    heard: Vec<S>,
    /// b and θ.
    rate: f64,
    damping: S,
    /// Old values would make it swing, so elastic mode has none.
    momentum: Option<Momentum<S>>,
    pub(super) steadiness: Steadiness<S>,
}

impl<S: Real> Adaptive<S> {
    /// For tensors of these `lengths`, on a graph with this spectral `gap`. Where mixing is slow,
    /// a correction that outran it would swing. In elastic mode old values are that slow anywhere.
    pub fn new(lengths: &[usize], gap: f64, is_elastic: bool, is_game: bool) -> Self {
        let mut end = 0;
        let tensors = lengths.iter().map(|length| {
            end += length;
            end - length..end
        });
        let zeros = || vec![S::zero(); lengths.len()];
        let mut adaptive = Self {
            tensors: tensors.collect(),
            alpha: zeros(),
            next: zeros(),
            heard: zeros(),
            rate: 0.75 + if is_elastic { 0.0 } else { 0.95 * gap },
            damping: S::of(if is_elastic { 0.0 } else { DAMPING }),
            momentum: (!is_elastic && !is_game).then(|| Momentum::new(lengths, gap)),
            steadiness: Steadiness::new(lengths.len()),
        };
        if is_game {
            adaptive.treat_as_game();
        }
        adaptive
    }

    /// Momentum would drive the players of a game in circles.
    pub fn treat_as_game(&mut self) {
        self.momentum.iter_mut().for_each(Momentum::stop);
        if self.damping > S::zero() {
            self.damping = S::of(DAMPING_IN_A_GAME);
        }
    }

    /// Takes each tensor's α for the next exchange. Where that is not known, the last one stays.
    pub fn propose(&mut self, alphas: impl IntoIterator<Item = f64>) {
        for ((next, &last), alpha) in self.next.iter_mut().zip(&self.alpha).zip(alphas) {
            *next = match alpha > 0.0 {
                true => S::of(alpha.clamp(LIMITS[0], LIMITS[1])),
                false => last,
            };
        }
    }

    /// Adds an edge's term to `lambda`, given what its two ends have sent: iterates and trailers.
    pub fn add_edge(&mut self, lambda: &mut [S], weight: f64, pair: [&[S]; 2], sent: [&[u8]; 2]) {
        for (index, entries) in self.tensors.iter().enumerate() {
            let place = index * size_of::<S>()..(index + 1) * size_of::<S>();
            let [own, theirs]: [S; 2] = sent.map(|all| pod_read_unaligned(&all[place.clone()]));
            self.heard[index] = self.heard[index].max(theirs);
            let (alpha, [p, q]) = (own.max(theirs), pair.map(|all| &all[entries.clone()]));
            if alpha > S::zero() {
                add_difference(
                    &mut lambda[entries.clone()],
                    self.rate * weight / alpha.wide(),
                    p,
                    q,
                );
            }
        }
    }

    /// Turns d, which `r` holds, into r, and moves `z` to the start of the next round.
    pub fn correct(&mut self, z: &mut [S], lambda: &[S], r: &mut [S]) {
        for (index, entries) in self.tensors.iter().enumerate() {
            let (z, r) = (&mut z[entries.clone()], &mut r[entries.clone()]);
            let heard = std::mem::take(&mut self.heard[index]);
            let alpha = Some(self.next[index]).filter(|&own| own > S::zero());
            let alpha = alpha.unwrap_or(heard);
            self.alpha[index] = alpha;
            self.steadiness.observe(index, r);
            add_scaled(z, -1.0, r);
            if let Some(momentum) = self.momentum.as_mut().filter(|_| alpha > S::zero()) {
                momentum.push(index, entries.clone(), z);
            }
            let damping = self.damping;
            let terms = r.iter_mut().zip(&*z).zip(&lambda[entries.clone()]);
            vectorised(
                #[inline(always)]
                || terms.for_each(|((r, &z), &lambda)| *r = z - damping * *r - alpha * lambda),
            );
        }
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.optional_slice("alpha", &mut self.alpha);
        state.optional_slice("next_alpha", &mut self.next);
        self.steadiness.state(state);
        self.momentum.iter_mut().for_each(|it| it.state(state));
    }
}
