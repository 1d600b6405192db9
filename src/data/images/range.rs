//! Finds black and white for pictures of more than 8 bits, from the values on all nodes.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

/// Resampled images overshoot their range a little.
const OVERSHOOT: f64 = 1.01;
/// One value in so many, at either end, may be a stray such as a saturated pixel.
const VALUES_PER_STRAY: u64 = 500;
/// A node whose values span less of the common range has pictures on another scale.
const LEAST_SPAN: f64 = 0.1;

/// The values of some pictures, in coarse bins.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Levels {
    /// By sign, exponent and two more bits: the count, and the lowest and the highest value, each
    /// over the white of its type.
    bins: HashMap<u16, (u64, [f64; 2])>,
    /// The lowest and the highest of those whites. That of an array's values is 1.
    whites: Option<[f64; 2]>,
    has_fractions: bool,
    pub is_array: bool,
}

fn union([low, high]: [f64; 2], other: [f64; 2]) -> [f64; 2] {
    [low.min(other[0]), high.max(other[1])]
}

impl Levels {
    pub fn of_array() -> Self {
        Self {
            is_array: true,
            ..Self::default()
        }
    }

    pub fn is_empty(&self) -> bool {
        self.bins.is_empty()
    }

    pub fn add(&mut self, value: f64, white: f64) {
        if value.is_finite() {
            let level = value / white;
            self.add_bin((level.to_bits() >> 50) as u16, (1, [level; 2]));
            self.whites = Some(union(self.whites.unwrap_or([white; 2]), [white; 2]));
            self.has_fractions |= value != value as i64 as f64;
        }
    }

    fn add_bin(&mut self, key: u16, (count, extremes): (u64, [f64; 2])) {
        let bin = self.bins.entry(key).or_insert((0, extremes));
        *bin = (bin.0 + count, union(bin.1, extremes));
    }

    pub fn merge(&mut self, other: &Self) {
        (other.bins.iter()).for_each(|(&key, &bin)| self.add_bin(key, bin));
        self.whites = self.whites.into_iter().chain(other.whites).reduce(union);
        self.has_fractions |= other.has_fractions;
        self.is_array |= other.is_array;
    }

    fn white(&self) -> f64 {
        self.whites.map_or(1.0, |[_, white]| white)
    }

    /// The lowest and the highest level, but for a few that a wide gap parts from all others.
    fn extremes(&self) -> Option<[f64; 2]> {
        let mut bins = Vec::from_iter(self.bins.values().copied());
        bins.sort_by(|a, b| a.1[0].total_cmp(&b.1[0]));
        let most = bins.iter().map(|bin| bin.0).sum::<u64>() / VALUES_PER_STRAY;
        let few = |bins: &mut dyn Iterator<Item = &(u64, [f64; 2])>| {
            let totals = bins.scan(0, |total, bin| {
                *total += bin.0;
                Some(*total)
            });
            totals.take_while(|&total| total <= most).count()
        };
        let (mut first, mut end) = (
            few(&mut bins.iter()),
            bins.len() - few(&mut bins.iter().rev()),
        );
        if first >= end || bins[first].1[0] == bins[end - 1].1[1] {
            (first, end) = (0, bins.len());
        }
        let mut kept = union(bins.get(first)?.1, bins[end - 1].1);
        for bin in bins[end..].iter().chain(bins[..first].iter().rev()) {
            let gap = (bin.1[0] - kept[1]).max(kept[0] - bin.1[1]);
            if gap <= 2.0 * (kept[1] - kept[0]) {
                kept = union(kept, bin.1);
            }
        }
        Some(kept)
    }

    /// The values that lie well outside a `range`, and are clipped.
    pub fn outside(&self, [black, white]: [f64; 2]) -> u64 {
        let margin = (OVERSHOOT - 1.0) * (white - black);
        let is_outside = |[low, high]: [f64; 2]| {
            low * self.white() > white + margin || high * self.white() < black - margin
        };
        let outside = self.bins.values().filter(|bin| is_outside(bin.1));
        outside.map(|bin| bin.0).sum()
    }

    /// What may leave a node whose extreme values must not: the powers of two around them.
    pub fn blurred(&self) -> Self {
        let mut blurred = Self {
            bins: HashMap::default(),
            ..*self
        };
        if let Some([low, high]) = self
            .extremes()
            .map(|it| it.map(|level| level * self.white()))
        {
            let power = |value: f64| (value.max(0.0) / OVERSHOOT).log2().ceil().exp2();
            let top = match self.has_fractions || high <= 1.0 {
                true => power(high),
                false => (high.round() + 1.0).log2().ceil().exp2() - 1.0,
            };
            let bottom = if low < (1.0 - OVERSHOOT) * high {
                -power(-low)
            } else {
                0.0
            };
            blurred.add(bottom, self.white());
            blurred.add(top, self.white());
        }
        blurred
    }

    /// The range that such values usually have, in levels, if they fill it.
    fn usual(&self) -> Option<[f64; 2]> {
        let [low, high] = self.extremes()?;
        let is_unsigned = low >= (1.0 - OVERSHOOT) * high.max(1.0);
        match (is_unsigned, high) {
            (true, ..=OVERSHOOT) if self.is_array || low == high || fills([low, high], 1.0) => {
                Some([0.0, 1.0])
            }
            (true, 64.0..=257.0) if self.white() == 1.0 => Some([0.0, 255.0]),
            (false, ..=OVERSHOOT) if (-OVERSHOOT..-0.6).contains(&low) && self.white() == 1.0 => {
                Some([-1.0, 1.0])
            }
            _ => None,
        }
    }

    /// Black and white for these values alone; `None` if each picture's type has the right ones.
    pub fn range(&self) -> Result<Option<[f64; 2]>, String> {
        let Some((levels, [least, white])) = self.extremes().zip(self.whites) else {
            return Ok(None);
        };
        let round = |value: f64| {
            if self.has_fractions {
                value
            } else {
                value.round()
            }
        };
        let [low, high] = levels.map(|level| round(level * white));
        let bits = (high + 1.0).log2().ceil().max(8.0).exp2() - 1.0;
        let is_whole = !self.has_fractions && (white > 1.0 || self.is_array);
        match self.usual() {
            Some([0.0, 1.0]) if !self.is_array => Ok(None),
            _ if least != white => Err(
                "its pictures have samples of different types, which do not all fill their range; \
                 store them alike, or set data.pixel_range = [black, white]"
                    .into(),
            ),
            Some(range) => Ok(Some(range)),
            None if is_whole && low >= 0.0 && fills([low, high], bits) => Ok(Some([0.0, bits])),
            None if low < high && (high - low).is_finite() => Ok(Some([low, high])),
            None => Err(format!(
                "its pixels run from {low} to {high}, which shows no range; set data.pixel_range = \
                 [black, white]"
            )),
        }
    }

    /// The [`range`](Self::range) of all `files` together, each of which has a name.
    pub fn common_range(files: &[(String, Self)]) -> Result<Option<[f64; 2]>, String> {
        let mut all = Self::default();
        files.iter().for_each(|(_, file)| all.merge(file));
        let span = |levels: &Self| levels.extremes().map_or(0.0, |[low, high]| high - low);
        let is_faint = |file: &Self| span(file) > 0.0 && span(file) < LEAST_SPAN * span(&all);
        let widest = files
            .iter()
            .max_by(|a, b| span(&a.1).total_cmp(&span(&b.1)));
        match files.iter().find(|(_, file)| is_faint(file)).zip(widest) {
            Some((faint, wide)) if span(&faint.1) < span(&wide.1) => {
                let [faint, wide] = [faint, wide].map(|(name, file)| {
                    let [low, high] = file.extremes().unwrap_or_default();
                    let [low, high] = [low, high].map(|level| (level * file.white()) as f32);
                    format!("{name} has pixels from {low} to {high}")
                });
                Err(format!(
                    "{faint}, but {wide}; store all on one scale, or set data.pixel_range = [black, \
                     white]"
                ))
            }
            _ => all.range(),
        }
    }
}

/// Whether values between these extremes make pictures that can be seen, from 0 to `white`.
fn fills([low, high]: [f64; 2], white: f64) -> bool {
    high >= white / 3.0 && high - low >= white / 8.0
}
