//! The built-in problems, and the two ways for a user to give one.

pub(crate) mod auc;
mod callbacks;
pub(crate) mod dro;
mod evaluation;
#[cfg(feature = "gan")]
pub(crate) mod gan;
pub(crate) mod linear;
mod loss;
mod model;
mod moments;
mod on_table;
mod pictures;
pub(crate) mod quadratic;
mod ranking;
mod samples;
mod study;
mod task;
#[cfg(test)]
mod tests;

use bytemuck::cast_slice;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use callbacks::Callbacks;
pub(crate) use evaluation::{ALL_NODES, Evaluation, Figures};
pub(crate) use model::{Model, Prediction};
pub(crate) use on_table::OnRows;
pub(crate) use pictures::{Coverage, Health, Pictures, Share};
pub(crate) use study::{Coefficient, INTERCEPT, REFERENCE, Study};
pub(crate) use task::{OWN, Plain, Start, Task};

use crate::blocks::Blocks;
use crate::constraints::Constraints;
use crate::data;
use crate::error::Result;
use crate::io::notes::Notes;
use crate::io::usage::Usage;
use crate::network::Team;
use crate::operator::State;
use crate::real::Real;

/// The column that must also meet the tolerance, in a problem that has it.
pub(crate) const DUALITY_GAP: &str = "duality_gap";

/// One node's part f_n of the problem: min over x, max over y of the mean of f_n(x, y).
///
/// Four items and two types are required. The rest have defaults that suit a deterministic
/// convex-concave problem.
pub trait Problem {
    /// `f64`, or `f32` for large models.
    type Scalar: Real;

    /// The `[problem]` table of the configuration, less its `kind`.
    type Settings: Serialize + DeserializeOwned
    where
        Self: Sized;

    /// The value of `problem.kind` that selects this problem.
    fn kind() -> &'static str
    where
        Self: Sized;

    /// TOML that replaces the general defaults for this problem, such as its `[constraints]`.
    fn defaults() -> &'static str
    where
        Self: Sized,
    {
        ""
    }

    /// Builds this node's part.
    fn build(settings: &Self::Settings, setup: &mut Setup) -> Result<Self>
    where
        Self: Sized;

    /// The lengths of x and y, the same on all nodes.
    fn dimensions(&self) -> Blocks<usize>;

    /// Overwrites `out` with B_n(z) = [∇x f_n; −∇y f_n] at z = [x; y]. A stochastic problem
    /// draws a new minibatch at every call.
    fn operator(&mut self, z: &[Self::Scalar], out: &mut [Self::Scalar]);

    /// B_n(z) for measuring: the same at every call, and with no effect on later training.
    /// A stochastic problem must override it.
    fn exact_operator(&mut self, z: &[Self::Scalar], out: &mut [Self::Scalar]) {
        self.operator(z, out);
    }

    /// Whether [`operator`](Self::operator) is a minibatch estimate.
    fn is_stochastic(&self) -> bool {
        false
    }

    /// The ρ for which f_n is ρ-weakly convex in x and ρ-weakly concave in y, if known.
    /// 0 means convex-concave, which allows acceleration.
    fn weak_convexity(&self) -> Option<f64> {
        Some(0.0)
    }

    /// Writes the starting point over the zeros in `z`; it is then projected.
    fn start(&mut self, _z: &mut [Self::Scalar]) {}

    /// The names of this problem's own columns in `metrics.csv`. One named `duality_gap` must also
    /// fall below the tolerance before a run has converged.
    fn columns(&self) -> Vec<&'static str> {
        Vec::new()
    }

    /// One value for each column, the same on all nodes. NaN leaves a cell empty.
    fn measure(&mut self, _at: &mut Observation<Self::Scalar>) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }

    /// Lists what [`operator`](Self::operator) carries from call to call, for checkpoints.
    fn state<'a>(&'a mut self, _state: &mut State<'a>) {}
}

/// What a problem is built from.
#[non_exhaustive]
pub struct Setup<'a> {
    /// The configuration's `seed`.
    pub seed: u64,
    /// The nodes: this one's rank, their number, and sums over them.
    pub team: &'a mut Team,
    pub(crate) data: &'a data::Settings,
    pub(crate) constraints: &'a Constraints,
    /// Whether a problem that can be reformulated will be.
    pub(crate) has_automatic_steps: bool,
    /// The threads that this node may compute with.
    pub(crate) threads: usize,
    /// Of the data that this node has loaded, so that a resumed run can tell if it changed.
    pub(crate) checksum: crc32fast::Hasher,
    /// That of the table, once one is loaded.
    pub(crate) encoding: Option<data::Encoding>,
    /// What the user is to be told of the files.
    pub(crate) notes: Notes,
}

impl Setup<'_> {
    /// This node's shard of the table in `[data]`. All nodes call it together.
    pub fn load_table(&mut self) -> Result<data::Table> {
        self.load_table_by(self.data)
    }

    fn load_table_by(&mut self, settings: &data::Settings) -> Result<data::Table> {
        let table = data::load_table(settings, self.seed, self.team, &mut self.notes)?;
        self.checksum.update(cast_slice(&table.starts));
        self.checksum.update(cast_slice(&table.columns));
        self.checksum.update(cast_slice(&table.values));
        self.checksum.update(cast_slice(&table.labels));
        self.encoding = Some(table.encoding.clone());
        Ok(table)
    }
}

/// A logged round.
#[non_exhaustive]
pub struct Observation<'a, S> {
    /// The mean of the nodes' iterates.
    pub mean: &'a [S],
    /// This node's iterate.
    pub local: &'a [S],
    /// The nodes, for sums over them.
    pub team: &'a mut Team,
    /// The number of rounds done.
    pub round: u64,
    /// The mean over nodes of B_n at `mean`, unless the problem is a network.
    pub(crate) operator: &'a [S],
    pub(crate) constraints: &'a Constraints,
    /// Whether the run ends with this round.
    pub(crate) is_last: bool,
}

/// What a built-in problem offers beyond [`Problem`].
pub(crate) trait BuiltIn: Problem + Sized + 'static {
    /// The keys of `[problem]` that a resumed run may change, as they do not affect the iterates.
    const MAY_CHANGE: &[&str] = &[];

    fn into_task(self) -> Box<dyn Task<Self::Scalar>> {
        Box::new(Plain(self))
    }

    /// The sizes on `nodes` nodes, found without building any. `setup` has a team of one.
    fn footprint(settings: &Self::Settings, setup: &mut Setup, nodes: usize) -> Result<Footprint>;
}

/// The sizes of a job, for `dppsp check`.
pub(crate) struct Footprint {
    pub dimensions: Blocks<usize>,
    /// The length of z after a reformulation, if that changes it.
    pub reformulated_entries: Option<usize>,
    pub weak_convexity: Option<f64>,
    pub is_stochastic: bool,
    pub data: Option<data::Survey>,
    /// Memory that the problem holds on a node besides its shard.
    pub workspace_bytes: usize,
}

impl Footprint {
    /// That of a user's problem, which is built as the only node.
    pub fn by_building<P: Problem>(
        settings: &P::Settings,
        setup: &mut Setup,
        nodes: usize,
    ) -> Result<Self> {
        let problem = P::build(settings, setup)?;
        let has_table = setup.encoding.is_some();
        // The survey tells of the table again.
        setup.notes.facts.clear();
        setup.notes.warnings.clear();
        setup.notes.usage.insert(Usage::OwnProblem);
        let survey = || data::survey_table(setup.data, setup.seed, nodes, &mut setup.notes);
        Ok(Self {
            dimensions: problem.dimensions(),
            reformulated_entries: None,
            weak_convexity: problem.weak_convexity(),
            is_stochastic: problem.is_stochastic(),
            data: has_table
                .then(survey)
                .transpose()?
                .map(|(survey, _)| survey),
            workspace_bytes: 0,
        })
    }
}
