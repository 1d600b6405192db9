//! The exchange-and-correct step for a caller that takes the inner steps itself.

use super::agreement;
use crate::blocks::Blocks;
use crate::compute::vectorised;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::methods;
use crate::network::{Neighbours, Peers, Team};
use crate::operator::State;
use crate::real::Real;

/// The first half of each round of DPPSP: d = Σ w_nm (z_n − z_m), r = z − 2d − s and s = s + d.
///
/// Between two [steps](Self::step) the caller moves z towards the u with r ∈ u + α (B_n + R)(u),
/// for instance by projected steps along B_n(u) + (u − r)/α. α must be the same on all nodes.
pub struct Exchange<S> {
    neighbours: Neighbours,
    exchange: methods::Exchange<S>,
    steps: u64,
    is_started: bool,
}

impl<S: Real> Exchange<S> {
    /// For iterates as long as `start`. Of the configuration it uses `seed`, `[graph]`, `[network]`
    /// and `solver.compression`. All nodes call this together.
    pub fn new(config: &Config, start: &[S], team: &mut Team) -> Result<Self> {
        team.start_together(|team| {
            let resolved = config.without_problem()?;
            agreement::same_settings(&resolved.table, None, team)?;
            agreement::same_dimensions(
                Blocks {
                    x: start.len(),
                    y: 0,
                },
                team,
            )?;
            let mut neighbours = agreement::connect(&resolved.settings, None, team)?;
            if team.patience().is_elastic {
                return Err(Error::input(
                    "an `Exchange` works in lockstep; for network.mode = \"elastic\", use a `Run`",
                ));
            }
            let peers = &mut Peers {
                team,
                neighbours: &mut neighbours,
            };
            let sending = (resolved.settings.solver).sending(None, &peers.neighbours.mixing);
            Ok(Self {
                exchange: methods::Exchange::for_caller(sending, None, None, start, peers)?,
                neighbours,
                steps: 0,
                is_started: false,
            })
        })
    }

    /// The ranks that this node exchanges with, in ascending order.
    pub fn neighbours(&self) -> &[usize] {
        &self.neighbours.ranks
    }

    /// Exchanges `z` with the neighbours, and moves it to the mixed point z − d, where the inner
    /// steps start. All nodes call this equally often. A `z` that is not finite is not sent: it is
    /// an error on that node alone.
    pub fn step(&mut self, z: &mut [S], team: &mut Team) -> Result<()> {
        self.check(z, team)?;
        (self.steps, self.is_started) = (self.steps + 1, false);
        let neighbours = &mut self.neighbours;
        self.exchange.finish(&mut Peers { team, neighbours }, z)
    }

    /// Sends `z` ahead of the next [`step`](Self::step), so that the caller can go on computing
    /// while it travels. That step then takes d from the values that were sent.
    pub fn start(&mut self, z: &[S], team: &mut Team) -> Result<()> {
        self.check(z, team)?;
        if std::mem::replace(&mut self.is_started, true) {
            return Err(Error::input(
                "the exchange has started already; call `step` to finish it",
            ));
        }
        let neighbours = &mut self.neighbours;
        self.exchange.start(&mut Peers { team, neighbours }, z);
        Ok(())
    }

    fn check(&self, z: &[S], team: &Team) -> Result<()> {
        let (given, length) = (z.len(), self.centre().len());
        if given != length {
            return Err(Error::input(format!(
                "z has {given} entries, but the exchange was made for {length}; make another for it"
            )));
        }
        if let Some(entry) = first_not_finite(z) {
            return Err(Error::failure(format!(
                "entry {entry} of z is {} on rank {} at step {} of the exchange; check that rank's \
                 data, or shorten its inner steps",
                z[entry],
                team.rank(),
                self.steps + 1
            )));
        }
        Ok(())
    }

    /// r, the centre of the proximal term. Before the first step it is the start.
    pub fn centre(&self) -> &[S] {
        &self.exchange.r
    }

    /// The bytes that must survive a restart, by name. Copy them out to save, and in to restore.
    pub fn variables(&mut self) -> Vec<(&'static str, &mut [u8])> {
        let mut state = State::default();
        self.exchange.state(&mut state, true);
        state
            .fields
            .into_iter()
            .map(|field| (field.name, field.bytes))
            .collect()
    }
}

/// The position of the first NaN or infinity, which an exchange would spread to all nodes.
pub fn first_not_finite<S: Real>(z: &[S]) -> Option<usize> {
    // With no early exit, the usual case runs in vector instructions.
    let is_finite = vectorised(
        #[inline(always)]
        || z.iter().fold(true, |all, value| all & value.is_finite()),
    );
    match is_finite {
        true => None,
        false => z.iter().position(|value| !value.is_finite()),
    }
}
