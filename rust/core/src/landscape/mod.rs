//! The neighbour graph, and *aggregates*: summaries, such as the mean, of neighbours' classes.

mod aggregate;
mod graph;
pub mod kernel;

pub use aggregate::Aggregate;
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
        let agree = self.rings.len() == model.structure.rings;
        require(agree, "the landscape and the model differ in their rings")?;
        require(!self.rings.is_empty(), "a landscape needs a neighbourhood")?;
        let same = self.rings.iter().flatten().all(|g| g.patches() == patches);
        require(same, "the graph has other patches")?;
        let distances = matches!(&self.rings[..], [Some(graph)] if graph.values.is_some());
        let suits = distances || !model.has_kernel;
        require(suits, "a kernel needs one graph of distances")
    }

    /// The first ring's graph, with the scale of its kernel, if the model has one.
    pub fn kernel(&self, model: &Model, theta: &[f64]) -> Option<(&Graph, f64)> {
        self.rings[0].as_ref().zip(model.kernel_scale(theta))
    }

    /// Writes one year's aggregates, by patch then ring. Only surveyed neighbours count; where
    /// there is none, `out` keeps its value. `weights` replaces the values of the graph.
    pub fn update(&self, year: Year, weights: Option<&[f64]>, out: &mut [f64], workers: &Workers) {
        let rings = self.rings.len();
        for (ring, graph) in self.rings.iter().enumerate() {
            let Some(graph) = graph else {
                let by_class = year.aggregates_of_all_others();
                for (out, &class) in out.chunks_exact_mut(rings).zip(year.classes) {
                    out[ring] = by_class[(class + 1) as usize].unwrap_or(out[ring]);
                }
                continue;
            };
            let weights = weights.or(graph.values.as_deref());
            workers.each(out.chunks_mut(CHUNK * rings).enumerate(), |(chunk, out)| {
                let patches =
                    (chunk * CHUNK..).zip(out.chunks_exact_mut(rings).map(|out| &mut out[ring]));
                // The alphabetic aggregate ranks the sorted list of classes, so a sum will not do.
                if weights.is_none() && year.aggregate != Aggregate::Alphabetic {
                    year.aggregate_unweighted(graph, patches);
                } else {
                    for (patch, out) in patches {
                        *out = year.aggregate_of(graph, weights, patch).unwrap_or(*out);
                    }
                }
            });
        }
    }

    /// [`Self::update`] for the plants of one year, of `count` classes, on the graph's own weights.
    pub fn update_from(&self, classes: &[i8], count: usize, out: &mut [f64], workers: &Workers) {
        let year = Year {
            classes,
            count,
            aggregate: self.aggregate,
        };
        self.update(year, None, out, workers);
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
            self.update_from(&classes, count, &mut current, workers);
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
    fn aggregate_of(&self, graph: &Graph, weights: Option<&[f64]>, patch: usize) -> Option<f64> {
        let mut tally = [0.0; MAX_CLASSES];
        for link in graph.links(patch) {
            if let Some(total) = tally.get_mut(self.classes[graph.sources[link] as usize] as usize)
            {
                *total += weights.map_or(1.0, |weights| weights[link]);
            }
        }
        unrolled!(self.count, |n| self.aggregate.of(&tally[..n]))
    }

    /// [`Self::aggregate_of`] for equal weights. One 64-bit sum counts the surveyed neighbours in
    /// its low half, and adds their contributions in its high half.
    #[inline(always)]
    fn aggregate_unweighted<'a>(
        &self,
        graph: &Graph,
        patches: impl Iterator<Item = (usize, &'a mut f64)>,
    ) {
        // An unsurveyed class wraps round to the last entry.
        let mut codes = [0u64; 2 * MAX_CLASSES];
        for (class, code) in codes[..self.count].iter_mut().enumerate() {
            *code = (self.aggregate.contribution(class) as u64) << 32 | 1;
        }
        for (patch, out) in patches {
            let both: u64 = graph.sources[graph.links(patch)]
                .iter()
                .map(|&source| codes[self.classes[source as usize] as usize % codes.len()])
                .sum();
            let (sum, total) = ((both >> 32) as u32, both as u32);
            if total > 0 {
                *out = self.aggregate.of_sum(sum.into(), total.into(), self.count);
            }
        }
    }

    /// With all other patches as neighbours, the aggregate depends only on a patch's own class. The
    /// result is indexed by that class plus one, so that entry 0 is for an unsurveyed patch.
    fn aggregates_of_all_others(&self) -> [Option<f64>; MAX_CLASSES + 1] {
        let mut tally = class_counts(self.classes).map(f64::from);
        let mut by_class = [None; MAX_CLASSES + 1];
        by_class[0] = self.aggregate.of(&tally[..self.count]);
        for own in 0..self.count {
            if tally[own] > 0.0 {
                tally[own] -= 1.0;
                by_class[own + 1] = self.aggregate.of(&tally[..self.count]);
                tally[own] += 1.0;
            }
        }
        by_class
    }
}

/// The number of patches in each class.
pub fn class_counts(classes: &[i8]) -> [u32; MAX_CLASSES] {
    // Counts in one byte per class of a single integer, which is faster than counters in memory.
    static CODES: [u128; 256] = {
        let (mut codes, mut class) = ([0; 256], 0);
        while class < MAX_CLASSES {
            codes[class] = 1 << (8 * class);
            class += 1;
        }
        codes
    };
    let mut counts = [0; MAX_CLASSES];
    for part in classes.chunks(u8::MAX.into()) {
        let code = |&class: &i8| CODES[usize::from(class as u8)];
        let packed: u128 = part.iter().map(code).sum();
        for (count, byte) in counts.iter_mut().zip(packed.to_le_bytes()) {
            *count += u32::from(byte);
        }
    }
    counts
}
