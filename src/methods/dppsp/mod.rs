//! The decentralised proximal-point method (Liu, Mokhtari, Ozdaglar, Pattathil, Shen and Zheng).

mod acceleration;
mod averaged;
mod restarts;
mod round;
mod start;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod theorems;
mod tree_sum;

pub(super) use start::build;
pub(super) use tree_sum::Terms;
