//! Gathers, broadcasts and sums over all nodes. Sums are added in rank order, so that every node and
//! every transport gets the same bits.

use std::sync::Arc;

use bytemuck::cast_slice;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::body::Body;
use super::endpoint::Endpoint;
use super::message::{Header, Kind};
use super::team::Team;
use super::waiting::in_lockstep;
use crate::error::{Error, Result};
use crate::real::Real;

/// The most bytes of a sum that are on their way at once.
const PIECE_BYTES: usize = 1 << 20;
/// A sum of so few bytes takes one step, where a longer one takes two.
const FEW_BYTES: usize = 128;

impl Team {
    /// Sends `part(rank)` to each node, and returns what each has sent to this one.
    fn all_to_all(&mut self, part: impl Fn(usize) -> Arc<Body>) -> Result<Vec<Arc<Body>>> {
        self.share_errors(None)?;
        let began = self.now();
        let (kind, label, ids) = match &mut self.attempt {
            Some(attempt) => {
                attempt.begin_collective(&self.endpoint)?;
                let members = attempt.members.clone();
                (Kind::ElasticCollective, attempt.after.passed, members)
            }
            None => (Kind::Collective, 0, self.require_all()?),
        };
        let (own, mine) = (self.id(), self.endpoint.header(kind, label, 0));
        for (rank, &id) in ids.iter().enumerate().filter(|&(_, &id)| id != own) {
            let body = part(rank);
            let length = body.len();
            self.collective_bytes += length as u64;
            self.endpoint.send(id, Header { length, ..mine }, body);
        }
        let key = |header: &Header| (header.kind, header.label, header.view, header.stage.epoch);
        let fits = |header: &Header| key(header) == key(&mine);
        let mut parts = Vec::with_capacity(ids.len());
        for (rank, &id) in ids.iter().enumerate() {
            parts.push(match id == own {
                true => part(rank),
                false => self.wait(id, |endpoint| endpoint.take(id, fits))?.body,
            });
        }
        // A long message leaves only while this node polls.
        for &id in &ids {
            let is_sent = |endpoint: &mut Endpoint| {
                let has_left = endpoint.peers[id].stage > mine.stage;
                (has_left || !endpoint.transport.is_sending(id)).then_some(())
            };
            if is_sent(&mut self.endpoint).is_none() {
                self.wait(id, is_sent)?;
            }
        }
        self.waited += self.now() - began;
        Ok(parts)
    }

    fn wait<T>(&mut self, id: usize, ready: impl FnMut(&mut Endpoint) -> Option<T>) -> Result<T> {
        match &mut self.attempt {
            Some(attempt) => attempt.wait(&mut self.endpoint, id, ready),
            None => in_lockstep(&mut self.endpoint, id, ready),
        }
    }

    /// The ids of all nodes, unless some are lost.
    pub(super) fn require_all(&self) -> Result<Vec<usize>> {
        match self.view().lost().first() {
            None => Ok(self.view().members()),
            Some(rank) => Err(Error::failure(format!(
                "this needs all ranks, but the job has lost rank {rank}; launch it again"
            ))),
        }
    }

    /// Every node's bytes, in rank order.
    pub(crate) fn all_gather(&mut self, mine: &[u8]) -> Result<Vec<Arc<Body>>> {
        let body = Body::of(mine);
        self.all_to_all(|_| body.clone())
    }

    /// The `part` from `rank` as so many numbers.
    fn numbers<'a, S: Real>(&self, part: &'a Body, rank: usize, count: usize) -> Result<&'a [S]> {
        match part.len() == count * size_of::<S>() {
            true => Ok(cast_slice(part)),
            false => Err(out_of_step(rank, self.rank())),
        }
    }

    /// Every node's `value`, in rank order. For small values; floats in it must be finite.
    pub(crate) fn gather<T: Serialize + DeserializeOwned>(&mut self, value: &T) -> Result<Vec<T>> {
        let parts = self.all_gather(&serde_json::to_vec(value).map_err(Error::failure)?)?;
        let read = |(rank, part): (usize, &Arc<Body>)| {
            serde_json::from_slice(part).map_err(|_| out_of_step(rank, self.rank()))
        };
        parts.iter().enumerate().map(read).collect()
    }

    /// Returns when every node has called it.
    pub(crate) fn barrier(&mut self) -> Result<()> {
        self.all_gather(&[]).map(drop)
    }

    /// The largest of the nodes' values.
    pub(crate) fn max(&mut self, value: f64) -> Result<f64> {
        let parts = self.all_gather(cast_slice(&[value]))?;
        (parts.iter().enumerate()).try_fold(value, |largest, (rank, part)| {
            Ok(largest.max(self.numbers(part, rank, 1)?[0]))
        })
    }

    /// The `bytes` of the rank `root`, on every node. The other nodes' are ignored.
    pub(crate) fn broadcast(&mut self, bytes: &[u8], root: usize) -> Result<Vec<u8>> {
        let mine = if self.rank() == root { bytes } else { &[] };
        Ok(self.all_gather(mine)?[root].to_vec())
    }

    /// Hands each node's parcel, of (recipient, label, bytes), to another node. At most one may be
    /// for any node, which then gets it as the result.
    pub(crate) fn deliver<T: Serialize + DeserializeOwned + Clone>(
        &mut self,
        parcel: Option<(usize, T, Vec<u8>)>,
    ) -> Result<Option<(T, Vec<u8>)>> {
        let notices = self.gather(&parcel.as_ref().map(|(to, label, _)| (*to, label.clone())))?;
        let parts = self.all_to_all(|rank| match &parcel {
            Some((to, _, bytes)) if *to == rank => Body::of(bytes),
            _ => Arc::default(),
        })?;
        Ok(notices.into_iter().zip(parts).find_map(|(notice, part)| {
            let (_, label) = notice.filter(|&(to, _)| to == self.rank())?;
            Some((label, part.to_vec()))
        }))
    }

    /// Replaces `values` by their sum over all nodes, added in rank order so that every node gets
    /// the same bits.
    pub fn sum<S: Real>(&mut self, values: &mut [S]) -> Result<()> {
        self.sum_and_inspect(values, |_| {})
    }

    /// Replaces `values` by their mean over all nodes.
    pub fn mean<S: Real>(&mut self, values: &mut [S]) -> Result<()> {
        self.mean_and_inspect(values, |_| {})
    }

    /// The same. Each entry is shown to `inspect` on one node, in a slice for each node.
    pub(super) fn mean_and_inspect<S: Real>(
        &mut self,
        values: &mut [S],
        inspect: impl FnMut(&[&[S]]),
    ) -> Result<()> {
        self.sum_and_inspect(values, inspect)?;
        let count = S::of(self.size() as f64);
        values.iter_mut().for_each(|value| *value /= count);
        Ok(())
    }

    /// Node n collects the n-th slice of every node's values, adds them up and shares the result.
    /// So a node moves twice the vector, whatever the number of nodes.
    fn sum_and_inspect<S: Real>(
        &mut self,
        values: &mut [S],
        mut inspect: impl FnMut(&[&[S]]),
    ) -> Result<()> {
        let (own, nodes) = (self.rank(), self.size());
        if nodes == 1 {
            return Ok(());
        }
        if size_of_val(values) <= FEW_BYTES {
            let parts = self.all_gather(cast_slice(values))?;
            return self.add(&parts, values, |rows| (own == 0).then(|| inspect(rows)));
        }
        let widest = (PIECE_BYTES / size_of::<S>() / nodes).max(1);
        for piece in values.chunks_mut(widest * nodes) {
            let (length, width) = (piece.len(), piece.len().div_ceil(nodes));
            let slice = |rank: usize| length.min(rank * width)..length.min((rank + 1) * width);
            let parts = self.all_to_all(|rank| Body::of(cast_slice(&piece[slice(rank)])))?;
            self.add(&parts, &mut piece[slice(own)], &mut inspect)?;
            let totals = self.all_gather(cast_slice(&piece[slice(own)]))?;
            for (rank, total) in totals.iter().enumerate() {
                piece[slice(rank)].copy_from_slice(self.numbers(total, rank, slice(rank).len())?);
            }
        }
        Ok(())
    }

    fn add<S: Real, T>(
        &self,
        parts: &[Arc<Body>],
        total: &mut [S],
        inspect: impl FnOnce(&[&[S]]) -> T,
    ) -> Result<()> {
        let rows = parts.iter().enumerate();
        let rows = rows.map(|(rank, part)| self.numbers(part, rank, total.len()));
        let rows = rows.collect::<Result<Vec<&[S]>>>()?;
        inspect(&rows);
        total.copy_from_slice(rows[0]);
        for row in &rows[1..] {
            total.iter_mut().zip(*row).for_each(|(sum, &v)| *sum += v);
        }
        Ok(())
    }
}

pub(super) fn out_of_step(other: usize, own: usize) -> Error {
    Error::failure(format!("rank {other} is out of step with rank {own}"))
}
