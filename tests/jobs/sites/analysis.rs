//! All sites make one analysis, and it stays right when one of them is lost.

use super::{Study, await_line, rows};

const LINEAR: &str = "problem.kind = 'linear'\ndata.path = 'rows.csv'\n";

#[test]
fn sites_that_define_the_outcome_differently_all_stop() {
    let study = Study::of_tables(LINEAR, [2, 1]);
    for site in 0..2 {
        let graded = rows(site, 120).replace("a,1\n", "a,2\n");
        study.sandbox.write(&format!("{site}/rows.csv"), graded);
    }
    let start = |lists: [&str; 2]| {
        let jobs = [0, 1].map(|site| {
            study.start(
                site,
                &format!("--overwrite --set data.positive_label={}", lists[site]),
            )
        });
        jobs.map(|job| job.finish())
    };
    for other in ["[2]", "[0]"] {
        let _ = start(["[1,2]", other]).map(|it| it.refuses("would analyse different outcomes"));
    }
    let _ = start(["[1,2]", "[2,1]"]).map(|it| it.exits(0));
    let _ = start(["[[1,2],[0]]"; 2]).map(|it| it.exits(0));
}

#[test]
fn a_site_with_its_own_rule_for_the_rows_is_turned_away() {
    for (key, value) in [
        ("data.missing", "impute"),
        ("data.limit", "50"),
        ("data.reference", "{ward='b'}"),
    ] {
        let study = Study::of_tables(LINEAR, [2, 1]);
        let _north = study.start(0, "");
        await_line(&study.start(1, &format!("--set {key}={value}")), key);
    }
}

#[test]
fn a_site_with_few_complete_rows_stops_all() {
    let study = Study::of_tables(LINEAR, [2, 1]);
    let gaps = rows(1, 90).replace(",a,", ",,").replace(",b,", ",,");
    study.sandbox.write("1/rows.csv", gaps);
    for job in study.start_all() {
        job.finish().refuses("cells are missing in \"ward\". Leave");
    }
}

/// Only east has the first ward and the first class.
#[test]
fn without_the_site_of_the_references_the_fit_is_the_others_own() {
    for loss in ["squared", "multinomial"] {
        let config = format!("{LINEAR}problem.loss = '{loss}'\noutput.log_every = 1");
        let mut study = Study::of_tables(&config, [3, 3]);
        for site in 0..3 {
            let row = |row: usize| {
                let first = usize::from(site != 1);
                let (ward, class) = (
                    ["a", "b", "c"][first + row % 2],
                    first + (row * row + site) % 7 % 3,
                );
                format!("{},{ward},{class}\n", row * 37 % 101)
            };
            let text = "x,ward,label\n".to_owned() + &String::from_iter((0..120).map(row));
            study.sandbox.write(&format!("{site}/rows.csv"), text);
        }
        // Without a tolerance to end it, the run lasts until the loss.
        study.options =
            "--set network.mode=elastic --set network.timeout=3 --set solver.rounds=3000 \
                         --set solver.tolerance=1e-300"
                .into();
        let mut jobs = study.start_all();
        study.await_round(0, 2);
        drop(jobs.remove(1));
        jobs.into_iter().for_each(|job| drop(job.finish().exits(0)));
        let pair = "--set data.path=['0/rows.csv','2/rows.csv'] --set output.dir=pair";
        study
            .sandbox
            .dppsp(&format!("--config 0/study.toml --local-nodes 2 {pair}"))
            .exits(0);
        let [found, right] =
            ["0/run", "pair"].map(|run| study.sandbox.text(&format!("{run}/coefficients.csv")));
        let [found, right] = [&found, &right].map(|text| Vec::from_iter(text.split([',', '\n'])));
        let is_near = |(a, b): (&&str, &&str)| match (a.parse::<f64>(), b.parse::<f64>()) {
            (Ok(a), Ok(b)) => (a - b).abs() < 1e-6,
            _ => a == b,
        };
        assert!(
            found.len() == right.len() && found.iter().zip(&right).all(is_near),
            "{found:?} {right:?}"
        );
        let summary = study.sandbox.summary("0/run");
        assert_eq!(
            [&summary["rows_used"], &summary["rows_left_out"]],
            [240, 120]
        );
        let predict = "predict 0/run --data 1/rows.csv --out o.csv";
        study
            .sandbox
            .dppsp(predict)
            .exits(0)
            .says("no score for 60 rows");
    }
}
