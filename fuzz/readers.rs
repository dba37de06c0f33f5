//! Feeds the command's readers with any bytes. Run it with `scripts/fuzz`.

#![no_main]

#[allow(dead_code, reason = "the fuzzer opens no files")]
#[path = "../src/bin/trustopt/input/mod.rs"]
mod input;

use std::path::Path;
use std::sync::LazyLock;

use input::{Problem, text::decode};

static FUZZES_MARKET: LazyLock<bool> = LazyLock::new(|| std::env::var("READER").is_ok_and(|name| name == "market"));

/// The fuzzed file as a matrix and as a vector.
const AROUND_MARKET: [&str; 2] = [
    r#"{"hessian": "fuzzed", "gradient": "vector", "radius": 1}"#,
    r#"{"hessian": [[1, 0, 0], [0, 1, 0], [0, 0, 1]], "gradient": "fuzzed", "radius": 1}"#,
];

fn read(json: &str, fuzzed: &[u8]) {
    let open = |path: &Path| match path.to_str() {
        Some("fuzzed") => decode(fuzzed.to_vec()),
        Some("hessian.mtx") => Ok(include_str!("../tests/data/command/hessian.mtx").to_owned()),
        _ => Ok(include_str!("../tests/data/command/gradient.mtx").to_owned()),
    };
    match Problem::parse(Path::new("problem.json"), json, &open) {
        // What is read is whole: its sizes agree, and every number is finite.
        Ok(problem) => {
            let problem = problem.subproblem();
            assert_eq!(problem.value(&vec![0.0; problem.dim()]), Ok(0.0));
        }
        Err(error) => assert!(error.to_string().len() < 1000 + 2 * json.len()),
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if *FUZZES_MARKET {
        AROUND_MARKET.iter().for_each(|json| read(json, bytes));
    } else if let Ok(json) = decode(bytes.to_vec()) {
        read(&json, b"");
    }
});
