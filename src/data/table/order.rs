//! The order of categories and classes in a table of coefficients, whose first is the reference.

use super::categories::Finder;
use super::encoding::{Column, Encoding, Role, Shape};
use super::files::Files;
use super::source::{Body, Source};
use crate::data::Settings;
use crate::data::rows::columns_named;
use crate::error::{Error, Result};
use crate::io::notes::Notes;
use crate::io::text::{quoted, quoted_list};

/// The categories of each used column, and then the classes if they are many.
fn lists(encoding: &Encoding) -> Vec<&[String]> {
    let categories = encoding.used().map(|column| match &column.role {
        Role::OneHot { categories } => &categories[..],
        _ => &[],
    });
    categories.chain([&encoding.many_classes[..]]).collect()
}

impl Source<'_> {
    /// Where the file has each of those [`lists`].
    fn places(&self) -> Vec<Option<usize>> {
        let label = match &self.body {
            Body::Columns(_, map) => map.label,
            Body::Indexed(_) => None,
        };
        let used = self.scan.columns.iter().map(|it| Some(it.column));
        used.chain([label]).collect()
    }

    /// For each of the `lists`, the places of its words in the order that the file declares.
    fn declared_orders(&self, lists: &[&[String]]) -> Vec<Vec<usize>> {
        let orders = match &self.body {
            Body::Columns(rows, _) => &rows.declared.orders[..],
            Body::Indexed(_) => &[],
        };
        let order = |(list, column): (&&[String], Option<usize>)| {
            let (_, words) = orders.iter().find(|(at, _)| Some(*at) == column)?;
            let finder = Finder::new(list);
            Some(words.iter().filter_map(|word| finder.place(word)).collect())
        };
        lists
            .iter()
            .zip(self.places())
            .map(|it| order(it).unwrap_or_default())
            .collect()
    }

    /// The place among the [`lists`] of the column that the settings call `name`.
    fn list_named(&self, name: &str) -> Option<usize> {
        let Body::Columns(rows, _) = &self.body else {
            return None;
        };
        let column = columns_named(&rows.titles, rows.width, name).pop()?;
        self.places().iter().position(|&at| at == Some(column))
    }
}

/// `data.reference` comes first, then any order that the files declare, and then the rest. All
/// nodes call this together.
pub(super) fn choose(
    encoding: &mut Encoding,
    files: &mut Files,
    settings: &Settings,
    notes: &mut Notes,
) -> Result<()> {
    let lists = lists(encoding);
    let mut orders = vec![Vec::new(); lists.len()];
    for (name, level) in settings.reference.iter().flatten() {
        let refusal = |problem| Error::input(format!("data.reference: {problem}"));
        let (column, level) = (quoted(name), level.to_string());
        let at = files
            .sources
            .iter()
            .find_map(|source| source.list_named(name));
        let at = at.filter(|&at| !lists[at].is_empty()).ok_or_else(|| {
            refusal(format!(
                "the model has no column of categories {column}; name one, or for a label with two \
                 classes set data.positive_label"
            ))
        })?;
        let known = quoted_list(lists[at]);
        let unknown = format!(
            "{column} has no category {}; give one of {known}",
            quoted(&level)
        );
        match Finder::new(lists[at]).place(&level) {
            Some(place) => orders[at].push(place),
            None if files.is_one_site_alone() => {
                notes.caution("data.reference", unknown + ". Another site may have it")
            }
            None => return Err(refusal(unknown)),
        }
    }
    for declared in files.ask(|source| source.declared_orders(&lists))? {
        (orders.iter_mut().zip(declared)).for_each(|(order, more)| order.extend(more));
    }
    for (order, list) in orders.iter_mut().zip(lists) {
        order.extend(0..list.len());
        let mut is_new = vec![true; list.len()];
        order.retain(|&place| is_new.get_mut(place).is_some_and(std::mem::take));
        if order.is_sorted() {
            order.clear();
        }
    }
    encoding.class_order = orders.pop().unwrap_or_default();
    if let Shape::Columns(columns) = &mut encoding.shape {
        let used = columns.columns.iter_mut().filter(|it| it.role.is_used());
        used.zip(orders)
            .for_each(|(column, order): (&mut Column, _)| column.order = order);
    }
    Ok(())
}
