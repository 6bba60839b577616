//! The rows of a law, remembered: a run meets the same few parents again and again.

use super::World;
use crate::law::Parents;
use crate::model::{Role, Values};

/// More would not stay in cache.
const MOST_SLOTS: usize = 4096;

/// Each slot keeps the last row that fell into it, so a row has the same bits as a fresh one.
pub struct Rows<'a> {
    values: Values<'a>,
    varies: bool,
    /// False where the parents hold more real numbers than a key does.
    remembers: bool,
    /// One more than the number of the design row and the classes, then the neighbours' bits.
    keys: Vec<[u64; 2]>,
    /// By slot, then outcome.
    laws: Vec<f64>,
}

impl<'a> Rows<'a> {
    /// For about so many `uses`.
    pub fn new(world: &'a World, role: Role, theta: &'a [f64], uses: usize) -> Self {
        let (stage, varies) = (world.model.stage(role), world.varies[role as usize]);
        let (shape, inputs) = (stage.shape, stage.shape.inputs);
        let remembers = !inputs.neighbour_bank && (shape.rings == 1 || !inputs.neighbours);
        let slots = match (remembers, varies || inputs.neighbours) {
            (false, _) => 1,
            (true, false) => shape.banks * shape.plants,
            (true, true) => (uses / 4).min(MOST_SLOTS),
        }
        .next_power_of_two();
        Self {
            values: Values::new(stage, theta, &world.design),
            varies,
            remembers,
            keys: vec![[0; 2]; slots],
            laws: vec![0.0; slots * shape.outcomes],
        }
    }

    /// The probabilities of the law's `outcomes`, which the caller may know at compile time.
    #[inline(always)]
    pub fn at(&mut self, outcomes: usize, row: u32, at: &Parents, bank: usize) -> &[f64] {
        let shape = &self.values.stage.shape;
        let row = if self.varies { row } else { 0 };
        let number = (row as usize * shape.plants + at.plants) * shape.banks + bank;
        let bits = match at.neighbours.first() {
            Some(aggregate) if shape.inputs.neighbours => aggregate.to_bits(),
            _ => 0,
        };
        let scattered = (bits ^ bits >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48;
        let slot = (number + scattered as usize) & (self.keys.len() - 1);
        let key = [number as u64 + 1, bits];
        if self.keys[slot] != key {
            self.keys[slot] = if self.remembers { key } else { [0; 2] };
            let law = &mut self.laws[slot * outcomes..][..outcomes];
            (self.values.stage).row(self.values.at(row), at, bank, law);
        }
        &self.laws[slot * outcomes..][..outcomes]
    }
}
