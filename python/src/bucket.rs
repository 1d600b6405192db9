//! The exchange and the projection, on NumPy's views of a model's parameters.

use std::collections::HashMap;

use dppsp::bindings;
use numpy::ndarray::ArrayViewMut1;
use numpy::{Element, PyArray1, PyReadwriteArray1};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::config;
use crate::errors::raised;
use crate::threads::{ThreadBound, detached};
use crate::world::{Floats, World};

enum Typed {
    Single(bindings::Bucket<f32>),
    Double(bindings::Bucket<f64>),
}

#[pyclass]
pub struct Bucket(ThreadBound<Typed>);

#[pymethods]
impl Bucket {
    #[new]
    fn new(
        world: &mut World,
        config: &Bound<PyAny>,
        start: Floats,
        tensors: Option<Vec<usize>>,
        weights: Vec<f64>,
    ) -> PyResult<Self> {
        let (py, world) = (config.py(), world.joined()?);
        let config = &config::read(config).map_err(raised)?;
        Ok(Self(ThreadBound::new(match start {
            Floats::Single(start) => {
                let start = start.as_slice()?;
                Typed::Single(detached(py, || {
                    bindings::Bucket::new(config, start, tensors.as_deref(), &weights, world)
                })?)
            }
            Floats::Double(start) => {
                let start = start.as_slice()?;
                Typed::Double(detached(py, || {
                    bindings::Bucket::new(config, start, tensors.as_deref(), &weights, world)
                })?)
            }
        })))
    }

    fn follow(&mut self, world: &mut World, gains: Vec<Gain>, is_game: bool) -> PyResult<()> {
        let (world, gains) = (world.joined()?, Vec::from_iter(gains.iter().map(|it| it.0)));
        match self.0.get()? {
            Typed::Single(bucket) => bucket.follow(&gains, is_game, world),
            Typed::Double(bucket) => bucket.follow(&gains, is_game, world),
        }
        Ok(())
    }

    fn start(&mut self, world: &mut World, z: Floats) -> PyResult<()> {
        let world = world.joined()?;
        match (self.0.get()?, z) {
            (Typed::Single(bucket), Floats::Single(z)) => bucket.start(z.as_slice()?, world),
            (Typed::Double(bucket), Floats::Double(z)) => bucket.start(z.as_slice()?, world),
            _ => return Err(other_dtype()),
        }
        Ok(())
    }

    fn start_again(&mut self, world: &mut World) -> PyResult<()> {
        match self.0.get()? {
            Typed::Single(bucket) => bucket.start_again(world.joined()?),
            Typed::Double(bucket) => bucket.start_again(world.joined()?),
        }
        Ok(())
    }

    fn step(&mut self, py: Python, world: &mut World, mut z: Floats) -> PyResult<()> {
        let world = world.joined()?;
        match (self.0.get()?, &mut z) {
            (Typed::Single(bucket), Floats::Single(z)) => {
                let z = z.as_slice_mut()?;
                detached(py, || bucket.step(z, world))
            }
            (Typed::Double(bucket), Floats::Double(z)) => {
                let z = z.as_slice_mut()?;
                detached(py, || bucket.step(z, world))
            }
            _ => Err(other_dtype()),
        }
    }

    fn disagreement(&mut self) -> PyResult<f64> {
        Ok(match self.0.get()? {
            Typed::Single(bucket) => bucket.disagreement(),
            Typed::Double(bucket) => bucket.disagreement(),
        })
    }

    fn add_proximal_term(
        &mut self,
        first: usize,
        u: Floats,
        gradient: Floats,
        pull: f64,
    ) -> PyResult<()> {
        match (self.0.get()?, u, gradient) {
            (Typed::Single(bucket), Floats::Single(u), Floats::Single(gradient)) => {
                bucket.add_proximal_term(first, u.as_slice()?, gradient.as_slice()?, pull as f32);
            }
            (Typed::Double(bucket), Floats::Double(u), Floats::Double(gradient)) => {
                bucket.add_proximal_term(first, u.as_slice()?, gradient.as_slice()?, pull);
            }
            _ => return Err(other_dtype()),
        }
        Ok(())
    }

    fn vectors<'py>(this: Bound<'py, Self>) -> PyResult<HashMap<String, Bound<'py, PyAny>>> {
        Ok(match this.try_borrow_mut()?.0.get()? {
            Typed::Single(bucket) => views(bucket, &this),
            Typed::Double(bucket) => views(bucket, &this),
        })
    }
}

fn other_dtype() -> PyErr {
    PyTypeError::new_err("the bucket was made for another dtype")
}

fn views<'py, S: dppsp::Real + Element>(
    bucket: &mut bindings::Bucket<S>,
    owner: &Bound<'py, Bucket>,
) -> HashMap<String, Bound<'py, PyAny>> {
    let view = |vector: *mut [S]| {
        // SAFETY: the vectors never move, and each array keeps their owner alive. Python writes to
        // them, so the pointer passes through no shared reference. The package does not touch them
        // during a call to the bucket.
        let array = unsafe {
            let view = ArrayViewMut1::from_shape_ptr(vector.len(), vector.cast::<S>());
            PyArray1::borrow_from_array(&view, owner.clone().into_any())
        };
        array.into_any()
    };
    let vectors = bucket.vectors().into_iter();
    vectors.map(|(name, vector)| (name, view(vector))).collect()
}

#[pyfunction]
pub fn first_not_finite(values: Floats) -> PyResult<Option<usize>> {
    Ok(match values {
        Floats::Single(values) => bindings::first_not_finite(values.as_slice()?),
        Floats::Double(values) => bindings::first_not_finite(values.as_slice()?),
    })
}

#[pyclass(frozen, from_py_object)]
#[derive(Clone)]
pub struct Gain(bindings::Gain);

#[pymethods]
impl Gain {
    #[staticmethod]
    fn of_sgd(rate: f64, momentum: f64) -> Self {
        Self(bindings::Gain::of_sgd(rate, momentum))
    }

    #[staticmethod]
    fn of_adam(rate: f64, momentum: f64, mean_square: f64, epsilon: f64) -> Self {
        Self(bindings::Gain::of_adam(
            rate,
            momentum,
            mean_square,
            epsilon,
        ))
    }
}

#[pyfunction]
pub fn least_alpha(rate: f64, momentum: f64, steps: u64) -> f64 {
    bindings::least_alpha(rate, momentum, steps)
}

#[pyclass(frozen)]
pub struct Constraint(bindings::Constraint);

#[pymethods]
impl Constraint {
    #[new]
    fn new(config: &Bound<PyAny>, length: usize) -> PyResult<Self> {
        let constraint = config::read(config).and_then(|c| bindings::Constraint::new(&c, length));
        constraint.map(Self).map_err(raised)
    }

    fn limits(&self) -> Option<(f64, f64)> {
        self.0.limits()
    }

    fn project(&self, mut z: PyReadwriteArray1<f64>) -> PyResult<()> {
        self.0.project(z.as_slice_mut()?);
        Ok(())
    }
}
