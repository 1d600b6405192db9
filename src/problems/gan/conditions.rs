//! What both players are told of each picture: its class, or its node.
//!
//! A node generates only its own conditions, so it never takes another's pictures for fakes.

use serde::{Deserialize, Serialize};

use crate::blocks::Blocks;
use crate::data::{self, Images, Split, Survey};
use crate::error::{Error, Result};
use crate::io::tensor::{self, Tensor};
use crate::io::text::{counted, quoted, quoted_list};
use crate::network::Team;
use crate::nn::Conditioning;
use crate::random::{self, Rng};

/// The tensor of a solution that holds them, as JSON.
const TENSOR: &str = "conditions";
/// More labels than these are likely to name single subjects, each with too few pictures to learn.
pub(super) const MOST_CLASSES: usize = 1000;

/// `problem.condition`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Condition {
    Auto,
    Class,
    Node,
    #[default]
    None,
}

/// A run's conditions. They are the same on all nodes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Conditions {
    /// Never `Auto`.
    pub kind: Condition,
    /// Of the classes, or the ranks.
    pub names: Vec<String>,
    /// Each node's conditions, with the count of its pictures of each.
    nodes: Vec<Vec<(u32, usize)>>,
}

/// The node whose batch statistics a sample is drawn under, and its condition.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Origin {
    pub node: usize,
    pub condition: u32,
}

/// Origins, each with the count of its pictures and of those before it. It is never empty.
pub(crate) struct Mixture(Vec<(Origin, usize)>);

type ClassCounts = Vec<(String, usize)>;

impl Conditions {
    /// All nodes call this together.
    pub(super) fn agree(
        wanted: Condition,
        images: &Images,
        data: &data::Settings,
        team: &mut Team,
    ) -> Result<Self> {
        let own = offered(wanted, images.class_counts(), data)?;
        let (counts, offers): (Vec<usize>, Vec<bool>) =
            (team.gather(&(images.count(), own.is_some()))?.into_iter()).unzip();
        // No name leaves a node unless it will be used.
        let classes = match own.filter(|_| !offers.contains(&false)) {
            Some(own) => team.gather(&own)?,
            None => Vec::new(),
        };
        Self::choose(wanted, &counts, &classes, data)
    }

    /// Those that so many `nodes` would agree on. A site takes the others' data to be like its own.
    pub(super) fn foresee(
        wanted: Condition,
        survey: &Survey,
        data: &data::Settings,
        nodes: usize,
    ) -> Result<Self> {
        let (mut counts, mut classes) = (Vec::new(), Vec::new());
        for shard in survey.shards.iter().cycle().take(nodes) {
            let own = survey.classes.iter().cloned();
            let own = own.zip(shard.class_counts.iter().copied());
            classes.push(offered(wanted, own.filter(|it| it.1 > 0).collect(), data)?);
            counts.push(shard.samples);
        }
        let classes: Option<Vec<_>> = classes.into_iter().collect();
        Self::choose(wanted, &counts, &classes.unwrap_or_default(), data)
    }

    /// `classes` is empty unless every node offers its own.
    fn choose(
        wanted: Condition,
        counts: &[usize],
        classes: &[ClassCounts],
        data: &data::Settings,
    ) -> Result<Self> {
        let names = data::sorted_classes(classes.iter().flatten().map(|(name, _)| name));
        let can_differ = counts.len() > 1 && (data.is_per_node() || data.split != Split::Random);
        let kind = match wanted {
            Condition::Auto if (2..=MOST_CLASSES).contains(&names.len()) => Condition::Class,
            Condition::Auto if can_differ => Condition::Node,
            Condition::Auto => Condition::None,
            given => given,
        };
        let (names, nodes) = match kind {
            Condition::Class => {
                let numbers = data::class_numbers(&names);
                let number = |(name, count): &(String, usize)| (numbers[name.as_str()], *count);
                let nodes = classes.iter().map(|own| own.iter().map(number).collect());
                (names.clone(), nodes.collect())
            }
            Condition::Node => (0..)
                .zip(counts)
                .map(|(rank, &count)| (rank.to_string(), vec![(rank, count)]))
                .unzip(),
            _ => Default::default(),
        };
        Ok(Self { kind, names, nodes })
    }

    /// The condition of each of the `images` of a `node`.
    pub(super) fn of_images(&self, images: &Images, node: usize) -> Vec<u32> {
        match (self.kind, &images.labels) {
            (Condition::Class, Some(labels)) => {
                let numbers = data::class_numbers(&self.names);
                let number = |&label: &u32| numbers[images.classes[label as usize].as_str()];
                labels.iter().map(number).collect()
            }
            (Condition::Node, _) => vec![node as u32; images.count()],
            _ => vec![0; images.count()],
        }
    }

    pub(super) fn conditioning(&self) -> Blocks<Conditioning> {
        let (conditions, sets) = (self.names.len(), self.nodes.len());
        match self.kind {
            Condition::None => Blocks::both(Conditioning::None),
            _ => Blocks {
                x: Conditioning::Shifts { conditions, sets },
                y: Conditioning::Projection { conditions },
            },
        }
    }

    /// The nodes that samples can come from. Without a condition, one stands for all.
    pub fn nodes(&self) -> usize {
        self.nodes.len().max(1)
    }

    /// Those of a run that has lost all but the `living` nodes.
    pub(super) fn among(&self, living: &[usize]) -> Self {
        let mut left = self.clone();
        let lost = (left.nodes.iter_mut().enumerate()).filter(|(rank, _)| !living.contains(rank));
        lost.for_each(|(_, own)| own.clear());
        left
    }

    /// The pictures that `are_wanted`, unless there are none.
    pub fn mixture(&self, are_wanted: impl Fn(Origin) -> bool) -> Option<Mixture> {
        if self.kind == Condition::None {
            return Some(Mixture(vec![(Origin::default(), 1)]));
        }
        let (mut parts, mut total) = (Vec::new(), 0);
        for (node, own) in self.nodes.iter().enumerate() {
            for &(condition, count) in own {
                let origin = Origin { node, condition };
                if are_wanted(origin) && count > 0 {
                    total += count;
                    parts.push((origin, total));
                }
            }
        }
        (total > 0).then_some(Mixture(parts))
    }

    /// The pictures of the nodes that `are_wanted`, or of all if those have none.
    pub fn of_nodes(&self, are_wanted: impl Fn(usize) -> bool) -> Mixture {
        let mixture = self.mixture(|origin| are_wanted(origin.node));
        let mixture = mixture.or_else(|| self.mixture(|_| true));
        mixture.unwrap_or(Mixture(vec![(Origin::default(), 1)]))
    }

    pub fn pooled(&self) -> Mixture {
        self.of_nodes(|_| true)
    }

    /// The pictures of a `class`, of a `node`, or of both, as a user asks for them.
    pub fn requested(&self, class: Option<&str>, node: Option<usize>) -> Result<Mixture> {
        let refuse = |problem: String| Err(Error::input(problem));
        let condition = match (class, self.kind) {
            (None, _) => None,
            (Some(name), Condition::Class) => match data::find_class(&self.names, name) {
                None => {
                    let (name, all) = (quoted(name), quoted_list(&self.names));
                    return refuse(format!(
                        "--class: there is no class {name}; name one of {all}"
                    ));
                }
                found => found,
            },
            (Some(_), _) => {
                return refuse(
                    "--class needs a run whose condition is the class; leave it out, or train on \
                     pictures with classes and problem.condition = \"class\""
                        .into(),
                );
            }
        };
        match node {
            Some(_) if self.kind == Condition::None => {
                return refuse(
                    "--node needs a run with a condition; leave it out, or train with \
                     problem.condition = \"node\""
                        .into(),
                );
            }
            Some(rank) if rank >= self.nodes.len() => {
                let last = self.nodes.len() - 1;
                return refuse(format!("--node: give a rank from 0 to {last}"));
            }
            _ => {}
        }
        let is_wanted = |origin: Origin| {
            node.is_none_or(|node| node == origin.node)
                && condition.is_none_or(|class| class == origin.condition as usize)
        };
        let none = "the run has no such pictures at that node, or has lost the node that had them; \
                    choose another --class or --node";
        self.mixture(is_wanted).ok_or_else(|| Error::input(none))
    }

    /// For the log.
    pub(super) fn describe(&self) -> String {
        match self.kind {
            Condition::Class => format!("the class is the condition, one of {}", self.names.len()),
            Condition::Node => format!("the node is the condition, one of {}", self.names.len()),
            _ => "there is no condition".into(),
        }
    }

    /// `None` without a condition, which is how earlier releases stored every run.
    pub fn to_json(&self) -> Option<String> {
        let json = serde_json::to_string(self).ok();
        json.filter(|_| self.kind != Condition::None)
    }

    pub fn from_json(json: Option<&[u8]>) -> Result<Self> {
        let Some(json) = json else {
            return Ok(Self::default());
        };
        let is_sound = |all: &Self| {
            let mut counts = all.nodes.iter().flatten();
            let total = counts.try_fold(0_usize, |total, &(condition, count)| {
                (total.checked_add(count)).filter(|_| (condition as usize) < all.names.len())
            });
            matches!(all.kind, Condition::Class | Condition::Node) && total > Some(0)
        };
        let read = serde_json::from_slice(json).ok().filter(is_sound);
        read.ok_or_else(|| Error::input(format!("`{TENSOR}` is damaged; use another solution")))
    }

    pub(super) fn tensor(&self) -> Option<Tensor> {
        Some(Tensor::text(TENSOR, self.to_json()?))
    }

    pub fn of_solution(solution: &[Tensor]) -> Result<Self> {
        Self::from_json(tensor::find(solution, TENSOR).ok().map(Tensor::bytes))
    }
}

/// A node's classes, if they may become the conditions.
fn offered(
    wanted: Condition,
    classes: ClassCounts,
    data: &data::Settings,
) -> Result<Option<ClassCounts>> {
    let least = data.min_count.unwrap_or(0);
    let problem = match classes.iter().find(|(_, count)| *count < least) {
        _ if classes.is_empty() => {
            "a node's pictures have no classes; sort them into a folder for each class, give \
             data.labels_path"
                .to_owned()
        }
        Some((name, count)) => format!(
            "the class {} has only {}, and data.min_count is {least}; give it more",
            quoted(name),
            counted(*count, "image")
        ),
        None => {
            let is_auto = wanted == Condition::Auto && classes.len() <= MOST_CLASSES;
            return Ok((is_auto || wanted == Condition::Class).then_some(classes));
        }
    };
    match wanted {
        Condition::Class => Err(Error::input(format!(
            "problem.condition is \"class\", but {problem}, or choose \"auto\""
        ))),
        _ => Ok(None),
    }
}

impl Mixture {
    /// An endless series, every stretch of which has nearly the mixture's proportions.
    pub fn origins(&self, seed: u64) -> impl Iterator<Item = Origin> + '_ {
        const GOLDEN_SECTION: f64 = 0.618_033_988_749_895;
        let start: f64 = random::stream(seed, "origins", &[]).random();
        let total = self.0[self.0.len() - 1].1;
        (0_u64..).map(move |index| {
            let picture = ((start + index as f64 * GOLDEN_SECTION).fract() * total as f64) as usize;
            let part = self.0.partition_point(|&(_, end)| end <= picture);
            self.0[part.min(self.0.len() - 1)].0
        })
    }
}
