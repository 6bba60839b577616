//! From a position's numbers to the effects of one random term, as [`super::density`] describes.
//!
//! With `k = 1 / (1 + information * sd^2)`, an effect is `sd * (sqrt(k) z + (stretch - 1) m)`,
//! where `m` is a weighted mean of the `sqrt(k) z`. The effects' own mean is `sd * stretch * m`.

use super::nuts::dot;

/// What one position gives a run.
#[derive(Clone, Copy)]
pub(super) struct Sums {
    /// The square root of `k`.
    root: f64,
    numbers: f64,
    /// Of each number times the slope in its standardised effect.
    slopes: f64,
}

/// Effects that share their information.
struct Run {
    information: f64,
    /// The weight of each in the mean.
    weight: f64,
    /// Their places in the parameter vector.
    places: Vec<u32>,
    ones: Vec<f64>,
}

impl Run {
    fn root(&self, sd: f64) -> f64 {
        (1.0 + self.information * sd * sd).sqrt().recip()
    }
}

/// The free effects of one random term.
pub struct Grouping {
    /// The place of their standard deviation in the parameter vector.
    pub(super) sd: usize,
    /// The prior whose number gives up their mean.
    pub(super) baseline: Option<usize>,
    pub(super) count: usize,
    runs: Vec<Run>,
    /// Their mean information; 0 with no baseline, since nothing then offsets a stretch.
    information: f64,
}

impl Grouping {
    /// `effects` has each one's place and information. Their order in a position is by the latter.
    pub fn new(sd: usize, baseline: Option<usize>, mut effects: Vec<(u32, f64)>) -> Self {
        effects.sort_by(|a, b| a.1.total_cmp(&b.1));
        let (count, total) = (
            effects.len(),
            effects.iter().map(|effect| effect.1).sum::<f64>(),
        );
        let run = |run: &[(u32, f64)]| Run {
            information: run[0].1,
            weight: (1.0 + run[0].1) / (count as f64 + total),
            ones: vec![1.0; run.len()],
            places: run.iter().map(|effect| effect.0).collect(),
        };
        Self {
            sd,
            baseline,
            count,
            runs: effects.chunk_by(|a, b| a.1 == b.1).map(run).collect(),
            information: baseline.map_or(0.0, |_| total / count.max(1) as f64),
        }
    }

    pub(super) fn fits(&self, parameters: usize, priors: usize) -> bool {
        let mut places = self.runs.iter().flat_map(|run| &run.places);
        self.sd < parameters
            && self.baseline.is_none_or(|prior| prior < priors)
            && places.all(|&at| (at as usize) < parameters)
    }

    /// Each run, with where its numbers lie among the grouping's.
    fn spans(&self) -> impl Iterator<Item = (&Run, std::ops::Range<usize>)> {
        self.runs.iter().scan(0, |end, run| {
            *end += run.places.len();
            Some((run, *end - run.places.len()..*end))
        })
    }

    /// `m`
    fn mean(&self, sums: &[Sums]) -> f64 {
        let parts = self.runs.iter().zip(sums);
        (parts.map(|(run, sums)| run.weight * sums.root * sums.numbers)).sum()
    }

    fn stretch(&self, sd: f64) -> f64 {
        (1.0 + self.information * sd * sd).sqrt()
    }

    /// Writes the effects into `theta`, and returns their weighted mean.
    #[inline(always)]
    pub(super) fn write(&self, numbers: &[f64], sums: &mut Vec<Sums>, theta: &mut [f64]) -> f64 {
        let sd = theta[self.sd];
        sums.clear();
        for (run, span) in self.spans() {
            sums.push(Sums {
                root: run.root(sd),
                numbers: dot(&numbers[span], &run.ones),
                slopes: 0.0,
            });
        }
        let (mean, stretch) = (self.mean(sums), self.stretch(sd));
        for ((run, span), sums) in self.spans().zip(&*sums) {
            let (scale, shift) = (sd * sums.root, sd * (stretch - 1.0) * mean);
            for (&at, z) in run.places.iter().zip(&numbers[span]) {
                theta[at as usize] = scale * z + shift;
            }
        }
        sd * stretch * mean
    }

    /// The inverse of [`Self::write`]: writes the numbers that give the effects in `theta`.
    pub(super) fn read(&self, theta: &[f64], numbers: &mut [f64]) -> f64 {
        let sd = theta[self.sd];
        let sum = |run: &Run| run.places.iter().map(|&at| theta[at as usize]).sum::<f64>();
        let mean: f64 = self.runs.iter().map(|run| run.weight * sum(run)).sum();
        let shift = mean * (1.0 - self.stretch(sd).recip());
        for (run, span) in self.spans() {
            let scale = (sd * run.root(sd)).max(f64::MIN_POSITIVE);
            for (&at, z) in run.places.iter().zip(&mut numbers[span]) {
                *z = (theta[at as usize] - shift) / scale;
            }
        }
        mean
    }

    /// The log prior of the numbers, and the slope in `sd` that passes through them. It writes
    /// their slopes, given those of the rest of the density in the effects and in the baseline.
    #[inline(always)]
    pub(super) fn density(
        &self,
        numbers: &[f64],
        sums: &mut [Sums],
        sd: f64,
        of_theta: &[f64],
        of_baseline: f64,
        slopes: &mut [f64],
    ) -> (f64, f64) {
        let (mean, stretch) = (self.mean(sums), self.stretch(sd));
        let shift = (stretch - 1.0) * mean;
        let (mut density, mut of_sd, mut total) =
            (stretch.ln(), -of_baseline * stretch * mean, 0.0);
        for ((run, span), sums) in self.spans().zip(&mut *sums) {
            let (numbers, slopes) = (&numbers[span.clone()], &mut slopes[span]);
            for (slope, &at) in slopes.iter_mut().zip(&run.places) {
                *slope = of_theta[at as usize];
            }
            // A standardised effect is `root * z + shift`.
            let (root, count) = (sums.root, numbers.len() as f64);
            let (pull, moment) = (dot(slopes, &run.ones), dot(slopes, numbers));
            let standards = root * sums.numbers + count * shift;
            let products = root * dot(numbers, numbers) + shift * sums.numbers;
            sums.slopes = sd * moment - products;
            total += sd * pull - standards;
            of_sd += root * moment + shift * pull;
            density += count * root.ln() - 0.5 * (root * products + shift * standards);
        }
        let of_mean = (stretch - 1.0) * total - of_baseline * sd * stretch;
        let of_stretch = mean * (total - of_baseline * sd) + 1.0 / stretch;
        of_sd += of_stretch * self.information * sd / stretch;
        for ((run, span), sums) in self.spans().zip(&*sums) {
            let (root, shared) = (sums.root, of_mean * run.weight);
            let of_log_root = span.len() as f64 + root * (sums.slopes + shared * sums.numbers);
            of_sd -= of_log_root * run.information * sd * root * root;
            for (z, slope) in numbers[span.clone()].iter().zip(&mut slopes[span]) {
                *slope = (sd * *slope - root * z + (shared - shift)) * root;
            }
        }
        (density, of_sd)
    }
}
