//! A matrix game's value by the simplex method in whole numbers, which no scaling can upset.

use nalgebra::DMatrix;
use num_bigint::BigInt;
use num_traits::{Float, Signed, ToPrimitive, Zero};

/// The value of the game whose row player pays the mean of the `terms`.
pub fn value(terms: &[DMatrix<f64>]) -> f64 {
    let (rows, columns) = terms[0].shape();
    let numbers = terms.iter().flatten().filter(|&&number| number != 0.0);
    let unit = numbers.map(|number| number.integer_decode().1).min();
    let whole = |number: f64| {
        let (digits, exponent, sign) = number.integer_decode();
        (BigInt::from(digits) * sign) << (exponent - unit.unwrap_or(0)).max(0)
    };
    let payoff = |i, j| -> BigInt { terms.iter().map(|term| whole(term[(i, j)])).sum() };
    let lowest = (0..rows * columns)
        .map(|k| payoff(k % rows, k / rows))
        .min();
    let shift = 1 - lowest.unwrap();

    // With positive payoffs, the most Σ u for which Bᵀu ≤ 1 and u ≥ 0 is one over the value.
    let constraint = |j| {
        (0..rows)
            .map(|i| payoff(i, j) + &shift)
            .chain([1.into()])
            .collect()
    };
    let mut tableau: Vec<Vec<BigInt>> = (0..columns).map(constraint).collect();
    tableau.push((0..=rows).map(|i| -BigInt::from(i < rows)).collect());
    let denominator = maximise(&mut tableau);
    let most = &tableau[columns][rows];
    let scaled: BigInt = ((denominator - shift * most) << 64) / most;
    scaled.to_f64().unwrap() * 2f64.powi(i32::from(unit.unwrap_or(0)) - 64) / terms.len() as f64
}

/// Pivots by Bland's rule, which cannot cycle. Returns the denominator of all entries.
fn maximise(tableau: &mut [Vec<BigInt>]) -> BigInt {
    let (height, width) = (tableau.len() - 1, tableau[0].len() - 1);
    let (mut outside, mut basis) = (
        Vec::from_iter(0..width),
        Vec::from_iter(width..width + height),
    );
    let mut denominator = BigInt::from(1);
    loop {
        let gains = (0..width).filter(|&column| tableau[height][column].is_negative());
        let Some(column) = gains.min_by_key(|&column| outside[column]) else {
            return denominator;
        };
        let cross = |a: usize, b: usize| (&tableau[a][width] * &tableau[b][column], basis[a]);
        let limits = (0..height).filter(|&row| tableau[row][column].is_positive());
        let row = limits
            .min_by(|&a, &b| cross(a, b).cmp(&cross(b, a)))
            .unwrap();
        let pivots = tableau[row].clone();
        for (_, other) in tableau.iter_mut().enumerate().filter(|line| line.0 != row) {
            let factor = std::mem::replace(&mut other[column], BigInt::zero());
            for (entry, pivot) in other.iter_mut().zip(&pivots) {
                *entry = (&*entry * &pivots[column] - &factor * pivot) / &denominator;
            }
            other[column] = -factor;
        }
        tableau[row][column] = std::mem::replace(&mut denominator, pivots[column].clone());
        std::mem::swap(&mut outside[column], &mut basis[row]);
    }
}

#[test]
fn a_small_game_has_its_closed_form() {
    let [a, b, c, d] = [3.5, -1.0, -2.0, 0.25];
    let game = DMatrix::from_row_slice(3, 2, &[a, b, c, d, 1e15, 9.0]);
    let expected = (a * d - b * c) / (a + d - b - c);
    assert!((value(&[&game * 0.5, &game * 1.5]) - expected).abs() < 1e-15);
}
