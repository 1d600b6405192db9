//! A node's place in the graph, and the other nodes as a method reaches them.

use super::endpoint::Patience;
use super::link_meter::LinkMeter;
use super::membership::View;
use super::team::Team;
use crate::error::Result;
use crate::graph::{Mixing, Survivors};
use crate::io::text;
use crate::real::Real;

pub(crate) struct Neighbours {
    /// The graph of all nodes, lost or not.
    pub mixing: Mixing,
    /// The graph of the members of `view`, and this node's neighbours in it.
    pub survivors: Survivors,
    pub view: View,
    pub ranks: Vec<usize>,
    /// The rate of a node's link, if the user has given it.
    pub link_mbps: Option<f64>,
    pub(super) meter: LinkMeter,
    directed_edges: u64,
    /// Exchanges left before all nodes stop, once any node has asked to.
    pub(super) countdown: Option<u64>,
    /// Bytes that all nodes together have sent for training.
    pub bytes_sent: u64,
    /// Bytes that this node has sent in the collectives that set the method up and refit it.
    pub set_up_bytes: u64,
}

impl Neighbours {
    /// For a node whose graph is not yet known.
    pub fn none(team: &Team) -> Self {
        Self::with_ranks(Mixing::single(), Vec::new(), team)
    }

    /// It also gives the `team` its `patience`.
    pub fn new(mixing: Mixing, patience: Patience, team: &mut Team) -> Self {
        let ranks = Vec::from_iter(mixing.neighbours(team.id()).iter().map(|edge| edge.0));
        team.set_patience(patience, &ranks);
        Self::with_ranks(mixing, ranks, team)
    }

    fn with_ranks(mixing: Mixing, ranks: Vec<usize>, team: &Team) -> Self {
        Self {
            directed_edges: 2 * mixing.edges().count() as u64,
            survivors: Survivors::all(&mixing),
            mixing,
            view: team.view().clone(),
            ranks,
            link_mbps: None,
            meter: LinkMeter::default(),
            countdown: None,
            bytes_sent: 0,
            set_up_bytes: 0,
        }
    }

    /// Counts a message of so many bytes each way on each edge.
    pub fn count(&mut self, bytes: usize) {
        self.bytes_sent += bytes as u64 * self.directed_edges;
    }

    /// Asks all nodes to stop. The request travels with the next exchanges as a countdown that
    /// starts at the graph's diameter, so it reaches zero everywhere in the same round.
    pub fn request_stop(&mut self) {
        self.countdown.get_or_insert(self.mixing.diameter() as u64);
    }
}

/// The other nodes, as a method reaches them.
pub(crate) struct Peers<'a> {
    pub team: &'a mut Team,
    pub neighbours: &'a mut Neighbours,
}

impl Peers<'_> {
    pub fn reborrow(&mut self) -> Peers<'_> {
        let Self { team, neighbours } = self;
        Peers { team, neighbours }
    }

    /// The graph of the members, numbered as in a collective.
    pub fn mixing(&self) -> &Mixing {
        &self.neighbours.survivors.mixing
    }

    /// An elastic node calls the others to the end at once, and needs no countdown.
    pub fn stop_is_due(&self) -> bool {
        let is_elastic = self.team.patience().is_elastic;
        (self.neighbours.countdown).is_some_and(|left| left == 0 || is_elastic)
    }

    /// The round up to which all nodes have saved their checkpoints, or never will, as a node knows
    /// it that is at `round` and has just `saved` that one.
    pub fn saved_by_all(&self, round: u64, saved: Option<u64>) -> Option<u64> {
        if self.team.patience().is_elastic {
            return Some(saved? - 1);
        }
        // A node saves before it sends, so the exchanges since then show that all have. One that
        // saved nothing, as its iterate broke, has asked to stop.
        let passed = round.checked_sub(self.mixing().diameter() as u64);
        passed.filter(|_| self.neighbours.countdown.is_none())
    }

    /// See [`Team::best_effort`].
    pub fn best_effort<T>(
        &mut self,
        round: u64,
        work: impl FnOnce(&mut Peers) -> Result<T>,
    ) -> Result<Option<T>> {
        let Self { team, neighbours } = self;
        team.best_effort(round, |team| work(&mut Peers { team, neighbours }))
    }

    /// See [`Team::reliably`].
    pub fn reliably<T>(&mut self, mut work: impl FnMut(&mut Peers) -> Result<T>) -> Result<T> {
        let Self { team, neighbours } = self;
        team.reliably(|team| work(&mut Peers { team, neighbours }))
    }

    /// Brings the graph up to date with the team's members.
    pub fn follow_membership(&mut self) -> Result<()> {
        let (own, Peers { team, neighbours }) = (self.team.id(), self.reborrow());
        if *team.view() == neighbours.view {
            return Ok(());
        }
        let survivors = Survivors::of(&neighbours.mixing, &team.view().lost())?;
        for edge @ [n, m] in &survivors.added {
            if team.speaks() && !neighbours.survivors.added.contains(edge) {
                tracing::info!("a new edge between ranks {n} and {m} holds the graph together");
            }
        }
        neighbours.ranks = survivors.neighbours(own).map(|(rank, _)| rank).collect();
        (neighbours.survivors, neighbours.view) = (survivors, team.view().clone());
        Ok(())
    }

    /// A warning if some members' data has been missing from the others' latest rounds. All members
    /// call this together.
    pub fn absence_warning(&mut self) -> Result<Option<String>> {
        let peers = &self.team.endpoint.peers;
        let absent = Vec::from_iter((0..peers.len()).filter(|&id| peers[id].absence > 0));
        let all = self.team.gather(&absent)?;
        self.follow_membership()?;
        let ranks = self.neighbours.survivors.cut_off(&all);
        let listed = text::listed(ranks.iter().map(usize::to_string));
        let subject = match ranks.len() {
            0 => return Ok(None),
            1 => format!("rank {listed} was"),
            _ => format!("ranks {listed} were"),
        };
        Ok(Some(format!(
            "{subject} out of touch for many of the latest rounds, so the result may lack that \
             data; train on with all ranks to take it back in"
        )))
    }

    /// See [`LinkMeter::warning`]. There is none once the rate is given.
    pub fn slow_link_warning(&mut self, setting: &str) -> Result<Option<String>> {
        match self.neighbours.link_mbps.is_some() || self.team.patience().is_elastic {
            true => Ok(None),
            false => self.neighbours.meter.warning(self.team, setting),
        }
    }

    /// Replaces `z` by the nodes' mean, and returns sqrt(Σ over edges of w_nm ‖z_n − z_m‖²).
    pub fn mean_and_consensus<S: Real>(&mut self, z: &mut [S]) -> Result<f64> {
        let mut squares = [0.0];
        self.team.mean_and_inspect(z, |by_node| {
            for (n, m, weight) in self.neighbours.survivors.mixing.edges() {
                let pairs = by_node[n].iter().zip(by_node[m]);
                squares[0] += weight * pairs.map(|(&a, &b)| (a - b).wide().powi(2)).sum::<f64>();
            }
        })?;
        self.team.sum(&mut squares)?;
        Ok(squares[0].sqrt())
    }
}
