//! Says which sites are missing and why, often enough to inform and seldom enough to be read.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// A shorter gap is just a new connection.
const NOTABLE: Duration = Duration::from_secs(5);
/// The least time between two lines on a site, if its reason has changed and if it has not.
const REPEAT: [Duration; 2] = [Duration::from_secs(15), Duration::from_secs(600)];

struct Absence {
    since: Instant,
    told: Option<(Instant, String)>,
}

#[derive(Default)]
pub(super) struct Absences(BTreeMap<usize, Absence>);

impl Absences {
    /// The lines to log `now`, given the ranks that are `absent` and why.
    pub fn news(
        &mut self,
        absent: Vec<(usize, String)>,
        names: &[String],
        now: Instant,
    ) -> Vec<String> {
        let mut lines = Vec::new();
        self.0.retain(|rank, absence| {
            let is_absent = absent.iter().any(|(other, _)| other == rank);
            if !is_absent && absence.told.is_some() {
                let seconds = (now - absence.since).as_secs();
                lines.push(format!("{} is there, after {seconds} s", names[*rank]));
            }
            is_absent
        });
        for (rank, reason) in absent {
            let (since, told) = (now, None);
            let absence = self.0.entry(rank).or_insert(Absence { since, told });
            let due = match &absence.told {
                None => absence.since + NOTABLE,
                Some((time, told)) => *time + REPEAT[usize::from(*told == reason)],
            };
            if now >= due {
                lines.push(format!("waiting for {}: {reason}", names[rank]));
                absence.told = Some((now, reason));
            }
        }
        lines
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_site_is_named_once_it_has_been_away_a_while_and_again_when_there_is_news() {
        let (mut absences, began) = (Absences::default(), Instant::now());
        for (seconds, reason, line) in [
            (0, Some("a"), ""),
            (4, None, ""),
            (5, Some("a"), ""),
            (10, Some("a"), "waiting for north: a"),
            (100, Some("a"), ""),
            (101, Some("b"), "waiting for north: b"),
            (102, Some("a"), ""),
            (701, Some("b"), "waiting for north: b"),
            (705, None, "north is there, after 700 s"),
        ] {
            let absent = Vec::from_iter(reason.map(|reason| (0, reason.to_owned())));
            let now = began + Duration::from_secs(seconds);
            assert_eq!(absences.news(absent, &["north".into()], now).concat(), line);
        }
    }
}
