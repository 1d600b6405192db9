//! Named arrays, and the safetensors file that holds a solution.

use std::collections::HashMap;
use std::path::Path;

use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};

use crate::error::{Error, InFile, Result};
use crate::io::files;
use crate::real::Real;

const VERSION_KEY: &str = "dppsp_format";
/// The second is for a file that also holds text.
const VERSIONS: [&str; 2] = ["1", "2"];

/// A named array in row-major order.
#[derive(Clone, Debug, PartialEq)]
pub struct Tensor {
    pub(crate) name: String,
    pub(crate) shape: Vec<usize>,
    dtype: Dtype,
    bytes: Vec<u8>,
}

impl Tensor {
    pub(crate) fn new<S: Real>(name: impl Into<String>, shape: &[usize], values: &[S]) -> Self {
        Self {
            name: name.into(),
            shape: shape.to_vec(),
            dtype: match size_of::<S>() {
                4 => Dtype::F32,
                _ => Dtype::F64,
            },
            bytes: bytemuck::cast_slice(values).to_vec(),
        }
    }

    /// A scalar counter, such as batch norm's `num_batches_tracked`.
    pub(crate) fn counter(name: impl Into<String>, value: i64) -> Self {
        Self {
            name: name.into(),
            shape: Vec::new(),
            dtype: Dtype::I64,
            bytes: value.to_le_bytes().to_vec(),
        }
    }

    #[cfg(feature = "gan")]
    pub(crate) fn text(name: &str, text: String) -> Self {
        Self {
            name: name.into(),
            shape: vec![text.len()],
            dtype: Dtype::U8,
            bytes: text.into_bytes(),
        }
    }

    #[cfg(feature = "gan")]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn values<S: Real>(&self) -> Vec<S> {
        use bytemuck::pod_read_unaligned as read;
        let items = self.bytes.chunks_exact(self.dtype.bitsize() / 8);
        match self.dtype {
            Dtype::F32 => items.map(|item| S::of(read::<f32>(item).into())).collect(),
            Dtype::U8 => items.map(|item| S::of(item[0].into())).collect(),
            Dtype::I64 => items.map(|item| S::of(read::<i64>(item) as f64)).collect(),
            _ => items.map(|item| S::of(read::<f64>(item))).collect(),
        }
    }
}

pub(crate) fn find<'a>(tensors: &'a [Tensor], name: &str) -> Result<&'a Tensor> {
    tensors.iter().find(|tensor| tensor.name == name).ok_or_else(|| {
        Error::input(format!(
            "there is no tensor `{name}`; use the solution of a run with the same problem and layers"
        ))
    })
}

/// Copies the tensor called `name`, which must have `shape`, into `values`.
pub(crate) fn load<S: Real>(
    tensors: &[Tensor],
    name: &str,
    shape: &[usize],
    values: &mut [S],
) -> Result<()> {
    let tensor = find(tensors, name)?;
    if tensor.shape != shape {
        return Err(Error::input(format!(
            "tensor `{name}` has shape {:?}, but {shape:?} is needed; use the solution of a run \
             with the same problem and layers",
            tensor.shape
        )));
    }
    values.copy_from_slice(&tensor.values());
    if values.iter().any(|value| !value.is_finite()) {
        return Err(Error::input(format!(
            "tensor `{name}` holds values that are not finite; use another solution"
        )));
    }
    Ok(())
}

/// The bytes of a safetensors file.
pub(crate) fn encode(tensors: &[Tensor]) -> Result<Vec<u8>> {
    let mut views = Vec::new();
    for tensor in tensors {
        let view = TensorView::new(tensor.dtype, tensor.shape.clone(), &tensor.bytes);
        views.push((&tensor.name, view.map_err(Error::failure)?));
    }
    // One entry only: the map's order is random, and equal runs must give equal files.
    let version = VERSIONS[usize::from(tensors.iter().any(|tensor| tensor.dtype == Dtype::U8))];
    let metadata = HashMap::from([(VERSION_KEY.to_owned(), version.to_owned())]);
    safetensors::serialize(views, Some(metadata)).map_err(Error::failure)
}

/// Reads a safetensors file, whether written here or by PyTorch.
pub(crate) fn read(path: &Path) -> Result<Vec<Tensor>> {
    let missing = "no such file; name a run that has a solution or a checkpoint";
    decode(&files::read(path)?.ok_or(missing).in_file(path)?, path)
}

/// Whether a file that starts with these bytes is one that [`encode`] made.
pub(crate) fn is_signed(start: &[u8]) -> bool {
    let signatures = VERSIONS.map(|it| format!(r#"{{"__metadata__":{{"{VERSION_KEY}":"{it}"}}"#));
    start.len() > 8 && (signatures.iter()).any(|it| start[8..].starts_with(it.as_bytes()))
}

/// The tensors in the `bytes` of the file at `path`.
pub(crate) fn decode(bytes: &[u8], path: &Path) -> Result<Vec<Tensor>> {
    let damaged = |error| format!("not a whole safetensors file ({error}); copy or train it again");
    let header = SafeTensors::read_metadata(bytes).map_err(damaged);
    let metadata = header.in_file(path)?.1.metadata().clone();
    let version = metadata.as_ref().and_then(|map| map.get(VERSION_KEY));
    if let Some(version) = version.filter(|version| !VERSIONS.contains(&version.as_str())) {
        let problem = format!("solution format {version} is newer than this dppsp; upgrade dppsp");
        return Err(Error::in_file(path, problem));
    }
    let file = SafeTensors::deserialize(bytes).map_err(damaged);
    let tensor = |(name, view): (&str, TensorView)| match view.dtype() {
        dtype @ (Dtype::F32 | Dtype::F64 | Dtype::I64 | Dtype::U8) => Ok(Tensor {
            name: name.to_owned(),
            shape: view.shape().to_vec(),
            dtype,
            bytes: view.data().to_vec(),
        }),
        other => Err(format!(
            "tensor `{name}` is {other}; save it as float32 or float64"
        ))
        .in_file(path),
    };
    file.in_file(path)?.iter().map(tensor).collect()
}
