//! A survey's records and predictors, laid out lane by lane for the steps of [`super::schedule`].
//!
//! A *lane* is one element of a SIMD vector, and a *bundle* is as many patches as there are lanes.
//! A *step* is one year of the forward recursion in each lane. Its *inputs* are the classes that
//! last year's plants may have had: several, after a missed visit to a perennial. Missed visits are
//! summed out in *extra* steps, which the bundles of a *block* share.

use std::ops::Range;

use super::lanes::Lanes;
use super::predictor::Predictor;
use super::schedule::{Lane, Visits, YearSchedule};
use crate::design::Design;
use crate::law::{BANK, Parents, binomial_coefficients};
use crate::likelihood::Likelihood;
use crate::model::{Effect, Model, Role};
use crate::workers::Workers;

/// The linear predictors, by their place in [`Bundles::predictors`].
/// The last two belong to the first year.
pub const EMERGENCE: usize = 0;
pub const GERMINATION: usize = 1;
pub const SEED_INPUT: usize = 2;
pub const SURVIVAL: usize = 3;
pub const INITIAL: usize = 4;
pub const FIRST_PLANTS: usize = 5;
pub const PREDICTORS: usize = 6;

/// The most bundles in a block. More would fill the extra steps better, but overflow the cache.
const MOST_BUNDLES: usize = 10;

/// The plants in each lane of a step: those that were seen, or one class that they may have had.
#[derive(Clone, Copy)]
pub struct PlantLanes<L> {
    pub plants: L,
    /// The law's binomial coefficient if it has one, or 0 in the lanes that this record is not for.
    pub weight: L,
}

/// Patches that are worked through together, year by year.
pub struct LaneBlock<L> {
    pub years: Vec<YearSchedule>,
    /// For each step after the first year's: 1 in the one lane of each patch that adds its year to
    /// the log-likelihood.
    pub in_loglik: Vec<L>,
    /// The plants of the first year, for each step and plant class.
    pub openings: Vec<PlantLanes<L>>,
    /// The same for the other years.
    pub records: Vec<PlantLanes<L>>,
    /// By record and input: 1 where an empty bank can give plants. Empty if it never can.
    pub gates: Vec<L>,
    /// The block's rows in the predictors of the emission, the transition and the first year.
    rows: [Range<usize>; 3],
}

impl<L> LaneBlock<L> {
    /// The block's rows in a predictor. An emission has one for each record and input.
    #[inline(always)]
    pub fn rows(&self, predictor: usize) -> Range<usize> {
        self.rows[predictor / 2].clone()
    }
}

pub struct Bundles<L> {
    pub blocks: Vec<LaneBlock<L>>,
    pub predictors: [Predictor<L>; PREDICTORS],
}

/// A row of a predictor.
#[derive(Clone, Copy)]
struct Row<'a> {
    lanes: &'a [Lane],
    time: usize,
    /// Where the visit was missed: the plant class, counted from the first that the lane sums over.
    above: usize,
    /// Where last year's was: the class of last year's plants.
    earlier: usize,
}

/// Whether the recursion has this model's laws, and each cell's parents are fixed by the data.
pub fn supports(model: &Model, design: &Design) -> bool {
    let (structure, emission) = (&model.structure, model.submodel(Role::Emission));
    let mut effects = emission.fixed().iter().chain(emission.random());
    matches!(
        &*structure.emission.name,
        "binomial" | "zero-inflated" | "ordinal"
    ) && effects.all(|effect| {
        effect.value < emission.shape.extra_start() || design.is_constant(effect.column)
    }) && structure.transition.name == "binomial"
        && !model.has_kernel
}

/// Looks up what a survey holds for a lane of a row.
struct Lookup<'a> {
    likelihood: &'a Likelihood,
    /// By time, patch and ring.
    neighbours: Vec<f64>,
}

impl<'a> Lookup<'a> {
    fn new(likelihood: &'a Likelihood) -> Self {
        let (model, plants) = (likelihood.model(), likelihood.plants());
        let neighbours = if model.uses_neighbour_plants() {
            let (times, classes) = (likelihood.design().times, model.structure.plants);
            (likelihood.landscape()).history(plants, times, classes, &Workers::ONE)
        } else {
            vec![0.0; plants.len() * model.structure.rings]
        };
        Self {
            likelihood,
            neighbours,
        }
    }

    fn seen(&self, patch: usize, time: usize) -> Option<usize> {
        let cell = patch * self.likelihood.design().times + time;
        self.likelihood.plants()[cell].try_into().ok()
    }

    /// The schedule of each block.
    fn schedules(&self, width: usize) -> Vec<Vec<YearSchedule>> {
        let (model, design) = (self.likelihood.model(), self.likelihood.design());
        // A bundle is quickest where its patches share levels of random terms, so sort by those.
        let submodels = Role::ALL.map(|role| model.submodel(role));
        let columns: Vec<usize> = (submodels.iter().flat_map(|submodel| submodel.random()))
            .map(|effect| effect.column)
            .collect();
        let mut patches: Vec<usize> = (0..design.patches).collect();
        patches.sort_by_cached_key(|&patch| {
            let row = design.row(design.row_of(patch, 0));
            Vec::from_iter(columns.iter().map(|&column| row[column] as u32))
        });
        let visits = Visits {
            missed: |patch, time| self.seen(patch, time).is_none(),
            width,
            plant_classes: model.structure.plants,
            perennial: model.structure.emission.inputs.plants,
        };
        // Larger blocks pay only if over 1% of visits were missed by a minority of their bundle.
        let scattered = |bundle: &[usize]| {
            let missed = |time| bundle.iter().filter(|&&p| (visits.missed)(p, time)).count();
            let counts = (0..design.times).map(missed);
            counts.filter(|n| 2 * n <= bundle.len()).sum::<usize>()
        };
        let scattered: usize = patches.chunks(width).map(scattered).sum();
        let bundles = match 100 * scattered > design.patches * design.times {
            true => (design.patches.div_ceil(width))
                .div_ceil(design.patches.div_ceil(width * MOST_BUNDLES)),
            false => 1,
        };
        let times = usize::from(model.structure.starts_from_plants())..design.times;
        let blocks = patches.chunks(bundles * width);
        Vec::from_iter(blocks.map(|block| visits.schedule(block, times.clone())))
    }

    fn covariates(&self, row: &Row, lane: usize) -> &[f64] {
        let design = self.likelihood.design();
        design.row(design.row_of(row.lanes[lane].patch, row.time))
    }

    /// The plants depend on last year's, and the bank on this year's.
    fn parents(&self, role: Role, row: &Row, lane: usize) -> Parents<'_> {
        let Lane { patch, class, .. } = row.lanes[lane];
        let (time, unseen) = match role {
            Role::Emission => (row.time.saturating_sub(1), row.earlier),
            _ => (row.time, class + row.above),
        };
        let rings = self.likelihood.model().structure.rings;
        let cell = time * self.likelihood.design().patches + patch;
        Parents {
            plants: self.seen(patch, time).unwrap_or(unseen),
            neighbours: &self.neighbours[cell * rings..][..rings],
            neighbour_bank: 0.0,
        }
    }

    /// `trials` is that of a binomial law, whose coefficient then goes into the weight.
    fn record<L: Lanes>(&self, zero: L, row: &Row, trials: Option<usize>) -> PlantLanes<L> {
        let seen = |lane: usize| self.seen(row.lanes[lane].patch, row.time);
        let plants = |lane| seen(lane).unwrap_or(row.lanes[lane].class + row.above);
        let used = |lane: usize| row.lanes[lane].active && (seen(lane).is_none() || row.above == 0);
        PlantLanes {
            plants: zero.each(|lane| plants(lane) as f64),
            weight: zero.each(|lane| match used(lane) {
                true => trials.map_or(1.0, |trials| binomial_coefficients(trials)[plants(lane)]),
                false => 0.0,
            }),
        }
    }

    /// A law's linear predictor, as its value for an empty bank and its rise per bank class.
    /// `spans` has the rows of each block.
    fn predictors<L: Lanes>(
        &self,
        zero: L,
        role: Role,
        rows: &[Row],
        spans: &[Range<usize>],
    ) -> [Predictor<L>; 2] {
        let (submodel, mut pair) = (
            self.likelihood.model().submodel(role),
            [Predictor::new(zero), Predictor::new(zero)],
        );
        // What a value is multiplied by, times a column of the design if one is given.
        let inputs = |value: usize, column: Option<(usize, f64)>| -> Vec<L> {
            let input = |row: &Row, lane: usize| {
                let input = match value {
                    BANK => 1.0 / submodel.shape.banks as f64,
                    _ => submodel.shape.input(value, &self.parents(role, row, lane)),
                };
                input * column.map_or(1.0, |(at, scale)| self.covariates(row, lane)[at] / scale)
            };
            Vec::from_iter(rows.iter().map(|row| zero.each(|lane| input(row, lane))))
        };
        let linear =
            |effect: &&Effect| effect.value < submodel.shape.extra_start() && !rows.is_empty();
        for effect in submodel.fixed().iter().filter(linear) {
            let (parameter, value, column) = (effect.parameter, effect.value, effect.column);
            // Scaled to fit single precision. A power of two changes no rounding.
            let cells =
                (rows.iter()).flat_map(|at| (0..L::WIDTH).map(|lane| self.covariates(at, lane)));
            let largest = cells.fold(f64::MIN_POSITIVE, |most, row| most.max(row[column].abs()));
            let scale = 2f64.powi(largest.log2() as i32);
            let values = inputs(value, Some((column, scale)));
            pair[usize::from(value == BANK)].add_column(parameter, scale, values);
        }
        for effect in submodel.random().iter().filter(linear) {
            let (first, value, column) = (effect.parameter, effect.value, effect.column);
            let levels = rows.iter().map(|row| {
                let level = |lane| first as u32 + self.covariates(row, lane)[column] as u32;
                (0..L::WIDTH).map(level).collect()
            });
            pair[usize::from(value == BANK)].add_term(levels, inputs(value, None), spans);
        }
        pair
    }
}

impl<L: Lanes> Bundles<L> {
    pub fn new(likelihood: &Likelihood, zero: L) -> Self {
        let (model, cells) = (likelihood.model(), Lookup::new(likelihood));
        let (structure, schedules) = (&model.structure, cells.schedules(L::WIDTH));
        let (first_year, trials) = (structure.starts_from_plants(), structure.plants - 1);
        let (mut rows, mut spans) = ([vec![], vec![], vec![]], [vec![], vec![], vec![]]);
        for years in &schedules {
            let starts = rows.each_ref().map(Vec::len);
            let [emissions, transitions, openings] = &mut rows;
            for (number, year) in years.iter().enumerate() {
                for step in &year.steps {
                    let row = |above, earlier| Row {
                        lanes: &step.lanes,
                        time: number.saturating_sub(usize::from(!first_year)),
                        above,
                        earlier,
                    };
                    for above in 0..step.classes {
                        if number == 0 {
                            openings.push(row(above, 0));
                        } else {
                            transitions.push(row(above, 0));
                            emissions.extend((0..step.inputs()).map(|earlier| row(above, earlier)));
                        }
                    }
                }
            }
            (0..3).for_each(|kind| spans[kind].push(starts[kind]..rows[kind].len()));
        }

        let pair = |role, kind: usize| cells.predictors(zero, role, &rows[kind], &spans[kind]);
        let [emergence, germination] = pair(Role::Emission, 0);
        let [supply, survival] = pair(Role::Transition, 1);
        let ([initial, _], [first_plants, _]) =
            (pair(Role::Initial, 2), pair(Role::FirstPlants, 2));
        let shape = model.submodel(Role::Emission).shape;
        let gate = |row: &Row| {
            zero.each(|lane| {
                f64::from(!shape.forces_absence(&cells.parents(Role::Emission, row, lane)))
            })
        };
        let binomial = (structure.emission.name != "ordinal").then_some(trials);
        let opening = |row: &Row| match first_year {
            true => cells.record(zero, row, Some(trials)),
            false => PlantLanes {
                plants: zero,
                weight: zero.splat(1.0),
            },
        };
        let block = |(at, years): (usize, &Vec<YearSchedule>)| {
            let own = |kind: usize| rows[kind][spans[kind][at].clone()].iter();
            let steps = years[1..].iter().flat_map(|year| &year.steps);
            LaneBlock {
                years: years.clone(),
                in_loglik: Vec::from_iter(
                    steps.map(|s| zero.each(|l| s.lanes[l].in_loglik.into())),
                ),
                openings: own(2).map(opening).collect(),
                records: own(1)
                    .map(|row| cells.record(zero, row, binomial))
                    .collect(),
                gates: match structure.gated && !first_year {
                    true => Vec::new(),
                    false => own(0).map(gate).collect(),
                },
                rows: spans.each_ref().map(|spans| spans[at].clone()),
            }
        };
        Self {
            blocks: schedules.iter().enumerate().map(block).collect(),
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
