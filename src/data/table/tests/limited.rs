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

#[test]
fn a_value_that_is_rare_on_one_node_stops_all_and_is_not_told() {
    let common = "3.25,b,1,1\n".repeat(5);
    assert_eq!(load_pair([&common, ""]).unwrap()[0].rows(), 15);
    for (rare, columns) in [
        ("3.25,b,0,1\n", "\"ward\","),
        ("3.25,secret,0,1\n", "\"ward\","),
        ("3.25,,0,1\n", "\"ward\","),
        ("3.25,a,1,1\n", "\"smokes\","),
        (
            "1.5,c,1,1\n2.5,d,0,1\n3.5,e,0,1\n4.5,c,0,1\n5.5,d,0,1\n",
            "\"ward\", \"smokes\",",
        ),
    ] {
        let error = load_pair([&common, rare]).err().unwrap().to_string();
        assert!(
            error.contains(&format!("stand out in {columns} by")),
            "{error}"
        );
        assert!(!error.contains("secret"), "{error}");
    }
    // It is another spelling of a common one.
    let ward = "3.25,north,0,1\n".repeat(5);
    assert!(load_pair([&ward, &format!("{ward}1.5,North,0,1\n")]).is_ok());
}

#[test]
fn missing_cells_get_the_mean_of_both_nodes() {
    let tables = load_pair([",a,0,1\n", "26,a,0,1\n"]).unwrap();
    assert_eq!(tables[0].entries(10).next(), Some((0, 6.0)));
}

#[test]
fn a_rare_label_is_refused() {
    let error = load_pair(["", "1.5,a,0,2\n"]).err().unwrap().to_string();
    assert!(error.contains("a label has fewer than"), "{error}");
}
