//! Pictures as people keep them, and images in rows.

use image::{ImageBuffer, Rgba, RgbaImage};

use super::*;
use crate::io::fixtures::assert_noted;
use crate::io::usage::Usage;

fn grey(value: u8) -> RgbImage {
    RgbImage::from_pixel(8, 8, Rgb([value; 3]))
}

#[test]
fn a_picture_is_known_by_its_content_and_other_files_are_named() {
    use ImageFormat::*;
    let folder = Folder::new();
    let names = [
        "0.png", "1.jfif", "2.bmp", "3.webp", "4.tif", "5.gif", "6", "7.txt",
    ];
    for (name, format) in names
        .into_iter()
        .zip([Png, Jpeg, Bmp, WebP, Tiff, Gif, Bmp, Png])
    {
        save(&folder, name, grey(128), format);
    }
    folder.write("idx3.txt", "BMW on a road");
    let (images, notes) = load_with_notes(folder.path(""), "").unwrap();
    assert_eq!(images.pixels, [128; 8 * 3 * 64]);
    assert_noted(&notes.warnings, &["passed over 1 file", "idx3.txt"]);
    assert_noted(&notes.facts, &["8 images of 3×8×8"]);
}

#[test]
fn twelve_bits_in_sixteen_are_found_unless_the_range_is_set() {
    let folder = Folder::new();
    let picture = ImageBuffer::from_fn(3, 1, |x, _| Luma([[0u16, 2048, 4095][x as usize]]));
    save(&folder, "a.png", picture, ImageFormat::Png);
    let (found, notes) = load_with_notes(folder.path(""), "").unwrap();
    assert_eq!(found.pixels, [0, 128, 255]);
    assert_noted(&notes.facts, &["0 as black and 4095 as white"]);
    let dark = load(folder.path(""), "pixel_range = 'type'").unwrap();
    assert_eq!(dark.pixels, [0, 8, 16]);
    let (right, notes) = load_with_notes(folder.path(""), "pixel_range = [0, 4095]").unwrap();
    assert!(notes.usage.contains(&Usage::PixelRange));
    assert_eq!(
        (right.pixels, notes.warnings),
        (vec![0, 128, 255], Vec::new())
    );
}

#[test]
fn the_background_shows_through() {
    let folder = Folder::new();
    let shape = RgbaImage::from_fn(3, 1, |x, _| Rgba([0, 0, 0, [255, 102, 0][x as usize]]));
    folder.write(
        "array.npy",
        npy("|u1", false, "1, 2, 3, 4", &shape.as_raw().repeat(2)),
    );
    save(&folder, "pictures/a.png", shape, ImageFormat::Png);
    assert_eq!(
        load(folder.path("pictures"), "").unwrap().pixels,
        [0, 153, 255].repeat(3)
    );
    assert_eq!(
        load(folder.path("array.npy"), "").unwrap().pixels,
        [0, 153, 255].repeat(6)
    );
    let red = load(folder.path("pictures"), "background = [200, 0, 0]").unwrap();
    assert_eq!(red.pixels, [0, 120, 200, 0, 0, 0, 0, 0, 0]);
}

#[test]
fn all_damaged_pictures_are_named_at_once_or_skipped() {
    let folder = Folder::new();
    let speckled = GrayImage::from_fn(48, 48, |x, y| Luma([(x * x * y % 251) as u8]));
    for name in ["1.jpg", "5.jpg", "6.jpg", "7.jpg"] {
        save(&folder, name, speckled.clone(), ImageFormat::Jpeg);
    }
    let whole = std::fs::read(folder.path("1.jpg")).unwrap();
    folder.write("0.jpg", "");
    folder.write("2.jpg", &whole[..whole.len() * 2 / 3]);
    folder.write("3.jpg", "<html>not found</html>");
    // It lacks only its end marker.
    folder.write("4.jpg", &whole[..whole.len() - 2]);
    let settings = settings(folder.path(""), "");
    let checked = survey_images(&settings, 0, 2, &mut Notes::default());
    for message in
        [load_on(2, &settings).err(), checked.err()].map(|error| error.unwrap().to_string())
    {
        for part in [
            "3 damaged",
            "data.damaged",
            "0.jpg: is empty",
            "2.jpg: is cut off",
            "3.jpg: cannot be",
        ] {
            assert!(message.contains(part), "{part} in {message}");
        }
    }
    let skipping = super::settings(folder.path(""), "damaged = 'skip'");
    let shards = load_on(2, &skipping).unwrap();
    assert_eq!(
        (
            shards[0].total,
            shards[0].pixels.len() + shards[1].pixels.len()
        ),
        (5, 5 * 48 * 48)
    );
    assert_eq!(
        sample_images(&skipping, 0, None, 9).unwrap().0.pixels,
        shards[0].pixels[..48 * 48].repeat(5)
    );
}

#[test]
fn only_the_training_folder_is_used() {
    let folder = Folder::new();
    for (name, value) in [
        ("train/dark/1", 1),
        ("train/light/1", 2),
        ("test/dark/1", 3),
        ("val/1", 4),
    ] {
        save(
            &folder,
            &format!("set/{name}.png"),
            grey(value),
            ImageFormat::Png,
        );
    }
    let (images, notes) = load_with_notes(folder.path(""), "size = 1\nchannels = 1").unwrap();
    assert_eq!(
        (images.pixels, images.labels),
        (vec![1, 2], Some(vec![0, 1]))
    );
    assert_noted(&notes.facts, &["only the pictures in \"train\"", "other 2"]);
    assert_noted(&notes.facts, &["classes \"dark\", \"light\""]);
    // Beside a truck, a train is a class.
    save(&folder, "set/truck/1.png", grey(5), ImageFormat::Png);
    assert_eq!(load(folder.path(""), "").unwrap().total, 5);
}

#[test]
fn a_size_that_is_not_square_stretches_nothing() {
    let folder = Folder::new();
    let banded = GrayImage::from_fn(8, 12, |_, y| {
        Luma([if (4..8).contains(&y) { 200 } else { 0 }])
    });
    save(&folder, "a.png", banded, ImageFormat::Png);
    let images = load(folder.path(""), "size = [2, 4]").unwrap();
    assert_eq!((images.shape, images.pixels), ([1, 2, 4], vec![200; 8]));
}

#[test]
fn rows_of_pixels_are_images() {
    let folder = Folder::new();
    for text in [
        "label,p0,p1,p2,p3\n7,0,10,20,250\n3,0,40,50,60\n",
        "7,0,10,20,250\n3,0,40,50,60\n",
        "0;10;20;250;7\n0;40;50;60;3\n",
    ] {
        let images = load(folder.write("pixels.csv", text), "").unwrap();
        assert_eq!(images.pixels, [0, 10, 20, 250, 0, 40, 50, 60], "{text}");
        assert_eq!(
            (images.shape, images.labels),
            ([1, 2, 2], Some(vec![1, 0])),
            "{text}"
        );
    }
    assert_refused(
        load(folder.write("pixels.csv", "7,0,1,2,250\n3,0,,5,6\n"), ""),
        "line 2: column 3",
        (),
    );
}

#[test]
fn cifars_layouts_are_colour_images() {
    let folder = Folder::new();
    let image = |shift: usize| {
        (0..3072)
            .map(|at| (at / 1024 * 80 + at % 7 + shift) as u8)
            .collect::<Vec<_>>()
    };
    let both = [image(0), image(1)].concat();
    folder.write("ten/test_batch.bin", [&[1], &image(9)[..]].concat());
    folder.write("ten/data_batch_1.bin", [&[9], &image(0)[..]].concat());
    folder.write("ten/data_batch_2.bin", [&[0], &image(1)[..]].concat());
    folder.write(
        "hundred.bin",
        [&[0, 99], &image(0)[..], &[19, 4], &image(1)].concat(),
    );
    folder.write("flat.npy", npy("|u1", false, "2, 3072", &both));
    for (name, labels) in [
        ("ten", Some(vec![1, 0])),
        ("hundred.bin", Some(vec![1, 0])),
        ("flat.npy", None),
    ] {
        let images = load(folder.path(name), "").unwrap();
        assert!(
            (images.shape, &images.pixels, images.labels) == ([3, 32, 32], &both, labels),
            "{name}"
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_picture_whose_copies_do_not_fit_is_not_damaged() {
    let room = |copies| problem::require_room((1024, 1024), 1 << 20, copies);
    assert!(room(2).is_ok());
    assert!(matches!(room(1 << 30), Err(problem::Problem::NoMemory(_))));
}
