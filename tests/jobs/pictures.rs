//! The default GAN on a folder for each node: conditions, coverage and scores.

use ndarray_rand::rand::{Rng, SeedableRng, rngs::StdRng};

use crate::common::Sandbox;
use crate::{SIDE, gan, gan_sandbox};

/// Each lab's count of pictures, and its shade.
const LABS: [(usize, u8); 3] = [(240, 40), (120, 125), (60, 210)];
const CONFIG: &str = "[problem]\nkind = 'gan'\naverage_steps = 50\n[data]\npath = 'lab-{rank}'\nbatch = 16\n\
                      [solver]\nrounds = 50";

/// A lab's pictures have its shade, and a lighter row.
fn labs() -> Sandbox {
    let (sandbox, mut random) = (Sandbox::new(), StdRng::seed_from_u64(0));
    for (rank, (count, shade)) in LABS.into_iter().enumerate() {
        for picture in 0..count {
            let (row, shade) = (
                random.random_range(0..SIDE),
                shade - random.random_range(0..20),
            );
            let pixels = (0..SIDE * SIDE).map(|at| shade + 40 * u8::from(at / SIDE == row));
            let file = format!("P5 {SIDE} {SIDE} 255\n")
                .into_bytes()
                .into_iter()
                .chain(pixels);
            sandbox.write(&format!("lab-{rank}/{picture}.pgm"), Vec::from_iter(file));
        }
    }
    sandbox.write("gan.toml", CONFIG);
    sandbox
}

pub fn drawn(sandbox: &Sandbox, arguments: &str) -> Vec<Vec<f32>> {
    sandbox
        .dppsp(&format!("sample {arguments} --out drawn.npy"))
        .exits(0);
    let bytes = sandbox.bytes("drawn.npy");
    let values: Vec<f32> = npyz::NpyFile::new(&bytes[..]).unwrap().into_vec().unwrap();
    values.chunks(SIDE * SIDE).map(<[_]>::to_vec).collect()
}

/// How many of the pictures have each lab's shade.
fn by_lab(pictures: &[Vec<f32>]) -> [usize; 3] {
    let shade =
        |picture: &Vec<f32>| 127.5 * (1.0 + picture.iter().sum::<f32>() / picture.len() as f32);
    let near = |own: u8| {
        pictures
            .iter()
            .filter(|it| (shade(it) - f32::from(own)).abs() < 40.0)
            .count()
    };
    LABS.map(|(_, own)| near(own))
}

#[test]
fn unequal_labs_get_their_shares_and_can_be_asked_for() {
    let sandbox = labs();
    sandbox
        .mpi(3, &gan("run", ""))
        .exits(0)
        .says("the node is the condition");
    let counts = by_lab(&drawn(&sandbox, "run --count 420"));
    let shares = &sandbox.summary("run")["coverage"]["nodes"];
    for (rank, (due, _)) in LABS.into_iter().enumerate() {
        assert!(counts[rank].abs_diff(due) <= due / 10, "{counts:?}");
        let told = 420.0 * shares[rank]["samples"].as_f64().unwrap();
        assert!((told / due as f64 - 1.0).abs() < 0.1, "{shares}");
    }
    assert!(sandbox.summary("run")["reason"].is_null());
    assert!(
        sandbox
            .text("run/report.html")
            .contains("<td>rank 2</td><td>14.3%</td>")
    );
    assert!(by_lab(&drawn(&sandbox, "run --node 2 --count 50"))[2] >= 48);
    assert_eq!(
        drawn(&sandbox, "run/checkpoints/round-00000050"),
        drawn(&sandbox, "run")
    );
    for (option, cause) in [
        ("--node 3", "from 0 to 2"),
        ("--node north", "there is no node"),
        ("--class a", "whose condition is the class"),
    ] {
        sandbox
            .dppsp(&format!("sample run {option} --out a.png"))
            .refuses(cause);
    }

    // Another lab joins.
    sandbox.copy("lab-2", "lab-3");
    sandbox
        .mpi(3, &gan("short", ""))
        .refuses("lab-3: would be left out");
    sandbox
        .mpi(4, &gan("run", "--resume"))
        .refuses("conditions have changed");
    let more = "--set job.start_path=run/checkpoints/round-00000050 --set solver.rounds=1 --set solver.inner.steps=1";
    sandbox.mpi(4, &gan("four", more)).exits(0);
    assert!(by_lab(&drawn(&sandbox, "four --node 0 --count 50"))[0] >= 45);
}

#[test]
fn a_class_is_drawn_by_its_name_from_shards_sorted_by_label() {
    let sandbox = gan_sandbox();
    let more = "--set data.split=by-label --set solver.rounds=30 --set solver.inner.steps=25";
    sandbox.mpi(3, &gan("run", more)).exits(0);
    for class in 0..4 {
        let is_of_class = |picture: &&Vec<f32>| {
            let rows = picture
                .chunks(SIDE)
                .map(|row| row.iter().sum::<f32>() > 0.0);
            rows.eq((0..SIDE).map(|row| row == 2 * class))
        };
        let pictures = drawn(&sandbox, &format!("run --class {class}.0 --count 20"));
        assert!(
            pictures.iter().filter(is_of_class).count() >= 18,
            "class {class}"
        );
    }
    sandbox
        .dppsp("sample run --class 7 --out a.png")
        .refuses("name one of");
    sandbox
        .dppsp("sample run --class 3 --node 0 --out a.png")
        .refuses("no such pictures");
}

#[test]
fn a_run_says_which_labs_it_does_not_cover() {
    let more = "--set solver.rounds=1 --set solver.inner.steps=1 --set problem.condition=none";
    labs()
        .mpi(3, &gan("run", more))
        .exits(0)
        .says("the samples do not cover rank 0 (57.1% of the data");
}

#[test]
fn scores_are_the_same_where_no_node_can_see_anothers_pictures() {
    let sandbox = labs();
    let more = "--set problem.score_every=50";
    sandbox.mpi(3, &gan("run", more)).exits(0);
    let mut command = crate::common::mpirun();
    for rank in 0..3 {
        sandbox.copy(&format!("lab-{rank}"), &format!("host-{rank}/lab-{rank}"));
        command.args((rank > 0).then_some(":"));
        let host = format!("exec 9< host-{rank} && exec \"$@\"");
        command.args(["-n", "1", "sh", "-c", &host, "sh", crate::common::DPPSP]);
        let more = format!("{more} --set data.path=/dev/fd/9/lab-{{rank}}");
        command.args(gan("apart", &more).split_whitespace());
    }
    sandbox.start(&mut command).finish().exits(0);
    let score = |more: &str| {
        let output = sandbox
            .dppsp(&format!("score run --json {more}"))
            .exits(0)
            .stdout;
        serde_json::from_str::<serde_json::Value>(&output).unwrap()["sliced_wasserstein"]
            .as_f64()
            .unwrap()
    };
    for run in ["run", "apart"] {
        assert_eq!(sandbox.summary(run)["sliced_wasserstein"], score(""));
    }

    // Any generator's pictures are scored alike.
    for (options, is_like) in [("", true), ("--node 0", false)] {
        drawn(&sandbox, &format!("run --count 105 --seed 1 {options}"));
        assert_eq!(
            (score("--samples drawn.npy") / score("") - 1.0).abs() < 0.05,
            is_like
        );
    }
    drawn(&sandbox, "run --count 10");
    sandbox
        .dppsp("score run --samples drawn.npy")
        .refuses("compare only on 105");
}

#[test]
fn a_runs_own_pictures_are_never_its_data() {
    let sandbox = labs();
    let more = "--set data.path=lab-2 --set data.size=8 --set output.log_every=1";
    let train = |options: &str| {
        let outcome = sandbox.dppsp(&gan("lab-2/run", &format!("{more} {options}")));
        let outcome = outcome.exits(0).says("60 images of 1×8×8, without labels");
        assert!(
            !outcome.stderr.contains("passed over"),
            "{}",
            outcome.stderr
        );
    };
    train("--set solver.rounds=2");
    sandbox
        .dppsp("sample lab-2/run --out lab-2/grid.png")
        .exits(0);
    // As a release without the mark drew it.
    let old = crate::common::in_repo("tests/fixtures/format-2/gan/samples/round-00000002.png");
    sandbox.write(
        "lab-2/run/samples/round-00000002.png",
        std::fs::read(old).unwrap(),
    );
    train("--set solver.rounds=3 --resume");
    train("--set solver.rounds=1 --overwrite");
}

#[test]
fn a_rare_class_keeps_its_name_at_home() {
    let sandbox = labs();
    for rank in 0..3 {
        sandbox.write(
            &format!("lab-{rank}/Quillfeather/a.pgm"),
            sandbox.bytes("lab-0/0.pgm"),
        );
    }
    let more = "--set solver.rounds=1 --set data.min_count=5";
    sandbox
        .mpi(3, &gan("run", more))
        .exits(0)
        .says("the node is the condition");
    let files = sandbox.files("run");
    assert!(
        files
            .values()
            .all(|bytes| memchr::memmem::find(bytes, b"Quillfeather").is_none())
    );
    let more = format!("{more} --set problem.condition=class");
    sandbox
        .mpi(3, &gan("class", &more))
        .refuses("has only 1 image, and data.min_count is 5");
}
