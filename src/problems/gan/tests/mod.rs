//! The operator against finite differences, and the promises that the driver relies on.

mod penalty;
mod ruin;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use super::loss::Loss;
use super::task::Training;
use super::*;
use crate::compute::update::{Moments, Rule, Update};
use crate::constraints::Constraints;
use crate::io::tensor::Tensor;
use crate::nn::Precision;
use crate::operator::Operator;
use crate::problems::Task;
use crate::random::Rng;

const SHAPE: [usize; 3] = [2, 8, 8];

/// Smooth, so that finite differences are accurate.
const MLP: &str = r#"
noise = 5
generator = [{ kind = "linear", out = 70 }, { kind = "tanh" }, { kind = "linear" }, { kind = "tanh" }]
discriminator = [{ kind = "linear", out = 9 }, { kind = "tanh" }, { kind = "linear", out = 1 }]
"#;

const DCGAN: &str = r#"
noise = 5
generator = [
    { kind = "linear", out = 48 },
    { kind = "reshape", shape = [3, 4, 4] },
    { kind = "batch-norm" },
    { kind = "tanh" },
    { kind = "conv-transpose", kernel = 4, stride = 2, padding = 1 },
]
discriminator = [
    { kind = "conv", out = 4, kernel = 3 },
    { kind = "batch-norm" },
    { kind = "tanh" },
    { kind = "avg-pool", size = 2 },
    { kind = "flatten" },
    { kind = "linear", out = 1 },
]
"#;

/// Wide enough for Winograd's method, with one backward pass for both players.
const TILED: &str = r#"
noise = 5
generator = [
    { kind = "linear", out = 1152 },
    { kind = "reshape", shape = [32, 6, 6] },
    { kind = "conv-transpose", out = 32, kernel = 3 },
    { kind = "tanh" },
    { kind = "conv", kernel = 1 },
]
discriminator = [
    { kind = "conv", out = 32, kernel = 1 },
    { kind = "conv", out = 32, kernel = 5 },
    { kind = "tanh" },
    { kind = "avg-pool", size = 2 },
    { kind = "flatten" },
    { kind = "linear", out = 1 },
]
"#;

fn settings(text: &str) -> Settings {
    toml::from_str(text).unwrap()
}

/// A node with 30 of `total` random images in three classes, and its starting point.
fn node(settings: &Settings, batch: usize, threads: usize, total: usize) -> (Training, Vec<f32>) {
    let mut random = random::stream(1, "test images", &[]);
    let images = Images {
        shape: SHAPE,
        pixels: (0..30 * 128).map(|_| random.random()).collect(),
        labels: Some((0..30).map(|image| image % 3).collect()),
        classes: ["a", "b", "c"].map(String::from).into(),
        total,
        pixel_range: None,
    };
    let mut data = data::Settings::default();
    data.batch.replace(batch);
    let mut setup = Setup {
        has_automatic_steps: true,
        seed: 3,
        team: &mut Team::solo(),
        data: &data,
        constraints: &Constraints::default(),
        threads,
        checksum: crc32fast::Hasher::new(),
        encoding: None,
        notes: Default::default(),
    };
    let mut gan = Training(Gan::on_images(settings, images, &mut setup).unwrap());
    let mut z = vec![0.0; gan.dimensions().total()];
    gan.start(&mut z);
    // The conditions' vectors start at zero, where they would show no fault.
    let zeros = z.iter_mut().filter(|value| **value == 0.0);
    zeros.for_each(|value| *value = random.random_range(-0.1..0.1));
    gan.0
        .average
        .values
        .copy_from_slice(&z[..gan.0.game.dimensions().x]);
    (gan, z)
}

fn exact(gan: &mut Training, z: &[f32]) -> Vec<f32> {
    let mut operator = vec![f32::NAN; z.len()];
    gan.0.exact_operator(z, &mut operator);
    operator
}

fn solution(gan: &mut Training, z: &[f32]) -> Vec<Tensor> {
    gan.solution(z, &mut Team::solo()).unwrap()
}

/// Three proximal Adam steps, each made by `step`.
fn train(gan: &mut Training, z: &mut [f32], step: impl Fn(&mut Training, &mut [f32], Update<f32>)) {
    let (centre, mut first, mut second) = (z.to_vec(), vec![0.0; z.len()], vec![0.0; z.len()]);
    for count in 1..=3 {
        let rule = |step| Rule {
            step,
            pull: 0.5,
            lower: -0.3,
            upper: 0.4,
        };
        let update = Update {
            rules: Blocks {
                x: rule(0.01),
                y: rule(0.02),
            },
            split: gan.dimensions().x,
            centre: Some(&centre),
            moments: Some(Moments {
                first: &mut first,
                second: &mut second,
                betas: [0.5, 0.999],
                epsilon: 1e-8,
                count,
            }),
        };
        step(gan, z, update);
        gan.track(z);
    }
}

fn fused(gan: &mut Training, z: &mut [f32], update: Update<f32>) {
    gan.descend(z, &mut [0.0; 1 << 16][..z.len()], update)
        .unwrap();
}

#[test]
fn each_block_of_the_operator_is_its_players_gradient() {
    use Loss::*;
    for text in [MLP, DCGAN, TILED] {
        for loss in [Minimax, NonSaturating, LeastSquares, Hinge, Wasserstein] {
            let (mut gan, z) = node(
                &Settings {
                    loss,
                    penalty: 0.0,
                    ..settings(text)
                },
                70,
                1,
                30,
            );
            let (operator, split) = (exact(&mut gan, &z), gan.dimensions().x);
            for (player, block) in [0..split, split..z.len()].into_iter().enumerate() {
                let mut random = random::stream(0, "direction", &[]);
                // Signs from the operator keep the slope far above the rounding of the loss.
                let mut direction = vec![0.0; z.len()];
                for index in block {
                    direction[index] = random.random::<f32>().copysign(operator[index]);
                }
                let mut loss_at = |shift: f32| {
                    let moved: Vec<_> = z
                        .iter()
                        .zip(&direction)
                        .map(|(z, d)| z + shift * d)
                        .collect();
                    let (players, batch) = (gan.0.players(&moved), gan.0.evaluation_batch());
                    let losses = gan.0.game.forward(players, batch, Statistics::Batch);
                    [losses.x, losses.y][player]
                };
                let measured = (loss_at(2e-4) - loss_at(-2e-4)) / 4e-4;
                let claimed: f32 = operator.iter().zip(&direction).map(|(g, d)| g * d).sum();
                let error = (measured / f64::from(claimed) - 1.0).abs();
                assert!(
                    error < 3e-3,
                    "{loss:?}, player {player}: {measured} and {claimed}"
                );
            }
        }
    }
}

#[test]
fn the_fused_update_equals_the_operator_and_then_the_update_on_any_threads() {
    for text in [MLP, DCGAN, TILED] {
        let (mut gan, mut expected) = node(&settings(text), 70, 1, 30);
        let start = expected.clone();
        train(&mut gan, &mut expected, |gan, z, mut update| {
            let mut operator = vec![0.0; z.len()];
            gan.0.operator(z, &mut operator);
            update.apply(z, &operator);
        });
        assert_ne!(expected, start);
        assert_eq!(gan.0.game.engine.lifted.is_empty(), text != TILED);
        for threads in [1, 2, 3] {
            let (mut gan, mut z) = node(&settings(text), 70, threads, 30);
            train(&mut gan, &mut z, fused);
            assert!(z == expected, "{threads} threads");
        }
    }
}

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: the system's allocator does the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn only_the_first_step_allocates() {
    assert_only_the_first_step_allocates(Precision::F32);
}

#[test]
#[ignore = "needs AVX-512 BF16"]
fn only_the_first_step_allocates_in_bf16() {
    assert_only_the_first_step_allocates(Precision::Bf16);
}

fn assert_only_the_first_step_allocates(precision: Precision) {
    for text in [MLP, DCGAN, TILED] {
        for threads in [1, 2] {
            let settings = Settings {
                precision,
                ..settings(text)
            };
            let (mut gan, mut z) = node(&settings, 64, threads, 30);
            assert_eq!(gan.0.game.engine.precision(), precision);
            assert!(ALLOCATIONS.get() > 0);
            train(&mut gan, &mut z, fused);
            train(&mut gan, &mut z, |gan, z, update| {
                let (mut operator, before) = (z.to_vec(), ALLOCATIONS.get());
                gan.0.operator(z, &mut operator);
                fused(gan, z, update);
                gan.track(z);
                assert_eq!(ALLOCATIONS.get(), before);
            });
        }
    }
}

#[test]
fn measuring_does_not_disturb_training() {
    let (mut plain, mut expected) = node(&settings(DCGAN), 10, 1, 30);
    train(&mut plain, &mut expected, fused);
    let (mut gan, mut z) = node(&settings(DCGAN), 10, 1, 30);
    train(&mut gan, &mut z, |gan, z, update| {
        assert!(exact(gan, z) == exact(gan, z));
        gan.picture();
        solution(gan, z);
        fused(gan, z, update);
    });
    assert!(z == expected);
}

#[test]
fn a_shard_weighs_as_its_share_of_the_data() {
    let (mut whole, z) = node(&settings(MLP), 8, 1, 30);
    let (mut quarter, _) = node(&settings(MLP), 8, 1, 120);
    let scaled: Vec<_> = exact(&mut whole, &z).iter().map(|g| g / 4.0).collect();
    assert!(exact(&mut quarter, &z) == scaled);
}

#[test]
fn a_solution_gives_the_same_pictures_and_restarts_a_run() {
    let settings = settings(DCGAN);
    let (mut gan, mut z) = node(&settings, 10, 1, 30);
    train(&mut gan, &mut z, fused);
    let tensors = solution(&mut gan, &z);
    let mut saved = SavedGenerator::load(&settings, SHAPE, &tensors, 1).unwrap();
    let pooled = gan.0.conditions.pooled();
    let pictures = gan.0.own_sampler().draw(&pooled, 5, 25);
    assert!(saved.sampler().draw(&pooled, 5, 70).starts_with(&pictures));
    assert!(pictures != saved.sampler().draw(&pooled, 6, 25));

    let (mut restarted, mut start) = node(&settings, 10, 1, 30);
    restarted.start_from(&tensors, &mut start).unwrap();
    assert!(start == [&gan.0.average.values, gan.0.players(&z)[1]].concat());
}

#[test]
fn a_run_starts_from_a_solution_with_other_conditions() {
    let (mut gan, z) = node(&settings(DCGAN), 10, 1, 30);
    let tensors = solution(&mut gan, &z);
    let vectors = |tensors: &[Tensor]| {
        let tensor = crate::io::tensor::find(tensors, "generator.2.condition");
        tensor.unwrap().values::<f32>()
    };
    let earlier = vectors(&tensors);
    let json = br#"{"kind":"class","names":["c","new","a"],"nodes":[[[0,1]]]}"#;
    gan.0.conditions = Conditions::from_json(Some(json)).unwrap();
    let mut start = z.clone();
    gan.start_from(&tensors, &mut start).unwrap();
    let found = vectors(&solution(&mut gan, &start));
    assert_eq!((&found[..3], &found[6..]), (&earlier[6..], &earlier[..3]));
    assert!((3.0 * found[3] - earlier[0] - earlier[3] - earlier[6]).abs() < 1e-6);

    let none = Settings {
        condition: Condition::None,
        ..settings(DCGAN)
    };
    let (mut plain, mut start) = node(&none, 10, 1, 30);
    plain.start_from(&tensors, &mut start).unwrap();
    let (unconditional, mut z) = (solution(&mut plain, &start), z);
    gan.start_from(&unconditional, &mut z).unwrap();
    assert_eq!(vectors(&solution(&mut gan, &z)), [0.0; 9]);
}

#[test]
fn the_shipped_configuration_is_the_default_one() {
    let resolve = |text: &str| {
        let config = crate::Config::from_toml(text).unwrap();
        let config = config.set("data.path=pictures").unwrap();
        config
            .resolve(&crate::config::Schema::of::<Gan>())
            .unwrap()
            .table
    };
    let shipped = resolve(include_str!("../../../../configs/gan.toml"));
    assert_eq!(shipped, resolve("problem.kind = 'gan'"));
}

#[test]
fn settings_read_back_the_same() {
    for settings in [Settings::default(), settings(DCGAN)] {
        assert_eq!(
            self::settings(&toml::to_string(&settings).unwrap()),
            settings
        );
    }
}
