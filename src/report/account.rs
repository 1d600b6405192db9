//! What a regression is about: its outcome, the rows that it used, and all that it left out.

use html_escape::encode_text as escape;
use indicatif::HumanCount;

use super::html;
use super::record::Record;
use crate::data::{Account, RowsLeftOut};
use crate::error::Result;
use crate::io::text::listed_up_to;
use crate::store::Summary;

fn count(number: usize) -> String {
    HumanCount(number as u64).to_string()
}

/// Names, each with its count.
fn counts(all: &[(String, usize)]) -> String {
    let each = all
        .iter()
        .map(|(name, number)| format!("{} ({})", escape(name), count(*number)));
    listed_up_to(usize::MAX, each)
}

/// It is empty for a run that is on no table, or whose release kept no account.
pub(super) fn tables(run: &Record) -> Result<String> {
    let Some(account) = run.summary.as_ref().and_then(Summary::account) else {
        return Ok(String::new());
    };
    let columns = account.columns_left_out.iter();
    let columns = columns.map(|it| html::row("td", [escape(&it.column), escape(&it.reason)]));
    let rows = account.rows_left_out_by_reason.iter().map(row);
    let titled = |title: &str, headings: &[&str], rows: String| match rows.is_empty() {
        true => rows,
        false => format!(
            "<h4>{title}</h4>\n{}",
            html::table("account", headings, &rows, "")
        ),
    };
    let warnings = account
        .warnings
        .iter()
        .map(|it| html::row("td", [escape(it)]));
    Ok([
        facts(run, &account),
        run.note(),
        titled(
            "Rows left out",
            &["file", "rows", "reason", "lines"],
            rows.collect(),
        ),
        titled("Columns left out", &["column", "reason"], columns.collect()),
        titled("Warnings from reading the data", &[], warnings.collect()),
    ]
    .concat())
}

fn facts(run: &Record, account: &Account) -> String {
    let (used, left_out) = (account.rows_used, account.rows_left_out);
    let mut facts = vec![
        ("Outcome", escape(&account.outcome).into_owned()),
        (
            "Rows used",
            format!("{} of {}", count(used), count(used + left_out)),
        ),
    ];
    match (&account.rows_by_class[..], run.loss.as_deref()) {
        ([], _) => {}
        (all, Some("multinomial")) => facts.push(("Rows in each class", counts(all))),
        ([.., (_, events)], _) => {
            let share = 100.0 * *events as f64 / used as f64;
            facts.push(("Events", format!("{} ({share:.1}%)", count(*events))));
        }
    }
    let or_none = |number| {
        if number == 0 {
            "none".to_owned()
        } else {
            count(number)
        }
    };
    facts.push(("Rows left out", or_none(left_out)));
    facts.push(("Columns left out", or_none(account.columns_left_out.len())));
    let filled = &account.cells_filled;
    facts.extend((!filled.is_empty()).then(|| ("Cells filled in", counts(filled))));
    facts.push(("Fit", run.status().to_owned()));
    let line = |(name, value)| format!("<tr><th>{name}</th><td>{value}</td></tr>\n");
    format!(
        "<table class=\"account\">\n{}</table>\n",
        String::from_iter(facts.into_iter().map(line))
    )
}

fn row(it: &RowsLeftOut) -> String {
    let reason = match &it.columns[..] {
        [] => escape(&it.reason).into_owned(),
        columns => format!("{} in {}", escape(&it.reason), counts(columns)),
    };
    let lines = match it.lines.len() {
        ..60 => escape(&it.lines).into_owned(),
        _ => format!(
            "<details><summary>show</summary>{}</details>",
            escape(&it.lines)
        ),
    };
    let file = std::path::Path::new(&it.file);
    let short = file.file_name().unwrap_or_default().to_string_lossy();
    let title = html_escape::encode_double_quoted_attribute(&it.file);
    let file = format!("<span title=\"{title}\">{}</span>", escape(&short));
    html::row("td", [file, count(it.rows), reason, lines])
}
