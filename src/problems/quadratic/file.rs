//! The file of a quadratic game, and the spreading of its terms over the nodes.

use std::collections::BTreeMap;
use std::path::Path;

use nalgebra::{DMatrix, DVector};
use ndarray::{ArrayD, Axis};

use super::term::Term;
use crate::blocks::Blocks;
use crate::data;
use crate::error::{Error, Result};
use crate::io::arrays::{self, Format};
use crate::io::notes::Notes;

const LAYOUT: &str =
    "the arrays are A[N,p,p], B[N,p,q], C[N,q,q], a[N,p] and c[N,q], and only B is required";

pub(super) struct Game {
    /// Each with the terms along its first axis.
    arrays: BTreeMap<String, ArrayD<f64>>,
    terms: usize,
    dimensions: Blocks<usize>,
}

impl Game {
    /// Any file but an .npz archive holds B alone.
    pub fn read(path: &Path, settings: &data::Settings, notes: &mut Notes) -> Result<Self> {
        let alone = |matrix| BTreeMap::from([("B".to_owned(), matrix)]);
        let arrays = match arrays::format_of(path)? {
            Some(Format::Npz) => arrays::read_npz(path)?,
            Some(Format::Npy) => alone(arrays::open(path, None, |array| array.into_dense())?),
            _ => alone(data::read_matrix(path, settings, notes)?.into_dyn()),
        };
        Self::check(arrays).map_err(|fault| Error::in_file(path, fault))
    }

    pub fn is_one_matrix(&self) -> bool {
        self.arrays.len() == 1
    }

    fn check(mut arrays: BTreeMap<String, ArrayD<f64>>) -> Result<Self, String> {
        let shape_of_b = arrays
            .get("B")
            .ok_or(format!("there is no array `B`; {LAYOUT}"))?
            .shape()
            .to_vec();
        let (terms, x, y) = match shape_of_b[..] {
            [terms, x, y] if terms > 0 && x + y > 0 => (terms, x, y),
            [x, y] if x + y > 0 => (1, x, y),
            _ => return Err(format!("`B` has shape {shape_of_b:?}; {LAYOUT}")),
        };
        for (name, array) in &mut arrays {
            let shape = match name.as_str() {
                "A" => vec![terms, x, x],
                "B" => vec![terms, x, y],
                "C" => vec![terms, y, y],
                "a" => vec![terms, x],
                "c" => vec![terms, y],
                _ => return Err(format!("the array `{name}` has no meaning here; {LAYOUT}")),
            };
            // A file of one term may leave out the first axis.
            let needed = &shape[3 - shape_of_b.len()..];
            if array.shape() != needed {
                return Err(format!(
                    "`{name}` has shape {:?}, but `B` has {shape_of_b:?}, so it must have {needed:?}",
                    array.shape()
                ));
            }
            if let Some(index) = array.iter().position(|value| !value.is_finite()) {
                return Err(format!(
                    "entry {index} of `{name}`, counted by rows from 0, is NaN or infinite; give finite numbers"
                ));
            }
            if needed.len() < shape.len() {
                array.insert_axis_inplace(Axis(0));
            }
        }
        Ok(Self {
            arrays,
            terms,
            dimensions: Blocks { x, y },
        })
    }

    pub fn is_bilinear(&self) -> bool {
        let curvature = ["A", "C"]
            .into_iter()
            .filter_map(|name| self.arrays.get(name));
        curvature.flatten().all(|&value| value == 0.0)
    }

    pub fn term_bytes(&self) -> usize {
        self.arrays.values().map(ArrayD::len).sum::<usize>() / self.terms * size_of::<f64>()
    }

    /// A node's f_n. With the terms laid end to end and cut into equal lengths, it is the mean of
    /// one length, so the mean over nodes is the mean of the terms for any number of nodes.
    pub fn share(&self, rank: usize, nodes: usize) -> Term {
        let Blocks { x, y } = self.dimensions;
        let (from, to) = (rank * self.terms, (rank + 1) * self.terms);
        let mean = |name: &str| {
            let array = self.arrays.get(name)?;
            let mut mean = vec![0.0; array.len() / self.terms];
            for term in from / nodes..to.div_ceil(nodes) {
                let overlap = to.min((term + 1) * nodes) - from.max(term * nodes);
                let weight = overlap as f64 / self.terms as f64;
                let values = array.index_axis(Axis(0), term);
                mean.iter_mut()
                    .zip(values)
                    .for_each(|(sum, value)| *sum += weight * value);
            }
            Some(mean)
        };
        // A quadratic form depends only on the symmetric part of its matrix.
        let symmetric = |name, size| {
            let matrix = DMatrix::from_vec(size, size, mean(name)?);
            Some((&matrix + matrix.transpose()) / 2.0)
        };
        let or_zero = |name, length| mean(name).unwrap_or_else(|| vec![0.0; length]);
        Term::new(
            [symmetric("A", x), symmetric("C", y)].into(),
            &DMatrix::from_row_slice(x, y, &or_zero("B", x * y)),
            DVector::from_vec([or_zero("a", x), or_zero("c", y)].concat()),
        )
    }
}
