//! The receiving half of a transport whose messages arrive on other threads.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use super::transport::Event;

pub(super) struct EventQueue {
    events: Receiver<Event>,
    /// What ended the last sleep.
    held: Option<Event>,
    opened: Instant,
}

impl EventQueue {
    pub fn new() -> (Sender<Event>, Self) {
        let (sender, events) = channel();
        let queue = Self {
            events,
            held: None,
            opened: Instant::now(),
        };
        (sender, queue)
    }

    pub fn poll(&mut self) -> Option<Event> {
        self.held.take().or_else(|| self.events.try_recv().ok())
    }

    pub fn now(&self) -> f64 {
        self.opened.elapsed().as_secs_f64()
    }

    pub fn sleep(&mut self, until: f64) {
        let left = Duration::from_secs_f64((until - self.now()).max(0.0));
        self.held = (self.held.take()).or_else(|| self.events.recv_timeout(left).ok());
    }
}
