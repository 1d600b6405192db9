//! The exchange and the projection for parameters that the caller steps itself.

use super::World;
use crate::blocks::Blocks;
use crate::compute::vectorised;
use crate::config::Config;
use crate::constraints::Constraints;
use crate::error::Result;
use crate::methods::Exchange;
use crate::operator::State;
use crate::real::Real;

/// Some parameters that travel in one message.
pub struct Bucket<S>(pub(super) Exchange<S>);

impl<S: Real> Bucket<S> {
    /// With the `solver.compression` of `config`. All nodes call this together.
    pub fn new(config: &Config, start: &[S], world: &mut World) -> Result<Self> {
        let compression = config.without_problem()?.settings.solver.compression;
        Exchange::for_caller(compression, start, &mut world.peers()).map(Self)
    }

    /// Exchanges `z`, finds r and s, and moves `z` to the mixed point.
    pub fn step(&mut self, z: &mut [S], world: &mut World) -> Result<()> {
        assert_eq!(z.len(), self.0.r.len());
        self.0.finish(&mut world.peers(), z)
    }

    /// Writes `gradient` + `pull` · (`u` − r) to the scratch, for the entries from `first` on.
    pub fn add_proximal_term(&mut self, first: usize, u: &[S], gradient: &[S], pull: S) {
        assert_eq!(u.len(), gradient.len());
        let (r, scratch) = self.0.centre_and_scratch();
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
            &raw mut *self.0.centre_and_scratch().1,
        );
        let mut state = State::default();
        self.0.state(&mut state, true);
        let fields = state
            .fields
            .into_iter()
            .filter(|field| !field.bytes.is_empty());
        let kept = fields.enumerate().map(|(place, field)| {
            let name = match field.name {
                "edge_s" => format!("edge_s.{place}"),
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
