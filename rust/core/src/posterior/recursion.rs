//! The forward-backward algorithm over a block, with a binomial transition that needs no table.
//!
//! With `o` the odds in bank class `x` and `n` the highest class, the probability of class `k` next
//! year is `choose(n, k) o^k / (1 + o)^n`. So the forward pass sums powers of `o`, and the backward
//! pass evaluates a polynomial in `o`, whose derivative gives the score. States are multiplied by a
//! constant, the *lift*, so that `1 / (1 + o)^n` does not underflow in single precision.
//!
//! A *block* is patches that run together, one to a SIMD lane. A *state* is a distribution of the
//! bank in each lane, and a *step* advances it by a year. A step has a *record* for each class that
//! the plants may have, and an *input* state for each of last year's, if those matter.
//! `EMERGENCE` and `SEED_INPUT` are the log odds of the plants and of the next bank in bank class
//! 0; `GERMINATION` and `SURVIVAL` are their rises per class. Missed visits are summed out in
//! *scratch* states, which *transfers* fill from a patch's lane and add back ([`super::schedule`]).

use super::bundles::{
    EMERGENCE, FIRST_PLANTS, GERMINATION, INITIAL, LaneBlock, PREDICTORS, PlantLanes, SEED_INPUT,
    SURVIVAL,
};
use super::emission::{Emission, Probability, no_plants, sequence_probability};
use super::lanes::Lanes;
use super::schedule::Address;
use crate::MAX_CLASSES;
use crate::law::binomial_coefficients;

/// Log of the factor that prevents underflow, as a fraction of [`Lanes::LOG_RANGE`].
const LIFT: f64 = 0.4;
/// Minus the log of the least probability that a year may have, as the same fraction. Below it,
/// what has underflowed could matter.
const LEAST: f64 = 0.3;

/// The working memory of one block.
pub struct Buffers<L> {
    /// By predictor, then row: its exponential, and the log-likelihood's derivative in it.
    pub odds: [Vec<L>; PREDICTORS],
    pub derivatives: [Vec<L>; PREDICTORS],
    /// By state and bank class: alpha in the forward pass, and beta in the backward pass.
    states: Vec<L>,
    /// By step: the factor that normalises its inputs.
    scales: Vec<L>,
    /// By row of the emission and bank class: alpha, the plants' probability, and its derivative.
    emissions: Vec<[L; 3]>,
    /// Beside those, the derivative in the upper threshold of an ordinal law.
    thresholds: Vec<L>,
    /// By record and bank class: `1 / (1 + o)`, lifted.
    failures: Vec<L>,
}

impl<L: Lanes> Buffers<L> {
    /// Large enough for any of `blocks`.
    pub fn new(zero: L, blocks: &[LaneBlock<L>], banks: usize) -> Self {
        let most =
            |size: &dyn Fn(&LaneBlock<L>) -> usize| blocks.iter().map(size).max().unwrap_or(0);
        let rows = |predictor| most(&|block| block.rows(predictor).len()).max(1);
        let by_predictor = || std::array::from_fn(|predictor| vec![zero; rows(predictor)]);
        let states = most(&|block| block.years[block.years.len() - 1].scratch.end);
        Self {
            odds: by_predictor(),
            derivatives: by_predictor(),
            states: vec![zero; states * banks],
            scales: vec![zero; most(&|block| block.in_loglik.len())],
            emissions: vec![[zero; 3]; rows(EMERGENCE) * banks],
            thresholds: vec![zero; rows(EMERGENCE) * banks],
            failures: vec![zero; rows(SEED_INPUT) * banks],
        }
    }
}

/// The likelihood: the product of each year's probability given the earlier ones. Its power of two
/// is kept apart, so that it cannot underflow.
#[derive(Clone, Copy)]
pub struct Product<L> {
    mantissa: L,
    exponent: f64,
    /// The least factor so far.
    least: L,
}

impl<L: Lanes> Product<L> {
    pub fn new(zero: L) -> Self {
        Self {
            mantissa: zero.splat(1.0),
            exponent: 0.0,
            least: zero.splat(1.0),
        }
    }

    /// Multiplies the `in_loglik` lanes, and returns the power of two that it has left out.
    #[inline(always)]
    fn times(&mut self, factor: L, in_loglik: L) -> L {
        let factor = in_loglik.above(factor.splat(0.0), factor, factor.splat(1.0));
        let (mantissa, twos) = (self.mantissa * factor).split();
        (self.mantissa, self.least) = (mantissa, self.least.min(factor));
        twos
    }

    /// `None` if a year was less likely than [`LEAST`] allows.
    pub fn log(&self) -> Option<f64> {
        let floor = (-LEAST * L::LOG_RANGE).exp();
        let mantissa: f64 = self.mantissa.lanes().product();
        (self.least.lanes().all(|least| least > floor))
            .then(|| mantissa.ln() + self.exponent * std::f64::consts::LN_2)
    }
}

/// What is the same for every block.
#[derive(Clone, Copy)]
pub struct Constants {
    banks: usize,
    /// The binomial trials of the first plants, if they have a law of their own.
    first_trials: Option<usize>,
    /// The lift of each trial of the transition, and that of all of them together.
    lift: f64,
    lifted: f64,
    /// The least sum that a state is divided by, since that of an idle lane is 0.
    floor: f64,
}

impl Constants {
    pub fn new<L: Lanes>(banks: usize, first_trials: Option<usize>) -> Self {
        let top = banks as i32 - 1;
        let bits = LIFT * L::LOG_RANGE * std::f64::consts::LOG2_E / f64::from(top);
        let lift = bits.floor().exp2();
        Self {
            banks,
            first_trials,
            lift,
            lifted: lift.powi(top),
            floor: lift.powi(top) * (-LEAST * L::LOG_RANGE).exp(),
        }
    }
}

/// Runs one block both ways, from the odds in its buffers to their derivatives.
pub struct Recursion<'a, L, E> {
    pub zero: L,
    pub sizes: Constants,
    pub block: &'a LaneBlock<L>,
    pub emission: &'a mut E,
    pub buffers: &'a mut Buffers<L>,
    pub product: &'a mut Product<L>,
}

/// Adds one lane of a state to one of another.
#[inline(always)]
fn transfer<L: Lanes>(states: &mut [L], banks: usize, [from, lane]: Address, [to, place]: Address) {
    let ranges = [from, to].map(|state| state * banks..state * banks + banks);
    if let Ok([from, to]) = states.get_disjoint_mut(ranges) {
        for bank in 0..banks {
            to[bank].add_lane(place, &from[bank], lane);
        }
    }
}

impl<L: Lanes, E: Emission<L>> Recursion<'_, L, E> {
    pub fn run(mut self) {
        macro_rules! sized {
            ($most:expr) => {
                self.zero.run(
                    #[inline(always)]
                    || self.both_ways::<{ $most }>(),
                )
            };
        }
        if L::UNROLLED {
            match self.sizes.banks {
                2 => return sized!(2),
                3 => return sized!(3),
                4 => return sized!(4),
                5 => return sized!(5),
                6 => return sized!(6),
                _ => {}
            }
        }
        sized!(MAX_CLASSES)
    }

    /// The common numbers of classes are compiled in, so that their loops unroll.
    #[inline(always)]
    fn both_ways<const K: usize>(&mut self) {
        let banks = match K {
            MAX_CLASSES => self.sizes.banks.clamp(2, K),
            _ => K,
        };
        let mut choose = [self.zero; K];
        for (choose, coefficient) in choose.iter_mut().zip(binomial_coefficients(banks - 1)) {
            *choose = choose.splat(*coefficient);
        }
        self.first_bank(banks, &choose);
        self.forward(banks, &choose);
        self.backward(banks, &choose);
        self.first_derivatives(banks, &choose);
    }

    /// For a record of the first year: the lifted probability of its plants and an empty bank, the
    /// bank's odds, and the expected classes of the bank and of the plants.
    #[inline(always)]
    fn opening(&self, at: usize, banks: usize) -> [L; 4] {
        let (PlantLanes { plants, mut weight }, one) =
            (self.block.openings[at], self.zero.splat(1.0));
        let mut expected = plants;
        if let Some(trials) = self.sizes.first_trials {
            let odds = self.buffers.odds[FIRST_PLANTS][at];
            let failure = (odds + one).recip();
            weight = weight * sequence_probability(plants, trials, odds * failure, failure);
            expected = odds * failure * one.splat(trials as f64);
        }
        let odds = self.buffers.odds[INITIAL][at];
        let failure = (odds + one).recip();
        let empty = weight * (failure * one.splat(self.sizes.lift)).pow(banks - 1);
        let mean = odds * failure * one.splat((banks - 1) as f64);
        [empty, odds, mean, expected]
    }

    /// Writes the states of the first year.
    #[inline(always)]
    fn first_bank<const K: usize>(&mut self, banks: usize, choose: &[L; K]) {
        let (year, mut at) = (&self.block.years[0], 0);
        self.buffers.states[..year.scratch.end * banks].fill(self.zero.splat(0.0));
        for step in &year.steps {
            for _ in 0..step.classes {
                let [mut term, odds, ..] = self.opening(at, banks);
                let state = &mut self.buffers.states[step.state * banks..][..banks];
                for (alpha, choose) in state.iter_mut().zip(choose) {
                    (*alpha, term) = (term.mul_add(*choose, *alpha), term * odds);
                }
                at += 1;
            }
        }
    }

    #[inline(always)]
    fn forward<const K: usize>(&mut self, banks: usize, choose: &[L; K]) {
        let (block, buffers, law) = (self.block, &mut *self.buffers, &*self.emission);
        let (zero, one) = (self.zero.splat(0.0), self.zero.splat(1.0));
        let (lift, floor) = (zero.splat(self.sizes.lift), zero.splat(self.sizes.floor));
        let unlift = zero.splat(self.sizes.lifted.recip());
        let [emergence, germination, supply, survival, ..] = &buffers.odds;
        let (emergence, germination) = (&emergence[..], &germination[..emergence.len()]);
        let (supply, survival) = (&supply[..], &survival[..supply.len()]);
        let (states, scales) = (&mut buffers.states[..], &mut buffers.scales[..]);
        let (emissions, thresholds) = (&mut buffers.emissions[..], &mut buffers.thresholds[..]);
        let (failures, mut product) = (&mut buffers.failures[..], *self.product);
        let (mut number, mut at, mut row, mut twos) = (0, 0, 0, zero);
        for year in &block.years[1..] {
            states[year.scratch.start * banks..year.scratch.end * banks].fill(zero);
            for &[from, to] in &year.transfers {
                transfer(states, banks, from, to);
            }
            for step in &year.steps {
                let mut total = zero;
                for input in 0..step.inputs() {
                    for alpha in &states[step.input(input) * banks..][..banks] {
                        total = total + *alpha;
                    }
                }
                let (scale, mut sums) = (total.max(floor).recip(), [zero; K]);
                twos = twos + product.times(total * unlift, block.in_loglik[number]);
                (scales[number], number) = (scale, number + 1);
                for _ in 0..step.classes {
                    let (record, mut joint) = (&block.records[at], [zero; K]);
                    let shared = law.for_all_banks(record);
                    for input in 0..step.inputs() {
                        let state = &states[step.input(input) * banks..][..banks];
                        let kept = &mut emissions[row * banks..][..banks];
                        let thresholds = &mut thresholds[row * banks..][..banks];
                        let (mut odds, ratio) = (emergence[row], germination[row]);
                        let mut found = Probability::constant(no_plants(record));
                        // An empty bank gives no plants, except in lanes whose `gate` is 1.
                        if let Some(&gate) = block.gates.get(row) {
                            found = law
                                .probability(&shared, odds, banks)
                                .gated(gate, found.value);
                        }
                        for bank in 0..banks {
                            if bank > 0 {
                                odds = odds * ratio;
                                found = law.probability(&shared, odds, banks);
                            }
                            let alpha = state[bank] * scale;
                            kept[bank] = [alpha, found.value, found.d_predictor];
                            if E::HAS_THRESHOLDS {
                                thresholds[bank] = found.d_upper_threshold;
                            }
                            joint[bank] = alpha.mul_add(found.value, joint[bank]);
                        }
                        row += 1;
                    }
                    let (mut odds, ratio) = (supply[at], survival[at]);
                    let failures = &mut failures[at * banks..][..banks];
                    for bank in 0..banks {
                        if bank > 0 {
                            odds = odds * ratio;
                        }
                        failures[bank] = (odds + one).recip() * lift;
                        let mut even = joint[bank] * failures[bank].pow(banks - 1);
                        for pair in 0..banks.div_ceil(2) {
                            if pair > 0 {
                                even = even * (odds * odds);
                            }
                            sums[2 * pair] = sums[2 * pair] + even;
                            if 2 * pair + 1 < banks {
                                sums[2 * pair + 1] = even.mul_add(odds, sums[2 * pair + 1]);
                            }
                        }
                    }
                    at += 1;
                }
                let state = &mut states[step.state * banks..][..banks];
                for bank in 0..banks {
                    state[bank] = sums[bank] * choose[bank];
                }
            }
        }
        product.exponent += twos.total();
        *self.product = product;
    }

    /// Leaves beta in the states of the first year.
    #[inline(always)]
    fn backward<const K: usize>(&mut self, banks: usize, choose: &[L; K]) {
        let (block, buffers, zero) = (self.block, &mut *self.buffers, self.zero.splat(0.0));
        let [d_emergence, d_germination, d_supply, d_survival, ..] = &mut buffers.derivatives;
        let (d_emergence, d_germination) = (&mut d_emergence[..], &mut d_germination[..]);
        let (d_supply, d_survival) = (&mut d_supply[..], &mut d_survival[..]);
        let (supply, survival) = (&buffers.odds[SEED_INPUT][..], &buffers.odds[SURVIVAL][..]);
        let (states, scales) = (&mut buffers.states[..], &buffers.scales[..]);
        let (emissions, thresholds) = (&buffers.emissions[..], &buffers.thresholds[..]);
        let (failures, highest) = (&buffers.failures[..], zero.splat((banks - 1) as f64));
        let minus_trials = zero.splat((1.0 - banks as f64) / self.sizes.lift);
        let (mut number, mut at) = (block.in_loglik.len(), block.records.len());
        let mut row = block.rows(GERMINATION).len();
        for pair in block.years.windows(2).rev() {
            for step in pair[1].steps.iter().rev() {
                number -= 1;
                let (scale, mut terms) = (scales[number], [zero; K]);
                for (next, beta) in states[step.state * banks..][..banks].iter().enumerate() {
                    terms[next] = *beta * choose[next];
                }
                if step.classes == 0 {
                    for input in 0..step.inputs() {
                        let beta = &mut states[step.input(input) * banks..][..banks];
                        beta.fill(scale * block.in_loglik[number]);
                    }
                }
                for done in 0..step.classes {
                    at -= 1;
                    // By bank class: the mean of next year's beta, and its derivative.
                    let (mut onward, mut d_onward) = ([zero; K], [zero; K]);
                    let (mut odds, failures) = (supply[at], &failures[at * banks..][..banks]);
                    for bank in 0..banks {
                        if bank > 0 {
                            odds = odds * survival[at];
                        }
                        // Horner's rule, for the polynomial and its derivative at once.
                        let mut slope = terms[banks - 1];
                        let mut value = slope.mul_add(odds, terms[banks - 2]);
                        for next in (0..banks - 2).rev() {
                            (slope, value) =
                                (slope.mul_add(odds, value), value.mul_add(odds, terms[next]));
                        }
                        let empty = failures[bank].pow(banks - 1);
                        onward[bank] = empty * value;
                        // A binomial's score is its successes, less those that it expects.
                        d_onward[bank] =
                            (minus_trials * failures[bank]).mul_add(value, slope) * (empty * odds);
                    }
                    // A derivative in a rise per class weights each class by its number. Summing
                    // the running totals, as the `lower` do, weights it by the classes above it.
                    let (mut weights, mut sums) = (zero, Probability::constant(zero));
                    let (mut supply_score, mut lower_supply) = (zero, zero);
                    for input in (0..step.inputs()).rev() {
                        row -= 1;
                        let beta = &mut states[step.input(input) * banks..][..banks];
                        let kept = &emissions[row * banks..][..banks];
                        let thresholds = &thresholds[row * banks..][..banks];
                        let ([mut plant_score, mut bank_score], mut lower) = ([zero; 2], [zero; 2]);
                        for bank in 0..banks {
                            let [alpha, value, d_predictor] = kept[bank];
                            let so_far = if done > 0 { beta[bank] } else { zero };
                            beta[bank] = (value * scale).mul_add(onward[bank], so_far);
                            let weight = alpha * onward[bank];
                            weights = weights + weight;
                            sums.value = weight.mul_add(value, sums.value);
                            plant_score = weight.mul_add(d_predictor, plant_score);
                            if E::HAS_THRESHOLDS {
                                sums.d_upper_threshold =
                                    weight.mul_add(thresholds[bank], sums.d_upper_threshold);
                            }
                            bank_score = (alpha * value).mul_add(d_onward[bank], bank_score);
                            if bank + 1 < banks {
                                lower = [lower[0] + plant_score, lower[1] + bank_score];
                            }
                        }
                        (d_emergence[row], d_germination[row]) =
                            (plant_score, highest * plant_score - lower[0]);
                        sums.d_predictor = sums.d_predictor + plant_score;
                        (supply_score, lower_supply) =
                            (supply_score + bank_score, lower_supply + lower[1]);
                    }
                    (d_supply[at], d_survival[at]) =
                        (supply_score, highest * supply_score - lower_supply);
                    self.emission.accumulate(&block.records[at], weights, sums);
                }
            }
            states[pair[0].scratch.start * banks..pair[0].scratch.end * banks].fill(zero);
            for &[from, to] in pair[1].transfers.iter().rev() {
                transfer(states, banks, to, from);
            }
        }
    }

    /// Writes the derivatives in the first year's predictors.
    #[inline(always)]
    fn first_derivatives<const K: usize>(&mut self, banks: usize, choose: &[L; K]) {
        let (zero, mut at) = (self.zero.splat(0.0), 0);
        for step in &self.block.years[0].steps {
            for _ in 0..step.classes {
                let [mut term, odds, mean, expected] = self.opening(at, banks);
                let (mut score, mut total, mut d_initial) = (zero - mean, zero, zero);
                let state = &self.buffers.states[step.state * banks..][..banks];
                for (beta, choose) in state.iter().zip(choose) {
                    let posterior = term * *choose * *beta;
                    (total, d_initial) = (total + posterior, posterior.mul_add(score, d_initial));
                    (term, score) = (term * odds, score + zero.splat(1.0));
                }
                let surplus = self.block.openings[at].plants - expected;
                self.buffers.derivatives[INITIAL][at] = d_initial;
                self.buffers.derivatives[FIRST_PLANTS][at] = total * surplus;
                at += 1;
            }
        }
    }
}
