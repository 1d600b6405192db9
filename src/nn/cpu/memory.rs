//! Aligned buffers, and slices that threads write in disjoint parts.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};

/// The numbers in a cache line.
const LINE: usize = 16;

/// Numbers that start as zeros, on a cache line. Pages that are never written cost no memory.
#[derive(Default)]
pub(in crate::nn) struct Buffer {
    storage: Vec<f32>,
    used: Range<usize>,
}

impl Buffer {
    pub fn zeros(length: usize) -> Self {
        let storage = vec![0.0; length + LINE];
        prefer_huge_pages(&storage);
        let start = (storage.as_ptr().addr() / size_of::<f32>()).wrapping_neg() % LINE;
        Self {
            storage,
            used: start..start + length,
        }
    }

    /// The first `length` numbers, as scratch. The buffer grows if it must.
    pub fn scratch(&mut self, length: usize) -> &mut [f32] {
        if self.len() < length {
            *self = Self::zeros(length);
        }
        &mut self[..length]
    }
}

impl Deref for Buffer {
    type Target = [f32];

    #[inline]
    fn deref(&self) -> &[f32] {
        &self.storage[self.used.clone()]
    }
}

impl DerefMut for Buffer {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.storage[self.used.clone()]
    }
}

/// Asks for huge pages, where there are any, which saves address translations on large arrays.
/// It takes effect at once only on memory that has not been touched yet.
pub(crate) fn prefer_huge_pages<T>(values: &[T]) {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let start = values.as_ptr().cast::<u8>();
        let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
        let bytes = size_of_val(values).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        if bytes > 0 {
            // SAFETY: the range lies within `values`, and this advice changes no contents.
            unsafe {
                libc::madvise(
                    start.add(skipped).cast_mut().cast(),
                    bytes,
                    libc::MADV_HUGEPAGE,
                )
            };
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = values;
}

/// A mutable slice of which each task takes its own part.
#[derive(Clone, Copy)]
pub(in crate::nn) struct Shared<'a> {
    start: *mut f32,
    length: usize,
    borrow: PhantomData<&'a mut [f32]>,
}

// SAFETY: the only access is through `part`, whose callers keep their parts disjoint.
unsafe impl Sync for Shared<'_> {}

impl<'a> Shared<'a> {
    pub fn new(values: &'a mut [f32]) -> Self {
        Self {
            start: values.as_mut_ptr(),
            length: values.len(),
            borrow: PhantomData,
        }
    }

    #[inline(always)]
    pub fn as_ptr(self) -> *const f32 {
        self.start
    }

    /// # Safety
    /// No other part that overlaps this one may be in use.
    #[inline(always)]
    pub unsafe fn part(self, start: usize, length: usize) -> &'a mut [f32] {
        assert!(start <= self.length && length <= self.length - start);
        // SAFETY: in bounds by the assertion, and exclusive by the caller's promise.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(start), length) }
    }
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub(in crate::nn) fn prefetch(address: *const f32) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
