//! Whole jobs, run as a user runs them: alone, and under a real mpirun.

#[path = "../common/mod.rs"]
mod common;

mod disk;
mod disk_faults;
mod elastic;
mod failures;
mod killed;
mod launching;
mod library;
mod locking;
mod outputs;
mod own_disks;
mod ownership;
mod pictures;
mod processes;
mod refusals;
mod resume;
mod ruin;
#[cfg(feature = "sites")]
mod sites;
mod smoke;
mod steps;
mod stopping;
mod stored;
mod traffic;
mod unused_keys;

use common::Sandbox;

const SIDE: usize = 8;

const TINY_GAN: &str = r#"
[problem]
kind = "gan"
noise = 8
average_steps = 20
generator = [{ kind = "linear", out = 24 }, { kind = "relu" }, { kind = "linear" }, { kind = "tanh" }]
discriminator = [{ kind = "linear", out = 16 }, { kind = "leaky-relu", slope = 0.2 }, { kind = "linear", out = 1 }]

[data]
path = "data"
batch = 16

[graph]
kind = "ring"

[solver]
rounds = 40
inner.steps = 3

[output]
log_every = 5
checkpoint_every = 10
"#;

/// With a vector in each network for each of the four classes.
const TINY_GAN_PARAMETERS: usize =
    (8 + 1) * 24 + (24 + 1) * 64 + (64 + 1) * 16 + 16 + 1 + 4 * (24 + 16);

/// A sandbox with `gan.toml` and its data: 400 images, each a bright row whose place is its class.
fn gan_sandbox() -> Sandbox {
    with_gan(Sandbox::new())
}

fn with_gan(sandbox: Sandbox) -> Sandbox {
    let count = 400;
    let header = |sizes: &[usize]| {
        let sizes = sizes.iter().flat_map(|&size| (size as u32).to_be_bytes());
        sizes.collect::<Vec<u8>>()
    };
    let mut images = header(&[0x803, count, SIDE, SIDE]);
    let mut labels = header(&[0x801, count]);
    for image in 0..count {
        let class = image % 4;
        labels.push(class as u8);
        images.extend((0..SIDE * SIDE).map(|pixel| {
            let speckle = ((image * 31 + pixel * 17) * (pixel + image / 4 + 3) % 41) as u8;
            if pixel / SIDE == 2 * class {
                255 - speckle
            } else {
                speckle
            }
        }));
    }
    sandbox.write("data/train-images-idx3-ubyte", images);
    sandbox.write("data/train-labels-idx1-ubyte", labels);
    sandbox.write("gan.toml", TINY_GAN);
    sandbox
}

/// The arguments that train `gan.toml` into the folder `run`.
fn gan(run: &str, more: &str) -> String {
    format!("--config gan.toml --set output.dir={run} {more}")
}

/// Asserts that two runs have the same solution, and the same metrics but for the times.
#[track_caller]
fn assert_same_run(sandbox: &Sandbox, one: &str, other: &str) {
    assert!(
        sandbox.solution(one) == sandbox.solution(other),
        "the solutions differ"
    );
    for column in ["round", "steps", "residual", "consensus", "bytes_sent"] {
        assert_eq!(
            sandbox.column(one, column),
            sandbox.column(other, column),
            "{column}"
        );
    }
}
