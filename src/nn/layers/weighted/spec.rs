//! The settings of the layers with weights, and the shapes that follow from them.

use serde::{Deserialize, Serialize};

use super::geometry::{Geometry, Side};
use super::{Form, Weighted};
use crate::error::{Error, Result};
use crate::nn::layers::{Built, counted, image};
use crate::nn::layout::Shape;

/// The widest window; it keeps every count far from overflow.
const MAX_KERNEL: usize = 255;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LinearSpec {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub out: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ConvSpec {
    #[serde(skip_serializing_if = "Option::is_none")]
    out: Option<usize>,
    kernel: usize,
    #[serde(default = "one")]
    stride: usize,
    #[serde(default)]
    padding: usize,
}

fn one() -> usize {
    1
}

fn side([channels, height, width]: [usize; 3]) -> Side {
    Side {
        channels,
        height,
        width,
    }
}

impl LinearSpec {
    pub(in crate::nn) fn build(&self, input: Shape, last: Shape) -> Result<Built> {
        let Shape::Flat(size) = input else {
            return Err(Error::input(format!(
                "its input is an image of shape {input}; put {{ kind = \"flatten\" }} before it"
            )));
        };
        let out = counted("out", self.out.unwrap_or(last.size()))?;
        Ok(Weighted::build(Form::Linear, Geometry::dense(size, out)))
    }
}

impl ConvSpec {
    pub(in crate::nn) fn build(&self, input: Shape, last: Shape) -> Result<Built> {
        let (input, output) = self.sides(input, last, |length| {
            let room = (length + 2 * self.padding).checked_sub(self.kernel)?;
            Some(room / self.stride + 1)
        })?;
        Ok(Weighted::build(Form::Conv, self.geometry(input, output)))
    }

    pub(in crate::nn) fn build_transposed(&self, input: Shape, last: Shape) -> Result<Built> {
        let (input, output) = self.sides(input, last, |length| {
            ((length - 1) * self.stride + self.kernel).checked_sub(2 * self.padding)
        })?;
        Ok(Weighted::build(
            Form::Transposed,
            self.geometry(output, input),
        ))
    }

    /// The input and the output, whose height and width are `resize` of the input's.
    fn sides(
        &self,
        input: Shape,
        last: Shape,
        resize: impl Fn(usize) -> Option<usize>,
    ) -> Result<(Side, Side)> {
        let Self {
            kernel,
            stride,
            padding,
            ..
        } = *self;
        let out = counted("out", self.out.unwrap_or(last.channels()))?;
        counted("stride", stride)?;
        if kernel > MAX_KERNEL || padding >= kernel {
            return Err(Error::input(format!(
                "`kernel` is {kernel} and `padding` {padding}, but the kernel must be from 1 to \
                 {MAX_KERNEL} and larger than the padding"
            )));
        }
        let input = side(image(input)?);
        match [input.height, input.width].map(resize) {
            [Some(height @ 1..), Some(width @ 1..)] => Ok((input, side([out, height, width]))),
            _ => Err(Error::input(format!(
                "kernel {kernel} and padding {padding} leave nothing of its {}×{} input; change \
                 them or use fewer layers",
                input.height, input.width
            ))),
        }
    }

    fn geometry(&self, fine: Side, coarse: Side) -> Geometry {
        Geometry {
            fine,
            coarse,
            kernel: self.kernel,
            stride: self.stride,
            padding: self.padding,
        }
    }
}
