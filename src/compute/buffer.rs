//! Arrays in huge pages, which save address translations and spread evenly over the caches.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::slice;
use std::sync::{Arc, Mutex, PoisonError};

use bytemuck::Pod;
use memmap2::{MmapOptions, MmapRaw, UncheckedAdvice};

const LINE: usize = 64;
/// The largest ordinary page of any processor.
const PAGE: usize = 64 << 10;
const HUGE_PAGE: usize = 2 << 20;
/// The least address space that is reserved at a time.
const SLAB: usize = 16 * HUGE_PAGE;
/// Left after each buffer, so that like entries of equal buffers fall in different cache sets.
const GAP: usize = 17 * LINE;

/// The slab that buffers are being cut from, and its first free byte. No byte is used twice.
static CURRENT: Mutex<Option<(Arc<MmapRaw>, usize)>> = Mutex::new(None);

/// Numbers that start as zeros, on a cache line. Pages that are never written cost no memory.
///
/// Buffers lie side by side, so small ones share huge pages.
pub(crate) struct Buffer<T = f32> {
    values: NonNull<[T]>,
    slab: Option<Arc<MmapRaw>>,
}

// SAFETY: a buffer owns its numbers as a `Vec` does.
unsafe impl<T: Send> Send for Buffer<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Buffer<T> {}

impl<T: Pod> Buffer<T> {
    pub fn zeros(length: usize) -> Self {
        if length == 0 {
            return Self::default();
        }
        let (slab, offset) = reserve(length.saturating_mul(size_of::<T>()));
        let start = NonNull::new(slab.as_mut_ptr().wrapping_add(offset).cast());
        Self {
            values: NonNull::slice_from_raw_parts(start.expect("a map is not null"), length),
            slab: Some(slab),
        }
    }

    pub fn copy_of(values: &[T]) -> Self {
        let mut copy = Self::zeros(values.len());
        copy.copy_from_slice(values);
        copy
    }

    /// The first `length` numbers, as scratch. The buffer grows if it must.
    pub fn scratch(&mut self, length: usize) -> &mut [T] {
        if self.len() < length {
            *self = Self::zeros(length);
        }
        &mut self[..length]
    }
}

/// A slab, and where in it `bytes` of zeros begin.
fn reserve(bytes: usize) -> (Arc<MmapRaw>, usize) {
    let mut current = CURRENT.lock().unwrap_or_else(PoisonError::into_inner);
    let has_room = |(slab, free): &(Arc<MmapRaw>, usize)| bytes <= slab.len().saturating_sub(*free);
    let (slab, offset) = current.take().filter(has_room).unwrap_or_else(|| {
        let length = bytes.max(SLAB).saturating_add(HUGE_PAGE);
        let Ok(slab) = MmapOptions::new().len(length).map_anon() else {
            // The program's allocator has its own way to end. It is sure to fail on this, whatever
            // other threads have freed meanwhile.
            std::hint::black_box(Vec::<u8>::with_capacity(isize::MAX as usize));
            handle_alloc_error(Layout::array::<u8>(length).unwrap_or(Layout::new::<u8>()));
        };
        let offset = slab.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
        (Arc::new(slab.into()), offset)
    });
    #[cfg(target_os = "linux")]
    {
        // The rest of a large buffer's last huge page might never be used.
        let end = slab.as_ptr().addr() + offset + bytes;
        let end = match bytes < HUGE_PAGE {
            true => end.next_multiple_of(HUGE_PAGE),
            false => end - end % HUGE_PAGE,
        };
        let length = slab.len().min(end - slab.as_ptr().addr());
        // Without huge pages it is only slower.
        let _ = slab.advise_range(memmap2::Advice::HugePage, 0, length);
    }
    *current = Some((slab.clone(), offset + bytes.next_multiple_of(LINE) + GAP));
    (slab, offset)
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Self {
            values: NonNull::slice_from_raw_parts(NonNull::dangling(), 0),
            slab: None,
        }
    }
}

/// Gives back the pages that are wholly its own, as the slab may outlive it.
impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        let start = self.values.addr().get();
        let first = start.next_multiple_of(PAGE);
        let length = (start + size_of_val(&**self)).saturating_sub(first) / PAGE * PAGE;
        if let Some(slab) = self.slab.take().filter(|_| length > 0) {
            let offset = first - slab.as_ptr().addr();
            // SAFETY: nothing reads these bytes again.
            let _ =
                unsafe { slab.unchecked_advise_range(UncheckedAdvice::DontNeed, offset, length) };
        }
    }
}

impl<T> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the slab keeps these aligned bytes mapped, and zeros are valid for a `Pod`.
        unsafe { self.values.as_ref() }
    }
}

impl<T> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as above, and no other buffer has them.
        unsafe { self.values.as_mut() }
    }
}

impl<'a, T> IntoIterator for &'a Buffer<T> {
    type Item = &'a T;
    type IntoIter = slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T> IntoIterator for &'a mut Buffer<T> {
    type Item = &'a mut T;
    type IntoIter = slice::IterMut<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_start_as_zeros_and_outlive_their_neighbours() {
        let lengths = [0, 1, 70_001, 3, 300_000, SLAB / 4 + 5, 9_000, 40_000];
        let filled = |(mark, length): (u32, usize)| {
            let mut buffer = Buffer::<u32>::zeros(length);
            assert!(buffer.len() == length && buffer.iter().all(|&value| value == 0));
            assert!(length == 0 || buffer.as_ptr().addr().is_multiple_of(LINE));
            buffer.fill(mark);
            (mark, buffer)
        };
        for dropped in [0, 1] {
            let mut buffers: Vec<_> = (1..).zip(lengths).map(filled).collect();
            buffers.retain(|(mark, _)| mark % 2 != dropped);
            for (mark, buffer) in buffers {
                assert!(buffer.iter().all(|&value| value == mark));
            }
        }
    }
}
