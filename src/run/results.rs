//! From the nodes' last iterates to the solution and its files.

use super::archive::Archive;
use super::options::Outcome;
use crate::compute::Buffer;
use crate::data::Encoding;
use crate::error::Result;
use crate::methods::Preconditioner;
use crate::network::Team;
use crate::problems::Task;
use crate::real::Real;
use crate::store::{Status, Summary};

/// What is left of a node when its run ends.
pub(super) struct Results<'a, S> {
    pub z: Buffer<S>,
    pub task: &'a mut dyn Task<S>,
    pub preconditioner: &'a mut Preconditioner<S>,
    pub archive: Option<&'a Archive>,
    pub encoding: Option<&'a Encoding>,
}

impl<S: Real> Results<'_, S> {
    /// All nodes call this together.
    pub fn deliver(self, summary: Summary, round: u64, team: &mut Team) -> Result<Outcome> {
        let (mut mean, mut solution) = (self.z, Vec::new());
        if summary.status() != Status::Diverged {
            team.mean(&mut mean)?;
            self.preconditioner.apply(&mut mean);
            solution = self.task.solution(&mean, team)?;
        }
        drop(mean);
        if let Some(archive) = self.archive {
            if !solution.is_empty() {
                archive.picture(round, || self.task.picture())?;
            }
            archive.finish(&solution, self.encoding, &summary, team)?;
        }
        Ok(Outcome { summary, solution })
    }
}
