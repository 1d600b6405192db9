//! The tables that every problem shares.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::keys::keys_of;
use super::network::{Mode, NetworkSettings};
use crate::blocks::Blocks;
use crate::constraints::Constraints;
use crate::graph::Mixing;
use crate::network::Team;
use crate::problems::Setup;
use crate::{data, graph, methods};

/// The version of the configuration format.
const FORMAT: u32 = 1;
const MAX_THREADS: usize = 1024;

/// Everything but `[problem]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub format: u32,
    pub seed: u64,
    /// Only here so that a misspelt `[problem]` is offered the right name.
    #[serde(skip_serializing)]
    problem: Option<serde::de::IgnoredAny>,
    pub constraints: Constraints,
    pub data: data::Settings,
    pub graph: graph::Settings,
    pub solver: methods::Settings,
    pub network: NetworkSettings,
    pub job: JobSettings,
    pub output: OutputSettings,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct JobSettings {
    /// Threads in each rank; without it, the rank's share of its cores.
    pub threads: Option<usize>,
    /// Seconds after which this launch stops with a checkpoint.
    pub time_limit: Option<f64>,
    /// A run folder or a solution file to start from.
    pub start_path: Option<PathBuf>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct OutputSettings {
    pub dir: PathBuf,
    pub log_every: u64,
    /// Without it, a picture at every logged round. 0 keeps only the last.
    pub sample_every: Option<u64>,
    /// 0 keeps only the checkpoint at the end.
    pub checkpoint_every: u64,
    pub keep_checkpoints: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            format: FORMAT,
            seed: 0,
            problem: None,
            constraints: Constraints::default(),
            data: data::Settings::default(),
            graph: graph::Settings::default(),
            solver: methods::Settings::default(),
            network: NetworkSettings::default(),
            job: JobSettings::default(),
            output: OutputSettings::default(),
        }
    }
}

impl Default for OutputSettings {
    fn default() -> Self {
        Self {
            dir: PathBuf::new(),
            log_every: 10,
            sample_every: None,
            checkpoint_every: 1000,
            keep_checkpoints: 3,
        }
    }
}

impl Settings {
    pub fn setup<'a>(&'a self, threads: usize, team: &'a mut Team) -> Setup<'a> {
        Setup {
            seed: self.seed,
            team,
            data: &self.data,
            constraints: &self.constraints,
            has_automatic_steps: self.solver.has_automatic_steps(),
            threads,
            checksum: crc32fast::Hasher::new(),
            encoding: None,
            notes: Default::default(),
        }
    }

    /// Checks the settings against the problem, and returns any warnings.
    pub fn suit(
        &self,
        dimensions: Blocks<usize>,
        weak_convexity: Option<f64>,
    ) -> crate::Result<Vec<String>> {
        self.constraints.validate(dimensions)?;
        let mut warnings = self.solver.validate(&self.constraints, weak_convexity)?;
        if !self.network.collectives && self.solver.tolerance.is_some() {
            let warning = "without collectives `solver.tolerance` is tested only at the end";
            warnings.push(warning.to_owned());
        }
        Ok(warnings)
    }

    /// What the method's memory and traffic depend on, on the busiest node of this graph.
    pub fn load(&self, is_stochastic: bool, is_network: bool, mixing: &Mixing) -> methods::Load {
        let link_mbps = self.network.link_mbps.filter(|_| is_network);
        methods::Load {
            is_stochastic,
            is_network,
            is_elastic: self.network.mode == Mode::Elastic,
            degree: mixing.largest_degree(),
            sending: self.solver.sending(link_mbps, mixing),
        }
    }

    /// Whether `word` is a dotted key, as opposed to a file name such as `data.csv`.
    pub(super) fn is_key(word: &str) -> bool {
        let tables = keys_of::<Self>();
        word.split_once('.')
            .is_some_and(|(table, rest)| tables.contains(&table) && !rest.contains('/'))
    }

    /// The first key of this file's tables that is out of range, and why.
    pub(super) fn validate(&self) -> Result<(), (&'static str, String)> {
        let (network, job, output) = (&self.network, &self.job, &self.output);
        let require = |key, holds: bool, problem: &str| match holds {
            true => Ok(()),
            false => Err((key, problem.to_owned())),
        };
        let seconds =
            |key, value: f64| require(key, value > 0.0, "must be a positive number of seconds");
        let count = |key, is_positive| require(key, is_positive, "must be at least 1");

        let upgrade = "this dppsp reads format 1; upgrade it";
        require("format", self.format == FORMAT, upgrade)?;
        seconds("network.warn_after", network.warn_after)?;
        if let Some(wait) = network.patience().late_after {
            let problem = "must be \"auto\" or a number of seconds";
            require("network.patience", (0.0..1e9).contains(&wait), problem)?;
        }
        require(
            "network.mode",
            network.mode == Mode::Lockstep || self.solver.method == methods::Kind::Dppsp,
            "the baselines run in lockstep; use \"lockstep\", or solver.method = \"dppsp\"",
        )?;
        seconds("network.timeout", network.timeout)?;
        require(
            "network.link_mbps",
            (network.link_mbps).is_none_or(|rate| rate > 0.0 && rate.is_finite()),
            "must be a positive number of megabits a second, such as 100",
        )?;
        if let Some(limit) = job.time_limit {
            seconds("job.time_limit", limit)?;
        }
        require(
            "job.threads",
            matches!(job.threads, None | Some(1..=MAX_THREADS)),
            &format!(
                "must be from 1 to {MAX_THREADS}; leave it out for the rank's share of the cores"
            ),
        )?;
        let has_folder = !output.dir.as_os_str().is_empty();
        require("output.dir", has_folder, "must name a folder")?;
        count("output.log_every", output.log_every > 0)?;
        count("output.keep_checkpoints", output.keep_checkpoints > 0)?;
        require(
            "network.collectives",
            network.collectives || !self.solver.needs_collectives(),
            "the `allreduce` method is a collective at every step; set this to true or choose another `solver.method`",
        )
    }
}
