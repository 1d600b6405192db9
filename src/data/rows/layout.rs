//! Which column of a table is the label, and which may be features.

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
        || column == 0 && ["", "...1"].contains(&title)
}

impl<'a> Layout<'a> {
    pub fn new(settings: &Settings, titles: &'a [String], width: usize) -> Result<Self, String> {
        let is_counter = |&column: &usize| is_row_number(column, &titles[column]);
        let mut layout = Self {
            titles,
            width,
            row_numbers: (0..titles.len()).filter(is_counter).collect(),
            ignored: Vec::new(),
        };
        layout.ignored = layout.find_all(&settings.ignore_columns, "ignore_columns")?;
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
        let is_label = |title: &String| LABEL_TITLES.contains(&title.to_lowercase().as_str());
        let mut titled: Vec<usize> = (0..self.titles.len())
            .filter(|&column| is_label(&self.titles[column]))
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
            Name::Text(title) if self.titles.iter().filter(|other| *other == title).count() > 1 => {
                let title = quoted(title);
                return Err(format!(
                    "several columns are named {title}; give data.{key} a number"
                ));
            }
            Name::Text(title) => self.titles.iter().position(|other| other == title),
        };
        column.ok_or_else(|| {
            let choices = match self.titles.is_empty() {
                true => "there is no header".into(),
                false => format!("the titles are {}", quoted_list(self.titles)),
            };
            let name = quoted(&name.to_string());
            format!(
                "data.{key}: there is no column {name}; they count from 1 to {width}, and {choices}"
            )
        })
    }
}
