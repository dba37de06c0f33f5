//! What several tests share.

pub(crate) mod functions;
pub(crate) mod owned;
pub(crate) mod random;
