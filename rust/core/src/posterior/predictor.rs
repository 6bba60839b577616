//! A linear predictor with a patch in each lane, and the chain rule back to its parameters.
//!
//! A *row* is one SIMD vector of its values. A *block* is a group of patches that are filtered
//! together (see [`super::schedule`]), and its rows are consecutive.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::lanes::Lanes;

/// Up to this many levels in a slot, masks are quicker than going lane by lane.
const FEW_LEVELS: usize = 4;

/// A random term. Rows whose lanes have the same levels share a slot, so a row costs one
/// load, and the levels are gathered and scattered once per slot.
struct RandomTerm<L> {
    /// The levels of each slot in turn: each one's parameter, and its place among the masks.
    levels: Vec<[u32; 2]>,
    /// The number of entries in each slot. One with an entry for every lane needs no masks.
    sizes: Vec<u8>,
    /// 1 in the lanes that have a level, and 0 in the rest.
    masks: Vec<L>,
    /// The slot of each row.
    uses: Vec<u32>,
    /// What the effects are multiplied by; empty for 1.
    weights: Vec<L>,
    /// Whether a block keeps one slot throughout, as for the effects of patches.
    one_slot_per_block: bool,
}

impl<L> RandomTerm<L> {
    /// The levels of each slot.
    #[inline(always)]
    fn slots(&self) -> impl Iterator<Item = &[[u32; 2]]> {
        let mut rest = &self.levels[..];
        (self.sizes.iter()).map_while(move |&size| rest.split_off(..usize::from(size)))
    }
}

pub struct Predictor<L> {
    zero: L,
    constants: Vec<(usize, f64)>,
    /// Each column's parameter, its scale, and its values divided by that scale.
    columns: Vec<(usize, f64, Vec<L>)>,
    terms: Vec<RandomTerm<L>>,
}

/// A predictor at one parameter vector, with its derivatives so far.
pub struct State<L> {
    constant: f64,
    d_constant: L,
    d_columns: Vec<L>,
    /// By term, then slot: the effects and their derivatives.
    slots: Vec<Vec<[L; 2]>>,
}

impl<L: Lanes> State<L> {
    pub fn is_finite(&self) -> bool {
        self.d_constant.lanes().all(f64::is_finite)
    }
}

fn all_are<L: Lanes>(values: &[L], value: f64) -> bool {
    values.iter().all(|x| x.lanes().all(|x| x == value))
}

impl<L: Lanes> Predictor<L> {
    pub fn new(zero: L) -> Self {
        Self {
            zero,
            constants: Vec::new(),
            columns: Vec::new(),
            terms: Vec::new(),
        }
    }

    /// `values` holds what the parameter is multiplied by in each row, divided by `scale`.
    pub fn add_column(&mut self, parameter: usize, scale: f64, values: Vec<L>) {
        let first = values[0].lane(0);
        if all_are(&values, first) {
            self.constants.push((parameter, first * scale));
        } else {
            self.columns.push((parameter, scale, values));
        }
    }

    /// `parameters` is by row and lane, and `blocks` holds the rows of each block.
    pub fn add_term(
        &mut self,
        parameters: impl Iterator<Item = Vec<u32>>,
        weights: Vec<L>,
        blocks: &[Range<usize>],
    ) {
        let (mut levels, mut sizes, mut masks) = (Vec::new(), Vec::new(), Vec::new());
        let (mut known_slots, mut known_masks) = (FxHashMap::default(), FxHashMap::default());
        let mut add_slot = |lanes: &Vec<u32>| {
            let first = levels.len();
            let is_new = |at: &usize| !lanes[..*at].contains(&lanes[*at]);
            let many = (0..L::WIDTH).filter(is_new).count() > FEW_LEVELS;
            for parameter in (0..L::WIDTH)
                .filter(|at| many || is_new(at))
                .map(|at| lanes[at])
            {
                let has = |lane: usize| lanes[lane] == parameter;
                let bits = (0..L::WIDTH).fold(0u32, |bits, lane| 2 * bits + u32::from(has(lane)));
                let mask = *known_masks.entry(bits).or_insert_with(|| {
                    masks.push(self.zero.each(|lane| f64::from(has(lane))));
                    masks.len() as u32 - 1
                });
                levels.push([parameter, mask]);
            }
            sizes.push((levels.len() - first) as u8);
            sizes.len() as u32 - 1
        };
        let uses: Vec<u32> = parameters
            .map(|lanes| *known_slots.entry(lanes).or_insert_with_key(&mut add_slot))
            .collect();
        let plain = all_are(&weights, 1.0);
        let same = |rows: &Range<usize>| uses[rows.clone()].is_sorted_by(|a, b| a == b);
        self.terms.push(RandomTerm {
            one_slot_per_block: plain && blocks.iter().all(same),
            weights: if plain { Vec::new() } else { weights },
            levels,
            sizes,
            masks,
            uses,
        });
    }

    pub fn state(&self) -> State<L> {
        let slots = |term: &RandomTerm<L>| vec![[self.zero; 2]; term.sizes.len()];
        State {
            constant: 0.0,
            d_constant: self.zero,
            d_columns: vec![self.zero; self.columns.len()],
            slots: self.terms.iter().map(slots).collect(),
        }
    }

    #[inline(always)]
    pub fn begin(&self, theta: &[f64], state: &mut State<L>) {
        let zero = self.zero.splat(0.0);
        state.constant = self.constants.iter().map(|(at, x)| theta[*at] * x).sum();
        state.d_constant = zero;
        state.d_columns.fill(zero);
        for (term, slots) in self.terms.iter().zip(&mut state.slots) {
            for (slot, levels) in slots.iter_mut().zip(term.slots()) {
                let mut effects = zero;
                if levels.len() == L::WIDTH {
                    effects = zero.each(|lane| theta[levels[lane][0] as usize]);
                } else {
                    for &[at, mask] in levels {
                        let effect = zero.splat(theta[at as usize]);
                        effects = effect.mul_add(term.masks[mask as usize], effects);
                    }
                }
                *slot = [effects, zero];
            }
        }
    }

    /// Whether its value is the same in every row.
    #[inline(always)]
    pub fn is_constant(&self) -> bool {
        self.columns.is_empty() && self.terms.is_empty()
    }

    /// Writes its value in the rows of one block, from `first` on.
    #[inline(always)]
    pub fn values(&self, theta: &[f64], state: &State<L>, first: usize, out: &mut [L]) {
        let mut level = self.zero.splat(state.constant);
        for (term, slots) in self.terms.iter().zip(&state.slots) {
            if term.one_slot_per_block {
                level = level + slots[term.uses[first] as usize][0];
            }
        }
        out.fill(level);
        for (at, scale, column) in &self.columns {
            let coefficient = level.splat(theta[*at] * scale);
            for (out, x) in out.iter_mut().zip(&column[first..]) {
                *out = coefficient.mul_add(*x, *out);
            }
        }
        for (term, slots) in self.terms.iter().zip(&state.slots) {
            let rows = out.iter_mut().zip(&term.uses[first..]);
            if !term.weights.is_empty() {
                for ((out, slot), x) in rows.zip(&term.weights[first..]) {
                    *out = slots[*slot as usize][0].mul_add(*x, *out);
                }
            } else if !term.one_slot_per_block {
                for (out, slot) in rows {
                    *out = *out + slots[*slot as usize][0];
                }
            }
        }
    }

    /// Takes the derivatives in those rows.
    #[inline(always)]
    pub fn accumulate(&self, derivatives: &[L], first: usize, state: &mut State<L>) {
        let zero = self.zero.splat(0.0);
        let mut total = zero;
        for derivative in derivatives {
            total = total + *derivative;
        }
        state.d_constant = state.d_constant + total;
        for ((_, _, column), sum) in self.columns.iter().zip(&mut state.d_columns) {
            let mut part = zero;
            for (derivative, x) in derivatives.iter().zip(&column[first..]) {
                part = derivative.mul_add(*x, part);
            }
            *sum = *sum + part;
        }
        for (term, slots) in self.terms.iter().zip(&mut state.slots) {
            let rows = derivatives.iter().zip(&term.uses[first..]);
            if term.one_slot_per_block {
                let sum = &mut slots[term.uses[first] as usize][1];
                *sum = *sum + total;
            } else if term.weights.is_empty() {
                for (derivative, slot) in rows {
                    let sum = &mut slots[*slot as usize][1];
                    *sum = *sum + *derivative;
                }
            } else {
                for ((derivative, slot), x) in rows.zip(&term.weights[first..]) {
                    let sum = &mut slots[*slot as usize][1];
                    *sum = derivative.mul_add(*x, *sum);
                }
            }
        }
    }

    /// Adds all that was accumulated to the gradient.
    #[inline(always)]
    pub fn finish(&self, state: &State<L>, gradient: &mut [f64]) {
        for (at, x) in &self.constants {
            gradient[*at] += state.d_constant.total() * x;
        }
        for ((at, scale, _), sum) in self.columns.iter().zip(&state.d_columns) {
            gradient[*at] += sum.total() * scale;
        }
        for (term, slots) in self.terms.iter().zip(&state.slots) {
            for (&[_, sums], levels) in slots.iter().zip(term.slots()) {
                if levels.len() == L::WIDTH {
                    for (lane, &[at, _]) in levels.iter().enumerate() {
                        gradient[at as usize] += sums.lane(lane);
                    }
                } else {
                    for &[at, mask] in levels {
                        gradient[at as usize] += (sums * term.masks[mask as usize]).total();
                    }
                }
            }
        }
    }
}
