//! What a run learns of a problem that generates pictures.

use serde::{Deserialize, Serialize};

/// What is needed, besides the settings, to use a checkpoint without its data.
pub(crate) struct Pictures {
    /// Channels, height and width.
    pub shape: [usize; 3],
    /// The values of black and white, if they were found from the data.
    pub pixel_range: Option<[f64; 2]>,
    /// As JSON.
    pub conditions: Option<String>,
}

/// What an examination of a model has shown.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Health {
    #[default]
    Unproven,
    Sound,
    /// With the symptom.
    Ruined(String),
}

/// How the samples divide among the nodes and the classes, beside how the data does.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Coverage {
    pub nodes: Vec<Share>,
    pub classes: Vec<Share>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Share {
    pub name: String,
    pub data: f64,
    pub samples: f64,
    /// False only if the samples fall short by more than chance can explain.
    pub covered: bool,
}
