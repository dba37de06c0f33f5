//! The stored factors `L` and `D`, and solves with them.

use super::analysis::Tree;
use super::front::{Front, Pivots};
use crate::linalg::vector::vectorized;

/// The columns of a front with up to this many rows are stored without their zeros, which are about half of them.
const SPARSE_FRONT: usize = 16;

/// Rows have the matrix's own numbers.
#[derive(Debug, Clone, Default)]
pub(super) struct Factor {
    pub(super) pivots: Pivots,
    /// The row of each pivot.
    order: Vec<u32>,
    /// The entries of `L` below the diagonal, from small fronts: row, column and value.
    scattered: Vec<(u32, u32, f64)>,
    blocks: Vec<Block>,
    /// The blocks' rows, and their columns below the diagonal.
    rows: Vec<u32>,
    columns: Vec<f64>,
}

/// The columns from one large front.
#[derive(Debug, Clone, Copy)]
struct Block {
    /// So many scattered entries come before it.
    scattered: usize,
    size: usize,
    pivots: usize,
}

impl Factor {
    /// Also takes the memory that the factor needs if no pivot is delayed.
    pub(super) fn clear(&mut self, tree: &Tree) {
        let Self { pivots, order, scattered, blocks, rows, columns } = self;
        (pivots.negative, pivots.singular) = (0, false);
        pivots.inverse.clear();
        order.clear();
        scattered.clear();
        blocks.clear();
        rows.clear();
        columns.clear();
        let mut planned = [0; 2];
        for (count, border) in tree.nodes.iter().map(|node| (node.pivots.len(), node.border.len())) {
            planned[usize::from(count + border > SPARSE_FRONT)] += count * (count + 2 * border - 1) / 2;
        }
        pivots.inverse.reserve(tree.order.len());
        order.reserve(tree.order.len());
        scattered.reserve(planned[0]);
        columns.reserve(planned[1]);
    }

    /// Stores the first `done` columns of a front. `names` has the matrix's own number for each row.
    #[inline(always)]
    pub(super) fn push(&mut self, front: &Front, done: usize, names: &[u32]) {
        let (size, first) = (front.rows.len(), self.rows.len());
        self.rows.extend(front.rows.iter().map(|&row| names[row as usize]));
        let rows = &self.rows[first..];
        self.order.extend_from_slice(&rows[..done]);
        if size > SPARSE_FRONT {
            self.blocks.push(Block { scattered: self.scattered.len(), size, pivots: done });
            return (0..done).for_each(|j| self.columns.extend_from_slice(front.column(j, j + 1)));
        }
        for j in 0..done {
            for (&row, &value) in rows[j + 1..].iter().zip(front.column(j, j + 1)).filter(|entry| *entry.1 != 0.0) {
                self.scattered.push((row, rows[j], value));
            }
        }
        self.rows.truncate(first);
    }

    pub(super) fn solve(&self, v: &mut [f64]) {
        let mut local = vec![0.0; self.blocks.iter().map(|block| block.size).max().unwrap_or(0)];
        vectorized(
            v.len(),
            #[inline(always)]
            || {
                self.forward(v, &mut local);
                self.divide(v);
                self.backward(v, &mut local);
            },
        );
    }

    /// `v ← L⁻¹v`
    #[inline(always)]
    fn forward(&self, v: &mut [f64], local: &mut [f64]) {
        let scatter = |entries: &[(u32, u32, f64)], v: &mut [f64]| {
            entries.iter().for_each(|&(i, j, value)| v[i as usize] -= value * v[j as usize]);
        };
        let (mut rows, mut columns, mut done) = (&self.rows[..], &self.columns[..], 0);
        for &Block { scattered, size, pivots } in &self.blocks {
            scatter(&self.scattered[std::mem::replace(&mut done, scattered)..scattered], v);
            let (own, local) = (&rows[..size], &mut local[..size]);
            local.iter_mut().zip(own).for_each(|(local, &row)| *local = v[row as usize]);
            for j in 0..pivots {
                let known = local[j];
                for (local, entry) in local[j + 1..].iter_mut().zip(columns) {
                    *local -= known * entry;
                }
                columns = &columns[size - j - 1..];
            }
            local.iter().zip(own).for_each(|(local, &row)| v[row as usize] = *local);
            rows = &rows[size..];
        }
        scatter(&self.scattered[done..], v);
    }

    /// `v ← D⁻¹v`
    #[inline(always)]
    fn divide(&self, v: &mut [f64]) {
        let mut carried = 0.0;
        for (k, (&row, &[diagonal, coupling])) in self.order.iter().zip(&self.pivots.inverse).enumerate() {
            let (own, next) = (v[row as usize], self.order.get(k + 1).map_or(0.0, |&next| v[next as usize]));
            (v[row as usize], carried) = (carried + diagonal * own + coupling * next, coupling * own);
        }
    }

    /// `v ← L'⁻¹v`
    #[inline(always)]
    fn backward(&self, v: &mut [f64], local: &mut [f64]) {
        let gather = |entries: &[(u32, u32, f64)], v: &mut [f64]| {
            entries.iter().rev().for_each(|&(i, j, value)| v[j as usize] -= value * v[i as usize]);
        };
        let (mut rows, mut columns, mut left) = (&self.rows[..], &self.columns[..], self.scattered.len());
        for &Block { scattered, size, pivots } in self.blocks.iter().rev() {
            gather(&self.scattered[scattered..std::mem::replace(&mut left, scattered)], v);
            let (own, local) = (&rows[rows.len() - size..], &mut local[..size]);
            local.iter_mut().zip(own).for_each(|(local, &row)| *local = v[row as usize]);
            for j in (0..pivots).rev() {
                let column;
                (columns, column) = columns.split_at(columns.len() - (size - j - 1));
                local[j] -= short_dot(column, &local[j + 1..]);
                v[own[j] as usize] = local[j];
            }
            rows = &rows[..rows.len() - size];
        }
        gather(&self.scattered[..left], v);
    }
}

/// A dot product with few lanes. It starts at the far end, since the near one has only just been computed.
#[inline(always)]
fn short_dot(x: &[f64], y: &[f64]) -> f64 {
    let ((x_head, x_blocks), (y_head, y_blocks)) = (x.as_rchunks::<4>(), y.as_rchunks::<4>());
    let mut lanes = [0.0; 4];
    for (x, y) in x_blocks.iter().zip(y_blocks).rev() {
        for lane in 0..4 {
            lanes[lane] += x[lane] * y[lane];
        }
    }
    x_head.iter().zip(y_head).rev().fold((lanes[0] + lanes[2]) + (lanes[1] + lanes[3]), |sum, (x, y)| sum + x * y)
}
