//! The failure detector: which nodes have left a ping unanswered, and for how long.
//!
//! A node answers only while it is itself waiting. So one that computes for long is silent, and one
//! that is held up by a third is not.

#[derive(Clone, Default)]
struct Peer {
    /// The time of its last message.
    heard: f64,
    /// When it was sent a ping that it has not answered, by the detector's clock.
    pinged: Option<f64>,
    /// When the transport lost it, by the same clock, and the transport's words.
    failure: Option<(f64, String)>,
    /// Whether the log has said that it is silent.
    is_reported: bool,
}

pub(super) struct Detector {
    peers: Vec<Peer>,
    /// Seconds that hardly pass while this node is suspended, so that it blames nobody for that.
    pub clock: f64,
    /// The time of the last tick.
    pub now: f64,
}

impl Detector {
    pub fn new(size: usize) -> Self {
        Self {
            peers: vec![Peer::default(); size],
            clock: 0.0,
            now: 0.0,
        }
    }

    pub fn tick(&mut self, now: f64, longest_gap: f64) {
        self.clock += (now - self.now).min(longest_gap);
        self.now = now;
    }

    /// Notes a message from `id`, and says whether its silence had been reported.
    pub fn hear(&mut self, id: usize) -> bool {
        let peer = &mut self.peers[id];
        (peer.heard, peer.pinged) = (self.now, None);
        std::mem::take(&mut peer.is_reported)
    }

    pub fn fail(&mut self, id: usize, cause: String) {
        self.peers[id].failure.get_or_insert((self.clock, cause));
    }

    /// The seconds since the transport lost `id`, and why it did.
    pub fn failure(&self, id: usize) -> Option<(f64, &str)> {
        let (time, cause) = self.peers[id].failure.as_ref()?;
        Some((self.clock - time, cause))
    }

    /// Whether to send a ping now. Only one is open at a time, so that they do not pile up.
    pub fn open_ping(&mut self, id: usize) -> bool {
        let pinged = &mut self.peers[id].pinged;
        let is_new = pinged.is_none();
        pinged.get_or_insert(self.clock);
        is_new
    }

    /// The seconds without a message from `id`, in a wait that began at `since`.
    pub fn quiet_for(&self, id: usize, since: f64) -> f64 {
        self.now - since.max(self.peers[id].heard)
    }

    /// The age of the open ping.
    pub fn silence(&self, id: usize) -> f64 {
        let pinged = self.peers[id].pinged;
        pinged.map_or(0.0, |pinged| self.clock - pinged)
    }

    /// Whether to log this silence: true only the first time.
    pub fn report(&mut self, id: usize) -> bool {
        !std::mem::replace(&mut self.peers[id].is_reported, true)
    }
}
