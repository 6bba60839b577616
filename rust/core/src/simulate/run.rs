//! One trajectory of a landscape, a year at a time.

use super::{Rows, World};
use crate::landscape::{Aggregate, Year, kernel};
use crate::law::Parents;
use crate::model::Role;
use crate::random::Stream;
use crate::workers::Workers;

/// Patches per random stream.
const CHUNK: usize = 4096;

/// What the patches of one chunk draw with.
struct Chunk<'a> {
    stream: Stream,
    /// By role.
    rows: [Rows<'a>; 4],
}

fn stream(seed: u64, replicate: usize, chunk: usize) -> Stream {
    Stream::new(seed, (replicate as u64) << 32 | chunk as u64)
}

/// Every patch takes exactly two random numbers a year, so two runs with one seed differ only
/// through their covariates and parameters.
pub struct Run<'a> {
    world: &'a World,
    workers: &'a Workers,
    chunks: Vec<Chunk<'a>>,
    kernel_weights: Option<Vec<f64>>,
    /// Whether the coming year is one without a predecessor.
    first_year: bool,
    pub bank: Vec<i8>,
    pub plants: Vec<i8>,
    /// The aggregates of the neighbours' plants, by patch then ring.
    pub neighbours: Vec<f64>,
    neighbour_bank: Vec<f64>,
    /// The law that each patch's latest class was drawn from, by patch then class.
    pub law: Vec<f64>,
    drawn: Vec<i8>,
}

impl<'a> Run<'a> {
    /// An empty landscape. It will run for about so many `years`, over all its replicates.
    pub fn new(
        world: &'a World,
        theta: &'a [f64],
        seed: u64,
        years: usize,
        workers: &'a Workers,
    ) -> Self {
        let (patches, rings) = (world.design.patches, world.landscape.rings.len());
        let chunk = |chunk: usize| Chunk {
            stream: stream(seed, 0, chunk),
            rows: Role::ALL.map(|role| {
                let yearly = matches!(role, Role::Emission | Role::Transition);
                let uses = patches.min(CHUNK) * if yearly { years } else { 1 };
                Rows::new(world, role, theta, uses)
            }),
        };
        let kernel = world.landscape.kernel(&world.model, theta);
        Self {
            world,
            workers,
            chunks: (0..patches.div_ceil(CHUNK)).map(chunk).collect(),
            kernel_weights: kernel.map(|(graph, scale)| kernel::weights(graph, scale)),
            first_year: false,
            bank: vec![0; patches],
            plants: vec![0; patches],
            neighbours: vec![0.0; patches * rings],
            neighbour_bank: vec![0.0; patches * rings],
            law: Vec::new(),
            drawn: vec![0; patches],
        }
    }

    /// Turns to the random numbers of another of the runs that share a seed. The first is 0.
    pub fn reseed(&mut self, seed: u64, replicate: usize) {
        for (index, chunk) in self.chunks.iter_mut().enumerate() {
            chunk.stream = stream(seed, replicate, index);
        }
    }

    /// Draws the first bank, and returns whether the model has one.
    pub fn begin(&mut self) -> bool {
        self.first_year = self.world.model.structure.has_first_year();
        if !self.first_year {
            self.draw(Role::Initial, 0);
            std::mem::swap(&mut self.bank, &mut self.drawn);
        }
        !self.first_year
    }

    /// Draws the plants of a year.
    pub fn emerge(&mut self, time: usize) {
        let World {
            model, landscape, ..
        } = self.world;
        if model.is_coupled() {
            let year = Year {
                classes: &self.bank,
                count: model.structure.banks,
                aggregate: Aggregate::Mean,
            };
            landscape.update(
                year,
                self.kernel_weights.as_deref(),
                &mut self.neighbour_bank,
                self.workers,
            );
        }
        self.draw(
            if self.first_year {
                Role::FirstPlants
            } else {
                Role::Emission
            },
            time,
        );
        std::mem::swap(&mut self.plants, &mut self.drawn);
    }

    /// Draws the bank that the year leaves.
    pub fn shed(&mut self, time: usize) {
        self.disperse();
        self.draw(
            if self.first_year {
                Role::Initial
            } else {
                Role::Transition
            },
            time,
        );
        std::mem::swap(&mut self.bank, &mut self.drawn);
        self.first_year = false;
    }

    /// Brings the neighbours' aggregates up to date with the plants.
    fn disperse(&mut self) {
        let World {
            model, landscape, ..
        } = self.world;
        if model.uses_neighbour_plants() {
            let year = Year {
                classes: &self.plants,
                count: model.structure.plants,
                aggregate: landscape.aggregate,
            };
            landscape.update(
                year,
                self.kernel_weights.as_deref(),
                &mut self.neighbours,
                self.workers,
            );
        }
    }

    /// After [`Run::shed`], the bank that the year began with.
    pub fn earlier_bank(&self) -> &[i8] {
        &self.drawn
    }

    #[inline(always)]
    pub fn parents(&self, patch: usize) -> Parents<'_> {
        let rings = self.world.landscape.rings.len();
        Parents {
            plants: self.plants[patch] as usize,
            neighbours: &self.neighbours[patch * rings..][..rings],
            neighbour_bank: self.neighbour_bank[patch * rings],
        }
    }

    fn draw(&mut self, role: Role, time: usize) {
        let (design, stage) = (&self.world.design, self.world.model.stage(role));
        let outcomes = stage.shape.outcomes;
        let (mut law, mut drawn) = (
            std::mem::take(&mut self.law),
            std::mem::take(&mut self.drawn),
        );
        let mut own = std::mem::take(&mut self.chunks);
        law.resize(design.patches * outcomes, 0.0);
        let chunks = drawn
            .chunks_mut(CHUNK)
            .zip(law.chunks_mut(CHUNK * outcomes))
            .zip(&mut own)
            .enumerate();
        self.workers.each(chunks, |(index, ((drawn, law), chunk))| {
            let rows = &mut chunk.rows[role as usize];
            unrolled!(outcomes, |n| {
                let cells = drawn.iter_mut().zip(law.chunks_exact_mut(n));
                for (patch, (class, law)) in (index * CHUNK..).zip(cells) {
                    let (row, bank) = (design.row_of(patch, time), self.bank[patch] as usize);
                    let found = rows.at(n, row, &self.parents(patch), bank);
                    law.copy_from_slice(found);
                    *class = chunk.stream.pick(found) as i8;
                }
            });
        });
        (self.law, self.drawn, self.chunks) = (law, drawn, own);
    }
}
