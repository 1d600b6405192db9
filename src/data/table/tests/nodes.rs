//! Files that differ between nodes.

use super::*;
use crate::io::fixtures::assert_noted;

/// The columns of a file, each with a title and its cell for a row.
type Spec<'a> = &'a [(&'a str, &'a dyn Fn(usize) -> String)];

fn age(row: usize) -> String {
    (30 + row * row % 41).to_string()
}

fn dose(row: usize) -> String {
    format!("{}.25", row * 5 % 7)
}

fn among<'a>(words: &'a [&str]) -> impl Fn(usize) -> String + 'a {
    move |row| words[row % words.len()].to_owned()
}

fn file(spec: Spec) -> String {
    let titles = Vec::from_iter(spec.iter().map(|(title, _)| *title)).join(",");
    let line = |row| Vec::from_iter(spec.iter().map(|(_, cell)| cell(row))).join(",") + "\n";
    format!("{titles}\n") + &String::from_iter((0..30).map(line))
}

fn usual(sexes: &[&str], labels: &[&str]) -> String {
    let (sex, label) = (among(sexes), among(labels));
    file(&[
        ("age", &age),
        ("dose", &dose),
        ("sex", &sex),
        ("label", &label),
    ])
}

fn clean() -> String {
    usual(&["F", "F", "M"], &["0", "1"])
}

/// Each node's rows, and the first one's notes. They are the same under `data.min_count`.
fn load_all(files: &[String], keys: &str) -> Result<(Vec<Rows>, Notes)> {
    let folder = Folder::new();
    let write = |(rank, text)| folder.write(&format!("s{rank}.csv"), text);
    let path = Some(Paths::ByNode(files.iter().enumerate().map(write).collect()));
    let [open, limited] = [None, Some(5)].map(|min_count| {
        let settings = Settings {
            path: path.clone(),
            min_count,
            ..toml::from_str(keys).unwrap()
        };
        let loaded = on_threads(files.len(), |team| {
            let mut notes = Notes::default();
            let table = team.start_together(|team| load_table(&settings, 0, team, &mut notes))?;
            Ok((rows(&table), notes))
        });
        loaded.map(|all| all.into_iter().unzip::<_, _, Vec<_>, Vec<_>>())
    });
    let tables = |it: &Result<(Vec<Rows>, _)>| it.as_ref().ok().map(|it| it.0.clone());
    assert_eq!(tables(&open), tables(&limited));
    open.map(|(tables, mut notes)| (tables, notes.remove(0)))
}

#[track_caller]
fn assert_as_clean(second: String, keys: &str) {
    let (tables, notes) = load_all(&[clean(), second], keys).unwrap();
    assert_eq!(tables, load_all(&[clean(), clean()], "").unwrap().0);
    assert_eq!(notes.warnings, [""; 0]);
}

#[test]
fn columns_are_matched_by_title_or_else_by_order() {
    let (sex, label) = (among(&["f", "f", "m "]), among(&["0", "1"]));
    let shuffled = file(&[
        ("Label", &label),
        (" SEX", &sex),
        ("Do se", &dose),
        ("age", &age),
    ]);
    assert_as_clean(shuffled, "");
    let untitled = |text: String| text.split_once('\n').unwrap().1.to_owned();
    assert_as_clean(untitled(clean()), "");
    let bare = untitled(file(&[("", &dose), ("", &label), ("", &sex), ("", &age)]));
    assert_as_clean(
        bare.clone(),
        "column_names = ['dose', 'label', 'sex', 'age']",
    );
    let refused = load_all(&[clean(), bare], "column_names = ['dose', 'label']");
    assert_refused(refused, "has 4 columns, but data.column_names has 2", ());
}

#[test]
fn a_column_of_some_nodes_is_named_and_can_be_ignored() {
    let (sex, label, ward) = (
        among(&["F", "F", "M"]),
        among(&["0", "1"]),
        among(&["a", "b"]),
    );
    let with = |title, more: &dyn Fn(usize) -> String| {
        file(&[
            ("age", &age),
            ("dose", &dose),
            ("sex", &sex),
            (title, more),
            ("label", &label),
        ])
    };
    let files = [clean(), with("ward", &ward)];
    assert_refused(load_all(&files, ""), "s1.csv: has column 4 (\"ward\")", ());
    assert_as_clean(files[1].clone(), "ignore_columns = ['Ward']");
    assert_refused(
        load_all(&files, "ignore_columns = ['wart']"),
        "no column \"wart\"",
        (),
    );
    assert_as_clean(with("note", &|row| format!("seen by no. {row}")), "");
}

#[test]
fn a_label_that_is_last_in_one_file_only_must_be_named() {
    let (sex, label) = (among(&["0", "0", "1"]), among(&["0", "1"]));
    let files = [
        file(&[("age", &age), ("sex", &sex), ("died", &label)]),
        file(&[("age", &age), ("died", &label), ("sex", &sex)]),
    ];
    assert_refused(load_all(&files, ""), "set data.label_column", ());
    let (tables, _) = load_all(&files, "label_column = 'died'").unwrap();
    assert_eq!(tables[0], tables[1]);
}

#[test]
fn labels_with_different_titles_are_one_outcome_only_if_the_user_says_so() {
    let files = ["died", "relapsed"].map(|title| clean().replace("label", title));
    assert_refused(load_all(&files, ""), "have different titles", ());
    assert!(load_all(&files, "label_column = -1").is_ok());
    assert_as_clean(clean().replace("label", "target"), "");
}

#[test]
fn labels_that_mean_the_same_are_one_class() {
    let coded = |labels| usual(&["F", "F", "M"], labels);
    for keys in [
        "",
        "positive_label = 'yes'",
        "positive_label = 1",
        "positive_label = [1, 'YES']",
    ] {
        assert_as_clean(coded(&["no", "Yes"]), keys);
    }
    assert_as_clean(coded(&["-1", "+1"]), "");
    assert_as_clean(
        coded(&["0", "1", "0", "2", "0", "3"]),
        "positive_label = [1, 2, 3, 4]",
    );
    assert_as_clean(coded(&["well", "ill"]), "positive_label = [1, 'ill']");
    assert_as_clean(coded(&["1", "2"]), "positive_label = [[1], [2]]");
    assert_as_clean(coded(&["2", "1"]), "positive_label = [[1], [1]]");
}

#[test]
fn no_positive_label_turns_one_files_cases_into_negatives() {
    for (labels, settings) in [
        (["1", "2"], &["0", "1", "2", "[1, 2]"][..]),
        (["2", "4"], &["1", "4"]),
        (["well", "ill"], &["1", "'ill'"]),
    ] {
        let files = [clean(), usual(&["F", "M"], &labels)];
        let keys = settings.iter().map(|it| format!("positive_label = {it}"));
        for keys in keys.chain([String::new()]) {
            assert_refused(
                load_all(&files, &keys),
                "s0.csv has \"0\" (15), \"1\" (15); ",
                &keys,
            );
            assert_refused(load_all(&files, &keys), "a list for each node", &keys);
        }
    }
    let files = [clean(), clean()];
    assert_refused(
        load_all(&files, "positive_label = [[1]]"),
        "entries for 1 node",
        (),
    );
}

#[test]
fn a_node_that_seems_to_mean_something_else_gets_a_warning() {
    let warnings = |second| load_all(&[clean(), second], "").unwrap().1.warnings;
    let spelled = usual(&["female", "female", "male"], &["0", "1"]);
    assert_noted(
        &warnings(spelled.clone()),
        &["\"sex\" has \"female\"", "data.synonyms"],
    );
    assert_as_clean(spelled, "synonyms = [['F', 'female'], ['M', 'male']]");
    let numbered = usual(&["2", "2", "1"], &["0", "1"]);
    assert_noted(&warnings(numbered.clone()), &["no category is shared"]);
    assert_as_clean(numbered, "synonyms = { sex = [['F', 2], ['M', 1]] }");

    let (sex, label) = (among(&["F", "M"]), among(&["0", "1"]));
    let aged = |age: &dyn Fn(usize) -> String| {
        file(&[
            ("age", age),
            ("dose", &dose),
            ("sex", &sex),
            ("label", &label),
        ])
    };
    let in_months = aged(&|row| age(row) + "0");
    assert_noted(
        &warnings(in_months),
        &["numbers are far apart", "\"age\"", "s1.csv"],
    );
    let patchy = aged(&|row| if row < 20 { String::new() } else { age(row) });
    assert_noted(
        &warnings(patchy.clone()),
        &["\"age\" has 67% in", "but 0% in"],
    );
    let table = load_all(&[clean(), patchy], "").unwrap().1.by_node;
    assert_noted(&table, &["positive", "50%"]);
    assert_noted(&table, &["\"age\"", "mean", "20 missing"]);
}
