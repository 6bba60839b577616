//! Conditional distributions (*laws*) of the plant class and of the next bank class.
//!
//! A law reads a slice of *values*, each on its link scale and given by one formula. The slice
//! starts with the coefficients of the linear predictor (see [`Term`]), and goes on with any that
//! only this law has (see [`ExtraValue`]). A law's *table* has a row of probabilities per bank
//! class.

/// Runs `$body` for each bank class in a range. For common counts of classes, both the class and
/// their count `$n` are known at compile time, so that loops over them unroll.
macro_rules! each_bank {
    ($size:expr, $banks:expr, |$n:ident, $bank:ident| $body:expr) => {
        unrolled!(@cases $size, $n, for $bank in $banks.clone() {
            unrolled!(@cases $bank, $bank, $body, 0 1 2 3 4 5)
        }, 3 4 5 6)
    };
}

mod binomial;
mod maximum;
mod occupancy;
mod ordinal;
mod per_class;
mod poisson_binomial;
mod sparse;
mod table;
mod zero_inflated;

use std::ops::Range;

pub use binomial::{Odds, binomial_coefficients};
pub(crate) use ordinal::gap;

use crate::numbers::{add, dot};

/// The laws of plants given the bank.
pub const EMISSIONS: &[(&str, &dyn Law)] = &[
    ("binomial", &binomial::Binomial),
    ("zero-inflated", &zero_inflated::ZeroInflated),
    ("ordinal", &ordinal::Ordinal),
    ("per-class", &per_class::PerClass),
    ("table", &table::Table("emission")),
    ("occupancy", &occupancy::Emergence),
];

/// The laws of next year's bank.
pub const TRANSITIONS: &[(&str, &dyn Law)] = &[
    ("binomial", &binomial::Binomial),
    ("poisson-binomial", &poisson_binomial::PoissonBinomial),
    ("maximum", &maximum::Maximum),
    ("sparse", &sparse::Sparse),
    ("table", &table::Table("transition")),
    ("occupancy", &occupancy::Renewal),
];

/// Which of a law's values is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Term {
    Intercept,
    /// The coefficient of the patch's own bank class, divided by the number of classes.
    Bank,
    /// The same for the patch's own plant class.
    Plants,
    /// The coefficient of the neighbours' mean bank.
    NeighbourBank,
    /// The coefficient of the neighbours' plants, in one ring.
    Neighbours(usize),
    ExtraValue(usize),
}

/// The index of each [`Term`] among a law's values.
pub const INTERCEPT: usize = 0;
pub const BANK: usize = 1;
pub const PLANTS: usize = 2;
pub const NEIGHBOUR_BANK: usize = 3;
pub const NEIGHBOURS: usize = 4;

/// The terms of the linear predictor that a model has switched on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Inputs {
    pub intercept: bool,
    pub bank: bool,
    pub plants: bool,
    pub neighbours: bool,
    pub neighbour_bank: bool,
}

/// The dimensions of a law, and what it is conditioned on.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub banks: usize,
    pub plants: usize,
    /// The number of classes of the law's outcome.
    pub outcomes: usize,
    /// The number of distance bands of neighbours.
    pub rings: usize,
    /// The most classes that a sparse transition moves in a year.
    pub reach: usize,
    pub inputs: Inputs,
    /// Whether plants need a source: class 0 is then certain when every source is empty.
    pub gated: bool,
}

/// What a law is conditioned on, besides the patch's own bank.
#[derive(Clone, Copy, Debug, Default)]
pub struct Parents<'a> {
    pub plants: usize,
    /// The neighbours' aggregated plants per ring; empty stands for none.
    pub neighbours: &'a [f64],
    pub neighbour_bank: f64,
}

/// A value that a law needs beyond its linear predictor, such as a threshold.
#[derive(Clone, Debug)]
pub struct ExtraValue {
    /// The process whose formula it follows.
    pub process: &'static str,
    pub name: String,
    /// The range that starting values are spread over.
    pub start_range: (f64, f64),
}

impl ExtraValue {
    fn new(process: &'static str, name: impl Into<String>, start_range: (f64, f64)) -> Self {
        Self {
            process,
            name: name.into(),
            start_range,
        }
    }
}

/// All that a law is evaluated at, except the patch's bank class.
pub struct Arguments<'a> {
    pub shape: &'a Shape,
    pub values: &'a [f64],
    pub parents: &'a Parents<'a>,
}

/// The linear predictor as a function of the bank class: `intercept + slope * class`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Line {
    pub intercept: f64,
    pub slope: f64,
}

/// The distribution of a class, given the patch's bank class and the other [`Parents`].
pub trait Law: Send + Sync {
    fn extras(&self, _shape: &Shape) -> Vec<ExtraValue> {
        Vec::new()
    }

    /// Whether a term of the linear predictor has a coefficient in this law.
    fn reads(&self, _term: Term) -> bool {
        true
    }

    /// Writes the probability of each outcome.
    fn row(&self, at: &Arguments, bank: usize, out: &mut [f64]);

    /// Writes a row for each of these bank classes. A law can share work between them.
    fn rows(&self, at: &Arguments, banks: Range<usize>, out: &mut [f64]) {
        for (bank, row) in banks.zip(out.chunks_exact_mut(at.shape.outcomes)) {
            self.row(at, bank, row);
        }
    }

    /// Adds to `out` the derivative of `sum(counts * log(probabilities))` in the values. `seen`
    /// starts at bank class 0, and the sum is over the rows of `banks`.
    fn gradient(&self, at: &Arguments, banks: Range<usize>, seen: OutcomeCounts, out: &mut [f64]);

    /// For a law of free probabilities, the row of its extra values that these parents select.
    fn table_row(&self, _shape: &Shape, _at: &Parents, _bank: usize) -> Option<usize> {
        None
    }
}

/// The probabilities of a law's outcomes, with their observed or expected counts.
#[derive(Clone, Copy)]
pub struct OutcomeCounts<'a> {
    pub probabilities: &'a [f64],
    pub counts: &'a [f64],
}

impl<'a> OutcomeCounts<'a> {
    #[inline(always)]
    pub fn new(probabilities: &'a [f64], counts: &'a [f64]) -> Self {
        Self {
            probabilities,
            counts,
        }
    }

    #[inline(always)]
    pub fn slice(&self, start: usize, length: usize) -> Self {
        let probabilities = &self.probabilities[start..][..length];
        Self::new(probabilities, &self.counts[start..][..length])
    }

    #[inline(always)]
    pub fn row(&self, row: usize, width: usize) -> Self {
        self.slice(row * width, width)
    }

    /// The part of an outcome's count that is due to one cause, given their joint probability.
    #[inline(always)]
    fn count_due_to(&self, outcome: usize, cause: f64) -> f64 {
        if cause > 0.0 {
            self.counts[outcome] * (cause / self.probabilities[outcome])
        } else {
            0.0
        }
    }
}

impl Shape {
    /// Where the law's extra values start.
    #[inline(always)]
    pub fn extra_start(&self) -> usize {
        NEIGHBOURS + self.rings
    }

    pub fn position(&self, term: Term) -> usize {
        match term {
            Term::Intercept => INTERCEPT,
            Term::Bank => BANK,
            Term::Plants => PLANTS,
            Term::NeighbourBank => NEIGHBOUR_BANK,
            Term::Neighbours(ring) => NEIGHBOURS + ring,
            Term::ExtraValue(index) => self.extra_start() + index,
        }
    }

    /// Whether an empty bank is certain to give no plants, because every other source is empty too.
    #[inline(always)]
    pub fn forces_absence(&self, at: &Parents) -> bool {
        self.gated
            && !(self.inputs.plants && at.plants > 0)
            && !(self.inputs.neighbours && at.neighbours.iter().any(|&f| f > 0.0))
            && !(self.inputs.neighbour_bank && at.neighbour_bank > 0.0)
    }

    /// What the value at this position multiplies in the linear predictor, for an empty bank.
    #[inline(always)]
    pub fn input(&self, position: usize, at: &Parents) -> f64 {
        match position {
            INTERCEPT => 1.0,
            BANK => 0.0,
            PLANTS => fraction(at.plants, self.plants),
            NEIGHBOUR_BANK => at.neighbour_bank,
            _ => at.neighbours[position - NEIGHBOURS],
        }
    }
}

impl Arguments<'_> {
    /// The values beyond those of the linear predictor.
    #[inline(always)]
    fn extras(&self) -> &[f64] {
        &self.values[self.shape.extra_start()..]
    }

    /// The patch's plant class, divided by the number of classes.
    #[inline(always)]
    fn plants(&self) -> f64 {
        self.shape.input(PLANTS, self.parents)
    }

    /// The linear predictor.
    #[inline(always)]
    fn predictor(&self, bank: usize) -> f64 {
        self.values[INTERCEPT]
            + self.values[BANK] * fraction(bank, self.shape.banks)
            + self.values[PLANTS] * self.plants()
            + self.values[NEIGHBOUR_BANK] * self.parents.neighbour_bank
            + dot(&self.values[NEIGHBOURS..], self.parents.neighbours)
    }

    /// Adds to the gradient in the values, given the derivative in the linear predictor.
    #[inline(always)]
    fn add_to_gradient(&self, slope: f64, bank: usize, gradient: &mut [f64]) {
        gradient[INTERCEPT] += slope;
        gradient[BANK] += slope * fraction(bank, self.shape.banks);
        gradient[PLANTS] += slope * self.plants();
        gradient[NEIGHBOUR_BANK] += slope * self.parents.neighbour_bank;
        add(&mut gradient[NEIGHBOURS..], slope, self.parents.neighbours);
    }
}

/// As in Le Coz et al. (2019), a class is divided by the number of classes, not by the highest.
#[inline(always)]
fn fraction(class: usize, classes: usize) -> f64 {
    f64::from(class as u32) / f64::from(classes as u32)
}

/// The logistic function of `eta` and of `-eta`, each to full relative precision.
#[inline(always)]
pub fn logistic(eta: f64) -> (f64, f64) {
    let small = (-eta.abs()).exp();
    let large = 1.0 / (1.0 + small);
    if eta >= 0.0 {
        (large, small * large)
    } else {
        (small * large, large)
    }
}
