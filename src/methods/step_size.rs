//! A step size as the configuration spells it: a number, `{ x = .., y = .. }` or `"auto"`.

use std::fmt;

use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::blocks::Blocks;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum StepSize {
    Auto,
    Given(Blocks<f64>),
}

impl StepSize {
    pub fn given(self) -> Option<Blocks<f64>> {
        match self {
            Self::Auto => None,
            Self::Given(sizes) => Some(sizes),
        }
    }
}

/// `sizes` for a message.
pub(super) fn show(sizes: Blocks<f64>) -> String {
    let short = |size: f64| {
        let rounded = format!("{size:.2e}");
        match rounded.parse::<f64>() {
            Ok(value) if (1e-4..1e6).contains(&value) => value.to_string(),
            _ => rounded,
        }
    };
    match sizes.map(short) {
        Blocks { x, y } if x == y => x,
        Blocks { x, y } => format!("{{ x = {x}, y = {y} }}"),
    }
}

impl Serialize for StepSize {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Auto => serializer.serialize_str("auto"),
            Self::Given(sizes) if sizes.x == sizes.y => serializer.serialize_f64(sizes.x),
            Self::Given(sizes) => sizes.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for StepSize {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Spelling)
    }
}

struct Spelling;

impl<'de> Visitor<'de> for Spelling {
    type Value = StepSize;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a number, { x = .., y = .. } or \"auto\"")
    }

    fn visit_f64<E: de::Error>(self, size: f64) -> Result<StepSize, E> {
        Ok(StepSize::Given(Blocks::both(size)))
    }

    fn visit_i64<E: de::Error>(self, size: i64) -> Result<StepSize, E> {
        self.visit_f64(size as f64)
    }

    fn visit_u64<E: de::Error>(self, size: u64) -> Result<StepSize, E> {
        self.visit_f64(size as f64)
    }

    fn visit_str<E: de::Error>(self, word: &str) -> Result<StepSize, E> {
        match word {
            "auto" => Ok(StepSize::Auto),
            _ => Err(E::invalid_value(Unexpected::Str(word), &self)),
        }
    }

    fn visit_map<M: MapAccess<'de>>(self, map: M) -> Result<StepSize, M::Error> {
        Blocks::deserialize(MapAccessDeserializer::new(map)).map(StepSize::Given)
    }
}

/// The α at or below which rounds of so many `steps` of SGD cannot be stable. The proximal term
/// alone then overshoots by more than it had to go, or in rounds of one step the correction does.
pub fn least_alpha(rate: f64, momentum: f64, steps: u64) -> f64 {
    rate / (1.0 + momentum) / if steps > 1 { 2.0 } else { 2.25 }
}
