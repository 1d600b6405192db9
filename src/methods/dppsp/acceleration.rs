//! Restarted Halpern iteration and over-relaxation on v = (z, s), where a plain round is v ← T(v).
//!
//! A round's kind of step is known before its resolvent is. So s takes its step at once, and d
//! need not be kept exactly.

use std::ops::Range;

use bytemuck::{cast_slice, pod_read_unaligned};

use super::restarts::{Motion, Restarts, Step};
use super::round::Dppsp;
use super::tree_sum::Terms;
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::coarse::CoarseVectors;
use crate::methods::exchange::{Exchange, Heard, correct};
use crate::methods::preconditioner::EntryScales;
use crate::methods::scratch::Scratch;
use crate::methods::vector::{by_block, dot, weigh};
use crate::methods::{Effort, Method, Node};
use crate::operator::State;
use crate::real::Real;

/// The γ of v + γ (T(v) − v). A full reflection, γ = 2, leaves no damping for the errors of an
/// inexact resolvent or a compressed message.
const RELAXATION: f64 = 1.85;
/// Motion within this many roundings of z is noise.
const NOISE: f64 = 8.0;

/// Wraps the plain iteration, whose z is the latest T(v) and whose s is that of v.
pub(super) struct Accelerated<S: Real> {
    plain: Dppsp<S>,
    steering: Steering<S>,
}

impl<S: Real> Accelerated<S> {
    pub fn new(plain: Dppsp<S>, dimensions: Blocks<usize>, restarts: Restarts) -> Self {
        let start = &plain.z;
        let mut message = Buffer::zeros(start.len() + size_of::<Terms>() / size_of::<S>());
        message[..start.len()].copy_from_slice(start);
        let steering = Steering {
            dimensions,
            message,
            weighted_d: CoarseVectors::zeros(1, dimensions),
            anchor_z: Buffer::copy_of(start),
            anchor_s: Buffer::copy_of(&plain.exchange.s),
            restarts,
        };
        Self { plain, steering }
    }
}

impl<S: Real> Method<S> for Accelerated<S> {
    /// The plain round's three steps at v, each of the last two followed by its part of the step
    /// beyond T(v).
    fn round(&mut self, node: &mut Node<S>) -> Result<()> {
        let Dppsp {
            z: u,
            exchange: Exchange { s, r, link, .. },
            resolvent,
            ..
        } = &mut self.plain;
        let Steering {
            message, restarts, ..
        } = &mut self.steering;
        resolvent.alpha = restarts.alpha();
        let tree_sum = &mut restarts.tree_sum;
        message[u.len()..].copy_from_slice(cast_slice(&tree_sum.speak()));
        let hear = |it: Heard<S>| tree_sum.hear(it.neighbour, pod_read_unaligned(it.trailers[1]));
        link.exchange_and_hear(&mut node.peers, message, &resolvent.scales, r, hear)?;

        let (z, d) = (&mut message[..u.len()], link.scratch());
        d.copy_from_slice(r);
        if resolvent.starts_mixed() {
            u.copy_from_slice(z);
            correct(u, s, r, true);
        } else {
            correct(z, s, r, false);
        }
        let half_step = self.steering.move_s(&resolvent.scales, d, s);

        let solved = resolvent.solve(node, r, u, link.scratch())?;
        self.steering
            .move_z(half_step, resolvent.alpha, &resolvent.scales, u, solved);
        Ok(())
    }

    fn iterate(&self) -> &[S] {
        self.plain.iterate()
    }

    fn effort(&self) -> Effort {
        self.plain.effort()
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        let steering = &mut self.steering;
        self.plain.state(state);
        state.slice(
            "relaxed_z",
            &mut steering.message[..steering.dimensions.total()],
        );
        state.slice("anchor_z", &mut steering.anchor_z);
        state.slice("anchor_s", &mut steering.anchor_s);
        steering.restarts.state(state);
    }

    fn take_warning(&mut self) -> Option<String> {
        self.plain.take_warning()
    }

    fn roots(&self) -> Option<Vec<S>> {
        self.plain.resolvent.roots(self.steering.dimensions)
    }

    fn describe(&self) -> String {
        format!(
            "accelerated dppsp, first {}",
            self.plain.resolvent.describe()
        )
    }

    fn lend(&mut self) -> (&[S], [&mut [S]; 2]) {
        self.plain.lend()
    }

    fn into_iterate(self: Box<Self>) -> Buffer<S> {
        self.plain.z
    }
}

/// Goes from v and T(v) to the next v.
struct Steering<S> {
    dimensions: Blocks<usize>,
    /// The z of v, which need not be feasible, and then space for the tree sum's terms.
    message: Buffer<S>,
    /// This round's d, which is how far T moves s, times the entries' weights.
    weighted_d: CoarseVectors<S>,
    anchor_z: Buffer<S>,
    anchor_s: Buffer<S>,
    restarts: Restarts,
}

/// What the first half of a round leaves for the second.
struct HalfStep {
    step: Step,
    /// For each player, ⟨z, d⟩ and the least motion that is not noise.
    sums: [[f64; 2]; 2],
}

impl<S: Real> Steering<S> {
    /// Takes `s` from that of T(v) to that of the next v.
    fn move_s(&mut self, scales: &EntryScales<S>, d: &[S], s: &mut [S]) -> HalfStep {
        let mut sums = [[0.0; 2]; 2];
        let (z, step, weights) = (
            &mut Scratch::new(),
            &mut Scratch::new(),
            &mut Scratch::new(),
        );
        for group in self.weighted_d.groups() {
            let weights = scales.weights(group.entries.clone(), weights);
            let z = weighted(&self.message[group.entries.clone()], weights, z);
            let d = weighted(&d[group.entries.clone()], weights, step);
            let [dual, floor] = &mut sums[self.player(&group.entries)];
            *dual += dot(z, d);
            *floor += dot(z, z) * (NOISE * S::epsilon().wide()).powi(2);
            self.weighted_d.write(0, &group, &[], d);
        }
        let step = self.restarts.next_step();
        match step {
            // s is α times a multiplier, so it grows as α does.
            Step::Restart(growth) => {
                for (block, growth) in by_block(self.dimensions, growth) {
                    s[block].iter_mut().for_each(|s| *s *= S::of(growth));
                }
                self.anchor_s.copy_from_slice(s);
            }
            Step::Relax { pull } => {
                for ((s, &d), &anchor) in s.iter_mut().zip(d).zip(&self.anchor_s) {
                    *s = relaxed(*s, d, pull, anchor);
                }
            }
        }
        HalfStep { step, sums }
    }

    /// Takes the resolvent `u` for this `alpha`, and moves on to the z of the next v.
    fn move_z(
        &mut self,
        half: HalfStep,
        alpha: Blocks<f64>,
        scales: &EntryScales<S>,
        u: &[S],
        solved: bool,
    ) {
        let (products, alpha) = (self.products(scales, u), [alpha.x, alpha.y]);
        // Δq = U z, so over all nodes ‖Δq‖² = ⟨z, d⟩ and U Δq = d.
        let motion = [0, 1].map(|player| {
            let ([primal, cross], [dual, floor]) = (products[player], half.sums[player]);
            // The same floor under both keeps α still once a player has converged.
            Motion {
                primal: (primal + floor) / alpha[player],
                dual: (dual + floor) / alpha[player],
                cross: cross / alpha[player],
            }
        });
        self.restarts.record(motion, solved);
        let z = &mut self.message[..u.len()];
        match half.step {
            Step::Restart(_) => {
                z.copy_from_slice(u);
                self.anchor_z.copy_from_slice(u);
            }
            Step::Relax { pull } => {
                for ((z, &u), &anchor) in z.iter_mut().zip(u).zip(&self.anchor_z) {
                    *z = relaxed(u, u - *z, pull, anchor);
                }
            }
        }
    }

    /// For each player, ‖u − z‖² and ⟨u − z, d⟩.
    fn products(&self, scales: &EntryScales<S>, u: &[S]) -> [[f64; 2]; 2] {
        let mut sums = [[0.0; 2]; 2];
        let (buffer, step, weights) = (
            &mut Scratch::new(),
            &mut Scratch::new(),
            &mut Scratch::new(),
        );
        for group in self.weighted_d.groups() {
            let entries = || group.entries.clone();
            let plain = buffer.subtract(&u[entries()], &self.message[entries()]);
            let step = weighted(plain, scales.weights(entries(), weights), step);
            let [primal, cross] = &mut sums[self.player(&group.entries)];
            *primal += dot(step, step);
            *cross += dot(step, self.weighted_d.read(0, &group, &[], buffer));
        }
        sums
    }

    fn player(&self, entries: &Range<usize>) -> usize {
        usize::from(entries.start >= self.dimensions.x)
    }
}

/// (1 − pull) (v + γ (T(v) − v)) + pull · anchor, from the `image` T(v) and the `step` T(v) − v.
fn relaxed<S: Real>(image: S, step: S, pull: f64, anchor: S) -> S {
    let beyond = image + S::of(RELAXATION - 1.0) * step;
    beyond + S::of(pull) * (anchor - beyond)
}

/// `values` times their `weights`, if there are any.
fn weighted<'a, S: Real>(values: &[S], weights: &[S], buffer: &'a mut Scratch<S>) -> &'a mut [S] {
    let products = buffer.for_entries(values.len());
    products.copy_from_slice(values);
    weigh(products, weights, 1.0);
    products
}
