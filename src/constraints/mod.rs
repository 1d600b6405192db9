//! Feasible sets and the projections onto them.

mod projections;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use crate::blocks::Blocks;
use crate::error::{Error, Result};
use crate::real::Real;

/// The `[constraints]` table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Constraints {
    pub x: Set,
    pub y: Set,
}

/// One player's feasible set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Set {
    pub kind: Kind,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lower: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upper: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub radius: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    #[default]
    None,
    /// Every entry between `lower` and `upper`.
    Box,
    /// Euclidean norm at most `radius`.
    Ball,
    /// Non-negative entries that sum to 1.
    Simplex,
}

impl Constraints {
    pub fn validate(&self, dimensions: Blocks<usize>) -> Result<()> {
        for (name, set, length) in [("x", self.x, dimensions.x), ("y", self.y, dimensions.y)] {
            if let Some(fault) = set.fault(length) {
                return Err(Error::input(format!("constraints.{name}: {fault}")));
            }
        }
        Ok(())
    }

    /// Replaces z = [x; y], where x has `split` entries, by the nearest feasible point.
    pub fn project<S: Real>(&self, z: &mut [S], split: usize) {
        self.project_by(z, split, &[]);
    }

    /// The same in the metric Σ change²/step, which suits a gradient step with these `steps`. If
    /// there are none, they are equal.
    pub fn project_by<S: Real>(&self, z: &mut [S], split: usize, steps: &[S]) {
        let (x, y) = z.split_at_mut(split);
        let (for_x, for_y) = steps.split_at(split.min(steps.len()));
        self.x.project(x, for_x);
        self.y.project(y, for_y);
    }

    /// ‖z − Π(z − B)‖, with `slope` holding B on entry, and Π(z − B) afterwards.
    pub fn residual<S: Real>(&self, z: &[S], split: usize, slope: &mut [S]) -> f64 {
        let moves = slope.iter_mut().zip(z);
        moves.for_each(|(value, &z)| *value = z - *value);
        self.project(slope, split);
        let gaps = z.iter().zip(slope).map(|(&z, moved)| (z - *moved).wide());
        gaps.map(|gap| gap * gap).sum::<f64>().sqrt()
    }

    /// The part of [`project`](Self::project) that cannot be done entry by entry.
    pub fn project_coupled<S: Real>(&self, z: &mut [S], split: usize) {
        let (x, y) = z.split_at_mut(split);
        for (set, block) in [(self.x, x), (self.y, y)] {
            if set.is_coupled() {
                set.project(block, &[]);
            }
        }
    }

    pub fn sets(&self) -> Blocks<Set> {
        Blocks {
            x: self.x,
            y: self.y,
        }
    }
}

impl Set {
    /// Whether the set ties the entries together, as a ball and a simplex do.
    pub fn is_coupled(self) -> bool {
        matches!(self.kind, Kind::Ball | Kind::Simplex)
    }

    pub fn is_free(self) -> bool {
        self.kind == Kind::None
    }

    /// The limits of a box; infinite for any other set.
    pub fn limits(self) -> (f64, f64) {
        let limit = |given: Option<f64>| given.filter(|_| self.kind == Kind::Box);
        (
            limit(self.lower).unwrap_or(f64::NEG_INFINITY),
            limit(self.upper).unwrap_or(f64::INFINITY),
        )
    }

    pub fn is_bounded(self) -> bool {
        let (lower, upper) = self.limits();
        self.is_coupled() || (upper - lower).is_finite()
    }

    /// The least ⟨`slope`, z⟩ over the set, which must be bounded.
    pub fn lowest(self, slope: &[f64]) -> f64 {
        let (lower, upper) = self.limits();
        let slope = slope.iter().copied();
        match (self.kind, self.radius) {
            (Kind::Simplex, _) => slope.fold(f64::INFINITY, f64::min),
            (Kind::Ball, Some(radius)) => -radius * slope.fold(0.0, f64::hypot),
            _ => slope.map(|g| f64::min(g * lower, g * upper)).sum(),
        }
    }

    fn project<S: Real>(self, block: &mut [S], steps: &[S]) {
        match self.kind {
            Kind::None => {}
            Kind::Box => projections::onto_box(block, self.limits()),
            Kind::Ball => {
                projections::onto_ball(block, self.radius.unwrap_or(f64::INFINITY), steps)
            }
            Kind::Simplex => projections::onto_simplex(block, steps),
        }
    }

    fn fault(self, length: usize) -> Option<String> {
        let has_limits = self.lower.is_some() || self.upper.is_some();
        let (lower, upper) = self.limits();
        let is_interval = lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY;
        let has_radius = self.radius.is_some_and(|r| r > 0.0 && r.is_finite());
        Some(match self.kind {
            Kind::Ball | Kind::Simplex if has_limits => {
                "`lower` and `upper` belong to a box; remove them or set kind = \"box\"".into()
            }
            Kind::Box | Kind::Simplex if self.radius.is_some() => {
                "`radius` belongs to a ball; remove it or set kind = \"ball\"".into()
            }
            Kind::Box if !has_limits => "a box needs `lower`, `upper` or both".into(),
            Kind::Box if !is_interval => format!(
                "no number lies between lower = {lower} and upper = {upper}; give lower ≤ upper"
            ),
            Kind::Ball if !has_radius => "a ball needs a positive, finite `radius`".into(),
            Kind::Simplex if length == 0 => {
                "this player has no variables to put on a simplex; set kind = \"none\"".into()
            }
            _ => return None,
        })
    }
}
