//! Writes subproblems as problem files of version 1, whose numbers read back exactly.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use serde_json::{Value, json};
use trustopt::compare::Instance;
use trustopt::linalg::{Operator, SymmetricMatrix};

use crate::failure::Failure;
use crate::output;

/// Checks the folder before `instances` spends any time. No file is ever replaced.
pub(super) fn write(folder: &Path, instances: impl FnOnce() -> Result<Vec<Instance>, Failure>) -> Result<(), Failure> {
    let refuse = |reason: String| Failure::BadInput(format!("cannot write to {}: {reason}", folder.display()));
    let is_new = !folder.is_dir();
    if is_new {
        fs::create_dir(folder).map_err(|error| refuse(format!("{}; name a new folder in an old one", error.kind())))?;
    } else if folder.read_dir().map_err(|error| refuse(error.to_string()))?.next().is_some() {
        return Err(refuse("it is not empty; name a new folder".into()));
    }
    let instances = instances().inspect_err(|_| _ = is_new.then(|| fs::remove_dir(folder)))?;
    for instance in &instances {
        write_problem(folder, instance).map_err(|error| {
            Failure::NoAnswer(format!("cannot write {} to {}: {error}", instance.name(), folder.display()))
        })?;
    }
    output::print(format_args!("wrote {} subproblems to {}", instances.len(), folder.display()))
}

fn write_problem(folder: &Path, instance: &Instance) -> io::Result<()> {
    let (problem, name) = (instance.stored(), instance.name());
    // A sparse matrix goes to a file of its own, and so is sparse again when it is read.
    let matrix = |key: &str, operator: &dyn Operator| match operator.as_matrix() {
        Some(matrix) if matrix.is_sparse() => {
            let file = format!("{name}.{key}.mtx");
            create(&folder.join(&file), |out| write_sparse(out, matrix)).map(|()| Value::from(file))
        }
        Some(matrix) => Ok(matrix.to_dense().as_slice().chunks(matrix.dim()).collect()),
        None => Err(io::Error::other("its matrix has no entries")),
    };
    let mut keys =
        json!({"version": 1, "hessian": matrix("hessian", problem.hessian())?, "gradient": problem.gradient()});
    if let Some(operator) = problem.constraint_hessian() {
        let key = if problem.radius().is_some() { "metric" } else { "constraint_hessian" };
        keys[key] = matrix(key, operator)?;
    }
    let (lower, upper) = problem.bounds();
    if let Some(radius) = problem.radius() {
        (keys["radius"], keys["sphere"]) = (radius.into(), (lower == upper).into());
    } else {
        // An infinite bound becomes null, which counts as absent.
        (keys["lower"], keys["upper"]) = (lower.into(), upper.into());
        keys["constraint_gradient"] = problem.constraint_gradient().into();
    }
    create(&folder.join(format!("{name}.json")), |out| writeln!(out, "{keys}"))
}

fn write_sparse(out: &mut dyn Write, matrix: &SymmetricMatrix) -> io::Result<()> {
    let (sparse, n) = (matrix.to_sparse(), matrix.dim());
    let lower = || sparse.iter().filter(|(_, (i, j))| i >= j);
    writeln!(out, "%%MatrixMarket matrix coordinate real symmetric\n{n} {n} {}", lower().count())?;
    lower().try_for_each(|(entry, (i, j))| writeln!(out, "{} {} {entry:e}", i + 1, j + 1))
}

fn create(path: &Path, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut out = BufWriter::new(File::create_new(path)?);
    content(&mut out).and_then(|()| out.flush())
}
