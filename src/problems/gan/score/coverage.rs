//! Gives each sample to the node and the class of the nearest real picture. The nodes exchange
//! distances, and no picture.

use std::collections::BTreeMap;
use std::iter::zip;

use bytemuck::cast_slice;
use ndarray::{Array2, ArrayView1, s};
use serde::{Deserialize, Serialize};

use crate::data::{self, Images};
use crate::error::Result;
use crate::io::text::{listed, printable, quoted};
use crate::network::Team;
use crate::problems::gan::game::intensity;
use crate::problems::{Coverage, Share};
use crate::random::{self, SliceRandom};

/// The real pictures that are compared, over all nodes, and the most values in each.
const REFERENCES: usize = 4096;
const THUMBNAIL: usize = 256;
/// Each reference finds its nearest neighbour among so many of its node's.
const NEIGHBOURS: usize = 64;
/// A node or a class is covered if it gets this much of its due share...
const COVERED: f64 = 1.0 / 3.0;
/// ...or if it has fewer references than these, or is due fewer samples.
const FEWEST: f64 = 20.0;

/// Thumbnails of some of the pictures in one shard or file, in random order.
#[derive(Default)]
pub(crate) struct References {
    holding: Holding,
    shape: [usize; 3],
    thumbnails: Array2<f32>,
    /// For each thumbnail, its place in the holding's classes.
    labels: Vec<u32>,
}

/// What the others are told of a shard or a file.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Holding {
    name: String,
    pictures: usize,
    /// The thumbnails that it has.
    references: usize,
    classes: Vec<(String, usize)>,
}

/// For each holding in the order of the nodes, and each sample, its nearest reference.
pub(super) struct Nearest {
    holdings: Vec<Holding>,
    /// The scaled squared distance and the reference's label.
    found: Vec<Vec<[f32; 2]>>,
    /// The references that were compared, in all.
    references: f64,
}

impl References {
    /// Distances would give a picture away, so under a `min_count` each thumbnail is the mean of so
    /// many pictures of a class.
    pub fn new(name: String, images: &Images, min_count: Option<usize>, has_classes: bool) -> Self {
        let labels = images.labels.as_deref().filter(|_| has_classes);
        let label = |image: usize| labels.map_or(0, |labels| labels[image]);
        let stream = &mut random::stream(0, "references", &[]);
        let (mut order, group) = (
            Vec::from_iter(0..images.count()),
            min_count.unwrap_or(1).max(1),
        );
        order.shuffle(stream);
        order.sort_by_key(|&image| label(image));
        let classes = order.chunk_by(|&one, &next| label(one) == label(next));
        let mut groups = Vec::from_iter(classes.flat_map(|class| class.chunks_exact(group)));
        groups.shuffle(stream);
        groups.truncate(REFERENCES);
        let mut mean = vec![0.0; images.shape.iter().product()];
        let mut thumbnails = Array2::zeros((groups.len(), thumbnail(&mean, images.shape).len()));
        for (mut row, members) in zip(thumbnails.rows_mut(), &groups) {
            mean.fill(0.0);
            for &image in *members {
                let pixels = zip(&mut mean, images.image(image));
                pixels.for_each(|(mean, &byte)| *mean += intensity(byte) / group as f32);
            }
            row.assign(&ndarray::aview1(&thumbnail(&mean, images.shape)));
        }
        let classes = labels.map_or(Vec::new(), |_| images.class_counts());
        let numbers = data::class_numbers(classes.iter().map(|(name, _)| name));
        let number = |image| labels.map_or(0, |_| numbers[&*images.classes[label(image) as usize]]);
        Self {
            labels: groups.iter().map(|members| number(members[0])).collect(),
            holding: Holding {
                name,
                pictures: images.count(),
                references: groups.len(),
                classes: classes.clone(),
            },
            shape: images.shape,
            thumbnails,
        }
    }

    /// For a sample of a file of so many `pictures`.
    pub(super) fn standing_for(mut self, pictures: usize) -> Self {
        self.holding.pictures = pictures;
        self
    }

    pub(super) fn pictures(&self) -> usize {
        self.holding.pictures
    }

    /// Among the first `count` references.
    fn nearest(&self, samples: &[f32], count: usize) -> Vec<[f32; 2]> {
        let references = self.thumbnails.slice(s![..count, ..]);
        let lengths = Vec::from_iter(references.rows().into_iter().map(|row| row.dot(&row)));
        // A tight cluster is near to everything. With these factors, real pictures that were held out
        // divide among unlike nodes as the data does.
        let some = references.slice(s![..count.min(NEIGHBOURS), ..]);
        let factor = |row: ArrayView1<f32>| {
            let distances = some
                .rows()
                .into_iter()
                .map(|other| zip(row, other).map(|(a, b)| (a - b) * (a - b)).sum::<f32>());
            let least = distances
                .filter(|&distance| distance > 0.0)
                .reduce(f32::min);
            least.map_or(1.0, |least| least.powf(-0.25))
        };
        let factors = Vec::from_iter(references.rows().into_iter().map(factor));
        let size: usize = self.shape.iter().product();
        let mut found = Vec::new();
        for batch in samples.chunks(THUMBNAIL * size) {
            let mut small = Array2::zeros((batch.len() / size, references.ncols()));
            for (mut row, sample) in zip(small.rows_mut(), batch.chunks(size)) {
                row.assign(&ndarray::aview1(&thumbnail(sample, self.shape)));
            }
            for (sample, products) in zip(small.rows(), small.dot(&references.t()).rows()) {
                let own = sample.dot(&sample);
                let squares = zip(&lengths, products).map(|(length, dot)| own + length - 2.0 * dot);
                let distances = zip(squares, &factors).map(|(square, factor)| square * factor);
                let least = zip(distances, &self.labels).min_by(|a, b| a.0.total_cmp(&b.0));
                let (distance, &label) = least.unwrap_or((f32::INFINITY, &0));
                found.push([distance, label as f32]);
            }
        }
        found
    }
}

/// The means of squares of pixels.
fn thumbnail(picture: &[f32], [channels, height, width]: [usize; 3]) -> Vec<f32> {
    let fits = |side: &usize| channels * (height / side) * (width / side) <= THUMBNAIL;
    let side = (1..).find(fits).unwrap_or(1);
    let (down, across) = ((height / side).max(1), (width / side).max(1));
    let (mut small, share) = (
        vec![0.0; channels * down * across],
        1.0 / (side * side) as f32,
    );
    let lines = picture.chunks(width).enumerate();
    for (line, pixels) in lines.filter(|(line, _)| line % height / side < down) {
        let first = (line / height * down + line % height / side) * across;
        for (mean, square) in zip(&mut small[first..first + across], pixels.chunks(side)) {
            *mean += share * square.iter().sum::<f32>();
        }
    }
    small
}

impl Nearest {
    /// Each node has the same `samples`, or none if it has no references of its `own`. All nodes call
    /// this together.
    pub fn find(own: &[&References], samples: &[f32], team: &mut Team) -> Result<Self> {
        let holdings = Vec::from_iter(own.iter().map(|own| own.holding.clone()));
        let holdings = team.gather(&holdings)?.concat();
        // In proportion to the pictures, so that nodes which look alike divide the samples fairly.
        let total: usize = holdings.iter().map(|holding| holding.pictures).sum();
        let most = REFERENCES.max(4 * FEWEST as usize * holdings.len()) as f64 / total as f64;
        let rates = holdings
            .iter()
            .map(|it| (it.references + 1) as f64 / it.pictures as f64);
        let rate = rates.fold(most, f64::min);
        let found = own.iter().flat_map(|own| {
            let count = (rate * own.holding.pictures as f64).round() as usize;
            own.nearest(samples, count.max(1).min(own.holding.references))
        });
        let parts = team.all_gather(cast_slice(&Vec::from_iter(found)))?;
        let all = Vec::from_iter(parts.iter().flat_map(|part| cast_slice(part)).copied());
        let found = all.chunks((all.len() / holdings.len()).max(1));
        Ok(Self {
            found: found.map(<[_]>::to_vec).collect(),
            references: rate * total as f64,
            holdings,
        })
    }

    fn distance(&self, holding: usize, sample: usize) -> f32 {
        self.found[holding][sample][0]
    }

    fn samples(&self) -> usize {
        self.found[0].len()
    }

    /// The `count` samples that are nearest to a holding, relative to the others.
    pub fn most_like(&self, holding: usize, count: usize) -> Vec<usize> {
        let margin = |sample| {
            let others = (0..self.found.len()).filter(|&other| other != holding);
            let least = others
                .map(|other| self.distance(other, sample))
                .reduce(f32::min);
            least.map_or(0.0, |least| self.distance(holding, sample) - least)
        };
        let mut order = Vec::from_iter((0..self.samples()).map(|sample| (margin(sample), sample)));
        order.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut chosen = Vec::from_iter(order.iter().take(count).map(|&(_, sample)| sample));
        chosen.sort_unstable();
        chosen
    }

    pub fn coverage(&self) -> Coverage {
        let total = self.holdings.iter().map(|it| it.pictures).sum::<usize>() as f64;
        let mut nodes = Vec::from_iter(self.holdings.iter().map(|it| [it.pictures as f64, 0.0]));
        let mut classes: BTreeMap<&String, [f64; 2]> = BTreeMap::new();
        for holding in &self.holdings {
            let counted: usize = holding.classes.iter().map(|(_, count)| count).sum();
            for (name, count) in &holding.classes {
                let pictures = (count * holding.pictures) as f64 / counted as f64;
                classes.entry(name).or_default()[0] += pictures;
            }
        }
        for sample in 0..self.samples() {
            let distances = (0..nodes.len()).map(|node| self.distance(node, sample));
            let least = distances.clone().fold(f32::INFINITY, f32::min);
            // Nodes that have the same picture share the sample.
            let nearest = distances
                .enumerate()
                .filter(|&(_, distance)| distance == least);
            let tied: usize = nearest.clone().map(|it| self.holdings[it.0].pictures).sum();
            for (node, _) in nearest {
                let holding = &self.holdings[node];
                let part = holding.pictures as f64 / tied as f64;
                nodes[node][1] += part;
                if let Some((name, _)) = holding.classes.get(self.found[node][sample][1] as usize) {
                    classes.entry(name).or_default()[1] += part;
                }
            }
        }
        let share = |name: &String, [pictures, samples]: [f64; 2]| {
            let (data, count) = (pictures / total, self.samples() as f64);
            Share {
                name: name.clone(),
                data,
                samples: samples / count,
                covered: samples >= COVERED * data * count
                    || data * self.references.min(count) < FEWEST,
            }
        };
        if classes.len() < 2 || self.holdings.iter().any(|it| it.classes.is_empty()) {
            classes.clear();
        }
        let names = data::sorted_classes(classes.keys().copied());
        Coverage {
            nodes: Vec::from_iter(zip(&self.holdings, nodes).map(|(of, it)| share(&of.name, it))),
            classes: Vec::from_iter(names.iter().map(|name| share(name, classes[name]))),
        }
    }
}

/// Names the nodes and classes that are not covered, if there are any.
pub(crate) fn shortfall(coverage: &Coverage) -> Option<String> {
    let nodes = coverage.nodes.iter().map(|it| (printable(&it.name), it));
    let classes = (coverage.classes.iter()).map(|it| (format!("class {}", quoted(&it.name)), it));
    let missed = nodes.chain(classes).filter(|(_, share)| !share.covered);
    let missed = Vec::from_iter(missed.map(|(name, share)| {
        let [data, samples] = [share.data, share.samples].map(|share| 100.0 * share);
        format!("{name} ({data:.1}% of the data, {samples:.1}% of the samples)")
    }));
    (!missed.is_empty()).then(|| {
        format!(
            "the samples do not cover {}; train for more rounds, with problem.condition = \"auto\", \
             or \"node\" if the nodes' pictures of one class look different",
            listed(missed)
        )
    })
}
