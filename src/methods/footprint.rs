//! The memory and the traffic that a method will need, told before it is built.

use super::coarse;
use super::dppsp::Terms;
use super::inner::history_bytes;
use super::preconditioner::EntryScales;
use super::quantise::Compression;
use super::settings::{InnerKind, Kind, Settings};
use crate::real::Real;

impl Settings {
    /// The bytes of one message to one neighbour.
    pub fn message_bytes<S: Real>(&self, entries: usize, stochastic: bool) -> usize {
        let trailer = usize::from(self.accelerates(stochastic)) * size_of::<Terms>();
        self.compression.bytes(entries, size_of::<S>()) + trailer
    }

    /// The bytes of the method's vectors in elastic mode, on a node with so many edges.
    pub fn elastic_bytes<S: Real>(&self, entries: usize, stochastic: bool, degree: usize) -> usize {
        let plain = Self {
            accelerate: false,
            compression: Compression::None,
            ..self.clone()
        };
        // An edge has s, and either the neighbour's last two iterates or both public copies.
        plain.memory_bytes::<S>(entries, stochastic) + (3 * degree + 1) * entries * size_of::<S>()
    }

    /// The bytes of the method's vectors.
    pub fn memory_bytes<S: Real>(&self, entries: usize, stochastic: bool) -> usize {
        let (copy, coarse) = (
            entries * size_of::<S>(),
            coarse::bytes(entries, size_of::<S>()),
        );
        let inner = self.inner_solver(stochastic);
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
        let accelerates = usize::from(self.accelerates(stochastic));
        let compression = match self.compression {
            Compression::None => 0,
            code => (2 + accelerates) * copy + code.bytes(entries, size_of::<S>()),
        };
        method + accelerates * (3 * copy + coarse) + compression
    }
}
