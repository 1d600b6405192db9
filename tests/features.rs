//! What a build says when asked for a feature that it lacks: `cargo test --no-default-features`.

mod common;

#[cfg(not(feature = "gan"))]
#[test]
fn whatever_needs_the_gan_names_its_feature() {
    let sandbox = common::Sandbox::new();
    sandbox.write("a.toml", "[problem]\nkind = 'gan'\n");
    for command in [
        "--config a.toml",
        "--config a.toml --local-nodes 2",
        "check --config a.toml",
        "init --kind gan",
        "sample run --out a.png",
        "score run",
    ] {
        sandbox.dppsp(command).refuses("--features gan");
    }
    assert_eq!(sandbox.files("").len(), 1, "nothing is written");
}

#[cfg(not(feature = "tables"))]
#[test]
fn parquet_and_workbooks_name_their_feature_and_csv_needs_none() {
    let sandbox = common::Sandbox::new();
    sandbox.write("a.toml", "[problem]\nkind = 'auc'\n");
    sandbox.write("a.csv", "a,label\n1,1\n2,0\n3,1\n5,0\n");
    sandbox.write("a.parquet", b"PAR1\x15\x04");
    sandbox.write("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1");
    let file = std::fs::File::create(sandbox.path("a.xlsx")).unwrap();
    let mut workbook = zip::ZipWriter::new(file);
    let options = zip::write::SimpleFileOptions::default();
    workbook.start_file("xl/workbook.xml", options).unwrap();
    workbook.finish().unwrap();

    let train = |file: &str| sandbox.dppsp(&format!("--config a.toml --set data.path={file}"));
    for file in ["a.parquet", "a.xls", "a.xlsx"] {
        train(file).refuses("--features tables").says(file);
    }
    train("a.csv").exits(0);
}

#[cfg(not(feature = "sites"))]
#[test]
fn whatever_needs_sites_names_their_feature() {
    let sandbox = common::Sandbox::new();
    sandbox.write("a.toml", "[problem]\nkind = 'auc'\n");
    for command in ["keygen a", "relay a.toml", "--config a.toml --key a"] {
        sandbox.dppsp(command).refuses("--features sites");
    }
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_launcher_is_told_of_the_feature_and_threads_need_none() {
    let (sandbox, config) = (
        common::Sandbox::new(),
        common::in_repo("configs/matrix-game.toml"),
    );
    let run = |ranks: &str, more: &[&str]| {
        let mut command = std::process::Command::new(common::DPPSP);
        command.env("OMPI_COMM_WORLD_SIZE", ranks).args(more);
        sandbox.start(command.arg("--config").arg(&config)).finish()
    };
    run("2", &[]).refuses("--features mpi");
    let outcome = run("1", &["--local-nodes", "3"]).exits(0);
    assert!(outcome.stdout.contains("\"converged\""));
}
