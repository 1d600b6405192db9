//! The first half of a round alone, for a caller that takes the inner steps itself.

use super::round::correct;
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::Settings;
use crate::methods::link::{self, Code, Edges, Link};
use crate::methods::preconditioner::EntryScales;
use crate::network::Peers;
use crate::operator::State;
use crate::real::Real;

pub(crate) struct Correction<S> {
    pub r: Buffer<S>,
    way: Way<S>,
}

enum Way<S> {
    /// With s.
    Lockstep(Box<dyn Link<S>>, Buffer<S>),
    /// With the scratch.
    Elastic(Box<Edges<S>>, Buffer<S>),
}

impl<S: Real> Correction<S> {
    /// All nodes call this together.
    pub fn new(settings: &Settings, start: &[S], peers: &mut Peers) -> Result<Self> {
        let code = Code {
            compression: settings.compression,
            dimensions: Blocks {
                x: start.len(),
                y: 0,
            },
        };
        let zeros = Buffer::zeros(start.len());
        let way = if peers.neighbours.patience.is_elastic {
            Way::Elastic(Box::new(Edges::new(code, true, peers)?), zeros)
        } else {
            let link = link::new(code.compression, start, code.dimensions, 0, peers.team)?;
            Way::Lockstep(link, zeros)
        };
        let r = Buffer::copy_of(start);
        Ok(Self { r, way })
    }

    /// Finds the new r and s, and moves `z` to the mixed point.
    pub fn step(&mut self, peers: &mut Peers, z: &mut [S]) -> Result<()> {
        match &mut self.way {
            Way::Lockstep(link, s) => {
                link.exchange(peers, z, &mut self.r)?;
                correct(z, s, &mut self.r, true);
                Ok(())
            }
            Way::Elastic(edges, _) => {
                edges.exchange(peers, &EntryScales::Even, [z, &mut self.r], true)
            }
        }
    }

    /// r, and a vector as long that is free between steps.
    pub fn centre_and_scratch(&mut self) -> (&[S], &mut [S]) {
        match &mut self.way {
            Way::Lockstep(link, _) => (&self.r, link.scratch()),
            Way::Elastic(_, scratch) => (&self.r, scratch),
        }
    }

    /// No field ever moves in memory.
    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        match &mut self.way {
            Way::Lockstep(link, s) => {
                state.slice("s", s);
                state.slice("r", &mut self.r);
                link.state(state);
            }
            Way::Elastic(edges, _) => {
                state.slice("r", &mut self.r);
                edges.state(state);
            }
        }
    }
}
