//! One pass over the survey, bundle by bundle.
//!
//! Each stage is a job of its own, so that it is compiled only for what it depends on.

use super::bundles::{Bundles, EMERGENCE, GERMINATION, INITIAL, Record, SUPPLY, SURVIVAL};
use super::emission::Emission;
use super::predictor::{Buffers, Lines, State, along_line};
use super::recursion::{Product, Recursion, Trace};
use crate::chain::Path;
use crate::chain::quad::{Arithmetic, Job, Quad};

/// The largest predictor, times the number of trials, at which no product can overflow.
const STEEPEST: f64 = 200.0;

pub struct Pass<'a> {
    pub path: Path,
    pub bundles: &'a Bundles,
    pub theta: &'a [f64],
    pub states: &'a mut [State; 5],
    pub gated: bool,
}

impl Pass<'_> {
    /// Gives the log-likelihood, and leaves the slopes in `states`; or `None` where the
    /// predictors are too extreme. `power` is the highest that the emission takes of its odds.
    pub fn run<E: Emission, const K: usize>(
        &mut self,
        emission: &mut E,
        power: f64,
    ) -> Option<f64> {
        let Self {
            path,
            bundles,
            gated,
            ..
        } = *self;
        let longest = bundles.spans.iter().map(|span| span.len()).max()?;
        let mut buffers = Buffers::new(longest);
        let mut traces = vec![Trace::<K>::BLANK; longest];
        let mut classes = vec![[Quad::default(); K]; longest];
        let mut memos = vec![[E::Memo::default(); K]; longest];
        let mut largest = [Quad::default(); 5];
        // The last bundle may have idle lanes, so it is summed apart.
        let (mut products, mut left_out) = ([Product::ONE; 2], [Quad::default(); 2]);
        for (bundle, span) in bundles.spans.iter().enumerate() {
            let (records, classes) = (&bundles.records[span.clone()], &mut classes[..span.len()]);
            let (apart, buffers) = (usize::from(bundle + 1 == bundles.spans.len()), &mut buffers);
            let real = Quad::of([0, 1, 2, 3], |lane| {
                f64::from(4 * bundle + lane < bundles.patches)
            });
            path.run(Predict(self, bundle, buffers, &mut largest));
            let emitting = Emitting {
                emission,
                records,
                gated,
                buffers,
                classes,
                memos: &mut memos,
            };
            path.run(Chances(emitting, &mut left_out[apart]));
            let (traces, product) = (&mut traces[..], &mut products[apart]);
            path.run(Recursion {
                records,
                buffers,
                classes,
                traces,
                product,
                real,
            });
            path.run(Emitting {
                emission,
                records,
                gated,
                buffers,
                classes,
                memos: &mut memos,
            });
            path.run(Absorb(self, bundle, buffers));
        }

        let size = |which: usize| largest[which].0.into_iter().fold(0.0, f64::max).sqrt();
        let top = (K - 1) as f64;
        let steepest = (power * (size(EMERGENCE) + top * size(GERMINATION)))
            .max(top * (size(SUPPLY) + top * size(SURVIVAL)))
            .max(top * size(INITIAL));
        let mut loglik = 0.0;
        for (apart, lanes) in [4, (bundles.patches - 1) % 4 + 1].into_iter().enumerate() {
            for lane in 0..lanes {
                loglik += products[apart].log(lane)? + left_out[apart].0[lane];
            }
        }
        (steepest < STEEPEST).then_some(loglik)
    }

    /// The first of a predictor's records in a bundle, and their number.
    #[inline(always)]
    fn records(&self, which: usize, bundle: usize) -> (usize, usize) {
        let span = &self.bundles.spans[bundle];
        if which == INITIAL {
            (bundle, 1)
        } else {
            (span.start, span.len())
        }
    }
}

/// Writes the predictors of a bundle, and keeps the largest square of each.
struct Predict<'a>(&'a Pass<'a>, usize, &'a mut Buffers, &'a mut [Quad; 5]);

impl Job for Predict<'_> {
    type Output = ();

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) {
        let Self(pass, bundle, Buffers { values, odds, .. }, largest) = self;
        for (which, predictor) in pass.bundles.predictors.iter().enumerate() {
            let (state, (first, mut count)) = (&pass.states[which], pass.records(which, bundle));
            if predictor.constant(state).is_some() {
                if bundle > 0 {
                    continue;
                }
                count = values[which].len();
            }
            predictor.values(a, pass.theta, state, first, &mut values[which][..count]);
            let mut most = largest[which];
            for (value, odds) in values[which][..count].iter().zip(&mut odds[which]) {
                most = a.max(most, a.mul(*value, *value));
                *odds = a.exp(*value);
            }
            largest[which] = most;
        }
    }
}

/// Hands a bundle's slopes to the predictors.
struct Absorb<'a, 'b>(&'a mut Pass<'b>, usize, &'a Buffers);

impl Job for Absorb<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) {
        let Self(pass, bundle, buffers) = self;
        for (which, predictor) in pass.bundles.predictors.iter().enumerate() {
            let (first, count) = pass.records(which, bundle);
            predictor.absorb(
                a,
                &buffers.slopes[which][..count],
                first,
                &mut pass.states[which],
            );
        }
    }
}

/// As a job, it writes the emission's slopes, given the posterior chances in `classes`.
struct Emitting<'a, E: Emission, const K: usize> {
    emission: &'a mut E,
    records: &'a [Record],
    gated: bool,
    buffers: &'a mut Buffers,
    classes: &'a mut [[Quad; K]],
    memos: &'a mut [[E::Memo; K]],
}

impl<E: Emission, const K: usize> Job for Emitting<'_, E, K> {
    type Output = ();

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) {
        let ([starts, rises, ..], own) = (
            &mut self.buffers.slopes,
            self.classes.iter().zip(self.memos),
        );
        for ((record, (shares, memo)), (start, rise)) in self
            .records
            .iter()
            .zip(own)
            .zip(starts.iter_mut().zip(rises))
        {
            let mut shares = *shares;
            if self.gated {
                shares[0] = Quad::default();
            }
            [*start, *rise] = along_line(a, &self.emission.slopes(a, record, memo, &shares));
        }
    }
}

/// Writes the chances of the plants into `classes`, and adds to the log of what they leave out.
struct Chances<'a, E: Emission, const K: usize>(Emitting<'a, E, K>, &'a mut Quad);

impl<E: Emission, const K: usize> Job for Chances<'_, E, K> {
    type Output = ();

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) {
        let Emitting {
            emission,
            records,
            gated,
            buffers,
            classes,
            memos,
        } = self.0;
        let lines = Lines::new(
            &buffers.values,
            &buffers.odds,
            [EMERGENCE, GERMINATION],
            records.len(),
        );
        let mut left_out = *self.1;
        for (at, (record, (out, memo))) in records
            .iter()
            .zip(classes.iter_mut().zip(memos))
            .enumerate()
        {
            let mut chances;
            (chances, *memo) = emission.chances::<A, K>(a, record, &lines.at(at), &mut left_out);
            if gated {
                chances[0] = record.bare();
            }
            if !record.first {
                let open = Quad::of(record.open, f64::from);
                for chance in &mut chances {
                    *chance = a.mul(*chance, open);
                }
            }
            *out = chances;
        }
        *self.1 = left_out;
    }
}
