//! Each node's steps and time, in which a slow node stands out.

use super::html;
use crate::io::text::{listed, short};
use crate::store::Summary;

const MOST_ROWS: usize = 64;

/// It is empty for a single node, and for a run of a release that kept no such figures.
pub(super) fn table(summary: &Summary) -> String {
    let mut nodes: Vec<_> = summary.by_node().into_iter().enumerate().collect();
    if nodes.len() < 2 {
        return String::new();
    }
    let a_step = |[steps, computing, _]: [f64; 3]| 1e3 * computing / steps.max(1.0);
    let mut caption =
        "A slow node has long steps. In elastic mode it may also take fewer.".to_owned();
    if nodes.len() > MOST_ROWS {
        caption += &format!(" These are the slowest {MOST_ROWS} of {}.", nodes.len());
        let slowness = |node: Option<[f64; 3]>| node.map_or(f64::INFINITY, a_step);
        nodes.sort_by(|a, b| slowness(b.1).total_cmp(&slowness(a.1)));
        nodes.truncate(MOST_ROWS);
    }
    let row = |(rank, node): (usize, Option<[f64; 3]>)| match node {
        None => format!("<tr><td>{rank}</td><td colspan=\"4\">lost</td></tr>\n"),
        Some(node @ [steps, computing, waiting]) => {
            let times = [a_step(node), computing, waiting].map(short);
            html::row(
                "td",
                [rank.to_string(), steps.to_string()].iter().chain(&times),
            )
        }
    };
    let headings = ["rank", "steps", "a step, ms", "computing, s", "waiting, s"];
    let rows: String = nodes.into_iter().map(row).collect();
    html::table("nodes", &headings, &rows, &caption)
}

/// For the drawing of the graph, which shows it as it started.
pub(super) fn changes(summary: &Summary) -> String {
    let line = |name: &str, list: String| match list.is_empty() {
        true => list,
        false => format!("\n{name}: {list}"),
    };
    let added = listed(
        summary
            .added_edges()
            .iter()
            .map(|[n, m]| format!("{n}–{m}")),
    );
    line("lost nodes", listed(summary.lost_nodes())) + &line("added edges", added)
}
