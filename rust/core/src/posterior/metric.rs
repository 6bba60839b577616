//! A linear change of coordinates, chosen by a pilot run, in which a target is nearly round.

use std::sync::Arc;

use super::nuts::{Target, dot};
use crate::error::{Result, require};

/// Each of the first few coordinates moves along a direction of its own, and each of the rest along
/// its axis. So effects can follow the parameters that they depend on.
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

pub struct Rounded<T> {
    pub target: T,
    metric: Arc<Metric>,
    position: Vec<f64>,
    gradient: Vec<f64>,
}

impl<T> Rounded<T> {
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
        for (direction, x) in directions.chunks_exact(scales.len()).zip(coordinates) {
            for (out, way) in self.position.iter_mut().zip(direction) {
                *out += x * way;
            }
        }
        (&mut self.target, &self.position)
    }
}

impl<T: Target> Target for Rounded<T> {
    #[inline(always)]
    fn at(&mut self, coordinates: &[f64], slopes: &mut [f64]) -> f64 {
        self.at_coordinates(coordinates);
        let density = self.target.at(&self.position, &mut self.gradient);
        let Metric { directions, scales } = &*self.metric;
        for ((out, slope), scale) in slopes.iter_mut().zip(&self.gradient).zip(scales) {
            *out = slope * scale;
        }
        for (out, direction) in slopes.iter_mut().zip(directions.chunks_exact(scales.len())) {
            *out += dot(direction, &self.gradient);
        }
        density
    }
}
