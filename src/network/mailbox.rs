//! The post between threads of one process.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use super::post::{Event, Letter, Post};

pub(super) struct Mailbox {
    rank: usize,
    to: Vec<Sender<Event>>,
    inbox: Receiver<Event>,
    /// What ended the last rest.
    held: Option<Event>,
    opened: Instant,
}

impl Mailbox {
    pub fn connect(size: usize) -> Vec<Self> {
        let (to, inboxes): (Vec<_>, Vec<_>) = (0..size).map(|_| channel()).unzip();
        let mailbox = |(rank, inbox)| Self {
            rank,
            to: to.clone(),
            inbox,
            held: None,
            opened: Instant::now(),
        };
        inboxes.into_iter().enumerate().map(mailbox).collect()
    }
}

impl Post for Mailbox {
    fn send(&mut self, to: usize, letter: Letter) {
        // A node that has ended has said so.
        let _ = self.to[to].send(Event::Letter(self.rank, letter));
    }

    fn poll(&mut self) -> Option<Event> {
        self.held.take().or_else(|| self.inbox.try_recv().ok())
    }

    fn now(&self) -> f64 {
        self.opened.elapsed().as_secs_f64()
    }

    fn rest(&mut self, _began: f64, until: f64) {
        let left = Duration::from_secs_f64((until - self.now()).max(0.0));
        self.held = (self.held.take()).or_else(|| self.inbox.recv_timeout(left).ok());
    }
}

impl Drop for Mailbox {
    fn drop(&mut self) {
        self.to.iter().for_each(|to| drop(to.send(Event::Ended)));
    }
}
