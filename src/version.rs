//! The number that each saved type writes first.
//!
//! argmin's file checkpoints are not self-describing. So a type can change only if its number tells the old form from
//! the new one: raise it, and give the type a `Deserialize` that reads the number and then either form.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Saves as `N`, and refuses to load from any other number.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Version<const N: u32>;

impl<const N: u32> Serialize for Version<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u32(N)
    }
}

impl<'de, const N: u32> Deserialize<'de> for Version<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let found = u32::deserialize(deserializer)?;
        let remedy = "open it with the release of trustopt that wrote it, or a later one";
        let refusal = || format!("the checkpoint has format {found}, but this release reads {N}: {remedy}");
        if found == N { Ok(Self) } else { Err(D::Error::custom(refusal())) }
    }
}
