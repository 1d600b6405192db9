//! A model's parameters during a backward pass, and what becomes of their gradient.

use std::ops::Range;

use super::kernels::STREAMS;
use crate::compute::Shared;
use crate::compute::update::{Formula, Update};

/// Parameters, and the use to which their gradient is put as each piece of it is finished.
pub(crate) struct Parameters<'a> {
    action: Action<'a>,
    /// The part of the slices in `action` that this view covers.
    range: Range<usize>,
}

#[derive(Clone, Copy)]
enum Action<'a> {
    Ignore(&'a [f32]),
    Record(&'a [f32], Shared<'a>),
    Descend(Descent<'a>),
}

#[derive(Clone, Copy)]
struct Descent<'a> {
    values: Shared<'a>,
    formula: Formula<f32>,
    centre: Option<&'a [f32]>,
    moments: Option<[Shared<'a>; 2]>,
}

impl<'a> Parameters<'a> {
    /// Their gradient is not computed.
    pub fn frozen(values: &'a [f32]) -> Self {
        Self {
            range: 0..values.len(),
            action: Action::Ignore(values),
        }
    }

    /// Their gradient overwrites `gradient`. The `values` may be empty if nothing reads them.
    pub fn recording(values: &'a [f32], gradient: &'a mut [f32]) -> Self {
        Self {
            range: 0..gradient.len(),
            action: Action::Record(values, Shared::new(gradient)),
        }
    }

    /// The blocks x and y of `z`, which `update` moves. Their gradient is never stored whole.
    pub fn descending(z: &'a mut [f32], update: &'a mut Update<f32>) -> [Self; 2] {
        assert!(update.split <= z.len());
        let blocks = [
            (update.formula(update.rules.x), 0..update.split),
            (update.formula(update.rules.y), update.split..z.len()),
        ];
        let (values, centre) = (Shared::new(z), update.centre);
        let moments = (update.moments.as_mut())
            .map(|adam| [Shared::new(adam.first), Shared::new(adam.second)]);
        blocks.map(|(formula, range)| Self {
            range,
            action: Action::Descend(Descent {
                values,
                formula,
                centre,
                moments,
            }),
        })
    }

    pub fn values(&self) -> &[f32] {
        self.stretch(0, self.range.len())
    }

    /// The `length` values from `offset` on.
    #[inline(always)]
    pub(super) fn stretch(&self, offset: usize, length: usize) -> &[f32] {
        let start = self.range.start + offset;
        assert!(start + length <= self.range.end);
        match self.action {
            Action::Ignore(values) | Action::Record(values, _) => &values[start..start + length],
            // SAFETY: the range was cut from this slice, and views of it are disjoint or borrowed
            // from each other. Callers of `absorb` hold no result that overlaps what they change.
            Action::Descend(step) => unsafe {
                std::slice::from_raw_parts(step.values.as_ptr().add(start), length)
            },
        }
    }

    pub(super) fn is_frozen(&self) -> bool {
        matches!(self.action, Action::Ignore(_))
    }

    pub(super) fn part(&mut self, part: Range<usize>) -> Parameters<'_> {
        assert!(part.start <= part.end && part.end <= self.range.len());
        Parameters {
            action: self.action,
            range: self.range.start + part.start..self.range.start + part.end,
        }
    }

    /// The places that [`absorb`](Self::absorb) will touch from `offset` on, for prefetching.
    #[inline(always)]
    pub(super) fn streams(&self, offset: usize) -> [*const f32; STREAMS] {
        let starts = match self.action {
            Action::Ignore(values) => [values.as_ptr(); 4],
            Action::Record(_, gradient) => [gradient.as_ptr(); 4],
            Action::Descend(step) => {
                let [first, second] = step.moments.unwrap_or([step.values; 2]);
                let values = step.values.as_ptr();
                let centre = step.centre.map_or(values, <[f32]>::as_ptr);
                [values, centre, first.as_ptr(), second.as_ptr()]
            }
        };
        starts.map(|start| start.wrapping_add(self.range.start + offset))
    }

    /// Uses the finished `gradient` of the parameters from `offset` on.
    ///
    /// # Safety
    /// Concurrent calls must cover disjoint parameters, and no result of
    /// [`values`](Self::values) or [`stretch`](Self::stretch) that holds them may be in use.
    #[inline(always)]
    pub(super) unsafe fn absorb(&self, offset: usize, gradient: &[f32]) {
        let (start, length) = (self.range.start + offset, gradient.len());
        assert!(start + length <= self.range.end);
        // SAFETY: the caller has these parameters to itself.
        let part = |all: Shared<'a>| unsafe { all.part(start, length) };
        match self.action {
            Action::Ignore(_) => {}
            Action::Record(_, all) => part(all).copy_from_slice(gradient),
            Action::Descend(step) => {
                let centre = step.centre.map(|centre| &centre[start..start + length]);
                let moments = step
                    .moments
                    .map(|[first, second]| [part(first), part(second)]);
                step.formula
                    .apply(part(step.values), gradient, centre, moments);
            }
        }
    }
}
