//! Models and the update, checked against independent forms.

mod gradients;
mod naive;

use super::*;
use crate::blocks::Blocks;
use crate::compute::update::{Moments, Rule, Update};
use crate::error::Result;

fn layers(text: &str) -> Vec<LayerSpec> {
    let table: toml::Table = toml::from_str(&format!("layers = [{text}]")).unwrap();
    table["layers"].clone().try_into().unwrap()
}

fn model(text: &str, ends: [Shape; 2], batch: usize) -> Result<Model> {
    Architecture::new(
        "net",
        &layers(text),
        ends,
        Batch::new(batch, 1),
        Conditioning::None,
    )
    .map(Model::new)
}

#[test]
fn a_layer_that_does_not_fit_is_named() {
    let cases = [
        (
            r#"{ kind = "tanh" }, { kind = "linear" }"#,
            "net[1] (linear): its input is an image",
        ),
        (
            r#"{ kind = "linear" }, { kind = "conv", kernel = 1 }"#,
            "net[1] (conv): its input is a vector",
        ),
        (
            r#"{ kind = "conv", kernel = 9 }"#,
            "net[0] (conv): kernel 9 and padding 0 leave nothing",
        ),
        (r#"{ kind = "conv", kernel = 0 }"#, "`kernel` is 0"),
        (
            r#"{ kind = "conv", kernel = 2, padding = 9223372036854775807 }"#,
            "larger than the padding",
        ),
        (
            r#"{ kind = "conv", kernel = 1, stride = 0 }"#,
            "`stride` is 0",
        ),
        (
            r#"{ kind = "conv-transpose", kernel = 1, stride = 16777216, out = 16777216 }"#,
            "passes the limit",
        ),
        (
            r#"{ kind = "max-pool", size = 9 }"#,
            "net[0] (max-pool): `size` is 9",
        ),
        (r#"{ kind = "avg-pool", size = 0 }"#, "`size` is 0"),
        (
            r#"{ kind = "reshape", shape = [2, 8, 8] }"#,
            "has 192 values, but the shape [2, 8, 8] has 128",
        ),
        (
            r#"{ kind = "reshape", shape = [4294967296, 4294967296, 192] }"#,
            "has 192 values",
        ),
        (
            r#"{ kind = "reshape", shape = [24, 8] }"#,
            "give [channels, height, width]",
        ),
        (r#"{ kind = "linear", out = 0 }"#, "`out` is 0"),
        (r#"{ kind = "linear", out = 16777216 }"#, "passes the limit"),
        (
            r#"{ kind = "linear", out = 5 }"#,
            "net: its output has shape [5], but [3, 8, 8] is needed",
        ),
        (r#"{ kind = "leaky-relu", slope = nan }"#, "`slope` is NaN"),
        ("", "net: it has nothing to train"),
    ];
    for (text, expected) in cases {
        let error = model(text, [Shape::Image([3, 8, 8]); 2], 4).err().unwrap();
        assert!(error.to_string().contains(expected), "{error}");
        assert_eq!(error.exit_status(), 2);
    }
}

#[test]
fn standing_statistics_average_the_recorded_batches() {
    let mut model = model(r#"{ kind = "batch-norm" }"#, [Shape::Flat(1); 2], 2).unwrap();
    let mut engine = Engine::new(1, Precision::F32).unwrap();
    let mut run = |inputs: [f32; 2], statistics| {
        (0..2).for_each(|lane| model.set_input(lane, [inputs[lane]]));
        model.forward(&mut engine, &[2.0, 1.0], statistics);
        model.output(0).sum::<f32>()
    };
    let record = |earlier| Statistics::Record { set: 0, earlier };
    run([50.0, 90.0], record(0));
    run([0.0, 2.0], record(0));
    run([3.0, 7.0], record(1));
    // The means are 1 and 5, and the unbiased variances 2 and 8.
    let expected = 2.0 * (10.0 - 3.0) / 5.0_f32.sqrt() + 1.0;
    assert!((run([10.0, 99.0], Statistics::Standing(0)) - expected).abs() < 1e-4);
}

fn adam<'a, S>(moments: &'a mut [Vec<S>; 2], centre: Option<&'a [S]>, count: u64) -> Update<'a, S> {
    let [first, second] = moments;
    let rule = |step, upper| Rule {
        step,
        pull: 0.25,
        lower: -9.0,
        upper,
    };
    Update {
        rules: Blocks {
            x: rule(0.1, 9.0),
            y: rule(0.3, 1.1),
        },
        split: 1,
        centre,
        moments: Some(Moments {
            first,
            second,
            betas: [0.5, 0.9],
            epsilon: 0.01,
            count,
        }),
    }
}

#[test]
fn the_update_is_adam_on_the_proximal_gradient_and_then_the_box() {
    let (mut z, mut moments) = ([1.0; 3], [vec![0.2; 3], vec![0.4; 3]]);
    adam(&mut moments, Some(&[3.0; 3]), 2).apply(&mut z, &[2.5, 2.5, -7.0]);
    // g = 2.5 + 0.25 (1 − 3) = 2
    let (m, v) = (0.5 * 0.2 + 0.5 * 2.0, 0.9 * 0.4 + 0.1 * 4.0);
    let direction = m / (1.0 - 0.25) / (f64::sqrt(v / (1.0 - 0.81)) + 0.01);
    let expected = [1.0 - 0.1 * direction, 1.0 - 0.3 * direction, 1.1, m, v];
    for (found, expected) in z
        .iter()
        .chain([&moments[0][0], &moments[1][0]])
        .zip(expected)
    {
        assert!((found - expected).abs() < 1e-14, "{found} and {expected}");
    }
}

#[test]
fn the_box_does_not_hide_a_nan() {
    let mut z = [1.0_f32];
    adam(&mut [vec![0.0], vec![0.0]], None, 1).apply(&mut z, &[f32::NAN]);
    assert!(z[0].is_nan());
}

#[test]
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
fn decaying_moments_reach_zero_without_becoming_denormal() {
    let tiny = || [vec![f32::MIN_POSITIVE; 2], vec![f32::MIN_POSITIVE; 2]];
    let (mut z, mut moments) = ([1.0; 2], tiny());
    adam(&mut moments, None, 9).apply(&mut z, &[0.0; 2]);
    assert_eq!(moments.concat(), [0.0; 4]);

    let mut model = model(r#"{ kind = "linear" }"#, [Shape::Flat(1); 2], 1).unwrap();
    let (mut engine, mut moments) = (Engine::new(2, Precision::F32).unwrap(), tiny());
    let mut update = Update {
        split: 2,
        ..adam(&mut moments, None, 9)
    };
    let [parameters, _] = Parameters::descending(&mut z, &mut update);
    model.backward(&mut engine, parameters, Backward::default());
    assert_eq!(moments.concat(), [0.0; 4]);
    assert!(
        (std::hint::black_box(f32::MIN_POSITIVE) / 2.0).is_subnormal(),
        "left flushing on"
    );
}
