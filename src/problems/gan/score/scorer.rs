//! The fixed networks and the real data's statistics, against which samples are scored.

use std::iter::zip;

use nalgebra::DMatrix;

use super::frechet::Gaussian;
use super::networks::{FEATURES, Network, softmax};
use super::{NodeScores, References, Scores, patches};
use crate::data::Images;
use crate::error::{Error, Result};
use crate::io::tensor::{self, Tensor};
use crate::problems::gan::conditions::MOST_CLASSES;
use crate::problems::gan::game::intensity;
use crate::problems::gan::loss::Loss;

/// One real image in this many is held out, to give the floor of each score.
const HELD_OUT: usize = 4;
const FEWEST_IMAGES: usize = 32;
/// An image shows a class if the classifier is this sure of it...
const CERTAINTY: f32 = 0.9;
/// ...and a class is covered if it shows at least this often, relative to the real images.
const COVERED: f64 = 0.2;

pub(crate) struct Scorer {
    pub(super) shape: [usize; 3],
    /// These two are not cached.
    pub(super) references: References,
    pub(super) is_one_nodes: bool,
    critic: Network,
    labelled: Option<Labelled>,
    real_patches: Vec<f32>,
    /// The number of held-out images. A generator is scored on as many, since all the distances
    /// shrink as the sample grows.
    pub samples: usize,
    /// The scores of the held-out images.
    pub floor: Scores,
}

/// The part that needs labels.
struct Labelled {
    classifier: Network,
    real_features: Gaussian,
    /// For each class, the share of real images that show it.
    real_shares: Vec<f64>,
    /// On the held-out images.
    accuracy: f64,
}

impl Scorer {
    /// Trains on `images`, which are in random order.
    pub(super) fn train(mut images: Images) -> Result<Self> {
        let (shape, size) = (images.shape, images.shape.iter().product::<usize>());
        let count = images.pixels.len() / size;
        if count < FEWEST_IMAGES {
            return Err(Error::input(format!(
                "holds {count} images, and scores need at least {FEWEST_IMAGES}; add more"
            )));
        }
        let samples = count / HELD_OUT;
        images.total = count - samples;
        let floats = |pixels: &[u8]| pixels.iter().copied().map(intensity).collect::<Vec<f32>>();
        let held_out = floats(&images.pixels.split_off(images.total * size));
        let real = floats(&images.pixels);

        let labels = images.labels.take().unwrap_or_default();
        let classes = labels.iter().max().map_or(0, |&top| top as usize + 1);
        let mut labelled = None;
        if (2..=MOST_CLASSES).contains(&classes) {
            let (training, answers) = labels.split_at(images.total);
            let mut classifier = Network::classifier(shape, classes)?;
            classifier.train_to_classify(&images.pixels, training);
            let [scores, features] = classifier.run(&real);
            labelled = Some(Labelled {
                real_features: Gaussian::fit(&features, FEATURES),
                real_shares: shares(&scores, classes),
                accuracy: accuracy(&classifier.run(&held_out)[0], answers),
                classifier,
            });
        }
        let mut critic = Network::critic(shape)?;
        critic.train_against_a_generator(images)?;
        let real_patches = patches::profile(&real, shape);
        let mut scorer = Self {
            shape,
            references: References::default(),
            is_one_nodes: false,
            critic,
            labelled,
            real_patches,
            samples,
            floor: Scores::default(),
        };
        scorer.floor = scorer.score_images(&held_out);
        Ok(scorer)
    }

    /// The classifier's accuracy on held-out images, if there are labels.
    pub fn accuracy(&self) -> Option<f64> {
        self.labelled.as_ref().map(|labelled| labelled.accuracy)
    }

    pub(super) fn score_node_images(&mut self, images: &[f32]) -> NodeScores {
        NodeScores {
            g_loss: self.g_loss(images),
            classes: self.labelled.as_mut().map(|part| part.classify(images).1),
        }
    }

    fn g_loss(&mut self, images: &[f32]) -> f64 {
        let [logits, _] = self.critic.run(images);
        let loss = |&score: &f32| f64::from(Loss::NonSaturating.of_generator(score).value);
        // The cap also replaces NaN, which cannot be sent to the other nodes.
        (logits.iter().map(loss).sum::<f64>() / logits.len() as f64).min(f64::MAX)
    }

    pub(super) fn score_images(&mut self, images: &[f32]) -> Scores {
        let (mut frechet, mut classes) = (None, None);
        if let Some(labelled) = &mut self.labelled {
            let (features, covered) = labelled.classify(images);
            let features = Gaussian::fit(&features, FEATURES);
            frechet = Some(labelled.real_features.distance(&features));
            classes = Some(covered);
        }
        let profile = patches::profile(images, self.shape);
        Scores {
            g_loss: self.g_loss(images),
            frechet,
            classes,
            classes_worst_node: classes,
            sliced_wasserstein: patches::distance(&self.real_patches, &profile),
        }
    }

    pub(super) fn save(&self) -> Vec<Tensor> {
        let list = |name, values: &[f64]| Tensor::new(name, &[values.len()], values);
        let floor = self.floor.cells().map(|cell| cell.unwrap_or(f64::NAN));
        let mut tensors = self.critic.save();
        tensors.extend([
            Tensor::new("patches", &[self.real_patches.len()], &self.real_patches),
            list("samples", &[self.samples as f64]),
            list("floor", &floor),
        ]);
        if let Some(labelled) = &self.labelled {
            tensors.extend(labelled.classifier.save());
            tensors.extend([
                list("mean", labelled.real_features.mean.as_slice()),
                list("covariance", labelled.real_features.covariance.as_slice()),
                list("shares", &labelled.real_shares),
                list("accuracy", &[labelled.accuracy]),
            ]);
        }
        tensors
    }

    pub(super) fn load(tensors: &[Tensor], shape: [usize; 3]) -> Result<Self> {
        let numbers = |name, length: usize| {
            let mut values = vec![0.0_f64; length];
            tensor::load(tensors, name, &[length], &mut values).map(|()| values)
        };
        let labelled = |shares: &Tensor| -> Result<_> {
            let real_shares: Vec<f64> = shares.values();
            let covariance = numbers("covariance", FEATURES * FEATURES)?;
            Ok(Labelled {
                classifier: Network::classifier(shape, real_shares.len())?.load(tensors)?,
                real_features: Gaussian {
                    mean: numbers("mean", FEATURES)?.into(),
                    covariance: DMatrix::from_vec(FEATURES, FEATURES, covariance),
                },
                real_shares,
                accuracy: numbers("accuracy", 1)?[0],
            })
        };
        let floor = tensor::find(tensors, "floor")?.values().try_into();
        let floor = floor.map_err(|_| Error::input("tensor `floor` has the wrong length"))?;
        Ok(Self {
            shape,
            references: References::default(),
            is_one_nodes: false,
            critic: Network::critic(shape)?.load(tensors)?,
            labelled: tensor::find(tensors, "shares")
                .ok()
                .map(labelled)
                .transpose()?,
            real_patches: tensor::find(tensors, "patches")?.values(),
            samples: numbers("samples", 1)?[0] as usize,
            floor: Scores::from_cells(floor),
        })
    }
}

impl Labelled {
    /// The images' features, and the number of classes that they cover.
    fn classify(&mut self, images: &[f32]) -> (Vec<f32>, usize) {
        let [scores, features] = self.classifier.run(images);
        let shown = zip(shares(&scores, self.real_shares.len()), &self.real_shares);
        let covered = shown.filter(|&(share, &real)| real > 0.0 && share >= COVERED * real);
        (features, covered.count())
    }
}

fn shares(scores: &[f32], classes: usize) -> Vec<f64> {
    let mut shares = vec![0.0; classes];
    let images = scores.chunks(classes);
    let each = 1.0 / images.len() as f64;
    let sure_class = |scores| {
        softmax(scores)
            .iter()
            .position(|&chance| chance >= CERTAINTY)
    };
    for class in images.filter_map(sure_class) {
        shares[class] += each;
    }
    shares
}

fn accuracy(scores: &[f32], answers: &[u32]) -> f64 {
    let images = scores.chunks(scores.len() / answers.len()).zip(answers);
    let is_top = |scores: &[f32], own: f32| scores.iter().all(|&score| score <= own);
    let right = images.filter(|&(scores, &answer)| is_top(scores, scores[answer as usize]));
    right.count() as f64 / answers.len() as f64
}
