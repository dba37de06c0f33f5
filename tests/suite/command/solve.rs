//! What `trustopt solve` prints and writes, and how it ends.

use std::fmt::Write;
use std::process::Stdio;

use serde_json::{Value, json};
use trustopt::subproblem::{Builtin, SubproblemSolver};

use super::{Folder, Outcome, assert_point};

const BALL: &str = r#"{"hessian": [[1, 0], [0, 1]], "gradient": [-3, -4], "radius": 1}"#;

fn ball() -> Folder {
    Folder::new().with("p.json", BALL)
}

/// A sparse ball problem with distinct eigenvalues.
fn large(n: usize) -> Folder {
    let mut matrix = format!("%%MatrixMarket matrix coordinate real symmetric\n{n} {n} {n}\n");
    (1..=n).for_each(|i| writeln!(matrix, "{i} {i} {}", i as f64 / n as f64).unwrap());
    let problem = json!({"hessian": "a.mtx", "gradient": vec![1; n], "radius": (n as f64).sqrt()});
    Folder::new().with("a.mtx", matrix).with("p.json", problem.to_string())
}

#[test]
fn gives_the_exact_answer_of_every_case() {
    for line in include_str!("../../data/subproblems.jsonl").lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let report = Folder::new().with("p.json", case["problem"].to_string()).run("solve p.json --json").json();
        assert_eq!(report["status"], case["expect"]["status"], "{}", case["name"]);
        assert_eq!(report["direction"].is_array(), report["status"] == "unbounded");
        if let Some(expected) = case["expect"]["value"].as_f64() {
            let error = (report["value"].as_f64().unwrap() - expected).abs();
            assert!(error <= 1e-8 * if expected == 0.0 { 1e-4 } else { expected.abs() }, "{}", case["name"]);
        }
    }
}

#[test]
fn prints_json_or_a_readable_result() {
    let report = ball().run("solve p.json --json --solver more-sorensen").json();
    assert_point(&report, &[0.6, 0.8]);
    let number = |key: &str| report[key].as_f64().unwrap();
    assert!((number("value") + 4.5).abs() < 1e-12 && (number("multiplier") - 4.0).abs() < 1e-7);
    assert!(number("seconds") > 0.0 && number("products") > 0.0 && number("factorizations") > 0.0);
    assert_eq!((&report["solver"], &report["case"]), (&json!("more-sorensen"), &json!("boundary")));
    let readable = ball().run("solve p.json");
    assert!(readable.text().starts_with("status       optimal") && readable.text().contains("[0.6, 0.8]"));
}

#[test]
fn local_gives_the_other_minimizer_or_the_reason() {
    // -x² + x has its local minimizers at both ends of [-1, 1].
    let concave = Folder::new().with("p.json", r#"{"hessian": [[-2, 0], [0, 1]], "gradient": [1, 0], "radius": 1}"#);
    let report = concave.run("solve p.json --json --local").json();
    assert_point(&report, &[-1.0, 0.0]);
    for (found, expected) in
        [(&report["local_value"], 0.0), (&report["local_x"][0], 1.0), (&report["local_multiplier"], 1.0)]
    {
        assert!((found.as_f64().unwrap() - expected).abs() < 1e-9, "{report}");
    }
    let report = ball().run("solve p.json --json --local").json();
    assert!(report.get("local_value") == Some(&Value::Null) && report["local_reason"].to_string().contains("convex"));
    assert!(ball().run("solve p.json --local").text().contains("no local nonglobal minimizer"));
    assert_eq!(ball().run("solve p.json --json").json().get("local_value"), None);
}

#[test]
fn help_lists_the_solvers_and_exit_codes() {
    let help = Folder::new().run("solve --help");
    for solver in Builtin::all() {
        assert!(help.text().lines().any(|line| line.contains(solver.name()) && line.ends_with(solver.takes())));
    }
    assert!(help.text().contains("Exit codes"));
}

#[test]
fn settings_reach_the_solver() {
    let folder = large(500);
    let run = |flags: &str| folder.run(&format!("solve p.json --json --solver subspace {flags}")).json();
    let (full, loose, short) = (run(""), run("--tolerance 1e-2"), run("--max-products 3"));
    assert_eq!([&full, &loose, &short].map(|report| &report["status"]), ["optimal", "approximate", "approximate"]);
    assert!([loose, short].iter().all(|report| report["products"].as_u64() < full["products"].as_u64()));
    assert_eq!(run("--seed 0")["x"], full["x"]);
    assert_ne!(run("--seed 1")["x"], full["x"]);
}

#[test]
fn exit_codes_tell_bad_input_from_failure() {
    ball().run("solve missing.json").assert_bad_input(&["missing.json"]);
    ball().run("solve p.json --solver glrt").assert_bad_input(&["glrt", "gltr"]);
    ball().run("solve p.json --tolerance -1").assert_bad_input(&["`tolerance` is -1"]);
    ball().run("solve p.json --jsno").assert_bad_input(&["--jsno"]);
    let general = r#"{"hessian": 1, "gradient": 1, "constraint_hessian": -1, "upper": 1}"#;
    Folder::new().with("p.json", general).run("solve p.json --solver gltr").assert_bad_input(&["`gltr` needs"]);
    Folder::new().with("p.json", general).run("solve p.json --local").assert_bad_input(&["general"]);
    let overflow = r#"{"hessian": -1e300, "gradient": 1e300, "radius": 1e100}"#;
    Folder::new().with("p.json", overflow).run("solve p.json").assert_ends(1, &["gave no answer"]);
}

#[test]
fn output_holds_the_point_exactly() {
    let folder = large(20).with("x.mtx", "old");
    let printed = folder.run("solve p.json --json").json();
    assert_eq!(folder.run("solve p.json --json --output x.mtx").json().get("x"), None);
    let written = folder.read("x.mtx");
    let numbers = written.strip_prefix("%%MatrixMarket matrix array real general\n20 1\n").unwrap();
    assert_eq!(numbers.lines().map(|line| line.parse::<f64>().unwrap()).collect::<Value>(), printed["x"]);
}

#[test]
fn output_is_checked_first_and_never_an_input() {
    let folder = large(20);
    let matrix = folder.read("a.mtx");
    folder.run("solve p.json --output ./a.mtx").assert_bad_input(&["one of the problem's files"]);
    folder.run("solve p.json --output nowhere/x.mtx").assert_bad_input(&["nowhere/x.mtx", "folder must exist"]);
    folder.run("solve p.json --output .").assert_bad_input(&["is a folder"]);
    assert_eq!(folder.read("a.mtx"), matrix);
}

#[cfg(target_os = "linux")]
#[test]
fn a_write_that_fails_midway_leaves_the_old_file() {
    let folder = large(5000).with("x.mtx", "old");
    folder.run_after("trap '' XFSZ && ulimit -f 8", "solve p.json --output x.mtx").assert_ends(1, &["x.mtx"]);
    assert_eq!(folder.read("x.mtx"), "old");
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 3);
}

#[cfg(unix)]
#[test]
fn output_keeps_links_and_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = ball().with("x.mtx", "old");
    std::fs::set_permissions(folder.path("x.mtx"), PermissionsExt::from_mode(0o640)).unwrap();
    symlink("x.mtx", folder.path("link")).unwrap();
    folder.run("solve p.json --output link").text();
    assert!(folder.path("link").is_symlink() && folder.read("x.mtx").starts_with("%%MatrixMarket"));
    assert_eq!(folder.path("x.mtx").metadata().unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let folder = large(10_000);
    let mut child =
        folder.command("solve p.json --json").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    let outcome = Outcome::from(child.wait_with_output().unwrap());
    assert_eq!((outcome.code, outcome.stderr.as_str()), (Some(0), ""));
}

#[cfg(target_os = "linux")]
#[test]
fn a_dense_solver_refuses_a_large_problem_within_a_gigabyte() {
    let folder = large(50_000);
    let run = |solver: &str| folder.run_after("ulimit -v 1000000", &format!("solve p.json --json --solver {solver}"));
    run("spectral").assert_bad_input(&["50000", "limit is 2000", "subspace"]);
    assert_eq!(run("subspace").json()["status"], "optimal");
}
