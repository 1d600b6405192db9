use super::{Code, Edges};
use crate::blocks::Blocks;
use crate::graph::Mixing;
use crate::methods::preconditioner::EntryScales;
use crate::methods::quantise::Compression;
use crate::network::{Neighbours, Patience, Peers, Team, on_threads};

/// How far each node of a ring moves in a late round, down a slope on which a whole round goes by
/// one, if node 0 takes a quarter of its steps.
fn speeds(is_network: bool) -> Vec<f64> {
    let names = ["a", "b", "c", "d"].map(String::from);
    let ring = Mixing::of_edges(&names, &[[0, 1], [1, 2], [2, 3], [0, 3]], 4).unwrap();
    let node = |team: &mut Team| {
        let share = if team.rank() == 0 { 0.25 } else { 1.0 };
        let patience = Patience {
            is_elastic: true,
            late_after: Some(100.0),
            ..Patience::default()
        };
        let neighbours = &mut Neighbours::new(ring.clone(), patience, team);
        let peers = &mut Peers { team, neighbours };
        let code = Code {
            compression: Compression::None,
            dimensions: Blocks { x: 1, y: 0 },
        };
        let mut edges = Edges::new(code, is_network, peers)?;
        let (mut z, mut r, mut before) = ([0.0], [0.0], 0.0);
        for _ in 0..600 {
            before = z[0];
            edges.exchange(peers, &EntryScales::Even, [&mut z, &mut r], true)?;
            edges.make_up(&mut z, 1.0 - share);
            z[0] += share * (1.0 + 0.2 * (r[0] - z[0]));
        }
        peers.team.with_the_living(Team::meet)?;
        Ok(z[0] - before)
    };
    on_threads(4, node).unwrap()
}

#[test]
fn a_slow_node_does_not_hold_a_network_to_the_harmonic_mean_of_the_paces() {
    // The pull towards r takes back a twentieth of the move that node 0 makes up.
    let followed = 4.0 / (3.0 + (1.0 - 0.75 * (1.0 - 0.25 * 0.2)) / 0.25);
    for (is_network, speed) in [(false, 4.0 / 7.0), (true, followed)] {
        let found = speeds(is_network);
        assert!(found.iter().all(|v| (v - speed).abs() < 1e-6), "{found:?}");
    }
}
