//! Matrix Market files, as programs write them and as they go wrong.

use super::{Folder, Outcome, assert_point};

/// With the matrix `[[4, 1, 2], [1, 5, 0], [2, 0, 6]]`, the minimizer is (1, 2, 3), inside the ball.
const MATRIX_PROBLEM: &str = r#"{"hessian": "a.mtx", "gradient": [-12, -11, -20], "radius": 10}"#;
const VECTOR_PROBLEM: &str = r#"{"hessian": [[1, 0, 0], [0, 1, 0], [0, 0, 1]], "gradient": "a.mtx", "radius": 10}"#;

const LOWER: &str = "%%MatrixMarket matrix coordinate real symmetric\n3 3 5\n1 1 4\n2 1 1\n3 1 2\n2 2 5\n3 3 6\n";

fn solve(problem: &str, file: impl AsRef<[u8]>) -> Outcome {
    Folder::new().with("p.json", problem).with("a.mtx", file).run("solve p.json --json")
}

fn file(kind: &str, body: &str) -> String {
    format!("%%MatrixMarket matrix {kind}\n{}\n", body.replace(" | ", "\n"))
}

#[test]
fn reads_every_layout_of_a_matrix() {
    for text in [
        file("coordinate real symmetric", "3 3 5 | 3 3 6 | 1 3 2 | 1 1 4 | 1 2 1 | 2 2 5"),
        file("coordinate real hermitian", "3 3 6 | 3 3 6 | 1 3 2 | 1 1 4 | 2 1 1 | 2 2 5 | 3 2 0"),
        file("coordinate integer general", "3 3 7 | 1 1 4 | 2 1 1 | 3 1 2 | 1 2 1 | 2 2 5 | 1 3 2 | 3 3 6"),
        file("array real symmetric", "3 3 | 4 | 1 | 2 | 5 | 0 | 6"),
        file("array integer general", "3 3 | 4 | 1 | 2 | 1 | 5 | 0 | 2 | 0 | 6"),
        file("array real general", "3 3 |   4.0 1.0 2.0 1.0 |   5.0 0.0 2.0 0.0 |   6.0"),
        file("array double symmetric", "3 3 | 0.4D+01 | 1.d0 | +.2E1 | 0.500+001 | 0.1-300 | 60.0Q-1"),
        file("coordinate real symmetric", "3.0e+00 3 5 | 1.0e+00 1.0e+00 4 | 2 1 1 | 3 1 2 | 2 2 5 | 3 3 6"),
        LOWER.to_uppercase(),
        LOWER.to_lowercase(),
        LOWER.replace(' ', " \t "),
        LOWER.trim_end().to_owned(),
        format!("\n% before\n{}", LOWER.replace('\n', " % beside\n\n  % between\n")),
    ] {
        assert_point(&solve(MATRIX_PROBLEM, text).json(), &[1.0, 2.0, 3.0]);
    }
}

#[test]
fn reads_every_encoding_and_line_end() {
    let windows = LOWER.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    for bytes in [
        LOWER.replace('\n', "\r").into_bytes(),
        format!("{windows}\u{1a}").into_bytes(),
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        [LOWER.as_bytes(), b"% Mor\xe9 and S\xf8rensen\n"].concat(),
    ] {
        assert_point(&solve(MATRIX_PROBLEM, bytes).json(), &[1.0, 2.0, 3.0]);
    }
}

#[test]
fn a_pattern_stands_for_ones() {
    let identity = file("coordinate pattern general", "3 3 3 | 1 1 | 2 2 | 3 3");
    let problem = r#"{"hessian": "a.mtx", "gradient": [-1, -2, -3], "radius": 10}"#;
    assert_point(&solve(problem, identity).json(), &[1.0, 2.0, 3.0]);
}

#[test]
fn reads_a_vector_as_row_or_column() {
    for text in [
        file("array real general", "3 1 | -1 | 0 | -3"),
        file("array real general", "1 3 | -1 0 -3"),
        file("coordinate real general", "3 1 2 | 3 1 -3 | 1 1 -1"),
        file("coordinate integer general", "1 3 2 | 1 1 -1 | 1 3 -3"),
    ] {
        assert_point(&solve(VECTOR_PROBLEM, text).json(), &[1.0, 0.0, 3.0]);
    }
}

#[test]
fn reads_numbers_exactly() {
    // Its 17 digits are more than an integer in `f64` holds, so a quick parser would round twice.
    let (digits, exact) = ("-7.6861208313589575", 7.6861208313589575);
    let inline = format!(r#"{{"hessian": [[1]], "gradient": [{digits}], "radius": 10}}"#);
    let in_file = r#"{"hessian": [[1]], "gradient": "a.mtx", "radius": 10}"#;
    for (problem, exponent) in [(inline.as_str(), ""), (in_file, ""), (in_file, "D0")] {
        let report = solve(problem, file("array real symmetric", &format!("1 1 | {digits}{exponent}"))).json();
        assert_eq!(report["x"][0], exact);
    }
}

#[test]
fn names_the_line_of_what_is_malformed_or_ambiguous() {
    let (lower, general) = ("coordinate real symmetric", "coordinate real general");
    for (text, line, words) in [
        (String::new(), 1, "without a Matrix Market header"),
        ("3 3 1\n1 1 4\n".to_owned(), 1, "header should be"),
        (file(lower, "% nothing"), 2, "before its size line"),
        (file("coordinate real", "3 3 0"), 1, "a symmetry"),
        (file("coordinate complex general", "3 3 0"), 1, "`complex`"),
        (file("array pattern general", "3 3"), 1, "`pattern`"),
        (file("coordinate real skew-symmetric", "3 3 0"), 1, "`skew-symmetric`"),
        (file(lower, "3 3"), 2, "`rows columns entries`"),
        (file(lower, "-3 -3 0"), 2, "`-3`"),
        (file(lower, "0 0 0"), 2, "at least one variable"),
        (file(general, "3 2 0"), 2, "square"),
        (file(lower, "3 3 1 | 0 1 4"), 3, "from 1 to 3"),
        (file(lower, "3 3 1 | 1 4 4"), 3, "column `4`"),
        (file(lower, "3 3 1 | 1.5 1 4"), 3, "whole number"),
        (file(lower, "3 3 1 | 1 1"), 3, "`row column value`"),
        (file(lower, "3 3 1 | 1 1 4 0"), 3, "`row column value`"),
        (file(lower, "3 3 1 | 1 1 4,5"), 3, "with a point"),
        (file(lower, "3 3 1 | 1 1 4-100"), 3, "not a number"),
        (file(lower, "3 3 1 | 1 1 NaN"), 3, "not finite"),
        (file(lower, "3 3 1 | 1 1 1e999"), 3, "not finite"),
        (file("coordinate integer general", "3 3 1 | 1 1 4.5"), 3, "not an integer"),
        (file(lower, "3 3 2 | 1 1 4"), 3, "1 of the 2"),
        (file(lower, "3 3 1 | 1 1 4 | 2 2 5"), 4, "more entries"),
        (file(lower, "3 3 3 | 1 1 4 | 2 2 5 | 1 1 4"), 5, "repeats the entry of line 3"),
        (file(lower, "3 3 2 | 2 1 1 | 1 2 1"), 4, "mirrored pair"),
        (LOWER.replace("symmetric", "general"), 1, "only one triangle"),
        (file(general, "3 3 3 | 1 1 4 | 2 1 1 | 1 2 3"), 4, "entry (2, 1) is 1.0, but its mirror image is 3.0"),
        (file("array real general", "3 3 | 4 1 2 | 1 5 7 | 2 0 6"), 4, "entry (3, 2) is 7.0"),
        (file("array real symmetric", "3 3 | 4 | 1 5 | 2 0 6"), 4, "one number a line"),
        (file("array real symmetric", "3 3 | 4 | 1 | 2 | 1 | 5 | 0 | 2 | 0 | 6"), 9, "more entries"),
    ] {
        solve(MATRIX_PROBLEM, text).assert_bad_input(&[&format!("a.mtx, line {line}: "), words]);
    }
    solve(MATRIX_PROBLEM, b"\x1f\x8b\x08\x00").assert_bad_input(&["a.mtx", "compressed"]);
    solve(VECTOR_PROBLEM, LOWER).assert_bad_input(&["a.mtx, line 2", "one row or one column"]);
    solve(VECTOR_PROBLEM, file("array real general", "2 1 | 1 | 2")).assert_bad_input(&["size 2", "size 3"]);
}

#[cfg(target_os = "linux")]
#[test]
fn refuses_absurd_sizes_within_a_gigabyte() {
    for (kind, sizes, words) in [
        ("coordinate real general", "999999999999 999999999999 1", "limit is 100000000 rows"),
        ("coordinate real general", "99999999999999999999999999 3 1", "limit is 100000000 rows"),
        ("coordinate real general", "3 3 18446744073709551615", "limit is 1000000000 entries"),
        ("coordinate real general", "90000 90000 900000000", "cannot hold"),
        ("coordinate real general", "90000000 90000000 1", "more memory than there is"),
        ("array real symmetric", "4294967296 4294967296", "limit is 100000000 rows"),
        ("array real general", "100000 100000", "limit for an array is 268435456"),
        ("array real general", "16000 16000", "cannot hold"),
    ] {
        let folder =
            Folder::new().with("p.json", MATRIX_PROBLEM).with("a.mtx", file(kind, &format!("{sizes} | 1 1 1")));
        folder.run_after("ulimit -v 1000000", "solve p.json").assert_bad_input(&["a.mtx, line 2", words]);
    }
}
