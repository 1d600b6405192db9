//! A linear model on a table as a task, whose minibatches lose their noise near the answer.

use super::evaluation::{Evaluation, evaluate};
use super::model::Model;
use super::samples::{Samples, Selection};
use super::study::{Study, named_weights};
use super::task::{Meter, Start, Task, delegate, players};
use super::{Observation, Problem};
use crate::blocks::Blocks;
use crate::constraints::Constraints;
use crate::data::{Account, Encoding};
use crate::error::{Error, Result};
use crate::io::tensor::{self, Tensor};
use crate::network::Team;
use crate::operator::{Noise, Operator, State};
use crate::random::{self, Rng};

/// The passes over the shard that minibatches make between two anchors.
const EPOCHS: usize = 2;
/// The random directions along which each row's curvature is taken.
const DIRECTIONS: usize = 16;

/// A sum over the rows of a table. Methods that [`Task`] or [`Operator`] also have mean the same
/// here.
pub(crate) trait OnRows: Problem<Scalar = f64> + Sized + 'static {
    fn samples(&mut self) -> &mut Samples;

    /// The model in the `x` of a stored run.
    fn model_of<'a>(settings: &Self::Settings, x: &'a [f64], encoding: &Encoding) -> Model<'a>;

    fn model<'a>(&self, x: &'a [f64]) -> Model<'a>;

    /// The same problem for a single node with these `samples`, as it is before a reformulation.
    fn on_other(&self, samples: Samples) -> Self;

    fn constrain(&self, _sets: &mut Constraints) {}

    fn evaluate(&self, selection: Selection, z: &[f64], out: &mut [f64]);

    /// Adds to each row's entry how much its term of f curves along `direction`, or a bound on it.
    fn add_curvatures(&self, direction: &[f64], by_row: &mut [f64]);

    fn reformulate(&mut self, _start: Start<f64>, _team: &mut Team) -> Result<()> {
        Ok(())
    }

    fn point(&self, z: &[f64]) -> Vec<f64> {
        z.to_vec()
    }

    fn refutation(&self, _at: &mut Observation<f64>) -> Result<Option<String>> {
        Ok(None)
    }

    fn solution(&self, mean: &[f64], _team: &mut Team) -> Result<Vec<Tensor>> {
        Ok(players(&self.point(mean), self.dimensions().x))
    }

    /// Adds to the `study` what it knows of the solution's x and y. All nodes call this together.
    fn explain(&self, _solution: [&[f64]; 2], _study: &mut Study, _team: &mut Team) -> Result<()> {
        Ok(())
    }

    fn scales_without_offsets(&self, z: &[f64], team: &mut Team) -> Result<Vec<f64>>;
}

/// With a batch, it estimates B(z) by B(anchor) + batch(z) − batch(anchor), which is SVRG.
pub(super) struct OnTable<'m, P> {
    problem: P,
    /// The anchor, B there, and scratch for a batch's value there. They are empty without a batch.
    anchor: [Vec<f64>; 3],
    /// Draws until the next anchor.
    draws_left: u64,
    roughness: f64,
    has_few_rows: bool,
    /// For a fit alone, with the cost of an evaluation.
    meter: Option<(Meter<'m>, f64)>,
}

impl<P: OnRows> OnTable<'_, P> {
    pub fn new(mut problem: P) -> Self {
        let mut task = Self {
            has_few_rows: problem.samples().has_few_rows(),
            problem,
            anchor: Default::default(),
            draws_left: 0,
            roughness: 0.0,
            meter: None,
        };
        task.size_anchor();
        task
    }

    fn size_anchor(&mut self) {
        let entries = usize::from(self.is_stochastic()) * self.dimensions().total();
        self.anchor = std::array::from_fn(|_| vec![0.0; entries]);
    }
}

impl<P: OnRows> Operator<f64> for OnTable<'_, P> {
    fn dimensions(&self) -> Blocks<usize> {
        self.problem.dimensions()
    }

    fn evaluate_exactly(&mut self, z: &[f64], out: &mut [f64]) -> Result<()> {
        (self.meter.iter_mut()).try_for_each(|(meter, cost)| meter(*cost))?;
        self.problem.exact_operator(z, out);
        Ok(())
    }

    fn is_stochastic(&self) -> bool {
        self.problem.is_stochastic()
    }

    fn weak_convexity(&self) -> Option<f64> {
        self.problem.weak_convexity()
    }

    fn evaluate(&mut self, z: &[f64], out: &mut [f64]) -> Result<()> {
        let samples = self.problem.samples();
        let (selection, rows) = (samples.draw(), samples.table.rows());
        let Some(batch) = selection.batch() else {
            return self.evaluate_exactly(z, out);
        };
        let [anchor, whole, part] = &mut self.anchor;
        if self.draws_left == 0 {
            anchor.copy_from_slice(z);
            self.problem.evaluate(Selection::ALL, z, whole);
            self.draws_left = (EPOCHS * rows / batch) as u64;
        }
        self.draws_left -= 1;
        self.problem.evaluate(selection.clone(), anchor, part);
        self.problem.evaluate(selection, z, out);
        for ((out, whole), part) in out.iter_mut().zip(whole).zip(part) {
            *out = *whole + (*out - *part);
        }
        Ok(())
    }

    fn noise(&self) -> Noise {
        Noise::Fades {
            roughness: self.roughness,
        }
    }

    fn has_few_rows(&self) -> bool {
        self.has_few_rows
    }

    fn scales_without_offsets(&mut self, z: &[f64], team: &mut Team) -> Result<Vec<f64>> {
        self.problem.scales_without_offsets(z, team)
    }
}

impl<P: OnRows> Task<f64> for OnTable<'_, P> {
    delegate!(Task<f64> to problem);

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        let [anchor, whole, _] = &mut self.anchor;
        if !anchor.is_empty() {
            state.optional_slice("batch_anchor", anchor);
            state.optional_slice("batch_anchor_value", whole);
            state.optional("batch_draws_left", &mut self.draws_left);
        }
        self.problem.state(state);
    }

    fn reformulate(&mut self, start: Start<f64>, team: &mut Team) -> Result<()> {
        self.problem.reformulate(start, team)?;
        self.size_anchor();
        Ok(())
    }

    fn point(&self, z: &[f64]) -> Vec<f64> {
        self.problem.point(z)
    }

    fn refutation(&self, at: &mut Observation<f64>) -> Result<Option<String>> {
        self.problem.refutation(at)
    }

    fn keep_only(&mut self, living: &[usize]) -> Result<()> {
        self.draws_left = 0;
        if self.problem.samples().keep_only(living) {
            return Ok(());
        }
        Err(Error::failure(
            "the ranks that are left hold rows of only one class, from which no model can be \
             fitted; continue on all ranks with --resume",
        ))
    }

    /// Rows that curve more, such as a rare class's, are drawn more often and weigh less. The step
    /// then depends on the rows' mean curvature, and not on the largest.
    fn suit_batches(&mut self, preconditioner: &mut dyn FnMut(&mut [f64])) {
        if !self.is_stochastic() {
            return;
        }
        let mut curvatures = vec![0.0; self.problem.samples().table.rows()];
        let (mut random, direction) = (random::stream(0, "rows", &[]), &mut self.anchor[2]);
        for _ in 0..DIRECTIONS {
            direction.fill_with(|| if random.random() { 1.0 } else { -1.0 });
            preconditioner(direction);
            self.problem.add_curvatures(direction, &mut curvatures);
        }
        self.roughness = self.problem.samples().favour(curvatures) / DIRECTIONS as f64;
    }

    fn solution(&mut self, mean: &[f64], team: &mut Team) -> Result<Vec<Tensor>> {
        self.problem.solution(mean, team)
    }

    fn constrain(&self, sets: &mut Constraints) {
        self.problem.constrain(sets);
    }

    fn account(&mut self, name: &dyn Fn(usize) -> String) -> Option<Account> {
        Some(self.problem.samples().account(name))
    }

    fn study(&mut self, solution: &[Tensor], team: &mut Team) -> Result<Option<Study>> {
        let values = |name| Ok(tensor::find(solution, name)?.values());
        let [x, y]: [Result<Vec<f64>>; 2] = ["x", "y"].map(values);
        let (x, y) = (x?, y?);
        let mut study = Study {
            coefficients: named_weights(
                self.problem.model(&x),
                &self.problem.samples().table.encoding,
            ),
            ..Study::default()
        };
        self.problem.explain([&x, &y], &mut study, team)?;
        Ok(Some(study))
    }

    fn alone<'a>(&mut self, meter: Meter<'a>) -> Option<Box<dyn Task<f64> + 'a>> {
        let (entries, joint) = (self.dimensions().x, self.problem.samples());
        let (cost, samples) = (joint.cost_alone(entries), joint.alone()?);
        let mut task = OnTable::new(self.problem.on_other(samples));
        task.meter = Some((meter, cost));
        Some(Box::new(task))
    }

    fn evaluation(
        &mut self,
        joint: &[f64],
        alone: Result<&[f64], &str>,
        team: &mut Team,
    ) -> Result<Vec<Evaluation>> {
        let (joint, alone) = (
            self.problem.model(joint),
            alone.map(|x| self.problem.model(x)),
        );
        evaluate(self.problem.samples(), joint, alone, team)
    }
}
