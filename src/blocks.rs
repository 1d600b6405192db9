//! A pair of values, one for each player.

use serde::{Deserialize, Serialize};

/// One value for the minimising player `x` and one for the maximising player `y`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Blocks<T> {
    /// The minimising player's value.
    pub x: T,
    /// The maximising player's value.
    pub y: T,
}

impl<T> Blocks<T> {
    pub(crate) fn both(value: T) -> Self
    where
        T: Clone,
    {
        Self {
            x: value.clone(),
            y: value,
        }
    }

    pub(crate) fn map<U>(self, mut convert: impl FnMut(T) -> U) -> Blocks<U> {
        Blocks {
            x: convert(self.x),
            y: convert(self.y),
        }
    }
}

impl<T> From<[T; 2]> for Blocks<T> {
    fn from([x, y]: [T; 2]) -> Self {
        Self { x, y }
    }
}

impl Blocks<usize> {
    /// The length of z = [x; y].
    pub(crate) fn total(self) -> usize {
        self.x + self.y
    }
}
