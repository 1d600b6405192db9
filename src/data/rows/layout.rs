//! Which column of a table is the label, and which may be features.

use super::title::folded;
use crate::data::Settings;
use crate::data::settings::Name;
use crate::io::text::{quoted, quoted_list};

const LABEL_TITLES: [&str; 5] = ["label", "labels", "class", "target", "y"];

pub(in crate::data) struct Layout<'a> {
    /// Empty without a header.
    titles: &'a [String],
    width: usize,
    pub row_numbers: Vec<usize>,
    pub ignored: Vec<usize>,
    /// The titles in `data.ignore_columns` that only another node's file can have.
    pub absent: Vec<String>,
}

/// A column as messages name it, given its number from 0.
pub(in crate::data) fn column_name(column: usize, title: Option<&String>) -> String {
    match title {
        Some(title) => format!("column {} ({})", column + 1, quoted(title)),
        None => format!("column {}", column + 1),
    }
}

/// pandas and R leave the title of their row numbers empty, and name it when they read it again.
fn is_row_number(column: usize, title: &str) -> bool {
    let is_renamed = title == "Unnamed: 0" || title.starts_with("Unnamed: 0.");
    is_renamed
        || title.starts_with("__index_level_")
        || column == 0 && ["", "...1", "#"].contains(&title)
}

pub(in crate::data) fn is_label_title(title: &str) -> bool {
    LABEL_TITLES.contains(&folded(title).as_str())
}

/// The columns with this `title`, or else those whose titles are like it.
fn titled(titles: &[String], title: &str) -> Vec<usize> {
    let such = |is_meant: &dyn Fn(&str) -> bool| {
        Vec::from_iter((0..titles.len()).filter(|&column| is_meant(&titles[column])))
    };
    let (same, key) = (such(&|other| other == title), folded(title));
    match same.is_empty() {
        true => such(&|other| folded(other) == key),
        false => same,
    }
}

/// The columns that a key of a table in the settings stands for: a title, or a number from 1.
pub(in crate::data) fn columns_named(titles: &[String], width: usize, name: &str) -> Vec<usize> {
    match (titled(titles, name), name.parse::<usize>()) {
        (none, Ok(number @ 1..)) if none.is_empty() && number <= width => vec![number - 1],
        (columns, _) => columns,
    }
}

impl<'a> Layout<'a> {
    pub fn new(settings: &Settings, titles: &'a [String], width: usize) -> Result<Self, String> {
        let is_counter = |&column: &usize| is_row_number(column, &titles[column]);
        let mut layout = Self {
            titles,
            width,
            row_numbers: (0..titles.len()).filter(is_counter).collect(),
            ignored: Vec::new(),
            absent: Vec::new(),
        };
        for name in &settings.ignore_columns {
            match name {
                Name::Text(title) if settings.is_per_node() && titled(titles, title).is_empty() => {
                    layout.absent.push(title.clone());
                }
                _ => layout.ignored.push(layout.find(name, "ignore_columns")?),
            }
        }
        Ok(layout)
    }

    /// The columns that are neither left out nor the `label`.
    pub fn others(&self, label: Option<usize>) -> Vec<usize> {
        let is_out =
            |column: &usize| self.row_numbers.contains(column) || self.ignored.contains(column);
        (0..self.width)
            .filter(|column| !is_out(column) && Some(*column) != label)
            .collect()
    }

    /// The label column, if the settings or a title show it.
    pub fn label(&self, settings: &Settings) -> Result<Option<usize>, String> {
        if let Some(name) = &settings.label_column {
            return self.find(name, "label_column").map(Some);
        }
        let mut titled: Vec<usize> = (0..self.titles.len())
            .filter(|&column| is_label_title(&self.titles[column]))
            .collect();
        if titled.len() > 1 {
            // Beside a better title, y is a coordinate.
            titled.retain(|&column| !self.titles[column].eq_ignore_ascii_case("y"));
        }
        match titled[..] {
            [] | [_] => Ok(titled.pop()),
            _ => Err("several columns look like the label; set data.label_column".into()),
        }
    }

    pub fn find_all(&self, names: &[Name], key: &str) -> Result<Vec<usize>, String> {
        names.iter().map(|name| self.find(name, key)).collect()
    }

    /// A column by its title, or by its number from 1; negative numbers count from the end.
    fn find(&self, name: &Name, key: &str) -> Result<usize, String> {
        let width = self.width as i64;
        let column = match name {
            Name::Number(number @ 1..) if *number <= width => Some(*number as usize - 1),
            Name::Number(number @ ..=-1) if *number >= -width => Some((width + number) as usize),
            Name::Number(_) => None,
            Name::Text(title) if titled(self.titles, title).len() > 1 => {
                let title = quoted(title);
                return Err(format!(
                    "several columns are named {title}; give data.{key} a number"
                ));
            }
            Name::Text(title) => titled(self.titles, title).pop(),
        };
        let problem = || no_such_column(self.titles, self.width, &name.to_string());
        column.ok_or_else(|| format!("data.{key}: {}", problem()))
    }

    /// The first column with this title, or else with this number.
    pub fn column(titles: &[String], width: usize, name: &str) -> Result<usize, String> {
        let column = columns_named(titles, width, name).first().copied();
        column.ok_or_else(|| no_such_column(titles, width, name))
    }
}

fn no_such_column(titles: &[String], width: usize, name: &str) -> String {
    let choices = match titles.is_empty() {
        true => "there is no header".into(),
        false => format!("the titles are {}", quoted_list(titles)),
    };
    let name = quoted(name);
    format!("there is no column {name}; they count from 1 to {width}, and {choices}")
}
