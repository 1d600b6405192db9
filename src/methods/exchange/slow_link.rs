//! What the link's rate decides for a network: how coarse its messages are, and how many steps it
//! takes while they travel.
//!
//! The same settings must give the same bits, so nothing here is measured. A step is taken to cost
//! what it does in a small MLP. Other networks take longer, and then wait less than planned.

use crate::graph::Mixing;
use crate::methods::quantise::Compression;

/// The seconds of a step, for each parameter.
const STEP: f64 = 3e-9;
/// Messages are made coarser until they take no more than this share of a round.
const AFFORDABLE: f64 = 0.25;
/// Below this share, sending early would gain less than older values cost.
const NEGLIGIBLE: f64 = 0.05;
/// Messages get this many times their own time to travel, up to the share of a round below.
const MARGIN: f64 = 2.0;
const MOST_OVERLAP: f64 = 0.8;

/// How a round's messages are sent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sending {
    pub compression: Compression,
    /// The steps between sending and mixing. The players of a game take none, as even one makes a
    /// GAN much worse.
    pub overlap: u64,
}

impl Sending {
    /// For rounds of so many `steps`, with at least the `given` compression. It is the same on all
    /// nodes.
    pub fn plan(given: Compression, steps: u64, link_mbps: Option<f64>, mixing: &Mixing) -> Self {
        let bytes_per_second = link_mbps.unwrap_or(f64::INFINITY) * 1e6 / 8.0;
        let share_of_round = |compression: Compression| {
            const ENTRIES: usize = 1 << 20;
            let bytes = mixing.largest_degree() * compression.bytes(ENTRIES, size_of::<f32>());
            bytes as f64 / bytes_per_second / (steps as f64 * STEP * ENTRIES as f64)
        };
        let compression = [Compression::None, Compression::EightBit]
            .into_iter()
            .find(|&it| it >= given && share_of_round(it) <= AFFORDABLE)
            .unwrap_or(Compression::FourBit);
        let overlap = match share_of_round(compression) {
            ..NEGLIGIBLE => 0.0,
            share => MOST_OVERLAP.min(MARGIN * share) * steps as f64,
        };
        Self {
            compression,
            overlap: overlap as u64,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Compression::{EightBit, FourBit};

    #[test]
    fn a_slower_link_gets_coarser_messages_and_never_a_whole_round_of_overlap() {
        let names = ["a", "b", "c"].map(String::from);
        let path = Mixing::of_edges(&names, &[[0, 1], [1, 2]], 3).unwrap();
        for (given, steps, link_mbps, compression, overlap) in [
            (Compression::None, 25, None, Compression::None, 0),
            (EightBit, 25, None, EightBit, 0),
            (Compression::None, 25, Some(1e5), Compression::None, 0),
            (Compression::None, 25, Some(1e4), Compression::None, 4),
            (Compression::None, 25, Some(1e3), EightBit, 10),
            (FourBit, 25, Some(1e3), FourBit, 5),
            (Compression::None, 25, Some(100.0), FourBit, 20),
            (Compression::None, 1, Some(1.0), FourBit, 0),
        ] {
            let plan = Sending::plan(given, steps, link_mbps, &path);
            assert_eq!((plan.compression, plan.overlap), (compression, overlap));
        }
    }
}
