//! Several chains of the sampler, which can be asked for more draws until they have enough.
//!
//! A chain moves in whitened *coordinates*. The [`Metric`] maps them linearly to a *position*, the
//! argument of the posterior [`Density`], which in turn gives the model's parameter vector.

use std::sync::Arc;

use super::{Chain, Density, Draw, Metric, Tuning, Whitened};
use crate::chain::InstructionSet;
use crate::chain::quad::{Arithmetic, Job};
use crate::error::{Result, require};
use crate::random::Stream;
use crate::workers::Workers;

/// What one chain gave in one round.
#[derive(Default)]
pub struct Round {
    pub draws: Vec<Draw>,
    /// For each draw, the first numbers of its parameter vector.
    pub leading: Vec<f64>,
    /// For every few draws, the position of the density.
    pub positions: Vec<f64>,
}

/// A chain's random numbers depend on the seed and its index, not on how its draws fall in rounds.
pub struct MarkovChains {
    chains: Vec<Chain<Whitened<Density>>>,
    simd: InstructionSet,
    made: usize,
}

impl MarkovChains {
    /// One chain from each of `starts`, which are coordinates of the metric, end to end.
    pub fn new(
        density: &Density,
        metric: Metric,
        starts: &[f64],
        tuning: Tuning,
        seed: u64,
    ) -> Result<Self> {
        let (size, metric) = (density.dimension(), Arc::new(metric));
        require(
            metric.dimension() == size && !starts.is_empty() && starts.len().is_multiple_of(size),
            "each chain needs a position to start from",
        )?;
        require(
            (1..=20).contains(&tuning.depth) && tuning.step > 0.0 && tuning.nuts_every > 0,
            "the sampler needs a step size, a depth and a share of no-U-turn draws",
        )?;
        let chain = |(start, number): (&[f64], u64)| {
            let target = Whitened::new(density.clone(), metric.clone());
            Chain::new(target, start.into(), tuning, Stream::new(seed, number))
        };
        let chains = Vec::from_iter(starts.chunks_exact(size).zip(0..).map(chain));
        require(
            chains.iter().all(Chain::is_possible),
            "the survey is impossible where the sampler starts: look at fixed= and priors=",
        )?;
        Ok(Self {
            chains,
            simd: density.simd(),
            made: 0,
        })
    }

    /// So many `draws` more in each chain. It keeps the `leading` parameters of each draw, and the
    /// position of one draw in `every`.
    pub fn advance(
        &mut self,
        draws: usize,
        leading: usize,
        every: usize,
        workers: &Workers,
    ) -> Vec<Round> {
        let numbers = self.made + 1..=self.made + draws;
        self.made += draws;
        workers.each(self.chains.iter_mut(), |chain| {
            let mut round = Round::default();
            for number in numbers.clone() {
                round.draws.push(self.simd.run(Drawing(chain)));
                let (whitened, coordinates) = chain.state();
                let (density, position) = whitened.at_coordinates(coordinates);
                round
                    .leading
                    .extend(density.theta(position).iter().take(leading));
                if number.is_multiple_of(every) {
                    round.positions.extend(position);
                }
            }
            round
        })
    }
}

/// One draw, as a job, so that the sampler's own loops are compiled for the processor too.
struct Drawing<'a>(&'a mut Chain<Whitened<Density>>);

impl Job for Drawing<'_> {
    type Output = Draw;

    #[inline(always)]
    fn run<A: Arithmetic>(self, _: A) -> Draw {
        self.0.draw()
    }
}
