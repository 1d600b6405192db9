//! Gathers and sums over all nodes, built on the moving of bytes so that the order of adding is ours.

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::ArrayView2;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::transport::Transport;
use crate::error::{Error, Result};
use crate::real::Real;

/// The most bytes that a collective holds in each of its two buffers.
pub(super) const PIECE_BYTES: usize = 1 << 20;

/// So few bytes from each node take one collective, where more take two.
const FEW_BYTES: usize = 128;

pub(super) fn max(transport: &mut dyn Transport, value: f64) -> Result<f64> {
    let mut all = vec![0.0; transport.size()];
    transport.all_gather(&value.to_ne_bytes(), cast_slice_mut(&mut all))?;
    Ok(all.into_iter().fold(value, f64::max))
}

pub(super) fn gather<T: Serialize + DeserializeOwned>(
    transport: &mut dyn Transport,
    value: &T,
) -> Result<Vec<T>> {
    let mut mine = serde_json::to_vec(value).map_err(Error::failure)?;
    let mut share = |bytes: &mut Vec<u8>, length: usize| {
        bytes.resize(length, b' ');
        let mut all = vec![0; length * transport.size()];
        transport.all_gather(bytes, &mut all).map(|()| all)
    };
    // A longer value sends its length first, after a zero byte, with which no JSON starts.
    let mut first = match mine.len() {
        ..=FEW_BYTES => mine.clone(),
        length => [&[0][..], &length.to_ne_bytes()].concat(),
    };
    let mut all = share(&mut first, FEW_BYTES)?;
    let length = |first: &[u8]| {
        Some(usize::from_ne_bytes(
            *first.strip_prefix(&[0])?.first_chunk()?,
        ))
    };
    let longest = all.chunks(FEW_BYTES).filter_map(length).max();
    if let Some(longest) = longest {
        all = share(&mut mine, longest)?;
    }
    let values = all
        .chunks(longest.unwrap_or(FEW_BYTES))
        .map(serde_json::from_slice);
    values.collect::<Result<_, _>>().map_err(Error::failure)
}

/// The two buffers of a sum.
#[derive(Default)]
pub(super) struct Sums([Vec<u64>; 2]);

impl Sums {
    /// Node n collects the n-th slice of every node's values, shows them to `inspect`, adds them
    /// up and shares the result. A node moves twice the vector, whatever the number of nodes.
    pub fn add<S: Real>(
        &mut self,
        transport: &mut dyn Transport,
        values: &mut [S],
        mut inspect: impl FnMut(ArrayView2<S>),
    ) -> Result<()> {
        let nodes = transport.size();
        if nodes == 1 || values.is_empty() {
            return Ok(());
        }
        if size_of_val(values) <= FEW_BYTES {
            let all = view(&mut self.0[0], values.len() * nodes);
            transport.all_gather(cast_slice(values), cast_slice_mut(all))?;
            if transport.rank() == 0 {
                inspect(
                    ArrayView2::from_shape((nodes, values.len()), all).map_err(Error::failure)?,
                );
            }
            values.copy_from_slice(add_rows(all, values.len()));
            return Ok(());
        }
        let widest = (PIECE_BYTES / size_of::<S>() / nodes).max(1);
        for piece in values.chunks_mut(widest * nodes) {
            let width = piece.len().div_ceil(nodes);
            let [padded, slices] = self.0.each_mut().map(|words| view(words, width * nodes));
            padded[..piece.len()].copy_from_slice(piece);
            padded[piece.len()..].fill(S::zero());
            transport.all_to_all(cast_slice(padded), cast_slice_mut(slices))?;
            inspect(ArrayView2::from_shape((nodes, width), slices).map_err(Error::failure)?);
            let total = add_rows(slices, width);
            transport.all_gather(cast_slice(total), cast_slice_mut(padded))?;
            piece.copy_from_slice(&padded[..piece.len()]);
        }
        Ok(())
    }
}

/// Adds the later rows to the first, in order, and returns that.
fn add_rows<S: Real>(rows: &mut [S], width: usize) -> &[S] {
    let (total, others) = rows.split_at_mut(width);
    for other in others.chunks_exact(width) {
        let pairs = total.iter_mut().zip(other);
        pairs.for_each(|(sum, &value)| *sum += value);
    }
    total
}

/// `words`, grown if need be, as `length` numbers.
fn view<S: Real>(words: &mut Vec<u64>, length: usize) -> &mut [S] {
    let needed = (length * size_of::<S>()).div_ceil(size_of::<u64>());
    if words.len() < needed {
        words.resize(needed, 0);
    }
    &mut cast_slice_mut(words)[..length]
}
