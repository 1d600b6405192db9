//! A message, and the form in which its header travels.

use std::sync::Arc;

use super::body::Body;
use crate::error::{Error, Result};
use crate::io::memory;

// Bodies hold numbers as they lie in memory.
const _: () = assert!(cfg!(target_endian = "little"));

const VERSION: u16 = 1;
const WORDS: usize = 13;
pub(super) const HEADER_BYTES: usize = 8 * WORDS;
/// A longer body is taken for a corrupt header.
const LONGEST_BODY: u64 = 1 << 36;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Kind {
    /// Carries only its header, and the membership if that has changed.
    #[default]
    Status,
    /// Asks for a status.
    Ping,
    /// The sender has stopped, as it is lost or not among a majority.
    Withdrawal,
    Edge,
    Collective,
    ElasticEdge,
    ElasticCollective,
}

const KINDS: [Kind; 7] = [
    Kind::Status,
    Kind::Ping,
    Kind::Withdrawal,
    Kind::Edge,
    Kind::Collective,
    Kind::ElasticEdge,
    Kind::ElasticCollective,
];

/// What messages are about, for a site's account of them.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Topic {
    Settings,
    DataStatistics,
    Preconditioner,
    Iterates,
    Measures,
    Solution,
    Study,
    Membership,
    ScriptCalls,
}

impl Topic {
    pub fn name(self) -> &'static str {
        match self {
            Self::Settings => "settings",
            Self::DataStatistics => "data statistics",
            Self::Preconditioner => "preconditioner",
            Self::Iterates => "iterates",
            Self::Measures => "measures",
            Self::Solution => "solution",
            Self::Study => "evaluation",
            Self::Membership => "membership",
            Self::ScriptCalls => "script calls",
        }
    }
}

/// How far a node has come among the collectives of an elastic job.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(super) struct Stage {
    /// The reliable collectives that it has finished.
    pub epoch: u64,
    /// The number of the last best-effort collective that it has left since then.
    pub passed: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Header {
    pub kind: Kind,
    /// Whether the body stays with the sender until the receiver has room for it.
    pub is_deferred: bool,
    /// Of the body, in bytes.
    pub length: usize,
    /// The version of the sender's membership.
    pub view: u64,
    pub stage: Stage,
    pub round: u64,
    /// The number of the exchange, the stream or the collective that the message belongs to.
    pub label: u64,
    /// What these mean depends on the kind.
    pub metadata: [u64; 6],
}

#[derive(Clone)]
pub(super) struct Message {
    pub header: Header,
    pub body: Arc<Body>,
}

impl Header {
    /// The version in two bytes, the kind, a flag, four zeros, and twelve little-endian `u64`.
    pub fn encode(&self) -> [u8; HEADER_BYTES] {
        let Stage { epoch, passed } = self.stage;
        let first =
            u64::from(VERSION) | (self.kind as u64) << 16 | u64::from(self.is_deferred) << 24;
        let (length, view) = (self.length as u64, self.view);
        let fixed = [first, length, view, epoch, passed, self.round, self.label];
        let (words, mut bytes) = (fixed.into_iter().chain(self.metadata), [0; HEADER_BYTES]);
        for (place, word) in bytes.as_chunks_mut().0.iter_mut().zip(words) {
            *place = word.to_le_bytes();
        }
        bytes
    }

    /// The header at the start of `bytes`, and the rest of them.
    pub fn decode(bytes: &[u8]) -> Result<(Self, &[u8])> {
        let corrupt = || Error::failure("a message has a corrupt header; check the network");
        let (head, rest) = bytes
            .split_first_chunk::<HEADER_BYTES>()
            .ok_or_else(corrupt)?;
        let version = u16::from_le_bytes([head[0], head[1]]);
        if version != VERSION {
            return Err(Error::failure(format!(
                "a message has the format {version}, but this dppsp reads {VERSION}; install the \
                 same version on every host"
            )));
        }
        let word = |place: usize| u64::from_le_bytes(head.as_chunks().0[place]);
        let [_, length, view, epoch, passed, round, label, metadata @ ..] =
            std::array::from_fn::<_, WORDS, _>(word);
        let header = Self {
            kind: *KINDS.get(usize::from(head[2])).ok_or_else(corrupt)?,
            is_deferred: head[3] != 0,
            length: length as usize,
            view,
            stage: Stage { epoch, passed },
            round,
            label,
            metadata,
        };
        let is_whole = rest.is_empty() || rest.len() as u64 == length;
        (is_whole && length <= LONGEST_BODY)
            .then_some((header, rest))
            .ok_or_else(corrupt)
    }

    /// The length of the body that follows this `head` from one of so many `sites`, if a message of
    /// its kind may have that length and this process has room for it.
    pub fn body_from_site(head: &[u8], sites: usize) -> Result<u64> {
        let (header, _) = Self::decode(head)?;
        let fits = match header.kind {
            Kind::Ping | Kind::Withdrawal => header.length == 0,
            Kind::Status => [0, sites * size_of::<u64>()].contains(&header.length),
            _ => true,
        };
        if !fits || header.is_deferred {
            return Err(Error::failure("it sent a message of an impossible shape"));
        }
        let too_long = |problem| Error::failure(format!("its message {problem}"));
        // It is copied once.
        memory::require(2 * header.length).map_err(too_long)?;
        Ok(header.length as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn header(kind: Kind, length: usize) -> Header {
        Header {
            kind,
            is_deferred: true,
            length,
            view: 2,
            stage: Stage {
                epoch: 3,
                passed: u64::MAX,
            },
            round: 0x0102,
            label: 6,
            metadata: [7, 8, 9, 10, 11, 12],
        }
    }

    #[test]
    fn a_header_is_little_endian_and_comes_back_whole() {
        let bytes = header(Kind::Edge, 3).encode();
        assert_eq!(bytes[..9], [1, 0, 3, 1, 0, 0, 0, 0, 3]);
        assert_eq!(bytes[40..42], [2, 1]);
        for kind in KINDS {
            let frame = [&header(kind, 3).encode()[..], b"abc"].concat();
            assert_eq!(Header::decode(&frame), Ok((header(kind, 3), &b"abc"[..])));
        }
    }

    #[test]
    fn a_site_may_announce_only_a_body_that_suits_the_kind() {
        let length = |kind, length, is_deferred| {
            let mut header = header(kind, length);
            header.is_deferred = is_deferred;
            Header::body_from_site(&header.encode(), 3).ok()
        };
        assert_eq!(length(Kind::Edge, 5, false), Some(5));
        assert_eq!(length(Kind::Status, 24, false), Some(24));
        assert_eq!(length(Kind::Edge, 5, true), None);
        for (kind, wrong) in [(Kind::Status, 16), (Kind::Ping, 1), (Kind::Edge, 1 << 40)] {
            assert_eq!(length(kind, wrong, false), None);
        }
    }

    #[test]
    fn a_wrong_version_kind_or_length_is_refused() {
        let refusal = |bytes: &[u8]| Header::decode(bytes).unwrap_err().to_string();
        let good = header(Kind::Edge, 3).encode();
        let with = |place: usize, byte| {
            let mut bytes = good;
            bytes[place] = byte;
            bytes
        };
        assert!(refusal(&with(0, 2)).contains("install the same version"));
        let too_long = [&good[..], b"abcd"].concat();
        for bytes in [&with(2, 7)[..], &with(15, 1), &good[..50], &too_long] {
            assert!(refusal(bytes).contains("corrupt"));
        }
    }
}
