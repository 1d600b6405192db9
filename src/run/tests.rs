//! Elastic runs on a virtual clock, through seeded schedules of delays, pauses and deaths.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use nalgebra::{DMatrix, DVector};

use super::{Outcome, Run};
use crate::config::Config;
use crate::error::Result;
use crate::network::simulation::{Killed, Lot, Simulation};
use crate::network::{Team, on_threads};
use crate::problems::Callbacks;
use crate::random::{self, Rng, Stream};
use crate::store::Status;

const TIMEOUT: f64 = 30.0;
/// The virtual seconds of one evaluation on a node that is not slow.
const EVALUATION: f64 = 2e-4;

/// B_n(z) = M z − b, of a strongly convex-concave game in two and two variables.
struct Term(DMatrix<f64>, DVector<f64>);

impl Term {
    fn new(random: &mut Stream) -> Self {
        let mut matrix = DMatrix::from_fn(4, 4, |i, j| {
            f64::from(i == j) * random.random_range(0.5..2.0)
        });
        for (i, j) in [(0, 2), (0, 3), (1, 2), (1, 3)] {
            matrix[(i, j)] = random.random_range(-1.0..1.0);
            matrix[(j, i)] = -matrix[(i, j)];
        }
        Self(
            matrix,
            DVector::from_fn(4, |_, _| random.random_range(-3.0..3.0)),
        )
    }
}

struct Schedule {
    config: String,
    terms: Vec<Term>,
    slowness: Vec<f64>,
    lots: Vec<Lot>,
    latency: f64,
}

fn pick<T: Copy>(random: &mut Stream, choices: &[T]) -> T {
    choices[random.random_range(0..choices.len())]
}

fn config(graph: &str, patience: &str, more: &str) -> String {
    format!(
        "graph.kind = '{graph}'\nsolver.tolerance = 1e-10\njob.threads = 1\n{more}\n\
         network = {{ mode = 'elastic', patience = {patience}, timeout = {TIMEOUT} }}"
    )
}

impl Schedule {
    fn calm(nodes: usize, config: String, random: &mut Stream) -> Self {
        Self {
            config,
            terms: (0..nodes).map(|_| Term::new(random)).collect(),
            slowness: vec![1.0; nodes],
            lots: vec![Lot::default(); nodes],
            latency: 1e-5,
        }
    }

    fn random(random: &mut Stream) -> Self {
        let nodes = random.random_range(3..=6);
        let more = format!(
            "solver.compression = '{}'\noutput.log_every = {}\n{}",
            pick(random, &["none", "none", "8-bit", "4-bit"]),
            pick(random, &[20, 50]),
            pick(
                random,
                &[
                    "",
                    "",
                    "solver.inner = { method = 'extragradient', steps = 8, tolerance = 0 }"
                ]
            ),
        );
        let graph = pick(random, &["ring", "ring", "path", "star", "complete"]);
        let config = config(graph, pick(random, &["'auto'", "0.002", "0.05"]), &more);
        let mut schedule = Self::calm(nodes, config, random);
        schedule.latency = pick(random, &[1e-5, 1e-3, 1e-2]);
        let spell = |random: &mut Stream| {
            let start = random.random_range(0.0..0.3);
            start..start + pick(random, &[0.003, 0.1, 1.0, 5.0])
        };
        for (lot, slowness) in schedule.lots.iter_mut().zip(&mut schedule.slowness) {
            *slowness = pick(random, &[1.0, 1.0, 1.3, 4.0]);
            lot.pauses
                .extend(random.random_bool(0.3).then(|| spell(random)));
            let cut = (random.random_range(0..nodes), spell(random));
            lot.cuts.extend(random.random_bool(0.2).then_some(cut));
        }
        // One node may freeze past the timeout, so two must be left to outvote it.
        for turn in 0..random.random_range(0..nodes - 1) {
            let (lot, time) = (random.random_range(0..nodes), random.random_range(0.0..0.3));
            let lot = &mut schedule.lots[lot];
            match random.random_range(0..4) {
                0 if turn == 0 => lot.pauses.push(time..time + 2.0 * TIMEOUT),
                1 => lot.last_words = Some(random.random_range(0..18 * (nodes - 1))),
                _ => lot.dies_at = Some(time),
            }
        }
        schedule
    }

    fn node(&self, simulation: &Simulation, team: &mut Team) -> Result<Outcome> {
        let (rank, config) = (team.rank(), Config::from_toml(&self.config)?);
        let Term(matrix, offset) = &self.terms[rank];
        let problem = Callbacks::new("game", &[0.0; 2], &[0.0; 2], |z, out| {
            simulation.compute(rank, EVALUATION * self.slowness[rank]);
            out.copy_from_slice((matrix * DVector::from_column_slice(z) - offset).as_slice());
            Ok(())
        });
        Run::new(&config).solve(problem, team)
    }

    /// What the nodes that see the end have, and the longest queue.
    fn play(&self, random: Stream) -> (Vec<Outcome>, usize) {
        let simulation = Simulation::new(&self.lots, self.latency, random);
        let outcomes = on_threads(self.lots.len(), |team| {
            simulation.serve(team);
            match catch_unwind(AssertUnwindSafe(|| self.node(&simulation, team))) {
                Ok(Err(_)) if self.freezes(team.rank()) => Ok(None),
                Ok(outcome) => outcome.map(Some),
                Err(cause) if cause.is::<Killed>() => Ok(None),
                Err(cause) => resume_unwind(cause),
            }
        });
        let outcomes = outcomes.unwrap().into_iter().flatten();
        (outcomes.collect(), simulation.longest_queue())
    }

    fn freezes(&self, rank: usize) -> bool {
        let mut pauses = self.lots[rank].pauses.iter();
        pauses.any(|pause| pause.end - pause.start > TIMEOUT)
    }

    /// The distance from the answer for the nodes that the outcome does not call lost.
    fn error(&self, outcome: &Outcome) -> f64 {
        let lost = outcome.summary.lost_nodes();
        let living = (0..self.terms.len()).filter(|rank| !lost.contains(rank));
        let terms = living.map(|rank| &self.terms[rank]);
        let matrix: DMatrix<f64> = terms.clone().map(|term| &term.0).sum();
        let answer = matrix
            .lu()
            .solve(&terms.map(|term| &term.1).sum::<DVector<f64>>());
        let found = ["x", "y"]
            .map(|name| outcome.tensor(name).unwrap())
            .concat();
        (DVector::from_vec(found) - answer.unwrap()).amax()
    }
}

/// Returns the count of schedules that lost a node.
fn check(seeds: std::ops::Range<u64>) -> usize {
    let mut with_losses = 0;
    for seed in seeds {
        let mut random = random::stream(seed, "schedule", &[]);
        let schedule = Schedule::random(&mut random);
        let case = format!("seed {seed}: {}\n{:?}", schedule.config, schedule.lots);
        let played = catch_unwind(AssertUnwindSafe(|| schedule.play(random)));
        let (outcomes, longest_queue) = played.unwrap_or_else(|_| panic!("{case}"));
        let (first, lost) = (&outcomes[0], outcomes[0].summary.lost_nodes());
        assert_eq!(first.summary.status(), Status::Converged, "{case}");
        assert!(schedule.error(first) < 1e-8, "{case}");
        assert!(longest_queue < 40, "{longest_queue} letters; {case}");
        for other in &outcomes {
            assert_eq!(other.summary.lost_nodes(), lost, "{case}");
            assert_eq!(other.tensor("x"), first.tensor("x"), "{case}");
        }
        for (rank, lot) in schedule.lots.iter().enumerate() {
            let is_doomed = lot.dies_at.is_some() || lot.last_words.is_some();
            assert!(
                is_doomed || schedule.freezes(rank) || !lost.contains(&rank),
                "{case}"
            );
        }
        with_losses += usize::from(!lost.is_empty());
    }
    with_losses
}

#[test]
fn the_first_500_schedules_end_at_the_survivors_answer() {
    assert!(check(0..500) > 200);
}

#[test]
fn the_next_500_schedules_end_at_the_survivors_answer() {
    assert!(check(500..1000) > 200);
}

/// Each node's steps, and the virtual seconds that rank 0 spent waiting, in 200 rounds of 20 steps.
fn pace_with(change: impl Fn(&mut Schedule)) -> (Vec<f64>, f64) {
    let more =
        "solver.rounds = 200\nsolver.inner = { method = 'gradient', steps = 20, tolerance = 0 }";
    let config = config("ring", "'auto'", more).replace("solver.tolerance = 1e-10", "");
    let mut random = random::stream(0, "pace", &[]);
    let mut schedule = Schedule::calm(4, config, &mut random);
    change(&mut schedule);
    let summary = schedule.play(random).0.remove(0).summary;
    let nodes: Vec<[f64; 3]> = summary.by_node().into_iter().flatten().collect();
    (nodes.iter().map(|node| node[0]).collect(), nodes[0][2])
}

#[test]
fn a_slow_node_takes_fewer_steps_and_a_paused_one_is_not_waited_for() {
    let (steps, waiting) = pace_with(|_| {});
    assert!(
        steps == [4000.0; 4] && waiting < 0.01,
        "{steps:?} {waiting}"
    );

    // Lockstep would wait 2.4 s, for three times each round's 4 ms.
    let (steps, waiting) = pace_with(|schedule| schedule.slowness[1] = 4.0);
    assert_eq!([steps[0], steps[2], steps[3]], [4000.0; 3]);
    assert!(
        (700.0..1200.0).contains(&steps[1]) && waiting < 0.2,
        "{steps:?} {waiting}"
    );

    let (steps, waiting) = pace_with(|schedule| schedule.lots[1].pauses.push(0.1..2.1));
    assert!(
        steps[0] > 3800.0 && steps[1] < 3000.0 && waiting < 2.0,
        "{steps:?} {waiting}"
    );
}

#[test]
fn nodes_that_hear_from_too_few_others_end_the_job() {
    let mut random = random::stream(0, "minority", &[]);
    let mut schedule = Schedule::calm(3, config("ring", "'auto'", ""), &mut random);
    for lot in &mut schedule.lots[1..] {
        (lot.pauses, lot.dies_at) = (Vec::from([0.01..1000.0]), Some(500.0));
    }
    let simulation = Simulation::new(&schedule.lots, schedule.latency, random);
    let ended = on_threads(3, |team| {
        simulation.serve(team);
        let outcome = catch_unwind(AssertUnwindSafe(|| schedule.node(&simulation, team)));
        outcome.map_or(Ok(()), |outcome| outcome.map(drop))
    });
    assert!(ended.unwrap_err().to_string().contains("only 1 of 3 ranks"));
}
