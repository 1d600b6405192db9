//! Decoding text and arrays, and writing files whole.

pub(crate) mod arrays;
pub(crate) mod decoders;
pub(crate) mod files;
#[cfg(test)]
pub(crate) mod fixtures;
pub(crate) mod foreign;
pub(crate) mod interruption;
pub(crate) mod memory;
pub(crate) mod notes;
#[cfg(feature = "gan")]
pub(crate) mod png;
pub(crate) mod records;
pub(crate) mod source;
pub(crate) mod tensor;
pub(crate) mod text;
pub(crate) mod usage;

/// The first line of a run's `config.toml`, by which its folder is known.
pub(crate) const CONFIG_HEADER: &str =
    "# Written by dppsp: the run's configuration, with every default filled in.\n";
