//! What carries the bytes between nodes.

use super::post::Post;
use crate::error::{Error, Result};

/// The largest flag that a message can carry; every MPI allows tags up to this.
pub(super) const MAX_FLAG: u16 = 32767;

/// How many seconds a node waits for another before it says so, and before it gives up.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Patience {
    pub warn_after: f64,
    pub timeout: f64,
    /// Whether a node goes on without a late neighbour, and after how long unless that adapts.
    pub is_elastic: bool,
    pub late_after: Option<f64>,
}

impl Default for Patience {
    fn default() -> Self {
        Self {
            warn_after: 60.0,
            timeout: 900.0,
            is_elastic: false,
            late_after: None,
        }
    }
}

/// Moves bytes between nodes. It does no arithmetic, so all transports give the same bits.
pub(super) trait Transport {
    fn rank(&self) -> usize;

    fn size(&self) -> usize;

    /// Threads of one process stall together, so only MPI has a use for this.
    fn set_patience(&mut self, _neighbours: &[usize], _patience: Patience) {}

    /// Whether [`set_patience`](Self::set_patience) has an effect.
    fn times_out(&self) -> bool {
        false
    }

    /// Opens the post between the same nodes. All call this together, and once.
    fn post(&mut self) -> Result<Box<dyn Post>> {
        Err(Error::failure("these nodes cannot start an elastic run"))
    }

    /// Sends `message` and `flag` to each neighbour. Then receives each neighbour's message, of
    /// the same length, into `inbox`, and calls `receive(position in neighbours, flag, inbox)`.
    fn exchange(
        &mut self,
        neighbours: &[usize],
        message: &[u8],
        flag: u16,
        inbox: &mut [u8],
        receive: &mut dyn FnMut(usize, u16, &[u8]),
    ) -> Result<()>;

    /// Fills `all` with every node's `mine`, in rank order.
    fn all_gather(&mut self, mine: &[u8], all: &mut [u8]) -> Result<()>;

    /// Sends the n-th of `size` equal parts of `outgoing` to node n, and receives likewise.
    fn all_to_all(&mut self, outgoing: &[u8], incoming: &mut [u8]) -> Result<()>;
}
