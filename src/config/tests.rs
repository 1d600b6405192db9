use super::*;
use crate::problems::gan::Gan;

const HEAD: &str = "[problem]\nkind = 'gan'\n";

fn resolve(text: &str, sets: &[&str]) -> Result<Flat> {
    let config = Config::from_toml(&format!("{HEAD}{text}"))?;
    let config = sets
        .iter()
        .try_fold(config, |config, set| config.set(set))?;
    Ok(flatten(&config.resolve(&Schema::of::<Gan>())?.table))
}

#[test]
fn overrides_beat_the_file_which_beats_the_problems_defaults() {
    let flat = resolve(
        "[solver]\nalpha = 3\nrounds = 7\ntolerance = 1e-3",
        &["solver.rounds=9", "solver.alpha.y=5", "solver.tolerance="],
    )
    .unwrap();
    assert_eq!(
        [
            &flat["solver.rounds"],
            &flat["solver.alpha.x"],
            &flat["solver.alpha.y"]
        ],
        ["9", "3.0", "5.0"]
    );
    assert_eq!(flat["solver.inner.method"], "\"gradient\"");
    assert!(!flat.contains_key("solver.tolerance"));
}

#[test]
fn a_new_kind_replaces_its_table_and_the_same_kind_adds_to_it() {
    let flat = resolve(
        "[constraints]\nx = { kind = 'none' }\ny = { upper = 1.0 }",
        &[],
    )
    .unwrap();
    assert!(!flat.contains_key("constraints.x.lower"));
    assert_eq!(
        [&flat["constraints.y.lower"], &flat["constraints.y.upper"]],
        ["-10.0", "1.0"]
    );
    let flat = resolve("", &["constraints.x.radius=2", "constraints.x.kind=ball"]).unwrap();
    assert_eq!(flat["constraints.x.radius"], "2.0");
}

#[test]
fn a_graph_file_and_a_kind_replace_each_other() {
    assert!(
        !resolve("[graph]\nkind = 'ring'", &["graph.file=a.edges"])
            .unwrap()
            .contains_key("graph.kind")
    );
    assert!(
        !resolve("[graph]\nfile = 'a.edges'", &["graph.kind=ring"])
            .unwrap()
            .contains_key("graph.file")
    );
}

#[test]
fn paths_follow_the_file_or_the_working_directory() {
    let folder = tempfile::tempdir().unwrap();
    let base = folder.path().canonicalize().unwrap();
    std::fs::create_dir(base.join("configs")).unwrap();
    let file = base.join("configs/faces.toml");
    std::fs::write(&file, format!("{HEAD}[data]\npath = '../data/{{rank}}'")).unwrap();
    let config = Config::from_file(&file)
        .unwrap()
        .set("job.start_path=2024")
        .unwrap();
    let settings = config.resolve(&Schema::of::<Gan>()).unwrap().settings;
    let here = std::env::current_dir().unwrap();
    assert_eq!(settings.data.path, Some(base.join("data/{rank}").into()));
    assert_eq!(settings.job.start_path, Some(here.join("2024")));
    assert_eq!(settings.output.dir, here.join("runs/faces"));
}

#[test]
fn windows_encodings_read_like_the_plain_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("config.toml");
    let text = format!("\u{feff}{HEAD}\n# größe\n[solver]\nrounds = 7\n");
    let utf16: Vec<u8> = text
        .replace('\n', "\r\n")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for bytes in [
        text.clone().into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        utf16,
    ] {
        std::fs::write(&file, bytes).unwrap();
        assert_eq!(
            Config::from_file(&file)
                .unwrap()
                .resolve(&Schema::of::<Gan>())
                .unwrap()
                .settings
                .solver
                .rounds,
            7
        );
    }
}

#[test]
fn errors_give_the_place_and_the_fix() {
    for (text, sets, expected) in [
        (
            "[solver]\n\nalhpa = 1",
            &[][..],
            "line 5: `solver.alhpa`: unknown key; did you mean `alpha`?",
        ),
        (
            "[solver]\nsteps = 1",
            &[],
            "line 4: `solver.steps`: unknown key; did you mean `solver.inner.steps`?",
        ),
        (
            "[sovler]\nalpha = 1",
            &[],
            "line 3: `sovler`: unknown key; did you mean `solver`?",
        ),
        (
            "los = 'hinge'",
            &[],
            "line 3: `problem.los`: unknown key; did you mean `loss`?",
        ),
        (
            "[graph]\nkind = 'rign'",
            &[],
            "line 4: `graph.kind`: unknown value `rign`; did you mean `ring`?",
        ),
        (
            "generator = [\n{ kind = 'tanh' },\n{ kind = 'liner' }]",
            &[],
            "line 5: `problem.generator[1].kind`: unknown value `liner`; did you mean `linear`?",
        ),
        (
            "[solver]\nrounds = -1",
            &[],
            "line 4: `solver.rounds`: invalid value: integer `-1`, expected a whole number",
        ),
        (
            "[output]\nlog_every = 0",
            &[],
            "line 4: `output.log_every`: must be at least 1",
        ),
        ("[solver]\nalpha = 0,3", &[], "line 4: "),
        ("[data]\npath = \"C:\\data\"", &[], "single quotes"),
        (
            "",
            &["network.timeout=nan"],
            "--set network.timeout=nan: `network.timeout`: must be a positive",
        ),
        ("", &["format=2"], "upgrade"),
        ("", &["solver.rounds"], "write KEY=VALUE"),
        ("", &["solver.inner.betas=[0.5,"], "as in a TOML file"),
        ("", &["problem.kind=gna"], "did you mean `gan`?"),
    ] {
        let error = resolve(text, sets).unwrap_err();
        assert!(
            error.is_bad_input() && error.to_string().contains(expected),
            "{error}"
        );
    }
}
