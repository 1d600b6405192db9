//! Pictures with a palette are grey if it is.

use super::*;

/// A row with each of the palette's colours, of which the first may be `clear`.
fn png(palette: &[u8], clear: bool) -> Vec<u8> {
    let (mut bytes, indices) = (Vec::new(), indices(palette));
    let mut encoder = png::Encoder::new(&mut bytes, indices.len() as u32, 1);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(palette);
    if clear {
        encoder.set_trns(&[0]);
    }
    let mut writer = encoder.write_header().unwrap();
    writer.write_image_data(&indices).unwrap();
    writer.finish().unwrap();
    bytes
}

fn gif(palette: &[u8], clear: bool) -> Vec<u8> {
    let (indices, clear) = (indices(palette), clear.then_some(0));
    let width = indices.len() as u16;
    let frame = gif::Frame::from_palette_pixels(width, 1, indices, palette, clear);
    // The frame's own palette overrides this red one.
    let mut encoder = gif::Encoder::new(Vec::new(), width, 1, &[255, 0, 0]).unwrap();
    encoder.write_frame(&frame).unwrap();
    encoder.into_inner().unwrap()
}

fn indices(palette: &[u8]) -> Vec<u8> {
    (0..palette.len() / 3).map(|index| index as u8).collect()
}

#[test]
fn a_grey_palette_gives_one_channel() {
    let folder = Folder::new();
    let greys = Vec::from_iter(0..=255);
    let palette = Vec::from_iter(greys.iter().flat_map(|&grey| [grey; 3]));
    folder.write("a.png", png(&palette, false));
    folder.write("b.gif", gif(&palette, false));
    let row = GrayImage::from_raw(256, 1, greys.clone()).unwrap();
    save(&folder, "c.bmp", row, ImageFormat::Bmp);
    let images = load(folder.path(""), "").unwrap();
    assert_eq!(
        (images.shape, images.pixels),
        ([1, 1, 256], greys.repeat(3))
    );
}

#[test]
fn a_transparent_entry_has_no_colour() {
    let folder = Folder::new();
    folder.write("a.png", png(&[255, 0, 255, 9, 9, 9], true));
    folder.write("b.gif", gif(&[255, 0, 255, 9, 9, 9], true));
    assert_eq!(load(folder.path(""), "").unwrap().pixels, [255, 9, 255, 9]);
}

#[test]
fn grey_pixels_in_an_rgb_file_keep_three_channels() {
    for format in [ImageFormat::Png, ImageFormat::Bmp, ImageFormat::Tiff] {
        let folder = Folder::new();
        save(
            &folder,
            "a",
            RgbImage::from_pixel(1, 1, Rgb([7; 3])),
            format,
        );
        assert_eq!(load(folder.path(""), "").unwrap().pixels, [7; 3]);
    }
}

#[test]
fn one_coloured_palette_among_many_gives_three_channels() {
    let folder = Folder::new();
    for index in 0..130 {
        folder.write(&format!("{index:03}.gif"), gif(&[7; 3], false));
    }
    folder.write("001.gif", gif(&[1, 2, 3], false));
    let images = load(folder.path(""), "").unwrap();
    assert_eq!(images.shape, [3, 1, 1]);
    assert_eq!(images.pixels[..6], [7, 7, 7, 1, 2, 3]);
}
