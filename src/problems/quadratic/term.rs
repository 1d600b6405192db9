//! One quadratic function of x and y.

use nalgebra::{DMatrix, DMatrixView, DVector};

use super::products::{add_product, couple};
use crate::blocks::Blocks;
use crate::compute::Buffer;

/// Negative curvature below this share of a matrix's norm is taken for rounding. It is wide enough
/// for matrices that were computed in `float32`.
const ROUNDING: f64 = 1e-7;

/// ½ xᵀA x + xᵀB y − ½ yᵀC y + aᵀx − cᵀy.
pub(super) struct Term {
    /// A and C, which are symmetric; `None` stands for zero.
    curvature: Blocks<Option<DMatrix<f64>>>,
    /// B by columns, in huge pages since each evaluation reads all of it.
    coupling: Buffer<f64>,
    dimensions: Blocks<usize>,
    /// [a; c].
    offset: DVector<f64>,
}

impl Term {
    pub fn new(
        curvature: Blocks<Option<DMatrix<f64>>>,
        coupling: &DMatrix<f64>,
        offset: DVector<f64>,
    ) -> Self {
        Self {
            curvature,
            coupling: Buffer::copy_of(coupling.as_slice()),
            dimensions: [coupling.nrows(), coupling.ncols()].into(),
            offset,
        }
    }

    pub fn dimensions(&self) -> Blocks<usize> {
        self.dimensions
    }

    pub fn coupling(&self) -> DMatrixView<'_, f64> {
        DMatrixView::from_slice(&self.coupling, self.dimensions.x, self.dimensions.y)
    }

    /// [A x + B y + a; C y − Bᵀx + c].
    pub fn operator(&self, z: &[f64], out: &mut [f64]) {
        out.copy_from_slice(self.offset.as_slice());
        let (x, y) = z.split_at(self.dimensions.x);
        let (for_x, for_y) = out.split_at_mut(x.len());
        couple(&self.coupling, [x, y], [for_x, for_y]);
        if let Some(curvature) = &self.curvature.x {
            add_product(curvature.as_slice(), x, for_x);
        }
        if let Some(curvature) = &self.curvature.y {
            add_product(curvature.as_slice(), y, for_y);
        }
    }

    /// f at `z`, where the operator is `slope`. The mean of this over several terms is the same if
    /// each is given the mean of their slopes.
    pub fn value(&self, z: &[f64], slope: &[f64]) -> f64 {
        // f = ½ ⟨z, ∇f(z) + ∇f(0)⟩, and the operator is ∇f with y's sign turned.
        let half = |i: usize| 0.5 * z[i] * (slope[i] + self.offset[i]);
        let split = self.dimensions.x;
        (0..split).map(half).sum::<f64>() - (split..z.len()).map(half).sum::<f64>()
    }

    /// ρ: how far the eigenvalues of A and C reach below zero.
    pub fn weak_convexity(&self) -> f64 {
        let deficit = |matrix: &DMatrix<f64>| {
            let slack =
                DMatrix::identity(matrix.nrows(), matrix.nrows()) * ROUNDING * matrix.norm();
            match (matrix + slack).cholesky() {
                Some(_) => 0.0,
                None => -matrix.symmetric_eigenvalues().min(),
            }
        };
        let matrices = self.curvature.x.iter().chain(&self.curvature.y);
        matrices
            .map(deficit)
            .fold(0.0, |rho, next| if next > rho { next } else { rho })
    }
}
