//! The exchange and the projection for parameters that the caller steps itself.

use super::World;
use crate::blocks::Blocks;
use crate::compute::vectorised;
use crate::config::Config;
use crate::constraints::Constraints;
use crate::error::Result;
use crate::graph::Masses;
use crate::methods::{Exchange, Gain};
use crate::operator::State;
use crate::real::Real;

/// Some parameters that travel in one message.
pub struct Bucket<S> {
    pub(super) exchange: Exchange<S>,
    steps: u64,
}

impl<S: Real> Bucket<S> {
    /// With the `solver.compression` and `solver.inner.steps` of `config`. Given the lengths of its
    /// `tensors`, each has an α that follows the optimiser. Any `weights` are the ranks' in the
    /// objective. All nodes call this together.
    pub fn new(
        config: &Config,
        start: &[S],
        tensors: Option<&[usize]>,
        weights: &[f64],
        world: &mut World,
    ) -> Result<Self> {
        let (solver, peers) = (
            config.without_problem()?.settings.solver,
            &mut world.peers(),
        );
        let sending = solver.sending(peers.neighbours.link_mbps, &peers.neighbours.mixing);
        let masses = Masses::new(weights);
        Ok(Self {
            exchange: Exchange::for_caller(sending, tensors, masses.as_ref(), start, peers)?,
            steps: solver.inner.steps,
        })
    }

    /// Takes each tensor's gain for the next exchange, and whether it is a player's in a game.
    pub fn follow(&mut self, gains: &[Gain], is_game: bool, world: &mut World) {
        let alpha = |(tensor, gain): (usize, &Gain)| {
            gain.alpha(self.steps, is_game, self.exchange.steadiness(tensor))
        };
        let alphas = Vec::from_iter(gains.iter().enumerate().map(alpha));
        self.exchange.propose(alphas, &world.peers());
        if is_game {
            self.exchange.treat_as_game();
        }
    }

    /// Sends `z` ahead of the next step.
    pub fn start(&mut self, z: &[S], world: &mut World) {
        assert_eq!(z.len(), self.exchange.r.len());
        self.exchange.start(&mut world.peers(), z);
    }

    /// Sends again what had been sent when the [`vectors`](Self::vectors) were saved.
    pub fn start_again(&mut self, world: &mut World) {
        self.exchange.start_again(&mut world.peers());
    }

    /// Exchanges `z`, finds r and s, and moves `z` to where the next round starts.
    pub fn step(&mut self, z: &mut [S], world: &mut World) -> Result<()> {
        assert_eq!(z.len(), self.exchange.r.len());
        self.exchange.finish(&mut world.peers(), z)
    }

    /// ‖d‖ in the latest round.
    pub fn disagreement(&self) -> f64 {
        self.exchange.disagreement.unwrap_or_default()
    }

    /// Writes `gradient` + `pull` · (`u` − r) to the scratch, for the entries from `first` on.
    pub fn add_proximal_term(&mut self, first: usize, u: &[S], gradient: &[S], pull: S) {
        assert_eq!(u.len(), gradient.len());
        let (r, scratch) = self.exchange.centre_and_scratch();
        let entries = first..first + u.len();
        let inputs = gradient.iter().zip(u).zip(&r[entries.clone()]);
        vectorised(
            #[inline(always)]
            || {
                for (total, ((&gradient, &u), &r)) in scratch[entries].iter_mut().zip(inputs) {
                    *total = gradient + pull * (u - r);
                }
            },
        );
    }

    /// What must survive a restart, by name, and `scratch`, which is free between steps. None of
    /// it ever moves in memory.
    pub fn vectors(&mut self) -> Vec<(String, *mut [S])> {
        let scratch = (
            "scratch".to_owned(),
            &raw mut *self.exchange.centre_and_scratch().1,
        );
        let mut state = State::default();
        self.exchange.state(&mut state, true);
        let fields = state
            .fields
            .into_iter()
            .filter(|field| !field.bytes.is_empty());
        let kept = fields.enumerate().map(|(place, field)| {
            let name = match field.name {
                name @ ("edge_s" | "their_public") => format!("{name}.{place}"),
                name => name.to_owned(),
            };
            (name, &raw mut *bytemuck::cast_slice_mut(field.bytes))
        });
        kept.chain([scratch]).collect()
    }
}

/// The set `constraints.x` of a configuration.
pub struct Constraint(Constraints);

impl Constraint {
    /// For `length` entries. It also checks the rest of `config`.
    pub fn new(config: &Config, length: usize) -> Result<Self> {
        let constraints = config.without_problem()?.settings.constraints;
        constraints.validate(Blocks { x: length, y: 0 })?;
        Ok(Self(constraints))
    }

    /// The limits of each entry, unless the set ties the entries together.
    pub fn limits(&self) -> Option<(f64, f64)> {
        (!self.0.x.is_coupled()).then(|| self.0.x.limits())
    }

    /// Replaces `z` by the nearest point of the set.
    pub fn project(&self, z: &mut [f64]) {
        self.0.project(z, z.len());
    }
}
