//! Runs one method on one problem, and searches for a baseline's best step sizes.

use std::collections::HashMap;

use dppsp::{Config, Problem, Result, Run, Status, Summary, on_threads};

use crate::synthetic::TERMS;

pub type Train = fn(&Config) -> Result<(Summary, u64)>;

/// The summary, and the bytes that all nodes have sent to set the method up.
pub fn train<P: Problem>(config: &Config) -> Result<(Summary, u64)> {
    let mut outcomes = on_threads(TERMS, |team| Run::new(config).train::<P>(team))?;
    let bytes = outcomes.iter().map(|outcome| outcome.set_up_bytes).sum();
    Ok((outcomes.swap_remove(0).summary, bytes))
}

/// Step sizes are 2^(k/4), with one k for x and one for y.
type Exponents = [i32; 2];

/// A configuration that lacks only its step sizes and its length.
pub struct Trial {
    pub train: Train,
    pub config: String,
}

#[derive(Clone)]
pub struct Outcome {
    pub summary: Summary,
    pub set_up_bytes: u64,
    pub steps: Option<[f64; 2]>,
}

impl Outcome {
    pub fn value(&self, column: &str) -> f64 {
        self.summary.value(column).unwrap_or(f64::INFINITY)
    }

    pub fn converged(&self) -> bool {
        self.summary.status() == Status::Converged
    }

    pub fn error(&self) -> f64 {
        self.value("residual").max(self.value("consensus"))
    }

    /// Fewer rounds if both converged, and otherwise a smaller error.
    pub fn beats(&self, other: &Self) -> bool {
        let key = |outcome: &Self| match outcome.converged() {
            true => (outcome.value("round"), outcome.error()),
            false => (f64::INFINITY, outcome.error()),
        };
        key(self) < key(other)
    }
}

impl Trial {
    /// Tests the tolerance `tests` times in `rounds` rounds. A test costs several rounds' time.
    fn run(&self, steps: Option<[f64; 2]>, rounds: u64, tests: u64) -> Result<Outcome> {
        let mut config = Config::from_toml(&self.config)?
            .set(&format!("solver.rounds={rounds}"))?
            .set(&format!("output.log_every={}", (rounds / tests).max(1)))?;
        if let Some([x, y]) = steps {
            config = config.set(&format!("solver.inner.step={{ x = {x:e}, y = {y:e} }}"))?;
        }
        let (summary, set_up_bytes) = (self.train)(&config)?;
        Ok(Outcome {
            summary,
            set_up_bytes,
            steps,
        })
    }

    /// Runs for up to `limit` rounds, and then again to find the first converged round within 1%.
    pub fn timed(&self, steps: Option<[f64; 2]>, limit: u64) -> Result<Outcome> {
        let rough = self.run(steps, limit, limit / 100)?;
        match rough.converged() {
            true => self.run(steps, rough.value("round") as u64, 200),
            false => Ok(rough),
        }
    }

    /// The best step sizes for the first of `horizons` in which any converge, or else for the last.
    pub fn tuned(&self, horizons: &[u64]) -> Result<Outcome> {
        let mut search = Search::new(self, horizons[0]);
        // A raw table needs far shorter steps than the others.
        for exponent in (-40..=8).step_by(8).chain((-200..-40).step_by(16)) {
            search.consider([exponent; 2])?;
        }
        let mut best = search.refine(&[8, 4, 2, 1])?;
        for &rounds in &horizons[1..] {
            if best.1.converged() {
                break;
            }
            let mut search = Search::new(self, rounds);
            search.consider(best.0)?;
            best = search.refine(&[4, 1])?;
        }
        Ok(best.1)
    }
}

/// A pattern search at one horizon.
struct Search<'a> {
    trial: &'a Trial,
    rounds: u64,
    tried: HashMap<Exponents, Outcome>,
    best: Exponents,
}

impl<'a> Search<'a> {
    fn new(trial: &'a Trial, rounds: u64) -> Self {
        Self {
            trial,
            rounds,
            tried: HashMap::new(),
            best: [i32::MAX; 2],
        }
    }

    /// Returns whether these exponents are new and the best so far.
    fn consider(&mut self, exponents: Exponents) -> Result<bool> {
        if self.tried.contains_key(&exponents) {
            return Ok(false);
        }
        let steps = exponents.map(|k| (f64::from(k) / 4.0).exp2());
        let outcome = self.trial.run(Some(steps), self.rounds, 10)?;
        let improves = self
            .tried
            .get(&self.best)
            .is_none_or(|best| outcome.beats(best));
        self.tried.insert(exponents, outcome);
        if improves {
            self.best = exponents;
        }
        Ok(improves)
    }

    fn refine(mut self, strides: &[i32]) -> Result<(Exponents, Outcome)> {
        for stride in strides {
            let mut improved = true;
            while std::mem::take(&mut improved) {
                for [x, y] in [
                    [1, 1],
                    [-1, -1],
                    [1, 0],
                    [0, 1],
                    [1, -1],
                    [-1, 1],
                    [-1, 0],
                    [0, -1],
                ] {
                    improved |=
                        self.consider([self.best[0] + stride * x, self.best[1] + stride * y])?;
                }
            }
        }
        Ok((self.best, self.tried[&self.best].clone()))
    }
}
