//! What the reader of a regression gets.

use serde_json::json;

use crate::hazards::{coefficient, study, train};
use crate::{assert_near, lines, number};

/// Each arm with its rows and its events.
fn trial(arms: &[(&'static str, usize, usize)]) -> impl Iterator<Item = String> {
    let rows = |&(arm, rows, events): &(&'static str, usize, usize)| {
        (0..rows).map(move |row| format!("{arm},{}", u8::from(row < events)))
    };
    arms.iter().flat_map(rows)
}

const ARMS: [(&str, usize, usize); 3] = [("drug", 50, 10), ("high", 40, 30), ("placebo", 60, 24)];

#[test]
fn odds_ratios_and_p_values_are_those_of_the_table_of_counts() {
    let sandbox = study("logistic", "arm,died", trial(&ARMS));
    train(&sandbox, "--set data.reference.arm=placebo").exits(0);
    let names = Vec::from_iter(
        lines(&sandbox, "run/coefficients.csv")
            .into_iter()
            .map(|it| it["feature"].clone()),
    );
    assert_eq!(names, ["intercept", "arm=placebo", "arm=drug", "arm=high"]);
    let drug = coefficient(&sandbox, "arm=drug");
    let error = (1.0 / 10.0 + 1.0 / 40.0 + 1.0 / 24.0 + 1.0 / 36.0f64).sqrt();
    assert_near(number(&drug, "odds_ratio"), 0.375);
    assert_near(
        number(&drug, "odds_upper"),
        0.375 * (1.959_964 * error).exp(),
    );
    // SciPy's, as is that of the t test below.
    assert_near(number(&drug, "p_value"), 2.612748e-02);
    assert_eq!(coefficient(&sandbox, "arm=placebo")["odds_ratio"], "1.0");

    // The reference changes no row, so a finished run can take another.
    sandbox
        .dppsp("--config c.toml --local-nodes 2 --resume --set data.reference.arm=high")
        .exits(0);
    assert_near(
        number(&coefficient(&sandbox, "arm=drug"), "odds_ratio"),
        1.0 / 12.0,
    );
    train(&sandbox, "--set data.reference.arm=dummy").refuses("give one of \"drug\", \"high\"");
    train(&sandbox, "--set data.reference.ward=a").refuses("no column of categories \"ward\"");

    let sandbox = study("squared", "arm,died", trial(&ARMS[..2]));
    train(&sandbox, "").exits(0);
    let high = coefficient(&sandbox, "arm=high");
    assert!(!high.contains_key("odds_ratio"));
    assert_near(number(&high, "p_value"), 1.965818e-08);
}

#[test]
fn the_reference_is_the_declared_first_or_the_chosen_class_or_code() {
    let header =
        "@relation r\n@attribute arm {unused,placebo,high,drug}\n@attribute died {1,0}\n@data";
    let sandbox = study("multinomial", header, trial(&ARMS));
    for (more, class, odds) in [
        ("", "0", 1.0 / 0.375),
        ("--set data.reference.died=0", "1", 0.375),
    ] {
        train(&sandbox, more).exits(0);
        let drug = coefficient(&sandbox, "arm=drug");
        assert_eq!(drug["class"], class);
        assert_near(number(&drug, "odds_ratio"), odds);
    }
    let sandbox = study(
        "logistic",
        "dose,died",
        trial(&[("10", 50, 10), ("20", 40, 30), ("0", 60, 24)]),
    );
    train(&sandbox, "--set data.reference.dose=20").exits(0);
    assert_near(
        number(&coefficient(&sandbox, "dose=10"), "odds_ratio"),
        1.0 / 12.0,
    );
}

#[test]
fn the_summary_and_the_report_begin_with_what_was_left_out() {
    let more = [",1", ",0", "drug,"].map(str::to_owned);
    let line = |(row, cells)| format!("note {row},2024-01-{:02},{cells}", row % 28 + 1);
    let rows = trial(&ARMS).chain(more).enumerate().map(line);
    let sandbox = study("logistic", "<i>remark,seen,arm,died", rows);
    train(&sandbox, "").exits(0);
    let summary = sandbox.summary("run");
    assert_eq!([&summary["rows_used"], &summary["rows_left_out"]], [150, 3]);
    let columns = json!([
        { "column": "<i>remark", "reason": "free text or near-unique codes" },
        { "column": "seen", "reason": "dates or times" },
    ]);
    assert_eq!(summary["columns_left_out"], columns);
    let mut rest = &*sandbox.text("run/report.html").leak();
    assert!(!rest.contains("<i>remark"));
    for words in [
        "\"died\": an event is \"1\"",
        "150 of 153",
        "64 (42.7%)",
        "a missing label</td><td>154",
        "a missing cell in arm (2)</td><td>152–153",
        "&lt;i&gt;remark</td><td>free text",
        "class=\"scale\"",
        "arm=high</td><td>12.0</td><td>4.43 to 32.5</td><td>&lt; 0.001",
        "<h2>Curves",
    ] {
        rest = rest
            .split_once(words)
            .unwrap_or_else(|| panic!("{words} in {rest}"))
            .1;
    }
    assert!(!rest.contains("<h2>"));
}
