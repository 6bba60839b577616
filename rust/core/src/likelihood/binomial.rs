//! A short cut for binomial laws: step tables built, and differentiated, four at a time.
//!
//! The lanes hold four parameter vectors or, where cells share few tables, four patches. The
//! results equal those of [`super::tables`], which takes over whatever is declined here.

use super::block::{Block, IDENTITY};
use super::lanes::{Build, Differentiate, Lanes};
use super::tables::Point;
use crate::chain::fast::{self, STEEPEST, Scratch};
use crate::chain::{Chains, Sizes};
use crate::law::{Line, Odds};
use crate::model::Model;

/// Chains of four patches that advance together, to hide the latency of each other's steps.
const GROUP: usize = 2;
/// The patches that run together when they fill the lanes.
pub const BUNDLE: usize = 4 * GROUP;

pub fn suits(model: &Model) -> bool {
    model.structure.is_binomial() && !model.has_effects() && fast::lanes(model.structure.banks) == 4
}

#[derive(Default)]
pub struct Buffers {
    /// For each table, the step in each lane.
    steps: Vec<[u32; 4]>,
    /// By point, then context.
    odds: Vec<Odds>,
    slopes: Vec<Line>,
}

/// Writes each point's log-likelihood and gradient, and returns the points that it declined.
/// `None` if the short cut does not apply, or would not pay.
pub fn evaluate(
    block: &Block,
    points: &[Point],
    buffers: &mut Buffers,
    scratch: &mut Scratch,
    out: &mut [f64],
) -> Option<Vec<usize>> {
    let likelihood = points[0].likelihood;
    if !suits(&likelihood.model) || matches!(block.sizes(), Sizes::Mixed(_)) {
        return None;
    }
    // Tables per cell, in tenths, beyond which it is quicker to share none.
    let most = if points.len() == 1 { 2 } else { 8 };
    let cells = block.patches.len() * likelihood.design.times;
    let unshared = block.patches.len() >= BUNDLE / 2 && 10 * block.steps() as usize > most * cells;
    if !unshared && points.len() == 1 {
        return None;
    }

    let contexts = block.contexts.len();
    buffers
        .odds
        .resize(points.len() * contexts, Odds::default());
    buffers.slopes.clear();
    buffers.slopes.resize(buffers.odds.len(), Line::default());
    let mut usable = [false; 4];
    for (lane, odds) in buffers.odds.chunks_exact_mut(contexts).enumerate() {
        usable[lane] = points[lane].odds(block, odds);
    }
    let mut run = Run {
        point: &points[0],
        block,
        buffers,
        scratch,
    };
    let logliks = if unshared {
        [0, 1, 2, 3].map(|point| usable[point].then(|| run.across_patches(point)).flatten())
    } else {
        run.across_points(usable)
    };

    let mut declined = Vec::new();
    for (lane, out) in out.chunks_exact_mut(out.len() / points.len()).enumerate() {
        if let Some(loglik) = logliks[lane].filter(|_| usable[lane]) {
            out[0] = loglik;
            let slopes = &buffers.slopes[lane * contexts..];
            points[lane].add_line_gradient(block, slopes, &mut out[1..]);
        } else {
            declined.push(lane);
        }
    }
    Some(declined)
}

struct Run<'a> {
    point: &'a Point<'a>,
    block: &'a Block,
    buffers: &'a mut Buffers,
    scratch: &'a mut Scratch,
}

impl Run<'_> {
    fn across_points(&mut self, usable: [bool; 4]) -> [Option<f64>; 4] {
        let steps =
            (0..self.block.steps()).map(|step| usable.map(|u| if u { step } else { IDENTITY }));
        self.buffers.steps.clear();
        self.buffers.steps.extend(steps);
        self.pass(&self.block.chains, [0, 1, 2, 3])
    }

    /// Every cell gets a lane of a table to itself, so one set of chains serves every bundle.
    fn across_patches(&mut self, point: usize) -> Option<f64> {
        let likelihood = self.point.likelihood;
        let length = likelihood.design.times + 1;
        let chains = likelihood.bundle.get_or_init(|| {
            let tables = (1 + GROUP * length) as u32;
            Chains::new(
                (1..tables).collect(),
                length,
                tables,
                likelihood.model.structure.banks,
            )
        });
        let (mut patches, mut loglik) = (self.block.chains.iter().peekable(), 0.0);
        while patches.peek().is_some() {
            let steps = &mut self.buffers.steps;
            steps.clear();
            steps.resize(1 + GROUP * length, [IDENTITY; 4]);
            for (index, chain) in patches.by_ref().take(BUNDLE).enumerate() {
                for (lanes, &step) in steps[1 + index / 4 * length..].iter_mut().zip(chain) {
                    lanes[index % 4] = step;
                }
            }
            loglik += self
                .pass(chains, [point; 4])
                .into_iter()
                .sum::<Option<f64>>()?;
        }
        Some(loglik)
    }

    /// Builds the tables, runs the chains on them, and adds to the slopes of the contexts' lines.
    fn pass(&mut self, chains: &Chains, points: [usize; 4]) -> [Option<f64>; 4] {
        match self.point.likelihood.model.structure.banks {
            2 => self.sized::<2>(chains, points),
            3 => self.sized::<3>(chains, points),
            4 => self.sized::<4>(chains, points),
            5 => self.sized::<5>(chains, points),
            6 => self.sized::<6>(chains, points),
            7 => self.sized::<7>(chains, points),
            banks => unreachable!("{banks} classes do not run in lanes"),
        }
    }

    fn sized<const K: usize>(&mut self, chains: &Chains, points: [usize; 4]) -> [Option<f64>; 4] {
        let likelihood = self.point.likelihood;
        let Buffers {
            steps,
            odds,
            slopes,
        } = self.buffers;
        let lanes = Lanes {
            block: self.block,
            steps,
            odds,
            firsts: points.map(|point| point * self.block.contexts.len()),
            trials: likelihood.model.structure.plants - 1,
        };
        likelihood
            .path
            .run(Build(lanes, self.scratch.tables::<K>(steps.len())));
        let logliks = fast::in_lanes(likelihood.path, K, chains, steps.len(), self.scratch);
        let steepness = likelihood.path.run(Differentiate(
            lanes,
            self.scratch.slopes::<K>(steps.len()),
            slopes,
        ));
        [0, 1, 2, 3].map(|lane| logliks[lane].filter(|_| steepness.0[lane] < STEEPEST))
    }
}
