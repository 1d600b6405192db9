//! Projected-gradient steps with Anderson's extrapolation, and extragradient steps as a safeguard.
//!
//! The resolvent is the fixed point of F(u) = Π(u − η g(u)). A new centre r only shifts g, so the
//! secant pairs of one round still describe F in the next, and are kept until α changes.

use std::ops::Range;

use super::history::History;
use super::{InnerSolver, Proximal};
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::preconditioner::{EntryScales, Scales};
use crate::methods::quantise::pieces;
use crate::methods::scratch::Scratch;
use crate::methods::step_rule::Context;
use crate::methods::vector::{add_scaled, by_block, combine, dot, keep, weigh, widely};
use crate::methods::{Effort, Node};
use crate::operator::State;
use crate::real::Real;

/// A residual within this many roundings of zero may be all noise.
const NOISE: f64 = 1e4;
/// Extrapolations in a row that may fail to improve on the best point.
const PATIENCE: u64 = 8;

pub(super) struct Anderson<S> {
    steps: u64,
    tolerance: f64,
    /// It shrinks if the operator proves steeper than estimated.
    inverse_lipschitz: Blocks<f64>,
    /// The α that the history was made for.
    alpha: Blocks<f64>,
    effort: Effort,
    history: History<S>,
    /// The point being tried, and once F is known there, its weighted residual.
    trial: Buffer<S>,
    /// Each entry's share of its player's step, if a ball or a simplex has uneven ones.
    shares: Option<Vec<S>>,
}

/// F, for one round.
struct Map<'a, 'b, S: Real> {
    node: &'a mut Node<'b, S>,
    proximal: Proximal<'a, S>,
    inverse_lipschitz: Blocks<f64>,
    shares: &'a [S],
    evaluations: u64,
}

impl<S: Real> Map<'_, '_, S> {
    /// Calls `visit(entries, their weights, their player's η and α)` for each group of entries.
    fn each_group(&self, mut visit: impl FnMut(Range<usize>, &[S], f64, f64)) {
        let Proximal { alpha, scales, .. } = self.proximal;
        let steps = combine(self.inverse_lipschitz, alpha, |inverse, alpha| {
            1.0 / (1.0 / inverse + 1.0 / alpha)
        });
        let blocks = by_block(self.node.operator.dimensions(), steps);
        let buffer = &mut Scratch::new();
        widely(
            self.proximal.centre.len(),
            #[inline(always)]
            || {
                for ((block, step), alpha) in blocks.into_iter().zip([alpha.x, alpha.y]) {
                    for entries in pieces(block) {
                        let weights = scales.weights(entries.clone(), buffer);
                        visit(entries, weights, step, alpha);
                    }
                }
            },
        );
    }

    /// The larger of the players' α L.
    fn condition(&self) -> f64 {
        let (alpha, inverse) = (self.proximal.alpha, self.inverse_lipschitz);
        f64::max(alpha.x / inverse.x, alpha.y / inverse.y)
    }

    /// Overwrites `push` with η g(u).
    fn push(&mut self, u: &[S], push: &mut [S]) -> Result<()> {
        self.node.operator.evaluate(u, push)?;
        self.evaluations += 1;
        let centre = self.proximal.centre;
        self.each_group(
            #[inline(always)]
            |entries, weights, step, alpha| {
                let (pull, step) = (S::of(step / alpha), S::of(step));
                let offsets = u[entries.clone()].iter().zip(&centre[entries.clone()]);
                let terms = weights.iter().zip(offsets);
                for (push, (&weight, (&u, &r))) in push[entries].iter_mut().zip(terms) {
                    *push = step / (weight * weight) * *push + pull * (u - r);
                }
            },
        );
        Ok(())
    }

    /// Turns `push` into Π(u − factor · push).
    fn descend(&self, u: &[S], factor: f64, push: &mut [S]) {
        let factor = S::of(factor);
        for (push, &u) in push.iter_mut().zip(u) {
            *push = u - factor * *push;
        }
        self.node.project_by(push, self.shares);
    }

    /// ⟨a − b, c − d⟩ α/η², with each entry in its unit. An empty b or d stands for zero.
    fn product(&self, [a, b]: [&[S]; 2], [c, d]: [&[S]; 2]) -> f64 {
        let (mut sum, buffers) = (0.0, &mut [Scratch::new(), Scratch::new()]);
        self.each_group(
            #[inline(always)]
            |entries, weights, step, alpha| {
                let [left, right] = buffers;
                let gaps = [(left, a, b), (right, c, d)].map(|(buffer, a, b)| {
                    let gap = buffer.for_entries(entries.len());
                    gap.copy_from_slice(&a[entries.clone()]);
                    add_scaled(gap, -1.0, b.get(entries.clone()).unwrap_or_default());
                    weigh(gap, weights, alpha.sqrt() / step);
                    gap
                });
                sum += dot(gaps[0], gaps[1]);
            },
        );
        sum
    }

    /// Turns `point` into (`image` − `point`) √α/η, in the entries' units, and returns its
    /// norm. If `image` is F(`point`), that bounds the error of `point`/√α.
    fn residual(&self, image: &[S], point: &mut [S]) -> f64 {
        let mut squares = 0.0;
        self.each_group(
            #[inline(always)]
            |entries, weights, step, alpha| {
                let point = &mut point[entries.clone()];
                for (point, &image) in point.iter_mut().zip(&image[entries]) {
                    *point = image - *point;
                }
                weigh(point, weights, alpha.sqrt() / step);
                squares += dot(point, point);
            },
        );
        squares.sqrt()
    }

    /// An extragradient step of size η/2. If g changes too fast for that to be safe, the estimate
    /// of L is doubled instead.
    fn safe_step(&mut self, u: &mut [S], [ahead, push, push_ahead]: [&mut [S]; 3]) -> Result<()> {
        self.push(u, push)?;
        ahead.copy_from_slice(push);
        self.descend(u, 0.5, ahead);
        self.push(ahead, push_ahead)?;
        add_scaled(push, -1.0, push_ahead);
        self.descend(u, 0.5, push_ahead);
        // A change of g that the projection takes away does not count.
        let squared = |gap: [&[S]; 2]| self.product(gap, gap);
        let overshoot = self.product([push, &[]], [push_ahead, ahead]);
        if overshoot <= 0.81 * squared([ahead, u]) + squared([push_ahead, ahead]) {
            u.copy_from_slice(push_ahead);
        } else {
            self.inverse_lipschitz = self.inverse_lipschitz.map(|inverse| inverse / 2.0);
        }
        Ok(())
    }
}

impl<S: Real> Anderson<S> {
    pub fn new(context: &Context<S>, scales: &Scales<S>) -> Self {
        let (inner, dimensions) = (context.inner, context.node.operator.dimensions());
        Self {
            steps: inner.steps,
            tolerance: inner.tolerance,
            inverse_lipschitz: inner.step.given().unwrap_or(scales.inverse_lipschitz),
            alpha: Blocks::default(),
            effort: scales.effort,
            history: History::new(dimensions),
            trial: Buffer::zeros(dimensions.total()),
            shares: None,
        }
    }

    /// Makes `u` the trial, and finds its `image`. Returns its error, and what rounding alone
    /// gives.
    fn start_at(&mut self, map: &mut Map<S>, u: &[S], image: &mut [S]) -> Result<(f64, f64)> {
        map.push(u, image)?;
        self.trial.copy_from_slice(image);
        map.descend(u, 1.0, image);
        // An entry that stays on its bound has no rounding error, however large its gradient.
        for (push, (&u, &image)) in self.trial.iter_mut().zip(u.iter().zip(&*image)) {
            *push = if image == u { S::zero() } else { *push };
        }
        let rounding = map.residual(u, &mut self.trial) * S::epsilon().wide();
        self.trial.copy_from_slice(u);
        Ok((map.residual(image, &mut self.trial), rounding))
    }

    /// Goes from one trial's `image` to the next one's, and returns that trial's error.
    fn anderson_step(&mut self, map: &mut Map<S>, image: &mut [S]) -> Result<f64> {
        let (history, trial, scales) = (&mut self.history, &mut self.trial, map.proximal.scales);
        history.extrapolate(scales, image, trial);
        map.node.project_by(trial, map.shares);
        history.add_to_image(scales, [trial, image], true);
        map.push(trial, image)?;
        map.descend(trial, 1.0, image);
        history.add_to_image(scales, [image, trial], false);
        let error = map.residual(image, trial);
        history.close(trial);
        Ok(error)
    }
}

/// The steps that the projection needs: none, unless they differ on a ball or a simplex.
fn uneven_shares<S: Real>(node: &Node<S>, scales: &EntryScales<S>) -> Vec<S> {
    let mut coupled = node
        .players()
        .into_iter()
        .filter(|(_, set)| set.is_coupled());
    if coupled.clone().count() == 0 {
        return Vec::new();
    }
    let mut shares = vec![S::one(); node.operator.dimensions().total()];
    scales.write_steps(&mut shares);
    let is_uneven = coupled.any(|(block, _)| shares[block].iter().any(|&share| share != S::one()));
    if is_uneven { shares } else { Vec::new() }
}

impl<S: Real> InnerSolver<S> for Anderson<S> {
    fn starts_mixed(&self) -> bool {
        false
    }

    fn solve(
        &mut self,
        node: &mut Node<S>,
        proximal: Proximal<S>,
        u: &mut [S],
        image: &mut [S],
    ) -> Result<bool> {
        if self.alpha != proximal.alpha {
            self.alpha = proximal.alpha;
            self.history.clear();
        }
        // A checkpoint may bring other scales, so this waits for the first round.
        let shares = self.shares.take();
        let shares = shares.unwrap_or_else(|| uneven_shares(node, proximal.scales));
        let map = &mut Map {
            node,
            proximal,
            inverse_lipschitz: self.inverse_lipschitz,
            shares: &shares,
            evaluations: 0,
        };
        self.history.suit(u.len(), map.condition());
        let (mut least, rounding) = self.start_at(map, u, image)?;
        u.copy_from_slice(image);
        let target = rounding.max(self.tolerance * least);
        // `u` holds the best point. After a stall the search takes safe steps from it, twice as
        // many each time, so it converges even if extrapolation never helps.
        let (mut taken, mut idle, mut penalty) = (1, 0, 1);
        while least > target && taken < self.steps {
            taken += 1;
            if idle < PATIENCE {
                let error = self.anderson_step(map, image)?;
                idle += if error.is_finite() { 1 } else { PATIENCE };
                if error < least {
                    (least, idle) = (error, 0);
                    u.copy_from_slice(image);
                }
                continue;
            }
            let spare = self.history.lend(u.len());
            if least <= NOISE * rounding {
                break;
            }
            let safe_steps = penalty.min(self.steps - taken);
            for _ in 0..safe_steps {
                map.safe_step(u, [&mut self.trial, spare, image])?;
            }
            self.history.suit(u.len(), map.condition());
            (least, _) = self.start_at(map, u, image)?;
            (taken, idle, penalty) = (taken + safe_steps, 0, 2 * penalty);
        }
        self.inverse_lipschitz = map.inverse_lipschitz;
        self.effort.evaluations += map.evaluations;
        self.effort.steps += taken;
        map.node.operator.track(u);
        self.shares = Some(shares);
        Ok(least <= target.max(NOISE * rounding))
    }

    fn effort(&self) -> Effort {
        self.effort
    }

    fn inverse_lipschitz(&self) -> Option<Blocks<f64>> {
        Some(self.inverse_lipschitz)
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        keep(state, ["reach_x", "reach_y"], &mut self.inverse_lipschitz);
        keep(state, ["secant_alpha_x", "secant_alpha_y"], &mut self.alpha);
        state.counter("effort", &mut self.effort);
        self.history.state(state);
    }

    fn describe(&self, _: Blocks<f64>) -> String {
        format!("up to {} anderson steps", self.steps)
    }
}
