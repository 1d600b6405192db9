//! `sent.csv`: the bytes that a site has sent, by receiver and kind. Its header names its format.

use std::collections::BTreeMap;
use std::path::Path;

use crate::error::{Error, InFile, Result};
use crate::io::files;

const HEADER: &str = "receiver,kind,messages,bytes\n";

/// The counts of messages and of bytes, by receiver and kind.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Sent(BTreeMap<(String, String), [u64; 2]>);

impl Sent {
    /// It is empty unless `path` is such a file.
    pub fn read(path: &Path) -> Result<Self> {
        let mut sent = Self::default();
        let bytes = files::read(path)?.filter(|bytes| is_own(bytes));
        for row in csv::Reader::from_reader(&bytes.unwrap_or_default()[..]).deserialize() {
            let damaged = |error| format!("is damaged ({error}); move it away");
            let (receiver, kind, messages, bytes): (String, String, _, _) =
                row.map_err(damaged).in_file(path)?;
            sent.add(&receiver, &kind, [messages, bytes]);
        }
        Ok(sent)
    }

    pub fn add(&mut self, receiver: &str, kind: &str, [messages, bytes]: [u64; 2]) {
        let total = self.0.entry((receiver.into(), kind.into())).or_default();
        *total = [
            total[0].saturating_add(messages),
            total[1].saturating_add(bytes),
        ];
    }

    pub fn to_csv(&self) -> Result<Vec<u8>> {
        let mut writer = csv::Writer::from_writer(Vec::from(HEADER));
        for ((receiver, kind), [messages, bytes]) in &self.0 {
            let row = (receiver, kind, messages, bytes);
            writer.serialize(row).map_err(Error::failure)?;
        }
        writer.into_inner().map_err(Error::failure)
    }
}

pub(in crate::store) fn is_own(start: &[u8]) -> bool {
    start.starts_with(HEADER.as_bytes())
}
