//! A weighted mean of the iterates over time.

use crate::compute::Buffer;
use crate::real::Real;

/// The iterates that enter the average in one window. Neighbouring iterates hardly differ, so the
/// ones between are skipped to save a pass over memory.
const TAKEN_PER_WINDOW: u64 = 25;

#[derive(Clone, Copy)]
pub(crate) enum Weights {
    /// Iterate k weighs as this power of k, so that the start is soon forgotten.
    Power(f64),
    /// The plain mean for so many steps, and then an exponential average with that memory.
    Window(u64),
    /// The same, with one stride from the first iterate on, as a wrapped optimiser's state has it.
    EvenWindow(u64),
}

impl Weights {
    /// How far the average moves towards the `count`-th iterate, unless that is skipped.
    pub fn share(self, count: u64) -> Option<f64> {
        match self {
            Self::Power(power) => Some((power + 1.0) / (power + count as f64)),
            Self::Window(window) => {
                // A power of two, so that the gap since the last iterate taken is always the stride.
                let widest = (count - 1).min(window) / TAKEN_PER_WINDOW;
                let stride = 1 << widest.max(1).ilog2();
                (count.is_multiple_of(stride)).then(|| stride as f64 / count.min(window) as f64)
            }
            Self::EvenWindow(window) => {
                let (stride, earlier) = ((window / TAKEN_PER_WINDOW).max(1), count - 1);
                let span = (earlier + stride).min(window);
                (earlier.is_multiple_of(stride)).then(|| stride as f64 / span as f64)
            }
        }
    }
}

/// The starting point has no weight: the first iterate replaces `values`.
pub(crate) struct TimeAverage<S = f32> {
    pub values: Buffer<S>,
    /// The iterates since the start, or since the last restart.
    pub count: u64,
    weights: Weights,
}

impl<S: Real> TimeAverage<S> {
    pub fn new(entries: usize, weights: Weights) -> Self {
        Self {
            values: Buffer::zeros(entries),
            count: 0,
            weights,
        }
    }

    /// Counts an iterate. Unless it is skipped, `blend(values, share)` must move the values that
    /// share of the way to it.
    pub fn add(&mut self, blend: impl FnOnce(&mut [S], S)) {
        self.count += 1;
        if let Some(share) = self.weights.share(self.count) {
            blend(&mut self.values, S::of(share));
        }
    }

    /// Gives the earlier iterates no weight, from the next one on.
    pub fn restart(&mut self) {
        self.count = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Adds the iterates 1 to `steps`, and gives their average.
    fn count_to(steps: u64, average: &mut TimeAverage<f64>) -> f64 {
        for step in 1..=steps {
            average.add(|mean, share| mean[0] += share * (step as f64 - mean[0]));
        }
        average.values[0]
    }

    #[test]
    fn a_window_is_unbiased_early_and_lags_by_its_length_late() {
        let average =
            |window, steps| count_to(steps, &mut TimeAverage::new(1, Weights::Window(window)));
        assert!((average(200, 9) - 5.0).abs() < 1e-9);
        assert!((average(200, 160) - 80.5).abs() < 1.5);
        assert!((average(200, 4000) - 3800.0).abs() < 10.0);
        assert_eq!(average(1, 77), 77.0);
    }

    #[test]
    fn a_restart_forgets_all_earlier_iterates() {
        // The power 3 weighs three iterates as 1, 4 and 10.
        for (weights, expected) in [(Weights::Window(200), 2.0), (Weights::Power(3.0), 2.6)] {
            let average = &mut TimeAverage::new(1, weights);
            count_to(1000, average);
            average.restart();
            assert!((count_to(3, average) - expected).abs() < 1e-9);
        }
    }
}
