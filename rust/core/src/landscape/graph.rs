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
        let (links, ends) = (sources.len(), (starts.first(), starts.last()));
        let covers = ends == (Some(&0), Some(&(links as u32))) && starts.is_sorted();
        require(covers, "the graph's rows do not cover its links")?;
        let graph = Self {
            starts,
            sources,
            values,
        };
        for patch in 0..graph.patches() {
            let other = |&s: &u32| s as usize != patch && (s as usize) < graph.patches();
            let others = graph.sources[graph.links(patch)].iter().all(other);
            require(others, "a neighbour must be another patch")?;
        }
        if let Some(values) = &graph.values {
            let valid = values.len() == links && values.iter().all(|w| w.is_finite() && *w >= 0.0);
            require(valid, "each link needs a finite weight, zero or more")?;
        }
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
