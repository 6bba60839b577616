//! The order of work on many chains: year by year, and within a year table by table.
//!
//! Steps that use one table are then side by side, so the table stays in registers, or at least in
//! the nearest cache, and its slopes are summed there.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::phrases::{Phrase, TAKEN, find_phrases};

/// Steps of a chain between rescalings.
const WINDOW: u8 = 8;
/// Chains that advance together. More give longer runs, but their states outgrow the cache.
const BAND: usize = 1024;
/// The most steps in a run, so that their states stay in the nearest cache.
const LONGEST_RUN: usize = 64;

pub enum Task {
    /// Takes the state in each of these slots from its source, through this table.
    Run { table: u32, slots: Range<u32> },
    /// Rescales the slots in this part of [`Band::rescaled`].
    Rescale(Range<u32>),
}

/// Each state of each chain has a slot. The first slots hold the chains' starts.
#[derive(Default)]
pub struct Band {
    pub tasks: Vec<Task>,
    /// By slot, the slot of the chain's previous state.
    pub sources: Vec<u32>,
    pub rescaled: Vec<u32>,
    /// By chain, the slot of its last state.
    pub ends: Vec<u32>,
    /// How many equal chains each of these stands for.
    pub copies: u32,
}

/// Chains of one length.
#[derive(Default)]
pub struct Chains {
    steps: Vec<u32>,
    length: usize,
    /// They are numbered on from the tables.
    pub(super) phrases: Vec<Phrase>,
    pub(super) bands: Vec<Band>,
}

impl Chains {
    /// `steps` holds the chains end to end, and names `tables` tables of `states` states.
    pub fn new(steps: Vec<u32>, length: usize, tables: u32, states: usize) -> Self {
        let (mut rewritten, copies) = distinct(&steps, length);
        // A phrase costs about as much as `states + 4` steps, and should save twice that.
        let phrases = find_phrases(&mut rewritten, &copies, tables, 2 * states as u32 + 8);
        let (mut bands, mut rest) = (Vec::new(), &rewritten[..]);
        for alike in copies.chunk_by(|a, b| a == b) {
            let (size, own) = (
                alike.len().div_ceil(alike.len().div_ceil(BAND)),
                alike.len() * length,
            );
            let parts = rest[..own].chunks(size * length);
            bands.extend(parts.map(|part| Band::new(part, length, alike[0])));
            rest = &rest[own..];
        }
        Self {
            steps,
            length,
            phrases,
            bands,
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
/// another, all are run, since bands by number of copies have shorter runs.
fn distinct(steps: &[u32], length: usize) -> (Vec<u32>, Vec<u32>) {
    let (count, mut known) = (steps.len() / length, FxHashMap::default());
    let mut found: Vec<(&[u32], u32)> = Vec::new();
    for chain in steps.chunks_exact(length) {
        let place = *known.entry(chain).or_insert_with(|| {
            found.push((chain, 0));
            found.len() - 1
        });
        found[place].1 += 1;
    }
    if 4 * found.len() > 3 * count {
        return (steps.to_vec(), vec![1; count]);
    }
    found.sort_by_key(|&(_, copies)| copies);
    let (chains, copies): (Vec<&[u32]>, _) = found.into_iter().unzip();
    (chains.concat(), copies)
}

impl Band {
    fn new(steps: &[u32], length: usize, copies: u32) -> Self {
        let count = steps.len() / length;
        let mut band = Self {
            sources: vec![0; count],
            ends: (0..count as u32).collect(),
            copies,
            ..Self::default()
        };
        let (mut unscaled, mut due) = (vec![0; count], Vec::new());
        for time in 0..length {
            // Each is a table in its high half and a chain in its low, which sorts quickly.
            due.clear();
            let tables = steps[time..].iter().step_by(length).zip(0u64..);
            due.extend(
                tables
                    .filter(|(table, _)| **table != TAKEN)
                    .map(|(&table, chain)| u64::from(table) << 32 | chain),
            );
            due.sort_unstable();
            let rescaled = band.rescaled.len();
            for run in due
                .chunk_by(|a, b| a >> 32 == b >> 32)
                .flat_map(|run| run.chunks(LONGEST_RUN))
            {
                let first = band.sources.len() as u32;
                for (chain, slot) in run.iter().map(|&key| key as u32 as usize).zip(first..) {
                    band.sources
                        .push(std::mem::replace(&mut band.ends[chain], slot));
                    unscaled[chain] = (unscaled[chain] + 1) % WINDOW;
                    if unscaled[chain] == 0 {
                        band.rescaled.push(slot);
                    }
                }
                let (table, slots) = ((run[0] >> 32) as u32, first..band.sources.len() as u32);
                band.tasks.push(Task::Run { table, slots });
            }
            if time + 1 == length {
                let left = band
                    .ends
                    .iter()
                    .zip(&unscaled)
                    .filter(|(_, steps)| **steps > 0);
                band.rescaled.extend(left.map(|(slot, _)| slot));
            }
            if band.rescaled.len() > rescaled {
                band.tasks
                    .push(Task::Rescale(rescaled as u32..band.rescaled.len() as u32));
            }
        }
        band.tasks.shrink_to_fit();
        band.sources.shrink_to_fit();
        band
    }
}
