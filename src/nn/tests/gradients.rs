//! Every layer on every instruction set, against the naive form and its finite differences.

use super::naive::{self, Named, Samples};
use super::{layers, model};
use crate::compute::Isa;
use crate::nn::{Backward, Engine, LayerSpec, Model, Parameters, Precision, Shape, Statistics};
use crate::random::{self, Rng};

/// A network, a batch, and the loss Σ output · `cotangent`.
struct Case {
    layers: Vec<LayerSpec>,
    model: Model,
    values: Vec<f32>,
    input: Samples,
    cotangent: Vec<f32>,
}

fn random_numbers(purpose: &str, count: usize) -> Vec<f32> {
    let mut random = random::stream(0, purpose, &[]);
    (0..count).map(|_| random.random_range(-1.0..1.0)).collect()
}

fn dot(a: impl IntoIterator<Item = f64>, b: &[f32]) -> f64 {
    a.into_iter().zip(b).map(|(a, &b)| a * f64::from(b)).sum()
}

impl Case {
    fn new(text: &str, [c, h, w]: [usize; 3], output: Shape, batch: usize) -> Self {
        let model = model(text, [Shape::Image([c, h, w]), output], batch).unwrap();
        let mut values = vec![0.0; model.architecture().parameter_count()];
        model.initialise(&mut values, &mut random::stream(0, "values", &[]));
        let jitter = random_numbers("jitter", values.len());
        values
            .iter_mut()
            .zip(jitter)
            .for_each(|(value, jitter)| *value += 0.05 * jitter);
        let input = random_numbers("input", batch * c * h * w)
            .into_iter()
            .map(f64::from);
        Self {
            layers: layers(text),
            input: Samples::from_shape_vec([batch, c, h, w], input.collect()).unwrap(),
            cotangent: random_numbers("cotangent", batch * output.size()),
            model,
            values,
        }
    }

    fn tensors(&self, values: &[f32]) -> Vec<Named> {
        let tensors = self.model.save(values).into_iter();
        tensors
            .map(|t| (t.name.clone(), t.shape.clone(), t.values()))
            .collect()
    }

    /// The outputs and the parameters' gradient.
    fn compute(&mut self, engine: &mut Engine) -> (Vec<f32>, Vec<f32>) {
        let (model, batch) = (&mut self.model, self.input.dim().0);
        for (lane, sample) in self.input.outer_iter().enumerate() {
            model.set_input(lane, sample.iter().map(|&x| x as f32));
        }
        model.forward(engine, &self.values, Statistics::Batch);
        let outputs = (0..batch).flat_map(|lane| model.output(lane)).collect();
        for (lane, sample) in self
            .cotangent
            .chunks(self.cotangent.len() / batch)
            .enumerate()
        {
            model.set_output_gradient(lane, sample.iter().copied());
        }
        let mut gradient = vec![f32::NAN; self.values.len()];
        let parameters = Parameters::recording(&self.values, &mut gradient);
        model.backward(engine, parameters, Backward::default());
        (outputs, gradient)
    }

    /// The naive loss's slope along a random direction in one tensor.
    fn slope(&self, tensor: usize) -> f64 {
        let loss = |shift: f64| {
            let mut tensors = self.tensors(&self.values);
            let values = &mut tensors[tensor].2;
            let direction = random_numbers("direction", values.len());
            values
                .iter_mut()
                .zip(direction)
                .for_each(|(x, d)| *x += shift * f64::from(d));
            dot(
                naive::forward(&self.layers, &tensors, self.input.clone()),
                &self.cotangent,
            )
        };
        (loss(1e-8) - loss(-1e-8)) / 2e-8
    }

    fn check(mut self, precision: Precision) {
        let tensors = self.tensors(&self.values);
        let expected = naive::forward(&self.layers, &tensors, self.input.clone());
        let is_trained = |name: &str| name.ends_with("weight") || name.ends_with("bias");
        let trained = (0..tensors.len()).filter(|&index| is_trained(&tensors[index].0));
        let slopes: Vec<_> = trained.map(|tensor| (tensor, self.slope(tensor))).collect();
        let tolerance = if precision == Precision::F32 {
            5e-5
        } else {
            2e-2
        };
        let offers = |isa: &Isa| precision == Precision::F32 || isa.has_bf16();
        assert!(
            Isa::available().any(|isa| offers(&isa)),
            "this processor has no bf16"
        );
        for isa in Isa::available().filter(offers) {
            let mut engine = Engine::with_isa(isa, 2, precision).unwrap();
            let (outputs, gradient) = self.compute(&mut engine);
            let mut alone = Engine::with_isa(isa, 1, precision).unwrap();
            assert!(self.compute(&mut alone) == (outputs.clone(), gradient.clone()));
            assert_eq!(outputs.len(), expected.len());
            for (&output, expected) in outputs.iter().zip(&expected) {
                let error = (f64::from(output) - expected).abs();
                assert!(
                    error < tolerance,
                    "{isa:?} {precision:?}: {output} and {expected}"
                );
            }
            let gradient = self.tensors(&gradient);
            for &(tensor, slope) in &slopes {
                let (name, _, values) = &gradient[tensor];
                let claimed = dot(values.clone(), &random_numbers("direction", values.len()));
                let scale = 1.0 + values.iter().map(|g| g * g).sum::<f64>().sqrt();
                let error = (claimed - slope).abs() / scale;
                assert!(
                    error < tolerance,
                    "{isa:?} {precision:?} {name}: {claimed} and {slope}"
                );
            }
        }
    }
}

/// Defines a test in f32, and one in bf16 that only a processor with bf16 can pass.
macro_rules! in_both_precisions {
    ($check:ident) => {
        mod $check {
            #[test]
            fn in_f32() {
                super::$check(super::Precision::F32);
            }

            #[test]
            #[ignore = "needs AVX-512 BF16"]
            fn in_bf16() {
                super::$check(super::Precision::Bf16);
            }
        }
    };
}

fn linear_layers_of_awkward_sizes(precision: Precision) {
    let text = r#"{ kind = "linear", out = 790 }, { kind = "tanh" }, { kind = "linear", out = 70 },
        { kind = "sigmoid" }, { kind = "tanh" }, { kind = "linear" }"#;
    for batch in [1, 40, 64, 270] {
        Case::new(text, [2, 1, 3], Shape::Flat(11), batch).check(precision);
    }
}
in_both_precisions!(linear_layers_of_awkward_sizes);

/// On one thread the middle layer's two gradients share a sweep, and on two they do not.
fn a_tall_linear_layer_finds_both_gradients_in_one_sweep(precision: Precision) {
    for (rows, batch) in [(290, 64), (301, 100), (800, 16)] {
        let text = format!(
            r#"{{ kind = "linear", out = 150 }}, {{ kind = "tanh" }},
            {{ kind = "linear", out = {rows} }}, {{ kind = "tanh" }}, {{ kind = "linear" }}"#
        );
        Case::new(&text, [1, 1, 3], Shape::Flat(2), batch).check(precision);
    }
}
in_both_precisions!(a_tall_linear_layer_finds_both_gradients_in_one_sweep);

fn convolutions_with_any_stride_padding_and_channels(precision: Precision) {
    for (out, kernel, stride, padding) in [
        (1, 3, 1, 1),
        (3, 5, 1, 0),
        (20, 4, 2, 1),
        (70, 3, 2, 2),
        (6, 1, 3, 0),
        (2, 2, 3, 1),
    ] {
        for kind in ["conv", "conv-transpose"] {
            let text = format!(
                r#"{{ kind = "conv", out = {out}, kernel = 1 }},
                {{ kind = "{kind}", out = 8, kernel = {kernel}, stride = {stride}, padding = {padding} }},
                {{ kind = "tanh" }}, {{ kind = "flatten" }}, {{ kind = "linear" }}"#
            );
            Case::new(&text, [3, 5, 6], Shape::Flat(2), 18).check(precision);
        }
    }
}
in_both_precisions!(convolutions_with_any_stride_padding_and_channels);

/// Wide enough on both sides for the weights' gradient to swap them.
fn convolutions_between_many_channels(precision: Precision) {
    for (kind, [before, after], stride, batch) in [
        ("conv", [32, 70], 1, 32),
        ("conv", [65, 33], 2, 70),
        ("conv-transpose", [40, 47], 2, 17),
    ] {
        let text = format!(
            r#"{{ kind = "conv", out = {before}, kernel = 1 }},
            {{ kind = "{kind}", out = {after}, kernel = 3, stride = {stride}, padding = 1 }},
            {{ kind = "tanh" }}, {{ kind = "flatten" }}, {{ kind = "linear" }}"#
        );
        Case::new(&text, [1, 7, 7], Shape::Flat(2), batch).check(precision);
    }
}
in_both_precisions!(convolutions_between_many_channels);

/// Ragged tiles, spare lanes, padding, and kernels that the stride does not divide.
#[test]
fn convolutions_by_winograds_method() {
    for (kind, [before, after], [kernel, stride, padding], [height, width], batch) in [
        ("conv", [32, 33], [5, 1, 0], [10, 6], 66),
        ("conv", [33, 70], [3, 1, 1], [6, 6], 34),
        ("conv", [35, 64], [5, 2, 1], [13, 12], 50),
        ("conv-transpose", [66, 32], [4, 2, 1], [7, 7], 66),
        ("conv-transpose", [48, 32], [8, 3, 1], [4, 5], 50),
    ] {
        let text = format!(
            r#"{{ kind = "conv", out = {before}, kernel = 1 }},
            {{ kind = "{kind}", out = {after}, kernel = {kernel}, stride = {stride}, padding = {padding} }},
            {{ kind = "tanh" }}, {{ kind = "flatten" }}, {{ kind = "linear" }}"#
        );
        let mut case = Case::new(&text, [1, height, width], Shape::Flat(2), batch);
        let mut engine = Engine::new(1, Precision::F32).unwrap();
        case.compute(&mut engine);
        assert!(!engine.lifted.is_empty(), "not tiled: {text}");
        case.check(Precision::F32);
    }
}

fn transposed_convolutions_to_few_channels(precision: Precision) {
    for (out, kernel, stride, padding) in [(1, 8, 1, 7), (3, 4, 2, 1), (10, 2, 3, 1)] {
        let text = format!(
            r#"{{ kind = "conv", out = 6, kernel = 1 }},
            {{ kind = "conv-transpose", out = {out}, kernel = {kernel}, stride = {stride}, padding = {padding} }},
            {{ kind = "flatten" }}, {{ kind = "linear" }}"#
        );
        Case::new(&text, [1, 9, 8], Shape::Flat(2), 5).check(precision);
    }
}
in_both_precisions!(transposed_convolutions_to_few_channels);

fn an_image_comes_out_in_pytorchs_order(precision: Precision) {
    let text = r#"{ kind = "linear", out = 24 }, { kind = "reshape", shape = [4, 2, 3] },
        { kind = "conv-transpose", out = 66, kernel = 2 },
        { kind = "conv-transpose", kernel = 4, stride = 2, padding = 1 }"#;
    Case::new(text, [5, 1, 1], Shape::Image([3, 6, 8]), 66).check(precision);
}
in_both_precisions!(an_image_comes_out_in_pytorchs_order);

/// Only in f32: rounding to bf16 moves inputs across a kink, which changes
/// the gradient by whole terms.
#[test]
fn pooling_and_rectifiers() {
    for (pool, size) in [
        ("max-pool", 2),
        ("max-pool", 3),
        ("avg-pool", 2),
        ("avg-pool", 3),
    ] {
        let text = format!(
            r#"{{ kind = "conv", out = 3, kernel = 1 }}, {{ kind = "leaky-relu", slope = 0.1 }},
            {{ kind = "{pool}", size = {size} }}, {{ kind = "flatten" }},
            {{ kind = "linear", out = 9 }}, {{ kind = "relu" }}, {{ kind = "linear" }}"#
        );
        Case::new(&text, [2, 6, 7], Shape::Flat(2), 70).check(Precision::F32);
    }
}

/// Squares of 5 are too large to be pooled within the convolution's own task.
fn a_convolution_that_is_pooled_at_once(precision: Precision) {
    for (out, size, batch) in [(5, 2, 64), (70, 3, 20), (66, 4, 33), (3, 5, 32)] {
        let text = format!(
            r#"{{ kind = "conv", out = {out}, kernel = 3, padding = 1 }},
            {{ kind = "avg-pool", size = {size} }}, {{ kind = "tanh" }},
            {{ kind = "flatten" }}, {{ kind = "linear" }}"#
        );
        Case::new(&text, [2, 5, 9], Shape::Flat(2), batch).check(precision);
    }
}
in_both_precisions!(a_convolution_that_is_pooled_at_once);

#[test]
fn batch_norm_of_images_and_vectors() {
    let text = r#"{ kind = "conv", out = 19, kernel = 2 }, { kind = "batch-norm" }, { kind = "tanh" },
        { kind = "flatten" }, { kind = "linear", out = 35 }, { kind = "batch-norm" },
        { kind = "tanh" }, { kind = "linear" }"#;
    for batch in [9, 70] {
        Case::new(text, [2, 3, 4], Shape::Flat(2), batch).check(Precision::F32);
    }
}
