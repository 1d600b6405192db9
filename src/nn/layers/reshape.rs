//! Reshaping. PyTorch's order is channels-first and ours is channels-last, so rows may move.

use super::{Built, Gradients, Layer, Pass};
use crate::error::{Error, Result};
use crate::nn::layout::Shape;
use crate::nn::parameters::Parameters;

/// The rows in one task.
const ROWS: usize = 128;

pub(super) fn build(shape: &[usize], input: Shape) -> Result<Built> {
    let output = match *shape {
        [size] => Shape::Flat(size),
        [channels, height, width] => Shape::Image([channels, height, width]),
        _ => {
            let fix = "give [channels, height, width] or [size]";
            return Err(Error::input(format!("`shape` is {shape:?}; {fix}")));
        }
    };
    if output.size() != input.size() {
        return Err(Error::input(format!(
            "its input {input} has {} values, but the shape {output} has {}; change one of them",
            input.size(),
            output.size()
        )));
    }
    Ok(Reorder::if_needed(input, output))
}

/// Copies each feature from its row under one shape to its row under another.
pub(in crate::nn) struct Reorder {
    pub from: Shape,
    pub to: Shape,
}

impl Reorder {
    pub fn if_needed(from: Shape, to: Shape) -> Built {
        let is_plain = |shape: Shape| shape.channels() == 1 || shape.positions() == 1;
        if from.channels() == to.channels() || is_plain(from) && is_plain(to) {
            return Built::View(to);
        }
        Built::Layer(Box::new(Self { from, to }), to)
    }
}

fn copy(pass: &mut Pass, source: (Shape, &[f32]), target: (Shape, &mut [f32])) {
    let ((from, source), (to, target)) = (source, target);
    let (width, size) = (pass.batch.width, to.size());
    let workers = &mut pass.engine.workers;
    workers.for_chunks(target, ROWS * width, |index, rows| {
        for (row, values) in (index * ROWS..).zip(rows.chunks_exact_mut(width)) {
            let (panel, row) = (row / size, row % size);
            let feature = row % to.channels() * to.positions() + row / to.channels();
            let start = (panel * size + from.row(feature)) * width;
            values.copy_from_slice(&source[start..start + width]);
        }
    });
}

impl Layer for Reorder {
    fn forward(&mut self, pass: &mut Pass, _: &[f32], output: &mut [f32]) {
        copy(pass, (self.from, pass.input), (self.to, output));
    }

    fn backward(&mut self, pass: &mut Pass, _: Parameters, gradients: Gradients) {
        if let Some(at_input) = gradients.at_input {
            copy(pass, (self.to, gradients.at_output), (self.from, at_input));
        }
    }
}
