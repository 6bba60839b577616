//! The arithmetic of [`super::short_cut`]: from the laws to tables of four lanes, and back.

use super::block::{Block, IDENTITY};
use super::emissions::{Chances, Emerging};
use super::terms::{Kind, Terms};
use crate::chain::quad::{Arithmetic, Job, Quad, add_up};
use crate::law::{Line, Odds, ways};

type Table<const K: usize> = [[Quad; K]; K];

/// What each lane of each table stands for.
#[derive(Clone, Copy)]
pub struct Lanes<'a> {
    pub block: &'a Block,
    pub steps: &'a [[u32; 4]],
    pub points: [usize; 4],
    /// By point, then context.
    pub odds: &'a [Odds],
    pub kind: Kind,
    pub terms: &'a Terms,
    /// By point, the tables of the block's transitions. Empty if they are binomial.
    pub probabilities: &'a [f64],
    /// The highest plant class.
    pub trials: usize,
}

/// The derivatives that a pass adds to, each laid out as what it belongs to in [`Lanes`].
#[derive(Default)]
pub struct Slopes {
    pub lines: Vec<Line>,
    pub terms: Vec<f64>,
    /// The expected count of each outcome of the transitions' tables.
    pub counts: Vec<f64>,
}

/// One way in each lane. A lane whose step has fewer ways gets no weight.
struct Crossing<const K: usize> {
    /// Places among the odds.
    emissions: [Option<usize>; 4],
    transitions: [Option<usize>; 4],
    /// Places among the probabilities.
    tables: [usize; 4],
    emerging: Emerging<K>,
}

impl Lanes<'_> {
    /// Whether both laws are binomial.
    pub fn is_plain(&self) -> bool {
        self.kind == Kind::Binomial && self.probabilities.is_empty()
    }

    /// The same lanes, with [`Self::is_plain`] told to the compiler, which then drops the other laws.
    #[inline(always)]
    fn known<const PLAIN: bool>(mut self) -> Self {
        if PLAIN {
            (self.kind, self.probabilities) = (Kind::Binomial, &[]);
        }
        self
    }

    /// The most ways in any of these steps.
    #[inline(always)]
    fn ways(&self, steps: &[u32; 4]) -> usize {
        let mut most = 0;
        for &step in steps {
            most = most.max(self.block.ways(step).len());
        }
        most
    }

    #[inline(always)]
    fn crossing<A: Arithmetic, const K: usize>(
        &self,
        a: A,
        steps: &[u32; 4],
        index: usize,
    ) -> Crossing<K> {
        let [mut emissions, mut transitions, mut starts] = [[None; 4]; 3];
        let (mut plants, mut tables) = ([None; 4], [0; 4]);
        for (lane, &point) in self.points.iter().enumerate() {
            if let Some(way) = self.block.ways(steps[lane]).get(index) {
                let first = point * self.block.contexts.len();
                emissions[lane] = way.emission.map(|context| first + context as usize);
                starts[lane] = way.emission.map(|context| self.terms.start(point, context));
                transitions[lane] = Some(first + way.transition as usize);
                plants[lane] = Some(way.plants);
                if !self.probabilities.is_empty() {
                    tables[lane] =
                        point * self.block.probabilities() + self.block.place(way.transition);
                }
            }
        }
        let odds = Chances::odds(a, self.odds, &emissions);
        Crossing {
            emissions,
            transitions,
            tables,
            emerging: Emerging::new(
                a,
                (self.kind, self.terms),
                starts,
                odds,
                plants,
                self.trials,
            ),
        }
    }

    /// The chances behind a binomial transition.
    #[inline(always)]
    fn moving<A: Arithmetic, const K: usize>(&self, a: A, crossing: &Crossing<K>) -> Chances<K> {
        Chances::new(a, Chances::odds(a, self.odds, &crossing.transitions))
    }

    /// Each lane's table, for any other transition. A lane with no way borrows the first table.
    #[inline(always)]
    fn tables<const K: usize>(&self, crossing: &Crossing<K>) -> [&[f64]; 4] {
        let table = |lane: usize| &self.probabilities[crossing.tables[lane]..][..K * K];
        [table(0), table(1), table(2), table(3)]
    }
}

/// The probability of the plants and of each next class, from one bank class.
#[inline(always)]
fn binomial_row<A: Arithmetic, const K: usize>(
    a: A,
    seen: Quad,
    moving: &Chances<K>,
    bank: usize,
) -> [Quad; K] {
    let (mut row, mut power) = ([Quad::default(); K], seen);
    for (entry, ways) in row.iter_mut().zip(ways(K - 1)) {
        *entry = a.mul(power, Quad::splat(*ways));
        power = a.mul(power, moving.success[bank]);
    }
    power = moving.failure[bank];
    for entry in row[..K - 1].iter_mut().rev() {
        *entry = a.mul(*entry, power);
        power = a.mul(power, moving.failure[bank]);
    }
    row
}

/// Writes the tables.
pub struct Build<'a, const K: usize, const PLAIN: bool>(pub Lanes<'a>, pub &'a mut [Table<K>]);

impl<const K: usize, const PLAIN: bool> Job for Build<'_, K, PLAIN> {
    type Output = ();

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) {
        let (lanes, tables) = (self.0.known::<PLAIN>(), self.1);
        for (steps, table) in lanes.steps.iter().zip(tables) {
            let idle = Quad::of(*steps, |step| f64::from(step == IDENTITY));
            *table = [[Quad::default(); K]; K];
            for (bank, row) in table.iter_mut().enumerate() {
                row[bank] = idle;
            }
            for index in 0..lanes.ways(steps) {
                let crossing = lanes.crossing::<A, K>(a, steps, index);
                let seen = crossing.emerging.seen;
                if lanes.probabilities.is_empty() {
                    let moving = lanes.moving(a, &crossing);
                    for (bank, row) in table.iter_mut().enumerate() {
                        for (sum, entry) in row
                            .iter_mut()
                            .zip(binomial_row(a, seen[bank], &moving, bank))
                        {
                            *sum = a.add(*sum, entry);
                        }
                    }
                } else {
                    let laws = lanes.tables(&crossing);
                    for (bank, row) in table.iter_mut().enumerate() {
                        for (next, sum) in row.iter_mut().enumerate() {
                            *sum = a.mul_add(
                                seen[bank],
                                Quad::of(laws, |law| law[bank * K + next]),
                                *sum,
                            );
                        }
                    }
                }
            }
        }
    }
}

/// Given the slopes in the tables' entries, adds to those in the laws. It returns the sum of the
/// former, by lane.
pub struct Differentiate<'a, const K: usize, const PLAIN: bool>(
    pub Lanes<'a>,
    pub &'a [Table<K>],
    pub &'a mut Slopes,
);

impl<const K: usize, const PLAIN: bool> Job for Differentiate<'_, K, PLAIN> {
    type Output = Quad;

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) -> Quad {
        let (lanes, tables, out) = (self.0.known::<PLAIN>(), self.1, self.2);
        let mut steepness = [Quad::default(); K];
        for (steps, slopes) in lanes.steps.iter().zip(tables) {
            for index in 0..lanes.ways(steps) {
                let crossing = lanes.crossing::<A, K>(a, steps, index);
                let (emerging, mut counts) = (&crossing.emerging, [Quad::default(); K]);
                if lanes.probabilities.is_empty() {
                    let (moving, mut line) = (lanes.moving(a, &crossing), [Quad::default(); 2]);
                    for (bank, (slopes, count)) in slopes.iter().zip(&mut counts).enumerate() {
                        let mut successes = Quad::default();
                        for (next, entry) in binomial_row(a, emerging.seen[bank], &moving, bank)
                            .into_iter()
                            .enumerate()
                        {
                            let used = a.mul(entry, slopes[next]);
                            *count = a.add(*count, used);
                            successes = a.mul_add(used, Quad::splat(next as f64), successes);
                            steepness[next] = a.add(steepness[next], slopes[next]);
                        }
                        let expected = a.mul(*count, moving.success[bank]);
                        let score = a.mul_add(expected, Quad::splat(1.0 - K as f64), successes);
                        line = along(a, line, score, bank);
                    }
                    scatter(&crossing.transitions, line, &mut out.lines);
                } else {
                    let (laws, mut used) = (lanes.tables(&crossing), *slopes);
                    for (bank, (used, count)) in used.iter_mut().zip(&mut counts).enumerate() {
                        for (next, used) in used.iter_mut().enumerate() {
                            steepness[next] = a.add(steepness[next], *used);
                            let law = Quad::of(laws, |law| law[bank * K + next]);
                            *used = a.mul(a.mul(emerging.seen[bank], law), *used);
                            *count = a.add(*count, *used);
                        }
                    }
                    for lane in (0..4).filter(|&lane| crossing.transitions[lane].is_some()) {
                        let counts = &mut out.counts[crossing.tables[lane]..][..K * K];
                        for (count, used) in counts.iter_mut().zip(used.as_flattened()) {
                            *count += used.0[lane];
                        }
                    }
                }
                let mut line = [Quad::default(); 2];
                for (bank, &count) in counts.iter().enumerate() {
                    line = along(a, line, a.mul(count, emerging.score[bank]), bank);
                }
                scatter(&crossing.emissions, line, &mut out.lines);
                emerging.add_scores(a, lanes.kind, &counts, &mut out.terms);
            }
        }
        add_up(&steepness)
    }
}

/// Adds one bank class's score to the derivatives in a line's start and rise.
#[inline(always)]
fn along<A: Arithmetic>(a: A, [start, rise]: [Quad; 2], score: Quad, bank: usize) -> [Quad; 2] {
    [
        a.add(start, score),
        a.mul_add(score, Quad::splat(bank as f64), rise),
    ]
}

#[inline(always)]
fn scatter(places: &[Option<usize>; 4], [start, rise]: [Quad; 2], lines: &mut [Line]) {
    for (lane, place) in places.iter().enumerate() {
        if let Some(place) = *place {
            lines[place].start += start.0[lane];
            lines[place].rise += rise.0[lane];
        }
    }
}
