//! One player's curvature in a metric, from differences of the operator.

use std::ops::Range;

use super::Metric;
use crate::error::Result;
use crate::methods::Node;
use crate::methods::response::linear_length;
use crate::methods::vector::norm;
use crate::random::{self, Rng};
use crate::real::Real;

pub(super) struct Curvature<'a, 'n, S: Real> {
    pub node: &'a mut Node<'n, S>,
    pub metric: Metric<S>,
    z: &'a [S],
    /// Of a probe, in the metric.
    pub length: f64,
    /// Whether probes go no further than the operator is linear.
    is_local: bool,
    points: [Vec<S>; 2],
}

impl<'a, 'n, S: Real> Curvature<'a, 'n, S> {
    /// At `z`. Call [`fit_length`](Self::fit_length) after each change of the metric.
    pub fn new(node: &'a mut Node<'n, S>, z: &'a [S], metric: Metric<S>, is_local: bool) -> Self {
        Self {
            node,
            metric,
            z,
            length: 0.0,
            is_local,
            points: [z.to_vec(), z.to_vec()],
        }
    }

    /// Makes a probe a small share of z or of a Newton step, so that it has no units. The share
    /// balances rounding against the error of a central difference.
    pub fn fit_length(&mut self) -> Result<()> {
        let [point, slope] = &mut self.points;
        point.copy_from_slice(self.z);
        self.node.operator.evaluate_exactly(point, slope)?;
        self.metric.shape.evaluations += 1;
        self.metric.invert(point);
        self.metric.transpose(slope);
        let size = self.node.peers.team.max(norm(point).max(norm(slope)))?;
        self.length = S::epsilon().wide().powf(0.25) * if size > 0.0 { size } else { 1.0 };
        if self.is_local {
            let mut random = random::stream(0, "length", &[]);
            let direction = self.z.iter().map(|_| S::of(random.random_range(-1.0..1.0)));
            let direction: Vec<S> = direction.collect();
            self.length = linear_length(self.length, |length| {
                let mut image = direction.clone();
                self.length = length;
                self.jacobian_times(&mut image).map(|()| image)
            })?;
        }
        Ok(())
    }

    /// This node's (A + B Bᵀ) `direction`, for the Jacobian [A, B; −Bᵀ, C] whose first rows are
    /// the `block`. The second term is the curvature that the other player's reply brings. Since
    /// each node adds its own B Bᵀ, no node's operator is steep in the nodes' mean of this.
    pub fn times(&mut self, block: Range<usize>, direction: &[S]) -> Result<Vec<S>> {
        let mut image = vec![S::zero(); self.z.len()];
        image[block.clone()].copy_from_slice(direction);
        self.jacobian_times(&mut image)?;
        let mut product = image[block.clone()].to_vec();
        image[block.clone()].fill(S::zero());
        self.jacobian_times(&mut image)?;
        let replies = product.iter_mut().zip(&image[block]);
        replies.for_each(|(product, &reply)| *product -= reply);
        Ok(product)
    }

    fn jacobian_times(&mut self, vector: &mut [S]) -> Result<()> {
        let reach = self.length / norm(vector);
        if reach.is_infinite() {
            return Ok(());
        }
        self.metric.apply(vector);
        for (point, reach) in self.points.iter_mut().zip([reach, -reach]) {
            for ((point, &z), &step) in point.iter_mut().zip(self.z).zip(&*vector) {
                *point = z + S::of(reach) * step;
            }
            self.node.project(point);
        }
        let [ahead, behind] = &mut self.points;
        self.node.operator.evaluate_exactly(ahead, vector)?;
        self.node.operator.evaluate_exactly(behind, ahead)?;
        self.metric.shape.evaluations += 2;
        for (value, &behind) in vector.iter_mut().zip(&*ahead) {
            *value = (*value - behind) / S::of(2.0 * reach);
        }
        self.metric.transpose(vector);
        Ok(())
    }
}
