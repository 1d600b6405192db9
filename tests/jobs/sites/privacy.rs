//! What leaves a site.

use std::sync::atomic::Ordering::Relaxed;

use super::{AUC, Study, proxy, rows};

const WORDS: [&str; 2] = ["Quillfeather", "Zanzibarine"];
const VALUES: [f64; 2] = [987.654321, -4321.0];

/// Gives east the highest age and the lowest dose, in rows of their own that have these wards.
fn plant(study: &Study, [ward, other]: [&str; 2]) {
    let [age, dose] = VALUES;
    let planted = format!("{age},1.5,{ward},1\n50.5,{dose},{other},0\n51.5,1.25,{other},1\n");
    study.sandbox.write("1/rows.csv", rows(1, 80) + &planted);
}

/// The markers in `bytes`: as text, as a checksum in text, or as a number in memory.
fn markers_in(bytes: &[u8]) -> Vec<String> {
    let checksum = |word: &str| crc32fast::hash(word.as_bytes()).to_string();
    let words = WORDS.map(|word| [word.into(), checksum(word).into_bytes()]);
    let values = VALUES.map(|value| {
        [
            format!("{value:?}").into_bytes(),
            value.to_le_bytes().into(),
        ]
    });
    let forms = words.into_iter().chain(values).flatten();
    let found = forms.filter(|form| memchr::memmem::find(bytes, form).is_some());
    found
        .map(|form| String::from_utf8_lossy(&form).into())
        .collect()
}

/// Asserts that no marker is in what east has sent, or anywhere at north.
#[track_caller]
fn assert_kept_at_home(study: &Study, log_of_north: &str) {
    let mut places = study.sandbox.files("0");
    places.insert("east's messages".into(), study.sandbox.bytes("1/record"));
    places.insert("the log".into(), log_of_north.into());
    for (place, content) in places {
        assert_eq!(markers_in(&content), [""; 0], "{place}");
    }
}

#[test]
fn no_single_row_shows_in_what_a_site_sends_or_at_the_others() {
    for kind in ["auc", "dro-logistic", "linear"] {
        let study = Study::of_tables(&AUC.replace("auc", kind), [2, 1]);
        plant(&study, ["a", "b"]);
        let jobs = [
            study.start(0, ""),
            study.start(1, "--set data.test_path=1/rows.csv"),
        ];
        let [north, _] = jobs.map(|job| job.finish().exits(0));
        assert_kept_at_home(&study, &(north.stderr + &north.stdout));
        if kind == "dro-logistic" {
            assert!(study.sandbox.tensor("0/run", "y").is_empty());
            assert!(study.sandbox.path("1/run/own-rows.safetensors").exists());
        }
    }
}

#[test]
fn rare_rows_stop_all_sites_which_learn_only_the_column() {
    let [ward, label] = WORDS;
    for (row, cause) in [
        (format!("50,1.5,{ward},1\n"), "stand out in \"ward\""),
        (format!("50,1.5,a,{label}\n"), "a label has fewer"),
    ] {
        let study = Study::of_tables(AUC, [3, 3]);
        study.sandbox.write("1/rows.csv", rows(1, 80) + &row);
        study
            .sandbox
            .start(&mut study.command(1, "check", ""))
            .finish()
            .refuses(cause);
        let ends = study
            .start_all()
            .into_iter()
            .map(|job| job.finish().refuses(cause));
        assert_kept_at_home(&study, &Vec::from_iter(ends)[0].stderr);
    }
}

#[test]
fn each_site_gets_the_coefficients_and_figures_of_one_job_from_files_that_differ() {
    let config = AUC.replace("'auc'\nridge = 0.01", "'linear'");
    let study = Study::of_tables(
        &config.replace("[solver]", "test_share = 0.25\n[solver]"),
        [2, 1],
    );
    let job = "--config 0/study.toml --set data.path={rank}/rows.csv --set data.min_count=5";
    let job = format!("{job} --local-nodes 2 --set output.dir=run");
    study.sandbox.dppsp(&job).exits(0);
    let reversed = |line: &str| Vec::from_iter(line.rsplit(',')).join(";") + "\n";
    let east = String::from_iter(study.sandbox.text("1/rows.csv").lines().map(reversed));
    study.sandbox.write("1/rows.csv", east.replace('.', ","));
    for job in study.start_all() {
        job.finish().exits(0);
    }
    let text = |run: &str, name: &str| study.sandbox.text(&format!("{run}/{name}.csv"));
    let named = text("run", "evaluation")
        .replace("\n0,", "\nnorth,")
        .replace("\n1,", "\neast,");
    for run in ["0/run", "1/run"] {
        assert_eq!(text(run, "coefficients"), text("run", "coefficients"));
        assert_eq!(text(run, "evaluation"), named);
        assert!(text(run, "sent").contains(",evaluation,"));
    }
}

#[test]
fn the_markers_do_leave_without_the_limit() {
    let mut study = Study::of_tables(AUC, [2, 1]);
    plant(&study, WORDS);
    study.options = "--set data.min_count=1".into();
    for job in study.start_all() {
        job.finish().exits(0);
    }
    assert!(markers_in(&study.sandbox.bytes("1/record")).contains(&WORDS[0].into()));
    assert!(study.sandbox.text("0/run/report.html").contains(WORDS[0]));
}

#[test]
fn an_error_about_a_cell_stays_at_its_site() {
    let ([word, _], [value, _]) = (WORDS, VALUES);
    for row in [format!("{word},1.5,a,1\n"), format!("{word},{value}\n")] {
        let study = Study::of_tables(AUC, [2, 1]);
        study.sandbox.write("1/rows.csv", rows(1, 80) + &row);
        let mut north = study.start(0, "");
        study.start(1, "").finish().refuses("rows.csv");
        super::await_line(&north, "east has left the run");
        assert!(north.is_running());
        assert_kept_at_home(&study, &north.log());
    }
}

#[test]
fn check_shows_what_will_be_sent_and_sends_none_of_it() {
    let study = Study::of_tables(AUC, [2, 1]);
    plant(&study, ["a", "b"]);
    let mut north = study.start(0, "");
    let text = study.check(1);
    let (_, sent) = text.split_once("What a node sends").unwrap();
    assert!(
        sent.contains("83 rows") && sent.contains("\"a\", \"b\""),
        "{sent}"
    );
    assert_eq!(markers_in(sent.as_bytes()), [""; 0]);
    let record = study.sandbox.bytes("1/record");
    assert!(!String::from_utf8_lossy(&record).contains("rows") && north.is_running());
}

#[test]
fn sent_csv_accounts_for_every_byte() {
    let study = Study::of_gan(40, [2, 1]);
    let (port, link) = proxy::before(study.ports[0].unwrap());
    study.list_for(1, &[Some(port), None]);
    let north = study.start(0, "");
    super::await_line(&north, "this site is north");
    let _ = [study.start(1, ""), north].map(|job| job.finish().exits(0));
    let mut file = csv::Reader::from_path(study.sandbox.path("1/run/sent.csv")).unwrap();
    let rows: Vec<(String, String, usize, usize)> =
        file.deserialize().map(Result::unwrap).collect();
    let of = |kind: &str| rows.iter().find(|row| row.1 == kind).unwrap();
    let all: usize = rows.iter().map(|row| row.3).sum();
    assert!(rows.iter().all(|row| row.0 == "north"));
    assert_eq!(
        all - of("transport").3,
        study.sandbox.bytes("1/record").len()
    );
    assert!(of("iterates").3 >= 40 * crate::TINY_GAN_PARAMETERS);
    // QUIC may repeat its short last packet.
    let carried = link.carried.load(Relaxed);
    assert!((all..all + 500).contains(&carried), "{all} of {carried}");
}

#[test]
fn an_auc_from_groups_is_near_that_from_single_rows() {
    let study = Study::of_tables(AUC, [4, 4]);
    let areas = ["", "--set data.min_count=5"].map(|limit| {
        let arguments = "--config 0/study.toml --set data.path={rank}/rows.csv --local-nodes 4";
        let arguments = format!("{arguments} --set output.dir=run --overwrite {limit}");
        study.sandbox.dppsp(&arguments).exits(0);
        study.sandbox.summary("run")["auc"].as_f64().unwrap()
    });
    let error = (areas[0] - areas[1]).abs();
    assert!(0.0 < error && error < 0.005, "{areas:?}");
}
