//! The methods that DPPSP is compared with.

pub(super) mod dposg;
mod forward;
mod local;
pub(super) mod malitsky_tam;
#[cfg(test)]
mod tests;

pub(super) use forward::Forward;
pub(super) use local::Local;
