//! A cache of the rows of a law, since a simulation meets the same few parents again and again.

use super::emptying::take_out_rain;
use super::{Run, World};
use crate::MAX_CLASSES;
use crate::law::Parents;
use crate::model::{Role, Values};

/// More would not stay in cache.
const MOST_SLOTS: usize = 1 << 12;

/// One more than the number of the design row and the classes, then the neighbours' bits.
type Key = [u64; 2];

/// Each slot keeps the last row that fell into it, so a row has the same bits as a fresh one.
pub struct Rows<'a> {
    values: Values<'a>,
    keying: Keying,
    /// Whether the seed rain is taken out of the row of an empty bank.
    pub closed: bool,
    /// False where the parents hold more real numbers than a key does.
    remembers: bool,
    keys: Vec<Key>,
    /// By slot, the running sums of the row.
    sums: Vec<f64>,
    /// By slot, the row itself; empty unless asked for.
    laws: Vec<f64>,
}

#[derive(Clone, Copy)]
struct Keying {
    varies: bool,
    neighbours: bool,
    plants: usize,
    banks: usize,
    last_slot: usize,
}

impl Keying {
    #[inline(always)]
    fn place(self, row: u32, plants: usize, bank: usize, neighbours: f64) -> (usize, Key) {
        let number = (row as usize * self.plants + plants) * self.banks + bank;
        let bits = neighbours.to_bits();
        let scattered = bits.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - MOST_SLOTS.ilog2());
        (
            (number + scattered as usize) & self.last_slot,
            [number as u64 + 1, bits],
        )
    }
}

/// Where the draws of some consecutive patches go.
pub struct Drawn<'a> {
    pub first_patch: usize,
    pub classes: &'a mut [i8],
    /// The chance that each class had of being 0.
    pub absent: &'a mut [f64],
    /// The whole law of each, by patch then class; empty unless the rows keep them.
    pub laws: &'a mut [f64],
}

impl<'a> Rows<'a> {
    /// For about so many `uses`.
    pub fn new(
        world: &'a World,
        role: Role,
        theta: &'a [f64],
        uses: usize,
        keeps_laws: bool,
    ) -> Self {
        let (stage, varies) = (world.model.stage(role), world.varies[role as usize]);
        let (shape, inputs) = (stage.shape, stage.shape.inputs);
        let remembers = !inputs.neighbour_bank && (shape.rings == 1 || !inputs.neighbours);
        let slots = match (remembers, varies || inputs.neighbours) {
            (false, _) => 1,
            (true, false) => shape.banks * shape.plants,
            (true, true) => (uses / 8).min(MOST_SLOTS),
        }
        .next_power_of_two();
        Self {
            values: Values::new(stage, theta, &world.design),
            keying: Keying {
                varies,
                neighbours: inputs.neighbours,
                plants: shape.plants,
                banks: shape.banks,
                last_slot: slots - 1,
            },
            closed: false,
            remembers,
            keys: vec![[0; 2]; slots],
            sums: vec![0.0; slots * shape.outcomes],
            laws: vec![0.0; slots * shape.outcomes * usize::from(keeps_laws)],
        }
    }

    /// The chance of class 0.
    #[inline(always)]
    pub fn absent(&mut self, row: u32, at: &Parents, bank: usize) -> f64 {
        let slot = self.slot(row, at, bank);
        self.sums[slot * self.values.stage.shape.outcomes]
    }

    /// The chance of every class. The rows must keep their laws.
    pub fn law(&mut self, row: u32, at: &Parents, bank: usize) -> &[f64] {
        let (slot, outcomes) = (self.slot(row, at, bank), self.values.stage.shape.outcomes);
        &self.laws[slot * outcomes..][..outcomes]
    }

    /// The slot that holds this row, which is filled if need be.
    #[inline(always)]
    fn slot(&mut self, row: u32, at: &Parents, bank: usize) -> usize {
        let row = if self.keying.varies { row } else { 0 };
        let neighbours = at.neighbours.first().filter(|_| self.keying.neighbours);
        let (slot, key) = self
            .keying
            .place(row, at.plants, bank, *neighbours.unwrap_or(&0.0));
        if self.keys[slot] != key {
            self.fill((slot, key), row, at, bank);
        }
        slot
    }

    /// Draws a class per patch by inverting its distribution function at a number in [0, 1), as
    /// [`crate::random::Stream::pick`] does.
    #[inline(never)]
    pub fn draw(&mut self, run: &Run, time: usize, uniforms: &[f64], out: Drawn) {
        let (first, count, keying) = (out.first_patch, out.classes.len(), self.keying);
        let (design, rings) = (&*run.world.design, run.world.landscape.rings.len());
        let (plants, banks) = (&run.plants[first..][..count], &run.bank[first..][..count]);
        let (uniforms, absent) = (&uniforms[..count], &mut out.absent[..count]);
        let neighbours = &run.neighbours[first * rings..];
        unrolled!(self.values.stage.shape.outcomes, |n| {
            for index in 0..count {
                let row = if keying.varies {
                    design.row_of(first + index, time)
                } else {
                    0
                };
                let around = if keying.neighbours {
                    neighbours[index * rings]
                } else {
                    0.0
                };
                let bank = banks[index] as usize;
                let (slot, key) = keying.place(row, plants[index] as usize, bank, around);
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
        if self.closed && bank == 0 {
            let rain = &mut [0.0; MAX_CLASSES][..law.len()];
            stage.row(self.values.at(row), &Parents::default(), 0, rain);
            take_out_rain(law, rain);
        }
        let (place, mut below) = (slot * law.len()..(slot + 1) * law.len(), 0.0);
        for (sum, p) in self.sums[place.clone()].iter_mut().zip(&*law) {
            below += p;
            *sum = below;
        }
        if let Some(kept) = self.laws.get_mut(place) {
            kept.copy_from_slice(law);
        }
        self.keys[slot] = if self.remembers { key } else { [0; 2] };
    }
}
