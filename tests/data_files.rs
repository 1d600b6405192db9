//! Data files as the ranks of a real job read them.

mod common;

use std::io::Write;
use std::process::Command;

use common::{DPPSP, Sandbox, wait_until};
use flate2::Compression;
use flate2::write::GzEncoder;

const CONFIG: &str = "problem.kind = 'auc'\nsolver.tolerance = 1e-10\n";

/// Label and three features, of which the last is zero in the first half of the rows.
fn rows() -> Vec<(u8, [f64; 3])> {
    let row = |row: u8| {
        let (label, angle) = (u8::from(row.is_multiple_of(3)), f64::from(row));
        let late = if row < 12 { 0.0 } else { angle.sin() };
        (
            label,
            [
                angle.cos() + f64::from(label),
                (2.0 * angle).sin() + 0.1,
                late,
            ],
        )
    };
    (0..24).map(row).collect()
}

fn libsvm(rows: &[(u8, [f64; 3])]) -> String {
    let line = |(label, features): &(u8, [f64; 3])| {
        let entries = (1..).zip(features).filter(|(_, value)| **value != 0.0);
        let entries: String = entries
            .map(|(index, value)| format!(" {index}:{value}"))
            .collect();
        format!("{label}{entries}\n")
    };
    rows.iter().map(line).collect()
}

fn solve(sandbox: &Sandbox, path: &str) -> Vec<f64> {
    sandbox
        .mpi(
            2,
            &format!("--config auc.toml --overwrite --set output.dir=run --set data.path={path}"),
        )
        .exits(0);
    sandbox.tensor("run", "x")
}

#[test]
fn a_spreadsheet_and_files_for_each_node_give_the_clean_files_answer() {
    let sandbox = Sandbox::new();
    sandbox.write("auc.toml", CONFIG);
    let rows = rows();
    sandbox.write("clean", libsvm(&rows));
    let expected = solve(&sandbox, "clean");

    let lines = rows
        .iter()
        .map(|(label, [a, b, c])| format!("{label};{a};{b};{c}\r\n").replace('.', ","));
    let sheet = format!(
        "\u{feff}Label;a;b;c\r\n{};;;\r\n",
        lines.collect::<String>()
    );
    sandbox.write(
        "sheet.csv",
        sheet
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<u8>>(),
    );
    assert_eq!(solve(&sandbox, "sheet.csv"), expected);

    sandbox.write("part-0", libsvm(&rows[..9]));
    sandbox.write("part-1", libsvm(&rows[9..]));
    let found = solve(&sandbox, "part-{rank}");
    assert_eq!(found.len(), expected.len());
    assert!(
        found
            .iter()
            .zip(expected)
            .all(|(found, expected)| (found - expected).abs() < 1e-7)
    );
}

#[test]
fn one_nodes_bad_file_ends_the_job_with_one_message() {
    let sandbox = Sandbox::new();
    sandbox.write("auc.toml", CONFIG);
    sandbox.write("part-0", libsvm(&rows()));
    sandbox.write("part-1", "1 1:1\n0 1000000000000:1\n");
    sandbox
        .mpi(2, "--config auc.toml --set data.path=part-{rank}")
        .refuses("part-1, line 2");
}

fn table(titles: &str, line: impl Fn(u8, [f64; 3]) -> String) -> String {
    let lines = rows()
        .into_iter()
        .map(|(label, row)| line(label, row) + "\n");
    format!("{titles}\n") + &String::from_iter(lines)
}

#[test]
fn listed_files_that_differ_give_the_answer_of_alike_ones() {
    let sandbox = Sandbox::new();
    sandbox.write("auc.toml", CONFIG);
    let clean = table("a,b,c,label", |y, [a, b, c]| format!("{a},{b},{c},{y}"));
    sandbox.write("north.csv", clean);
    let other = |y, [a, b, c]: [f64; 3]| format!("{};{c};{a};{b}", ["No", "Yes"][usize::from(y)]);
    sandbox.write("south.csv", table("Label;C;A;B", other).replace('.', ","));
    let list = "['north.csv','south.csv']";
    let expected = solve(&sandbox, "['north.csv','north.csv']");
    assert_eq!(solve(&sandbox, list), expected);
    let job = format!("--config auc.toml --set data.path={list}");
    let resumed = format!("{job} --set output.dir=run --resume");
    sandbox.mpi(2, &resumed).exits(0);
    sandbox.mpi(3, &job).refuses("mpirun -n 2");
    let report = sandbox.dppsp(&format!("check {job}")).exits(0).stdout;
    assert!(
        report.contains("north.csv") && report.contains("33%"),
        "{report}"
    );
}

#[test]
fn users_text_stays_text_and_rare_names_get_a_warning() {
    let sandbox = Sandbox::new();
    let data = "data.path = \"\\u001b[2J{rank}\"\ndata.positive_label = 'x;=1+1'";
    sandbox.write("auc.toml", format!("{CONFIG}{data}"));
    let line = |y, [a, ..]: [f64; 3]| {
        let label = ["\u{1b}]0;title\u{7}", "x;=1+1"][usize::from(y)];
        format!("{a},name {:.0},{label}", 3.0 * a)
    };
    for name in ["\u{1b}[2J0", "new.csv"] {
        sandbox.write(name, table("a,doctor,label", line));
    }
    for command in [
        "check --config auc.toml",
        "--config auc.toml --set output.dir=run",
    ] {
        let outcome = sandbox
            .dppsp(command)
            .exits(0)
            .says("rare categories of \"doctor\"");
        assert!(!(outcome.stdout + &outcome.stderr).contains(['\u{1b}', '\u{7}']));
    }
    sandbox
        .dppsp("predict run --data new.csv --out o.csv")
        .exits(0);
    assert!(sandbox.text("o.csv").contains(",\"x;=1+1\"\n"));
}

#[test]
fn a_signal_ends_the_reading_of_a_long_file() {
    let sandbox = Sandbox::new();
    sandbox.write("auc.toml", format!("{CONFIG}data.path = 'long.gz'"));
    let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
    let row = "0,".repeat(999) + "1\n";
    packed.write_all(row.repeat(1000).as_bytes()).unwrap();
    // Minutes of reading, and then a refusal, as there is one class.
    sandbox.write("long.gz", packed.finish().unwrap().repeat(2000));
    let job = sandbox.start(Command::new(DPPSP).args(["--config", "auc.toml"]));
    wait_until("the file is open", || {
        let open = std::fs::read_dir(format!("/proc/{}/fd", job.id())).unwrap();
        let mut targets = open.flatten().flat_map(|entry| entry.path().read_link());
        targets.any(|target| target.ends_with("long.gz"))
    });
    // SAFETY: the process is this test's child, and has not been waited for.
    assert_eq!(unsafe { libc::kill(job.id() as i32, libc::SIGTERM) }, 0);
    job.finish().exits(75).says("long.gz: a signal came");
}

#[test]
fn a_file_too_large_for_the_memory_is_refused_by_name() {
    let sandbox = Sandbox::new();
    sandbox.write("auc.toml", format!("{CONFIG}data.path = 'wide.csv'"));
    let line = |label| "1,".repeat(1_000_000) + label + "\n";
    sandbox.write("wide.csv", line("0") + &line("1"));
    let mut capped = Command::new("sh");
    capped.args([
        "-c",
        "ulimit -v 1000000; exec \"$0\" --config auc.toml",
        DPPSP,
    ]);
    sandbox
        .start(&mut capped)
        .finish()
        .refuses("wide.csv: so wide a table needs");
    let absent = "--config auc.toml --set data.path=t.csv --set data.test_path=nowhere.csv";
    sandbox.write("t.csv", libsvm(&rows()));
    sandbox.dppsp(absent).refuses("nowhere.csv: no such file");
}
