//! The matrix products of one step of an MLP, by a library, with nothing between them.

use faer::{Accum, MatMut, MatRef, Par};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, ShapeBuilder, s};

/// A layer's inputs, outputs and batch, and how many samples need a gradient at its input.
pub type Sizes = [usize; 4];

/// Overwrites the last matrix with the product of the others.
pub type Multiply = fn(ArrayView2<f32>, ArrayView2<f32>, ArrayViewMut2<f32>);

pub fn with_ndarray(a: ArrayView2<f32>, b: ArrayView2<f32>, mut c: ArrayViewMut2<f32>) {
    ndarray::linalg::general_mat_mul(1.0, &a, &b, 0.0, &mut c);
}

pub fn with_faer(a: ArrayView2<f32>, b: ArrayView2<f32>, mut c: ArrayViewMut2<f32>) {
    // SAFETY: each faer view has the pointer, shape and strides of an ndarray view that outlives it.
    let ([a, b], c) = unsafe {
        let operands = [&a, &b].map(|m| {
            let strides = m.strides();
            MatRef::from_raw_parts(m.as_ptr(), m.nrows(), m.ncols(), strides[0], strides[1])
        });
        let ((rows, columns), down, across) = (c.dim(), c.strides()[0], c.strides()[1]);
        let result = MatMut::from_raw_parts_mut(c.as_mut_ptr(), rows, columns, down, across);
        (operands, result)
    };
    faer::linalg::matmul::matmul(c, Accum::Replace, a, b, 1.0, Par::Seq);
}

/// The time of a forward and a backward pass, in the best of four memory layouts.
pub fn milliseconds(layers: &[Sizes], multiply: Multiply) -> f64 {
    let layouts = [[false, false], [false, true], [true, false], [true, true]];
    let times = layouts.map(|[samples_inner, inputs_outer]| {
        let arrays = |&[inputs, outputs, batch, wanted]: &Sizes| {
            let samples = |shape: (usize, usize)| Array2::ones(shape.set_f(samples_inner));
            let weights = || Array2::ones((outputs, inputs).set_f(inputs_outer));
            let [x, y, dx] = [(batch, inputs), (batch, outputs), (wanted, inputs)].map(samples);
            [x, weights(), y, dx, weights()]
        };
        let mut layers: Vec<_> = layers.iter().map(arrays).collect();
        crate::fastest(|| {
            for [x, weights, y, ..] in &mut layers {
                multiply(x.view(), weights.t(), y.view_mut());
            }
            for [x, weights, y, dx, gradient] in layers.iter_mut().rev() {
                multiply(y.slice(s![..dx.nrows(), ..]), weights.view(), dx.view_mut());
                multiply(y.t(), x.view(), gradient.view_mut());
            }
        })
    });
    1e3 * times.into_iter().fold(f64::INFINITY, f64::min)
}
