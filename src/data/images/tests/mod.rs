mod palettes;
mod ranges;
mod tiffs;
mod untidy;

use std::path::PathBuf;

use image::{GrayImage, ImageFormat, Luma, Rgb, RgbImage};

use super::*;
use crate::io::arrays;
use crate::io::fixtures::{Folder, assert_refused, gzip, npy, npy_f64, npz};
use crate::network::on_threads;

fn settings(path: PathBuf, keys: &str) -> Settings {
    Settings {
        path: Some(path.into()),
        ..toml::from_str(keys).unwrap()
    }
}

fn load(path: PathBuf, keys: &str) -> Result<Images> {
    load_images(
        &settings(path, keys),
        0,
        &mut Team::solo(),
        &mut Notes::default(),
    )
}

fn load_with_notes(path: PathBuf, keys: &str) -> Result<(Images, Notes)> {
    let mut notes = Notes::default();
    Ok((
        load_images(&settings(path, keys), 0, &mut Team::solo(), &mut notes)?,
        notes,
    ))
}

fn load_on(nodes: usize, settings: &Settings) -> Result<Vec<Images>> {
    on_threads(nodes, |team| {
        team.start_together(|team| load_images(settings, 3, team, &mut Notes::default()))
    })
}

fn idx(shape: &[u32], data: &[u8]) -> Vec<u8> {
    let lengths: Vec<u8> = shape
        .iter()
        .flat_map(|length| length.to_be_bytes())
        .collect();
    [&[0, 0, 8, shape.len() as u8], &lengths[..], data].concat()
}

/// Forty 2×3 images. Image i has i in every pixel, and the label i mod 4.
fn numbered_idx_folder() -> Folder {
    let folder = Folder::new();
    let pixels: Vec<u8> = (0..40).flat_map(|image| [image; 6]).collect();
    let labels: Vec<u8> = (0..40).map(|image| image % 4).collect();
    folder.write(
        "raw/train-images-idx3-ubyte.gz",
        gzip(&idx(&[40, 2, 3], &pixels)),
    );
    folder.write("raw/train-images-idx3-ubyte", idx(&[40, 2, 3], &pixels));
    folder.write("raw/train-labels-idx1-ubyte.gz", gzip(&idx(&[40], &labels)));
    folder.write("raw/t10k-images-idx3-ubyte", idx(&[1, 1, 1], &[0]));
    folder
}

fn numbers(images: &Images) -> Vec<u8> {
    let numbers: Vec<u8> = images.pixels.iter().step_by(6).copied().collect();
    let labels = numbers.iter().map(|number| u32::from(number % 4)).collect();
    assert_eq!(images.labels, Some(labels));
    numbers
}

fn save(folder: &Folder, name: &str, image: impl Into<image::DynamicImage>, format: ImageFormat) {
    image
        .into()
        .save_with_format(folder.write(name, ""), format)
        .unwrap();
}

#[test]
fn idx_shards_make_up_the_file_and_match_the_survey() {
    let folder = numbered_idx_folder();
    for split in ["random", "by-label", "dirichlet"] {
        let settings = settings(folder.path(""), &format!("split = '{split}'"));
        let survey = survey_images(&settings, 3, 4, &mut Notes::default()).unwrap();
        assert_eq!(survey.classes, ["0", "1", "2", "3"]);
        let mut all = Vec::new();
        for (images, shard) in load_on(4, &settings).unwrap().iter().zip(survey.shards) {
            assert_eq!(
                (images.shape, images.total, images.pixels.len()),
                ([1, 2, 3], 40, shard.bytes)
            );
            assert_eq!(
                shard.class_counts.contains(&10) && shard.samples == 10,
                split == "by-label"
            );
            all.extend(numbers(images));
        }
        all.sort_unstable();
        assert_eq!(all, Vec::from_iter(0..40), "{split}");
    }
}

#[test]
fn a_sample_has_distinct_images_with_their_labels() {
    let folder = numbered_idx_folder();
    for (count, expected) in [(0, 0), (15, 15), (usize::MAX, 40)] {
        let (images, _) = sample_images(&settings(folder.path(""), ""), 0, None, count).unwrap();
        let mut drawn = numbers(&images);
        drawn.sort_unstable();
        drawn.dedup();
        assert_eq!(drawn.len(), expected);
    }
}

#[test]
fn arrays_in_any_order_and_range_give_the_same_pixels() {
    let pixels = ndarray::Array::from_shape_fn([2, 3, 2, 5], |(n, c, y, x)| {
        (n * 30 + c * 10 + y * 5 + x) as u8 * 4
    });
    let last = pixels.view().permuted_axes([0, 2, 3, 1]);
    let bytes = |view: ndarray::ArrayView4<u8>| view.iter().copied().collect::<Vec<u8>>();
    let scaled = |black: f64, white: f64| {
        let values = pixels
            .iter()
            .map(|&byte| black + f64::from(byte) / 255.0 * (white - black));
        npy_f64("2, 3, 2, 5", &values.collect::<Vec<_>>())
    };
    let files = [
        (npy("|u1", false, "2, 3, 2, 5", &bytes(pixels.view())), ""),
        (npy("|u1", true, "2, 3, 2, 5", &bytes(pixels.t())), ""),
        (npy("|u1", false, "2, 2, 5, 3", &bytes(last)), ""),
        (npy("|u1", true, "2, 2, 5, 3", &bytes(last.t())), ""),
        (scaled(0.0, 1.0), ""),
        (scaled(-1.0, 1.0), ""),
        (scaled(0.0, 16.0), "pixel_range = [0, 16]"),
        (
            npz(&[
                ("x_test", scaled(1.0, 0.0)),
                ("x_train", scaled(0.0, 255.0)),
            ]),
            "",
        ),
    ];
    let folder = Folder::new();
    for (case, (file, keys)) in files.into_iter().enumerate() {
        let images = load(folder.write("data", file), keys).unwrap();
        assert_eq!(
            (images.shape, images.pixels),
            ([3, 2, 5], bytes(pixels.view())),
            "case {case}"
        );
    }
}

#[test]
fn written_and_archived_arrays_read_back() {
    let folder = Folder::new();
    folder.write("a.npy", arrays::encode_npy(&[1, 2], &[-1.0, 0.5]).unwrap());
    let archive = npz(&[
        ("A", std::fs::read(folder.path("a.npy")).unwrap()),
        ("a", npy_f64("", &[3.0])),
    ]);
    let read = arrays::read_npz(&folder.write("both.npz", archive)).unwrap();
    assert_eq!(read["A"], ndarray::array![[-1.0, 0.5]].into_dyn());
    assert_eq!(read["a"], ndarray::arr0(3.0).into_dyn());
}

#[test]
fn a_folder_of_pictures_is_cropped_resized_and_labelled() {
    let folder = Folder::new();
    let framed = RgbImage::from_fn(12, 8, |x, _| {
        Rgb(if (2..10).contains(&x) {
            [200, 100, 0]
        } else {
            [255; 3]
        })
    });
    save(
        &folder,
        "all/cat/a.pgm",
        GrayImage::from_pixel(5, 9, Luma([50])),
        ImageFormat::Pnm,
    );
    save(&folder, "all/cat/more/b.PNG", framed, ImageFormat::Png);
    save(
        &folder,
        "all/dog/c.JPG",
        GrayImage::from_pixel(16, 16, Luma([128])),
        ImageFormat::Jpeg,
    );
    save(
        &folder,
        "all/dog/misnamed.jpg",
        GrayImage::from_pixel(2, 2, Luma([9])),
        ImageFormat::Png,
    );
    for stray in [
        "all/notes.txt",
        "all/dog/._c.JPG",
        ".cache/x.png",
        "all/Thumbs.db",
    ] {
        folder.write(stray, "not a picture");
    }
    let images = load(folder.path(""), "size = 2").unwrap();
    let colours = [[50; 3], [200, 100, 0], [128; 3], [9; 3]];
    assert_eq!(
        images.pixels,
        colours
            .concat()
            .iter()
            .flat_map(|&byte| [byte; 4])
            .collect::<Vec<u8>>()
    );
    assert_eq!(
        (images.shape, images.labels),
        ([3, 2, 2], Some(vec![0, 0, 1, 1]))
    );
    assert_eq!(
        image_shape(&settings(folder.path(""), "crop = 2\nchannels = 1")),
        Ok([1, 2, 2])
    );
    assert_refused(
        load(folder.path(""), ""),
        "b.PNG: is 12×8 but the first image is 5×9",
        (),
    );
    let labels_path = Some(folder.write("labels.npy", npy_f64("4,", &[5.0, 3.0, 3.0, 5.0])));
    let relabelled = Settings {
        labels_path: Option::map(labels_path, PathBuf::into),
        ..settings(folder.path(""), "size = 2")
    };
    assert_eq!(
        load_on(1, &relabelled).unwrap()[0].labels,
        Some(vec![1, 0, 0, 1])
    );
    assert_refused(
        load(folder.path(""), "crop = 6"),
        "too small for data.crop",
        (),
    );
}

#[test]
fn nodes_with_their_own_files_agree_on_classes_and_shape() {
    let folder = Folder::new();
    save(
        &folder,
        "0/zebra/1.png",
        GrayImage::new(2, 2),
        ImageFormat::Png,
    );
    save(
        &folder,
        "1/ant/1.png",
        GrayImage::new(2, 2),
        ImageFormat::Png,
    );
    let settings = settings(folder.path("{rank}"), "");
    let shards = load_on(2, &settings).unwrap();
    assert_eq!(
        (
            shards[0].class_counts(),
            shards[1].class_counts(),
            shards[0].total
        ),
        (vec![("zebra".into(), 1)], vec![("ant".into(), 1)], 2)
    );
    let (own, _) = sample_images(&settings, 1, None, 9).unwrap();
    assert_eq!(own.class_counts(), [("ant".into(), 1)]);
    save(&folder, "2/1.png", GrayImage::new(3, 3), ImageFormat::Png);
    assert_refused(load_on(3, &settings), "rank 2 has [1, 3, 3]", ());
    assert_refused(load_on(2, &settings), "2: would be left out", ());
    assert_refused(load_on(1, &settings), "mpirun -n 3", ());
}

#[test]
fn a_header_that_claims_many_images_is_checked_before_they_are_indexed() {
    let folder = Folder::new();
    let path = folder.write("data", idx(&[99_000_000, 1, 1], &[0; 8]));
    assert_refused(image_shape(&settings(path, "")), "ends too early", ());
}

#[test]
fn bad_images_name_the_cause() {
    let good = idx(&[2, 2, 2], &[0; 8]);
    let cases = [
        (idx(&[u32::MAX, 28, 28], &[]), "", "past the limit"),
        (idx(&[2, 2, 2], &[0; 7]), "", "ends too early"),
        (idx(&[2], &[0; 2]), "", "has the shape [2]"),
        (idx(&[0, 2, 2], &[]), "", "has the shape"),
        (b"text".to_vec(), "", "give the folder"),
        (npy_f64("1, 1, 2", &[2.8, 2.8]), "", "set data.pixel_range"),
        (npy_f64("1, 1, 2", &[0.5, f64::NAN]), "", "the pixel NaN"),
        (npz(&[("p", vec![]), ("q", vec![])]), "", "set data.array"),
        (
            npz(&[
                ("x", npy_f64("1, 1, 1", &[0.0])),
                ("y", npy_f64("2,", &[0.0; 2])),
            ]),
            "",
            "for 1 samples",
        ),
        (good.clone(), "split = 'by-label'", "has no labels"),
        (good.clone(), "size = 0", "data.size"),
        (good, "channels = 2", "data.channels"),
    ];
    let folder = Folder::new();
    for (bytes, keys, expected) in cases {
        assert_refused(load(folder.write("data", bytes), keys), expected, expected);
    }
    assert_refused(load(folder.path("absent"), ""), "dataset-fashion-mnist", ());
    assert_refused(load(folder.path(""), ""), "holds no JPEG", ());
    folder.write("huge.pgm", "P5 60000 60000 255\n");
    assert_refused(load(folder.path(""), ""), "past the limit", ());
}
