//! Tables with words, gaps and columns that are no features.

use super::*;
use crate::io::fixtures::assert_noted;

/// A header and 40 rows, whose cells are a function of the row's number.
fn table(header: &str, row: impl Fn(usize) -> String) -> String {
    (0..40).fold(format!("{header}\n"), |text, number| {
        text + &row(number) + "\n"
    })
}

fn wave(row: usize) -> f64 {
    (row * row * 7 % 41) as f64 / 4.0 - 5.0
}

fn mixed() -> String {
    table("note,site,shielded,flow,when,label", |row| {
        let (site, shielded) = (
            ["south", "coast", "north", ""][row % 4],
            ["Yes", "no"][row / 20],
        );
        let gap = ["", "?", "NA", "NaN", "null"].get(row);
        let flow = gap.map_or(format!("{row}.5"), |gap| gap.to_string());
        format!(
            "\"unit {row},\nrow \"\"{row}\"\"\",{site},{shielded},{flow},2024-01-0{},{}",
            row % 3 + 1,
            row % 2
        )
    })
}

fn dense(table: &Table, row: usize) -> Vec<f64> {
    let mut values = vec![0.0; table.features()];
    table
        .entries(row)
        .for_each(|(feature, value)| values[feature] = value);
    values
}

#[test]
fn words_and_gaps_are_encoded_and_each_choice_is_said_once() {
    for bytes in resaved(&mixed()) {
        let (table, notes) = load_with_notes(bytes, "").unwrap();
        let names = ["site=coast", "site=north", "site=south", "shielded", "flow"];
        assert_eq!(table.encoding.names().unwrap(), names);
        assert_eq!(dense(&table, 0), [0.0, 0.0, 1.0, 1.0, 22.5]);
        assert_eq!(dense(&table, 23), [0.0, 0.0, 0.0, 0.0, 23.5]);
        for words in [
            ["40 rows", "\"label\""],
            ["\"note\"", "free text"],
            ["\"site\"", "one-hot"],
            ["\"shielded\"", "1 and 0"],
            ["\"flow\"", "5 missing cells"],
            ["\"when\"", "dates"],
        ] {
            assert_noted(&notes.facts, &words);
            assert_noted(&notes.facts, &words[..1]);
        }
        assert_eq!(notes.warnings, [""; 0]);
    }
}

#[test]
fn lookalike_categories_are_one_unless_short_and_a_trailing_minus_is_a_sign() {
    for other in ["CAFÉ", "café.", "cafe\u{301}", "ｃafé"] {
        let text = table("site,y", |row| {
            format!("{},{}", ["café", other, "bar"][row % 3], row % 2)
        });
        let (table, notes) = load_with_notes(text, "").unwrap();
        assert_eq!(dense_column(&table, 0)[0], dense_column(&table, 0)[1]);
        assert_eq!((table.features(), table.values.len()), (2, 40));
        assert_noted(&notes.facts, &["spelled alike", "in \"site\""]);
    }
    let genes = |row: usize| format!("{},{}", ["AA", "Aa", "aa"][row % 3], row % 2);
    let (genes, notes) = load_with_notes(table("gene,y", genes), "").unwrap();
    assert_eq!(genes.features(), 3);
    assert_noted(&notes.warnings, &["look alike", "data.synonyms"]);
    let signs = |row: usize| format!("{row}.5{},{}", ["", "-", "-"][row % 3], row % 2);
    let heat = dense_column(&load(table("heat,y", signs), "").unwrap(), 0);
    assert_eq!(heat[..2], [0.5, -1.5]);
}

#[test]
fn the_settings_drop_or_refuse_instead() {
    let dropped = load(mixed(), "missing = 'drop'").unwrap();
    assert_eq!(
        (dropped.total(), dense(&dropped, 0)),
        (26, vec![1.0, 0.0, 0.0, 1.0, 5.5])
    );
    assert_refused(
        load(mixed(), "missing = 'refuse'"),
        "line 2: column 4 (\"flow\")",
        (),
    );
    assert_refused(
        load(mixed(), "categories = 'refuse'"),
        "column 2 (\"site\") holds words",
        (),
    );
    let coded = load(
        "a,b,y\n3,-999,1\n1,4,0\n3,-,1\n",
        "category_columns = ['a']\nmissing_words = [-999, '-']",
    );
    assert_eq!(dense(&coded.unwrap(), 2), [0.0, 1.0, 4.0]);
}

#[test]
fn files_for_each_node_give_the_encoding_of_their_union() {
    let (folder, text) = (Folder::new(), mixed().replace(",\nrow", ", row"));
    let lines: Vec<&str> = text.lines().collect();
    // The first file has one site and no flow.
    for (rank, rows) in [1..2, 2..22, 22..41].into_iter().enumerate() {
        folder.write(
            &format!("part-{rank}"),
            [&lines[..1], &lines[rows]].concat().join("\n"),
        );
    }
    let parts = load_on(3, &settings(folder.path("part-{rank}"), "")).unwrap();
    assert_eq!(
        parts.iter().flat_map(rows).collect::<Rows>(),
        rows(&load(text, "").unwrap())
    );
}

#[test]
fn all_problems_come_at_once_with_their_lines() {
    let text = table("a,b,c,d,y", |row| match row {
        3 => "1.5,2".into(),
        5 => "n.d.,1,\"1,2,3\",€1,1".into(),
        9 => "0.5,two,2,$2,0".into(),
        _ => format!("{},{},{row},${row},{}", wave(row), row % 3, row % 3),
    });
    let message = load(text, "").err().unwrap().to_string();
    for problem in [
        "6 problems",
        "line 5: has 2 cells",
        "line 7: column 1 (\"a\"): \"n.d.\" is not a number",
        "line 11: column 2 (\"b\"): \"two\"",
        "line 7: column 3 (\"c\"): \"1,2,3\"",
        "line 7: column 4 (\"d\"): \"€1\" is not in the unit",
        "3 labels",
    ] {
        assert!(message.contains(problem), "{problem} in {message}");
    }
    let swallowed = "a,b,y\n1,\"x,1\n2,y,0\n3,\"z,1\n";
    assert_refused(load(swallowed, ""), "line 2: a quote opens", ());
}

#[test]
fn numbers_beside_common_words_are_categories_or_codes() {
    let text = table("doors,ticket,y", |row| {
        let ticket = if row % 4 == 0 {
            format!("PC {row}")
        } else {
            (row * 997).to_string()
        };
        format!("{},{ticket},{}", ["2", "4", "5more"][row % 3], row % 2)
    });
    let names = load(text, "").unwrap().encoding.names().unwrap();
    assert_eq!(names, ["doors=2", "doors=4", "doors=5more"]);
}

#[test]
fn a_heading_is_told_from_data() {
    let body = |row: usize| {
        format!(
            "{},{},{},{},{}",
            wave(row),
            wave(row + 1),
            wave(row + 2),
            wave(row + 3),
            row % 2
        )
    };
    for header in [
        "Exported,2024-01-02\n\na,b,c,d,y",
        ",X1,X2,X3,Y\na,b,c,d,y",
        "a,b,c,d,y\ncm,cm,kg,s,",
    ] {
        let (table, notes) = load_with_notes(table(header, body), "").unwrap();
        assert_eq!(
            (table.total(), table.encoding.names().unwrap().concat()),
            (40, "abcd".into()),
            "{header}"
        );
        assert_noted(&notes.facts, &["text above the data"]);
    }
    let words = table("low,red,no", |row| {
        format!(
            "{},{},{}",
            ["low", "high", "mid"][row % 3],
            ["red", "blue", "tan"][row / 14],
            ["no", "yes"][row % 2]
        )
    });
    assert_eq!(load(words, "").unwrap().total(), 41);
}

#[test]
fn labels_in_quotes_and_row_numbers_saved_twice_are_seen_through() {
    for text in [
        "0.5,0,-2,'1'\n0,4,0,'-1'\n7,1.5,1,'1'\n",
        ",Unnamed: 0,a,b,c,label\n0,0,0.5,0,-2,1\n1,1,0,4,0,0\n2,2,7,1.5,1,1\n",
        "a,b,c,income\n0.5, 0, -2, >50K\n0, 4, 0, <=50K\n7, 1.5, 1, >50K.\n",
    ] {
        assert_eq!(rows(&load(text, "").unwrap()), expected(), "{text}");
    }
}

#[test]
fn doubtful_guesses_are_warnings() {
    let cases = [
        (
            "id,a,label",
            ["\"id\"", "data.ignore_columns"],
            (|row| format!("{},{},{}", row * 17 % 43, wave(row), row % 2)) as fn(_) -> _,
        ),
        (
            "serial,a,label",
            ["\"serial\"", "data.ignore_columns"],
            |row| format!("{},{},{}", 5000 + row, wave(row), row % 2),
        ),
        (
            "a,failed,serviced",
            [
                "\"serviced\", is taken as the label, but two values are also in \"failed\"",
                "data.label_column",
            ],
            |row| format!("{},{},{}", wave(row), row / 20, row % 2),
        ),
        (
            "a,label",
            ["1 row left out for a missing label", "line 9"],
            |row| {
                format!(
                    "{},{}",
                    wave(row),
                    if row == 7 { "?" } else { ["0", "1"][row % 2] }
                )
            },
        ),
        (
            "a,label",
            ["1 line left out as comments", "line 9"],
            |row| {
                format!(
                    "{}{},{}",
                    if row == 7 { "#" } else { "" },
                    wave(row),
                    row % 2
                )
            },
        ),
    ];
    for (header, words, row) in cases {
        let (_, notes) = load_with_notes(table(header, row), "").unwrap();
        assert_noted(&notes.warnings, &words);
        assert_eq!(notes.warnings.len(), 1);
    }
}

#[test]
fn held_out_rows_are_matched_by_title_and_take_the_training_encoding() {
    let training = "site,flow,label\ncoast,1,yes\nnorth,2,no\nnorth,6,no\n";
    let (table, notes) = held_out_with_notes(
        training,
        "label,extra,flow,site\nyes.,x,,north\nno.,y,4,moon\nno.,y,5,\n",
    )
    .unwrap();
    assert_eq!(
        rows(&table),
        [(1.0, vec![(1, 1.0), (2, 3.0)]), (-1.0, vec![(2, 5.0)])]
    );
    assert_noted(&notes.facts, &["\"yes.\" as \"yes\""]);
    assert_noted(&notes.warnings, &["\"moon\" in \"site\""]);
    let untitled = held_out_with_notes(training, "north,3,yes\ncoast,5,no\n")
        .unwrap()
        .0;
    assert_eq!(
        rows(&untitled),
        [
            (1.0, vec![(1, 1.0), (2, 3.0)]),
            (-1.0, vec![(0, 1.0), (2, 5.0)])
        ]
    );
    assert_refused(
        held_out_with_notes(training, "site,rate,label\nnorth,1,no\n"),
        "has: \"flow\"",
        (),
    );
    assert_refused(
        held_out_with_notes(training, "site,flow,label\nnorth,low,no\n"),
        "line 2",
        (),
    );
}
