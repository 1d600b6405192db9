//! The network on MPI. This module is the only one that imports `mpi`.

mod backoff;
mod courier;
mod errors;
mod ulfm;
mod waiter;

use std::mem::ManuallyDrop;
use std::ops::Range;
use std::sync::OnceLock;
use std::thread::{self, ThreadId};

use mpi::environment::{self, Threading, Universe};
use mpi::request::scope;
use mpi::topology::{CommunicatorRelation, SimpleCommunicator};
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, FromRaw, Source};

use super::launcher::Launcher;
use super::post::Post;
use super::team::Team;
use super::transport::{Patience, Transport};
use crate::error::{Error, Result};
pub use backoff::while_waiting;
use courier::Courier;
use waiter::Waiter;

/// MPI counts are `i32`, so a longer message goes in pieces.
const PIECE_BYTES: usize = 1 << 30;

/// How long a rank waits to leave MPI when everything is written.
const FINALISE_SECONDS: u32 = 60;

/// The thread that joined MPI. At `Threading::Funneled`, no other may call it.
static MPI_THREAD: OnceLock<ThreadId> = OnceLock::new();

/// An initialised MPI. Dropping it finalises, which waits for all ranks, so a rank that fails
/// alone must [`abort`] instead.
pub(crate) struct Session {
    universe: Option<Universe>,
}

impl Session {
    /// A lone process needs no MPI.
    pub fn start_if_launched() -> Result<(Option<Self>, Team)> {
        // Before MPI starts, which may hang if two processes claim one rank.
        Launcher::refuse_if_not_for_mpi(Launcher::most_ranks())?;
        match Launcher::may_have_peers() {
            true => Self::start().map(|(session, team)| (Some(session), team)),
            false => Ok((None, Team::solo())),
        }
    }

    pub fn is_over() -> bool {
        environment::is_finalized()
    }

    fn start() -> Result<(Self, Team)> {
        // A program that has initialised MPI itself also finalises it.
        let universe =
            mpi::initialize_with_threading(Threading::Funneled).map(|(universe, _)| universe);
        let world = SimpleCommunicator::world();
        if world.size() == 1 {
            Launcher::refuse_if_of_another_mpi(&library_name())?;
        }
        Launcher::refuse_if_not_for_mpi(world.size() as usize)?;
        Ok((Self { universe }, Team::join(&world)))
    }
}

impl Team {
    /// The ranks of `communicator`, in an MPI that the caller has initialised and will finalise
    /// after dropping the team. dppsp talks on a duplicate, so its messages never meet the caller's.
    /// An MPI error on the duplicate ends the job, whatever the caller's error handler.
    /// All those ranks call this together, on a thread that may call MPI.
    pub fn join(communicator: &impl Communicator) -> Self {
        MPI_THREAD.get_or_init(|| thread::current().id());
        let world = errors::duplicate(communicator);
        let relation = world.compare(&SimpleCommunicator::world());
        let mut team = Self::new(Mpi {
            waiter: Waiter::new(&world),
            world,
        });
        team.is_whole_job = relation == CommunicatorRelation::Congruent;
        team
    }

    /// The same for the communicator with this Fortran handle, which the caller goes on owning.
    ///
    /// # Safety
    /// If MPI is initialised, the handle must be that of a live duplicate of an intracommunicator.
    pub(crate) unsafe fn join_by_handle(handle: i32) -> Result<Self> {
        if !environment::is_initialized() {
            return Err(Error::input(format!(
                "the communicator is not of the MPI that dppsp was built with ({}); build mpi4py \
                 and dppsp with the same one",
                library_name()
            )));
        }
        // SAFETY: the caller's. It is not dropped, which would free it.
        let borrowed = unsafe { SimpleCommunicator::from_raw(mpi::ffi::RSMPI_Comm_f2c(handle)) };
        Ok(Self::join(&*ManuallyDrop::new(borrowed)))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // Finalising has no time limit of its own, and would wait for a frozen rank for ever.
        // SAFETY: alarm takes no pointers; its signal ends the process, and 0 calls it off.
        let end_process_after = |seconds| unsafe { libc::alarm(seconds) };
        end_process_after(FINALISE_SECONDS);
        drop(self.universe.take());
        end_process_after(0);
    }
}

/// Takes this rank out of MPI after [`Team::meet_to_leave`]. If ranks were lost, it may end the
/// process with `status`, since finalising would wait for them.
pub(crate) fn leave(session: Option<Session>, team: Team, status: u8) {
    let Some(company) = team.company.as_ref().filter(|_| !team.lost().is_empty()) else {
        return drop((team, session));
    };
    let given_up = company.borrow().given_up();
    // Survivors that all aborted would kill each other, and the launcher would get no status.
    let can_end_them = ulfm::is_on() && team.is_whole_job;
    if !given_up.is_empty() && !can_end_them {
        abort(status);
    }
    ulfm::end_ranks(given_up);
    drop(team);
    match session {
        Some(session) if session.universe.is_some() => std::mem::forget(session),
        // Whoever initialised MPI would finalise it.
        // SAFETY: _exit takes no pointers.
        _ => unsafe { libc::_exit(status.into()) },
    }
}

/// Ends every rank of the job with `status`. Any thread may call it.
///
/// A rank that fails alone must call this, since the others are waiting for it.
pub fn abort(status: u8) -> ! {
    // `MPI_Abort` would then cost the job its exit status.
    let is_last = ulfm::is_on() && ulfm::end_other_ranks().is_some();
    match MPI_THREAD.get() {
        // The launcher ends the other ranks when one dies. Exit handlers are skipped, since they
        // would take MPI apart under the thread that is using it.
        // SAFETY: _exit takes no pointers.
        Some(&owner) if is_last || owner != thread::current().id() => unsafe {
            libc::_exit(status.into())
        },
        Some(_) if !environment::is_finalized() => SimpleCommunicator::world().abort(status.into()),
        _ => std::process::exit(status.into()),
    }
}

fn library_name() -> String {
    let description = environment::library_version().unwrap_or_default();
    let name = description.split([',', '\n']).next().unwrap_or_default();
    name.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// An empty message is one piece, since it still carries its flag.
fn pieces(length: usize) -> impl Iterator<Item = Range<usize>> {
    let starts = (0..length.max(1)).step_by(PIECE_BYTES);
    starts.map(move |start| start..length.min(start + PIECE_BYTES))
}

struct Mpi {
    world: SimpleCommunicator,
    waiter: Waiter,
}

impl Transport for Mpi {
    fn rank(&self) -> usize {
        self.world.rank() as usize
    }

    fn size(&self) -> usize {
        self.world.size() as usize
    }

    fn set_patience(&mut self, neighbours: &[usize], patience: Patience) {
        self.waiter.watch(neighbours, patience);
    }

    fn times_out(&self) -> bool {
        true
    }

    fn post(&mut self) -> Result<Box<dyn Post>> {
        self.waiter.may_lose_ranks = true;
        Ok(Box::new(Courier::new(&self.world)))
    }

    /// All sends are posted before any receive, so the fixed order of receiving cannot deadlock,
    /// and one inbox serves any number of neighbours. The flag travels as the tag.
    fn exchange(
        &mut self,
        neighbours: &[usize],
        message: &[u8],
        flag: u16,
        inbox: &mut [u8],
        receive: &mut dyn FnMut(usize, u16, &[u8]),
    ) -> Result<()> {
        let Self { world, waiter } = self;
        scope(|sending| {
            let mut sends = Vec::with_capacity(neighbours.len());
            for &neighbour in neighbours {
                let peer = world.process_at_rank(neighbour as i32);
                for piece in pieces(message.len()).map(|piece| &message[piece]) {
                    sends.push((
                        neighbour,
                        peer.immediate_send_with_tag(sending, piece, flag.into()),
                    ));
                }
            }
            for (position, &neighbour) in neighbours.iter().enumerate() {
                let peer = world.process_at_rank(neighbour as i32);
                let mut flag = 0;
                for piece in pieces(message.len()) {
                    let piece = &mut inbox[piece];
                    let status = scope(|receiving| {
                        waiter.wait(
                            peer.immediate_receive_into(receiving, piece),
                            Some(neighbour),
                        )
                    });
                    flag = status.tag() as u16;
                }
                receive(position, flag, inbox);
            }
            for (neighbour, send) in sends {
                waiter.wait(send, Some(neighbour));
            }
        });
        Ok(())
    }

    fn all_gather(&mut self, mine: &[u8], all: &mut [u8]) -> Result<()> {
        scope(|open| {
            self.waiter
                .wait(self.world.immediate_all_gather_into(open, mine, all), None)
        });
        Ok(())
    }

    fn all_to_all(&mut self, outgoing: &[u8], incoming: &mut [u8]) -> Result<()> {
        scope(|open| {
            self.waiter.wait(
                self.world
                    .immediate_all_to_all_into(open, outgoing, incoming),
                None,
            )
        });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_cover_a_message_within_the_limit_of_a_count() {
        let of = |length| {
            pieces(length)
                .map(|piece| (piece.start, piece.end))
                .collect::<Vec<_>>()
        };
        assert_eq!(of(0), [(0, 0)]);
        assert_eq!(of(1 << 30), [(0, 1 << 30)]);
        assert_eq!(
            of((1 << 31) + 5),
            [(0, 1 << 30), (1 << 30, 1 << 31), (1 << 31, (1 << 31) + 5)]
        );
    }
}
