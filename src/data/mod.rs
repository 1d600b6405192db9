//! Readers for data files, and their split into one shard per node.

mod array_file;
#[cfg(feature = "gan")]
mod images;
mod labels;
mod location;
mod matrix;
mod paths;
mod rows;
mod settings;
mod split;
mod table;

#[cfg(feature = "gan")]
pub(crate) use images::{Images, image_shape, load_images, sample_images, survey_images};
#[cfg(feature = "gan")]
pub(crate) use labels::{find as find_class, numbers as class_numbers, union as sorted_classes};
pub(crate) use matrix::read_matrix;
pub(crate) use settings::{Inference, Missing, Settings, Split, Target};
pub use table::Table;
pub(crate) use table::{
    Account, Encoding, NewRows, RowsLeftOut, Variable, held_out_bytes, load_held_out, load_table,
    survey_table,
};

const MAX_SAMPLES: usize = 100_000_000;

/// What `dppsp check` reports about the data.
#[derive(Debug)]
pub(crate) struct Survey {
    /// [channels, height, width] for images, [features] for a table.
    pub sample_shape: Vec<usize>,
    /// The labels as the file spells them; empty without labels. For a table, negative first.
    pub classes: Vec<String>,
    /// One entry for each node.
    pub shards: Vec<ShardSurvey>,
}

#[derive(Debug)]
pub(crate) struct ShardSurvey {
    pub samples: usize,
    /// Memory that the shard takes.
    pub bytes: usize,
    /// Samples of each class.
    pub class_counts: Vec<usize>,
}

impl ShardSurvey {
    /// `labels` has the class of every sample in the file.
    fn new(shard: &[usize], bytes: usize, classes: usize, labels: Option<&[u32]>) -> Self {
        let mut class_counts = vec![0; classes];
        for label in shard.iter().filter_map(|&sample| labels?.get(sample)) {
            class_counts[*label as usize] += 1;
        }
        Self {
            samples: shard.len(),
            bytes,
            class_counts,
        }
    }
}
