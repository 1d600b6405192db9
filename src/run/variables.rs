//! The variables that the method works on, which need not be the user's: a task may reformulate
//! itself, and a preconditioner may stand between it and the method.

use crate::compute::Buffer;
use crate::config::Settings;
use crate::error::{Error, Result};
use crate::methods::{Node, Preconditioner};
use crate::network::{Peers, Team};
use crate::operator::State;
use crate::problems::{Start, Task};
use crate::real::Real;
use crate::store::Form;
use crate::store::checkpoint::CheckpointSet;

/// The field with a node's iterate in the user's variables, if the method's are others.
const POINT: &str = "point";
/// Of the tasks' own variables. In revision 0, `dro-logistic` took λ less log 2. Before
/// revision 2, `linear` kept columns that are almost collinear.
const REVISION: u32 = 2;

#[derive(Default)]
pub(super) struct Variables<S> {
    pub preconditioner: Preconditioner<S>,
    /// Whether the method's variables are not the user's. A checkpoint then also holds the point.
    pub is_reformulated: bool,
    revision: u32,
    point: Vec<S>,
}

impl<S: Real> Variables<S> {
    /// Turns `z` and the constraints into the method's. A run that is `continued` on the same nodes
    /// keeps the variables that it had. All nodes call this together.
    pub fn choose(
        settings: &mut Settings,
        task: &mut dyn Task<S>,
        z: &mut Buffer<S>,
        continued: Option<&CheckpointSet>,
        peers: Peers,
    ) -> Result<Self> {
        let is_reformulated = match continued {
            Some(set) => set.identity.form.is_some(),
            None => settings.solver.has_automatic_steps() && !task.is_network(),
        };
        if !is_reformulated {
            return Ok(Self::default());
        }
        let stored = continued.and_then(|set| Some((set, set.identity.form.as_ref()?)));
        let revision = stored.map_or(REVISION, |(_, form)| form.revision);
        let start = Start {
            z,
            constraints: &mut settings.constraints,
            revision,
        };
        task.reformulate(start, peers.team)?;
        settings.constraints.project(z, task.dimensions().x);
        let mut preconditioner = Preconditioner::default();
        if let Some((set, form)) = stored {
            let shape = serde_json::from_value(form.metric.clone()).map_err(Error::failure)?;
            preconditioner = Preconditioner::empty(shape);
            if !preconditioner.is_identity() {
                let (rank, field) = (peers.team.rank(), Preconditioner::<S>::FIELD);
                set.read(rank, field, &mut preconditioner.numbers)?;
            }
        } else if settings.solver.is_preconditioned() {
            let node = &mut Node {
                operator: task,
                constraints: &settings.constraints,
                peers,
            };
            preconditioner = Preconditioner::find(node, z)?;
        }
        task.suit_batches(&mut |direction| preconditioner.apply(direction));
        let point = task.point(z);
        preconditioner.invert(z);
        Ok(Self {
            preconditioner,
            is_reformulated,
            revision,
            point,
        })
    }

    /// For the headers of checkpoints. Call it before [`put_away`](Self::put_away).
    pub fn form(&self) -> Result<Option<Box<Form>>> {
        let form = Form {
            point: self.point.len(),
            revision: self.revision,
            metric: serde_json::to_value(&self.preconditioner.shape).map_err(Error::failure)?,
        };
        Ok(self.is_reformulated.then(|| Box::new(form)))
    }

    /// Readies [`state`](Self::state) for a checkpoint at the method's `iterate`.
    pub fn show(&mut self, task: &dyn Task<S>, iterate: &[S]) {
        if self.is_reformulated {
            let mut z = iterate.to_vec();
            self.preconditioner.apply(&mut z);
            self.point = task.point(&z);
        }
    }

    /// Frees what only a checkpoint needs.
    pub fn put_away(&mut self) {
        self.point = Vec::new();
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        self.preconditioner.state(state);
        if self.is_reformulated {
            state.slice(POINT, &mut self.point);
        }
    }
}

/// Overwrites the user's `z`, or as much of it as is stored, with the nodes' mean in `set`. All
/// nodes call this together.
pub(super) fn load_mean<S: Real>(set: &CheckpointSet, z: &mut [S], team: &mut Team) -> Result<()> {
    let Some(form) = &set.identity.form else {
        return set.mean("z", z, team);
    };
    let stored = match set.identity.split {
        Some(split) if split == form.point => split,
        _ => z.len(),
    };
    set.mean(POINT, &mut z[..stored], team)
}
