//! Black and white in pictures of more than 8 bits.

use image::ImageBuffer;

use super::*;

/// A folder for each node, with one picture that repeats its `values` and starts with any `stray`.
fn deep_folders(nodes: &[&[u16]], stray: Option<u16>) -> Folder {
    let folder = Folder::new();
    for (rank, values) in nodes.iter().enumerate() {
        let mut picture =
            ImageBuffer::from_fn(30, 30, |x, _| Luma([values[x as usize % values.len()]]));
        picture[(29, 29)].0[0] = stray.unwrap_or(values[0]);
        save(&folder, &format!("{rank}/a.png"), picture, ImageFormat::Png);
    }
    folder
}

fn ranges(folder: &Folder, nodes: usize, keys: &str) -> Result<Vec<Option<[f64; 2]>>> {
    let shards = load_on(nodes, &settings(folder.path("{rank}"), keys))?;
    Ok(shards.iter().map(|shard| shard.pixel_range).collect())
}

#[test]
fn a_dim_node_takes_the_range_of_all() {
    let folder = deep_folders(&[&[0, 1000], &[0, 4000]], None);
    for keys in ["", "min_count = 1"] {
        let shards = load_on(2, &settings(folder.path("{rank}"), keys)).unwrap();
        let pixels = Vec::from_iter(shards.iter().map(|shard| shard.pixels[1]));
        assert_eq!(pixels, [62, 249], "{keys}");
    }
}

#[test]
fn a_saturated_pixel_does_not_darken_the_rest_but_a_faint_tail_counts() {
    let folder = deep_folders(&[&[0, 300, 4095]], Some(65535));
    let (images, notes) = load_with_notes(folder.path("0"), "").unwrap();
    assert_eq!(images.pixel_range, Some([0.0, 4095.0]));
    assert!(
        notes.warnings[0].contains("clipped 1 value"),
        "{:?}",
        notes.warnings
    );
    let folder = deep_folders(&[&[0, 300, 4095]], Some(8000));
    assert_eq!(ranges(&folder, 1, ""), Ok(vec![Some([0.0, 8191.0])]));
}

#[test]
fn values_on_an_offset_are_stretched_and_those_that_fill_their_type_are_not() {
    let offset = deep_folders(&[&[31_800, 33_000], &[32_000, 34_000]], None);
    assert_eq!(
        ranges(&offset, 2, ""),
        Ok(vec![Some([31_800.0, 34_000.0]); 2])
    );
    assert_eq!(
        ranges(&deep_folders(&[&[900, 40_000]], None), 1, ""),
        Ok(vec![None])
    );
}

#[test]
fn nodes_on_different_scales_are_refused() {
    let folder = deep_folders(&[&[0, 65535], &[0, 4095]], None);
    assert_refused(
        ranges(&folder, 2, ""),
        "rank 1 has pixels from 0 to 4095",
        (),
    );
    folder.write("0.npy", npy_f64("1, 1, 2", &[0.0, 1.0]));
    folder.write("1.npy", npy_f64("1, 1, 2", &[0.0, 255.0]));
    let arrays = load_on(2, &settings(folder.path("{rank}.npy"), ""));
    assert_refused(arrays, "rank 0 has pixels from 0 to 1", ());
}

#[test]
fn arrays_share_one_range_too() {
    let folder = Folder::new();
    folder.write("0.npy", npy_f64("1, 1, 2", &[200.5, 500.5]));
    folder.write("1.npy", npy_f64("1, 1, 2", &[350.5, 800.5]));
    let shards = load_on(2, &settings(folder.path("{rank}.npy"), "")).unwrap();
    assert_eq!(
        [&shards[0].pixels, &shards[1].pixels],
        [&[0, 128], &[64, 255]]
    );
}
