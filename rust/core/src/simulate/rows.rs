//! A cache of the rows of a law, since a simulation meets the same few parents again and again.
//!
//! A *row* of a law is the distribution of a class given its *parents*: the patch's bank and
//! plants, and its neighbours'. A *design row* is one combination of covariates.

use super::emptying::remove_seed_rain;
use super::year_law::YearLaw;
use super::{Cells, Simulator};
use crate::MAX_CLASSES;
use crate::design::Design;
use crate::law::Parents;
use crate::model::{Role, Values};

/// A larger table would not stay in the processor's cache.
const MOST_SLOTS: usize = 1 << 12;

/// A code for the design row and the classes, then the bits of the neighbours' aggregate. The code
/// starts at 1, so that an empty slot matches nothing.
type Key = [u64; 2];

/// A direct-mapped cache: a slot holds the last row that hashed to it. It never changes a result.
pub struct RowCache<'a> {
    design: &'a Design,
    values: Values<'a>,
    /// Where rows seldom repeat, this computes a whole year's instead.
    year_law: Option<YearLaw<'a>>,
    hasher: SlotHasher,
    /// Whether the seed rain is kept from raising a bank.
    closed: bool,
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
    /// Whether the law depends on covariates, and whether on the neighbours' plants.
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

/// What a simulation needs, beyond draws from the model as it is.
#[derive(Clone, Copy, Default)]
pub struct DrawOptions {
    /// The whole distribution that each class is drawn from.
    pub laws: bool,
    /// That no seed arrives from outside the survey.
    pub closed: bool,
}

/// Where the draws of some consecutive patches go.
pub struct Drawn<'a> {
    pub classes: &'a mut [i8],
    /// The probability that each class had of being 0.
    pub absent: &'a mut [f64],
    /// The whole distribution of each, by patch then class; empty unless the rows keep them.
    pub laws: &'a mut [f64],
}

impl<'a> RowCache<'a> {
    /// `uses` is the expected number of look-ups, which sizes the cache.
    pub fn new(
        simulator: &'a Simulator,
        role: Role,
        theta: &'a [f64],
        uses: usize,
        DrawOptions { laws, closed }: DrawOptions,
    ) -> Self {
        let (submodel, varies) = (
            simulator.model.submodel(role),
            simulator.varies[role as usize],
        );
        let (shape, inputs) = (submodel.shape, submodel.shape.inputs);
        let cacheable = !inputs.neighbour_bank && (shape.rings == 1 || !inputs.neighbours);
        let closed = closed && role == Role::Transition;
        let year_law = (!closed)
            .then(|| YearLaw::new(simulator, role, theta, uses))
            .flatten();
        let slots = match (cacheable && year_law.is_none(), varies || inputs.neighbours) {
            (false, _) => 1,
            (true, false) => shape.banks * shape.plants,
            (true, true) => (uses / 8).min(MOST_SLOTS),
        }
        .next_power_of_two();
        let sums = vec![0.0; slots * shape.outcomes];
        Self {
            design: &simulator.design,
            year_law,
            values: Values::new(submodel, theta, &simulator.design),
            hasher: SlotHasher {
                varies,
                neighbours: inputs.neighbours,
                plants: shape.plants,
                banks: shape.banks,
                last_slot: slots - 1,
            },
            closed,
            cacheable,
            keys: vec![[0; 2]; slots],
            laws: vec![0.0; if laws { sums.len() } else { 0 }],
            sums,
        }
    }

    /// Writes each patch's probability of class 0.
    pub fn absent(&mut self, cells: &Cells, out: &mut [f64]) {
        if let Some(year_law) = &mut self.year_law {
            return out.copy_from_slice(year_law.probabilities(cells, 1));
        }
        for (index, out) in out.iter_mut().enumerate() {
            let slot = self.slot(cells, index);
            *out = self.sums[slot * self.values.submodel.shape.outcomes];
        }
    }

    /// Writes each patch's distribution, by patch then class. The rows must keep their laws.
    pub fn laws(&mut self, cells: &Cells, out: &mut [f64]) {
        let outcomes = self.values.submodel.shape.outcomes;
        if let Some(year_law) = &mut self.year_law {
            return transpose(year_law.probabilities(cells, outcomes), outcomes, out);
        }
        for (index, out) in out.chunks_exact_mut(outcomes).enumerate() {
            let slot = self.slot(cells, index);
            out.copy_from_slice(&self.laws[slot * outcomes..][..outcomes]);
        }
    }

    /// The slot that holds the row of one of the cells, which is filled if need be.
    #[inline(always)]
    fn slot(&mut self, cells: &Cells, index: usize) -> usize {
        let (mut row, mut neighbours) = (0, 0.0);
        if self.hasher.varies {
            row = self.design.row_of(cells.first + index, cells.time);
        }
        if self.hasher.neighbours {
            neighbours = cells.neighbours[index * cells.rings];
        }
        let (plants, bank) = (cells.plants[index] as usize, cells.bank[index] as usize);
        let (slot, key) = self.hasher.place(row, plants, bank, neighbours);
        if self.keys[slot] != key {
            self.fill((slot, key), row, &cells.parents(index), bank);
        }
        slot
    }

    /// Draws a class per patch by inverting its distribution function at a number in [0, 1), as
    /// [`crate::random::Stream::pick`] does.
    #[inline(never)]
    pub fn draw(&mut self, cells: &Cells, uniforms: &[f64], out: Drawn) {
        let (count, outcomes) = (cells.bank.len(), self.values.submodel.shape.outcomes);
        let (uniforms, absent) = (&uniforms[..count], &mut out.absent[..count]);
        if let Some(year_law) = &mut self.year_law {
            let laws = year_law.probabilities(cells, outcomes);
            unrolled!(outcomes, |n| {
                for (index, class) in out.classes.iter_mut().enumerate() {
                    let mut sum = 0.0;
                    *class = 0;
                    for lower in 0..n - 1 {
                        sum += laws[lower * count + index];
                        *class += i8::from(sum <= uniforms[index]);
                    }
                }
            });
            absent.copy_from_slice(&laws[..count]);
            return transpose(laws, outcomes, out.laws);
        }
        unrolled!(outcomes, |n| {
            for index in 0..count {
                let slot = self.slot(cells, index);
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
        let (submodel, mut law) = (self.values.submodel, [0.0; MAX_CLASSES]);
        let law = &mut law[..submodel.shape.outcomes];
        submodel.row(self.values.at(row), at, bank, law);
        if self.closed {
            // With no plants and no neighbours, only the seed rain could make a bank grow.
            let alone = &mut [0.0; MAX_CLASSES][..law.len()];
            submodel.row(self.values.at(row), &Parents::default(), bank, alone);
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

/// Copies values that are by class, then patch, into `out`, which is by patch, then class.
fn transpose(values: &[f64], classes: usize, out: &mut [f64]) {
    for (class, row) in values.chunks_exact(values.len() / classes).enumerate() {
        for (out, value) in out.chunks_exact_mut(classes).zip(row) {
            out[class] = *value;
        }
    }
}
