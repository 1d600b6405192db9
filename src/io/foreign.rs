//! Names the well-known formats that dppsp does not read, each with a line that converts it.

use std::path::Path;

use crate::error::{Error, InFile, Result};

/// How much of the start of a file is needed to recognise any of them.
pub(crate) const MAGIC_BYTES: usize = 1024;

const MAT: &str = "import numpy, scipy.io; d = scipy.io.loadmat(sys.argv[1], squeeze_me=True); \
    numpy.savez(\"converted.npz\", **{k: v.toarray() if scipy.sparse.issparse(v) else v \
    for k, v in d.items() if k[0] != \"_\"})";
const HDF5: &str = "import h5py, numpy; f = h5py.File(sys.argv[1]); n = []; f.visit(n.append); \
    numpy.savez(\"converted.npz\", **{k: f[k][()]@.squeeze() for k in n \
    if getattr(f[k], \"ndim\", 0)})";
const PICKLE: &str = "import numpy, pandas, pickle; \
    d = pickle.load(open(sys.argv[1], \"rb\"), encoding=\"latin1\"); \
    numpy.savez(\"converted.npz\", **d) if isinstance(d, dict) \
    else pandas.DataFrame(d).to_csv(\"converted.csv\", index=False)";
const TORCH: &str = "import numpy, torch; d = torch.load(sys.argv[1]); \
    numpy.savez(\"converted.npz\", **d) if isinstance(d, dict) \
    else numpy.savez(\"converted.npz\", *([d] if torch.is_tensor(d) else d))";
const NFG: &str = "import numpy, pygambit; \
    numpy.save(\"converted.npy\", -pygambit.read_nfg(sys.argv[1]).to_arrays()[0].astype(float))";
const R: &str = "import pyreadr; \
    [*pyreadr.read_r(sys.argv[1]).values()][0].to_csv(\"converted.csv\", index=False)";
const SQLITE: &str = "import pandas, sqlite3; pandas.read_sql(\"select * from NAME_OF_TABLE\", \
    sqlite3.connect(sys.argv[1])).to_csv(\"converted.csv\", index=False)";

/// Refuses a file whose unpacked content has this `start`, if that shows such a format.
pub(crate) fn refuse(path: &Path, start: &[u8]) -> Result<()> {
    let has =
        |offset: usize, magic: &[u8]| start.get(offset..).is_some_and(|s| s.starts_with(magic));
    let unpack = |name: &str| Err(format!("is {name} archive; unpack it")).in_file(path);
    let is_pickle = matches!(start, [0x80, 2..=5, ..]) || has(0, b"(dp0\n") || has(0, b"(dp1\n");
    let is_zip = has(0, b"PK\x03\x04");
    let (name, script) = match () {
        // MATLAB stores its arrays by columns.
        () if has(0, b"MATLAB 7.3") => ("a MATLAB MAT file (HDF5)", HDF5.replace('@', ".T")),
        () if has(0, b"MATLAB 5.0") => ("a MATLAB MAT file", MAT.into()),
        () if has(0, b"\x89HDF\r\n") => ("an HDF5 file", HDF5.replace('@', "")),
        () if has(0, b"\x80\x02\x8a\x0al\xfc") || is_zip && contains(start, b"/data.pkl") => {
            ("a PyTorch file", TORCH.into())
        }
        () if is_pickle => (
            "a Python pickle, which runs code as it loads",
            PICKLE.into(),
        ),
        () if has(0, b"NFG 1 ") => ("a game in Gambit's nfg format", NFG.into()),
        () if has(0, b"X\n\0\0\0") || has(0, b"RDX2\n") || has(0, b"RDX3\n") => {
            ("an R data file", R.into())
        }
        () if has(0, b"SQLite format 3") => ("an SQLite database", SQLITE.into()),
        () if has(0, b"ARROW1") || has(0, b"FEA1") => ("a Feather file", by_pandas("feather", "")),
        () if has(0, b"<stata_dta>") || matches!(start, [113..=115, 1 | 2, 1, 0, ..]) => {
            ("a Stata file", by_pandas("stata", ""))
        }
        () if has(0, b"$FL2") || has(0, b"$FL3") => ("an SPSS file", by_pandas("spss", "")),
        () if has(12, b"\xc2\xea\x81\x60") || has(0, b"HEADER RECORD*") => {
            ("a SAS file", by_pandas("sas", ", encoding=\"latin1\""))
        }
        () if has(257, b"ustar\0") || has(257, b"ustar  \0") => return unpack("a tar"),
        () if has(0, b"7z\xbc\xaf") => return unpack("a 7-Zip"),
        () if has(0, b"Rar!\x1a") => return unpack("a RAR"),
        () => return Ok(()),
    };
    Err(with_conversion(path, name, &script))
}

/// The same for a table, given its first line of text.
pub(crate) fn refuse_as_table(path: &Path, first_line: &str) -> Result<()> {
    let line = first_line.trim();
    let (name, script) = match () {
        () if ["[", "{"].contains(&line) || ["[{", "[["].iter().any(|s| line.starts_with(s)) => {
            ("JSON", by_pandas("json", ""))
        }
        () if line.starts_with("{\"") && line.contains(":{") => ("JSON", by_pandas("json", "")),
        () if line.starts_with("{\"") => ("JSON", by_pandas("json", ", lines=True")),
        () if line.starts_with("<?xml") => ("XML", by_pandas("xml", "")),
        () if line.to_lowercase().starts_with("<!doctype html") || line.starts_with("<html") => {
            let problem = "is a web page, as a failed download leaves; fetch the raw file";
            return Err(Error::in_file(path, problem));
        }
        () if line.starts_with("version https://git-lfs") => {
            return Err("is a Git LFS pointer; run `git lfs pull`").in_file(path);
        }
        () => return Ok(()),
    };
    Err(with_conversion(path, name, &script))
}

fn contains(bytes: &[u8], part: &[u8]) -> bool {
    memchr::memmem::find(bytes, part).is_some()
}

fn by_pandas(format: &str, options: &str) -> String {
    format!(
        "import pandas; \
         pandas.read_{format}(sys.argv[1]{options}).to_csv(\"converted.csv\", index=False)"
    )
}

fn with_conversion(path: &Path, name: &str, script: &str) -> Error {
    // The path is an argument in single quotes, so neither Python nor the shell interprets it.
    let argument = path.to_string_lossy().replace('\'', r"'\''");
    let command = format!("python3 -c 'import sys; {script}' '{argument}'");
    let problem = format!("is {name}. dppsp reads what this converts it to:\n  {command}");
    Error::in_file(path, problem)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::fixtures::assert_refused;

    #[test]
    fn each_format_is_named_with_its_conversion() {
        for (start, name, reader) in [
            (&b"MATLAB 5.0 MAT-file"[..], "MATLAB", "loadmat"),
            (b"\x89HDF\r\n\x1a\n", "HDF5", "h5py"),
            (b"\x80\x04\x95", "pickle", "pickle.load"),
            (b"NFG 1 R \"a game\"", "Gambit", "read_nfg"),
            (b"ARROW1\0\0", "Feather", "read_feather"),
        ] {
            assert_refused(refuse(Path::new("a"), start), name, name);
            assert_refused(refuse(Path::new("a"), start), reader, name);
        }
        assert_eq!(refuse(Path::new("a"), b"MATLAB,score\n"), Ok(()));
    }

    #[test]
    fn a_path_stays_one_argument_of_the_conversion() {
        let name = "it's $(a) \"b\";c.mat";
        let message = refuse(Path::new(name), b"MATLAB 5.0")
            .unwrap_err()
            .to_string();
        let script = format!(
            "python3() {{ printf %s \"$3\"; }}\n{}",
            message.lines().last().unwrap()
        );
        let shell = std::process::Command::new("sh")
            .args(["-c", &script])
            .output();
        assert_eq!(shell.unwrap().stdout, name.as_bytes());
    }
}
