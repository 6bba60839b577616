//! The sampler's metric, or mass matrix, as a linear change of coordinates that whitens the target.

use std::sync::Arc;

use super::nuts::{Target, dot};
use crate::error::{Result, require};

/// Each of the first few coordinates moves along a direction of its own, and each of the rest along
/// its axis. So random effects can move with the parameters that they are correlated with.
pub struct Metric {
    /// The directions, end to end.
    directions: Vec<f64>,
    /// By coordinate; 0 for those with a direction.
    scales: Vec<f64>,
}

impl Metric {
    pub fn new(directions: Vec<f64>, scales: Vec<f64>) -> Result<Self> {
        let size = scales.len();
        require(
            size > 0 && directions.len().is_multiple_of(size) && directions.len() / size <= size,
            "the metric has the wrong shape",
        )?;
        Ok(Self { directions, scales })
    }

    pub fn dimension(&self) -> usize {
        self.scales.len()
    }
}

/// A target in the coordinates of a metric.
pub struct Whitened<T> {
    pub target: T,
    metric: Arc<Metric>,
    position: Vec<f64>,
    gradient: Vec<f64>,
}

impl<T> Whitened<T> {
    pub fn new(target: T, metric: Arc<Metric>) -> Self {
        Self {
            target,
            position: metric.scales.clone(),
            gradient: metric.scales.clone(),
            metric,
        }
    }

    /// The target, with its own position at these coordinates.
    #[inline(always)]
    pub fn at_coordinates(&mut self, coordinates: &[f64]) -> (&mut T, &[f64]) {
        let Metric { directions, scales } = &*self.metric;
        for ((out, x), scale) in self.position.iter_mut().zip(coordinates).zip(scales) {
            *out = x * scale;
        }
        // Four directions at a time, so that the position is loaded and stored less often.
        let size = scales.len();
        let fours = directions.chunks_exact(4 * size);
        let rest = fours.remainder().chunks_exact(size);
        for (direction, x) in rest.zip(&coordinates[4 * fours.len()..]) {
            (self.position.iter_mut().zip(direction)).for_each(|(out, a)| *out += x * a);
        }
        for (four, &[w, x, y, z]) in fours.zip(coordinates.as_chunks().0) {
            let [a, b, c, d] = [0, 1, 2, 3].map(|at| &four[at * size..][..size]);
            for (at, out) in self.position[..size].iter_mut().enumerate() {
                *out += (w * a[at] + x * b[at]) + (y * c[at] + z * d[at]);
            }
        }
        (&mut self.target, &self.position)
    }
}

impl<T: Target> Target for Whitened<T> {
    #[inline(always)]
    fn at(&mut self, coordinates: &[f64], out_gradient: &mut [f64]) -> f64 {
        self.at_coordinates(coordinates);
        let density = self.target.at(&self.position, &mut self.gradient);
        let Metric { directions, scales } = &*self.metric;
        for ((out, derivative), scale) in out_gradient.iter_mut().zip(&self.gradient).zip(scales) {
            *out = derivative * scale;
        }
        for (out, direction) in out_gradient
            .iter_mut()
            .zip(directions.chunks_exact(scales.len()))
        {
            *out += dot(direction, &self.gradient);
        }
        density
    }
}
