//! Writes the synthetic files in `configs/inputs`: `cargo run --example make_inputs`.

#[allow(dead_code, reason = "the benchmark has more inputs than are shipped")]
#[path = "../benches/solvers/synthetic.rs"]
mod synthetic;

use std::path::Path;

fn main() -> std::io::Result<()> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("configs/inputs");
    let mut source = synthetic::Source::new(0);
    source.quadratic(&folder.join("quadratic.npz"), [6, 4], 1.0)?;
    source.matrix_game(&folder.join("matrix-game.npz"), [7, 5])?;
    let (train, test) = (folder.join("train.libsvm"), folder.join("test.libsvm"));
    source.tables(&[(&train, 240), (&test, 120)], 10)
}
