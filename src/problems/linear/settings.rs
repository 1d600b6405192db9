//! The `[problem]` table of the linear kind.

use serde::{Deserialize, Serialize};

use crate::constraints;
use crate::data::{Inference, Target};
use crate::error::{Error, Result};
use crate::problems::samples::check_coefficient;
use crate::problems::{Setup, loss};

/// The `[problem]` table of [`Linear`](super::Linear).
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub(super) loss: loss::Kind,
    objective: Objective,
    pub(super) ridge: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Objective {
    Pooled,
    WorstNode,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            loss: loss::Kind::Logistic,
            objective: Objective::Pooled,
            ridge: 0.0,
        }
    }
}

impl Settings {
    /// What the labels are, and what the fit will tell of its weights.
    pub(super) fn analysis(self, setup: &Setup) -> (Target, Inference) {
        let inference = match self.objective {
            _ if self.ridge > 0.0 || !setup.constraints.x.is_free() => Inference::None,
            Objective::WorstNode => Inference::Contrasts,
            Objective::Pooled => Inference::Intervals,
        };
        (self.loss.loss().target(), inference)
    }

    /// The length of y, for so many `nodes`.
    pub(super) fn check(self, setup: &Setup, nodes: usize) -> Result<usize> {
        check_coefficient("ridge", self.ridge)?;
        let (is_pooled, y) = (self.objective == Objective::Pooled, setup.constraints.y);
        if !is_pooled && !y.is_free() && y.kind != constraints::Kind::Simplex {
            return Err(Error::input(
                "constraints.y: the nodes' weights lie on the simplex; remove it",
            ));
        }
        Ok(if is_pooled { 0 } else { nodes })
    }
}
