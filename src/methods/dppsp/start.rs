//! Puts DPPSP together from the settings, choosing what they leave to `"auto"`.

use super::acceleration::Accelerated;
use super::averaged::Averaged;
use super::balance::Balance;
use super::restarts::Restarts;
use super::round::Dppsp;
use super::tree_sum::{Terms, TreeSum};
use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::entry_scales::EntryScales;
use crate::methods::exchange::Exchange;
use crate::methods::inner::{Anderson, InnerSolver, Pace, Repeated, Resolvent};
use crate::methods::scales::{Detail, Scales};
use crate::methods::settings::{Inner, InnerKind};
use crate::methods::step_size::StepSize;
use crate::methods::vector::{add_scaled, by_block, weigh};
use crate::methods::{Method, Node, Settings};
use crate::operator::Noise;
use crate::real::Real;

/// The best α is near 2 √(gap · L/μ)/L. This stands for 2 √(L/μ), as μ is not known.
const FIRST_GUESS: f64 = 5.0;
/// The largest α L, at which one resolvent all but solves a node's own problem.
const LARGEST: f64 = 1e8;
/// Unsolved rounds before a warning, or periods where α adapts and may yet be lowered enough.
const PATIENCE: u64 = 10;

pub(in crate::methods) fn build<S: Real>(
    settings: &Settings,
    z: Buffer<S>,
    node: &mut Node<S>,
) -> Result<Box<dyn Method<S>>> {
    assemble(settings, z, None, node)
}

/// The method at a `z` that all nodes share, with these `scales`. Its correction cancels the
/// differences between the nodes' operators there, so it stays if `z` is the answer.
pub(in crate::methods) fn restart<S: Real>(
    settings: &Settings,
    z: Buffer<S>,
    scales: Scales<S>,
    node: &mut Node<S>,
) -> Result<Box<dyn Method<S>>> {
    assemble(settings, z, Some(scales), node)
}

/// s = −α (B_n − the nodes' mean of it) at `z`, with each entry's own α.
fn cancelling<S: Real>(z: &[S], resolvent: &Resolvent<S>, node: &mut Node<S>) -> Result<Buffer<S>> {
    let mut s = Buffer::zeros(z.len());
    node.operator.evaluate_exactly(z, &mut s)?;
    let mut other = s.to_vec();
    // The second turn takes away the first one's rounding, so that Σ s = 0 to the size of s.
    for _ in 0..2 {
        other.copy_from_slice(&s);
        node.peers.team.mean(&mut other)?;
        add_scaled(&mut s, -1.0, &other);
    }
    resolvent.scales.write_steps(&mut other);
    for (block, alpha) in by_block(node.operator.dimensions(), resolvent.alpha) {
        weigh(&mut s[block.clone()], &other[block], -alpha);
    }
    Ok(s)
}

fn assemble<S: Real>(
    settings: &Settings,
    z: Buffer<S>,
    refitted: Option<Scales<S>>,
    node: &mut Node<S>,
) -> Result<Box<dyn Method<S>>> {
    // All nodes must run the same scheme, whatever each says of its own part.
    let stochastic = node.peers.team.max(node.operator.is_stochastic().into())? > 0.0;
    let rho = node.operator.weak_convexity().filter(|rho| !rho.is_nan());
    let rho = node.peers.team.max(rho.unwrap_or(f64::INFINITY))?;
    let inner = settings.inner.suited_to(stochastic);
    let accelerates = settings.accelerates(stochastic);
    // A step that the user chose may suit one α only.
    let adapts = accelerates && (settings.alpha, inner.step) == (StepSize::Auto, StepSize::Auto);
    let is_restart = refitted.is_some();
    let scales = match (refitted, settings.alpha, inner.step) {
        (Some(scales), ..) => scales,
        (_, StepSize::Given(_), StepSize::Given(step)) => Scales::given(step),
        (_, StepSize::Given(alpha), _) if Pace::applies(&inner, node) => Scales::given(alpha),
        _ if adapts && inner.method == InnerKind::Anderson => {
            Scales::estimate(node, &z, Detail::Entries)?
        }
        _ => Scales::estimate(node, &z, Detail::Blocks)?,
    };
    let gap = node.peers.mixing().spectrum().gap;
    let balances = scales
        .reach
        .map(|reach| first_balance(&inner, reach, rho, gap));
    let alpha = settings
        .alpha
        .given()
        .unwrap_or(balances.map(|balance| balance.alpha));
    let dimensions = node.operator.dimensions();
    let is_noisy = node.operator.is_stochastic() && node.operator.noise() == Noise::Lasts;
    let is_unscheduled = inner.step == StepSize::Auto && inner.schedule.is_none();
    let averages = node.peers.team.max(is_noisy.into())? > 0.0
        && is_unscheduled
        && inner.method != InnerKind::Adam
        && rho <= 0.0;
    let (solver, scales): (Box<dyn InnerSolver<S>>, _) = match inner.method {
        InnerKind::Anderson => (
            Box::new(Anderson::new(&inner, &scales, dimensions)),
            scales.into_entry_scales(z.len()),
        ),
        _ => (
            Box::new(Repeated::new(
                &inner, &scales, node, &z, stochastic, averages,
            )),
            EntryScales::Even,
        ),
    };
    let averaged_if_noisy = |method: Box<dyn Method<S>>| -> Box<dyn Method<S>> {
        match averages {
            true => Box::new(Averaged::new(method)),
            false => method,
        }
    };
    // Acceleration and a changing α need all nodes to keep time.
    let accelerates = accelerates && !node.peers.team.patience().is_elastic;
    let restarts = accelerates.then(|| {
        let tree_sum = TreeSum::new(node.peers.mixing(), node.peers.team.rank());
        let balances = if adapts {
            balances
        } else {
            alpha.map(Balance::fixed)
        };
        Restarts::new(tree_sum, balances, rho <= 0.0)
    });
    let period = restarts
        .as_ref()
        .filter(|_| adapts)
        .map_or(1, |restarts| restarts.period);
    let resolvent = Resolvent::new(alpha, scales, solver, PATIENCE * period);
    let trailer = usize::from(accelerates) * size_of::<Terms>();
    let (codec, is_network) = (node.codec(settings), node.operator.is_network());
    let mut exchange = Exchange::new(codec, &z, trailer, is_network, &mut node.peers)?;
    if is_restart {
        exchange.s = cancelling(&z, &resolvent, node)?;
    }
    let plain = Dppsp {
        z,
        exchange,
        resolvent,
    };
    Ok(match restarts {
        Some(restarts) => Box::new(Accelerated::new(plain, dimensions, restarts)),
        None => averaged_if_noisy(Box::new(plain)),
    })
}

/// `alpha = "auto"` for a player whose Lipschitz constant is 1/`reach`. An unknown ρ is infinite.
fn first_balance(inner: &Inner, reach: f64, rho: f64, gap: f64) -> Balance {
    let ceiling = match rho {
        ..=0.0 => LARGEST * reach,
        // An L-Lipschitz operator is L-weakly monotone at worst.
        f64::INFINITY => 0.5 * reach,
        _ => f64::min(0.5 / rho, LARGEST * reach),
    };
    let guess = FIRST_GUESS * gap.sqrt();
    // Gradient steps need some (α L)² steps a round.
    let guess = if inner.method == InnerKind::Gradient {
        guess.min(1.0)
    } else {
        guess
    };
    Balance::adaptive(ceiling.min(guess * reach), reach, ceiling)
}
