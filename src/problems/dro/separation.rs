//! Tables on which the logistic loss has no least value, as larger weights always lower it.

use super::DroLogistic;
use crate::constraints::Constraints;
use crate::error::Result;
use crate::io::text::{listed, quoted};
use crate::problems::samples::rows;
use crate::problems::{Observation, Setup};

impl DroLogistic {
    fn has_unbounded_weights(&self, constraints: &Constraints) -> bool {
        let has_penalty = self.settings.ridge > 0.0 || self.settings.nonconvex > 0.0;
        !has_penalty && constraints.x.is_free() && self.is_on_simplex
    }

    /// Says so if the weights put every row on its right side. All nodes call this together.
    pub(super) fn separation(&self, at: &mut Observation<f64>) -> Result<Option<String>> {
        if !self.has_unbounded_weights(at.constraints) {
            return Ok(None);
        }
        let x = &at.mean[..self.entries()];
        let errs = rows(&self.samples.table).any(|row| self.margin(row, x) <= 0.0);
        Ok((at.team.max(errs.into())? == 0.0).then(|| {
            "the weights separate the two classes, so larger ones are always better and there is \
             no solution; set `problem.ridge` above 0"
                .into()
        }))
    }

    /// Such a feature's weight grows until its rows' losses are below the tolerance, and the other
    /// weights still converge. All nodes call this together.
    pub(super) fn warn_of_one_sided_features(&self, setup: &mut Setup) -> Result<()> {
        if !self.has_unbounded_weights(setup.constraints) {
            return Ok(());
        }
        let table = &self.samples.table;
        let mut sides = vec![[0.0; 2]; table.features];
        for (span, label) in table.starts.windows(2).zip(&table.labels) {
            for cell in span[0]..span[1] {
                let push = table.values[cell] * label;
                if push != 0.0 {
                    sides[table.columns[cell] as usize][usize::from(push > 0.0)] = 1.0;
                }
            }
        }
        setup.team.sum(sides.as_flattened_mut())?;
        let names = table.encoding.names().unwrap_or_default();
        let one_sided = (0..table.features).filter(|&j| (sides[j][0] > 0.0) != (sides[j][1] > 0.0));
        let name = |j: usize| {
            names
                .get(j)
                .map_or(format!("entry {j} of x"), |name| quoted(name))
        };
        let features: Vec<String> = one_sided.map(name).collect();
        if !features.is_empty() {
            setup.notes.warnings.push(format!(
                "there is no best weight for {}, as a larger one fits no row worse; its size will \
                 mean nothing unless `problem.ridge` is above 0",
                listed(features.into_iter())
            ));
        }
        Ok(())
    }
}
