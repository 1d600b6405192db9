//! How steady each tensor's disagreement d is from round to round.
//!
//! A steady d is a bias, which the correction should cancel quickly. Any other is noise or a swing,
//! which a quick correction would feed. Kesten's rule for step sizes reasons in the same way.

use crate::methods::vector::dot;
use crate::operator::State;
use crate::real::Real;

/// The entries of a tensor that stand for it.
const SAMPLES: usize = 255;
/// The steadiness rises by this share of what the cosine between two rounds' d has above the limit.
const RATE: f64 = 0.2;
const STEADY: f64 = 0.8;

/// For each tensor, its steadiness from 0 to 1 and then the samples of its last d.
pub(super) struct Steadiness<S>(Vec<[S; 1 + SAMPLES]>);

impl<S: Real> Steadiness<S> {
    pub fn new(tensors: usize) -> Self {
        Self(vec![[S::zero(); 1 + SAMPLES]; tensors])
    }

    pub fn of(&self, tensor: usize) -> f64 {
        self.0[tensor][0].wide()
    }

    pub fn observe(&mut self, tensor: usize, d: &[S]) {
        let [steadiness, last @ ..] = &mut self.0[tensor];
        let mut now = [S::zero(); SAMPLES];
        // An even stride could meet only one column of a matrix.
        let stride = (d.len() / SAMPLES).saturating_sub(1) | 1;
        (now.iter_mut().zip(d.iter().step_by(stride))).for_each(|(now, &d)| *now = d);
        let cosine = dot(&now, last) / (dot(&now, &now) * dot(last, last)).sqrt();
        if cosine.is_finite() {
            *steadiness = S::of((steadiness.wide() + RATE * (cosine - STEADY)).clamp(0.0, 1.0));
        }
        *last = now;
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.optional_slice("steadiness", self.0.as_flattened_mut());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_rises_under_a_bias_and_falls_under_a_swing() {
        let mut steadiness = Steadiness::new(2);
        let mut after = |rounds, factor: f64| {
            for round in 0..rounds {
                steadiness.observe(1, &[factor.powi(round); 1000]);
            }
            [0, 1].map(|tensor| steadiness.of(tensor))
        };
        assert_eq!(after(30, 0.9), [0.0, 1.0]);
        assert_eq!(after(5, -1.0), [0.0, 0.0]);
    }
}
