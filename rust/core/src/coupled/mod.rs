//! Surveys whose hidden chains depend on each other: through the neighbours' banks, or through
//! neighbours' plants that were not surveyed.
//!
//! The joint distribution is a product of one *factor* per cell: the probability of its plants
//! times that of its next bank. Every method but the exact one works on one patch at a time.
//! Bacave, Cheptou and Peyrard (2024) describe these models.
//!
//! A *cell* is a patch in a year. A *ring* is a patch's neighbours in one band of distance, and an
//! *aggregate* is a summary of their classes, such as the mean.

mod chain;
mod exact;
mod index;
mod laws;
mod mean_field;
mod network;
mod plug_in;
mod sampler;
mod score;
mod state;

use std::ops::Range;
use std::sync::Arc;

pub use exact::MOST_STATES;
use index::Index;
pub use mean_field::MeanField;
use network::Network;
pub use sampler::{Output, Sampler};

use crate::design::Design;
use crate::error::{Result, require};
use crate::landscape::Landscape;
use crate::model::{Model, Role};
use crate::simulate::Simulator;
use crate::workers::Workers;

const MOST_RINGS: usize = 8;
/// Patches per task. Tasks never depend on the number of threads, so results do not.
const CHUNK: usize = 32;
/// Cells below which waking threads costs more than it saves.
const SMALL_WORK: usize = 20_000;

/// One of the two laws in a cell's factor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Part {
    Plants,
    Bank,
}

impl Part {
    const BOTH: [Self; 2] = [Self::Plants, Self::Bank];
}

/// The result of the exact method, or of the plug-in one, which fixes the neighbours' mean bank.
#[derive(Default)]
pub struct Smoothed {
    /// Minus infinity, with zeros for the rest, if the survey is impossible.
    pub loglik: f64,
    pub gradient: Vec<f64>,
    /// The distribution of the bank given the survey, by patch, time and class.
    pub bank: Vec<f64>,
    /// From the exact method, the distribution of the plants given all earlier years, likewise.
    pub plants: Vec<f64>,
}

/// A survey and its model, prepared for any of the methods in this module.
pub struct Coupled {
    pub model: Arc<Model>,
    pub design: Arc<Design>,
    landscape: Arc<Landscape>,
    /// By patch, then time.
    plants: Vec<i8>,
    /// Whether unsurveyed plants are hidden variables in their neighbours' aggregates, or left out.
    imputes_gaps: bool,
    /// The aggregates of the surveyed neighbours' plants, by patch, time and ring.
    neighbours: Vec<f64>,
    network: Network,
    /// By role, whether the law depends on covariates.
    varies: [bool; 4],
    /// Which cells share a table of probabilities.
    index: Index,
}

impl Coupled {
    pub fn new(
        simulator: &Simulator,
        plants: Vec<i8>,
        imputes_gaps: bool,
        workers: &Workers,
    ) -> Result<Self> {
        let (model, design) = (simulator.model.clone(), simulator.design.clone());
        simulator.check_plants(&plants)?;
        require(!model.has_kernel, "coupled chains cannot have a kernel")?;
        let (rings, times) = (model.structure.rings, design.times);
        require(rings <= MOST_RINGS, "there are too many rings")?;
        let imputes_gaps = imputes_gaps && model.uses_neighbour_plants();
        let through_banks = usize::from(model.is_coupled());
        let linked = if imputes_gaps { rings } else { through_banks };
        let network = Network::new(&simulator.landscape.rings[..linked], design.patches)?;
        let mut neighbours = vec![0.0; plants.len() * rings];
        if model.uses_neighbour_plants() {
            let classes = model.structure.plants;
            let by_time = simulator
                .landscape
                .history(&plants, times, classes, workers);
            for (cell, out) in neighbours.chunks_exact_mut(rings).enumerate() {
                let at = cell % times * design.patches + cell / times;
                out.copy_from_slice(&by_time[at * rings..][..rings]);
            }
        }
        let mut coupled = Self {
            varies: simulator.varies,
            landscape: simulator.landscape.clone(),
            index: Index::default(),
            model,
            design,
            plants,
            imputes_gaps,
            neighbours,
            network,
        };
        coupled.index = Index::new(&coupled);
        Ok(coupled)
    }

    /// The result for an impossible survey.
    fn impossible(&self) -> Smoothed {
        let structure = &self.model.structure;
        Smoothed {
            loglik: f64::NEG_INFINITY,
            gradient: vec![0.0; self.model.parameters()],
            bank: vec![0.0; self.bank_cell(self.design.patches, 0) * structure.banks],
            plants: vec![0.0; self.plants.len() * structure.plants],
        }
    }

    #[inline(always)]
    fn cell(&self, patch: usize, time: usize) -> usize {
        patch * self.design.times + time
    }

    /// The index of a bank. Each patch has one more of them than it has years.
    #[inline(always)]
    fn bank_cell(&self, patch: usize, time: usize) -> usize {
        patch * (self.design.times + 1) + time
    }

    #[inline(always)]
    fn role(&self, part: Part, time: usize) -> Role {
        match (part, time == 0 && self.model.structure.starts_from_plants()) {
            (Part::Plants, true) => Role::FirstPlants,
            (Part::Plants, false) => Role::Emission,
            (Part::Bank, true) => Role::Initial,
            (Part::Bank, false) => Role::Transition,
        }
    }

    /// The design row of a cell, or any row if the law is the same in all.
    #[inline(always)]
    fn row(&self, role: Role, patch: usize, time: usize) -> u32 {
        if self.varies[role as usize] {
            self.design.row_of(patch, time)
        } else {
            0
        }
    }

    /// Whether a law depends on anything hidden in the neighbours.
    #[inline(always)]
    fn is_linked(&self, part: Part) -> bool {
        let inputs = match part {
            Part::Plants => self.model.structure.emission.inputs,
            Part::Bank => self.model.structure.transition.inputs,
        };
        inputs.neighbour_bank || (self.imputes_gaps && inputs.neighbours)
    }

    /// Whether unsurveyed plants act on the next year's, so that a chain must remember them.
    #[inline(always)]
    fn gap_plants_act(&self) -> bool {
        let inputs = self.model.structure.emission.inputs;
        inputs.plants || (self.imputes_gaps && inputs.neighbours)
    }

    /// The classes that a cell's plants may have.
    #[inline(always)]
    fn possible(&self, patch: usize, time: usize) -> Range<usize> {
        match usize::try_from(self.plants[self.cell(patch, time)]) {
            Ok(class) => class..class + 1,
            Err(_) => 0..self.model.structure.plants,
        }
    }

    /// Of aggregates by patch, time and ring, those of the year before and of the year itself.
    #[inline(always)]
    fn neighbours_of<'a>(&self, all: &'a [f64], patch: usize, time: usize) -> [&'a [f64]; 2] {
        let rings = self.model.structure.rings;
        let now = self.cell(patch, time) * rings;
        let before = if time > 0 { now - rings } else { now };
        [&all[before..now], &all[now..now + rings]]
    }

    fn workers(&self, workers: &Workers) -> Workers {
        workers.when(self.plants.len() >= SMALL_WORK)
    }
}
