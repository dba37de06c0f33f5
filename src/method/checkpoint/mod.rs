//! The checkpoint formats. Each is a version number, then the settings and the progress as plain records.
//!
//! A released version's records never change. A run is written in the newest, and older ones are read by upgrading them.

mod convert;
mod upgrade;
mod v1;
mod v2;

use std::fmt::{self, Formatter};

use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Engine;
use crate::version::unknown_format;

const VERSION: u32 = 2;

impl Serialize for Engine {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (settings, progress) = convert::save(self);
        (VERSION, settings, progress).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Engine {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_tuple(3, AnyVersion)
    }
}

struct AnyVersion;

impl<'de> Visitor<'de> for AnyVersion {
    type Value = Engine;

    fn expecting(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("a format version, the settings and the progress")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut parts: A) -> Result<Engine, A::Error> {
        fn next<'de, T: Deserialize<'de>, A: SeqAccess<'de>>(parts: &mut A) -> Result<T, A::Error> {
            parts.next_element()?.ok_or_else(|| A::Error::custom("the checkpoint is cut short: start without it"))
        }
        let (settings, progress) = match next(&mut parts)? {
            1 => upgrade::from_v1(next(&mut parts)?, next(&mut parts)?),
            VERSION => (next(&mut parts)?, next(&mut parts)?),
            found => return Err(unknown_format(found, VERSION)),
        };
        convert::load(settings, progress).map_err(A::Error::custom)
    }
}
