use super::frechet::Gaussian;
use super::*;
use crate::data::Images;
use crate::problems::gan::game::intensity;
use crate::random::{self, Rng};

const SHAPE: [usize; 3] = [1, 14, 14];

/// Noisy images whose class is the place of a bright bar.
fn bars(count: usize, classes: u32, seed: u64) -> Images {
    let mut random = random::stream(seed, "bars", &[]);
    let labels: Vec<u32> = (0..count)
        .map(|_| random.random_range(0..classes))
        .collect();
    let pixels = labels
        .iter()
        .flat_map(|label| (0..14 * 14).map(move |pixel| pixel / 42 == *label));
    Images {
        shape: SHAPE,
        pixels: pixels
            .map(|is_bar| random.random_range(0..50) + 200 * u8::from(is_bar))
            .collect(),
        labels: Some(labels),
        classes: (0..classes).map(|class| class.to_string()).collect(),
        total: count,
        pixel_range: None,
    }
}

fn floats(images: &Images) -> Vec<f32> {
    images.pixels.iter().copied().map(intensity).collect()
}

fn scores(scorer: &mut Scorer, images: &[f32]) -> Scores {
    scorer.score_images(images)
}

#[test]
fn the_frechet_distance_matches_the_closed_form_in_two_dimensions() {
    let one = Gaussian::fit(&[1.0, 2.0, -1.0, 0.0, 3.0, 1.0, 0.0, -2.0], 2);
    let other = Gaussian::fit(&[0.0, 5.0, 2.0, 1.0, 1.0, 2.0, 4.0, 0.5], 2);
    assert_eq!((one.mean[0], one.covariance[(0, 0)]), (0.75, 8.75 / 3.0));
    // For a 2×2 matrix M, tr √M = √(tr M + 2 √det M).
    let product = &one.covariance * &other.covariance;
    let cross = (product.trace() + 2.0 * product.determinant().sqrt()).sqrt();
    let expected = (&one.mean - &other.mean).norm_squared()
        + one.covariance.trace()
        + other.covariance.trace()
        - 2.0 * cross;
    assert!((one.distance(&other) - expected).abs() < 1e-10);
    assert!(one.distance(&one) < 1e-10);
    assert!(one.distance(&Gaussian::fit(&[f32::NAN; 4], 2)).is_nan());
}

#[test]
fn the_patch_distance_of_doubled_contrast_is_the_spread_itself() {
    let mut random = random::stream(0, "noise", &[]);
    let noise: Vec<f32> = (0..2000 * 196)
        .map(|_| random.random::<f32>() - 0.5)
        .collect();
    let doubled: Vec<f32> = noise.iter().map(|value| 2.0 * value).collect();
    let [real, other] = [&noise, &doubled].map(|images| patches::profile(images, SHAPE));
    assert_eq!(patches::distance(&real, &real), 0.0);
    assert!((patches::distance(&real, &other) - 100.0).abs() < 1.0);
}

#[test]
fn missing_classes_and_noise_score_far_above_the_floor() {
    let folder = tempfile::tempdir().unwrap();
    let mut scorer = Scorer::cached(bars(640, 4, 0), folder.path()).unwrap();
    assert_eq!(
        (scorer.accuracy(), scorer.samples, scorer.floor.classes),
        (Some(1.0), 160, Some(4))
    );

    let [fresh, partial] =
        [4, 2].map(|classes| scores(&mut scorer, &floats(&bars(160, classes, 1))));
    assert_eq!(
        (fresh.classes, partial.classes, partial.classes_worst_node),
        (Some(4), Some(2), Some(2))
    );
    assert!(partial.frechet.unwrap() > 10.0 * fresh.frechet.unwrap());
    let mut random = random::stream(0, "noise", &[]);
    let noise: Vec<f32> = (0..160 * 196)
        .map(|_| random.random_range(-1.0..1.0))
        .collect();
    assert!(scores(&mut scorer, &noise).sliced_wasserstein > 5.0 * fresh.sliced_wasserstein);

    let file = std::fs::read_dir(folder.path())
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    let mut loaded = Scorer::load(&crate::io::tensor::read(&file).unwrap(), SHAPE).unwrap();
    assert_eq!(
        (loaded.floor, scores(&mut loaded, &noise)),
        (scorer.floor, scores(&mut scorer, &noise))
    );
    std::fs::write(&file, "damaged").unwrap();
    assert_eq!(
        Scorer::cached(bars(640, 4, 0), folder.path())
            .unwrap()
            .floor,
        scorer.floor
    );
}

#[test]
fn without_labels_only_the_label_free_scores_are_given() {
    let scorer = Scorer::train(Images {
        labels: None,
        ..bars(64, 4, 0)
    })
    .unwrap();
    assert_eq!(
        scorer.floor.cells().map(|cell| cell.is_some()),
        [true, false, false, false, true]
    );
    assert!(Scorer::train(bars(20, 4, 0)).is_err_and(|error| error.is_bad_input()));
}

/// The coverage of `samples` on nodes with these shards.
fn coverage(shards: &[Images], samples: &Images, min_count: Option<usize>) -> Coverage {
    let all = crate::network::on_threads(shards.len(), |team| {
        let own = References::new(
            team.name(team.rank()),
            &shards[team.rank()],
            min_count,
            true,
        );
        Ok(Nearest::find(&[&own], &floats(samples), team)?.coverage())
    });
    all.unwrap().remove(0)
}

/// The first `count` bars of one class.
fn bars_of(class: u32, count: usize, seed: u64) -> Images {
    let all = bars(20 * count, 4, seed);
    let kept = (0..all.count()).filter(|&image| all.labels.as_ref().unwrap()[image] == class);
    Images {
        pixels: kept
            .take(count)
            .flat_map(|image| all.image(image).to_vec())
            .collect(),
        labels: Some(vec![class; count]),
        ..bars(0, 4, 0)
    }
}

#[test]
fn nodes_that_look_alike_divide_the_samples_as_they_do_the_data() {
    let shards = [bars(900, 4, 1), bars(300, 4, 2), bars(300, 4, 3)];
    for min_count in [None, Some(5)] {
        let found = coverage(&shards, &bars(2000, 4, 4), min_count);
        for share in found.nodes.iter().chain(&found.classes) {
            assert!((share.samples / share.data - 1.0).abs() < 0.35, "{share:?}");
        }
        assert_eq!((found.classes.len(), shortfall(&found)), (4, None));
    }
}

#[test]
fn a_node_and_its_class_that_the_samples_lack_are_named() {
    let shards = [bars_of(0, 300, 1), bars_of(1, 300, 2), bars_of(3, 150, 3)];
    let text = shortfall(&coverage(&shards, &bars(500, 2, 4), None)).unwrap();
    let missing = "(20.0% of the data, 0.0% of the samples)";
    assert!(
        text.contains(&format!("cover rank 2 {missing}, class \"3\" {missing};")),
        "{text}"
    );
}
