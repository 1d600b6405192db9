use super::Settings;
use super::fixtures::{Case, Linear, noise, saved};
use crate::constraints::Constraints;
use crate::operator::State;

/// Every way to solve a problem exactly, with all step sizes left to `"auto"`.
const EXACT: [&str; 11] = [
    "",
    "accelerate = false",
    "alpha = 0.5",
    "inner.method = 'gradient'",
    "inner.method = 'extragradient'",
    "compression = '8-bit'",
    "compression = '4-bit'",
    "compression = '4-bit'\naccelerate = false",
    "method = 'malitsky-tam'",
    "method = 'malitsky-tam'\ncompression = '8-bit'",
    "method = 'allreduce'\ninner.steps = 1",
];
const INEXACT: [&str; 3] = [
    "inner = { method = 'adam', steps = 20 }",
    "method = 'gossip'\ninner.steps = 1",
    "method = 'dposg'",
];

#[test]
fn methods_find_the_closed_form_answer() {
    for nodes in [1, 4] {
        let game = Linear::new(1, nodes, 0.5);
        let operator = game.operator();
        let case = Case::new("ring", nodes, [3, 3], &operator);
        for solver in EXACT {
            let error = case.error(solver, 600, &game.answer());
            assert!(error < 1e-10, "{solver} on {nodes}: {error}");
        }
    }
}

/// With s carried, the error of a resolvent affects one round, so a few steps a round still reach
/// the answer. Adam does not settle, but stays within a few of its steps of the answer.
#[test]
fn an_inexact_resolvent_leaves_no_lasting_error() {
    let game = Linear::new(1, 4, 0.5);
    let operator = game.operator();
    let case = Case::new("ring", 4, [3, 3], &operator);
    for (inner, bound) in [
        ("method = 'gradient', steps = 1", 1e-10),
        ("method = 'extragradient', steps = 2", 1e-10),
        ("method = 'anderson', steps = 2", 1e-10),
        ("method = 'adam', steps = 20, step = 1e-3", 5e-3),
        ("method = 'adam', steps = 20, step = 1e-4", 5e-4),
    ] {
        let solver = format!("inner = {{ {inner}, tolerance = 0.0 }}");
        let error = case.error(&solver, 2000, &game.answer());
        assert!(error < bound, "{inner}: {error}");
    }
}

/// Under a constant operator, the distance covered is the sum of the steps.
#[test]
fn the_schedule_counts_steps_across_rounds() {
    let case = Case::new("ring", 1, [1, 1], &|_, _, out| out.fill(-1.0));
    let schedule = "schedule = { warm_up = 2, decay = [3, 5], floor = 0.2 }";
    for method in ["dppsp", "gossip", "allreduce"] {
        for inner in ["gradient", "extragradient", "adam"] {
            let solver = format!(
                "method = '{method}'\nalpha = 1e12\ninner = {{ method = '{inner}', steps = 2, \
                 tolerance = 0.0, step = {{ x = 1.0, y = 0.5 }}, {schedule} }}"
            );
            let sum = 0.5 + 1.0 + 1.0 + 0.6 + 0.2 + 0.2;
            assert!(case.error(&solver, 3, &[sum, sum / 2.0]) < 1e-6, "{solver}");
        }
    }
}

/// Without a correction, nodes that disagree settle at a distance in proportion to the step.
#[test]
fn the_bias_of_gossip_and_dposg_shrinks_with_the_step() {
    for method in ["gossip", "dposg"] {
        let [alone, long, short] = [(1, 0.01), (4, 0.01), (4, 0.001)].map(|(nodes, step)| {
            let game = Linear::new(1, nodes, 0.5);
            let solver = format!("method = '{method}'\ninner = {{ steps = 1, step = {step} }}");
            let rounds = (25.0 / step) as usize;
            Case::new("ring", nodes, [3, 3], &game.operator()).error(
                &solver,
                rounds,
                &game.answer(),
            )
        });
        assert!(alone < 1e-8, "{method}: {alone}");
        assert!(
            (9.0..11.0).contains(&(long / short)),
            "{method}: {long} and {short}"
        );
    }
}

#[test]
fn a_restored_state_goes_on_with_the_same_bits() {
    let game = Linear::new(2, 4, 0.01);
    let operator = game.operator();
    let case = |start| Case {
        start: noise(start, 4, 6),
        constraints: "x = { kind = 'box', upper = 0.2 }",
        ..Case::new("path", 4, [3, 3], &operator)
    };
    for solver in EXACT.iter().chain(&INEXACT) {
        // Another start, as when the first run began from a solution that has since gone.
        assert_resumes_with_the_same_bits(solver, &case(1), &case(2));
    }
}

fn assert_resumes_with_the_same_bits(solver: &str, first: &Case, second: &Case) {
    let unbroken = first.with(solver, |method, node| {
        (0..37).try_for_each(|_| method.round(node))?;
        let midway = saved(method);
        (0..30).try_for_each(|_| method.round(node))?;
        Ok((midway, saved(method)))
    });
    let resumed = second.with(solver, |method, node| {
        let mut state = State::default();
        method.state(&mut state);
        for (field, (_, bytes)) in state
            .fields
            .iter_mut()
            .zip(&unbroken[node.peers.team.rank()].0)
        {
            field.bytes.copy_from_slice(bytes);
        }
        for _ in 0..30 {
            for buffer in method.lend().1 {
                buffer.fill(f64::NAN);
            }
            method.round(node)?;
        }
        Ok(saved(method))
    });
    assert!(unbroken.iter().map(|(_, end)| end).eq(&resumed), "{solver}");
}

#[test]
fn messages_have_the_planned_size() {
    // Several groups, and an odd number of entries in each player.
    let operator = |n, z: &[f64], out: &mut [f64]| {
        for (i, (out, z)) in out.iter_mut().zip(z).enumerate() {
            *out = z - (n * i) as f64;
        }
    };
    let case = Case::new("path", 3, [601, 399], &operator);
    let answer: Vec<f64> = (0..1000).map(f64::from).collect();
    for (solver, bytes) in [
        ("accelerate = false", 8000),
        ("", 8056),
        ("compression = '8-bit'", 1077),
        ("compression = '4-bit'", 577),
    ] {
        let settings: Settings = toml::from_str(solver).unwrap();
        let load = super::Load {
            is_stochastic: false,
            is_network: false,
            is_elastic: false,
            degree: 2,
            sending: settings.sending(None, &case.mixing),
        };
        assert_eq!(settings.message_bytes::<f64>(1000, load), bytes);
        let sent = case.with(solver, |method, node| {
            method
                .round(node)
                .map(|()| node.peers.neighbours.bytes_sent)
        });
        assert_eq!(sent[0], 4 * bytes as u64, "{solver}");
        assert!(case.error(solver, 400, &answer) < 1e-9, "{solver}");
    }
}

/// Each entry of x plays a game of its own with one of y, in units from 1e-3 to 1e3.
#[test]
fn long_vectors_are_solved_and_resumed_in_packed_form() {
    const PAIRS: usize = 6600;
    let unit = |i: usize| 10f64.powi((i % 7) as i32 - 3);
    let operator = |n: usize, z: &[f64], out: &mut [f64]| {
        for i in 0..PAIRS {
            let (x, y) = (z[i] * unit(i), z[PAIRS + i]);
            out[i] = unit(i) * (x + 2.0 * y - 5.0 * (2 * n) as f64);
            out[PAIRS + i] = y - 2.0 * x;
        }
    };
    let answer: Vec<f64> = (0..PAIRS)
        .map(|i| 1.0 / unit(i))
        .chain([2.0; PAIRS])
        .collect();
    let case = Case::new("path", 2, [PAIRS; 2], &operator);
    for solver in ["", "compression = '8-bit'"] {
        let error = case.error(solver, 120, &answer);
        assert!(error < 1e-8, "{solver}: {error}");
    }
    assert_resumes_with_the_same_bits("", &case, &case);
}

#[test]
fn a_nan_reaches_the_iterate() {
    let operator = |_, z: &[f64], out: &mut [f64]| {
        out.copy_from_slice(&[if z[0] > 0.1 { f64::NAN } else { z[0] - 1.0 }, z[1]]);
    };
    let case = Case {
        constraints: "x = { kind = 'box', upper = 5.0 }",
        ..Case::new("path", 2, [1, 1], &operator)
    };
    for solver in EXACT.iter().chain(&INEXACT) {
        assert!(case.iterates(solver, 100)[100][0].is_nan(), "{solver}");
    }
}

fn validate(solver: &str, constraints: &str, rho: f64) -> Result<Vec<String>, String> {
    let settings: Settings = toml::from_str(solver).map_err(|error| error.to_string())?;
    let constraints: Constraints = toml::from_str(constraints).unwrap();
    settings
        .validate(&constraints, Some(rho))
        .map_err(|error| error.to_string())
}

#[test]
fn unusable_settings_are_refused_by_name() {
    for (solver, words) in [
        ("alpha = 0", "solver.alpha"),
        ("alpha = nan", "solver.alpha"),
        ("alpha = { x = 1, y = -1 }", "solver.alpha"),
        ("alpha = { x = 1 }", "missing field `y`"),
        ("alpha = 'fast'", "\"auto\""),
        ("rounds = 0", "solver.rounds"),
        ("tolerance = 0.0", "solver.tolerance"),
        ("inner.step = 1e300", "solver.inner.step"),
        ("inner.steps = 0", "solver.inner.steps"),
        ("inner.tolerance = 1.0", "solver.inner.tolerance"),
        ("inner.betas = [0.5, 1.0]", "solver.inner.betas"),
        ("inner.schedule.floor = 0", "solver.inner.schedule.floor"),
        ("inner.method = 'adam'", "simplex"),
    ] {
        let message = validate(solver, "y.kind = 'simplex'", 0.0).unwrap_err();
        assert!(message.contains(words), "{solver}: {message}");
    }
}

#[test]
fn an_alpha_beyond_one_over_rho_gets_a_warning() {
    assert!(validate("alpha = { x = 0.1, y = 0.5 }", "", 2.0).unwrap()[0].contains("1/ρ"));
    assert!(validate("alpha = 0.49", "", 2.0).unwrap().is_empty());
}

#[test]
fn settings_read_back_as_written() {
    for solver in EXACT
        .iter()
        .chain(&["alpha = { x = 2, y = 1e-3 }\ntolerance = 1e-9"])
    {
        let settings: Settings = toml::from_str(solver).unwrap();
        assert_eq!(
            settings,
            toml::from_str(&toml::to_string(&settings).unwrap()).unwrap()
        );
    }
}
