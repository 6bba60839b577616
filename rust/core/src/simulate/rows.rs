//! A cache of the rows of a law, since a simulation meets the same few parents again and again.

use super::emptying::remove_seed_rain;
use super::{Trajectory, World};
use crate::MAX_CLASSES;
use crate::law::Parents;
use crate::model::{Role, Values};

/// A larger table would not stay in the processor's cache.
const MOST_SLOTS: usize = 1 << 12;

/// A code for the design row and the classes, then the bits of the neighbours' aggregate. The code
/// starts at 1, so that an empty slot matches nothing.
type Key = [u64; 2];

/// A direct-mapped cache: a slot holds the last row that hashed to it. It never changes a result.
pub struct RowCache<'a> {
    values: Values<'a>,
    hasher: SlotHasher,
    /// Whether the seed rain is kept from raising a bank.
    pub closed: bool,
    /// False if the law reads real numbers that a [`Key`] does not hold; nothing is cached then.
    cacheable: bool,
    keys: Vec<Key>,
    /// By slot, the cumulative probabilities of the row.
    sums: Vec<f64>,
    /// By slot, the row itself; empty unless asked for.
    laws: Vec<f64>,
}

#[derive(Clone, Copy)]
struct SlotHasher {
    varies: bool,
    neighbours: bool,
    plants: usize,
    banks: usize,
    last_slot: usize,
}

impl SlotHasher {
    #[inline(always)]
    fn place(self, row: u32, plants: usize, bank: usize, neighbours: f64) -> (usize, Key) {
        let number = (row as usize * self.plants + plants) * self.banks + bank;
        let bits = neighbours.to_bits();
        // Fibonacci hashing: the multiplier is 2^64 over the golden ratio.
        let hash = bits.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - MOST_SLOTS.ilog2());
        (
            (number + hash as usize) & self.last_slot,
            [number as u64 + 1, bits],
        )
    }
}

/// Where the draws of some consecutive patches go.
pub struct Drawn<'a> {
    pub first_patch: usize,
    pub classes: &'a mut [i8],
    /// The probability that each class had of being 0.
    pub absent: &'a mut [f64],
    /// The whole distribution of each, by patch then class; empty unless the rows keep them.
    pub laws: &'a mut [f64],
}

impl<'a> RowCache<'a> {
    /// `uses` is the expected number of look-ups, which sizes the cache.
    pub fn new(
        world: &'a World,
        role: Role,
        theta: &'a [f64],
        uses: usize,
        keeps_laws: bool,
    ) -> Self {
        let (stage, varies) = (world.model.stage(role), world.varies[role as usize]);
        let (shape, inputs) = (stage.shape, stage.shape.inputs);
        let cacheable = !inputs.neighbour_bank && (shape.rings == 1 || !inputs.neighbours);
        let slots = match (cacheable, varies || inputs.neighbours) {
            (false, _) => 1,
            (true, false) => shape.banks * shape.plants,
            (true, true) => (uses / 8).min(MOST_SLOTS),
        }
        .next_power_of_two();
        let sums = vec![0.0; slots * shape.outcomes];
        Self {
            values: Values::new(stage, theta, &world.design),
            hasher: SlotHasher {
                varies,
                neighbours: inputs.neighbours,
                plants: shape.plants,
                banks: shape.banks,
                last_slot: slots - 1,
            },
            closed: false,
            cacheable,
            keys: vec![[0; 2]; slots],

            laws: vec![0.0; if keeps_laws { sums.len() } else { 0 }],
            sums,
        }
    }

    /// The probability of class 0.
    #[inline(always)]
    pub fn absent(&mut self, row: u32, at: &Parents, bank: usize) -> f64 {
        let slot = self.slot(row, at, bank);
        self.sums[slot * self.values.stage.shape.outcomes]
    }

    /// The probability of every class. The rows must keep their laws.
    pub fn law(&mut self, row: u32, at: &Parents, bank: usize) -> &[f64] {
        let (slot, outcomes) = (self.slot(row, at, bank), self.values.stage.shape.outcomes);
        &self.laws[slot * outcomes..][..outcomes]
    }

    /// The slot that holds this row, which is filled if need be.
    #[inline(always)]
    fn slot(&mut self, row: u32, at: &Parents, bank: usize) -> usize {
        let row = if self.hasher.varies { row } else { 0 };
        let neighbours = at.neighbours.first().filter(|_| self.hasher.neighbours);
        let (slot, key) = self
            .hasher
            .place(row, at.plants, bank, *neighbours.unwrap_or(&0.0));
        if self.keys[slot] != key {
            self.fill((slot, key), row, at, bank);
        }
        slot
    }

    /// Draws a class per patch by inverting its distribution function at a number in [0, 1), as
    /// [`crate::random::Stream::pick`] does.
    #[inline(never)]
    pub fn draw(&mut self, run: &Trajectory, time: usize, uniforms: &[f64], out: Drawn) {
        let (first, count, hasher) = (out.first_patch, out.classes.len(), self.hasher);
        let (design, rings) = (&*run.world.design, run.world.landscape.rings.len());
        let (plants, banks) = (&run.plants[first..][..count], &run.bank[first..][..count]);
        let (uniforms, absent) = (&uniforms[..count], &mut out.absent[..count]);
        let neighbours = &run.neighbours[first * rings..];
        unrolled!(self.values.stage.shape.outcomes, |n| {
            for index in 0..count {
                let row = if hasher.varies {
                    design.row_of(first + index, time)
                } else {
                    0
                };
                let around = if hasher.neighbours {
                    neighbours[index * rings]
                } else {
                    0.0
                };
                let bank = banks[index] as usize;
                let (slot, key) = hasher.place(row, plants[index] as usize, bank, around);
                if self.keys[slot] != key {
                    self.fill((slot, key), row, &run.parents(first + index), bank);
                }
                let sums = &self.sums[slot * n..slot * n + n];
                let target = uniforms[index] * sums[n - 1];
                out.classes[index] = sums[..n - 1]
                    .iter()
                    .map(|&sum| i8::from(sum <= target))
                    .sum();
                absent[index] = sums[0];
                if !out.laws.is_empty() {
                    out.laws[index * n..][..n].copy_from_slice(&self.laws[slot * n..][..n]);
                }
            }
        });
    }

    #[cold]
    #[inline(never)]
    fn fill(&mut self, (slot, key): (usize, Key), row: u32, at: &Parents, bank: usize) {
        let (stage, mut law) = (self.values.stage, [0.0; MAX_CLASSES]);
        let law = &mut law[..stage.shape.outcomes];
        stage.row(self.values.at(row), at, bank, law);
        if self.closed {
            // With no plants and no neighbours, only the seed rain could make a bank grow.
            let alone = &mut [0.0; MAX_CLASSES][..law.len()];
            stage.row(self.values.at(row), &Parents::default(), bank, alone);
            remove_seed_rain(law, alone, bank);
        }
        let (place, mut below) = (slot * law.len()..(slot + 1) * law.len(), 0.0);
        for (sum, p) in self.sums[place.clone()].iter_mut().zip(&*law) {
            below += p;
            *sum = below;
        }
        if let Some(kept) = self.laws.get_mut(place) {
            kept.copy_from_slice(law);
        }
        self.keys[slot] = if self.cacheable { key } else { [0; 2] };
    }
}
