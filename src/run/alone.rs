//! The model that a node would fit to its own rows, which shows what joining has gained it.

use toml::Table;
use tracing::subscriber::{self, NoSubscriber};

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
const TOLERANCE: f64 = 1e-8;
/// One node needs a few dozen, or some hundreds if a category separates. The others wait for it.
const MOST_ROUNDS: u64 = 1000;

/// The x that solves the `task` under the user's `settings`. It is `None` if the rows are separable,
/// or too hard for the rounds that the run itself could take. The node keeps up with its `team`.
pub(super) fn fit<S: Real>(
    task: Box<dyn Task<S>>,
    settings: &Settings,
    team: &mut Team,
) -> Result<Option<Vec<f64>>> {
    let rounds = settings.solver.rounds.min(MOST_ROUNDS);
    let text = format!(
        "solver = {{ tolerance = {TOLERANCE:e}, rounds = {rounds} }}\njob.threads = 1\noutput.log_every = 5"
    );
    let mut table: Table = text.parse().map_err(Error::failure)?;
    let constraints = Table::try_from(&settings.constraints).map_err(Error::failure)?;
    table.insert("constraints".into(), constraints.into());
    let config = Config::from_table(table)?.of_kind(KIND);
    let mut heard = Ok(());
    let must_stop = |_| {
        heard = heard.clone().and_then(|()| team.move_messages());
        (heard.is_err() || interruption::is_signalled()).then(String::new)
    };
    let (run, schema) = (
        Run::new(&config).stop_when(must_stop),
        Schema::<Table>::named(KIND),
    );
    let solve = || start::run(run, &schema, |_, _| Ok(task), &mut Team::solo());
    let outcome = subscriber::with_default(NoSubscriber::new(), solve).ok();
    let solved = outcome.filter(|it| it.summary.status() == Status::Converged);
    heard.map(|()| solved?.tensor("x"))
}
