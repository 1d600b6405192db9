//! Runs that were stored in checkpoint formats 1 to 4 still open, resume and mean the same.
//!
//! The fixtures are never regenerated: a change that breaks them needs a migration.

use crate::common::{Sandbox, in_repo};
use crate::gan_sandbox;

/// A sandbox with the fixture `name` in the folder `stored`.
fn with_fixture(name: &str) -> Sandbox {
    let sandbox = gan_sandbox();
    sandbox.copy(
        in_repo("tests/fixtures").join(name).to_str().unwrap(),
        "stored",
    );
    sandbox
}

fn assert_draws_as_it_did(sandbox: &Sandbox) {
    sandbox
        .dppsp("sample stored --count 2 --out now.npy --set data.path=data")
        .exits(0);
    let [now, then] = ["now.npy", "stored/drawn.npy"].map(|name| {
        let bytes = sandbox.bytes(name);
        npyz::NpyFile::new(&bytes[..])
            .unwrap()
            .into_vec::<f32>()
            .unwrap()
    });
    assert_eq!(now.len(), then.len());
    assert!(now.iter().zip(&then).all(|(a, b)| (a - b).abs() < 1e-4));
}

#[test]
fn a_stored_gan_samples_and_resumes() {
    for name in ["format-1/gan", "format-2/gan", "format-4/gan"] {
        let sandbox = with_fixture(name);
        assert_draws_as_it_did(&sandbox);
        sandbox.remove("stored/summary.json");
        sandbox.remove("stored/solution.safetensors");
        assert_draws_as_it_did(&sandbox);
        let residual = |row: usize| -> f64 {
            let cells = sandbox.column("stored", "residual");
            cells[cells.len() - row].parse().unwrap()
        };
        let before = residual(1);
        sandbox.dppsp("report stored").exits(0);
        let more = "--resume --local-nodes 2 --set data.path=data --set solver.rounds=5";
        (sandbox.dppsp(&format!("--config stored/config.toml {more}")))
            .exits(0)
            .says("resuming from round")
            .says("there is no condition");
        assert!((0.3..3.0).contains(&(residual(1) / before)), "{name}");
        assert!(sandbox.text("stored/config.toml").contains("penalty = 0.0"));
        sandbox.dppsp("sample stored --out now.npy").exits(0);
    }
}

/// It took 65,535 as white.
#[test]
fn a_stored_gan_keeps_the_range_of_its_deep_pictures() {
    let sandbox = with_fixture("format-4/gan-deep");
    let more = "--resume --local-nodes 2 --set data.path=stored/pictures";
    for rounds in [6, 8] {
        let arguments = format!("--config stored/config.toml {more} --set solver.rounds={rounds}");
        let outcome = sandbox
            .dppsp(&arguments)
            .exits(0)
            .says("resuming from round");
        assert!(!outcome.stderr.contains("no effect"), "{}", outcome.stderr);
    }
}

/// Its step came from the curvature at the start, and its checkpoint has no pace.
#[test]
fn a_stored_gan_with_an_automatic_gradient_step_resumes() {
    with_fixture("format-2/gan-auto")
        .dppsp("--config stored/config.toml --local-nodes 2 --resume --set data.path=data --set solver.rounds=4")
        .exits(0)
        .says("resuming from round 2")
        .says("the automatic step has come to { x = 0.");
}

/// Its α came from the curvature at the start, and its s is in that unit.
#[test]
fn a_stored_gan_with_an_automatic_alpha_resumes() {
    let sandbox = with_fixture("format-4/gan-auto-alpha");
    let arguments = "--config stored/config.toml --local-nodes 2 --resume --set data.path=data";
    let outcome = sandbox.dppsp(&format!("{arguments} --set solver.rounds=30"));
    outcome.exits(0).says("resuming from round 20");
    let consensus = sandbox.column("stored", "consensus");
    let consensus = Vec::from_iter(consensus.iter().map(|it| it.parse::<f64>().unwrap()));
    assert!(
        consensus[20..].iter().all(|&it| it < 3.0 * consensus[19]),
        "{consensus:?}"
    );
}

#[test]
fn a_run_of_an_earlier_recipe_is_pointed_to_its_own_settings() {
    let sandbox = with_fixture("format-2/gan");
    sandbox.dppsp("init newer.toml").exits(0);
    let rest = "--resume --local-nodes 2 --set data.path=data --set solver.rounds=3";
    sandbox
        .dppsp(&format!(
            "--config newer.toml --set output.dir=stored {rest}"
        ))
        .refuses("give --config the run's own settings")
        .says("stored/config.toml");
    sandbox
        .dppsp(&format!("--config stored/config.toml {rest}"))
        .exits(0)
        .says("resuming from round");
}

/// With the residual and the consensus that the release which wrote each had after round 20.
const CONVEX: [(&str, [f64; 2]); 6] = [
    ("format-1/quadratic", [8.8393e-4, 1.2547e-3]),
    ("format-2/compressed", [6.5341e-4, 5.4771e-3]),
    ("format-2/dro-logistic", [1.2467e-4, 3.7310e-5]),
    ("format-2/long", [1.5617e-3, 5.8216e-4]),
    ("format-3/matrix-game", [7.2325e-4, 3.9753e-3]),
    ("format-3/dro-logistic", [1.5842e-4, 2.8161e-5]),
];

#[test]
fn a_stored_accelerated_run_goes_on_as_it_would_have() {
    for (name, errors) in CONVEX {
        let sandbox = with_fixture(name);
        sandbox.dppsp("report stored").exits(0);
        sandbox
            .dppsp("--config stored/config.toml --local-nodes 2 --resume --set solver.rounds=20")
            .exits(0)
            .says("resuming from round 15");
        for (column, expected) in ["residual", "consensus"].into_iter().zip(errors) {
            let found = sandbox.summary("stored")[column].as_f64().unwrap();
            assert!((found / expected - 1.0).abs() < 1e-3, "{name}: {found}");
        }
    }
}

/// The first has no anchor for the variance reduction.
#[test]
fn a_stored_run_goes_on_to_the_answer() {
    let others = ["format-2/minibatch", "format-3/elastic"];
    for name in others.into_iter().chain(CONVEX.map(|(name, _)| name)) {
        let sandbox = with_fixture(name);
        let more = "--set solver.rounds=5000 --set solver.tolerance=1e-7";
        sandbox
            .dppsp(&format!(
                "--config stored/config.toml --local-nodes 2 --resume {more}"
            ))
            .exits(0)
            .says("resuming from round 15");
        assert_eq!(sandbox.summary("stored")["status"], "converged", "{name}");
    }
}

#[test]
fn a_stored_run_goes_on_with_other_ranks() {
    for (name, _) in CONVEX {
        let sandbox = with_fixture(name);
        let more = "--set graph.kind=ring --set graph.weights=metropolis --set solver.rounds=5000 --set solver.tolerance=1e-7";
        let arguments = format!("--config stored/config.toml --local-nodes 3 --resume {more}");
        sandbox
            .dppsp(&arguments)
            .exits(0)
            .says("resuming from round 15");
        assert_eq!(sandbox.summary("stored")["status"], "converged", "{name}");
    }
}

/// They have encodings of formats 1 and 2, and filled in missing cells by default.
#[test]
fn a_stored_regression_predicts_and_resumes_as_it_was_trained() {
    for (name, table) in [
        ("linear-logistic", "table.arff"),
        ("linear-squared", "table.csv"),
    ] {
        for config in ["config.toml --set solver.rounds=1000", "study.toml"] {
            let sandbox = with_fixture(&format!("format-4/{name}"));
            sandbox.dppsp("report stored").exits(0);
            sandbox
                .dppsp(&format!(
                    "predict stored --data stored/{table} --out now.csv"
                ))
                .exits(0);
            assert_eq!(sandbox.text("now.csv"), sandbox.text("stored/scores.csv"));
            let resume = format!("--config stored/{config} --local-nodes 2 --resume");
            sandbox
                .dppsp(&resume)
                .exits(0)
                .says("resuming from round 15");
            assert_eq!(sandbox.summary("stored")["rows_used"], 40);
            // The order that ARFF declares now gives another reference, so age alone is compared.
            let [now, then] = ["coefficients", "converged"].map(|file| {
                let text = sandbox.text(&format!("stored/{file}.csv"));
                let age = text
                    .lines()
                    .find_map(|line| line.strip_prefix("age,"))
                    .unwrap();
                age.split(',').next().unwrap().parse::<f64>().unwrap()
            });
            assert!((now - then).abs() < 1e-8, "{now} for {then}");
        }
    }
}

#[test]
fn every_stored_file_is_known_for_dppsps_own() {
    let sandbox = with_fixture("format-2/gan");
    let more = "--set data.path=data --set solver.rounds=1";
    sandbox
        .dppsp(&format!(
            "--config stored/config.toml --local-nodes 2 --overwrite {more}"
        ))
        .exits(0);
    sandbox
        .dppsp("sample stored --out stored/drawn.npy")
        .exits(0);
    sandbox
        .dppsp(&format!(
            "--config stored/config.toml --local-nodes 2 --set output.dir=fresh {more}"
        ))
        .exits(0);
    sandbox.write("fresh/drawn.npy", "");
    assert!(
        sandbox
            .files("stored")
            .keys()
            .eq(sandbox.files("fresh").keys())
    );
}
