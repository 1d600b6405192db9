//! The options and commands.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use super::graph::GraphCommand;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::run::Existing;

#[derive(Parser)]
#[command(
    version,
    about = "Decentralised training for min-max problems. Each MPI rank is one node of a graph:\n\n  \
             mpirun -n N dppsp --config FILE",
    long_about = None,
    args_conflicts_with_subcommands = true,
    arg_required_else_help = true,
    after_help = "Exit status: 0 done, 1 failure or divergence, 2 bad input, 75 stopped with a checkpoint."
)]
pub(super) struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub train: Train,
}

#[derive(Args)]
pub(super) struct Train {
    #[command(flatten)]
    pub source: Source,
    /// Continue from the newest whole checkpoint, or start afresh if there is none
    #[arg(long)]
    resume: bool,
    /// Replace a run that is already in the output folder
    #[arg(long, conflicts_with = "resume")]
    overwrite: bool,
    /// Run N nodes as threads of this process, with the same result as N ranks
    #[arg(long, value_name = "N")]
    pub local_nodes: Option<usize>,
    /// Run as the one of `network.sites` that has this private key
    #[arg(long, value_name = "FILE", conflicts_with = "local_nodes")]
    pub key: Option<PathBuf>,
}

#[derive(Args)]
pub(super) struct Source {
    /// The TOML file that describes the run
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Override a key, as in --set solver.alpha=30; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Validate a configuration and size the job, without training or MPI
    Check {
        #[command(flatten)]
        source: Source,
        /// The number of ranks that the job will have [default: one for each data file]
        #[arg(long, short)]
        nodes: Option<usize>,
        /// This site's private key, with which the other sites are called
        #[arg(long, value_name = "FILE")]
        key: Option<PathBuf>,
    },
    /// Write a site's private key, and print its public key
    Keygen {
        /// The file to write, which must not exist
        file: PathBuf,
    },
    /// Pass on the encrypted traffic of sites that accept no connections
    Relay {
        /// The list of sites, which alone may use the relay
        #[arg(value_name = "SITES.toml")]
        sites: PathBuf,
        /// The address and the TCP port to serve HTTP on
        #[arg(long, value_name = "ADDRESS:PORT", default_value = "0.0.0.0:3340")]
        listen: SocketAddr,
    },
    /// Generate or describe a graph file
    #[command(subcommand)]
    Graph(GraphCommand),
    /// Draw images from a GAN run's generator
    Sample(Sample),
    /// Score a GAN run's samples, beside what real images score
    Score {
        /// The run's folder, or one of its checkpoints
        #[arg(value_name = "RUN_DIR")]
        run: PathBuf,
        /// Score these pictures of any generator against the run's data: an array or a folder
        #[arg(long, value_name = "PATH")]
        samples: Option<PathBuf>,
        /// Print JSON
        #[arg(long)]
        json: bool,
        /// Override a key, as in --set data.path=DIR if the data has moved
        #[arg(long, value_name = "KEY=VALUE")]
        set: Vec<String>,
    },
    /// Score the rows of a table with the weights of a linear, auc or dro-logistic run
    Predict {
        /// The run's folder
        #[arg(value_name = "RUN_DIR")]
        run: PathBuf,
        /// The rows to score, with or without the label column
        #[arg(long, value_name = "FILE")]
        data: PathBuf,
        /// The file to write, with a score for each row
        #[arg(long, short, value_name = "FILE.csv")]
        out: PathBuf,
        /// A column to copy into that file, such as an id; give it once for each
        #[arg(long, value_name = "COLUMN")]
        keep: Vec<String>,
        /// Override a key, as in --set data.sheet=NAME
        #[arg(long, value_name = "KEY=VALUE")]
        set: Vec<String>,
    },
    /// Write a commented configuration to start from
    Init {
        /// The file to write, which must not exist [default: the kind of problem, as in gan.toml]
        file: Option<PathBuf>,
        /// The kind of problem: gan, linear, auc, dro-logistic or quadratic [default: gan, or the program's own]
        #[arg(long)]
        kind: Option<String>,
    },
    /// Write one self-contained HTML page about one or more runs
    Report {
        /// The runs' folders
        #[arg(required = true, value_name = "RUN_DIR")]
        runs: Vec<PathBuf>,
        /// The page to write [default: report.html, in the run's folder if there is one run]
        #[arg(long, short, value_name = "FILE.html")]
        out: Option<PathBuf>,
    },
}

#[derive(Args)]
pub(super) struct Sample {
    /// The run's folder, or one of its checkpoints
    #[arg(value_name = "RUN_DIR")]
    pub run: PathBuf,
    /// Draw only this class
    #[arg(long, value_name = "NAME", allow_hyphen_values = true)]
    pub class: Option<String>,
    /// Draw only pictures like this node's, given by its rank or its site's name
    #[arg(long)]
    pub node: Option<String>,
    /// How many to draw
    #[arg(long, default_value_t = 64, value_name = "K")]
    pub count: usize,
    /// A grid as .png, or float32 [K, C, H, W] in [-1, 1] as .npy
    #[arg(long, short, value_name = "FILE")]
    pub out: PathBuf,
    /// The seed of the noise
    #[arg(long, default_value_t = 0)]
    pub seed: u64,
    /// Also write the generator's inputs, as float32 [K, noise]
    #[arg(long, value_name = "FILE.npy")]
    pub noise_out: Option<PathBuf>,
    /// Also write each picture's node and the number of its condition, as float32 [K, 2]
    #[arg(long, value_name = "FILE.npy")]
    pub conditions_out: Option<PathBuf>,
    /// Override a key, as in --set data.path=DIR if the data is needed and has moved
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

impl Train {
    pub fn existing(&self) -> Existing {
        match (self.resume, self.overwrite) {
            (true, _) => Existing::Resume,
            (_, true) => Existing::Overwrite,
            _ => Existing::Refuse,
        }
    }
}

impl Source {
    pub fn load(&self) -> Result<Config> {
        let missing =
            "name a configuration with --config FILE; `dppsp init` writes one to start from";
        let file = self.config.as_ref().ok_or_else(|| Error::input(missing))?;
        Config::from_file(file)?.set_all(&self.set)
    }
}
