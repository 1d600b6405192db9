//! The path of a wrapped optimiser in elastic mode, on a virtual clock.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{Bucket, Gain, World};
use crate::config::Config;
use crate::network::simulation::{Fault, Schedule, TIMEOUT, When, pick};
use crate::random::{self, Rng, Stream};

/// The virtual seconds of a round on a node that is not slow.
const ROUND: f64 = 0.006;

#[derive(Debug, PartialEq)]
struct Mean {
    values: [f64; 2],
    lost: Vec<usize>,
    warning: Option<String>,
}

impl Mean {
    /// Node n's loss has its minimum at n, so the answer is the mean of the living ranks.
    fn error(&self, nodes: usize) -> f64 {
        let living = (0..nodes).filter(|rank| !self.lost.contains(rank));
        let answer = living.clone().sum::<usize>() as f64 / living.count() as f64;
        (self.values.iter()).fold(0.0, |most, value| f64::max(most, (value - answer).abs()))
    }
}

/// What each node that finishes gets from 400 rounds of SGD on two parameters in two buckets. The
/// first has α = 1, and the second an automatic one from a rate that differs between the nodes.
fn train(
    schedule: &Schedule,
    settings: &str,
    [slowness, weights]: [&[f64]; 2],
    random: Stream,
) -> Vec<Mean> {
    let text = format!("{settings}\nnetwork.mode = 'elastic'\nsolver.inner.steps = 3");
    let outcomes = schedule.play(random, |team, simulation| {
        let (rank, config) = (team.rank(), Config::from_toml(&text)?);
        let (world, mut values) = (&mut World::of(team, None), [0.0; 2]);
        world.connect(Ok(config.clone()), None)?;
        let mut buckets = [
            (0.2, Bucket::new(&config, &[0.0], None, weights, world)?),
            (
                0.2 + 0.02 * rank as f64,
                Bucket::new(&config, &[0.0], Some(&[1]), weights, world)?,
            ),
        ];
        for _ in 0..400 {
            simulation.compute(rank, ROUND * slowness[rank]);
            for (u, (rate, bucket)) in values.chunks_mut(1).zip(&mut buckets) {
                let alpha: f64 = bucket.exchange.alphas().map_or(1.0, |alphas| alphas[0]);
                let pull = if alpha > 0.0 { alpha.recip() } else { 0.0 };
                for _ in 0..3 {
                    bucket.add_proximal_term(0, u, &[u[0] - rank as f64], pull);
                    u[0] -= *rate * bucket.exchange.centre_and_scratch().1[0];
                }
                bucket.follow(&[Gain::of_sgd(*rate, 0.0)], false, world);
                bucket.step(u, world)?;
            }
        }
        let (warning, lost) = (world.absence_warning()?, world.lost());
        world.mean(&mut values, weights.get(rank).copied(), true)?;
        Ok(Mean {
            values,
            lost,
            warning,
        })
    });
    outcomes.into_iter().flatten().flatten().collect()
}

fn on_a_ring(settings: &str, fault: Option<Fault>, slowness: f64) -> Mean {
    let mut schedule = Schedule::calm(4);
    schedule
        .faults
        .extend(fault.map(|it| (3, When::At(0.1), it)));
    let (settings, slowness) = (
        format!("graph.kind = 'ring'\n{settings}"),
        [1., 1., 1., slowness],
    );
    train(
        &schedule,
        &settings,
        [&slowness, &[]],
        random::stream(0, "ring", &[]),
    )
    .remove(0)
}

#[test]
fn a_paused_or_slow_rank_keeps_its_share_or_is_named() {
    for seconds in [0.5, 1.0, 2.0, 9.0] {
        let mean = on_a_ring("", Some(Fault::Pause(seconds)), 1.0);
        assert!(mean.error(4) < 1e-8 && mean.warning.is_none(), "{mean:?}");
    }
    let mean = on_a_ring("network.patience = 0.002", None, 6.0);
    assert!(mean.error(4) < 1e-8 && mean.warning.is_none(), "{mean:?}");

    // The others have done all their rounds by then, and its steps alone count for nothing.
    let mean = on_a_ring("", Some(Fault::Pause(25.0)), 1.0);
    assert!((mean.values[0] - 1.0).abs() < 1e-8, "{mean:?}");
    assert!(mean.warning.unwrap().contains("rank 3 was out of touch"));
}

#[test]
fn weighted_ranks_reach_the_weighted_answer_of_the_living() {
    for (fault, answer) in [
        (Fault::Pause(1.0), 17.0 / 100.0),
        (Fault::Death, 11.0 / 98.0),
    ] {
        let mut schedule = Schedule::calm(4);
        schedule.faults.push((3, When::At(0.1), fault));
        let settings = "graph.kind = 'complete'";
        let nodes = [&[1.0; 4][..], &[90.0, 5.0, 3.0, 2.0]];
        let random = random::stream(0, "weights", &[]);
        let mean = train(&schedule, settings, nodes, random).remove(0);
        let is_right = |value: &f64| (value - answer).abs() < 1e-6;
        assert!(mean.values.iter().all(is_right), "{mean:?}");
    }
}

#[test]
fn seeded_schedules_end_on_one_side_at_its_answer() {
    let mut with_losses = 0;
    for seed in 0..200 {
        let random = &mut random::stream(seed, "wrapper's schedule", &[]);
        let nodes = random.random_range(3..=5);
        let settings = format!(
            "graph.kind = '{}'\nnetwork.patience = {}\nsolver.compression = '{}'\n\
             network.timeout = {TIMEOUT}",
            pick(random, &["ring", "path", "star", "complete"]),
            pick(random, &["'auto'", "0.002"]),
            pick(random, &["none", "4-bit"]),
        );
        let slowness = Vec::from_iter((0..nodes).map(|_| pick(random, &[1.0, 1.0, 1.3, 6.0])));
        let schedule = Schedule::draw(nodes, 0.3, 2, random);
        let label = format!("seed {seed}: {settings}\n{schedule:?}");
        let play = || train(&schedule, &settings, [&slowness, &[]], random.clone());
        let means = catch_unwind(AssertUnwindSafe(play)).unwrap_or_else(|_| panic!("{label}"));
        assert!(!means.is_empty() || schedule.grave() > 1, "{label}");
        for mean in &means {
            assert_eq!(mean.values, means[0].values, "{label}");
            assert!(mean.warning.is_none() || schedule.grave() > 0, "{label}");
            // A node that is lost after its last round has its share in the answer.
            let is_right = mean.error(nodes) < 1e-4 || holds_some_lost(mean, nodes, &schedule);
            assert!(is_right || mean.warning.is_some(), "{mean:?}; {label}");
        }
        with_losses += usize::from(means.first().is_some_and(|mean| !mean.lost.is_empty()));
    }
    assert!(with_losses > 50);
}

/// Whether it is the answer for the living and some of the lost, after a fault at the very end.
fn holds_some_lost(mean: &Mean, nodes: usize, schedule: &Schedule) -> bool {
    let is_late = (schedule.faults.iter()).any(|fault| matches!(fault.1, When::AtTheEnd(_)));
    let is_answer = |subset: usize| {
        let lost = mean.lost.iter().filter(|&&rank| subset >> rank & 1 == 1);
        let earlier = Mean {
            values: mean.values,
            lost: lost.copied().collect(),
            warning: None,
        };
        earlier.error(nodes) < 1e-4
    };
    is_late && (0..1 << nodes).any(is_answer)
}
