//! Separate sites on the loopback, each a process with a folder of its own.

mod analysis;
mod joining;
mod outages;
mod privacy;
mod proxy;

use std::net::{TcpListener, UdpSocket};
use std::process::Command;
use std::sync::atomic::{AtomicU16, Ordering};

use crate::common::{DPPSP, Job, Outcome, Sandbox, wait_until};
use crate::{TINY_GAN, gan_sandbox};

const NAMES: [&str; 4] = ["north", "east", "south", "west"];
const AUC: &str = "[problem]\nkind = 'auc'\nridge = 0.01\n[data]\npath = 'rows.csv'\n\
                   [solver]\ntolerance = 1e-9\n";

/// One that the kernel does not hand out, so that it stays free while its site is down.
fn free_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let first = 20_000 + (std::process::id() % 100) as u16 * 100;
    let is_free = |port| {
        UdpSocket::bind(("127.0.0.1", port)).is_ok()
            && TcpListener::bind(("127.0.0.1", port)).is_ok()
    };
    let mut ports = std::iter::repeat_with(|| first + NEXT.fetch_add(1, Ordering::Relaxed));
    ports.find(|&port| is_free(port)).unwrap()
}

/// The `count` rows of a site, whose doses and share of cases differ from the others'.
fn rows(site: usize, count: usize) -> String {
    let row = |row: usize| {
        let noise =
            |salt: usize| ((row * row + 7 * site + salt) * (31 + salt) % 101) as f64 / 101.0;
        let (age, dose) = (30.0 + 40.0 * noise(1), site as f64 + noise(2));
        let is_case = noise(1) + noise(3) > 0.8 + 0.1 * site as f64;
        format!(
            "{age:.3},{dose:.3},{},{}\n",
            ["a", "b", "c"][row % 3],
            u8::from(is_case)
        )
    };
    "age,dose,ward,label\n".to_owned() + &String::from_iter((0..count).map(row))
}

/// Site n lives in the folder `n`, and writes to `n/run`.
struct Study {
    sandbox: Sandbox,
    keys: Vec<String>,
    ports: Vec<Option<u16>>,
    /// Arguments for every site.
    options: String,
}

impl Study {
    /// The first so many `listeners` have an address.
    fn new(sandbox: Sandbox, config: &str, [sites, listeners]: [usize; 2]) -> Self {
        let key = |site| {
            sandbox.write(&format!("{site}/study.toml"), config);
            let printed = sandbox
                .dppsp(&format!("keygen {site}/my.key"))
                .exits(0)
                .stdout;
            printed.trim().to_owned()
        };
        let study = Self {
            keys: (0..sites).map(key).collect(),
            ports: (0..sites)
                .map(|site| (site < listeners).then(free_port))
                .collect(),
            sandbox,
            options: String::new(),
        };
        (0..sites).for_each(|site| study.list_for(site, &study.ports));
        study
    }

    fn of_tables(config: &str, sites: [usize; 2]) -> Self {
        let sandbox = Sandbox::new();
        for site in 0..sites[0] {
            sandbox.write(&format!("{site}/rows.csv"), rows(site, 60 + 25 * site));
        }
        Self::new(sandbox, config, sites)
    }

    /// A GAN never mends a wrong round, so its last bits show any fault.
    fn of_gan(rounds: usize, sites: [usize; 2]) -> Self {
        let sandbox = gan_sandbox();
        (0..sites[0]).for_each(|site| sandbox.copy("data", &format!("{site}/data")));
        let config = TINY_GAN.replace("rounds = 40", &format!("rounds = {rounds}"));
        Self::new(sandbox, &config, sites)
    }

    /// Gives `site` a list in which the sites have these `ports`.
    fn list_for(&self, site: usize, ports: &[Option<u16>]) {
        let entry = |((name, key), port): ((_, _), &Option<u16>)| {
            let address = port.map(|port| format!("address = '127.0.0.1:{port}'\n"));
            format!(
                "[[site]]\nname = '{name}'\nkey = '{key}'\n{}",
                address.unwrap_or_default()
            )
        };
        let list = String::from_iter(NAMES.iter().zip(&self.keys).zip(ports).map(entry));
        self.sandbox.write(&format!("{site}/sites.toml"), list);
    }

    fn command(&self, site: usize, first: &str, more: &str) -> Command {
        let arguments = format!(
            "{first} --config {site}/study.toml --key {site}/my.key --set output.dir={site}/run \
             --set network.sites={site}/sites.toml {} {more}",
            self.options
        );
        let mut command = Command::new(DPPSP);
        command.args(arguments.split_whitespace());
        command.env("DPPSP_RECORD", format!("{site}/record"));
        command
    }

    fn start(&self, site: usize, more: &str) -> Job {
        self.sandbox.start(&mut self.command(site, "", more))
    }

    fn start_all(&self) -> Vec<Job> {
        (0..self.keys.len())
            .map(|site| self.start(site, ""))
            .collect()
    }

    fn check(&self, site: usize) -> String {
        let job = self.sandbox.start(&mut self.command(site, "check", ""));
        job.finish().exits(0).stdout
    }

    /// Starts the relay, and has all sites use it.
    fn relay(&mut self, port: u16) -> Job {
        self.options = format!("--set network.relay=http://127.0.0.1:{port}");
        let arguments = [
            "relay",
            "0/sites.toml",
            "--listen",
            &format!("127.0.0.1:{port}"),
        ];
        self.sandbox.start(Command::new(DPPSP).args(arguments))
    }

    /// The latest that `site` has logged.
    fn round(&self, site: usize) -> usize {
        let path = self.sandbox.path(&format!("{site}/run/metrics.csv"));
        let text = std::fs::read_to_string(path).unwrap_or_default();
        let round = |line: &str| line.split(',').next()?.parse().ok();
        text.lines().rev().find_map(round).unwrap_or(0)
    }

    fn await_round(&self, site: usize, round: usize) {
        wait_until("the run gets on", || self.round(site) >= round);
    }

    /// Asserts that all `jobs` end with the bits of one job under mpirun, whose nodes read `data`
    /// from the sites' folders.
    #[track_caller]
    fn ends_as_under_mpirun(&self, jobs: Vec<Job>, data: &str) -> Vec<Outcome> {
        let outcomes = Vec::from_iter(jobs.into_iter().map(|job| job.finish().exits(0)));
        let arguments = format!(
            "--config 0/study.toml --set output.dir=mpi --set data.min_count=5 \
             --set data.path={{rank}}/{data}"
        );
        self.sandbox.mpi(self.keys.len(), &arguments).exits(0);
        for site in 0..self.keys.len() {
            crate::assert_same_run(&self.sandbox, "mpi", &format!("{site}/run"));
        }
        outcomes
    }
}

#[track_caller]
fn await_line(job: &Job, words: &str) {
    wait_until(words, || job.log().contains(words));
}
