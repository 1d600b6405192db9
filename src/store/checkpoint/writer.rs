//! Writes a rank's checkpoints, and deletes old sets once all ranks are known to have newer ones.

use crate::error::Result;
use crate::io::files;
use crate::operator::State;
use crate::store::formats::checkpoint::{self as file, Identity, marker_text};
use crate::store::names::{MARKER, checkpoint_name, set_name};
use crate::store::{Folder, Item, contents};

pub(crate) struct Writer {
    pub identity: Identity,
    rank: usize,
    keep: usize,
    last_saved: Option<u64>,
    /// The rounds that this rank has saved, but does not yet know all other ranks to have saved.
    unsettled: Vec<u64>,
    /// The newest round that all have saved.
    settled: Option<u64>,
}

impl Writer {
    /// `resumed` is the round of the set that the run goes on from, if there is one.
    pub fn new(identity: Identity, rank: usize, keep: usize, resumed: Option<u64>) -> Self {
        Self {
            identity,
            rank,
            keep,
            last_saved: resumed,
            unsettled: Vec::from_iter(resumed),
            settled: None,
        }
    }

    /// Does nothing if this round's state is already on disk.
    pub fn save(&mut self, folder: &Folder, round: u64, state: &State) -> Result<()> {
        if self.last_saved.replace(round) == Some(round) {
            return Ok(());
        }
        let header = file::Header::new((round, self.rank), folder.launch, &self.identity, state);
        folder.write_with(
            &checkpoint_name(round, self.rank),
            Item::Checkpoint,
            |output| file::write(output, &header, state),
        )?;
        self.unsettled.push(round);
        Ok(())
    }

    /// Marks the sets up to `round`, which every rank must have saved, and deletes the oldest.
    /// The last one up to the round at which the model was last found `sound` always stays.
    pub fn settle(&mut self, folder: &Folder, round: u64, sound: u64) -> Result<()> {
        let count = self.unsettled.partition_point(|&saved| saved <= round);
        let settled: Vec<u64> = self.unsettled.drain(..count).collect();
        self.settled = settled.last().copied().or(self.settled);
        let (Some(newest), true) = (self.settled, folder.owns_lock()) else {
            return Ok(());
        };
        for round in settled {
            let marker = set_name(round).join(MARKER);
            if !files::exists(&folder.path.join(&marker))? {
                let text = marker_text(round, self.identity.nodes as u64);
                folder.write(marker, Item::Marker, text)?;
            }
        }
        if let Err(error) = self.prune(folder, newest, sound) {
            tracing::warn!("{error}; an old checkpoint stays until the next is written");
        }
        Ok(())
    }

    fn prune(&self, folder: &Folder, newest: u64, sound: u64) -> Result<()> {
        let (rounds, mut kept) = (contents::set_rounds(&folder.path)?, 0);
        let mut lacks_sound = true;
        for round in rounds.into_iter().rev().filter(|&round| round <= newest) {
            if kept < self.keep || lacks_sound && round <= sound {
                let is_marked = files::exists(&folder.path.join(set_name(round)).join(MARKER))?;
                kept += usize::from(is_marked);
                lacks_sound &= !is_marked || round > sound;
            } else {
                folder.delete_set(round)?;
            }
        }
        Ok(())
    }
}
