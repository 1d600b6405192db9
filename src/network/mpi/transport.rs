//! The transport on MPI. It calls the C functions, because the `mpi` crate drops their error codes,
//! and an error is how MPI tells of a rank that it cannot reach.
//!
//! A message starts with a frame, which holds the header and any short body. A longer body follows
//! under another tag.

use std::collections::VecDeque;
use std::ffi::c_int;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mpi::ffi;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, Communicator};

use super::backoff::Backoff;
use super::errors::{self, SUCCESS, check};
use super::{ending, ulfm};
use crate::error::Error;
use crate::network::body::Body;
use crate::network::message::{HEADER_BYTES, Header, Kind, Message};
use crate::network::transport::{Event, InPlace, Transport};

/// Up to this, Open MPI sends through shared memory without waiting for the receiver.
const FRAME_BYTES: usize = 4000;
/// MPI counts are `i32`, so a longer body goes in pieces.
const PIECE_BYTES: usize = 1 << 30;
/// How long the last messages get to leave.
const FAREWELL: Duration = Duration::from_secs(1);

const FRAME_TAG: c_int = 0;
const BODY_TAG: c_int = 1;
const DEFERRED_TAG: c_int = 2;

/// What a request is for, with the memory that MPI uses until it completes.
enum Purpose {
    Send(#[expect(dead_code, reason = "it keeps the memory alive")] Option<Arc<Body>>),
    Frame(Vec<u8>),
    /// With the bytes that will have come then.
    Body(Header, Body, usize),
    InPlace,
}

pub(super) struct Mpi {
    world: ManuallyDrop<SimpleCommunicator>,
    requests: Vec<ffi::MPI_Request>,
    /// For each request, with the other rank.
    purposes: Vec<(usize, Purpose)>,
    /// The open sends to each rank, and the open receives in place.
    sends: Vec<usize>,
    receives: usize,
    events: VecDeque<Event>,
    /// Whether no rank is lost and every message will be received. Only then can the communicator be
    /// freed, since MPI might hand a stray message to the next one that it makes.
    is_tidy: bool,
    opened: Instant,
    backoff: Backoff,
    /// When the wait that the backoff is for began.
    wait: f64,
    /// Where MPI lists the requests that have completed.
    completed: (Vec<c_int>, Vec<ffi::MPI_Status>),
}

fn pieces(length: usize) -> impl Iterator<Item = Range<usize>> {
    let starts = (0..length).step_by(PIECE_BYTES);
    starts.map(move |start| start..length.min(start + PIECE_BYTES))
}

impl Mpi {
    /// All ranks call this together.
    pub fn new(communicator: &impl Communicator) -> Self {
        let world = ManuallyDrop::new(errors::duplicate(communicator));
        let (rank, size) = (world.rank() as usize, world.size() as usize);
        let mut mpi = Self {
            world,
            requests: Vec::new(),
            purposes: Vec::new(),
            sends: vec![0; size],
            receives: 0,
            events: VecDeque::new(),
            is_tidy: true,
            opened: Instant::now(),
            backoff: Backoff::new(),
            wait: 0.0,
            completed: Default::default(),
        };
        // A receive fails when its source dies, so one is always open for each.
        for peer in (0..size).filter(|&peer| peer != rank) {
            mpi.listen(peer, vec![0; FRAME_BYTES]);
        }
        mpi
    }

    fn listen(&mut self, peer: usize, mut frame: Vec<u8>) {
        self.start(peer, FRAME_TAG, &raw mut *frame, Purpose::Frame(frame));
    }

    /// `bytes` must live until the request completes, as they do if the `purpose` owns them.
    fn start(&mut self, peer: usize, tag: c_int, bytes: *mut [u8], purpose: Purpose) {
        let is_send = matches!(purpose, Purpose::Send(_));
        let (data, count) = (bytes.cast(), bytes.len() as c_int);
        let (rank, world) = (peer as c_int, self.world.as_raw());
        // SAFETY: the purpose is kept until the request completes, and is leaked if it never does.
        // A send only reads.
        let (code, request) = unsafe {
            let (mut request, byte) = (ffi::RSMPI_REQUEST_NULL, ffi::RSMPI_UINT8_T);
            let code = match is_send {
                true => ffi::MPI_Isend(data, count, byte, rank, tag, world, &raw mut request),
                false => ffi::MPI_Irecv(data, count, byte, rank, tag, world, &raw mut request),
            };
            (code, request)
        };
        if code != SUCCESS {
            return self.lose(peer, errors::describe(code));
        }
        self.sends[peer] += usize::from(is_send);
        self.requests.push(request);
        self.purposes.push((peer, purpose));
    }

    fn lose(&mut self, peer: usize, cause: String) {
        self.is_tidy = false;
        self.events.push_back(Event::Failed(peer, cause));
    }

    /// `owner` keeps `body` alive. Without one, the caller does.
    fn post(&mut self, to: usize, mut header: Header, body: &[u8], owner: Option<&Arc<Body>>) {
        self.is_tidy &= matches!(header.kind, Kind::Edge | Kind::Collective);
        let is_short = HEADER_BYTES + body.len() <= FRAME_BYTES;
        let (inside, after) = body.split_at(if is_short { body.len() } else { 0 });
        header.is_deferred = !is_short && owner.is_none();
        let mut frame = Body::to_fill(HEADER_BYTES + inside.len());
        frame[..HEADER_BYTES].copy_from_slice(&header.encode());
        frame[HEADER_BYTES..].copy_from_slice(inside);
        let (frame, read_only) = (Arc::new(frame), |bytes: &[u8]| {
            std::ptr::from_ref(bytes).cast_mut()
        });
        self.start(to, FRAME_TAG, read_only(&frame), Purpose::Send(Some(frame)));
        let tag = owner.map_or(DEFERRED_TAG, |_| BODY_TAG);
        for piece in pieces(after.len()) {
            let purpose = Purpose::Send(owner.cloned());
            self.start(to, tag, read_only(&after[piece]), purpose);
        }
    }

    fn read_frame(&mut self, peer: usize, frame: Vec<u8>, length: usize) {
        match Header::decode(&frame[..length]) {
            Ok((header, inside)) if header.is_deferred || inside.len() == header.length => {
                let body = Body::of(inside);
                (self.events).push_back(Event::Message(peer, Message { header, body }));
                self.listen(peer, frame);
            }
            Ok((header, _)) => self.read_body(peer, header, Body::to_fill(header.length), 0),
            Err(error) => self.lose(peer, error.to_string()),
        }
    }

    /// Receives `body` from its byte `first` on, or hands over the message if that is its end. The
    /// next frame waits until then, which keeps the order.
    fn read_body(&mut self, peer: usize, header: Header, mut body: Body, first: usize) {
        let last = body.len().min(first + PIECE_BYTES);
        if first < last {
            let bytes = &raw mut body[first..last];
            return self.start(peer, BODY_TAG, bytes, Purpose::Body(header, body, last));
        }
        let body = Arc::new(body);
        (self.events).push_back(Event::Message(peer, Message { header, body }));
        self.listen(peer, vec![0; FRAME_BYTES]);
    }

    /// The requests that have completed, the last first, with their bytes or their error.
    fn test(&mut self) -> Vec<(usize, Result<usize, c_int>)> {
        let (requests, (places, statuses)) = (&mut self.requests, &mut self.completed);
        let mut count = 0;
        places.resize(requests.len(), 0);
        // SAFETY: a status is plain numbers, and each array has room for all requests.
        let (code, freed) = self.backoff.watch(|| unsafe {
            statuses.resize(requests.len(), std::mem::zeroed());
            let code = ffi::MPI_Testsome(
                requests.len() as c_int,
                requests.as_mut_ptr(),
                &raw mut count,
                places.as_mut_ptr(),
                statuses.as_mut_ptr(),
            );
            (code, ffi::RSMPI_REQUEST_NULL)
        });
        let outcome = |place: usize| {
            let mut listed = places.iter().zip(&*statuses).take(count.max(0) as usize);
            // On an error, Open MPI frees every request that has failed, listed or not.
            let (_, status) = listed.find(|(at, _)| **at as usize == place).ok_or(code)?;
            if code != SUCCESS && status.MPI_ERROR != SUCCESS {
                return Err(status.MPI_ERROR);
            }
            let mut bytes = 0;
            // SAFETY: the status is one that MPI has filled.
            unsafe { ffi::MPI_Get_count(status, ffi::RSMPI_UINT8_T, &raw mut bytes) };
            Ok(bytes.max(0) as usize)
        };
        let done = (0..requests.len()).rev();
        let done = done.filter(|&place| requests[place] == freed);
        let done = Vec::from_iter(done.map(|place| (place, outcome(place))));
        // An error that belongs to no request tells of no rank.
        if done.iter().all(|(_, outcome)| outcome.is_ok()) {
            check(code);
        }
        done
    }

    /// Says whether any request has completed.
    fn advance(&mut self) -> bool {
        let done = self.test();
        for &(place, outcome) in &done {
            self.backoff.reset();
            self.requests.swap_remove(place);
            let (peer, purpose) = self.purposes.swap_remove(place);
            self.sends[peer] -= usize::from(matches!(purpose, Purpose::Send(_)));
            match (purpose, outcome) {
                (purpose, Err(code)) => {
                    std::mem::forget(purpose);
                    self.lose(peer, errors::describe(code));
                }
                (Purpose::Send(_), _) => {}
                (Purpose::Frame(frame), Ok(length)) => self.read_frame(peer, frame, length),
                (Purpose::Body(header, body, next), _) => self.read_body(peer, header, body, next),
                (Purpose::InPlace, _) => self.receives -= 1,
            }
        }
        !done.is_empty()
    }
}

impl Transport for Mpi {
    fn send(&mut self, to: usize, Message { header, body }: Message) {
        self.post(to, header, &body, Some(&body));
    }

    fn poll(&mut self) -> Option<Event> {
        // A test first looks at the requests and then moves the data, so a second may find more.
        let has_news = !self.events.is_empty()
            || !self.requests.is_empty() && (self.advance() || self.advance());
        has_news.then(|| self.events.pop_front().unwrap_or(Event::Progress))
    }

    fn is_sending(&self, to: usize) -> bool {
        self.sends[to] > 0
    }

    fn now(&self) -> f64 {
        self.opened.elapsed().as_secs_f64()
    }

    fn idle(&mut self, began: f64, _until: f64) {
        if std::mem::replace(&mut self.wait, began) != began {
            self.backoff.reset();
        }
        self.backoff.rest();
    }

    fn in_place(&mut self) -> Option<&mut dyn InPlace> {
        Some(self)
    }

    fn survives_deaths(&self) -> bool {
        ulfm::is_on()
    }

    fn fail(&mut self, cause: Error) -> Error {
        ending::fail(&cause.to_string())
    }

    fn publish(&mut self, loss: &str) {
        ulfm::publish(loss);
    }

    fn spare_majority(&mut self, loss: &str, seconds: f64) {
        let until = self.now() + seconds;
        while ulfm::is_on() && self.now() < until {
            if ulfm::is_published(loss) == Some(true) {
                // Under ULFM, only an exit with another status ends the job.
                // SAFETY: _exit takes no pointers.
                unsafe { libc::_exit(0) }
            }
            self.backoff.rest();
            std::thread::sleep(Duration::from_millis(200));
        }
    }
}

impl InPlace for Mpi {
    unsafe fn send_from(&mut self, to: usize, header: Header, body: &[u8]) {
        self.post(to, header, body, None);
    }

    unsafe fn receive_into(&mut self, from: usize, inbox: *mut [u8]) {
        for piece in pieces(inbox.len()) {
            let first = inbox.cast::<u8>().wrapping_add(piece.start);
            let bytes = std::ptr::slice_from_raw_parts_mut(first, piece.len());
            self.receives += 1;
            self.start(from, DEFERRED_TAG, bytes, Purpose::InPlace);
        }
    }

    fn is_receiving(&self) -> bool {
        self.receives > 0
    }
}

impl Drop for Mpi {
    fn drop(&mut self) {
        if mpi::environment::is_finalized() {
            return;
        }
        let began = Instant::now();
        while self.sends.iter().any(|&open| open > 0) && began.elapsed() < FAREWELL {
            self.advance();
            self.backoff.rest();
        }
        // SAFETY: each request is open, and its memory is leaked. The communicator is not used again.
        unsafe {
            for (request, (_, purpose)) in self.requests.iter_mut().zip(self.purposes.drain(..)) {
                if matches!(purpose, Purpose::Frame(_)) {
                    check(ffi::MPI_Cancel(request));
                }
                check(ffi::MPI_Request_free(request));
                std::mem::forget(purpose);
            }
            if self.is_tidy {
                ManuallyDrop::drop(&mut self.world);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_cover_a_message_within_the_limit_of_a_count() {
        let of = |length| Vec::from_iter(pieces(length).map(|piece| (piece.start, piece.end)));
        assert_eq!(of(0), []);
        assert_eq!(of(1 << 30), [(0, 1 << 30)]);
        assert_eq!(
            of((1 << 31) + 5),
            [(0, 1 << 30), (1 << 30, 1 << 31), (1 << 31, (1 << 31) + 5)]
        );
    }
}
