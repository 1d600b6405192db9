//! `auc` and `dro-logistic`, against Newton's method on the pooled table.

use dppsp::{Auc, DroLogistic, Outcome, Status};
use nalgebra::{DMatrix, DVector};

use crate::common::Sandbox;
use crate::{Dice, Verdict, newton, solve, survey};

#[derive(Clone, Copy, Debug)]
enum Kind {
    Auc,
    Dro { mu: f64, intercept: bool },
}

const OUTLIERS: &str = "not_missing = [-999, 9999, -9999, 999999]";
const DRO: Kind = Kind::Dro {
    mu: 1.0,
    intercept: false,
};

struct Table {
    /// A row for each sample.
    features: DMatrix<f64>,
    labels: DVector<f64>,
    /// Combinations of columns, by index and factor, that are zero in every row.
    unseen: Vec<Vec<(usize, f64)>>,
    traits: Vec<String>,
}

impl Table {
    /// Standard normal features, and labels that no weights separate unless the table is wide.
    fn new(dice: &mut Dice, rows: usize, columns: usize) -> Self {
        let features = DMatrix::from_fn(rows, columns, |_, _| dice.normal());
        let rule = DVector::from_fn(columns, |_, _| dice.normal()).normalize();
        Self {
            labels: (&features * rule).map(|score| (score + 1.5 * dice.normal()).signum()),
            features,
            unseen: Vec::new(),
            traits: vec![format!("{rows} by {columns}")],
        }
    }

    fn unscale(&mut self, dice: &mut Dice, decades: f64, has_offsets: bool) {
        self.traits
            .push(format!("units of 1e±{decades}, offsets: {has_offsets}"));
        for mut column in self.features.column_iter_mut() {
            let offset = f64::from(has_offsets) * dice.power_of_ten(-1.0..3.0);
            let unit = dice.power_of_ten(-decades..decades);
            column.apply(|value| *value = unit * (*value + offset));
        }
    }

    fn push(&mut self, column: DVector<f64>) -> usize {
        let index = self.features.ncols();
        self.features.resize_horizontally_mut(index + 1, 0.0);
        self.features.set_column(index, &column);
        index
    }

    fn add_combination(&mut self, mut parts: Vec<(usize, f64)>) {
        self.traits.push(format!("a column from {parts:?}"));
        let terms = parts
            .iter()
            .map(|&(j, factor)| self.features.column(j) * factor);
        let column = terms.fold(DVector::zeros(self.labels.len()), |sum, term| sum + term);
        parts.push((self.push(column), -1.0));
        self.unseen.push(parts);
    }

    fn add_constant(&mut self, value: f64) {
        self.traits.push(format!("a column of {value}"));
        self.push(DVector::repeat(self.labels.len(), value));
    }

    fn draw(dice: &mut Dice) -> Self {
        let [rows, columns] = match dice.chance(0.1) {
            true => [20..41, 50..701],
            false => [100..250, 2..11],
        }
        .map(|range| dice.within(range));
        let mut table = Self::new(dice, rows, columns);
        if dice.chance(0.3) {
            let value = dice.pick(&[-999.0, 9999.0, -9999.0, 999_999.0]);
            table.features[(dice.within(0..rows), dice.within(0..columns))] = value;
            table.traits.push(format!("a cell of {value}"));
        }
        if dice.chance(0.7) {
            let (decades, has_offsets) = (dice.pick(&[1.0, 2.0, 4.0]), dice.chance(0.5));
            table.unscale(dice, decades, has_offsets);
        }
        for _ in 0..dice.within(0..4) {
            let (first, factor) = (dice.within(1..columns), dice.pick(&[1.0, -2.0, 1000.0]));
            match dice.within(0..4) {
                0 => table.add_combination(Vec::new()),
                1 => table.add_combination(vec![(first, factor)]),
                2 => table.add_combination(vec![(first, 1.0), (0, 1.0)]),
                _ => table.add_constant(dice.pick(&[1.0, 0.1, 2015.0])),
            }
        }
        table
    }

    fn is_wide(&self) -> bool {
        self.features.ncols() > self.features.nrows()
    }

    fn csv(&self) -> String {
        let line = |i| {
            let cells: String = self
                .features
                .row(i)
                .iter()
                .map(|value| format!("{value:e},"))
                .collect();
            format!("{cells}{}\n", self.labels[i])
        };
        (0..self.labels.len()).map(line).collect()
    }

    fn best_scores(&self, kind: Kind, ridge: f64) -> DVector<f64> {
        // The weights of a wide table lie in the span of its rows.
        let mut features = match self.is_wide() {
            true => self.features.transpose().qr().r().transpose(),
            false => self.features.clone(),
        };
        let mut ridges = DVector::repeat(features.ncols(), ridge);
        if let Kind::Dro {
            intercept: true, ..
        } = kind
        {
            (features, ridges) = (features.insert_column(ridges.len(), 1.0), ridges.push(0.0));
        }
        newton::best_scores(&features, &ridges, |scores| match kind {
            Kind::Auc => newton::auc(scores, &self.labels),
            Kind::Dro { mu, .. } => newton::dro(scores, &self.labels, mu),
        })
    }

    fn solve(&self, kind: Kind, ridge: f64, nodes: usize, split: &str) -> Outcome {
        let sandbox = Sandbox::in_memory();
        sandbox.write("table.csv", self.csv());
        let path = sandbox.path("table.csv");
        let rest = format!(
            "data = {{ path = {path:?}, split = '{split}', {OUTLIERS} }}\nproblem.ridge = {ridge:?}"
        );
        match kind {
            Kind::Auc => solve::<Auc>(nodes, &format!("{rest}\nproblem.kind = 'auc'")),
            Kind::Dro { mu, intercept } => {
                let own = format!("problem.mu = {mu:?}\nproblem.intercept = {intercept}");
                solve::<DroLogistic>(
                    nodes,
                    &format!("{rest}\nproblem.kind = 'dro-logistic'\n{own}"),
                )
            }
        }
    }

    fn judge(&self, kind: Kind, ridge: f64, nodes: usize, split: &str) -> Verdict {
        let outcome = self.solve(kind, ridge, nodes, split);
        let x = DVector::from(outcome.tensor("x").unwrap());
        let (columns, expected) = (self.features.ncols(), self.best_scores(kind, ridge));
        let scores = &self.features * x.rows(0, columns);
        // AUC sees only the scores' differences.
        let shift = match kind {
            Kind::Auc => expected.mean() - scores.mean(),
            Kind::Dro { .. } => x.get(columns).copied().unwrap_or(0.0),
        };
        let errors = scores.zip_map(&expected, |found, right| {
            (found + shift - right) / (1.0 + right.abs())
        });
        let problem = format!("{kind:?}, ridge {ridge}, {split} on {nodes}");
        Verdict {
            problem: format!("{problem}, {}", self.traits.join(", ")),
            outcome,
            fault: match errors.iter().all(|error| error.abs() < 1e-4) {
                true => self.drift(&x),
                false => Some(format!("a score is off by {:.0e}", errors.amax())),
            },
        }
    }

    /// Says if the weights have left zero along a direction that no score sees. Where the columns
    /// that combine differ over 10,000 times in size, it only asks that they stay bounded.
    fn drift(&self, x: &DVector<f64>) -> Option<String> {
        let spread = |j: usize| self.features.column(j).variance().sqrt();
        let mut columns = 0..self.features.ncols();
        if let Some(j) = columns.find(|&j| x[j].abs() * spread(j) > 1e7 || x[j].abs() > 1e9) {
            return Some(format!("weight {j} is {:.0e}", x[j]));
        }
        let combined = self.unseen.iter().filter(|parts| parts.len() > 1).flatten();
        let largest = combined
            .clone()
            .map(|part| self.features.column(part.0).amax());
        let least = combined.map(|part| spread(part.0)).fold(f64::MAX, f64::min);
        let is_even = largest.fold(0.0, f64::max) <= 1e4 * least;
        let mut checked = self
            .unseen
            .iter()
            .filter(|parts| is_even || parts.len() == 1);
        checked.find_map(|parts| {
            let length = parts.iter().fold(0.0, |length, part| part.1.hypot(length));
            let terms = || parts.iter().map(|&(j, factor)| factor / length * x[j]);
            let (along, size) = (terms().sum::<f64>(), terms().map(f64::abs).sum::<f64>());
            (along.abs() > 1e-4 * size + 1e-7).then(|| format!("x is {along:.0e} along {parts:?}"))
        })
    }
}

fn judge_drawn(dice: &mut Dice) -> Verdict {
    let table = Table::draw(dice);
    let (mu, intercept) = (dice.pick(&[1.0, 1.0, 0.1]), dice.chance(0.5));
    let dro = Kind::Dro { mu, intercept };
    let kind = dice.pick(&[Kind::Auc, dro, dro]);
    // Without a ridge, a wide table has no single answer, or none.
    let ridge = dice.pick(&[0.01, 1e-4, 0.0, 0.0][..if table.is_wide() { 2 } else { 4 }]);
    let (nodes, split) = (dice.within(1..5), dice.pick(&["random", "by-label"]));
    table.judge(kind, ridge, nodes, split)
}

#[test]
fn no_drawn_table_converges_to_a_wrong_answer() {
    survey(0..30, judge_drawn);
}

/// All margins of this wide table end above 11, where the loss is far flatter than at the start.
#[test]
fn a_loss_that_has_flattened_hides_no_error() {
    judge_drawn(&mut Dice::new(1364)).assert_right_within(300.0);
}

/// But for its outlier, one of the columns that are summed is 35,000 times smaller than the other.
#[test]
fn weights_stay_shortest_once_an_outlier_no_longer_counts() {
    judge_drawn(&mut Dice::new(1116)).assert_right_within(300.0);
}

#[test]
fn a_constant_column_beside_a_repeated_one_converges() {
    judge_drawn(&mut Dice::new(1301)).assert_right_within(300.0);
}

#[test]
fn directions_that_no_score_sees_stay_at_zero() {
    let mut table = Table::new(&mut Dice::new(1), 200, 5);
    for parts in [
        vec![],
        vec![(0, 1.0)],
        vec![(1, -3.0)],
        vec![(2, 1.0), (3, 10.0)],
    ] {
        table.add_combination(parts);
    }
    table.add_constant(0.1);
    for (kind, nodes) in [(DRO, 1), (DRO, 4), (Kind::Auc, 1), (Kind::Auc, 4)] {
        let verdict = table.judge(kind, 0.0, nodes, "random");
        verdict.assert_right_within(300.0);
        let constant = verdict.outcome.tensor("x").unwrap()[9];
        assert_eq!(
            constant.abs() < 1e-6,
            matches!(kind, Kind::Auc),
            "{constant}"
        );
    }
}

#[test]
fn a_placeholder_does_not_stall_a_run() {
    for value in [9999.0, -9999.0] {
        let mut table = Table::new(&mut Dice::new(2), 400, 8);
        table.features[(5, 0)] = value;
        table
            .judge(DRO, 0.01, 4, "random")
            .assert_right_within(600.0);
    }
}

#[test]
fn few_rows_of_many_unscaled_columns_converge() {
    for columns in [500, 700] {
        let dice = &mut Dice::new(3);
        let mut table = Table::new(dice, 40, columns);
        table.unscale(dice, 3.0, true);
        table
            .judge(DRO, 0.01, 4, "random")
            .assert_right_within(2000.0);
    }
}

#[test]
fn weights_that_separate_the_rows_are_no_answer_without_a_ridge() {
    let mut table = Table::new(&mut Dice::new(4), 100, 3);
    table.labels = table.features.column(0).map(f64::signum);
    table
        .judge(DRO, 1e-4, 3, "random")
        .assert_right_within(1000.0);
    let summary = table.solve(DRO, 0.0, 3, "random").summary;
    assert_eq!(summary.status(), Status::Diverged);
    assert!(summary.reason().unwrap().contains("`problem.ridge`"));
}
