//! A script as one of several separate sites.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::World;
use crate::config::Config;
use crate::error::Result;
use crate::run::Existing;
use crate::run::site::{self, Study};

/// A script cannot go back to a checkpoint, so it joins once, and starts again to join again.
pub struct Site {
    site: site::Site,
    folder: PathBuf,
}

impl Site {
    /// Without an `output.dir` in `config`, the folder is named after the site.
    pub fn open(config: Config, key: &Path) -> Result<Self> {
        crate::cli::install_log();
        let resolved = config.without_problem()?;
        let mut study = Study::new(&config, resolved.settings, &resolved.table)?;
        let credentials = study.credentials(key)?;
        let folder = &mut study.settings.output.dir;
        if !config.has(&["output", "dir"]) {
            folder.set_file_name(&study.roster.names()[credentials.rank]);
        }
        Ok(Self {
            folder: folder.clone(),
            site: site::Site::open(study, credentials, Existing::Resume, Arc::default())?,
        })
    }

    /// The output folder.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Waits for all sites.
    pub fn join(&mut self) -> Result<World> {
        Ok(World::without_mpi(self.site.join()?))
    }

    /// Whether the job has ended for want of other sites.
    pub fn is_broken_off(&self) -> bool {
        self.site.links.is_broken_off()
    }

    /// Whether a site that was lost waits to be taken back in.
    pub fn can_rejoin(&self) -> bool {
        self.site.links.mesh.can_rejoin()
    }

    /// `members` are those of the job, if it has finished.
    pub fn leave(&mut self, members: &[usize]) -> Result<()> {
        self.site.leave(members)
    }
}
