//! Two nodes' files under `data.min_count = 5`.

use super::*;

/// Each file has ten plain rows and then its `more`.
fn load_pair(more: [&str; 2]) -> Result<Vec<Table>> {
    let folder = Folder::new();
    let plain = (0..10).map(|row| format!("{row}.5,a,0,{}\n", row % 2));
    let plain = "age,ward,smokes,label\n".to_owned() + &String::from_iter(plain);
    let paths = [0, 1].map(|rank| folder.write(&format!("{rank}.csv"), plain.clone() + more[rank]));
    let pattern = paths[0].with_file_name("{rank}.csv");
    load_on(2, &settings(pattern, "min_count = 5"))
}

/// The rows in which the feature with this `name` is not zero.
fn count(table: &Table, name: &str) -> usize {
    let names = table.encoding.names().unwrap();
    let feature = names.iter().position(|it| it == name).unwrap();
    let has = |row: &usize| table.entries(*row).any(|entry| entry.0 == feature);
    (0..table.rows()).filter(has).count()
}

#[test]
fn a_category_or_value_counts_only_on_a_node_where_it_is_common() {
    let (common, rare) = ("3.25,b,1,1\n".repeat(5), "3.25,b,1,1\n4.25,c,1,0\n");
    let tables = load_pair([&common, rare]).unwrap();
    let names = tables[0].encoding.names().unwrap();
    assert_eq!(names, ["age", "ward=a", "ward=b", "smokes"]);
    let counts = |table| ["ward=a", "ward=b", "smokes"].map(|name| count(table, name));
    assert_eq!(counts(&tables[0]), [10, 5, 5]);
    assert_eq!(counts(&tables[1]), [12, 0, 0]);
}

#[test]
fn a_few_rows_in_no_category_get_the_commonest() {
    let common = "3.25,b,0,1\n".repeat(5);
    let tables = load_pair([&common, &format!("{common}1.5,,0,1\n2.5,c,0,0\n")]).unwrap();
    assert_eq!(
        ["ward=a", "ward=b"].map(|name| count(&tables[1], name)),
        [12, 5]
    );
}

#[test]
fn missing_cells_get_the_mean_of_both_nodes() {
    let tables = load_pair([",a,0,1\n", "26,a,0,1\n"]).unwrap();
    assert_eq!(tables[0].entries(10).next(), Some((0, 6.0)));
}

#[test]
fn a_rare_label_is_refused() {
    let error = load_pair(["", "1.5,a,0,2\n"]).err().unwrap().to_string();
    assert!(error.contains("1.csv: has only 1 row"), "{error}");
}
