//! A node's problem as a run sees it: an operator, and what is measured and stored of it.

use super::{Observation, Problem};
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::constraints::Constraints;
use crate::error::Result;
use crate::io::tensor::{self, Tensor};
use crate::network::Team;
use crate::operator::{Operator, State};
use crate::real::Real;

/// The first four methods are those of [`Problem`]. The defaults of the others suit a problem
/// whose solution is x and y.
pub(crate) trait Task<S: Real>: Operator<S> {
    fn start(&mut self, z: &mut [S]);

    fn columns(&self) -> Vec<String>;

    fn measure(&mut self, at: &mut Observation<S>) -> Result<Vec<f64>>;

    fn state<'a>(&'a mut self, state: &mut State<'a>);

    /// Changes to variables that are quicker to solve for, and takes `z` and the `constraints`
    /// along. A stored run keeps the `revision` of them that it began with. All nodes call this
    /// together.
    fn reformulate(
        &mut self,
        _z: &mut Buffer<S>,
        _constraints: &mut Constraints,
        _revision: u32,
        _team: &mut Team,
    ) -> Result<()> {
        Ok(())
    }

    /// `z` in the variables from before a reformulation, or their x alone if that settles y.
    fn point(&self, z: &[S]) -> Vec<S> {
        z.to_vec()
    }

    /// Why the problem has no solution, if the point `at` proves that. All nodes call this together.
    fn refutation(&self, _at: &mut Observation<S>) -> Result<Option<&'static str>> {
        Ok(None)
    }

    /// Fits the drawing of minibatches to the method's `preconditioner`, which turns its vectors into z's.
    fn suit_batches(&mut self, _metric: &mut dyn FnMut(&mut [S])) {}

    /// Weighs this node's data as if the `living` ranks were all.
    fn keep_only(&mut self, _living: &[usize]) {}

    /// A picture of this node's progress, made without communication.
    fn picture(&mut self) -> Option<image::DynamicImage> {
        None
    }

    /// The channels, height and width of the images that the solution generates.
    fn image_shape(&self) -> Option<[usize; 3]> {
        None
    }

    /// The tensors of `solution.safetensors`. All nodes call this together.
    fn solution(&mut self, mean: &[S], _team: &mut Team) -> Result<Vec<Tensor>> {
        Ok(players(mean, self.dimensions().x))
    }

    /// Takes the starting point from another run's [`solution`](Self::solution).
    fn start_from(&mut self, solution: &[Tensor], z: &mut [S]) -> Result<()> {
        let (x, y) = z.split_at_mut(self.dimensions().x);
        tensor::load(solution, "x", &[x.len()], x)?;
        tensor::load(solution, "y", &[y.len()], y)
    }
}

/// The solution's x and y, where x has `split` entries.
pub(super) fn players<S: Real>(z: &[S], split: usize) -> Vec<Tensor> {
    let (x, y) = z.split_at(split);
    vec![
        Tensor::new("x", &[x.len()], x),
        Tensor::new("y", &[y.len()], y),
    ]
}

/// Any [`Problem`] as a task.
pub(crate) struct Plain<P>(pub P);

impl<P: Problem> Operator<P::Scalar> for Plain<P> {
    fn dimensions(&self) -> Blocks<usize> {
        self.0.dimensions()
    }

    fn evaluate(&mut self, z: &[P::Scalar], out: &mut [P::Scalar]) -> Result<()> {
        self.0.operator(z, out);
        Ok(())
    }

    fn evaluate_exactly(&mut self, z: &[P::Scalar], out: &mut [P::Scalar]) -> Result<()> {
        self.0.exact_operator(z, out);
        Ok(())
    }

    fn is_stochastic(&self) -> bool {
        self.0.is_stochastic()
    }

    fn weak_convexity(&self) -> Option<f64> {
        self.0.weak_convexity()
    }
}

impl<P: Problem> Task<P::Scalar> for Plain<P> {
    fn start(&mut self, z: &mut [P::Scalar]) {
        self.0.start(z);
    }

    fn columns(&self) -> Vec<String> {
        self.0.columns().into_iter().map(str::to_owned).collect()
    }

    fn measure(&mut self, at: &mut Observation<P::Scalar>) -> Result<Vec<f64>> {
        self.0.measure(at)
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        self.0.state(state);
    }
}
