//! From a starter and an untidy file to named weights and scores for new rows.

mod common;

use std::io::Write;
use std::process::Command;

use common::{DPPSP, Sandbox, in_repo};

const ROWS: usize = 80;
const SITES: [&str; 3] = ["<b>coast", "=north()", "south"];

/// A row's site, whether it is shielded, its flow if it has one, and whether it failed.
fn pump(row: usize) -> (usize, bool, Option<f64>, bool) {
    let (site, flow) = (row * row % 7 % 3, (row as f64).sin());
    let has_failed = flow + 0.4 * site as f64 + (3.0 * row as f64).cos() > 0.5;
    (
        site,
        row % 5 < 2,
        (row % 9 != 4).then_some(flow),
        has_failed,
    )
}

fn untidy(rows: std::ops::Range<usize>) -> String {
    let line = |row| {
        let (site, is_shielded, flow, has_failed) = pump(row);
        let flow = flow.map_or("NA".into(), |flow| flow.to_string());
        let [shielded, state] = [
            ["no", "yes"][usize::from(is_shielded)],
            ["-", "+"][usize::from(has_failed)],
        ];
        format!(
            "\"pump {row}, bay 2\",{},{shielded},{flow},{state}\n",
            SITES[site]
        )
    };
    "note,site,shielded,flow,state\n".to_owned() + &rows.map(line).collect::<String>()
}

/// The same rows, encoded here.
fn features(row: usize) -> [f64; 5] {
    let flows: Vec<f64> = (0..ROWS).filter_map(|row| pump(row).2).collect();
    let (site, is_shielded, flow, _) = pump(row);
    let [a, b, c] = [0, 1, 2].map(|other| f64::from(site == other));
    [
        a,
        b,
        c,
        is_shielded.into(),
        flow.unwrap_or(flows.iter().sum::<f64>() / flows.len() as f64),
    ]
}

fn started(kind: &str) -> Sandbox {
    let sandbox = Sandbox::in_memory();
    sandbox
        .dppsp(&format!("init run.toml --kind {kind}"))
        .exits(0);
    sandbox.write("table.csv", untidy(0..ROWS));
    sandbox
}

fn train(sandbox: &Sandbox, ranks: usize, more: &str) -> Vec<f64> {
    let arguments =
        "--config run.toml --overwrite --set output.dir=run --set solver.tolerance=1e-11";
    sandbox.mpi(ranks, &format!("{arguments} {more}")).exits(0);
    sandbox.tensor("run", "x")
}

fn column(sandbox: &Sandbox, name: &str) -> Vec<String> {
    let mut reader = csv::Reader::from_path(sandbox.path("scores.csv")).unwrap();
    let place = reader
        .headers()
        .unwrap()
        .iter()
        .position(|title| title == name)
        .unwrap();
    reader
        .records()
        .map(|record| record.unwrap()[place].to_owned())
        .collect()
}

fn predict(sandbox: &Sandbox, run: &str, data: &str) -> Vec<f64> {
    sandbox
        .dppsp(&format!("predict {run} --data {data} --out scores.csv"))
        .exits(0);
    column(sandbox, "score")
        .iter()
        .map(|score| score.parse().unwrap())
        .collect()
}

fn area(scores: &[f64], is_positive: impl Fn(usize) -> bool) -> f64 {
    let (positives, negatives): (Vec<usize>, Vec<usize>) =
        (0..scores.len()).partition(|&row| is_positive(row));
    let pairs = positives.iter().flat_map(|&one| {
        negatives
            .iter()
            .map(move |&other| scores[one] - scores[other])
    });
    pairs
        .clone()
        .map(|gap| {
            if gap == 0.0 {
                0.5
            } else {
                f64::from(gap > 0.0)
            }
        })
        .sum::<f64>()
        / pairs.count() as f64
}

#[test]
fn an_untidy_table_gives_the_weights_of_its_encoding_on_any_ranks() {
    let sandbox = started("auc");
    let line = |row| {
        format!(
            "{}{}\n",
            features(row).map(|value| format!("{value},")).concat(),
            u8::from(pump(row).3)
        )
    };
    sandbox.write("encoded.csv", (0..ROWS).map(line).collect::<String>());
    for (rank, rows) in [0..2, 2..30, 30..31, 31..ROWS].into_iter().enumerate() {
        sandbox.write(&format!("part-{rank}.csv"), untidy(rows));
    }
    let expected = train(
        &sandbox,
        1,
        "--set data.path=encoded.csv --set data.label_column=-1",
    );
    assert_eq!(sandbox.summary("run")["label_column"], 6);
    for (ranks, more) in [(1, ""), (4, ""), (4, "--set data.path=part-{rank}.csv")] {
        let found = train(&sandbox, ranks, more);
        assert_eq!(found.len(), expected.len());
        assert!(
            found
                .iter()
                .zip(&expected)
                .all(|(a, b)| (a - b).abs() < 1e-8),
            "{more}"
        );
    }
    let summary = sandbox.summary("run");
    assert_eq!(summary["label_column"], "state");
    assert_eq!(
        summary["features"],
        serde_json::json!([
            "site=<b>coast",
            "site==north()",
            "site=south",
            "shielded",
            "flow"
        ])
    );
    assert!(
        sandbox
            .text("run/report.html")
            .contains("<td>site=&lt;b&gt;coast</td>")
    );
}

#[test]
fn a_launch_and_a_check_say_once_what_was_read() {
    let sandbox = started("auc");
    let plan = sandbox
        .dppsp("check --config run.toml")
        .exits(0)
        .says("data.label_column");
    assert!(
        plan.stdout
            .contains("free text or near-unique codes: \"note\""),
        "{}",
        plan.stdout
    );
    let launch = sandbox.mpi(3, "--config run.toml").exits(0);
    launch
        .says("80 rows of 5 features")
        .says("\"note\"")
        .says("data.label_column");
}

#[test]
fn predict_reproduces_the_runs_auc_and_scores_new_rows() {
    let sandbox = started("auc");
    let weights = train(&sandbox, 2, "");
    let scores = predict(&sandbox, "run", "table.csv");
    assert!(
        (area(&scores, |row| pump(row).3) - sandbox.summary("run")["auc"].as_f64().unwrap()).abs()
            < 1e-12
    );
    assert!(
        column(&sandbox, "label")
            .iter()
            .all(|label| ["'+", "'-"].contains(&label.as_str()))
    );

    sandbox.remove("table.csv");
    sandbox.write(
        "new.csv",
        "flow;extra;site;shielded\n0,5;x;south;yes\n;y;;no\n",
    );
    let expected = [
        weights[2] + weights[3] + 0.5 * weights[4],
        weights[4] * features(4)[4],
    ];
    let found = predict(&sandbox, "run", "new.csv");
    assert!(
        found.len() == 2
            && found
                .iter()
                .zip(expected)
                .all(|(a, b)| (a - b).abs() < 1e-12)
    );
    assert!(
        !sandbox
            .files("")
            .keys()
            .any(|name| name.contains("scores") && name != "scores.csv")
    );

    sandbox.write("short.csv", "flow,site\n1,south\n");
    sandbox
        .dppsp("predict run --data short.csv --out scores.csv")
        .refuses("\"shielded\"");
    sandbox
        .dppsp("predict run --data new.csv --out new.csv")
        .refuses("the data itself");
}

#[test]
fn a_logistic_score_has_its_intercept_and_a_probability() {
    let sandbox = started("dro-logistic");
    let x = train(&sandbox, 2, "");
    assert_eq!(sandbox.summary("run")["features"][5], "(intercept)");
    let score = predict(&sandbox, "run", "table.csv")[1];
    assert!(
        (score - x[5] - features(1).iter().zip(&x).map(|(a, b)| a * b).sum::<f64>()).abs() < 1e-12
    );
    let probability: f64 = column(&sandbox, "probability")[1].parse().unwrap();
    assert!(((probability / (1.0 - probability)).ln() - score).abs() < 1e-12);
}

#[test]
fn a_run_of_an_earlier_release_scores_rows() {
    let sandbox = Sandbox::new();
    sandbox.copy(
        in_repo("tests/fixtures/format-2/minibatch")
            .to_str()
            .unwrap(),
        "stored",
    );
    sandbox.write("new.libsvm", "2:3\n");
    assert_eq!(
        predict(&sandbox, "stored", "new.libsvm"),
        [3.0 * sandbox.tensor("stored", "x")[1]]
    );
}

#[test]
fn a_payoff_matrix_is_read_from_csv_or_npy() {
    let sandbox = started("quadratic");
    let header = "{'descr': '|i1', 'fortran_order': False, 'shape': (2L, 3L), }\n";
    let python2 = [
        b"\x93NUMPY\x01\x00",
        &[header.len() as u8, 0][..],
        header.as_bytes(),
        &[4, 1, 0, 2, 3, 0],
    ]
    .concat();
    for bytes in [
        &b"4,1,0\n2,3,0\n"[..],
        b";left;right;stay\nup;4;1;0\ndown;2;3;0\n",
        b",0,1,2\n0,4,1,0\n1,2,3,0\n",
        &python2,
    ] {
        sandbox.write("payoffs.csv", bytes);
        // The row player pays 2.5 whichever of the first two columns is played.
        assert!((train(&sandbox, 2, "")[0] - 0.25).abs() < 1e-9);
        assert!((sandbox.summary("run")["objective"].as_f64().unwrap() - 2.5).abs() < 1e-9);
    }
    sandbox.write("payoffs.csv", "4,1\n2,\n");
    sandbox
        .dppsp("check --config run.toml")
        .refuses("line 2: column 2");
    sandbox
        .dppsp("init other.toml --kind lasso")
        .refuses("dro-logistic");
}

#[test]
fn input_that_does_not_fit_into_memory_is_refused() {
    let sandbox = started("auc");
    sandbox.write("wide.libsvm", "1 1:1\n-1 100000000:1\n");
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer
        .write_all("0 1\n".repeat(1 << 18).as_bytes())
        .unwrap();
    sandbox.write("graph.gz", packer.finish().unwrap().repeat(511));
    for (setting, file) in [("data.path", "wide.libsvm"), ("graph.file", "graph.gz")] {
        let mut command = Command::new("sh");
        command.args([
            "-c",
            "ulimit -v 500000; exec \"$@\"",
            "sh",
            DPPSP,
            "--config",
            "run.toml",
            "--set",
        ]);
        let capped = sandbox
            .start(command.arg(format!("{setting}={file}")))
            .finish();
        let message = capped.refuses("of memory, but only").stderr;
        assert!(message.lines().last().unwrap().contains(file), "{message}");
    }
}
