//! The checkpoint format: a version number, then the settings and the progress.
//!
//! argmin's file checkpoints are not self-describing. So any change to a saved type needs a new version, and a reader
//! here for each older one.

use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Engine;

const VERSION: u32 = 1;

impl Serialize for Engine {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (VERSION, &self.settings, &self.progress).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Engine {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_tuple(3, Reader)
    }
}

struct Reader;

impl<'de> Visitor<'de> for Reader {
    type Value = Engine;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a trustopt checkpoint")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut parts: A) -> Result<Engine, A::Error> {
        let short = || A::Error::custom("the checkpoint ends early: start without it");
        let version: u32 = parts.next_element()?.ok_or_else(short)?;
        if version != VERSION {
            let remedy = "open it with the release of trustopt that wrote it, or a later one";
            return Err(A::Error::custom(format!(
                "the checkpoint has format {version}, but this release reads {VERSION}: {remedy}"
            )));
        }
        let mut engine = Engine::default();
        engine.settings = parts.next_element()?.ok_or_else(short)?;
        engine.progress = parts.next_element()?.ok_or_else(short)?;
        Ok(engine)
    }
}
