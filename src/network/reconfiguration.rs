//! How an elastic node drops others, takes them back in, and withdraws when it is dropped itself.

use super::body::Body;
use super::endpoint::Endpoint;
use super::membership::View;
use super::message::{Header, Kind, Message, Stage};
use super::team::Team;
use crate::error::{Error, Result};

/// When one link breaks, both its ends would drop the other. So the higher rank waits this many
/// seconds longer, and usually learns in time that it has been dropped itself.
const PRECEDENCE: f64 = 1.0;

impl Endpoint {
    /// Takes in all that has come. After a change of membership it waits until the members agree on
    /// it, unless `stop_waiting` says otherwise.
    pub fn update(&mut self, stop_waiting: impl Fn(&Self) -> bool) -> Result<()> {
        let began = self.transport.now();
        loop {
            self.tick();
            while self.poll()? {}
            self.drop_silent()?;
            if self.membership.proposed == self.membership.agreed || stop_waiting(self) {
                return Ok(());
            }
            let unconfirmed = self.membership.unconfirmed(self.id);
            if unconfirmed.is_empty() {
                self.agree();
                return Ok(());
            }
            for id in unconfirmed {
                self.expect(id, began, false)?;
            }
            self.idle(began, f64::INFINITY);
        }
    }

    /// A node on the smaller side of a split must accuse nobody, as its word might get through
    /// later. So it first asks all members, and drops one only while a majority answers.
    fn drop_silent(&mut self) -> Result<()> {
        let (timeout, members) = (self.patience.timeout, self.membership.proposed.members());
        let is_gone = |id: usize| {
            let delay = f64::from(id < self.id) * PRECEDENCE.min(timeout / 2.0);
            let has_failed = (self.detector.failure(id)).is_some_and(|(age, _)| age >= delay);
            has_failed || self.detector.silence(id) >= timeout + delay
        };
        let is_suspect = |id: usize| {
            self.detector.failure(id).is_some() || self.detector.silence(id) >= timeout / 4.0
        };
        if !members.iter().any(|&id| is_suspect(id)) {
            return Ok(());
        }
        let [living, answering] = [&is_gone as &dyn Fn(_) -> _, &is_suspect].map(|is_out| {
            let out = members.iter().filter(|&&id| is_out(id));
            out.fold(self.membership.proposed.clone(), |view, &id| {
                view.without(id)
            })
        });
        let own = self.id;
        for id in members.into_iter().filter(|&id| id != own) {
            if self.detector.quiet_for(id, 0.0) >= timeout / 4.0 && self.detector.open_ping(id) {
                self.signal(id, Kind::Ping);
            }
        }
        let is_majority = |view| self.is_leaving || self.membership.has_majority(view);
        match is_majority(&answering) || !is_majority(&living) {
            true => self.propose(living),
            false => Ok(()),
        }
    }

    /// Takes up `view` and tells the others, also those that it drops.
    pub fn propose(&mut self, view: View) -> Result<()> {
        let before = std::mem::replace(&mut self.membership.proposed, view.clone());
        if view == before {
            return Ok(());
        }
        if !view.contains(self.id) {
            return Err(self.withdraw("did not answer in time, so the others go on without it"));
        }
        if !self.is_leaving && !self.membership.has_majority(&view) {
            return Err(self.withdraw(&format!(
                "can reach only {} of {} ranks, so it stops and waits to see whether the others go on",
                view.members().len(),
                self.membership.agreed.members().len()
            )));
        }
        if view.all_returns() > before.all_returns() {
            self.membership.grown.push(view.clone());
        }
        for id in 0..self.peers.len() {
            if view.returns(id) > before.returns(id) {
                self.start_afresh(id);
            } else if !view.contains(id) {
                self.peers[id].inbox.clear();
            }
            if view.contains(id) || before.contains(id) {
                self.tell_view(id);
            }
        }
        Ok(())
    }

    /// The latest epoch goes with it, for a node that returns.
    fn tell_view(&mut self, to: usize) {
        let body = Body::of(self.membership.proposed.as_bytes());
        let epoch = self.stage.epoch + u64::from(self.is_overtaken());
        if to != self.id {
            self.send(to, self.header(Kind::Status, epoch, body.len()), body);
        }
    }

    fn agree(&mut self) {
        let view = self.membership.proposed.clone();
        let before = std::mem::replace(&mut self.membership.agreed, view.clone());
        self.membership.grown.clear();
        let (members, nodes) = (view.members().len(), self.peers.len());
        let speaks = (self.is_site() || view.first() == Some(self.id)) && !self.is_leaving;
        for id in (0..nodes).filter(|_| speaks) {
            let name = self.name(id);
            match (before.contains(id), view.contains(id)) {
                (true, false) => {
                    self.transport.publish(&self.name_of_loss(id));
                    tracing::warn!(
                        "{name} has died or does not answer, and is lost. The run goes on with \
                         {members} of its {nodes} nodes, and its answer is for their data alone"
                    );
                }
                (false, true) => tracing::info!("{name} is back, and its data counts again"),
                _ => {}
            }
        }
    }

    fn name_of_loss(&self, id: usize) -> String {
        format!("dppsp-lost-{id}-{}", self.membership.proposed.returns(id))
    }

    /// Stops this node until the others take it back in. A launcher may end the whole job when one
    /// rank fails, so otherwise it returns only once no other node is known to be running.
    fn withdraw(&mut self, cause: &str) -> Error {
        self.membership.proposed = self.membership.proposed.without(self.id);
        tracing::warn!("{} {cause}", self.name(self.id));
        let others = Vec::from_iter((0..self.peers.len()).filter(|&id| id != self.id));
        let mut header = self.header(Kind::Withdrawal, self.run, 0);
        header.metadata[0] = self.membership.proposed.returns(self.id);
        for &id in &others {
            self.send(id, header, Default::default());
        }
        let began = self.transport.now();
        // A site that this run will not take back in can join the next.
        while !(self.is_member() || self.is_site() && self.run == 0) {
            match self.poll() {
                Ok(true) => continue,
                Err(error) if self.is_site() => return error,
                _ => {}
            }
            let mut running = others
                .iter()
                .filter(|&&id| self.withdrawal(id).is_none() && !self.peers[id].has_ended);
            match running.clone().next() {
                Some(_) if running.any(|&id| self.detector.failure(id).is_none()) => {
                    self.transport.idle(began, self.transport.now() + 60.0);
                }
                Some(_) => {
                    let (loss, seconds) = (self.name_of_loss(self.id), self.patience.timeout);
                    self.transport
                        .spare_majority(&loss, seconds + 2.0 * PRECEDENCE);
                    break;
                }
                None => break,
            }
        }
        if self.is_site() && !self.is_member() {
            self.transport.break_off();
            return Error::failure("this site was left without a majority of the sites");
        }
        Error::failure(
            "it was left without a majority of the ranks; look at the hosts and the network, and \
             continue with --resume",
        )
    }

    fn is_member(&self) -> bool {
        self.membership.proposed.contains(self.id)
    }

    /// Takes up a view that has this node back. Its own last proposals counted for nobody else.
    pub fn read_while_withdrawn(&mut self, from: usize, message: Message) -> Result<()> {
        let Header { kind, label, .. } = message.header;
        if kind != Kind::Status || message.body.is_empty() {
            return Ok(());
        }
        let view = self.membership.proposed.decode(&message.body)?;
        if !view.contains(self.id)
            || view.returns(self.id) <= self.membership.proposed.returns(self.id)
        {
            return Ok(());
        }
        self.tick();
        (self.returned_at, self.has_request) = (view.version(), false);
        self.stage = Stage {
            epoch: label,
            passed: 0,
        };
        (self.membership.agreed, self.membership.grown) =
            (view.without_return_of(self.id), vec![view.clone()]);
        self.membership.heard.fill(0);
        (self.membership.heard[from], self.membership.proposed) = (view.version(), view.clone());
        for id in view.members() {
            self.start_afresh(id);
            self.tell_view(id);
        }
        Ok(())
    }
}

impl Team {
    /// Takes in all that has come, in elastic mode.
    pub(crate) fn update(&mut self) -> Result<()> {
        self.endpoint.update(|_| false)
    }

    /// From now on, lost nodes may return if `allowed`. All members call this together.
    pub(crate) fn allow_returns(&mut self, allowed: bool) {
        self.endpoint.run = if allowed { self.label + 1 } else { 0 };
    }

    /// How often this node has been taken back in, or `None` if it has withdrawn for good. A return
    /// ends the call that it happens in with an error.
    pub(crate) fn returns(&self) -> Option<u64> {
        let view = &self.endpoint.membership.proposed;
        view.contains(self.id()).then(|| view.returns(self.id()))
    }

    /// The view with the lost nodes that have asked every member to take them back in. The members
    /// call this in a reliable collective, and [`admit`](Self::admit) after it.
    pub(crate) fn view_with_returning(&mut self) -> Result<View> {
        let endpoint = &mut self.endpoint;
        endpoint.has_request = false;
        let mut asking = endpoint.membership.agreed.lost();
        asking.retain(|&id| {
            endpoint.withdrawal(id) == Some(endpoint.run) && endpoint.detector.failure(id).is_none()
        });
        let all = self.gather(&asking)?;
        asking.retain(|id| all.iter().all(|theirs| theirs.contains(id)));
        Ok((asking.into_iter()).fold(self.view().clone(), |view, id| view.with(id)))
    }

    pub(crate) fn admit(&mut self, view: &View) -> Result<()> {
        self.endpoint
            .propose(self.endpoint.membership.proposed.merged(view))
    }
}
