//! The usual laws for all the patches of a year at once, in loops that the compiler vectorises.
//!
//! With random effects or continuous covariates, hardly any two cells share a distribution, so a
//! cache would not help. The results are tested equal to those of [`crate::law`].

use std::f64::consts::{LN_2, LOG2_E};

use super::{Cells, Simulator};
use crate::chain::quad::{Arithmetic, InstructionSet, Job};
use crate::design::Design;
use crate::law::{BANK, INTERCEPT, NEIGHBOUR_BANK, PLANTS, Parents};
use crate::law::{binomial_coefficients, gap, logistic};
use crate::model::{Effect, Role, Submodel};

/// With no more rows in the design than this, caching their distributions is quicker.
const FEW_ROWS: usize = 64;

enum Family {
    /// With the probabilities of an extra zero, and of none.
    Binomial { excess: f64, rest: f64 },
    /// With the exponential of minus each threshold.
    Ordinal { thresholds: Vec<f64> },
}

pub struct YearLaw<'a> {
    submodel: &'a Submodel,
    theta: &'a [f64],
    design: &'a Design,
    family: Family,
    /// The terms of the linear predictor that the model has.
    terms: Vec<Coefficient>,
    /// The time that each slot of the coefficients holds. A run that cycles through the times has a
    /// slot for each, and any other has one.
    times: Vec<Option<usize>>,
    /// By patch: the linear predictor and then its exponential, and a power of a probability.
    odds: Vec<f64>,
    powers: Vec<f64>,
    /// By class, then patch.
    probabilities: Vec<f64>,
}

/// One coefficient of the linear predictor, such as that of the bank.
struct Coefficient {
    /// Its index among the law's values.
    value: usize,
    /// The part that is the same in every cell, and the fixed effects that vary.
    constant: f64,
    varying: Vec<Effect>,
    /// By slot, then patch.
    by_patch: Vec<Vec<f64>>,
}

impl<'a> YearLaw<'a> {
    /// `None` for a design with few rows, for several bands of neighbours, and for the less usual
    /// laws. `uses` is the number of patch-years that the caller expects to ask for.
    pub fn new(
        simulator: &'a Simulator,
        role: Role,
        theta: &'a [f64],
        uses: usize,
    ) -> Option<Self> {
        let (submodel, design) = (simulator.model.submodel(role), &*simulator.design);
        let law = match role {
            Role::Emission => &simulator.model.structure.emission.name,
            Role::Transition => &simulator.model.structure.transition.name,
            _ => return None,
        };
        let all = || submodel.fixed().iter().chain(submodel.random());
        // The law's values are the predictor's coefficients and, then extras such as thresholds.
        let (first_extra, varies) = (submodel.shape.extra_start(), |effect: &Effect| {
            simulator.column_varies[effect.column]
        });
        if design.rows() <= FEW_ROWS
            || submodel.shape.rings > 1
            || !simulator.varies[role as usize]
            || all().any(|effect| effect.value >= first_extra && varies(effect))
        {
            return None;
        }
        let mut values = Vec::new();
        submodel.values(theta, design.row(0), &mut values);
        let family = match law.as_str() {
            "binomial" | "zero-inflated" => {
                let (excess, rest) = values
                    .get(first_extra)
                    .map_or((0.0, 1.0), |logit| logistic(*logit));
                Family::Binomial { excess, rest }
            }
            "ordinal" => {
                let mut thresholds = vec![1.0];
                for (at, log_gap) in values[first_extra..].iter().enumerate() {
                    thresholds.push(thresholds[at] * (-gap(*log_gap)).exp());
                }
                Family::Ordinal { thresholds }
            }
            _ => return None,
        };
        let cycles = uses > design.patches * design.times;
        let slots = if cycles { design.times } else { 1 };
        let coefficient = |value: usize| {
            let varying = submodel
                .fixed()
                .iter()
                .filter(|effect| effect.value == value);
            let (varying, constants): (Vec<Effect>, Vec<Effect>) =
                varying.partition(|effect| varies(effect));
            let term = |effect: &Effect| theta[effect.parameter] * design.row(0)[effect.column];
            Coefficient {
                value,
                constant: constants.iter().map(term).sum(),
                varying,
                by_patch: vec![Vec::new(); slots],
            }
        };
        let present = (0..first_extra).filter(|&value| all().any(|effect| effect.value == value));
        Some(Self {
            submodel,
            theta,
            design,
            family,
            terms: present.map(coefficient).collect(),
            times: vec![None; slots],
            odds: Vec::new(),
            powers: Vec::new(),
            probabilities: Vec::new(),
        })
    }

    /// The probabilities of the first `classes` classes, by class then patch. Every call must be
    /// for the same patches.
    pub fn probabilities(&mut self, cells: &Cells, classes: usize) -> &[f64] {
        let slot = cells.time % self.times.len();
        if self.times[slot].replace(cells.time) != Some(cells.time) {
            self.read_coefficients(cells, slot);
        }
        InstructionSet::detect().run(Vectorised(self, cells, classes));
        &self.probabilities
    }

    fn read_coefficients(&mut self, cells: &Cells, slot: usize) {
        let (design, theta) = (self.design, self.theta);
        let row = |patch| design.row(design.row_of(cells.first + patch, cells.time));
        let rows = Vec::from_iter((0..cells.bank.len()).map(row));
        for term in &mut self.terms {
            let sums = &mut term.by_patch[slot];
            sums.clear();
            sums.resize(rows.len(), term.constant);
            for effect in &term.varying {
                for (sum, row) in sums.iter_mut().zip(&rows) {
                    *sum += theta[effect.parameter] * row[effect.column];
                }
            }
            for effect in
                (self.submodel.random().iter()).filter(|effect| effect.value == term.value)
            {
                let effects = &theta[effect.parameter..];
                for (sum, row) in sums.iter_mut().zip(&rows) {
                    *sum += effects[row[effect.column] as u32 as usize];
                }
            }
        }
    }

    /// Writes the odds of each patch.
    #[inline(always)]
    fn predict(&mut self, cells: &Cells) {
        let (shape, slot) = (self.submodel.shape, cells.time % self.times.len());
        self.odds.clear();
        self.odds.resize(cells.bank.len(), 0.0);
        for term in &self.terms {
            let sums = self.odds.iter_mut().zip(&term.by_patch[slot]);
            let (classes, count) = match term.value {
                BANK => (cells.bank, shape.banks),
                _ => (cells.plants, shape.plants),
            };
            let aggregates = match term.value {
                NEIGHBOUR_BANK => cells.neighbour_bank,
                _ => cells.neighbours,
            };
            match term.value {
                INTERCEPT => sums.for_each(|(sum, coefficient)| *sum += coefficient),
                BANK | PLANTS => {
                    for ((sum, coefficient), &class) in sums.zip(classes) {
                        *sum += coefficient * (1.0 / count as f64) * f64::from(class);
                    }
                }
                _ => {
                    for ((sum, coefficient), aggregate) in sums.zip(aggregates) {
                        *sum += coefficient * aggregate;
                    }
                }
            }
        }
        // The limit keeps a power of the odds within the range of floating point.
        let limit = 600.0 / (shape.outcomes - 1) as f64;
        (self.odds.iter_mut()).for_each(|odds| *odds = exp(odds.clamp(-limit, limit)));
        // In a gated law, class 0 is certain where the bank and every other source are empty.
        if shape.gated {
            let only_bank = shape.forces_absence(&Parents {
                plants: 1,
                neighbours: &[1.0],
                neighbour_bank: 1.0,
            });
            for (patch, (odds, &bank)) in self.odds.iter_mut().zip(cells.bank).enumerate() {
                let no_other = only_bank || shape.forces_absence(&cells.parents(patch));
                *odds = if no_other & (bank == 0) { 0.0 } else { *odds };
            }
        }
    }

    /// Writes the probabilities from the odds.
    #[inline(always)]
    fn distribute(&mut self, classes: usize) {
        let (count, trials) = (self.odds.len(), self.submodel.shape.outcomes - 1);
        self.probabilities.resize(classes * count, 0.0);
        self.powers.clear();
        match &self.family {
            // Class k has the probability choose(n, k) odds^k / (1 + odds)^n.
            &Family::Binomial { excess, rest } => {
                self.powers.resize(count, rest);
                let failures = &mut self.probabilities[..count];
                (failures.iter_mut().zip(&self.odds)).for_each(|(f, odds)| *f = 1.0 / (1.0 + odds));
                for _ in 0..trials {
                    (self.powers.iter_mut().zip(&*failures)).for_each(|(power, f)| *power *= f);
                }
                for (class, row) in self.probabilities.chunks_exact_mut(count).enumerate() {
                    let choose = binomial_coefficients(trials)[class];
                    let extra = if class == 0 { excess } else { 0.0 };
                    for ((p, power), odds) in row.iter_mut().zip(&mut self.powers).zip(&self.odds) {
                        (*p, *power) = (choose * *power + extra, *power * odds);
                    }
                }
            }
            // `powers` holds the probability of the classes so far.
            Family::Ordinal { thresholds } => {
                self.powers.resize(count, 0.0);
                for (class, row) in self.probabilities.chunks_exact_mut(count).enumerate() {
                    let threshold = thresholds.get(class).unwrap_or(&0.0);
                    for ((p, below), odds) in row.iter_mut().zip(&mut self.powers).zip(&self.odds) {
                        let up_to = 1.0 / (1.0 + odds * threshold);
                        (*p, *below) = (up_to - *below, up_to);
                    }
                }
            }
        }
    }
}

/// The arithmetic of [`YearLaw::probabilities`], as a job that is compiled for the processor.
struct Vectorised<'a, 'b>(&'a mut YearLaw<'b>, &'a Cells<'a>, usize);

impl Job for Vectorised<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<A: Arithmetic>(self, _: A) {
        let Self(law, cells, classes) = self;
        law.predict(cells);
        law.distribute(classes);
    }
}

/// The exponential, to about 14 digits, in a form that vectorises. `x` must lie within 700 of 0.
///
/// With `x = n ln 2 + r` for a whole `n`, it is `2^n` times the (5, 5) Padé approximant at `r`.
#[inline(always)]
fn exp(x: f64) -> f64 {
    // Adding this rounds a number, and leaves it in the lowest bits with the exponent's bias.
    const ROUNDER: f64 = (3u64 << 51) as f64 + 1023.0;
    let rounded = x * LOG2_E + ROUNDER;
    let r = x - (rounded - ROUNDER) * LN_2;
    let even = 30240.0 + r * r * (3360.0 + r * r * 30.0);
    let odd = r * (15120.0 + r * r * (420.0 + r * r));
    (even + odd) / (even - odd) * f64::from_bits(rounded.to_bits() << 52)
}
