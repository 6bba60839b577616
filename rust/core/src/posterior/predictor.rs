//! A linear predictor with a patch in each lane, and the way back from its slopes to parameters.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::lanes::Lanes;

/// A random term. Records whose lanes have the same levels share a slot, so a record costs one
/// load, and the levels are gathered and scattered once per slot.
struct Term<L> {
    /// The levels of each slot in turn: each one's parameter, and its place among the masks.
    levels: Vec<[u32; 2]>,
    /// The number of levels in each slot.
    sizes: Vec<u8>,
    /// 1 in the lanes that have a level, and 0 in the rest.
    masks: Vec<L>,
    /// The slot of each record.
    uses: Vec<u32>,
    /// What the effects are multiplied by; empty for 1.
    weights: Vec<L>,
    /// Whether a bundle keeps one slot throughout, as for the effects of patches.
    steady: bool,
}

pub struct Predictor<L> {
    zero: L,
    constants: Vec<(usize, f64)>,
    /// Each column's parameter, its scale, and its values divided by that scale.
    columns: Vec<(usize, f64, Vec<L>)>,
    terms: Vec<Term<L>>,
}

/// A predictor at one parameter vector, with its slopes so far.
pub struct State<L> {
    level: f64,
    of_level: L,
    of_columns: Vec<L>,
    /// By term, then slot: the effects and their slopes.
    slots: Vec<Vec<[L; 2]>>,
}

impl<L: Lanes> State<L> {
    pub fn is_finite(&self) -> bool {
        self.of_level.lanes().all(f64::is_finite)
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

    /// `values` holds what the parameter is multiplied by in each record, divided by `scale`.
    pub fn add_column(&mut self, parameter: usize, scale: f64, values: Vec<L>) {
        let first = values[0].lane(0);
        if all_are(&values, first) {
            self.constants.push((parameter, first * scale));
        } else {
            self.columns.push((parameter, scale, values));
        }
    }

    /// `parameters` is by record and lane, and `bundles` holds the records of each bundle.
    pub fn add_term(
        &mut self,
        parameters: impl Iterator<Item = Vec<u32>>,
        weights: Vec<L>,
        bundles: &[Range<usize>],
    ) {
        let (mut levels, mut sizes, mut masks) = (Vec::new(), Vec::new(), Vec::new());
        let (mut known_slots, mut known_masks) = (FxHashMap::default(), FxHashMap::default());
        let mut add_slot = |lanes: &Vec<u32>| {
            let first = levels.len();
            for (_, &parameter) in
                (lanes.iter().enumerate()).filter(|(at, p)| !lanes[..*at].contains(p))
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
        let same = |records: &Range<usize>| uses[records.clone()].is_sorted_by(|a, b| a == b);
        self.terms.push(Term {
            steady: plain && bundles.iter().all(same),
            weights: if plain { Vec::new() } else { weights },
            levels,
            sizes,
            masks,
            uses,
        });
    }

    pub fn state(&self) -> State<L> {
        let slots = |term: &Term<L>| vec![[self.zero; 2]; term.sizes.len()];
        State {
            level: 0.0,
            of_level: self.zero,
            of_columns: vec![self.zero; self.columns.len()],
            slots: self.terms.iter().map(slots).collect(),
        }
    }

    #[inline(always)]
    pub fn begin(&self, theta: &[f64], state: &mut State<L>) {
        let zero = self.zero.splat(0.0);
        state.level = self.constants.iter().map(|(at, x)| theta[*at] * x).sum();
        state.of_level = zero;
        state.of_columns.fill(zero);
        for (term, slots) in self.terms.iter().zip(&mut state.slots) {
            let mut levels = term.levels.iter();
            for (slot, &size) in slots.iter_mut().zip(&term.sizes) {
                let mut effects = zero;
                for &[at, mask] in levels.by_ref().take(size.into()) {
                    let effect = zero.splat(theta[at as usize]);
                    effects = effect.mul_add(term.masks[mask as usize], effects);
                }
                *slot = [effects, zero];
            }
        }
    }

    /// Whether its value is the same in every record.
    #[inline(always)]
    pub fn is_constant(&self) -> bool {
        self.columns.is_empty() && self.terms.is_empty()
    }

    /// Writes its value in the records of one bundle, from `first` on.
    #[inline(always)]
    pub fn values(&self, theta: &[f64], state: &State<L>, first: usize, out: &mut [L]) {
        let mut level = self.zero.splat(state.level);
        for (term, slots) in self.terms.iter().zip(&state.slots) {
            if term.steady {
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
            let records = out.iter_mut().zip(&term.uses[first..]);
            if !term.weights.is_empty() {
                for ((out, slot), x) in records.zip(&term.weights[first..]) {
                    *out = slots[*slot as usize][0].mul_add(*x, *out);
                }
            } else if !term.steady {
                for (out, slot) in records {
                    *out = *out + slots[*slot as usize][0];
                }
            }
        }
    }

    /// Takes the slopes in those records.
    #[inline(always)]
    pub fn absorb(&self, slopes: &[L], first: usize, state: &mut State<L>) {
        let zero = self.zero.splat(0.0);
        let mut total = zero;
        for slope in slopes {
            total = total + *slope;
        }
        state.of_level = state.of_level + total;
        for ((_, _, column), sum) in self.columns.iter().zip(&mut state.of_columns) {
            let mut part = zero;
            for (slope, x) in slopes.iter().zip(&column[first..]) {
                part = slope.mul_add(*x, part);
            }
            *sum = *sum + part;
        }
        for (term, slots) in self.terms.iter().zip(&mut state.slots) {
            let records = slopes.iter().zip(&term.uses[first..]);
            if term.steady {
                let sum = &mut slots[term.uses[first] as usize][1];
                *sum = *sum + total;
            } else if term.weights.is_empty() {
                for (slope, slot) in records {
                    let sum = &mut slots[*slot as usize][1];
                    *sum = *sum + *slope;
                }
            } else {
                for ((slope, slot), x) in records.zip(&term.weights[first..]) {
                    let sum = &mut slots[*slot as usize][1];
                    *sum = slope.mul_add(*x, *sum);
                }
            }
        }
    }

    /// Adds all that was absorbed to the gradient.
    #[inline(always)]
    pub fn finish(&self, state: &State<L>, gradient: &mut [f64]) {
        for (at, x) in &self.constants {
            gradient[*at] += state.of_level.total() * x;
        }
        for ((at, scale, _), sum) in self.columns.iter().zip(&state.of_columns) {
            gradient[*at] += sum.total() * scale;
        }
        for (term, slots) in self.terms.iter().zip(&state.slots) {
            let mut levels = term.levels.iter();
            for (&[_, slopes], &size) in slots.iter().zip(&term.sizes) {
                for &[at, mask] in levels.by_ref().take(size.into()) {
                    gradient[at as usize] += (slopes * term.masks[mask as usize]).total();
                }
            }
        }
    }
}
