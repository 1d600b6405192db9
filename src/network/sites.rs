//! The transport between separate sites, each of which starts its own process.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use dppsp_mesh::frame::Format;
use dppsp_mesh::{Key, Mesh, Options, Packet, Roster};
use unicode_normalization::UnicodeNormalization;

use super::absences::Absences;
use super::body::Body;
use super::chore;
use super::message::{HEADER_BYTES, Header, Kind, Message, Topic};
use super::team::Team;
use super::transport::{Event, Transport};
use crate::error::{Error, InFile, Result};
use crate::io::{files, text};

/// Names a file that gets a copy of all that the site sends.
const RECORD: &str = "DPPSP_RECORD";
const NAP: Duration = Duration::from_millis(100);
/// How long the last messages get to arrive, after a finished run and after any other.
const AFTER_A_RUN: Duration = Duration::from_secs(600);
const AFTER_A_BREAK: Duration = Duration::from_secs(5);

pub(crate) fn read_roster(path: &Path) -> Result<Roster> {
    // macOS may store an accent apart from its letter.
    let text = String::from_iter(text::read(path)?.nfc());
    Roster::parse(&text).map_err(|(line, problem)| match line {
        Some(line) => Error::at_line(path, line, problem),
        None => Error::in_file(path, problem),
    })
}

/// The sites of a study, and the key of one of them.
pub(crate) struct Credentials {
    pub roster: Roster,
    pub rank: usize,
    key: Key,
}

impl Credentials {
    /// `list` is the file that the `roster` is from.
    pub fn new(roster: Roster, list: &Path, path: &Path) -> Result<Self> {
        let key = Key::read(path).in_file(path)?;
        let unlisted = || {
            let (list, public) = (list.display(), key.public());
            format!("{list} does not list this key; add its public key, {public}, at every site")
        };
        let rank = roster.rank_of(&key).ok_or_else(unlisted).in_file(path)?;
        Ok(Self { roster, rank, key })
    }

    fn options(self, study: BTreeMap<String, String>) -> Result<Options> {
        let open = |path: &Path| {
            let file = std::fs::File::options()
                .append(true)
                .create(true)
                .open(path);
            file.map_err(|error| files::cannot_write(path, &error).within(RECORD))
        };
        let record = std::env::var_os(RECORD).filter(|path| !path.is_empty());
        Ok(Options {
            format: format(self.roster.names().len()),
            record: record.map(|path| open(path.as_ref())).transpose()?,
            roster: self.roster,
            key: self.key,
            study,
        })
    }

    /// The rank of each other site, and what comes of calling it.
    pub fn probe(self, study: BTreeMap<String, String>) -> Result<Vec<(usize, String)>> {
        Mesh::probe(self.options(study)?).map_err(Error::failure)
    }
}

/// That of the messages among so many `sites`.
pub(crate) fn format(sites: usize) -> Format {
    let check = move |head: &[u8]| Header::body_from_site(head, sites).map_err(|it| it.to_string());
    Format {
        head: HEADER_BYTES,
        check: Box::new(check),
    }
}

/// A site's connections, which outlast each run among the sites.
#[derive(Clone)]
pub(crate) struct Links {
    pub mesh: Arc<Mesh>,
    pub names: Vec<String>,
    pub rank: usize,
    /// Set by a signal that asks the process to end.
    signalled: Arc<AtomicBool>,
    watch: Rc<RefCell<Watch>>,
}

#[derive(Default)]
struct Watch {
    absences: Absences,
    is_broken_off: bool,
}

impl Links {
    /// `study` is all that must be the same at every site.
    pub fn open(
        credentials: Credentials,
        study: BTreeMap<String, String>,
        signalled: Arc<AtomicBool>,
    ) -> Result<Self> {
        let (names, rank) = (credentials.roster.names(), credentials.rank);
        let mesh = Mesh::open(credentials.options(study)?).map_err(Error::input)?;
        Ok(Self {
            mesh: Arc::new(mesh),
            names,
            rank,
            signalled,
            watch: Rc::default(),
        })
    }

    /// Waits for all sites. If the run `is_elastic`, it goes on without one that a signal ends.
    pub fn join(&self, is_elastic: bool) -> Result<Team> {
        while !self.mesh.join(NAP).map_err(Error::input)? {
            self.check_signal()?;
            self.tell_of_absences();
            chore::run_if_due();
        }
        self.watch.take();
        tracing::info!("all {} sites are there", self.names.len());
        let transport = Sites {
            links: self.clone(),
            opened: Instant::now(),
            topic: Topic::Settings,
            is_elastic,
        };
        Ok(Team::new(transport, self.rank, self.names.len()))
    }

    /// Whether the latest run has ended for want of other sites.
    pub fn is_broken_off(&self) -> bool {
        self.watch.borrow().is_broken_off
    }

    /// Lets the last messages arrive. The `members` of a finished run get long enough for an outage.
    pub fn flush(&self, members: &[usize]) {
        let began = Instant::now();
        while !self.mesh.flush(members, NAP) && began.elapsed() < AFTER_A_RUN {
            if self.check_signal().is_err() {
                break;
            }
            self.tell_of_absences();
        }
        let absent = self.mesh.absent();
        let is_there = |rank: &usize| absent.iter().all(|(other, _)| other != rank);
        let present = Vec::from_iter((0..self.names.len()).filter(is_there));
        self.mesh.flush(&present, AFTER_A_BREAK);
    }

    fn check_signal(&self) -> Result<()> {
        match self.signalled.load(Ordering::Relaxed) {
            true => Err(Error::failure(
                "this site got a signal, and leaves the run; start it again with --resume",
            )),
            false => Ok(()),
        }
    }

    fn tell_of_absences(&self) {
        (self.mesh.warnings().iter()).for_each(|warning| tracing::warn!("{warning}"));
        let absences = &mut self.watch.borrow_mut().absences;
        for line in absences.news(self.mesh.absent(), &self.names, Instant::now()) {
            tracing::warn!("{line}");
        }
    }
}

struct Sites {
    links: Links,
    opened: Instant,
    topic: Topic,
    is_elastic: bool,
}

impl Transport for Sites {
    fn send(&mut self, to: usize, Message { header, body }: Message) {
        let topic = match header.kind {
            // A script says on the edges what it is about to do.
            Kind::Edge if self.topic == Topic::Membership => self.topic,
            Kind::Edge | Kind::ElasticEdge => Topic::Iterates,
            Kind::Status | Kind::Ping | Kind::Withdrawal => Topic::Membership,
            Kind::Collective | Kind::ElasticCollective => self.topic,
        };
        let (kind, head) = (topic.name(), header.encode().into());
        self.links.mesh.send(to, Packet { kind, head, body });
    }

    fn poll(&mut self) -> Option<Event> {
        let Some(event) = self.links.mesh.poll() else {
            // With all sites there, a lockstep run can still stop with a checkpoint.
            let error = self.links.check_signal().err()?;
            let is_paused = !self.links.mesh.absent().is_empty();
            return (self.is_elastic || is_paused).then_some(Event::Interrupted(error));
        };
        Some(match event {
            dppsp_mesh::Event::Gone(id) => Event::Failed(id, "its process has left".into()),
            dppsp_mesh::Event::Message(from, bytes) => match Header::decode(&bytes) {
                Ok((header, body)) => {
                    let body = Body::of(body);
                    Event::Message(from, Message { header, body })
                }
                Err(error) => Event::Interrupted(error),
            },
        })
    }

    fn now(&self) -> f64 {
        self.opened.elapsed().as_secs_f64()
    }

    fn idle(&mut self, _began: f64, until: f64) {
        self.links.tell_of_absences();
        let seconds = (until - self.now()).clamp(0.0, NAP.as_secs_f64());
        self.links.mesh.idle(Duration::from_secs_f64(seconds));
    }

    fn site_names(&self) -> Option<&[String]> {
        Some(&self.links.names)
    }

    fn set_topic(&mut self, topic: Topic) {
        self.topic = topic;
    }

    fn break_off(&mut self) {
        self.links.watch.borrow_mut().is_broken_off = true;
    }
}
