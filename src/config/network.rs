//! The `[network]` table.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::network::Patience;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct NetworkSettings {
    pub mode: Mode,
    /// How long an elastic rank waits for a neighbour before it goes on without it.
    patience: Wait,
    /// The megabits that a node can send in a second. It sets how messages are sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link_mbps: Option<f64>,
    /// Whether logging may use collectives during training.
    pub collectives: bool,
    /// Seconds of waiting after which a rank says for whom.
    pub warn_after: f64,
    /// Seconds of waiting after which a rank ends the job, or in elastic mode gives the other up.
    pub timeout: f64,
    /// The list of sites, if the nodes are separate ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sites: Option<PathBuf>,
    /// The URL of a relay, through which sites reach those that accept no connections.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub relay: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Mode {
    Lockstep,
    Elastic,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected \"auto\" or a number of seconds")]
enum Wait {
    Seconds(f64),
    Word(Auto),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Auto {
    Auto,
}

impl Default for NetworkSettings {
    fn default() -> Self {
        let usual = Patience::default();
        Self {
            mode: Mode::Lockstep,
            patience: Wait::Word(Auto::Auto),
            link_mbps: None,
            collectives: true,
            warn_after: usual.warn_after,
            timeout: usual.timeout,
            sites: None,
            relay: None,
        }
    }
}

impl NetworkSettings {
    pub fn patience(&self) -> Patience {
        Patience {
            warn_after: self.warn_after,
            timeout: self.timeout,
            is_elastic: self.mode == Mode::Elastic,
            late_after: match self.patience {
                Wait::Seconds(seconds) => Some(seconds),
                Wait::Word(Auto::Auto) => None,
            },
        }
    }
}
