//! Rounds a vector to 8 or 4 bits an entry, with one scale for each group of entries.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::vector::weigh;
use crate::blocks::Blocks;
use crate::compute::vectorised;
use crate::real::Real;

/// Entries that share a scale. No group spans both players, whose sizes may differ widely.
pub(super) const GROUP: usize = 256;
const SCALE_BYTES: usize = size_of::<f32>();

/// From the finest to the coarsest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Serialize, Deserialize)]
pub(crate) enum Compression {
    #[serde(rename = "none")]
    None,
    #[serde(rename = "8-bit")]
    EightBit,
    #[serde(rename = "4-bit")]
    FourBit,
}

/// Where a group lies in a vector, and in its coded form.
pub(super) struct Group {
    pub entries: Range<usize>,
    pub bytes: Range<usize>,
}

impl Compression {
    #[inline(always)]
    fn entries_per_byte(self) -> usize {
        if self == Self::FourBit { 2 } else { 1 }
    }

    /// The largest code; codes run from its negative to it.
    #[inline(always)]
    fn levels(self) -> f32 {
        if self == Self::FourBit { 7.0 } else { 127.0 }
    }

    /// The bytes of a coded vector. There is room for the scales wherever x ends and y begins.
    pub(super) fn bytes(self, entries: usize, scalar_bytes: usize) -> usize {
        if self == Self::None {
            return entries * scalar_bytes;
        }
        let groups = entries.div_ceil(GROUP) + 1;
        groups * SCALE_BYTES + entries.div_ceil(self.entries_per_byte()) + 1
    }

    pub(super) fn groups(self, dimensions: Blocks<usize>) -> impl Iterator<Item = Group> + use<> {
        let blocks = [0..dimensions.x, dimensions.x..dimensions.total()];
        let mut used = 0;
        blocks.into_iter().flat_map(pieces).map(move |entries| {
            let first = used;
            used += SCALE_BYTES + entries.len().div_ceil(self.entries_per_byte());
            Group {
                entries,
                bytes: first..used,
            }
        })
    }

    /// Writes the scale and codes of a group's `values`, which it multiplies by the `weights` if
    /// there are any. A value that is not finite spoils the scale, so that the reader notices.
    pub(super) fn encode<S: Real>(self, values: &mut [S], weights: &[S], bytes: &mut [u8]) {
        vectorised(
            #[inline(always)]
            || {
                weigh(values, weights, 1.0);
                let scale = largest(values) / self.levels();
                let (head, codes) = bytes.split_at_mut(SCALE_BYTES);
                head.copy_from_slice(&scale.to_le_bytes());
                let inverse = if scale.is_normal() { 1.0 / scale } else { 0.0 };
                // Adding 2²³ rounds to a whole number, and leaves it in the low bits.
                let offset = (1 << 23) as f32 + self.levels();
                let code = |value: &S| (value.wide() as f32 * inverse + offset).to_bits() as u8;
                let (low, high) = values.split_at(codes.len());
                for (byte, value) in codes.iter_mut().zip(low) {
                    *byte = code(value);
                }
                for (byte, value) in codes.iter_mut().zip(high) {
                    *byte |= code(value) << 4;
                }
            },
        );
    }

    pub(super) fn decode<S: Real>(self, bytes: &[u8], weights: &[S], values: &mut [S]) {
        vectorised(
            #[inline(always)]
            || {
                let (head, codes) = bytes.split_at(SCALE_BYTES);
                let scale = S::of(f32::from_le_bytes(bytemuck::pod_read_unaligned(head)).into());
                let value_of = |code: u8| S::of((f32::from(code) - self.levels()).into()) * scale;
                let mask = if self == Self::FourBit { 0xF } else { 0xFF };
                let (low, high) = values.split_at_mut(codes.len());
                for (value, byte) in low.iter_mut().zip(codes) {
                    *value = value_of(byte & mask);
                }
                for (value, byte) in high.iter_mut().zip(codes) {
                    *value = value_of(byte >> 4);
                }
                for (value, &weight) in values.iter_mut().zip(weights) {
                    *value /= weight;
                }
            },
        );
    }
}

/// `entries`, cut into groups.
pub(super) fn pieces(entries: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let end = entries.end;
    entries
        .step_by(GROUP)
        .map(move |first| first..end.min(first + GROUP))
}

/// The largest size, or a NaN if there is one: as bits, sizes keep their order and NaNs come last.
#[inline(always)]
fn largest<S: Real>(values: &[S]) -> f32 {
    let sizes = values.iter().map(|v| (v.wide() as f32).abs().to_bits());
    f32::from_bits(sizes.fold(0, u32::max))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn round_trip(code: Compression, values: &[f64], weights: &[f64]) -> Vec<f64> {
        let group = code.groups([values.len(), 0].into()).next().unwrap();
        let (mut bytes, mut values) = (vec![0; group.bytes.len()], values.to_vec());
        code.encode(&mut values, weights, &mut bytes);
        code.decode(&bytes, weights, &mut values);
        values
    }

    #[test]
    fn the_error_is_at_most_half_a_level_in_each_entrys_unit() {
        let weights: Vec<f64> = (0..101).map(|i| 10f64.powi(i % 7)).collect();
        let values: Vec<f64> = (0..101).map(|i| (i as f64).cos() / weights[i]).collect();
        for (code, levels) in [(Compression::EightBit, 127.0), (Compression::FourBit, 7.0)] {
            for (i, found) in round_trip(code, &values, &weights).iter().enumerate() {
                assert!((found - values[i]).abs() * weights[i] <= 0.5001 / levels);
            }
        }
    }

    #[test]
    fn zeros_stay_and_a_value_that_is_not_finite_is_not_hidden() {
        for code in [Compression::EightBit, Compression::FourBit] {
            assert_eq!(round_trip(code, &[0.0; 3], &[]), [0.0; 3]);
            for bad in [f64::NAN, -f64::NAN, f64::NEG_INFINITY, 1e300] {
                assert!(!round_trip(code, &[1.0, bad, 2.0], &[])[1].is_finite());
            }
        }
    }
}
