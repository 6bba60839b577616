//! From parameters to a block's step tables, and from the tables' derivatives to a gradient.
//!
//! A *block* is consecutive patches that share tables. A *law* is a conditional distribution, whose
//! *role* is emission, transition, or that of the first bank or plants. A *context* is a law with
//! given covariates and parents (plants, and an *aggregate*, such as a mean, of the neighbours' in
//! each *ring* of distance). A *step* takes the bank through a year. Its table sums emission times
//! transition over *cases*: the observed plant class, or every class in a gap.

use super::Likelihood;
use super::block::{ALL_LAWS, Block, Context, IDENTITY, Roles};
use crate::landscape::kernel;
use crate::law::{INTERCEPT, Line, NEIGHBOURS, Odds, OutcomeCounts, Parents};
use crate::model::{Role, Structure, Submodel, Values};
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
        let (model, plants) = (&likelihood.model, &likelihood.plants);
        let kernel = match likelihood.landscape.kernel(model, theta) {
            Some((graph, scale)) => kernel::history(graph, scale, plants, model.structure.plants),
            None => Vec::new(),
        };
        Self {
            likelihood,
            theta,
            kernel,
        }
    }

    fn values(&self) -> [Values<'a>; 4] {
        let Likelihood { model, design, .. } = self.likelihood;
        Role::ALL.map(|role| Values::new(model.submodel(role), self.theta, design))
    }

    /// By role, its law if that is one of `roles`.
    fn submodels(&self, roles: Roles) -> [Option<&'a Submodel>; 4] {
        Role::ALL.map(|role| roles[role as usize].then(|| self.likelihood.model.submodel(role)))
    }

    #[inline(always)]
    fn kernel_at(&self, block: &Block, context: &Context) -> Option<&[f64; 2]> {
        let entry = (context.neighbours as usize).wrapping_sub(1);
        Some(&self.kernel[*block.kernel_cells.get(entry)? as usize])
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

    /// Writes the table of each context of some laws. Those of the others are left as they are.
    pub fn probabilities(&self, block: &Block, roles: Roles, out: &mut [f64]) {
        let mut values = self.values();
        for (index, context) in block.contexts_of(roles) {
            let values = &mut values[context.role as usize];
            let (submodel, values) = (values.submodel, values.at(context.row));
            let table = &mut out[block.place(index as u32)..][..submodel.size()];
            submodel.table(values, &self.parents(block, context), table);
        }
    }

    /// Adds the gradient of `sum(counts * log(probabilities))` over some laws. At expected counts
    /// that is the gradient of the log-likelihood (Fisher's identity).
    pub fn add_gradient(&self, block: &Block, roles: Roles, seen: OutcomeCounts, out: &mut [f64]) {
        let (mut values, mut partials) = (self.values(), Vec::new());
        for (index, context) in block.contexts_of(roles) {
            let values = &mut values[context.role as usize];
            let (submodel, values) = (values.submodel, values.at(context.row));
            let seen = seen.slice(block.place(index as u32), submodel.size());
            partials.clear();
            partials.resize(submodel.width, 0.0);
            submodel.gradient(values, &self.parents(block, context), seen, &mut partials);
            submodel.pull_back(&partials, self.likelihood.design.row(context.row), out);
            if let Some([_, d_log_scale]) = self.kernel_at(block, context) {
                // The derivative in the predictor equals that in the intercept.
                out[self.likelihood.model.kernel_place()] +=
                    partials[INTERCEPT] * values[NEIGHBOURS] * d_log_scale;
            }
        }
    }

    /// Writes the odds of the linear predictor, for some laws. False if some are too extreme.
    #[inline(never)]
    pub fn odds(&self, block: &Block, roles: Roles, out: &mut [Odds]) -> bool {
        let (design, submodels) = (&*self.likelihood.design, self.submodels(roles));
        // By role, the last slope and its exponential. Most formulas keep the slope constant.
        let mut last = [(0.0, 1.0); 4];
        for (context, out) in block.contexts.iter().zip(out) {
            let Some(submodel) = submodels[context.role as usize] else {
                continue;
            };
            let at = self.parents(block, context);
            let last = &mut last[context.role as usize];
            let line = submodel.line(self.theta, design.row(context.row), &at);
            if line.slope != last.0 {
                *last = (line.slope, line.slope.exp());
            }
            let Some(odds) = Odds::new(line, last.1, submodel.shape.forces_absence(&at)) else {
                return false;
            };
            *out = odds;
        }
        true
    }

    /// Adds the gradient, given the derivatives in each context's [`Line`] (the intercept of its
    /// predictor, and the slope on the bank class), for some laws.
    #[inline(never)]
    pub fn add_line_gradient(
        &self,
        block: &Block,
        roles: Roles,
        d_lines: &[Line],
        out: &mut [f64],
    ) {
        let (model, design) = (&*self.likelihood.model, &*self.likelihood.design);
        let (submodels, mut values) = (self.submodels(roles), self.values());
        for (context, &d_line) in block.contexts.iter().zip(d_lines) {
            let Some(submodel) = submodels[context.role as usize] else {
                continue;
            };
            let at = self.parents(block, context);
            submodel.pull_line_back(d_line, design.row(context.row), &at, out);
            if let Some([_, d_log_scale]) = self.kernel_at(block, context) {
                let values = values[context.role as usize].at(context.row);
                out[model.kernel_place()] += d_line.intercept * values[NEIGHBOURS] * d_log_scale;
            }
        }
    }

    /// Writes the table of each context to `laws`, and from those the table of each step to `out`.
    pub fn steps(&self, block: &Block, laws: &mut Vec<f64>, out: &mut Vec<f64>) {
        laws.resize(block.probabilities(), 0.0);
        self.probabilities(block, ALL_LAWS, laws);
        let (structure, laws) = (&self.likelihood.model.structure, &laws[..]);
        out.clear();
        out.resize(block.entries(), 0.0);
        (0..structure.banks).for_each(|bank| out[bank * (structure.banks + 1)] = 1.0); // IDENTITY
        each_row(
            block,
            structure,
            #[inline(always)]
            |k, emission, transition, entry| {
                let chance = emission.map_or(1.0, |at| laws[at]);
                add(&mut out[entry..][..k], chance, &laws[transition..][..k]);
            },
        );
    }

    /// Writes the expected count of each outcome of each context, given their `laws` and the
    /// derivative of the log-likelihood in each entry of the step tables.
    pub fn counts(&self, block: &Block, laws: &[f64], partials: &[f64], out: &mut Vec<f64>) {
        out.clear();
        out.resize(block.probabilities(), 0.0);
        each_row(
            block,
            &self.likelihood.model.structure,
            #[inline(always)]
            |k, emission, transition, entry| {
                let chance = emission.map_or(1.0, |at| laws[at]);
                let uses = partials[entry..][..k].iter().zip(&laws[transition..][..k]);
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
    &Structure { banks, plants, .. }: &Structure,
    mut visit: impl FnMut(usize, Option<usize>, usize, usize),
) {
    unrolled!(banks, |k| {
        for step in IDENTITY + 1..block.steps() {
            let extent = block.sizes().extent(step);
            for case in block.cases(step) {
                let corner = extent.offset
                    + usize::from(case.first_row) * extent.columns
                    + usize::from(case.first_column);
                let emission = case.emission.map(|context| block.place(context));
                let transition = block.place(case.transition);
                for bank in 0..k {
                    let emitted = emission.map(|at| at + bank * plants + usize::from(case.plants));
                    let entry = corner + bank * extent.columns;
                    visit(k, emitted, transition + bank * k, entry);
                }
            }
        }
    });
}
