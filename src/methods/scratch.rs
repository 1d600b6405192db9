//! Scratch on the stack for one group of entries.

use super::quantise::GROUP;
use crate::real::Real;

const FEW: usize = 32;

/// It is cleared only once it is used, and only in part for few entries. Clearing a whole group
/// would take longer than the arithmetic on a short vector.
pub(super) struct Scratch<S> {
    few: Option<[S; FEW]>,
    many: Option<[S; GROUP]>,
}

impl<S: Real> Scratch<S> {
    #[inline(always)]
    pub fn new() -> Self {
        Self {
            few: None,
            many: None,
        }
    }

    /// With any content.
    #[inline(always)]
    pub fn for_entries(&mut self, entries: usize) -> &mut [S] {
        match entries <= FEW {
            true => &mut self.few.get_or_insert_with(|| [S::zero(); FEW])[..entries],
            false => &mut self.many.get_or_insert_with(|| [S::zero(); GROUP])[..entries],
        }
    }

    /// a − b.
    #[inline(always)]
    pub fn subtract(&mut self, a: &[S], b: &[S]) -> &mut [S] {
        let difference = self.for_entries(a.len());
        for ((difference, &a), &b) in difference.iter_mut().zip(a).zip(b) {
            *difference = a - b;
        }
        difference
    }
}
