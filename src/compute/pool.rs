//! A pool of worker threads that run one job at a time.
//!
//! A step runs dozens of jobs of some tens of microseconds, so workers poll briefly between jobs
//! before they sleep, and a job allocates nothing. A job never waits for a worker to wake.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};

/// How long a thread polls before it gives up its core.
const SPIN: Duration = Duration::from_micros(200);

// The state word: the job's number, whether workers may still join it, and how many are in it.
const NEXT_JOB: u64 = 1 << 32;
const OPEN: u64 = 1 << 31;
const INSIDE: u64 = OPEN - 1;

type Job<'a> = &'a (dyn Fn(usize) + Sync);

#[derive(Default)]
struct SharedState {
    state: AtomicU64,
    /// Points to a [`Job`] while the job is open or has a worker inside.
    job: AtomicPtr<()>,
    panicked: AtomicBool,
    shut_down: AtomicBool,
}

pub(crate) struct Pool {
    shared: Arc<SharedState>,
    workers: Vec<JoinHandle<()>>,
}

impl Pool {
    /// A pool of `threads`, the calling one among them.
    pub fn new(threads: usize) -> Result<Self> {
        let mut pool = Self {
            shared: Arc::default(),
            workers: Vec::new(),
        };
        for number in 1..threads {
            let shared = Arc::clone(&pool.shared);
            let worker = thread::Builder::new().spawn(move || shared.work(number));
            pool.workers.push(worker.map_err(|error| {
                Error::failure(format!(
                    "cannot start {threads} threads ({error}); use fewer"
                ))
            })?);
        }
        Ok(pool)
    }

    /// Calls `job(0)` here, and `job(its number)` on each worker that arrives before that returns.
    pub fn run(&mut self, job: Job) {
        let shared = &*self.shared;
        shared
            .job
            .store((&raw const job).cast_mut().cast(), Relaxed);
        shared.state.fetch_add(NEXT_JOB | OPEN, Release);
        for worker in &self.workers {
            worker.thread().unpark();
        }
        let closing = Closing(shared);
        job(0);
        drop(closing);
        assert!(!shared.panicked.load(Relaxed), "a worker thread panicked");
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.shared.shut_down.store(true, Release);
        for worker in self.workers.drain(..) {
            worker.thread().unpark();
            // A worker catches its jobs' panics, so there is no error to report.
            let _ = worker.join();
        }
    }
}

/// Closes the job and waits for the workers in it, also when the caller panics.
struct Closing<'a>(&'a SharedState);

impl Drop for Closing<'_> {
    fn drop(&mut self) {
        let state = &self.0.state;
        state.fetch_and(!OPEN, AcqRel);
        wait_until(|| state.load(Acquire) & INSIDE == 0, thread::yield_now);
    }
}

impl SharedState {
    fn work(&self, number: usize) {
        let mut last_job = 0;
        while !self.shut_down.load(Acquire) {
            let is_new = |state: u64| state / NEXT_JOB != last_job;
            let has_news = || is_new(self.state.load(Relaxed)) || self.shut_down.load(Relaxed);
            wait_until(has_news, thread::park);
            let join = |state| (is_new(state) && state & OPEN != 0).then_some(state + 1);
            let joined = self.state.fetch_update(Acquire, Relaxed, join);
            last_job = joined.unwrap_or_else(|state| state) / NEXT_JOB;
            if joined.is_ok() {
                // SAFETY: `run` keeps the job alive until no worker is inside.
                let job = unsafe { *self.job.load(Relaxed).cast::<Job>() };
                if catch_unwind(AssertUnwindSafe(|| job(number))).is_err() {
                    self.panicked.store(true, Relaxed);
                }
                self.state.fetch_sub(1, Release);
            }
        }
    }
}

fn wait_until(is_ready: impl Fn() -> bool, rest: fn()) {
    let began = Instant::now();
    while !is_ready() {
        if began.elapsed() < SPIN {
            std::hint::spin_loop();
        } else {
            rest();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::Barrier;

    #[test]
    fn sleeping_workers_wake_for_a_job() {
        let mut pool = Pool::new(3).unwrap();
        let (all_inside, numbers) = (Barrier::new(3), AtomicU64::new(0));
        for _ in 0..5 {
            thread::sleep(4 * SPIN);
            pool.run(&|number| {
                all_inside.wait();
                numbers.fetch_add(1 << (8 * number), Relaxed);
            });
        }
        assert_eq!(numbers.into_inner(), 0x05_05_05);
    }

    #[test]
    #[should_panic(expected = "a worker thread panicked")]
    fn a_workers_panic_reaches_the_caller() {
        let both_inside = Barrier::new(2);
        Pool::new(2).unwrap().run(&|number| {
            both_inside.wait();
            assert_eq!(number, 0);
        });
    }
}
