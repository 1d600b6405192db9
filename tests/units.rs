//! The answer, and the rounds that it takes, do not depend on a problem's units.

use dppsp::{Callbacks, Config, Run, Status, Summary, Team, on_threads};
use nalgebra::{DMatrix, DVector};
use ndarray_rand::rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const NODES: usize = 3;
const SIMPLICES: &str = "constraints = { x.kind = 'simplex', y.kind = 'simplex' }";

fn noise(seed: u64, rows: usize, columns: usize) -> DMatrix<f64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    DMatrix::from_fn(rows, columns, |_, _| random.random_range(-1.0..1.0))
}

/// B_n(z) = J_n z + b_n.
#[derive(Clone)]
struct Game {
    terms: Vec<(DMatrix<f64>, DVector<f64>)>,
    split: usize,
}

impl Game {
    /// Without `curvature` it is a matrix game.
    fn new(seed: u64, [p, q]: [usize; 2], curvature: f64) -> Self {
        let term = |node: u64| {
            let draw = |k, rows, columns| noise(100 * seed + 10 * node + k, rows, columns);
            let definite = |k, size| {
                let root = draw(k, size, size.min(8));
                (&root * root.transpose() / size as f64 + DMatrix::identity(size, size)) * curvature
            };
            let (mut jacobian, coupling) = (DMatrix::zeros(p + q, p + q), draw(0, p, q));
            jacobian.view_mut((0, 0), (p, p)).copy_from(&definite(1, p));
            jacobian.view_mut((p, p), (q, q)).copy_from(&definite(2, q));
            jacobian.view_mut((0, p), (p, q)).copy_from(&coupling);
            jacobian
                .view_mut((p, 0), (q, p))
                .copy_from(&-coupling.transpose());
            (jacobian, draw(3, p + q, 1).column(0) * curvature)
        };
        Self {
            terms: (0..NODES as u64).map(term).collect(),
            split: p,
        }
    }

    /// The game `factor` · f(`change` · z).
    fn changed(&self, factor: f64, change: &DMatrix<f64>) -> Self {
        let term = |(jacobian, offset): &(DMatrix<f64>, DVector<f64>)| {
            let back = change.transpose() * factor;
            (&back * jacobian * change, back * offset)
        };
        Self {
            terms: self.terms.iter().map(term).collect(),
            split: self.split,
        }
    }

    fn root(&self) -> DVector<f64> {
        let jacobian: DMatrix<f64> = self.terms.iter().map(|term| &term.0).sum();
        let offset: DVector<f64> = self.terms.iter().map(|term| &term.1).sum();
        jacobian.lu().solve(&-offset).unwrap()
    }

    /// With `jitter`, training sees the operator plus noise of that size.
    fn solve(&self, settings: &str, jitter: f64) -> (Summary, DVector<f64>) {
        let config = Config::from_toml(&format!("graph.kind = 'path'\n{settings}")).unwrap();
        let node = |team: &mut Team| {
            let (rank, (jacobian, offset)) = (team.rank() as u64, &self.terms[team.rank()]);
            let exact = |z: &[f64]| jacobian * DVector::from_column_slice(z) + offset;
            let start = vec![0.0; offset.len()];
            let (x, y) = start.split_at(self.split);
            let mut problem = Callbacks::new("game", x, y, move |z, out| {
                out.copy_from_slice(exact(z).as_slice());
                Ok(())
            });
            if jitter > 0.0 {
                problem = problem.sampling(move |number, z, out| {
                    let error = noise(NODES as u64 * number + rank, z.len(), 1) * jitter;
                    out.copy_from_slice((exact(z) + error).as_slice());
                    Ok(())
                });
            }
            let outcome = Run::new(&config).solve(problem, team)?;
            let z = ["x", "y"].map(|player| outcome.tensor(player).unwrap_or_default());
            Ok((outcome.summary, z.concat().into()))
        };
        on_threads(NODES, node).unwrap().remove(0)
    }

    /// The rounds to the tolerance, and the answer.
    #[track_caller]
    fn converged(&self, settings: &str) -> (f64, DVector<f64>) {
        let limits = "solver = { tolerance = 1e-10, rounds = 5000 }";
        let (summary, z) = self.solve(&format!("{limits}\n{settings}"), 0.0);
        assert_eq!(
            summary.status(),
            Status::Converged,
            "{:?}",
            summary.reason()
        );
        (summary.value("round").unwrap(), z)
    }
}

#[test]
fn any_scale_gives_the_same_answer_in_about_the_same_rounds() {
    let boxed = "constraints.x = { kind = 'box', lower = -0.1, upper = 0.1 }";
    for seed in 0..12 {
        let (curvature, sets) = [(1.0, ""), (1.0, boxed), (0.0, SIMPLICES)][seed as usize % 3];
        let game = Game::new(seed, [5, 4], curvature);
        let (rounds, answer) = game.converged(sets);
        assert!(!sets.is_empty() || (&answer - game.root()).amax() < 1e-8);
        for power in [-9, -6, -3, 3, 6, 9] {
            // The variables' own unit changes too, where no set fixes it.
            let unit = match sets {
                "" => 10f64.powf(6.0 * noise(seed + (power + 9) as u64, 1, 1)[0]),
                _ => 1.0,
            };
            let scaled = game.changed(10f64.powi(power), &(DMatrix::identity(9, 9) * unit));
            let (taken, z) = scaled.converged(sets);
            let case = format!("seed {seed} by 1e{power} in {unit:e}: {taken} against {rounds}");
            assert!((z * unit - &answer).amax() < 1e-7, "{case}");
            assert!((0.5..=2.0).contains(&(taken / rounds)), "{case}");
        }
    }
}

#[test]
fn a_run_that_ends_at_the_floor_of_rounding_says_so() {
    let game = Game::new(0, [5, 4], 0.0);
    for (factor, is_noted) in [(1.0, false), (1e9, true)] {
        let scaled = game.changed(factor, &DMatrix::identity(9, 9));
        let (summary, _) = scaled.solve(&format!("solver.tolerance = 1e-9\n{SIMPLICES}"), 0.0);
        assert_eq!(summary.status(), Status::Converged);
        let note = summary.reason().unwrap_or_default();
        assert_eq!(
            note.contains("as far as rounding allows"),
            is_noted,
            "{note}"
        );
    }
}

#[test]
fn entries_that_move_together_cost_few_more_rounds() {
    // The second has too many entries for a full matrix.
    for (entries, steep) in [(12, 6), (520, 2)] {
        let game = Game::new(1, [entries, 3], 1.0);
        let mut change = DMatrix::identity(entries + 3, entries + 3);
        let directions = noise(5, entries, steep);
        let mut for_x = change.view_mut((0, 0), (entries, entries));
        for_x += &directions * directions.transpose() * (300.0 / entries as f64);
        let (rounds, _) = game.converged("");
        let (taken, z) = game.changed(1.0, &change).converged("");
        assert!((change * z - game.root()).amax() < 1e-7);
        assert!(taken <= 3.0 * rounds, "{entries}: {taken} against {rounds}");
    }
}

#[test]
fn noise_that_lasts_is_averaged_away() {
    let game = Game::new(2, [5, 4], 1.0);
    let [early, late] = [20, 2000].map(|rounds| {
        let (_, z) = game.solve(
            &format!("solver = {{ rounds = {rounds}, inner.steps = 20 }}"),
            1.0,
        );
        (z - game.root()).amax()
    });
    assert!(late < 0.01 && late < early / 4.0, "{early} and {late}");
}

#[test]
fn more_rounds_are_advised_only_where_they_would_help() {
    let sound = Game::new(3, [5, 4], 1.0);
    let mut endless = sound.clone();
    for (jacobian, offset) in &mut endless.terms {
        jacobian.row_mut(0).fill(0.0);
        jacobian.column_mut(0).fill(0.0);
        offset[0] = 1.0;
    }
    let gossip = "solver = { tolerance = 1e-9, rounds = 400, method = 'gossip', inner.steps = 5 }";
    let long = "solver = { tolerance = 1e-9, rounds = 400 }";
    for (game, settings, advice) in [
        (
            &sound,
            "solver = { tolerance = 1e-9, rounds = 10 }",
            "raise `solver.rounds`",
        ),
        (&sound, gossip, "settles beside the answer"),
        (&endless, long, "may have no solution"),
    ] {
        let (summary, _) = game.solve(settings, 0.0);
        let reason = summary.reason().unwrap();
        assert!(reason.contains(advice), "{reason}");
        assert_eq!(
            reason.contains("raise"),
            advice.contains("raise"),
            "{reason}"
        );
    }
}
