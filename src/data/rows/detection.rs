//! Decides a file's dialect once, from its first rows and the settings, and tells what it decided.

use std::path::Path;

use super::dialect::Dialect;
use super::evidence::{self, ColumnEvidence, only_mark};
use super::heading::{Doubt, Finder, Heading};
use super::layout::{column_name, columns_named};
use super::number::PERCENT;
use super::preview::{Preview, require_room_for};
use super::spelling::{OwnWords, Spelling};
use crate::data::Settings;
use crate::data::settings::{ALL_COLUMNS, Mark};
use crate::error::{Error, Result};
use crate::io::notes::Notes;
use crate::io::records::Records;
use crate::io::text::cells::{self, Delimiter};
use crate::io::text::{Cells, listed, quoted};
use crate::io::usage::Usage;

impl Dialect {
    /// For columns that hold numbers in binary.
    pub(super) fn of_array(
        path: &Path,
        width: usize,
        settings: &Settings,
        notes: &mut Notes,
    ) -> Result<Self> {
        require_room_for(width, path)?;
        let heading = Heading {
            width,
            ..Heading::default()
        };
        Ok(Self::new(heading, settings, notes, path))
    }

    fn new(mut heading: Heading, settings: &Settings, notes: &mut Notes, path: &Path) -> Self {
        let given = settings.column_names.as_ref();
        if let Some(names) = given.filter(|_| heading.titles.is_empty()) {
            if names.len() == heading.width || !settings.is_further {
                heading.titles = names.clone();
            }
            notes.usage.insert(Usage::ColumnNames);
        }
        let (titles, width) = (&heading.titles, heading.width);
        let common = Spelling {
            own: own_words(settings, &[ALL_COLUMNS]),
            ..Spelling::default()
        };
        let (mut spellings, mut names) = (vec![common; width], vec![Vec::new(); width]);
        for name in settings.columns_with_own_words() {
            let columns = columns_named(titles, width, name);
            if columns.is_empty() && !settings.is_further {
                let warning = format!("has no column {}, which the settings name", quoted(name));
                notes.caution(path.display(), warning);
            }
            for column in columns {
                names[column].push(name);
                let all = [&[ALL_COLUMNS], &names[column][..]].concat();
                spellings[column].own = own_words(settings, &all);
            }
        }
        Self {
            heading,
            width,
            cells: width,
            has_marked_rows: false,
            is_grid: false,
            spellings,
            is_plain: vec![false; width],
        }
    }

    /// It tells in the `records`' notes what it has decided. A row that `is_known` is the header.
    pub(super) fn of_records(
        path: &Path,
        records: &mut Records,
        settings: &Settings,
        is_known: &dyn Fn(&Cells) -> bool,
    ) -> Result<Self> {
        let mut dialect = match records.titles.take() {
            Some(titles) => {
                require_room_for(titles.len(), path)?;
                let heading = Heading {
                    width: titles.len(),
                    titles,
                    ..Heading::default()
                };
                Self::new(heading, settings, &mut records.notes, path)
            }
            None => Self::by_first_rows(path, records, settings, is_known)?,
        };
        dialect.is_grid = records.is_grid;
        for &column in &records.declared.categories {
            dialect.spellings[column].is_literal = true;
        }
        let evidence = evidence::gather(records, &dialect)?;
        let mark = dialect.settle_numbers(path, records, settings, &evidence);
        dialect.is_plain = dialect.spellings.iter().map(Spelling::is_plain).collect();
        dialect.describe(path, records, mark);
        Ok(dialect)
    }

    fn by_first_rows(
        path: &Path,
        records: &mut Records,
        settings: &Settings,
        is_known: &dyn Fn(&Cells) -> bool,
    ) -> Result<Self> {
        records.notes.usage.insert(Usage::Header);
        let (preview, has_marked_rows) = Preview::of(path, records, settings)?;
        let spelling = &Spelling {
            own: own_words(settings, &[ALL_COLUMNS]),
            ..Spelling::default()
        };
        let finder = Finder { spelling, is_known };
        let found = match finder.find(&preview, settings.header) {
            Err(Doubt::Header(_)) if settings.column_names.is_some() => {
                finder.find(&preview, Some(false))
            }
            found => found,
        };
        let mut heading = found.map_err(|doubt| match doubt {
            Doubt::NoRows => Error::in_file(path, "holds no rows of a table; check the path"),
            Doubt::Header(number) => Error::input(format!(
                "{}, {} {number}: the first row may be titles or data; correct it, or set \
                 data.header to true or false",
                path.display(),
                records.unit
            )),
        })?;
        let first = preview.rows.iter().find(|(at, _)| *at >= heading.first);
        let cells = first.map_or(0, |(_, row)| row.len()).max(heading.width);
        let named = settings.column_names.as_ref().map_or(0, Vec::len);
        if heading.titles.is_empty() && (heading.width..=cells).contains(&named) {
            heading.width = named;
        }
        Ok(Self {
            cells,
            has_marked_rows,
            ..Self::new(heading, settings, &mut records.notes, path)
        })
    }

    /// Gives each column its decimal mark and its unit, and returns the words for the file's mark.
    /// A column's own cells count first, then the settings, and then the other columns.
    fn settle_numbers(
        &mut self,
        path: &Path,
        records: &mut Records,
        settings: &Settings,
        evidence: &[ColumnEvidence],
    ) -> Option<String> {
        let (unit, shown) = (records.unit, only_mark(evidence));
        let (mut grouped, mut units, mut doubt) = (Vec::new(), Vec::new(), None);
        for (column, (spelling, own)) in self.spellings.iter_mut().zip(evidence).enumerate() {
            let name = || column_name(column, self.heading.titles.get(column));
            let [proven, likely] =
                [only_mark(std::slice::from_ref(own)), shown].map(|it| Some(it?.0));
            spelling.mark = proven.or(settings.decimal_mark).or(likely);
            // One setting serves all of a study's files, and a comma among commas may part a list.
            let may_be_lists =
                likely == Some(Mark::Comma) && records.delimiter == Some(Delimiter::Byte(b','));
            let is_against = likely.is_some() && likely != spelling.mark;
            if proven.is_none() && (is_against || may_be_lists && settings.decimal_mark.is_none()) {
                doubt = doubt.or(own
                    .ambiguous
                    .iter()
                    .find_map(|it| Some((it.as_deref()?, spelling.mark))));
            }
            // Semicolons are used where the comma marks decimals.
            if let (None, [None, Some(example)]) = (spelling.mark, &own.ambiguous)
                && records.delimiter == Some(Delimiter::Byte(b';'))
            {
                spelling.mark = Some(Mark::Comma);
                doubt = doubt.or(Some((example, spelling.mark)));
            }
            let may_group =
                records.may_group_by_points() && own.ambiguous[Mark::Point as usize].is_some();
            spelling.doubts_points = spelling.mark.map_or(may_group, |mark| mark == Mark::Comma);
            spelling.unit = own.unit;
            spelling.suffix = own.common_suffix(settings.is_further);
            spelling.is_numeric = own.numbers > 2 * own.words;
            spelling.has_ids = own.words >= 5 && 5 * own.different.len() >= 4 * own.words;
            let by_other = spelling
                .mark
                .and_then(|mark| own.ambiguous[1 - mark as usize].as_ref());
            if let Some(example) = by_other {
                grouped.push(format!("{} in {}", quoted(&example.1), name()));
            }
            let suffix = spelling.suffix.as_deref().filter(|_| !settings.is_further);
            match suffix.or(own.unit.flatten().filter(|_| spelling.is_numeric)) {
                Some(PERCENT) => units.push(format!("{} is divided by 100, for its %", name())),
                Some(sign) => units.push(format!("{} is in {sign}", name())),
                None => {}
            }
        }
        let notes = &mut records.notes;
        if !grouped.is_empty() {
            let fact = "are thousands, unless data.decimal_mark says otherwise";
            notes.tell(path.display(), format!("{} {fact}", listed(grouped)));
        }
        if !units.is_empty() {
            notes.tell(path.display(), listed(units));
        }
        if let Some(((number, cell), mark)) = doubt {
            let is_comma = mark == Some(Mark::Comma);
            let taken =
                ["thousands", "three decimals"][usize::from(cell.contains(',') == is_comma)];
            let (cell, other) = (quoted(cell), if is_comma { "." } else { "," });
            let warning = format!(
                "{cell} is taken to have {taken}, though the file does not prove it; if that is \
                 wrong, set data.decimal_mark = \"{other}\""
            );
            notes.caution(format!("{}, {unit} {number}", path.display()), warning);
        }
        shown.map(|(mark, (number, cell))| {
            let (word, cell) = (["point", "comma"][mark as usize], quoted(cell));
            format!("a decimal {word}, as in {cell} at {unit} {number}")
        })
    }

    fn describe(&self, path: &Path, records: &mut Records, mark: Option<String>) {
        let (heading, unit) = (&self.heading, records.unit);
        let between = |it: Delimiter| format!("cells between {}", it.plural());
        let titles = match heading.at {
            Some(number) => Some(format!("titles in {unit} {number}")),
            None => heading.titles.is_empty().then(|| "no titles".to_owned()),
        };
        let numbers = heading.rows.iter().map(|(number, _)| *number);
        let others = listed(numbers.filter(|&number| Some(number) != heading.at));
        let skipped = format!("text above the data is skipped, at {unit} {others}");
        let skipped = (!others.is_empty()).then_some(skipped);
        let parts = [records.delimiter.map(between), mark, titles, skipped];
        let fact = Vec::from_iter(parts.into_iter().flatten()).join("; ");
        if !fact.is_empty() {
            let line = format!("{}: {fact}", path.display());
            records.notes.facts.insert(0, line);
        }
    }
}

/// What the settings say of the columns with these `names`, if anything.
fn own_words(settings: &Settings, names: &[&str]) -> Option<Box<OwnWords>> {
    let mut own = OwnWords::default();
    for &name in names {
        let words = settings.missing_words.of(name).iter();
        own.missing.extend(words.map(ToString::to_string));
        let words = settings.not_missing.iter().flat_map(|it| it.of(name));
        own.not_missing.extend(words.map(ToString::to_string));
        for group in settings.synonyms.iter().flat_map(|it| it.of(name)) {
            let words = group.iter().skip(1).map(ToString::to_string);
            // A number stands for a category in one column, not in all.
            let words = words.filter(|word| name != ALL_COLUMNS || cells::number(word).is_err());
            (own.synonyms).extend(words.map(|word| (word, group[0].to_string())));
        }
    }
    own.missing_numbers = own
        .missing
        .iter()
        .flat_map(|it| cells::number(it))
        .collect();
    (own != OwnWords::default()).then(|| Box::new(own))
}
