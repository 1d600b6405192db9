//! A round's messages along the graph's edges, and the request to stop that travels with them.

use std::time::Instant;

use super::team::Team;
use super::transport::{MAX_FLAG, Patience};
use crate::error::Result;
use crate::graph::Mixing;
use crate::real::Real;

/// One node's place in the graph.
pub(crate) struct Neighbours {
    pub mixing: Mixing,
    pub ranks: Vec<usize>,
    pub patience: Patience,
    directed_edges: u64,
    /// Exchanges left before all nodes stop, once any node has asked to.
    countdown: Option<u16>,
    /// Bytes that all nodes together have sent for training.
    pub bytes_sent: u64,
}

impl Neighbours {
    /// For a node whose graph is not yet known.
    pub fn none() -> Self {
        Self::among(Mixing::single())
    }

    /// For measuring on this graph, with no exchange.
    pub fn among(mixing: Mixing) -> Self {
        Self {
            directed_edges: 2 * mixing.edges().count() as u64,
            mixing,
            ranks: Vec::new(),
            patience: Patience::default(),
            countdown: None,
            bytes_sent: 0,
        }
    }

    pub fn new(mixing: Mixing, patience: Patience, team: &mut Team) -> Self {
        let own = mixing.neighbours(team.rank()).iter();
        let neighbours = Self {
            ranks: own.map(|&(rank, _)| rank).collect(),
            patience,
            ..Self::among(mixing)
        };
        neighbours.watch(patience, team);
        neighbours
    }

    /// Counts a message of so many bytes each way on each edge.
    pub fn count(&mut self, bytes: usize) {
        self.bytes_sent += bytes as u64 * self.directed_edges;
    }

    /// Makes these the neighbours that the team's long waits look to.
    pub fn watch(&self, patience: Patience, team: &mut Team) {
        team.transport.set_patience(&self.ranks, patience);
        if let Some(company) = &team.company {
            company.borrow_mut().patience = patience;
        }
    }

    /// Asks all nodes to stop. The request travels with the next exchanges as a countdown that
    /// starts at the graph's diameter, so it reaches zero everywhere in the same round.
    pub fn request_stop(&mut self) {
        let hops = self.mixing.diameter().min(MAX_FLAG.into()) as u16;
        self.countdown.get_or_insert(hops);
    }

    /// Whether this node has asked to stop, or has heard that another has.
    pub fn is_stopping(&self) -> bool {
        self.countdown.is_some()
    }

    pub fn stop_is_due(&self) -> bool {
        self.countdown == Some(0)
    }
}

/// The other nodes, as a method reaches them.
pub(crate) struct Peers<'a> {
    pub team: &'a mut Team,
    pub neighbours: &'a mut Neighbours,
}

impl Peers<'_> {
    pub fn mixing(&self) -> &Mixing {
        &self.neighbours.mixing
    }

    /// Sends `message` to each neighbour m and calls `receive(m, w_nm, its message)` in ascending
    /// order of m. `inbox` is scratch of the message's length, which is the same on all nodes.
    /// A method calls this exactly once a round.
    pub fn exchange(
        &mut self,
        message: &[u8],
        inbox: &mut [u8],
        mut receive: impl FnMut(usize, f64, &[u8]),
    ) -> Result<()> {
        let Self { team, neighbours } = self;
        if neighbours.ranks.is_empty() {
            return Ok(());
        }
        let (began, weights) = (Instant::now(), neighbours.mixing.neighbours(team.rank()));
        let mut earliest = neighbours.countdown;
        let flag = earliest.unwrap_or(0);
        let on_message = &mut |position: usize, flag: u16, bytes: &[u8]| {
            if flag > 0 {
                earliest = Some(earliest.map_or(flag, |mine| mine.min(flag)));
            }
            let (neighbour, weight) = weights[position];
            receive(neighbour, weight, bytes);
        };
        team.transport
            .exchange(&neighbours.ranks, message, flag, inbox, on_message)?;
        neighbours.countdown = earliest.map(|exchanges| exchanges.saturating_sub(1));
        neighbours.count(message.len());
        team.waited += began.elapsed();
        Ok(())
    }

    /// Replaces `z` by the nodes' mean, and returns sqrt(Σ over edges of w_nm ‖z_n − z_m‖²).
    pub fn mean_and_consensus<S: Real>(&mut self, z: &mut [S]) -> Result<f64> {
        let mut squares = [0.0];
        self.team.mean_and_inspect(z, |by_node| {
            for (n, m, weight) in self.neighbours.mixing.edges() {
                let pairs = by_node.row(n).into_iter().zip(by_node.row(m));
                squares[0] += weight * pairs.map(|(&a, &b)| (a - b).wide().powi(2)).sum::<f64>();
            }
        })?;
        self.team.sum(&mut squares)?;
        Ok(squares[0].sqrt())
    }
}
