//! Hamiltonian Monte Carlo. The mass matrix is the identity: the target chooses the coordinates.
//!
//! There are two kinds of transition, and each leaves the target invariant. One is the no-U-turn
//! sampler (Hoffman and Gelman 2014), with multinomial sampling from the trajectory (Betancourt
//! 2017). It suits any scale, but its draw lies only about half a trajectory from its start. The
//! other proposes the end of a short trajectory of random length (Neal 2011). Once the target is
//! whitened, that gives about 1.5 times the effective draws per gradient.
//!
//! The integrator has two stages (Blanes, Casas and Sanz-Serna 2014). On a nearly normal target its
//! error is so much less than the leapfrog's that its step can be over three times as long.

use std::mem::swap;

use crate::random::Stream;

/// A trajectory whose energy rises by this much has diverged, as in Stan.
const DIVERGENT: f64 = 1000.0;
/// Each draw's step size lies within this fraction of the chain's, which prevents periodic orbits.
const JITTER: f64 = 0.15;
/// Coefficient b of the two-stage integrator (Blanes et al. 2014); 0.25 gives two leapfrog steps.
const B: f64 = 0.21;
/// The mean integration time of a short trajectory. On a standard normal, pi / 2 gives independent
/// draws. On field surveys, 2 to 2.5 gave the most effective draws per gradient.
const SHORT_TIME: f64 = 2.2;

pub trait Target {
    /// Writes the gradient and returns the log density. One that is not finite is a divergence.
    fn at(&mut self, position: &[f64], gradient: &mut [f64]) -> f64;
}

#[derive(Clone, Copy)]
pub struct Tuning {
    pub step: f64,
    /// The mean acceptance probability to aim for, if the step size is to be tuned.
    pub acceptance: Option<f64>,
    /// The greatest tree depth: a trajectory has under `2^depth` steps.
    pub depth: usize,
    /// One draw in this many is a no-U-turn draw. The others take short trajectories.
    pub nuts_every: usize,
}

/// How a draw went.
#[derive(Clone, Copy, Default)]
pub struct Draw {
    /// The chain's step size, after any tuning.
    pub step: f64,
    pub gradients: usize,
    pub diverged: bool,
    /// Whether the trajectory reached the greatest depth before it made a U-turn.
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

/// An end of a trajectory. Its momentum points outwards.
#[derive(Clone)]
struct End {
    point: Point,
    momentum: Vec<f64>,
}

impl End {
    #[inline(always)]
    fn energy(&self) -> f64 {
        dot(&self.momentum, &self.momentum) / 2.0 - self.point.density
    }

    /// Takes one step of the integrator. Returns how far the energy then lies below its value at
    /// the start of the trajectory, or `None` for a divergence.
    #[inline(always)]
    fn advance(&mut self, target: &mut impl Target, path: &mut Progress) -> Option<f64> {
        let (Self { point, momentum }, step) = (&mut *self, path.step);
        path.draw.gradients += 2;
        for kick in [B * step, (1.0 - 2.0 * B) * step] {
            let moving = point.position.iter_mut().zip(&mut *momentum);
            for ((position, momentum), derivative) in moving.zip(&point.gradient) {
                *momentum += kick * derivative;
                *position += step / 2.0 * *momentum;
            }
            point.density = target.at(&point.position, &mut point.gradient);
            if !point.density.is_finite() {
                break;
            }
        }
        for (momentum, derivative) in momentum.iter_mut().zip(&point.gradient) {
            *momentum += B * step * derivative;
        }
        let fall = path.energy - self.energy();
        path.draw.diverged = !fall.is_finite() || fall < -DIVERGENT;
        if path.draw.diverged {
            return None;
        }
        path.acceptance += fall.min(0.0).exp();
        Some(fall)
    }
}

/// An earlier position and momentum on the trajectory, kept to test for a U-turn.
#[derive(Clone)]
struct Checkpoint([Vec<f64>; 2]);

impl Checkpoint {
    fn copy(&mut self, end: &End) {
        self.0[0].copy_from_slice(&end.point.position);
        self.0[1].copy_from_slice(&end.momentum);
    }

    /// Whether the trajectory makes a U-turn between here and a later position and momentum. `sign`
    /// is -1 if the momentum here points away from them.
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
    /// The draw from the subtree that is being built.
    proposal: Point,
    ends: [End; 2],
    /// The ends as they were before that subtree: the far one, then the one that it grows from.
    before: [Checkpoint; 2],
    /// Within it: the start of each unfinished subtree, and by depth the end of the last finished.
    firsts: Vec<Checkpoint>,
    lasts: Vec<Checkpoint>,
}

/// What is known of the trajectory so far.
struct Progress {
    step: f64,
    /// The energy at its start.
    energy: f64,
    /// The sum of its points' acceptance probabilities.
    acceptance: f64,
    draw: Draw,
}

impl<T: Target> Chain<T> {
    pub fn new(mut target: T, position: Vec<f64>, tuning: Tuning, stream: Stream) -> Self {
        let (zeros, mut gradient) = (vec![0.0; position.len()], vec![0.0; position.len()]);
        let density = target.at(&position, &mut gradient);
        let checkpoint = Checkpoint([zeros.clone(), zeros.clone()]);
        let current = Point {
            position,
            gradient,
            density,
        };
        let end = End {
            point: current.clone(),
            momentum: zeros,
        };
        Self {
            target,
            tuning,
            stream,
            draws: 0,
            proposal: current.clone(),
            ends: [end.clone(), end],
            before: [checkpoint.clone(), checkpoint.clone()],
            firsts: vec![checkpoint.clone(); tuning.depth],
            lasts: vec![checkpoint; tuning.depth],
            current,
        }
    }

    /// Whether the target's density is above 0 where the chain is.
    pub fn is_possible(&self) -> bool {
        self.current.density.is_finite()
    }

    pub fn state(&mut self) -> (&mut T, &[f64]) {
        (&mut self.target, &self.current.position)
    }

    #[inline(always)]
    pub fn draw(&mut self) -> Draw {
        for pair in self.ends[1].momentum.chunks_mut(2) {
            pair.copy_from_slice(&normal_pair(&mut self.stream)[..pair.len()]);
        }
        self.ends[1].point.copy(&self.current);
        let mut path = Progress {
            step: self.tuning.step * (1.0 + JITTER * (2.0 * self.stream.uniform() - 1.0)),
            energy: self.ends[1].energy(),
            acceptance: 0.0,
            draw: Draw::default(),
        };
        match self.draws % self.tuning.nuts_every {
            0 => self.no_u_turn(&mut path),
            _ => self.short(&mut path),
        }
        self.draws += 1;
        if let Some(wanted) = self.tuning.acceptance {
            // Stochastic approximation (Robbins and Monro 1951) on the log of the step size.
            let excess = 2.0 * path.acceptance / path.draw.gradients as f64 - wanted;
            self.tuning.step *= (2.0 * excess * (self.draws as f64 + 2.0).powf(-0.6)).exp();
        }
        Draw {
            step: self.tuning.step,
            ..path.draw
        }
    }

    /// Proposes the end of a trajectory whose length does not depend on where it goes.
    #[inline(always)]
    fn short(&mut self, path: &mut Progress) {
        let steps = (SHORT_TIME * (0.5 + self.stream.uniform()) / path.step).round() as usize;
        let mut log_ratio = 0.0;
        for _ in 0..steps.clamp(1, (1 << self.tuning.depth) - 1) {
            let Some(fall) = self.ends[1].advance(&mut self.target, path) else {
                return;
            };
            log_ratio = fall;
        }
        if self.stream.uniform() < log_ratio.exp() {
            swap(&mut self.current, &mut self.ends[1].point);
        }
    }

    /// Doubles the trajectory, forwards or backwards, until it makes a U-turn.
    #[inline(always)]
    fn no_u_turn(&mut self, path: &mut Progress) {
        let [backwards, forwards] = &mut self.ends;
        backwards.point.copy(&self.current);
        (backwards.momentum.iter_mut().zip(&forwards.momentum)).for_each(|(out, p)| *out = -p);
        let mut weight = 1.0;
        for depth in 0..self.tuning.depth {
            let end = usize::from(self.stream.uniform() < 0.5);
            self.before[0].copy(&self.ends[1 - end]);
            self.before[1].copy(&self.ends[end]);
            let Some(added) = self.subtree(end, depth, path) else {
                return;
            };
            // Biased progressive sampling: the new half is favoured, which moves the chain further.
            if self.stream.uniform() * weight < added {
                swap(&mut self.current, &mut self.proposal);
            }
            weight += added;
            let ([far, near], End { point, momentum }) = (&self.before, &self.ends[end]);
            let Checkpoint([half_start, half_momentum]) = &self.firsts[0];
            if far.turns(-1.0, &point.position, momentum)
                || depth > 0
                    && (far.turns(-1.0, half_start, half_momentum)
                        || near.turns(1.0, &point.position, momentum))
            {
                return;
            }
        }
        path.draw.cut_off = true;
    }

    /// Adds `2^depth` steps at one end, and returns their weight; or `None` if they diverge
    /// or any of their subtrees makes a U-turn. So that a whole orbit is not missed, each half of a
    /// subtree is also tested with one step of the other half, as in Stan.
    #[inline(always)]
    fn subtree(&mut self, end: usize, depth: usize, path: &mut Progress) -> Option<f64> {
        let (end, mut weight) = (&mut self.ends[end], 0.0);
        for leaf in 0usize..1 << depth {
            // The cap prevents overflow. Only a chain still far from the posterior reaches it.
            let own = end.advance(&mut self.target, path)?.min(300.0).exp();
            weight += own;
            if leaf == 0 || self.stream.uniform() * weight < own {
                self.proposal.copy(&end.point);
            }
            let unfinished = (leaf >> 1).count_ones() as usize;
            let finished = leaf.trailing_ones() as usize;
            for size in 1..=finished {
                let (first, to) = (&self.firsts[unfinished + 1 - size], &end.point.position);
                let across = || {
                    let Checkpoint([half_start, half_momentum]) =
                        &self.firsts[unfinished + 2 - size];
                    first.turns(1.0, half_start, half_momentum)
                        || self.lasts[size - 1].turns(1.0, to, &end.momentum)
                };
                if first.turns(1.0, to, &end.momentum) || size > 1 && across() {
                    return None;
                }
            }
            match finished {
                0 => self.firsts[unfinished].copy(end),
                _ => self.lasts[finished].copy(end),
            }
        }
        Some(weight)
    }
}

/// Two independent standard normal numbers, by the polar method (Marsaglia and Bray 1964).
#[inline(always)]
fn normal_pair(stream: &mut Stream) -> [f64; 2] {
    loop {
        let [x, y] = [2.0 * stream.uniform() - 1.0, 2.0 * stream.uniform() - 1.0];
        let square = x * x + y * y;
        if square < 1.0 && square > 0.0 {
            let scale = (-2.0 * square.ln() / square).sqrt();
            return [scale * x, scale * y];
        }
    }
}

/// A dot product is summed in this many parts, which the processor can add at the same time.
const PARTS: usize = 16;

#[inline(always)]
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<PARTS>(), b.as_chunks::<PARTS>());
    let mut sums = [0.0; PARTS];
    for (a, b) in a.iter().zip(b) {
        (0..PARTS).for_each(|at| sums[at] += a[at] * b[at]);
    }
    for (sum, (a, b)) in sums.iter_mut().zip(a_rest.iter().zip(b_rest)) {
        *sum += a * b;
    }
    for half in [8, 4, 2, 1] {
        (0..half).for_each(|at| sums[at] += sums[at + half]);
    }
    sums[0]
}
