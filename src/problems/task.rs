//! A node's problem as a run sees it: an operator, and what is measured and stored of it.

use super::study::Study;
use super::{Coverage, Evaluation, Health, Observation, Pictures, Problem};
use crate::compute::Buffer;
use crate::constraints::Constraints;
use crate::data::Account;
use crate::error::Result;
use crate::io::tensor::{self, Tensor};
use crate::network::Team;
use crate::operator::{Operator, State};
use crate::real::Real;

/// Starts the name of a solution's tensor that is about this node's rows, and is stored apart.
pub(crate) const OWN: &str = "own.";

/// It is told the cost of each evaluation beforehand, as a multiple of that in the joint fit. Its error
/// ends the fit.
pub(crate) type Meter<'a> = Box<dyn FnMut(f64) -> Result<()> + 'a>;

/// What a reformulation takes along into the new variables.
pub(crate) struct Start<'a, S> {
    pub z: &'a mut Buffer<S>,
    pub constraints: &'a mut Constraints,
    /// Of the new variables. A stored run keeps the one that it began with.
    pub revision: u32,
}

/// The first four methods are those of [`Problem`]. The defaults of the others suit a problem
/// whose solution is x and y.
pub(crate) trait Task<S: Real>: Operator<S> {
    fn start(&mut self, z: &mut [S]);

    fn columns(&self) -> Vec<String>;

    fn measure(&mut self, at: &mut Observation<S>) -> Result<Vec<f64>>;

    fn state<'a>(&'a mut self, state: &mut State<'a>);

    /// Gives a player the set that its meaning calls for, in the place of the user's.
    fn constrain(&self, _sets: &mut Constraints) {}

    /// Changes to variables that are quicker to solve for. All nodes call this together.
    fn reformulate(&mut self, _start: Start<S>, _team: &mut Team) -> Result<()> {
        Ok(())
    }

    /// `z` in the variables from before a reformulation, or their x alone if that settles y.
    fn point(&self, z: &[S]) -> Vec<S> {
        z.to_vec()
    }

    /// Why the problem has no solution, if the point `at` proves that. All nodes call this
    /// together.
    fn refutation(&self, _at: &mut Observation<S>) -> Result<Option<String>> {
        Ok(None)
    }

    /// Fits the drawing of minibatches to the `preconditioner`, which turns v into z.
    fn suit_batches(&mut self, _metric: &mut dyn FnMut(&mut [S])) {}

    /// Weighs this node's data as if the `living` ranks were all.
    fn keep_only(&mut self, _living: &[usize]) -> Result<()> {
        Ok(())
    }

    /// A PNG file of this node's progress, made without communication.
    fn picture(&mut self) -> Option<Result<Vec<u8>>> {
        None
    }

    /// If the solution generates pictures.
    fn pictures(&self) -> Option<Pictures> {
        None
    }

    /// That of the model which [`measure`](Self::measure) has last seen.
    fn health(&self) -> Health {
        Health::Unproven
    }

    /// That of this node's own model at `z`, found without communication.
    fn own_health(&mut self, _z: &[S], _constraints: &Constraints) -> Result<Health> {
        Ok(Health::Unproven)
    }

    /// How well the pictures of a `solution` cover the data, and a caveat if they fall short. All
    /// nodes call this together.
    fn coverage(
        &mut self,
        _solution: &[Tensor],
        _team: &mut Team,
    ) -> Result<Option<(Coverage, Option<String>)>> {
        Ok(None)
    }

    /// The tensors of `solution.safetensors`. All nodes call this together.
    fn solution(&mut self, mean: &[S], _team: &mut Team) -> Result<Vec<Tensor>> {
        Ok(players(mean, self.dimensions().x))
    }

    /// What became of the rows and columns of a built-in model's table. `name` is that of a rank.
    fn account(&mut self, _name: &dyn Fn(usize) -> String) -> Option<Account> {
        None
    }

    /// For a task on a table, given its `solution`. All nodes call this together.
    fn study(&mut self, _solution: &[Tensor], _team: &mut Team) -> Result<Option<Study>> {
        Ok(None)
    }

    /// The same task on this node's rows alone, if it is on a table and they can give a model.
    fn alone<'a>(&mut self, _meter: Meter<'a>) -> Option<Box<dyn Task<S> + 'a>> {
        None
    }

    /// Of the `joint` x on a table, and of the one [`alone`](Self::alone), or else why there is none.
    /// All nodes call this together.
    fn evaluation(
        &mut self,
        _joint: &[f64],
        _alone: Result<&[f64], &str>,
        _team: &mut Team,
    ) -> Result<Vec<Evaluation>> {
        Ok(Vec::new())
    }

    /// Takes the starting point from another run's [`solution`](Self::solution).
    fn start_from(&mut self, solution: &[Tensor], z: &mut [S]) -> Result<()> {
        let (x, y) = z.split_at_mut(self.dimensions().x);
        tensor::load(solution, "x", &[x.len()], x)?;
        // A solution has no y if that was kept on the nodes.
        match tensor::find(solution, "y")?.shape[..] {
            [0] => Ok(()),
            _ => tensor::load(solution, "y", &[y.len()], y),
        }
    }
}

/// The solution's x and y, where x has `split` entries.
pub(super) fn players<S: Real>(z: &[S], split: usize) -> Vec<Tensor> {
    let tensor = |name, values: &[S]| Tensor::new(name, &[values.len()], values);
    vec![tensor("x", &z[..split]), tensor("y", &z[split..])]
}

/// The methods of [`Operator`] or [`Task`] that every wrapper takes from the [`Problem`] in its
/// `field`.
macro_rules! delegate {
    (Operator<$scalar:ty> to $field:tt) => {
        fn dimensions(&self) -> $crate::blocks::Blocks<usize> {
            self.$field.dimensions()
        }

        fn evaluate_exactly(&mut self, z: &[$scalar], out: &mut [$scalar]) -> Result<()> {
            self.$field.exact_operator(z, out);
            Ok(())
        }

        fn is_stochastic(&self) -> bool {
            self.$field.is_stochastic()
        }

        fn weak_convexity(&self) -> Option<f64> {
            self.$field.weak_convexity()
        }
    };
    (Task<$scalar:ty> to $field:tt) => {
        fn start(&mut self, z: &mut [$scalar]) {
            self.$field.start(z);
        }

        fn columns(&self) -> Vec<String> {
            let names = self.$field.columns().into_iter();
            names.map(str::to_owned).collect()
        }

        fn measure(&mut self, at: &mut Observation<$scalar>) -> Result<Vec<f64>> {
            self.$field.measure(at)
        }
    };
}
pub(super) use delegate;

/// Any [`Problem`] as a task.
pub(crate) struct Plain<P>(pub P);

impl<P: Problem> Operator<P::Scalar> for Plain<P> {
    delegate!(Operator<P::Scalar> to 0);

    fn evaluate(&mut self, z: &[P::Scalar], out: &mut [P::Scalar]) -> Result<()> {
        self.0.operator(z, out);
        Ok(())
    }
}

impl<P: Problem> Task<P::Scalar> for Plain<P> {
    delegate!(Task<P::Scalar> to 0);

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        self.0.state(state);
    }
}
