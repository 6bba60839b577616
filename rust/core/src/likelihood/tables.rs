//! From parameters to a block's step tables, and from the tables' derivatives to a gradient.

use super::Likelihood;
use super::block::{Block, Context, IDENTITY};
use crate::landscape::kernel;
use crate::law::{INTERCEPT, Line, NEIGHBOURS, Odds, OutcomeCounts, Parents};
use crate::model::{Role, Stage, Values};
use crate::numbers::add;

/// A parameter vector, with the quantities derived from it that all blocks share.
pub struct ParameterVector<'a> {
    pub likelihood: &'a Likelihood,
    pub theta: &'a [f64],
    /// With a dispersal kernel, each cell's aggregate and its derivative in the log of the scale.
    kernel: Vec<[f64; 2]>,
}

impl<'a> ParameterVector<'a> {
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
    pub fn add_gradient(&self, block: &Block, counted: OutcomeCounts, gradient: &mut [f64]) {
        self.add_gradient_of(block, |_| true, counted, gradient);
    }

    /// The same for the laws in some roles only.
    pub fn add_gradient_of(
        &self,
        block: &Block,
        wanted: impl Fn(Role) -> bool,
        counted: OutcomeCounts,
        gradient: &mut [f64],
    ) {
        let (mut values, mut partials) = (self.values(), Vec::new());
        for (index, context) in block.contexts_of(wanted) {
            let values = &mut values[context.role as usize];
            let (stage, values) = (values.stage, values.at(context.row));
            let counted = counted.slice(block.place(index as u32), stage.size());
            partials.clear();
            partials.resize(stage.width, 0.0);
            stage.table_gradient(
                values,
                &self.parents(block, context),
                counted,
                &mut partials,
            );
            stage.pull_back(&partials, self.likelihood.design.row(context.row), gradient);
            if let Some([_, d_log_scale]) = self.kernel_at(block, context) {
                // The derivative in the predictor equals that in the intercept.
                gradient[self.likelihood.model.kernel_place()] +=
                    partials[INTERCEPT] * values[NEIGHBOURS] * d_log_scale;
            }
        }
    }

    /// Writes the odds of the linear predictor, for the laws in some roles. False if some are too
    /// extreme.
    #[inline(never)]
    pub fn odds(&self, block: &Block, wanted: impl Fn(Role) -> bool, out: &mut [Odds]) -> bool {
        let (design, stages) = (&*self.likelihood.design, self.stages(wanted));
        // By role, the last slope and its exponential. Most formulas keep the slope constant.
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
            if line.slope != last.0 {
                *last = (line.slope, line.slope.exp());
            }
            let Some(odds) = Odds::new(line, last.1, stage.shape.forces_absence(&at)) else {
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
        partials: &[Line],
        gradient: &mut [f64],
    ) {
        let (model, design) = (&*self.likelihood.model, &*self.likelihood.design);
        let (stages, mut values) = (self.stages(wanted), self.values());
        for (context, &partials) in block.contexts.iter().zip(partials) {
            let Some(stage) = stages[context.role as usize] else {
                continue;
            };
            let at = self.parents(block, context);
            stage.pull_line_back(partials, design.row(context.row), &at, gradient);
            if let Some([_, d_log_scale]) = self.kernel_at(block, context) {
                let values = values[context.role as usize].at(context.row);
                gradient[model.kernel_place()] +=
                    partials.intercept * values[NEIGHBOURS] * d_log_scale;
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
                add(
                    &mut out[entry..][..k],
                    chance,
                    &probabilities[transition..][..k],
                );
            },
        );
    }

    /// Writes the expected count of each outcome of each context, given the derivative of the
    /// log-likelihood in each entry of the step tables.
    pub fn counts(
        &self,
        block: &Block,
        probabilities: &[f64],
        partials: &[f64],
        out: &mut Vec<f64>,
    ) {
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
                let uses = partials[entry..][..k]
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

/// Calls `visit` for each case and bank class, with the number of bank classes and three offsets:
/// of the emission probability, of the transition's row, and of the row in the step's table.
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
            for case in block.cases(step) {
                let corner =
                    extent.offset + usize::from(case.from) * extent.columns + usize::from(case.to);
                let emission = case.emission.map(|context| block.place(context));
                let transition = block.place(case.transition);
                for bank in 0..k {
                    visit(
                        k,
                        emission.map(|at| at + bank * classes + usize::from(case.plants)),
                        transition + bank * k,
                        corner + bank * extent.columns,
                    );
                }
            }
        }
    });
}
