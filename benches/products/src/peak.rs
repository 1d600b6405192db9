//! One core's peak rate of fused multiply-adds, in GFLOP/s.

use std::hint::black_box;

#[cfg(target_arch = "x86_64")]
pub use x86::peaks;

/// Independent sums: more than any core's units times their latency, and within its registers.
const CHAINS: usize = 14;
const REPEATS: usize = 20_000;

/// The rate of `add_product`, which makes `products` multiplications and as many additions.
#[inline(always)]
fn peak<V: Copy>(products: usize, zero: V, add_product: impl Fn(V, V) -> V) -> f64 {
    let seconds = crate::fastest(
        #[inline(always)]
        || {
            let (mut sums, factor) = black_box(([zero; CHAINS], zero));
            for _ in 0..REPEATS {
                for sum in &mut sums {
                    *sum = add_product(*sum, factor);
                }
            }
            black_box(&{ sums });
        },
    );
    (2 * products * CHAINS * REPEATS) as f64 / seconds / 1e9
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::peak;

    /// The f32 and the bf16 peak, where the processor has such instructions.
    pub fn peaks() -> [Option<f64>; 2] {
        // SAFETY: each function runs only if its features are detected.
        unsafe {
            let wide = is_x86_feature_detected!("avx512f").then(|| avx512());
            let narrow = || is_x86_feature_detected!("fma").then(|| fma());
            [
                wide.or_else(narrow),
                is_x86_feature_detected!("avx512bf16").then(|| bf16()),
            ]
        }
    }

    #[target_feature(enable = "fma")]
    fn fma() -> f64 {
        peak(8, _mm256_setzero_ps(), |sum, x| _mm256_fmadd_ps(x, x, sum))
    }

    #[target_feature(enable = "avx512f")]
    fn avx512() -> f64 {
        peak(16, _mm512_setzero_ps(), |sum, x| _mm512_fmadd_ps(x, x, sum))
    }

    #[target_feature(enable = "avx512f,avx512bf16")]
    fn bf16() -> f64 {
        peak(32, _mm512_setzero_ps(), |sum, x| {
            let pairs = _mm512_cvtne2ps_pbh(x, x);
            _mm512_dpbf16_ps(sum, pairs, pairs)
        })
    }
}

#[cfg(not(target_arch = "x86_64"))]
pub fn peaks() -> [Option<f64>; 2] {
    let fused = |sum: [f32; 4], x: [f32; 4]| [0, 1, 2, 3].map(|i| x[i].mul_add(x[i], sum[i]));
    [Some(peak(4, [0.0; 4], fused)), None]
}
