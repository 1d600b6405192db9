mod dialects;
mod doubts;
#[cfg(feature = "tables")]
mod formats;
mod limited;
mod nodes;
#[cfg(feature = "tables")]
mod typed;
mod untidy;

use std::path::PathBuf;

use super::*;
use crate::data::paths::Paths;
use crate::io::fixtures::{Folder, assert_refused, npy, npy_f64, npz, resaved};
use crate::network::on_threads;

type Rows = Vec<(f64, Vec<(usize, f64)>)>;

const LIBSVM: &str = "+1 1:0.5 3:-2\n-1 2:4\n+1 1:7 2:1.5 3:1\n";

fn expected() -> Rows {
    vec![
        (1.0, vec![(0, 0.5), (2, -2.0)]),
        (-1.0, vec![(1, 4.0)]),
        (1.0, vec![(0, 7.0), (1, 1.5), (2, 1.0)]),
    ]
}

fn settings(path: PathBuf, keys: &str) -> Settings {
    Settings {
        path: Some(path.into()),
        ..toml::from_str(keys).unwrap()
    }
}

fn rows(table: &Table) -> Rows {
    (0..table.rows())
        .map(|row| (table.label(row), table.entries(row).collect()))
        .collect()
}

fn load(bytes: impl AsRef<[u8]>, keys: &str) -> Result<Table> {
    load_with_notes(bytes, keys).map(|(table, _)| table)
}

fn load_with_notes(bytes: impl AsRef<[u8]>, keys: &str) -> Result<(Table, Notes)> {
    let (folder, mut notes) = (Folder::new(), Notes::default());
    let settings = settings(folder.write("data", bytes), keys);
    Ok((
        load_table(&settings, 0, &mut Team::solo(), &mut notes)?,
        notes,
    ))
}

fn dense_column(table: &Table, feature: usize) -> Vec<f64> {
    let value = |row| table.entries(row).find(|entry| entry.0 == feature);
    Vec::from_iter((0..table.rows()).map(|row| value(row).map_or(0.0, |entry| entry.1)))
}

/// What `dppsp predict` would give for a file, after training on the `table`.
fn scores(table: &Table, bytes: impl AsRef<[u8]>, keys: &str, weights: &[f64]) -> Result<Vec<f64>> {
    let folder = Folder::new();
    let (path, settings) = (folder.write("new", bytes), toml::from_str(keys).unwrap());
    let new = NewRows::read(&path, &table.encoding, &settings, &[])?.table;
    let score = |row| {
        new.entries(row)
            .map(|(at, value)| value * weights[at])
            .sum()
    };
    Ok((0..new.rows()).map(score).collect())
}

fn held_out_with_notes(training: &str, test: &str) -> Result<(Table, Notes)> {
    let (folder, mut notes, team) = (Folder::new(), Notes::default(), &mut Team::solo());
    let settings = Settings {
        test_path: Some(folder.write("test", test).into()),
        ..settings(folder.write("train", training), "")
    };
    let training = load_table(&settings, 0, team, &mut Notes::default())?;
    Ok((
        load_held_out(&settings, &training, team, &mut notes)?.unwrap(),
        notes,
    ))
}

fn load_on(nodes: usize, settings: &Settings) -> Result<Vec<Table>> {
    on_threads(nodes, |team| {
        team.start_together(|team| load_table(settings, 3, team, &mut Notes::default()))
    })
}

#[test]
fn every_text_format_gives_the_same_table() {
    let files = [
        (LIBSVM, ""),
        (
            "# note\n\n1 qid:3 0:.5 2:-2e0 # why\n0\t1:4 \n1.0 2:1 1:1.5 0:7",
            "",
        ),
        ("2 1:0.5 3:-2\n1 1:0 2:4\n2 1:7 2:1.5 3:1\n", ""),
        (
            "1 1:0.5 3:-2\n2 2:4\n1 1:7 2:1.5 3:1\n",
            "positive_label = 1",
        ),
        ("0.5,0,-2,1\n0,4,0,0\n7,1.5,1,1\n", ""),
        ("1 0.5 0 -2\n0 0 4 0\n1 7 1.5 1\n", "label_column = 1"),
        (
            "Class,a,b,c\nyes,0.5,0,-2\nno,0,4,FALSE\nyes,7,1.5,True\n",
            "",
        ),
        (
            "My export;;;\na;b;c;sick;\n0,5;0;-2;1;\n;;;;\n0;4;0;-1;\n7;1,5;1;1;\n",
            "",
        ),
        (",a,b,c,y\n0,0.5,0,-2,1\n1,0,4,0,0\n2,7,1.5,1,1\n", ""),
        (
            "\"a\" \"b\" \"c\" \"y\"\n\"1\" 0.5 0 -2 1\n\"2\" 0 4 0 0\n\"3\" 7 1.5 1 1\n",
            "",
        ),
        ("0,1,2,label\n0.5,0,-2,1\n0,4,0,0\n7,1.5,1,1\n", ""),
        ("0,1,2,3\n0.5,0,-2,1\n0,4,0,0\n7,1.5,1,1\n", "header = true"),
        (
            "id\tkind\ta\tb\tc\nr1\t\"big cat\"\t0.5\t0\t-2\nr2\tdog\t0\t4\t0\nr3\tbig cat\t7\t1.5\t1\n",
            "label_column = 'kind'\npositive_label = 'big cat'\nignore_columns = ['id']",
        ),
    ];
    for (text, keys) in files {
        for bytes in resaved(text) {
            let table = load(bytes, keys).unwrap_or_else(|error| panic!("{text:?}: {error}"));
            assert_eq!(
                (table.features(), rows(&table)),
                (3, expected()),
                "{text:?}"
            );
        }
    }
}

#[test]
fn arrays_give_the_same_table() {
    let features = npy_f64("3, 3", &[0.5, 0.0, -2.0, 0.0, 4.0, 0.0, 7.0, 1.5, 1.0]);
    let by_column = [
        0.5f32, 0.0, 7.0, 0.0, 4.0, 1.5, -2.0, 0.0, 1.0, 1.0, 0.0, 1.0,
    ];
    let files = [
        npz(&[
            ("X", features.clone()),
            ("y", npy("|b1", false, "3,", &[1, 0, 1])),
        ]),
        npz(&[
            ("arr_0", features),
            ("arr_1", npy("|u1", false, "3, 2", &[0, 1, 1, 0, 0, 1])),
        ]),
        npy(
            ">f4",
            true,
            "3, 4",
            &by_column.map(f32::to_be_bytes).concat(),
        ),
    ];
    for bytes in files {
        assert_eq!(rows(&load(bytes, "").unwrap()), expected());
    }
}

#[test]
fn a_bad_or_ambiguous_file_names_the_cause() {
    let cases = [
        ("", "", "no rows"),
        ("a,b,label\n", "", "no rows"),
        // An IDX file of no rows and two billion columns.
        ("\0\0\x08\x02\0\0\0\0\x7f\0\0\0", "", "no rows"),
        (
            "1 1:1\n-1 1000000000000:1\n",
            "",
            "line 2: the feature index",
        ),
        ("1 1:1\n-1 2:1 2:3\n", "", "given twice"),
        ("1 1:1\n-1 2:nan\n", "", "not a finite number"),
        ("1 1:0,5\n-1 2:1\n", "", "line 1: feature 1"),
        ("1 1:1\n-1 -2:1\n", "", "expected index:value"),
        ("1 1:1\n2:1\n", "", "line 2: the label"),
        ("1 1:1\n1 2:1\n", "", "two classes"),
        ("1 1:1\n2 1:1\n3 1:1\n", "", "3 labels"),
        ("1 0:1\n2 1:1\n", "index_base = 1", "index_base = 0"),
        (LIBSVM, "positive_label = 2", "the labels are \"-1\", \"1\""),
        ("1,about 2,0\n3,1,1\n", "", "set data.header"),
        (LIBSVM, "limit = 1", "two classes"),
        (LIBSVM, "labels_path = 'y.npy'", "remove data.labels_path"),
        ("1 qid:1\n0 qid:1\n", "", "no features"),
        (LIBSVM, "batch = 0", "data.batch"),
        (LIBSVM, "concentration = nan", "data.concentration"),
        ("1,cat\n2,dog\n3,dog\n", "", "set data.positive_label"),
        ("1,5,0\n0,6,1\n", "", "set data.label_column"),
        ("0,1,2\n0.5,6,1\n", "", "set data.header"),
        ("a,b,y\n1,2,0\n3,1\n", "", "line 3: has 2 cells"),
        ("a,b,y\n1,x,0\n3;x;1\n4,x,1\n", "", "line 3: has 1 cell"),
        (
            "a,b,y\n1,,0\n3,1,1\n",
            "missing = 'refuse'",
            "line 2: column 2 (\"b\")",
        ),
        ("NA,2,0\n3,1,1\n", "missing = 'refuse'", "line 1: column 1"),
        (
            "1,2,0\n#N/A,1,1\n",
            "missing = 'refuse'",
            "line 2: column 1",
        ),
        (
            "a,b,y\n1,2,?\n3,1,1\n",
            "missing = 'refuse'",
            "label is missing",
        ),
        ("a,b,y\n\"1,234\",2,0\n3,1,1\n", "", "decimals or thousands"),
        ("a,b,y\n1,2,0\n", "label_column = 'z'", "the titles are"),
        ("a,b,y\n1,2,0\n", "label_column = 0", "count from 1 to 3"),
    ];
    for (text, keys, expected) in cases {
        assert_refused(load(text, keys), expected, text);
    }
}

#[test]
fn the_shards_make_up_the_file_and_match_the_survey() {
    let folder = Folder::new();
    let text: String = (0..50)
        .map(|row| format!("{} {}:{}\n", row % 3, row % 7 + 1, row + 1))
        .collect();
    let path = folder.write("data", text);
    for keys in [
        "split = 'random'",
        "split = 'by-label'",
        "split = 'dirichlet'",
        "limit = 20",
    ] {
        let settings = settings(path.clone(), &format!("positive_label = 0\n{keys}"));
        let whole = rows(&load_on(1, &settings).unwrap()[0]);
        assert_eq!(whole.len(), settings.limit.unwrap_or(50));
        let mut joined = vec![Default::default(); whole.len()];
        let survey = survey_table(&settings, 3, 4, &mut Notes::default())
            .unwrap()
            .0;
        for (table, shard) in load_on(4, &settings).unwrap().iter().zip(survey.shards) {
            let positives = table.labels.iter().filter(|&&label| label > 0.0).count();
            assert_eq!(shard.class_counts, [table.rows() - positives, positives]);
            assert_eq!((table.total(), table.features()), (whole.len(), 7));
            for (&position, row) in table.positions.iter().zip(rows(table)) {
                joined[position] = row;
            }
        }
        assert_eq!(joined, whole, "{keys}");
    }
    assert_refused(
        survey_table(
            &settings(path, "positive_label = 0"),
            0,
            51,
            &mut Notes::default(),
        ),
        "50 samples",
        (),
    );
}

#[test]
fn nodes_with_their_own_files_agree_on_features_base_and_labels() {
    let folder = Folder::new();
    folder.write("part-0", "2 1:1\n2 4:2\n");
    folder.write("part-1", "1 0:3\n");
    let settings = settings(folder.path("part-{rank}"), "");
    let tables = load_on(2, &settings).unwrap();
    assert_eq!(
        rows(&tables[0]),
        [(1.0, vec![(1, 1.0)]), (1.0, vec![(4, 2.0)])]
    );
    assert_eq!(rows(&tables[1]), [(-1.0, vec![(0, 3.0)])]);
    assert_eq!(
        (
            tables[1].features(),
            tables[1].total(),
            &tables[1].positions[..]
        ),
        (5, 3, &[2][..])
    );
    assert_refused(load_on(3, &settings), "part-2: no such file", ());
}

#[test]
fn held_out_rows_are_read_as_the_training_rows_were() {
    let held_out = |training, test| held_out_with_notes(training, test).map(|(table, _)| table);
    let table = held_out("1 0:1\n0 2:1\n", "0 1:5 9:1\n1 2:6\n").unwrap();
    assert_eq!(
        rows(&table),
        [(-1.0, vec![(1, 5.0)]), (1.0, vec![(2, 6.0)])]
    );
    assert_refused(held_out(LIBSVM, "1 0:1\n-1 1:1\n"), "index_base", ());
    assert_refused(
        held_out(LIBSVM, "1 1:1\n0 1:1\n"),
        "has the label \"0\"",
        (),
    );
    assert_refused(held_out(LIBSVM, "1 1:1\n"), "one class", ());
}
