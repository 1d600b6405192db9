//! The network on threads of one process, for tests and library users.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use super::mailbox::Mailbox;
use super::post::{Post, peer_ended};
use super::team::Team;
use super::transport::Transport;
use crate::error::{Error, Result};

/// Each pair of threads has a channel, so their number is kept modest.
const MAX_NODES: usize = 256;

type Letter = (u16, Arc<[u8]>);

/// A channel to and from every node. A node that ends closes its channels, so none waits for ever.
struct Threads {
    rank: usize,
    to: Vec<Sender<Letter>>,
    from: Vec<Receiver<Letter>>,
    mailbox: Option<Mailbox>,
}

impl Threads {
    fn connect(size: usize) -> Vec<Self> {
        let mut nodes: Vec<Self> = (Mailbox::connect(size).into_iter().enumerate())
            .map(|(rank, mailbox)| Self {
                rank,
                mailbox: Some(mailbox),
                to: Vec::new(),
                from: Vec::new(),
            })
            .collect();
        for source in 0..size {
            for target in 0..size {
                let (sender, receiver) = channel();
                nodes[source].to.push(sender);
                nodes[target].from.push(receiver);
            }
        }
        nodes
    }

    fn send(&self, target: usize, flag: u16, bytes: Arc<[u8]>) {
        // A node that has ended is reported when its own message is awaited.
        let _ = self.to[target].send((flag, bytes));
    }

    fn receive(&self, source: usize, inbox: &mut [u8]) -> Result<u16> {
        match self.from[source].recv() {
            Ok((flag, bytes)) if bytes.len() == inbox.len() => {
                inbox.copy_from_slice(&bytes);
                Ok(flag)
            }
            Ok(_) => Err(Error::failure(format!(
                "rank {source} is out of step with rank {}",
                self.rank
            ))),
            Err(_) => Err(peer_ended()),
        }
    }

    fn receive_from_all(&self, all: &mut [u8]) -> Result<()> {
        let part = all.len() / self.size();
        for source in 0..self.size() {
            self.receive(source, &mut all[source * part..][..part])?;
        }
        Ok(())
    }
}

impl Transport for Threads {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.to.len()
    }

    fn post(&mut self) -> Result<Box<dyn Post>> {
        Ok(Box::new(self.mailbox.take().ok_or_else(peer_ended)?))
    }

    fn exchange(
        &mut self,
        neighbours: &[usize],
        message: &[u8],
        flag: u16,
        inbox: &mut [u8],
        receive: &mut dyn FnMut(usize, u16, &[u8]),
    ) -> Result<()> {
        let shared: Arc<[u8]> = message.into();
        for &neighbour in neighbours {
            self.send(neighbour, flag, shared.clone());
        }
        for (position, &neighbour) in neighbours.iter().enumerate() {
            let flag = self.receive(neighbour, inbox)?;
            receive(position, flag, inbox);
        }
        Ok(())
    }

    fn all_gather(&mut self, mine: &[u8], all: &mut [u8]) -> Result<()> {
        let shared: Arc<[u8]> = mine.into();
        for target in 0..self.size() {
            self.send(target, 0, shared.clone());
        }
        self.receive_from_all(all)
    }

    fn all_to_all(&mut self, outgoing: &[u8], incoming: &mut [u8]) -> Result<()> {
        let part = outgoing.len() / self.size();
        for target in 0..self.size() {
            self.send(target, 0, outgoing[target * part..][..part].into());
        }
        self.receive_from_all(incoming)
    }
}

impl Team {
    /// A team of one node.
    pub fn solo() -> Self {
        Self::new(Threads::connect(1).remove(0))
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
            .map(|network| {
                let thread = std::thread::Builder::new().name(format!("node-{}", network.rank));
                thread.spawn_scoped(scope, move || node(&mut Team::new(network)))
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
