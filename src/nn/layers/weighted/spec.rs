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

impl LinearSpec {
    pub(in crate::nn) fn build(&self, input: Shape, last: Shape) -> Result<Built> {
        let Shape::Flat(size) = input else {
            return Err(Error::input(format!(
                "its input is an image of shape {input}; put {{ kind = \"flatten\" }} before it"
            )));
        };
        let out = counted("out", self.out.unwrap_or(last.size()))?;
        let geometry = Geometry::dense(size, out);
        Ok(Weighted::build(Form::Linear, geometry, Shape::Flat(out)))
    }
}

impl ConvSpec {
    pub(in crate::nn::layers) fn build(
        &self,
        form: Form,
        input: Shape,
        last: Shape,
    ) -> Result<Built> {
        let (kernel, padding) = (self.kernel, self.padding);
        let out = counted("out", self.out.unwrap_or(last.channels()))?;
        let stride = counted("stride", self.stride)?;
        if kernel > MAX_KERNEL || padding >= kernel {
            return Err(Error::input(format!(
                "`kernel` is {kernel} and `padding` {padding}, but the kernel must be from 1 to \
                 {MAX_KERNEL} and larger than the padding"
            )));
        }
        let resize = |length: usize| match form {
            Form::Transposed => ((length - 1) * stride + kernel).checked_sub(2 * padding),
            _ => Some((length + 2 * padding).checked_sub(kernel)? / stride + 1),
        };
        let input @ [_, height, width] = image(input)?;
        let [Some(down @ 1..), Some(across @ 1..)] = [height, width].map(resize) else {
            return Err(Error::input(format!(
                "kernel {kernel} and padding {padding} leave nothing of its {height}×{width} input; \
                 change them or use fewer layers"
            )));
        };
        let output = [out, down, across];
        let [fine, coarse] = match form {
            Form::Transposed => [output, input].map(Side::new),
            _ => [input, output].map(Side::new),
        };
        let geometry = Geometry {
            fine,
            coarse,
            kernel,
            stride,
            padding,
        };
        Ok(Weighted::build(form, geometry, Shape::Image(output)))
    }
}
