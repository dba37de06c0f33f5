//! Builds matrices and vectors from a file's entries, and finds the lines to blame where that fails.

use trustopt::Error;
use trustopt::linalg::SymmetricMatrix;
use trustopt::sprs::CsMat;

use super::super::Flaw;
use super::{Entry, Market};

/// The numbers for each row that solving takes, with a margin. A short file can announce very many rows.
const WORKSPACE_PER_ROW: usize = 64;

/// The numbers for each entry that are held at once while a sparse matrix is built.
const WORKSPACE_PER_ENTRY: usize = 8;

/// Column and row: the order in which most programs write entries.
type Place = [u32; 2];

impl Market<'_> {
    /// A file of square shape: dense from the array format, sparse from the coordinate format.
    pub(in super::super) fn matrix(&self) -> Result<SymmetricMatrix, Flaw> {
        let n = self.header.rows;
        if self.header.coordinate { self.sparse(n) } else { self.dense(n) }
    }

    /// A file of one row or one column.
    pub(in super::super) fn vector(&self) -> Result<Vec<f64>, Flaw> {
        let (rows, columns) = self.shape();
        self.check_memory(rows.max(columns), 0)?;
        let mut vector = vec![0.0; rows.max(columns)];
        for ([column, row], value) in self.sorted_entries()? {
            vector[row.max(column) as usize] = value;
        }
        Ok(vector)
    }

    fn dense(&self, n: usize) -> Result<SymmetricMatrix, Flaw> {
        self.check_memory(n, 2 * n * n)?;
        let mut values = vec![0.0; n * n];
        self.for_each_entry(|Entry { row, column, value, .. }| {
            values[column * n + row] = value;
            if self.header.symmetric {
                values[row * n + column] = value;
            }
        })?;
        let matrix = SymmetricMatrix::from_rows(&values.chunks_exact(n).collect::<Vec<_>>());
        matrix.map_err(|error| self.explain(&error, |row, column| values[column * n + row]))
    }

    fn sparse(&self, n: usize) -> Result<SymmetricMatrix, Flaw> {
        self.check_memory(n, self.header.entries.saturating_mul(WORKSPACE_PER_ENTRY))?;
        let entries = self.sorted_entries()?;
        let has = |side: fn(&u32, &u32) -> bool| entries.iter().any(|([j, i], value)| side(i, j) && *value != 0.0);
        if !self.header.symmetric && has(u32::lt) != has(u32::gt) {
            let message = "the header says `general`, but only one triangle has entries: \
                write `symmetric` if they are to be mirrored, or else add the other triangle";
            return Err(Flaw::at(self.header.banner_line, message));
        }
        let mut starts = vec![0; n + 1];
        entries.iter().for_each(|([column, _], _)| starts[*column as usize + 1] += 1);
        (0..n).for_each(|column| starts[column + 1] += starts[column]);
        let (rows, values) = entries.into_iter().map(|([_, row], value)| (row as usize, value)).unzip();
        let stored = CsMat::new_csc((n, n), starts, rows, values);
        SymmetricMatrix::try_from(&stored)
            .map_err(|error| self.explain(&error, |row, column| stored.get(row, column).copied().unwrap_or(0.0)))
    }

    /// The limits on the header keep both indices within `u32`. A symmetric file's entries go below the diagonal.
    fn place(&self, entry: Entry) -> Place {
        let (row, column) = (entry.row as u32, entry.column as u32);
        if self.header.symmetric && row < column { [row, column] } else { [column, row] }
    }

    fn sorted_entries(&self) -> Result<Vec<(Place, f64)>, Flaw> {
        let mut entries = Vec::with_capacity(self.header.entries);
        self.for_each_entry(|entry| entries.push((self.place(entry), entry.value)))?;
        entries.sort_unstable_by_key(|&([column, row], _)| u64::from(column) << 32 | u64::from(row));
        let Some(pair) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) else { return Ok(entries) };
        let mut twins = Vec::new();
        self.for_each_entry(|entry| {
            twins.extend((self.place(entry) == pair[0].0 && twins.len() < 2).then_some(entry))
        })?;
        let (first, second) = (twins[0], twins[1]);
        let remedy = if first.row == second.row {
            "programs differ on whether to add them or keep one, so give each entry once"
        } else {
            "a `symmetric` file holds one of each mirrored pair, so write `general` in the header or drop one"
        };
        Err(Flaw::at(second.line, format!("{} repeats the entry of line {}: {remedy}", second.name(), first.line)))
    }

    /// The library's refusal, with the line of the entry that is farthest from its mirror image.
    fn explain(&self, error: &Error, stored: impl Fn(usize, usize) -> f64) -> Flaw {
        let (mut worst, mut largest) = (None, 0.0);
        let scan = self.for_each_entry(|entry| {
            let mirrored = stored(entry.column, entry.row);
            if (entry.value - mirrored).abs() > largest {
                (worst, largest) = (Some((entry, mirrored)), (entry.value - mirrored).abs());
            }
        });
        let (Error::Unsymmetric { .. }, Ok(()), Some((entry, mirrored))) = (error, scan, worst) else {
            return self.size_flaw(error.to_string());
        };
        let evidence = format!("{} is {:?}, but its mirror image is {mirrored:?}", entry.name(), entry.value);
        let remedy = "correct it, or write the mean of it and its transpose";
        Flaw::at(entry.line, format!("the matrix is not symmetric: {evidence}; {remedy}"))
    }

    /// Asks for the memory without touching it, since an allocation that fails later would abort the program.
    fn check_memory(&self, rows: usize, numbers: usize) -> Result<(), Flaw> {
        let numbers = numbers.saturating_add(rows.saturating_mul(WORKSPACE_PER_ROW));
        let mut probe = Vec::<f64>::new();
        let granted = probe.try_reserve_exact(numbers);
        std::hint::black_box(&probe);
        granted.map_err(|_| {
            let megabytes = numbers / 125_000;
            self.size_flaw(format!("a problem of this size needs about {megabytes} MB, more memory than there is"))
        })
    }
}

impl Entry {
    fn name(&self) -> String {
        format!("entry ({}, {})", self.row + 1, self.column + 1)
    }
}
