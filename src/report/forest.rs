//! A forest plot: intervals side by side on one axis, in the cells of a table.

use plotters::coord::ranged1d::{BoldPoints, Ranged};
use plotters::coord::types::RangedCoordf64;

use super::html;

/// The axis ends at this odds ratio and at its inverse, so that a wild interval leaves room for others.
const LARGEST_ODDS: f64 = 100.0;
const MOST_TICKS: usize = 7;

/// It has the estimates as they are, and labels them as odds ratios if it `has_odds`.
pub(super) struct Axis {
    ends: [f64; 2],
    has_odds: bool,
}

/// A number without an exponent, with three digits or as many as show a third of its interval's `width`.
pub(super) fn plain(value: f64, width: f64) -> String {
    let decimals = |size: f64, digits: f64| {
        Some(digits - 1.0 - size.log10().floor()).filter(|it| it.is_finite())
    };
    let wanted = decimals(value.abs(), 3.0)
        .into_iter()
        .chain(decimals(width, 2.0));
    match value {
        1e15.. => "> 10¹⁵".to_owned(),
        ..-1e15 => "< −10¹⁵".to_owned(),
        _ => format!("{value:.*}", wanted.fold(0.0, f64::max).min(15.0) as usize).replace('-', "−"),
    }
}

impl Axis {
    /// One that holds the `intervals`, and the place of no effect.
    pub fn new(intervals: impl Iterator<Item = [f64; 2]>, has_odds: bool) -> Self {
        let reach = if has_odds { LARGEST_ODDS.ln() } else { 1e100 };
        let widen =
            |[low, high]: [f64; 2], [lower, upper]: [f64; 2]| [low.min(lower), high.max(upper)];
        let [low, high] = intervals
            .fold([0.0; 2], widen)
            .map(|end| end.clamp(-reach, reach));
        let margin = (0.08 * (high - low)).max(1e-12);
        Self {
            ends: [low - margin, high + margin],
            has_odds,
        }
    }

    /// As a percentage of the width.
    fn place(&self, value: f64) -> f64 {
        let [low, high] = self.ends;
        100.0 * ((value - low) / (high - low)).clamp(0.0, 1.0)
    }

    /// The lower end, the estimate and the upper end.
    pub fn interval(&self, values @ [lower, _, upper]: [f64; 3]) -> String {
        let mut class = if lower > 0.0 || upper < 0.0 {
            "clear"
        } else {
            "unclear"
        }
        .to_owned();
        class += if lower < self.ends[0] { " below" } else { "" };
        class += if upper > self.ends[1] { " above" } else { "" };
        html::interval(&class, self.place(0.0), values.map(|it| self.place(it)))
    }

    /// Round values, each with its place on the axis.
    fn ticks(&self) -> Vec<(f64, f64)> {
        let shown = |value: f64| if self.has_odds { value.exp() } else { value };
        let [low, high] = self.ends.map(shown);
        let values = match high / low {
            ratio @ 5.0.. if self.has_odds => {
                let steps: &[f64] = if ratio > 500.0 {
                    &[1.0]
                } else {
                    &[1.0, 2.0, 5.0]
                };
                let decade = |power| steps.iter().map(move |step| step * 10f64.powi(power));
                (-2..=2)
                    .flat_map(decade)
                    .filter(|it| (low..high).contains(it))
                    .collect()
            }
            _ => RangedCoordf64::from(low..high).key_points(BoldPoints(MOST_TICKS)),
        };
        let placed = |value: f64| {
            (
                value,
                self.place(if self.has_odds { value.ln() } else { value }),
            )
        };
        values.into_iter().map(placed).collect()
    }

    /// The labels, for the heading of the plot's column.
    pub fn scale(&self) -> String {
        let label = |(value, place): (f64, f64)| {
            let text = format!("{value:.12}").replace('-', "−");
            let text = text.trim_end_matches('0').trim_end_matches('.');
            format!(
                "<span style=\"left:{place:.1}%\">{}</span>",
                if text == "−0" { "0" } else { text }
            )
        };
        format!(
            "<span class=\"scale\">{}</span>",
            String::from_iter(self.ticks().into_iter().map(label))
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_plain_and_show_their_interval() {
        assert_eq!(plain(-1.2345e-5, 0.0), "−0.0000123");
        assert_eq!(plain(1.000_012_3, 2e-5), "1.000012");
        assert_eq!(plain(31_416.4, 9000.0), "31416");
        assert_eq!(plain(0.0, 0.0), "0");
    }

    #[test]
    fn an_odds_ratio_lies_at_its_tick_on_a_logarithmic_axis() {
        let axis = Axis::new([[0.2f64.ln(), 5f64.ln()]].into_iter(), true);
        let (values, places): (Vec<_>, Vec<_>) = axis.ticks().into_iter().unzip();
        assert_eq!(values, [0.2, 0.5, 1.0, 2.0, 5.0]);
        assert!((places[2] - 50.0).abs() < 1e-9 && (places[1] + places[3] - 100.0).abs() < 1e-9);
        let bar = axis.interval([0.0, 2f64.ln(), 9.0]);
        assert!(
            bar.contains(&format!("<i style=\"left:{:.1}%", places[3])) && bar.contains("above")
        );
    }
}
