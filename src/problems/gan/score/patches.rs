//! A distance between sets of images that needs no labels and no network.
//!
//! Each image is split into its detail at several scales (a Laplacian pyramid). Small patches of
//! each scale are projected on fixed random directions, and the two sets are compared by the
//! Wasserstein distance along each direction.

use std::iter::zip;

use ndarray::{Array2, Array3, ArrayView3, s};

use crate::random::rand_distr::StandardNormal;
use crate::random::{self, Rng};

const PATCH: usize = 7;
const PATCHES_PER_IMAGE: usize = 4;
const DIRECTIONS: usize = 32;
const QUANTILES: usize = 128;
const PER_SCALE: usize = DIRECTIONS * QUANTILES;

/// The quantiles of the projections, as [scale, direction, quantile]. `images` are
/// [count, channels, height, width].
pub(super) fn profile(images: &[f32], shape: [usize; 3]) -> Vec<f32> {
    let mut places = random::stream(0, "patch places", &[]);
    let mut scales: Vec<Vec<f32>> = Vec::new();
    let images = images.chunks_exact(shape.iter().product());
    let count = PATCHES_PER_IMAGE * images.len();
    for image in images.flat_map(|image| ArrayView3::from_shape(shape, image)) {
        let levels = pyramid(image.to_owned());
        scales.resize(levels.len(), Vec::new());
        for (patches, level) in scales.iter_mut().zip(levels) {
            let (_, height, width) = level.dim();
            for _ in 0..PATCHES_PER_IMAGE {
                let [rows, columns] = [height, width].map(|side| {
                    let first = places.random_range(0..=side.saturating_sub(PATCH));
                    first..side.min(first + PATCH)
                });
                patches.extend(level.slice(s![.., rows, columns]));
            }
        }
    }
    Vec::from_iter(scales.iter().flat_map(|patches| quantiles(patches, count)))
}

/// The mean over scales of the mean gap between quantiles, as a percentage of the `real` spread.
pub(super) fn distance(real: &[f32], other: &[f32]) -> f64 {
    let of_scale = |(real, other): (&[f32], &[f32])| {
        let gap: f64 = zip(real, other)
            .map(|(a, b)| f64::from((a - b).abs()))
            .sum();
        let deviations = real
            .chunks(QUANTILES)
            .flat_map(|line| line.iter().map(|value| (value - line[QUANTILES / 2]).abs()));
        gap / deviations.map(f64::from).sum::<f64>().max(1e-3)
    };
    let scales = real.chunks(PER_SCALE).zip(other.chunks(PER_SCALE));
    100.0 * scales.map(of_scale).sum::<f64>() / (real.len() / PER_SCALE) as f64
}

/// The detail that each halving loses, and then the smallest image that still holds a patch.
fn pyramid(mut image: Array3<f32>) -> Vec<Array3<f32>> {
    let mut levels = Vec::new();
    while let (channels, height, width) = image.dim()
        && height.min(width) >= 2 * PATCH
    {
        let half = Array3::from_shape_fn((channels, height / 2, width / 2), |(c, y, x)| {
            let at = |down, right| image[[c, 2 * y + down, 2 * x + right]];
            (at(0, 0) + at(0, 1) + at(1, 0) + at(1, 1)) / 4.0
        });
        let even = (channels, height / 2 * 2, width / 2 * 2);
        levels.push(Array3::from_shape_fn(even, |(c, y, x)| {
            image[[c, y, x]] - half[[c, y / 2, x / 2]]
        }));
        image = half;
    }
    levels.push(image);
    levels
}

fn quantiles(patches: &[f32], count: usize) -> Vec<f32> {
    let length = patches.len() / count;
    let mut random = random::stream(0, "patch directions", &[]);
    let directions = Array2::from_shape_simple_fn((DIRECTIONS, length), || {
        random.sample::<f32, _>(StandardNormal)
    });
    let patches = Array2::from_shape_fn((length, count), |(entry, patch)| {
        patches[patch * length + entry]
    });
    let of_line = |line: ndarray::ArrayView1<f32>| {
        let mut line = line.to_vec();
        line.sort_unstable_by(f32::total_cmp);
        (0..QUANTILES).map(move |quantile| line[(2 * quantile + 1) * count / (2 * QUANTILES)])
    };
    let projections = directions.dot(&patches);
    projections.rows().into_iter().flat_map(of_line).collect()
}
