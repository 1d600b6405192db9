use super::{Exchange, Purpose, Sending};
use crate::blocks::Blocks;
use crate::graph::Mixing;
use crate::methods::quantise::Compression;
use crate::network::{Neighbours, Patience, Peers, Team, on_threads};

const PLAIN: Sending = Sending {
    compression: Compression::None,
    overlap: 0,
};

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
        let purpose = Purpose {
            sending: PLAIN,
            dimensions: Blocks { x: 1, y: 0 },
            is_network,
            is_game: false,
            tensors: None,
            masses: None,
            trailer: 0,
        };
        let mut exchange = Exchange::new(purpose, &[0.0], peers)?;
        let (mut z, mut before) = ([0.0], 0.0);
        for _ in 0..600 {
            before = z[0];
            exchange.finish(peers, &mut z)?;
            (exchange.edges.as_mut().unwrap()).make_up(&mut z, 1.0 - share);
            z[0] += share * (1.0 + 0.2 * (exchange.r[0] - z[0]));
        }
        peers.team.reliably(Team::barrier)?;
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

#[test]
fn a_started_exchange_mixes_the_values_that_were_sent() {
    let pair = Mixing::of_edges(&["a", "b"].map(String::from), &[[0, 1]], 2).unwrap();
    let weight = pair.neighbours(0)[0].1;
    let node = |team: &mut Team| {
        let (sent, sign) = [(3.0, 1.0), (1.0, -1.0)][team.rank()];
        let neighbours = &mut Neighbours::new(pair.clone(), Patience::default(), team);
        let peers = &mut Peers { team, neighbours };
        let mut exchange = Exchange::for_caller(PLAIN, None, None, &[0.0], peers)?;
        exchange.start(peers, &[sent]);
        // Other messages may come between.
        peers.exchange(&[7], &mut [0], |_, _, theirs| assert_eq!(theirs, [7]))?;
        peers.team.barrier()?;
        let (mut z, d) = ([10.0], sign * weight * 2.0);
        exchange.finish(peers, &mut z)?;
        assert_eq!(
            [z[0], exchange.s[0], exchange.r[0]],
            [10.0 - d, d, 10.0 - 2.0 * d]
        );
        Ok(())
    };
    on_threads(2, node).unwrap();
}

#[test]
fn an_edge_corrects_by_the_larger_alpha_of_its_ends() {
    let pair = Mixing::of_edges(&["a", "b"].map(String::from), &[[0, 1]], 2).unwrap();
    let (weight, rate) = (pair.neighbours(0)[0].1, 0.75 + 0.95 * pair.spectrum().gap);
    let node = |team: &mut Team| {
        // The second node knows no α for the second tensor, and neither does for the third.
        let (sent, sign, own) =
            [(3.0, 1.0, [2.0, 5.0, 0.0]), (1.0, -1.0, [4.0, 0.0, 0.0])][team.rank()];
        let neighbours = &mut Neighbours::new(pair.clone(), Patience::default(), team);
        let peers = &mut Peers { team, neighbours };
        let mut exchange = Exchange::for_caller(PLAIN, Some(&[1, 1, 1]), None, &[0.0; 3], peers)?;
        let (mut z, d) = ([sent; 3], sign * weight * 2.0);
        exchange.propose(own, peers);
        exchange.finish(peers, &mut z)?;
        let (lambda, alphas) = ([rate * d / 4.0, rate * d / 5.0, 0.0], [own[0], 5.0, 0.0]);
        assert_eq!((z, exchange.alphas()), ([sent - d; 3], Some(&alphas[..])));
        for i in 0..3 {
            let centre = sent - 1.5 * d - alphas[i] * lambda[i];
            assert!((exchange.s[i] - lambda[i]).abs() + (exchange.r[i] - centre).abs() < 1e-14);
        }
        Ok(())
    };
    on_threads(2, node).unwrap();
}
