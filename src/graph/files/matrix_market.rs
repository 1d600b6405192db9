//! Matrix Market, in which SuiteSparse and Network Repository keep their graphs.

use ndarray::Array2;

use super::{AtLine, Builder, Parsed, matrix};
use crate::io::text::cells;

fn banner(text: &str) -> Option<String> {
    let first = text.trim_start().lines().next()?.to_lowercase();
    (first.starts_with('%') && first.trim_start_matches('%').starts_with("matrixmarket"))
        .then_some(first)
}

pub(super) fn recognises(text: &str) -> bool {
    banner(text).is_some()
}

pub(super) fn parse(text: &str, builder: &mut Builder) -> Parsed {
    let banner = banner(text).unwrap_or_default();
    let has = |word| banner.split_whitespace().any(|other| other == word);
    let (is_dense, is_symmetric) = (has("array"), has("symmetric"));
    if has("complex") || has("skew-symmetric") || !(has("coordinate") || is_dense) {
        return Err(
            "only a real, integer or pattern matrix that is general or symmetric can be a graph",
        )
        .at(1);
    }
    let mut rows = cells::content_lines(text).map(|(number, line)| {
        let values: Result<Vec<f64>, _> = line.split_whitespace().map(cells::number).collect();
        values.map(|values| (number, values)).at(number)
    });
    let (line, size) = rows.next().transpose()?.unwrap_or((1, Vec::new()));
    let (nodes, claimed) = match size[..] {
        [n, m, entries] if n == m && has("coordinate") => (n, entries),
        [n, m] if n == m && is_dense && is_symmetric => (n, n * (n + 1.0) / 2.0),
        [n, m] if n == m && is_dense => (n, n * n),
        _ => return Err("expected the size of a square matrix, as in `6 6 9`").at(line),
    };
    let count = rows.clone().count();
    if count as f64 != claimed || nodes < 0.0 || nodes.fract() != 0.0 {
        let problem = format!("the size promises {claimed} entries, but {count} follow");
        return Err(problem + "; the file may be cut short").at(line);
    }
    let nodes = nodes as usize;
    if is_dense {
        let mut dense = Array2::zeros((nodes, nodes));
        let places = (0..nodes).flat_map(|column| (0..nodes).map(move |row| (row, column)));
        let stored = places.filter(|(row, column)| row >= column || !is_symmetric);
        for ((row, column), entry) in stored.zip(rows) {
            let (line, values) = entry?;
            let [value] = values[..] else {
                return Err("expected one number").at(line);
            };
            dense[(row, column)] = value;
            if is_symmetric {
                dense[(column, row)] = value;
            }
        }
        return matrix::add(dense.view(), &[], builder);
    }
    builder.declare_numbered(1, nodes, |_| None).at(line)?;
    for entry in rows {
        let (line, values) = entry?;
        match values[..] {
            [_, _, 0.0] => {}
            [from, to] | [from, to, _] => {
                let ends = [&*from.to_string(), &to.to_string()];
                builder.join_ids(ends, values.get(2).copied()).at(line)?;
            }
            _ => return Err("expected `row column` or `row column value`").at(line),
        }
    }
    if !is_symmetric {
        builder.forget_repeats();
    }
    Ok(())
}
