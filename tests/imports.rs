//! Imports point one way: down the list of parts, and never in a circle among a folder's modules.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// As in docs/architecture.md. A part may use those in later rows only.
const ROWS: [&[&str]; 14] = [
    &["bindings"],
    &["cli"],
    &["run"],
    &["report"],
    &["store"],
    &["config"],
    &["methods", "problems"],
    &["operator"],
    &["nn", "data", "constraints"],
    &["network"],
    &["graph"],
    &["io", "compute"],
    &["blocks", "random", "real"],
    &["error"],
];

type Module = Vec<String>;

/// Each module's code, without comments and tests.
fn modules() -> BTreeMap<Module, String> {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut modules = BTreeMap::new();
    for file in walkdir::WalkDir::new(&source).into_iter().flatten() {
        let name = file.path().strip_prefix(&source).unwrap().to_str().unwrap();
        let Some(name) = name.strip_suffix(".rs") else {
            continue;
        };
        let module: Module = name
            .trim_end_matches("/mod")
            .split('/')
            .map(String::from)
            .collect();
        let apart = ["tests", "fixtures", "theorems", "fuzzing", "lib", "main"];
        if !module.iter().any(|part| apart.contains(&part.as_str())) {
            let text = std::fs::read_to_string(file.path()).unwrap();
            let code = text
                .split("#[cfg(test)]\nmod tests {")
                .next()
                .unwrap()
                .lines();
            let code = code.map(|line| line.split("//").next().unwrap());
            modules.insert(module, code.collect::<Vec<_>>().join("\n"));
        }
    }
    modules
}

/// The paths that the start of `text` spells, such as a::b and a::c for `a::{b, c}`.
fn paths(text: &mut &str) -> Vec<Module> {
    *text = text.trim_start();
    if let Some(rest) = text.strip_prefix('{') {
        *text = rest;
        let mut all = Vec::new();
        loop {
            all.extend(paths(text));
            let end = text.find([',', '}']).unwrap();
            let is_last = text[end..].starts_with('}');
            *text = &text[end + 1..];
            if is_last {
                return all;
            }
        }
    }
    let (word, rest) = text.split_at(
        text.find(|c: char| !c.is_alphanumeric() && c != '_')
            .unwrap_or(text.len()),
    );
    *text = rest.strip_prefix("::").unwrap_or(rest);
    let tails = match (word, rest.starts_with("::")) {
        ("", _) => return Vec::new(),
        (_, true) => paths(text),
        (_, false) => vec![Vec::new()],
    };
    tails
        .into_iter()
        .map(|tail| [vec![word.to_owned()], tail].concat())
        .collect()
}

/// The module that defines what `path` names in the module `from`, through any re-exports.
fn resolve(modules: &BTreeMap<Module, String>, from: &Module, path: &[String]) -> Module {
    let mut at = from.clone();
    for word in path {
        let child = [at.clone(), vec![word.clone()]].concat();
        match word.as_str() {
            "crate" => at.clear(),
            "super" => drop(at.pop()),
            "self" => {}
            _ if modules.contains_key(&child) => at = child,
            _ => {
                let uses = modules
                    .get(&at)
                    .into_iter()
                    .flat_map(|code| code.split("use ").skip(1));
                let mut imported = uses.flat_map(|mut text| paths(&mut text));
                let source = imported.find(|path| path.len() > 1 && path.last() == Some(word));
                return source
                    .filter(|source| source != path)
                    .map_or(at.clone(), |path| resolve(modules, &at, &path));
            }
        }
    }
    at
}

/// Pairs of siblings of which the first, or something within it, uses the second.
fn dependencies() -> BTreeSet<(Module, Module)> {
    let (modules, mut pairs) = (modules(), BTreeSet::new());
    for (module, code) in &modules {
        let starts = ["crate::", "super::"]
            .iter()
            .flat_map(|root| code.match_indices(root));
        for (start, _) in starts.filter(|&(start, _)| {
            !code[..start].ends_with("::") && !code[..start].ends_with("(in ")
        }) {
            for path in paths(&mut &code[start..]) {
                let used = resolve(&modules, module, &path);
                if let Some(fork) = module.iter().zip(&used).position(|(a, b)| a != b) {
                    pairs.insert((module[..=fork].to_vec(), used[..=fork].to_vec()));
                }
            }
        }
    }
    pairs
}

#[test]
fn parts_use_only_those_below_them() {
    let row = |part: &str| {
        ROWS.iter()
            .position(|row| row.contains(&part))
            .unwrap_or_else(|| panic!("`{part}` has no row"))
    };
    let pairs = dependencies();
    let parts: Vec<_> = pairs
        .iter()
        .filter(|(user, _)| user.len() == 1)
        .map(|(user, used)| (&*user[0], &*used[0]))
        .collect();
    assert!(parts.contains(&("methods", "operator")) && parts.contains(&("problems", "nn")));
    let is_wrong = |&&(user, used): &&(&str, &str)| {
        row(user) >= row(used) || (user, used) == ("methods", "nn")
    };
    assert_eq!(
        parts.iter().filter(is_wrong).collect::<Vec<_>>(),
        [&("", ""); 0]
    );
}

#[test]
fn no_modules_use_each_other_in_a_circle() {
    let mut pairs = dependencies();
    assert!(pairs.len() > 200);
    // What is left when the loose ends are taken away, again and again, lies on a circle.
    loop {
        let (users, used): (BTreeSet<_>, BTreeSet<_>) = pairs.iter().cloned().unzip();
        let before = pairs.len();
        pairs.retain(|pair| used.contains(&pair.0) && users.contains(&pair.1));
        if pairs.len() == before {
            break;
        }
    }
    assert!(pairs.is_empty(), "{pairs:?}");
}

#[test]
fn the_architecture_page_has_the_same_rows() {
    let page = include_str!("../docs/architecture.md");
    let table = page
        .lines()
        .skip_while(|line| !line.starts_with("| part |"))
        .skip(2);
    let cells = table.map_while(|line| line.strip_prefix('|')?.split('|').next());
    let rows: Vec<Vec<&str>> = cells
        .map(|cell| cell.split('`').skip(1).step_by(2).collect())
        .collect();
    assert_eq!(rows, ROWS);
}
