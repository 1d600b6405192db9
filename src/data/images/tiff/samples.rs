//! The numbers that a TIFF page stores, whatever their type and order.

use tiff::decoder::{BufferLayoutPreference, DecodingResult};

pub(super) struct Samples {
    pub stored: DecodingResult,
    bits: usize,
    /// How many samples lie between two rows, two columns and two channels.
    steps: [usize; 3],
}

impl Samples {
    pub fn new(
        stored: DecodingResult,
        layout: &BufferLayoutPreference,
        bits: u8,
        channels: usize,
    ) -> Self {
        let bits = usize::from(bits);
        let [row, plane] = [layout.row_stride, layout.plane_stride]
            .map(|bytes| bytes.map_or(0, usize::from) * 8 / bits);
        let steps = match layout.planes {
            1 => [row, channels, 1],
            _ => [row, 1, plane],
        };
        Self {
            stored,
            bits,
            steps,
        }
    }

    /// The highest value of an integer type, or 1.
    pub fn white(&self) -> f64 {
        use DecodingResult::*;
        let highest = |bits: usize| 2f64.powi(bits as i32) - 1.0;
        match self.stored {
            U8(_) | U16(_) | U32(_) | U64(_) => highest(self.bits),
            I8(_) | I16(_) | I32(_) | I64(_) => highest(self.bits - 1),
            F16(_) | F32(_) | F64(_) => 1.0,
        }
    }

    pub fn at(&self, row: usize, column: usize, channel: usize) -> f64 {
        use DecodingResult::*;
        let index = row * self.steps[0] + column * self.steps[1] + channel * self.steps[2];
        match &self.stored {
            U8(bytes) if self.bits < 8 => {
                let start = index * self.bits;
                ((bytes[start / 8] << (start % 8)) >> (8 - self.bits)).into()
            }
            U8(values) => values[index].into(),
            U16(values) => values[index].into(),
            U32(values) => values[index].into(),
            U64(values) => values[index] as f64,
            I8(values) => values[index].into(),
            I16(values) => values[index].into(),
            I32(values) => values[index].into(),
            I64(values) => values[index] as f64,
            F16(values) => values[index].into(),
            F32(values) => values[index].into(),
            F64(values) => values[index],
        }
    }
}
