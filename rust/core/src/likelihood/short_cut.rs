//! A short cut for the parametric emissions: step tables built, and differentiated, four at a time.
//!
//! The lanes hold four parameter vectors or, where cells share few tables, four patches. The
//! results equal those of [`super::tables`], which takes over whatever is declined here.

use super::block::{Block, IDENTITY};
use super::lanes::{Build, Differentiate, Lanes, Slopes};
use super::tables::Point;
use super::terms::{Kind, Terms};
use crate::chain::fast::{self, STEEPEST, Scratch};
use crate::chain::{Chains, Path, Sizes};
use crate::law::{Odds, Seen};
use crate::model::{Model, Role};

/// Chains of four patches that advance together, to hide the latency of each other's steps.
const GROUP: usize = 2;
/// The patches that run together when they fill the lanes.
const BUNDLE: usize = 4 * GROUP;
/// Fewer patches would leave too many lanes empty.
const FEWEST_PATCHES: usize = 2;

fn emission(model: &Model) -> Option<Kind> {
    Kind::of(model).filter(|_| !model.has_effects() && fast::lanes(model.structure.banks) == 4)
}

/// What a block's number of patches is a multiple of. Seeded draws of the bank depend on it.
pub fn grain(model: &Model) -> usize {
    if model.structure.is_binomial() && emission(model).is_some() {
        BUNDLE
    } else {
        1
    }
}

#[derive(Default)]
pub struct Buffers {
    /// For each table, the step in each lane.
    steps: Vec<[u32; 4]>,
    /// By point, then context.
    odds: Vec<Odds>,
    terms: Terms,
    /// By point, the tables of a transition that is not binomial.
    probabilities: Vec<f64>,
    slopes: Slopes,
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
    let kind = emission(&likelihood.model)?;
    if matches!(block.sizes(), Sizes::Mixed(_)) {
        return None;
    }
    // Tables per cell, in tenths, beyond which it is quicker to share none.
    let most = if points.len() == 1 { 2 } else { 8 };
    let cells = block.patches.len() * likelihood.design.times;
    let unshared =
        block.patches.len() >= FEWEST_PATCHES && 10 * block.steps() as usize > most * cells;
    if !unshared && points.len() == 1 {
        return None;
    }

    let stage = likelihood.model.stage(Role::Emission);
    let contexts = block.contexts.len();
    let tabled = likelihood.model.structure.transition.0 != "binomial";
    let in_table = |role| tabled && matches!(role, Role::Initial | Role::Transition);
    let on_line = |role| !(in_table(role) || (kind, role) == (Kind::PerClass, Role::Emission));
    let size = if tabled { block.probabilities() } else { 0 };
    let entries = if likelihood.own_emission_varies {
        contexts
    } else {
        1
    };
    let terms = buffers.terms.prepare(kind, stage, entries, points.len());
    buffers
        .odds
        .resize(points.len() * contexts, Odds::default());
    buffers.probabilities.resize(points.len() * size, 0.0);
    zeros(&mut buffers.slopes.lines, buffers.odds.len());
    zeros(&mut buffers.slopes.terms, terms);
    zeros(&mut buffers.slopes.counts, buffers.probabilities.len());
    let mut usable = [false; 4];
    for (lane, point) in points.iter().enumerate() {
        let odds = &mut buffers.odds[lane * contexts..];
        usable[lane] = point.odds(block, on_line, odds) && buffers.terms.fill(block, point, lane);
        if tabled {
            point.probabilities_of(block, in_table, &mut buffers.probabilities[lane * size..]);
        }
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
            let (point, slopes) = (&points[lane], &buffers.slopes);
            out[0] = loglik;
            let gradient = &mut out[1..];
            point.add_line_gradient(block, on_line, &slopes.lines[lane * contexts..], gradient);
            buffers
                .terms
                .pull_back(block, point, lane, &slopes.terms, gradient);
            if tabled {
                let seen = Seen {
                    probabilities: &buffers.probabilities[lane * size..],
                    counts: &slopes.counts[lane * size..],
                };
                point.add_gradient_of(block, in_table, seen, gradient);
            }
        } else {
            declined.push(lane);
        }
    }
    Some(declined)
}

fn zeros<T: Copy + Default>(buffer: &mut Vec<T>, count: usize) {
    buffer.clear();
    buffer.resize(count, T::default());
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

    /// Builds the tables, runs the chains on them, and adds to the slopes in the laws.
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
            terms,
            probabilities,
            slopes,
        } = self.buffers;
        let lanes = Lanes {
            block: self.block,
            steps,
            odds,
            points,
            kind: terms.kind,
            terms,
            probabilities,
            trials: likelihood.model.structure.plants - 1,
        };
        let run = if lanes.is_plain() {
            in_lanes::<K, true>
        } else {
            in_lanes::<K, false>
        };
        run(likelihood.path, lanes, chains, self.scratch, slopes)
    }
}

fn in_lanes<const K: usize, const PLAIN: bool>(
    path: Path,
    lanes: Lanes,
    chains: &Chains,
    scratch: &mut Scratch,
    slopes: &mut Slopes,
) -> [Option<f64>; 4] {
    let count = lanes.steps.len();
    path.run(Build::<K, PLAIN>(lanes, scratch.tables(count)));
    let logliks = fast::in_lanes(path, K, chains, count, scratch);
    let steepness = path.run(Differentiate::<K, PLAIN>(
        lanes,
        scratch.slopes(count),
        slopes,
    ));
    [0, 1, 2, 3].map(|lane| logliks[lane].filter(|_| steepness.0[lane] < STEEPEST))
}
