//! What the processor offers: vector instructions, threads, aligned memory, and the elementwise
//! update that uses them.

mod buffer;
mod denormals;
#[cfg(feature = "gan")]
mod memory;
#[cfg(feature = "gan")]
mod pool;
pub(crate) mod update;

pub(crate) use buffer::Buffer;
pub(crate) use denormals::FlushDenormals;
#[cfg(feature = "gan")]
pub(crate) use memory::{Shared, prefetch};
#[cfg(feature = "gan")]
pub(crate) use pool::Pool;

use crate::error::{Error, Result};

/// The environment variable that forces an instruction set.
const OVERRIDE: &str = "DPPSP_SIMD";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Level {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    Portable,
}

/// An instruction set. Holding one proves that this processor has it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Isa(Level);

impl Isa {
    /// The instruction sets of this processor, fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let levels = [
            #[cfg(target_arch = "x86_64")]
            (Level::Avx512, is_x86_feature_detected!("avx512f")),
            #[cfg(target_arch = "x86_64")]
            (
                Level::Avx2,
                is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"),
            ),
            (Level::Portable, true),
        ];
        let present = levels.into_iter().filter(|&(_, present)| present);
        present.map(|(level, _)| Self(level))
    }

    pub fn fastest() -> Self {
        Self::available().next().unwrap_or(Self(Level::Portable))
    }

    /// The fastest one, unless the environment names another.
    pub fn chosen() -> Result<Self> {
        match std::env::var_os(OVERRIDE).filter(|name| !name.is_empty()) {
            Some(name) => Self::named(&name.to_string_lossy()),
            None => Ok(Self::fastest()),
        }
    }

    fn named(name: &str) -> Result<Self> {
        let found = Self::available().find(|isa| isa.name() == name);
        found.ok_or_else(|| {
            let names: Vec<_> = Self::available().map(Self::name).collect();
            Error::input(format!(
                "{OVERRIDE} is `{name}`, which this processor does not offer; unset it or use \
                 one of: {}",
                names.join(", ")
            ))
        })
    }

    pub fn level(self) -> Level {
        self.0
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            Level::Portable => "portable",
        }
    }

    /// Whether it multiplies pairs of bf16 numbers.
    pub fn has_bf16(self) -> bool {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => {
                is_x86_feature_detected!("avx512bf16") && is_x86_feature_detected!("avx512bw")
            }
            _ => false,
        }
    }

    /// Runs `work` compiled for this instruction set. Only code that is inlined benefits, so mark
    /// the closure and what it calls `#[inline(always)]`.
    #[inline(always)]
    pub fn vectorise<T>(self, work: impl FnOnce() -> T) -> T {
        match self.0 {
            // SAFETY: an `Isa` exists only for features that were detected.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { with_avx512(work) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { with_avx2(work) },
            Level::Portable => work(),
        }
    }
}

/// [`Isa::vectorise`] for work that gives the same bits in every instruction set.
#[inline(always)]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    Isa::fastest().vectorise(work)
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f")]
fn with_avx512<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_instruction_set_is_chosen_by_name() {
        assert_eq!(Isa::named("portable").unwrap().level(), Level::Portable);
        let message = Isa::named("avx1024").unwrap_err().to_string();
        assert!(message.contains("DPPSP_SIMD") && message.contains("portable"));
    }
}
