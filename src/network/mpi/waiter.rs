//! Waits for an MPI request without burning a core, and not for ever.

use std::time::{Duration, Instant};

use mpi::point_to_point::Status;
use mpi::request::{Request, Scope, StaticScope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Source};

use super::backoff::Backoff;
use super::errors;
use crate::network::transport::Patience;

/// A longer gap between two polls means that the job was suspended, and does not count.
const LONGEST_GAP: Duration = Duration::from_secs(1);
/// Extra time for a rank that only waits on waiting ranks, so that one nearer the cause speaks.
const GRACE_SECONDS: f64 = 2.0;

static NOTHING: [u8; 0] = [];

struct Neighbour {
    rank: usize,
    /// When it last said that it is alive and waiting too.
    heard: Option<Instant>,
    call: Option<Request<'static, [u8; 0]>>,
}

/// In a long wait, ranks tell their neighbours that they are alive. Those that stay silent are the
/// cause, even when the wait is in a collective, where MPI does not say who is late.
pub(super) struct Waiter {
    roll_call: SimpleCommunicator,
    neighbours: Vec<Neighbour>,
    patience: Patience,
    pub may_lose_ranks: bool,
}

impl Waiter {
    pub fn new(world: &SimpleCommunicator) -> Self {
        Self {
            roll_call: errors::duplicate(world),
            neighbours: Vec::new(),
            patience: Patience::default(),
            may_lose_ranks: false,
        }
    }

    pub fn watch(&mut self, neighbours: &[usize], patience: Patience) {
        self.hang_up();
        self.patience = patience;
        self.neighbours = neighbours
            .iter()
            .map(|&rank| Neighbour {
                rank,
                heard: None,
                call: None,
            })
            .collect();
    }

    /// Completes `request`, which concerns `peer` or else all ranks, or ends the job.
    pub fn wait<'a, D: ?Sized, S: Scope<'a>>(
        &mut self,
        mut request: Request<'a, D, S>,
        peer: Option<usize>,
    ) -> Status {
        let warn_after = self.patience.warn_after.min(self.patience.timeout / 2.0);
        let (mut waited, mut polled) = (Duration::ZERO, Instant::now());
        let (mut next_call, mut warned) = (warn_after / 2.0, false);
        let mut backoff = Backoff::new();
        loop {
            request = match backoff.watch(|| errors::test(request)) {
                Ok(status) => return status,
                Err(pending) => pending,
            };
            backoff.rest();
            waited += std::mem::replace(&mut polled, Instant::now())
                .elapsed()
                .min(LONGEST_GAP);
            let seconds = waited.as_secs_f64();
            if seconds < next_call {
                continue;
            }
            let interval = (warn_after / 4.0).min(1.0);
            next_call = seconds + interval;
            let silent = self.silent_neighbours(Duration::from_secs_f64(3.0 * interval), peer);
            if seconds
                >= self.patience.timeout
                    + if silent.is_empty() {
                        GRACE_SECONDS
                    } else {
                        0.0
                    }
            {
                tracing::error!(
                    "{}, so the job ends. Look at that rank's host, and continue with --resume; \
                     if it was only slow, raise `network.timeout`",
                    self.describe(seconds, &silent, peer)
                );
                super::abort(1);
            }
            if seconds >= warn_after && !silent.is_empty() && !std::mem::replace(&mut warned, true)
            {
                tracing::warn!("{}", self.describe(seconds, &silent, peer));
            }
        }
    }

    /// Calls the neighbours, and returns the awaited ones that have not called within `recently`.
    fn silent_neighbours(&mut self, recently: Duration, peer: Option<usize>) -> Vec<usize> {
        let mut silent = Vec::new();
        for neighbour in &mut self.neighbours {
            let process = self.roll_call.process_at_rank(neighbour.rank as i32);
            neighbour.call = neighbour
                .call
                .take()
                .and_then(|call| errors::test(call).err())
                .or_else(|| Some(process.immediate_send(StaticScope, &NOTHING)));
            while process.immediate_probe().is_some() {
                process.receive_into(&mut [0u8; 0]);
                neighbour.heard = Some(Instant::now());
            }
            let is_awaited = peer.is_none_or(|peer| peer == neighbour.rank);
            if is_awaited && neighbour.heard.is_none_or(|when| when.elapsed() > recently) {
                silent.push(neighbour.rank);
            }
        }
        silent
    }

    fn describe(&self, seconds: f64, silent: &[usize], peer: Option<usize>) -> String {
        let cause = match (silent, peer) {
            ([], None) => "the other ranks".to_owned(),
            ([], Some(peer)) => format!("its neighbour, rank {peer}, which is waiting too"),
            ([rank], _) => format!("its neighbour, rank {rank}"),
            (ranks, _) => format!("its neighbours, ranks {ranks:?}"),
        };
        format!(
            "rank {} has waited {seconds:.0} s for {cause}",
            self.roll_call.rank()
        )
    }

    /// MPI wants every request completed and every message received before it finalises.
    fn hang_up(&mut self) {
        if self.may_lose_ranks {
            // Any call that names a dead rank would end the job.
            return std::mem::forget(std::mem::take(&mut self.neighbours));
        }
        for neighbour in &mut self.neighbours {
            let process = self.roll_call.process_at_rank(neighbour.rank as i32);
            while process.immediate_probe().is_some() {
                process.receive_into(&mut [0u8; 0]);
            }
            while let Some(call) = neighbour.call.take() {
                neighbour.call = errors::test(call).err();
            }
        }
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        self.hang_up();
    }
}
