//! Puts DPPSP together from the settings.

use super::acceleration::Accelerated;
use super::averaged::Averaged;
use super::restarts::Restarts;
use super::round::Dppsp;
use super::tree_sum::{Terms, TreeSum};
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::exchange::{Exchange, Purpose};
use crate::methods::inner::Resolvent;
use crate::methods::preconditioner::Scales;
use crate::methods::step_rule::{Balance, Context};
use crate::methods::vector::{add_scaled, by_block, weigh};
use crate::methods::{Method, Node, Settings};
use crate::real::Real;

/// The method at `z`. With `refitted` scales it is a restart, at a `z` that all nodes share.
pub(in crate::methods) fn build<S: Real>(
    settings: &Settings,
    z: Buffer<S>,
    refitted: Option<Scales<S>>,
    node: &mut Node<S>,
) -> Result<Box<dyn Method<S>>> {
    let is_restart = refitted.is_some();
    let mut context = Context::new(settings, &z, node)?;
    context.scales = refitted;
    let (is_stochastic, is_monotone) = (context.is_stochastic, context.rho <= 0.0);
    let adapts = settings.adapts_alpha(is_stochastic);
    let rule = context.choose_rule()?;
    let is_network = context.node.operator.is_network();
    let balances = match settings.alpha.given() {
        Some(alpha) => alpha.map(Balance::fixed),
        None if is_network => Blocks::both(Balance::fixed(1.0)),
        None if adapts => rule.first_alpha(&mut context)?,
        None => (rule.first_alpha(&mut context)?).map(|first| Balance::fixed(first.alpha)),
    };
    let needs_average = rule.needs_average();
    let resolvent = Resolvent::new(balances.map(|balance| balance.alpha), rule, context);

    // Acceleration and a changing α need all nodes to keep time.
    let accelerates = settings.accelerates(is_stochastic) && !node.peers.team.patience().is_elastic;
    let (dimensions, neighbours) = (node.operator.dimensions(), &node.peers.neighbours);
    let (players, link_mbps) = ([dimensions.x, dimensions.y], neighbours.link_mbps);
    let purpose = Purpose {
        sending: settings.sending(link_mbps.filter(|_| is_network), &neighbours.mixing),
        dimensions,
        is_network,
        is_game: true,
        tensors: settings.follows_steps(is_network).then_some(&players),
        masses: None,
        trailer: usize::from(accelerates) * size_of::<Terms>(),
    };
    let exchange = Exchange::new(purpose, &z, &mut node.peers)?;
    let mut plain = Dppsp {
        exchange,
        z,
        resolvent,
    };
    plain.follow_alpha();
    let method: Box<dyn Method<S>> = if accelerates {
        let tree_sum = TreeSum::new(node.peers.mixing(), node.peers.team.rank());
        let restarts = Restarts::new(tree_sum, balances, is_monotone);
        if adapts {
            // α changes once a period, and may yet be lowered enough.
            plain.resolvent.warn_later(restarts.period);
        }
        if is_restart {
            cancel_differences(&mut plain, node)?;
        }
        Box::new(Accelerated::new(plain, dimensions, restarts))
    } else {
        Box::new(plain)
    };
    Ok(match needs_average {
        true => Box::new(Averaged::new(method)),
        false => method,
    })
}

/// Sets s = −α (B_n − the nodes' mean of it) at z, so that the nodes stay there if it is the
/// answer.
fn cancel_differences<S: Real>(plain: &mut Dppsp<S>, node: &mut Node<S>) -> Result<()> {
    let (s, scratch) = (&mut plain.exchange.s, &mut plain.exchange.r);
    node.operator.evaluate_exactly(&plain.z, s)?;
    // The second turn takes away the first one's rounding, so that Σ s = 0 to the size of s.
    for _ in 0..2 {
        node.mean_into(s, scratch)?;
        add_scaled(s, -1.0, scratch);
    }
    plain.resolvent.scales.write_steps(scratch);
    for (block, alpha) in by_block(node.operator.dimensions(), plain.resolvent.alpha) {
        weigh(&mut s[block.clone()], &scratch[block], -alpha);
    }
    Ok(())
}
