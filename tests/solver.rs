//! The shipped convex configurations, run as a user runs them, against answers found another way.

mod common;

use common::{Sandbox, in_repo};
use nalgebra::{DMatrix, DVector};

/// Ranks, graph and split.
const LAYOUTS: [(usize, &str, &str); 4] = [
    (1, "ring", "random"),
    (3, "star", "by-label"),
    (8, "ring", "by-label"),
    (8, "erdos-renyi", "random"),
];
const RIDGE: f64 = 0.01;

/// Solves a configuration on every layout, and gives x, y and the summary to `check`.
fn on_every_layout(name: &str, check: impl Fn(DVector<f64>, DVector<f64>, serde_json::Value)) {
    let sandbox = Sandbox::new();
    let config = in_repo(&format!("configs/{name}.toml"));
    for (nodes, graph, split) in LAYOUTS {
        let mut command = std::process::Command::new(common::DPPSP);
        command.arg("--config").arg(&config).args([
            "--overwrite",
            "--local-nodes",
            &nodes.to_string(),
        ]);
        for setting in [&format!("graph.kind={graph}"), "output.dir=run"] {
            command.args(["--set", setting]);
        }
        if matches!(name, "auc" | "dro-logistic") {
            command.args(["--set", &format!("data.split={split}")]);
        }
        let outcome = sandbox.start(&mut command).finish().exits(0);
        assert!(!outcome.stderr.contains("warning"), "{}", outcome.stderr);
        let summary = sandbox.summary("run");
        assert_eq!(summary["status"], "converged");
        let [x, y] = ["x", "y"].map(|player| sandbox.tensor("run", player).into());
        check(x, y, summary);
    }
}

/// The mean of an array's terms, with a row for each entry of its second axis.
fn mean_term(file: &str, name: &str) -> DMatrix<f64> {
    let file = std::fs::File::open(in_repo(&format!("configs/inputs/{file}.npz"))).unwrap();
    let mut archive = zip::ZipArchive::new(file).unwrap();
    let array = npyz::NpyFile::new(archive.by_name(&format!("{name}.npy")).unwrap()).unwrap();
    let (terms, rows) = (array.shape()[0] as usize, array.shape()[1] as usize);
    let values: Vec<f64> = array.into_vec().unwrap();
    let size = values.len() / terms;
    let matrices = values
        .chunks(size)
        .map(|term| DMatrix::from_row_slice(rows, size / rows, term));
    matrices.sum::<DMatrix<f64>>() / terms as f64
}

fn training_rows() -> Vec<(f64, DVector<f64>)> {
    let row = |line: &str| {
        let mut words = line.split(' ');
        let (label, mut features) = (words.next().unwrap().parse().unwrap(), DVector::zeros(10));
        for (index, value) in words.map(|word| word.split_once(':').unwrap()) {
            features[index.parse::<usize>().unwrap() - 1] = value.parse().unwrap();
        }
        (label, features)
    };
    let text = std::fs::read_to_string(in_repo("configs/inputs/train.libsvm")).unwrap();
    text.lines().map(row).collect()
}

#[test]
fn the_quadratic_game_matches_a_centralised_solver() {
    let [a, b, c, for_x, for_y] =
        ["A", "B", "C", "a", "c"].map(|name| mean_term("quadratic", name));
    let (mut best_x, mut best_y) = (DVector::zeros(6), DVector::zeros(4));
    let clamp = |value: f64| value.clamp(-0.3, 0.3);
    for _ in 0..2000 {
        best_x = (&best_x - (&a * &best_x + &b * &best_y + &for_x) * 0.1).map(clamp);
        best_y = (&best_y + (b.tr_mul(&best_x) - &c * &best_y - &for_y) * 0.1).map(clamp);
    }
    on_every_layout("quadratic", |x, y, _| {
        assert!((x - &best_x).amax().max((y - &best_y).amax()) < 1e-7)
    });
}

#[test]
fn no_player_of_the_matrix_game_has_a_better_reply() {
    let payoff = mean_term("matrix-game", "B");
    on_every_layout("matrix-game", |x, y, summary| {
        assert!(
            [&x, &y]
                .iter()
                .all(|mix| mix.min() >= 0.0 && (mix.sum() - 1.0).abs() < 1e-12)
        );
        let (highest, lowest) = (payoff.tr_mul(&x).max(), (&payoff * y).min());
        assert!(highest - lowest < 1e-8);
        assert!((summary["objective"].as_f64().unwrap() - lowest).abs() < 1e-8);
        assert!((summary["duality_gap"].as_f64().unwrap() - (highest - lowest)).abs() < 1e-12);
    });
}

/// The problem is ridge regression of 1 on the differences of all (positive, negative) pairs.
#[test]
fn auc_matches_pairwise_least_squares() {
    let rows = training_rows();
    let class = |label| {
        rows.iter()
            .filter(move |row| row.0 == label)
            .map(|row| &row.1)
    };
    let (mut moments, mut mean) = (DMatrix::identity(10, 10) * RIDGE, DVector::zeros(10));
    let weight = 2.0 / (rows.len() as f64).powi(2);
    for difference in
        class(1.0).flat_map(|positive| class(-1.0).map(move |negative| positive - negative))
    {
        moments += &difference * difference.transpose() * weight;
        mean += difference * weight;
    }
    let w = moments.lu().solve(&mean).unwrap();
    on_every_layout("auc", |x, _, summary| {
        assert!((x.rows(0, 10) - &w).amax() < 1e-6);
        assert!(summary["test_auc"].as_f64().unwrap() > 0.8);
    });
}

/// Gradient descent on max over y of f, whose y is found by bisection.
#[test]
fn dro_logistic_matches_descent_on_the_worst_case() {
    let rows = training_rows();
    let count = rows.len() as f64;
    let worst_case = |x: &DVector<f64>| {
        let losses = rows
            .iter()
            .map(|(label, features)| (-label * features.dot(x)).exp().ln_1p());
        let losses = DVector::from_iterator(rows.len(), losses);
        let weights = |level: f64| losses.map(|loss| (1.0 + loss - level).max(0.0) / count);
        let halve =
            |level, turn| level + (weights(level).sum() - 1.0).signum() * 8.0 * 0.5f64.powi(turn);
        weights((0..55).fold(0.0, halve))
    };
    let mut best = DVector::zeros(10);
    for _ in 0..1500 {
        let mut slope = &best * RIDGE;
        for ((label, features), weight) in rows.iter().zip(&worst_case(&best)) {
            slope -= features * (weight * label / (1.0 + (label * features.dot(&best)).exp()));
        }
        best -= slope * 2.0;
    }
    on_every_layout("dro-logistic", |x, y, _| {
        assert!((x - &best).amax() < 1e-6 && (y - worst_case(&best)).amax() < 1e-8);
    });
}
