//! Writes small random games and data sets.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io;
use std::path::Path;

use ndarray::{Array1, Array2, Array3, ArrayD, Axis, stack};
use ndarray_rand::RandomExt;
use ndarray_rand::rand::{Rng, SeedableRng};
use ndarray_rand::rand_distr::StandardNormal;
use npyz::{WriteOptions, WriterBuilder};
use rand_xoshiro::Xoshiro256PlusPlus;
use zip::write::SimpleFileOptions;

/// The terms of each game.
pub const TERMS: usize = 8;

pub struct Source(Xoshiro256PlusPlus);

impl Source {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    fn normal(&mut self, shape: &[usize]) -> ArrayD<f64> {
        ArrayD::random_using(shape, StandardNormal, &mut self.0)
    }

    fn matrix(&mut self, rows: usize, columns: usize) -> Array2<f64> {
        Array2::random_using((rows, columns), StandardNormal, &mut self.0)
    }

    /// Positive definite matrices whose eigenvalues share a further factor of up to `spread`,
    /// along directions that are not the axes.
    fn curvatures(&mut self, size: usize, spread: f64) -> Array3<f64> {
        let normal = self.matrix(size, 1);
        let mirror = Array2::eye(size) - normal.dot(&normal.t()) * (2.0 / normal.pow2().sum());
        let frame = mirror * Array1::logspace(spread, 0.0, -0.5, size);
        let terms = [(); TERMS].map(|()| {
            let root = self.matrix(size, size);
            let core = root.dot(&root.t()) / size as f64 + Array2::<f64>::eye(size) * 0.1;
            frame.dot(&core).dot(&frame.t())
        });
        stack(Axis(0), &terms.each_ref().map(|term| term.view())).expect("the terms have one shape")
    }

    /// A strongly convex-strongly concave game; a `spread` above 1 makes x ill-conditioned.
    pub fn quadratic(&mut self, path: &Path, [p, q]: [usize; 2], spread: f64) -> io::Result<()> {
        let arrays = [
            ("A", self.curvatures(p, spread).into_dyn()),
            ("B", self.normal(&[TERMS, p, q]) * (0.5 / spread.sqrt())),
            ("C", self.curvatures(q, 1.0).into_dyn()),
            ("a", self.normal(&[TERMS, p])),
            ("c", self.normal(&[TERMS, q])),
        ];
        write_npz(path, &arrays)
    }

    pub fn matrix_game(&mut self, path: &Path, [p, q]: [usize; 2]) -> io::Result<()> {
        write_npz(path, &[("B", self.normal(&[TERMS, p, q]))])
    }

    /// LIBSVM files of so many rows each, from one noisy linear rule on sparse features.
    pub fn tables(&mut self, files: &[(&Path, usize)], features: usize) -> io::Result<()> {
        let rule = self.normal(&[features]);
        for &(path, rows) in files {
            let mut text = String::new();
            for _ in 0..rows {
                let (mut score, mut entries) =
                    (self.0.sample::<f64, _>(StandardNormal), String::new());
                for (index, weight) in (1..).zip(&rule) {
                    if self.0.random_bool(0.6) {
                        let value: f64 = self.0.random_range(-0.5..1.0);
                        score += 2.0 * weight * (value - 0.25);
                        write!(entries, " {index}:{value:.3}").map_err(io::Error::other)?;
                    }
                }
                text += &format!("{}{entries}\n", if score > 1.0 { "+1" } else { "-1" });
            }
            fs::write(path, text)?;
        }
        Ok(())
    }

    /// A CSV file with a year, a price, and ten readings of one quantity near 100.
    pub fn raw_table(&mut self, [raw, standardised]: [&Path; 2], rows: usize) -> io::Result<()> {
        let (mut table, mut labels) = (Array2::zeros((0, 12)), Vec::new());
        for _ in 0..rows {
            let is_positive = self.0.random_bool(0.4);
            let (noise, shift) = (self.normal(&[13]), f64::from(is_positive));
            let mut cells = vec![
                (2015.0 + 3.0 * noise[0] + shift).round(),
                3e5 + 5e4 * noise[1],
            ];
            let reading =
                |k: usize| 100.0 + 5.0 * noise[2] + 0.3 * noise[k] + 0.02 * shift * k as f64;
            cells.extend((3..13).map(reading));
            table
                .push_row(cells.as_slice().into())
                .map_err(io::Error::other)?;
            labels.push(u8::from(is_positive));
        }
        let write = |path, table: &Array2<f64>, digits: usize| {
            let mut text = String::new();
            for (row, label) in table.rows().into_iter().zip(&labels) {
                text.extend(row.iter().map(|cell| format!("{cell:.digits$},")));
                text += &format!("{label}\n");
            }
            fs::write(path, text)
        };
        write(raw, &table, 3)?;
        let means = table.sum_axis(Axis(0)) / rows as f64;
        write(
            standardised,
            &((&table - &means) / table.std_axis(Axis(0), 0.0)),
            9,
        )
    }
}

pub fn write_npz(path: &Path, arrays: &[(&str, ArrayD<f64>)]) -> io::Result<()> {
    let mut archive = zip::ZipWriter::new(File::create(path)?);
    for (name, array) in arrays {
        archive.start_file(format!("{name}.npy"), SimpleFileOptions::default())?;
        let shape: Vec<u64> = array.shape().iter().map(|&length| length as u64).collect();
        let options = WriteOptions::new().default_dtype().shape(&shape);
        let mut writer = options.writer(&mut archive).begin_nd()?;
        writer.extend(array.iter().copied())?;
        writer.finish()?;
    }
    archive.finish()?;
    Ok(())
}
