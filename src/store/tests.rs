use std::fs;

use super::guard;
use super::provenance::Origin;
use super::*;
use crate::io::files::Staged;

/// A file of each sort, as release 0.1.0 wrote it.
const STORED: [(&str, Item); 10] = [
    (CONFIG, Item::Config),
    (GRAPH, Item::Graph),
    (METRICS, Item::Metrics),
    (SUMMARY, Item::Summary),
    (SOLUTION, Item::Solution),
    (REPORT, Item::Report),
    ("samples/round-00000002.png", Item::Picture),
    ("drawn.npy", Item::Array),
    (
        "checkpoints/round-00000002/rank-00001.bin",
        Item::Checkpoint,
    ),
    ("checkpoints/round-00000002/COMPLETE", Item::Marker),
];

fn stored(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures/format-2/gan")
        .join(name)
}

fn put(path: &Path, content: &[u8]) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

#[test]
fn a_file_is_deleted_or_replaced_only_if_its_content_is_dppsps_for_that_name() {
    let mut contents = STORED
        .map(|(name, _)| fs::read(stored(name)).unwrap())
        .to_vec();
    contents.extend(
        [
            &b""[..],
            b"round,loss\n1,2\n",
            b"{\"status\": \"finished\"}",
            &[0; 64],
        ]
        .map(Vec::from),
    );
    for (own, (name, item)) in STORED.into_iter().enumerate() {
        for (index, content) in contents.iter().enumerate() {
            let folder = tempfile::tempdir().unwrap();
            let (path, refuge) = (folder.path().join(name), folder.path().join("aside/file"));
            put(&path, content);
            guard::delete(&path, item).unwrap();
            assert_eq!(path.exists(), index != own, "{name} with content {index}");
            put(&path, content);
            guard::replace(Staged::of(&path, "new").unwrap(), item, &refuge).unwrap();
            assert_eq!(fs::read(&path).unwrap(), b"new");
            assert_eq!(
                fs::read(&refuge).ok().as_ref(),
                (index != own).then_some(content)
            );
        }
    }
}

#[test]
fn files_that_only_resemble_dppsps_are_not_taken_for_them() {
    use image::codecs::png::{CompressionType, FilterType, PngEncoder};
    let folder = tempfile::tempdir().unwrap();
    let with_note = |name| (fs::read_to_string(stored(name)).unwrap() + "# a note\n").into_bytes();
    let mut png = Vec::new();
    let encoder = PngEncoder::new_with_quality(&mut png, CompressionType::Best, FilterType::Sub);
    image::open(stored(STORED[6].0))
        .unwrap()
        .write_with_encoder(encoder)
        .unwrap();
    let header = "{'descr': '<f4', 'fortran_order': False, 'shape': (0, 4), }";
    let numpys = [
        &b"\x93NUMPY\x01\x00\x76\x00"[..],
        format!("{header:117}\n").as_bytes(),
    ]
    .concat();
    for (name, item, content) in [
        (CONFIG, Item::Config, with_note(CONFIG)),
        (GRAPH, Item::Graph, with_note(GRAPH)),
        ("a.png", Item::Picture, png),
        ("a.npy", Item::Array, numpys),
        (
            "checkpoints/round-00000003/rank-00001.bin",
            Item::Checkpoint,
            fs::read(stored(STORED[8].0)).unwrap(),
        ),
        (".partial-Ab3xYz", Item::Partial, b"a download".to_vec()),
        (".lock", Item::Lock, b"pid 7".to_vec()),
    ] {
        let path = folder.path().join(name);
        put(&path, &content);
        assert_eq!(item.origin(&path).unwrap(), Origin::Unknown, "{name}");
    }
    let link = folder.path().join(SUMMARY);
    std::os::unix::fs::symlink(stored(SUMMARY), &link).unwrap();
    assert_eq!(Item::Summary.origin(&link).unwrap(), Origin::Unknown);
}

#[test]
fn what_is_set_aside_never_replaces_what_was_set_aside_before() {
    let folder = tempfile::tempdir().unwrap();
    let (path, refuge) = (folder.path().join(REPORT), folder.path().join("aside.html"));
    for content in ["first", "second"] {
        put(&path, content.as_bytes());
        guard::replace(Staged::of(&path, "new").unwrap(), Item::Report, &refuge).unwrap();
    }
    let kept = ["aside.html", "aside.earlier-1.html"]
        .map(|name| fs::read_to_string(folder.path().join(name)).unwrap());
    assert_eq!(kept, ["first", "second"]);
}

#[test]
fn a_move_to_another_disk_takes_nothing_from_behind_a_link() {
    let (here, there) = (
        tempfile::tempdir().unwrap(),
        tempfile::tempdir_in("/dev/shm").unwrap(),
    );
    let (kept, link) = (there.path().join("archive/file"), there.path().join("link"));
    put(&kept, b"mine");
    std::os::unix::fs::symlink(there.path().join("archive"), &link).unwrap();
    // It moves the link or stops, depending on whether the two are really different disks.
    let _ = guard::relocate(&link, &here.path().join("moved"));
    assert_eq!(fs::read(&kept).unwrap(), b"mine");
}

#[test]
fn no_other_code_can_destroy_a_file() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut found = Vec::new();
    for file in walkdir::WalkDir::new(&source)
        .sort_by_file_name()
        .into_iter()
        .flatten()
    {
        let name = file
            .path()
            .strip_prefix(&source)
            .unwrap()
            .display()
            .to_string();
        if ["tests", "fixtures", "fuzzing"]
            .iter()
            .any(|part| name.contains(part))
        {
            continue;
        }
        let text = fs::read_to_string(file.path()).unwrap_or_default();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let calls = [
            "remove_file",
            "remove_dir",
            "fs::rename",
            "fs::write",
            "fs::copy",
            "File::create",
            "set_len",
            "truncate(true)",
            ".persist",
        ];
        found.extend(
            calls
                .iter()
                .filter(|call| code.contains(*call))
                .map(|call| format!("{name}: {call}")),
        );
    }
    // Staged::place renames only onto a free name, and the lock clears only its own record.
    let allowed = [
        "io/files.rs: fs::rename",
        "store/guard.rs: remove_file",
        "store/guard.rs: remove_dir",
        "store/guard.rs: fs::rename",
        "store/lock.rs: set_len",
    ];
    assert_eq!(found, allowed);
}
