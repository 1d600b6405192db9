//! The memory and the traffic that a method will need, told before it is built.

use super::coarse;
use super::dppsp::Terms;
use super::exchange::Sending;
use super::inner::history_bytes;
use super::preconditioner::EntryScales;
use super::quantise::Compression;
use super::settings::{InnerKind, Kind, Settings};
use crate::real::Real;

/// What testing a tolerance takes for a moment: the probes, their sums, and the problem's own copies.
const MEASURING_COPIES: usize = 12;

/// What the sizes depend on, besides the `[solver]` table and the number of entries.
#[derive(Clone, Copy)]
pub(crate) struct Load {
    pub is_stochastic: bool,
    pub is_network: bool,
    pub is_elastic: bool,
    pub degree: usize,
    pub sending: Sending,
}

impl Settings {
    /// The bytes of one message to one neighbour.
    pub fn message_bytes<S: Real>(&self, entries: usize, load: Load) -> usize {
        let trailer = match self.follows_steps(load.is_network) {
            true => size_of::<[S; 2]>(),
            false => usize::from(self.accelerates(load.is_stochastic)) * size_of::<Terms>(),
        };
        load.sending.compression.bytes(entries, size_of::<S>()) + trailer
    }

    /// The bytes of the method's vectors.
    pub fn memory_bytes<S: Real>(&self, entries: usize, load: Load) -> usize {
        let (copy, coarse) = (
            entries * size_of::<S>(),
            coarse::bytes(entries, size_of::<S>()),
        );
        let inner = self.inner_solver(load.is_stochastic);
        let previous = usize::from(inner.tolerance > 0.0) * copy;
        let steps = match inner.method {
            InnerKind::Gradient => previous,
            InnerKind::Extragradient => previous + copy,
            InnerKind::Adam => 2 * copy,
            InnerKind::Anderson => {
                copy + EntryScales::<S>::bytes(entries) + history_bytes(entries, size_of::<S>())
            }
        };
        let method = match self.method {
            Kind::Dppsp => 4 * copy + steps,
            Kind::Gossip | Kind::Allreduce => 3 * copy + steps,
            Kind::Dposg | Kind::MalitskyTam => 5 * copy,
        };
        let measures = self.tolerance.is_some() && !load.is_network;
        let method = method + usize::from(measures) * MEASURING_COPIES * copy;
        if load.is_elastic {
            // An edge has s, and either the neighbour's last two iterates or both public copies.
            return method + (3 * load.degree + 1) * copy;
        }
        let accelerates = usize::from(self.accelerates(load.is_stochastic));
        let adapts = self.follows_steps(load.is_network);
        let kept = if adapts { load.degree } else { 1 + accelerates };
        let messages = match load.sending.compression {
            Compression::None => usize::from(adapts) * copy,
            code => (1 + kept) * copy + code.bytes(entries, size_of::<S>()),
        };
        method + accelerates * (3 * copy + coarse) + messages
    }
}
