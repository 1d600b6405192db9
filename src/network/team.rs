//! One node's view of the job, and what all nodes do together at start-up and for logging.

use std::time::{Duration, Instant};

use ndarray::ArrayView2;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::collectives::{self, PIECE_BYTES, Sums};
use super::company::{Company, Shared};
use super::start_up::StartUp;
use super::transport::{Patience, Transport};
use crate::error::{Error, Result};
use crate::real::Real;

/// All the nodes of a job, as one of them sees it.
///
/// Every node must make the same calls to [`sum`](Self::sum) and [`mean`](Self::mean), in the same
/// order. In an elastic run that has lost nodes, a problem measures with a team of the living alone,
/// numbered from 0.
pub struct Team {
    pub(super) transport: Box<dyn Transport>,
    /// From the first elastic run on.
    pub(super) company: Option<Shared>,
    /// Whether it numbers its ranks as the launcher does.
    pub(super) is_whole_job: bool,
    start_up: StartUp,
    sums: Sums,
    /// Time that this node has spent in communication.
    pub(crate) waited: Duration,
}

impl Team {
    pub(super) fn new(transport: impl Transport + 'static) -> Self {
        Self {
            transport: Box::new(transport),
            company: None,
            is_whole_job: false,
            start_up: StartUp::Over,
            sums: Sums::default(),
            waited: Duration::ZERO,
        }
    }

    /// This node's number, from 0.
    pub fn rank(&self) -> usize {
        self.transport.rank()
    }

    /// The number of nodes.
    pub fn size(&self) -> usize {
        self.transport.size()
    }

    /// Whether there are several nodes, and in lockstep they would wait for each other for ever.
    pub(crate) fn never_times_out(&self) -> bool {
        self.size() > 1 && !self.transport.times_out()
    }

    /// The nodes as elastic mode knows them. All call this together.
    pub(crate) fn company(&mut self, patience: Patience) -> Result<Shared> {
        let company = match self.company.clone() {
            Some(company) => company,
            None => {
                let post = self.together(|transport, _| transport.post())?;
                Company::new(post, self.rank(), self.size())
            }
        };
        company.borrow_mut().patience = patience;
        Ok(self.company.insert(company).clone())
    }

    /// `None` in a job that has never been elastic. See [`STALE`](super::STALE).
    pub(crate) fn standing(&self) -> Option<u64> {
        Some(self.company.as_ref()?.borrow().standing)
    }

    /// The ranks that elastic mode has lost.
    pub(crate) fn lost(&self) -> Vec<usize> {
        let company = self.company.as_ref();
        company.map_or(Vec::new(), |company| company.borrow().lost().to_vec())
    }

    /// Whether this is the lowest rank that is not lost.
    pub(crate) fn is_first(&self) -> bool {
        let company = self.company.as_ref();
        company.map_or(self.rank() == 0, |company| company.borrow().is_first())
    }

    fn require_all(&self) -> Result<()> {
        match self.lost().first() {
            None => Ok(()),
            Some(rank) => Err(Error::failure(format!(
                "this needs all ranks, but the job has lost rank {rank}; launch it again"
            ))),
        }
    }

    /// Runs `start` on all nodes. If it fails on any, at any point, all get the first such error.
    pub(crate) fn start_together<T>(
        &mut self,
        start: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.require_all()?;
        self.start_up = StartUp::UnderWay;
        let outcome = start(self);
        let agreed = self
            .start_up
            .agree(&mut *self.transport, outcome.as_ref().err());
        self.start_up = StartUp::Over;
        agreed.and(outcome)
    }

    /// Runs a collective, and counts its time as waiting.
    fn together<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Transport, &mut Sums) -> Result<T>,
    ) -> Result<T> {
        let began = Instant::now();
        self.require_all()?;
        self.start_up.agree(&mut *self.transport, None)?;
        let result = work(&mut *self.transport, &mut self.sums);
        self.waited += began.elapsed();
        result
    }

    /// Every node's `value`, in rank order. For small values; floats in it must be finite.
    pub(crate) fn gather<T: Serialize + DeserializeOwned>(&mut self, value: &T) -> Result<Vec<T>> {
        self.together(|transport, _| collectives::gather(transport, value))
    }

    /// Returns when every node has called it.
    pub(crate) fn meet(&mut self) -> Result<()> {
        self.max(0.0).map(drop)
    }

    /// The largest of the nodes' values.
    pub(crate) fn max(&mut self, value: f64) -> Result<f64> {
        self.together(|transport, _| collectives::max(transport, value))
    }

    /// Replaces `values` by their sum over all nodes, added in rank order so that every node gets
    /// the same bits.
    pub fn sum<S: Real>(&mut self, values: &mut [S]) -> Result<()> {
        self.together(|transport, sums| sums.add(transport, values, |_| {}))
    }

    /// Replaces `values` by their mean over all nodes.
    pub fn mean<S: Real>(&mut self, values: &mut [S]) -> Result<()> {
        self.mean_and_inspect(values, |_| {})
    }

    /// The same. Each entry is shown to `inspect` on one node, in a matrix with a row for each node.
    pub(super) fn mean_and_inspect<S: Real>(
        &mut self,
        values: &mut [S],
        inspect: impl FnMut(ArrayView2<S>),
    ) -> Result<()> {
        self.together(|transport, sums| sums.add(transport, values, inspect))?;
        let count = S::of(self.size() as f64);
        values.iter_mut().for_each(|value| *value /= count);
        Ok(())
    }

    /// The `bytes` of the rank `root`, on every node. The other nodes' are ignored.
    pub(crate) fn broadcast(&mut self, bytes: &[u8], root: usize) -> Result<Vec<u8>> {
        let mut all = if self.rank() == root {
            bytes.to_vec()
        } else {
            Vec::new()
        };
        all.resize(self.max(all.len() as f64)? as usize, 0);
        for piece in all.chunks_mut(PIECE_BYTES) {
            let mut values: Vec<f32> = piece.iter().map(|&byte| byte.into()).collect();
            self.sum(&mut values)?;
            piece
                .iter_mut()
                .zip(values)
                .for_each(|(byte, value)| *byte = value as u8);
        }
        Ok(all)
    }

    /// Hands each node's parcel, of (recipient, label, bytes), to another node. At most one may be
    /// for any node, which then gets it as the result.
    pub(crate) fn deliver<T: Serialize + DeserializeOwned + Clone>(
        &mut self,
        parcel: Option<(usize, T, Vec<u8>)>,
    ) -> Result<Option<(T, Vec<u8>)>> {
        let notice = parcel
            .as_ref()
            .map(|(to, label, bytes)| (*to, label.clone(), bytes.len()));
        let (rank, mut received) = (self.rank(), None);
        // All nodes go through the parcels in the same order, so none waits in a circle.
        for (from, notice) in self.gather(&notice)?.into_iter().enumerate() {
            let Some((to, label, length)) =
                notice.filter(|notice| [from, notice.0].contains(&rank))
            else {
                continue;
            };
            // An exchange goes both ways, so the recipient sends zeros.
            let (zeros, mut inbox) = (vec![0; length], vec![0; length]);
            let (peer, message) = match &parcel {
                Some((.., bytes)) if from == rank => (to, bytes),
                _ => (from, &zeros),
            };
            self.transport
                .exchange(&[peer], message, 0, &mut inbox, &mut |_, _, _| {})?;
            received = received.or((to == rank).then_some((label, inbox)));
        }
        Ok(received)
    }
}
