//! Writes results: to standard output, and to files that are replaced whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::failure::Failure;

/// Prints a line. A reader that has closed the pipe wanted no more, which is no failure.
pub(crate) fn print(text: impl std::fmt::Display) -> Result<(), Failure> {
    let mut out = BufWriter::new(io::stdout().lock());
    match writeln!(out, "{text}").and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::NoAnswer(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// A file that is to be written once the work is done.
#[derive(Debug)]
pub(crate) struct Destination(PathBuf);

impl Destination {
    /// Checks, before any time is spent, that the file can be written and is none of `inputs`.
    pub(crate) fn new(path: &Path, inputs: &[PathBuf]) -> Result<Self, Failure> {
        let refuse = |reason: &str| Failure::BadInput(format!("cannot write {}: {reason}", path.display()));
        // Through a symbolic link, it is the link's target that is replaced.
        let destination = Self(fs::canonicalize(path).unwrap_or_else(|_| path.to_owned()));
        if destination.0.is_dir() || path.as_os_str().to_string_lossy().ends_with(std::path::is_separator) {
            return Err(refuse("it is a folder; name a file in it"));
        }
        if !destination.is_stream() {
            if inputs.iter().any(|input| fs::canonicalize(input).is_ok_and(|input| input == destination.0)) {
                return Err(refuse("it is one of the problem's files; choose another name"));
            }
            destination.draft().map_err(|error| refuse(&format!("{} (its folder must exist)", error.kind())))?;
        }
        Ok(destination)
    }

    pub(crate) fn write(&self, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
        let fill = |file: &File| {
            let mut writer = BufWriter::new(file);
            content(&mut writer).and_then(|()| writer.flush())
        };
        let written = if self.is_stream() {
            File::create(&self.0).and_then(|stream| fill(&stream))
        } else {
            self.draft().and_then(|draft| {
                fill(draft.as_file())?;
                draft.as_file().sync_all()?;
                draft.persist(&self.0).map(drop).map_err(|error| error.error)
            })
        };
        written.map_err(|error| Failure::NoAnswer(format!("cannot write {}: {error}", self.0.display())))
    }

    /// A pipe or a device is written to, not replaced.
    fn is_stream(&self) -> bool {
        fs::metadata(&self.0).is_ok_and(|metadata| !metadata.is_file())
    }

    /// An empty file beside the destination, with the permissions that the destination has or would get.
    fn draft(&self) -> io::Result<NamedTempFile> {
        let folder = self.0.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let draft = tempfile::Builder::new().prefix(".trustopt-").make_in(folder, |path| File::create_new(path))?;
        if let Ok(existing) = fs::metadata(&self.0) {
            draft.as_file().set_permissions(existing.permissions())?;
        }
        Ok(draft)
    }
}

/// Writes a vector as a Matrix Market array, with the fewest digits that read back exactly.
pub(crate) fn write_vector(out: &mut dyn Write, vector: &[f64]) -> io::Result<()> {
    writeln!(out, "%%MatrixMarket matrix array real general\n{} 1", vector.len())?;
    vector.iter().try_for_each(|entry| writeln!(out, "{entry:e}"))
}
