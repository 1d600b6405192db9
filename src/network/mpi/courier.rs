//! The post on MPI. It calls the C functions, because the `mpi` crate drops their error codes, and
//! an error is how MPI tells of a dead rank.

use std::collections::{BTreeMap, VecDeque};
use std::ffi::{c_int, c_void};
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mpi::ffi;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, Communicator};

use super::backoff::Backoff;
use super::errors::{self, SUCCESS, check};
use super::ulfm;
use crate::error::Error;
use crate::network::body::Body;
use crate::network::post::{Event, Head, Letter, Post};

/// MPI counts are `i32`, so a longer body goes in pieces of so many words.
const PIECE_WORDS: usize = 1 << 27;
/// How long the last letters get to leave.
const FAREWELL: Duration = Duration::from_secs(1);

/// A request's purpose, with the memory that MPI uses until it completes.
enum Errand {
    Sending(#[expect(dead_code, reason = "it keeps the memory alive")] Arc<Letter>),
    Head(Box<Head>),
    /// With the words that will have come then.
    Body(Head, Body, usize),
}

pub(super) struct Courier {
    /// It is never freed, as that would need the lost ranks.
    world: ManuallyDrop<SimpleCommunicator>,
    requests: Vec<ffi::MPI_Request>,
    /// For each request, with the other rank.
    errands: Vec<(usize, Errand)>,
    /// The open sends to each rank.
    sends: Vec<usize>,
    events: VecDeque<Event>,
    opened: Instant,
    backoff: Backoff,
    /// When the wait that the backoff is for began.
    wait: f64,
}

impl Courier {
    /// All ranks call this together.
    pub fn new(world: &SimpleCommunicator) -> Self {
        let world = ManuallyDrop::new(errors::duplicate(world));
        // SAFETY: both handles are live.
        check(unsafe { ffi::MPI_Comm_set_errhandler(world.as_raw(), ffi::RSMPI_ERRORS_RETURN) });
        let (rank, size) = (world.rank() as usize, world.size() as usize);
        let mut courier = Self {
            world,
            requests: Vec::new(),
            errands: Vec::new(),
            sends: vec![0; size],
            events: VecDeque::new(),
            opened: Instant::now(),
            backoff: Backoff::new(),
            wait: 0.0,
        };
        // A receive fails when its source dies, so one is always open for each.
        for peer in (0..size).filter(|&peer| peer != rank) {
            courier.listen(peer);
        }
        courier
    }

    fn listen(&mut self, peer: usize) {
        let mut head = Box::<Head>::default();
        let words: *mut [u64] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut *head));
        self.start(peer, words, Errand::Head(head));
    }

    /// Receives the `body` from its word `first` on, or hands over the letter if that is its end.
    fn receive(&mut self, peer: usize, head: Head, mut body: Body, first: usize) {
        let last = body.words.len().min(first + PIECE_WORDS);
        if first < last {
            let words: *mut [u64] = &mut body.words[first..last];
            return self.start(peer, words, Errand::Body(head, body, last));
        }
        let body = Arc::new(body);
        (self.events).push_back(Event::Letter(peer, Letter { head, body }));
        self.listen(peer);
    }

    /// `words` lies on the heap, in memory that the `errand` owns.
    fn start(&mut self, peer: usize, words: *mut [u64], errand: Errand) {
        let is_send = matches!(errand, Errand::Sending(_));
        let (data, count) = (words.cast::<c_void>(), words.len() as c_int);
        let (rank, world) = (peer as c_int, self.world.as_raw());
        // SAFETY: the errand is kept until the request completes, and is leaked if it never does.
        // A send only reads.
        let (code, request) = unsafe {
            let (mut request, word) = (ffi::RSMPI_REQUEST_NULL, ffi::RSMPI_UINT64_T);
            let code = match is_send {
                true => ffi::MPI_Isend(data, count, word, rank, 0, world, &raw mut request),
                false => ffi::MPI_Irecv(data, count, word, rank, 0, world, &raw mut request),
            };
            (code, request)
        };
        if code != SUCCESS {
            return self.events.push_back(Event::Died(peer));
        }
        self.sends[peer] += usize::from(is_send);
        self.requests.push(request);
        self.errands.push((peer, errand));
    }

    /// The requests that have completed, the last first, and whether each went well.
    fn test(&mut self) -> Vec<(usize, bool)> {
        let requests = &mut self.requests;
        let (mut count, mut places) = (0, vec![0; requests.len()]);
        // SAFETY: a status is plain numbers, and each array has room for all requests.
        let mut statuses = vec![unsafe { std::mem::zeroed::<ffi::MPI_Status>() }; requests.len()];
        let code = self.backoff.watch(|| unsafe {
            ffi::MPI_Testsome(
                requests.len() as c_int,
                requests.as_mut_ptr(),
                &raw mut count,
                places.as_mut_ptr(),
                statuses.as_mut_ptr(),
            )
        });
        let done = places.iter().zip(&statuses).take(count.max(0) as usize);
        let mut done: BTreeMap<_, _> = done
            .map(|(&place, status)| {
                (
                    place as usize,
                    code == SUCCESS || status.MPI_ERROR == SUCCESS,
                )
            })
            .collect();
        // On an error, Open MPI frees every request that has failed, also one that it has not listed.
        // SAFETY: it is a constant.
        let freed = unsafe { ffi::RSMPI_REQUEST_NULL };
        for place in (0..requests.len()).filter(|&place| requests[place] == freed) {
            done.entry(place).or_insert(false);
        }
        // An error that belongs to no request tells of no rank.
        if done.values().all(|&went_well| went_well) {
            check(code);
        }
        done.into_iter().rev().collect()
    }

    fn advance(&mut self) {
        // A test first looks at the requests and then moves the data, so the next may find more.
        let mut fruitless = 0;
        while fruitless < 2 && !self.requests.is_empty() {
            fruitless += 1;
            for (place, went_well) in self.test() {
                fruitless = 0;
                self.backoff.reset();
                self.requests.swap_remove(place);
                let (peer, errand) = self.errands.swap_remove(place);
                self.sends[peer] -= usize::from(matches!(errand, Errand::Sending(_)));
                match errand {
                    _ if !went_well => {
                        std::mem::forget(errand);
                        self.events.push_back(Event::Died(peer));
                    }
                    Errand::Sending(_) => {}
                    Errand::Head(head) => {
                        self.receive(peer, *head, Body::to_fill(head.length as usize), 0);
                    }
                    Errand::Body(head, body, first) => self.receive(peer, head, body, first),
                }
            }
        }
    }
}

impl Post for Courier {
    fn send(&mut self, to: usize, letter: Letter) {
        let letter = Arc::new(letter);
        let head = bytemuck::cast_slice(std::slice::from_ref(&letter.head));
        for words in [head]
            .into_iter()
            .chain(letter.body.words.chunks(PIECE_WORDS))
        {
            let words = std::ptr::from_ref(words).cast_mut();
            self.start(to, words, Errand::Sending(letter.clone()));
        }
    }

    fn poll(&mut self) -> Option<Event> {
        if self.events.is_empty() {
            self.advance();
        }
        self.events.pop_front()
    }

    fn is_sending(&self, to: usize) -> bool {
        self.sends[to] > 0
    }

    fn now(&self) -> f64 {
        self.opened.elapsed().as_secs_f64()
    }

    fn rest(&mut self, began: f64, _until: f64) {
        if std::mem::replace(&mut self.wait, began) != began {
            self.backoff.reset();
        }
        self.backoff.rest();
    }

    fn survives_deaths(&self) -> bool {
        ulfm::is_on()
    }

    /// A rank that exits may take the job with it, so this one sleeps until the job ends.
    fn retire(&mut self, cause: Error) -> Error {
        tracing::warn!("{cause}");
        loop {
            std::thread::park();
        }
    }
}

impl Drop for Courier {
    fn drop(&mut self) {
        let began = Instant::now();
        while self.sends.iter().any(|&open| open > 0) && began.elapsed() < FAREWELL {
            self.advance();
            self.backoff.rest();
        }
        for (request, (_, errand)) in self.requests.iter_mut().zip(self.errands.drain(..)) {
            // SAFETY: the request is open, and its memory is leaked.
            unsafe {
                if matches!(errand, Errand::Head(_)) {
                    check(ffi::MPI_Cancel(request));
                }
                check(ffi::MPI_Request_free(request));
            }
            std::mem::forget(errand);
        }
    }
}
