//! Forward-backward over a bundle, with a binomial transition that is never written as a table.
//!
//! With `o` the odds in bank class `x` and `n` the highest class, the chance of class `k` next year
//! is `choose(n, k) o^k / (1 + o)^n`. So going forward sums powers of `o`, and going back evaluates
//! a polynomial in `o`, whose derivative gives the score. Sums are kept without `choose(n, k)`, and
//! are lifted by a constant, so that `1 / (1 + o)^n` does not underflow in single precision.

use super::bundles::{
    Bundle, EMERGENCE, FIRST_PLANTS, GERMINATION, INITIAL, PREDICTORS, Record, SUPPLY, SURVIVAL,
};
use super::emission::{Emission, bare, sequence};
use super::lanes::Lanes;
use crate::MAX_CLASSES;
use crate::law::ways;

/// The log of the lift, as a share of [`Lanes::REACH`].
const LIFT: f64 = 0.4;

/// What a bundle is worked out in.
pub struct Buffers<L> {
    /// By predictor, then record.
    pub odds: [Vec<L>; PREDICTORS],
    pub slopes: [Vec<L>; PREDICTORS],
    /// By state and bank class: the forward sums.
    states: Vec<L>,
    /// By year: what its sums are scaled by.
    scales: Vec<L>,
    /// By record and bank class: the plants' chance, its slope, and the transition's lifted failure.
    traces: Vec<[L; 3]>,
    sides: Vec<L>,
    /// For two years, by state and bank class: the backward weights.
    betas: [Vec<L>; 2],
}

impl<L: Lanes> Buffers<L> {
    pub fn new(zero: L, records: usize, banks: usize) -> Self {
        let rows = || std::array::from_fn(|_| vec![zero; records]);
        Self {
            odds: rows(),
            slopes: rows(),
            states: vec![zero; records * banks],
            scales: vec![zero; records],
            traces: vec![[zero; 3]; records * banks],
            sides: vec![zero; records * banks],
            betas: [0, 1].map(|_| vec![zero; MAX_CLASSES * banks]),
        }
    }
}

/// The product of each year's chance given the earlier ones. Its exponent is kept apart.
pub struct Product<L> {
    mantissa: L,
    exponent: f64,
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

    /// Returns the power of two that it has left out.
    #[inline(always)]
    fn times(&mut self, factor: L, real: L) -> L {
        let factor = real.above(real.splat(0.0), factor, real.splat(1.0));
        let (mantissa, twos) = (self.mantissa * factor).split();
        (self.mantissa, self.least) = (mantissa, self.least.min(factor));
        twos
    }

    /// `None` if a year was so unlikely that what underflowed could matter.
    pub fn log(&self) -> Option<f64> {
        let (floor, mantissa) = (
            (-0.3 * L::REACH).exp(),
            self.mantissa.lanes().product::<f64>(),
        );
        (self.least.lanes().all(|least| least > floor))
            .then(|| mantissa.ln() + self.exponent * std::f64::consts::LN_2)
    }
}

/// What is the same for every bundle.
#[derive(Clone, Copy)]
pub struct Sizes {
    banks: usize,
    /// The trials of the first plants, if the opening has them.
    first_trials: Option<usize>,
    /// What each failure of the transition is multiplied by, and so each of its rows.
    lift: f64,
    lifted: f64,
}

impl Sizes {
    pub fn new<L: Lanes>(banks: usize, first_trials: Option<usize>) -> Self {
        let top = banks as i32 - 1;
        let lift = (LIFT * L::REACH * std::f64::consts::LOG2_E / f64::from(top))
            .floor()
            .exp2();
        Self {
            banks,
            first_trials,
            lift,
            lifted: lift.powi(top),
        }
    }
}

/// Runs one bundle both ways, from the odds in its buffers to their slopes.
pub struct Recursion<'a, L, E> {
    pub sizes: Sizes,
    pub bundle: &'a Bundle<L>,
    pub openings: &'a [Record<L>],
    pub records: &'a [Record<L>],
    pub gates: &'a [L],
    pub emission: &'a mut E,
    pub buffers: &'a mut Buffers<L>,
    pub product: &'a mut Product<L>,
}

impl<L: Lanes, E: Emission<L>> Recursion<'_, L, E> {
    pub fn run(mut self) {
        macro_rules! sized {
            ($most:expr) => {
                self.bundle.real.run(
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
        let mut choose = [self.bundle.real; K];
        for (choose, ways) in choose.iter_mut().zip(ways(banks - 1)) {
            *choose = choose.splat(*ways);
        }
        let first = self.open(banks);
        let states = self.forward(banks, &choose, first);
        self.backward(banks, &choose, states);
        self.close(banks, &choose);
    }

    /// An opening's chance of its plants, and the class that it expects.
    #[inline(always)]
    fn first_plants(&self, at: usize) -> (L, L) {
        let (Record { plants, weight }, odds) =
            (self.openings[at], self.buffers.odds[FIRST_PLANTS][at]);
        let Some(trials) = self.sizes.first_trials else {
            return (weight, plants);
        };
        let failure = (odds + odds.splat(1.0)).recip();
        let success = odds * failure;
        let expected = success * odds.splat(trials as f64);
        (
            weight * sequence(plants, trials, success, failure),
            expected,
        )
    }

    /// Writes the sums of the first bank, and returns the chance of any first plants.
    #[inline(always)]
    fn open(&mut self, banks: usize) -> L {
        let (zero, year) = (self.bundle.real.splat(0.0), self.bundle.opening);
        let mut total = zero;
        self.buffers.states[..year.after * banks].fill(zero);
        for at in 0..self.openings.len() {
            let (chance, odds) = (self.first_plants(at).0, self.buffers.odds[INITIAL][at]);
            let failure = (odds + zero.splat(1.0)).recip() * zero.splat(self.sizes.lift);
            let mut term = chance * failure.pow(banks - 1);
            for sum in &mut self.buffers.states[at.min(year.after - 1) * banks..][..banks] {
                (*sum, term) = (*sum + term, term * odds);
            }
            total = total + chance;
        }
        total
    }

    /// Returns the number of states before the last year's.
    #[inline(always)]
    fn forward<const K: usize>(&mut self, banks: usize, choose: &[L; K], mut total: L) -> usize {
        let (real, count) = (self.bundle.real, self.records.len());
        let Buffers {
            odds,
            states,
            scales,
            traces,
            sides,
            ..
        } = &mut *self.buffers;
        let (zero, one) = (real.splat(0.0), real.splat(1.0));
        let (lift, lower) = (
            real.splat(self.sizes.lift),
            real.splat(self.sizes.lifted.recip()),
        );
        let (emergence, germination) = (&odds[EMERGENCE][..count], &odds[GERMINATION][..count]);
        let (supply, survival) = (&odds[SUPPLY][..count], &odds[SURVIVAL][..count]);
        let (mut at, mut first, mut twos) = (0, 0, self.product.times(total, real));
        let mut scale = total.recip() * lower;
        scales[0] = scale;
        for (year, kept) in self.bundle.years.iter().zip(&mut scales[1..]) {
            total = zero;
            for to in 0..year.after {
                let (mut sums, mut from) = ([zero; K], 0);
                for _ in 0..year.ways * year.before {
                    let (record, gate) = (&self.records[at], self.gates.get(at));
                    let (shared, state) = (
                        self.emission.shared(record),
                        &states[(first + from) * banks..][..banks],
                    );
                    let (trace, side) = (
                        &mut traces[at * banks..][..banks],
                        &mut sides[at * banks..][..banks],
                    );
                    let mut shown = emergence[at];
                    let mut figures = [bare(record), zero, zero];
                    if let Some(gate) = gate {
                        let open = self.emission.chance(&shared, shown, banks);
                        for (figure, open) in figures.iter_mut().zip(open) {
                            *figure = gate.above(zero, open, *figure);
                        }
                    }
                    for bank in 0..banks {
                        (trace[bank][0], trace[bank][1]) = (figures[0], figures[1]);
                        if E::SIDED {
                            side[bank] = figures[2];
                        }
                        if bank + 1 < banks {
                            shown = shown * germination[at];
                            figures = self.emission.chance(&shared, shown, banks);
                        }
                    }
                    let (mut odds, ratio) = (supply[at], survival[at]);
                    for bank in 0..banks {
                        if bank > 0 {
                            odds = odds * ratio;
                        }
                        let failure = (odds + one).recip() * lift;
                        trace[bank][2] = failure;
                        let joint = state[bank] * scale * (choose[bank] * trace[bank][0]);
                        total = total + joint;
                        let (mut even, square) = (joint * failure.pow(banks - 1), odds * odds);
                        for pair in 0..banks.div_ceil(2) {
                            if pair > 0 {
                                even = even * square;
                            }
                            sums[2 * pair] = sums[2 * pair] + even;
                            if 2 * pair + 1 < banks {
                                sums[2 * pair + 1] = even.mul_add(odds, sums[2 * pair + 1]);
                            }
                        }
                    }
                    (at, from) = (at + 1, if from + 1 < year.before { from + 1 } else { 0 });
                }
                let state = &mut states[(first + year.before + to) * banks..][..banks];
                state.copy_from_slice(&sums[..banks]);
            }
            (first, scale) = (first + year.before, total.recip() * lower);
            (*kept, twos) = (scale, twos + self.product.times(total, real));
        }
        self.product.exponent += twos.total();
        first
    }

    /// Leaves the backward weights of the first bank in the first of the betas.
    #[inline(always)]
    fn backward<const K: usize>(&mut self, banks: usize, choose: &[L; K], mut first: usize) {
        let (Bundle { real, years, .. }, count) = (self.bundle, self.records.len());
        let Buffers {
            odds,
            slopes: [of_emergence, of_germination, of_supply, of_survival, ..],
            states,
            scales,
            traces,
            sides,
            betas: [later, earlier],
        } = &mut *self.buffers;
        let (zero, top) = (
            real.splat(0.0),
            real.splat((1.0 - banks as f64) / self.sizes.lift),
        );
        let (supply, survival) = (&odds[SUPPLY][..count], &odds[SURVIVAL][..count]);
        let mut at = count;
        later[..years.last().unwrap_or(&self.bundle.opening).after * banks].fill(*real);
        for (year, scales) in years.iter().zip(scales.windows(2)).rev() {
            first -= year.before;
            let mut fresh = year.before;
            for to in (0..year.after).rev() {
                let (mut terms, beta, mut from) = ([zero; K], &later[to * banks..][..banks], 0);
                for next in 0..banks {
                    terms[next] = beta[next] * (choose[next] * scales[1]);
                }
                for _ in 0..year.ways * year.before {
                    (at, from) = (at - 1, if from > 0 { from } else { year.before } - 1);
                    let (state, beta) = (
                        &states[(first + from) * banks..][..banks],
                        &mut earlier[from * banks..][..banks],
                    );
                    let (trace, side) = (
                        &traces[at * banks..][..banks],
                        &sides[at * banks..][..banks],
                    );
                    let (mut odds, mut sums) = (supply[at], [zero; 4]);
                    let (mut moves, mut moments) = (zero, [zero; 2]);
                    for bank in 0..banks {
                        if bank > 0 {
                            odds = odds * survival[at];
                        }
                        let (mut slope, mut value) = (
                            terms[banks - 1],
                            terms[banks - 1].mul_add(odds, terms[banks - 2]),
                        );
                        for next in (0..banks - 2).rev() {
                            (slope, value) =
                                (slope.mul_add(odds, value), value.mul_add(odds, terms[next]));
                        }
                        let [chance, of_chance, failure] = trace[bank];
                        let (none, alpha) = (
                            failure.pow(banks - 1),
                            state[bank] * (choose[bank] * scales[0]),
                        );
                        let onward = none * value;
                        beta[bank] =
                            chance.mul_add(onward, if fresh > 0 { zero } else { beta[bank] });
                        let exposure = alpha * onward;
                        sums[0] = sums[0] + exposure;
                        sums[1] = exposure.mul_add(chance, sums[1]);
                        sums[2] = exposure.mul_add(of_chance, sums[2]);
                        if E::SIDED {
                            sums[3] = exposure.mul_add(side[bank], sums[3]);
                        }
                        // A binomial's score is its successes, less those that it expects.
                        let score = (top * failure).mul_add(value, slope) * (none * odds);
                        moves = (alpha * chance).mul_add(score, moves);
                        if bank + 1 < banks {
                            moments = [moments[0] + sums[2], moments[1] + moves];
                        }
                    }
                    // Each moment has added a class's slope once for every class above it.
                    let highest = zero.splat((banks - 1) as f64);
                    (of_emergence[at], of_germination[at]) =
                        (sums[2], highest * sums[2] - moments[0]);
                    (of_supply[at], of_survival[at]) = (moves, highest * moves - moments[1]);
                    self.emission.absorb(&self.records[at], sums);
                    fresh = fresh.saturating_sub(1);
                }
            }
            std::mem::swap(later, earlier);
        }
    }

    /// Writes the slopes of the opening.
    #[inline(always)]
    fn close<const K: usize>(&mut self, banks: usize, choose: &[L; K]) {
        let (zero, last) = (self.bundle.real.splat(0.0), self.bundle.opening.after - 1);
        for at in 0..self.openings.len() {
            let ((chance, expected), buffers) = (self.first_plants(at), &mut *self.buffers);
            let odds = buffers.odds[INITIAL][at];
            let failure = (odds + zero.splat(1.0)).recip();
            let mut term = chance * (failure * zero.splat(self.sizes.lift)).pow(banks - 1);
            let (mut score, mut share, mut slope) =
                (odds * failure * zero.splat(1.0 - banks as f64), zero, zero);
            for (beta, choose) in buffers.betas[0][at.min(last) * banks..][..banks]
                .iter()
                .zip(choose)
            {
                let own = term * buffers.scales[0] * *choose * *beta;
                (share, slope) = (share + own, own.mul_add(score, slope));
                (term, score) = (term * odds, score + zero.splat(1.0));
            }
            buffers.slopes[INITIAL][at] = slope;
            buffers.slopes[FIRST_PLANTS][at] = share * (self.openings[at].plants - expected);
        }
    }
}
