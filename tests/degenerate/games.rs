//! Matrix games, against their exact values.

use dppsp::{Outcome, Quadratic, Status};
use nalgebra::{DMatrix, DVector};
use ndarray::Array3;

use crate::common::Sandbox;
use crate::{Dice, TOLERANCE, Verdict, linear_program, solve, survey, synthetic};

struct Game {
    /// One for each node.
    terms: Vec<DMatrix<f64>>,
    /// The size of the payoffs, but for those that were planted.
    unit: f64,
    traits: Vec<String>,
}

impl Game {
    /// Nodes that all hold `payoff`.
    fn new(payoff: DMatrix<f64>, nodes: usize) -> Self {
        Self {
            traits: vec![format!("{:?} on {nodes}", payoff.shape())],
            terms: vec![payoff; nodes],
            unit: 1.0,
        }
    }

    /// Gives the nodes different terms with the same mean.
    fn scatter(&mut self, dice: &mut Dice) {
        for node in 1..self.terms.len() {
            let noise = self.terms[0].map(|_| (64.0 * dice.normal()).round() / 64.0);
            self.terms[node - 1] -= &noise;
            self.terms[node] += noise;
        }
    }

    fn change(&mut self, name: String, payoff: impl Fn(&DMatrix<f64>, usize, usize) -> f64) {
        self.traits.push(name);
        for term in &mut self.terms {
            *term = term.map_with_location(|i, j, _| payoff(term, i, j));
        }
    }

    fn swap_players(&mut self) {
        self.traits.push("swapped".to_owned());
        self.terms
            .iter_mut()
            .for_each(|term| *term = -term.transpose());
    }

    fn draw(dice: &mut Dice) -> Self {
        let [rows, columns, rank] = [2..16, 2..16, 1..4].map(|range| dice.within(range));
        let kind = dice.pick(&["normal", "normal", "whole", "low-rank"]);
        let mut normal = |rows, columns| DMatrix::from_fn(rows, columns, |_, _| dice.normal());
        let payoff = match kind {
            "normal" => normal(rows, columns),
            "whole" => normal(rows, columns).map(f64::round),
            _ => normal(rows, rank) * normal(rank, columns),
        };
        let mut game = Self::new(payoff, dice.within(1..5));
        game.traits.push(kind.to_owned());
        if dice.chance(0.7) {
            game.scatter(dice);
        }
        for _ in 0..2 {
            game.spoil_rows(dice);
            game.swap_players();
        }
        if dice.chance(0.15) {
            let offset = dice.pick(&[-1.0, 1.0]) * dice.power_of_ten(0.0..6.0);
            game.change(format!("plus {offset:.0e}"), |b, i, j| b[(i, j)] + offset);
        }
        if dice.chance(0.3) {
            let unit = dice.power_of_ten(-9.0..9.0);
            game.change(format!("times {unit:.0e}"), |b, i, j| b[(i, j)] * unit);
            game.unit *= unit;
        }
        game
    }

    fn spoil_rows(&mut self, dice: &mut Dice) {
        let (rows, columns) = self.terms[0].shape();
        if dice.chance(0.2) {
            let (row, factor) = (dice.within(1..rows), dice.pick(&[0.0, 1.0, 1.0]));
            self.change(format!("a row {factor} times another"), |b, i, j| {
                if i == row {
                    factor * b[(0, j)]
                } else {
                    b[(i, j)]
                }
            });
        }
        if dice.chance(0.25) {
            let scales = DVector::from_fn(rows, |_, _| dice.power_of_ten(-2.0..2.0));
            self.change("scaled rows".to_owned(), |b, i, j| b[(i, j)] * scales[i]);
            self.unit *= scales.max();
        }
        if dice.chance(0.2) {
            let (row, size) = (dice.within(0..rows), dice.power_of_ten(1.0..9.0));
            let spread = dice.pick(&[0.0, 1.0]);
            let costs = DVector::from_fn(columns, |_, _| 1.0 + spread * dice.normal().abs());
            self.change(format!("a row of {size:.0e} ± {spread}"), |b, i, j| {
                if i == row { size * costs[j] } else { b[(i, j)] }
            });
        }
        if dice.chance(0.2) {
            let place = (dice.within(0..rows), dice.within(0..columns));
            let size = dice.power_of_ten(2.0..15.0);
            self.change(format!("a payoff of {size:.0e}"), |b, i, j| {
                if (i, j) == place { size } else { b[(i, j)] }
            });
        }
    }

    fn solve(&self) -> Outcome {
        let (nodes, (rows, columns)) = (self.terms.len(), self.terms[0].shape());
        let terms =
            Array3::from_shape_fn((nodes, rows, columns), |(n, i, j)| self.terms[n][(i, j)]);
        let sandbox = Sandbox::in_memory();
        let path = sandbox.path("game.npz");
        synthetic::write_npz(&path, &[("B", terms.into_dyn())]).unwrap();
        let sets = "constraints = { x.kind = 'simplex', y.kind = 'simplex' }";
        let problem = format!("problem = {{ kind = 'quadratic', path = {path:?} }}");
        solve::<Quadratic>(nodes, &format!("{problem}\n{sets}"))
    }

    /// Each player's strategy must secure the game's value.
    fn judge(&self) -> Verdict {
        let outcome = self.solve();
        let [x, y] = ["x", "y"].map(|player| DVector::from(outcome.tensor(player).unwrap()));
        let payoff = self.terms.iter().sum::<DMatrix<f64>>() / self.terms.len() as f64;
        let value = linear_program::value(&self.terms);
        let losses = [
            payoff.tr_mul(&x).max() - value,
            value - (&payoff * &y).min(),
        ];
        let at_stake = self.terms.iter().map(|term| x.dot(&(term.abs() * &y)));
        let allowed = TOLERANCE.min(1e-5 * self.unit) + 1e-12 * at_stake.fold(0.0, f64::max);
        let is_mixed = |mix: &DVector<f64>| mix.min() >= 0.0 && (mix.sum() - 1.0).abs() < 1e-13;
        let is_right = is_mixed(&x) && is_mixed(&y) && losses.iter().all(|&loss| loss <= allowed);
        Verdict {
            problem: self.traits.join(", "),
            outcome,
            fault: (!is_right).then(|| format!("they lose {losses:?}, beyond {allowed:.0e}")),
        }
    }
}

#[test]
fn no_drawn_game_converges_to_a_wrong_answer() {
    survey(0..100, |dice| Game::draw(dice).judge());
}

#[test]
fn a_dominated_row_does_not_stall_a_game() {
    for (cost, nodes) in [(100.0, 1), (100.0, 4), (1e12, 3)] {
        let payoff = DMatrix::from_row_slice(3, 2, &[1.0, -1.0, -1.0, 2.0, cost, cost]);
        let verdict = Game::new(payoff, nodes).judge();
        verdict.assert_right_within(300.0);
        assert!((verdict.outcome.summary.value("objective").unwrap() - 0.2).abs() < TOLERANCE);
    }
}

#[test]
fn one_huge_payoff_hides_no_error() {
    for seed in 0..12 {
        let dice = &mut Dice::new(seed);
        let mut payoff = DMatrix::from_fn(12, 9, |_, _| dice.normal());
        payoff[(3, 3)] = 1e15;
        let verdict = Game::new(payoff, dice.pick(&[1, 4])).judge();
        verdict.assert_right_within(5000.0);
        assert!(verdict.outcome.summary.value("duality_gap").unwrap() < TOLERANCE);
    }
}

/// Such a game is evaluated from a rounded copy, unless an offset would swamp its payoffs.
#[test]
fn a_large_game_keeps_its_digits() {
    let dice = &mut Dice::new(1);
    let small = DMatrix::from_fn(8, 8, |_, _| dice.normal());
    let value = linear_program::value(std::slice::from_ref(&small));
    for offset in [0.0, 30.0, 1e4] {
        let payoff = DMatrix::from_fn(256, 256, |i, j| small[(i % 8, j % 8)] + offset);
        let summary = Game::new(payoff, 2).solve().summary;
        assert_eq!(summary.status(), Status::Converged, "{offset}");
        assert!((summary.value("objective").unwrap() - offset - value).abs() < TOLERANCE);
    }
}

#[test]
fn a_game_in_which_nothing_is_at_stake_converges() {
    let payoffs = [
        [0.0, -1.0, 1.0, 0.0],
        [0.0, 0.0, 1.0, 1.0],
        [0.0, 0.0, 0.0, 1.0],
        [0.0; 4],
    ];
    for (payoff, nodes) in payoffs.iter().flat_map(|payoff| [(payoff, 1), (payoff, 3)]) {
        let mut game = Game::new(DMatrix::from_row_slice(2, 2, payoff), nodes);
        game.judge().assert_right_within(300.0);
        game.scatter(&mut Dice::new(1));
        game.judge().assert_right_within(1000.0);
    }
}
