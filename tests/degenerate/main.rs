//! Badly scaled, degenerate and rank-deficient problems, each solved a second way.
//!
//! `DPPSP_SEEDS=0..1000` draws other games and tables, and `--nocapture` shows the counts.

#[path = "../common/mod.rs"]
mod common;
mod games;
mod linear_program;
mod newton;
#[path = "../../benches/solvers/synthetic.rs"]
#[allow(dead_code, reason = "the benchmark uses the rest")]
mod synthetic;
mod tables;

use std::ops::Range;

use dppsp::{Config, Outcome, Problem, Run, Status, on_threads};
use ndarray_rand::rand::{Rng, SeedableRng};
use ndarray_rand::rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const TOLERANCE: f64 = 1e-8;

struct Dice(Xoshiro256PlusPlus);

impl Dice {
    fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    fn within(&mut self, range: Range<usize>) -> usize {
        self.0.random_range(range)
    }

    fn chance(&mut self, share: f64) -> bool {
        self.0.random_bool(share)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.within(0..choices.len())]
    }

    fn power_of_ten(&mut self, exponents: Range<f64>) -> f64 {
        10f64.powf(self.0.random_range(exponents))
    }
}

/// A run on the defaults, on a ring of threads. It is given up early, to keep a survey short.
fn solve<P: Problem + 'static>(nodes: usize, settings: &str) -> Outcome {
    let common =
        format!("graph.kind = 'ring'\nsolver = {{ tolerance = {TOLERANCE:e}, rounds = 20000 }}");
    let config = Config::from_toml(&format!("{settings}\n{common}")).unwrap();
    let outcomes = on_threads(nodes, |team| Run::new(&config).train::<P>(team));
    outcomes.unwrap().remove(0)
}

/// A run, and what is wrong with its answer.
struct Verdict {
    problem: String,
    outcome: Outcome,
    fault: Option<String>,
}

impl Verdict {
    fn has_converged(&self) -> bool {
        self.outcome.summary.status() == Status::Converged
    }

    fn rounds(&self) -> f64 {
        self.outcome.summary.value("round").unwrap()
    }

    #[track_caller]
    fn assert_right_within(&self, rounds: f64) {
        let is_right = self.has_converged() && self.fault.is_none();
        assert!(is_right && self.rounds() <= rounds, "{self}");
    }
}

impl std::fmt::Display for Verdict {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let (summary, fault) = (&self.outcome.summary, self.fault.as_deref());
        write!(
            formatter,
            "{}: {:?} in {} rounds, {}; {}",
            self.problem,
            summary.status(),
            self.rounds(),
            fault.unwrap_or("right"),
            summary.reason().unwrap_or_default()
        )
    }
}

/// Asserts that no run has converged to a wrong answer, and that at least 99% have converged.
fn survey(usual_seeds: Range<u64>, judge: impl Fn(&mut Dice) -> Verdict) {
    let seeds = std::env::var("DPPSP_SEEDS").map_or(usual_seeds, |seeds| {
        let (first, end) = seeds.split_once("..").unwrap();
        first.parse().unwrap()..end.parse().unwrap()
    });
    let (mut rounds, mut wrong) = (Vec::new(), 0);
    for seed in seeds.clone() {
        let verdict = judge(&mut Dice::new(seed));
        if verdict.rounds() > 2000.0 || verdict.fault.is_some() {
            println!("seed {seed}, {verdict}");
        }
        rounds.extend(verdict.has_converged().then(|| verdict.rounds() as u64));
        wrong += usize::from(verdict.has_converged() && verdict.fault.is_some());
    }
    rounds.sort_unstable();
    let (count, converged) = (seeds.count(), rounds.len());
    let quantiles = [50, 90, 99].map(|percent| rounds.get(converged * percent / 100));
    println!(
        "{converged} of {count} converged, {wrong} of them wrongly; half, 90% and 99% within {:?} rounds",
        quantiles.map(|rounds| rounds.copied().unwrap_or(0))
    );
    assert!(wrong == 0 && 100 * converged >= 99 * count);
}
