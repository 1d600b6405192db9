//! Each node's and each class's share of the data, beside its share of a GAN's samples.

use html_escape::encode_text as escape;

use super::html;
use super::record::Record;
use crate::error::Result;
use crate::problems::Share;
use crate::store::Summary;

const MOST_ROWS: usize = 64;

pub(super) fn tables(run: &Record) -> Result<String> {
    let coverage = run.summary.as_ref().and_then(Summary::coverage);
    let coverage = coverage.unwrap_or_default();
    Ok(table("node", coverage.nodes) + &table("class", coverage.classes))
}

fn table(subject: &str, mut shares: Vec<Share>) -> String {
    if shares.len() < 2 {
        return String::new();
    }
    let mut caption = format!("A sample counts for the {subject} of the nearest real picture.");
    if shares.len() > MOST_ROWS {
        caption += &format!(
            " These are the {MOST_ROWS} of {} that fare worst.",
            shares.len()
        );
        shares.sort_by(|a, b| (a.samples / a.data).total_cmp(&(b.samples / b.data)));
        shares.truncate(MOST_ROWS);
    }
    let row = |share: &Share| {
        let [data, samples] = [share.data, share.samples].map(|it| format!("{:.1}%", 100.0 * it));
        let note = if share.covered { "" } else { "not covered" };
        html::row("td", [&*escape(&share.name), &data, &samples, note])
    };
    let headings = [subject, "share of the data", "share of the samples", ""];
    let rows = String::from_iter(shares.iter().map(row));
    html::table("nodes", &headings, &rows, &caption)
}
