//! Sparsity patterns, with their columns grouped so that one difference serves a whole group.

use std::sync::OnceLock;

use sprs::{CsMat, CsMatView};

use crate::error::{Error, check_size};

#[derive(Debug, Clone)]
#[allow(unreachable_pub)]
pub struct Pattern {
    pub(crate) rows: usize,
    /// For each column, the rising rows of its entries.
    pub(crate) columns: Vec<Vec<usize>>,
    groups: OnceLock<Vec<Vec<usize>>>,
}

impl Pattern {
    /// The stored entries, zero or not. `symmetric` adds their mirror image and the diagonal.
    pub(crate) fn new<T>(matrix: CsMatView<'_, T>, symmetric: bool) -> Self {
        let symmetric = symmetric && matrix.rows() == matrix.cols();
        let mut columns: Vec<Vec<usize>> =
            (0..matrix.cols()).map(|j| symmetric.then_some(j).into_iter().collect()).collect();
        for (_, (i, j)) in matrix.iter() {
            columns[j].push(i);
            if symmetric {
                columns[i].push(j);
            }
        }
        for column in &mut columns {
            column.sort_unstable();
            column.dedup();
        }
        Self::from_columns(matrix.rows(), columns)
    }

    pub(crate) fn from_columns(rows: usize, columns: Vec<Vec<usize>>) -> Self {
        Self { rows, columns, groups: OnceLock::new() }
    }

    pub(super) fn check(&self, argument: &'static str, rows: usize, columns: usize) -> Result<(), Error> {
        check_size(argument, self.rows, rows).and(check_size(argument, self.columns.len(), columns))?;
        let sound =
            |column: &Vec<usize>| column.is_sorted_by(|a, b| a < b) && column.last().is_none_or(|&last| last < rows);
        if self.columns.iter().all(sound) {
            Ok(())
        } else {
            Err(Error::invalid(argument, "damaged", "start without the checkpoint"))
        }
    }

    /// A matrix of explicit zeros, stored by columns.
    pub(super) fn zeros(&self) -> CsMat<f64> {
        let (rows, mut starts) = (self.columns.concat(), vec![0]);
        self.columns.iter().for_each(|column| starts.push(starts[starts.len() - 1] + column.len()));
        let values = vec![0.0; rows.len()];
        CsMat::new_csc((self.rows, self.columns.len()), starts, rows, values)
    }

    /// Groups of columns that share no row, by the greedy colouring of Curtis, Powell and Reid.
    pub(super) fn groups(&self) -> &[Vec<usize>] {
        self.groups.get_or_init(|| {
            let (mut groups, mut colours_in_row) = (Vec::<Vec<usize>>::new(), vec![Vec::<usize>::new(); self.rows]);
            // The last column for which each colour was ruled out.
            let mut barred: Vec<usize> = Vec::new();
            for (j, column) in self.columns.iter().enumerate() {
                column.iter().flat_map(|&i| &colours_in_row[i]).for_each(|&colour| barred[colour] = j);
                let colour = barred.iter().position(|&last| last != j).unwrap_or_else(|| {
                    groups.push(Vec::new());
                    barred.push(j);
                    groups.len() - 1
                });
                groups[colour].push(j);
                column.iter().for_each(|&i| colours_in_row[i].push(colour));
            }
            groups
        })
    }
}
