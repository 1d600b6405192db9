//! The table problems as smooth functions of the weights alone, minimised by Newton's method.

use nalgebra::{DMatrix, DVector};

/// A function of the rows' scores, near a point.
pub struct Local {
    value: f64,
    slope: DVector<f64>,
    /// The M whose MᵀM is the Hessian.
    root: DMatrix<f64>,
}

/// The sum over (positive, negative) pairs of (1 − their scores' difference)², over n².
pub fn auc(scores: &DVector<f64>, labels: &DVector<f64>) -> Local {
    let count = labels.len();
    let size = |label| labels.iter().filter(|&&other| other == label).count() as f64;
    let shares = labels.map(|label| 1.0 / size(label));
    // That is a multiple of both classes' variances plus (1 − their means' difference)².
    let mut root = DMatrix::from_fn(count + 1, count, |i, j| match i < count {
        true => {
            shares[i].sqrt() * (f64::from(i == j) - f64::from(labels[i] == labels[j]) * shares[j])
        }
        false => labels[j] * shares[j],
    });
    let mut misses = &root * scores;
    misses[count] -= 1.0;
    let factor = (2.0 * size(1.0) * size(-1.0)).sqrt() / count as f64;
    (root, misses) = (root * factor, misses * factor);
    Local {
        value: 0.5 * misses.norm_squared(),
        slope: root.tr_mul(&misses),
        root,
    }
}

/// The logistic losses under the adversary's best weights.
pub fn dro(scores: &DVector<f64>, labels: &DVector<f64>, mu: f64) -> Local {
    let (count, margins) = (labels.len(), scores.component_mul(labels));
    let losses = margins.map(|margin| (-margin.abs()).exp().ln_1p() + (-margin).max(0.0));
    let weights =
        |level: f64| losses.map(|loss| (1.0 + (loss - level) / mu).max(0.0) / count as f64);
    let (mut low, mut high) = (losses.min(), losses.max());
    for _ in 0..200 {
        let middle = (low + high) / 2.0;
        *if weights(middle).sum() > 1.0 {
            &mut low
        } else {
            &mut high
        } = middle;
    }
    let (y, stiffness) = (weights(low), mu * count as f64);
    let misses = margins.map(|margin| 1.0 / (1.0 + margin.exp()));
    let (slopes, used) = (-misses.component_mul(labels), y.map(|y| f64::from(y > 0.0)));
    let share = 1.0 / used.sum();
    let root = DMatrix::from_fn(2 * count, count, |i, j| match i.checked_sub(count) {
        None if i == j => (y[i] * misses[i] * (1.0 - misses[i])).sqrt(),
        None => 0.0,
        Some(i) => used[i] * used[j] * slopes[j] * (f64::from(i == j) - share) / stiffness.sqrt(),
    });
    let spread = y.add_scalar(-1.0 / count as f64).norm_squared();
    Local {
        value: y.dot(&losses) - 0.5 * stiffness * spread,
        slope: y.component_mul(&slopes),
        root,
    }
}

/// The scores `features` · x at the least of `loss`(scores) + ½ Σ `ridges` x².
pub fn best_scores(
    features: &DMatrix<f64>,
    ridges: &DVector<f64>,
    loss: impl Fn(&DVector<f64>) -> Local,
) -> DVector<f64> {
    let value =
        |x: &DVector<f64>| loss(&(features * x)).value + 0.5 * x.dot(&ridges.component_mul(x));
    let (entries, mut x) = (ridges.len(), DVector::zeros(ridges.len()));
    for _ in 0..500 {
        let local = loss(&(features * &x));
        let slope = features.tr_mul(&local.slope) + ridges.component_mul(&x);
        let mut root = (&local.root * features).insert_rows(0, entries, 0.0);
        root.set_partial_diagonal(ridges.iter().map(|ridge| ridge.sqrt()));
        // Columns that rounding alone keeps from zero stay small.
        let least = |j: usize| (1e-6 * features.column(j).amin()).max(1e-100);
        let units = DVector::from_fn(entries, |j, _| 1.0 / root.column(j).norm().max(least(j)));
        let svd = (root * DMatrix::from_diagonal(&units))
            .qr()
            .r()
            .svd(false, true);
        let gains = (svd.singular_values).map(|s| if s > 1e-8 { s.powi(-2) } else { 0.0 });
        let frame = svd.v_t.unwrap() * DMatrix::from_diagonal(&units);
        let mut step = frame.tr_mul(&(&frame * &slope).component_mul(&gains));
        let (scores, here) = (features * &x, value(&x));
        if (features * &step)
            .zip_map(&scores, |step, score| step / (1.0 + score.abs()))
            .amax()
            < 1e-7
        {
            return scores;
        }
        while value(&(&x - &step)) > here - 0.1 * slope.dot(&step) + 1e-13 {
            step /= 2.0;
        }
        x -= step;
    }
    panic!("Newton's method has not converged");
}
