//! What a caller asks of a run, and what it gets back.

use crate::config::Config;
use crate::graph::Mixing;
use crate::io::tensor::{self, Tensor};
use crate::store::Summary;

/// What to do when the output folder already holds a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Leave it alone, and return an error.
    Refuse,
    /// Continue it from its newest whole checkpoint, or start afresh if there is none.
    Resume,
    /// Replace it, once the new run has a solution.
    Overwrite,
}

type OnRow<'a> = Box<dyn FnMut(&[(&str, f64)]) + 'a>;

/// One node's side of a run. Every node of a team makes one, and calls [`train`](Self::train) or
/// [`solve`](Self::solve) on it.
pub struct Run<'a> {
    pub(super) config: &'a Config,
    /// `None` for a run that writes no files.
    pub(super) existing: Option<Existing>,
    /// A graph in the place of the configuration's.
    pub(crate) graph: Option<Mixing>,
    pub(super) on_row: OnRow<'a>,
    pub(super) stop_when: Box<dyn FnMut(u64) -> Option<String> + 'a>,
}

impl<'a> Run<'a> {
    /// A run that writes no files.
    pub fn new(config: &'a Config) -> Self {
        Self {
            config,
            existing: None,
            graph: None,
            on_row: Box::new(|_| {}),
            stop_when: Box::new(|_| None),
        }
    }

    /// Makes it write the run's folder, `output.dir`.
    pub fn stored(mut self, existing: Existing) -> Self {
        self.existing = Some(existing);
        self
    }

    /// Shows `observe` each row of `metrics.csv`, as names and values. NaN is an empty cell.
    pub fn on_row(mut self, observe: impl FnMut(&[(&str, f64)]) + 'a) -> Self {
        self.on_row = Box::new(observe);
        self
    }

    /// Calls `ask` after each round, with the number of rounds done. If on any node it gives a
    /// reason, such as "got a signal", all nodes stop as many rounds later as the graph's diameter.
    pub fn stop_when(mut self, ask: impl FnMut(u64) -> Option<String> + 'a) -> Self {
        self.stop_when = Box::new(ask);
        self
    }
}

/// How a run ended, and where. It is the same on all nodes.
pub struct Outcome {
    /// The status and the last row.
    pub summary: Summary,
    /// What this node alone has sent in the collectives that set the method up and refit it.
    #[doc(hidden)]
    pub set_up_bytes: u64,
    pub(super) solution: Vec<Tensor>,
}

impl Outcome {
    /// A tensor of the solution, such as `x` or `y`, in row-major order. A diverged run has none.
    pub fn tensor(&self, name: &str) -> Option<Vec<f64>> {
        tensor::find(&self.solution, name).ok().map(Tensor::values)
    }
}
