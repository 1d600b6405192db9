//! A site's private key, and its file.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

use iroh::SecretKey;

use crate::Result;

/// The file is one line that starts so. As a comment it is skipped, and not quoted in an error, if
/// the file is given in the place of a configuration.
const PREFIX: &str = "# DPPSP-PRIVATE-KEY-1 ";
pub(crate) const MARK: &str = "DPPSP-PRIVATE-KEY";
const LONGEST_FILE: u64 = 1024;

/// It can be neither printed nor copied.
pub struct Key(pub(crate) SecretKey);

impl Key {
    /// Writes a new key to a new file, which only its owner can read.
    pub fn generate(path: &Path) -> Result<Self> {
        let key = SecretKey::generate();
        let write = || {
            let mut options = File::options();
            let mut file = options
                .write(true)
                .create_new(true)
                .mode(0o600)
                .open(path)?;
            writeln!(file, "{PREFIX}{}", hex::encode(key.to_bytes()))?;
            file.sync_all()
        };
        write().map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => "this file already exists; name another".to_owned(),
            _ => format!("cannot be written ({error}); name another place"),
        })?;
        Ok(Self(key))
    }

    /// No error shows any of the file.
    pub fn read(path: &Path) -> Result<Self> {
        let read = || -> io::Result<_> {
            let (file, mut bytes) = (File::open(path)?, Vec::new());
            (&file).take(LONGEST_FILE).read_to_end(&mut bytes)?;
            Ok((bytes, file.metadata()?.permissions().mode()))
        };
        let (bytes, mode) = read().map_err(|error| {
            format!("cannot be read ({error}); name the file that `dppsp keygen` wrote")
        })?;
        let (text, mut secret) = (String::from_utf8_lossy(&bytes), [0; 32]);
        let digits = text
            .trim_start_matches('\u{feff}')
            .trim()
            .strip_prefix(PREFIX);
        if digits.is_none_or(|digits| hex::decode_to_slice(digits, &mut secret).is_err()) {
            return Err("is no private key; name the file that `dppsp keygen` wrote".into());
        }
        if mode & 0o077 != 0 {
            return Err("other users can open this key; run `chmod 600` on it".into());
        }
        Ok(Self(SecretKey::from_bytes(&secret)))
    }

    /// As the list of sites holds it.
    pub fn public(&self) -> String {
        self.0.public().to_string()
    }
}
