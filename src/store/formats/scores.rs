//! The CSV file that `dppsp predict` writes.

use super::text_cell;

fn header(has_probability: bool) -> String {
    let probability = if has_probability { "probability," } else { "" };
    format!("line,score,{probability}label\n")
}

pub(crate) struct Scores {
    text: String,
    has_probability: bool,
}

impl Scores {
    /// Scores that are the logarithms of odds get a column with the probability.
    pub fn new(has_probability: bool) -> Self {
        Self {
            text: header(has_probability),
            has_probability,
        }
    }

    pub fn add(&mut self, line: usize, score: Option<f64>, label: &str) {
        let cell = |value: Option<f64>| value.map(|value| format!("{value:?}")).unwrap_or_default();
        let mut cells = vec![line.to_string(), cell(score)];
        if self.has_probability {
            cells.push(cell(score.map(|score| 1.0 / (1.0 + (-score).exp()))));
        }
        cells.push(text_cell(label));
        self.text += &(cells.join(",") + "\n");
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.text.into_bytes()
    }
}

/// Whether a file starts with one of the headers, and then a row.
pub(in crate::store) fn is_own(start: &[u8]) -> bool {
    let first_byte = |has_probability| {
        start
            .strip_prefix(header(has_probability).as_bytes())?
            .first()
    };
    first_byte(false)
        .or(first_byte(true))
        .is_some_and(u8::is_ascii_digit)
}
