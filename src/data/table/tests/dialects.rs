//! The ordinary ways of saving one table all give that table, for training and for new rows.

use super::*;
use crate::io::fixtures::assert_noted;

const TITLES: [&str; 5] = ["age", "dose", "sex", "cost", "label"];
const ROWS: usize = 40;

/// Writes a number, given its whole part in groups of three and its decimals.
type Style = fn(&[String], &str) -> String;

fn grouped(mut whole: usize) -> Vec<String> {
    let mut groups = Vec::new();
    while whole >= 1000 {
        groups.insert(0, format!("{:03}", whole % 1000));
        whole /= 1000;
    }
    [vec![whole.to_string()], groups].concat()
}

fn cells(row: usize, style: Style) -> [String; 5] {
    let hundredths = row * row * 37 % 900 + 101;
    [
        (30 + row * 7 % 45).to_string(),
        style(
            &grouped(hundredths / 100),
            &format!("{:02}", hundredths % 100),
        ),
        ["F", "M"][row / 3 % 2].into(),
        style(&grouped(700 + row * row * 53 % 2000), ""),
        (row % 2).to_string(),
    ]
}

fn with_marks(groups: &[String], decimals: &str, [group, decimal]: [&str; 2]) -> String {
    let decimal = if decimals.is_empty() { "" } else { decimal };
    format!("{}{decimal}{decimals}", groups.join(group))
}

const PLAIN: Style = |groups, decimals| with_marks(groups, decimals, ["", "."]);

fn lines(delimiter: &str, style: Style) -> Vec<String> {
    let quote = |cell: String| match cell.contains(delimiter) {
        true => format!("\"{cell}\""),
        false => cell,
    };
    let rows = (0..ROWS).map(|row| cells(row, style).map(quote).join(delimiter));
    [TITLES.join(delimiter)].into_iter().chain(rows).collect()
}

fn clean() -> String {
    lines(",", PLAIN).join("\n")
}

/// The clean table with some lines put in before the lines at their places.
fn with_lines(more: &[(usize, &str)]) -> String {
    let mut all = lines(",", PLAIN);
    (more.iter().rev()).for_each(|(place, line)| all.insert(*place, line.to_string()));
    all.join("\n")
}

fn sum(column: usize, rows: std::ops::Range<usize>) -> f64 {
    rows.map(|row| cells(row, PLAIN)[column].parse::<f64>().unwrap())
        .sum()
}

#[track_caller]
fn assert_as_clean(text: impl AsRef<[u8]>, keys: &str) -> Notes {
    let shown = String::from_utf8_lossy(text.as_ref()).into_owned();
    let expected = load(clean(), "").unwrap();
    let loaded = load_with_notes(&text, keys);
    let (table, notes) = loaded.unwrap_or_else(|error| panic!("{shown}\n{error}"));
    assert_eq!(rows(&table), rows(&expected), "{shown}");
    let weights = [0.5, -1.25, 2.0, 3.0, 0.01];
    let wanted = scores(&expected, clean(), "", &weights).unwrap();
    let given = scores(&expected, &text, keys, &weights);
    assert_eq!(
        given.unwrap_or_else(|error| panic!("{shown}\n{error}")),
        wanted,
        "{shown}"
    );
    notes
}

#[test]
fn every_separator_and_number_format_gives_the_same_table() {
    let styles: [Style; 9] = [
        PLAIN,
        |groups, decimals| with_marks(groups, decimals, ["", ","]),
        |groups, decimals| with_marks(groups, decimals, [",", "."]),
        |groups, decimals| with_marks(groups, decimals, [".", ","]),
        |groups, decimals| with_marks(groups, decimals, ["\u{a0}", ","]),
        |groups, decimals| with_marks(groups, decimals, ["'", "."]),
        |groups, decimals| format!("${} ", with_marks(groups, decimals, [",", "."])),
        |groups, decimals| format!("{} €", with_marks(groups, decimals, [".", ","])),
        |groups, decimals| format!("{}E+00", with_marks(groups, decimals, ["", ","])),
    ];
    for delimiter in [",", ";", "\t", "|"] {
        for style in styles {
            let notes = assert_as_clean(lines(delimiter, style).join("\r\n"), "");
            assert_noted(
                &notes.facts,
                &["cells between", "a decimal", "titles in line 1"],
            );
            // Between commas, "3,49" could be a list, which proves nothing of another column.
            let is_doubtful = delimiter == "," && style(&grouped(1000), "").contains('.');
            assert_eq!(notes.warnings.len(), usize::from(is_doubtful));
        }
    }
    assert_as_clean(lines(" ", PLAIN).join("\n"), "");
}

#[test]
fn a_mark_that_nothing_shows_is_a_message_that_its_key_settles() {
    let (commas, points) = ("a,y\n\"1,656\",0\n850,1\n", "a;y\n1.656;0\n850;1\n");
    assert_refused(load(commas, ""), "set data.decimal_mark", ());
    for text in [points, "a\ty\n1.656\t0\n850\t1\n"] {
        assert_refused(load(text, ""), "line 2: column 1 (\"a\"): the \"", text);
    }
    let dollars = load("a,y\n\"$67,349\",0\n$850,1\n", "").unwrap();
    assert_eq!(dense_column(&dollars, 0), [67_349.0, 850.0]);
    for (text, mark, value) in [
        (commas, ".", 1656.0),
        (commas, ",", 1.656),
        (points, ",", 1656.0),
        (points, ".", 1.656),
    ] {
        let table = load(text, &format!("decimal_mark = '{mark}'")).unwrap();
        assert_eq!(rows(&table)[0].1, [(0, value)]);
    }
    // The key may be meant for another of the study's files.
    let (table, notes) =
        load_with_notes("a,b,y\n1.656,1.656,0\n2.5,3,1\n", "decimal_mark = ','").unwrap();
    assert_eq!(rows(&table)[0].1, [(0, 1.656), (1, 1656.0)]);
    assert_noted(&notes.warnings, &["thousands", "data.decimal_mark = \".\""]);
    // The evidence may come late.
    let late = format!("a;b;y\n{}1.656;2,5;1\n", "1.656;2;0\n".repeat(3000));
    assert_eq!(rows(&load(late, "").unwrap())[0].1[0], (0, 1656.0));
}

#[test]
fn percentages_are_fractions_and_units_do_not_mix() {
    let table = load("a,y\n12.5%,0\n0,1\n7 %,1\n", "").unwrap();
    assert_eq!(dense_column(&table, 0), [0.125, 0.0, 0.07]);
    for cells in [["12%", "13"], ["$12", "€13"], ["12", "13%"]] {
        let text = format!("a,y\n{},0\n{},1\n", cells[0], cells[1]);
        assert_refused(load(&text, ""), "line 3: column 1", &text);
    }
}

#[test]
fn titles_units_totals_and_notes_are_no_samples() {
    let [age, dose, cost, label] = [0, 1, 3, 4].map(|column| sum(column, 0..ROWS));
    let (header, end) = (TITLES.join(","), ROWS + 1);
    let cases: [&[(usize, &str)]; 13] = [
        &[(1, "---,---,---,---,---"), (1, "years,1,,EUR,")],
        &[(
            end,
            &format!(
                "{:.3},{:.2},,{:.1},0.5",
                age / 40.0,
                dose / 40.0,
                cost / 40.0
            ),
        )],
        &[(1, "years,mg,F/M,EUR,0/1")],
        &[(1, "[a],(mg),,$,")],
        &[(0, "Ward report"), (0, ",,,,"), (1, "years,mg,-,€,-")],
        &[(21, &header)],
        &[(1, "years,mg,,,"), (21, &header), (21, "years,mg,,,")],
        &[(end, &format!("{age},{dose:.2},,{cost},{label}"))],
        &[(end, &format!("Total,{dose:.1},,{cost},{label}"))],
        &[(end, "Mean,5.1,,1700,0.5"), (end, "Max,9.9,,2699,1")],
        &[(1, "Total,1,,1,20")],
        &[
            (end, ""),
            (end, "Source: the ward's records"),
            (end, "(40 rows)"),
        ],
        &[(0, "# made by hand, at home"), (9, "# 1,2,F,3,1")],
    ];
    for more in cases {
        let text = with_lines(more);
        let notes = assert_as_clean(&text, "");
        let said = [notes.facts, notes.warnings].concat().concat();
        assert!(
            said.contains("left out") || said.contains("is skipped"),
            "{said}"
        );
        let names = load(&text, "").unwrap().encoding.names().unwrap();
        assert_eq!(names, ["age", "dose", "sex=F", "sex=M", "cost"]);
    }
}

#[test]
fn a_total_is_told_from_a_category_of_that_name() {
    let line = |row: usize| {
        let kind = ["partial", "Total", "Average"][row % 3];
        format!("{kind},{}", cells(row, PLAIN).join(","))
    };
    let total = |name: &str, rows: std::ops::Range<usize>| {
        let [age, dose, cost, label] = [0, 1, 3, 4].map(|column| sum(column, rows.clone()));
        format!("{name},{age},{dose},,{cost},{label}")
    };
    let mut all = Vec::from_iter((0..ROWS).map(line));
    all.extend([
        total("South total", 20..ROWS),
        total("Grand Total", 0..ROWS),
    ]);
    all.insert(20, total("North total", 0..20));
    let text = format!("kind,{}\n{}", TITLES.join(","), all.join("\n"));
    let (table, notes) = load_with_notes(text, "").unwrap();
    assert_eq!((table.rows(), table.features()), (ROWS, 8));
    assert_noted(&notes.warnings, &["3 rows left out as totals", "line 22"]);
}

#[test]
fn a_total_among_ids_goes_by_its_name_or_by_its_numbers() {
    let rows =
        String::from_iter((0..ROWS).map(|row| format!("P{row},{}\n", cells(row, PLAIN).join(","))));
    let [age, dose, cost, label] = [0, 1, 3, 4].map(|column| sum(column, 0..ROWS));
    let sums = format!("Σ,{age},{dose},,{cost},{label}\n");
    for (above, below) in [
        ("", &*sums),
        ("", "Mean,52,5,,1700,0\n"),
        ("Total,9,9,,9,20\n", ""),
    ] {
        assert_as_clean(format!("id,{}\n{above}{rows}{below}", TITLES.join(",")), "");
    }
}

#[test]
fn small_counts_that_happen_to_add_up_are_data() {
    let start = "a,b,y\n1,1,no\n0,0,no\n1,1,no\n0,0,no\n0,0,no\n";
    assert_eq!(
        load(format!("{start}1,1,no\n3,3,yes\n"), "")
            .unwrap()
            .rows(),
        7
    );
    let sorted = format!("{start}2,2,0\n1,0,1\n").replace("no", "0");
    assert_eq!(load(sorted, "").unwrap().rows(), 7);
}

#[test]
fn a_unit_after_many_numbers_is_no_part_of_them() {
    assert_as_clean(
        clean().replace(",F,", " mg,F,").replace(",M,", " mg,M,"),
        "",
    );
    let table = load(column("dose", &["10 mg", "20 mg"]), "").unwrap();
    let scored = scores(&table, "dose,x\n20 mg,0\n", "", &[1.0, 2.0, 0.0]);
    assert_eq!(scored.unwrap(), [2.0]);
}

#[test]
fn a_mark_may_begin_the_header_or_a_row() {
    for (header, title) in [("#age", "#age"), ("# age", "# age"), ("% age", "% age")] {
        let table = load(clean().replacen("age", header, 1), "").unwrap();
        assert_eq!(
            (table.rows(), &*table.encoding.names().unwrap()[0]),
            (ROWS, title)
        );
    }
    assert_as_clean(format!("# {}", lines(" ", PLAIN).join("\n")), "");
    let beds = |bed: fn(usize) -> String| {
        let rows = (0..ROWS).map(|row| format!("{},{row}.5,{}\n", bed(row), row % 2));
        "bed,dose,label\n".to_owned() + &String::from_iter(rows)
    };
    let some = beds(|row| ["#4", "hall", "hall"][row % 3].into());
    assert_eq!(load(&some, "").unwrap().rows(), ROWS);
    assert_eq!(
        load(beds(|row| format!("#{}", row % 3)), "")
            .unwrap()
            .rows(),
        ROWS
    );
    assert_eq!(load(&some, "comments = true").unwrap().rows(), 26);
    let struck = beds(|row| if row == 5 { "#hall" } else { "hall" }.into());
    let (table, notes) = load_with_notes(&struck, "").unwrap();
    assert_noted(&notes.warnings, &["line 7", "data.comments = false"]);
    assert_eq!(
        (
            table.rows(),
            load(struck, "comments = false").unwrap().rows()
        ),
        (39, ROWS)
    );
}

#[test]
fn new_rows_may_differ_in_case_and_order_and_end_in_empty_cells() {
    let (table, weights) = (load(clean(), "").unwrap(), [1.0, 10.0, 100.0, 200.0, 0.0]);
    let score = |text: &str| scores(&table, text, "", &weights).unwrap();
    assert_eq!(
        score("SEX ,Cost,D_ose,Age\nm,1,2,3\n f,1,2,4\n"),
        [223.0, 124.0]
    );
    let mean_dose = sum(1, 0..ROWS) / ROWS as f64;
    let scores = score("50,,,\n60,,,\n");
    assert!((scores[1] - 60.0 - 10.0 * mean_dose).abs() < 1e-9 && scores.len() == 2);
}

fn column(title: &str, words: &[&str]) -> String {
    let rows = (0..ROWS).map(|row| format!("{},{row}.5,{}\n", words[row % words.len()], row % 2));
    format!("{title},x,label\n") + &String::from_iter(rows)
}

fn names(text: impl AsRef<[u8]>, keys: &str) -> String {
    load(text, keys)
        .unwrap()
        .encoding
        .names()
        .unwrap()
        .join(" ")
}

#[test]
fn codes_keep_their_zeros() {
    let coded = "category_columns = ['icd']";
    assert_eq!(
        names(column("icd", &["0117", "117", "117.0"]), coded),
        "icd=0117 icd=117 x"
    );
    let text = column("icd", &["250.1", "V57", "250.10"]);
    assert_eq!(names(text, coded), "icd=250.1 icd=250.10 icd=V57 x");
    let text = column("icd", &["0117", "V57", "117"]);
    assert_eq!(names(text, ""), "icd=0117 icd=117 icd=V57 x");
    // A spreadsheet strips the zero, and the only code that fits is meant.
    let table = load(column("icd", &["0117", "0200"]), coded).unwrap();
    let scored = scores(&table, "icd,x\n200,0\n117,0\n", coded, &[1.0, 2.0, 0.0]);
    assert_eq!(scored.unwrap(), [2.0, 1.0]);
}

#[test]
fn what_is_missing_depends_on_the_column() {
    let kids = load(column("kids", &[".", "1", "2", "3", "None"]), "").unwrap();
    assert_eq!(dense_column(&kids, 0)[..5], [2.0, 1.0, 2.0, 3.0, 2.0]);
    assert_refused(
        load(column("kids", &["-", "1", "2", "3"]), ""),
        "data.missing_words",
        (),
    );
    let (_, notes) = load_with_notes(column("kids", &["unknown", "1", "2", "3"]), "").unwrap();
    assert_noted(
        &notes.warnings,
        &["\"unknown\" in \"kids\"", "data.missing_words"],
    );

    let pain = column("pain", &["None", "Mild", "Severe", "NA"]);
    assert_eq!(names(&pain, ""), "pain=Mild pain=None pain=Severe x");
    assert_eq!(load(&pain, "missing = 'drop'").unwrap().rows(), 30);
    assert_eq!(
        names(&pain, "missing_words = ['None']"),
        "pain=Mild pain=Severe x"
    );
    let region = column("region", &["NA", "EU", "AS"]);
    assert_refused(load(&region, ""), "\"NA\" may mark a missing cell", ());
    assert_eq!(
        names(&region, "missing_words = ['NA']"),
        "region=AS region=EU x"
    );
    assert_eq!(
        names(&region, "not_missing = ['NA']"),
        "region=AS region=EU region=NA x"
    );

    let text = "chol,ca,y\n0,0,0\n200,-9,1\n300,2,1\n";
    let table = load(text, "missing_words = { Chol = [0], '*' = [-9] }").unwrap();
    assert_eq!(dense_column(&table, 0), [250.0, 200.0, 300.0]);
    assert_eq!(dense_column(&table, 1), [0.0, 1.0, 2.0]);

    let graded = "x,label\n1,None\n2,mild\n3,severe\n4,None\n";
    let table = load(graded, "positive_label = ['mild', 'severe']").unwrap();
    assert_eq!(table.labels, [-1.0, 1.0, 1.0, -1.0]);
    assert_eq!(load("x,label\n1,None\n2,0\n3,1\n", "").unwrap().rows(), 2);
}

#[test]
fn a_legacy_encoding_is_a_warning_that_its_key_settles() {
    for (encoding, words) in [("gbk", ["女", "男"]), ("cp932", ["ソ", "表"])] {
        let text = column("sex", &words);
        let (bytes, ..) = crate::io::text::encoding_named(encoding)
            .unwrap()
            .encode(&text);
        assert_noted(
            &load_with_notes(&bytes, "").unwrap().1.warnings,
            &["data.encoding"],
        );
        let keys = format!("encoding = '{encoding}'");
        assert_eq!(names(&bytes, &keys), names(&text, ""));
        assert_eq!(names(&text, &keys), names(&text, ""));
    }
    assert_refused(load(clean(), "encoding = 'klingon'"), "data.encoding", ());
}

#[test]
fn a_long_table_is_the_same_from_one_pass_and_from_two() {
    let words = ["a", "bb", "a longer one", "", "0117", "117"];
    let line = |row: usize| format!("{},{},{}\n", words[row * row % 7 % 6], row % 5, row % 2);
    let folder = Folder::new();
    let text = "k,n,label\n".to_owned() + &String::from_iter((0..5000).map(line));
    let settings = settings(folder.write("data", text), "");
    let whole = load_on(1, &settings).unwrap().remove(0);
    let place = |word: &str| {
        ["0117", "117", "a", "a longer one", "bb"]
            .iter()
            .position(|it| *it == word)
    };
    let present = Vec::from_iter((0..5000).flat_map(|row| place(words[row * row % 7 % 6])));
    let mut kinds = present.clone();
    kinds.sort_unstable();
    kinds.dedup();
    let found = whole
        .columns
        .iter()
        .map(|&it| it as usize)
        .filter(|&it| it < kinds.len());
    assert!(found.map(|it| kinds[it]).eq(present));
    let whole = rows(&whole);
    for part in load_on(2, &settings).unwrap() {
        assert!(part.positions.iter().map(|&at| &whole[at]).eq(&rows(&part)));
    }
}
