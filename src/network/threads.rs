//! The transport between threads of one process.

use std::sync::mpsc::Sender;

use super::event_queue::EventQueue;
use super::message::Message;
use super::team::Team;
use super::transport::{Event, Transport, peer_ended};
use crate::error::{Error, Result};

/// Each thread can reach every other, so their number is kept modest.
const MAX_NODES: usize = 256;

struct Threads {
    id: usize,
    outboxes: Vec<Sender<Event>>,
    queue: EventQueue,
}

impl Threads {
    fn connect(size: usize) -> Vec<Self> {
        let (outboxes, queues): (Vec<_>, Vec<_>) = (0..size).map(|_| EventQueue::new()).unzip();
        let node = |(id, queue)| Self {
            id,
            outboxes: outboxes.clone(),
            queue,
        };
        queues.into_iter().enumerate().map(node).collect()
    }
}

impl Transport for Threads {
    fn send(&mut self, to: usize, message: Message) {
        // A node that has ended has said so.
        let _ = self.outboxes[to].send(Event::Message(self.id, message));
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

    fn is_one_process(&self) -> bool {
        true
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        for outbox in &self.outboxes {
            let _ = outbox.send(Event::Ended(self.id));
        }
    }
}

impl Team {
    /// A team of one node.
    pub fn solo() -> Self {
        Self::new(Threads::connect(1).remove(0), 0, 1)
    }
}

/// Runs `node` on `size` connected threads, which give the same bits as MPI ranks. Returns their
/// results in rank order, or the error of the node that failed first.
pub fn on_threads<T: Send>(
    size: usize,
    node: impl Fn(&mut Team) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    if !(1..=MAX_NODES).contains(&size) {
        return Err(Error::input(format!(
            "one process holds from 1 to {MAX_NODES} nodes, not {size}; use mpirun for more"
        )));
    }
    let results: Vec<Result<T>> = std::thread::scope(|scope| {
        let node = &node;
        let threads: Vec<_> = Threads::connect(size)
            .into_iter()
            .map(|transport| {
                let id = transport.id;
                let thread = std::thread::Builder::new().name(format!("node-{id}"));
                thread.spawn_scoped(scope, move || node(&mut Team::new(transport, id, size)))
            })
            .collect();
        threads
            .into_iter()
            .map(|thread| {
                thread
                    .map_err(|error| {
                        Error::failure(format!("cannot start a node's thread: {error}"))
                    })?
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
            .collect()
    });
    let mut errors = results.iter().filter_map(|result| result.as_ref().err());
    match errors.find(|error| **error != peer_ended()) {
        Some(cause) => Err(cause.clone()),
        None => results.into_iter().collect(),
    }
}
