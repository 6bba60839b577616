//! The no-U-turn sampler (Hoffman and Gelman 2014), drawing from each path in proportion to its
//! densities (Betancourt 2017). Its metric is the identity: the target chooses the coordinates.
//!
//! A step takes two gradients (Blanes, Casas and Sanz-Serna 2014). On a nearly normal target its
//! error is so much less than the leapfrog's that it can be over three times as long.

use std::f64::consts::TAU;
use std::mem::swap;

use crate::random::Stream;

/// A path whose energy rises by this much has diverged.
const DIVERGENT: f64 = 1000.0;
/// Each draw's step lies within this share of the chain's, so that paths cannot fall into a rhythm.
const JITTER: f64 = 0.15;

/// The share of a step's push that each of its two ends gives. A quarter makes it two leapfrogs.
const OUTER: f64 = 0.21;

pub trait Target {
    /// Writes the gradient and returns the log density. One that is not finite is a divergence.
    fn at(&mut self, position: &[f64], gradient: &mut [f64]) -> f64;
}

#[derive(Clone, Copy)]
pub struct Tuning {
    pub step: f64,
    /// The share of steps to accept, if the step is to be tuned. More means shorter steps.
    pub acceptance: Option<f64>,
    /// A path has under two to this power of steps.
    pub depth: usize,
}

/// How a draw went.
#[derive(Clone, Copy, Default)]
pub struct Draw {
    /// The chain's step, after any tuning.
    pub step: f64,
    pub gradients: usize,
    pub diverged: bool,
    /// Whether the path was cut off before it turned.
    pub cut_off: bool,
}

#[derive(Clone)]
struct Point {
    position: Vec<f64>,
    gradient: Vec<f64>,
    density: f64,
}

impl Point {
    fn copy(&mut self, other: &Self) {
        self.position.copy_from_slice(&other.position);
        self.gradient.copy_from_slice(&other.gradient);
        self.density = other.density;
    }
}

/// A position on the path, and its momentum.
#[derive(Clone)]
struct Mark([Vec<f64>; 2]);

impl Mark {
    fn copy(&mut self, (point, momentum): &(Point, Vec<f64>)) {
        self.0[0].copy_from_slice(&point.position);
        self.0[1].copy_from_slice(momentum);
    }

    /// Whether the path has turned between here and a later point. `sign` is -1 if this momentum
    /// points away from it.
    #[inline(always)]
    fn turns(&self, sign: f64, to: &[f64], last: &[f64]) -> bool {
        let [from, first] = &self.0;
        sign * (dot(to, first) - dot(from, first)) <= 0.0 || dot(to, last) <= dot(from, last)
    }
}

pub struct Chain<T> {
    target: T,
    tuning: Tuning,
    stream: Stream,
    draws: usize,
    current: Point,
    /// The draw from the half of the path that is being built.
    proposal: Point,
    /// The two ends of the path, each with its momentum, which points outwards.
    ends: [(Point, Vec<f64>); 2],
    /// The ends as they were before that half: the far one, then the one that it grows from.
    before: [Mark; 2],
    /// The start of each open stretch of that half, and by depth the end of the latest closed one.
    firsts: Vec<Mark>,
    lasts: Vec<Mark>,
}

/// The sums over a path so far.
struct Totals {
    /// Minus the energy at its start.
    start: f64,
    accepted: f64,
    draw: Draw,
}

impl<T: Target> Chain<T> {
    pub fn new(mut target: T, position: Vec<f64>, tuning: Tuning, stream: Stream) -> Self {
        let (blank, mut gradient) = (vec![0.0; position.len()], vec![0.0; position.len()]);
        let density = target.at(&position, &mut gradient);
        let mark = Mark([blank.clone(), blank.clone()]);
        let current = Point {
            position,
            gradient,
            density,
        };
        Self {
            target,
            tuning,
            stream,
            draws: 0,
            proposal: current.clone(),
            ends: [0, 1].map(|_| (current.clone(), blank.clone())),
            before: [mark.clone(), mark.clone()],
            firsts: vec![mark.clone(); tuning.depth],
            lasts: vec![mark; tuning.depth],
            current,
        }
    }

    /// Whether the target is possible where the chain is.
    pub fn is_possible(&self) -> bool {
        self.current.density.is_finite()
    }

    pub fn state(&mut self) -> (&mut T, &[f64]) {
        (&mut self.target, &self.current.position)
    }

    #[inline(always)]
    pub fn draw(&mut self) -> Draw {
        let step = self.tuning.step * (1.0 + JITTER * (2.0 * self.stream.uniform() - 1.0));
        let [(left, backwards), (right, forwards)] = &mut self.ends;
        for pair in forwards.chunks_mut(2) {
            let radius = (-2.0 * (1.0 - self.stream.uniform()).ln()).sqrt();
            let (sine, cosine) = (TAU * self.stream.uniform()).sin_cos();
            (pair.iter_mut().zip([sine, cosine])).for_each(|(out, unit)| *out = radius * unit);
        }
        (backwards.iter_mut().zip(&*forwards)).for_each(|(back, forth)| *back = -forth);
        left.copy(&self.current);
        right.copy(&self.current);
        let mut totals = Totals {
            start: self.current.density - dot(forwards, forwards) / 2.0,
            accepted: 0.0,
            draw: Draw::default(),
        };
        let mut weight = 1.0;
        for depth in 0..self.tuning.depth {
            let end = usize::from(self.stream.uniform() < 0.5);
            self.before[0].copy(&self.ends[1 - end]);
            self.before[1].copy(&self.ends[end]);
            let Some(added) = self.double(end, depth, step, &mut totals) else {
                break;
            };
            // The new half is favoured, which carries the chain further.
            if self.stream.uniform() * weight < added {
                swap(&mut self.current, &mut self.proposal);
            }
            weight += added;
            let ([far, near], (point, momentum)) = (&self.before, &self.ends[end]);
            let Mark([joint, onwards]) = &self.firsts[0];
            if far.turns(-1.0, &point.position, momentum)
                || depth > 0
                    && (far.turns(-1.0, joint, onwards)
                        || near.turns(1.0, &point.position, momentum))
            {
                break;
            }
            totals.draw.cut_off = depth + 1 == self.tuning.depth;
        }
        self.draws += 1;
        if let Some(wanted) = self.tuning.acceptance {
            let excess = 2.0 * totals.accepted / totals.draw.gradients as f64 - wanted;
            self.tuning.step *= (2.0 * excess * (self.draws as f64 + 2.0).powf(-0.6)).exp();
        }
        Draw {
            step: self.tuning.step,
            ..totals.draw
        }
    }

    /// Adds two to the `depth` steps at one end, and returns their weight; or `None` if they diverge
    /// or any stretch of them turns, a stretch being a half, a quarter and so on. So that a whole
    /// circle is not missed, each half of a stretch is also tested with one step of the other.
    #[inline(always)]
    fn double(&mut self, end: usize, depth: usize, step: f64, totals: &mut Totals) -> Option<f64> {
        let (end, mut weight) = (&mut self.ends[end], 0.0);
        for leaf in 0usize..1 << depth {
            let (point, momentum) = &mut *end;
            totals.draw.gradients += 2;
            for push in [OUTER * step, (1.0 - 2.0 * OUTER) * step] {
                let moving = point.position.iter_mut().zip(&mut *momentum);
                for ((position, momentum), slope) in moving.zip(&point.gradient) {
                    *momentum += push * slope;
                    *position += step / 2.0 * *momentum;
                }
                point.density = self.target.at(&point.position, &mut point.gradient);
                if !point.density.is_finite() {
                    break;
                }
            }
            let push = OUTER * step;
            for (momentum, slope) in momentum.iter_mut().zip(&point.gradient) {
                *momentum += push * slope;
            }
            let gain = point.density - dot(momentum, momentum) / 2.0 - totals.start;
            if !gain.is_finite() || gain < -DIVERGENT {
                totals.draw.diverged = true;
                return None;
            }
            // Only a chain that is still far from the posterior gains so much.
            let own = gain.min(300.0).exp();
            (weight, totals.accepted) = (weight + own, totals.accepted + own.min(1.0));
            if leaf == 0 || self.stream.uniform() * weight < own {
                self.proposal.copy(point);
            }
            let (open, closed) = (
                (leaf >> 1).count_ones() as usize,
                leaf.trailing_ones() as usize,
            );
            for size in 1..=closed {
                let (first, to) = (&self.firsts[open + 1 - size], &point.position);
                let across = || {
                    let Mark([joint, onwards]) = &self.firsts[open + 2 - size];
                    first.turns(1.0, joint, onwards)
                        || self.lasts[size - 1].turns(1.0, to, momentum)
                };
                if first.turns(1.0, to, momentum) || size > 1 && across() {
                    return None;
                }
            }
            match closed {
                0 => self.firsts[open].copy(end),
                _ => self.lasts[closed].copy(end),
            }
        }
        Some(weight)
    }
}

/// Sums are kept in this many parts, so that they do not wait for each other.
const PARTS: usize = 8;

#[inline(always)]
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<PARTS>(), b.as_chunks::<PARTS>());
    let mut sums = [0.0; PARTS];
    for (a, b) in a.iter().zip(b) {
        (0..PARTS).for_each(|at| sums[at] += a[at] * b[at]);
    }
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| a * b);
    sums.into_iter().chain(rest).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The logs of gamma variables, which are skewed. Their exponentials have the shapes as both
    /// their means and their variances.
    struct Gammas;

    const SHAPES: [f64; 3] = [1.0, 3.0, 20.0];

    impl Target for Gammas {
        fn at(&mut self, position: &[f64], gradient: &mut [f64]) -> f64 {
            let terms = position.iter().zip(gradient).zip(SHAPES);
            let term = |((x, slope), shape): ((&f64, &mut f64), f64)| {
                *slope = shape - x.exp();
                shape * x - x.exp()
            };
            terms.map(term).sum()
        }
    }

    fn chain(step: f64, acceptance: Option<f64>, depth: usize) -> Chain<Gammas> {
        let tuning = Tuning {
            step,
            acceptance,
            depth,
        };
        // It starts at the mode, where the gradient is 0.
        Chain::new(
            Gammas,
            SHAPES.map(f64::ln).into(),
            tuning,
            Stream::new(0, 0),
        )
    }

    #[test]
    fn draws_have_the_moments_of_a_skewed_target_at_any_step_and_depth() {
        const DRAWS: f64 = 60_000.0;
        for (step, depth) in [(0.15, 8), (0.7, 8), (0.6, 2)] {
            let (mut chain, mut sums) = (chain(step, None, depth), [[0.0; 2]; 3]);
            for _ in 0..DRAWS as usize {
                chain.draw();
                for ((sums, x), shape) in sums.iter_mut().zip(chain.state().1).zip(SHAPES) {
                    let standard = (x.exp() - shape) / shape.sqrt();
                    *sums = [
                        sums[0] + standard / DRAWS,
                        sums[1] + standard.powi(2) / DRAWS,
                    ];
                }
            }
            for [mean, variance] in sums {
                assert!(
                    mean.abs() < 0.04 && (variance - 1.0).abs() < 0.08,
                    "{sums:?}"
                );
            }
        }
    }

    #[test]
    fn paths_that_are_cut_off_or_diverge_say_so() {
        assert!(chain(1e-3, None, 4).draw().cut_off);
        let wild = chain(1e3, None, 4).draw();
        assert!(wild.diverged && !wild.cut_off);
    }

    #[test]
    fn tuning_finds_the_step_from_either_side() {
        for start in [0.02, 5.0] {
            let mut chain = chain(start, Some(0.8), 8);
            let step = (0..500).map(|_| chain.draw().step).last().unwrap();
            assert!((0.4..0.95).contains(&step), "{step}");
        }
    }
}
