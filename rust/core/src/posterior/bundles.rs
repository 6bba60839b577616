//! A survey laid out with a patch in each lane, and no tables.
//!
//! A *bundle* is as many patches as there are lanes. A *record* is one way through one of its
//! years: a year has a single record if all its patches were surveyed, and otherwise one per plant
//! class. Plants that persist carry that class into the next year, which has a record for each.

use std::ops::Range;

use super::lanes::Lanes;
use super::predictor::Predictor;
use crate::design::Design;
use crate::law::{BANK, Parents, ways};
use crate::likelihood::Likelihood;
use crate::model::{Model, Role};
use crate::workers::Workers;

/// The predictors, by their place in [`Bundles::predictors`]. The last two belong to the opening.
pub const EMERGENCE: usize = 0;
pub const GERMINATION: usize = 1;
pub const SUPPLY: usize = 2;
pub const SURVIVAL: usize = 3;
pub const INITIAL: usize = 4;
pub const FIRST_PLANTS: usize = 5;
pub const PREDICTORS: usize = 6;

#[derive(Clone, Copy)]
pub struct Record<L> {
    pub plants: L,
    /// The law's binomial coefficient if it has one, or 0 in the lanes where this way is closed.
    pub weight: L,
}

/// A year's records are ordered by its own plants, and then by the state that they come from.
#[derive(Clone, Copy)]
pub struct Year {
    /// The states that it starts from, and those that it leaves. A state is a class of plants that
    /// was not seen, or else the only one.
    pub before: usize,
    pub after: usize,
    /// The plant classes that lead to each state that it leaves.
    pub ways: usize,
}

pub struct Bundle<L> {
    /// The step that gives the first bank. It has the first plants too, if they have no predecessor.
    pub opening: Year,
    pub openings: Range<usize>,
    pub years: Vec<Year>,
    pub records: Range<usize>,
    /// 1 in the lanes that hold a patch, and 0 in the rest.
    pub real: L,
}

pub struct Bundles<L> {
    pub bundles: Vec<Bundle<L>>,
    pub openings: Vec<Record<L>>,
    pub records: Vec<Record<L>>,
    /// By record, 1 where an empty bank can give plants; empty if it never can.
    pub gates: Vec<L>,
    pub predictors: [Predictor<L>; PREDICTORS],
}

/// Where a record lies, with its plants and last year's in the lanes that were not surveyed.
#[derive(Clone, Copy)]
struct Place {
    bundle: usize,
    time: usize,
    plants: usize,
    earlier: usize,
}

/// Whether the recursion has this model's laws, and each cell's parents are fixed by the data.
pub fn suit(model: &Model, design: &Design) -> bool {
    let (structure, emission) = (&model.structure, model.stage(Role::Emission));
    let mut links = emission.links().iter().chain(emission.effects());
    matches!(
        &*structure.emission.0,
        "binomial" | "zero-inflated" | "ordinal"
    ) && links.all(|link| link[1] < emission.shape.own_start() || design.is_constant(link[2]))
        && structure.transition.0 == "binomial"
        && !model.has_kernel
}

/// The cells of a survey, as its bundles see them.
struct Cells<'a> {
    likelihood: &'a Likelihood,
    /// The patch in each lane of each bundle. Lanes past the last patch repeat it.
    patches: Vec<usize>,
    width: usize,
    /// By time, patch and ring.
    neighbours: Vec<f64>,
}

impl<'a> Cells<'a> {
    fn new(likelihood: &'a Likelihood, width: usize) -> Self {
        let (model, design, plants) =
            (likelihood.model(), likelihood.design(), likelihood.plants());
        // A bundle is quickest where its patches share their levels, so they are sorted by them.
        let stages = Role::ALL.map(|role| model.stage(role));
        let columns: Vec<usize> = (stages.iter().flat_map(|stage| stage.effects()))
            .map(|link| link[2])
            .collect();
        let mut patches: Vec<usize> = (0..design.patches).collect();
        patches.sort_by_cached_key(|&patch| {
            let row = design.row(design.row_of(patch, 0));
            Vec::from_iter(columns.iter().map(|&column| row[column] as u32))
        });
        patches.resize(
            design.patches.next_multiple_of(width),
            patches[design.patches - 1],
        );
        let neighbours = if model.uses_neighbour_plants() {
            let classes = model.structure.plants;
            (likelihood.landscape()).history(plants, design.times, classes, &Workers::ONE)
        } else {
            vec![0.0; plants.len() * model.structure.rings]
        };
        Self {
            likelihood,
            patches,
            width,
            neighbours,
        }
    }

    fn patch(&self, place: &Place, lane: usize) -> usize {
        self.patches[place.bundle * self.width + lane]
    }

    fn seen(&self, place: &Place, lane: usize, time: usize) -> Option<usize> {
        let cell = self.patch(place, lane) * self.likelihood.design().times + time;
        self.likelihood.plants()[cell].try_into().ok()
    }

    fn row(&self, place: &Place, lane: usize) -> &[f64] {
        let design = self.likelihood.design();
        design.row(design.row_of(self.patch(place, lane), place.time))
    }

    /// The plants depend on last year's, and the bank on this year's.
    fn parents(&self, role: Role, place: &Place, lane: usize) -> Parents<'_> {
        let (time, unseen) = match role {
            Role::Emission => (place.time.saturating_sub(1), place.earlier),
            _ => (place.time, place.plants),
        };
        let rings = self.likelihood.model().structure.rings;
        let cell = time * self.likelihood.design().patches + self.patch(place, lane);
        Parents {
            plants: self.seen(place, lane, time).unwrap_or(unseen),
            neighbours: &self.neighbours[cell * rings..][..rings],
            neighbour_bank: 0.0,
        }
    }

    /// Adds the places of a year's records.
    fn year(&self, bundle: usize, time: usize, before: usize, places: &mut Vec<Place>) -> Year {
        let structure = &self.likelihood.model().structure;
        let place = |at: usize| Place {
            bundle,
            time,
            plants: at / before,
            earlier: at % before,
        };
        let whole = (0..self.width).all(|lane| self.seen(&place(0), lane, time).is_some());
        let classes = if whole { 1 } else { structure.plants };
        places.extend((0..classes * before).map(place));
        let after = if structure.emission.1.plants {
            classes
        } else {
            1
        };
        Year {
            before,
            after,
            ways: classes / after,
        }
    }

    fn record<L: Lanes>(&self, zero: L, place: &Place, trials: Option<usize>) -> Record<L> {
        let seen = |lane| self.seen(place, lane, place.time);
        let plants = |lane| seen(lane).unwrap_or(place.plants);
        Record {
            plants: zero.each(|lane| plants(lane) as f64),
            weight: zero.each(|lane| match seen(lane).is_none() || place.plants == 0 {
                true => trials.map_or(1.0, |trials| ways(trials)[plants(lane)]),
                false => 0.0,
            }),
        }
    }

    /// The start and the rise of a law's usual predictor. `spans` has each bundle's places.
    fn line<L: Lanes>(
        &self,
        zero: L,
        role: Role,
        places: &[Place],
        spans: &[Range<usize>],
    ) -> [Predictor<L>; 2] {
        let (stage, mut line) = (
            self.likelihood.model().stage(role),
            [Predictor::new(zero), Predictor::new(zero)],
        );
        // What a value is multiplied by, times a column of the design if one is given.
        let inputs = |value: usize, column: Option<(usize, f64)>| -> Vec<L> {
            let input = |place: &Place, lane: usize| {
                let input = match value {
                    BANK => 1.0 / stage.shape.banks as f64,
                    _ => stage.shape.input(value, &self.parents(role, place, lane)),
                };
                input * column.map_or(1.0, |(at, scale)| self.row(place, lane)[at] / scale)
            };
            Vec::from_iter(places.iter().map(|at| zero.each(|lane| input(at, lane))))
        };
        let usual = |link: &&[usize; 3]| link[1] < stage.shape.own_start() && !places.is_empty();
        for &[parameter, value, column] in stage.links().iter().filter(usual) {
            // Scaled to fit single precision. A power of two changes no rounding.
            let cells = (places.iter()).flat_map(|at| (0..L::WIDTH).map(|lane| self.row(at, lane)));
            let largest = cells.fold(f64::MIN_POSITIVE, |most, row| most.max(row[column].abs()));
            let scale = 2f64.powi(largest.log2() as i32);
            let values = inputs(value, Some((column, scale)));
            line[usize::from(value == BANK)].add_column(parameter, scale, values);
        }
        for &[first, value, column] in stage.effects().iter().filter(usual) {
            let levels = places.iter().map(|place| {
                let level = |lane| first as u32 + self.row(place, lane)[column] as u32;
                (0..L::WIDTH).map(level).collect()
            });
            line[usize::from(value == BANK)].add_term(levels, inputs(value, None), spans);
        }
        line
    }
}

impl<L: Lanes> Bundles<L> {
    /// The records of a predictor in a bundle.
    #[inline(always)]
    pub fn span(&self, bundle: usize, predictor: usize) -> Range<usize> {
        match predictor {
            INITIAL | FIRST_PLANTS => self.bundles[bundle].openings.clone(),
            _ => self.bundles[bundle].records.clone(),
        }
    }

    pub fn new(likelihood: &Likelihood, zero: L) -> Self {
        let (model, design) = (likelihood.model(), likelihood.design());
        let (structure, cells) = (&model.structure, Cells::new(likelihood, L::WIDTH));
        let (first_year, trials) = (structure.has_first_year(), structure.plants - 1);
        let (mut bundles, mut openings, mut places) = (Vec::new(), Vec::new(), Vec::new());
        for bundle in 0..design.patches.div_ceil(L::WIDTH) {
            let firsts = (openings.len(), places.len());
            let mut opening = cells.year(bundle, 0, 1, &mut openings);
            if !first_year {
                openings.truncate(firsts.0 + 1);
                opening.ways = 1;
            }
            let mut last = opening;
            let years = (usize::from(first_year)..design.times).map(|time| {
                last = cells.year(bundle, time, last.after, &mut places);
                last
            });
            bundles.push(Bundle {
                opening,
                years: years.collect(),
                openings: firsts.0..openings.len(),
                records: firsts.1..places.len(),
                real: zero.each(|lane| f64::from(bundle * L::WIDTH + lane < design.patches)),
            });
        }

        let spans = Vec::from_iter(bundles.iter().map(|bundle| bundle.records.clone()));
        let firsts = Vec::from_iter(bundles.iter().map(|bundle| bundle.openings.clone()));
        let [emergence, germination] = cells.line(zero, Role::Emission, &places, &spans);
        let [supply, survival] = cells.line(zero, Role::Transition, &places, &spans);
        let [initial, _] = cells.line(zero, Role::Initial, &openings, &firsts);
        let [first_plants, _] = cells.line(zero, Role::FirstPlants, &openings, &firsts);
        let shape = model.stage(Role::Emission).shape;
        let gate = |place: &Place| {
            zero.each(|lane| f64::from(!shape.shut(&cells.parents(Role::Emission, place, lane))))
        };
        let counted = (structure.emission.0 != "ordinal").then_some(trials);
        let opened = |place: &Place| match first_year {
            true => cells.record(zero, place, Some(trials)),
            false => Record {
                plants: zero,
                weight: zero.splat(1.0),
            },
        };
        Self {
            bundles,
            openings: openings.iter().map(opened).collect(),
            records: Vec::from_iter(places.iter().map(|at| cells.record(zero, at, counted))),
            gates: match structure.gated && !first_year {
                true => Vec::new(),
                false => places.iter().map(gate).collect(),
            },
            predictors: [
                emergence,
                germination,
                supply,
                survival,
                initial,
                first_plants,
            ],
        }
    }
}
