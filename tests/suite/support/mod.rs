//! What several tests share.

pub(crate) mod discretized;
pub(crate) mod exact;
pub(crate) mod functions;
pub(crate) mod owned;
pub(crate) mod posed;
pub(crate) mod random;

/// Fails with the first of the faults that a survey found.
#[track_caller]
pub(crate) fn assert_none(faults: Vec<String>) {
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults[..faults.len().min(25)].join("\n"));
}
