//! What the samples of a TIFF page mean.

pub(super) enum Model {
    Grey,
    Rgb,
    Cmyk,
    /// As JPEG defines it.
    YCbCr,
    Palette(Vec<[u8; 3]>),
}

impl Model {
    /// A `ColorMap` has all the reds, then the greens, then the blues.
    pub fn of_map(map: &[u16]) -> Self {
        // Some programs write 8 bits for 16.
        let is_narrow = map.iter().all(|&value| value < 256);
        let (count, shift) = (map.len() / 3, if is_narrow { 0 } else { 8 });
        let colour = |index| [0, 1, 2].map(|part| (map[part * count + index] >> shift) as u8);
        Self::Palette((0..count).map(colour).collect())
    }

    /// The samples in a pixel, without alpha.
    pub fn samples(&self) -> usize {
        match self {
            Self::Grey | Self::Palette(_) => 1,
            Self::Rgb | Self::YCbCr => 3,
            Self::Cmyk => 4,
        }
    }

    /// Red, green and blue of a pixel's samples. Both run up to `white`.
    pub fn colour(&self, sample: impl Fn(usize) -> f64, white: f64) -> [f64; 3] {
        match self {
            Self::Grey => [sample(0); 3],
            Self::Rgb => [0, 1, 2].map(sample),
            Self::Cmyk => {
                let (white, black) = (white as f32, sample(3) as f32);
                let left = |ink| (white - sample(ink) as f32) * (1.0 - black / white);
                [0, 1, 2].map(|ink| left(ink).into())
            }
            Self::YCbCr => {
                let [luma, blue, red] = [sample(0), sample(1) - 128.0, sample(2) - 128.0];
                [1.402 * red, -0.344136 * blue - 0.714136 * red, 1.772 * blue]
                    .map(|difference| (luma + difference).round())
            }
            Self::Palette(colours) => {
                let colour = colours.get(sample(0) as usize).unwrap_or(&[0; 3]);
                colour.map(|value| f64::from(value) * white / 255.0)
            }
        }
    }
}
