//! Groups patches into blocks whose cells share their tables.
//!
//! A *context* is a law with given covariates and parents, so it has one table of probabilities. A
//! *step* takes the bank through one year. Its table, emission times transition, is a sum over
//! *cases*: the observed plant class, or every possible class in a gap.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::chain::{Chains, Extent, Sizes};
use crate::design::Design;
use crate::model::{Model, Role};

/// A block ends at this many steps, so that its tables stay in cache.
const MOST_STEPS: usize = 4096;
/// A smaller limit, for blocks whose cells share almost no tables, as with a continuous covariate.
const MOST_UNSHARED_STEPS: usize = 256;

/// Step 0 of every block is the identity, and has no cases.
pub const IDENTITY: u32 = 0;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Context {
    pub role: Role,
    pub plants: u8,
    pub row: u32,
    /// Which entry of [`Block::neighbours`] holds the neighbours' aggregates.
    pub neighbours: u32,
}

/// One plant class that a step sums over, with the laws that apply to it.
#[derive(Clone, Copy)]
pub struct PlantCase {
    /// The emission's context; `None` on the step that draws the first bank.
    pub emission: Option<u32>,
    pub transition: u32,
    pub plants: u8,
    /// The first row and column in the step's table. They are not 0 only where persistent plants
    /// cross a gap: the state is then `plants * banks + bank`.
    pub from: u8,
    pub to: u8,
}

/// Consecutive patches, with the distinct steps and contexts that they use.
pub struct Block {
    pub patches: Range<usize>,
    pub chains: Chains,
    pub contexts: Vec<Context>,
    /// Where the table of each context starts among the probabilities, and where the last ends.
    places: Vec<u32>,
    /// Aggregates by entry then ring. Entry 0 is all zeros.
    pub neighbours: Vec<f64>,
    /// With a dispersal kernel the aggregates depend on a parameter, so each entry names a cell.
    pub kernel_cells: Vec<u32>,
    cases: Vec<PlantCase>,
    /// Where the cases of each step start, and where the last end.
    starts: Vec<u32>,
    /// Empty if all tables are square.
    extents: Vec<Extent>,
    banks: usize,
}

impl Block {
    pub fn steps(&self) -> u32 {
        self.starts.len() as u32 - 1
    }

    #[inline(always)]
    pub fn cases(&self, step: u32) -> &[PlantCase] {
        &self.cases[self.starts[step as usize] as usize..self.starts[step as usize + 1] as usize]
    }

    /// The contexts of the laws in some roles, each with its number.
    #[inline(always)]
    pub fn contexts_of(
        &self,
        wanted: impl Fn(Role) -> bool,
    ) -> impl Iterator<Item = (usize, &Context)> {
        self.contexts
            .iter()
            .enumerate()
            .filter(move |(_, context)| wanted(context.role))
    }

    /// Where the table of a context starts among the probabilities.
    #[inline(always)]
    pub fn place(&self, context: u32) -> usize {
        self.places[context as usize] as usize
    }

    /// The number of probabilities in the tables of all contexts.
    pub fn probabilities(&self) -> usize {
        self.place(self.contexts.len() as u32)
    }

    #[inline(always)]
    pub fn sizes(&self) -> Sizes<'_> {
        if self.extents.is_empty() {
            Sizes::Square(self.banks)
        } else {
            Sizes::Mixed(&self.extents)
        }
    }

    /// The number of entries in the tables of all steps.
    pub fn entries(&self) -> usize {
        let last = self.sizes().extent(self.steps() - 1);
        last.offset + last.rows * last.columns
    }
}

/// What blocks are built from.
pub struct BlockInputs<'a> {
    pub model: &'a Model,
    pub design: &'a Design,
    pub plants: &'a [i8],
    /// By time, patch and ring; empty if the model needs none, or has a kernel.
    pub neighbours: &'a [f64],
    /// By role, whether the law depends on covariates.
    pub varies: [bool; 4],
    /// A block holds a multiple of this many patches, unless it is the last.
    pub patch_multiple: usize,
}

impl BlockInputs<'_> {
    pub fn blocks(&self, patches: Range<usize>) -> Vec<Block> {
        let mut blocks = Vec::new();
        let mut first = patches.start;
        while first < patches.end {
            let mut builder = Builder::new(self);
            let mut end = first;
            while end < patches.end
                && !((end - first).is_multiple_of(self.patch_multiple) && builder.is_full())
            {
                builder.add_patch(end);
                end += 1;
            }
            blocks.push(builder.finish(first..end));
            first = end;
        }
        blocks
    }
}

/// Everything that a step's table depends on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Cell {
    /// The distribution of the plants; [`Role::Initial`] on the step that draws the first bank.
    role: Role,
    plants: i8,
    earlier_plants: i8,
    row: u32,
    neighbours: u32,
    earlier_neighbours: u32,
}

struct Builder<'a> {
    source: &'a BlockInputs<'a>,
    block: Block,
    steps: Vec<u32>,
    known_steps: FxHashMap<Cell, u32>,
    known_contexts: FxHashMap<Context, u32>,
    known_neighbours: FxHashMap<Vec<u64>, u32>,
    bits: Vec<u64>,
}

impl<'a> Builder<'a> {
    fn new(source: &'a BlockInputs) -> Self {
        let (banks, rings) = (source.model.structure.banks, source.model.structure.rings);
        let block = Block {
            patches: 0..0,
            chains: Chains::default(),
            contexts: Vec::new(),
            places: vec![0],
            neighbours: vec![0.0; rings],
            kernel_cells: Vec::new(),
            cases: Vec::new(),
            starts: vec![0, 0],
            extents: vec![Extent {
                offset: 0,
                rows: banks,
                columns: banks,
            }],
            banks,
        };
        let known_neighbours = [(vec![0; rings], 0)].into_iter().collect();
        let (known_steps, known_contexts) = Default::default();
        Self {
            source,
            block,
            steps: Vec::new(),
            known_steps,
            known_contexts,
            known_neighbours,
            bits: Vec::new(),
        }
    }

    fn is_full(&self) -> bool {
        let distinct = self.known_steps.len();
        let cells = self.steps.len() / (self.source.design.times + 1) * self.source.design.times;
        distinct >= MOST_STEPS || (distinct >= MOST_UNSHARED_STEPS && 10 * distinct > 9 * cells)
    }

    fn add_patch(&mut self, patch: usize) {
        let BlockInputs {
            model,
            design,
            plants,
            ..
        } = *self.source;
        let (first_year, reads) = (
            model.structure.has_first_year(),
            model.structure.emission.inputs,
        );
        let row = if self.source.varies[Role::Initial as usize] {
            design.row_of(patch, 0)
        } else {
            0
        };
        let mut cell = Cell {
            role: Role::Initial,
            plants: 0,
            earlier_plants: 0,
            row,
            neighbours: 0,
            earlier_neighbours: 0,
        };
        let step = if first_year {
            IDENTITY
        } else {
            self.step(cell)
        };
        self.steps.push(step);
        for (time, &class) in plants[patch * design.times..][..design.times]
            .iter()
            .enumerate()
        {
            cell = Cell {
                role: if first_year && time == 0 {
                    Role::FirstPlants
                } else {
                    Role::Emission
                },
                plants: class,
                earlier_plants: if reads.plants { cell.plants } else { 0 },
                row: design.row_of(patch, time),
                neighbours: self.neighbours(patch, time),
                earlier_neighbours: if reads.neighbours { cell.neighbours } else { 0 },
            };
            let step = self.step(cell);
            self.steps.push(step);
        }
    }

    fn neighbours(&mut self, patch: usize, time: usize) -> u32 {
        let BlockInputs {
            model,
            design,
            neighbours,
            ..
        } = *self.source;
        if model.has_kernel {
            self.block
                .kernel_cells
                .push((patch * design.times + time) as u32);
            return self.block.kernel_cells.len() as u32;
        }
        if neighbours.is_empty() {
            return 0;
        }
        let rings = model.structure.rings;
        let values = &neighbours[(time * design.patches + patch) * rings..][..rings];
        self.bits.clear();
        self.bits.extend(values.iter().map(|value| value.to_bits()));
        if let Some(&entry) = self.known_neighbours.get(&self.bits) {
            return entry;
        }
        let entry = self.known_neighbours.len() as u32;
        self.known_neighbours.insert(self.bits.clone(), entry);
        self.block.neighbours.extend_from_slice(values);
        entry
    }

    fn context(&mut self, role: Role, plants: u8, row: u32, neighbours: u32) -> u32 {
        let stage = self.source.model.stage(role);
        let row = if self.source.varies[role as usize] {
            row
        } else {
            0
        };
        let neighbours = if stage.shape.inputs.neighbours {
            neighbours
        } else {
            0
        };
        let context = Context {
            role,
            plants,
            row,
            neighbours,
        };
        *self.known_contexts.entry(context).or_insert_with(|| {
            let end = self.block.probabilities() + stage.size();
            self.block.places.push(end as u32);
            self.block.contexts.push(context);
            self.block.contexts.len() as u32 - 1
        })
    }

    fn step(&mut self, cell: Cell) -> u32 {
        if let Some(&step) = self.known_steps.get(&cell) {
            return step;
        }
        let structure = &self.source.model.structure;
        let (banks, classes) = (structure.banks as u8, structure.plants as u8);
        let possible = |class: i8| {
            if class < 0 {
                0..classes
            } else {
                class as u8..class as u8 + 1
            }
        };
        let from_gap = cell.earlier_plants < 0;
        let into_gap = cell.plants < 0 && structure.emission.inputs.plants;
        let next = if cell.role == Role::Emission {
            Role::Transition
        } else {
            Role::Initial
        };
        for earlier in possible(cell.earlier_plants) {
            let emission = (cell.role != Role::Initial)
                .then(|| self.context(cell.role, earlier, cell.row, cell.earlier_neighbours));
            for plants in possible(cell.plants) {
                let transition = self.context(next, plants, cell.row, cell.neighbours);
                let from = if from_gap { earlier * banks } else { 0 };
                let to = if into_gap { plants * banks } else { 0 };
                self.block.cases.push(PlantCase {
                    emission,
                    transition,
                    plants,
                    from,
                    to,
                });
            }
        }
        let size = |joint: bool| structure.banks * if joint { structure.plants } else { 1 };
        let step = self.block.steps();
        self.block.extents.push(Extent {
            offset: self.block.entries(),
            rows: size(from_gap),
            columns: size(into_gap),
        });
        self.block.starts.push(self.block.cases.len() as u32);
        self.known_steps.insert(cell, step);
        step
    }

    fn finish(self, patches: Range<usize>) -> Block {
        let mut block = self.block;
        block.patches = patches;
        block.chains = Chains::new(
            self.steps,
            self.source.design.times + 1,
            block.steps(),
            block.banks,
        );
        if block
            .extents
            .iter()
            .all(|extent| extent.columns == block.banks)
        {
            block.extents = Vec::new();
        }
        block.contexts.shrink_to_fit();
        block.places.shrink_to_fit();
        block.cases.shrink_to_fit();
        block.starts.shrink_to_fit();
        block
    }
}
