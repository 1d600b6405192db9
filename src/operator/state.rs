//! The memory that must survive a restart, listed once for both saving and restoring.

use bytemuck::Pod;

use crate::real::Real;

/// Named views of everything that a checkpoint holds. The names are part of the stored format.
#[derive(Default)]
pub struct State<'a> {
    pub(crate) fields: Vec<Variable<'a>>,
}

pub(crate) struct Variable<'a> {
    pub name: &'static str,
    pub bytes: &'a mut [u8],
    pub carry: Carry,
    /// Whether a checkpoint may lack it, in which case it keeps what start-up gave it.
    pub is_optional: bool,
}

/// What a field takes from the old nodes when a run goes on with another number of them.
#[derive(Clone, Copy)]
pub(crate) enum Carry {
    /// Nothing: it keeps what start-up gave it.
    No,
    MeanOfF32,
    MeanOfF64,
    /// The largest of each `u64`.
    Largest,
}

impl<'a> State<'a> {
    /// Adds a slice of numbers. Its length must be the same when the run resumes.
    pub fn slice<T: Pod>(&mut self, name: &'static str, values: &'a mut [T]) {
        self.add(name, values, Carry::No);
    }

    /// Adds a single number.
    pub fn value<T: Pod>(&mut self, name: &'static str, value: &'a mut T) {
        self.slice(name, std::slice::from_mut(value));
    }

    /// Adds numbers whose mean over the nodes is of use to any number of nodes.
    pub(crate) fn averaged<S: Real>(&mut self, name: &'static str, values: &'a mut [S]) {
        let is_single = size_of::<S>() == size_of::<f32>();
        let carry = if is_single {
            Carry::MeanOfF32
        } else {
            Carry::MeanOfF64
        };
        self.add(name, values, carry);
    }

    /// Adds a `u64`, or a struct of them, that goes on counting on any number of nodes.
    pub(crate) fn counter<T: Pod>(&mut self, name: &'static str, counts: &'a mut T) {
        self.add(name, std::slice::from_mut(counts), Carry::Largest);
    }

    /// Adds a value that the checkpoints of earlier releases lack.
    pub(crate) fn optional<T: Pod>(&mut self, name: &'static str, value: &'a mut T) {
        self.optional_slice(name, std::slice::from_mut(value));
    }

    pub(crate) fn optional_slice<T: Pod>(&mut self, name: &'static str, values: &'a mut [T]) {
        self.fields.push(Variable {
            name,
            bytes: bytemuck::cast_slice_mut(values),
            carry: Carry::No,
            is_optional: true,
        });
    }

    fn add<T: Pod>(&mut self, name: &'static str, values: &'a mut [T], carry: Carry) {
        let bytes = bytemuck::cast_slice_mut(values);
        self.fields.push(Variable {
            name,
            bytes,
            carry,
            is_optional: false,
        });
    }
}
