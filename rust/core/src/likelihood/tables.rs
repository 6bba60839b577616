//! From parameters to a block's step tables, and from the tables' use back to a gradient.

use super::Likelihood;
use super::block::{Block, Context, IDENTITY};
use crate::landscape::kernel;
use crate::law::{INTERCEPT, Line, NEIGHBOURS, Odds, Parents, Seen};
use crate::model::{Role, Stage, Values};

/// A parameter vector, with whatever all blocks need of it.
pub struct Point<'a> {
    pub likelihood: &'a Likelihood,
    pub theta: &'a [f64],
    /// Under a kernel, each cell's aggregate and its derivative in the log of the scale.
    kernel: Vec<[f64; 2]>,
}

impl<'a> Point<'a> {
    pub fn new(likelihood: &'a Likelihood, theta: &'a [f64]) -> Self {
        let Likelihood {
            model,
            landscape,
            plants,
            ..
        } = likelihood;
        let kernel = landscape.kernel(model, theta);
        let kernel = kernel
            .map(|(graph, scale)| kernel::history(graph, scale, plants, model.structure.plants));
        Self {
            likelihood,
            theta,
            kernel: kernel.unwrap_or_default(),
        }
    }

    fn values(&self) -> [Values<'a>; 4] {
        Role::ALL.map(|role| {
            Values::new(
                self.likelihood.model.stage(role),
                self.theta,
                &self.likelihood.design,
            )
        })
    }

    /// By role, its law if it is wanted.
    fn stages(&self, wanted: impl Fn(Role) -> bool) -> [Option<&'a Stage>; 4] {
        Role::ALL.map(|role| wanted(role).then(|| self.likelihood.model.stage(role)))
    }

    #[inline(always)]
    fn kernel_at(&self, block: &Block, context: &Context) -> Option<&[f64; 2]> {
        let cell = block
            .kernel_cells
            .get((context.neighbours as usize).wrapping_sub(1))?;
        Some(&self.kernel[*cell as usize])
    }

    #[inline(always)]
    pub fn parents<'b>(&'b self, block: &'b Block, context: &Context) -> Parents<'b> {
        let rings = self.likelihood.model.structure.rings;
        let neighbours = match self.kernel_at(block, context) {
            Some(value) => &value[..1],
            None => &block.neighbours[context.neighbours as usize * rings..][..rings],
        };
        Parents {
            plants: context.plants.into(),
            neighbours,
            neighbour_bank: 0.0,
        }
    }

    /// Writes the table of each context.
    pub fn probabilities(&self, block: &Block, out: &mut Vec<f64>) {
        out.resize(block.probabilities(), 0.0);
        self.probabilities_of(block, |_| true, out);
    }

    /// The same for the laws in some roles only. The tables of the others are left as they are.
    pub fn probabilities_of(&self, block: &Block, wanted: impl Fn(Role) -> bool, out: &mut [f64]) {
        let mut values = self.values();
        for (index, context) in block.contexts_of(wanted) {
            let values = &mut values[context.role as usize];
            let stage = values.stage;
            stage.table(
                values.at(context.row),
                &self.parents(block, context),
                &mut out[block.place(index as u32)..][..stage.size()],
            );
        }
    }

    /// Adds the gradient of `sum(counts * log(probabilities))`. At expected counts that is the
    /// gradient of the log-likelihood (Fisher's identity).
    pub fn add_gradient(&self, block: &Block, seen: Seen, gradient: &mut [f64]) {
        self.add_gradient_of(block, |_| true, seen, gradient);
    }

    /// The same for the laws in some roles only.
    pub fn add_gradient_of(
        &self,
        block: &Block,
        wanted: impl Fn(Role) -> bool,
        seen: Seen,
        gradient: &mut [f64],
    ) {
        let (mut values, mut slopes) = (self.values(), Vec::new());
        for (index, context) in block.contexts_of(wanted) {
            let values = &mut values[context.role as usize];
            let (stage, values) = (values.stage, values.at(context.row));
            let range = block.place(index as u32)..block.place(index as u32 + 1);
            let seen = Seen {
                probabilities: &seen.probabilities[range.clone()],
                counts: &seen.counts[range],
            };
            slopes.clear();
            slopes.resize(stage.width, 0.0);
            stage.table_gradient(values, &self.parents(block, context), seen, &mut slopes);
            stage.pull_back(&slopes, self.likelihood.design.row(context.row), gradient);
            if let Some([_, along_scale]) = self.kernel_at(block, context) {
                // The aggregate enters the predictor beside the intercept, so they share a slope.
                gradient[self.likelihood.model.kernel_place()] +=
                    slopes[INTERCEPT] * values[NEIGHBOURS] * along_scale;
            }
        }
    }

    /// Writes the odds of the usual predictor, for the laws in some roles. False if some are too extreme.
    #[inline(never)]
    pub fn odds(&self, block: &Block, wanted: impl Fn(Role) -> bool, out: &mut [Odds]) -> bool {
        let (design, stages) = (&*self.likelihood.design, self.stages(wanted));
        // By role, the last rise and its exponential. Most formulas leave it the same throughout.
        let mut last = [(0.0, 1.0); 4];
        for (context, out) in block.contexts.iter().zip(out) {
            let Some(stage) = stages[context.role as usize] else {
                continue;
            };
            let (at, last) = (
                self.parents(block, context),
                &mut last[context.role as usize],
            );
            let line = stage.line(self.theta, design.row(context.row), &at);
            if line.rise != last.0 {
                *last = (line.rise, line.rise.exp());
            }
            let Some(odds) = Odds::new(line, last.1, stage.shape.shut(&at)) else {
                return false;
            };
            *out = odds;
        }
        true
    }

    /// Adds the gradient, given the derivatives in the lines of those contexts.
    #[inline(never)]
    pub fn add_line_gradient(
        &self,
        block: &Block,
        wanted: impl Fn(Role) -> bool,
        slopes: &[Line],
        gradient: &mut [f64],
    ) {
        let (model, design) = (&*self.likelihood.model, &*self.likelihood.design);
        let (stages, mut values) = (self.stages(wanted), self.values());
        for (context, &slopes) in block.contexts.iter().zip(slopes) {
            let Some(stage) = stages[context.role as usize] else {
                continue;
            };
            let at = self.parents(block, context);
            stage.pull_line_back(slopes, design.row(context.row), &at, gradient);
            if let Some([_, along_scale]) = self.kernel_at(block, context) {
                let values = values[context.role as usize].at(context.row);
                gradient[model.kernel_place()] += slopes.start * values[NEIGHBOURS] * along_scale;
            }
        }
    }

    /// Writes the table of each step.
    pub fn steps(&self, block: &Block, probabilities: &[f64], out: &mut Vec<f64>) {
        let structure = &self.likelihood.model.structure;
        out.clear();
        out.resize(block.entries(), 0.0);
        out[..structure.banks.pow(2)]
            .iter_mut()
            .step_by(structure.banks + 1)
            .for_each(|entry| *entry = 1.0);
        each_row(
            block,
            structure.banks,
            structure.plants,
            #[inline(always)]
            |k, emission, transition, entry| {
                let chance = emission.map_or(1.0, |at| probabilities[at]);
                for (entry, p) in out[entry..][..k]
                    .iter_mut()
                    .zip(&probabilities[transition..][..k])
                {
                    *entry += chance * p;
                }
            },
        );
    }

    /// Writes the expected count of each outcome of each context, given the derivative of the
    /// log-likelihood in each entry of the step tables.
    pub fn counts(&self, block: &Block, probabilities: &[f64], slopes: &[f64], out: &mut Vec<f64>) {
        let structure = &self.likelihood.model.structure;
        out.clear();
        out.resize(block.probabilities(), 0.0);
        each_row(
            block,
            structure.banks,
            structure.plants,
            #[inline(always)]
            |k, emission, transition, entry| {
                let chance = emission.map_or(1.0, |at| probabilities[at]);
                let uses = slopes[entry..][..k]
                    .iter()
                    .zip(&probabilities[transition..][..k]);
                let mut total = 0.0;
                for (count, (slope, p)) in out[transition..][..k].iter_mut().zip(uses) {
                    let used = chance * p * slope;
                    *count += used;
                    total += used;
                }
                if let Some(at) = emission {
                    out[at] += total;
                }
            },
        );
    }
}

/// Visits each way from each bank class, with the number of bank classes and the places of its
/// emission probability, its row of transition probabilities, and its row in the step's table.
#[inline(always)]
fn each_row(
    block: &Block,
    banks: usize,
    classes: usize,
    mut visit: impl FnMut(usize, Option<usize>, usize, usize),
) {
    unrolled!(banks, |k| {
        for step in IDENTITY + 1..block.steps() {
            let extent = block.sizes().extent(step);
            for way in block.ways(step) {
                let corner =
                    extent.offset + usize::from(way.from) * extent.columns + usize::from(way.to);
                let emission = way.emission.map(|context| block.place(context));
                let transition = block.place(way.transition);
                for bank in 0..k {
                    visit(
                        k,
                        emission.map(|at| at + bank * classes + usize::from(way.plants)),
                        transition + bank * k,
                        corner + bank * extent.columns,
                    );
                }
            }
        }
    });
}
