//! One self-contained HTML page about one or more runs, made from their folders alone.

mod account;
mod chart;
mod coefficients;
mod coverage;
mod drawing;
mod evaluation;
mod forest;
mod html;
mod nodes;
mod record;

use std::iter::zip;
use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine};
use html_escape::encode_text as escape;

use crate::error::{Error, Result};
use crate::io::text::short;
use crate::store::{self, COSTS, REPORT_HEAD, Summary};
use record::Record;

const STYLE: &str = include_str!("style.css");
const MOST_PICTURES: usize = 6;

pub(crate) fn render(folders: &[PathBuf]) -> Result<String> {
    let runs = record::read_all(folders)?;
    let measures = measures(&runs);
    let title = match &runs[..] {
        [run] => escape(&run.name).into_owned(),
        _ => format!("{} runs", runs.len()),
    };
    let (account, overview) = (by_run(&runs, account::tables)?, overview(&runs, &measures));
    let coefficients = section("Coefficients", &by_run(&runs, coefficients::table)?);
    let nodes = section(
        "The nodes side by side",
        &by_run(&runs, evaluation::tables)?,
    );
    let curves = section("Curves", &curves(&runs, &measures)?);
    let costs = section("Time: computing and waiting", &by_run(&runs, time_split)?)
        + &section("Graph and configuration", &by_run(&runs, details)?);
    let sections = match account.is_empty() {
        true => vec![
            overview + &String::from_iter(runs.iter().map(Record::note)),
            section("Samples over time", &by_run(&runs, samples)?),
            section("What the samples cover", &by_run(&runs, coverage::tables)?),
            coefficients,
            nodes,
            curves,
            costs,
        ],
        // The reader of a regression wants its result, and rarely how it was found.
        false => {
            let others = runs
                .iter()
                .filter(|run| run.summary.as_ref().and_then(Summary::account).is_none());
            let solver = section(
                "The solver",
                &(overview + &String::from_iter(others.map(Record::note))),
            );
            vec![
                section("The data", &account),
                coefficients,
                nodes,
                solver,
                costs,
                curves,
            ]
        }
    };
    Ok(format!(
        "{REPORT_HEAD}{title}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n\
         <h1>dppsp: {title}</h1>\n{}</body>\n</html>\n",
        sections.concat()
    ))
}

/// Each run's `part` under the run's name, unless it is empty or the only one.
fn by_run(runs: &[Record], part: fn(&Record) -> Result<String>) -> Result<String> {
    let titled = |run: &Record| match part(run)? {
        part if part.is_empty() || runs.len() == 1 => Ok(part),
        part => Ok(format!("<h3>{}</h3>\n{part}", run.label)),
    };
    runs.iter().map(titled).collect()
}

fn section(title: &str, body: &str) -> String {
    match body {
        "" => String::new(),
        _ => format!("<h2>{title}</h2>\n{body}"),
    }
}

/// The columns that have a value in some run, in the order in which they first appear.
fn measures(runs: &[Record]) -> Vec<&str> {
    let mut names = Vec::new();
    for run in runs {
        for column in run.metrics.columns.iter().map(String::as_str) {
            if !COSTS.contains(&column) && !names.contains(&column) && run.last(column).is_some() {
                names.push(column);
            }
        }
    }
    names
}

fn overview(runs: &[Record], measures: &[&str]) -> String {
    let columns = [&COSTS[..4], measures].concat();
    let titles = ["run", "status", "method", "nodes"].iter().chain(&columns);
    let mut rows = html::row("th", titles.map(|title| escape(title).replace('_', " ")));
    for run in runs {
        let cell = |column: &&str| match (run.last(column), *column) {
            (Some(count), "round" | "steps") => count.to_string(),
            (Some(bytes), "bytes_sent") => indicatif::HumanBytes(bytes as u64).to_string(),
            (value, _) => value.map(short).unwrap_or_default(),
        };
        let (method, nodes) = (escape(&run.method), run.graph.nodes().to_string());
        let about = [&run.label, run.status(), &method, &nodes].map(str::to_owned);
        rows += &html::row("td", about.into_iter().chain(columns.iter().map(cell)));
    }
    format!("<div class=\"wide\"><table>\n{rows}</table></div>\n")
}

fn curves(runs: &[Record], measures: &[&str]) -> Result<String> {
    let mut html = String::new();
    for measure in measures {
        html += &format!("<h3>{}</h3>\n<div class=\"row\">\n", escape(measure));
        for axis in ["steps", "seconds"] {
            let lines = Vec::from_iter(runs.iter().map(|run| run.metrics.points(axis, measure)));
            let chart = chart::lines(&lines, axis).map_err(Error::failure)?;
            html += &format!("<figure class=\"chart\">{chart}</figure>\n");
        }
        html += "</div>\n";
    }
    if runs.len() > 1 && !html.is_empty() {
        let keys = String::from_iter(runs.iter().map(|run| format!("<span>{}</span>", run.label)));
        html = format!("<div><p class=\"legend\">{keys}</p>\n{html}</div>\n");
    }
    Ok(html)
}

fn samples(run: &Record) -> Result<String> {
    let pictures = store::pictures(&run.folder)?;
    if pictures.is_empty() {
        return Ok(String::new());
    }
    let mut html = "<div class=\"row\">\n".to_owned();
    for (round, path) in spread(&pictures, MOST_PICTURES) {
        let png = BASE64_STANDARD.encode(crate::io::files::read(path)?.unwrap_or_default());
        html += &format!(
            "<figure class=\"grid\"><img alt=\"Samples after round {round}\" src=\"data:image/png;base64,{png}\">\
             <figcaption>round {round}</figcaption></figure>\n"
        );
    }
    Ok(html + "</div>\n")
}

/// At most `most` items at even distances, the first and the last among them.
fn spread<T>(items: &[T], most: usize) -> impl Iterator<Item = &T> {
    let count = items.len().min(most);
    (0..count).map(move |place| &items[place * (items.len() - 1) / (count - 1).max(1)])
}

fn time_split(run: &Record) -> Result<String> {
    let seconds = |column| run.last(column).unwrap_or(0.0);
    let (computing, waiting) = (seconds("compute_seconds"), seconds("wait_seconds"));
    let logging = (seconds("seconds") - computing - waiting).max(0.0);
    let whole = (computing + waiting + logging).max(f64::MIN_POSITIVE);
    let (mut bars, mut words) = (String::new(), String::new());
    for (name, seconds) in zip(
        ["computing", "waiting", "logging"],
        [computing, waiting, logging],
    ) {
        let (share, seconds) = (100.0 * seconds / whole, short(seconds));
        bars += &format!("<span class=\"{name}\" style=\"width:{share:.2}%\"></span>");
        words += &format!(
            "<span><span class=\"key {name}\"></span>{name} {seconds} s ({share:.0}%)</span>"
        );
    }
    let nodes = run.summary.as_ref().map(nodes::table).unwrap_or_default();
    Ok(format!(
        "<div class=\"split\">{bars}</div>\n<p class=\"parts\">{words}</p>\n{nodes}"
    ))
}

fn details(run: &Record) -> Result<String> {
    Ok(format!(
        "<div class=\"row\">\n<figure class=\"graph\">{}<figcaption><pre>{}{}</pre></figcaption></figure>\n\
         <pre class=\"config\">{}</pre>\n</div>\n",
        drawing::graph(&run.graph).map_err(Error::failure)?,
        escape(&run.graph.describe().to_string()),
        run.summary.as_ref().map(nodes::changes).unwrap_or_default(),
        escape(&run.config)
    ))
}
