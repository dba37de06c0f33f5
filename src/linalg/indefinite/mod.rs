//! `LDL'` factorizations of sparse symmetric indefinite matrices, with their inertia.
//!
//! The method is the multifrontal one of Duff and Reid (1983). A pivot that is too small in its own front is delayed
//! to the parent's. faer's sparse factorizations cannot do that, and an augmented matrix has zeros all along its
//! diagonal.

mod analysis;
mod cost;
mod factor;
mod front;

use std::sync::Arc;

pub(crate) use self::analysis::{Analysis, Places};
use self::analysis::{Node, Tree};
pub(crate) use self::cost::Cost;
use self::factor::Factor;
use self::front::Front;
use super::vector::vectorized;

/// Delayed pivots may enlarge the fronts, in sum, to this multiple of what was planned, and by so many entries more.
const WIDENING: usize = 10;
const EXTRA_ENTRIES: usize = 200_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Outcome {
    /// There is a factor, and the matrix has as many negative eigenvalues as expected.
    Factorized,
    /// The matrix is singular, or has another number of negative eigenvalues.
    OtherInertia,
    /// So many pivots were delayed that the factor would fill up. A lower threshold delays fewer.
    Crowded,
}

#[derive(Debug, Clone)]
pub(crate) struct Indefinite {
    analysis: Arc<Analysis>,
    factor: Factor,
}

/// The Schur complements that wait for their parents, as packed lower triangles.
#[derive(Default)]
struct Stack {
    rows: Vec<u32>,
    values: Vec<f64>,
    /// The numbers of rows, and of delayed pivots, which come first.
    shapes: Vec<[usize; 2]>,
}

impl Indefinite {
    pub(crate) fn new(analysis: Arc<Analysis>) -> Self {
        Self { analysis, factor: Factor::default() }
    }

    pub(crate) fn analysis(&self) -> &Arc<Analysis> {
        &self.analysis
    }

    pub(crate) fn take_memory(&mut self, other: Self) {
        self.factor = other.factor;
    }

    /// Factorizes the matrix with these values in the analysis's places. No entry of `L` exceeds `1/threshold`.
    pub(crate) fn factorize(&mut self, values: &[f64], negative: usize, threshold: f64) -> Outcome {
        let Self { analysis, factor } = self;
        let tree = analysis.tree();
        vectorized(
            values.len(),
            #[inline(always)]
            || factorize(tree, values, negative, threshold, factor),
        )
    }

    /// Multiplies `v` by the inverse of the matrix, after [`Outcome::Factorized`].
    pub(crate) fn solve(&self, v: &mut [f64]) {
        self.factor.solve(v);
    }
}

#[inline(always)]
fn factorize(tree: &Tree, values: &[f64], negative: usize, threshold: f64, factor: &mut Factor) -> Outcome {
    let dim = tree.order.len();
    factor.clear(tree);
    let mut room = EXTRA_ENTRIES;
    let (mut front, mut stack, mut positions) = (Front::default(), Stack::default(), vec![0; dim]);
    for node in &tree.nodes {
        let summed = stack.gather_rows(tree, node, &mut front.rows);
        let size = front.rows.len();
        let planned = node.pivots.len() + node.border.len();
        let Some(left) = (room + WIDENING * planned * planned).checked_sub(size * size) else {
            return Outcome::Crowded;
        };
        room = left;
        front.clear();
        (0..).zip(&front.rows).for_each(|(position, &row)| positions[row as usize] = position);
        for &[i, j, index] in &tree.entries[node.entries.clone()] {
            let (i, j) = (positions[i as usize] as usize, positions[j as usize] as usize);
            front.values[j * front.stride + i] += values[index as usize];
        }
        (0..node.children).for_each(|_| stack.pop_into(&positions, &mut front));
        let pivots = &mut factor.pivots;
        let done = front.eliminate(summed, threshold, pivots);
        if pivots.singular || pivots.negative > negative || pivots.inverse.len() - pivots.negative > dim - negative {
            return Outcome::OtherInertia;
        }
        factor.push(&front, done, &tree.order);
        stack.shapes.push([size - done, summed - done]);
        stack.rows.extend_from_slice(&front.rows[done..]);
        (done..size).for_each(|j| stack.values.extend_from_slice(front.column(j, j)));
    }
    if factor.pivots.inverse.len() == dim { Outcome::Factorized } else { Outcome::OtherInertia }
}

impl Stack {
    /// Lists a front's rows: its children's delayed pivots, its own, and its border. Returns the number of pivots.
    fn gather_rows(&self, tree: &Tree, node: &Node, rows: &mut Vec<u32>) -> usize {
        rows.clear();
        let mut end = self.rows.len();
        for &[size, delayed] in self.shapes.iter().rev().take(node.children) {
            end -= size;
            rows.extend_from_slice(&self.rows[end..end + delayed]);
        }
        rows.extend(node.pivots.clone());
        rows.extend_from_slice(&tree.borders[node.border.clone()]);
        rows.len() - node.border.len()
    }

    /// Adds the last Schur complement to the front, in which its rows come in the same order.
    fn pop_into(&mut self, positions: &[u32], front: &mut Front) {
        let Some([size, _]) = self.shapes.pop() else { return };
        let (first_row, first_value) = (self.rows.len() - size, self.values.len() - size * (size + 1) / 2);
        let (rows, mut values, stride) = (&mut self.rows[first_row..], &self.values[first_value..], front.stride);
        rows.iter_mut().for_each(|row| *row = positions[*row as usize]);
        for j in 0..size {
            let (target, column) = (&mut front.values[rows[j] as usize * stride..][..stride], &values[..size - j]);
            rows[j..].iter().zip(column).for_each(|(&i, value)| target[i as usize] += value);
            values = &values[size - j..];
        }
        self.rows.truncate(first_row);
        self.values.truncate(first_value);
    }
}

#[cfg(test)]
mod tests;
