//! The arithmetic of [`super::binomial`]: from odds to tables of four lanes, and back.

use super::block::{Block, IDENTITY};
use crate::chain::quad::{Arithmetic, Job, Quad, add_up};
use crate::law::{Line, Odds, ways};

type Table<const K: usize> = [[Quad; K]; K];

/// What each lane of each table stands for.
#[derive(Clone, Copy)]
pub struct Lanes<'a> {
    pub block: &'a Block,
    pub steps: &'a [[u32; 4]],
    pub odds: &'a [Odds],
    /// Where each lane's contexts start among the odds.
    pub firsts: [usize; 4],
    /// The highest plant class.
    pub trials: usize,
}

/// The chances of success and of failure, by bank class.
struct Chances<const K: usize> {
    success: [Quad; K],
    failure: [Quad; K],
}

/// One way in each lane. A lane whose step has fewer ways gets no weight.
struct Crossing<const K: usize> {
    /// Places among the odds.
    emissions: [Option<usize>; 4],
    transitions: [Option<usize>; 4],
    plants: Quad,
    emerging: Chances<K>,
    /// The probability of the plants, by bank class.
    seen: [Quad; K],
    moving: Chances<K>,
}

impl Lanes<'_> {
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
    fn chances<A: Arithmetic, const K: usize>(
        &self,
        a: A,
        places: &[Option<usize>; 4],
    ) -> Chances<K> {
        let [mut odds, mut next, mut ratio] = [Quad::default(); 3];
        for (lane, place) in places.iter().enumerate() {
            let own = place.map_or(Odds::default(), |place| self.odds[place]);
            (odds.0[lane], next.0[lane], ratio.0[lane]) = (own.empty, own.least, own.ratio);
        }
        let [mut success, mut failure] = [[Quad::default(); K]; 2];
        for bank in 0..K {
            failure[bank] = Quad::splat(1.0).with(odds, |one, odds| one / (one + odds));
            success[bank] = a.mul(odds, failure[bank]);
            (odds, next) = (next, a.mul(next, ratio));
        }
        Chances { success, failure }
    }

    #[inline(always)]
    fn crossing<A: Arithmetic, const K: usize>(
        &self,
        a: A,
        steps: &[u32; 4],
        index: usize,
    ) -> Crossing<K> {
        let [mut emissions, mut transitions] = [[None; 4]; 2];
        let [mut plants, mut weight] = [Quad::default(); 2];
        for lane in 0..4 {
            if let Some(way) = self.block.ways(steps[lane]).get(index) {
                emissions[lane] = way
                    .emission
                    .map(|context| self.firsts[lane] + context as usize);
                transitions[lane] = Some(self.firsts[lane] + way.transition as usize);
                plants.0[lane] = way.plants.into();
                weight.0[lane] = ways(self.trials)[usize::from(way.plants)];
            }
        }
        let (emerging, mut seen) = (self.chances::<A, K>(a, &emissions), [weight; K]);
        for trial in 0..self.trials {
            let won = plants.with(Quad::splat(trial as f64), |plants, trial| {
                if trial < plants { 1.0 } else { 0.0 }
            });
            let lost = Quad::splat(1.0).with(won, |one, won| one - won);
            for (bank, seen) in seen.iter_mut().enumerate() {
                let chance = a.mul_add(
                    won,
                    emerging.success[bank],
                    a.mul(lost, emerging.failure[bank]),
                );
                *seen = a.mul(*seen, chance);
            }
        }
        let moving = self.chances(a, &transitions);
        Crossing {
            emissions,
            transitions,
            plants,
            emerging,
            seen,
            moving,
        }
    }
}

impl<const K: usize> Crossing<K> {
    /// The probability of the plants and of each next class, from one bank class.
    #[inline(always)]
    fn row<A: Arithmetic>(&self, a: A, bank: usize) -> [Quad; K] {
        let (mut row, mut power) = ([Quad::default(); K], self.seen[bank]);
        for (entry, ways) in row.iter_mut().zip(ways(K - 1)) {
            *entry = a.mul(power, Quad::splat(*ways));
            power = a.mul(power, self.moving.success[bank]);
        }
        power = self.moving.failure[bank];
        for entry in row[..K - 1].iter_mut().rev() {
            *entry = a.mul(*entry, power);
            power = a.mul(power, self.moving.failure[bank]);
        }
        row
    }
}

/// Writes the tables.
pub struct Build<'a, const K: usize>(pub Lanes<'a>, pub &'a mut [Table<K>]);

impl<const K: usize> Job for Build<'_, K> {
    type Output = ();

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) {
        let Self(lanes, tables) = self;
        for (steps, table) in lanes.steps.iter().zip(tables) {
            let idle = Quad(steps.map(|step| f64::from(step == IDENTITY)));
            *table = [[Quad::default(); K]; K];
            for (bank, row) in table.iter_mut().enumerate() {
                row[bank] = idle;
            }
            for index in 0..lanes.ways(steps) {
                let crossing = lanes.crossing::<A, K>(a, steps, index);
                for (bank, row) in table.iter_mut().enumerate() {
                    for (sum, entry) in row.iter_mut().zip(crossing.row(a, bank)) {
                        *sum = a.add(*sum, entry);
                    }
                }
            }
        }
    }
}

/// Given the slopes in the tables' entries, adds to those in each context's line. It returns the
/// sum of the former, by lane.
pub struct Differentiate<'a, const K: usize>(pub Lanes<'a>, pub &'a [Table<K>], pub &'a mut [Line]);

impl<const K: usize> Job for Differentiate<'_, K> {
    type Output = Quad;

    #[inline(always)]
    fn run<A: Arithmetic>(self, a: A) -> Quad {
        let Self(lanes, tables, lines) = self;
        let mut steepness = [Quad::default(); K];
        for (steps, slopes) in lanes.steps.iter().zip(tables) {
            for index in 0..lanes.ways(steps) {
                let crossing = lanes.crossing::<A, K>(a, steps, index);
                let [mut emission, mut transition] = [[Quad::default(); 2]; 2];
                for (bank, slopes) in slopes.iter().enumerate() {
                    let [mut count, mut successes] = [Quad::default(); 2];
                    for (next, entry) in crossing.row(a, bank).into_iter().enumerate() {
                        let used = a.mul(entry, slopes[next]);
                        count = a.add(count, used);
                        successes = a.mul_add(used, Quad::splat(next as f64), successes);
                        steepness[next] = a.add(steepness[next], slopes[next]);
                    }
                    // A binomial's score is its successes, less those that it expects.
                    for (sums, successes, chance, trials) in [
                        (
                            &mut emission,
                            a.mul(count, crossing.plants),
                            crossing.emerging.success[bank],
                            lanes.trials,
                        ),
                        (
                            &mut transition,
                            successes,
                            crossing.moving.success[bank],
                            K - 1,
                        ),
                    ] {
                        let score = a.mul_add(
                            a.mul(count, chance),
                            Quad::splat(-(trials as f64)),
                            successes,
                        );
                        *sums = [
                            a.add(sums[0], score),
                            a.mul_add(score, Quad::splat(bank as f64), sums[1]),
                        ];
                    }
                }
                scatter(&crossing.emissions, emission, lines);
                scatter(&crossing.transitions, transition, lines);
            }
        }
        add_up(&steepness)
    }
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
