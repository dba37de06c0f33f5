//! The papers' experiments.

fn main() {}
