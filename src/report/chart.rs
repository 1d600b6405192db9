//! Line charts as SVG. They hold no text of the user's.

use std::error::Error;
use std::ops::Range;

use plotters::prelude::*;
pub(super) use plotters::style::RGBColor as Colour;

const SIZE: (u32, u32) = (540, 250);
const MOST_POINTS: usize = 400;
/// Values that span more than this factor get a logarithmic axis.
const LOGARITHMIC_SPAN: f64 = 30.0;
/// The axis arithmetic overflows on the values of a diverging run.
const LARGEST_SHOWN: f64 = 1e100;

/// The Okabe-Ito colours, which stay distinct for colour-blind readers, then hues spread evenly.
pub(super) fn colour(index: usize) -> Colour {
    let first = [
        (0, 114, 178),
        (213, 94, 0),
        (0, 158, 115),
        (204, 121, 167),
        (230, 159, 0),
        (86, 180, 233),
        (0, 0, 0),
    ];
    let spread = || HSLColor((index as f64 * 0.618).fract(), 0.6, 0.4).rgb();
    let (red, green, blue) = first.get(index).copied().unwrap_or_else(spread);
    Colour(red, green, blue)
}

/// One line for each run, over the axis called `across`.
pub(super) fn lines(runs: &[Vec<(f64, f64)>], across: &str) -> Result<String, Box<dyn Error>> {
    let shown =
        |point: &&(f64, f64)| point.0.abs() < LARGEST_SHOWN && point.1.abs() < LARGEST_SHOWN;
    let values = || runs.iter().flatten().filter(shown).map(|point| point.1);
    let positive = extent(values().filter(|&value| value > 0.0));
    let is_logarithmic =
        values().all(|value| value >= 0.0) && positive.end > LOGARITHMIC_SPAN * positive.start;
    // An exact zero is drawn at the foot of a logarithmic axis.
    let place = |&(x, y): &(f64, f64)| match is_logarithmic {
        true => (x, y.max(positive.start).log10()),
        false => (x, y),
    };
    let label = |&y: &f64| match is_logarithmic {
        true => tick(10f64.powf(y), 2),
        false => tick(y, 5),
    };
    let line = |points| super::spread(points, MOST_POINTS).filter(shown).map(place);
    let runs: Vec<Vec<_>> = runs.iter().map(|points| line(points).collect()).collect();
    let points = || runs.iter().flatten();
    let right = points().map(|point| point.0).fold(1e-6, f64::max);
    let heights = padded(extent(points().map(|point| point.1)));

    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
    let mut chart = ChartBuilder::on(&area)
        .margin(8)
        .margin_right(24)
        .x_label_area_size(38)
        .y_label_area_size(66)
        .build_cartesian_2d(0.0..right, heights)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(Colour(227, 231, 235))
        .label_style(("sans-serif", 15))
        .x_labels(7)
        .y_labels(7)
        .x_desc(across)
        .x_label_formatter(&|&x| tick(x, 5))
        .y_label_formatter(&label)
        .draw()?;
    for (index, points) in runs.into_iter().enumerate() {
        let dot = if points.len() < 30 { 2 } else { 0 };
        let line = LineSeries::new(points, colour(index).filled().stroke_width(2)).point_size(dot);
        chart.draw_series(line)?;
    }
    drop(chart);
    drop(area);
    Ok(svg)
}

/// Inverted if there are no values.
fn extent(values: impl Iterator<Item = f64>) -> Range<f64> {
    values.fold(f64::INFINITY..f64::NEG_INFINITY, |range, value| {
        range.start.min(value)..range.end.max(value)
    })
}

/// A little wider, and never so narrow that ticks cannot be placed.
fn padded(range: Range<f64>) -> Range<f64> {
    if range.start > range.end {
        return 0.0..1.0;
    }
    let margin = (0.05 * (range.end - range.start))
        .max(1e-4 * range.end.abs())
        .max(1e-30);
    range.start - margin..range.end + margin
}

/// `value` to `digits` significant digits, without trailing zeros.
fn tick(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    match rounded.abs() {
        0.0 => "0".to_owned(),
        1e-3..1e6 => format!("{rounded}"),
        _ => format!("{rounded:e}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_falling_residual_gets_powers_of_ten() {
        let points = (0..=8)
            .map(|step| (f64::from(step), 10f64.powi(-step)))
            .collect();
        let svg = lines(&[points], "steps").unwrap();
        assert!(
            svg.contains("\n1e-6\n") && svg.contains("\n0.01\n"),
            "{svg}"
        );
    }

    #[test]
    fn flat_empty_and_extreme_series_are_drawn() {
        for values in [
            &[][..],
            &[0.0],
            &[5.0, 5.0],
            &[1e-320, 0.0],
            &[-1e308, 1e308],
            &[1.0, 1.0 + 1e-15],
        ] {
            let points = values.iter().map(|&value| (0.0, value)).collect();
            let svg = lines(&[points], "seconds").unwrap();
            assert!(
                svg.trim_end().ends_with("</svg>") && !svg.contains("NaN"),
                "{values:?}"
            );
        }
    }
}
