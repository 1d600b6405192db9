//! What a run writes to its folder as it goes, and when it ends.

use tracing::debug_span;

use crate::data::Encoding;
use crate::error::Result;
use crate::io::tensor::{self, Tensor};
use crate::network::Team;
use crate::operator::State;
use crate::problems::{Evaluation, Study};
use crate::report;
use crate::store::checkpoint::Writer;
use crate::store::{self, Folder, Item, Metrics, MetricsWriter, Status, Summary};

pub(super) struct Archive {
    pub folder: Folder,
    pub checkpoints: Writer,
    /// Only on a node that speaks, which alone writes more than its checkpoints.
    pub metrics: Option<MetricsWriter>,
}

impl Archive {
    pub fn save(&mut self, round: u64, state: &State) -> Result<()> {
        let _phase = debug_span!("checkpoint", round).entered();
        // A resumed run keeps the rows before its checkpoint, so they must be on disk first.
        self.metrics.iter().try_for_each(MetricsWriter::sync)?;
        self.checkpoints.save(&self.folder, round, state)
    }

    /// Goes on with `metrics.csv` after its rows before `round`.
    pub fn reopen_metrics(&mut self, columns: &[String], round: u64) -> Result<()> {
        let kept = Metrics::before(round, &self.folder.path.join(store::METRICS))?;
        self.metrics = Some(MetricsWriter::open(&self.folder, columns, kept)?);
        Ok(())
    }

    pub fn row(&mut self, cells: &[(&str, f64)]) -> Result<()> {
        self.metrics
            .iter_mut()
            .try_for_each(|metrics| metrics.append(cells))
    }

    pub fn picture(
        &self,
        round: u64,
        draw: impl FnOnce() -> Option<Result<Vec<u8>>>,
    ) -> Result<()> {
        match self.metrics.as_ref().and_then(|_| draw()) {
            Some(png) => self.folder.write_picture(round, &png?),
            None => Ok(()),
        }
    }

    /// A diverged run has an empty `solution`. Its `own` part is about this node's rows.
    pub fn write_solution(&self, solution: &[Tensor], own: &[Tensor]) -> Result<()> {
        if solution.is_empty() && self.folder.owns_lock() {
            self.folder.retire_solution()?;
        }
        self.metrics.iter().try_for_each(MetricsWriter::sync)?;
        for (name, tensors) in [(store::SOLUTION, solution), (store::OWN_SOLUTION, own)] {
            if !tensors.is_empty() {
                self.write(name, Item::Solution, || tensor::encode(tensors))?;
            }
        }
        Ok(())
    }

    /// What gives the solution on a table its meaning.
    pub fn write_model(&self, encoding: Option<&Encoding>, study: Option<&Study>) -> Result<()> {
        if let Some(mut encoding) = encoding.cloned() {
            encoding.unfitted = study.map_or(Vec::new(), |it| it.unfitted.clone());
            self.write(store::ENCODING, Item::Encoding, || {
                store::encoding::to_json(&encoding)
            })?;
        }
        study.map_or(Ok(()), |study| {
            let text = || Ok(store::study::coefficients_csv(&study.coefficients));
            self.write(store::COEFFICIENTS, Item::Coefficients, text)
        })
    }

    pub fn write_evaluation(&self, evaluation: &[Evaluation]) -> Result<()> {
        self.write(store::EVALUATION, Item::Evaluation, || {
            Ok(store::study::evaluation_csv(evaluation))
        })
    }

    /// Only a node that speaks does.
    fn write<B: AsRef<[u8]>>(
        &self,
        name: &str,
        item: Item,
        content: impl FnOnce() -> Result<B>,
    ) -> Result<()> {
        match self.metrics {
            Some(_) => self.folder.write(name, item, content()?),
            None => Ok(()),
        }
    }

    /// Marks what has been written as the run's outcome. All ranks call this together.
    pub fn finish(&self, summary: &Summary, team: &mut Team) -> Result<()> {
        let folder = &self.folder;
        if self.metrics.is_some() {
            folder.write(store::SUMMARY, Item::Summary, summary.to_json()?)?;
            let page = report::render(std::slice::from_ref(&folder.path))?;
            folder.write(store::REPORT, Item::Report, page)?;
            if let Some((_, picture)) = store::pictures(&folder.path)?.pop() {
                tracing::info!("pictures: {}", picture.display());
            }
            tracing::info!("report: {}", folder.path.join(store::REPORT).display());
        }
        // Now all know that the solution is on disk, so what it succeeds may go.
        team.barrier()?;
        if summary.status() != Status::Diverged
            && folder.owns_lock()
            && let Err(error) = folder.delete_replaced()
        {
            tracing::warn!("{error}; some files of an earlier launch stay");
        }
        Ok(())
    }
}
