//! An index of the tables that cells share, so that each is computed once per parameter vector.
//!
//! A *cell* is a patch-year. Each of its *parts*, the plants and the next bank, has a *table* of
//! probabilities given the bank. An *aggregate* summarises the neighbours' plants, as by the mean,
//! in one *ring*, or band of distance. A *link* joins a patch to one of its neighbours.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::network::Edge;
use super::{Coupled, MOST_RINGS, Part};
use crate::model::Role;

/// Tables are rebuilt whenever the parameters move, so their number is bounded.
const MOST_TABLES: usize = 1 << 15;

/// Where a cell's tables start, and how many there are per plant class. The Gibbs sampler reads one
/// of these for every link, so they are kept small.
#[derive(Clone, Copy, Default)]
pub struct Slot {
    pub first: u32,
    pub per_class: u16,
    /// Whether there is a table for each sum of banks.
    pub by_sum: bool,
}

impl Slot {
    /// For tables of `size`, the offset of a plant class's first, and the stride between sums.
    #[inline(always)]
    pub fn place(self, class: usize, size: usize) -> (usize, usize) {
        let first = self.first as usize + class * usize::from(self.per_class) * size;
        (first, usize::from(self.by_sum) * size)
    }
}

/// Tables that some cells share, with the first of those cells.
pub struct Family {
    pub part: Part,
    pub patch: usize,
    pub time: usize,
    pub classes: Range<usize>,
    /// The number of values that the sum of the neighbours' banks can take.
    pub sums: usize,
}

#[derive(Default)]
pub struct Index {
    pub slots: Vec<[Option<Slot>; 2]>,
    pub families: Vec<Family>,
    /// The number of probabilities in all the tables together.
    pub entries: usize,
    /// By patch, whether all its cells have tables.
    pub complete: Vec<bool>,
}

impl Index {
    pub fn new(coupled: &Coupled) -> Self {
        let (mut index, mut known, mut tables) = (Self::default(), FxHashMap::default(), 0);
        let (times, most) = (coupled.design.times, 2048 + 2 * coupled.plants.len());
        for cell in 0..coupled.plants.len() {
            let (patch, time) = (cell / times, cell % times);
            let slots = Part::BOTH.map(|part| {
                let (family, key) = Family::of(coupled, part, patch, time)?;
                if let Some(&slot) = known.get(&key) {
                    return Some(slot);
                }
                let count = family.classes.len() * family.sums;
                if tables + count > most.min(MOST_TABLES) {
                    return None;
                }
                let size = coupled.model.submodel(coupled.role(part, time)).size();
                let by_class = family.classes.len() > 1;
                let slot = Slot {
                    first: index.entries as u32,
                    per_class: if by_class { family.sums as u16 } else { 0 },
                    by_sum: family.sums > 1,
                };
                tables += count;
                index.entries += count * size;
                index.families.push(family);
                known.insert(key, slot);
                Some(slot)
            });
            index.slots.push(slots);
        }
        let complete =
            |slots: &[[Option<Slot>; 2]]| slots.as_flattened().iter().all(Option::is_some);
        index.complete = index.slots.chunks(times).map(complete).collect();
        index
    }
}

/// What identifies a family: role, design row, `classes` and `sums`, and the aggregates' bits.
type FamilyKey = (Role, u32, [usize; 3], [u64; MOST_RINGS]);

impl Family {
    /// A cell's family and what identifies it, unless its laws cannot be listed in advance.
    fn of(coupled: &Coupled, part: Part, patch: usize, time: usize) -> Option<(Self, FamilyKey)> {
        let role = coupled.role(part, time);
        let inputs = coupled.model.submodel(role).shape.inputs;
        // The emission reads last year's plants, and the transition this year's.
        let year = (time + part as usize).saturating_sub(1);
        let unsurveyed = |link: &Edge| coupled.possible(link.patch, year).len() > 1;
        let unknown = coupled.imputes_gaps && coupled.network.sources[patch].iter().any(unsurveyed);
        // Unequal weights, or neighbours whose unsurveyed plants are hidden variables, would need
        // too many tables.
        if (inputs.neighbour_bank && !coupled.network.equal) || (inputs.neighbours && unknown) {
            return None;
        }
        let (mut classes, mut sums) = (0..1, 1);
        if part == Part::Bank || inputs.plants {
            classes = coupled.possible(patch, year);
        }
        if inputs.neighbour_bank {
            sums = coupled.possible_sums(patch) as usize;
        }
        let mut bits = [0; MOST_RINGS];
        if inputs.neighbours {
            let values = coupled.neighbours_of(&coupled.neighbours, patch, time)[part as usize];
            for (bits, value) in bits.iter_mut().zip(values) {
                *bits = value.to_bits();
            }
        }
        let row = coupled.row(role, patch, time);
        let key = (role, row, [classes.start, classes.end, sums], bits);
        let family = Self {
            part,
            patch,
            time,
            classes,
            sums,
        };
        Some((family, key))
    }
}
