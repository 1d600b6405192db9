//! What goes over the network, as Open MPI's own monitoring counts it.

use std::collections::BTreeMap;

use crate::common::{DPPSP, Sandbox, mpirun};
use crate::{TINY_GAN_PARAMETERS, gan, gan_sandbox};

const EDGES: [(usize, usize); 6] = [(0, 1), (1, 2), (2, 3), (3, 4), (1, 4), (4, 5)];

/// (bytes, messages) from one rank to another.
type Traffic = BTreeMap<(usize, usize), (usize, usize)>;

fn monitor(sandbox: &Sandbox, run: &str, more: &str) -> Traffic {
    let options = format!(
        "-n 6 --mca pml_monitoring_enable 2 --mca pml_monitoring_enable_output 3 --mca pml_monitoring_filename {run}-traffic"
    );
    let arguments = gan(run, &format!("--set graph.file=six.edges {more}"));
    let mut command = mpirun();
    command
        .args(options.split_whitespace())
        .arg(DPPSP)
        .args(arguments.split_whitespace());
    sandbox.start(&mut command).finish().exits(0);
    let profiles: String = (0..6)
        .map(|rank| sandbox.text(&format!("{run}-traffic.{rank}.prof")))
        .collect();
    let lines = profiles.lines().filter(|line| line.starts_with('E'));
    let entry = |line: &str| {
        let words: Vec<&str> = line.split_whitespace().collect();
        let [from, to, bytes, messages] = [1, 2, 3, 5].map(|place| words[place].parse().unwrap());
        ((from, to), (bytes, messages))
    };
    lines.map(entry).collect()
}

fn sandbox() -> Sandbox {
    let sandbox = gan_sandbox();
    sandbox.write(
        "six.edges",
        EDGES.map(|(n, m)| format!("{n} {m}\n")).concat(),
    );
    sandbox
}

#[test]
fn a_round_sends_one_iterate_each_way_on_each_edge_and_nothing_else() {
    const HEADER: usize = 104;
    let sandbox = sandbox();
    let run = |name: &str, collectives: bool, rounds: usize| {
        let more = format!("--set network.collectives={collectives} --set solver.rounds={rounds}");
        monitor(
            &sandbox,
            name,
            &(more + " --set solver.compression=none --set solver.alpha=300"),
        )
    };
    let (short, long) = (run("short", false, 10), run("long", false, 60));
    assert_eq!(long.len(), 6 * 5);
    for (&(n, m), &(bytes, messages)) in &long {
        let rounds = 50 * usize::from(EDGES.contains(&(n.min(m), n.max(m))));
        let (expected, before) = (rounds * (HEADER + 4 * TINY_GAN_PARAMETERS), short[&(n, m)]);
        // Start-up and the end send some numbers as text, whose length varies.
        assert!(bytes.abs_diff(before.0 + expected) < 50, "{n} to {m}");
        assert!(
            [rounds, 2 * rounds].contains(&(messages - before.1)),
            "{n} to {m}"
        );
    }
    assert_eq!(
        sandbox.summary("long")["bytes_sent"],
        12 * 60 * 4 * TINY_GAN_PARAMETERS
    );
    assert!(run("logged", true, 60)[&(0, 5)].1 > long[&(0, 5)].1);
}
