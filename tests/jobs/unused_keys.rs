//! A key that was given and has no effect gets a warning, and no other key does.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use crate::common::{DPPSP, Outcome, Sandbox, example, in_repo};
use crate::{gan, gan_sandbox};

/// The keys that were warned of, each of which must have one warning.
#[track_caller]
fn assert_unused(outcome: Outcome, expected: &str) -> Outcome {
    let outcome = outcome.exits(0);
    let warnings = outcome.stderr.lines().filter_map(|line| {
        let (before, _) = line.split_once("` has no effect: ")?;
        before.rsplit('`').next()
    });
    let mut keys: Vec<&str> = warnings.collect();
    keys.sort_unstable();
    let expected = BTreeSet::from_iter(expected.split_whitespace());
    assert_eq!(keys, Vec::from_iter(expected), "{}", outcome.stderr);
    outcome
}

/// Trains for a round and checks, with these `--set`s.
#[track_caller]
fn assert_unused_in_both(sandbox: &Sandbox, file: &str, sets: &str, expected: &str) {
    let sets: String = sets
        .split_whitespace()
        .map(|set| format!(" --set {set}"))
        .collect();
    let source = format!("--config {file} --set solver.rounds=1{sets}");
    for command in ["--overwrite", "check"] {
        assert_unused(sandbox.dppsp(&format!("{command} {source}")), expected);
    }
}

fn idx(shape: &[u32]) -> Vec<u8> {
    let header = [0x800 + shape.len() as u32]
        .into_iter()
        .chain(shape.iter().copied());
    let values = (0..shape.iter().product::<u32>()).map(|index| (index % 2) as u8);
    header.flat_map(u32::to_be_bytes).chain(values).collect()
}

/// With the shipped configurations in `configs`.
fn with_configs() -> Sandbox {
    let sandbox = gan_sandbox();
    sandbox.copy(in_repo("configs").to_str().unwrap(), "configs");
    sandbox
}

#[test]
fn the_format_and_the_problem_decide_which_keys_of_the_data_apply() {
    let sandbox = with_configs();
    let rows = |width: usize| -> String {
        let row = |row: usize| format!("{}{}\n", format!("{row},").repeat(width), row % 2);
        (0..6).map(row).collect()
    };
    sandbox.write("rows.csv", rows(2));
    sandbox.write("rows-0.csv", rows(2));
    sandbox.write("pixels.csv", rows(4));
    sandbox.write(
        "rows.arff",
        format!(
            "@relation r\n@attribute a real\n@attribute y {{0,1}}\n@data\n{}",
            rows(1)
        ),
    );
    sandbox.write("images.idx", idx(&[6, 3]));
    sandbox.write("labels.idx", idx(&[6]));
    for (folder, alpha) in [("opaque", 255), ("sheer", 9)] {
        fs::create_dir(sandbox.path(folder)).unwrap();
        let picture = image::RgbaImage::from_pixel(2, 2, [1, 2, 3, alpha].into());
        picture
            .save(sandbox.path(&format!("{folder}/a.png")))
            .unwrap();
    }
    sandbox.write("auc.toml", "problem.kind = 'auc'");
    sandbox.write("dro.toml", "problem.kind = 'dro-logistic'");

    // Each key with a value that every one of these files accepts.
    let all = "array=x split=random concentration=1 limit=6 batch=2 crop=2 size=2 channels=1 \
               pixel_range=[0,9] background=[0,0,0] damaged=skip sheet=a header=false \
               label_column=-1 ignore_columns=[] category_columns=[] categories=refuse \
               missing=drop missing_words=[] positive_label=1 index_base=1 test_path=TEST";
    let table = "split limit batch positive_label test_path";
    let columns = "ignore_columns category_columns categories missing missing_words";
    let images = "split limit batch crop size channels";
    let libsvm = "configs/inputs/train.libsvm";
    for (file, path, more, apply) in [
        ("auc.toml", libsvm, "", format!("{table} index_base")),
        (
            "auc.toml",
            libsvm,
            "data.split=dirichlet",
            format!("{table} index_base concentration"),
        ),
        (
            "dro.toml",
            "rows.csv",
            "",
            format!("{table} {columns} label_column header"),
        ),
        (
            "auc.toml",
            "rows.arff",
            "",
            format!("{table} {columns} label_column"),
        ),
        (
            "auc.toml",
            "rows-{rank}.csv",
            "",
            format!("{} {columns} label_column header", &table[6..]),
        ),
        (
            "auc.toml",
            "images.idx",
            "data.labels_path=labels.idx",
            format!("{table} {columns}"),
        ),
        ("gan.toml", "data", "", format!("{images} pixel_range")),
        ("gan.toml", "opaque", "", format!("{images} damaged")),
        (
            "gan.toml",
            "sheer",
            "",
            format!("{images} damaged background"),
        ),
        (
            "gan.toml",
            "pixels.csv",
            "",
            format!("{images} pixel_range header label_column ignore_columns missing_words"),
        ),
        ("configs/quadratic.toml", "rows.csv", "", String::new()),
        (
            "configs/matrix-game.toml",
            "rows.csv",
            "problem.path=rows.csv",
            "header missing_words".into(),
        ),
    ] {
        let sets: String = all.split(' ').map(|set| format!("data.{set} ")).collect();
        let sets = format!("data.path={path} {} {more}", sets.replace("TEST", path));
        let names = all.split(' ').filter_map(|set| set.split('=').next());
        let unused = names.filter(|name| !apply.split(' ').any(|other| other == *name));
        let unused = unused.chain(file.starts_with("configs").then_some("path"));
        let expected: String = unused.map(|name| format!("data.{name} ")).collect();
        assert_unused_in_both(&sandbox, file, &sets, &expected);
    }
}

#[test]
fn keys_of_the_other_tables_are_warned_of_where_they_do_not_apply() {
    let sandbox = with_configs();
    let game = "configs/matrix-game.toml";
    let sets = "seed=1 job.threads=1 output.sample_every=1 network.patience=1 graph.degree=2 \
                graph.probability=0.5 solver.inner.tolerance=0.1";
    let of_neither = "network.patience graph.degree graph.probability";
    let of_gans = "job.threads output.sample_every";
    for (file, more, expected) in [
        (game, "", format!("{of_neither} {of_gans} seed")),
        ("configs/auc.toml", "", format!("{of_neither} {of_gans}")),
        (
            "gan.toml",
            "",
            format!("{of_neither} solver.inner.tolerance"),
        ),
        (
            game,
            "graph.kind=erdos-renyi network.mode=elastic",
            format!("{of_gans} graph.degree"),
        ),
        (
            game,
            "graph.kind=erdos-renyi graph.edges=0",
            format!("{of_neither} {of_gans}"),
        ),
        (
            game,
            "graph.kind=regular",
            format!("{of_gans} network.patience graph.probability"),
        ),
        (
            "configs/auc.toml",
            "constraints.x={kind='none',lower=0} graph.edges=0",
            format!("{of_neither} {of_gans} constraints.x.lower graph.edges"),
        ),
        (
            "gan.toml",
            "solver.inner.schedule.floor=0.5",
            format!("{of_neither} solver.inner.tolerance solver.inner.schedule.floor"),
        ),
        (
            "gan.toml",
            "solver.inner.schedule={floor=0.5,decay=[1,2]}",
            format!("{of_neither} solver.inner.tolerance"),
        ),
    ] {
        assert_unused_in_both(&sandbox, file, &format!("{sets} {more}"), &expected);
    }
}

#[test]
fn the_warning_comes_once_with_its_place_and_its_reason() {
    let sandbox = gan_sandbox();
    sandbox.write(
        "gan.toml",
        format!(
            "network.timeout = 500\nnetwork.patience = 1{}",
            sandbox.text("gan.toml")
        ),
    );
    let more = "--set solver.method=gossip --set solver.alpha.x=3 --set solver.alpha.y=3";
    assert_unused(
        sandbox.mpi(3, &gan("ranks", more)),
        "network.patience solver.alpha",
    )
    .says("warning: gan.toml, line 2: `network.patience` has no effect: network.mode is not")
    .says("warning: --set solver.alpha.y=3: `solver.alpha` has no effect: solver.method is");

    let threads = gan(
        "threads",
        "--local-nodes 2 --resume --set job.start_path=ranks",
    );
    assert_unused(sandbox.dppsp(&threads), "network.patience network.timeout");
    assert_unused(
        sandbox.dppsp(&threads),
        "network.patience network.timeout job.start_path",
    );
}

#[test]
fn bf16_has_no_effect_on_kernels_without_it() {
    let (sandbox, mut program) = (gan_sandbox(), Command::new(DPPSP));
    program.args(gan("run", "--set problem.precision=bf16").split_whitespace());
    let job = sandbox.start(program.env("DPPSP_SIMD", "portable"));
    assert_unused(job.finish(), "problem.precision").says("need AVX-512 BF16");
}

#[test]
fn the_files_that_dppsp_ships_or_writes_get_no_warning() {
    let sandbox = with_configs();
    sandbox.write("images.idx", idx(&[2, 28, 28]));
    sandbox.write("labels.idx", idx(&[2]));
    sandbox.write("large.idx", idx(&[2, 148, 148]));
    for name in ["table.csv", "payoffs.csv"] {
        sandbox.write(name, "1,2,0\n3,5,1\n4,4,0\n");
    }
    let mut files: Vec<String> = sandbox
        .files("configs")
        .into_keys()
        .map(|name| format!("configs/{name}"))
        .collect();
    for kind in ["gan", "quadratic", "auc", "dro-logistic"] {
        files.push(format!("new-{kind}.toml"));
        sandbox
            .dppsp(&format!("init new-{kind}.toml --kind {kind}"))
            .exits(0);
    }
    for file in files.iter().filter(|file| file.ends_with(".toml")) {
        let data = match sandbox.text(file) {
            text if text.contains("celeba") => "--set data.path=large.idx --set data.channels=3",
            text if text.contains("kind = \"gan\"") => "--set data.path=images.idx",
            _ => "",
        };
        assert_unused(sandbox.dppsp(&format!("check --config {file} {data}")), "");
    }

    let random = "--set seed=4 --set graph.kind=erdos-renyi --set graph.probability=0.9";
    for (run, file) in ["gan.toml", "configs/quadratic.toml", "configs/auc.toml"]
        .iter()
        .enumerate()
    {
        let first =
            format!("--config {file} {random} --set output.dir={run} --set solver.rounds=2");
        let stored = format!("--config {run}/config.toml");
        for launch in [
            first,
            format!("{stored} --resume"),
            format!("{stored} --set output.dir=again-{run}"),
        ] {
            assert_unused(sandbox.dppsp(&format!("{launch} --local-nodes 3")), "");
        }
    }
    // What the user changes in a stored file, or sets on top of it, is given.
    sandbox.write(
        "1/edited.toml",
        sandbox
            .text("1/config.toml")
            .replace("\"impute\"", "\"drop\""),
    );
    let check = "check --nodes 3 --config 1/edited.toml --set graph.degree=4";
    assert_unused(sandbox.dppsp(check), "data.missing graph.degree");
}

#[test]
fn a_users_problem_has_its_unknown_and_unread_keys_named() {
    let sandbox = Sandbox::new();
    let problem = "[problem]\nkind = 'custom'\nscore_weight = 1\nscore_wieght = 2\nheat = { dir = [], cold = 1 }";
    let rest = "seed = 3\ndata.batch = 4\nsolver.inner.tolerance = 0.1";
    sandbox.write("custom.toml", format!("{rest}\n{problem}"));
    for command in ["check", "--overwrite"] {
        let mut program = Command::new(example("custom"));
        let job = sandbox.start(program.args([command, "--config", "custom.toml"]));
        let expected = "data.batch solver.inner.tolerance problem.score_wieght problem.heat.cold";
        assert_unused(job.finish(), expected).says("line 7: `problem.score_wieght`");
    }
}
