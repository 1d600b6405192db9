//! The samples' classes, under one spelling for each.

use foldhash::HashMap;

use crate::io::text::cells;

const MAX_CLASSES: usize = 100_000;

/// The label of each sample in one file.
#[derive(Default)]
pub(super) struct Labels {
    /// The classes in the order in which they first appear.
    pub classes: Vec<String>,
    by_name: HashMap<String, u32>,
    of_sample: Vec<u32>,
    /// Whether they are numbers to predict, of which any count may differ.
    are_numbers: bool,
}

impl Labels {
    pub fn new(are_numbers: bool) -> Self {
        Self {
            are_numbers,
            ..Self::default()
        }
    }

    pub fn push(&mut self, name: &str) -> Result<(), String> {
        let class = match self.by_name.get(name) {
            Some(&class) => class,
            None if self.classes.len() == MAX_CLASSES && !self.are_numbers => {
                return Err(format!(
                    "has more than {MAX_CLASSES} different labels, the limit; labels must be classes"
                ));
            }
            None => {
                let class = self.classes.len() as u32;
                self.by_name.insert(name.into(), class);
                self.classes.push(name.into());
                class
            }
        };
        self.of_sample.push(class);
        Ok(())
    }

    pub fn name(&self, sample: usize) -> &str {
        &self.classes[self.of_sample[sample] as usize]
    }

    /// The classes that `samples` have, each with its count.
    pub fn counts_among(&self, samples: &[usize]) -> Vec<(String, usize)> {
        let mut counts = vec![0; self.classes.len()];
        for &sample in samples {
            counts[self.of_sample[sample] as usize] += 1;
        }
        let all = self.classes.iter().cloned().zip(counts);
        all.filter(|&(_, count)| count > 0).collect()
    }

    /// Each sample's label, as the number that `number` gives to its class.
    pub fn numbered(&self, number: impl Fn(&str) -> u32) -> Vec<u32> {
        let numbers: Vec<u32> = self.classes.iter().map(|name| number(name)).collect();
        let classes = self.of_sample.iter();
        classes.map(|&class| numbers[class as usize]).collect()
    }
}

/// One spelling for a number, so that `+1`, `1` and `1.0` are one class.
pub(super) fn canonical(label: &str) -> String {
    cells::number(bare(label)).map_or_else(|_| bare(label).into(), spelled)
}

/// A cell without the single quotes that Weka puts around it, or the b'' of Python's bytes.
#[inline]
pub(super) fn bare(cell: &str) -> &str {
    match cell.as_bytes() {
        [b'\'', .., b'\''] => &cell[1..cell.len() - 1],
        [b'b', b'\'', .., b'\''] => &cell[2..cell.len() - 1],
        _ => cell,
    }
}

pub(super) fn spelled(number: f64) -> String {
    // Adding zero turns −0 into 0.
    (number + 0.0).to_string()
}

/// Each class once: numbers in ascending order, then names.
pub(crate) fn union<'a>(classes: impl IntoIterator<Item = &'a String>) -> Vec<String> {
    let mut classes: Vec<String> = classes.into_iter().cloned().collect();
    let value = |name: &str| name.parse().unwrap_or(f64::INFINITY);
    classes.sort_by(|a, b| value(a).total_cmp(&value(b)).then_with(|| a.cmp(b)));
    classes.dedup();
    classes
}

/// Each of the `classes` with its place among them.
#[cfg(feature = "gan")]
pub(crate) fn numbers<'a>(classes: impl IntoIterator<Item = &'a String>) -> HashMap<&'a str, u32> {
    classes.into_iter().map(String::as_str).zip(0..).collect()
}

/// The place of the class that a user calls `name`, which may spell a number in another way.
#[cfg(feature = "gan")]
pub(crate) fn find(classes: &[String], name: &str) -> Option<usize> {
    let place = |name: &str| classes.iter().position(|class| class == name);
    place(name).or_else(|| place(&canonical(name)))
}
