//! A survey laid out for four patches at a time, with no tables.
//!
//! A *bundle* is four patches, one in each lane. A *record* is one way through one of its years:
//! a year has a single record if all four were surveyed, and otherwise one per plant class.

use std::ops::Range;

use super::predictor::Predictor;
use crate::chain::quad::Quad;
use crate::design::Design;
use crate::law::{BANK, Parents, ways};
use crate::likelihood::Likelihood;
use crate::model::{Model, Role};
use crate::workers::Workers;

/// The most bank classes that the recursion is compiled for.
pub const MOST_BANKS: usize = 8;

/// The predictors, by their place in [`Bundles::predictors`]. The last has one record per bundle.
pub const EMERGENCE: usize = 0;
pub const GERMINATION: usize = 1;
pub const SUPPLY: usize = 2;
pub const SURVIVAL: usize = 3;
pub const INITIAL: usize = 4;

#[derive(Clone, Copy)]
pub struct Record {
    pub plants: [u8; 4],
    /// The lanes in which this way is open.
    pub open: [bool; 4],
    /// Whether it is the first way through its year, and whether the last.
    pub first: bool,
    pub last: bool,
}

impl Record {
    /// 1 in the lanes with no plants, and 0 in the rest.
    #[inline(always)]
    pub fn bare(&self) -> Quad {
        Quad::of(self.plants, |y| if y == 0 { 1.0 } else { 0.0 })
    }
}

pub struct Bundles {
    pub patches: usize,
    pub records: Vec<Record>,
    /// The records of each bundle.
    pub spans: Vec<Range<usize>>,
    pub predictors: [Predictor; 5],
    /// The log of the binomial coefficients of the years that have a single record.
    pub log_ways: f64,
}

/// Where a record lies: its bundle and its year.
type Place = (usize, usize);

impl Bundles {
    /// Whether the recursion has this model's laws, and each cell's parents are fixed by the data.
    pub fn suit(model: &Model, design: &Design) -> bool {
        let (structure, emission) = (&model.structure, model.stage(Role::Emission));
        let mut links = emission.links().iter().chain(emission.effects());
        matches!(
            &*structure.emission.0,
            "binomial" | "zero-inflated" | "ordinal"
        ) && links.all(|link| link[1] < emission.shape.own_start() || design.is_constant(link[2]))
            && structure.transition.0 == "binomial"
            && structure.banks <= MOST_BANKS
            && !structure.has_first_year()
            && !model.has_kernel
    }

    pub fn new(likelihood: &Likelihood) -> Self {
        let (model, design, plants) =
            (likelihood.model(), likelihood.design(), likelihood.plants());
        let (patches, times, classes) = (design.patches, design.times, model.structure.plants);
        // Lanes past the last patch repeat it, and are given no weight.
        let patch = |bundle: usize, lane: usize| (4 * bundle + lane).min(patches - 1);
        let (mut records, mut places, mut spans) = (Vec::new(), Vec::new(), Vec::new());
        let mut log_ways = 0.0;
        for bundle in 0..patches.div_ceil(4) {
            let start = records.len();
            for time in 0..times {
                let seen = [0, 1, 2, 3].map(|lane| plants[patch(bundle, lane) * times + time]);
                let count = if seen.iter().all(|&y| y >= 0) {
                    1
                } else {
                    classes
                };
                for way in 0..count {
                    records.push(Record {
                        plants: seen.map(|y| if y < 0 { way as u8 } else { y as u8 }),
                        open: seen.map(|y| y < 0 || way == 0),
                        first: way == 0,
                        last: way + 1 == count,
                    });
                    places.push((bundle, time));
                }
                if count == 1 {
                    let real = seen.iter().take(patches - 4 * bundle);
                    log_ways += real
                        .map(|&y| ways(classes - 1)[y as usize].ln())
                        .sum::<f64>();
                }
            }
            spans.push(start..records.len());
        }

        let rings = model.structure.rings;
        let neighbours = if model.uses_neighbour_plants() {
            (likelihood.landscape()).history(plants, times, classes, &Workers::ONE)
        } else {
            vec![0.0; plants.len() * rings]
        };
        let openings: Vec<Place> = (0..spans.len()).map(|bundle| (bundle, 0)).collect();
        let singly: Vec<_> = (0..spans.len()).map(|bundle| bundle..bundle + 1).collect();
        let mut predictors: [Predictor; 5] = Default::default();
        for (role, start, rise, places, spans) in [
            (Role::Emission, EMERGENCE, GERMINATION, &places, &spans),
            (Role::Transition, SUPPLY, SURVIVAL, &places, &spans),
            (Role::Initial, INITIAL, INITIAL, &openings, &singly),
        ] {
            let stage = model.stage(role);
            let row =
                |(bundle, time): Place, lane| design.row(design.row_of(patch(bundle, lane), time));
            // What a value is multiplied by, times a column of the design if one is given.
            let inputs = |value: usize, column: Option<usize>| -> Vec<Quad> {
                let lanes = |(record, &(bundle, time)): (usize, &Place)| {
                    Quad([0, 1, 2, 3].map(|lane| {
                        let at = Parents {
                            plants: records[record].plants[lane].into(),
                            neighbours: &neighbours
                                [(time * patches + patch(bundle, lane)) * rings..],
                            neighbour_bank: 0.0,
                        };
                        let input = match value {
                            BANK => 1.0 / stage.shape.banks as f64,
                            _ => stage.shape.input(value, &at),
                        };
                        input * column.map_or(1.0, |column| row((bundle, time), lane)[column])
                    }))
                };
                places.iter().enumerate().map(lanes).collect()
            };
            let usual = |link: &&[usize; 3]| link[1] < stage.shape.own_start();
            let which = |value: usize| if value == BANK { rise } else { start };
            for &[parameter, value, column] in stage.links().iter().filter(usual) {
                predictors[which(value)].add_column(parameter, inputs(value, Some(column)));
            }
            for &[first, value, column] in stage.effects().iter().filter(usual) {
                let levels = |&place: &Place| {
                    [0, 1, 2, 3].map(|lane| first as u32 + row(place, lane)[column] as u32)
                };
                predictors[which(value)].add_term(
                    places.iter().map(levels),
                    inputs(value, None),
                    spans,
                );
            }
        }
        Self {
            patches,
            records,
            spans,
            predictors,
            log_ways,
        }
    }
}
