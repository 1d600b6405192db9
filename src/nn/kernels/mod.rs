//! The matrix kernels, written once over a vector type and chosen at run time.

mod combine;
mod portable;
mod product;
mod transpose;
#[cfg(target_arch = "x86_64")]
mod x86;

pub(super) use combine::{COMBINED, Combine};
pub(super) use product::{Ahead, Product, STREAMS, Segment, Start, TILE_ROWS};

use crate::compute::{Isa, Level};

/// A vector of f32, or of words that each hold two bf16.
///
/// # Safety
/// Every method needs the type's instruction set, and pointers valid for `LANES` numbers.
trait Vector: Copy {
    const LANES: usize;
    /// The vectors across a register tile.
    const ACROSS: usize;
    /// The numbers in a word of an operand.
    const PACKING: usize = 1;
    /// Whether a tile has so few products for each term that other instructions hold them up.
    const IS_NARROW: bool = Self::ACROSS < 4;

    unsafe fn splat(value: f32) -> Self;
    unsafe fn load(source: *const f32) -> Self;
    unsafe fn store(self, target: *mut f32);
    /// An operand made from the products of `PACKING * LANES` values and weights.
    unsafe fn load_weighted(values: *const f32, weights: *const f32) -> Self;
    /// self + a · b, where a and b are operands.
    unsafe fn add_product(self, a: Self, b: Self) -> Self;
    /// The lanes of both in turn: [a0, b0, a1, b1, ...].
    unsafe fn zip(self, other: Self) -> [Self; 2];
}

/// Work that can be compiled for any vector type.
trait Kernel {
    /// # Safety
    /// The processor must have the instruction set of `V`.
    unsafe fn run<V: Vector>(self);
}

/// An instruction set, and the format of a product's operands.
#[derive(Clone, Copy, Debug)]
pub(super) struct Kernels {
    isa: Isa,
    /// The numbers in a word of an operand: 1 for f32, 2 for bf16.
    packing: usize,
}

impl Kernels {
    pub fn f32(isa: Isa) -> Self {
        Self { isa, packing: 1 }
    }

    pub fn bf16(isa: Isa) -> Self {
        assert!(isa.has_bf16());
        Self { isa, packing: 2 }
    }

    #[inline(always)]
    pub fn is_bf16(self) -> bool {
        self.packing == 2
    }

    /// The words that `numbers` take.
    #[inline(always)]
    pub fn words(self, numbers: usize) -> usize {
        numbers >> (self.packing - 1)
    }

    #[inline(always)]
    fn dispatch(self, kernel: impl Kernel) {
        // SAFETY: an `Isa` proves its features, and `bf16` has checked for its own.
        match self.isa.level() {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 if self.is_bf16() => unsafe { x86::run_bf16(kernel) },
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { x86::run_avx512(kernel) },
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { x86::run_avx2(kernel) },
            Level::Portable => portable::run(kernel),
        }
    }

    /// Rounds `values` to bf16, two to a word.
    #[inline]
    pub fn round(self, values: &[f32], pairing: Pairing, words: &mut [f32]) {
        assert!(self.is_bf16() && values.len() == 2 * words.len());
        assert!(words.len().is_multiple_of(pairing.width()));
        // SAFETY: a packing of 2 proves the features.
        #[cfg(target_arch = "x86_64")]
        match pairing {
            Pairing::Neighbours => unsafe { x86::pair_neighbours(values, words) },
            Pairing::Rows(width) => unsafe { x86::pair_rows(values, width, words) },
        }
    }
}

/// Which two numbers share a word in bf16.
#[derive(Clone, Copy)]
pub(super) enum Pairing {
    Neighbours,
    /// Those in the same column of two rows of this width.
    Rows(usize),
}

impl Pairing {
    /// The fewest words that can be made on their own.
    pub fn width(self) -> usize {
        match self {
            Self::Neighbours => 1,
            Self::Rows(width) => width,
        }
    }
}
