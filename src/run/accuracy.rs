//! How far the nodes are from an answer, in terms that do not depend on the problem's units.
//!
//! Each entry of the residual is set against its *force*, the change that moving z by its own size
//! brings to that entry of the operator. So one huge entry cannot hide the error of the others.

use crate::blocks::Blocks;
use crate::constraints::Kind;
use crate::error::Result;
use crate::methods::{Method, Node, Preconditioner, Probe, raise_zeros};
use crate::real::Real;

/// Moving z by so many roundings gives the operator new rounding errors.
const NUDGE: f64 = 4.0;
/// An unplayed strategy moves by this share of a typical one, so that its payoffs hardly count.
const UNPLAYED: f64 = 1e-12;
/// So many roundings may remain in an entry of the operator, and a tenth as many in a duality gap.
const ROUNDINGS: f64 = 1e4;
/// The operator may be this many times flatter along z than along a random direction, at no cost.
const USUAL_FLATNESS: f64 = 10.0;

#[derive(Clone, Copy)]
pub(super) struct Accuracy {
    /// The largest of the players' relative residuals and disagreements, and the relative gap.
    pub error: f64,
    /// The error that rounding alone gives.
    pub rounding: f64,
    /// The length of z that those are shares of.
    pub size: f64,
    /// Whether [`is_all_rounding`] has been asked, and holds.
    pub is_all_rounding: bool,
}

pub(super) fn squared_length<S: Real>(values: &[S]) -> f64 {
    values.iter().map(|value| value.wide().powi(2)).sum()
}

/// 0 for nothing out of nothing.
fn share(part: f64, whole: f64) -> f64 {
    if part == 0.0 { 0.0 } else { part / whole }
}

/// The pairs of random moves on each node. The nodes' moves differ, so more nodes need fewer each.
fn pairs<S: Real>(node: &Node<S>) -> usize {
    3usize.div_ceil(node.peers.team.size())
}

/// The nodes' mean square of each entry's rounding error, given B_n(z). The part that is measured
/// may be up to `most(entry)`.
fn noise<S: Real>(
    probe: &mut Probe<S>,
    slope: &[S],
    most: impl Fn(usize) -> f64,
) -> Result<Vec<f64>> {
    let (z, epsilon) = (probe.z, S::epsilon().wide());
    let mut noise =
        probe.row_squares(slope, pairs(probe.node), NUDGE * epsilon, |i| z[i].wide())?;
    for (i, (noise, slope)) in noise.iter_mut().zip(slope).enumerate() {
        *noise = (epsilon * epsilon * *noise).min(most(i)) + (epsilon * slope.wide()).powi(2);
    }
    probe.node.peers.team.mean(&mut noise)?;
    Ok(noise)
}

/// How many times weaker than the `forces` the operator's change is when the free players move
/// along z. A residual then stands for that much more error. This is so where the losses have
/// flattened since the preconditioner was fitted, and one steep direction makes up all the forces.
fn flatness<S: Real>(
    probe: &mut Probe<S>,
    slope: &[S],
    forces: &[f64],
    sizes: [f64; 2],
) -> Result<f64> {
    let (z, epsilon) = (probe.z, S::epsilon().wide());
    let [(x, x_set), (y, y_set)] = probe.node.players();
    let is_free = [x_set.is_free(), y_set.is_free()];
    let free = if is_free[0] { 0 } else { x.end }..if is_free[1] { y.end } else { y.start };
    let size = (f64::from(is_free[0]) * sizes[0]).hypot(f64::from(is_free[1]) * sizes[1]);
    let length = squared_length(&z[free.clone()]).sqrt();
    if !length.is_normal() {
        return Ok(1.0);
    }
    let growth = |i: usize| f64::from(free.contains(&i)) * epsilon.sqrt() * size / length;
    let change = probe.forward(slope, |i| growth(i) * z[i].wide())?;
    let felt = (0..z.len()).filter(|&i| forces[i] > 0.0);
    let ratio = |i: usize| change[i].wide().powi(2) / epsilon / forces[i];
    let mut mean = [felt.clone().map(ratio).sum::<f64>() / felt.count().max(1) as f64];
    probe.node.peers.team.mean(&mut mean)?;
    // Where z lies in a direction without any curvature, the run goes on to the floor of rounding.
    Ok((mean[0].sqrt().recip() / USUAL_FLATNESS).clamp(1.0, epsilon.recip()))
}

/// z − Π(z − `steps` ∘ `slope`), in the place of `slope`.
fn take_step<S: Real>(node: &Node<S>, z: &[S], steps: Vec<f64>, slope: &mut [S]) {
    let steps: Vec<S> = steps.into_iter().map(S::of).collect();
    (0..z.len()).for_each(|i| slope[i] = z[i] - steps[i] * slope[i]);
    node.project_by(slope, &steps);
    (0..z.len()).for_each(|i| slope[i] = z[i] - slope[i]);
}

/// `sizes` are the largest squared lengths that this node's x and y have had, so that an answer of
/// zero has a size too. The duality `gap` may be NaN. It gives nothing if the operator is not
/// finite nearby. All nodes call this together.
pub(super) fn measure<S: Real>(
    node: &mut Node<S>,
    method: &mut dyn Method<S>,
    sizes: [f64; 2],
    gap: f64,
) -> Result<Option<Accuracy>> {
    let (local, [mean, slope]) = method.lend();
    let (players, epsilon) = (node.players(), S::epsilon().wide());
    let block = |player: usize| players[player].0.clone();
    let player = |i: usize| usize::from(i >= block(1).start);
    node.mean_into(local, mean)?;
    let offset = |i: usize| (local[i] - mean[i]).wide().powi(2);
    let mut facts = [sizes, [0, 1].map(|player| block(player).map(offset).sum())];
    node.peers.team.mean(facts.as_flattened_mut())?;
    let [sizes, spreads] = facts.map(|pair| pair.map(f64::sqrt));

    let typical = [0, 1].map(|player| sizes[player] / (block(player).len() as f64).sqrt());
    let size = |i: usize| match players[player(i)].1.kind {
        Kind::Simplex => mean[i].wide() + UNPLAYED * typical[player(i)],
        _ => typical[player(i)],
    };
    node.operator.evaluate_exactly(mean, slope)?;
    let mut probe = Probe::new(node, mean);
    let mut forces = probe.row_squares(slope, pairs(probe.node), epsilon.sqrt(), size)?;
    probe.node.peers.team.mean(&mut forces)?;
    // More than this share of a force is not rounding, but an operator that is not repeatable.
    let coarsest = epsilon.powf(0.75).powi(2);
    let totals = [0, 1].map(|player| forces[block(player)].iter().sum::<f64>());
    // In a whitened player, an entry that nothing depends on has the others' rounding for a force.
    let Blocks { x, y } = probe.node.operator.is_whitened();
    for (i, force) in forces.iter_mut().enumerate() {
        let usual = totals[player(i)] / block(player(i)).len() as f64;
        if [x, y][player(i)] && *force < coarsest * usual {
            *force = usual;
        }
    }
    let noise = noise(&mut probe, slope, |i| coarsest * totals[player(i)])?;
    let flatness = flatness(&mut probe, slope, &forces, sizes)?;
    drop(probe);
    node.peers.team.mean(slope)?;
    if flatness.is_nan() || !forces.iter().chain(&noise).all(|value| value.is_finite()) {
        return Ok(None);
    }

    // An entry that is constant, or all rounding, has no force of its own.
    (0..forces.len()).for_each(|i| forces[i] = forces[i].max(noise[i] / coarsest));
    let (mut rounding, mut at_stake) = (0.0f64, 0.0);
    for player in 0..2 {
        let of_z = epsilon * squared_length(&mean[block(player)]).sqrt();
        let shares: f64 = block(player).map(|i| share(noise[i], forces[i])).sum();
        let of_operator = (shares / block(player).len() as f64).sqrt();
        rounding = rounding.max(share(of_z, sizes[player])).max(of_operator);
        let stakes = block(player).map(|i| size(i) * forces[i].sqrt());
        at_stake += stakes.sum::<f64>();
        raise_zeros(&mut forces[block(player)]);
    }
    // A player that has never left zero has no size, and any move is all of it.
    let or_one = |size: f64| if size > 0.0 { size } else { 1.0 };
    let step = |(i, force): (usize, f64)| or_one(typical[player(i)]) / force.sqrt();
    let steps = forces.into_iter().enumerate().map(step).collect();
    take_step(node, mean, steps, slope);
    let [x, y] = [0, 1].map(|player| {
        let residual = squared_length(&slope[block(player)]).sqrt();
        residual.max(spreads[player]) / or_one(sizes[player])
    });
    let gap = if at_stake > 0.0 { gap / at_stake } else { 0.0 };
    Ok(Some(Accuracy {
        error: (flatness * x.max(y)).max(gap),
        rounding: flatness * rounding,
        size: sizes[0].hypot(sizes[1]),
        is_all_rounding: false,
    }))
}

/// Whether each entry of the residual, and the duality `gap`, is within the `tolerance` but for its
/// own rounding. This takes the user's variables, so that it does not trust the `preconditioner`.
/// All nodes call it together.
pub(super) fn is_all_rounding<S: Real>(
    node: &mut Node<S>,
    method: &mut dyn Method<S>,
    preconditioner: &mut Preconditioner<S>,
    gap: f64,
    tolerance: f64,
) -> Result<bool> {
    let (local, [mean, slope]) = method.lend();
    node.mean_into(local, mean)?;
    preconditioner.apply(mean);
    node.operator.evaluate_exactly(mean, slope)?;
    let noise = noise(&mut Probe::new(node, mean), slope, |_| f64::INFINITY)?;
    node.peers.team.mean(slope)?;

    let size = |i: usize| mean[i].wide().abs();
    let in_gap: f64 = (0..mean.len()).map(|i| size(i) * noise[i].sqrt()).sum();
    let leeway = |i: usize| tolerance + ROUNDINGS * S::epsilon().wide() * size(i);
    let step = |(i, noise): (usize, f64)| leeway(i) / (tolerance + ROUNDINGS * noise.sqrt());
    let steps = noise.into_iter().enumerate().map(step).collect();
    take_step(node, mean, steps, slope);
    let is_still = (0..mean.len()).all(|i| slope[i].wide().abs() <= leeway(i));
    let has_gap = gap > tolerance + 0.1 * ROUNDINGS * in_gap;
    Ok(!node.on_any(has_gap || !is_still)?)
}
