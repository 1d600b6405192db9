//! One self-contained HTML page about one or more runs, made from their folders alone.

mod chart;
mod drawing;
mod nodes;
mod record;
mod weights;

use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine};
use html_escape::encode_text as escape;

use crate::error::Result;
use crate::io::text::short;
use crate::store::{self, COSTS, REPORT_HEAD};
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
    let details: Vec<String> = runs
        .iter()
        .enumerate()
        .map(details)
        .collect::<Result<_>>()?;
    Ok(format!(
        "{REPORT_HEAD}{title}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n\
         <h1>dppsp: {title}</h1>\n{}{}{}{}{}{}</body>\n</html>\n",
        overview(&runs, &measures),
        section(
            "Samples over time",
            &runs
                .iter()
                .enumerate()
                .map(samples)
                .collect::<Result<String>>()?
        ),
        section(
            "Weights",
            &runs
                .iter()
                .enumerate()
                .map(named_weights)
                .collect::<Result<String>>()?
        ),
        section("Curves", &curves(&runs, &measures)?),
        section(
            "Time: computing and waiting",
            &runs.iter().enumerate().map(time_split).collect::<String>()
        ),
        section("Graph and configuration", &details.concat()),
    ))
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

/// The run's name after a patch of its colour.
fn label(index: usize, run: &Record) -> String {
    let chart::Colour(red, green, blue) = chart::colour(index);
    format!(
        "<span class=\"key\" style=\"background:rgb({red},{green},{blue})\"></span>{}",
        escape(&run.name)
    )
}

fn overview(runs: &[Record], measures: &[&str]) -> String {
    let columns = [&COSTS[..4], measures].concat();
    let headings: String = columns
        .iter()
        .map(|column| format!("<th>{}</th>", escape(column).replace('_', " ")))
        .collect();
    let mut html = format!(
        "<div class=\"wide\"><table>\n<tr><th>run</th><th>status</th><th>method</th><th>nodes</th>{headings}</tr>\n"
    );
    for (index, run) in runs.iter().enumerate() {
        let cell = |column: &&str| match (run.last(column), *column) {
            (Some(count), "round" | "steps") => format!("<td>{count}</td>"),
            (Some(bytes), "bytes_sent") => {
                format!("<td>{}</td>", indicatif::HumanBytes(bytes as u64))
            }
            (value, _) => format!("<td>{}</td>", value.map(short).unwrap_or_default()),
        };
        html += &format!(
            "<tr><td>{}</td><td>{}</td><td>{}</td><td>{}</td>{}</tr>\n",
            label(index, run),
            run.status(),
            escape(&run.method),
            run.graph.nodes(),
            columns.iter().map(cell).collect::<String>()
        );
    }
    html += "</table></div>\n";
    for (index, run) in runs.iter().enumerate() {
        if let Some(reason) = run
            .summary
            .as_ref()
            .and_then(|summary| summary.reason.as_ref())
        {
            html += &format!(
                "<p class=\"note\">{}: {}</p>\n",
                label(index, run),
                escape(reason)
            );
        }
    }
    html
}

fn curves(runs: &[Record], measures: &[&str]) -> Result<String> {
    let mut html = String::new();
    for measure in measures {
        html += &format!("<h3>{}</h3>\n<div class=\"row\">\n", escape(measure));
        for axis in ["steps", "seconds"] {
            let lines: Vec<_> = runs
                .iter()
                .map(|run| run.metrics.points(axis, measure))
                .collect();
            html += &format!(
                "<figure class=\"chart\">{}</figure>\n",
                chart::lines(&lines, axis)?
            );
        }
        html += "</div>\n";
    }
    if runs.len() > 1 && !html.is_empty() {
        let keys: Vec<String> = runs
            .iter()
            .enumerate()
            .map(|(index, run)| format!("<span>{}</span>", label(index, run)))
            .collect();
        html = format!(
            "<div><p class=\"legend\">{}</p>\n{html}</div>\n",
            keys.concat()
        );
    }
    Ok(html)
}

fn named_weights((index, run): (usize, &Record)) -> Result<String> {
    let table = weights::table(run)?;
    Ok(table.map_or(String::new(), |table| {
        format!("<h3>{}</h3>\n{table}", label(index, run))
    }))
}

fn samples((index, run): (usize, &Record)) -> Result<String> {
    let pictures = store::pictures(&run.folder)?;
    if pictures.is_empty() {
        return Ok(String::new());
    }
    let mut html = format!("<h3>{}</h3>\n<div class=\"row\">\n", label(index, run));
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

fn time_split((index, run): (usize, &Record)) -> String {
    let [total, computing, waiting] = ["seconds", "compute_seconds", "wait_seconds"]
        .map(|column| run.last(column).unwrap_or(0.0));
    let parts = [
        ("computing", computing),
        ("waiting", waiting),
        ("logging", (total - computing - waiting).max(0.0)),
    ];
    let whole = parts
        .iter()
        .map(|part| part.1)
        .sum::<f64>()
        .max(f64::MIN_POSITIVE);
    let bars = parts.map(|(name, seconds)| {
        format!(
            "<span class=\"{name}\" style=\"width:{:.2}%\"></span>",
            100.0 * seconds / whole
        )
    });
    let words = parts.map(|(name, seconds)| {
        format!(
            "<span><span class=\"key {name}\"></span>{name} {} s ({:.0}%)</span>",
            short(seconds),
            100.0 * seconds / whole
        )
    });
    format!(
        "<h3>{}</h3>\n<div class=\"split\">{}</div>\n<p class=\"parts\">{}</p>\n{}",
        label(index, run),
        bars.concat(),
        words.concat(),
        run.summary.as_ref().map(nodes::table).unwrap_or_default()
    )
}

fn details((index, run): (usize, &Record)) -> Result<String> {
    Ok(format!(
        "<h3>{}</h3>\n<div class=\"row\">\n<figure class=\"graph\">{}<figcaption><pre>{}{}</pre></figcaption></figure>\n\
         <pre class=\"config\">{}</pre>\n</div>\n",
        label(index, run),
        drawing::graph(&run.graph)?,
        escape(&run.graph.describe().to_string()),
        run.summary.as_ref().map(nodes::changes).unwrap_or_default(),
        escape(&run.config)
    ))
}
