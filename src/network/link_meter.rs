//! Finds out whether a job mostly waits for its links.
//!
//! An exchange also waits for slower nodes, but not on every node in every round. So the rate of
//! the job's fastest run of exchanges is taken for that of the links.

use super::team::Team;
use crate::error::Result;

/// The time of a shorter message is mostly latency.
const LONG_BYTES: usize = 1 << 15;
/// On a faster link, compressing costs about what it saves.
const FAST_MBPS: f64 = 2500.0;
/// The exchanges in a run. The sockets' buffers can make a single one seem to take no time.
const RUN: usize = 8;

#[derive(Default)]
pub(super) struct LinkMeter {
    /// When the first long message went out, and the megabits since.
    began: Option<f64>,
    megabits: f64,
    /// The megabits and the seconds of the present run's exchanges.
    run: Vec<[f64; 2]>,
    fastest_mbps: f64,
}

impl LinkMeter {
    /// Notes an exchange of so many `bytes` with each of some `neighbours`.
    pub fn record(&mut self, bytes: usize, neighbours: usize, [began, ended]: [f64; 2]) {
        if bytes >= LONG_BYTES {
            let megabits = 8e-6 * (bytes * neighbours) as f64;
            self.began.get_or_insert(began);
            self.megabits += megabits;
            self.run.push([megabits, ended - began]);
        }
        if self.run.len() == RUN {
            let [megabits, seconds]: [f64; 2] =
                [0, 1].map(|it| self.run.iter().map(|one| one[it]).sum());
            self.fastest_mbps = self.fastest_mbps.max(megabits / f64::max(seconds, 1e-9));
            self.run.clear();
        }
    }

    /// A warning that names the `setting` for the rate, if the links have taken more than half the
    /// time. All nodes call this together.
    pub fn warning(&self, team: &mut Team, setting: &str) -> Result<Option<String>> {
        let seconds = self.began.map_or(0.0, |began| team.now() - began);
        let all = team.gather(&[self.fastest_mbps, self.megabits / seconds.max(1e-9)])?;
        let [rate, used] = [0, 1].map(|it| all.iter().map(|node| node[it]).fold(0.0, f64::max));
        Ok(
            (0.0 < rate && rate < FAST_MBPS && used > rate / 2.0).then(|| {
                // Two digits are as many as were measured.
                let rate: f64 = format!("{rate:.1e}").parse().unwrap_or(rate);
                format!(
                    "the run mostly waits for its links, which carry about {rate} Mbit/s from each \
                 node. Start it with {setting}={rate}, so that it sends less"
                )
            }),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::on_threads;

    /// For two nodes that have each sent 10 Mbit twice in 100 s, in runs of these `seconds`.
    fn warning(seconds: [[f64; 2]; 2]) -> Option<String> {
        let outcomes = on_threads(2, |team| {
            let (mut meter, began) = (LinkMeter::default(), team.now() - 100.0);
            for seconds in seconds[team.rank()] {
                for share in [0.0, 2.0 / RUN as f64].repeat(RUN / 2) {
                    meter.record(625_000 / RUN, 2, [began, began + share * seconds]);
                }
            }
            meter.warning(team, "rate")
        });
        outcomes.unwrap().remove(0)
    }

    #[test]
    fn only_waits_that_no_node_ever_escapes_are_laid_to_the_links() {
        assert!(warning([[45.0, 40.0]; 2]).unwrap().contains("rate=0.25,"));
        assert_eq!(warning([[45.0, 40.0], [45.0, 1.0]]), None);
        assert_eq!(warning([[20.0, 20.0]; 2]), None);
    }
}
