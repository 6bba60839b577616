//! The Viterbi algorithm: the most probable sequence of states of one chain.
//!
//! A chain starts in state 0. Each of its steps is the index of a table, whose entry `[from, to]`
//! is the joint probability of the step's observation and of the next state.

use std::hint::select_unpredictable;

use super::{Sizes, Tables};

/// Writes the state after each step, given tables of logarithms. Ties go to the lower state.
/// Returns false if the chain has probability zero.
pub fn decode(logs: Tables, chain: &[u32], scores: &mut Vec<f64>, states: &mut [u8]) -> bool {
    match logs.sizes {
        Sizes::Square(k) => unrolled!(k, |n| {
            let logs = Tables::new(logs.entries, Sizes::Square(n));
            run(logs, n, chain, scores, states)
        }),
        Sizes::Mixed(extents) => {
            let widest = extents.iter().map(|extent| extent.columns).max();
            run(logs, widest.unwrap_or(1), chain, scores, states)
        }
    }
}

/// Stores no back-pointers: the traceback recomputes them, so the forward loop has no branch.
#[inline(always)]
fn run(logs: Tables, width: usize, chain: &[u32], scores: &mut Vec<f64>, path: &mut [u8]) -> bool {
    scores.clear();
    scores.resize((chain.len() + 1) * width, f64::NEG_INFINITY);
    scores[0] = 0.0;
    for (at, &step) in chain.iter().enumerate() {
        let (table, extent) = logs.get(step);
        let (before, next) = scores[at * width..][..2 * width].split_at_mut(width);
        for (score, row) in before.iter().zip(table.chunks_exact(extent.columns)) {
            for (best, entry) in next.iter_mut().zip(row) {
                let through = score + entry;
                *best = if through > *best { through } else { *best };
            }
        }
    }
    let (mut state, best) = arg_max(scores[chain.len() * width..].iter().copied());
    for (at, &step) in chain.iter().enumerate().rev() {
        path[at] = state as u8;
        let (table, extent) = logs.get(step);
        let before = &scores[at * width..][..extent.rows];
        let last = state.min(extent.columns - 1);
        let rows = table.chunks_exact(extent.columns);
        (state, _) = arg_max(before.iter().zip(rows).map(|(s, row)| s + row[last]));
    }
    best > f64::NEG_INFINITY
}

#[inline(always)]
fn arg_max(values: impl Iterator<Item = f64>) -> (usize, f64) {
    let higher = |a: (usize, f64), b: (usize, f64)| select_unpredictable(b.1 > a.1, b, a);
    values.enumerate().fold((0, f64::NEG_INFINITY), higher)
}
