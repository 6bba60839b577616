//! Builds and differentiates step tables (emission times transition, for a year) four at a time.
//!
//! The lanes hold four parameter vectors or, where cells share few tables, four patches. The
//! results equal those of [`super::tables`], which handles the other laws and extreme parameters.
//!
//! A *block* is a run of patches that share tables, and a *cell* is one patch in one year. A
//! *context* is a law with given covariates and parents, and its *line* is the intercept and slope
//! of its logit in the bank class. *Terms* are precomputed from the emission's extra parameters,
//! such as its thresholds.

mod emissions;
mod step_tables;
mod terms;

use self::step_tables::{Build, Differentiate, LaneInputs, LawPartials};
use self::terms::{Kind, Terms};
use super::block::{Block, IDENTITY};
use super::tables::ParameterVector;
use super::{Likelihood, ThreadBuffers};
use crate::chain::fast::{self, MAX_PARTIAL, Scratch};
use crate::chain::{Chains, Sizes};
use crate::law::{Odds, OutcomeCounts};
use crate::model::{Model, Role};

/// Chains of four patches that advance together, to hide the latency of each other's steps.
const GROUP: usize = 2;
/// The patches that run together when they fill the lanes.
const BUNDLE: usize = 4 * GROUP;
/// Fewer patches would leave too many lanes empty.
const FEWEST_PATCHES: usize = 2;

fn emission_kind(model: &Model) -> Option<Kind> {
    Kind::of(model).filter(|_| !model.has_effects() && fast::lanes(model.structure.banks) == 4)
}

/// What a block's number of patches is a multiple of. Seeded draws of the bank depend on it.
pub fn patch_multiple(model: &Model) -> usize {
    if model.structure.is_binomial() && emission_kind(model).is_some() {
        BUNDLE
    } else {
        1
    }
}

#[derive(Default)]
pub struct LaneBuffers {
    /// For each vector of four tables, the step that each lane holds.
    steps: Vec<[u32; 4]>,
    /// By vector, then context.
    odds: Vec<Odds>,
    terms: Terms,
    /// By vector, the tables of a transition that is not binomial.
    probabilities: Vec<f64>,
    partials: LawPartials,
}

/// Writes each vector's log-likelihood and gradient, and returns the vectors that were too extreme.
/// `None` if this module does not cover the model, or would be no faster.
pub(super) fn evaluate(
    block: &Block,
    vectors: &[ParameterVector],
    space: &mut ThreadBuffers,
    out: &mut [f64],
) -> Option<Vec<usize>> {
    let (buffers, scratch) = (&mut space.simd, &mut space.scratch);
    let likelihood = vectors[0].likelihood;
    let kind = emission_kind(&likelihood.model)?;
    if matches!(block.sizes(), Sizes::Mixed(_)) {
        return None;
    }
    // With over 0.2 tables a cell (0.8 for several vectors), it is quicker not to share them.
    let most = if vectors.len() == 1 { 2 } else { 8 };
    let cells = block.patches.len() * likelihood.design.times;
    let unshared =
        block.patches.len() >= FEWEST_PATCHES && 10 * block.steps() as usize > most * cells;
    if !unshared && vectors.len() == 1 {
        return None;
    }

    let submodel = likelihood.model.submodel(Role::Emission);
    let contexts = block.contexts.len();
    let scalar_transition = likelihood.model.structure.transition.name != "binomial";
    // Other transitions have their probabilities computed by `tables`, one vector at a time.
    let is_scalar = |role| scalar_transition && matches!(role, Role::Initial | Role::Transition);
    // Whether a role's probabilities follow from a line in the bank class.
    let is_linear = |role| !(is_scalar(role) || (kind, role) == (Kind::PerClass, Role::Emission));
    let (scalar, linear) = (Role::ALL.map(is_scalar), Role::ALL.map(is_linear));
    let size = if scalar_transition {
        block.probabilities()
    } else {
        0
    };
    let varies = likelihood.extras_vary;
    let entries = if varies { contexts } else { 1 };
    let terms = buffers
        .terms
        .prepare(kind, submodel, entries, vectors.len());
    let lines = vectors.len() * contexts;
    buffers.odds.resize(lines, Odds::default());
    buffers.probabilities.resize(vectors.len() * size, 0.0);
    zeros(&mut buffers.partials.lines, lines);
    zeros(&mut buffers.partials.terms, terms);
    zeros(&mut buffers.partials.counts, buffers.probabilities.len());
    let mut usable = [false; 4];
    for (lane, vector) in vectors.iter().enumerate() {
        let odds = &mut buffers.odds[lane * contexts..];
        usable[lane] = vector.odds(block, linear, odds) && buffers.terms.fill(block, vector, lane);
        if scalar_transition {
            vector.probabilities(block, scalar, &mut buffers.probabilities[lane * size..]);
        }
    }
    let mut run = BlockPass {
        likelihood,
        block,
        buffers,
        scratch,
    };
    let logliks = if unshared {
        [0, 1, 2, 3].map(|vector| usable[vector].then(|| run.across_patches(vector)).flatten())
    } else {
        run.across_vectors(usable)
    };

    let mut too_extreme = Vec::new();
    for (lane, out) in out.chunks_exact_mut(out.len() / vectors.len()).enumerate() {
        let Some(loglik) = logliks[lane].filter(|_| usable[lane]) else {
            too_extreme.push(lane);
            continue;
        };
        out[0] = loglik;
        let (vector, out) = (&vectors[lane], &mut out[1..]);
        let (terms, partials) = (&mut buffers.terms, &buffers.partials);
        vector.add_line_gradient(block, linear, &partials.lines[lane * contexts..], out);
        terms.pull_back(block, vector, lane, &partials.terms, out);
        if scalar_transition {
            let counted = OutcomeCounts::new(&buffers.probabilities, &partials.counts);
            vector.add_gradient(block, scalar, counted.row(lane, size), out);
        }
    }
    Some(too_extreme)
}

fn zeros<T: Copy + Default>(buffer: &mut Vec<T>, count: usize) {
    buffer.clear();
    buffer.resize(count, T::default());
}

struct BlockPass<'a> {
    likelihood: &'a Likelihood,
    block: &'a Block,
    buffers: &'a mut LaneBuffers,
    scratch: &'a mut Scratch,
}

impl BlockPass<'_> {
    fn across_vectors(&mut self, usable: [bool; 4]) -> [Option<f64>; 4] {
        let steps =
            (0..self.block.steps()).map(|step| usable.map(|u| if u { step } else { IDENTITY }));
        self.buffers.steps.clear();
        self.buffers.steps.extend(steps);
        self.pass(&self.block.chains, [0, 1, 2, 3])
    }

    /// Puts a patch in each lane. No table is shared, so the same chains serve every bundle.
    fn across_patches(&mut self, vector: usize) -> Option<f64> {
        let Likelihood { model, design, .. } = self.likelihood;
        let length = design.times + 1;
        let chains = self.likelihood.unshared_chains.get_or_init(|| {
            let tables = (1 + GROUP * length) as u32;
            Chains::new((1..tables).collect(), length, tables, model.structure.banks)
        });
        let (mut patches, mut loglik) = (self.block.chains.iter().peekable(), 0.0);
        while patches.peek().is_some() {
            let steps = &mut self.buffers.steps;
            steps.clear();
            steps.resize(1 + GROUP * length, [IDENTITY; 4]);
            for (index, chain) in patches.by_ref().take(BUNDLE).enumerate() {
                for (lanes, &step) in steps[1 + index / 4 * length..].iter_mut().zip(chain) {
                    lanes[index % 4] = step;
                }
            }
            let lanes = self.pass(chains, [vector; 4]);
            loglik += lanes.into_iter().sum::<Option<f64>>()?;
        }
        Some(loglik)
    }

    /// Builds the tables, runs forward-backward on them, and adds to the laws' derivatives.
    fn pass(&mut self, chains: &Chains, vectors: [usize; 4]) -> [Option<f64>; 4] {
        match self.likelihood.model.structure.banks {
            2 => self.run::<2>(chains, vectors),
            3 => self.run::<3>(chains, vectors),
            4 => self.run::<4>(chains, vectors),
            5 => self.run::<5>(chains, vectors),
            6 => self.run::<6>(chains, vectors),
            7 => self.run::<7>(chains, vectors),
            banks => unreachable!("{banks} classes do not run in lanes"),
        }
    }

    /// [`Self::pass`] for `K` bank classes.
    fn run<const K: usize>(&mut self, chains: &Chains, vectors: [usize; 4]) -> [Option<f64>; 4] {
        let (buffers, scratch) = (&mut *self.buffers, &mut *self.scratch);
        let lanes = LaneInputs {
            block: self.block,
            steps: &buffers.steps,
            odds: &buffers.odds,
            vectors,
            kind: buffers.terms.kind,
            terms: &buffers.terms,
            probabilities: &buffers.probabilities,
            trials: self.likelihood.model.structure.plants - 1,
        };
        let (simd, count) = (self.likelihood.simd, lanes.steps.len());
        let all_binomial = self.likelihood.model.structure.is_binomial();
        if all_binomial {
            simd.run(Build::<K, true>(lanes, scratch.tables(count)));
        } else {
            simd.run(Build::<K, false>(lanes, scratch.tables(count)));
        }
        let logliks = scratch.run::<K>(simd, chains);
        let (d_tables, d_laws) = (scratch.partials(), &mut buffers.partials);
        let partial_sums = if all_binomial {
            simd.run(Differentiate::<K, true>(lanes, d_tables, d_laws))
        } else {
            simd.run(Differentiate::<K, false>(lanes, d_tables, d_laws))
        };
        [0, 1, 2, 3].map(|lane| logliks[lane].filter(|_| partial_sums.0[lane] < MAX_PARTIAL))
    }
}
