//! One evaluation of the log-likelihood and its gradient, in single or in double precision.
//!
//! A *block* is patches that run together, one to a SIMD *lane*; [`Bundles`] holds the survey laid
//! out so. A *predictor* is a linear predictor, and a law's *extra* values are its other
//! parameters, such as thresholds. `zero.run` compiles a closure for the SIMD instructions of
//! `zero`'s type.

use super::bundles::{
    Bundles, EMERGENCE, FIRST_PLANTS, GERMINATION, INITIAL, PREDICTORS, SEED_INPUT, SURVIVAL,
};
use super::emission::{Emission, LaneBinomial, LaneOrdinal};
use super::lanes::Lanes;
use super::predictor::State;
use super::recursion::{Buffers, Constants, Product, Recursion};
use crate::likelihood::Likelihood;
use crate::model::Role;

/// The limit on the plants' predictor, the span of thresholds and the logit of extra zeros, as a
/// fraction of [`Lanes::LOG_RANGE`]. The ordinal law multiplies two such odds.
const PLANTS_LIMIT: f64 = 0.4;
/// The limit on the absolute value of any predictor, as the same fraction.
const ANY_LIMIT: f64 = 0.7;

/// What a thread keeps from one pass to the next.
pub struct Pass<L> {
    zero: L,
    states: [State<L>; PREDICTORS],
    buffers: Buffers<L>,
    /// By predictor, its least and its greatest value in this pass.
    ranges: [[L; 2]; PREDICTORS],
}

impl<L: Lanes> Pass<L> {
    pub fn new(bundles: &Bundles<L>, banks: usize, zero: L) -> Self {
        Self {
            zero,
            states: bundles.predictors.each_ref().map(|p| p.state()),
            buffers: Buffers::new(zero, &bundles.blocks, banks),
            ranges: [[zero; 2]; PREDICTORS],
        }
    }

    /// Adds the gradient and returns the log-likelihood. It gives `None`, and a gradient that means
    /// nothing, where the parameters are too extreme for this precision.
    pub fn run(
        &mut self,
        likelihood: &Likelihood,
        bundles: &Bundles<L>,
        theta: &[f64],
        gradient: &mut [f64],
    ) -> Option<f64> {
        let (model, row, zero) = (likelihood.model(), likelihood.design().row(0), self.zero);
        let (structure, submodel, mut values) =
            (&model.structure, model.submodel(Role::Emission), Vec::new());
        submodel.values(theta, row, &mut values);
        let (first_extra, trials) = (submodel.shape.extra_start(), structure.plants - 1);
        let sizes = Constants::new::<L>(
            structure.banks,
            structure.starts_from_plants().then_some(trials),
        );
        let mut d_values = vec![0.0; values.len()];
        let d_extra = &mut d_values[first_extra..];
        let loglik = if structure.emission.name == "ordinal" {
            let law = Some(LaneOrdinal::new(zero, &values[first_extra..]));
            let law = law.filter(|law| law.span() < PLANTS_LIMIT * L::LOG_RANGE)?;
            self.run_blocks(law, sizes, bundles, theta, d_extra)
        } else {
            let logit = values.get(first_extra).copied();
            let fits = logit.is_none_or(|logit| logit.abs() < PLANTS_LIMIT * L::LOG_RANGE);
            let law = fits.then(|| LaneBinomial::new(zero, trials, logit))?;
            self.run_blocks(law, sizes, bundles, theta, d_extra)
        };
        submodel.pull_back(&d_values, row, gradient);
        zero.run(
            #[inline(always)]
            || {
                for (predictor, state) in bundles.predictors.iter().zip(&self.states) {
                    predictor.finish(state, gradient);
                }
            },
        );
        // What has overflowed in any record has reached these sums.
        let finite = self.states.iter().all(State::is_finite);
        loglik.filter(|_| finite && self.is_in_range(structure.banks))
    }

    fn run_blocks<E: Emission<L>>(
        &mut self,
        mut emission: E,
        sizes: Constants,
        bundles: &Bundles<L>,
        theta: &[f64],
        d_extra: &mut [f64],
    ) -> Option<f64> {
        let mut product = Product::new(self.zero);
        for (at, block) in bundles.blocks.iter().enumerate() {
            self.predict(bundles, at, theta);
            Recursion {
                sizes,
                zero: self.zero,
                block,
                emission: &mut emission,
                buffers: &mut self.buffers,
                product: &mut product,
            }
            .run();
            self.accumulate(bundles, at);
        }
        emission.gradient(d_extra);
        product.log()
    }

    /// Writes the odds of a block. Those that never vary are written once, with the first.
    #[inline(never)]
    fn predict(&mut self, bundles: &Bundles<L>, block: usize, theta: &[f64]) {
        self.zero.run(
            #[inline(always)]
            || {
                for (which, predictor) in bundles.predictors.iter().enumerate() {
                    let (state, span) =
                        (&mut self.states[which], bundles.blocks[block].rows(which));
                    let (odds, range) = (&mut self.buffers.odds[which], &mut self.ranges[which]);
                    if block == 0 {
                        predictor.begin(theta, state);
                        *range = [self.zero; 2];
                    } else if predictor.is_constant() {
                        continue;
                    }
                    let count = if predictor.is_constant() {
                        1
                    } else {
                        span.len()
                    };
                    predictor.values(theta, state, span.start, &mut odds[..count]);
                    let [mut least, mut most] = *range;
                    for value in &mut odds[..count] {
                        (least, most, *value) = (least.min(*value), most.max(*value), value.exp());
                    }
                    *range = [least, most];
                    if predictor.is_constant() {
                        let first = odds[0];
                        odds.fill(first);
                    }
                }
            },
        );
    }

    /// Hands a block's derivatives to the predictors.
    #[inline(never)]
    fn accumulate(&mut self, bundles: &Bundles<L>, block: usize) {
        self.zero.run(
            #[inline(always)]
            || {
                for (which, predictor) in bundles.predictors.iter().enumerate() {
                    let (derivatives, span) = (
                        &self.buffers.derivatives[which],
                        bundles.blocks[block].rows(which),
                    );
                    predictor.accumulate(
                        &derivatives[..span.len()],
                        span.start,
                        &mut self.states[which],
                    );
                }
            },
        );
    }

    fn is_in_range(&self, banks: usize) -> bool {
        let top = (banks - 1) as f64;
        // The least and the greatest that a predictor reaches in any bank class, as fractions of
        // the range.
        let extremes = |start: usize, rise: Option<usize>| {
            [0, 1].map(|end| {
                let size = |which: usize| {
                    let sizes = self.ranges[which][end].lanes().map(f64::abs);
                    sizes.fold(0.0, |most, size| if size > most { size } else { most })
                };
                (size(start) + top * rise.map_or(0.0, size)) / L::LOG_RANGE
            })
        };
        let (plants, bank) = (
            (ANY_LIMIT, PLANTS_LIMIT),
            (ANY_LIMIT, ANY_LIMIT.min(top.recip())),
        );
        [
            (extremes(EMERGENCE, Some(GERMINATION)), plants),
            (extremes(FIRST_PLANTS, None), plants),
            (extremes(SEED_INPUT, Some(SURVIVAL)), bank),
            (extremes(INITIAL, None), bank),
        ]
        .iter()
        .all(|&([low, high], (lowest, highest))| low < lowest && high < highest)
    }
}
