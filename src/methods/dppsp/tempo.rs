//! How many inner steps a node has time for, if it is to keep up with the fastest.

/// The rounds that a node's speed is taken from. The longest is left out, as it may hold a pause.
const ROUNDS: usize = 9;
/// A node that needs more than this many times the pace is slow.
const SLOW: f64 = 1.5;
/// The share of the pace that a slow node's steps may take. Its exchange is slow too.
const MARGIN: f64 = 0.6;
/// A pace grows by this with each hop, so that one which no node has any more dies out.
const FADING: f64 = 1.02;

#[derive(Default)]
pub(super) struct Tempo {
    /// The seconds of the latest rounds, had each taken all its steps.
    recent: Vec<f64>,
}

impl Tempo {
    /// Notes that a `share` of a round's steps took so many `seconds`.
    pub fn record(&mut self, seconds: f64, share: f64) {
        if self.recent.len() == ROUNDS {
            self.recent.remove(0);
        }
        self.recent.push(seconds / share);
    }

    /// The pace to pass on, given the least of the `neighbours`', and the share of steps to take.
    pub fn plan(&self, neighbours: f64) -> (f64, f64) {
        if self.recent.len() < ROUNDS {
            return (FADING * neighbours, 1.0);
        }
        let longest = self.recent.iter().copied().fold(0.0, f64::max);
        let own = (self.recent.iter().sum::<f64>() - longest) / (ROUNDS - 1) as f64;
        let pace = own.min(FADING * neighbours);
        let is_slow = own > SLOW * pace;
        (pace, if is_slow { MARGIN * pace / own } else { 1.0 })
    }
}
