use std::collections::BTreeSet;

use serde::de::DeserializeOwned;

use super::*;
use crate::config::{Schema, Settings};
use crate::network::on_threads;
use crate::problems::{Callbacks, auc, dro, gan, quadratic};
use crate::run::Run;

/// The keys that have an effect in every run that accepts them.
const ALWAYS: &str = "format problem constraints.x.kind constraints.y.kind \
    graph.kind graph.file graph.weights solver.method solver.rounds solver.tolerance \
    solver.inner.step solver.inner.step.x solver.inner.step.y network.mode network.collectives \
    network.sites job.time_limit output.log_every \
    problem.path problem.ridge problem.mu problem.nonconvex problem.intercept problem.loss \
    problem.noise problem.noise_distribution problem.average_steps problem.score_every \
    problem.generator problem.discriminator problem.condition problem.penalty";
/// These apply whenever the table around them does, which has a rule.
const AS_THEIR_TABLE: &str = "solver.alpha.x solver.alpha.y \
    solver.inner.schedule.warm_up solver.inner.schedule.decay";

/// The keys of `T` within the table `prefix`. Serde lists them when it meets an unknown one.
fn keys_of<T: DeserializeOwned>(prefix: &str) -> Vec<String> {
    let refusal = toml::from_str::<T>(&format!("{prefix}unheard_of = 0")).err();
    let message = refusal.as_ref().map_or("", |error| error.message());
    if !message.starts_with("unknown field `unheard_of`") {
        return Vec::from_iter(prefix.strip_suffix('.').map(str::to_owned));
    }
    let names = message.split('`').skip(3).step_by(2);
    names
        .flat_map(|name| keys_of::<T>(&format!("{prefix}{name}.")))
        .collect()
}

#[test]
fn every_key_has_a_rule_or_is_known_to_apply_always() {
    let own = [
        keys_of::<gan::Settings>(""),
        keys_of::<quadratic::Settings>(""),
        keys_of::<auc::Settings>(""),
        keys_of::<dro::Settings>(""),
    ];
    let own = own.concat().into_iter().map(|key| format!("problem.{key}"));
    let keys: BTreeSet<String> = own.chain(keys_of::<Settings>("")).collect();

    let rules = rules(&Settings::default(), &Circumstances::default());
    let lists = rules
        .iter()
        .map(|rule| rule.0)
        .chain([ALWAYS, AS_THEIR_TABLE]);
    let decided: BTreeSet<&str> = lists.flat_map(|list| list.split(' ')).collect();
    for key in &keys {
        assert!(decided.contains(&**key), "say when `{key}` has no effect");
    }
    for name in decided {
        let is_within = |key: &String| format!("{key}.").starts_with(&format!("{name}."));
        assert!(keys.iter().any(is_within), "there is no key `{name}`");
    }
}

/// The point after a few rounds of a game that is badly scaled and, if `is_stochastic`, noisy.
fn solve(config: &Config, nodes: usize, is_stochastic: bool) -> Vec<f64> {
    let mut points = on_threads(nodes, |team| {
        let target = 1.0 + team.rank() as f64;
        let operator = move |noise: f64, z: &[f64], out: &mut [f64]| {
            out[0] = 30.0 * z[0] + 2.0 * z[1] + z[2] - target + noise;
            out[1] = 2.0 * z[0] + z[1].powi(3) + z[1] - z[2] + target;
            out[2] = z[2] - z[0] + z[1];
            Ok(())
        };
        let mut game = Callbacks::new("game", &[0.1, 0.2], &[0.3], |z, out| operator(0.0, z, out));
        if is_stochastic {
            game = game.sampling(|draw, z, out| operator((draw as f64).sin(), z, out));
        }
        Ok(Run::new(config).solve(game, team)?.tensor("x").unwrap())
    });
    points.as_mut().unwrap().swap_remove(0)
}

#[test]
fn a_solvers_key_gets_a_warning_exactly_if_it_does_not_change_the_result() {
    let changes = [
        "solver.alpha=0.01",
        "solver.accelerate=false",
        "solver.compression=4-bit",
        "solver.inner.steps=1",
        "solver.inner.step=0.003",
        "solver.inner.tolerance=0.9",
        "solver.inner.betas=[0.1,0.2]",
        "solver.inner.schedule={warm_up=50}",
        "seed=1",
    ];
    // Alone, an elastic node does not depend on timing.
    let methods = ["dppsp", "gossip", "allreduce", "dposg", "malitsky-tam"];
    let ways = methods.map(|method| (method, "lockstep", 2));
    for (method, mode, nodes) in ways.into_iter().chain([("dppsp", "elastic", 1)]) {
        for inner in ["anderson", "gradient", "extragradient", "adam"] {
            for is_stochastic in [false, true] {
                let text = format!(
                    "network.mode = '{mode}'\n[solver]\nmethod = '{method}'\nrounds = 12\n\
                     inner = {{ method = '{inner}', steps = 20 }}"
                );
                let config = Config::from_toml(&text).unwrap().of_kind("game");
                let usual = solve(&config, nodes, is_stochastic);
                let run = Circumstances {
                    is_stochastic,
                    weak_convexity: Some(0.0),
                    ..Circumstances::default()
                };
                for change in changes
                    .iter()
                    .filter(|set| nodes > 1 || !set.contains("compression"))
                {
                    let config = config.clone().set(change).unwrap();
                    let resolved = config.resolve(&Schema::<Table>::named("game")).unwrap();
                    let warnings = config.unused(&resolved, &run).unwrap();
                    assert_eq!(
                        warnings.iter().any(|warning| warning.contains(change)),
                        solve(&config, nodes, is_stochastic) == usual,
                        "{change} on {text}\nstochastic: {is_stochastic}, {warnings:?}"
                    );
                }
            }
        }
    }
}
