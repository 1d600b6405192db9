//! Reads a set of checkpoints whose files may lie on several hosts.

use std::iter::zip;
use std::path::PathBuf;

use bytemuck::Pod;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::io::files;
use crate::network::Team;
use crate::operator::{Carry, State};
use crate::real::Real;
use crate::store::contents::Entry;
use crate::store::formats::checkpoint::{self as file, Checkpoint, Identity};
use crate::store::names::checkpoint_name;
use crate::store::{Folder, Item};

/// One rank's file, which has been checked.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Member {
    pub rank: usize,
    /// The rank of this job that can read it.
    pub(super) reader: usize,
    /// The checksum of the data that its writer had.
    pub inputs: u32,
}

/// The files of one round. It is the same on all ranks, but for `run`.
pub(crate) struct CheckpointSet {
    pub(super) run: PathBuf,
    pub round: u64,
    /// That of the first member.
    pub identity: Identity,
    pub members: Vec<Member>,
    /// The later rounds whose sets have been damaged, or have lost a file.
    pub doubtful: Vec<u64>,
}

impl CheckpointSet {
    pub fn is_whole(&self) -> bool {
        self.members.len() == self.identity.nodes
    }

    /// Whether each node of such a job can go on from its own file.
    pub fn fits(&self, nodes: usize, is_elastic: bool) -> bool {
        self.is_whole() && (self.identity.nodes, self.identity.is_elastic) == (nodes, is_elastic)
    }

    fn path(&self, rank: usize) -> PathBuf {
        self.run.join(checkpoint_name(self.round, rank))
    }

    /// Copies to each rank's own disk what it needs and cannot see: its file if it `goes_on` with
    /// the same ranks, and for rank 0 the metrics and the pictures. All ranks call this together.
    pub fn fetch(&self, folder: &Folder, goes_on: bool, team: &mut Team) -> Result<()> {
        let mut outgoing: Vec<(usize, Entry)> = Vec::new();
        for &Member { rank, reader, .. } in &self.members {
            if reader == team.rank() && reader != rank {
                // The history goes first, so that it is wherever rank 0's checkpoint is.
                if rank == 0 {
                    let history = folder.history(self.round)?;
                    outgoing.extend(history.into_iter().map(|entry| (0, entry)));
                }
                let own = (checkpoint_name(self.round, rank), Item::Checkpoint);
                outgoing.extend(goes_on.then_some((rank, own)));
            }
        }
        // One file at a time, which bounds the memory.
        for turn in 0..team.max(outgoing.len() as f64)? as usize {
            let copy = outgoing.get(turn).map(|(rank, entry)| {
                let path = folder.path.join(&entry.0);
                let bytes =
                    files::read(&path)?.ok_or_else(|| file::changed(&path, file::MISSING))?;
                Ok::<_, Error>((*rank, entry.clone(), bytes))
            });
            if let Some(((name, item), bytes)) = team.deliver(copy.transpose()?)? {
                folder.write(name, item, bytes)?;
            }
        }
        Ok(())
    }

    /// Fills `state` from this rank's own file.
    pub fn restore(&self, rank: usize, state: State) -> Result<()> {
        let path = self.path(rank);
        let file = Checkpoint::open(&path)?.map_err(|damage| file::changed(&path, damage))?;
        file.restore(state)
    }

    /// Fills `values` from the field `name` of a member on this host.
    pub fn read<T: Pod>(&self, rank: usize, name: &str, values: &mut [T]) -> Result<()> {
        let path = self.path(rank);
        let file = Checkpoint::peek(&path)?.map_err(|damage| file::changed(&path, damage))?;
        file.read_field(name, bytemuck::cast_slice_mut(values))
    }

    /// Fills `mean` with the members' mean of the field `name`. All ranks call this together.
    pub fn mean<S: Real>(&self, name: &str, mean: &mut [S], team: &mut Team) -> Result<()> {
        let mut values = vec![S::zero(); mean.len()];
        mean.fill(S::zero());
        // The sum passes from reader to reader, so its bits do not depend on where the files lie.
        for members in self.members.chunk_by(|one, next| one.reader == next.reader) {
            if members[0].reader == team.rank() {
                for member in members {
                    self.read(member.rank, name, &mut values)?;
                    zip(&mut *mean, &values).for_each(|(sum, &value)| *sum += value);
                }
            } else {
                mean.fill(S::zero());
            }
            team.sum(mean)?;
        }
        let count = S::of(self.members.len() as f64);
        mean.iter_mut().for_each(|sum| *sum /= count);
        Ok(())
    }

    /// Fills the fields of `state` that outlast a change of the rank count, alike on all nodes.
    /// All ranks call this together.
    pub fn carry_over(&self, state: State, team: &mut Team) -> Result<()> {
        use bytemuck::cast_slice_mut as numbers;
        for field in state.fields {
            match field.carry {
                _ if field.bytes.is_empty() => {}
                Carry::No => {}
                Carry::MeanOfF32 => self.mean::<f32>(field.name, numbers(field.bytes), team)?,
                Carry::MeanOfF64 => self.mean::<f64>(field.name, numbers(field.bytes), team)?,
                Carry::Largest => self.largest(field.name, numbers(field.bytes), team)?,
            }
        }
        Ok(())
    }

    fn largest(&self, name: &str, counts: &mut [u64], team: &mut Team) -> Result<()> {
        let mut mine = Vec::new();
        for member in &self.members {
            if member.reader == team.rank() {
                self.read(member.rank, name, counts)?;
                mine.push(counts.to_vec());
            }
        }
        let all = team.gather(&mine)?.concat();
        for (index, count) in counts.iter_mut().enumerate() {
            *count = all.iter().map(|counts| counts[index]).max().unwrap_or(0);
        }
        Ok(())
    }
}
