//! Plain steps on g(u) = B(u) + (u − r)/α: gradient, extragradient and Adam.

use super::Proximal;
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::compute::update::{Moments, Rule, Update};
use crate::constraints::Set;
use crate::error::Result;
use crate::methods::preconditioner::Scales;
use crate::methods::settings::{Inner, InnerKind};
use crate::methods::step_rule::{Context, Round, StepRule};
use crate::methods::step_size::show;
use crate::methods::vector::{by_block, keep};
use crate::methods::{Effort, Gain, Node};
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
    pub inner: Inner,
    pub rule: Box<dyn StepRule<S>>,
    /// η, before the schedule.
    pub size: Blocks<f64>,
    /// Adam's two moments; empty for the others.
    moments: [Buffer<S>; 2],
    /// The extragradient step's look-ahead point; empty for the others.
    ahead: Buffer<S>,
    pub effort: Effort,
    /// The steps that a slow or late node has left out.
    pub skipped: u64,
}

impl<S: Real> Stepper<S> {
    /// It starts with the step for an operator without a proximal term.
    pub fn new(context: &Context<S>, scales: &Scales<S>, rule: Box<dyn StepRule<S>>) -> Self {
        let (inner, entries) = (context.inner, context.z.len());
        let buffer = |user| Buffer::zeros(if inner.method == user { entries } else { 0 });
        Self {
            inner,
            size: rule.size(Round {
                number: 0,
                alpha: Blocks::both(f64::INFINITY),
                inverse_lipschitz: scales.inverse_lipschitz,
            }),
            rule,
            moments: [buffer(InnerKind::Adam), buffer(InnerKind::Adam)],
            ahead: buffer(InnerKind::Extragradient),
            effort: scales.effort,
            skipped: 0,
        }
    }

    /// The steps that schedules go by.
    pub fn clock(&self) -> u64 {
        self.effort.steps + self.skipped
    }

    /// Moves `u` by one projected step. `g` is scratch as long as `u`.
    pub fn step(
        &mut self,
        node: &mut Node<S>,
        field: Field<S>,
        u: &mut [S],
        g: &mut [S],
    ) -> Result<()> {
        self.effort.steps += 1;
        self.effort.evaluations += 1;
        let looks_ahead = self.inner.method == InnerKind::Extragradient;
        let is_pooled = matches!(field, Field::Pooled) && node.peers.team.size() > 1;
        let is_fused = !(looks_ahead || is_pooled || self.rule.adapted_size().is_some());
        if !is_fused {
            evaluate(node, field, u, g)?;
            self.rule.adapt(&mut self.size, g);
        }
        if looks_ahead {
            // g is taken again at ū = Π(u − η g(u)).
            add_pull(node, field, u, g);
            self.ahead.copy_from_slice(u);
            advance(node, self.scheduled_size(), &mut self.ahead, g);
            evaluate(node, field, &self.ahead, g)?;
            self.effort.evaluations += 1;
            add_pull(node, field, &self.ahead, g);
            advance(node, self.scheduled_size(), u, g);
        } else {
            let mut update = self.update(node, field);
            match is_fused {
                true => node.operator.descend(u, g, update)?,
                false => update.apply(u, g),
            }
            node.constraints.project_coupled(u, node.split());
        }
        node.operator.track(u);
        Ok(())
    }

    /// The size of the latest step.
    pub fn scheduled_size(&self) -> Blocks<f64> {
        let factor = self.inner.schedule.unwrap_or_default().factor(self.clock());
        self.size.map(|size| size * factor)
    }

    /// How each player answers a gradient, at the largest step that the schedule has had.
    pub fn gains(&self, dimensions: Blocks<usize>) -> Blocks<Gain> {
        let peak = self.inner.schedule.unwrap_or_default().peak(self.clock());
        let sizes = self.rule.adapted_size().unwrap_or(self.size);
        let [momentum, decay] = self.inner.betas;
        let gains = by_block(dimensions, sizes).map(|(block, size)| match self.inner.method {
            InnerKind::Adam => {
                let squares = self.moments[1][block.clone()].iter().map(|v| v.wide());
                let unbias = 1.0 - decay.powf(self.effort.steps as f64);
                let mean = squares.sum::<f64>() / block.len() as f64 / unbias;
                Gain::of_adam(peak * size, momentum, mean, ADAM_EPSILON)
            }
            _ => Gain::of_sgd(peak * size, 0.0),
        });
        gains.into()
    }

    /// u ← u − η g(u) within the box, with Adam's direction in place of g if it has moments.
    fn update<'a>(&'a mut self, node: &Node<S>, field: Field<'a, S>) -> Update<'a, S> {
        let mut update = plain_update(node, self.scheduled_size());
        if let Field::Proximal(Proximal { centre, alpha, .. }) = field {
            update.centre = Some(centre);
            (update.rules.x.pull, update.rules.y.pull) = (1.0 / alpha.x, 1.0 / alpha.y);
        }
        let [first, second] = &mut self.moments;
        update.moments = (self.inner.method == InnerKind::Adam).then_some(Moments {
            first,
            second,
            betas: self.inner.betas,
            epsilon: ADAM_EPSILON,
            count: self.effort.steps,
        });
        update
    }

    /// These steps for a message, where a round's η is `size`.
    pub fn describe(&self, size: Blocks<f64>) -> String {
        let name = format!("{:?}", self.inner.method).to_lowercase();
        let size = match self.rule.adapted_size() {
            Some(_) => "a size that adapts".to_owned(),
            None => format!("size {}", show(size)),
        };
        let schedule = self.inner.schedule.map_or("", |_| ", on a schedule");
        format!("{} {name} steps of {size}{schedule}", self.inner.steps)
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        let [first, second] = &mut self.moments;
        state.averaged("first_moment", first);
        state.averaged("second_moment", second);
        keep(state, ["step_x", "step_y"], &mut self.size);
        state.counter("effort", &mut self.effort);
        state.optional("skipped", &mut self.skipped);
        self.rule.state(state);
    }
}

/// u ← Π(u − size · g).
pub(crate) fn advance<S: Real>(node: &Node<S>, size: Blocks<f64>, u: &mut [S], g: &[S]) {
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

/// Overwrites `b` with the field at `u`, less any proximal term.
fn evaluate<S: Real>(node: &mut Node<S>, field: Field<S>, u: &[S], b: &mut [S]) -> Result<()> {
    node.operator.evaluate(u, b)?;
    if let Field::Pooled = field {
        node.peers.team.mean(b)?;
        // A reduce-scatter and an all-gather each move N − 1 vectors over all nodes.
        node.peers.neighbours.bytes_sent +=
            (2 * (node.peers.team.size() - 1) * size_of_val(b)) as u64;
    }
    Ok(())
}

/// Adds the field's proximal term at `u` to `g`.
fn add_pull<S: Real>(node: &Node<S>, field: Field<S>, u: &[S], g: &mut [S]) {
    if let Field::Proximal(Proximal { centre, alpha, .. }) = field {
        for (block, alpha) in by_block(node.operator.dimensions(), alpha) {
            let pull = S::of(1.0 / alpha);
            let offsets = u[block.clone()].iter().zip(&centre[block.clone()]);
            for (g, (&u, &r)) in g[block].iter_mut().zip(offsets) {
                *g += pull * (u - r);
            }
        }
    }
}
