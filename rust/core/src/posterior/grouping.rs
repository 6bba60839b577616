//! From the sampler's position to the effects of one random term, as [`super::density`] describes.
//!
//! Each effect has a coordinate `z` in the position, and an estimate of its Fisher `information`.
//! The `stretch` is `sqrt(1 + information * sd^2)` at the term's mean information.
//!
//! With `k = 1 / (1 + information * sd^2)`, an effect is `sd * (sqrt(k) z + (stretch - 1) m)`,
//! where `m` is a weighted mean of the `sqrt(k) z`. The effects' own mean is `sd * stretch * m`.

use super::nuts::dot;

/// Sums over a stratum at one position, kept between the two halves of a gradient.
#[derive(Clone, Copy)]
pub(super) struct Sums {
    /// The square root of `k`.
    root: f64,
    coordinates: f64,
    /// The sum of each coordinate times the derivative in its standardised effect.
    derivatives: f64,
}

/// Effects that share their information.
struct Stratum {
    information: f64,
    /// The weight of each in the mean.
    weight: f64,
    /// Their places in the parameter vector.
    places: Vec<u32>,
    ones: Vec<f64>,
}

impl Stratum {
    fn root(&self, sd: f64) -> f64 {
        (1.0 + self.information * sd * sd).sqrt().recip()
    }
}

/// The free effects of one random term.
pub struct Grouping {
    /// The place of their standard deviation in the parameter vector.
    pub(super) sd: usize,
    /// The index, among the priors, of the intercept that is confounded with their mean.
    pub(super) intercept: Option<usize>,
    pub(super) count: usize,
    strata: Vec<Stratum>,
    /// Their mean information; 0 with no intercept, since nothing then offsets a stretch.
    information: f64,
}

impl Grouping {
    /// `effects` has each one's place and information. A position holds them in order of the
    /// latter.
    pub fn new(sd: usize, intercept: Option<usize>, mut effects: Vec<(u32, f64)>) -> Self {
        effects.sort_by(|a, b| a.1.total_cmp(&b.1));
        let (count, total) = (
            effects.len(),
            effects.iter().map(|effect| effect.1).sum::<f64>(),
        );
        let stratum = |stratum: &[(u32, f64)]| Stratum {
            information: stratum[0].1,
            weight: (1.0 + stratum[0].1) / (count as f64 + total),
            ones: vec![1.0; stratum.len()],
            places: stratum.iter().map(|effect| effect.0).collect(),
        };
        Self {
            sd,
            intercept,
            count,
            strata: effects.chunk_by(|a, b| a.1 == b.1).map(stratum).collect(),
            information: intercept.map_or(0.0, |_| total / count.max(1) as f64),
        }
    }

    pub(super) fn fits(&self, parameters: usize, priors: usize) -> bool {
        let mut places = self.strata.iter().flat_map(|stratum| &stratum.places);
        self.sd < parameters
            && self.intercept.is_none_or(|prior| prior < priors)
            && places.all(|&at| (at as usize) < parameters)
    }

    /// Each stratum, with where its coordinates lie among the grouping's.
    fn spans(&self) -> impl Iterator<Item = (&Stratum, std::ops::Range<usize>)> {
        self.strata.iter().scan(0, |end, stratum| {
            *end += stratum.places.len();
            Some((stratum, *end - stratum.places.len()..*end))
        })
    }

    /// The weighted mean `m`.
    fn mean(&self, sums: &[Sums]) -> f64 {
        let parts = self.strata.iter().zip(sums);
        (parts.map(|(stratum, sums)| stratum.weight * sums.root * sums.coordinates)).sum()
    }

    fn stretch(&self, sd: f64) -> f64 {
        (1.0 + self.information * sd * sd).sqrt()
    }

    /// Writes the effects into `theta`, and returns their weighted mean.
    #[inline(always)]
    pub(super) fn write(
        &self,
        coordinates: &[f64],
        sums: &mut Vec<Sums>,
        theta: &mut [f64],
    ) -> f64 {
        let sd = theta[self.sd];
        sums.clear();
        for (stratum, span) in self.spans() {
            sums.push(Sums {
                root: stratum.root(sd),
                coordinates: dot(&coordinates[span], &stratum.ones),
                derivatives: 0.0,
            });
        }
        let (mean, stretch) = (self.mean(sums), self.stretch(sd));
        for ((stratum, span), sums) in self.spans().zip(&*sums) {
            let (scale, shift) = (sd * sums.root, sd * (stretch - 1.0) * mean);
            for (&at, z) in stratum.places.iter().zip(&coordinates[span]) {
                theta[at as usize] = scale * z + shift;
            }
        }
        sd * stretch * mean
    }

    /// The inverse of [`Self::write`]: writes the coordinates that give the effects in `theta`.
    pub(super) fn read(&self, theta: &[f64], coordinates: &mut [f64]) -> f64 {
        let sd = theta[self.sd];
        let sum = |stratum: &Stratum| {
            stratum
                .places
                .iter()
                .map(|&at| theta[at as usize])
                .sum::<f64>()
        };
        let mean: f64 = self
            .strata
            .iter()
            .map(|stratum| stratum.weight * sum(stratum))
            .sum();
        let shift = mean * (1.0 - self.stretch(sd).recip());
        for (stratum, span) in self.spans() {
            let scale = (sd * stratum.root(sd)).max(f64::MIN_POSITIVE);
            for (&at, z) in stratum.places.iter().zip(&mut coordinates[span]) {
                *z = (theta[at as usize] - shift) / scale;
            }
        }
        mean
    }

    /// The log prior of the coordinates, and the part of the derivative in `sd` that passes through
    /// the effects. Given the rest of the density's derivatives in the effects and in the
    /// intercept, it writes those in the coordinates.
    #[inline(always)]
    pub(super) fn density(
        &self,
        coordinates: &[f64],
        sums: &mut [Sums],
        sd: f64,
        d_theta: &[f64],
        d_intercept: f64,
        derivatives: &mut [f64],
    ) -> (f64, f64) {
        let (mean, stretch) = (self.mean(sums), self.stretch(sd));
        let shift = (stretch - 1.0) * mean;
        let (mut density, mut d_sd, mut d_shift) =
            (stretch.ln(), -d_intercept * stretch * mean, 0.0);
        for ((stratum, span), sums) in self.spans().zip(&mut *sums) {
            let (coordinates, derivatives) = (&coordinates[span.clone()], &mut derivatives[span]);
            for (derivative, &at) in derivatives.iter_mut().zip(&stratum.places) {
                *derivative = d_theta[at as usize];
            }
            // An effect in units of `sd` is `root * z + shift`.
            let (root, count) = (sums.root, coordinates.len() as f64);
            let (d_sum, d_dot_z) = (
                dot(derivatives, &stratum.ones),
                dot(derivatives, coordinates),
            );
            let unit_sum = root * sums.coordinates + count * shift;
            let unit_dot_z = root * dot(coordinates, coordinates) + shift * sums.coordinates;
            sums.derivatives = sd * d_dot_z - unit_dot_z;
            d_shift += sd * d_sum - unit_sum;
            d_sd += root * d_dot_z + shift * d_sum;
            density += count * root.ln() - 0.5 * (root * unit_dot_z + shift * unit_sum);
        }
        let d_mean = (stretch - 1.0) * d_shift - d_intercept * sd * stretch;
        let d_stretch = mean * (d_shift - d_intercept * sd) + 1.0 / stretch;
        d_sd += d_stretch * self.information * sd / stretch;
        for ((stratum, span), sums) in self.spans().zip(&*sums) {
            let (root, shared) = (sums.root, d_mean * stratum.weight);
            let d_log_root =
                span.len() as f64 + root * (sums.derivatives + shared * sums.coordinates);
            d_sd -= d_log_root * stratum.information * sd * root * root;
            for (z, derivative) in coordinates[span.clone()].iter().zip(&mut derivatives[span]) {
                *derivative = (sd * *derivative - root * z + (shared - shift)) * root;
            }
        }
        (density, d_sd)
    }
}
