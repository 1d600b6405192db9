//! The tasks that make, greet and use the connections.

use std::fs::File;
use std::io::Write;
use std::pin::pin;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use iroh::endpoint::{Connection, ConnectionError, RecvStream, SendStream};
use tokio::select;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::Result;
use crate::frame::{self, Control, Format, Frame, Hello, Verdict};
use crate::routes::{KEEP_ALIVE, Route};
use crate::state::{Active, JOINING, LEFT, REPLACED, State, UNLISTED, UNLISTED_IN_A_RUN};

const GREETING: Duration = Duration::from_secs(15);
const BETWEEN_CALLS: Duration = Duration::from_millis(400);
/// A direct call gets this much of a start on one through the relay.
const HEAD_START: Duration = Duration::from_secs(2);
/// How often a relayed link tries the direct way again.
const BETWEEN_UPGRADES: Duration = Duration::from_secs(20);
/// A process that sends nothing for so many keep-alives is taken for dead once another has its key.
const MISSED_KEEP_ALIVES: u32 = 3;

/// What the tasks share with the caller's threads.
pub(crate) struct Shared {
    pub state: Mutex<State>,
    pub format: Format,
    /// It gets a copy of every frame that is sent.
    pub record: Option<File>,
    pub for_tasks: Notify,
    pub for_threads: Condvar,
}

impl Shared {
    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let outcome = change(&mut self.lock());
        self.for_tasks.notify_waiters();
        self.for_threads.notify_all();
        outcome
    }

    async fn wait_for<T>(&self, mut find: impl FnMut(&mut State) -> Option<T>) -> T {
        loop {
            let changed = self.for_tasks.notified();
            if let Some(found) = find(&mut self.lock()) {
                return found;
            }
            changed.await;
        }
    }

    /// Takes the calls on a `route`, and hangs up on keys that are not listed.
    pub async fn answer(self: Arc<Self>, route: Route) {
        while let Some(call) = route.endpoint.accept().await {
            let (shared, is_relayed) = (self.clone(), route.relay.is_some());
            tokio::spawn(async move {
                let connection = timeout(GREETING, call).await.ok()?.ok()?;
                let key = connection.remote_id();
                let peer = shared.change(|state| {
                    let peer = state.roster.position(key).filter(|&it| it != state.rank);
                    if peer.is_none() {
                        let code = [UNLISTED, UNLISTED_IN_A_RUN][usize::from(state.hello.has_run)];
                        connection.close(code.into(), b"");
                        state.warn(format!(
                            "a caller with the unlisted key {key} is turned away"
                        ));
                    }
                    peer
                })?;
                shared.serve(peer, connection, is_relayed).await;
                Some(())
            });
        }
    }

    /// Calls `peer` on a `route` whenever their link is down, or could be more direct.
    pub async fn call(self: Arc<Self>, route: Route, peer: usize) {
        let (site, is_relayed) = (
            self.lock().roster.sites[peer].clone(),
            route.relay.is_some(),
        );
        let has_direct_way = {
            let state = self.lock();
            site.address.is_some() || state.roster.sites[state.rank].address.is_some()
        };
        let is_wanted = |state: &State| match &state.links[peer].active {
            None => !state.links[peer].is_gone,
            Some(active) => active.is_relayed && !is_relayed,
        };
        loop {
            self.wait_for(|state| is_wanted(state).then_some(())).await;
            let dial = async {
                sleep(HEAD_START * u32::from(is_relayed && has_direct_way)).await;
                route.dial(&site).await
            };
            select! {
                _ = self.wait_for(|state| (!is_wanted(state)).then_some(())) => {}
                outcome = dial => match outcome {
                    Ok(connection) => self.clone().serve(peer, connection, is_relayed).await,
                    Err(trouble) => self.change(|state| {
                        state.links[peer].troubles[usize::from(is_relayed)] = Some(trouble);
                    }),
                }
            }
            sleep(BETWEEN_CALLS).await;
            let is_down = |state: &mut State| state.links[peer].active.is_none().then_some(());
            let _ = timeout(BETWEEN_UPGRADES, self.wait_for(is_down)).await;
        }
    }

    async fn serve(self: Arc<Self>, peer: usize, connection: Connection, is_relayed: bool) {
        let session = Session {
            shared: self,
            peer,
            connection,
        };
        let (mut work, mut counted) = (pin!(session.run(is_relayed)), 0);
        let mut count = || {
            let sent = session.connection.stats().udp_tx.bytes;
            session.shared.lock().traffic[peer].on_the_wire += sent - counted;
            counted = sent;
        };
        let outcome = loop {
            select! {
                outcome = &mut work => break outcome,
                _ = sleep(KEEP_ALIVE) => count(),
            }
        };
        count();
        session.end(outcome.err());
        // The packet that closes the connection counts too, if this process lasts so long.
        sleep(Duration::from_millis(2)).await;
        count();
    }
}

/// One connection to a listed site.
struct Session {
    shared: Arc<Shared>,
    peer: usize,
    connection: Connection,
}

impl Session {
    fn is_active(&self, state: &State) -> bool {
        let active = state.links[self.peer].active.as_ref();
        active.is_some_and(|active| active.connection.stable_id() == self.connection.stable_id())
    }

    async fn run(&self, is_relayed: bool) -> Result<()> {
        let greeted = timeout(GREETING, self.greet(is_relayed)).await;
        match greeted.map_err(|_| "it connects, but does not greet")?? {
            Some((output, input)) => select! {
                outcome = self.write_all(output) => outcome,
                outcome = self.read_all(input) => outcome,
            },
            None => Ok(()),
        }
    }

    fn end(&self, trouble: Option<String>) {
        let code = match self.connection.close_reason() {
            Some(ConnectionError::ApplicationClosed(close)) => u64::from(close.error_code),
            _ => REPLACED.into(),
        };
        self.connection.close(REPLACED.into(), b"");
        self.shared.change(|state| match u32::try_from(code) {
            Ok(code @ (UNLISTED | UNLISTED_IN_A_RUN)) => {
                let objection = "it does not list this site's key".into();
                state.note_objection(self.peer, code == UNLISTED_IN_A_RUN, objection);
            }
            _ if !self.is_active(state) => {}
            Ok(LEFT) => state.lose(self.peer),
            _ => {
                let link = &mut state.links[self.peer];
                (link.active, link.answer) = (None, trouble.map(|it| (Instant::now(), it)));
            }
        });
    }

    async fn write(
        &self,
        output: &mut SendStream,
        kind: &'static str,
        parts: [&[u8]; 2],
    ) -> Result<()> {
        self.shared.change(|state| {
            let tally = state.traffic[self.peer].kinds.entry(kind).or_default();
            tally.messages += 1;
            tally.bytes += (parts[0].len() + parts[1].len()) as u64;
        });
        if let Some(mut record) = self.shared.record.as_ref() {
            let copied = parts.iter().try_for_each(|part| record.write_all(part));
            copied.map_err(|error| format!("this site cannot record what it sends ({error})"))?;
        }
        for part in parts {
            output
                .write_all(part)
                .await
                .map_err(|_| "the connection broke")?;
        }
        Ok(())
    }

    async fn swap(&self, streams: &mut (SendStream, RecvStream), own: Control) -> Result<Frame> {
        self.write(&mut streams.0, JOINING, [&own.encode(), &[]])
            .await?;
        frame::read(&mut streams.1, &self.shared.format).await
    }

    /// Both ends say who they are, and then what they make of the other. If both accept, it gives
    /// the streams of what is now the link's connection.
    async fn greet(&self, is_relayed: bool) -> Result<Option<(SendStream, RecvStream)>> {
        let streams = match self.connection.side().is_client() {
            true => self.connection.open_bi().await,
            false => self.connection.accept_bi().await,
        };
        let (mut streams, odd) = (streams.map_err(|it| it.to_string())?, "it greets wrongly");
        let mine = self.shared.change(|state| {
            state.hello.serial += 1;
            state.hello.clone()
        });
        let answer = self
            .swap(&mut streams, Control::Hello(mine.clone()))
            .await?;
        let Frame::Control(Control::Hello(theirs)) = answer else {
            return Err(odd.into());
        };
        let difference = self.shared.lock().difference(&theirs);
        let own = match difference {
            Some(_) => Verdict::OtherStudy,
            None if mine.is_probe || theirs.is_probe => Verdict::Later,
            None if self.has_living_rival(&theirs).await => Verdict::SecondCopy,
            None => (self.shared).change(|state| state.judge(self.peer, theirs.incarnation)),
        };
        let answer = self.swap(&mut streams, Control::Verdict(own)).await?;
        let Frame::Control(Control::Verdict(verdict)) = answer else {
            return Err(odd.into());
        };
        if [own, verdict] == [Verdict::Accepted; 2] {
            let is_lower = self.shared.lock().rank < self.peer;
            let active = Active {
                connection: self.connection.clone(),
                serial: if is_lower { mine.serial } else { theirs.serial },
                is_relayed,
                next: 0,
                acknowledged: 0,
                ready: None,
            };
            let adopt = |state: &mut State| state.adopt(self.peer, [&mine, &theirs], active);
            return Ok(self.shared.change(adopt).then_some(streams));
        }
        // The verdict must arrive before the connection, or this process, ends.
        let _ = streams.0.finish();
        let _ = timeout(KEEP_ALIVE, streams.0.stopped()).await;
        if !theirs.is_probe {
            self.note_refusal(&theirs, [own, verdict], difference);
        }
        Ok(None)
    }

    fn note_refusal(&self, theirs: &Hello, verdicts: [Verdict; 2], difference: Option<String>) {
        self.shared.change(|state| {
            let name = state.roster.sites[self.peer].name.clone();
            let answer = match (difference, verdicts) {
                (Some(it), _) => return state.note_objection(self.peer, theirs.has_run, it),
                (_, [Verdict::SecondCopy, _]) => {
                    return state.warn(format!("a second copy of {name} is turned away"));
                }
                (_, [_, Verdict::SecondCopy]) => {
                    state.refusal = Some(format!(
                        "{name} is connected to another process that has this key; leave that one \
                         running, or end it first"
                    ));
                    return;
                }
                _ if state.hello.is_probe => "it answers, and has the same study",
                _ => "it has yet to end its run with this site's earlier process",
            };
            state.links[self.peer].answer = Some((Instant::now(), answer.into()));
        });
    }

    /// Whether another process of the site that `theirs` is from still answers on its connection.
    async fn has_living_rival(&self, theirs: &Hello) -> bool {
        let heard = |state: &State| {
            let link = &state.links[self.peer];
            link.peer
                .filter(|known| known.process != theirs.incarnation.process)?;
            let frames = link.active.as_ref()?.connection.stats().frame_rx;
            Some(frames.acks + frames.path_acks + frames.ping + frames.stream)
        };
        if heard(&self.shared.lock()).is_none() {
            return false;
        }
        // A dead process's last packets may still be on their way.
        sleep(KEEP_ALIVE / 2).await;
        let before = heard(&self.shared.lock());
        for _ in 0..10 * MISSED_KEEP_ALIVES {
            sleep(KEEP_ALIVE / 10).await;
            match heard(&self.shared.lock()) {
                None => break,
                now if now != before => return true,
                _ => {}
            }
        }
        false
    }

    async fn write_all(&self, mut output: SendStream) -> Result<()> {
        let next = |state: &mut State| match self.is_active(state) {
            true => state.next_frame(self.peer).map(Some),
            false => Some(None),
        };
        while let Some(packet) = self.shared.wait_for(next).await {
            let parts = [&packet.head, (*packet.body).as_ref()];
            self.write(&mut output, packet.kind, parts).await?;
        }
        Ok(())
    }

    async fn read_all(&self, mut input: RecvStream) -> Result<()> {
        loop {
            let frame = frame::read(&mut input, &self.shared.format).await?;
            // The other site may have started its run a moment sooner.
            if matches!(frame, Frame::Message(..)) {
                select! {
                    biased;
                    _ = self.shared.wait_for(|state| state.is_running.then_some(())) => {}
                    error = self.connection.closed() => return Err(error.to_string()),
                }
            }
            self.shared.change(|state| match self.is_active(state) {
                true => state.receive(self.peer, frame),
                false => Ok(()),
            })?;
        }
    }
}
