//! Precomputed functions (*terms*) of an emission's extra values, for [`super::emissions`].
//!
//! They are worked out once per parameter vector, or once per context if they follow covariates.
//! A *context* is a law at given covariates and conditioning classes, and a *block* is a group of
//! patches that share contexts. A law's *extra values* are those beyond its linear predictor.

use crate::chain::quad::Quad;
use crate::law::{gap, logistic};
use crate::likelihood::Likelihood;
use crate::likelihood::block::Block;
use crate::likelihood::tables::ParameterVector;
use crate::model::{Model, Role, Submodel};

/// The most, on the link scale, that a law's extra values may shift the odds.
const MAX_LOGIT_SHIFT: f64 = 100.0;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Binomial,
    /// Its terms are the probabilities of an extra zero, and of none.
    ZeroInflated,
    /// Its terms are the odds of each bank class, and it needs no others.
    PerClass,
    /// It has three terms per plant class: `exp(-threshold)` for the thresholds below and above it,
    /// or 0 where there is none, and `1 - exp(-gap)` for the gap between them.
    Ordinal,
}

impl Kind {
    /// `None` if the model's emission does not run in lanes.
    pub fn of(model: &Model) -> Option<Self> {
        match &*model.structure.emission.name {
            "binomial" => Some(Self::Binomial),
            _ if model.structure.starts_from_plants() => None, // its first year has another law
            "zero-inflated" => Some(Self::ZeroInflated),
            "per-class" => Some(Self::PerClass),
            "ordinal" => Some(Self::Ordinal),
            _ => None,
        }
    }
}

/// The terms of a block, for up to four parameter vectors.
#[derive(Default)]
pub struct Terms {
    pub kind: Kind,
    /// Per vector, there is an entry for each context, or else just one.
    entries: usize,
    width: usize,
    /// By vector, entry, then term.
    terms: Vec<f64>,
    /// Buffers for the emission's values, and for the derivatives in them.
    values: Vec<f64>,
    of_values: Vec<f64>,
}

impl Terms {
    /// Sizes the buffer, and returns the number of terms.
    pub fn prepare(
        &mut self,
        kind: Kind,
        submodel: &Submodel,
        entries: usize,
        vectors: usize,
    ) -> usize {
        (self.kind, self.entries) = (kind, entries);
        self.width = match kind {
            Kind::Binomial => 0,
            Kind::ZeroInflated => 2,
            Kind::PerClass => submodel.shape.banks,
            Kind::Ordinal => 3 * submodel.shape.outcomes,
        };
        self.terms.resize(vectors * entries * self.width, 0.0);
        self.terms.len()
    }

    /// The start of each of a vector's entries that the emission uses, with its design row.
    fn rows<'a>(
        &self,
        block: &'a Block,
        vector: usize,
    ) -> impl Iterator<Item = (usize, u32)> + use<'a> {
        let (entries, width) = (self.entries, self.width);
        let start = move |index: usize| (vector * entries + index.min(entries - 1)) * width;
        let emissions = block.contexts_of(Role::ALL.map(|role| role == Role::Emission));
        let used = emissions.take(if width == 0 { 0 } else { entries });
        used.map(move |(index, context)| (start(index), context.row))
    }

    /// Works out the terms of the vector at `index`. False if some are too extreme.
    pub fn fill(&mut self, block: &Block, vector: &ParameterVector, index: usize) -> bool {
        let Likelihood { model, design, .. } = vector.likelihood;
        let submodel = model.submodel(Role::Emission);
        for (start, row) in self.rows(block, index) {
            submodel.values(vector.theta, design.row(row), &mut self.values);
            let extra = &self.values[submodel.shape.extra_start()..];
            let terms = &mut self.terms[start..][..self.width];
            match self.kind {
                Kind::Binomial => {}
                Kind::ZeroInflated => (terms[0], terms[1]) = logistic(extra[0]),
                Kind::PerClass => {
                    if extra
                        .iter()
                        .any(|baseline| baseline.abs() > MAX_LOGIT_SHIFT)
                    {
                        return false;
                    }
                    // An empty bank has no baseline if it can never give plants.
                    let (absent, open) = terms.split_at_mut(self.width - extra.len());
                    absent.fill(0.0);
                    open.iter_mut()
                        .zip(extra)
                        .for_each(|(odds, baseline)| *odds = baseline.exp());
                }
                Kind::Ordinal => {
                    terms[..3].copy_from_slice(&[0.0, 1.0, 1.0]);
                    let (mut threshold, mut below) = (0.0, 1.0);
                    for (terms, log_gap) in terms[3..].chunks_exact_mut(3).zip(extra) {
                        let gap = gap(*log_gap);
                        threshold += gap;
                        let above = (-threshold).exp();
                        terms.copy_from_slice(&[below, above, -(-gap).exp_m1()]);
                        below = above;
                    }
                    terms[self.width - 3..].copy_from_slice(&[below, 0.0, 1.0]);
                    if threshold > MAX_LOGIT_SHIFT {
                        return false;
                    }
                }
            }
        }
        true
    }

    /// Adds to one vector's gradient, given the derivatives for its terms.
    pub fn pull_back(
        &mut self,
        block: &Block,
        vector: &ParameterVector,
        index: usize,
        partials: &[f64],
        gradient: &mut [f64],
    ) {
        let Likelihood { model, design, .. } = vector.likelihood;
        let submodel = model.submodel(Role::Emission);
        self.of_values.clear();
        self.of_values.resize(submodel.width, 0.0);
        for (start, row) in self.rows(block, index) {
            let extra = &mut self.of_values[submodel.shape.extra_start()..];
            let partials = &partials[start..][..self.width];
            match self.kind {
                Kind::Binomial => {}
                Kind::ZeroInflated => extra[0] = partials[0],
                Kind::PerClass => extra.copy_from_slice(&partials[self.width - extra.len()..]),
                Kind::Ordinal => {
                    submodel.values(vector.theta, design.row(row), &mut self.values);
                    // A gap moves every threshold above it, and widens its own class.
                    let mut moved = 0.0;
                    for (at, extra) in extra.iter_mut().enumerate().rev() {
                        let class = &partials[3 * (at + 1)..];
                        let gap = gap(self.values[submodel.shape.extra_start() + at]);
                        moved += class[1] + class[3];
                        *extra = class[2] * gap / gap.exp_m1() - moved * gap;
                    }
                }
            }
            submodel.pull_back(&self.of_values, design.row(row), gradient);
        }
    }

    /// Where the terms start for a vector's context.
    #[inline(always)]
    pub fn start(&self, vector: usize, context: u32) -> usize {
        (vector * self.entries + (context as usize).min(self.entries - 1)) * self.width
    }

    /// One term in each lane, or `otherwise` in a lane that has no emission.
    #[inline(always)]
    pub fn gather(&self, starts: &[Option<usize>; 4], term: usize, otherwise: f64) -> Quad {
        Quad::of(*starts, |start| {
            start.map_or(otherwise, |start| self.terms[start + term])
        })
    }
}
