//! The transport on a host program's blocking calls, such as those of `torch.distributed`.
//!
//! Gloo cannot be asked whether a transfer is done, and a wait that times out closes its
//! connections. So each peer gets a thread that sends and one that receives.
//!
//! A receiver must know a length beforehand. So a message starts with a frame of a fixed size, which
//! holds the header and any short body. A longer body follows, and a frame of zeros is the last.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use super::body::Body;
use super::event_queue::EventQueue;
use super::message::{HEADER_BYTES, Header, Message};
use super::team::Team;
use super::transport::{Event, Transport};
use crate::error::{Error, Result};

const FRAME_BYTES: usize = 1024;
/// How long the last messages get to leave, and the peers to take their leave.
const FAREWELL: Duration = Duration::from_secs(10);

/// Blocking transfers that keep their order. Calls for different peers or directions may overlap.
pub trait Host: Send + Sync + 'static {
    /// Returns when `bytes` may be changed, or gives the reason why `to` cannot be reached.
    fn send(&self, to: usize, bytes: &[u8]) -> Result<(), String>;

    /// Fills `bytes` with the next transfer from this rank, which has that length.
    fn receive(&self, from: usize, bytes: &mut [u8]) -> Result<(), String>;
}

struct Hosted {
    /// By rank. This node has none.
    outboxes: Vec<Option<Sender<Message>>>,
    queue: EventQueue,
    /// It is disconnected when all threads have ended.
    threads: Receiver<()>,
}

impl Team {
    /// Rank `id` of the `size` that `host` connects.
    pub(crate) fn hosted(host: impl Host, id: usize, size: usize) -> Result<Self> {
        let (host, (events, queue), (alive, threads)) =
            (Arc::new(host), EventQueue::new(), channel());
        let mut outboxes = Vec::from_iter((0..size).map(|_| None));
        for peer in (0..size).filter(|&peer| peer != id) {
            let (outbox, messages) = channel();
            outboxes[peer] = Some(outbox);
            for messages in [Some(messages), None] {
                let (host, events, alive) = (host.clone(), events.clone(), alive.clone());
                let work = move || {
                    let outcome = match messages {
                        Some(messages) => send_all(&*host, peer, &messages),
                        None => receive_all(&*host, peer, &events),
                    };
                    if let Err(cause) = outcome {
                        let _ = events.send(Event::Failed(peer, cause));
                    }
                    drop((host, alive));
                };
                std::thread::Builder::new().spawn(work).map_err(|error| {
                    Error::failure(format!("cannot start a thread for rank {peer}: {error}"))
                })?;
            }
        }
        let transport = Hosted {
            outboxes,
            queue,
            threads,
        };
        Ok(Self::new(transport, id, size))
    }
}

fn fits_frame(length: usize) -> bool {
    length <= FRAME_BYTES - HEADER_BYTES
}

fn send_all(host: &impl Host, to: usize, messages: &Receiver<Message>) -> Result<(), String> {
    for Message { header, body } in messages {
        let mut frame = [0; FRAME_BYTES];
        frame[..HEADER_BYTES].copy_from_slice(&header.encode());
        if fits_frame(body.len()) {
            frame[HEADER_BYTES..][..body.len()].copy_from_slice(&body);
            host.send(to, &frame)?;
        } else {
            host.send(to, &frame)?;
            host.send(to, &body)?;
        }
    }
    host.send(to, &[0; FRAME_BYTES])
}

fn receive_all(host: &impl Host, from: usize, events: &Sender<Event>) -> Result<(), String> {
    // Once this node has left nobody reads the events, but the peer must still be heard out.
    let tell = |event| drop(events.send(event));
    loop {
        let mut frame = [0; FRAME_BYTES];
        host.receive(from, &mut frame)?;
        if frame == [0; FRAME_BYTES] {
            tell(Event::Ended(from));
            return Ok(());
        }
        let (head, rest) = frame.split_at(HEADER_BYTES);
        let (header, _) = Header::decode(head).map_err(|error| error.to_string())?;
        let mut body = Body::to_fill(header.length);
        match fits_frame(header.length) {
            true => body.copy_from_slice(&rest[..header.length]),
            false => host.receive(from, &mut body)?,
        }
        let body = Arc::new(body);
        tell(Event::Message(from, Message { header, body }));
    }
}

impl Transport for Hosted {
    fn send(&mut self, to: usize, message: Message) {
        // A thread that has ended has said why.
        let _ = self.outboxes[to].as_ref().map(|it| it.send(message));
    }

    fn poll(&mut self) -> Option<Event> {
        self.queue.poll()
    }

    fn now(&self) -> f64 {
        self.queue.now()
    }

    fn idle(&mut self, _began: f64, until: f64) {
        self.queue.sleep(until);
    }

    fn survives_deaths(&self) -> bool {
        false
    }
}

impl Drop for Hosted {
    fn drop(&mut self) {
        self.outboxes.clear();
        let _ = self.threads.recv_timeout(FAREWELL);
    }
}
