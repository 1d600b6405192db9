use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const BOX: &str = "kind = 'box'\nlower = -0.3\nupper = 2.0";
const BALL: &str = "kind = 'ball'\nradius = 1.5";
const SIMPLEX: &str = "kind = 'simplex'";

fn projected_by(set: &str, point: &[f64], steps: &[f64]) -> Vec<f64> {
    let mut point = point.to_vec();
    toml::from_str::<Set>(set)
        .unwrap()
        .project(&mut point, steps);
    point
}

fn projected(set: &str, point: &[f64]) -> Vec<f64> {
    projected_by(set, point, &[])
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// p is the projection of v exactly when it is feasible and maximises ⟨(v − p)/w, ·⟩ over the set.
    #[test]
    fn projections_are_feasible_and_nearest(
        entries in vec((-1.0..1.0f64, -2.0..2.0f64), 1..40),
        power in -3..4,
        is_weighted: bool,
    ) {
        let v: Vec<f64> = entries.iter().map(|entry| entry.0 * 10f64.powi(power)).collect();
        let steps: Vec<f64> = entries.iter().filter(|_| is_weighted).map(|entry| 10f64.powf(entry.1)).collect();
        for set in [BOX, BALL, SIMPLEX] {
            let p = projected_by(set, &v, &steps);
            let normal: Vec<f64> = (0..v.len()).map(|i| (v[i] - p[i]) / steps.get(i).unwrap_or(&1.0)).collect();
            let (feasible, best) = match set {
                BOX => (
                    p.iter().all(|entry| (-0.3..=2.0).contains(entry)),
                    normal.iter().map(|n| f64::max(-0.3 * n, 2.0 * n)).sum(),
                ),
                BALL => (dot(&p, &p).sqrt() <= 1.5 + 1e-12, 1.5 * dot(&normal, &normal).sqrt()),
                _ => (
                    p.iter().all(|&entry| entry >= 0.0) && (p.iter().sum::<f64>() - 1.0).abs() < 1e-12,
                    normal.iter().copied().fold(f64::MIN, f64::max),
                ),
            };
            prop_assert!(feasible, "{set}: {p:?}");
            prop_assert!(best - dot(&normal, &p) < 1e-9, "{set}: {p:?}");
        }
    }
}

#[test]
fn projections_keep_a_nan() {
    for set in [BOX, BALL, SIMPLEX] {
        assert!(projected(set, &[0.5, f64::NAN, 7.0])[1].is_nan(), "{set}");
        assert!(projected(set, &[f64::NAN])[0].is_nan(), "{set}");
    }
}

#[test]
fn huge_entries_and_ties_are_projected_exactly() {
    assert_eq!(projected(SIMPLEX, &[1e300, -4.0, 1e300]), [0.5, 0.0, 0.5]);
    assert_eq!(projected(SIMPLEX, &[0.0; 4]), [0.25; 4]);
    let steps = [1.0, 1e-30, 1.0, 1e-30];
    let tiny = projected_by(SIMPLEX, &[1.5, 1e-20, 1.5, 1e-31], &steps);
    assert_eq!(tiny, [0.5, 1e-20 - 1e-30, 0.5, 0.0]);
    assert_eq!(
        projected_by(SIMPLEX, &[7e40, 0.0, -1.0], &[3.0, 1.0, 0.0]),
        [1.0, 0.0, 0.0]
    );
    assert!((projected(BALL, &[0.0, 1e200])[1] - 1.5).abs() < 1e-12);
}

#[test]
fn meaningless_sets_are_refused_by_name() {
    for (set, length, hint) in [
        ("kind = 'box'", 2, "needs `lower`"),
        ("kind = 'box', lower = 1.0, upper = 0.0", 2, "lower ≤ upper"),
        ("kind = 'box', lower = nan", 2, "lower ≤ upper"),
        ("kind = 'box', lower = inf", 2, "lower ≤ upper"),
        ("kind = 'ball', radius = 0.0", 2, "positive"),
        ("kind = 'simplex', upper = 0.1", 2, "belong to a box"),
        ("kind = 'simplex', radius = 2.0", 2, "belongs to a ball"),
        ("kind = 'simplex'", 0, "no variables"),
    ] {
        let constraints: Constraints = toml::from_str(&format!("y = {{ {set} }}")).unwrap();
        let error = constraints.validate(Blocks::both(length)).unwrap_err();
        let message = error.to_string();
        assert!(message.starts_with("constraints.y"), "{message}");
        assert!(message.contains(hint), "{message}");
    }
}
