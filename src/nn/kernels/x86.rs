//! AVX2, AVX-512 and AVX-512 bf16 vectors.

// Each method is one or two intrinsics, whose conditions are those of the `Vector` trait.
#![allow(unsafe_op_in_unsafe_fn)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::{Kernel, Vector};

#[target_feature(enable = "avx2,fma")]
#[inline(never)]
pub(super) unsafe fn run_avx2(kernel: impl Kernel) {
    kernel.run::<__m256>();
}

#[target_feature(enable = "avx512f")]
#[inline(never)]
pub(super) unsafe fn run_avx512(kernel: impl Kernel) {
    kernel.run::<Wide<false>>();
}

#[target_feature(enable = "avx512f,avx512bw,avx512bf16")]
#[inline(never)]
pub(super) unsafe fn run_bf16(kernel: impl Kernel) {
    kernel.run::<Wide<true>>();
}

impl Vector for __m256 {
    const LANES: usize = 8;
    const ACROSS: usize = 2;

    #[inline(always)]
    unsafe fn splat(value: f32) -> Self {
        _mm256_set1_ps(value)
    }

    #[inline(always)]
    unsafe fn load(source: *const f32) -> Self {
        transmute(*source.cast::<[f32; 8]>())
    }

    #[inline(always)]
    unsafe fn store(self, target: *mut f32) {
        *target.cast() = transmute::<Self, [f32; 8]>(self);
    }

    #[inline(always)]
    unsafe fn load_weighted(values: *const f32, weights: *const f32) -> Self {
        _mm256_mul_ps(Self::load(values), Self::load(weights))
    }

    #[inline(always)]
    unsafe fn add_product(self, a: Self, b: Self) -> Self {
        _mm256_fmadd_ps(a, b, self)
    }

    #[inline(always)]
    unsafe fn zip(self, other: Self) -> [Self; 2] {
        let low = _mm256_unpacklo_ps(self, other);
        let high = _mm256_unpackhi_ps(self, other);
        [
            _mm256_permute2f128_ps::<0x20>(low, high),
            _mm256_permute2f128_ps::<0x31>(low, high),
        ]
    }
}

#[derive(Clone, Copy)]
struct Wide<const BF16: bool>(__m512);

impl<const BF16: bool> Vector for Wide<BF16> {
    const LANES: usize = 16;
    const ACROSS: usize = 4;
    const PACKING: usize = if BF16 { 2 } else { 1 };

    #[inline(always)]
    unsafe fn splat(value: f32) -> Self {
        Self(_mm512_set1_ps(value))
    }

    #[inline(always)]
    unsafe fn load(source: *const f32) -> Self {
        Self(transmute::<[f32; 16], __m512>(*source.cast()))
    }

    #[inline(always)]
    unsafe fn store(self, target: *mut f32) {
        *target.cast() = transmute::<__m512, [f32; 16]>(self.0);
    }

    #[inline(always)]
    unsafe fn load_weighted(values: *const f32, weights: *const f32) -> Self {
        let low = _mm512_mul_ps(Self::load(values).0, Self::load(weights).0);
        if !BF16 {
            return Self(low);
        }
        let high = _mm512_mul_ps(Self::load(values.add(16)).0, Self::load(weights.add(16)).0);
        Self(rounded(low, high))
    }

    #[inline(always)]
    unsafe fn add_product(self, a: Self, b: Self) -> Self {
        if BF16 {
            let pairs = transmute::<[__m512; 2], [__m512bh; 2]>([a.0, b.0]);
            Self(_mm512_dpbf16_ps(self.0, pairs[0], pairs[1]))
        } else {
            Self(_mm512_fmadd_ps(a.0, b.0, self.0))
        }
    }

    #[inline(always)]
    unsafe fn zip(self, other: Self) -> [Self; 2] {
        let low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
        let high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
        [
            Self(_mm512_permutex2var_ps(self.0, low, other.0)),
            Self(_mm512_permutex2var_ps(self.0, high, other.0)),
        ]
    }
}

/// The 32 numbers of `low` and then `high`, rounded to bf16.
#[inline(always)]
unsafe fn rounded(low: __m512, high: __m512) -> __m512 {
    transmute(_mm512_cvtne2ps_pbh(high, low))
}

/// The first 16 `values`, or all of them and then zeros. For an array the mask compiles away.
#[inline(always)]
unsafe fn load_some(values: &[f32]) -> __m512 {
    _mm512_maskz_loadu_ps(first_lanes(values.len()), values.as_ptr())
}

#[inline(always)]
unsafe fn store_some(vector: __m512, values: &mut [f32]) {
    _mm512_mask_storeu_ps(values.as_mut_ptr(), first_lanes(values.len()), vector);
}

#[inline(always)]
fn first_lanes(count: usize) -> __mmask16 {
    ((1_u32 << count.min(16)) - 1) as __mmask16
}

#[target_feature(enable = "avx512f,avx512bw,avx512bf16")]
pub(super) unsafe fn pair_neighbours(values: &[f32], words: &mut [f32]) {
    let convert = |values: &[f32], words: &mut [f32]| {
        let (low, high) = values.split_at(values.len().min(16));
        store_some(rounded(load_some(low), load_some(high)), words);
    };
    let (whole, rest) = values.as_chunks::<32>();
    let (whole_words, rest_words) = words.as_chunks_mut::<16>();
    for (values, words) in whole.iter().zip(whole_words) {
        convert(values, words);
    }
    if !rest.is_empty() {
        convert(rest, rest_words);
    }
}

#[target_feature(enable = "avx512f,avx512bw,avx512bf16")]
pub(super) unsafe fn pair_rows(values: &[f32], width: usize, words: &mut [f32]) {
    let order: [u16; 32] = std::array::from_fn(|half| (half / 2 + half % 2 * 16) as u16);
    let order = transmute::<[u16; 32], __m512i>(order);
    let convert = |even: &[f32], odd: &[f32], words: &mut [f32]| {
        let halves = _mm512_castps_si512(rounded(load_some(even), load_some(odd)));
        let paired = _mm512_permutexvar_epi16(order, halves);
        store_some(_mm512_castsi512_ps(paired), words);
    };
    let pairs = values.chunks_exact(2 * width);
    for (rows, words) in pairs.zip(words.chunks_exact_mut(width)) {
        let even = rows[..width].as_chunks::<16>();
        let odd = rows[width..].as_chunks::<16>();
        let words = words.as_chunks_mut::<16>();
        for ((even, odd), words) in even.0.iter().zip(odd.0).zip(words.0) {
            convert(even, odd, words);
        }
        if !words.1.is_empty() {
            convert(even.1, odd.1, words.1);
        }
    }
}
