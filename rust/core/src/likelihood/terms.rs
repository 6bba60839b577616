//! A parametric emission's own values, as the few *terms* that [`super::emissions`] reads.
//!
//! They are worked out once per parameter vector, or once per context if they follow covariates.

use super::block::Block;
use super::tables::Point;
use crate::chain::quad::Quad;
use crate::law::{gap, logistic};
use crate::model::{Model, Role, Stage};

/// The most, on the link scale, that a law's own values may shift the odds.
const FARTHEST: f64 = 100.0;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Binomial,
    /// Its terms are the chances of an extra zero, and of none.
    ZeroInflated,
    /// Its terms are the odds of each bank class, and it needs no others.
    PerClass,
    /// It has three terms per plant class: what the thresholds below and above it do to the odds,
    /// or 0 where there is none, and the factor for the gap between them.
    Ordinal,
}

impl Kind {
    /// `None` if the model's emission does not run in lanes.
    pub fn of(model: &Model) -> Option<Self> {
        match &*model.structure.emission.0 {
            "binomial" => Some(Self::Binomial),
            _ if model.structure.has_first_year() => None, // that year's law is another
            "zero-inflated" => Some(Self::ZeroInflated),
            "per-class" => Some(Self::PerClass),
            "ordinal" => Some(Self::Ordinal),
            _ => None,
        }
    }
}

/// The terms of the emission's own values, and the derivatives that gather for them.
#[derive(Default)]
pub struct Terms {
    pub kind: Kind,
    /// Per point, there is an entry for each context, or else just one.
    entries: usize,
    width: usize,
    /// By point, entry, then term.
    terms: Vec<f64>,
    values: Vec<f64>,
    of_values: Vec<f64>,
}

impl Terms {
    /// Makes room, and returns how many derivatives the lanes gather.
    pub fn prepare(&mut self, kind: Kind, stage: &Stage, entries: usize, points: usize) -> usize {
        (self.kind, self.entries) = (kind, entries);
        self.width = match kind {
            Kind::Binomial => 0,
            Kind::ZeroInflated => 2,
            Kind::PerClass => stage.shape.banks,
            Kind::Ordinal => 3 * stage.shape.outcomes,
        };
        self.terms.resize(points * entries * self.width, 0.0);
        self.terms.len()
    }

    /// The start of each of a point's entries that the emission uses, with its design row.
    fn rows<'a>(
        &self,
        block: &'a Block,
        point: usize,
    ) -> impl Iterator<Item = (usize, u32)> + use<'a> {
        let (entries, width) = (self.entries, self.width);
        block
            .contexts_of(|role| role == Role::Emission)
            .take(if width == 0 { 0 } else { entries })
            .map(move |(index, context)| {
                (
                    (point * entries + index.min(entries - 1)) * width,
                    context.row,
                )
            })
    }

    /// Works out the terms of the point at `index`. False if some are too extreme.
    pub fn fill(&mut self, block: &Block, point: &Point, index: usize) -> bool {
        let (stage, design) = (
            point.likelihood.model.stage(Role::Emission),
            &point.likelihood.design,
        );
        for (start, row) in self.rows(block, index) {
            stage.values(point.theta, design.row(row), &mut self.values);
            let own = &self.values[stage.shape.own_start()..];
            let terms = &mut self.terms[start..][..self.width];
            match self.kind {
                Kind::Binomial => {}
                Kind::ZeroInflated => (terms[0], terms[1]) = logistic(own[0]),
                Kind::PerClass => {
                    if own.iter().any(|baseline| baseline.abs() > FARTHEST) {
                        return false;
                    }
                    // An empty bank has no baseline if the gate is always shut on it.
                    let (shut, open) = terms.split_at_mut(self.width - own.len());
                    shut.fill(0.0);
                    open.iter_mut()
                        .zip(own)
                        .for_each(|(odds, baseline)| *odds = baseline.exp());
                }
                Kind::Ordinal => {
                    terms[..3].copy_from_slice(&[0.0, 1.0, 1.0]);
                    let (mut threshold, mut below) = (0.0, 1.0);
                    for (terms, log_gap) in terms[3..].chunks_exact_mut(3).zip(own) {
                        let gap = gap(*log_gap);
                        threshold += gap;
                        let above = (-threshold).exp();
                        terms.copy_from_slice(&[below, above, -(-gap).exp_m1()]);
                        below = above;
                    }
                    terms[self.width - 3..].copy_from_slice(&[below, 0.0, 1.0]);
                    if threshold > FARTHEST {
                        return false;
                    }
                }
            }
        }
        true
    }

    /// Passes what the lanes gathered for one point on to its parameters.
    pub fn pull_back(
        &mut self,
        block: &Block,
        point: &Point,
        index: usize,
        slopes: &[f64],
        gradient: &mut [f64],
    ) {
        let (stage, design) = (
            point.likelihood.model.stage(Role::Emission),
            &point.likelihood.design,
        );
        self.of_values.clear();
        self.of_values.resize(stage.width, 0.0);
        for (start, row) in self.rows(block, index) {
            let own = &mut self.of_values[stage.shape.own_start()..];
            let slopes = &slopes[start..][..self.width];
            match self.kind {
                Kind::Binomial => {}
                Kind::ZeroInflated => own[0] = slopes[0],
                Kind::PerClass => own.copy_from_slice(&slopes[self.width - own.len()..]),
                Kind::Ordinal => {
                    stage.values(point.theta, design.row(row), &mut self.values);
                    // A gap moves every threshold above it, and widens its own class.
                    let mut moved = 0.0;
                    for (at, own) in own.iter_mut().enumerate().rev() {
                        let class = &slopes[3 * (at + 1)..];
                        let gap = gap(self.values[stage.shape.own_start() + at]);
                        moved += class[1] + class[3];
                        *own = class[2] * gap / gap.exp_m1() - moved * gap;
                    }
                }
            }
            stage.pull_back(&self.of_values, design.row(row), gradient);
        }
    }

    /// Where the terms start for a point's context.
    #[inline(always)]
    pub fn start(&self, point: usize, context: u32) -> usize {
        (point * self.entries + (context as usize).min(self.entries - 1)) * self.width
    }

    /// One term in each lane, or `otherwise` in a lane that has no emission.
    #[inline(always)]
    pub fn gather(&self, starts: &[Option<usize>; 4], term: usize, otherwise: f64) -> Quad {
        Quad::of(*starts, |start| {
            start.map_or(otherwise, |start| self.terms[start + term])
        })
    }
}
