//! Chooses the kind of step, the restarts and α, alike on all nodes.
//!
//! Once a period, each node adds a report to the tree sum, and acts on the sum of the reports of
//! the period before. All nodes see the same sums, so they take the same decisions in the same
//! round.

use bytemuck::{Pod, Zeroable};

use super::tree_sum::TreeSum;
use crate::blocks::Blocks;
use crate::methods::step_rule::Balance;
use crate::operator::State;

const SHORTEST_PERIOD: u64 = 4;
/// An epoch, the rounds from one restart to the next, ends once ‖T(v) − v‖ has fallen to this
/// share of its first value,
const SUFFICIENT: f64 = 0.2;
/// or has fallen to this share and turned upwards,
const NECESSARY: f64 = 0.8;
/// or once it has lasted this share of the whole run.
const LONGEST: f64 = 0.36;
/// Relaxation gives way to Halpern iteration if the residual falls more slowly than this power
/// of the number of rounds.
const SLOWEST: f64 = 3.0;

/// The kinds of epoch, as numbers so that a checkpoint can hold them.
const PLAIN: u64 = 0;
/// Best where the iterates creep towards the answer.
const RELAXED: u64 = 1;
/// Best where they circle it, as in a bilinear game.
const HALPERN: u64 = 2;

/// How the next v follows from v and T(v).
#[derive(Clone, Copy)]
pub(super) enum Step {
    /// T(v) becomes both v and the anchor, and α grows by these factors.
    Restart(Blocks<f64>),
    /// A step beyond T(v), pulled this share of the way back to the anchor.
    Relax { pull: f64 },
}

/// One node's share of one player's ‖T(v) − v‖², in the norm in which T does not expand.
pub(super) struct Motion {
    /// ‖Δz‖².
    pub primal: f64,
    /// ‖Δq‖².
    pub dual: f64,
    /// ⟨Δz, U Δq⟩.
    pub cross: f64,
}

/// One period, as the tree sum sums it.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Report {
    /// For each player, summed over the period.
    primal: [f64; 2],
    dual: [f64; 2],
    /// ‖T(v) − v‖² in the period's first and last rounds.
    first: f64,
    last: f64,
    unsolved: f64,
}

/// The current epoch, and what is remembered of the earlier ones.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Epoch {
    rounds: u64,
    /// The kind of this epoch, its rounds so far and its first ‖T(v) − v‖².
    kind: u64,
    age: u64,
    first: f64,
    /// The share of its first value that the residual had at the previous report.
    decay: f64,
    /// How far the logarithm of the residual fell in a round of the last Halpern epoch.
    halpern_rate: f64,
    /// How often in a row relaxation has proved too slow, and the Halpern epochs until its next
    /// try.
    failures: u64,
    wait: u64,
}

pub(super) struct Restarts {
    pub tree_sum: TreeSum,
    pub period: u64,
    monotone: bool,
    balances: [Balance; 2],
    report: Report,
    epoch: Epoch,
}

impl Restarts {
    /// Unless the problem is `monotone`, T may expand, so all epochs are plain.
    pub fn new(tree_sum: TreeSum, balances: Blocks<Balance>, monotone: bool) -> Self {
        Self {
            period: tree_sum.delay().max(SHORTEST_PERIOD),
            tree_sum,
            monotone,
            balances: [balances.x, balances.y],
            report: Report::default(),
            epoch: Epoch {
                kind: if monotone { RELAXED } else { PLAIN },
                ..Epoch::default()
            },
        }
    }

    pub fn alpha(&self) -> Blocks<f64> {
        self.balances.map(|balance| balance.alpha).into()
    }

    /// Says how to go on from this round, whose exchange is over. [`record`](Self::record) follows.
    pub fn next_step(&mut self) -> Step {
        self.epoch.rounds += 1;
        self.epoch.age += 1;
        let (age, total): (u64, Report) = (self.epoch.age, bytemuck::cast(self.tree_sum.total()));
        // The first sum to arrive in an epoch describes the epoch before.
        if age.is_multiple_of(self.period)
            && age > self.period
            && let Some(kind) = self.next_epoch(&total)
        {
            (self.epoch.kind, self.epoch.age) = (kind, 0);
            let solved = total.unsolved == 0.0;
            let growth = [0, 1].map(|player| {
                self.balances[player].update(total.primal[player], total.dual[player], solved)
            });
            return Step::Restart(growth.into());
        }
        match self.epoch.kind {
            RELAXED => Step::Relax { pull: 0.0 },
            HALPERN => Step::Relax {
                pull: 1.0 / (age + 1) as f64,
            },
            _ => Step::Restart(Blocks::both(1.0)),
        }
    }

    /// Adds this round to the period's report.
    pub fn record(&mut self, motion: [Motion; 2], solved: bool) {
        let report = &mut self.report;
        report.last = 0.0;
        for (player, motion) in motion.iter().enumerate() {
            report.primal[player] += motion.primal;
            report.dual[player] += motion.dual;
            report.last += motion.primal + 2.0 * motion.cross + motion.dual;
        }
        report.unsolved += f64::from(!solved);
        match self.epoch.age % self.period {
            0 => self.tree_sum.begin(bytemuck::cast(std::mem::take(report))),
            1 => report.first = report.last,
            _ => {}
        }
    }

    /// The kind of the next epoch, if this one should end.
    fn next_epoch(&mut self, total: &Report) -> Option<u64> {
        let epoch = &mut self.epoch;
        if epoch.age == 2 * self.period {
            (epoch.first, epoch.decay) = (total.first, f64::INFINITY);
        }
        let decay = (total.last / epoch.first).sqrt();
        let has_turned = decay > std::mem::replace(&mut epoch.decay, decay);
        let is_over = decay <= SUFFICIENT || epoch.age as f64 >= LONGEST * epoch.rounds as f64;
        let rate = 0.5 * (total.first / total.last).ln() / (self.period - 1) as f64;
        let is_slow = rate < epoch.halpern_rate.max(SLOWEST / epoch.rounds as f64);
        match epoch.kind {
            _ if total.unsolved > 0.0 => Some(PLAIN),
            PLAIN if self.monotone => Some(RELAXED),
            RELAXED if is_slow => {
                epoch.failures += 1;
                epoch.wait = epoch.failures;
                Some(HALPERN)
            }
            HALPERN if is_over || (has_turned && decay <= NECESSARY) => {
                epoch.halpern_rate = -decay.ln() / (epoch.age - self.period) as f64;
                epoch.wait -= 1;
                Some(if epoch.wait == 0 { RELAXED } else { HALPERN })
            }
            RELAXED if decay <= SUFFICIENT => {
                epoch.failures = 0;
                Some(RELAXED)
            }
            kind => is_over.then_some(kind),
        }
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.slice("balances", &mut self.balances);
        state.value("report", &mut self.report);
        state.value("progress", &mut self.epoch);
        self.tree_sum.state(state);
    }
}
