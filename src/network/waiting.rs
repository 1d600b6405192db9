//! The two ways to wait for a node: in lockstep, and in an attempt that may be given up.

use super::endpoint::Endpoint;
use super::message::Stage;
use crate::error::{Error, Result};

/// Extra seconds for a rank that is further from the cause of a timeout, so that a nearer one speaks.
const GRACE: f64 = 2.0;

/// One try at some collectives among the members of an elastic job.
pub(super) struct Attempt {
    pub members: Vec<usize>,
    pub view: u64,
    /// The stage of a node that has left it.
    pub after: Stage,
    /// The seconds that the first collective may wait, and that each later one may.
    pub patience: [f64; 2],
    /// The collectives begun, and the time by which the last must end.
    pub count: usize,
    pub deadline: f64,
    pub is_late: bool,
    pub is_given_up: bool,
}

impl Attempt {
    pub fn begin_collective(&mut self, endpoint: &Endpoint) -> Result<()> {
        self.deadline = endpoint.transport.now() + self.patience[self.count.min(1)];
        self.count += 1;
        self.give_up_if(false)
    }

    fn give_up_if(&mut self, must: bool) -> Result<()> {
        self.is_given_up |= must;
        match self.is_given_up {
            true => Err(Error::failure(
                "a node is late or lost, so this sum is broken off",
            )),
            false => Ok(()),
        }
    }

    /// Waits for node `id` until `ready` gives something, or the attempt has to be given up.
    pub fn wait<T>(
        &mut self,
        endpoint: &mut Endpoint,
        id: usize,
        mut ready: impl FnMut(&mut Endpoint) -> Option<T>,
    ) -> Result<T> {
        let began = endpoint.transport.now();
        loop {
            endpoint.update(Endpoint::is_overtaken)?;
            self.give_up_if(endpoint.membership.proposed.version() != self.view)?;
            if let Some(value) = ready(endpoint) {
                return Ok(value);
            }
            self.give_up_if(endpoint.peers[id].stage >= self.after || endpoint.is_overtaken())?;
            endpoint.expect(id, began, self.members[0] == endpoint.id)?;
            self.is_late = endpoint.detector.now >= self.deadline;
            self.give_up_if(self.is_late)?;
            endpoint.idle(began, self.deadline);
        }
    }
}

/// Waits for node `id` until `ready` gives something. Any failure ends the job.
pub(super) fn in_lockstep<T>(
    endpoint: &mut Endpoint,
    id: usize,
    mut ready: impl FnMut(&mut Endpoint) -> Option<T>,
) -> Result<T> {
    let mut began = None;
    let mut wait = || loop {
        if let Some(value) = ready(endpoint) {
            return Ok(value);
        }
        if !endpoint.poll()? {
            endpoint.tick();
            let detector = &endpoint.detector;
            let (time, clock) = *began.get_or_insert((detector.now, detector.clock));
            check_wait(endpoint, id, time, endpoint.detector.clock - clock)?;
            endpoint.idle(time, f64::INFINITY);
        }
    };
    wait().map_err(|error| endpoint.transport.fail(error))
}

/// Warns of a wait for `id` that began at `since`, or ends it, after so many `seconds`.
fn check_wait(endpoint: &mut Endpoint, id: usize, since: f64, seconds: f64) -> Result<()> {
    let is_lost = !endpoint.membership.proposed.contains(id);
    let failure = endpoint.detector.failure(id).map(|(_, cause)| cause);
    let failure = failure.or(is_lost.then_some("it is lost"));
    if failure.is_some() && endpoint.is_site() {
        endpoint.transport.break_off();
        return Err(Error::failure(format!(
            "{} has left the run",
            endpoint.name(id)
        )));
    }
    if let Some(cause) = failure {
        return Err(Error::failure(format!(
            "rank {} cannot reach rank {id} ({cause}), so the job ends. If a rank has died, \
             continue with --resume; only the rounds of `network.mode = \"elastic\"` outlive that",
            endpoint.id
        )));
    }
    let timeout = match endpoint.is_site() {
        true => f64::INFINITY,
        false => endpoint.patience.timeout,
    };
    let warn_after = endpoint.patience.warn_after.min(timeout / 2.0);
    if endpoint.transport.is_one_process() {
        return endpoint.ask_after(id, since, f64::INFINITY);
    }
    endpoint.ask_after(id, since, warn_after / 2.0)?;
    let is_silent = endpoint.detector.silence(id) > (warn_after / 4.0).min(3.0);
    let is_neighbour = endpoint.peers[id].is_neighbour;
    let is_nearest = is_silent && (is_neighbour || endpoint.is_site());
    let describe = |endpoint: &Endpoint| {
        let [own, other] = [endpoint.id, id].map(|id| endpoint.name(id));
        let whom = if is_neighbour { "its neighbour, " } else { "" };
        let state = if is_silent {
            ""
        } else {
            ", which is waiting too"
        };
        format!("{own} has waited {seconds:.0} s for {whom}{other}{state}")
    };
    if seconds >= timeout + GRACE * f64::from(!is_nearest) {
        return Err(Error::failure(format!(
            "{}, so the job ends. Look at that rank's host, and continue with --resume; if it was \
             only slow, raise `network.timeout`",
            describe(endpoint)
        )));
    }
    if is_nearest && seconds >= warn_after && endpoint.detector.report(id) {
        tracing::warn!("{}", describe(endpoint));
    }
    Ok(())
}
