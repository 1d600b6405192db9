//! The caller's side: blocking calls, over a thread that runs the connections.

use std::collections::BTreeMap;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
use tokio::sync::oneshot;
use tracing::level_filters::LevelFilter;
use tracing::subscriber::{DefaultGuard, NoSubscriber};

use crate::frame::{Format, Hello, Incarnation};
use crate::link::Shared;
use crate::routes::Route;
use crate::state::{Event, Packet, State, Traffic};
use crate::{Key, Result, Roster};

/// How long the others get to learn that this site has left.
const FAREWELL: Duration = Duration::from_secs(2);
const LONGEST_PROBE: Duration = Duration::from_secs(8);

/// What a site brings to a study.
pub struct Options {
    /// All sites.
    pub roster: Roster,
    /// That of one of them.
    pub key: Key,
    /// What must be the same at all sites, by the name that an error gives it.
    pub study: BTreeMap<String, String>,
    /// That of the messages.
    pub format: Format,
    /// Gets a copy of every frame that is sent, before it is encrypted.
    pub record: Option<File>,
}

/// One site's connections to all the others.
pub struct Mesh {
    shared: Arc<Shared>,
    thread: Mutex<Option<(oneshot::Sender<()>, JoinHandle<()>)>>,
}

/// One for the calling thread, on which iroh logs only at the finest level.
pub(crate) fn quiet_runtime() -> Result<(Runtime, Option<DefaultGuard>)> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    let runtime = runtime.map_err(|error| format!("cannot set up the network ({error})"))?;
    let silence = || tracing::subscriber::set_default(NoSubscriber::new());
    Ok((
        runtime,
        (LevelFilter::current() < LevelFilter::TRACE).then(silence),
    ))
}

/// Starts the tasks of all routes.
async fn start(shared: &Arc<Shared>, key: &Key) -> Result<Vec<Route>> {
    let (roster, rank, accepts) = {
        let state = shared.lock();
        (state.roster.clone(), state.rank, !state.hello.is_probe)
    };
    let routes = Route::all(&roster, key, rank, accepts).await?;
    for route in &routes {
        if accepts {
            tokio::spawn(shared.clone().answer(route.clone()));
        }
        for (peer, site) in roster.sites.iter().enumerate() {
            if peer != rank && route.leads_to(site) {
                tokio::spawn(shared.clone().call(route.clone(), peer));
            }
        }
    }
    Ok(routes)
}

impl Mesh {
    /// Starts to listen, and to call the other sites.
    pub fn open(options: Options) -> Result<Self> {
        Self::open_as(options, false)
    }

    fn open_as(options: Options, is_probe: bool) -> Result<Self> {
        let (roster, key, mut study) = (options.roster, options.key, options.study);
        let rank = roster.rank_of(&key).ok_or("this key is not listed")?;
        for (rank, site) in roster.sites.iter().enumerate() {
            let entry = format!("{} ({})", site.name, site.key.fmt_short());
            study.insert(format!("site {} of the list", rank + 1), entry);
        }
        let process = RandomState::new().hash_one(std::process::id());
        let hello = Hello {
            study,
            incarnation: Incarnation {
                process,
                attempt: 0,
            },
            has_run: false,
            is_probe,
            serial: 0,
        };
        let shared = Arc::new(Shared {
            state: Mutex::new(State::new(roster, rank, hello)),
            format: options.format,
            record: options.record,
            for_tasks: Default::default(),
            for_threads: Default::default(),
        });
        let ((report, started), (stop, stopped)) = (mpsc::channel(), oneshot::channel());
        let tasks = shared.clone();
        let work = move || {
            let outcome = quiet_runtime().and_then(|(runtime, _quiet)| {
                let routes = runtime.block_on(start(&tasks, &key))?;
                let _ = report.send(Ok(()));
                runtime.block_on(async {
                    let _ = stopped.await;
                    for route in routes {
                        let _ = tokio::time::timeout(FAREWELL, route.endpoint.close()).await;
                    }
                });
                // A look-up of a name cannot be broken off.
                runtime.shutdown_background();
                Ok(())
            });
            let _ = report.send(outcome);
        };
        let thread = std::thread::Builder::new().name("sites".into()).spawn(work);
        let thread = thread.map_err(|error| format!("cannot start a thread ({error})"))?;
        started.recv().map_err(|error| error.to_string())??;
        let thread = Mutex::new(Some((stop, thread)));
        Ok(Self { shared, thread })
    }

    /// Calls each other site once without joining it. Gives its rank and what came of the call.
    pub fn probe(options: Options) -> Result<Vec<(usize, String)>> {
        let mesh = Self::open_as(options, true)?;
        let routes = |state: &State, peer: usize| {
            let is_direct = state.roster.sites[peer].address.is_some();
            usize::from(is_direct) + usize::from(state.roster.relay.is_some())
        };
        mesh.wait_for(LONGEST_PROBE, |state| {
            let is_known = state.peers().all(|(peer, link)| {
                let failures = link.troubles.iter().flatten().count();
                link.answer.is_some() || failures == routes(state, peer)
            });
            is_known.then_some(())
        });
        let state = mesh.shared.lock();
        let outcomes = state
            .peers()
            .map(|(peer, link)| match routes(&state, peer) {
                0 => (peer, "it has no address, and will call this site".into()),
                _ => (peer, link.absence()),
            });
        Ok(outcomes.collect())
    }

    fn wait_for<T>(
        &self,
        most: Duration,
        mut find: impl FnMut(&mut State) -> Option<T>,
    ) -> Option<T> {
        let (began, mut state) = (Instant::now(), self.shared.lock());
        loop {
            if let Some(found) = find(&mut state) {
                return Some(found);
            }
            let left = most.checked_sub(began.elapsed())?;
            let woken = self.shared.for_threads.wait_timeout(state, left);
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// Waits at `most` so long for all sites to start a run, and says whether they have.
    pub fn join(&self, most: Duration) -> Result<bool> {
        let outcome = self.wait_for(most, |state| match state.is_running {
            true => Some(Ok(true)),
            false => state.refusal.clone().map(Err),
        });
        outcome.unwrap_or(Ok(false))
    }

    /// Leaves the run, so that the sites can [`join`](Self::join) for another.
    pub fn start_afresh(&self) {
        self.shared.change(State::start_afresh);
    }

    /// Never blocks.
    pub fn send(&self, to: usize, packet: Packet) {
        self.shared.change(|state| state.send(to, packet));
    }

    /// The next thing that has happened in the run.
    pub fn poll(&self) -> Option<Event> {
        self.shared.lock().events.pop_front()
    }

    /// Sleeps until there is an event, or at `most` so long.
    pub fn idle(&self, most: Duration) {
        self.wait_for(most, |state| (!state.events.is_empty()).then_some(()));
    }

    /// Waits at `most` so long until the `ranks` have all that was sent to them, and says whether
    /// they do.
    pub fn flush(&self, ranks: &[usize], most: Duration) -> bool {
        let is_done = |state: &State| ranks.iter().all(|&rank| state.links[rank].is_settled());
        self.wait_for(most, |state| is_done(state).then_some(()))
            .is_some()
    }

    /// The sites that are not connected, each with the reason.
    pub fn absent(&self) -> Vec<(usize, String)> {
        let state = self.shared.lock();
        let absent = state.peers().filter(|(_, link)| link.active.is_none());
        absent.map(|(peer, link)| (peer, link.absence())).collect()
    }

    /// Whether some site is gone, and all would be there if the sites joined again.
    pub fn can_rejoin(&self) -> bool {
        self.shared.lock().can_rejoin()
    }

    /// A number for each site's process in this run.
    pub fn processes(&self) -> Vec<u64> {
        let all = self.shared.lock().incarnations().unwrap_or_default();
        all.iter().map(|incarnation| incarnation.process).collect()
    }

    /// Who has been turned away since the last call.
    pub fn warnings(&self) -> Vec<String> {
        let state = &mut *self.shared.lock();
        let told = std::mem::replace(&mut state.told, state.warnings.len());
        state.warnings[told..].to_vec()
    }

    /// By rank.
    pub fn traffic(&self) -> Vec<Traffic> {
        self.shared.lock().traffic.clone()
    }

    /// Tells the others that this site has left, and ends its connections.
    pub fn close(&self) {
        let thread = self
            .thread
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take();
        if let Some((stop, thread)) = thread {
            self.shared.change(State::leave);
            drop(stop);
            let _ = thread.join();
        }
    }
}

impl Drop for Mesh {
    fn drop(&mut self) {
        self.close();
    }
}
