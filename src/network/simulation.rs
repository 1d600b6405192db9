//! A transport on a virtual clock. The nodes are threads, but one runs at a time, so a seed decides
//! everything. Start-up takes no time, so all faults come after it.

use std::collections::VecDeque;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use super::message::{Kind, Message};
use super::team::Team;
use super::transport::{Event, Transport};
use crate::error::Result;
use crate::random::{Rng, Stream};

/// A run that lasts longer than so many virtual seconds hangs.
const HANG: f64 = 3000.0;
/// The `network.timeout` that the drawn faults are made for.
pub(crate) const TIMEOUT: f64 = 8.0;

#[derive(Clone, Debug)]
pub(crate) enum Fault {
    Pause(f64),
    /// For so many seconds, the node's messages to these nodes are held up.
    Delay(Vec<usize>, f64),
    /// The same in both directions between these nodes and all others.
    Partition(Vec<usize>, f64),
    /// The connections between the first nodes and the second break for good.
    Reset(Vec<usize>, Vec<usize>),
    Death,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum When {
    At(f64),
    /// After the node has sent so many messages of reliable collectives, once it has trained.
    AtTheEnd(usize),
}

#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    pub nodes: usize,
    /// The most seconds that a message takes.
    pub latency: f64,
    pub faults: Vec<(usize, When, Fault)>,
}

pub(crate) fn pick<T: Clone>(random: &mut Stream, choices: &[T]) -> T {
    choices[random.random_range(0..choices.len())].clone()
}

impl Schedule {
    pub fn calm(nodes: usize) -> Self {
        let (latency, faults) = (1e-5, Vec::new());
        Self {
            nodes,
            latency,
            faults,
        }
    }

    /// Faults in the first `seconds` or at the very end. Up to so many `grave` ones cost nodes.
    pub fn draw(nodes: usize, seconds: f64, grave: usize, random: &mut Stream) -> Self {
        let mut schedule = Self::calm(nodes);
        schedule.latency = pick(random, &[1e-5, 1e-3, 1e-2]);
        let (slight, grave) = (random.random_range(0..4), random.random_range(0..=grave));
        for turn in 0..slight + grave {
            let node = random.random_range(0..nodes);
            let other = vec![(node + random.random_range(1..nodes)) % nodes];
            let (side, rest) = (0..nodes).partition(|&id| id == node || random.random_bool(0.3));
            let short = pick(random, &[0.003, 0.1, 0.5, 2.0]);
            let fault = match (turn < slight, random.random_range(0..6)) {
                (true, 0..3) => Fault::Pause(short),
                (true, 3..5) => Fault::Delay(other, short),
                (true, _) => Fault::Partition(side, short),
                (false, 0) => Fault::Pause(pick(random, &[1.2, 3.0]) * TIMEOUT),
                (false, 1) => Fault::Partition(side, pick(random, &[1.2, 5.0]) * TIMEOUT),
                (false, 2) => Fault::Reset(vec![node], other),
                (false, 3) => Fault::Reset(side, rest),
                (false, _) => Fault::Death,
            };
            let when = match random.random_bool(0.3) {
                true => When::AtTheEnd(random.random_range(0..18 * (nodes - 1))),
                false => When::At(random.random_range(1e-3..seconds)),
            };
            schedule.faults.push((node, when, fault));
        }
        schedule
    }

    /// How many of the faults may cost nodes.
    pub fn grave(&self) -> usize {
        let is_grave = |fault: &Fault| match *fault {
            Fault::Pause(seconds) | Fault::Delay(_, seconds) | Fault::Partition(_, seconds) => {
                seconds > TIMEOUT
            }
            Fault::Reset(..) | Fault::Death => true,
        };
        self.faults.iter().filter(|it| is_grave(&it.2)).count()
    }

    /// Runs `node` on all nodes. One that has died gives `None`.
    pub fn play<T: Send>(
        &self,
        random: Stream,
        node: impl Fn(Team, &Simulation) -> Result<T> + Sync,
    ) -> Vec<Option<Result<T>>> {
        let simulation = Arc::new(Simulation::new(self, random));
        let run = |id| {
            let team = Team::new(Simulated(simulation.clone(), id), id, self.nodes);
            drop(simulation.enter(id));
            match catch_unwind(AssertUnwindSafe(|| node(team, &simulation))) {
                Err(cause) if cause.is::<Killed>() => None,
                outcome => Some(outcome.unwrap_or_else(|cause| resume_unwind(cause))),
            }
        };
        std::thread::scope(|scope| {
            let threads = Vec::from_iter((0..self.nodes).map(|id| scope.spawn(move || run(id))));
            threads.into_iter().map(|it| it.join().unwrap()).collect()
        })
    }
}

/// What a dying node's thread unwinds with.
struct Killed;

#[derive(Default)]
struct Node {
    /// When it wakes, and whether a message wakes it sooner. `None` before it comes and after it goes.
    alarm: Option<(f64, bool)>,
    paused_until: f64,
    is_dead: bool,
    has_trained: bool,
    /// The seconds of computing that pass when it next uses the transport.
    busy: f64,
    sent_at_the_end: usize,
    /// From each node.
    links: Vec<Link>,
}

#[derive(Default)]
struct Link {
    /// With the time of arrival.
    queue: VecDeque<(f64, Event)>,
    held_up: Range<f64>,
    is_broken: bool,
}

struct State {
    now: f64,
    nodes: Vec<Node>,
    faults: Vec<(usize, When, Fault)>,
    absent: usize,
    turn: Option<usize>,
    random: Stream,
    latency: f64,
}

pub(crate) struct Simulation {
    state: Mutex<State>,
    turns: Vec<Condvar>,
}

impl Node {
    fn wakes_at(&self, now: f64) -> Option<f64> {
        let (alarm, hears) = self.alarm?;
        let arrivals = (self.links.iter()).filter_map(|link| Some(link.queue.front()?.0));
        let time = arrivals.filter(|_| hears).fold(alarm, f64::min);
        Some(match self.is_dead {
            true => now,
            false => time.max(self.paused_until).max(now),
        })
    }
}

impl State {
    fn deliver(&mut self, from: usize, to: usize, event: Event) {
        let latency = self.latency * f64::from(self.nodes[from].has_trained);
        let mut time = self.now + latency * self.random.random::<f64>().powi(4);
        let is_there = self.nodes[to].alarm.is_some() || self.absent > 0;
        let link = &mut self.nodes[to].links[from];
        if link.held_up.contains(&time) {
            time = link.held_up.end;
        }
        if is_there && !link.is_broken {
            let time = link.queue.back().map_or(time, |last| last.0.max(time));
            link.queue.push_back((time, event));
            assert!(link.queue.len() < 60, "messages pile up");
        }
    }

    /// The last messages may never arrive.
    fn break_link(&mut self, from: usize, to: usize) {
        if !self.nodes[to].links[from].is_broken {
            let queue = &mut self.nodes[to].links[from].queue;
            queue.truncate(self.random.random_range(0..=queue.len()));
            self.deliver(from, to, Event::Failed(from, "a planned fault".into()));
            self.nodes[to].links[from].is_broken = true;
        }
    }

    fn strike(&mut self, node: usize, fault: Fault) {
        let (now, all) = (self.now, 0..self.nodes.len());
        let mut hold_up = |from: usize, to: usize, seconds: f64| {
            let span = &mut self.nodes[to].links[from].held_up;
            *span = now..span.end.max(now + seconds);
        };
        match fault {
            Fault::Pause(seconds) => {
                let until = &mut self.nodes[node].paused_until;
                *until = until.max(now + seconds);
            }
            Fault::Delay(others, seconds) => {
                others.iter().for_each(|&to| hold_up(node, to, seconds))
            }
            Fault::Partition(side, seconds) => {
                for (from, to) in all.clone().flat_map(|n| all.clone().map(move |m| (n, m))) {
                    if side.contains(&from) != side.contains(&to) {
                        hold_up(from, to, seconds);
                    }
                }
            }
            Fault::Reset(first, second) => {
                for (&n, &m) in first
                    .iter()
                    .flat_map(|n| second.iter().map(move |m| (n, m)))
                {
                    self.break_link(n, m);
                    self.break_link(m, n);
                }
            }
            Fault::Death => {
                self.nodes[node].is_dead = true;
                all.filter(|&to| to != node)
                    .for_each(|to| self.break_link(node, to));
            }
        }
    }

    /// Carries out the first fault that `is_due`, and says whether there was one.
    fn strike_if(&mut self, is_due: impl Fn(usize, When) -> bool) -> bool {
        let due = (self.faults.iter()).position(|&(node, when, _)| is_due(node, when));
        let Some((node, when, fault)) = due.map(|place| self.faults.remove(place)) else {
            return false;
        };
        if let When::At(time) = when {
            self.now = self.now.max(time);
        }
        self.strike(node, fault);
        true
    }
}

impl Simulation {
    fn new(schedule: &Schedule, random: Stream) -> Self {
        let node = |_| Node {
            links: (0..schedule.nodes).map(|_| Link::default()).collect(),
            ..Node::default()
        };
        let mut faults = schedule.faults.clone();
        let time = |when| if let When::At(time) = when { time } else { 0.0 };
        faults.sort_by(|a, b| time(a.1).total_cmp(&time(b.1)));
        Self {
            state: Mutex::new(State {
                now: 0.0,
                nodes: (0..schedule.nodes).map(node).collect(),
                faults,
                absent: schedule.nodes,
                turn: None,
                random,
                latency: schedule.latency,
            }),
            turns: (0..schedule.nodes).map(|_| Condvar::new()).collect(),
        }
    }

    /// Lets so many `seconds` of computing pass for node `id`, once its rounds have begun.
    pub fn compute(&self, id: usize, seconds: f64) {
        let node = &mut self.lock().nodes[id];
        node.busy += seconds * f64::from(node.has_trained);
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The state, for a node whose turn it is. The clock starts when all have come.
    fn enter(&self, id: usize) -> MutexGuard<'_, State> {
        let mut state = self.lock();
        let busy = std::mem::take(&mut state.nodes[id].busy);
        if state.turn != Some(id) {
            state.absent -= 1;
        } else if busy == 0.0 {
            return state;
        }
        let until = state.now + busy;
        self.sleep(state, id, (until, false))
    }

    fn pass_turn(&self, state: &mut State) {
        while state.absent == 0 {
            let nodes = state.nodes.iter().enumerate();
            let wakes = nodes.filter_map(|(id, node)| Some((node.wakes_at(state.now)?, id)));
            let Some((time, id)) = wakes.min_by(|a, b| a.0.total_cmp(&b.0)) else {
                return;
            };
            if !state.strike_if(|_, when| matches!(when, When::At(at) if at <= time)) {
                (state.now, state.turn) = (time, Some(id));
                return self.turns[id].notify_one();
            }
        }
    }

    fn sleep<'a>(
        &'a self,
        mut state: MutexGuard<'a, State>,
        id: usize,
        alarm: (f64, bool),
    ) -> MutexGuard<'a, State> {
        state.nodes[id].alarm = Some(alarm);
        self.pass_turn(&mut state);
        let woken = self.turns[id].wait_while(state, |state| state.turn != Some(id));
        let state = woken.unwrap_or_else(PoisonError::into_inner);
        assert!(state.now < HANG, "node {id} hangs");
        if state.nodes[id].is_dead {
            drop(state);
            resume_unwind(Box::new(Killed));
        }
        state
    }
}

struct Simulated(Arc<Simulation>, usize);

impl Transport for Simulated {
    fn send(&mut self, to: usize, message: Message) {
        let (mut state, id, header) = (self.0.enter(self.1), self.1, message.header);
        state.deliver(id, to, Event::Message(id, message));
        let (now, node) = (state.now, &mut state.nodes[id]);
        node.has_trained |= header.kind == Kind::ElasticEdge;
        if node.has_trained && (header.kind, header.label) == (Kind::ElasticCollective, u64::MAX) {
            node.sent_at_the_end += 1;
            let sent = node.sent_at_the_end;
            let is_due = |node, when| matches!(when, When::AtTheEnd(n) if node == id && n < sent);
            if state.strike_if(is_due) {
                drop(self.0.sleep(state, id, (now, false)));
            }
        }
    }

    fn poll(&mut self) -> Option<Event> {
        let mut state = self.0.enter(self.1);
        let (now, links) = (state.now, &mut state.nodes[self.1].links);
        let has_come = |link: &&mut Link| link.queue.front().is_some_and(|first| first.0 <= now);
        Some(links.iter_mut().find(has_come)?.queue.pop_front()?.1)
    }

    fn now(&self) -> f64 {
        self.0.enter(self.1).now
    }

    fn idle(&mut self, _began: f64, until: f64) {
        drop(self.0.sleep(self.0.enter(self.1), self.1, (until, true)));
    }
}

impl Drop for Simulated {
    fn drop(&mut self) {
        let (mut state, id) = (self.0.lock(), self.1);
        state.nodes[id].alarm = None;
        (0..state.nodes.len()).for_each(|to| state.deliver(id, to, Event::Ended(id)));
        self.0.pass_turn(&mut state);
    }
}
