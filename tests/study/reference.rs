//! Made-up patients at four nodes, and their regressions by Newton's method on the dense design.

use nalgebra::{DMatrix, DVector};
use ndarray_rand::rand::rngs::StdRng;
use ndarray_rand::rand::{Rng, SeedableRng};

pub const SIZES: [usize; 4] = [170, 90, 60, 45];
pub const WARDS: [&str; 4] = ["east", "north", "west", "zoo"];

#[derive(Clone, Copy, PartialEq)]
pub enum Loss {
    Logistic,
    Squared,
    Multinomial,
}

#[derive(Clone)]
pub struct Patient {
    pub node: usize,
    pub age: f64,
    pub income: f64,
    pub ward: usize,
    pub label: f64,
}

impl Loss {
    pub const ALL: [Self; 3] = [Self::Logistic, Self::Squared, Self::Multinomial];

    pub fn name(self) -> &'static str {
        ["logistic", "squared", "multinomial"][self as usize]
    }

    /// The nodes differ in their patients, and in what age does to them.
    pub fn patients(self, seed: u64) -> Vec<Patient> {
        let mut random = StdRng::seed_from_u64(seed);
        let patient = |node: usize| {
            let (age, ward) = (
                random.random_range(30..80) + 4 * node,
                random.random_range(0..4),
            );
            let income = random.random_range(9.0..12.0f64).exp().round();
            let risk = (age as f64 - 60.0) / 15.0 * (1.0 - 0.5 * node as f64) + 0.3 * ward as f64
                - income / 1e5
                + random.random_range(-3.0..3.0);
            Patient {
                node,
                age: age as f64,
                income,
                ward,
                label: match self {
                    Self::Logistic => f64::from(risk > 0.0),
                    Self::Squared => (2e5 + 3e4 * risk).round(),
                    Self::Multinomial => f64::from(risk > -1.0) + f64::from(risk > 1.0),
                },
            }
        };
        (0..4)
            .flat_map(|node| vec![node; SIZES[node]])
            .map(patient)
            .collect()
    }

    /// The loss at these scores, with its gradient and Hessian. Of classes, the first has none if
    /// there are fewer scores than classes.
    pub fn at(self, scores: &DVector<f64>, label: f64) -> (f64, DVector<f64>, DMatrix<f64>) {
        if self == Self::Squared {
            let miss = scores.add_scalar(-label);
            return (0.5 * miss[0] * miss[0], miss, DMatrix::identity(1, 1));
        }
        let skipped = usize::from(scores.len() < 3);
        let total = skipped as f64 + scores.map(f64::exp).sum();
        let chances = scores.map(|score| score.exp() / total);
        let own = DVector::from_fn(scores.len(), |at, _| {
            f64::from(at + skipped == label as usize)
        });
        let hessian = DMatrix::from_diagonal(&chances) - &chances * chances.transpose();
        (total.ln() - own.dot(scores), chances - own, hessian)
    }
}

pub fn csv(patients: &[Patient], node: usize) -> String {
    let line = |(id, it): (usize, &Patient)| {
        format!(
            "p-{id:04},{},{},{},{}\n",
            it.age, it.income, WARDS[it.ward], it.label
        )
    };
    let own = patients
        .iter()
        .enumerate()
        .filter(|(_, it)| it.node == node);
    "id,age,income,ward,label\n".to_owned() + &String::from_iter(own.map(line))
}

pub struct Fit {
    /// A column for each score.
    pub coefficients: DMatrix<f64>,
    pub hessian: DMatrix<f64>,
    /// Each patient's scores and loss.
    pub scores: Vec<DVector<f64>>,
    pub losses: Vec<f64>,
}

/// Without a ridge, the coefficients are the intercept, age, income and all wards but the first.
/// With one, all wards and all classes have their own.
pub fn fit(loss: Loss, patients: &[Patient], weight: impl Fn(&Patient) -> f64, ridge: f64) -> Fit {
    let wards = usize::from(ridge == 0.0)..4;
    let row = |it: &Patient| {
        let wards = wards.clone().map(|ward| f64::from(it.ward == ward));
        let design = Vec::from_iter([1.0, it.age, it.income].into_iter().chain(wards));
        (design, it.label, weight(it))
    };
    newton(loss, &Vec::from_iter(patients.iter().map(row)), ridge)
}

/// Each row has its design, which begins with a 1, its label and its weight.
pub fn newton(loss: Loss, rows: &[(Vec<f64>, f64, f64)], ridge: f64) -> Fit {
    let width = rows[0].0.len();
    let outputs = if loss == Loss::Multinomial {
        3 - usize::from(ridge == 0.0)
    } else {
        1
    };
    let mut fit = Fit {
        coefficients: DMatrix::zeros(width, outputs),
        hessian: DMatrix::zeros(0, 0),
        scores: Vec::new(),
        losses: Vec::new(),
    };
    let penalty = DMatrix::from_fn(width * outputs, width * outputs, |i, j| {
        match (i % width, j % width) {
            // This holds the sum of three intercepts at zero, which nothing else depends on.
            (0, 0) => f64::from(outputs == 3),
            _ => ridge * f64::from(i == j),
        }
    });
    for _ in 0..25 {
        let flat = DVector::from_column_slice(fit.coefficients.as_slice());
        let mut gradient = &penalty * &flat;
        (fit.hessian, fit.scores, fit.losses) = (penalty.clone(), Vec::new(), Vec::new());
        for (design, label, weight) in rows {
            let row = DVector::from_column_slice(design);
            let scores = fit.coefficients.tr_mul(&row);
            let (value, slope, curvature) = loss.at(&scores, *label);
            gradient += slope.kronecker(&row) * *weight;
            fit.hessian += curvature.kronecker(&(&row * row.transpose())) * *weight;
            fit.scores.push(scores);
            fit.losses.push(value);
        }
        let step = fit.hessian.clone().cholesky().unwrap().solve(&gradient);
        fit.coefficients.copy_from_slice((flat - step).as_slice());
    }
    if outputs == 3 {
        // They sum to zero over the classes, but for rounding that the ridge is too weak to remove.
        let means = fit.coefficients.column_mean();
        fit.coefficients -= means * DMatrix::repeat(1, 3, 1.0);
    }
    fit
}
