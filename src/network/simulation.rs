//! A post on a virtual clock. The nodes are threads, but one runs at a time, so a seed decides all.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};

use super::company::{Company, PART};
use super::post::{Event, Letter, Post};
use super::team::Team;
use crate::random::{Rng, Stream};

/// A run that lasts longer than so many virtual seconds hangs.
const HANG: f64 = 3000.0;

/// What befalls one node.
#[derive(Clone, Debug, Default)]
pub(crate) struct Lot {
    pub pauses: Vec<Range<f64>>,
    /// While each lasts, its letters to that rank are held up.
    pub cuts: Vec<(usize, Range<f64>)>,
    pub dies_at: Option<f64>,
    /// It dies after so many letters of an assembly.
    pub last_words: Option<usize>,
}

/// What a dying node's thread unwinds with.
pub(crate) struct Killed;

struct Node {
    lot: Lot,
    /// When it wakes, and whether a letter wakes it sooner. `None` before it comes and after it goes.
    alarm: Option<(f64, bool)>,
    /// The seconds of computing that pass when it next uses the post.
    busy: f64,
    /// From each rank, with the time of arrival.
    mail: Vec<VecDeque<(f64, Event)>>,
}

struct State {
    now: f64,
    nodes: Vec<Node>,
    absent: usize,
    turn: Option<usize>,
    random: Stream,
    latency: f64,
    longest_queue: usize,
}

pub(crate) struct Simulation {
    state: Mutex<State>,
    turns: Vec<Condvar>,
}

impl Node {
    fn wakes_at(&self, now: f64) -> Option<f64> {
        let (alarm, hears) = self.alarm?;
        let arrivals = self.mail.iter().filter_map(|queue| Some(queue.front()?.0));
        let mut time = arrivals.filter(|_| hears).fold(alarm, f64::min).max(now);
        while let Some(pause) = self.lot.pauses.iter().find(|pause| pause.contains(&time)) {
            time = pause.end;
        }
        Some(time.min(self.lot.dies_at.unwrap_or(time)).max(now))
    }
}

impl State {
    fn deliver(&mut self, from: usize, to: usize, event: Event) {
        let mut time = self.now + self.latency * self.random.random::<f64>().powi(4);
        for (_, cut) in self.nodes[from].lot.cuts.iter().filter(|cut| cut.0 == to) {
            time = if cut.contains(&time) { cut.end } else { time };
        }
        let is_dead = self.nodes[to]
            .lot
            .dies_at
            .is_some_and(|end| end <= self.now);
        let queue = &mut self.nodes[to].mail[from];
        queue.push_back((queue.back().map_or(time, |last| last.0.max(time)), event));
        self.longest_queue = self
            .longest_queue
            .max(if is_dead { 0 } else { queue.len() });
    }

    /// A dead node's last letters may never arrive, and the others learn of its death one by one.
    fn bury(&mut self, rank: usize) {
        for other in (0..self.nodes.len()).filter(|&other| other != rank) {
            let queue = &mut self.nodes[other].mail[rank];
            queue.truncate(self.random.random_range(0..=queue.len()));
            self.deliver(rank, other, Event::Died(rank));
        }
    }
}

impl Simulation {
    /// A letter takes up to `latency` seconds.
    pub fn new(lots: &[Lot], latency: f64, random: Stream) -> Arc<Self> {
        let node = |lot: &Lot| Node {
            lot: lot.clone(),
            alarm: None,
            busy: 0.0,
            mail: lots.iter().map(|_| VecDeque::new()).collect(),
        };
        Arc::new(Self {
            state: Mutex::new(State {
                now: 0.0,
                nodes: lots.iter().map(node).collect(),
                absent: lots.len(),
                turn: None,
                random,
                latency,
                longest_queue: 0,
            }),
            turns: lots.iter().map(|_| Condvar::new()).collect(),
        })
    }

    /// Makes this the post of the `team`'s elastic runs.
    pub fn serve(self: &Arc<Self>, team: &mut Team) {
        let post = Box::new(Simulated(self.clone(), team.rank()));
        team.company = Some(Company::new(post, team.rank(), team.size()));
    }

    /// The most letters that have been on their way from one node to another.
    pub fn longest_queue(&self) -> usize {
        self.lock().longest_queue
    }

    /// Lets so many `seconds` of computing pass for `rank`, once its rounds have begun.
    pub fn compute(&self, rank: usize, seconds: f64) {
        let mut state = self.lock();
        if state.turn == Some(rank) {
            state.nodes[rank].busy += seconds;
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state
            .lock()
            .unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    /// The state, for a node whose turn it is. The clock starts when all have come.
    fn enter(&self, rank: usize) -> MutexGuard<'_, State> {
        let mut state = self.lock();
        let busy = std::mem::take(&mut state.nodes[rank].busy);
        if state.turn != Some(rank) {
            state.absent -= 1;
        } else if busy == 0.0 {
            return state;
        }
        let until = state.now + busy;
        self.sleep(state, rank, (until, false))
    }

    fn pass_turn(&self, state: &mut State) {
        let wakes = (state.nodes.iter().enumerate())
            .filter_map(|(rank, node)| Some((node.wakes_at(state.now)?, rank)));
        let next = wakes.min_by(|a, b| a.0.total_cmp(&b.0));
        if let Some((time, rank)) = next.filter(|_| state.absent == 0) {
            (state.now, state.turn) = (time, Some(rank));
            self.turns[rank].notify_one();
        }
    }

    fn sleep<'a>(
        &'a self,
        mut state: MutexGuard<'a, State>,
        rank: usize,
        alarm: (f64, bool),
    ) -> MutexGuard<'a, State> {
        state.nodes[rank].alarm = Some(alarm);
        self.pass_turn(&mut state);
        let woken = self.turns[rank].wait_while(state, |state| state.turn != Some(rank));
        let mut state = woken.unwrap_or_else(|poisoned| poisoned.into_inner());
        assert!(state.now < HANG, "rank {rank} hangs");
        if (state.nodes[rank].lot.dies_at).is_some_and(|end| end <= state.now) {
            state.bury(rank);
            drop(state);
            std::panic::resume_unwind(Box::new(Killed));
        }
        state
    }
}

struct Simulated(Arc<Simulation>, usize);

impl Post for Simulated {
    fn send(&mut self, to: usize, letter: Letter) {
        let (mut state, rank) = (self.0.enter(self.1), self.1);
        let is_of_assembly = letter.head.kind == PART && letter.head.label == u64::MAX;
        state.deliver(rank, to, Event::Letter(rank, letter));
        let (now, lot) = (state.now, &mut state.nodes[rank].lot);
        match lot.last_words.filter(|_| is_of_assembly) {
            Some(0) => {
                lot.dies_at = Some(now);
                drop(self.0.sleep(state, rank, (now, false)));
            }
            Some(left) => lot.last_words = Some(left - 1),
            None => {}
        }
    }

    fn poll(&mut self) -> Option<Event> {
        let mut state = self.0.enter(self.1);
        let now = state.now;
        let mut queues = state.nodes[self.1].mail.iter_mut();
        let queue = queues.find(|queue| queue.front().is_some_and(|first| first.0 <= now))?;
        queue.pop_front().map(|(_, event)| event)
    }

    fn now(&self) -> f64 {
        self.0.enter(self.1).now
    }

    fn rest(&mut self, _began: f64, until: f64) {
        drop(self.0.sleep(self.0.enter(self.1), self.1, (until, true)));
    }
}

impl Drop for Simulated {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        state.nodes[self.1].alarm = None;
        self.0.pass_turn(&mut state);
    }
}
