//! Plain steps on g(u) = B(u) + (u − r)/α: gradient, extragradient and Adam.

use super::{Pace, Proximal};
use crate::blocks::Blocks;
use crate::constraints::Set;
use crate::error::Result;
use crate::methods::schedule::Schedule;
use crate::methods::settings::{Inner, InnerKind};

use crate::compute::Buffer;
use crate::compute::update::{Moments, Rule, Update};
use crate::methods::vector::{by_block, combine, keep};
use crate::methods::{Effort, Node};
use crate::operator::State;
use crate::real::Real;

const ADAM_EPSILON: f64 = 1e-8;

/// What a step follows.
#[derive(Clone, Copy)]
pub(in crate::methods) enum Field<'a, S> {
    /// B_n(u) + (u − centre)/α.
    Proximal(Proximal<'a, S>),
    /// B_n(u).
    Own,
    /// The mean of B_n(u) over all nodes.
    Pooled,
}

pub(in crate::methods) struct Stepper<S> {
    kind: InnerKind,
    /// η, before the schedule.
    pub size: Blocks<f64>,
    /// What chooses η afresh for each step, if anything does.
    pub pace: Option<Pace>,
    schedule: Schedule,
    betas: [f64; 2],
    /// Adam's two moments; empty for the others.
    moments: [Buffer<S>; 2],
    /// The extragradient step's look-ahead point; empty for the others.
    ahead: Buffer<S>,
    pub effort: Effort,
    /// The steps that a slow or late node has left out.
    pub skipped: u64,
}

impl<S: Real> Stepper<S> {
    pub fn new(
        inner: &Inner,
        size: Blocks<f64>,
        effort: Effort,
        node: &Node<S>,
        start: &[S],
    ) -> Self {
        let entries = start.len();
        let buffer = |user| Buffer::zeros(if inner.method == user { entries } else { 0 });
        Self {
            kind: inner.method,
            size,
            pace: Pace::new(inner, node, start),
            schedule: inner.schedule.unwrap_or_default(),
            betas: inner.betas,
            moments: [buffer(InnerKind::Adam), buffer(InnerKind::Adam)],
            ahead: buffer(InnerKind::Extragradient),
            effort,
            skipped: 0,
        }
    }

    /// The steps that schedules go by.
    pub fn clock(&self) -> u64 {
        self.effort.steps + self.skipped
    }

    /// Shows the automatic step, if there is one, where a round starts from.
    pub fn begin_round(&mut self, split: usize, proximal: Proximal<S>, u: &[S], scratch: &mut [S]) {
        let Some(pace) = &mut self.pace else { return };
        let offset = &mut scratch[split..];
        for ((offset, &u), &r) in offset
            .iter_mut()
            .zip(&u[split..])
            .zip(&proximal.centre[split..])
        {
            *offset = u - r;
        }
        pace.begin_round(offset, proximal.alpha.y);
    }

    /// Moves `u` by one projected step. `scratch` is as long as `u`.
    pub fn step(
        &mut self,
        node: &mut Node<S>,
        field: Field<S>,
        u: &mut [S],
        scratch: &mut [S],
    ) -> Result<()> {
        self.effort.steps += 1;
        if self.kind == InnerKind::Extragradient {
            self.extragradient(node, field, u, scratch)?;
        } else if self.pace.is_some() {
            let size = self.survey(node, field, u, scratch)?;
            advance(node, size, u, scratch);
        } else {
            self.descend(node, field, u, scratch)?;
        }
        node.operator.track(u);
        Ok(())
    }

    /// The size of the latest step.
    pub fn scheduled_size(&self) -> Blocks<f64> {
        let factor = self.schedule.factor(self.clock());
        self.size.map(|size| size * factor)
    }

    /// Overwrites `g` with the field at `u`, and returns the size of a step from there.
    fn survey(
        &mut self,
        node: &mut Node<S>,
        field: Field<S>,
        u: &[S],
        g: &mut [S],
    ) -> Result<Blocks<f64>> {
        evaluate(node, field, u, g)?;
        self.effort.evaluations += 1;
        if let Some(pace) = &mut self.pace {
            self.size = pace.next(node.operator.dimensions(), u, g);
            // A longer step would overshoot the centre.
            if let Field::Proximal(proximal) = field {
                self.size = combine(self.size, proximal.alpha, f64::min);
            }
        }
        Ok(self.scheduled_size())
    }

    /// u ← Π(u − η g(u)), with Adam's direction in place of g if it has moments.
    fn descend(
        &mut self,
        node: &mut Node<S>,
        field: Field<S>,
        u: &mut [S],
        scratch: &mut [S],
    ) -> Result<()> {
        let mut update = plain_update(node, self.scheduled_size());
        if let Field::Proximal(Proximal { centre, alpha, .. }) = field {
            update.centre = Some(centre);
            (update.rules.x.pull, update.rules.y.pull) = (1.0 / alpha.x, 1.0 / alpha.y);
        }
        let [first, second] = &mut self.moments;
        update.moments = (self.kind == InnerKind::Adam).then_some(Moments {
            first,
            second,
            betas: self.betas,
            epsilon: ADAM_EPSILON,
            count: self.effort.steps,
        });
        if matches!(field, Field::Pooled) && node.peers.team.size() > 1 {
            evaluate(node, field, u, scratch)?;
            update.apply(u, scratch);
        } else {
            node.operator.descend(u, scratch, update)?;
        }
        node.constraints.project_coupled(u, node.split());
        self.effort.evaluations += 1;
        Ok(())
    }

    /// ū = Π(u − η g(u)), then u ← Π(u − η g(ū)).
    fn extragradient(
        &mut self,
        node: &mut Node<S>,
        field: Field<S>,
        u: &mut [S],
        g: &mut [S],
    ) -> Result<()> {
        let size = self.survey(node, field, u, g)?;
        self.ahead.copy_from_slice(u);
        advance(node, size, &mut self.ahead, g);
        evaluate(node, field, &self.ahead, g)?;
        advance(node, size, u, g);
        self.effort.evaluations += 1;
        Ok(())
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        let [first, second] = &mut self.moments;
        state.averaged("first_moment", first);
        state.averaged("second_moment", second);
        keep(state, ["step_x", "step_y"], &mut self.size);
        state.counter("effort", &mut self.effort);
        state.optional("skipped", &mut self.skipped);
        self.pace.iter_mut().for_each(|pace| pace.state(state));
    }
}

/// u ← Π(u − size · g).
pub(in crate::methods) fn advance<S: Real>(
    node: &Node<S>,
    size: Blocks<f64>,
    u: &mut [S],
    g: &[S],
) {
    plain_update(node, size).apply(u, g);
    node.constraints.project_coupled(u, node.split());
}

fn plain_update<'a, S: Real>(node: &Node<S>, size: Blocks<f64>) -> Update<'a, S> {
    let rule = |step, set: Set| {
        let (lower, upper) = set.limits();
        Rule {
            step,
            pull: 0.0,
            lower,
            upper,
        }
    };
    Update {
        rules: Blocks {
            x: rule(size.x, node.constraints.x),
            y: rule(size.y, node.constraints.y),
        },
        split: node.split(),
        centre: None,
        moments: None,
    }
}

/// Overwrites `g` with the field at `u`.
fn evaluate<S: Real>(node: &mut Node<S>, field: Field<S>, u: &[S], g: &mut [S]) -> Result<()> {
    node.operator.evaluate(u, g)?;
    match field {
        Field::Own => {}
        Field::Pooled => {
            node.peers.team.mean(g)?;
            // A reduce-scatter and an all-gather each move N − 1 vectors over all nodes.
            node.peers.neighbours.bytes_sent +=
                (2 * (node.peers.team.size() - 1) * size_of_val(g)) as u64;
        }
        Field::Proximal(Proximal { centre, alpha, .. }) => {
            for (block, alpha) in by_block(node.operator.dimensions(), alpha) {
                let pull = S::of(1.0 / alpha);
                let offsets = u[block.clone()].iter().zip(&centre[block.clone()]);
                for (g, (&u, &r)) in g[block].iter_mut().zip(offsets) {
                    *g += pull * (u - r);
                }
            }
        }
    }
    Ok(())
}
