//! The full conditional distribution of one patch's path, which includes its receivers' factors.
//!
//! A patch's *receivers* are the patches that it acts on. The *factor* of a cell (a patch-year) is
//! the probability of its plants times that of its next bank. A *case* is one value of a year's
//! plants and last year's; there are several around a missed visit. `k` counts the bank classes.

use super::Output;
use crate::MAX_CLASSES;
use crate::coupled::chain::{PatchChain, PatchPath, YearCase};
use crate::coupled::laws::{Banks, Given, Laws, PatchTables, Reader};
use crate::coupled::network::Edge;
use crate::coupled::score::Score;
use crate::coupled::state::GibbsState;
use crate::coupled::{Coupled, Part};
use crate::error::Result;
use crate::numbers::dot;
use crate::random::Stream;

/// Neighbours whose probabilities can be multiplied before the product is rescaled.
const BETWEEN_RESCALINGS: usize = 8;

/// A model on the path from independent chains, at a `share` of 0, to the coupled ones, at 1.
#[derive(Clone, Copy)]
pub struct Bridge<'a> {
    pub share: f64,
    /// By cell, the fixed sum that stands in for the neighbours' banks in the independent chains.
    pub anchors: &'a [u64],
}

impl Bridge<'_> {
    #[inline(always)]
    fn anchored<'a>(&self, coupled: &'a Coupled, given: &Given) -> Given<'a> {
        let banks = Banks::Sum(self.anchors[coupled.cell(given.patch, given.time)]);
        coupled.given(given.patch, given.time, given.plants, banks)
    }
}

/// The new paths of some patches, and what was recorded of them.
#[derive(Default)]
pub struct Redrawn {
    pub paths: PatchPath,
    /// The distribution of each patch's bank, by time and class.
    pub banks: Vec<f64>,
    /// The gradient, or the derivative along a bridge, summed over the patches.
    pub total: Vec<f64>,
}

pub struct Redraw<'a> {
    laws: &'a Laws<'a>,
    coupled: &'a Coupled,
    state: &'a GibbsState,
    bridge: Option<Bridge<'a>>,
    reader: Reader<'a>,
    chain: PatchChain,
    /// By case and bank class, the product of the receivers' factors, up to a constant per year.
    effects: Vec<f64>,
    /// On a bridge, the derivative of the logarithm of each entry in the share.
    partials: Vec<f64>,
}

impl<'a> Redraw<'a> {
    pub fn new(laws: &'a Laws, state: &'a GibbsState, bridge: Option<Bridge<'a>>) -> Self {
        Self {
            laws,
            coupled: laws.coupled,
            state,
            bridge,
            reader: laws.reader(),
            chain: PatchChain::default(),
            effects: Vec::new(),
            partials: Vec::new(),
        }
    }

    pub fn run(
        &mut self,
        patches: &[usize],
        years: usize,
        output: Output,
        stream: &mut Stream,
    ) -> Result<Redrawn> {
        let (coupled, mut out) = (self.coupled, Redrawn::default());
        let (mut score, mut partial) = (Score::new(self.laws), 0.0);
        unrolled!(coupled.model.structure.banks, |k| {
            for &patch in patches {
                self.chain.lay_out(coupled, patch, years);
                self.compute_effects(patch, k);
                self.fill(patch, k);
                if output == Output::Mode {
                    self.chain.decode(k, &mut out.paths)?;
                    continue;
                }
                self.chain.filter(k)?;
                self.chain.draw(k, stream, &mut out.paths);
                if matches!(output, Output::Nothing | Output::NextPlants) {
                    continue;
                }
                self.chain.smooth(k);
                match output {
                    Output::Score => self.add_score(patch, k, &mut score),
                    Output::Bank => self.chain.marginals(k, &mut out.banks),
                    _ => partial += dot(&self.chain.entries, &self.partials),
                }
            }
        });
        match output {
            Output::Score => out.total = score.finish(),
            Output::Bridge(_) => out.total.push(partial),
            _ => {}
        }
        Ok(out)
    }

    /// Computes `effects`, one receiver at a time.
    #[inline(always)]
    fn compute_effects(&mut self, patch: usize, k: usize) {
        self.effects.clear();
        self.effects.resize(self.chain.cases.len() * k, 1.0);
        for (count, link) in self.coupled.network.receivers[patch].iter().enumerate() {
            match self.laws.tables(link.patch) {
                Some(tables) => self.multiply_by_tables(patch, link, &tables, k),
                None => self.multiply_by_receiver((patch, link), k),
            }
            if (count + 1).is_multiple_of(BETWEEN_RESCALINGS) {
                for cases in self.chain.years() {
                    let effects = &mut self.effects[cases.start * k..cases.end * k];
                    let scale = 1.0 / effects.iter().sum::<f64>();
                    effects.iter_mut().for_each(|effect| *effect *= scale);
                }
            }
        }
    }

    /// Multiplies `effects` by the factors of the receiver at the end of one link.
    #[inline(always)]
    fn multiply_by_receiver(&mut self, link: (usize, &Edge), k: usize) {
        let banks_act = self.coupled.model.is_coupled();
        for at in 0..self.chain.cases.len() {
            let case = self.chain.cases[at];
            let plants_act = self.coupled.imputes_gaps && self.chain.has_several_cases(case.time);
            if banks_act || plants_act {
                let effect = self.effect(link, case, plants_act, k);
                let effects = &mut self.effects[at * k..][..k];
                (0..k).for_each(|bank| effects[bank] *= effect[bank]);
            }
        }
    }

    /// The same for a receiver whose laws are all tabulated. Every link then has weight 1.
    #[inline(always)]
    fn multiply_by_tables(&mut self, patch: usize, link: &Edge, tables: &PatchTables, k: usize) {
        let (coupled, state, times) = (self.coupled, self.state, self.coupled.design.times);
        let (first, classes) = (coupled.cell(link.patch, 0), coupled.model.structure.plants);
        let plants = &state.plants[first..][..times];
        let sums = &state.sums[first..][..times];
        let [own, other] =
            [patch, link.patch].map(|p| &state.bank[coupled.bank_cell(p, 0)..][..=times]);
        let [on_plants, on_bank] = Part::BOTH.map(|part| coupled.is_linked(part));
        let effects = self.effects.chunks_exact_mut(k);
        for (case, effects) in self.chain.cases.iter().zip(effects) {
            let (time, bank) = (case.time, usize::from(other[case.time]));
            let rest = sums[time] as usize - usize::from(own[time]);
            let emitted = bank * classes + usize::from(plants[time]);
            let emitted =
                tables.by_sum(Part::Plants, time, plants[time.saturating_sub(1)], emitted);
            let step = bank * k + usize::from(other[time + 1]);
            let step = tables.by_sum(Part::Bank, time, plants[time], step);
            let factor = |sum: usize| match (on_plants, on_bank) {
                (true, true) => emitted(sum) * step(sum),
                (true, false) => emitted(sum),
                (false, _) => step(sum),
            };
            let (share, anchored) = self.bridge.map_or((1.0, 0.0), |Bridge { share, anchors }| {
                let at_anchor = factor(anchors[first + time] as usize);
                (share, (1.0 - share) * at_anchor)
            });
            (0..k).for_each(|bank| effects[bank] *= share * factor(rest + bank) + anchored);
        }
    }

    /// For each class of the patch's bank, the factor of the cell at the end of one link.
    #[inline(always)]
    fn effect(
        &mut self,
        (patch, link): (usize, &Edge),
        YearCase { time, plants, .. }: YearCase,
        plants_act: bool,
        k: usize,
    ) -> [f64; MAX_CLASSES] {
        let (coupled, state, other) = (self.coupled, self.state, link.patch);
        let (before, now);
        let mut given = state.given(coupled, other, time, state.plants(coupled, other, time));
        if plants_act {
            let rings = coupled.model.structure.rings;
            now = state.aggregates_if(coupled, (patch, link), time, plants[1]);
            given.neighbours[1] = &now[..rings];
            if time > 0 && coupled.gap_plants_act() {
                before = state.aggregates_if(coupled, (patch, link), time - 1, plants[0]);
                given.neighbours[0] = &before[..rings];
            }
        }
        let own = link.bank_weight() * u64::from(state.bank[coupled.bank_cell(patch, time)]);
        given.banks = Banks::Sum(state.sums[coupled.cell(other, time)] - own);
        let banks = [time, time + 1].map(|t| state.bank[coupled.bank_cell(other, t)].into());
        let (mut effect, reader) = ([1.0; MAX_CLASSES], &mut self.reader);
        reader.multiply_by_neighbour_class(&given, banks, link.bank_weight(), &mut effect[..k]);
        if let Some(bridge) = self.bridge {
            let (anchored, mut rest) = (bridge.anchored(coupled, &given), [1.0 - bridge.share]);
            reader.multiply_by_neighbour_class(&anchored, banks, 0, &mut rest);
            (0..k).for_each(|bank| effect[bank] = bridge.share * effect[bank] + rest[0]);
        }
        effect
    }

    /// Writes the chain's entries: the patch's own factors, times `effects`.
    #[inline(always)]
    fn fill(&mut self, patch: usize, k: usize) {
        let (chain, reader, state) = (&mut self.chain, &mut self.reader, self.state);
        chain.start = reader.start(patch);
        if self.bridge.is_some() {
            self.partials.resize(chain.entries.len(), 0.0);
        }
        let entries = chain.entries.chunks_exact_mut(k * k);
        for (at, (case, entries)) in chain.cases.iter().zip(entries).enumerate() {
            let given = state.given(self.coupled, patch, case.time, case.plants);
            reader.factor(&given, k, entries);
            if let Some(bridge) = self.bridge {
                let partials = &mut self.partials[at * k * k..][..k * k];
                reader.factor(&bridge.anchored(self.coupled, &given), k, partials);
                for (entry, partial) in entries.iter_mut().zip(partials) {
                    let (anchored, rise) = (*partial, *entry - *partial);
                    *entry = bridge.share * *entry + (1.0 - bridge.share) * anchored;
                    *partial = rise / entry.max(f64::MIN_POSITIVE);
                }
            }
            for (row, effect) in entries.chunks_exact_mut(k).zip(&self.effects[at * k..]) {
                row.iter_mut().for_each(|entry| *entry *= effect);
            }
        }
    }

    #[inline(always)]
    fn add_score(&self, patch: usize, k: usize, score: &mut Score) {
        let (chain, state) = (&self.chain, self.state);
        score.add_start(patch, &chain.start[..k]);
        for (case, counts) in chain.cases.iter().zip(chain.entries.chunks_exact(k * k)) {
            let given = state.given(self.coupled, patch, case.time, case.plants);
            score.add(&given, k, counts);
        }
    }
}
