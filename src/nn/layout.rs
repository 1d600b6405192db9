//! Where each number of a batch lies in memory.

use std::fmt::{self, Display};

/// The numbers in the widest vector. A panel's width is a multiple of it.
pub(super) const LANES: usize = 16;

/// The widest panel: four of the widest vectors, which is one register tile.
pub(super) const PANEL: usize = 4 * LANES;

/// The shape of one sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    Flat(usize),
    /// Channels, height and width.
    Image([usize; 3]),
}

impl Shape {
    /// The number of features. It saturates, so that a size check catches any overflow.
    pub fn size(self) -> usize {
        self.channels().saturating_mul(self.positions())
    }

    pub(super) fn channels(self) -> usize {
        match self {
            Self::Flat(channels) | Self::Image([channels, ..]) => channels,
        }
    }

    pub(super) fn positions(self) -> usize {
        match self {
            Self::Flat(_) => 1,
            Self::Image([_, height, width]) => height.saturating_mul(width),
        }
    }

    /// The row that holds `feature`, counted in PyTorch's order. Rows are channels-last.
    pub(super) fn row(self, feature: usize) -> usize {
        feature % self.positions() * self.channels() + feature / self.positions()
    }
}

impl Display for Shape {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Flat(size) => write!(formatter, "[{size}]"),
            Self::Image(shape) => write!(formatter, "{shape:?}"),
        }
    }
}

/// One or more groups of samples, stored as [group][panel][row][lane].
///
/// A row is one feature and a lane is one sample. The last panel of a group may have spare lanes,
/// which hold finite values that count for nothing. Batch norm treats each group on its own.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Batch {
    /// The samples in a group.
    pub size: usize,
    pub groups: usize,
    /// The lanes in a panel.
    pub(super) width: usize,
}

impl Batch {
    pub fn new(size: usize, groups: usize) -> Self {
        let width = size.div_ceil(size.div_ceil(PANEL)).next_multiple_of(LANES);
        Self {
            size,
            groups,
            width,
        }
    }

    /// The lanes in a group: its size, rounded up to whole panels.
    pub fn group_lanes(self) -> usize {
        self.size.next_multiple_of(self.width)
    }

    /// The lanes in all groups. Sample i of group g is lane `g * group_lanes + i`.
    pub fn lanes(self) -> usize {
        self.groups * self.group_lanes()
    }

    pub(super) fn panels(self) -> usize {
        self.lanes() / self.width
    }

    /// The numbers of one lane.
    pub(super) fn read(self, values: &[f32], lane: usize) -> impl Iterator<Item = f32> {
        let places = self.places(values.len() / self.lanes(), lane);
        places.map(|place| values[place])
    }

    pub(super) fn write(self, values: &mut [f32], lane: usize, new: impl IntoIterator<Item = f32>) {
        let places = self.places(values.len() / self.lanes(), lane);
        places.zip(new).for_each(|(at, value)| values[at] = value);
    }

    /// The places of the `rows` numbers of one lane.
    fn places(self, rows: usize, lane: usize) -> impl Iterator<Item = usize> {
        let first = lane / self.width * rows * self.width + lane % self.width;
        (0..rows).map(move |row| first + row * self.width)
    }
}
