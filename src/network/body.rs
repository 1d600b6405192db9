//! The bytes of a message.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytemuck::{cast_slice, cast_slice_mut};

/// The words from which a body's memory is used again. Fresh pages cost more than filling them.
const LONG: usize = 1 << 13;

/// The memory of dropped bodies, the oldest first.
fn spares() -> MutexGuard<'static, VecDeque<Vec<u64>>> {
    static SPARES: Mutex<VecDeque<Vec<u64>>> = Mutex::new(VecDeque::new());
    SPARES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// If none has so many `words`, the oldest is freed. So no more are kept than were once in use.
fn take_spare(words: usize) -> Option<Vec<u64>> {
    let mut spares = spares();
    let place = spares.iter().rposition(|spare| spare.len() == words);
    (spares.remove(place.unwrap_or(0))).filter(|_| place.is_some())
}

/// Bytes that are aligned for any number.
#[derive(Default)]
pub(crate) struct Body {
    words: Vec<u64>,
    length: usize,
}

impl Body {
    /// Its bytes may be those of an earlier body.
    pub fn to_fill(length: usize) -> Self {
        let count = length.div_ceil(size_of::<u64>());
        let spare = (count >= LONG).then(|| take_spare(count));
        let words = spare.flatten().unwrap_or_else(|| vec![0; count]);
        Self { words, length }
    }

    pub fn of(bytes: &[u8]) -> Arc<Self> {
        let mut body = Self::to_fill(bytes.len());
        body.copy_from_slice(bytes);
        Arc::new(body)
    }
}

impl Clone for Body {
    fn clone(&self) -> Self {
        let mut copy = Self::to_fill(self.length);
        copy.words.copy_from_slice(&self.words);
        copy
    }
}

impl Drop for Body {
    fn drop(&mut self) {
        if self.words.len() >= LONG {
            spares().push_back(std::mem::take(&mut self.words));
        }
    }
}

impl Deref for Body {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &cast_slice(&self.words)[..self.length]
    }
}

impl AsRef<[u8]> for Body {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl DerefMut for Body {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut cast_slice_mut(&mut self.words)[..self.length]
    }
}
