//! A linear predictor for four patches at a time, and the way back from its slopes to parameters.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::chain::quad::{Arithmetic, Quad};

/// A random term. Records whose lanes have the same four levels share a slot, so a record costs
/// one load, and the levels are gathered and scattered once per slot.
struct Term {
    /// The parameter of each lane of each slot.
    slots: Vec<[u32; 4]>,
    /// The slot of each record.
    uses: Vec<u32>,
    /// What the effects are multiplied by; empty for 1.
    weights: Vec<Quad>,
    /// Whether a bundle keeps one slot throughout, as for the effects of patches.
    steady: bool,
}

#[derive(Default)]
pub struct Predictor {
    constants: Vec<(usize, f64)>,
    columns: Vec<(usize, Vec<Quad>)>,
    terms: Vec<Term>,
}

/// A predictor at one parameter vector, with its slopes so far.
#[derive(Default)]
pub struct State {
    level: f64,
    of_level: Quad,
    of_columns: Vec<Quad>,
    /// By term, then slot: the effects and their slopes.
    slots: Vec<(Vec<Quad>, Vec<Quad>)>,
}

impl Predictor {
    /// `values` holds what the parameter is multiplied by in each record.
    pub fn add_column(&mut self, parameter: usize, values: Vec<Quad>) {
        let first = values[0].0[0];
        if values.iter().all(|quad| quad.0 == [first; 4]) {
            self.constants.push((parameter, first));
        } else {
            self.columns.push((parameter, values));
        }
    }

    /// `bundles` holds the records of each bundle.
    pub fn add_term(
        &mut self,
        parameters: impl Iterator<Item = [u32; 4]>,
        weights: Vec<Quad>,
        bundles: &[Range<usize>],
    ) {
        let (mut known, mut slots) = (FxHashMap::default(), Vec::new());
        let uses: Vec<u32> = parameters
            .map(|lanes| {
                *known.entry(lanes).or_insert_with(|| {
                    slots.push(lanes);
                    slots.len() as u32 - 1
                })
            })
            .collect();
        let plain = weights.iter().all(|quad| quad.0 == [1.0; 4]);
        let same = |records: &Range<usize>| uses[records.clone()].is_sorted_by(|a, b| a == b);
        self.terms.push(Term {
            steady: plain && bundles.iter().all(same),
            weights: if plain { Vec::new() } else { weights },
            slots,
            uses,
        });
    }

    pub fn begin(&self, theta: &[f64], state: &mut State) {
        state.level = self.constants.iter().map(|(at, x)| theta[*at] * x).sum();
        state.of_level = Quad::default();
        state.of_columns.clear();
        state.of_columns.resize(self.columns.len(), Quad::default());
        state.slots.resize_with(self.terms.len(), Default::default);
        for (term, (effects, slopes)) in self.terms.iter().zip(&mut state.slots) {
            effects.clear();
            let gather = |lanes: &[u32; 4]| Quad(lanes.map(|at| theta[at as usize]));
            effects.extend(term.slots.iter().map(gather));
            slopes.clear();
            slopes.resize(effects.len(), Quad::default());
        }
    }

    /// Its value, if that is the same in every record.
    #[inline(always)]
    pub fn constant(&self, state: &State) -> Option<f64> {
        (self.columns.is_empty() && self.terms.is_empty()).then_some(state.level)
    }

    /// Writes its value in the records of one bundle, from `first` on.
    #[inline(always)]
    pub fn values<A: Arithmetic>(
        &self,
        a: A,
        theta: &[f64],
        state: &State,
        first: usize,
        out: &mut [Quad],
    ) {
        let mut level = Quad::splat(state.level);
        for (term, (effects, _)) in self.terms.iter().zip(&state.slots) {
            if term.steady {
                level = a.add(level, effects[term.uses[first] as usize]);
            }
        }
        out.fill(level);
        for (at, column) in &self.columns {
            let coefficient = Quad::splat(theta[*at]);
            for (out, x) in out.iter_mut().zip(&column[first..]) {
                *out = a.mul_add(coefficient, *x, *out);
            }
        }
        for (term, (effects, _)) in self.terms.iter().zip(&state.slots) {
            let records = out.iter_mut().zip(&term.uses[first..]);
            if !term.weights.is_empty() {
                for ((out, slot), x) in records.zip(&term.weights[first..]) {
                    *out = a.mul_add(effects[*slot as usize], *x, *out);
                }
            } else if !term.steady {
                for (out, slot) in records {
                    *out = a.add(*out, effects[*slot as usize]);
                }
            }
        }
    }

    /// Takes the slopes in those records.
    #[inline(always)]
    pub fn absorb<A: Arithmetic>(&self, a: A, slopes: &[Quad], first: usize, state: &mut State) {
        let mut total = Quad::default();
        for slope in slopes {
            total = a.add(total, *slope);
        }
        state.of_level = a.add(state.of_level, total);
        for ((_, column), sum) in self.columns.iter().zip(&mut state.of_columns) {
            let mut part = Quad::default();
            for (slope, x) in slopes.iter().zip(&column[first..]) {
                part = a.mul_add(*slope, *x, part);
            }
            *sum = a.add(*sum, part);
        }
        for (term, (_, sums)) in self.terms.iter().zip(&mut state.slots) {
            let records = slopes.iter().zip(&term.uses[first..]);
            if term.steady {
                let sum = &mut sums[term.uses[first] as usize];
                *sum = a.add(*sum, total);
            } else if term.weights.is_empty() {
                for (slope, slot) in records {
                    let sum = &mut sums[*slot as usize];
                    *sum = a.add(*sum, *slope);
                }
            } else {
                for ((slope, slot), x) in records.zip(&term.weights[first..]) {
                    let sum = &mut sums[*slot as usize];
                    *sum = a.mul_add(*slope, *x, *sum);
                }
            }
        }
    }

    /// Adds all that was absorbed to the gradient.
    pub fn finish(&self, state: &State, gradient: &mut [f64]) {
        for (at, x) in &self.constants {
            gradient[*at] += state.of_level.total() * x;
        }
        for ((at, _), sum) in self.columns.iter().zip(&state.of_columns) {
            gradient[*at] += sum.total();
        }
        for (term, (_, sums)) in self.terms.iter().zip(&state.slots) {
            for (lanes, sum) in term.slots.iter().zip(sums) {
                for (at, slope) in lanes.iter().zip(sum.0) {
                    gradient[*at as usize] += slope;
                }
            }
        }
    }
}

/// By predictor, for the records of one bundle: its values, their exponentials, and its slopes.
pub struct Buffers {
    pub values: [Vec<Quad>; 5],
    pub odds: [Vec<Quad>; 5],
    pub slopes: [Vec<Quad>; 5],
}

impl Buffers {
    pub fn new(records: usize) -> Self {
        let blank = || std::array::from_fn(|_| vec![Quad::default(); records]);
        Self {
            values: blank(),
            odds: blank(),
            slopes: blank(),
        }
    }
}

/// A predictor `start + rise * bank` in one record, with the exponentials of both.
#[derive(Clone, Copy)]
pub struct Line {
    pub start: Quad,
    pub rise: Quad,
    pub odds: Quad,
    pub ratio: Quad,
}

impl Line {
    /// The odds for each bank class.
    #[inline(always)]
    pub fn by_bank<A: Arithmetic, const K: usize>(&self, a: A) -> [Quad; K] {
        let mut odds = [self.odds; K];
        for bank in 1..K {
            odds[bank] = a.mul(odds[bank - 1], self.ratio);
        }
        odds
    }
}

/// One law's lines in the records of a bundle.
pub struct Lines<'a>([&'a [Quad]; 4]);

impl<'a> Lines<'a> {
    #[inline(always)]
    pub fn new(
        values: &'a [Vec<Quad>; 5],
        odds: &'a [Vec<Quad>; 5],
        [start, rise]: [usize; 2],
        count: usize,
    ) -> Self {
        Self([
            &values[start][..count],
            &values[rise][..count],
            &odds[start][..count],
            &odds[rise][..count],
        ])
    }

    #[inline(always)]
    pub fn at(&self, record: usize) -> Line {
        let [start, rise, odds, ratio] = self.0;
        Line {
            start: start[record],
            rise: rise[record],
            odds: odds[record],
            ratio: ratio[record],
        }
    }
}

/// From slopes by bank class to those in a line's start and rise.
#[inline(always)]
pub fn along_line<A: Arithmetic, const K: usize>(a: A, values: &[Quad; K]) -> [Quad; 2] {
    let (mut sum, mut moment) = (values[K - 1], values[K - 1]);
    for bank in (1..K - 1).rev() {
        sum = a.add(sum, values[bank]);
        moment = a.add(moment, sum);
    }
    [a.add(sum, values[0]), moment]
}
