//! The threads, instruction set and scratch memory that models compute with.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use super::kernels::{Kernels, Pairing};
use crate::compute::{Buffer, FlushDenormals, Isa, Pool, Shared};
use crate::error::Result;

/// The numbers of scratch that each thread has.
pub(super) const SCRATCH: usize = 1 << 16;

/// The numbers in one task of a pass that treats each number on its own.
pub(super) const STRETCH: usize = 1 << 13;

/// The type in which matrix products read their operands. Sums and state are always f32.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Precision {
    #[default]
    F32,
    Bf16,
}

/// What models compute with. Models that take turns share one.
pub(crate) struct Engine {
    pub(super) workers: Workers,
    /// The two operands of a product, rounded to bf16; `None` in f32.
    rounded: Option<[Buffer; 2]>,
    /// Scratch for a transposed operand.
    pub(super) transposed: Buffer,
    /// Scratch for a convolution by Winograd's method.
    pub lifted: Buffer,
}

impl Engine {
    /// Falls back to f32 on a processor without bf16; see [`precision`](Self::precision).
    pub fn new(threads: usize, precision: Precision) -> Result<Self> {
        Self::with_isa(Isa::chosen()?, threads, precision)
    }

    pub(super) fn with_isa(isa: Isa, threads: usize, precision: Precision) -> Result<Self> {
        let scratch = (0..threads.max(1)).map(|_| Mutex::new(Buffer::zeros(SCRATCH)));
        Ok(Self {
            workers: Workers {
                isa,
                pool: Pool::new(threads)?,
                scratch: scratch.collect(),
            },
            rounded: (precision == Precision::Bf16 && isa.has_bf16()).then(Default::default),
            transposed: Buffer::default(),
            lifted: Buffer::default(),
        })
    }

    /// The precision in use.
    pub fn precision(&self) -> Precision {
        match self.rounded {
            Some(_) => Precision::Bf16,
            None => Precision::F32,
        }
    }

    /// Does `work` with products in f32, whatever the precision.
    pub fn in_f32(&mut self, work: impl FnOnce(&mut Self)) {
        let rounded = self.rounded.take();
        work(self);
        self.rounded = rounded;
    }

    /// The threads, and in bf16 the scratch for two rounded operands.
    pub(super) fn parts(&mut self) -> (&mut Workers, [Option<&mut Buffer>; 2]) {
        let buffers = match &mut self.rounded {
            Some(buffers) => buffers.each_mut().map(Some),
            None => [None, None],
        };
        (&mut self.workers, buffers)
    }

    /// Moves `average` the fraction `rate` of the way to `values`.
    pub fn blend(&mut self, average: &mut [f32], values: &[f32], rate: f32) {
        self.workers.for_chunks(
            average,
            STRETCH,
            #[inline(always)]
            |index, average| {
                for (average, value) in average.iter_mut().zip(&values[index * STRETCH..]) {
                    *average = (1.0 - rate) * *average + rate * value;
                }
            },
        );
    }
}

/// Runs tasks on all threads. No sum is shared between tasks, so no result depends on the number
/// of threads.
pub(super) struct Workers {
    pub isa: Isa,
    pool: Pool,
    scratch: Vec<Mutex<Buffer>>,
}

impl Workers {
    pub fn threads(&self) -> usize {
        self.scratch.len()
    }

    /// Calls `work(task, scratch)` once for each task, vectorised and with denormals flushed.
    #[inline(always)]
    pub fn for_each(&mut self, tasks: usize, work: impl Fn(usize, &mut [f32]) + Sync) {
        let isa = self.isa;
        self.share_out(tasks, &|task, scratch| {
            isa.vectorise(
                #[inline(always)]
                || work(task, scratch),
            );
        });
    }

    /// Calls `work(index, chunk)` for each chunk of `values`.
    #[inline(always)]
    pub fn for_chunks(
        &mut self,
        values: &mut [f32],
        chunk: usize,
        work: impl Fn(usize, &mut [f32]) + Sync,
    ) {
        let length = values.len();
        let values = Shared::new(values);
        self.for_each(
            length.div_ceil(chunk),
            #[inline(always)]
            |index, _| {
                let start = index * chunk;
                // SAFETY: each index comes once, and chunks do not overlap.
                let part = unsafe { values.part(start, chunk.min(length - start)) };
                work(index, part);
            },
        );
    }

    /// `values` as an operand, rounded into `buffer` if there is one, and the kernels that read it.
    pub fn operand<'a>(
        &mut self,
        values: &'a [f32],
        pairing: Pairing,
        buffer: Option<&'a mut Buffer>,
    ) -> (&'a [f32], Kernels) {
        let Some(words) = buffer.map(|buffer| buffer.scratch(values.len() / 2)) else {
            return (values, Kernels::f32(self.isa));
        };
        let kernels = Kernels::bf16(self.isa);
        let chunk = STRETCH.next_multiple_of(pairing.width());
        self.for_chunks(words, chunk, |index, words| {
            let values = &values[2 * index * chunk..][..2 * words.len()];
            kernels.round(values, pairing, words);
        });
        (words, kernels)
    }

    fn share_out(&mut self, tasks: usize, work: &(dyn Fn(usize, &mut [f32]) + Sync)) {
        let threads = self.threads();
        let next = AtomicUsize::new(0);
        // Long runs of tasks first, for locality; short ones last, so all finish together.
        let end_of_run = |first: usize| first + (tasks - first).div_ceil(2 * threads);
        let claim = |first| (first < tasks).then(|| end_of_run(first));
        let job = |thread: usize| {
            let _flush = FlushDenormals::new();
            let scratch = self.scratch[thread].lock();
            let mut scratch = scratch.unwrap_or_else(PoisonError::into_inner);
            while let Ok(first) = next.fetch_update(Ordering::Relaxed, Ordering::Relaxed, claim) {
                (first..end_of_run(first)).for_each(|task| work(task, &mut scratch));
            }
        };
        if threads == 1 || tasks == 1 {
            job(0);
        } else {
            self.pool.run(&job);
        }
    }
}
