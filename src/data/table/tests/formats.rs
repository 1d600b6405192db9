//! The formats that other programs write.

use std::sync::Arc;

use parquet::basic::Compression;
use parquet::data_type::{ByteArrayType, DoubleType, FloatType};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use super::*;
use crate::io::fixtures::{assert_noted, zipped};
use crate::io::usage::Usage;

/// A workbook with a sheet for each name and CSV text.
pub(super) fn xlsx(sheets: &[(&str, &str)]) -> Vec<u8> {
    edited_xlsx(sheets, |xml| xml)
}

/// The same, with each part's XML passed through `edit`.
pub(super) fn edited_xlsx(sheets: &[(&str, &str)], edit: impl Fn(String) -> String) -> Vec<u8> {
    let schema = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let (mut files, mut names, mut links) = (Vec::new(), String::new(), String::new());
    for (id, (name, text)) in (1..).zip(sheets) {
        let row = |(line, row): (u32, &str)| {
            let cell = |(column, cell): (char, &str)| match cell.parse::<f64>() {
                Ok(_) => format!("<c r='{column}{line}'><v>{cell}</v></c>"),
                Err(_) if cell.is_empty() => String::new(),
                Err(_) => format!("<c r='{column}{line}' t='inlineStr'><is><t>{cell}</t></is></c>"),
            };
            format!(
                "<row r='{line}'>{}</row>",
                ('A'..).zip(row.split(',')).map(cell).collect::<String>()
            )
        };
        let rows: String = (1..).zip(text.lines()).map(row).collect();
        files.push((
            format!("xl/worksheets/sheet{id}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        ));
        names += &format!("<sheet name='{name}' sheetId='{id}' r:id='rId{id}'/>");
        links += &format!(
            "<Relationship Id='rId{id}' Type='{schema}/worksheet' Target='worksheets/sheet{id}.xml'/>"
        );
    }
    let main = format!(
        "<Relationship Id='rId1' Type='{schema}/officeDocument' Target='xl/workbook.xml'/>"
    );
    files.extend([
        (
            "xl/workbook.xml".into(),
            format!("<workbook xmlns:r='{schema}'><sheets>{names}</sheets></workbook>"),
        ),
        (
            "xl/_rels/workbook.xml.rels".into(),
            format!("<Relationships>{links}</Relationships>"),
        ),
        (
            "_rels/.rels".into(),
            format!("<Relationships>{main}</Relationships>"),
        ),
    ]);
    zipped(
        files
            .into_iter()
            .map(|(name, xml)| (name, edit(xml).into_bytes())),
    )
}

/// The rows of [`expected`], and one without a label.
fn parquet(compression: Compression) -> Vec<u8> {
    let schema = "message m { required double a; required float b; required double c; optional binary label (UTF8); }";
    let schema = Arc::new(parse_message_type(schema).unwrap());
    let properties = WriterProperties::builder()
        .set_compression(compression)
        .build();
    let mut file = SerializedFileWriter::new(Vec::new(), schema, properties.into()).unwrap();
    let mut group = file.next_row_group().unwrap();
    for place in 0.. {
        let Some(mut column) = group.next_column().unwrap() else {
            break;
        };
        let labels = ["yes", "no", "yes"].map(Into::into);
        let written = match place {
            0 => column
                .typed::<DoubleType>()
                .write_batch(&[0.5, 0.0, 7.0, 9.0], None, None),
            1 => column
                .typed::<FloatType>()
                .write_batch(&[0.0, 4.0, 1.5, 9.0], None, None),
            2 => column
                .typed::<DoubleType>()
                .write_batch(&[-2.0, 0.0, 1.0, 9.0], None, None),
            _ => column
                .typed::<ByteArrayType>()
                .write_batch(&labels, Some(&[1, 1, 1, 0]), None),
        };
        written.and_then(|_| column.close()).unwrap();
    }
    group.close().unwrap();
    file.into_inner().unwrap()
}

const SHEET: &str = "a,b,c,label\n0.5,0,-2,1\n0,4,0,0\n7,1.5,1,1\n";
const ARFF: &str = "% pumps\n@RELATION 'p q'\n@attribute 'a b' numeric\n@ATTRIBUTE b REAL\n\
    @attribute c numeric\n@attribute class {'no, not',yes}\n@DATA\n";

#[test]
fn workbooks_parquet_and_arff_give_the_same_table() {
    let positive = "positive_label = 'yes'";
    let files = [
        (xlsx(&[("rows", SHEET)]), ""),
        (
            xlsx(&[("empty", ""), ("rows", &format!("Our pumps\n\n{SHEET}"))]),
            "",
        ),
        (
            xlsx(&[("about", "nothing"), ("rows", SHEET)]),
            "sheet = 'rows'",
        ),
        (parquet(Compression::SNAPPY), ""),
        (parquet(Compression::ZSTD(Default::default())), ""),
        (
            format!("{ARFF}0.5, 0, -2, yes\n% note\n0,4,0,'no, not'\n7,1.5,1,\"yes\"\n").into(),
            positive,
        ),
        (
            format!(
                "{ARFF}{{0 0.5, 2 -2, 3 yes}}\n{{1 4, 3 'no, not'}}\n{{0 7,1 1.5,2 1,3 yes}}\n"
            )
            .into(),
            positive,
        ),
    ];
    for (case, (bytes, keys)) in files.into_iter().enumerate() {
        let table = load(bytes, keys).unwrap_or_else(|error| panic!("case {case}: {error}"));
        assert_eq!(rows(&table), expected(), "case {case}");
    }
    let (_, notes) = load_with_notes(xlsx(&[("old", SHEET), ("new", SHEET)]), "").unwrap();
    assert_noted(&notes.warnings, &["\"old\" is read", "data.sheet"]);
}

#[test]
fn a_reader_says_what_decides_the_keys_that_apply() {
    use Usage::*;
    let archive = npz(&[
        ("x", npy_f64("2, 1", &[1.0, 2.0])),
        ("y", npy_f64("2,", &[0.0, 1.0])),
    ]);
    for (bytes, own) in [
        (
            xlsx(&[("rows", SHEET)]),
            &[Header, LabelColumn, Workbook][..],
        ),
        (parquet(Compression::SNAPPY), &[LabelColumn]),
        (archive, &[Archive]),
    ] {
        let expected = [Table, TwoClasses, Cells, Columns]
            .iter()
            .chain(own)
            .copied();
        assert_eq!(
            load_with_notes(bytes, "").unwrap().1.usage,
            expected.collect()
        );
    }
}

#[test]
fn arff_says_which_numbers_are_categories() {
    let text = "@relation r\n@attribute a {1,2,3}\n@attribute class {0,1}\n@data\n3,1\n1,0\n?,1\n";
    let names = load(text, "").unwrap().encoding.names().unwrap();
    assert_eq!(names, ["a=1", "a=3"]);
}

#[test]
fn a_sparse_matrix_of_each_kind_gives_the_same_table() {
    let list = |values: &[f64]| npy_f64(&format!("{},", values.len()), values);
    let kinds: [(_, [(_, &[f64]); 3]); 3] = [
        (
            "csr",
            [
                ("indptr", &[0., 2., 3., 6.]),
                ("indices", &[2., 0., 1., 0., 1., 2.]),
                ("data", &[-2., 0.5, 4., 7., 1.5, 1.]),
            ],
        ),
        (
            "csc",
            [
                ("indptr", &[0., 2., 4., 6.]),
                ("indices", &[0., 2., 1., 2., 0., 2.]),
                ("data", &[0.5, 7., 4., 1.5, -2., 1.]),
            ],
        ),
        (
            "coo",
            [
                ("row", &[2., 0., 0., 1., 2., 2., 2.]),
                ("col", &[0., 0., 2., 1., 0., 1., 2.]),
                ("data", &[3., 0.5, -2., 4., 4., 1.5, 1.]),
            ],
        ),
    ];
    for (kind, arrays) in kinds {
        let folder = Folder::new();
        let mut members = arrays.map(|(name, values)| (name, list(values))).to_vec();
        members.extend([
            ("format", npy("|S3", false, "", kind.as_bytes())),
            ("shape", list(&[3., 4.])),
        ]);
        let settings = settings(folder.write("rows.npz", npz(&members)), "");
        assert_refused(load_on(1, &settings), "data.labels_path", kind);
        folder.write("rows-labels.npy", list(&[1., 0., 1.]));
        let table = &load_on(1, &settings).unwrap()[0];
        assert_eq!((table.features(), rows(table)), (4, expected()), "{kind}");
    }
}

#[test]
fn a_damaged_or_foreign_file_is_named_as_such() {
    let whole = parquet(Compression::UNCOMPRESSED);
    let cases = [
        (whole[..whole.len() / 2].to_vec(), "Parquet"),
        (xlsx(&[("rows", SHEET)])[..300].to_vec(), "workbook"),
        (b"MATLAB 5.0 MAT-file\0\0".to_vec(), "scipy.io.loadmat"),
        (b"[{\"a\": 1, \"y\": 0}]".to_vec(), "read_json"),
        (b"<!DOCTYPE html>\n<p>a, b</p>".to_vec(), "web page"),
        (
            format!("{ARFF}{{2 1, 1 1}}\n").into(),
            "line 8: expected `index value`",
        ),
    ];
    for (bytes, expected) in cases {
        assert_refused(load(bytes, ""), expected, expected);
    }
    // Whatever byte is wrong, the decoder must not panic.
    for place in 4..whole.len() {
        let mut damaged = whole.clone();
        damaged[place] ^= 0x15;
        assert!(
            load(damaged, "")
                .err()
                .is_none_or(|error| error.is_bad_input())
        );
    }
}
