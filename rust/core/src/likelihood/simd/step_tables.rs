//! From the laws to four step tables at once, and from the tables' derivatives back to the laws.
//!
//! A *step* takes the bank through a year, and sums over *cases*: the plant class seen, or each one
//! in a gap. A *context* is a law at given covariates, and *terms* are precomputed from its extra
//! parameters. `K` is the number of bank classes, and a *vector* is a parameter vector.

use super::emissions::{Bernoulli, Emitted};
use super::terms::{Kind, Terms};
use crate::chain::quad::{Arithmetic, Job, Quad, add_up};
use crate::law::{Line, Odds, binomial_coefficients};
use crate::likelihood::block::{Block, IDENTITY};

type QuadTable<const K: usize> = [[Quad; K]; K];

/// What each lane of each table stands for.
#[derive(Clone, Copy)]
pub struct LaneInputs<'a> {
    pub block: &'a Block,
    pub steps: &'a [[u32; 4]],
    pub vectors: [usize; 4],
    /// By vector, then context.
    pub odds: &'a [Odds],
    pub kind: Kind,
    pub terms: &'a Terms,
    /// By vector, the tables of the block's transitions. Empty if they are binomial.
    pub probabilities: &'a [f64],
    /// The highest plant class.
    pub trials: usize,
}

/// The derivatives that a pass adds to, each laid out as what it belongs to in [`LaneInputs`].
#[derive(Default)]
pub struct LawPartials {
    pub lines: Vec<Line>,
    pub terms: Vec<f64>,
    /// The expected count of each outcome of the transitions' tables.
    pub counts: Vec<f64>,
}

/// One [`PlantCase`](crate::likelihood::block::PlantCase) in each lane. A lane whose step has fewer
/// cases gets a weight of 0.
struct CaseLanes<const K: usize> {
    /// Indices into [`LaneInputs::odds`].
    emissions: [Option<usize>; 4],
    transitions: [Option<usize>; 4],
    /// Offsets into [`LaneInputs::probabilities`].
    tables: [usize; 4],
    emitted: Emitted<K>,
}

impl LaneInputs<'_> {
    /// The same lanes. Told that both laws are binomial, the compiler drops the other laws.
    #[inline(always)]
    fn specialised<const ALL_BINOMIAL: bool>(mut self) -> Self {
        if ALL_BINOMIAL {
            (self.kind, self.probabilities) = (Kind::Binomial, &[]);
        }
        self
    }

    /// The most cases in any of these steps.
    #[inline(always)]
    fn cases(&self, steps: &[u32; 4]) -> usize {
        let mut most = 0;
        for &step in steps {
            most = most.max(self.block.cases(step).len());
        }
        most
    }

    #[inline(always)]
    fn case_lanes<A: Arithmetic, const K: usize>(
        &self,
        a: A,
        steps: &[u32; 4],
        index: usize,
    ) -> CaseLanes<K> {
        let [mut emissions, mut transitions, mut starts] = [[None; 4]; 3];
        let (mut plants, mut tables) = ([None; 4], [0; 4]);
        for (lane, &vector) in self.vectors.iter().enumerate() {
            if let Some(case) = self.block.cases(steps[lane]).get(index) {
                let first = vector * self.block.contexts.len();
                emissions[lane] = case.emission.map(|context| first + context as usize);
                starts[lane] = case.emission.map(|at| self.terms.start(vector, at));
                transitions[lane] = Some(first + case.transition as usize);
                plants[lane] = Some(case.plants);
                if !self.probabilities.is_empty() {
                    tables[lane] =
                        vector * self.block.probabilities() + self.block.place(case.transition);
                }
            }
        }
        let odds = Bernoulli::odds(a, self.odds, &emissions);
        CaseLanes {
            emissions,
            transitions,
            tables,
            emitted: Emitted::new(a, self, starts, odds, plants),
        }
    }

    /// The probabilities of one trial of a binomial transition.
    #[inline(always)]
    fn transition<A: Arithmetic, const K: usize>(&self, a: A, case: &CaseLanes<K>) -> Bernoulli<K> {
        Bernoulli::new(a, Bernoulli::odds(a, self.odds, &case.transitions))
    }

    /// Each lane's table, for any other transition. A lane with no case borrows the first table.
    #[inline(always)]
    fn tables<const K: usize>(&self, case_lanes: &CaseLanes<K>) -> [&[f64]; 4] {
        let table = |lane: usize| &self.probabilities[case_lanes.tables[lane]..][..K * K];
        [table(0), table(1), table(2), table(3)]
    }
}

/// The probability of the plants and of each next class, from one bank class.
#[inline(always)]
fn binomial_row<A: Arithmetic, const K: usize>(
    a: A,
    probability: Quad,
    transition: &Bernoulli<K>,
    bank: usize,
) -> [Quad; K] {
    let (mut row, mut power) = ([Quad::default(); K], probability);
    for (entry, choose) in row.iter_mut().zip(binomial_coefficients(K - 1)) {
        *entry = a.mul(power, Quad::splat(*choose));
        power = a.mul(power, transition.success[bank]);
    }
    power = transition.failure[bank];
    for entry in row[..K - 1].iter_mut().rev() {
        *entry = a.mul(*entry, power);
        power = a.mul(power, transition.failure[bank]);
    }
    row
}

/// Writes the tables.
pub struct Build<'a, const K: usize, const ALL_BINOMIAL: bool>(
    pub LaneInputs<'a>,
    pub &'a mut [QuadTable<K>],
);

impl<const K: usize, const ALL_BINOMIAL: bool> Job for Build<'_, K, ALL_BINOMIAL> {
    type Output = ();

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) {
        let (lanes, tables) = (self.0.specialised::<ALL_BINOMIAL>(), self.1);
        for (steps, table) in lanes.steps.iter().zip(tables) {
            let identity = Quad::of(*steps, |step| f64::from(step == IDENTITY));
            *table = [[Quad::default(); K]; K];
            for (bank, row) in table.iter_mut().enumerate() {
                row[bank] = identity;
            }
            for index in 0..lanes.cases(steps) {
                let case_lanes = lanes.case_lanes::<A, K>(a, steps, index);
                let probability = case_lanes.emitted.probability;
                if lanes.probabilities.is_empty() {
                    let transition = lanes.transition(a, &case_lanes);
                    for (bank, row) in table.iter_mut().enumerate() {
                        let entries = binomial_row(a, probability[bank], &transition, bank);
                        for (sum, entry) in row.iter_mut().zip(entries) {
                            *sum = a.add(*sum, entry);
                        }
                    }
                } else {
                    let laws = lanes.tables(&case_lanes);
                    for (bank, row) in table.iter_mut().enumerate() {
                        for (next, sum) in row.iter_mut().enumerate() {
                            let law = Quad::of(laws, |law| law[bank * K + next]);
                            *sum = a.mul_add(probability[bank], law, *sum);
                        }
                    }
                }
            }
        }
    }
}

/// Given the derivatives in the tables' entries, adds to those in the laws. It returns the sum of
/// the former in each lane, from which the caller detects a loss of precision.
pub struct Differentiate<'a, const K: usize, const ALL_BINOMIAL: bool>(
    pub LaneInputs<'a>,
    pub &'a [QuadTable<K>],
    pub &'a mut LawPartials,
);

impl<const K: usize, const ALL_BINOMIAL: bool> Job for Differentiate<'_, K, ALL_BINOMIAL> {
    type Output = Quad;

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) -> Quad {
        let (lanes, tables, out) = (self.0.specialised::<ALL_BINOMIAL>(), self.1, self.2);
        let mut partial_sums = [Quad::default(); K];
        for (steps, partials) in lanes.steps.iter().zip(tables) {
            for index in 0..lanes.cases(steps) {
                let case_lanes = lanes.case_lanes::<A, K>(a, steps, index);
                let (emitted, mut counts) = (&case_lanes.emitted, [Quad::default(); K]);
                if lanes.probabilities.is_empty() {
                    let (transition, mut line) =
                        (lanes.transition(a, &case_lanes), [Quad::default(); 2]);
                    for (bank, (partials, count)) in partials.iter().zip(&mut counts).enumerate() {
                        let mut successes = Quad::default();
                        let row = binomial_row(a, emitted.probability[bank], &transition, bank);
                        for (next, entry) in row.into_iter().enumerate() {
                            let used = a.mul(entry, partials[next]);
                            *count = a.add(*count, used);
                            successes = a.mul_add(used, Quad::splat(next as f64), successes);
                            partial_sums[next] = a.add(partial_sums[next], partials[next]);
                        }
                        let expected = a.mul(*count, transition.success[bank]);
                        let score = a.mul_add(expected, Quad::splat(1.0 - K as f64), successes);
                        line = add_score(a, line, score, bank);
                    }
                    scatter(&case_lanes.transitions, line, &mut out.lines);
                } else {
                    let (laws, mut used) = (lanes.tables(&case_lanes), *partials);
                    for (bank, (used, count)) in used.iter_mut().zip(&mut counts).enumerate() {
                        for (next, used) in used.iter_mut().enumerate() {
                            partial_sums[next] = a.add(partial_sums[next], *used);
                            let law = Quad::of(laws, |law| law[bank * K + next]);
                            *used = a.mul(a.mul(emitted.probability[bank], law), *used);
                            *count = a.add(*count, *used);
                        }
                    }
                    for lane in (0..4).filter(|&lane| case_lanes.transitions[lane].is_some()) {
                        let counts = &mut out.counts[case_lanes.tables[lane]..][..K * K];
                        for (count, used) in counts.iter_mut().zip(used.as_flattened()) {
                            *count += used.0[lane];
                        }
                    }
                }
                let mut line = [Quad::default(); 2];
                for (bank, &count) in counts.iter().enumerate() {
                    line = add_score(a, line, a.mul(count, emitted.score[bank]), bank);
                }
                scatter(&case_lanes.emissions, line, &mut out.lines);
                emitted.add_scores(a, lanes.kind, &counts, &mut out.terms);
            }
        }
        add_up(&partial_sums)
    }
}

/// Adds one bank class's score to the derivatives in a [`Line`]'s intercept and slope.
#[inline(always)]
fn add_score<A: Arithmetic>(a: A, d_line: [Quad; 2], score: Quad, bank: usize) -> [Quad; 2] {
    let d_slope = a.mul_add(score, Quad::splat(bank as f64), d_line[1]);
    [a.add(d_line[0], score), d_slope]
}

#[inline(always)]
fn scatter(places: &[Option<usize>; 4], [d_intercept, d_slope]: [Quad; 2], lines: &mut [Line]) {
    for (lane, place) in places.iter().enumerate() {
        if let Some(place) = *place {
            lines[place].intercept += d_intercept.0[lane];
            lines[place].slope += d_slope.0[lane];
        }
    }
}
