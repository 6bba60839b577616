//! The order of the forward recursion's steps, and the patch in each SIMD lane of a step.
//!
//! A *bundle* is as many patches as there are lanes. It takes one step a year, in which each patch
//! keeps to its own lane. A missed visit needs more, since its plant class must be summed out. So
//! that one such patch does not slow the whole bundle, that work goes to *extra* steps, whose lanes
//! are shared by a *block* of several bundles.
//!
//! A *state* is a distribution of the bank in each lane, not yet normalised. For perennials, a
//! missed visit leaves one state for each plant class, since next year's plants depend on it.

use std::ops::Range;

/// The patch in a lane of a step.
#[derive(Clone, Copy)]
pub struct Lane {
    pub patch: usize,
    /// If its visit was missed, the first of the plant classes that this lane sums over.
    pub class: usize,
    /// Whether the lane is in use. An idle one is given probability 0.
    pub active: bool,
    /// Whether it adds the patch's year to the log-likelihood. One lane of each patch does.
    pub in_loglik: bool,
}

/// One year of the recursion, in each of some lanes.
#[derive(Clone)]
pub struct Step {
    pub lanes: Vec<Lane>,
    /// The state that it reads first, and overwrites with its result.
    pub state: usize,
    /// The further states that it reads: one for each plant class above 0 that last year may have
    /// had.
    pub others: Range<usize>,
    /// The plant classes that it sums over. With 0, it only closes the likelihood.
    pub classes: usize,
}

impl Step {
    #[inline(always)]
    pub fn inputs(&self) -> usize {
        1 + self.others.len()
    }

    /// The state for this class of last year's plants.
    #[inline(always)]
    pub fn input(&self, class: usize) -> usize {
        match class {
            0 => self.state,
            _ => self.others.start + class - 1,
        }
    }
}

/// A state, and one lane of it.
pub type Address = [usize; 2];

/// What a block does in one year.
#[derive(Clone)]
pub struct YearSchedule {
    /// The states that only this year uses. They start at 0.
    pub scratch: Range<usize>,
    /// Before the steps, each of these adds its first lane to its second, in order.
    pub transfers: Vec<[Address; 2]>,
    pub steps: Vec<Step>,
}

/// What a schedule depends on.
pub struct Visits<F> {
    /// Whether a patch has no record at a time.
    pub missed: F,
    /// The number of lanes.
    pub width: usize,
    pub plant_classes: usize,
    pub perennial: bool,
}

impl<F: Fn(usize, usize) -> bool> Visits<F> {
    /// The years of the block of these `patches`: first the one that gives the first bank, then one
    /// for each of `times`, then one that closes the likelihood. Bundle `i` uses state `i`.
    /// `times` starts at 1 in a model whose first bank follows the plants of time 0.
    pub fn schedule(&self, patches: &[usize], times: Range<usize>) -> Vec<YearSchedule> {
        let (width, all) = (self.width, self.plant_classes);
        let mut states = patches.len().div_ceil(width);
        // By patch: where its states for last year's classes above 0 lie, if it has any.
        let mut carried = vec![Vec::new(); patches.len()];
        let (mut years, mut merges) = (Vec::new(), Vec::new());
        let opening = times.start.checked_sub(1);
        let last = times.len() + 1;
        for time in [opening].into_iter().chain(times.map(Some)).chain([None]) {
            let missed = |at: usize| time.is_some_and(|time| (self.missed)(patches[at], time));
            let usual_classes = usize::from(years.len() < last);
            let (first, earlier) = (states, carried.clone());
            let (mut transfers, mut steps) = (std::mem::take(&mut merges), Vec::new());
            let mut allocate = |count: usize| {
                states += count;
                states - count..states
            };
            let own = |at: usize| [at / width, at % width];
            let lane = |at: usize, class, active, in_loglik| Lane {
                patch: patches[at],
                class,
                active,
                in_loglik,
            };
            // Work for extra steps: ((further inputs, classes summed), patch, first class).
            let mut extra = Vec::new();
            for (state, bundle) in patches.chunks(width).enumerate() {
                let members = state * width..state * width + bundle.len();
                let most = |has: &dyn Fn(usize) -> bool| {
                    2 * members.clone().filter(|&at| has(at)).count() > bundle.len()
                };
                // The bundle's own step does what most of its patches need.
                let (reads_others, sums_classes) =
                    (most(&|at| !earlier[at].is_empty()), most(&missed));
                let sums_classes = sums_classes && !self.perennial;
                let (others, mut lanes) =
                    (allocate(if reads_others { all - 1 } else { 0 }), Vec::new());
                for at in members {
                    let in_bundle = reads_others || earlier[at].is_empty();
                    lanes.push(lane(at, 0, in_bundle, in_bundle));
                    let inputs = earlier[at].iter().zip(others.clone());
                    transfers.extend(inputs.map(|(&from, to)| [from, [to, at % width]]));
                    let task = |classes, class| ((earlier[at].len(), classes), at, class);
                    if !in_bundle {
                        extra.push(task(usual_classes, 0));
                    }
                    if missed(at) && self.perennial {
                        extra.extend((1..all).map(|class| task(1, class)));
                    } else if missed(at) && !sums_classes {
                        extra.push(task(all - 1, 1));
                    }
                }
                steps.push(Step {
                    lanes,
                    state,
                    others,
                    classes: if sums_classes { all } else { usual_classes },
                });
            }
            extra.sort();
            carried.iter_mut().for_each(Vec::clear);
            for tasks in (extra.chunk_by(|a, b| a.0 == b.0)).flat_map(|kind| kind.chunks(width)) {
                let (further, classes) = tasks[0].0;
                let (state, others) = (allocate(1).start, allocate(further));
                for (place, &(_, at, class)) in tasks.iter().enumerate() {
                    transfers.push([own(at), [state, place]]);
                    let inputs = earlier[at].iter().zip(others.clone());
                    transfers.extend(inputs.map(|(&from, to)| [from, [to, place]]));
                    match self.perennial && class > 0 {
                        true => carried[at].push([state, place]),
                        false => merges.push([[state, place], own(at)]),
                    }
                }
                let lanes = tasks.iter();
                steps.push(Step {
                    lanes: Vec::from_iter(lanes.map(|&(_, at, y)| lane(at, y, true, y == 0))),
                    state,
                    others,
                    classes,
                });
            }
            for Step { lanes, .. } in &mut steps {
                let idle = Lane {
                    active: false,
                    in_loglik: false,
                    ..lanes[lanes.len() - 1]
                };
                lanes.resize(width, idle);
            }
            years.push(YearSchedule {
                scratch: first..states,
                transfers,
                steps,
            });
        }
        years
    }
}
