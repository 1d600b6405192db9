//! Quadratic games, matrix games among them.

mod file;
mod nearby;
mod products;
mod term;
mod tiles;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use self::file::Game;
use self::nearby::Nearby;
use self::term::Term;
use self::tiles::Tiles;
use super::{BuiltIn, DUALITY_GAP, Footprint, Observation, Problem, Setup};
use crate::blocks::Blocks;
use crate::constraints::Constraints;
use crate::error::{Error, Result};
use crate::operator::State;

/// `problem.kind = "quadratic"`: the mean of ½ xᵀA x + xᵀB y − ½ yᵀC y + aᵀx − cᵀy over the terms
/// of an `.npz` file. With B alone and two simplices it is a matrix game.
pub struct Quadratic {
    term: Term,
    nearby: Option<Nearby>,
    weak_convexity: f64,
    /// Whether the game is bilinear on bounded sets, where the duality gap has a closed form.
    has_gap: bool,
}

/// The `[problem]` table of [`Quadratic`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    path: Option<PathBuf>,
}

impl Settings {
    fn read(&self, setup: &mut Setup) -> Result<Game> {
        let path = self.path.as_deref().ok_or_else(|| {
            Error::input(
                "problem.path is missing; name a payoff matrix, or an .npz file that holds B and \
                 any of A, C, a and c",
            )
        })?;
        let game = Game::read(path, setup.data, &mut setup.notes)?;
        if game.is_one_matrix() && setup.constraints.x.is_free() && setup.constraints.y.is_free() {
            setup.notes.warnings.push(format!(
                "{}: without constraints, x = y = 0 solves this; for mixed strategies, set \
                 constraints.x.kind and constraints.y.kind to \"simplex\"",
                path.display()
            ));
        }
        Ok(game)
    }
}

fn has_gap(game: &Game, sets: &Constraints) -> bool {
    game.is_bilinear() && sets.x.is_bounded() && sets.y.is_bounded()
}

impl Problem for Quadratic {
    type Scalar = f64;
    type Settings = Settings;

    fn kind() -> &'static str {
        "quadratic"
    }

    fn build(settings: &Settings, setup: &mut Setup) -> Result<Self> {
        let game = settings.read(setup)?;
        let mut has_gap = has_gap(&game, setup.constraints);
        let term = if setup.team.is_site() {
            has_gap = setup.team.max((!has_gap).into())? == 0.0;
            game.share(0, 1)
        } else {
            game.share(setup.team.rank(), setup.team.size())
        };
        Ok(Self {
            weak_convexity: setup.team.max(term.weak_convexity())?,
            nearby: (has_gap && Nearby::suits(&term)).then(|| Nearby::new(&term)),
            has_gap,
            term,
        })
    }

    fn dimensions(&self) -> Blocks<usize> {
        self.term.dimensions()
    }

    fn operator(&mut self, z: &[f64], out: &mut [f64]) {
        match &mut self.nearby {
            Some(nearby) => nearby.operator(&self.term, z, out),
            None => self.term.operator(z, out),
        }
    }

    fn exact_operator(&mut self, z: &[f64], out: &mut [f64]) {
        self.term.operator(z, out);
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        if let Some(nearby) = &mut self.nearby {
            nearby.state(state);
        }
    }

    fn weak_convexity(&self) -> Option<f64> {
        Some(self.weak_convexity)
    }

    fn columns(&self) -> Vec<&'static str> {
        let gap = self.has_gap.then_some(DUALITY_GAP);
        std::iter::once("objective").chain(gap).collect()
    }

    fn measure(&mut self, at: &mut Observation<f64>) -> Result<Vec<f64>> {
        let mut values = vec![self.term.value(at.mean, at.operator)];
        at.team.mean(&mut values)?;
        if self.has_gap {
            // f is linear in each player, so the gap is the largest ⟨B(z), z − z'⟩ over the sets.
            let (for_x, for_y) = at.operator.split_at(self.dimensions().x);
            let best = at.constraints.x.lowest(for_x) + at.constraints.y.lowest(for_y);
            let here: f64 = at.operator.iter().zip(at.mean).map(|(g, z)| g * z).sum();
            values.push((here - best).max(0.0));
        }
        Ok(values)
    }
}

impl BuiltIn for Quadratic {
    fn footprint(settings: &Settings, setup: &mut Setup, nodes: usize) -> Result<Footprint> {
        let game = settings.read(setup)?;
        let nodes = if setup.data.is_site { 1 } else { nodes };
        let first = game.share(0, nodes);
        let is_tiled = has_gap(&game, setup.constraints) && Nearby::suits(&first);
        let deficits = (0..nodes).map(|rank| game.share(rank, nodes).weak_convexity());
        Ok(Footprint {
            dimensions: first.dimensions(),
            reformulated_entries: None,
            weak_convexity: Some(deficits.fold(0.0, f64::max)),
            is_stochastic: false,
            data: None,
            workspace_bytes: game.term_bytes()
                + usize::from(is_tiled) * Tiles::bytes(first.coupling()),
        })
    }
}
