//! Tables as they come, with offsets, correlated columns and rare positives, under mpirun.

mod common;

use common::Sandbox;
use nalgebra::{DMatrix, DVector};
use ndarray_rand::rand::{Rng, SeedableRng};
use ndarray_rand::rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const RIDGE: f64 = 0.01;

/// A column for each sample, and its label of ±1.
struct Table(DMatrix<f64>, DVector<f64>);

impl Table {
    /// A year, a price, and six readings of one quantity. About `share` of the rows are positive.
    fn raw(rows: usize, share: f64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(7);
        let labels = DVector::from_fn(rows, |_, _| {
            [-1.0, 1.0][usize::from(random.random_bool(share))]
        });
        let mut normal = || random.sample::<f64, _>(StandardNormal);
        let mut features = DMatrix::zeros(8, rows);
        for (mut sample, label) in features.column_iter_mut().zip(&labels) {
            let level = 100.0 + 10.0 * normal();
            sample.apply(|value| *value = level + 0.2 * normal());
            sample[0] = (2015.0 + 3.0 * normal() + label).round();
            sample[1] = 3e5 + 5e4 * normal();
            sample[2] += 0.15 * label;
        }
        Self(features, labels)
    }

    /// A sandbox whose `run.toml` solves `kind` on this table.
    fn posed_as(&self, kind: &str) -> Sandbox {
        let line = |(sample, label): (nalgebra::DVectorView<f64>, &f64)| {
            let cells: String = sample.iter().map(|value| format!("{value},")).collect();
            format!("{cells}{label}\n")
        };
        let sandbox = Sandbox::in_memory();
        sandbox.write(
            "table.csv",
            self.0
                .column_iter()
                .zip(&self.1)
                .map(line)
                .collect::<String>(),
        );
        let rest = "data.path = 'table.csv'\ndata.not_missing = [999999]\ngraph.kind = 'ring'\nsolver.tolerance = 1e-8";
        sandbox.write("run.toml", format!("problem.kind = '{kind}'\n{rest}"));
        sandbox
    }

    /// Ridge regression of 1 on the differences of all (positive, negative) pairs.
    fn auc_weights(&self) -> DVector<f64> {
        let class = |wanted| {
            self.0
                .column_iter()
                .zip(&self.1)
                .filter(move |row| *row.1 == wanted)
        };
        let (mut moments, mut mean) = (DMatrix::identity(8, 8) * RIDGE, DVector::zeros(8));
        let weight = 2.0 / (self.1.len() as f64).powi(2);
        for gap in class(1.0).flat_map(|one| class(-1.0).map(move |other| one.0 - other.0)) {
            moments += &gap * gap.transpose() * weight;
            mean += gap * weight;
        }
        moments.lu().solve(&mean).unwrap()
    }

    /// Asserts that neither player of `dro-logistic` can gain: y is the best reply to x, and a
    /// Newton step hardly moves x. An entry beyond the features is the intercept.
    fn assert_saddle(&self, x: Vec<f64>, y: Vec<f64>, mu: f64) {
        let (x, count) = (DVector::from(x), y.len() as f64);
        let features = self.0.clone().resize_vertically(x.len(), 1.0);
        let margins = features.tr_mul(&x).component_mul(&self.1);
        let gains: Vec<f64> = (margins.iter().zip(&y))
            .map(|(margin, y)| (-margin).exp().ln_1p() - mu * (count * y - 1.0))
            .collect();
        let best = gains.iter().copied().fold(f64::MIN, f64::max);
        assert!((y.iter().sum::<f64>() - 1.0).abs() < 1e-12);
        assert!(
            gains
                .iter()
                .zip(&y)
                .all(|(gain, &y)| y == 0.0 || y > 0.0 && best - gain < 1e-9)
        );

        let mut curvature =
            DMatrix::from_diagonal(&x.map_with_location(|i, _, _| RIDGE * f64::from(i < 8)));
        let mut slope = &curvature * &x;
        for (i, sample) in features.column_iter().enumerate() {
            let miss = 1.0 / (1.0 + margins[i].exp());
            slope -= sample * (y[i] * self.1[i] * miss);
            curvature += sample * sample.transpose() * (y[i] * miss * (1.0 - miss));
        }
        let step = curvature.lu().solve(&slope).unwrap();
        assert!(step.amax() < 1e-5 * x.amax(), "{step}");
    }
}

/// Solves into the folder `run` within so many rounds.
#[track_caller]
fn solve(sandbox: &Sandbox, ranks: usize, run: &str, rounds: u64, more: &str) -> [Vec<f64>; 2] {
    let limit = format!("--set output.dir={run} --set solver.rounds={rounds}");
    let outcome = sandbox
        .mpi(ranks, &format!("--config run.toml {limit} {more}"))
        .exits(0);
    assert_eq!(
        sandbox.summary(run)["status"],
        "converged",
        "{}",
        outcome.stderr
    );
    ["x", "y"].map(|player| sandbox.tensor(run, player))
}

fn assert_near(found: &[f64], expected: &[f64]) {
    let size = expected
        .iter()
        .fold(0.0, |size, value| value.abs().max(size));
    let is_near = |(found, expected): (&f64, &f64)| (found - expected).abs() < 1e-6 * size;
    assert!(
        found.iter().zip(expected).all(is_near),
        "{found:?} against {expected:?}"
    );
}

#[test]
fn auc_needs_no_standardising() {
    let table = Table::raw(300, 0.4);
    let (sandbox, weights) = (table.posed_as("auc"), table.auc_weights());
    for (run, more) in [
        ("plain", ""),
        ("sorted", "--set data.split=by-label"),
        ("coarse", "--set solver.compression=4-bit"),
    ] {
        let [x, _] = solve(&sandbox, 4, run, 300, more);
        assert_near(&x, weights.as_slice());
        // a is the positives' mean score, in the user's units.
        let scores = table.0.tr_mul(&weights);
        let positives = table.1.map(|label| label.max(0.0));
        assert_near(&x[8..], &[scores.dot(&positives) / positives.sum()]);
    }
}

#[test]
fn dro_logistic_needs_no_standardising() {
    let table = Table::raw(300, 0.4);
    let sandbox = table.posed_as("dro-logistic");
    for (mu, intercept) in [(1.0, false), (1.0, true), (0.3, true)] {
        let more = format!("--overwrite --set problem.mu={mu} --set problem.intercept={intercept}");
        let [x, y] = solve(&sandbox, 4, "run", 1000, &more);
        assert_eq!([x.len(), y.len()], [8 + usize::from(intercept), 300]);
        table.assert_saddle(x, y, mu);
    }
}

#[test]
fn more_rows_do_not_lengthen_the_messages_of_dro_logistic() {
    let sent = |rows, more: &str| {
        let sandbox = Table::raw(rows, 0.4).posed_as("dro-logistic");
        let arguments = format!("--config run.toml --set solver.rounds=1 {more}");
        sandbox
            .mpi(3, &format!("{arguments} --set output.dir=run"))
            .exits(0);
        let bytes = sandbox.summary("run")["bytes_sent"].as_u64().unwrap();
        let plan = sandbox
            .dppsp(&format!("check {arguments} --nodes 3"))
            .exits(0)
            .stdout;
        assert!(
            plan.contains(&format!("bytes per round  {bytes} ")),
            "{plan}"
        );
        bytes
    };
    assert_eq!(sent(100, ""), sent(1000, ""));
    // With mu = 0 the best y has no closed form, so all of it travels.
    assert!(sent(1000, "--set problem.mu=0") > 5 * sent(100, "--set problem.mu=0"));
}

#[test]
fn minibatches_reach_the_answer_though_positives_are_rare() {
    let table = Table::raw(1500, 0.01);
    let [x, _] = solve(&table.posed_as("auc"), 2, "run", 500, "--set data.batch=32");
    assert_near(&x, table.auc_weights().as_slice());
    let [x, y] = solve(
        &table.posed_as("dro-logistic"),
        2,
        "run",
        1000,
        "--set data.batch=32",
    );
    table.assert_saddle(x, y, 1.0);
}

#[test]
fn a_run_in_its_own_variables_resumes_and_starts_others() {
    for (kind, more) in [
        ("auc", ""),
        ("dro-logistic", ""),
        ("auc", "--set data.batch=32"),
    ] {
        let sandbox = Table::raw(300, 0.4).posed_as(kind);
        let [whole, _] = solve(&sandbox, 3, "whole", 1000, more);
        let short =
            format!("--config run.toml --set output.dir=same --set solver.rounds=17 {more}");
        sandbox.mpi(3, &short).exits(0);
        sandbox.copy("same", "fewer");
        let resumed = format!("{more} --resume");
        assert_eq!(solve(&sandbox, 3, "same", 1000, &resumed)[0], whole);
        assert_near(&solve(&sandbox, 2, "fewer", 1000, &resumed)[0], &whole);
        // One node needs no correction, so it is at the answer as soon as it looks.
        let warm = format!("{more} --set job.start_path=whole --set solver.tolerance=1e-2");
        assert_near(&solve(&sandbox, 1, "warm", 1, &warm)[0], &whole);
    }
}

#[test]
fn a_run_resumes_to_the_same_bits_around_a_change_of_metric() {
    let mut table = Table::raw(300, 0.4);
    let positive = table.1.iter().position(|&label| label > 0.0).unwrap();
    table.0[(2, positive)] = 999_999.0;
    let sandbox = table.posed_as("dro-logistic");
    let [x, y] = solve(&sandbox, 4, "whole", 1000, "");
    table.assert_saddle(x.clone(), y, 1.0);
    let rounds = sandbox.summary("whole")["round"].as_u64().unwrap();
    let mut metrics = std::collections::HashSet::new();
    for stop in [31, 64, 65, rounds - 7] {
        let short = format!("--config run.toml --set output.dir=parts --set solver.rounds={stop}");
        sandbox
            .mpi(4, &format!("{short} --resume --set output.log_every=1000"))
            .exits(0);
        let file = sandbox.bytes(&format!("parts/checkpoints/round-{stop:08}/rank-00000.bin"));
        let header = serde_json::Deserializer::from_slice(&file[16..])
            .into_iter()
            .next();
        let header: serde_json::Value = header.unwrap().unwrap();
        metrics.insert(header["identity"]["form"]["metric"].to_string());
    }
    assert!(metrics.len() > 1, "the metric has never changed");
    assert_eq!(solve(&sandbox, 4, "parts", 1000, "--resume")[0], x);
}

#[test]
fn dro_logistic_scores_the_held_out_rows() {
    let (sandbox, held_out) = (
        Table::raw(300, 0.4).posed_as("dro-logistic"),
        Table::raw(50, 0.3),
    );
    let more = "--set data.test_path=test.csv --set problem.intercept=true";
    sandbox
        .dppsp(&format!("--config run.toml {more}"))
        .refuses("test.csv");
    sandbox.write("test.csv", held_out.posed_as("auc").bytes("table.csv"));
    let [x, _] = solve(&sandbox, 3, "run", 1000, more);
    let scores = held_out
        .0
        .tr_mul(&DVector::from_column_slice(&x[..8]))
        .add_scalar(x[8]);
    let losses = scores.zip_map(&held_out.1, |score, label| (-score * label).exp().ln_1p());
    let class = |wanted| {
        scores
            .iter()
            .zip(&held_out.1)
            .filter(move |row| *row.1 == wanted)
    };
    let pairs = class(1.0).flat_map(|one| class(-1.0).map(move |other| f64::from(one.0 > other.0)));
    let expected = [losses.mean(), DVector::from_vec(pairs.collect()).mean()];
    let found =
        ["test_loss", "test_auc"].map(|name| sandbox.summary("run")[name].as_f64().unwrap());
    assert_near(&found, &expected);
}

#[test]
fn a_feature_that_only_one_class_has_is_named_unless_a_ridge_holds_its_weight() {
    let sandbox = Table::raw(10, 0.4).posed_as("dro-logistic");
    let row = |i: usize| format!("{},{},{}\n", i % 7, u8::from(i % 10 == 1), i % 2);
    let rows: String = (0..60).map(row).collect();
    sandbox.write("table.csv", format!("dose,rash,label\n{rows}"));
    let run = "--config run.toml --local-nodes 2 --overwrite";
    assert!(!sandbox.dppsp(run).exits(0).stderr.contains("warning"));
    sandbox
        .dppsp(&format!("{run} --set problem.ridge=0"))
        .says("no best weight for \"rash\",");
}
