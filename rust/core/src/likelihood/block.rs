//! Groups patches into blocks whose cells (patch-years) share their tables.
//!
//! A *context* is a law with given covariates and parents, so it has one table of probabilities. A
//! *step* takes the bank through one year. Its table, emission times transition, is a sum over
//! *cases*: the observed plant class, or every possible class in a gap.

use std::mem::replace;
use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::chain::{Chains, Extent, Sizes};
use crate::design::Design;
use crate::model::{Model, Role};

/// A block ends at this many steps, so that its tables stay in cache.
const MOST_STEPS: usize = 4096;
/// A smaller limit, for blocks whose cells share almost no tables, as with a continuous covariate.
const MOST_UNSHARED_STEPS: usize = 256;

/// A set of laws: by [`Role`], whether its law is in the set.
pub type Roles = [bool; 4];
pub const ALL_LAWS: Roles = [true; 4];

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
    pub first_row: u8,
    pub first_column: u8,
}

/// Consecutive patches, with the distinct steps and contexts that they use.
#[derive(Default)]
pub struct Block {
    pub patches: Range<usize>,
    pub chains: Chains,
    pub contexts: Vec<Context>,
    /// Where the table of each context starts among the probabilities, and where the last ends.
    places: Vec<u32>,
    /// Aggregates (such as means) of the neighbours' plants, by entry then ring (band of distance).
    /// Entry 0 is all zeros.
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

    /// The contexts of some laws, each with its number.
    #[inline(always)]
    pub fn contexts_of(&self, roles: Roles) -> impl Iterator<Item = (usize, &Context)> {
        let all = self.contexts.iter().enumerate();
        all.filter(move |(_, context)| roles[context.role as usize])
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
    pub varies: Roles,
    /// A block holds a multiple of this many patches, unless it is the last.
    pub patch_multiple: usize,
}

impl BlockInputs<'_> {
    pub fn blocks(&self, patches: Range<usize>) -> Vec<Block> {
        let (mut blocks, mut builder) = (Vec::new(), Builder::new(self, patches.start));
        for patch in patches {
            if builder.is_full() {
                blocks.push(replace(&mut builder, Builder::new(self, patch)).finish());
            }
            builder.add_patch(patch);
        }
        blocks.push(builder.finish());
        blocks
    }
}

/// Everything that a step's table depends on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Cell {
    /// Which law the plants follow; [`Role::Initial`] on the step that draws the first bank.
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
    /// The entries of [`Block::neighbours`], by their bits.
    known_neighbours: FxHashMap<Vec<u64>, u32>,
    bits: Vec<u64>,
}

impl<'a> Builder<'a> {
    fn new(source: &'a BlockInputs, first_patch: usize) -> Self {
        let (banks, rings) = (source.model.structure.banks, source.model.structure.rings);
        let block = Block {
            patches: first_patch..first_patch,
            places: vec![0],
            neighbours: vec![0.0; rings],
            starts: vec![0, 0],
            extents: vec![Extent::new(0, banks, banks)],
            banks,
            ..Block::default()
        };
        Self {
            source,
            block,
            steps: Vec::new(),
            known_steps: FxHashMap::default(),
            known_contexts: FxHashMap::default(),
            known_neighbours: FxHashMap::from_iter([(vec![0; rings], 0)]),
            bits: Vec::new(),
        }
    }

    fn is_full(&self) -> bool {
        let (distinct, patches) = (self.known_steps.len(), self.block.patches.len());
        let unshared = 10 * distinct > 9 * patches * self.source.design.times;
        (distinct >= MOST_STEPS || (distinct >= MOST_UNSHARED_STEPS && unshared))
            && patches.is_multiple_of(self.source.patch_multiple)
    }

    /// A design row, or row 0 for a law that is the same in all.
    fn row(&self, role: Role, row: u32) -> u32 {
        let varies = self.source.varies[role as usize];
        if varies { row } else { 0 }
    }

    fn add_patch(&mut self, patch: usize) {
        let (structure, design) = (&self.source.model.structure, self.source.design);
        let (first_year, reads) = (structure.starts_from_plants(), structure.emission.inputs);
        let mut cell = Cell {
            role: Role::Initial,
            plants: 0,
            earlier_plants: 0,
            row: self.row(Role::Initial, design.row_of(patch, 0)),
            neighbours: 0,
            earlier_neighbours: 0,
        };
        let step = if first_year {
            IDENTITY
        } else {
            self.step(cell)
        };
        self.steps.push(step);
        let plants = &self.source.plants[patch * design.times..][..design.times];
        for (time, &class) in plants.iter().enumerate() {
            cell = Cell {
                role: match time {
                    0 if first_year => Role::FirstPlants,
                    _ => Role::Emission,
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
        self.block.patches.end += 1;
    }

    /// The number of a cell's entry in [`Block::neighbours`], or in [`Block::kernel_cells`] plus 1.
    fn neighbours(&mut self, patch: usize, time: usize) -> u32 {
        let (source, cells) = (self.source, &mut self.block.kernel_cells);
        if source.model.has_kernel {
            cells.push((patch * source.design.times + time) as u32);
            return cells.len() as u32;
        }
        if source.neighbours.is_empty() {
            return 0;
        }
        let rings = source.model.structure.rings;
        let values = &source.neighbours[(time * source.design.patches + patch) * rings..][..rings];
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
        let submodel = self.source.model.submodel(role);
        let reads_neighbours = submodel.shape.inputs.neighbours;
        let context = Context {
            role,
            plants,
            row: self.row(role, row),
            neighbours: if reads_neighbours { neighbours } else { 0 },
        };
        *self.known_contexts.entry(context).or_insert_with(|| {
            let end = self.block.probabilities() + submodel.size();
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
        let possible = |class: i8| u8::try_from(class).map_or(0..classes, |class| class..class + 1);
        let from_gap = cell.earlier_plants < 0;
        let into_gap = cell.plants < 0 && structure.emission.inputs.plants;
        let next = match cell.role {
            Role::Emission => Role::Transition,
            _ => Role::Initial,
        };
        for earlier in possible(cell.earlier_plants) {
            let emission = (cell.role != Role::Initial)
                .then(|| self.context(cell.role, earlier, cell.row, cell.earlier_neighbours));
            for plants in possible(cell.plants) {
                let transition = self.context(next, plants, cell.row, cell.neighbours);
                self.block.cases.push(PlantCase {
                    emission,
                    transition,
                    plants,
                    first_row: if from_gap { earlier * banks } else { 0 },
                    first_column: if into_gap { plants * banks } else { 0 },
                });
            }
        }
        let size = |joint: bool| structure.banks * if joint { structure.plants } else { 1 };
        let step = self.block.steps();
        let extent = Extent::new(self.block.entries(), size(from_gap), size(into_gap));
        self.block.extents.push(extent);
        self.block.starts.push(self.block.cases.len() as u32);
        self.known_steps.insert(cell, step);
        step
    }

    fn finish(self) -> Block {
        let (mut block, length) = (self.block, self.source.design.times + 1);
        block.chains = Chains::new(self.steps, length, block.steps(), block.banks);
        if block.extents.iter().all(|each| each.columns == block.banks) {
            block.extents = Vec::new();
        }
        block.contexts.shrink_to_fit();
        block.places.shrink_to_fit();
        block.cases.shrink_to_fit();
        block.starts.shrink_to_fit();
        block
    }
}
