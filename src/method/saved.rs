//! The checkpoint format: a version number, then the settings and the progress.
//!
//! Any change to a type inside these two needs a new version, and a reader here for each older one.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Engine;
use crate::version::Version;

const VERSION: u32 = 1;

impl Serialize for Engine {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (Version::<VERSION>, &self.settings, &self.progress).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Engine {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut engine = Engine::default();
        (Version::<VERSION>, engine.settings, engine.progress) = Deserialize::deserialize(deserializer)?;
        Ok(engine)
    }
}
