//! Tables on which a careless fit gives a wrong answer with narrow intervals.

use std::process::Command;

use ndarray_rand::rand::rngs::StdRng;
use ndarray_rand::rand::{Rng, SeedableRng};

use crate::common::{DPPSP, Outcome, Sandbox, wait_until};
use crate::reference::{self, Loss};
use crate::{Line, assert_near, figures, lines, number};

/// One file, which the nodes share out.
pub fn study(loss: &str, header: &str, rows: impl Iterator<Item = String>) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write(
        "t.csv",
        format!("{header}\n{}\n", Vec::from_iter(rows).join("\n")),
    );
    let problem = format!("problem = {{ kind = 'linear', loss = '{loss}' }}");
    sandbox.write(
        "c.toml",
        format!("{problem}\ndata.path = 't.csv'\noutput.dir = 'run'"),
    );
    sandbox
}

pub fn train(sandbox: &Sandbox, more: &str) -> Outcome {
    sandbox.dppsp(&format!(
        "--config c.toml --local-nodes 2 --overwrite {more}"
    ))
}

pub fn coefficient(sandbox: &Sandbox, feature: &str) -> Line {
    let all = lines(sandbox, "run/coefficients.csv");
    all.into_iter()
        .rfind(|line| line["feature"] == feature)
        .unwrap()
}

#[test]
fn powers_of_the_year_give_the_fit_of_centred_years() {
    for (loss, degree) in [
        (Loss::Squared, 3),
        (Loss::Logistic, 3),
        (Loss::Multinomial, 2),
        (Loss::Squared, 4),
    ] {
        let mut random = StdRng::seed_from_u64(1);
        let rows = Vec::from_iter((0..600).map(|row| {
            let time = f64::from(row % 41 - 20);
            let risk = 2e-4 * time.powi(3) + random.random_range(-2.0..2.0);
            let label = [
                f64::from(risk > 0.0),
                risk,
                f64::from(risk > -0.7) + f64::from(risk > 0.7),
            ][loss as usize];
            (
                Vec::from_iter((0..=degree).map(|power| time.powi(power))),
                label,
                1.0,
            )
        }));
        let line = |(powers, label, _): &(Vec<f64>, f64, f64)| {
            let cells = (1..=degree).map(|power| format!("{},", (powers[1] + 2000.0).powi(power)));
            format!("{}{label}", String::from_iter(cells))
        };
        let header = String::from_iter((1..=degree).map(|power| format!("year{power},"))) + "y";
        let sandbox = study(loss.name(), &header, rows.iter().map(line));
        train(&sandbox, "").exits(0);
        let (summary, fit) = (sandbox.summary("run"), reference::newton(loss, &rows, 0.0));
        assert!(
            summary["status"] == "converged" && summary["reason"].is_null(),
            "{summary}"
        );
        let total: f64 = fit.losses.iter().sum();
        assert_near(summary["objective"].as_f64().unwrap(), total / 600.0);
        // No shift of the years changes the highest power's coefficient.
        let (top, last) = (
            coefficient(&sandbox, &format!("year{degree}")),
            fit.coefficients.len() - 1,
        );
        let dispersion = if loss == Loss::Squared {
            2.0 * total / (599.0 - f64::from(degree))
        } else {
            1.0
        };
        let error = (fit.hessian.cholesky().unwrap().inverse()[(last, last)] * dispersion).sqrt();
        assert!((number(&top, "estimate") - fit.coefficients[last]).abs() < 1e-4 * error);
        assert!(
            (number(&top, "std_error") / error - 1.0).abs() < 1e-4,
            "{top:?}"
        );

        let whole = sandbox.solution("run");
        // The plain iteration is too slow for such columns.
        let plain = train(
            &sandbox,
            "--set solver.accelerate=false --set solver.rounds=20",
        );
        plain.exits(0).says("not at its optimum");
        train(&sandbox, "--set solver.rounds=3").exits(0);
        sandbox
            .dppsp("--config c.toml --local-nodes 2 --resume")
            .exits(0);
        assert_eq!(sandbox.solution("run"), whole);
    }
}

#[test]
fn a_copy_of_a_huge_column_is_collinear_with_it_alone() {
    let line = |row: i64| {
        let year = 1990 + row % 30;
        format!(
            "{year},{},{},{},{}",
            year.pow(2),
            year.pow(3),
            2 * year.pow(3),
            row * row % 17
        )
    };
    let sandbox = study("squared", "a,b,c,copy,y", (0..90).map(line));
    train(&sandbox, "")
        .exits(0)
        .says("of \"c\", \"copy\" are collinear");
}

#[test]
fn each_category_of_one_row_separates_and_an_outlier_does_not() {
    let mut random = StdRng::seed_from_u64(2);
    let mut line = |row: usize| {
        let x: f64 = if row == 9 {
            1e6
        } else {
            random.random_range(-2.0..2.0)
        };
        let group = ["c", "d", "e"].get(row).unwrap_or(&["a", "b"][row % 2]);
        format!(
            "{x},{group},{}",
            u8::from(x + random.random_range(-3.0..3.0) > 0.0)
        )
    };
    let sandbox = study("logistic", "x,g,y", (0..80).map(&mut line));
    for loose in ["", "--set solver.tolerance=1e-6"] {
        train(&sandbox, loose)
            .exits(0)
            .says("of \"g=c\", \"g=d\", \"g=e\" have no finite");
        let lone = coefficient(&sandbox, "g=d");
        assert!(
            ["std_error", "p_value", "odds_ratio"]
                .iter()
                .all(|&it| lone[it].is_empty())
        );
        assert!(number(&coefficient(&sandbox, "x"), "std_error") < 1.0);
    }
}

#[test]
fn over_a_thousand_levels_are_refused_or_fitted() {
    let mut random = StdRng::seed_from_u64(3);
    let effects = Vec::from_iter((0..1001).map(|_| random.random_range(-3.0..3.0)));
    let rows = Vec::from_iter((0..3003).map(|row| {
        let x: f64 = effects[row % 1001] + random.random_range(-1.0..1.0);
        [x, x + effects[row % 1001] + random.random_range(-1.0..1.0)]
    }));
    let line = |(row, [x, y]): (usize, &[f64; 2])| format!("{x},c{},{y}", row % 1001);
    let sandbox = study("squared", "x,clinic,y", rows.iter().enumerate().map(line));
    train(&sandbox, "").refuses("(\"clinic\") has words that recur");
    train(&sandbox, "--set data.category_columns=['clinic']").exits(0);
    // The slope is that of the rows less their clinics' means.
    let within = |row: usize, at: usize| {
        rows[row][at]
            - (0..3)
                .map(|it| rows[row % 1001 + 1001 * it][at])
                .sum::<f64>()
                / 3.0
    };
    let [xx, xy, yy] = [[0, 0], [0, 1], [1, 1]].map(|[a, b]| {
        (0..3003)
            .map(|row| within(row, a) * within(row, b))
            .sum::<f64>()
    });
    let slope = coefficient(&sandbox, "x");
    assert_near(number(&slope, "estimate"), xy / xx);
    assert_near(
        number(&slope, "std_error"),
        ((yy - xy * xy / xx) / 2001.0 / xx).sqrt(),
    );
}

#[test]
fn a_row_with_what_training_never_saw_has_no_score() {
    let line = |row: usize| format!("{},{},{}", row % 7, ["a", "b"][row % 2], row * row % 11);
    let sandbox = study("squared", "x,arm,y", (0..40).map(line));
    sandbox.write("new.csv", "x,arm,y\n1,b,2\n2,z,3\n,a,4\n3,,5\n");
    train(&sandbox, "--set data.test_path=new.csv")
        .exits(0)
        .says("never saw: \"z\" in \"arm\"");
    assert_eq!(figures(&sandbox, ["all", "test", "joint"])["rows"], "1");
    let unseen = "a category that training never saw in arm";
    for (rule, gap) in [("auto", "a missing cell in x"), ("impute", "")] {
        let command = format!("predict run --data new.csv --out o.csv --set data.missing={rule}");
        sandbox.dppsp(&command).exits(0).says("tells why for each");
        let all = lines(&sandbox, "o.csv");
        assert_eq!(
            Vec::from_iter(all.iter().map(|it| &it["note"])),
            ["", unseen, gap, "a missing cell in arm"]
        );
        assert!(
            all.iter()
                .all(|it| it["score"].is_empty() != it["note"].is_empty())
        );
    }
}

#[test]
fn a_fit_alone_gives_up_within_the_joint_fits_work() {
    // Each node has as many rows as weights, so that its own fit is far harder than the joint one.
    let mut random = StdRng::seed_from_u64(4);
    let mut line =
        |_| String::from_iter((0..=520).map(|_| format!("{:.3},", random.random_range(-1.0..1.0))));
    let header = String::from_iter((0..520).map(|it| format!("x{it},"))) + "y";
    let sandbox = study("squared", &header, (0..3 * 521).map(&mut line));
    sandbox.dppsp("--config c.toml --local-nodes 3").exits(0);
    assert_eq!(sandbox.summary("run")["status"], "converged");
    let alone = figures(&sandbox, ["1", "train", "alone"]);
    assert!(alone["loss"].is_empty() && alone["note"].contains("more work than the joint"));

    // A joint fit of many rounds allows long ones, which speak and give way to a signal.
    let long = "--config c.toml --local-nodes 3 --overwrite --set solver.tolerance=1e-300 \
                --set solver.rounds=8000 --set output.log_every=8000";
    let mut job = sandbox.start(Command::new(DPPSP).args(long.split(' ')));
    wait_until("progress shows", || {
        job.log().contains("fits its rows alone") || !job.is_running()
    });
    assert!(sandbox.path("run/coefficients.csv").exists());
    Command::new("sh")
        .args(["-c", &format!("kill -USR1 {}", job.id())])
        .status()
        .unwrap();
    job.finish().exits(75).says("--resume adds the evaluation");
    assert!(!sandbox.path("run/evaluation.csv").exists());
}

#[test]
fn millions_of_features_are_refused_before_memory_runs_out() {
    let rows = (0..40).map(|row| format!("{} 1:{row} 2:{}", row % 2, row % 7));
    let sandbox = study("logistic", "1 3000000:1", rows);
    let script =
        "ulimit -v 1048576; exec \"$0\" --config c.toml --local-nodes 2 --set problem.ridge=0.01";
    let outcome = sandbox
        .start(Command::new("sh").args(["-c", script, DPPSP]))
        .finish();
    outcome.refuses("solving for 3000001 parameters needs");
}
