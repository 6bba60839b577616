//! The directed graph of dispersal, as a compressed sparse row matrix.

use std::ops::Range;

use crate::error::{Result, require};

/// Patch `i` receives from `sources[starts[i]..starts[i + 1]]`.
pub struct Graph {
    starts: Vec<u32>,
    pub sources: Vec<u32>,
    /// Each link's weight, or its distance under a kernel; `None` for equal weights.
    pub values: Option<Vec<f64>>,
}

impl Graph {
    pub fn new(starts: Vec<u32>, sources: Vec<u32>, values: Option<Vec<f64>>) -> Result<Self> {
        let covers = starts.first() == Some(&0) && starts.last() == Some(&(sources.len() as u32));
        require(
            covers && starts.is_sorted(),
            "the graph's rows do not cover its links",
        )?;
        let graph = Self {
            starts,
            sources,
            values,
        };
        let other = |patch: usize| {
            graph.sources[graph.links(patch)]
                .iter()
                .all(|&s| s as usize != patch && (s as usize) < graph.patches())
        };
        require(
            (0..graph.patches()).all(other),
            "a neighbour must be another patch",
        )?;
        let valid = |v: &Vec<f64>| {
            v.len() == graph.sources.len() && v.iter().all(|w| w.is_finite() && *w >= 0.0)
        };
        require(
            graph.values.as_ref().is_none_or(valid),
            "each link needs a finite weight, zero or more",
        )?;
        Ok(graph)
    }

    pub fn patches(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn links(&self, patch: usize) -> Range<usize> {
        self.starts[patch] as usize..self.starts[patch + 1] as usize
    }
}
