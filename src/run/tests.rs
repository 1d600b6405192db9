//! Elastic runs on a virtual clock, through seeded schedules of delays, pauses, partitions, resets
//! and deaths.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use nalgebra::{DMatrix, DVector};

use super::{Existing, Outcome, Run};
use crate::config::Config;
use crate::error::Result;
use crate::io::tensor;
use crate::network::simulation::{Fault, Schedule, TIMEOUT, When, pick};
use crate::problems::Callbacks;
use crate::random::{self, Rng, Stream};
use crate::store::{self, Status};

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

struct Case {
    config: String,
    terms: Vec<Term>,
    slowness: Vec<f64>,
    schedule: Schedule,
    existing: Option<Existing>,
}

fn config(graph: &str, patience: &str, more: &str) -> String {
    format!(
        "graph.kind = '{graph}'\njob.threads = 1\n{more}\n\
         network = {{ mode = 'elastic', patience = {patience}, timeout = {TIMEOUT} }}"
    )
}

impl Case {
    fn calm(nodes: usize, config: String, random: &mut Stream) -> Self {
        Self {
            config,
            terms: (0..nodes).map(|_| Term::new(random)).collect(),
            slowness: vec![1.0; nodes],
            schedule: Schedule::calm(nodes),
            existing: None,
        }
    }

    fn draw(random: &mut Stream) -> Self {
        let nodes = random.random_range(3..=6);
        let fixed = "solver.inner = { method = 'extragradient', steps = 8, tolerance = 0 }";
        let more = format!(
            "solver.tolerance = 1e-10\nsolver.compression = '{}'\noutput.log_every = {}\n{}",
            pick(random, &["none", "none", "8-bit", "4-bit"]),
            pick(random, &[20, 50]),
            pick(random, &["", "", fixed]),
        );
        let graph = pick(random, &["ring", "ring", "path", "star", "complete"]);
        let config = config(graph, pick(random, &["'auto'", "0.002", "0.05"]), &more);
        let mut case = Self::calm(nodes, config, random);
        case.slowness
            .fill_with(|| pick(random, &[1.0, 1.0, 1.3, 4.0]));
        case.schedule = Schedule::draw(nodes, 0.3, 3, random);
        case
    }

    fn play(&self, random: Stream) -> Vec<Option<Result<Outcome>>> {
        self.schedule.play(random, |mut team, simulation| {
            let (rank, config) = (team.rank(), Config::from_toml(&self.config)?);
            let Term(matrix, offset) = &self.terms[rank];
            let problem = Callbacks::new("game", &[0.0; 2], &[0.0; 2], |z, out| {
                simulation.compute(rank, EVALUATION * self.slowness[rank]);
                out.copy_from_slice((matrix * DVector::from_column_slice(z) - offset).as_slice());
                Ok(())
            });
            let mut run = Run::new(&config);
            run.existing = self.existing;
            run.solve(problem, &mut team)
        })
    }

    fn finishers(&self, random: Stream) -> Vec<Outcome> {
        self.play(random).into_iter().flatten().flatten().collect()
    }

    /// The distance from the answer for the nodes that the outcome does not call lost.
    fn error(&self, outcome: &Outcome) -> f64 {
        let lost = outcome.summary.lost_nodes();
        let living = (0..self.terms.len()).filter(|rank| !lost.contains(rank));
        let terms = living.map(|rank| &self.terms[rank]);
        let matrix: DMatrix<f64> = terms.clone().map(|term| &term.0).sum();
        let offset: DVector<f64> = terms.map(|term| &term.1).sum();
        let found = ["x", "y"].map(|name| outcome.tensor(name).unwrap());
        (DVector::from_vec(found.concat()) - matrix.lu().solve(&offset).unwrap()).amax()
    }

    /// Checks that all nodes that finish have one answer, which is right, and returns that.
    fn check(&self, random: Stream, label: &str) -> Option<Outcome> {
        let label = format!("{label}: {}\n{:?}", self.config, self.schedule);
        let played = catch_unwind(AssertUnwindSafe(|| self.play(random)));
        let mut outcomes = Vec::new();
        for outcome in played
            .unwrap_or_else(|_| panic!("{label}"))
            .into_iter()
            .flatten()
        {
            match outcome.map_err(|error| error.to_string()) {
                Ok(outcome) => outcomes.push(outcome),
                Err(error) => assert!(
                    (error.contains("without a majority") || error.contains("no longer holds"))
                        && self.schedule.grave() > 0,
                    "{error}; {label}"
                ),
            }
        }
        // After one fault, some side has a majority.
        assert!(!outcomes.is_empty() || self.schedule.grave() > 1, "{label}");
        let last = outcomes.pop()?;
        let lost = last.summary.lost_nodes();
        assert_eq!(last.summary.status(), Status::Converged, "{label}");
        assert!(self.error(&last) < 1e-8, "{label}");
        assert!(lost.is_empty() || self.schedule.grave() > 0, "{label}");
        for other in &outcomes {
            assert_eq!(other.summary.lost_nodes(), lost, "{label}");
            assert_eq!(other.tensor("x"), last.tensor("x"), "{label}");
        }
        Some(last)
    }
}

/// Returns the count of schedules that finished without some node.
fn check(seeds: Range<u64>) -> usize {
    let outcomes = seeds.filter_map(|seed| {
        let mut random = random::stream(seed, "schedule", &[]);
        Case::draw(&mut random).check(random, &format!("seed {seed}"))
    });
    (outcomes.filter(|outcome| !outcome.summary.lost_nodes().is_empty())).count()
}

#[test]
fn the_first_300_schedules_end_on_one_side_at_its_answer() {
    assert!(check(0..300) > 75);
}

#[test]
fn the_next_300_schedules_end_on_one_side_at_its_answer() {
    assert!(check(300..600) > 75);
}

#[test]
#[ignore = "it takes minutes"]
fn many_more_schedules_end_on_one_side_at_its_answer() {
    assert!(check(600..6000) > 1350);
}

#[test]
fn a_stored_run_holds_that_answer_and_resumes_to_that_of_all_nodes() {
    for seed in 0..60 {
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir());
        let (folder, label) = (folder.unwrap(), format!("seed {seed}"));
        let mut random = random::stream(seed, "stored schedule", &[]);
        let mut case = Case::draw(&mut random);
        let run = folder.path().join("run");
        case.config += &format!("\noutput.dir = {run:?}\noutput.checkpoint_every = 40");
        case.existing = Some(Existing::Resume);
        if let Some(outcome) = case.check(random.clone(), &label) {
            let stored = std::fs::read(run.join(store::SOLUTION)).unwrap();
            let stored = tensor::decode(&stored, &run).unwrap();
            let x = tensor::find(&stored, "x").unwrap().values();
            assert_eq!(Some(x), outcome.tensor("x"), "{label}");
        } else if !(walkdir::WalkDir::new(&run).into_iter().flatten())
            .any(|it| it.file_name() == "COMPLETE")
        {
            continue;
        }
        // If no side has finished, the record stays until it is stale.
        let _ = std::fs::remove_file(run.join(".lock"));
        case.schedule.faults.clear();
        let resumed = case.check(random, &format!("{label}, resumed"));
        assert!(resumed.unwrap().summary.lost_nodes().is_empty());
    }
}

/// A ring of four with one `fault` of node 1, and 200 rounds of 20 steps.
fn short_run(faults: &[(When, Fault)], slowness: f64) -> Vec<Outcome> {
    let more =
        "solver.rounds = 200\nsolver.inner = { method = 'gradient', steps = 20, tolerance = 0 }";
    let mut random = random::stream(0, "short run", &[]);
    let mut case = Case::calm(4, config("ring", "'auto'", more), &mut random);
    case.slowness[1] = slowness;
    case.schedule.faults = Vec::from_iter(faults.iter().cloned().map(|it| (1, it.0, it.1)));
    case.finishers(random)
}

#[test]
fn a_slow_node_takes_fewer_steps_and_a_paused_one_is_not_waited_for() {
    // Each node's steps, and the virtual seconds that rank 0 spent waiting.
    let effort = |faults: &[(When, Fault)], slowness| {
        let summary = short_run(faults, slowness).remove(0).summary;
        let nodes: Vec<[f64; 3]> = summary.by_node().into_iter().flatten().collect();
        (Vec::from_iter(nodes.iter().map(|it| it[0])), nodes[0][2])
    };
    let (steps, waiting) = effort(&[], 1.0);
    assert!(
        steps == [4000.0; 4] && waiting < 0.01,
        "{steps:?} {waiting}"
    );

    // Lockstep would wait 2.4 s, for three times each round's 4 ms.
    let (steps, waiting) = effort(&[], 4.0);
    assert_eq!([steps[0], steps[2], steps[3]], [4000.0; 3]);
    assert!(
        (700.0..1200.0).contains(&steps[1]) && waiting < 0.2,
        "{steps:?} {waiting}"
    );

    let (steps, waiting) = effort(&[(When::At(0.1), Fault::Pause(2.0))], 1.0);
    assert!(
        steps[0] > 3800.0 && steps[1] < 3000.0 && waiting < 2.0,
        "{steps:?} {waiting}"
    );
}

#[test]
fn a_result_names_a_node_that_was_away_until_the_end() {
    let reason = |seconds| {
        let outcomes = short_run(&[(When::At(0.02), Fault::Pause(seconds))], 1.0);
        outcomes[0].summary.reason.clone()
    };
    assert_eq!(reason(1.0), None);
    assert!(reason(7.0).unwrap().contains("rank 1 was out of touch"));
}

#[test]
fn a_broken_link_costs_one_node_and_a_split_the_smaller_side() {
    let lost = |fault| {
        let outcomes = short_run(&[(When::At(0.1), fault)], 1.0);
        let lost = outcomes[0].summary.lost_nodes();
        assert_eq!(outcomes.len() + lost.len(), 4);
        lost
    };
    assert_eq!(lost(Fault::Reset(vec![1], vec![2])), [2]);
    assert_eq!(lost(Fault::Reset(vec![0], vec![1, 2, 3])), [0]);
    assert_eq!(lost(Fault::Reset(vec![1, 2], vec![0, 3])), [1, 2]);
    assert_eq!(lost(Fault::Partition(vec![0], 5.0 * TIMEOUT)), [0]);
    assert_eq!(lost(Fault::Partition(vec![2, 3], 5.0 * TIMEOUT)), [2, 3]);
}

#[test]
fn a_lost_node_that_comes_back_is_taken_in_again() {
    let away = 1.5 * TIMEOUT;
    for (node, fault) in [
        (0, Fault::Pause(away)),
        (2, Fault::Pause(away)),
        (1, Fault::Partition(vec![1, 3], away)),
    ] {
        let more = "solver.rounds = 3000\nsolver.inner = { method = 'extragradient', steps = 8, tolerance = 0 }";
        let mut random = random::stream(0, "return", &[]);
        let mut case = Case::calm(5, config("path", "'auto'", more), &mut random);
        case.schedule.faults.push((node, When::At(0.05), fault));
        let outcomes = case.finishers(random);
        assert_eq!(outcomes.len(), 5);
        assert_eq!(outcomes[0].summary.lost_nodes(), [0; 0]);
        assert!(case.error(&outcomes[0]) < 1e-8 && outcomes[0].summary.reason.is_none());
    }
}

#[test]
fn a_node_that_outlives_the_majority_says_why_it_stops() {
    let mut random = random::stream(0, "minority", &[]);
    let mut case = Case::calm(3, config("ring", "'auto'", ""), &mut random);
    case.schedule.faults = [1, 2]
        .map(|node| (node, When::At(0.01), Fault::Death))
        .into();
    let error = case.play(random).remove(0).unwrap().err().unwrap();
    assert!(error.to_string().contains("without a majority"));
}
