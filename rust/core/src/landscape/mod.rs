//! The neighbour graph and its aggregates.

mod aggregate;
mod graph;
pub mod kernel;

pub use aggregate::Aggregate;
use aggregate::Tally;
pub use graph::Graph;

use crate::MAX_CLASSES;
use crate::error::{Result, require};
use crate::model::Model;
use crate::workers::Workers;

pub struct Landscape {
    /// A graph per distance ring; `None` is all other patches, which are never listed.
    pub rings: Vec<Option<Graph>>,
    pub aggregate: Aggregate,
}

/// Patches per task.
const CHUNK: usize = 8192;

impl Landscape {
    pub fn check(&self, model: &Model, patches: usize) -> Result<()> {
        require(
            self.rings.len() == model.structure.rings,
            "the landscape and the model differ in their rings",
        )?;
        require(!self.rings.is_empty(), "a landscape needs a neighbourhood")?;
        require(
            self.rings.iter().flatten().all(|g| g.patches() == patches),
            "the graph has other patches",
        )?;
        let distances = matches!(
            &self.rings[..],
            [Some(Graph {
                values: Some(_),
                ..
            })]
        );
        require(
            !model.has_kernel || distances,
            "a kernel needs one graph of distances",
        )
    }

    /// The first ring's graph, with the scale of its kernel, if the model has one.
    pub fn kernel(&self, model: &Model, theta: &[f64]) -> Option<(&Graph, f64)> {
        self.rings[0].as_ref().zip(model.kernel_scale(theta))
    }

    /// Writes one year's aggregates, by patch then ring. Only surveyed neighbours count; where
    /// there is none, `out` keeps its value. `weights` replaces the values of the graph.
    pub fn update(&self, year: Year, weights: Option<&[f64]>, out: &mut [f64], workers: &Workers) {
        let rings = self.rings.len();
        let everyone = self
            .rings
            .iter()
            .any(Option::is_none)
            .then(|| year.among_all());
        workers.each(out.chunks_mut(CHUNK * rings).enumerate(), |(chunk, out)| {
            for (patch, out) in (chunk * CHUNK..).zip(out.chunks_exact_mut(rings)) {
                for (ring, out) in self.rings.iter().zip(out) {
                    let value = match ring {
                        Some(graph) => {
                            year.around(graph, weights.or(graph.values.as_deref()), patch)
                        }
                        None => everyone
                            .and_then(|by_class| by_class[(year.classes[patch] + 1) as usize]),
                    };
                    *out = value.unwrap_or(*out);
                }
            }
        });
    }

    /// The aggregates of every cell of `plants[patch, time]`, by time, patch, then ring.
    pub fn history(
        &self,
        plants: &[i8],
        times: usize,
        count: usize,
        workers: &Workers,
    ) -> Vec<f64> {
        let mut current = vec![0.0; plants.len() / times * self.rings.len()];
        let mut history = Vec::with_capacity(current.len() * times);
        for time in 0..times {
            let classes: Vec<i8> = plants[time..].iter().step_by(times).copied().collect();
            self.update(
                Year {
                    classes: &classes,
                    count,
                    aggregate: self.aggregate,
                },
                None,
                &mut current,
                workers,
            );
            history.extend_from_slice(&current);
        }
        history
    }
}

/// The class of every patch in one year, negative where not surveyed.
#[derive(Clone, Copy)]
pub struct Year<'a> {
    pub classes: &'a [i8],
    /// The number of classes.
    pub count: usize,
    pub aggregate: Aggregate,
}

impl Year<'_> {
    #[inline]
    fn around(&self, graph: &Graph, weights: Option<&[f64]>, patch: usize) -> Option<f64> {
        let mut tally: Tally = [0.0; MAX_CLASSES];
        for link in graph.links(patch) {
            if let Some(total) = tally.get_mut(self.classes[graph.sources[link] as usize] as usize)
            {
                *total += weights.map_or(1.0, |weights| weights[link]);
            }
        }
        unrolled!(self.count, |n| self.aggregate.of(&tally[..n]))
    }

    /// Among all other patches the aggregate depends only on a patch's own class, plus one.
    fn among_all(&self) -> [Option<f64>; MAX_CLASSES + 1] {
        let mut counts = [0u32; MAX_CLASSES + 1];
        for &class in self.classes {
            counts[(class + 1) as usize] += 1;
        }
        std::array::from_fn(|own| {
            let others: Tally =
                std::array::from_fn(|c| f64::from(counts[c + 1]) - f64::from(c + 1 == own));
            (counts[own] > 0)
                .then(|| self.aggregate.of(&others[..self.count]))
                .flatten()
        })
    }
}
