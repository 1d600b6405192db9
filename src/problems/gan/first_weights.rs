//! The weights that a GAN starts from.
//!
//! They are PyTorch's, but for a linear layer that meets the picture. Training hardly reaches the
//! fine detail of such a layer, so random detail would stay in every sample as grain.

use std::iter::zip;

use image::imageops::{FilterType, resize};
use image::{ImageBuffer, Luma};
use ndarray::{Array4, Axis};

use super::game::Game;
use crate::io::tensor::Tensor;
use crate::nn::Model;
use crate::random::{self, Rng, Stream};

/// The generator's first patterns have this many blobs along each side.
const BLOBS: u32 = 9;
/// In colour, a pattern's channels differ by up to this much, where a blob's shade is within ±0.5.
const TINT: f32 = 0.15;
/// The factor on the weights with which the discriminator reads a picture.
const QUIETER: f32 = 1.0 / 3.0;

pub(super) fn draw(game: &mut Game, [x, y]: [&mut [f32]; 2], seed: u64) {
    let (shape, random) = (
        game.images.shape,
        &mut random::stream(seed, "initial weights", &[]),
    );
    let pixels: usize = shape.iter().product();
    game.generator.model.initialise(x, random);
    game.discriminator.initialise(y, random);
    change(&mut game.generator.model, x, |tensors| {
        let last = tensors.iter().rposition(is_layers_matrix);
        if let Some([weights, bias, ..]) = last.map(|last| &mut tensors[last..])
            && let [rows, columns] = weights.shape[..]
            && rows == pixels
        {
            let patterns = patterns(shape, columns, random);
            *weights = Tensor::new(&weights.name, &weights.shape, &patterns);
            *bias = Tensor::new(&bias.name, &bias.shape, &vec![0.0_f32; rows]);
        }
    });
    change(&mut game.discriminator, y, |tensors| {
        if let Some(weights) = tensors.iter_mut().find(|tensor| is_layers_matrix(tensor))
            && weights.shape[1..] == [pixels]
        {
            let values = Vec::from_iter(weights.values::<f32>().iter().map(|it| QUIETER * it));
            *weights = Tensor::new(&weights.name, &weights.shape, &values);
        }
    });
}

/// Whether it holds the weights of a linear layer or a convolution.
fn is_layers_matrix(tensor: &Tensor) -> bool {
    tensor.name.ends_with(".weight") && tensor.shape.len() > 1
}

fn change(model: &mut Model, values: &mut [f32], edit: impl FnOnce(&mut [Tensor])) {
    let mut tensors = model.save(values);
    edit(&mut tensors);
    (model.load(&tensors, values)).expect("they are the model's own, and keep their shapes");
}

/// A matrix whose columns are smooth pictures, with the variance of PyTorch's weights.
fn patterns([channels, height, width]: [usize; 3], count: usize, random: &mut Stream) -> Vec<f32> {
    let mut all = Array4::zeros((channels, height, width, count));
    for mut pattern in all.axis_iter_mut(Axis(3)) {
        let blobs = ImageBuffer::from_fn(BLOBS, BLOBS, |_, _| Luma([random.random::<f32>()]));
        let smooth = resize(&blobs, width as u32, height as u32, FilterType::Triangle);
        for mut channel in pattern.outer_iter_mut() {
            let tint = f32::from(channels > 1) * random.random_range(-TINT..TINT);
            zip(&mut channel, &*smooth).for_each(|(entry, shade)| *entry = shade - 0.5 + tint);
        }
    }
    let variance = all.pow2().mean().unwrap_or(0.0).max(f32::EPSILON);
    let factor = (3.0 * count as f32 * variance).sqrt().recip();
    all.iter().map(|value| factor * value).collect()
}
