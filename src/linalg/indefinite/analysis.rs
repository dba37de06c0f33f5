//! The order of elimination for a sparse symmetric pattern, and its tree of fronts.

use std::ops::Range;
use std::sync::OnceLock;

use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::simplicial::{
    prefactorize_symbolic_cholesky, prefactorize_symbolic_cholesky_scratch,
};

use super::Cost;
use crate::error::Error;
use crate::linalg::cholesky::Scratch;

/// Fronts are merged up to this many pivots whatever zeros that stores: a smaller one costs more to set up than to
/// eliminate, and has too few partners for a zero pivot.
const SMALL_FRONT: usize = 6;

/// That does not hold for a leaf under a far longer border, whose zeros would keep the large fronts from merging.
const SHORT_BORDER: usize = 8;

/// Larger fronts are merged while at most this share of their entries are zeros.
const ZERO_SHARE: f64 = 0.15;

/// The places of a symmetric matrix's entries, each in either triangle. Entries in the same place add up.
pub(crate) type Places = Vec<[u32; 2]>;

#[derive(Debug)]
pub(crate) struct Analysis {
    places: Places,
    /// Rows that are eliminated together, as they are likely to make a pivot of size two. No row is in two pairs.
    pairs: Places,
    /// For each row, its turn in the approximate minimum degree order, which puts dense rows last.
    turns: Vec<usize>,
    /// Of the factor, if no pivot is delayed.
    pub(crate) cost: Cost,
    /// It takes about as long as the factor has entries, so it waits until a factor is wanted.
    tree: OnceLock<Tree>,
}

/// Rows are numbered in the order of elimination, and children come before their parent.
#[derive(Debug, Default)]
pub(super) struct Tree {
    /// The matrix's own number for each row.
    pub(super) order: Vec<u32>,
    pub(super) nodes: Vec<Node>,
    pub(super) borders: Vec<u32>,
    /// Row, column and index of each entry, by columns of the lower triangle.
    pub(super) entries: Vec<[u32; 3]>,
}

#[derive(Debug)]
pub(super) struct Node {
    pub(super) pivots: Range<u32>,
    /// In `borders`: the later rows that the pivots reach, in rising order.
    pub(super) border: Range<usize>,
    pub(super) entries: Range<usize>,
    pub(super) children: usize,
}

/// Sorts items by a key below `keys`. Also returns where each key's items start.
fn grouped<T: Copy + Default>(keys: usize, items: impl Iterator<Item = (usize, T)> + Clone) -> (Vec<usize>, Vec<T>) {
    let mut starts = vec![0; keys + 2];
    items.clone().for_each(|(key, _)| starts[key + 2] += 1);
    (2..keys + 2).for_each(|key| starts[key] += starts[key - 1]);
    let mut sorted = vec![T::default(); starts[keys + 1]];
    items.for_each(|(key, item)| {
        sorted[starts[key + 1]] = item;
        starts[key + 1] += 1;
    });
    starts.pop();
    (starts, sorted)
}

/// The strict upper triangle by columns, with the rows numbered anew.
fn upper_triangle(dim: usize, places: &Places, numbers: &[usize]) -> (Vec<u32>, Vec<u32>) {
    let numbered = places.iter().map(|place| place.map(|row| numbers[row as usize])).filter(|[i, j]| i != j);
    let (starts, rows) = grouped(dim, numbered.map(|[i, j]| (i.max(j), i.min(j) as u32)));
    (starts.into_iter().map(|start| start as u32).collect(), rows)
}

impl Analysis {
    /// The most rows and entries. The ordering's workspace, indexed by `i32`, holds each entry up to three times.
    pub(crate) const LIMIT: usize = 1 << 29;

    pub(crate) fn new(dim: usize, places: Places, pairs: Places) -> Result<Self, Error> {
        // The ordering sees each pair as one node.
        let (mut nodes, mut count) = (vec![usize::MAX; dim], pairs.len());
        pairs.iter().enumerate().for_each(|(node, pair)| pair.iter().for_each(|&row| nodes[row as usize] = node));
        for node in nodes.iter_mut().filter(|node| **node == usize::MAX) {
            (*node, count) = (count, count + 1);
        }
        let (starts, rows) = upper_triangle(count, &places, &nodes);
        let pattern = SymbolicSparseColMatRef::new_unsorted_checked(count, count, &starts, None, &rows);
        let (mut order, mut ranks, mut scratch) = (vec![0; count], vec![0; count], Scratch::default());
        let stack = scratch.stack(amd::order_maybe_unsorted_scratch::<u32>(count, rows.len()));
        let work = amd::order_maybe_unsorted(&mut order, &mut ranks, pattern, Default::default(), stack)
            .map_err(|error| Error::failed("sparse ordering", format!("{error}; use `gltr` or fewer constraints")))?;
        let mut turns = vec![0; dim];
        let (_, order) = grouped(count, nodes.iter().enumerate().map(|(row, &node)| (ranks[node] as usize, row)));
        order.into_iter().enumerate().for_each(|(turn, row)| turns[row] = turn);
        let width = 1.0 + (2 * pairs.len()) as f64 / dim as f64;
        let (entries, multiplications) = (work.n_div * width.powi(2), work.n_mult_subs_ldl * width.powi(3));
        let cost = Cost { rows: dim as f64, entries, multiplications };
        Ok(Self { places, pairs, turns, cost, tree: OnceLock::new() })
    }

    pub(crate) fn places(&self) -> &Places {
        &self.places
    }

    pub(crate) fn pairs(&self) -> &Places {
        &self.pairs
    }

    pub(super) fn tree(&self) -> &Tree {
        self.tree.get_or_init(|| {
            let (parents, below) = self.elimination_tree();
            let mut tied = vec![false; parents.len()];
            self.pairs.iter().for_each(|&[i, j]| tied[self.turns[i.min(j) as usize]] = true);
            let owners = amalgamate(&parents, &below, &tied);
            self.arrange(&parents, &owners)
        })
    }

    /// For each turn, its parent, which for a root is the dimension, and the entries below its pivot.
    fn elimination_tree(&self) -> (Vec<usize>, Vec<usize>) {
        let dim = self.turns.len();
        let (starts, rows) = upper_triangle(dim, &self.places, &self.turns);
        let mut scratch = Scratch::default();
        let pattern = SymbolicSparseColMatRef::new_unsorted_checked(dim, dim, &starts, None, &rows);
        let (mut parents, mut counts) = (vec![0_i32; dim], vec![0_u32; dim]);
        let stack = scratch.stack(prefactorize_symbolic_cholesky_scratch::<u32>(dim, rows.len()));
        prefactorize_symbolic_cholesky(&mut parents, &mut counts, pattern, stack);
        let parents = parents.into_iter().map(|parent| usize::try_from(parent).unwrap_or(dim)).collect();
        (parents, counts.into_iter().map(|count| count as usize - 1).collect())
    }

    /// Numbers the fronts so that each follows its subtree, and finds their borders.
    fn arrange(&self, parents: &[usize], owners: &[usize]) -> Tree {
        let dim = self.turns.len();
        let parent = |front: usize| owners.get(parents[front]).copied().unwrap_or(dim);
        let fronts = (0..dim).filter(|&turn| owners[turn] == turn);
        let (mut own, mut subtree, mut children) = (vec![0_u32; dim], vec![0_u32; dim + 1], vec![0; dim + 1]);
        owners.iter().for_each(|&owner| own[owner] += 1);
        for front in fronts.clone() {
            subtree[front] += own[front];
            subtree[parent(front)] += subtree[front];
            children[parent(front)] += 1;
        }
        // Going down, each front takes the end of its parent's free range.
        let (mut first, mut free) = (vec![0_u32; dim], vec![dim as u32; dim + 1]);
        for front in fronts.rev() {
            first[front] = free[parent(front)] - own[front];
            free[parent(front)] -= subtree[front];
            free[front] = first[front];
        }
        let (mut numbers, mut front_at) = (vec![0; dim], vec![0; dim]);
        for (turn, &owner) in owners.iter().enumerate() {
            (numbers[turn], front_at[first[owner] as usize]) = (first[owner], owner);
            first[owner] += 1;
        }
        let numbers: Vec<u32> = self.turns.iter().map(|&turn| numbers[turn]).collect();
        let mut tree = Tree { order: vec![0; dim], ..Tree::default() };
        (0..).zip(&numbers).for_each(|(row, &number)| tree.order[number as usize] = row);
        let entries = self.places.iter().enumerate().map(|(index, place)| {
            let [i, j] = place.map(|row| numbers[row as usize]);
            (i.min(j) as usize, [i.max(j), i.min(j), index as u32])
        });
        let starts;
        (starts, tree.entries) = grouped(dim, entries);

        let (mut waiting, mut seen, mut start) = (Vec::<Range<usize>>::new(), vec![usize::MAX; dim], 0);
        while start < dim {
            let (front, from) = (front_at[start], tree.borders.len());
            let end = start + own[front] as usize;
            let mut reach = |row: u32, borders: &mut Vec<u32>| {
                if row as usize >= end && std::mem::replace(&mut seen[row as usize], start) != start {
                    borders.push(row);
                }
            };
            for at in waiting.drain(waiting.len() - children[front]..).flatten() {
                reach(tree.borders[at], &mut tree.borders);
            }
            let entries = starts[start]..starts[end];
            tree.entries[entries.clone()].iter().for_each(|entry| reach(entry[0], &mut tree.borders));
            tree.borders[from..].sort_unstable();
            let border = from..tree.borders.len();
            waiting.push(border.clone());
            tree.nodes.push(Node { pivots: start as u32..end as u32, border, entries, children: children[front] });
            start = end;
        }
        tree
    }
}

/// For each turn, the last turn of its front. Those that are `tied` always join their parent.
fn amalgamate(parents: &[usize], below: &[usize], tied: &[bool]) -> Vec<usize> {
    let dim = parents.len();
    let (mut owners, mut pivots, mut zeros): (Vec<usize>, _, _) = ((0..dim).collect(), vec![1; dim], vec![0; dim]);
    for (child, &parent) in parents.iter().enumerate().filter(|&(_, &parent)| parent < dim) {
        let merged = pivots[child] + pivots[parent];
        let stored = zeros[child] + zeros[parent] + pivots[child] * (pivots[parent] + below[parent] - below[child]);
        let entries = merged * (merged + 1) / 2 + merged * below[parent];
        let small = merged <= SMALL_FRONT && below[parent] <= 2 * below[child] + SHORT_BORDER;
        if tied[child] || small || stored as f64 <= ZERO_SHARE * entries as f64 {
            (owners[child], pivots[parent], zeros[parent]) = (parent, merged, stored);
        }
    }
    (0..dim).rev().for_each(|turn| owners[turn] = owners[owners[turn]]);
    owners
}
