//! Entry points for the fuzz targets. Each reads arbitrary bytes as a user's file, and panics if a
//! refusal is not an input error or if an accepted file breaks what later code relies on.

use std::path::PathBuf;

use crate::data;
use crate::error::Result;
use crate::graph::{self, Description, Mixing, Weights};
use crate::io::notes::Notes;
use crate::network::Team;

/// Reads the bytes as text.
pub fn text(bytes: &[u8]) {
    if let Some(text) = accepted(crate::io::text::read(&file(bytes))) {
        assert!(!text.contains(['\r', '\0']));
    }
}

/// Reads the bytes as a graph. One that gives a valid W must survive being saved.
pub fn graph(bytes: &[u8]) {
    let path = file(bytes);
    if let Some(topology) = accepted(graph::read(&path)) {
        Description::of_topology(topology, Weights::Metropolis).expect("a valid W");
    }
    if let Some(mixing) = accepted(Mixing::read_saved(&path)) {
        let spectrum = mixing.spectrum();
        assert!(spectrum.smallest > 0.0 && spectrum.gap > 0.0);
        assert_eq!(
            Mixing::read_saved(&file(mixing.edge_list().as_bytes())),
            Ok(mixing)
        );
    }
}

/// Reads the bytes as a two-class table.
pub fn table(bytes: &[u8]) {
    let (settings, notes) = (settings(bytes), &mut Notes::default());
    let Some(table) = accepted(data::load_table(&settings, 0, &mut Team::solo(), notes)) else {
        return;
    };
    assert!(table.features() > 0 && table.rows() == table.total());
    // The same file as new rows takes the other way to its columns.
    let new = data::NewRows::read(&file(bytes), &table.encoding, &settings, &[]);
    assert!(accepted(new).is_none_or(|new| new.table.rows() > 0));
    let is_valid = |(index, value): (usize, f64)| index < table.features() && value.is_finite();
    for row in 0..table.rows() {
        assert!(table.entries(row).is_sorted_by(|a, b| a.0 < b.0));
        assert!(table.entries(row).all(is_valid));
    }
}

/// Reads the bytes as a payoff matrix.
pub fn matrix(bytes: &[u8]) {
    let read = data::read_matrix(&file(bytes), &Default::default(), &mut Notes::default());
    if let Some(matrix) = accepted(read) {
        assert!(!matrix.is_empty() && matrix.iter().all(|entry| entry.is_finite()));
    }
}

/// Reads the bytes as images in an array or in rows.
#[cfg(feature = "gan")]
pub fn images(bytes: &[u8]) {
    let (settings, notes) = (settings(bytes), &mut Notes::default());
    if let Some(images) = accepted(data::load_images(&settings, 0, &mut Team::solo(), notes)) {
        let size: usize = images.shape.iter().product();
        assert_eq!(images.pixels.len(), images.total * size);
        let labels = images.labels.map(|labels| labels.len());
        assert!(labels.is_none_or(|count| count == images.total));
    }
}

/// Reads the bytes as what another site has sent.
#[cfg(feature = "sites")]
pub fn frames(bytes: &[u8]) {
    let format = crate::network::format(4);
    for message in dppsp_mesh::frame::messages_in(bytes, &format) {
        let (head, body) = message.split_at(format.head);
        assert_eq!((format.check)(head), Ok(body.len() as u64));
    }
}

fn settings(bytes: &[u8]) -> data::Settings {
    data::Settings {
        path: Some(file(bytes).into()),
        ..Default::default()
    }
}

fn file(bytes: &[u8]) -> PathBuf {
    let path = std::env::temp_dir().join(format!("dppsp-fuzz-{}", std::process::id()));
    std::fs::write(&path, bytes).expect("a writable temporary folder");
    path
}

fn accepted<T>(result: Result<T>) -> Option<T> {
    result
        .inspect_err(|error| assert_eq!(error.exit_status(), 2, "{error}"))
        .ok()
}
