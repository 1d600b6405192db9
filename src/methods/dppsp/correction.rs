//! The first half of a round alone, for a caller that takes the inner steps itself.

use super::round::correct;
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::Settings;
use crate::methods::link::{self, Link};
use crate::network::{Peers, Team};
use crate::operator::State;
use crate::real::Real;

pub(crate) struct Correction<S> {
    s: Buffer<S>,
    pub r: Buffer<S>,
    link: Box<dyn Link<S>>,
}

impl<S: Real> Correction<S> {
    /// All nodes call this together.
    pub fn new(settings: &Settings, start: &[S], team: &mut Team) -> Result<Self> {
        let one_block = Blocks {
            x: start.len(),
            y: 0,
        };
        Ok(Self {
            s: Buffer::zeros(start.len()),
            r: Buffer::copy_of(start),
            link: link::new(settings.compression, start, one_block, 0, team)?,
        })
    }

    /// Finds the new r and s, and moves `z` to the mixed point.
    pub fn step(&mut self, peers: &mut Peers, z: &mut [S]) -> Result<()> {
        self.link.exchange(peers, z, &mut self.r)?;
        correct(z, &mut self.s, &mut self.r, true);
        Ok(())
    }

    /// r, and a vector as long that is free between steps.
    pub fn centre_and_scratch(&mut self) -> (&[S], &mut [S]) {
        (&self.r, self.link.scratch())
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.slice("s", &mut self.s);
        state.slice("r", &mut self.r);
        self.link.state(state);
    }
}
