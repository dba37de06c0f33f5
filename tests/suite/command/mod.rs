//! The command, run as its users run it.

mod compare;
mod market;
mod problem_file;
mod solve;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

const PROGRAM: &str = env!("CARGO_BIN_EXE_trustopt");

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/command").join(name)
}

/// A scratch folder in which the command runs.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(PROGRAM);
        command.current_dir(self.0.path()).env_remove("RUST_LOG").args(arguments.split_whitespace());
        command
    }

    fn run(&self, arguments: &str) -> Outcome {
        self.command(arguments).output().unwrap().into()
    }

    /// Runs the command after a shell has set a limit on it, as `ulimit -v 1000000`.
    #[cfg(target_os = "linux")]
    fn run_after(&self, limit: &str, arguments: &str) -> Outcome {
        let script = format!("{limit} && exec \"$0\" {arguments}");
        Command::new("sh").current_dir(self.0.path()).args(["-c", &script, PROGRAM]).output().unwrap().into()
    }
}

#[derive(Debug)]
struct Outcome {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Outcome {
    #[track_caller]
    fn text(&self) -> &str {
        assert_eq!(self.code, Some(0), "{self:?}");
        &self.stdout
    }

    #[track_caller]
    fn json(&self) -> Value {
        serde_json::from_str(self.text()).unwrap()
    }

    #[track_caller]
    fn assert_ends(&self, code: i32, words: &[&str]) {
        assert_eq!((self.code, self.stdout.as_str()), (Some(code), ""), "{self:?}");
        assert!(words.iter().all(|word| self.stderr.contains(word)), "expected {words:?} in: {}", self.stderr);
    }

    #[track_caller]
    fn assert_bad_input(&self, words: &[&str]) {
        self.assert_ends(2, words);
    }
}

#[track_caller]
fn assert_point(report: &Value, expected: &[f64]) {
    let x: Vec<f64> = serde_json::from_value(report["x"].clone()).unwrap();
    assert_eq!((&report["status"], x.len()), (&"optimal".into(), expected.len()));
    assert!(x.iter().zip(expected).all(|(x, expected)| (x - expected).abs() < 1e-7), "{x:?} is not {expected:?}");
}
