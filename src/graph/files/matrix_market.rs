//! Matrix Market, in which SuiteSparse and Network Repository keep their graphs.

use ndarray::Array2;

use super::{Builder, Parsed, Problem, matrix};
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
    if has("complex") || has("skew-symmetric") || !(has("coordinate") || has("array")) {
        return Err(Problem::at(
            1,
            "only a real, integer or pattern matrix that is general or symmetric can be a graph",
        ));
    }
    let lines = (1..)
        .zip(text.lines())
        .filter(|(_, line)| !cells::is_filler(line));
    let mut rows = lines.map(|(number, line)| {
        let values: Result<Vec<f64>, _> = line.split_whitespace().map(cells::number).collect();
        values
            .map(|values| (number, values))
            .map_err(|problem| Problem::at(number, problem))
    });
    let (line, size) = rows.next().transpose()?.unwrap_or((1, Vec::new()));
    let (nodes, claimed) = match size[..] {
        [down, across, entries] if down == across && has("coordinate") => (down, entries),
        [down, across] if down == across && has("array") => (
            down,
            if has("symmetric") {
                down * (down + 1.0) / 2.0
            } else {
                down * down
            },
        ),
        _ => {
            return Err(Problem::at(
                line,
                "expected the size of a square matrix, as in `6 6 9`",
            ));
        }
    };
    let count = rows.clone().count();
    if count as f64 != claimed || nodes < 0.0 || nodes.fract() != 0.0 {
        return Err(Problem::at(
            line,
            format!(
                "the size promises {claimed} entries, but {count} follow; the file may be cut short"
            ),
        ));
    }
    if has("array") {
        let (nodes, mut dense) = (
            nodes as usize,
            Array2::zeros((nodes as usize, nodes as usize)),
        );
        let places = (0..nodes).flat_map(|column| (0..nodes).map(move |row| (row, column)));
        for ((row, column), entry) in places
            .filter(|(row, column)| row >= column || !has("symmetric"))
            .zip(rows)
        {
            let (line, values) = entry?;
            let [value] = values[..] else {
                return Err(Problem::at(line, "expected one number"));
            };
            dense[(row, column)] = value;
            dense[if has("symmetric") {
                (column, row)
            } else {
                (row, column)
            }] = value;
        }
        return matrix::parse_array(&dense.into_dyn(), builder);
    }
    for node in 1..=nodes as usize {
        builder
            .mention(&node.to_string())
            .map_err(|problem| Problem::at(line, problem))?;
    }
    for entry in rows {
        let (line, values) = entry?;
        let joined = match values[..] {
            [_, _, 0.0] => Ok(()),
            [from, to] | [from, to, _] => {
                builder.join_ids([&from.to_string(), &to.to_string()], values.get(2).copied())
            }
            _ => Err("expected `row column` or `row column value`".into()),
        };
        joined.map_err(|problem| Problem::at(line, problem))?;
    }
    if !has("symmetric") {
        builder.forget_repeats();
    }
    Ok(())
}
