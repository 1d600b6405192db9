//! Studies drawn by lot, with missing cells, rare levels and unequal nodes.

use ndarray_rand::rand::rngs::StdRng;
use ndarray_rand::rand::{Rng, SeedableRng};
use ndarray_rand::rand_distr::StandardNormal;

use crate::common::Sandbox;
use crate::reference::{self, Loss};
use crate::{assert_near, lines, number};

const STAGES: [&str; 4] = ["I", "II", "III", "IV"];

/// The cells of `dose`, `carrier`, `stage` and the label.
type Row = [Option<f64>; 4];

fn chance(score: f64) -> f64 {
    1.0 / (1.0 + (-score).exp())
}

fn draw(random: &mut StdRng, loss: Loss) -> Vec<Vec<Row>> {
    let mut one_of = |values: &[f64]| values[random.random_range(0..values.len())];
    let (carriers, late) = (one_of(&[0.04, 0.3, 0.3]), one_of(&[0.0, 0.04, 0.25]));
    let gaps = [0; 4].map(|_| one_of(&[0.0, 0.0, 0.03, 0.1]));
    let (nodes, patchy) = (
        one_of(&[2.0, 3.0, 4.0]) as usize,
        one_of(&[0.0, 0.0, 0.0, 0.45]),
    );
    let node = |node: usize| {
        let rows = random.random_range(70..90) * [4, 1, 2, 1][node];
        let row = |_| {
            let dose = (100.0 * random.sample::<f64, _>(StandardNormal)).round() / 100.0
                + node as f64 / 2.0;
            let carrier = f64::from(random.random_bool(carriers));
            let stage = if random.random_bool(late) {
                3.0
            } else {
                f64::from(random.random_range(0..3))
            };
            let risk = 0.4 * dose + 0.5 * carrier + 0.2 * stage + random.random_range(-3.0..2.0);
            let label = match loss {
                Loss::Logistic => f64::from(risk > 0.0),
                Loss::Squared => risk,
                Loss::Multinomial => f64::from(risk > -0.8) + f64::from(risk > 0.8),
            };
            let mut cells = [dose, carrier, stage, label].map(Some);
            for (column, cell) in cells.iter_mut().enumerate() {
                cell.take_if(|_| {
                    random.random_bool(gaps[column] + patchy * f64::from((node, column) == (1, 0)))
                });
            }
            cells
        };
        (0..rows).map(row).collect()
    };
    (0..nodes).map(node).collect()
}

fn csv(rows: &[Row]) -> String {
    let line = |row: &Row| {
        let cell = |column: usize| match (column, row[column]) {
            (_, None) => String::new(),
            (1, Some(carrier)) => ["no", "yes"][carrier as usize].to_owned(),
            (2, Some(stage)) => STAGES[stage as usize].to_owned(),
            (_, Some(value)) => value.to_string(),
        };
        [0, 1, 2, 3].map(cell).join(",") + "\n"
    };
    "dose,carrier,stage,label\n".to_owned() + &String::from_iter(rows.iter().map(line))
}

/// The rows of the `nodes` but for those whose lines the summary lists as left out.
fn rows_used(summary: &serde_json::Value, nodes: &[Vec<Row>]) -> Vec<[f64; 4]> {
    let mut nodes = Vec::from_iter(
        nodes
            .iter()
            .map(|rows| Vec::from_iter(rows.iter().map(Some))),
    );
    for left_out in summary["rows_left_out_by_reason"].as_array().unwrap() {
        let file = left_out["file"].as_str().unwrap().trim_end_matches(".csv");
        let node: usize = file[file.len() - 1..].parse().unwrap();
        let spans = left_out["lines"]
            .as_str()
            .unwrap()
            .split(", ")
            .filter(|it| !it.is_empty());
        for span in spans {
            let ends = Vec::from_iter(span.split('–').map(|it| it.parse::<usize>().unwrap() - 2));
            nodes[node][ends[0]..=ends[ends.len() - 1]].fill(None);
        }
        // Under `min_count`, another node tells no lines.
        if left_out["lines"] == "" {
            for row in &mut nodes[node] {
                row.take_if(|it| it.contains(&None));
            }
        }
    }
    Vec::from_iter(
        nodes
            .concat()
            .into_iter()
            .flatten()
            .map(|row| row.map(Option::unwrap)),
    )
}

/// Whether a node has one to four complete rows of some class, stage or kind of carrier.
fn has_rare(rows: &[Row], loss: Loss) -> bool {
    let complete = Vec::from_iter(rows.iter().filter(|row| !row.contains(&None)));
    let count = |column: usize, value: u8| {
        complete
            .iter()
            .filter(|row| row[column] == Some(value.into()))
            .count()
    };
    let mut columns = 1..if loss == Loss::Squared { 3 } else { 4 };
    columns.any(|column| (0..4).any(|value| (1..5).contains(&count(column, value))))
}

fn is_mostly_incomplete(rows: &[Row]) -> bool {
    let labelled = rows.iter().filter(|row| row[3].is_some());
    2 * labelled.clone().filter(|row| row.contains(&None)).count() > labelled.count()
}

#[test]
fn a_study_is_the_fit_to_the_rows_that_it_says_it_used_or_is_refused() {
    let mut endings = [0; 4];
    for seed in 0..90 {
        let (mut random, loss) = (StdRng::seed_from_u64(seed), Loss::ALL[seed as usize % 3]);
        let (nodes, sandbox, is_limited) =
            (draw(&mut random, loss), Sandbox::in_memory(), seed % 2 == 1);
        (nodes.iter().enumerate())
            .for_each(|(node, rows)| sandbox.write(&format!("{node}.csv"), csv(rows)));
        let limit = if is_limited { "data.min_count = 5" } else { "" };
        let problem = format!("problem = {{ kind = 'linear', loss = '{}' }}", loss.name());
        sandbox.write(
            "c.toml",
            format!("{problem}\ndata.path = '{{rank}}.csv'\n{limit}"),
        );
        let outcome = sandbox.dppsp(&format!("--config c.toml --local-nodes {}", nodes.len()));
        if nodes.iter().any(|rows| is_mostly_incomplete(rows)) {
            outcome.refuses("cells are missing in \"dose\"");
            endings[0] += 1;
            continue;
        } else if is_limited && nodes.iter().any(|rows| has_rare(rows, loss)) {
            assert!(
                outcome
                    .exits(2)
                    .stderr
                    .contains("fewer than data.min_count = 5 rows")
            );
            endings[1] += 1;
            continue;
        }
        outcome.exits(0);
        endings[2 + usize::from(is_limited)] += 1;
        let mut summary = sandbox.summary("runs/c");
        for it in summary["rows_left_out_by_reason"].as_array_mut().unwrap() {
            it["file"] = it["file"]
                .as_str()
                .unwrap()
                .replace("the file of rank ", "")
                .into();
        }
        let used = rows_used(&summary, &nodes);
        let left_out = nodes.concat().len() - used.len();
        assert_eq!(
            [&summary["rows_used"], &summary["rows_left_out"]],
            [used.len(), left_out]
        );

        let stages = 1..if used.iter().any(|row| row[2] == 3.0) {
            4
        } else {
            3
        };
        let design = |&[dose, carrier, stage, label]: &[f64; 4]| {
            let levels = stages.clone().map(|it| f64::from(stage == f64::from(it)));
            (
                [1.0, dose, carrier].into_iter().chain(levels).collect(),
                label,
                1.0,
            )
        };
        let fit = reference::newton(loss, &Vec::from_iter(used.iter().map(design)), 0.0);
        let freedom = (used.len() - fit.coefficients.len()) as f64;
        let dispersion = if loss == Loss::Squared {
            2.0 * fit.losses.iter().sum::<f64>() / freedom
        } else {
            1.0
        };
        let variances = fit.hessian.cholesky().unwrap().inverse().diagonal() * dispersion;
        let mut all = lines(&sandbox, "runs/c/coefficients.csv");
        all.retain(|line| line["note"] != "reference");
        assert_eq!(all.len(), variances.len(), "seed {seed}");
        for ((line, estimate), variance) in all.iter().zip(&fit.coefficients).zip(&variances) {
            assert_eq!(
                line["note"] == "separation",
                *variance > 1e6,
                "seed {seed}: {line:?}"
            );
            if line["note"].is_empty() {
                assert!(
                    (number(line, "estimate") - estimate).abs() < 1e-6,
                    "seed {seed}: {line:?}"
                );
                assert_near(number(line, "std_error"), variance.sqrt());
            }
        }
    }
    assert!(endings.iter().all(|&count| count >= 5), "{endings:?}");
}

/// The treatment does nothing, and severity decides both who gets it and who dies.
#[test]
fn intervals_cover_the_truth_when_a_confounder_is_missing_at_random() {
    let (sandbox, mut covered) = (Sandbox::in_memory(), [0; 2]);
    sandbox.write(
        "c.toml",
        "problem.kind = 'linear'\ndata.path = '{rank}.csv'",
    );
    for seed in 0..200 {
        let mut random = StdRng::seed_from_u64(seed);
        for (node, rows) in [500, 300].into_iter().enumerate() {
            let line = |_| {
                let severity: f64 = random.sample(StandardNormal);
                let [treated, died] =
                    [0.0, -1.0].map(|it| u8::from(random.random_bool(chance(it + 1.2 * severity))));
                let cell = if random.random_bool(0.3) {
                    String::new()
                } else {
                    severity.to_string()
                };
                format!("{cell},{treated},{died}\n")
            };
            sandbox.write(
                &format!("{node}.csv"),
                "severity,treated,label\n".to_owned() + &String::from_iter((0..rows).map(line)),
            );
        }
        sandbox
            .dppsp("--config c.toml --local-nodes 2 --overwrite")
            .exits(0);
        let all = lines(&sandbox, "runs/c/coefficients.csv");
        for ((line, truth), count) in all[1..].iter().zip([1.2, 0.0]).zip(&mut covered) {
            *count += u32::from((number(line, "lower")..number(line, "upper")).contains(&truth));
        }
    }
    println!("of 200 intervals, {covered:?} cover the truth");
    assert!(
        covered.iter().all(|count| (184..=196).contains(count)),
        "{covered:?}"
    );

    let filled =
        sandbox.dppsp("--config c.toml --local-nodes 2 --overwrite --set data.missing=impute");
    filled
        .exits(0)
        .says("no standard errors, as missing cells were filled in");
    let all = lines(&sandbox, "runs/c/coefficients.csv");
    assert!(
        all.iter()
            .all(|line| line["lower"].is_empty() && line["p_value"].is_empty())
    );
    assert_eq!(sandbox.summary("runs/c")["cells_filled"][0][0], "severity");
}
