//! One node's view of the job.

use super::endpoint::{Endpoint, Patience};
use super::membership::View;
use super::message::Topic;
use super::transport::Transport;
use super::waiting::Attempt;
use crate::error::{Error, Result};

/// All the nodes of a job, as one of them sees it.
///
/// Every node must make the same calls to [`sum`](Self::sum) and [`mean`](Self::mean), in the same
/// order. In an elastic run that has lost nodes, a problem measures with a team of the living alone,
/// numbered from 0.
pub struct Team {
    pub(super) endpoint: Endpoint,
    /// While there is one, collectives are among its members.
    pub(super) attempt: Option<Attempt>,
    pub(super) start_up: StartUp,
    /// From the first elastic run on.
    pub(super) elastic: Option<Elastic>,
    /// The last number given to an exchange or a stream. It is the same on all nodes.
    pub(super) label: u64,
    /// Whether it numbers its ranks as the launcher does.
    #[cfg(feature = "mpi")]
    pub(super) is_whole_job: bool,
    /// The seconds that this node has spent in communication.
    pub(crate) waited: f64,
    /// The bytes that it has sent in collectives.
    pub(crate) collective_bytes: u64,
}

pub(super) enum StartUp {
    /// Any node may fail on its own input, so each collective first asks whether one has.
    UnderWay,
    /// All nodes know of this error, and none will communicate again in this start-up.
    Refused(Error),
    Over,
}

#[derive(Default)]
pub(super) struct Elastic {
    /// The highest of the streams' logical clocks; see [`STALE`](super::STALE).
    pub clock: u64,
    /// The longest that the latest exchange would have waited of its own accord.
    pub usual_patience: f64,
    /// How often a best-effort collective has run out of time after all nodes had come.
    pub overruns: i32,
}

impl Team {
    pub(super) fn new(transport: impl Transport + 'static, id: usize, size: usize) -> Self {
        Self {
            endpoint: Endpoint::new(Box::new(transport), id, size),
            attempt: None,
            start_up: StartUp::Over,
            elastic: None,
            label: 0,
            #[cfg(feature = "mpi")]
            is_whole_job: false,
            waited: 0.0,
            collective_bytes: 0,
        }
    }

    /// This node's number, from 0.
    pub fn rank(&self) -> usize {
        let attempt = self.attempt.as_ref();
        attempt.map_or(self.id(), |attempt| {
            attempt.members.partition_point(|&id| id < self.id())
        })
    }

    /// The number of nodes.
    pub fn size(&self) -> usize {
        let attempt = self.attempt.as_ref();
        attempt.map_or(self.endpoint.peers.len(), |attempt| attempt.members.len())
    }

    /// This node's rank at the start, whichever nodes have been lost since.
    pub(crate) fn id(&self) -> usize {
        self.endpoint.id
    }

    pub(crate) fn view(&self) -> &View {
        &self.endpoint.membership.agreed
    }

    /// Whether this node logs, and writes the results: the first of a job does, and every site.
    pub(crate) fn speaks(&self) -> bool {
        self.is_site() || self.view().first() == Some(self.id())
    }

    /// Whether the nodes are separate sites.
    pub(crate) fn is_site(&self) -> bool {
        self.endpoint.is_site()
    }

    /// What messages call node `id`.
    pub(crate) fn name(&self, id: usize) -> String {
        self.endpoint.name(id)
    }

    /// Says what the following collectives are about.
    pub(crate) fn set_topic(&mut self, topic: Topic) {
        self.endpoint.transport.set_topic(topic);
    }

    /// In seconds, on the transport's clock.
    pub(crate) fn now(&self) -> f64 {
        self.endpoint.transport.now()
    }

    /// Those that share this one's memory. In lockstep, they would wait for each other for ever.
    pub(crate) fn nodes_in_process(&self) -> usize {
        match self.endpoint.transport.is_one_process() {
            true => self.size(),
            false => 1,
        }
    }

    pub(crate) fn patience(&self) -> Patience {
        self.endpoint.patience
    }

    /// Long waits are reported by the `neighbours` of the silent node.
    pub(crate) fn set_patience(&mut self, patience: Patience, neighbours: &[usize]) {
        self.endpoint.patience = patience;
        for (id, peer) in self.endpoint.peers.iter_mut().enumerate() {
            peer.is_neighbour = neighbours.contains(&id);
        }
        if patience.is_elastic {
            self.elastic.get_or_insert_default();
        }
    }

    /// Lets messages that are under way get on, between two steps of computing.
    pub(crate) fn move_messages(&mut self) -> Result<()> {
        let began = self.now();
        while self.endpoint.poll()? {}
        self.waited += self.now() - began;
        Ok(())
    }

    /// A number for one more exchange or stream. All nodes ask for them in the same order.
    pub(crate) fn next_label(&mut self) -> u64 {
        self.label += 1;
        self.label
    }

    /// Logs what an elastic job survives.
    pub(crate) fn announce(&self) {
        if !self.patience().is_elastic {
            return;
        }
        tracing::info!("elastic mode: the result depends on timing, so runs differ in their bits");
        if !self.endpoint.transport.survives_deaths() {
            tracing::warn!(
                "this job outlasts slow and paused ranks, but not one that dies; that needs Open \
                 MPI 5 and `mpirun --with-ft ulfm`"
            );
        }
    }
}
