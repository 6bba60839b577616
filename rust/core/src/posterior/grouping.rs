//! From a position's numbers to the effects of one random term, as [`super::density`] describes.
//!
//! With `k = 1 / (1 + information * sd^2)`, an effect is `sd * (sqrt(k) z + (stretch - 1) m)`,
//! where `m` is a weighted mean of the `sqrt(k) z`. The effects' own mean is `sd * stretch * m`.

/// Effects that share their information.
struct Run {
    information: f64,
    /// The weight of each in the mean.
    weight: f64,
    /// Their places in the parameter vector.
    places: Vec<u32>,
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

    /// `m`, and the stretch.
    fn mean(&self, numbers: &[f64], sd: f64) -> (f64, f64) {
        let parts = self
            .spans()
            .map(|(run, span)| run.weight * run.root(sd) * numbers[span].iter().sum::<f64>());
        (parts.sum(), (1.0 + self.information * sd * sd).sqrt())
    }

    /// Writes the effects into `theta`, and returns their weighted mean.
    pub(super) fn write(&self, numbers: &[f64], theta: &mut [f64]) -> f64 {
        let sd = theta[self.sd];
        let (mean, stretch) = self.mean(numbers, sd);
        for (run, span) in self.spans() {
            let (scale, shift) = (sd * run.root(sd), sd * (stretch - 1.0) * mean);
            for (&at, z) in run.places.iter().zip(&numbers[span]) {
                theta[at as usize] = scale * z + shift;
            }
        }
        sd * stretch * mean
    }

    /// The log prior of the numbers, and the slope in `sd` that passes through them. It writes
    /// their slopes, given those of the rest of the density in the effects and in the baseline.
    pub(super) fn density(
        &self,
        numbers: &[f64],
        sd: f64,
        of_theta: &[f64],
        of_baseline: f64,
        slopes: &mut [f64],
    ) -> (f64, f64) {
        let (mean, stretch) = self.mean(numbers, sd);
        let (mut density, mut of_sd, mut total) =
            (stretch.ln(), -of_baseline * stretch * mean, 0.0);
        for (run, span) in self.spans() {
            let (root, shift) = (run.root(sd), (stretch - 1.0) * mean);
            for ((&at, z), slope) in run
                .places
                .iter()
                .zip(&numbers[span.clone()])
                .zip(&mut slopes[span])
            {
                let (standard, of_effect) = (root * z + shift, of_theta[at as usize]);
                *slope = sd * of_effect - standard;
                total += *slope;
                of_sd += of_effect * standard;
                density -= 0.5 * standard * standard;
            }
            density += run.places.len() as f64 * root.ln();
        }
        let of_mean = (stretch - 1.0) * total - of_baseline * sd * stretch;
        let of_stretch = mean * (total - of_baseline * sd) + 1.0 / stretch;
        of_sd += of_stretch * self.information * sd / stretch;
        for (run, span) in self.spans() {
            let (root, mut of_log_root) = (run.root(sd), run.places.len() as f64);
            for (z, slope) in numbers[span.clone()].iter().zip(&mut slopes[span]) {
                *slope = (*slope + of_mean * run.weight) * root;
                of_log_root += *slope * z;
            }
            of_sd -= of_log_root * run.information * sd * root * root;
        }
        (density, of_sd)
    }
}
