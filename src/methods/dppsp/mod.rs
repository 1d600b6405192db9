//! The decentralised proximal-point method (Liu, Mokhtari, Ozdaglar, Pattathil, Shen and Zheng).

mod acceleration;
mod averaged;
mod correction;
mod elastic;
mod restarts;
mod round;
mod start;
mod tempo;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod theorems;
mod tree_sum;

pub(crate) use correction::Correction;
pub(super) use start::build;
pub(super) use tree_sum::Terms;
