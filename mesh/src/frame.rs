//! What travels on a connection. Each frame starts with a tag and a little-endian `u64`.
//!
//! | tag | number | followed by |
//! |---|---|---|
//! | 1, control | its length | JSON |
//! | 2, acknowledgement | the messages received | nothing |
//! | 3, message | the messages before it | a head of a fixed length, and the body that it announces |

use std::collections::BTreeMap;
use std::task::{Context, Poll, Waker};

use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncReadExt};

use crate::Result;

const CONTROL: u8 = 1;
pub(crate) const ACKNOWLEDGEMENT: u8 = 2;
pub(crate) const MESSAGE: u8 = 3;
const LONGEST_CONTROL: u64 = 1 << 18;
/// No more is set aside before it has arrived.
const ADVANCE: u64 = 1 << 22;

/// Gives the length of the body that a head announces, or says what is wrong with the head.
pub type CheckHead = dyn Fn(&[u8]) -> Result<u64> + Send + Sync;

/// The form of the caller's messages.
pub struct Format {
    /// In bytes.
    pub head: usize,
    /// It is asked before any of the body is read.
    pub check: Box<CheckHead>,
}

/// One process of a site, and how often that has joined before.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Incarnation {
    pub process: u64,
    pub attempt: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Hello {
    /// All that must be the same at every site.
    pub study: BTreeMap<String, String>,
    pub incarnation: Incarnation,
    /// Whether all sites have accepted this process before.
    pub has_run: bool,
    /// Whether it only asks who is there.
    pub is_probe: bool,
    /// Of two connections between the same sites, that with the lower rank's higher serial stays.
    pub serial: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Verdict {
    Accepted,
    OtherStudy,
    /// Another process with this key is connected.
    SecondCopy,
    /// The sender is still in a run with an earlier incarnation.
    Later,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Control {
    Hello(Hello),
    Verdict(Verdict),
    /// The sender would start a run with these sites.
    Ready(Vec<Incarnation>),
}

#[derive(Debug)]
pub(crate) enum Frame {
    Control(Control),
    Acknowledgement(u64),
    /// Its number, and its head and body.
    Message(u64, Vec<u8>),
}

pub(crate) fn prefix(tag: u8, number: u64) -> Vec<u8> {
    [&[tag][..], &number.to_le_bytes()].concat()
}

impl Control {
    pub fn encode(&self) -> Vec<u8> {
        let json = serde_json::to_vec(self).expect("text and whole numbers");
        [prefix(CONTROL, json.len() as u64), json].concat()
    }
}

const BROKEN: &str = "the connection broke";

async fn append(
    stream: &mut (impl AsyncRead + Unpin),
    length: u64,
    bytes: &mut Vec<u8>,
) -> Result<()> {
    bytes.reserve(length.min(ADVANCE) as usize);
    match stream.take(length).read_to_end(bytes).await {
        Ok(count) if count as u64 == length => Ok(()),
        _ => Err(BROKEN.into()),
    }
}

pub(crate) async fn read(stream: &mut (impl AsyncRead + Unpin), format: &Format) -> Result<Frame> {
    let (mut start, mut bytes) = ([0; 9], Vec::new());
    stream.read_exact(&mut start).await.map_err(|_| BROKEN)?;
    let ([tag, number @ ..], malformed) = (start, "it sent a malformed frame");
    match (tag, u64::from_le_bytes(number)) {
        (CONTROL, length @ ..=LONGEST_CONTROL) => {
            append(stream, length, &mut bytes).await?;
            let control = serde_json::from_slice(&bytes).map_err(|_| malformed)?;
            Ok(Frame::Control(control))
        }
        (ACKNOWLEDGEMENT, count) => Ok(Frame::Acknowledgement(count)),
        (MESSAGE, number) => {
            append(stream, format.head as u64, &mut bytes).await?;
            append(stream, (format.check)(&bytes)?, &mut bytes).await?;
            Ok(Frame::Message(number, bytes))
        }
        _ => Err(malformed.into()),
    }
}

/// The messages among the frames in `bytes`, up to the first fault. It is for fuzzing.
pub fn messages_in(mut bytes: &[u8], format: &Format) -> Vec<Vec<u8>> {
    let (mut messages, context) = (Vec::new(), &mut Context::from_waker(Waker::noop()));
    while let Poll::Ready(Ok(frame)) = std::pin::pin!(read(&mut bytes, format)).poll(context) {
        if let Frame::Message(_, message) = frame {
            messages.push(message);
        }
    }
    messages
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// The head is one byte: the body's length, or 255 for an endless one, or 254 for a fault.
    fn format() -> Format {
        let check = |head: &[u8]| match head[0] {
            255 => Ok(u64::MAX),
            254 => Err("refused".to_owned()),
            length => Ok(length.into()),
        };
        let check = Box::new(check);
        Format { head: 1, check }
    }

    fn stream() -> Vec<u8> {
        let message = |number, bytes: &[u8]| [&prefix(MESSAGE, number), bytes].concat();
        let verdict = Control::Verdict(Verdict::Later).encode();
        let acknowledgement = prefix(ACKNOWLEDGEMENT, 7);
        [
            message(0, b"\x02ab"),
            verdict,
            acknowledgement,
            message(1, b"\0"),
        ]
        .concat()
    }

    #[test]
    fn reading_stops_at_a_length_that_is_refused_or_never_arrives() {
        assert_eq!(messages_in(&stream(), &format()), [&b"\x02ab"[..], b"\0"]);
        for start in [
            [prefix(MESSAGE, 0), vec![255]].concat(),
            [prefix(MESSAGE, 0), vec![254]].concat(),
            prefix(CONTROL, u64::MAX),
            prefix(0, 0),
        ] {
            assert!(messages_in(&[start, stream()].concat(), &format()).is_empty());
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(0), ..Default::default() })]

        #[test]
        fn a_damaged_stream_gives_only_whole_messages(changes: Vec<(u8, u8)>, keep in 0..4usize) {
            let mut bytes = stream();
            for (place, byte) in changes.into_iter().take(keep) {
                bytes[usize::from(place) % stream().len()] = byte;
            }
            for message in messages_in(&bytes, &format()) {
                prop_assert_eq!(message.len(), 1 + usize::from(message[0]));
            }
        }
    }
}
