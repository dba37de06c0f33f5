//! The number that each saved type writes first.
//!
//! argmin's file checkpoints are not self-describing. So a type can change only if its number tells the old form from
//! the new one: raise it, and give the type a `Deserialize` that reads the number and then either form.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Saves as `N`, and refuses to load from any other number.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Version<const N: u32>;

impl<const N: u32> Serialize for Version<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u32(N)
    }
}

impl<'de, const N: u32> Deserialize<'de> for Version<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let found = u32::deserialize(deserializer)?;
        if found == N { Ok(Self) } else { Err(unknown_format(found, N)) }
    }
}

pub(crate) fn unknown_format<E: Error>(found: u32, newest: u32) -> E {
    let remedy = "open it with the release of trustopt that wrote it, or a later one";
    E::custom(format!("the checkpoint or report has format {found}, but this release reads up to {newest}: {remedy}"))
}
