//! A script's place in a job that lasts for many calls.

use std::collections::BTreeMap;
use std::path::Path;

use crate::config::{self, Circumstances, Config, Resolved};
use crate::error::{Error, Result};
use crate::graph::Mixing;
use crate::io::usage::Usage;
use crate::network::{self, Host, Neighbours, Patience, Peers, Session, Team, Topic};
use crate::problems::Callbacks;
use crate::real::Real;
use crate::run::{Existing, Outcome, Run, ScriptRun, agreement};

/// The bytes in which a node says what it is about to do.
const ANNOUNCEMENT: usize = 160;

/// A graph in memory: the names of the nodes, and pairs of positions among them.
pub type Graph = (Vec<String>, Vec<[usize; 2]>);

/// The ranks of a job and their graph.
pub struct World {
    // The team must go before the session does.
    pub(super) team: Team,
    neighbours: Neighbours,
    /// The `[network]` that `solve` takes if its configuration has none.
    network: toml::Table,
    session: Option<Session>,
    uses_mpi: bool,
}

impl World {
    /// Joins the communicator with this Fortran handle, or else the job that a launcher started.
    ///
    /// # Safety
    /// The handle must be that of a live duplicate of an intracommunicator.
    pub unsafe fn join(communicator: Option<i32>) -> Result<Self> {
        crate::cli::install_log();
        let (session, team) = match communicator {
            // SAFETY: the caller's.
            Some(handle) => (None, unsafe { Team::join_by_handle(handle) }?),
            None => Session::start_if_launched()?,
        };
        Ok(Self::of(team, session))
    }

    /// Joins as this `rank` the `size` that a `host` connects.
    pub fn hosted(host: impl Host, rank: usize, size: usize) -> Result<Self> {
        crate::cli::install_log();
        Ok(Self::without_mpi(Team::hosted(host, rank, size)?))
    }

    pub(super) fn without_mpi(team: Team) -> Self {
        Self {
            uses_mpi: false,
            ..Self::of(team, None)
        }
    }

    pub(super) fn of(team: Team, session: Option<Session>) -> Self {
        Self {
            neighbours: Neighbours::none(&team),
            team,
            network: toml::Table::new(),
            session,
            uses_mpi: true,
        }
    }

    /// Takes the `[graph]` and `[network]` of `config`, or `graph` in place of the first. It comes
    /// before any other call but those for the rank and the size.
    pub fn connect(&mut self, config: Result<Config>, graph: Option<Graph>) -> Result<()> {
        (self.neighbours, self.network) = self.team.start_together(|team| {
            let config = config?;
            let resolved = config.without_problem()?;
            let run = Circumstances {
                usage: [Usage::WrappedOptimisers].into(),
                ..Circumstances::default()
            };
            for warning in config.unused(&resolved, &run)? {
                team.speaks().then(|| tracing::warn!("{warning}"));
            }
            let Resolved {
                settings, table, ..
            } = resolved;
            agreement::same_settings(&table, None, team)?;
            let given = graph.map(|(names, edges)| Mixing::of_edges(&names, &edges, team.size()));
            let neighbours = agreement::connect(&settings, given.transpose()?, team)?;
            team.speaks().then(|| team.announce());
            Ok((
                neighbours,
                toml::Table::try_from(settings.network).map_err(Error::failure)?,
            ))
        })?;
        Ok(())
    }

    /// This node's number, and the number of nodes.
    pub fn place(&self) -> (usize, usize) {
        (self.team.rank(), self.team.size())
    }

    /// The ranks that elastic mode has lost.
    pub fn lost(&self) -> Vec<usize> {
        self.team.view().lost()
    }

    /// The ranks that this node exchanges with.
    pub fn neighbours(&self) -> &[usize] {
        &self.neighbours.ranks
    }

    /// A checksum of the edges and their weights.
    pub fn graph_checksum(&self) -> u32 {
        agreement::graph_checksum(&self.neighbours.mixing)
    }

    /// What all nodes together have sent along the edges.
    pub fn bytes_sent(&self) -> u64 {
        self.neighbours.bytes_sent
    }

    /// The seconds that this node has spent in communication.
    pub fn waited(&self) -> f64 {
        self.team.waited
    }

    /// Gives rank 0, or each site, the folder at `path`. All ranks call this together.
    pub fn claim_output(&mut self, path: &Path) -> Result<Option<ScriptRun>> {
        let claim = || ScriptRun::claim(path, &self.neighbours.mixing);
        (self.team).start_together(|team| team.speaks().then(claim).transpose())
    }

    pub(super) fn peers(&mut self) -> Peers<'_> {
        Peers {
            team: &mut self.team,
            neighbours: &mut self.neighbours,
        }
    }

    /// Checks that the neighbours are about to do the same, such as "at the end of its script".
    /// The graph is connected, so if this comes before all other messages, some node finds any
    /// rank that is out of step.
    pub fn announce(&mut self, activity: &str) -> Result<()> {
        self.team.set_topic(Topic::ScriptCalls);
        let (rank, odd) = (self.team.rank(), self.find_one_not(activity)?);
        odd.map_or(Ok(()), |(neighbour, theirs)| {
            Err(Error::input(format!(
                "the ranks are out of step: rank {rank} is {activity}, but rank {neighbour} is {}. \
                 All ranks must make the same calls to dppsp and take the same number of steps, so \
                 give each as many batches and let none leave its loop alone",
                theirs.trim_end()
            )))
        })
    }

    /// A rank that is about to do something else, and what.
    fn find_one_not(&mut self, activity: &str) -> Result<Option<(usize, String)>> {
        if self.team.clock().is_some() {
            let mine = (self.team.rank(), activity.to_owned());
            let all = self.team.reliably(|team| team.gather(&mine))?;
            return Ok(all.into_iter().find(|(_, theirs)| theirs != activity));
        }
        let (mut mine, mut odd) = (activity.as_bytes().to_vec(), None);
        mine.resize(ANNOUNCEMENT, b' ');
        self.team.set_topic(Topic::Membership);
        self.peers()
            .exchange(&mine, &mut [0; ANNOUNCEMENT], |neighbour, _, theirs| {
                if theirs != mine {
                    odd.get_or_insert((neighbour, String::from_utf8_lossy(theirs).into_owned()));
                }
            })?;
        self.team.set_topic(Topic::ScriptCalls);
        Ok(odd)
    }

    /// Refuses `facts` that differ between the ranks. `subject` names what they are about.
    pub fn agree(&mut self, subject: &str, facts: BTreeMap<String, String>) -> Result<()> {
        let compare = |team: &mut Team| agreement::odd_table(facts.clone(), team);
        let Some((rank, theirs, first)) = self.team.reliably(compare)? else {
            return Ok(());
        };
        let [key, there, here] = config::first_difference(&theirs, &first).unwrap_or_default();
        let message = format!(
            "the ranks have different {subject}: {key} is {there} on rank {rank} but {here} on \
             rank 0; make them the same on every rank"
        );
        Err(Error::input(message).known_to_all())
    }

    /// Replaces `values` by their mean over the living nodes, in which this one has any `weight`.
    /// If they `are_parameters`, the nodes that have fallen far behind do not count.
    pub fn mean<S: Real>(
        &mut self,
        values: &mut [S],
        weight: Option<f64>,
        are_parameters: bool,
    ) -> Result<()> {
        let clock = self.team.clock().filter(|_| are_parameters);
        let mean = |team: &mut Team, values: &mut [S]| match clock {
            Some(own) => team.mean_of_current(values, own).map(drop),
            None => team.mean(values),
        };
        self.combine(values, |team, values| {
            let Some(weight) = weight.map(S::of) else {
                return mean(team, values);
            };
            let mut usual = [weight];
            mean(team, &mut usual)?;
            // A node without rows may well have a mean that is NaN.
            match weight == S::zero() && usual[0] > weight {
                true => values.fill(S::zero()),
                false => values.iter_mut().for_each(|it| *it *= weight / usual[0]),
            }
            mean(team, values)
        })
    }

    /// The `bytes` of each living node, in rank order.
    pub fn gather(&mut self, bytes: &[u8]) -> Result<Vec<Vec<u8>>> {
        let gather = |team: &mut Team| team.all_gather(bytes);
        let parts = self.team.reliably(gather)?;
        Ok(parts.iter().map(|part| part.to_vec()).collect())
    }

    /// What to tell the user if the mean of the living nodes may lack some one's data.
    pub fn absence_warning(&mut self) -> Result<Option<String>> {
        match self.team.clock() {
            Some(_) => self.peers().reliably(|peers| peers.absence_warning()),
            None => Ok(None),
        }
    }

    /// Lets the messages of started exchanges get on.
    pub fn move_messages(&mut self) -> Result<()> {
        self.team.move_messages()
    }

    /// The compression of a bucket with this `config`, and the steps by which it sends ahead.
    pub fn sending(&self, config: &Config) -> Result<(String, u64)> {
        let (solver, neighbours) = (config.without_problem()?.settings.solver, &self.neighbours);
        let plan = solver.sending(neighbours.link_mbps, &neighbours.mixing);
        let name = toml::Value::try_from(plan.compression).map_err(Error::failure)?;
        let overlap = plan.overlap * u64::from(!self.team.patience().is_elastic);
        Ok((name.as_str().unwrap_or_default().to_owned(), overlap))
    }

    /// Logs a warning if the job mostly waits for its links. All ranks call this together.
    pub fn warn_of_slow_link(&mut self) -> Result<()> {
        let warning = self.peers().slow_link_warning("dppsp.init's link_mbps")?;
        if let Some(warning) = warning.filter(|_| self.team.speaks()) {
            tracing::warn!("{warning}");
        }
        Ok(())
    }

    /// Replaces `values` by those of the lowest living rank.
    pub fn take_from_first<S: Real>(&mut self, values: &mut [S]) -> Result<()> {
        self.combine(values, |team, values| {
            if team.rank() > 0 {
                values.fill(S::zero());
            }
            team.sum(values)
        })
    }

    fn combine<S: Real>(
        &mut self,
        values: &mut [S],
        work: impl Fn(&mut Team, &mut [S]) -> Result<()>,
    ) -> Result<()> {
        if self.team.clock().is_none() {
            return work(&mut self.team, values);
        }
        // A loss makes it start again.
        let result = self.team.reliably(|team| {
            let mut copy = values.to_vec();
            work(team, &mut copy).map(|()| copy)
        })?;
        values.copy_from_slice(&result);
        Ok(())
    }

    /// Solves on this graph, unless the configuration has its own. It writes files only if the
    /// configuration names a folder.
    pub fn solve(
        &mut self,
        config: Result<Config>,
        existing: Existing,
        problem: Callbacks<f64>,
    ) -> Result<Outcome> {
        let mut config = self.team.start_together(|_| config)?;
        if !config.has(&["network"]) {
            config = config.with_defaults("network", self.network.clone());
        }
        let mut run = Run::new(&config);
        if config.has(&["output", "dir"]) {
            run = run.stored(existing);
        }
        run.graph = (!config.has(&["graph"])).then(|| self.neighbours.mixing.clone());
        let patience = self.team.patience();
        let outcome = run.solve(problem, &mut self.team);
        // A script may never read the summary, which says whose data the result lacks.
        if let Ok(Some(reason)) = outcome.as_ref().map(|it| &it.summary.reason)
            && self.team.patience().is_elastic
            && self.team.speaks()
        {
            tracing::warn!("{reason}");
        }
        self.team.set_patience(patience, &self.neighbours.ranks);
        outcome
    }

    /// Waits for all ranks to end, however long one has yet to work alone. It says whether they can
    /// still be reached, which they cannot if someone else has finalised MPI.
    pub fn await_end(&mut self) -> Result<bool> {
        if self.is_cut_off() {
            return Ok(false);
        }
        let patience = Patience {
            timeout: f64::INFINITY,
            ..self.team.patience()
        };
        self.team.set_patience(patience, &self.neighbours.ranks);
        self.announce("at the end of its script").map(|()| true)
    }

    fn is_cut_off(&self) -> bool {
        self.uses_mpi && Session::is_over()
    }

    /// Leaves the job, after [`await_end`](Self::await_end).
    pub fn leave(mut self) -> Result<()> {
        let is_cut_off = self.is_cut_off();
        let met = (!is_cut_off).then(|| self.team.final_barrier(0));
        match met {
            Some(Ok(_)) if !self.uses_mpi => drop(self),
            Some(Ok(_)) => network::leave_at_exit(self.session, self.team),
            // Finalising would wait for ranks that are waiting for this one, and after it no
            // communicator can be freed.
            _ => std::mem::forget(self),
        }
        met.transpose().map(drop)
    }
}
