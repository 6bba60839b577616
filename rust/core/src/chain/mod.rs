//! The forward-backward and Viterbi recursions of a hidden Markov model (Rabiner 1989).
//!
//! A chain starts in state 0 and is a list of steps. Each step names a table whose entry
//! `[from, to]` is the joint probability of the step's observation and of the next state.

pub mod fast;
mod layout;
mod merging;
mod product;
pub(crate) mod quad;
pub mod scaled;
mod schedule;
mod sweeps;
pub mod viterbi;

pub use quad::InstructionSet;
pub use schedule::Chains;

/// Where a table lies among the others, and its size.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub offset: usize,
    pub rows: usize,
    pub columns: usize,
}

impl Extent {
    #[inline(always)]
    pub fn new(offset: usize, rows: usize, columns: usize) -> Self {
        Self {
            offset,
            rows,
            columns,
        }
    }
}

/// Step tables laid end to end, each by rows.
#[derive(Clone, Copy)]
pub struct Tables<'a> {
    pub entries: &'a [f64],
    pub sizes: Sizes<'a>,
}

#[derive(Clone, Copy)]
pub enum Sizes<'a> {
    /// Every table has this many rows and columns.
    Square(usize),
    Mixed(&'a [Extent]),
}

impl Sizes<'_> {
    #[inline(always)]
    pub fn extent(&self, step: u32) -> Extent {
        match *self {
            Self::Square(k) => Extent::new(step as usize * k * k, k, k),
            Self::Mixed(extents) => extents[step as usize],
        }
    }
}

impl<'a> Tables<'a> {
    pub fn new(entries: &'a [f64], sizes: Sizes<'a>) -> Self {
        Self { entries, sizes }
    }

    #[inline(always)]
    pub fn get(&self, step: u32) -> (&'a [f64], Extent) {
        let extent = self.sizes.extent(step);
        let size = extent.rows * extent.columns;
        (&self.entries[extent.offset..][..size], extent)
    }
}
