use super::*;

/// Saves fields of these names and values as rank 0's file of round 3.
fn saved(folder: &Path, fields: &[(&'static str, f64)]) -> PathBuf {
    let mut fields = fields.to_vec();
    let mut state = State::default();
    fields
        .iter_mut()
        .for_each(|(name, value)| state.value(name, value));
    let header = Header::new((3, 0), 1, &Identity::default(), &state);
    let path = folder.join(checkpoint_name(3, 0));
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    write(&mut File::create(&path).unwrap(), &header, &state).unwrap();
    path
}

fn restored(path: &Path, names: &[&'static str]) -> Result<Vec<f64>> {
    let mut values = vec![0.0; names.len()];
    let mut state = State::default();
    names
        .iter()
        .zip(&mut values)
        .for_each(|(name, value)| state.value(name, value));
    Checkpoint::open(path)?
        .unwrap()
        .restore(state)
        .map(|()| values)
}

fn set_format(path: &Path, format: u8) {
    let mut bytes = std::fs::read(path).unwrap();
    bytes.truncate(bytes.len() - 4);
    bytes[8] = format;
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    std::fs::write(path, bytes).unwrap();
}

#[test]
fn fields_come_back_by_name_and_other_variables_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = saved(folder.path(), &[("z", 1.5), ("count", 7.0), ("z", -2.0)]);
    assert_eq!(
        restored(&path, &["count", "z", "z"]).unwrap(),
        [7.0, 1.5, -2.0]
    );
    for names in [&["z", "z"][..], &["z", "z", "count", "more"]] {
        assert!(restored(&path, names).unwrap_err().is_bad_input());
    }
}

#[test]
fn format_1_resumes_without_its_spare_fields() {
    let folder = tempfile::tempdir().unwrap();
    let fields = [
        ("z", 1.5),
        ("scale_weights", 2.0),
        ("secant_count", 4.0),
        ("s", 2.5),
    ];
    let path = saved(folder.path(), &fields);
    let resume = || restored(&path, &["z", "packed_secant_count", "s"]);
    assert!(resume().is_err());
    set_format(&path, 1);
    assert_eq!(resume().unwrap(), [1.5, 0.0, 2.5]);
}

#[test]
fn every_cut_and_every_flipped_byte_is_noticed() {
    let folder = tempfile::tempdir().unwrap();
    let path = saved(folder.path(), &[("z", 1.5)]);
    let whole = std::fs::read(&path).unwrap();
    for place in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[place] ^= 0x10;
        for bytes in [&flipped, &whole[..place]] {
            std::fs::write(&path, bytes).unwrap();
            assert!(Checkpoint::open(&path).unwrap().is_err(), "byte {place}");
        }
    }
}

#[test]
fn a_later_format_is_not_taken_for_damage() {
    let folder = tempfile::tempdir().unwrap();
    let path = saved(folder.path(), &[("z", 1.5)]);
    set_format(&path, 6);
    let error = Checkpoint::open(&path).err().unwrap();
    assert!(error.to_string().contains("format 6 is newer"));
}
