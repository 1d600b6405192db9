//! Lets all nodes learn of an error that one of them meets at start-up.

use super::team::{StartUp, Team};
use crate::error::{Error, Result};

impl Team {
    /// Runs `start` on all nodes. If it fails on any, at any point, all get the first such error.
    /// A site keeps its errors to itself, since they may quote its data.
    pub(crate) fn start_together<T>(
        &mut self,
        start: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.require_all()?;
        if self.is_site() {
            return start(self);
        }
        self.start_up = StartUp::UnderWay;
        let outcome = start(self);
        let agreed = self.share_errors(outcome.as_ref().err());
        self.start_up = StartUp::Over;
        agreed.and(outcome)
    }

    /// During start-up, returns the first error that any node brings.
    pub(super) fn share_errors(&mut self, mine: Option<&Error>) -> Result<()> {
        match &self.start_up {
            StartUp::Over => return Ok(()),
            StartUp::Refused(error) => return Err(error.clone()),
            StartUp::UnderWay => self.start_up = StartUp::Over,
        }
        // A node that has failed may have taken fewer labels.
        let all = self.gather(&(mine.cloned(), self.label));
        self.start_up = StartUp::UnderWay;
        let (errors, labels): (Vec<_>, Vec<_>) = all?.into_iter().unzip();
        self.label = labels.into_iter().fold(0, u64::max);
        let mut ranks = errors.iter().enumerate();
        let Some((rank, first)) = ranks.find_map(|(rank, error)| Some((rank, error.clone()?)))
        else {
            return Ok(());
        };
        let error = match errors.iter().all(|error| error.as_ref() == Some(&first)) {
            true => first,
            false => first.within(format_args!("rank {rank}")),
        };
        self.start_up = StartUp::Refused(error.known_to_all());
        self.share_errors(None)
    }
}
