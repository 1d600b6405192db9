//! A problem made of closures, for callers that know it only at run time.

use super::Observation;
use super::task::Task;
use crate::blocks::Blocks;
use crate::error::Result;
use crate::operator::{Operator, State};
use crate::real::Real;

type Evaluate<'a, S> = Box<dyn FnMut(&[S], &mut [S]) -> Result<()> + 'a>;
type Sample<'a, S> = Box<dyn FnMut(u64, &[S], &mut [S]) -> Result<()> + 'a>;
type Measure<'a, S> = Box<dyn FnMut(&mut Observation<S>) -> Result<Vec<f64>> + 'a>;

/// One node's part of a problem, given by closures that may fail. [`Run::solve`](crate::Run::solve)
/// takes it. Each part has the meaning of its namesake in [`Problem`](crate::Problem).
pub struct Callbacks<'a, S> {
    pub(crate) kind: String,
    dimensions: Blocks<usize>,
    start: Vec<S>,
    operator: Evaluate<'a, S>,
    /// What training uses in place of `operator`, and the count of its calls.
    sample: Option<Sample<'a, S>>,
    samples: u64,
    weak_convexity: Option<f64>,
    columns: Vec<String>,
    measure: Measure<'a, S>,
}

impl<'a, S: Real> Callbacks<'a, S> {
    /// A deterministic convex-concave problem that starts at `x` and `y`. `operator(z, out)`
    /// overwrites `out` with [∇x f_n; −∇y f_n] at z = [x; y]. `kind` names it in the outputs.
    pub fn new(
        kind: &str,
        x: &[S],
        y: &[S],
        operator: impl FnMut(&[S], &mut [S]) -> Result<()> + 'a,
    ) -> Self {
        Self {
            kind: kind.to_owned(),
            dimensions: Blocks {
                x: x.len(),
                y: y.len(),
            },
            start: [x, y].concat(),
            operator: Box::new(operator),
            sample: None,
            samples: 0,
            weak_convexity: Some(0.0),
            columns: Vec::new(),
            measure: Box::new(|_| Ok(Vec::new())),
        }
    }

    /// Makes the operator a minibatch estimate, with this repeatable one for measuring.
    /// Checkpoints do not hold what the closures remember.
    pub fn stochastic(
        mut self,
        exact_operator: impl FnMut(&[S], &mut [S]) -> Result<()> + 'a,
    ) -> Self {
        let mut estimate = std::mem::replace(&mut self.operator, Box::new(exact_operator));
        self.sampling(move |_, z, out| estimate(z, out))
    }

    /// Trains on `sample(number, z, out)`, a minibatch estimate, and keeps the operator for
    /// measuring. The calls are numbered from 0, and the count survives a resume, so a batch that
    /// is drawn by its number gives the bits of a run that never stopped.
    pub fn sampling(mut self, sample: impl FnMut(u64, &[S], &mut [S]) -> Result<()> + 'a) -> Self {
        self.sample = Some(Box::new(sample));
        self
    }

    /// Says that the problem is only ρ-weakly convex-concave, or with `None` that ρ is not known.
    pub fn weakly_convex(mut self, rho: Option<f64>) -> Self {
        self.weak_convexity = rho;
        self
    }

    /// Adds `columns` to each logged row. `measure` gives their values, the same on all nodes.
    pub fn measuring(
        mut self,
        columns: Vec<String>,
        measure: impl FnMut(&mut Observation<S>) -> Result<Vec<f64>> + 'a,
    ) -> Self {
        (self.columns, self.measure) = (columns, Box::new(measure));
        self
    }
}

impl<S: Real> Operator<S> for Callbacks<'_, S> {
    fn dimensions(&self) -> Blocks<usize> {
        self.dimensions
    }

    fn evaluate(&mut self, z: &[S], out: &mut [S]) -> Result<()> {
        let Some(sample) = &mut self.sample else {
            return (self.operator)(z, out);
        };
        self.samples += 1;
        sample(self.samples - 1, z, out)
    }

    fn evaluate_exactly(&mut self, z: &[S], out: &mut [S]) -> Result<()> {
        (self.operator)(z, out)
    }

    fn is_stochastic(&self) -> bool {
        self.sample.is_some()
    }

    fn weak_convexity(&self) -> Option<f64> {
        self.weak_convexity
    }
}

impl<S: Real> Task<S> for Callbacks<'_, S> {
    fn start(&mut self, z: &mut [S]) {
        z.copy_from_slice(&std::mem::take(&mut self.start));
    }

    fn columns(&self) -> Vec<String> {
        self.columns.clone()
    }

    fn measure(&mut self, at: &mut Observation<S>) -> Result<Vec<f64>> {
        (self.measure)(at)
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        if self.sample.is_some() {
            state.optional("samples", &mut self.samples);
        }
    }
}
