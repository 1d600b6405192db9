//! The library as a program with its own `main`, or its own training loop, calls it.

use std::cell::Cell;

use dppsp::{Callbacks, Config, Error, Exchange, Existing, Result, Run, Status, Team, on_threads};

fn config(text: &str) -> Config {
    Config::from_toml(&format!("graph.kind = 'path'\n{text}")).unwrap()
}

/// f_n = ½ (x − n)² + xy − ½ y², whose operator fails after so many `calls`.
fn tug(rank: usize, mut calls: u64) -> Callbacks<'static, f64> {
    Callbacks::new("tug", &[0.0], &[0.0], move |z, out| {
        calls = calls
            .checked_sub(1)
            .ok_or(Error::failure("the planned error"))?;
        out.copy_from_slice(&[z[0] - rank as f64 + z[1], z[1] - z[0]]);
        Ok(())
    })
}

#[test]
fn closures_are_solved_and_measured_with_no_files() {
    let folder = tempfile::tempdir().unwrap();
    let config = config(&format!(
        "solver.tolerance = 1e-10\noutput.dir = {:?}",
        folder.path().join("run")
    ));
    let node = |team: &mut Team| {
        let column = format!("x_of_{}_nodes", team.size());
        let problem =
            tug(team.rank(), u64::MAX).measuring(vec![column.clone()], |at| Ok(vec![at.mean[0]]));
        let mut seen = Vec::new();
        let run =
            Run::new(&config).on_row(|row| seen.push((row[0].1, row[row.len() - 1].0.to_owned())));
        let outcome = run.solve(problem, team)?;
        assert_eq!(seen[..2], [(10.0, column.clone()), (20.0, column.clone())]);
        assert_eq!(outcome.summary.status(), Status::Converged);
        Ok([
            outcome.tensor("x").unwrap()[0],
            outcome.tensor("y").unwrap()[0],
            outcome.summary.value(&column).unwrap(),
        ])
    };
    assert!(
        on_threads(5, node)
            .unwrap()
            .concat()
            .iter()
            .all(|value| (value - 1.0).abs() < 1e-9)
    );
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn one_node_stops_all_and_a_second_run_of_the_team_resumes() {
    let folder = tempfile::tempdir().unwrap();
    let config = config(&format!(
        "solver.rounds = 30\noutput.dir = {:?}",
        folder.path()
    ));
    let node = |team: &mut Team| {
        let (rank, has_seen_a_row) = (team.rank(), Cell::new(false));
        let run = Run::new(&config)
            .stored(Existing::Refuse)
            .on_row(|_| has_seen_a_row.set(true));
        let run =
            run.stop_when(|_| (rank == 3 && has_seen_a_row.get()).then(|| "had enough".to_owned()));
        let stopped = run.solve(tug(rank, u64::MAX), team)?.summary;
        // It asks after round 11, and the path is three edges long.
        assert_eq!(
            (stopped.status(), stopped.value("round")),
            (Status::Stopped, Some(14.0))
        );
        let resumed = Run::new(&config)
            .stored(Existing::Resume)
            .solve(tug(rank, u64::MAX), team)?;
        let unbroken = Run::new(&config).solve(tug(rank, u64::MAX), team)?;
        assert_eq!(resumed.tensor("x"), unbroken.tensor("x"));
        Ok(())
    };
    on_threads(4, node).unwrap();
}

#[test]
fn an_operators_error_comes_back_from_every_method() {
    let methods = ["dppsp", "gossip", "allreduce", "dposg", "malitsky-tam"]
        .map(|name| format!("solver.method = '{name}'"));
    let solvers =
        ["gradient", "extragradient", "adam"].map(|name| format!("solver.inner.method = '{name}'"));
    for text in methods.iter().chain(&solvers) {
        // At start-up, where all nodes learn of it, and at each of some calls in the rounds.
        for calls in [0].into_iter().chain(400..415) {
            let node = |team: &mut Team| {
                let calls = if team.rank() == 1 { calls } else { u64::MAX };
                Run::new(&config(text))
                    .solve(tug(team.rank(), calls), team)
                    .map(drop)
            };
            let error = on_threads(3, node).unwrap_err();
            assert!(
                error.to_string().ends_with("the planned error"),
                "{text}: {error}"
            );
            assert_eq!(error.is_known_to_all(), calls == 0);
        }
    }
}

/// The caller's own gradient steps on `tug`, with α = 1.
fn take_rounds(
    rounds: usize,
    z: &mut [f64; 2],
    exchange: &mut Exchange<f64>,
    team: &mut Team,
) -> Result<()> {
    for _ in 0..rounds {
        exchange.step(z, team)?;
        for _ in 0..3 {
            let (slope, r) = (
                [z[0] - team.rank() as f64 + z[1], z[1] - z[0]],
                exchange.centre(),
            );
            *z = [0, 1].map(|i| z[i] - 0.25 * (slope[i] + z[i] - r[i]));
        }
    }
    Ok(())
}

#[test]
fn the_exchange_alone_leads_a_callers_steps_to_the_answer_across_a_restart() {
    for compression in ["none", "4-bit"] {
        let config = config(&format!("solver.compression = '{compression}'"));
        let node = |team: &mut Team| {
            let (mut z, mut first) = ([0.0; 2], Exchange::new(&config, &[0.0; 2], team)?);
            take_rounds(7, &mut z, &mut first, team)?;
            let (mut copy, mut second) = (z, Exchange::new(&config, &z, team)?);
            for (saved, restored) in first.variables().into_iter().zip(second.variables()) {
                restored.1.copy_from_slice(saved.1);
            }
            for rounds in [3, 800] {
                take_rounds(rounds, &mut z, &mut first, team)?;
                take_rounds(rounds, &mut copy, &mut second, team)?;
                assert_eq!(z, copy);
            }
            assert!(first.step(&mut [0.0], team).unwrap_err().is_bad_input());
            let error = first.step(&mut [0.0, f64::NAN], team).unwrap_err();
            let place = format!("entry 1 of z is NaN on rank {} at step 811", team.rank());
            assert!(error.to_string().contains(&place), "{error}");
            Ok(z)
        };
        let all = on_threads(5, node).unwrap().concat();
        assert!(
            all.iter().all(|value| (value - 1.0).abs() < 1e-8),
            "{compression}: {all:?}"
        );
    }
}

#[test]
fn iterates_of_different_lengths_are_refused_on_all_nodes() {
    let node =
        |team: &mut Team| Ok(Exchange::new(&config(""), &vec![0f32; 1 + team.rank()], team).err());
    let errors = on_threads(3, node).unwrap();
    assert!(
        errors
            .iter()
            .all(|error| error.as_ref().is_some_and(Error::is_bad_input))
    );
}
