//! Each node's steps and time, in which a slow node stands out.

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
            let times = [a_step(node), computing, waiting]
                .map(short)
                .join("</td><td>");
            format!("<tr><td>{rank}</td><td>{steps}</td><td>{times}</td></tr>\n")
        }
    };
    format!(
        "<figure><table class=\"nodes\">\n<tr><th>rank</th><th>steps</th><th>a step, ms</th>\
         <th>computing, s</th><th>waiting, s</th></tr>\n{}</table>\
         <figcaption>{caption}</figcaption></figure>\n",
        nodes.into_iter().map(row).collect::<String>()
    )
}

/// For the drawing of the graph, which shows it as it started.
pub(super) fn changes(summary: &Summary) -> String {
    let (lost, added) = (summary.lost_nodes(), summary.added_edges());
    let lists = [
        ("lost nodes", listed(lost.iter().map(usize::to_string))),
        (
            "added edges",
            listed(added.iter().map(|[n, m]| format!("{n}–{m}"))),
        ),
    ];
    let lists = lists.into_iter().filter(|(_, list)| !list.is_empty());
    lists
        .map(|(name, list)| format!("\n{name}: {list}"))
        .collect()
}
