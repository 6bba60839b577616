//! One trajectory of a landscape, a year at a time.
//!
//! A *law* is the distribution of a class, and its *role* is what it draws: the first bank, the
//! first plants, later plants or later banks. A *ring* is a distance band of neighbours, and an
//! *aggregate* a summary of their classes, such as the mean. `time` picks a year's covariates.

use std::mem::take;
use std::ops::Range;

use super::{DrawOptions, Drawn, RowCache, Simulator};
use crate::landscape::{Aggregate, Year, kernel};
use crate::law::Parents;
use crate::model::Role;
use crate::random::Stream;
use crate::workers::Workers;

/// Patches per random stream.
const CHUNK: usize = 4096;

/// The random numbers and cached distributions of [`CHUNK`] consecutive patches.
struct Chunk<'a> {
    stream: Stream,
    uniforms: Vec<f64>,
    /// By role.
    rows: [RowCache<'a>; 4],
}

fn stream(seed: u64, replicate: usize, chunk: usize) -> Stream {
    Stream::new(seed, (replicate as u64) << 32 | chunk as u64)
}

/// What the laws are conditioned on, for some consecutive patches at one time of the design.
#[derive(Clone, Copy)]
pub struct Cells<'a> {
    pub time: usize,
    /// The number of the first patch.
    pub first: usize,
    pub bank: &'a [i8],
    pub plants: &'a [i8],
    /// By patch, then ring.
    pub neighbours: &'a [f64],
    pub neighbour_bank: &'a [f64],
    pub rings: usize,
}

impl Cells<'_> {
    #[inline(always)]
    pub fn parents(&self, index: usize) -> Parents<'_> {
        Parents {
            plants: self.plants[index] as usize,
            neighbours: &self.neighbours[index * self.rings..][..self.rings],
            neighbour_bank: self.neighbour_bank[index],
        }
    }
}

/// Every patch takes exactly two random numbers a year, so two runs with one seed differ only
/// through their covariates and parameters.
pub struct Trajectory<'a> {
    pub simulator: &'a Simulator,
    workers: &'a Workers,
    chunks: Vec<Chunk<'a>>,
    kernel_weights: Option<Vec<f64>>,
    /// Whether the coming year is the first, in a model that has separate laws for that year.
    first_year: bool,
    pub bank: Vec<i8>,
    pub plants: Vec<i8>,
    /// The aggregates of the neighbours' plants, by patch then ring.
    pub neighbours: Vec<f64>,
    pub neighbour_bank: Vec<f64>,
    /// The distribution that each patch's latest class was drawn from, by patch then class, if it
    /// is kept.
    pub law: Vec<f64>,
    keeps_laws: bool,
    /// The probability of class 0 in that distribution, which is always kept.
    pub absent: Vec<f64>,
    drawn: Vec<i8>,
}

impl<'a> Trajectory<'a> {
    /// An empty landscape. `years` is the expected total over all replicates, which sizes the
    /// caches.
    pub fn new(
        simulator: &'a Simulator,
        theta: &'a [f64],
        seed: u64,
        years: usize,
        wanted: DrawOptions,
        workers: &'a Workers,
    ) -> Self {
        let (patches, rings) = (simulator.design.patches, simulator.landscape.rings.len());
        let chunk = |chunk: usize| Chunk {
            stream: stream(seed, 0, chunk),
            uniforms: vec![0.0; CHUNK.min(patches - chunk * CHUNK)],
            rows: Role::ALL.map(|role| {
                let yearly = matches!(role, Role::Emission | Role::Transition);
                let uses = patches.min(CHUNK) * if yearly { years } else { 1 };
                RowCache::new(simulator, role, theta, uses, wanted)
            }),
        };
        let kernel = simulator.landscape.kernel(&simulator.model, theta);
        Self {
            simulator,
            workers,
            chunks: (0..patches.div_ceil(CHUNK)).map(chunk).collect(),
            kernel_weights: kernel.map(|(graph, scale)| kernel::weights(graph, scale)),
            first_year: false,
            bank: vec![0; patches],
            plants: vec![0; patches],
            neighbours: vec![0.0; patches * rings],
            neighbour_bank: vec![0.0; patches * rings],
            law: Vec::new(),
            keeps_laws: wanted.laws,
            absent: vec![0.0; patches],
            drawn: vec![0; patches],
        }
    }

    /// Switches to the random streams of another replicate of the same seed. The first is 0.
    pub fn reseed(&mut self, seed: u64, replicate: usize) {
        for (index, chunk) in self.chunks.iter_mut().enumerate() {
            chunk.stream = stream(seed, replicate, index);
        }
    }

    /// Draws the first bank, and returns whether it comes before the first plants.
    pub fn begin(&mut self) -> bool {
        self.first_year = self.simulator.model.structure.starts_from_plants();
        if !self.first_year {
            self.draw(Role::Initial, 0);
            std::mem::swap(&mut self.bank, &mut self.drawn);
        }
        !self.first_year
    }

    /// Draws the plants of a year.
    pub fn update_plants(&mut self, time: usize) {
        let model = &self.simulator.model;
        if model.is_coupled() {
            // Banks act on their neighbours, so each patch needs its neighbours' mean bank.
            let year = Year {
                classes: &self.bank,
                count: model.structure.banks,
                aggregate: Aggregate::Mean,
            };
            let (landscape, weights) = (&self.simulator.landscape, self.kernel_weights.as_deref());
            landscape.update(year, weights, &mut self.neighbour_bank, self.workers);
        }
        let role = match self.first_year {
            true => Role::FirstPlants,
            false => Role::Emission,
        };
        self.draw(role, time);
        std::mem::swap(&mut self.plants, &mut self.drawn);
    }

    /// Draws the bank that the year leaves.
    pub fn update_bank(&mut self, time: usize) {
        self.disperse();
        let role = match self.first_year {
            true => Role::Initial,
            false => Role::Transition,
        };
        self.draw(role, time);
        std::mem::swap(&mut self.bank, &mut self.drawn);
        self.first_year = false;
    }

    /// Brings the neighbours' aggregates up to date with the plants.
    fn disperse(&mut self) {
        let (model, landscape) = (&self.simulator.model, &self.simulator.landscape);
        if model.uses_neighbour_plants() {
            let year = Year {
                classes: &self.plants,
                count: model.structure.plants,
                aggregate: landscape.aggregate,
            };
            let weights = self.kernel_weights.as_deref();
            landscape.update(year, weights, &mut self.neighbours, self.workers);
        }
    }

    /// After [`Trajectory::update_bank`], the bank that the year began with.
    pub fn earlier_bank(&self) -> &[i8] {
        &self.drawn
    }

    /// The present state of all the patches.
    pub fn cells(&self, time: usize) -> Cells<'_> {
        self.some_cells(time, 0..self.bank.len())
    }

    fn some_cells(&self, time: usize, patches: Range<usize>) -> Cells<'_> {
        let rings = self.simulator.landscape.rings.len();
        Cells {
            time,
            first: patches.start,
            bank: &self.bank[patches.clone()],
            plants: &self.plants[patches.clone()],
            neighbours: &self.neighbours[patches.start * rings..patches.end * rings],
            neighbour_bank: &self.neighbour_bank[patches],
            rings,
        }
    }

    fn draw(&mut self, role: Role, time: usize) {
        let outcomes = self.simulator.model.submodel(role).shape.outcomes;
        let (mut law, mut absent) = (take(&mut self.law), take(&mut self.absent));
        let (mut drawn, mut chunks) = (take(&mut self.drawn), take(&mut self.chunks));
        if self.keeps_laws {
            law.resize(drawn.len() * outcomes, 0.0);
        }
        let mut laws = law.chunks_mut(CHUNK * outcomes);
        let places = drawn.chunks_mut(CHUNK).zip(absent.chunks_mut(CHUNK));
        let outs = places.map(|(classes, absent)| Drawn {
            classes,
            absent,
            laws: laws.next().unwrap_or_default(),
        });
        let tasks = outs.zip(&mut chunks).enumerate();
        self.workers.each(tasks, |(index, (out, chunk))| {
            let cells = self.some_cells(time, index * CHUNK..index * CHUNK + out.classes.len());
            chunk.stream.fill(&mut chunk.uniforms);
            chunk.rows[role as usize].draw(&cells, &chunk.uniforms, out);
        });
        (self.law, self.absent, self.drawn, self.chunks) = (law, absent, drawn, chunks);
    }
}
