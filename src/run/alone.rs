//! The model that a node would fit to its own rows, which shows what joining has gained it.

use std::cell::Cell;
use std::time::{Duration, Instant};

use toml::Table;
use tracing::subscriber::{self, NoSubscriber};
use tracing::{Dispatch, dispatcher};

use super::options::Run;
use super::start;
use crate::config::{Config, Schema, Settings};
use crate::error::{Error, Result};
use crate::io::interruption;
use crate::network::Team;
use crate::problems::Task;
use crate::real::Real;
use crate::store::Status;

const KIND: &str = "alone";
const TOLERANCE: f64 = 1e-6;
/// A longer fit shows its progress this often, and gives way to a signal.
const LONG: Duration = Duration::from_secs(2);
/// The node keeps up with its team this often.
const BETWEEN_LOOKS: Duration = Duration::from_millis(20);

/// Why a node has no model of its own.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Lack {
    OneClass,
    Separable,
    TooHard,
    Signal,
}

impl Lack {
    pub fn note(self) -> &'static str {
        match self {
            Self::OneClass => "its rows are of one class",
            Self::Separable => "its rows are separable",
            Self::TooHard => "its fit would take more work than the joint one",
            Self::Signal => "a signal came",
        }
    }
}

/// Sees each evaluation of a fit.
struct Watch<'a> {
    team: &'a mut Team,
    /// In evaluations of the joint fit, which unlike seconds give the same result each time.
    budget: f64,
    /// Those of this fit. Like the joint fit's, they do not include the measuring of earlier rows.
    count: &'a Cell<f64>,
    began: Instant,
    looked: Instant,
    told: Instant,
    /// The fit itself is silent.
    log: Dispatch,
    ending: Result<Lack>,
}

impl Watch<'_> {
    fn admit(&mut self, cost: f64) -> Result<()> {
        self.count.set(self.count.get() + 1.0);
        let spent = self.count.get() * cost;
        if self.looked.elapsed() > BETWEEN_LOOKS {
            self.looked = Instant::now();
            (self.team.move_messages()).inspect_err(|error| self.ending = Err(error.clone()))?;
        }
        if self.told.elapsed() > LONG {
            self.told = Instant::now();
            let (node, share) = (self.team.name(self.team.id()), 100.0 * spent / self.budget);
            let tell = || {
                tracing::info!(
                    "{node} fits its rows alone, and has done {share:.0}% of the work that it may"
                )
            };
            dispatcher::with_default(&self.log, tell);
        }
        if interruption::is_signalled() && self.began.elapsed() > LONG {
            self.ending = Ok(Lack::Signal);
        } else if spent <= self.budget {
            return Ok(());
        }
        Err(Error::failure("the fit alone is broken off"))
    }
}

/// The x that solves the `joint` task on this node's rows, under the user's `settings` and within the
/// `evaluations` that the joint fit has taken.
pub(super) fn fit<S: Real>(
    joint: &mut dyn Task<S>,
    settings: &Settings,
    evaluations: f64,
    team: &mut Team,
) -> Result<Result<Vec<f64>, Lack>> {
    let text =
        format!("solver = {{ tolerance = {TOLERANCE:e}, rounds = 1000000 }}\njob.threads = 1");
    let mut table: Table = text.parse().map_err(Error::failure)?;
    let constraints = Table::try_from(&settings.constraints).map_err(Error::failure)?;
    table.insert("constraints".into(), constraints.into());
    let config = Config::from_table(table)?.of_kind(KIND);
    let (now, count) = (Instant::now(), Cell::new(0.0));
    let mut watch = Watch {
        team,
        budget: evaluations,
        count: &count,
        began: now,
        looked: now,
        told: now,
        log: dispatcher::get_default(Dispatch::clone),
        ending: Ok(Lack::TooHard),
    };
    let Some(task) = joint.alone(Box::new(|cost| watch.admit(cost))) else {
        return Ok(Err(Lack::OneClass));
    };
    let schema = Schema::<Table>::named(KIND);
    let run = Run::new(&config).on_row(|cells| {
        let counts = cells.iter().filter(|(name, _)| *name == "evaluations");
        counts.for_each(|&(_, evaluations)| count.set(evaluations));
    });
    let solve = || start::run(run, &schema, |_, _| Ok(task), &mut Team::solo());
    let outcome = subscriber::with_default(NoSubscriber::new(), solve);
    match outcome.map(|it| (it.summary.status(), it.tensor("x"))) {
        Ok((Status::Converged, Some(x))) => Ok(Ok(x)),
        Ok((Status::Diverged, _)) => Ok(Err(Lack::Separable)),
        _ => watch.ending.map(Err),
    }
}
