//! One of several separate sites: it joins the others, as often as one of them starts again, and
//! keeps account of what it sends.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use dppsp_mesh::{Mesh, Roster};

use super::opening;
use super::options::Existing;
use crate::config::{self, Config, Flat, Mode, Settings};
use crate::error::{Error, Result};
use crate::network::{self, Credentials, Links, Team};
use crate::store::sent::Sent;
use crate::store::{self, Item};

/// A killed process leaves so much of its traffic out of `sent.csv`.
const BETWEEN_ACCOUNTS: Duration = Duration::from_secs(1);
/// The row for all that QUIC adds: headers, encryption, keep-alives and lost packets.
const OVERHEAD: &str = "transport";

/// A configuration that names sites.
pub(crate) struct Study {
    pub roster: Roster,
    list: PathBuf,
    pub settings: Settings,
    shared: Flat,
}

impl Study {
    /// The `settings` and the `table` are those of `config`, resolved.
    pub fn new(config: &Config, settings: Settings, table: &toml::Table) -> Result<Self> {
        let missing =
            "network.sites is not set; name the list of sites, as in sites = \"sites.toml\"";
        let list = settings.network.sites.clone();
        let list = list.ok_or_else(|| config.locate(Error::input(missing)))?;
        let roster = network::read_roster(&list)?.with_relay(settings.network.relay.as_deref());
        let locate = |problem| config.locate(Error::input(format!("network.relay {problem}")));
        let study = config::study(table).into_iter();
        let mut shared = Flat::from_iter(study.map(|(key, value)| (format!("`{key}`"), value)));
        shared.insert("dppsp's version".into(), env!("CARGO_PKG_VERSION").into());
        Ok(Self {
            roster: roster.map_err(locate)?,
            list,
            settings,
            shared,
        })
    }

    pub fn credentials(&self, key: &Path) -> Result<Credentials> {
        Credentials::new(self.roster.clone(), &self.list, key)
    }

    /// The rank of each other site, and what comes of calling it.
    pub fn probe(self, credentials: Credentials) -> Result<Vec<(usize, String)>> {
        credentials.probe(self.shared)
    }
}

pub(crate) struct Site {
    pub links: Links,
    pub is_elastic: bool,
    /// `sent.csv` and what it held before, until the first run starts.
    account: Option<(PathBuf, Sent)>,
    accountant: Option<(Sender<()>, JoinHandle<Result<()>>)>,
}

impl Site {
    /// Starts to call the other sites. What is wrong with the output folder comes out first, so
    /// that it does not disturb them.
    pub fn open(
        study: Study,
        credentials: Credentials,
        existing: Existing,
        signalled: Arc<AtomicBool>,
    ) -> Result<Self> {
        let folder = &study.settings.output.dir;
        opening::claim(folder, existing, &mut Team::solo())?;
        let path = folder.join(store::SENT);
        let earlier = match existing {
            Existing::Overwrite => Sent::default(),
            _ => Sent::read(&path)?,
        };
        let links = Links::open(credentials, study.shared, signalled)?;
        let ranks = links.names.iter().enumerate();
        let ranks = Vec::from_iter(ranks.map(|(rank, name)| format!("{rank} {name}")));
        let own = &links.names[links.rank];
        tracing::info!("this site is {own}; the ranks are {}", ranks.join(", "));
        Ok(Self {
            is_elastic: study.settings.network.mode == Mode::Elastic,
            links,
            account: Some((path, earlier)),
            accountant: None,
        })
    }

    /// Leaves any earlier run, and waits for all sites to start another.
    pub fn join(&mut self) -> Result<Team> {
        if self.accountant.is_some() {
            self.links.flush(&[]);
            self.links.mesh.start_afresh();
        }
        let team = self.links.join(self.is_elastic)?;
        if let Some((path, earlier)) = self.account.take() {
            let (mesh, names) = (self.links.mesh.clone(), self.links.names.clone());
            let (stop, stopped) = channel();
            let keep = move || {
                let write = || write_account(&path, earlier.clone(), &mesh, &names);
                while stopped.recv_timeout(BETWEEN_ACCOUNTS) == Err(RecvTimeoutError::Timeout) {
                    // The last attempt reports what still goes wrong then.
                    let _ = write();
                }
                write()
            };
            let thread = std::thread::Builder::new().spawn(keep);
            self.accountant = Some((stop, thread.map_err(Error::failure)?));
        }
        Ok(team)
    }

    /// `members` are those of the run, if it has finished.
    pub fn leave(&mut self, members: &[usize]) -> Result<()> {
        self.links.flush(members);
        self.links.mesh.close();
        self.accountant.take().map_or(Ok(()), |(stop, thread)| {
            drop(stop);
            (thread.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }
}

fn write_account(path: &Path, mut sent: Sent, mesh: &Mesh, names: &[String]) -> Result<()> {
    for (name, traffic) in names.iter().zip(mesh.traffic()) {
        let mut overhead = traffic.on_the_wire;
        for (kind, tally) in &traffic.kinds {
            sent.add(name, kind, [tally.messages, tally.bytes]);
            overhead = overhead.saturating_sub(tally.bytes);
        }
        if overhead > 0 {
            sent.add(name, OVERHEAD, [0, overhead]);
        }
    }
    store::export(path, Item::Sent, sent.to_csv()?)
}
