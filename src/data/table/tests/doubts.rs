//! Files that are easily misread, and cells that may mean two things.

use super::*;

const ROWS: &str = "1 40 0\n2 61 1\n3 35 1\n5 58 0\n";

#[track_caller]
fn assert_read(text: &str, titles: &str) {
    for bytes in resaved(text) {
        let table = load(bytes, "").unwrap_or_else(|error| panic!("{text:?}: {error}"));
        assert_eq!(
            dense_column(&table, 1),
            [40.0, 61.0, 35.0, 58.0],
            "{text:?}"
        );
        assert_eq!(
            table.encoding.names().unwrap_or_default().join(" "),
            titles,
            "{text:?}"
        );
    }
}

#[test]
fn a_caption_of_any_length_is_skipped() {
    for caption in [
        "Doses and responses from the spring trial\n",
        "Table 1: doses, ages, outcomes, and more, of 2021\nSource: the ward's own records\n",
        "Spring trial results\n\n",
        "Spring trial\n",
    ] {
        for mark in [" ", "\t", ","] {
            let table = format!("dose age died\n{ROWS}").replace(' ', mark);
            assert_read(&format!("{caption}{table}"), "dose age");
        }
    }
    assert_read(&format!("dose age died\n\n{ROWS}"), "dose age");
}

#[test]
fn tabs_may_mix_with_spaces() {
    for (header, rows) in [
        ("dose age died\n", ROWS.replace(' ', "\t")),
        (
            "dose age died\n",
            "1 \t40 0\n2 \t61 1\n3 \t35 1\n5 \t58 0\n".into(),
        ),
        (
            "dose\tage\tdied\n",
            "1\t40\t0\n2\t\t61\t1\n3\t35 1\n5\t58\t0\n".into(),
        ),
        ("", "1  40\t0\n2  61\t1\n3  35\t1\n5  58\t0\n".into()),
    ] {
        assert_read(
            &format!("{header}{rows}"),
            if header.is_empty() { "" } else { "dose age" },
        );
    }
    let grouped = load("net income\ty\n12 345\t0\n23 456\t1\n", "").unwrap();
    assert_eq!(dense_column(&grouped, 0), [12_345.0, 23_456.0]);
}

/// Twelve rows whose `a` runs through the `cells`.
fn column(cells: &str) -> String {
    let rows = cells.split(' ').cycle().take(12).enumerate();
    "a,label\n".to_owned()
        + &String::from_iter(rows.map(|(row, cell)| format!("{cell},{}\n", row % 2)))
}

#[test]
fn a_number_that_looks_like_a_missing_code_needs_the_users_word() {
    for (cells, code) in [
        ("27.1 29.6 -999.0 21.8 30 22 25 31 28 24 26 23", "-999"),
        ("-3.5 2.5 9999 0.5", "9999"),
        ("1 2 3 4 998 999", "998"),
        ("0 1 9", "9"),
        ("5 120 -1 40", "-1"),
        ("5 120 -9 40", "-9"),
        ("-999", "-999"),
    ] {
        assert_refused(
            load(column(cells), ""),
            &format!("(\"a\"): {code} stands apart"),
            cells,
        );
    }
    let text = column("1 3 -999 2");
    for (key, value) in [("missing_words", 2.0), ("not_missing", -999.0)] {
        let table = load(&text, &format!("{key} = {{ a = [-999] }}")).unwrap();
        assert_eq!(dense_column(&table, 0)[2], value);
    }
    for cells in [
        "18 45 99 70",
        "-1 0 1 2",
        "-1200 -999 300 40",
        "0 1 2 0 1 2 0 1 2 0 1 9",
        "400 999 650",
    ] {
        assert!(load(column(cells), "").is_ok(), "{cells}");
    }
    let labels = "a,y\n".to_owned() + &"1,0\n2,1\n3,9\n".repeat(4);
    assert_refused(
        load(labels, "positive_label = 1"),
        "(\"y\"): 9 stands apart",
        (),
    );
}

#[test]
fn many_words_are_free_text_only_if_they_do_not_recur() {
    let table = |kinds: usize, word: fn(usize) -> String| {
        let rows = (0..4000).map(|row| format!("{row}.5,{},{}\n", word(row % kinds), row % 2));
        "x,clinic,label\n".to_owned() + &String::from_iter(rows)
    };
    let code = |it| format!("c{it}");
    assert_eq!(load(table(4000, code), "").unwrap().features(), 1);
    assert_eq!(load(table(1000, code), "").unwrap().features(), 1001);
    assert_refused(load(table(1500, code), ""), "has words that recur", ());
    let fitted = load(table(1500, code), "category_columns = ['clinic']").unwrap();
    assert_eq!((fitted.features(), fitted.values.len()), (1501, 8000));
    let mixed = |it| format!("{}{it}", ["", "V"][it % 2]);
    assert_refused(load(table(200, mixed), ""), "has words that recur", ());
}

#[test]
fn an_error_about_dropped_rows_names_their_columns() {
    let error = load("dose,age,y\n1,,0\n,5,1\n3,,1\n", "missing = 'drop'");
    assert_refused(
        error,
        "missing in \"age\" (2 of 3 rows), \"dose\" (1 of 3 rows)",
        (),
    );
}
