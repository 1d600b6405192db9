//! The signs of a ruined model.

use super::*;

#[test]
fn each_kind_of_ruin_is_recognised() {
    let constraints: Constraints =
        toml::from_str("x = { kind = 'box', lower = -10, upper = 10 }\ny = { kind = 'box', lower = -0.01, upper = 0.01 }").unwrap();
    let health = |scales: [f32; 2], steps| {
        let (mut gan, mut z) = node(&settings(MLP), 8, 1, 30);
        let (x, y) = z.split_at_mut(gan.dimensions().x);
        x.iter_mut().for_each(|value| *value *= scales[0]);
        y.iter_mut().for_each(|value| *value *= scales[1]);
        gan.0.average.values.copy_from_slice(x);
        gan.0.average.count = steps;
        format!("{:?}", gan.own_health(&z, &constraints).unwrap())
    };
    assert_eq!(health([3.0, 1.0], 5000), "Sound");
    assert_eq!(health([0.0, 1.0], 100), "Unproven");
    assert!(health([0.0, 1.0], 5000).contains("collapsed"));
    assert!(health([100.0, 1.0], 100).contains("pinned"));
    assert!(health([3.0, 1e5], 100).contains("exploded"));
}

#[test]
fn a_generator_with_one_picture_for_each_class_has_collapsed() {
    let (mut gan, mut z) = node(&settings(MLP), 8, 1, 30);
    let noise_weights = 5 * 70;
    z[..noise_weights].fill(0.0);
    z[noise_weights..gan.dimensions().x]
        .iter_mut()
        .for_each(|value| *value *= 10.0);
    let generator = z[..gan.dimensions().x].to_vec();
    let signs = gan
        .0
        .examine(&generator, &z, &Constraints::default(), &mut Team::solo());
    assert_eq!(signs.unwrap().diversity, 0.0);
}
