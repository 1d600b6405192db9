//! TIFF's pages, types of samples and colour models.

use std::io::Cursor;

use ::tiff::encoder::{TiffEncoder, TiffKind, TiffKindBig, TiffKindStandard};
use ::tiff::tags::Tag::{self, *};
use bytemuck::cast_slice;
use image::ExtendedColorType;
use image::codecs::jpeg::JpegEncoder;

use super::*;
use crate::io::fixtures::assert_noted;

/// Its strips, and the tags in which it differs from a row of two grey bytes.
type Page<'a> = (&'a [&'a [u8]], &'a [(Tag, &'a [u16])]);

const RGB: (Tag, &[u16]) = (PhotometricInterpretation, &[2]);
const PALETTE: (Tag, &[u16]) = (PhotometricInterpretation, &[3]);
const THREE: (Tag, &[u16]) = (SamplesPerPixel, &[3]);

fn file_of<K: TiffKind>(pages: &[Page]) -> Vec<u8> {
    let usual: [(Tag, &[u16]); 4] = [
        (ImageWidth, &[2]),
        (ImageLength, &[1]),
        (BitsPerSample, &[8]),
        (PhotometricInterpretation, &[1]),
    ];
    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::<_, K>::new_generic(&mut file).unwrap();
    for (strips, tags) in pages {
        let mut page = encoder.image_directory().unwrap();
        let starts = Vec::from_iter(
            strips
                .iter()
                .map(|&strip| page.write_data(strip).unwrap() as u32),
        );
        let counts = Vec::from_iter(strips.iter().map(|strip| strip.len() as u32));
        page.write_tag(StripOffsets, &starts[..]).unwrap();
        page.write_tag(StripByteCounts, &counts[..]).unwrap();
        for &(tag, values) in usual.iter().chain(*tags) {
            page.write_tag(tag, values).unwrap();
        }
        page.finish().unwrap();
    }
    file.into_inner()
}

fn file(pages: &[Page]) -> Vec<u8> {
    file_of::<TiffKindStandard>(pages)
}

fn read(page: Page, keys: &str) -> Result<(Images, Notes)> {
    let folder = Folder::new();
    folder.write("a.tif", file(&[page]));
    load_with_notes(folder.path(""), keys)
}

fn pixels(page: Page, keys: &str) -> Vec<u8> {
    read(page, keys).unwrap().0.pixels
}

#[test]
fn every_full_page_is_an_image_with_its_files_label() {
    let folder = Folder::new();
    let thumbnail: Page = (&[&[9]], &[(ImageWidth, &[1]), (NewSubfileType, &[1])]);
    let numbered: Page = (&[&[3, 4]], &[(NewSubfileType, &[2])]);
    folder.write(
        "all/cat/a.tif",
        file(&[thumbnail, (&[&[1, 2]], &[]), thumbnail, numbered]),
    );
    folder.write("all/cat/b.tif", file(&[(&[&[5, 6]], &[]), thumbnail]));
    folder.write(
        "all/dog/c",
        file_of::<TiffKindBig>(&[(&[&[7, 8]], &[]), (&[&[9, 10]], &[])]),
    );
    let (images, notes) = load_with_notes(folder.path("all"), "").unwrap();
    assert_eq!(images.pixels, Vec::from_iter(1..=10));
    assert_eq!(images.labels, Some(vec![0, 0, 0, 1, 1]));
    assert_noted(&notes.facts, &["4 pages in 2 TIFF stacks"]);

    let of_files = npy_f64("3,", &[1.0, 0.0, 1.0]);
    let of_pages = npy_f64("5,", &[1.0, 1.0, 0.0, 1.0, 1.0]);
    for labels in [of_files, of_pages] {
        let settings = Settings {
            labels_path: Some(folder.write("labels.npy", labels).into()),
            ..settings(folder.path("all"), "")
        };
        assert_eq!(
            load_on(1, &settings).unwrap()[0].labels,
            Some(vec![1, 1, 0, 1, 1])
        );
    }
}

#[test]
fn no_page_is_lost_in_silence() {
    let page: Page = (&[&[1, 2]], &[]);
    let (folder, stack) = (Folder::new(), file(&[page; 3]));
    folder.write("cut/a.tif", &stack[..stack.len() - 20]);
    assert_refused(
        load(folder.path("cut"), ""),
        "a.tif, page 3: is cut off",
        (),
    );
    assert_eq!(
        load(folder.path("cut"), "damaged = 'skip'").unwrap().total,
        2
    );
    folder.write("misnamed/a.png", &stack);
    assert_refused(
        load(folder.path("misnamed"), ""),
        "a.png: is a TIFF stack",
        (),
    );
    // The last page leads back to the first.
    folder.write(
        "loop/a.tif",
        [&stack[..stack.len() - 4], &stack[4..8]].concat(),
    );
    assert_eq!(load(folder.path("loop"), "").unwrap().total, 3);
}

#[test]
fn a_palette_gives_its_colours_and_one_channel_if_they_are_grey() {
    let of_map = |map: &[u16]| {
        pixels(
            (
                &[&[0b1000_0000]],
                &[PALETTE, (BitsPerSample, &[1]), (ColorMap, map)],
            ),
            "",
        )
    };
    let map = [1, 2, 3, 4, 5, 6];
    assert_eq!(of_map(&map.map(|value| value * 257)), [2, 1, 4, 3, 6, 5]);
    assert_eq!(of_map(&map), [2, 1, 4, 3, 6, 5]);
    assert_eq!(of_map(&[0x1000, 0x2000].repeat(3)), [0x20, 0x10]);
}

#[test]
fn deep_samples_follow_the_pixel_range() {
    let cases: [(&[u8], u16, &str); 8] = [
        (cast_slice(&[0.0f32, 255.0]), 3, "-255, 255"),
        (cast_slice(&[1e9 + 1.0, 1e9 + 2.0f64]), 3, "1e9, 1000000002"),
        (cast_slice(&[0i8, 100]), 2, "-100, 100"),
        (cast_slice(&[-500i16, 0]), 2, "-1000, 0"),
        (cast_slice(&[0i32, 70_000]), 2, "-70000, 70000"),
        (cast_slice(&[0i64, 10]), 2, "-10, 10"),
        (cast_slice(&[2048u16, 4095]), 1, "0, 4095"),
        (cast_slice(&[50_000u32, 100_000]), 1, "0, 100000"),
    ];
    for (bytes, format, range) in cases {
        let tags: [(Tag, &[u16]); 2] = [
            (BitsPerSample, &[4 * bytes.len() as u16]),
            (SampleFormat, &[format]),
        ];
        let (images, notes) = read((&[bytes], &tags), &format!("pixel_range = [{range}]")).unwrap();
        assert!(matches!(images.pixels[..], [127 | 128, 255]), "{range}");
        assert!(notes.warnings.is_empty(), "{range}");
        let found = read((&[bytes], &tags), "").unwrap().0.pixels;
        assert!(
            found[1] > 127 && found[1] - found[0] > 90,
            "{range}: {found:?}"
        );
    }
    let floats: Page = (
        &[cast_slice(&[0.2f32, 1.0])],
        &[(BitsPerSample, &[32]), (SampleFormat, &[3])],
    );
    assert_eq!(pixels(floats, ""), [51, 255]);
}

#[test]
fn samples_in_any_layout_give_their_colours() {
    let two = (SamplesPerPixel, &[2][..]);
    let cmyk: &[(Tag, &[u16])] = &[(PhotometricInterpretation, &[5]), (SamplesPerPixel, &[4])];
    let cases: [(Page, &[u8]); 8] = [
        (
            (&[&[9, 255, 0, 102]], &[two, (ExtraSamples, &[2])]),
            &[9, 153],
        ),
        (
            (&[&[9, 255, 51, 51]], &[two, (ExtraSamples, &[1])]),
            &[9, 255],
        ),
        ((&[&[0x1f]], &[(BitsPerSample, &[4])]), &[17, 255]),
        (
            (
                &[&[0x80]],
                &[(BitsPerSample, &[1]), (PhotometricInterpretation, &[0])],
            ),
            &[0, 255],
        ),
        ((&[&[1, 2]], &[(Orientation, &[2])]), &[2, 1]),
        ((&[&[1, 3, 5, 2, 4, 6]], &[RGB, THREE]), &[1, 2, 3, 4, 5, 6]),
        (
            (
                &[&[1, 2], &[3, 4], &[5, 6]],
                &[RGB, THREE, (PlanarConfiguration, &[2])],
            ),
            &[1, 2, 3, 4, 5, 6],
        ),
        (
            (&[&[255, 55, 0, 0, 0, 0, 0, 255]], cmyk),
            &[0, 0, 200, 0, 255, 0],
        ),
    ];
    for (page, expected) in cases {
        assert_eq!(pixels(page, ""), expected, "{page:?}");
    }
    assert_refused(read((&[&[0; 6]], &[THREE]), ""), "its 3 bands", ());
    assert_refused(
        read((&[&[0]], &[(ImageWidth, &[20_000])]), ""),
        "past the limit",
        (),
    );
}

#[test]
fn jpeg_strips_give_their_colours() {
    let mut jpeg = Vec::new();
    let mut encoder = JpegEncoder::new_with_quality(&mut jpeg, 100);
    encoder
        .encode(&[200, 30, 90].repeat(2), 2, 1, ExtendedColorType::Rgb8)
        .unwrap();
    // Called RGB, the same three components are taken as they are.
    for (model, colour) in [(6, [200, 30, 90]), (2, [88, 129, 208])] {
        let tags: [(Tag, &[u16]); 3] = [
            THREE,
            (Compression, &[7]),
            (PhotometricInterpretation, &[model]),
        ];
        let found = pixels((&[&jpeg], &tags), "");
        let is_near = |index: usize| found[index].abs_diff(colour[index / 2]) <= 2;
        assert!((0..6).all(is_near), "{found:?}");
    }
}
