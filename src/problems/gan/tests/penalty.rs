//! The gradient penalty, against its definition.

use super::*;
use crate::nn::Backward;

/// Piecewise linear, with every kind of kink.
const KINKED: &str = r#"
noise = 5
generator = [{ kind = "linear", out = 7 }, { kind = "batch-norm" }, { kind = "linear" }]
discriminator = [
    { kind = "conv", out = 5, kernel = 3 },
    { kind = "leaky-relu" },
    { kind = "max-pool", size = 2 },
    { kind = "conv", out = 6, kernel = 2 },
    { kind = "relu" },
    { kind = "conv", out = 1, kernel = 2 },
]
"#;

/// The penalty at the last batch's real images, from the gradients of a plain backward pass.
fn penalty(gan: &mut Training, y: &[f32]) -> f64 {
    let Game {
        discriminator,
        engine,
        ..
    } = &mut gan.0.game;
    discriminator.repeat_second_input();
    discriminator.forward(engine, y, Statistics::Batch);
    let batch = discriminator.batch().size;
    (0..batch).for_each(|lane| discriminator.set_output_gradient(lane, [1.0]));
    let to_input = Backward {
        weights: None,
        to_input: true,
    };
    discriminator.backward(engine, Parameters::frozen(y), to_input);
    f64::from(discriminator.squared_input_gradient()) / (2 * batch) as f64
}

#[test]
fn the_penalty_adds_the_gradient_of_half_the_squared_slope_at_real_images() {
    for text in [MLP, DCGAN, TILED] {
        let with = |penalty| {
            node(
                &Settings {
                    penalty,
                    ..settings(text)
                },
                48,
                1,
                30,
            )
        };
        let ((mut gan, z), (mut without, _)) = (with(3.0), with(0.0));
        let split = gan.dimensions().x;
        let added = zip(exact(&mut gan, &z), exact(&mut without, &z)).map(|(a, b)| a - b);
        let added = Vec::from_iter(added);
        assert!(added[..split].iter().all(|&term| term == 0.0));
        let length = added.iter().map(|term| term * term).sum::<f32>().sqrt();
        let direction = Vec::from_iter(added[split..].iter().map(|term| term / length));
        let mut penalty_at = |shift: f32| {
            let moved = zip(&z[split..], &direction).map(|(y, d)| y + shift * d);
            exact(&mut without, &z);
            3.0 * penalty(&mut without, &Vec::from_iter(moved))
        };
        let measured = (penalty_at(3e-3) - penalty_at(-3e-3)) / 6e-3;
        let claimed: f32 = zip(&added[split..], &direction).map(|(g, d)| g * d).sum();
        assert!(
            (measured / f64::from(claimed) - 1.0).abs() < 1e-2,
            "{measured} and {claimed}"
        );
    }
}

/// Such a penalty jumps at each kink. But it is of degree two in each layer's weights, so by Euler's
/// theorem its gradient there, times those weights, is twice the penalty.
#[test]
fn the_penalty_of_a_piecewise_linear_network_is_exact() {
    let (mut gan, z) = node(&settings(KINKED), 48, 2, 30);
    let ([_, y], mut gradient) = (gan.0.players(&z), vec![0.0; gan.dimensions().y]);
    let batch = gan.0.evaluation_batch();
    gan.0
        .game
        .forward(gan.0.players(&z), batch.clone(), Statistics::Batch);
    gan.0.game.penalise(y, 1.0, &mut gradient);
    gan.0
        .game
        .forward(gan.0.players(&z), batch, Statistics::Batch);
    let expected = 2.0 * penalty(&mut gan, y);
    let [weights, gradients] = [y, &gradient].map(|values| gan.0.game.discriminator.save(values));
    let product = |name| {
        let find = |tensors| {
            crate::io::tensor::find(tensors, name)
                .unwrap()
                .values::<f64>()
        };
        zip(find(&weights), find(&gradients))
            .map(|(w, g)| w * g)
            .sum::<f64>()
    };
    let last = product("discriminator.5.weight") + product("discriminator.5.condition");
    for found in [
        product("discriminator.0.weight"),
        product("discriminator.3.weight"),
        last,
    ] {
        assert!(
            (found / expected - 1.0).abs() < 2e-3,
            "{found} and {expected}"
        );
    }
}

#[test]
fn the_penalty_is_taken_seldom_and_weighs_as_much_as_at_every_step() {
    let with = |penalty| {
        node(
            &Settings {
                penalty,
                ..settings(MLP)
            },
            16,
            1,
            30,
        )
    };
    let ((mut gan, z), (mut without, _)) = (with(1.0), with(0.0));
    let [mut one, mut other, mut sum] = [(); 3].map(|()| vec![0.0; z.len()]);
    for _ in 0..20 * PENALTY_EVERY {
        gan.0.operator(&z, &mut one);
        without.0.operator(&z, &mut other);
        zip(&mut sum, zip(&one, &other)).for_each(|(sum, (a, b))| *sum += a - b);
    }
    let each =
        Vec::from_iter(zip(exact(&mut gan, &z), exact(&mut without, &z)).map(|(a, b)| a - b));
    let along = |values: &[f32]| zip(values, &each).map(|(a, b)| a * b).sum::<f32>();
    let ratio = along(&sum) / along(&each) / (20 * PENALTY_EVERY) as f32;
    assert!((0.8..1.2).contains(&ratio), "{ratio}");
}
