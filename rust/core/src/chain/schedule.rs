//! The order of work on many chains: year by year, and within a year table by table.
//!
//! A *step* of a hidden chain names its *table*: the matrix, emission times transition, that
//! advances the forward variable `alpha`. Steps that use one table run together, so the table and
//! the sums of its derivatives stay in registers, or at least in the level-1 cache.

use std::ops::Range;

use super::merging::{ABSORBED, MergedPair, merge_steps};
use crate::IndexMap;

/// Steps of a chain between rescalings.
const RESCALING_INTERVAL: u8 = 8;
/// The most chains in a [`Batch`]. More would share tables better, but outgrow the cache.
const BATCH_SIZE: usize = 1024;
/// The most steps in a run, so that their states stay in the nearest cache.
const LONGEST_RUN: usize = 64;

pub enum Task {
    /// Computes the `alpha` in each of these slots from that of the chain's previous step.
    Run { table: u32, slots: Range<u32> },
    /// Rescales the slots in this part of [`Batch::rescaled`].
    Rescale(Range<u32>),
}

/// Chains that advance together. A *slot* holds the `alpha` of one chain at one time; the first
/// slots hold the initial ones.
#[derive(Default)]
pub struct Batch {
    pub tasks: Vec<Task>,
    /// By slot, the slot of the chain's previous state.
    pub previous: Vec<u32>,
    pub rescaled: Vec<u32>,
    /// By chain, the slot of its last state.
    pub ends: Vec<u32>,
    /// How many equal chains each of these stands for.
    pub equal_chains: u32,
}

/// Chains of one length.
#[derive(Default)]
pub struct Chains {
    steps: Vec<u32>,
    length: usize,
    /// Frequent pairs of steps, each multiplied into one table. They are numbered after the rest.
    pub(super) merged: Vec<MergedPair>,
    pub(super) batches: Vec<Batch>,
}

impl Chains {
    /// `steps` holds the chains end to end, and names `tables` tables of `states` states.
    pub fn new(steps: Vec<u32>, length: usize, tables: u32, states: usize) -> Self {
        let (mut rewritten, copies) = distinct(&steps, length);
        // A matrix product costs about as much as `states + 4` steps, and should save twice that.
        let merged = merge_steps(&mut rewritten, &copies, tables, 2 * states as u32 + 8);
        let (mut batches, mut rest) = (Vec::new(), &rewritten[..]);
        for alike in copies.chunk_by(|a, b| a == b) {
            let size = alike.len().div_ceil(alike.len().div_ceil(BATCH_SIZE));
            let (own, later) = rest.split_at(alike.len() * length);
            let parts = own.chunks(size * length);
            batches.extend(parts.map(|part| Batch::new(part, length, alike[0])));
            rest = later;
        }
        Self {
            steps,
            length,
            merged,
            batches,
        }
    }

    /// The steps of each chain, as they were given.
    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.steps.chunks_exact(self.length)
    }
}

/// The chains to run, end to end, and how many equal chains each stands for, in rising order.
///
/// Most patches of a scarce species have one history. Where under a quarter of the chains repeat
/// another, all are run, since batches by number of copies have shorter runs.
fn distinct(steps: &[u32], length: usize) -> (Vec<u32>, Vec<u32>) {
    let (count, mut found) = (steps.len() / length, IndexMap::default());
    for chain in steps.chunks_exact(length) {
        *found.entry(chain).or_insert(0) += 1;
    }
    if 4 * found.len() > 3 * count {
        return (steps.to_vec(), vec![1; count]);
    }
    found.sort_by_key(|_, &copies| copies);
    let (chains, copies): (Vec<&[u32]>, _) = found.into_iter().unzip();
    (chains.concat(), copies)
}

impl Batch {
    fn new(steps: &[u32], length: usize, equal_chains: u32) -> Self {
        let count = steps.len() / length;
        let mut batch = Self {
            previous: vec![0; count],
            ends: (0..count as u32).collect(),
            equal_chains,
            ..Self::default()
        };
        let (mut unscaled, mut due) = (vec![0; count], Vec::new());
        for time in 0..length {
            // A key has the table in its high 32 bits and the chain in its low, for a quick sort.
            due.clear();
            let tables = steps[time..].iter().step_by(length).zip(0u64..);
            let tables = tables.filter(|(table, _)| **table != ABSORBED);
            due.extend(tables.map(|(&table, chain)| u64::from(table) << 32 | chain));
            due.sort_unstable();
            let rescaled = batch.rescaled.len();
            let by_table = due.chunk_by(|a, b| a >> 32 == b >> 32);
            for run in by_table.flat_map(|run| run.chunks(LONGEST_RUN)) {
                let first = batch.previous.len() as u32;
                for (chain, slot) in run.iter().map(|&key| key as u32 as usize).zip(first..) {
                    batch.previous.push(batch.ends[chain]);
                    batch.ends[chain] = slot;
                    unscaled[chain] = (unscaled[chain] + 1) % RESCALING_INTERVAL;
                    if unscaled[chain] == 0 {
                        batch.rescaled.push(slot);
                    }
                }
                let (table, slots) = ((run[0] >> 32) as u32, first..batch.previous.len() as u32);
                batch.tasks.push(Task::Run { table, slots });
            }
            if time + 1 == length {
                let left = (0..count).filter(|&chain| unscaled[chain] > 0);
                batch.rescaled.extend(left.map(|chain| batch.ends[chain]));
            }
            let part = rescaled as u32..batch.rescaled.len() as u32;
            if !part.is_empty() {
                batch.tasks.push(Task::Rescale(part));
            }
        }
        batch.tasks.shrink_to_fit();
        batch.previous.shrink_to_fit();
        batch
    }
}
