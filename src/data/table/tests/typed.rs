//! What Parquet, workbooks and ARFF say of their cells, besides the values.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::data_type::{Int32Type, Int64Type};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use super::formats::{edited_xlsx, xlsx};
use super::*;
use crate::data::rows::RowSource;
use crate::io::fixtures::assert_noted;

/// A column of whole numbers: its values, and their levels of definition and repetition.
type Leaf<'a> = (&'a [i64], Option<&'a [i16]>, Option<&'a [i16]>);

fn parquet(fields: &str, leaves: &[Leaf], arrow_schema: Option<&str>) -> Vec<u8> {
    let schema = format!("message m {{ {fields} required int32 label; }}");
    let schema = Arc::new(parse_message_type(&schema).unwrap());
    let entry = |text: &str| vec![KeyValue::new("ARROW:schema".into(), text.to_owned())];
    let properties = WriterProperties::builder().set_key_value_metadata(arrow_schema.map(entry));
    let mut file =
        SerializedFileWriter::new(Vec::new(), schema, properties.build().into()).unwrap();
    let mut group = file.next_row_group().unwrap();
    for (values, defined, repeated) in leaves {
        let mut column = group.next_column().unwrap().unwrap();
        (column
            .typed::<Int64Type>()
            .write_batch(values, *defined, *repeated))
        .unwrap();
        column.close().unwrap();
    }
    let mut labels = group.next_column().unwrap().unwrap();
    (labels
        .typed::<Int32Type>()
        .write_batch(&[0, 1, 1], None, None))
    .unwrap();
    labels.close().unwrap();
    group.close().unwrap();
    file.into_inner().unwrap()
}

const PLAIN: Leaf = (&[3, 7, 3], None, None);

fn names(table: &Table) -> String {
    table.encoding.names().unwrap().join(" ")
}

#[test]
fn parquet_times_are_left_out_and_structs_and_lists_become_columns() {
    let fields =
        "required int64 at (TIMESTAMP(NANOS,false)); required int64 t (TIME(MICROS,false));
        required int64 u (TIME(NANOS,false)); optional group s { required int64 v; }
        required group e (LIST) { repeated group list { required int64 element; } }
        required group r (LIST) { repeated group list { required int64 element; } }";
    let stamps: &[i64] = &[1_700_000_000_000_000_000, 1_710_000_000_000_000_000, 5];
    let leaves: [Leaf; 6] = [
        (stamps, None, None),
        PLAIN,
        PLAIN,
        (&[2, 4], Some(&[1, 0, 1]), None),
        (
            &[1, 2, 3, 4, 5, 6],
            Some(&[1; 6]),
            Some(&[0, 1, 0, 1, 0, 1]),
        ),
        (&[1, 2, 3, 4], Some(&[1; 4]), Some(&[0, 1, 0, 0])),
    ];
    let (table, notes) = load_with_notes(parquet(fields, &leaves, None), "").unwrap();
    assert_eq!(names(&table), "s.v e[0] e[1]");
    assert_eq!(rows(&table)[1].1, [(0, 3.0), (1, 3.0), (2, 4.0)]);
    assert_noted(&notes.facts, &["dates or times: \"at\", \"t\", \"u\""]);
    assert_noted(&notes.warnings, &["\"r\" left out"]);
}

#[test]
fn parquet_says_which_numbers_are_categories() {
    // What PyArrow writes for a dictionary `k` and a plain `label`.
    let schema = "/////9gAAAAQAAAAAAAKAAwABgAFAAgACgAAAAABBAAEAAAAeP///wQAAAACAAAAWAAAABQAAAAQABQACAAGAAcA\
        DAAAABAAEAAAAAAAAQIQAAAAGAAAAAQAAAAAAAAABQAAAGxhYmVsAAAApP///wAAAAEgAAAAEAAYAAgABgAHAAwA\
        EAAUABAAAAAAAAECFAAAADwAAAAcAAAABAAAAAAAAAABAAAAawAAAAgACAAAAAQACAAAAAQAAAD0////AAAAAQgA\
        AAAIAAwACAAHAAgAAAAAAAABIAAAAAAAAAA=";
    for (schema, expected) in [(Some(schema), "k=3 k=7"), (Some("junk"), "k"), (None, "k")] {
        let file = parquet("required int64 k;", &[PLAIN], schema);
        assert_eq!(names(&load(file, "").unwrap()), expected);
    }
}

#[test]
fn parquet_gives_the_order_of_its_categories() {
    // What PyArrow writes for k = [b, a, c] with the categories [c, z, a, b], and for y = [0, 1, 1].
    let file = "UEFSMRUEFSgVKEwVCBUAEgAAAQAAAGMBAAAAegEAAABhAQAAAGIVBhUMFQxcFQYVABUGFRAVBBUAEhwAAAAGAQID\
        CwAVBBUgFSBMFQQVABIAAAAAAAAAAAAAAQAAAAAAAAAVBhUKFQpcFQYVABUGFRAVBBUAEhwAAAAGAQEDBhUEGTw1\
        ABgGc2NoZW1hFQQAFQwlAhgBayUATBwAAAAVBCUCGAF5ABYGGRwZLCYAHBUMGTUABhAZGAFrFQAWBhaAARaAASZM\
        JggpLBUEFQAVAgAVABUQFQIAPBYGGQYZJgAGAAAAJgAcFQQZNQAGEBkYAXkVABYGFnYWdibEASaIASksFQQVABUC\
        ABUAFRAVAgA8KQYZJgAGAAAAFvYBFgYmCBb2AQAZHBgMQVJST1c6c2NoZW1hGKACLy8vLy85QUFBQUFRQUFBQUFB\
        QUtBQXdBQmdBRkFBZ0FDZ0FBQUFBQkJBQUVBQUFBZlAvLy93UUFBQUFDQUFBQVZBQUFBQlFBQUFBUUFCUUFDQUFH\
        QUFjQURBQUFBQkFBRUFBQUFBQUFBUUlRQUFBQUZBQUFBQVFBQUFBQUFBQUFBUUFBQUhrQUFBQ3cvLy8vQUFBQUFV\
        QUFBQUFRQUJnQUNBQUdBQWNBREFBUUFCUUFFQUFBQUFBQUFSUVVBQUFBUUFBQUFCd0FBQUFFQUFBQUFBQUFBQUVB\
        QUFCckFBQUFDQUFJQUFBQUJBQUlBQUFBREFBQUFBZ0FEQUFJQUFjQUNBQUFBQUFBQUFFSUFBQUFCQUFFQUFRQUFB\
        QUFBQUFBABggcGFycXVldC1jcHAtYXJyb3cgdmVyc2lvbiAyNy4wLjAZLBwAABwAAAAFAgAAUEFSMQ==";
    let table = load(BASE64_STANDARD.decode(file).unwrap(), "").unwrap();
    assert_eq!(names(&table), "k=a k=b k=c");
    assert_eq!(table.encoding.variables()[0].order(), [2, 0, 1]);
}

#[test]
fn a_folder_of_parquet_parts_is_one_table() {
    let (folder, part) = (Folder::new(), parquet("required int64 k;", &[PLAIN], None));
    folder.write("t/_SUCCESS", "");
    folder.write("t/site=New%20York/.part-0.crc", "x");
    folder.write("t/site=New%20York/part-0.parquet", &part);
    folder.write("t/site=Rome/part-0.parquet", &part);
    let settings = settings(folder.path("t"), "");
    let table = &load_on(1, &settings).unwrap()[0];
    assert_eq!(
        (table.rows(), &*names(table)),
        (6, "k site=New York site=Rome")
    );
    folder.write(
        "t/site=Rome/part-1",
        parquet("required int64 j;", &[PLAIN], None),
    );
    assert_refused(load_on(1, &settings), "part-1: has other columns", ());
}

#[test]
fn a_parquet_page_must_match_its_checksum() {
    // PyArrow's file of a = [1.5, 2.5] and y = [false, true], as the crate writes no checksums.
    let file = "UEFSMRUGFSAVIBXessDBAUwVBBUAFQQVABUAFQASHAAAAAAAAAAAAPg/AAAAAAAABEAVBhUMFQwVjsnJkgdMFQQV\
        ABUEFQYVABUAEhwAAAACAAAAAwIVBBk8NQAYBnNjaGVtYRUEABUKJQAYAWEAFQAlABgBeQAWBBkcGSwmABwVChkl\
        BgAZGAFhFQAWBBZcFlwmCEkcFQAVABUCAAAAJgAcFQAZFQYZGAF5FQAWBBZIFkgmZEkcFQAVBhUCAAAAFqQBFgQm\
        CBakAQAoIHBhcnF1ZXQtY3BwLWFycm93IHZlcnNpb24gMjcuMC4wGSwcAAAcAAAAoAAAAFBBUjE=";
    let mut file = BASE64_STANDARD.decode(file).unwrap();
    assert_eq!(dense_column(&load(&file, "").unwrap(), 0), [1.5, 2.5]);
    let place = memchr::memmem::find(&file, &2.5f64.to_le_bytes()).unwrap();
    file[place + 6] ^= 2;
    assert_refused(load(file, ""), "checksum", ());
}

#[test]
fn a_parquet_file_is_sized_from_its_footer() {
    let (folder, fields) = (Folder::new(), "required int64 k; required int64 j;");
    let path = folder.write(
        "t",
        parquet(fields, &[PLAIN, (&[-1, 0, 4], None, None)], None),
    );
    let declared = RowSource::open(&path, &Settings::default(), 0, &[])
        .unwrap()
        .declared;
    assert_eq!((declared.rows, declared.non_zero), (3, vec![3, 0, 0]));
}

const SHEET: &str = "a,ward,label\n1.656,north,1\n2,,0\n3,south,1\n4,,0\n";

#[test]
fn a_workbooks_text_is_read_as_csv_is_and_its_numbers_as_they_are() {
    let book = |weight| {
        let edit = |xml: String| xml.replace("text", "").replace(';', ",");
        edited_xlsx(
            &[(
                "s",
                &format!("a,b,c,y\n{weight},text8.551,1.656,0\n70,text950,2,1\n"),
            )],
            edit,
        )
    };
    let table = load(book("78;2"), "").unwrap();
    assert_eq!(rows(&table)[0].1, [(0, 78.2), (1, 8551.0), (2, 1.656)]);
    assert_refused(
        load(book("78.2"), ""),
        "\"8.551\" may mark decimals or thousands",
        (),
    );
    let table = load(book("78.2"), "decimal_mark = ','").unwrap();
    assert_eq!(rows(&table)[0].1, [(0, 78.2), (1, 8551.0), (2, 1.656)]);
}

#[test]
fn a_description_on_the_first_sheet_is_passed_over() {
    let book = xlsx(&[
        ("About", "field,meaning\na,mg\nlabel,died"),
        ("Data", SHEET),
    ]);
    for keys in ["", "label_column = 'label'"] {
        let (table, notes) = load_with_notes(&book, keys).unwrap();
        assert_eq!(dense_column(&table, 0), [1.656, 2.0, 3.0, 4.0]);
        assert_noted(
            &notes.warnings,
            &["\"Data\" is read, of \"About\"", "data.sheet"],
        );
    }
    assert_refused(
        load(&book, "label_column = 'z'"),
        "data.sheet names another",
        (),
    );
}

#[test]
fn merged_hidden_and_stray_cells_are_told() {
    let edit = |xml: String| {
        let end = "<row r='1048576'><c r='XFD1048576'><v>1</v></c></row></sheetData><mergeCells>\
            <mergeCell ref='B2:B3'/><mergeCell ref='B4:B900000'/></mergeCells>";
        (xml.replace("</sheetData>", end)).replace("<row r='3'>", "<row r='3' hidden='1'>")
    };
    let (table, notes) = load_with_notes(edited_xlsx(&[("s", SHEET)], edit), "").unwrap();
    assert_eq!(dense_column(&table, 1), [1.0, 1.0, 0.0, 0.0]);
    assert_eq!(dense_column(&table, 2), [0.0, 0.0, 1.0, 1.0]);
    assert_noted(&notes.facts, &["2 merged cells"]);
    assert_noted(&notes.warnings, &["1 hidden row"]);
    assert_noted(&notes.warnings, &["row 1048576", "left out"]);
    let beside = xlsx(&[("s", &SHEET.replace("2,,0", "2,,0,check this"))]);
    assert_noted(
        &load_with_notes(beside, "").unwrap().1.warnings,
        &["1 stray cell", "row 3"],
    );
}

#[test]
fn a_formula_without_a_value_is_refused_where_it_is_needed() {
    let awaited = "<calcPr fullCalcOnLoad='1'/></workbook>";
    for (cell, end) in [
        ("<f>1+1</f>", "</workbook>"),
        ("<f>1+1</f><v>0</v>", awaited),
    ] {
        let edit = |xml: String| xml.replace("<v>2</v>", cell).replace("</workbook>", end);
        let book = edited_xlsx(&[("s", SHEET)], edit);
        assert_refused(load(&book, ""), "row 3: column 1 (\"a\"): a formula", cell);
        assert_eq!(load(&book, "ignore_columns = ['a']").unwrap().rows(), 4);
    }
}

#[test]
fn arff_has_comments_escapes_dates_weights_and_its_own_categories() {
    let text = "@relation r\n@attribute 'it\\'s' numeric % in mm\n\
        @attribute region {NA EU} % {codes}\n@attribute t date 'yyyyMMdd'\n\
        @attribute class {none,'5% ill'}\n@data\n\
        1,NA,20240131,none % checked, twice\n2,?,20240201,'5% ill',{3}\n\
        {0 4,1 EU,2 20240202},{2}\n";
    let keys = "positive_label = '5% ill'";
    assert_refused(load(text, keys), "line 8: the row has the weight 3", ());
    let table = load(text.replace("{3}", "{1}").replace("{2}", "{1}"), keys).unwrap();
    assert_eq!(names(&table), "it's region=EU region=NA");
    let expected = [
        (-1.0, vec![(0, 1.0), (2, 1.0)]),
        (1.0, vec![(0, 2.0)]),
        (-1.0, vec![(0, 4.0), (1, 1.0)]),
    ];
    assert_eq!(rows(&table), expected);
    assert_eq!(
        scores(&table, text, keys, &[1.0, 0.0, 0.0]).unwrap(),
        [1.0, 2.0, 4.0]
    );
}
