//! What a run has read and used, from which follows which configuration keys had an effect.

use serde::{Deserialize, Serialize};

/// Something that a run has read or made use of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Usage {
    /// `data.path`, as a table with labels.
    Table,
    /// One whose labels are two classes.
    TwoClasses,
    /// `data.path`, as images.
    Images,
    /// The table of a built-in problem, which may have minibatches and held-out rows.
    LinearModel,
    /// One that sets categories against a reference.
    Contrasts,
    Gan,
    WrappedOptimisers,
    /// A GAN's products in f32, where bf16 was asked for.
    FallbackToF32,
    /// A user's problem, which may draw from the seed.
    OwnProblem,

    /// A file of rows and columns.
    Cells,
    /// One that is text.
    Text,
    /// One whose first row may be titles or data.
    Header,
    /// One whose columns are features or pixels.
    Columns,
    /// One whose label may be a column.
    LabelColumn,
    /// One that takes its titles from the settings.
    ColumnNames,
    Workbook,
    /// An .npz file of dense arrays, among which are the samples.
    Archive,
    Libsvm,

    /// Images in files of their own.
    Pictures,
    /// Pixels whose format does not tell black and white.
    PixelRange,
    Transparency,
}
