//! The `[solver.inner.schedule]` table: how the inner step changes over a run.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// A factor on the step. It depends on the count of steps alone, and not on `solver.rounds`, so a
/// run that is resumed or extended takes the steps of one that never stopped.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Schedule {
    /// The steps over which the factor rises from 0 to 1.
    pub warm_up: u64,
    /// The steps between which it falls from 1 to `floor`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decay: Option<[u64; 2]>,
    pub floor: f64,
}

impl Default for Schedule {
    fn default() -> Self {
        Self {
            warm_up: 0,
            decay: None,
            floor: 0.1,
        }
    }
}

impl Schedule {
    /// The factor on the step with this number, counted from 1.
    pub(super) fn factor(&self, step: u64) -> f64 {
        let fallen = self.decay.map_or(0.0, |[from, until]| {
            (step.saturating_sub(from) as f64 / (until - from) as f64).min(1.0)
        });
        self.peak(step) * (1.0 - fallen * (1.0 - self.floor))
    }

    /// The same without the decay.
    pub(super) fn peak(&self, step: u64) -> f64 {
        (step as f64 / self.warm_up.max(1) as f64).min(1.0)
    }

    pub(super) fn check(&self) -> Result<()> {
        let refuse = |key: &str, rule: &str| {
            Err(Error::input(format!(
                "solver.inner.schedule.{key} must be {rule}"
            )))
        };
        if self.decay.is_some_and(|[from, until]| from >= until) {
            return refuse("decay", "a step and a later one, such as [3000, 6000]");
        }
        // At 0 a run that is extended would stand still.
        if !(self.floor > 0.0 && self.floor <= 1.0) {
            return refuse("floor", "above 0 and at most 1, such as 0.1");
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn schedule(text: &str) -> Schedule {
        toml::from_str(text).unwrap()
    }

    #[test]
    fn the_factor_rises_holds_falls_and_stays_at_the_floor() {
        let both = schedule("warm_up = 4\ndecay = [10, 14]\nfloor = 0.5");
        let factors = [1, 4, 10, 11, 14, u64::MAX].map(|step| both.factor(step));
        assert_eq!(factors, [0.25, 1.0, 1.0, 0.875, 0.5, 0.5]);
        assert_eq!([1, 9999].map(|step| schedule("").factor(step)), [1.0; 2]);
    }

    #[test]
    fn a_schedule_that_cannot_work_is_refused() {
        for (text, key) in [
            ("decay = [5, 5]", "schedule.decay"),
            ("floor = 0.0", "schedule.floor"),
            ("floor = 1.5", "schedule.floor"),
            ("floor = nan", "schedule.floor"),
        ] {
            let error = schedule(text).check().unwrap_err();
            assert!(error.to_string().contains(key), "{error}");
        }
    }
}
