//! Straggler control: how many inner steps a node has time for, if it is to keep up with the
//! fastest. A pace is the seconds that a node computes in a round.

/// The rounds that a node's speed is taken from. The longest is left out, as it may hold a pause.
const ROUNDS: usize = 9;
/// A node that needs more than this many times the pace is slow.
const SLOW: f64 = 1.5;
/// The same while fewer rounds are known.
const CLEARLY_SLOW: f64 = 2.5;
/// The share of the pace that a slow node's steps may take. Its exchange is slow too.
const MARGIN: f64 = 0.8;
/// A pace grows by this with each hop, so that one which no node has any more dies out.
const FADING: f64 = 1.02;

#[derive(Default)]
pub(super) struct Stragglers {
    /// The seconds of the latest rounds, had each taken all its steps.
    recent: Vec<f64>,
}

impl Stragglers {
    /// Notes that a `share` of a round's steps took so many `seconds`.
    pub fn record(&mut self, seconds: f64, share: f64) {
        if self.recent.len() == ROUNDS {
            self.recent.remove(0);
        }
        self.recent.push(seconds / share);
    }

    /// The pace to pass on, given the least of the `neighbours`', and the share of steps to take.
    pub fn plan(&self, neighbours: f64) -> (f64, f64) {
        let known = self.recent.len();
        if known < 2 {
            return (f64::INFINITY, 1.0);
        }
        let longest = self.recent.iter().copied().fold(0.0, f64::max);
        let own = (self.recent.iter().sum::<f64>() - longest) / (known - 1) as f64;
        let pace = own.min(FADING * neighbours);
        // A pace from few rounds is rough, and would linger if it were handed on.
        let (told, slow) = match known {
            ROUNDS => (pace, SLOW),
            _ => (own, CLEARLY_SLOW),
        };
        let is_slow = own > slow * pace;
        (told, if is_slow { MARGIN * pace / own } else { 1.0 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn share_after(rounds: &[f64]) -> f64 {
        let mut stragglers = Stragglers::default();
        for &seconds in rounds {
            stragglers.record(seconds, 1.0);
        }
        stragglers.plan(1.0).1
    }

    #[test]
    fn the_slower_a_node_is_the_sooner_it_leaves_out_steps() {
        assert!(share_after(&[4.0; 2]) < 0.25);
        assert_eq!(share_after(&[2.0; ROUNDS - 1]), 1.0);
        assert!(share_after(&[2.0; ROUNDS]) < 0.5);
    }

    #[test]
    fn one_pause_costs_no_steps() {
        for rounds in [&[100.0][..], &[100.0, 1.0], &[1.0, 100.0, 1.2]] {
            assert_eq!(share_after(rounds), 1.0);
        }
    }
}
