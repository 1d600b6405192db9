//! The graph as SVG, with the ranks in order on a circle.

use std::error::Error;
use std::f64::consts::TAU;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::graph::Mixing;

const SIDE: u32 = 400;
const RADIUS: f64 = 180.0;
/// Beyond these the picture is a blot, and only makes the page large.
const MOST_EDGES: usize = 3000;
const MOST_DOTS: usize = 300;
const MOST_NUMBERED: usize = 44;

pub(super) fn graph(mixing: &Mixing) -> Result<String, Box<dyn Error>> {
    let nodes = mixing.nodes();
    let place = |node: usize| {
        let radius = if nodes == 1 { 0.0 } else { RADIUS };
        let (sine, cosine) = (TAU * node as f64 / nodes as f64).sin_cos();
        let centre = f64::from(SIDE) / 2.0;
        let (x, y) = (centre + radius * sine, centre - radius * cosine);
        (x as i32, y as i32)
    };
    let mut svg = String::new();
    let mut canvas = SVGBackend::with_string(&mut svg, (SIDE, SIDE));
    let stride = mixing.edges().count().div_ceil(MOST_EDGES).max(1);
    for (n, m, _) in mixing.edges().step_by(stride) {
        canvas.draw_line(place(n), place(m), &RGBColor(140, 150, 160))?;
    }
    let centred = Pos::new(HPos::Center, VPos::Center);
    let numbers = ("sans-serif", 15).into_font().color(&WHITE).pos(centred);
    let is_numbered = nodes <= MOST_NUMBERED;
    for node in (0..nodes).step_by(nodes.div_ceil(MOST_DOTS)) {
        let size = if is_numbered { 12 } else { 2 };
        canvas.draw_circle(place(node), size, &RGBColor(51, 112, 143), true)?;
        if is_numbered {
            canvas.draw_text(&node.to_string(), &numbers, place(node))?;
        }
    }
    if stride > 1 {
        let note = format!("one edge in {stride} is drawn");
        canvas.draw_text(&note, &("sans-serif", 14).into_font().color(&BLACK), (0, 0))?;
    }
    drop(canvas);
    Ok(svg)
}
