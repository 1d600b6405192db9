//! What a run writes to its folder as it goes, and when it ends.

use tracing::debug_span;

use crate::data::Encoding;
use crate::error::Result;
use crate::io::tensor::{self, Tensor};
use crate::network::Team;
use crate::operator::State;
use crate::problems::Study;
use crate::report;
use crate::store::checkpoint::Writer;
use crate::store::{self, Folder, Item, Metrics, MetricsWriter, Summary};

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

    /// A diverged run has an empty `solution`. Its `own` part is about this node's rows. All ranks
    /// call this together.
    pub fn finish(
        &self,
        [solution, own]: [&[Tensor]; 2],
        (encoding, study): (Option<&Encoding>, Option<&Study>),
        summary: &Summary,
        team: &mut Team,
    ) -> Result<()> {
        let folder = &self.folder;
        if solution.is_empty() && folder.owns_lock() {
            folder.retire_solution()?;
        }
        if let Some(metrics) = &self.metrics {
            metrics.sync()?;
            if !solution.is_empty() {
                folder.write(store::SOLUTION, Item::Solution, tensor::encode(solution)?)?;
            }
            if !own.is_empty() {
                folder.write(store::OWN_SOLUTION, Item::Solution, tensor::encode(own)?)?;
            }
            if let Some(encoding) = encoding {
                folder.write(
                    store::ENCODING,
                    Item::Encoding,
                    store::encoding::to_json(encoding)?,
                )?;
            }
            if let Some(study) = study {
                let coefficients = store::study::coefficients_csv(&study.coefficients);
                folder.write(store::COEFFICIENTS, Item::Coefficients, coefficients)?;
                let evaluation = store::study::evaluation_csv(&study.evaluation);
                folder.write(store::EVALUATION, Item::Evaluation, evaluation)?;
            }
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
        if !solution.is_empty()
            && folder.owns_lock()
            && let Err(error) = folder.delete_replaced()
        {
            tracing::warn!("{error}; some files of an earlier launch stay");
        }
        Ok(())
    }
}
