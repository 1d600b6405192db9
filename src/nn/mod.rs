//! Neural-network layers and their kernels.
//!
//! Activations keep the samples of a batch innermost (see [`Batch`]). Every layer then works on
//! whole vectors whatever its shape, and a product reads the weights where they lie in z.

mod architecture;
mod engine;
mod kernels;
mod layers;
mod layout;
mod model;
mod parameters;
#[cfg(test)]
mod tests;

pub(crate) use architecture::{Architecture, Conditioning};
pub(crate) use engine::{Engine, Precision};
pub(crate) use layers::{CONDITION_TENSOR, LayerSpec, Statistics};
pub(crate) use layout::{Batch, Shape};
pub(crate) use model::{Backward, Groups, Model};
pub(crate) use parameters::Parameters;
