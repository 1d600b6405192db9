//! The Fréchet distance between two Gaussians.

use nalgebra::{DMatrix, DVector};

/// The mean and covariance of a set of feature vectors.
pub(super) struct Gaussian {
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
}

impl Gaussian {
    /// `features` holds one vector of `width` numbers after another.
    pub fn fit(features: &[f32], width: usize) -> Self {
        let count = features.len() / width;
        let mut columns =
            DMatrix::from_iterator(width, count, features.iter().map(|&value| f64::from(value)));
        let mean = columns.column_mean();
        for mut column in columns.column_iter_mut() {
            column -= &mean;
        }
        Self {
            covariance: &columns * columns.transpose() / (count.max(2) - 1) as f64,
            mean,
        }
    }

    /// ‖μ₁ − μ₂‖² + tr(Σ₁ + Σ₂ − 2 (Σ₁^½ Σ₂ Σ₁^½)^½); NaN if either is not finite.
    pub fn distance(&self, other: &Self) -> f64 {
        // The eigenvalue iteration would never end on NaN.
        if !(self.covariance.trace() + other.covariance.trace()).is_finite() {
            return f64::NAN;
        }
        let root = square_root(self.covariance.clone());
        let cross = square_root(&root * &other.covariance * &root).trace();
        let spreads = self.covariance.trace() + other.covariance.trace();
        ((&self.mean - &other.mean).norm_squared() + spreads - 2.0 * cross).max(0.0)
    }
}

fn square_root(matrix: DMatrix<f64>) -> DMatrix<f64> {
    let mut eigen = matrix.symmetric_eigen();
    // Rounding can leave an eigenvalue just below zero.
    eigen.eigenvalues = eigen.eigenvalues.map(|value| value.max(0.0).sqrt());
    eigen.recompose()
}
