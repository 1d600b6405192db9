//! A study with the `linear` kind, against regressions that are solved apart from it.

#[path = "../common/mod.rs"]
mod common;
mod drawn;
mod hazards;
mod reference;
mod report;

use std::collections::HashMap;

use common::Sandbox;
use reference::{Fit, Loss, Patient, SIZES};

type Line = HashMap<String, String>;

const LOCAL: &str = "--config study.toml --local-nodes 4 --overwrite";

fn sandbox(loss: Loss, patients: &[Patient]) -> Sandbox {
    let sandbox = Sandbox::new();
    (0..4).for_each(|node| sandbox.write(&format!("{node}.csv"), reference::csv(patients, node)));
    let problem = format!("problem = {{ kind = 'linear', loss = '{}' }}", loss.name());
    let rest = "data.path = '{rank}.csv'\ngraph.kind = 'ring'\noutput.dir = 'run'";
    sandbox.write("study.toml", format!("{problem}\n{rest}"));
    sandbox
}

fn lines(sandbox: &Sandbox, name: &str) -> Vec<Line> {
    let mut reader = csv::Reader::from_path(sandbox.path(name)).unwrap();
    reader.deserialize().map(Result::unwrap).collect()
}

fn number(line: &Line, column: &str) -> f64 {
    line[column]
        .parse()
        .unwrap_or_else(|_| panic!("{column} in {line:?}"))
}

fn figures(sandbox: &Sandbox, key: [&str; 3]) -> Line {
    let is_meant = |line: &Line| ["node", "rows_from", "model"].map(|it| &line[it]) == key;
    lines(sandbox, "run/evaluation.csv")
        .into_iter()
        .find(is_meant)
        .unwrap()
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!(
        (found - expected).abs() <= 1e-6 * expected.abs(),
        "{found} for {expected}"
    );
}

/// Compares the coefficients other than references, and returns them.
#[track_caller]
fn assert_coefficients(sandbox: &Sandbox, fit: &Fit, most_rounds: u64) -> Vec<Line> {
    let summary = sandbox.summary("run");
    assert_eq!(summary["status"], "converged");
    assert!(
        summary["round"].as_u64().unwrap() <= most_rounds,
        "{summary}"
    );
    let mut all = lines(sandbox, "run/coefficients.csv");
    all.retain(|line| line["note"] != "reference");
    assert_eq!(all.len(), fit.coefficients.len());
    for (line, expected) in all.iter().zip(&fit.coefficients) {
        assert_near(number(line, "estimate"), *expected);
    }
    all
}

fn mean_loss(fit: &Fit, patients: &[Patient], node: usize) -> f64 {
    let own = fit
        .losses
        .iter()
        .zip(patients)
        .filter(|(_, it)| it.node == node);
    own.map(|(loss, _)| loss).sum::<f64>() / SIZES[node] as f64
}

fn penalty(fit: &Fit, ridge: f64) -> f64 {
    0.5 * ridge * fit.coefficients.rows_range(1..).norm_squared()
}

#[test]
fn a_pooled_fit_has_the_coefficients_and_errors_of_all_rows_together() {
    for loss in Loss::ALL {
        let patients = loss.patients(1);
        let (sandbox, count) = (sandbox(loss, &patients), patients.len() as f64);
        sandbox.mpi(4, "--config study.toml").exits(0);
        let fit = reference::fit(loss, &patients, |_| 1.0, 0.0);
        let all = assert_coefficients(&sandbox, &fit, 300);
        let total: f64 = fit.losses.iter().sum();
        assert_near(
            sandbox.summary("run")["objective"].as_f64().unwrap(),
            total / count,
        );
        // Student's quantile is SciPy's, for 359 degrees of freedom.
        let (dispersion, quantile) = match loss {
            Loss::Squared => (2.0 * total / (count - 6.0), 1.966_593_937_7),
            _ => (1.0, 1.959_963_984_5),
        };
        let variances = fit.hessian.cholesky().unwrap().inverse().diagonal() * dispersion;
        for (line, variance) in all.iter().zip(&variances) {
            assert_near(number(line, "std_error"), variance.sqrt());
            let [lower, estimate, upper] =
                ["lower", "estimate", "upper"].map(|it| number(line, it));
            assert_near(upper - estimate, quantile * variance.sqrt());
            assert_near(estimate - lower, quantile * variance.sqrt());
        }
        let names = Vec::from_iter(all[..6].iter().map(|line| &*line["feature"])).join(" ");
        assert_eq!(names, "intercept age income ward=north ward=west ward=zoo");
        assert!(
            sandbox
                .text("run/coefficients.csv")
                .contains("ward=east,0.0,,,,reference")
        );

        sandbox
            .dppsp(&format!("{LOCAL} --set problem.ridge=0.05"))
            .exits(0);
        let fit = reference::fit(loss, &patients, |_| 1.0 / count, 0.05);
        let all = assert_coefficients(&sandbox, &fit, 300);
        assert!(all.iter().all(|line| line["std_error"].is_empty()));
        let objective = fit.losses.iter().sum::<f64>() / count + penalty(&fit, 0.05);
        assert_near(
            sandbox.summary("run")["objective"].as_f64().unwrap(),
            objective,
        );
    }
}

/// Weights that lie on the nodes of the largest loss, and the fit that is best for those weights,
/// make a saddle point.
#[test]
fn the_worst_node_fit_is_best_for_weights_that_lie_on_the_worst_nodes() {
    for (loss, ridge) in Loss::ALL
        .into_iter()
        .flat_map(|loss| [(loss, 0.0), (loss, 0.05)])
    {
        let patients = loss.patients(2);
        let sandbox = sandbox(loss, &patients);
        let sets = format!("--set problem.objective=worst-node --set problem.ridge={ridge}");
        match ridge {
            0.0 => sandbox
                .mpi(4, &format!("--config study.toml {sets}"))
                .exits(0),
            _ => sandbox.dppsp(&format!("{LOCAL} {sets}")).exits(0),
        };
        let (weights, summary) = (sandbox.tensor("run", "y"), sandbox.summary("run"));
        assert_eq!(summary["node_weights"], serde_json::json!(weights));
        assert!(weights.iter().filter(|&&weight| weight > 0.01).count() > 1);
        assert_near(weights.iter().map(|weight| weight.abs()).sum(), 1.0);
        let weight = |it: &Patient| weights[it.node] / SIZES[it.node] as f64;
        let fit = reference::fit(loss, &patients, weight, ridge);
        let all = assert_coefficients(&sandbox, &fit, 1000);
        assert!(all.iter().all(|line| line["std_error"].is_empty()));
        let losses = [0, 1, 2, 3].map(|node| mean_loss(&fit, &patients, node));
        let worst = losses.into_iter().fold(0.0, f64::max);
        assert_near((0..4).map(|node| weights[node] * losses[node]).sum(), worst);
        assert_near(
            summary["objective"].as_f64().unwrap(),
            worst + penalty(&fit, ridge),
        );
    }
}

#[test]
fn each_node_is_scored_under_the_joint_model_and_its_own() {
    for loss in Loss::ALL {
        let patients = loss.patients(3);
        let sandbox = sandbox(loss, &patients);
        sandbox
            .dppsp(&format!("{LOCAL} --set data.test_path={{rank}}.csv"))
            .exits(0);
        for (node, model) in [(1, "joint"), (1, "alone"), (3, "joint"), (3, "alone")] {
            let counts = |it: &Patient| f64::from(model == "joint" || it.node == node);
            let fit = reference::fit(loss, &patients, counts, 0.0);
            let own = fit
                .scores
                .iter()
                .zip(&patients)
                .filter(|(_, it)| it.node == node);
            let own = Vec::from_iter(own.map(|(scores, it)| (scores, it.label)));
            let is_right = |(scores, label): &&(&nalgebra::DVector<f64>, f64)| {
                let class = if scores.max() > 0.0 {
                    scores.imax() + 1
                } else {
                    0
                };
                class as f64 == *label
            };
            let of_class = |label| own.iter().filter(move |it| it.1 == label).map(|it| it.0[0]);
            let pairs = of_class(1.0).flat_map(|high| of_class(0.0).map(move |low| high > low));
            for rows_from in ["train", "test"] {
                let line = figures(&sandbox, [&node.to_string(), rows_from, model]);
                let mean = mean_loss(&fit, &patients, node);
                assert_eq!(number(&line, "rows"), SIZES[node] as f64);
                assert_near(number(&line, "loss"), mean);
                let right = own.iter().filter(is_right).count() as f64 / own.len() as f64;
                match loss {
                    Loss::Squared => assert_near(number(&line, "rmse"), (2.0 * mean).sqrt()),
                    _ => assert_near(number(&line, "accuracy"), right),
                }
                if loss == Loss::Logistic {
                    let in_order = pairs.clone().filter(|&is| is).count() as f64;
                    assert_near(
                        number(&line, "auc"),
                        in_order / pairs.clone().count() as f64,
                    );
                }
            }
        }
    }
}

#[test]
fn every_kind_on_a_table_holds_out_a_share_and_names_its_weights() {
    let patients = Loss::Logistic.patients(4);
    let sandbox = sandbox(Loss::Logistic, &patients);
    for kind in ["linear", "auc", "dro-logistic"] {
        let config = "data = { path = '{rank}.csv', test_share = 0.2 }\nsolver.tolerance = 1e-9";
        sandbox.write("study.toml", format!("problem.kind = '{kind}'\n{config}"));
        sandbox
            .dppsp(&format!("{LOCAL} --set output.dir=run"))
            .exits(0);
        for (node, size) in ["0", "1", "2", "3"]
            .into_iter()
            .zip(SIZES)
            .chain([("all", 365)])
        {
            for model in ["joint", "alone"] {
                let [train, test] =
                    ["train", "test"].map(|it| figures(&sandbox, [node, it, model]));
                let rows = [&train, &test].map(|line| number(line, "rows") as usize);
                assert_eq!(rows, [size - size / 5, size / 5]);
                let is_ranked = number(&train, "auc") > 0.5 || model == "joint" && node != "all";
                assert!(is_ranked && number(&test, "loss") > 0.0, "{train:?}");
            }
        }
        let all = lines(&sandbox, "run/coefficients.csv");
        let age = all.iter().find(|line| line["feature"] == "age").unwrap();
        assert_eq!(number(age, "estimate"), sandbox.tensor("run", "x")[0]);
        assert!(sandbox.text("run/report.html").contains("AUC, alone"));
    }
}

#[test]
fn held_out_rows_leave_no_trace_in_the_fit() {
    let mut patients = Loss::Squared.patients(5);
    let fit = |patients: &[Patient]| {
        let sandbox = sandbox(Loss::Squared, patients);
        sandbox
            .dppsp(&format!("{LOCAL} --set data.test_share=0.5"))
            .exits(0);
        sandbox.solution("run")
    };
    let (first, mut changes) = (fit(&patients), Vec::new());
    for row in 0..8 {
        let age = std::mem::replace(&mut patients[row].age, 500.0);
        changes.push(fit(&patients) != first);
        patients[row].age = age;
    }
    assert!(
        changes.contains(&true) && changes.contains(&false),
        "{changes:?}"
    );
}

fn without_errors(sandbox: &Sandbox, note: &str) -> String {
    let mut all = lines(sandbox, "run/coefficients.csv");
    all.retain(|line| line["std_error"].is_empty() && line["note"] != "reference");
    assert!(
        all.iter()
            .all(|line| line["note"] == note && line["lower"].is_empty())
    );
    Vec::from_iter(all.iter().map(|line| &*line["feature"])).join(" ")
}

#[test]
fn separation_and_collinear_columns_are_named_and_get_no_errors() {
    for (loss, class) in [(Loss::Logistic, 1.0), (Loss::Multinomial, 2.0)] {
        let mut patients = loss.patients(6);
        let west = patients
            .iter_mut()
            .filter(|it| it.ward == 2 && it.label == class);
        west.for_each(|patient| patient.label = 0.0);
        let sandbox = sandbox(loss, &patients);
        sandbox
            .dppsp(LOCAL)
            .exits(0)
            .says("\"ward=west\" have no finite estimate");
        assert_eq!(without_errors(&sandbox, "separation"), "ward=west");
        // The others are the limit, which Newton's method is near after its steps.
        let fit = reference::fit(loss, &patients, |_| 1.0, 0.0);
        let all = lines(&sandbox, "run/coefficients.csv");
        let age = all
            .iter()
            .find(|it| it["feature"] == "age" && it["note"].is_empty())
            .unwrap();
        assert_near(number(age, "estimate"), fit.coefficients[1]);
        let variance = fit.hessian.cholesky().unwrap().inverse()[(1, 1)];
        assert_near(number(age, "std_error"), variance.sqrt());
    }
    let mut patients = Loss::Logistic.patients(6);
    (patients.iter_mut()).for_each(|it| it.age = it.income / 12.0);
    let collinear = sandbox(Loss::Logistic, &patients);
    collinear
        .dppsp(LOCAL)
        .exits(0)
        .says("\"age\", \"income\" are collinear");
    assert_eq!(without_errors(&collinear, "collinear"), "age income");

    (patients.iter_mut()).for_each(|it| it.age = it.label * 50.0 + it.ward as f64);
    let separable = sandbox(Loss::Logistic, &patients);
    separable.dppsp(LOCAL).exits(1).says("above all by \"age\"");
    assert!(!separable.path("run/coefficients.csv").exists());

    let unfinished = sandbox(Loss::Logistic, &Loss::Logistic.patients(6));
    let outcome = unfinished.dppsp(&format!("{LOCAL} --set solver.rounds=2"));
    outcome.exits(0).says("no standard errors");
    assert_eq!(without_errors(&unfinished, "").split(' ').count(), 6);
}

#[test]
fn a_resumed_run_has_the_same_bits_and_its_bytes_do_not_follow_the_rows() {
    let patients = Loss::Squared.patients(7);
    let job = format!("{LOCAL} --set problem.objective=worst-node");
    let [small, large] = [1, 10].map(|copies| {
        let sandbox = sandbox(Loss::Squared, &vec![&patients[..]; copies].concat());
        sandbox
            .dppsp(&format!("{job} --set solver.rounds=20"))
            .exits(0);
        sandbox
    });
    assert_eq!(
        small.summary("run")["bytes_sent"],
        large.summary("run")["bytes_sent"]
    );
    let files = || ["coefficients", "evaluation"].map(|it| small.text(&format!("run/{it}.csv")));
    small
        .dppsp(&job.replace("--overwrite", "--resume"))
        .exits(0);
    let resumed = files();
    small.dppsp(&job).exits(0);
    assert_eq!(files(), resumed);
}

#[test]
fn predict_gives_values_classes_and_probabilities_with_the_kept_columns() {
    for loss in Loss::ALL {
        let patients = loss.patients(8);
        let sandbox = sandbox(loss, &patients);
        sandbox.dppsp(LOCAL).exits(0);
        let fit = reference::fit(loss, &patients, |_| 1.0, 0.0);
        let command = "predict run --data 0.csv --out o.csv --keep id --keep 5";
        // The second time it replaces its own file.
        sandbox.dppsp(command).exits(0);
        let told = sandbox
            .dppsp(command)
            .exits(0)
            .says("170 rows with a known label")
            .stderr;
        let (_, told) = told.split_once("label, loss ").unwrap();
        let told: f64 = told.split(',').next().unwrap().parse().unwrap();
        assert!((told / mean_loss(&fit, &patients, 0) - 1.0).abs() < 1e-3);
        let all = lines(&sandbox, "o.csv");
        assert_eq!(all.len(), SIZES[0]);
        for (row, (line, scores)) in all.iter().zip(&fit.scores).enumerate() {
            assert_eq!(
                (&line["id"], &line["label_kept"]),
                (&format!("p-{row:04}"), &line["label"])
            );
            let last = scores[scores.len() - 1].exp() / (1.0 + scores.map(f64::exp).sum());
            match loss {
                Loss::Squared => assert_near(number(line, "prediction"), scores[0]),
                Loss::Logistic => assert_near(number(line, "probability"), last),
                Loss::Multinomial => assert_near(number(line, "probability_2"), last),
            }
            let class = if scores.max() > 0.0 {
                scores.imax() + 1
            } else {
                0
            };
            assert!(loss == Loss::Squared || line["prediction"] == class.to_string());
        }
        sandbox
            .dppsp(&format!("{command} --keep name"))
            .refuses("no column \"name\"");
    }
}

#[test]
fn the_starter_leads_from_untitled_files_to_a_report() {
    let (sandbox, patients) = (Sandbox::new(), Loss::Logistic.patients(9));
    for node in 0..4 {
        let text = reference::csv(&patients, node).replace("west", "<b>=west");
        sandbox.write(&format!("site{node}.csv"), text.split_once('\n').unwrap().1);
    }
    sandbox.dppsp("init --kind linear").exits(0);
    let list = "['site0.csv','site1.csv','site2.csv','site3.csv']";
    let job = format!("--config linear.toml --set data.path={list}");
    sandbox.dppsp(&format!("check {job}")).exits(0);
    sandbox.mpi(4, &job).exits(0);
    let report = sandbox.text("runs/linear/report.html");
    for words in [
        "column 4=&lt;b&gt;=west",
        "odds ratio",
        "site3.csv</td>",
        "class=\"interval",
    ] {
        assert!(report.contains(words), "{words}");
    }
    let squared = format!("check {job} --set problem.loss=squared --set data.label_column=4");
    sandbox.dppsp(&squared).exits(2);
}
