//! A network's residual, which is too rough a figure to be worth sending every node's gradient.

use crate::constraints::Constraints;
use crate::error::Result;
use crate::network::Team;
use crate::random::{self, Rng};
use crate::real::Real;

/// They give a length to about 1%.
const BUCKETS: usize = 4096;

/// The length of the nodes' mean of z − Π(z − B_n), by a count sketch. `slope` holds B_n, and is used
/// up. All nodes call this together.
pub(super) fn residual<S: Real>(
    constraints: &Constraints,
    z: &[S],
    split: usize,
    slope: &mut [S],
    team: &mut Team,
) -> Result<f64> {
    let is_finite = slope.iter().all(|value| value.is_finite());
    constraints.residual(z, split, slope);
    let mut sketch = vec![if is_finite { 0.0 } else { f64::NAN }; BUCKETS.min(z.len())];
    let mut signs = random::stream(0, "sketch", &[]);
    for (place, (&z, &moved)) in z.iter().zip(&*slope).enumerate() {
        let step = (z - moved).wide();
        sketch[place % BUCKETS] += if signs.random() { step } else { -step };
    }
    team.mean(&mut sketch)?;
    Ok(sketch.iter().map(|sum| sum * sum).sum::<f64>().sqrt())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::on_threads;

    #[test]
    fn it_is_the_length_of_the_mean_gradient_within_a_few_percent() {
        let slope = |rank: usize| {
            Vec::from_iter((0..100_000).map(|at| ((at * (rank + 1)) as f64).sin() + 0.5))
        };
        let mean = |at: usize, all: &[Vec<f64>]| all.iter().map(|own| own[at] / 3.0).sum::<f64>();
        let (all, z) = ([0, 1, 2].map(slope), vec![0.25; 100_000]);
        let exact = (0..z.len())
            .map(|at| mean(at, &all).powi(2))
            .sum::<f64>()
            .sqrt();
        let node = |team: &mut Team| {
            residual(
                &Constraints::default(),
                &z,
                10,
                &mut slope(team.rank()),
                team,
            )
        };
        let found = on_threads(3, node).unwrap()[0];
        assert!((found / exact - 1.0).abs() < 0.04, "{found} for {exact}");
    }
}
