//! The emission laws for four patches at a time. They are tested equal to those of [`crate::law`].

use super::bundles::Record;
use super::predictor::Line;
use crate::MAX_CLASSES;
use crate::chain::quad::{Arithmetic, Quad};
use crate::law::{gap, logistic, ways};

pub trait Emission {
    /// What it keeps of a record for the way back, by bank class.
    type Memo: Copy + Default;

    /// The chance of the record's plants by bank class, ungated. A factor that is the same for
    /// every class, and 1 for no plants, may be left out if its log is added to `left_out`.
    fn chances<A: Arithmetic, const K: usize>(
        &self,
        a: A,
        record: &Record,
        line: &Line,
        left_out: &mut Quad,
    ) -> ([Quad; K], [Self::Memo; K]);

    /// The slope in the predictor of each bank class, given each one's share in the record.
    fn slopes<A: Arithmetic, const K: usize>(
        &mut self,
        a: A,
        record: &Record,
        memo: &[Self::Memo; K],
        shares: &[Quad; K],
    ) -> [Quad; K];
}

/// Each of `bases` to the power `n`, which is at least 1.
#[inline(always)]
pub fn powers<A: Arithmetic, const K: usize>(a: A, bases: &[Quad; K], n: usize) -> [Quad; K] {
    let mut out = *bases;
    for bit in (0..n.ilog2()).rev() {
        for power in &mut out {
            *power = a.mul(*power, *power);
        }
        if n >> bit & 1 == 1 {
            for bank in 0..K {
                out[bank] = a.mul(out[bank], bases[bank]);
            }
        }
    }
    out
}

pub struct Binomial {
    trials: usize,
    /// By plant class, the ratio of the odds to that power, if the ratio is the same everywhere.
    ratios: Option<[f64; MAX_CLASSES]>,
}

impl Binomial {
    /// `rise` is that of the predictor, if it is the same everywhere.
    pub fn new(trials: usize, rise: Option<f64>) -> Self {
        let ratios = rise.map(f64::exp).map(|ratio| {
            let mut powers = [1.0; MAX_CLASSES];
            (1..=trials).for_each(|class| powers[class] = powers[class - 1] * ratio);
            powers
        });
        Self { trials, ratios }
    }
}

impl Emission for Binomial {
    /// The chance that a trial fails.
    type Memo = Quad;

    #[inline(always)]
    fn chances<A: Arithmetic, const K: usize>(
        &self,
        a: A,
        record: &Record,
        line: &Line,
        left_out: &mut Quad,
    ) -> ([Quad; K], [Quad; K]) {
        let plants = Quad::of(record.plants, f64::from);
        let mut failure = line.by_bank::<A, K>(a);
        for odds in &mut failure {
            *odds = a.div(Quad::ONE, a.add(Quad::ONE, *odds));
        }
        let mut chances = match self.trials + 1 {
            classes if classes == K => powers(a, &failure, K - 1),
            _ => powers(a, &failure, self.trials),
        };
        let step = match &self.ratios {
            Some(ratios) => Quad::of(record.plants, |y| ratios[usize::from(y) % MAX_CLASSES]),
            None => a.exp(a.mul(plants, line.rise)),
        };
        let mut factor = step;
        for chance in &mut chances[1..] {
            *chance = a.mul(*chance, factor);
            factor = a.mul(factor, step);
        }
        if record.first && record.last {
            *left_out = a.mul_add(plants, line.start, *left_out);
        } else {
            let choose = Quad::of(record.plants, |y| ways(self.trials)[usize::from(y)]);
            let factor = a.mul(choose, a.exp(a.mul(plants, line.start)));
            for chance in &mut chances {
                *chance = a.mul(*chance, factor);
            }
        }
        (chances, failure)
    }

    #[inline(always)]
    fn slopes<A: Arithmetic, const K: usize>(
        &mut self,
        a: A,
        record: &Record,
        failure: &[Quad; K],
        shares: &[Quad; K],
    ) -> [Quad; K] {
        let trials = self.trials as f64;
        let short = Quad::of(record.plants, |y| f64::from(y) - trials);
        let mut slopes = *shares;
        for bank in 0..K {
            let score = a.mul_add(failure[bank], Quad::splat(trials), short);
            slopes[bank] = a.mul(shares[bank], score);
        }
        slopes
    }
}

/// A binomial with extra zeros, whose chance is the same in every record.
pub struct ZeroInflated {
    binomial: Binomial,
    /// The chance of an extra zero, and of none.
    excess: (f64, f64),
    /// The slope in its logit, by lane.
    slope: [f64; 4],
}

impl ZeroInflated {
    pub fn new(binomial: Binomial, logit: f64) -> Self {
        Self {
            binomial,
            excess: logistic(logit),
            slope: [0.0; 4],
        }
    }

    pub fn slope(&self) -> f64 {
        Quad(self.slope).total()
    }
}

impl Emission for ZeroInflated {
    /// The binomial's memo, and its share of the chance.
    type Memo = [Quad; 2];

    #[inline(always)]
    fn chances<A: Arithmetic, const K: usize>(
        &self,
        a: A,
        record: &Record,
        line: &Line,
        left_out: &mut Quad,
    ) -> ([Quad; K], [[Quad; 2]; K]) {
        let (mut chances, failure) = self.binomial.chances::<A, K>(a, record, line, left_out);
        let (extra, mut memo) = (
            a.mul(record.bare(), Quad::splat(self.excess.0)),
            [[Quad::ONE; 2]; K],
        );
        for bank in 0..K {
            let plain = a.mul(chances[bank], Quad::splat(self.excess.1));
            chances[bank] = a.add(plain, extra);
            memo[bank] = [failure[bank], a.div(plain, chances[bank])];
        }
        (chances, memo)
    }

    #[inline(always)]
    fn slopes<A: Arithmetic, const K: usize>(
        &mut self,
        a: A,
        record: &Record,
        memo: &[[Quad; 2]; K],
        shares: &[Quad; K],
    ) -> [Quad; K] {
        let (mut failure, mut plain, mut slope) = (*shares, *shares, Quad::default());
        for bank in 0..K {
            (failure[bank], plain[bank]) = (memo[bank][0], a.mul(shares[bank], memo[bank][1]));
            slope = a.mul_add(
                shares[bank],
                Quad::splat(self.excess.1),
                a.sub(slope, plain[bank]),
            );
        }
        self.slope = a.add(Quad(self.slope), slope).0;
        self.binomial.slopes(a, record, &failure, &plain)
    }
}

/// A class lies above one threshold and below the next. Its chance is the product of those two
/// chances and of a factor for the gap between them.
pub struct Ordinal {
    gaps: Vec<f64>,
    /// By class: the exponential of the threshold below, that of minus the one above, the factor.
    terms: [[f64; 3]; MAX_CLASSES],
    /// By class: the slopes in those two thresholds, and its count.
    sums: [[f64; 3]; MAX_CLASSES],
}

impl Ordinal {
    pub fn new(log_gaps: &[f64]) -> Self {
        let gaps: Vec<f64> = log_gaps.iter().copied().map(gap).collect();
        let (mut terms, mut threshold) = ([[0.0, 0.0, 1.0]; MAX_CLASSES], 0.0f64);
        for class in 0..=gaps.len() {
            terms[class][1] = (-threshold).exp();
            terms[class + 1][0] = threshold.exp();
            if let Some(gap) = gaps.get(class) {
                terms[class + 1][2] = -(-gap).exp_m1();
                threshold += gap;
            }
        }
        Self {
            gaps,
            terms,
            sums: Default::default(),
        }
    }

    /// How far the highest threshold lies above the lowest.
    pub fn span(&self) -> f64 {
        self.gaps.iter().sum()
    }

    /// Writes the slopes in the log gaps. A gap raises every threshold above it.
    pub fn gap_slopes(&self, out: &mut [f64]) {
        let mut above = 0.0;
        for (at, (gap, out)) in self.gaps.iter().zip(out).enumerate().rev() {
            above += self.sums[at + 1][1] + self.sums[at + 2][0];
            *out = gap * (above + self.sums[at + 1][2] / gap.exp_m1());
        }
    }
}

impl Emission for Ordinal {
    /// The chances of lying below the class, and above it.
    type Memo = [Quad; 2];

    #[inline(always)]
    fn chances<A: Arithmetic, const K: usize>(
        &self,
        a: A,
        record: &Record,
        line: &Line,
        _: &mut Quad,
    ) -> ([Quad; K], [[Quad; 2]; K]) {
        let term = |which: usize| {
            Quad::of(record.plants, |y| {
                self.terms[usize::from(y) % MAX_CLASSES][which]
            })
        };
        let (low, high, factor) = (term(0), term(1), term(2));
        let (mut chances, mut sides) = (line.by_bank::<A, K>(a), [[Quad::default(); 2]; K]);
        for bank in 0..K {
            let (odds, above) = (chances[bank], a.mul(chances[bank], high));
            let (under, over) = (a.add(odds, low), a.add(Quad::ONE, above));
            let both = a.div(Quad::ONE, a.mul(under, over));
            chances[bank] = a.mul(a.mul(factor, odds), both);
            sides[bank] = [
                a.mul(a.mul(low, over), both),
                a.mul(a.mul(above, under), both),
            ];
        }
        (chances, sides)
    }

    #[inline(always)]
    fn slopes<A: Arithmetic, const K: usize>(
        &mut self,
        a: A,
        record: &Record,
        sides: &[[Quad; 2]; K],
        shares: &[Quad; K],
    ) -> [Quad; K] {
        let (mut slopes, mut sums) = (*shares, [Quad::default(); 3]);
        for bank in 0..K {
            let below = a.mul(shares[bank], sides[bank][0]);
            let above = a.mul(shares[bank], sides[bank][1]);
            slopes[bank] = a.sub(below, above);
            sums = [
                a.sub(sums[0], below),
                a.add(sums[1], above),
                a.add(sums[2], shares[bank]),
            ];
        }
        for (lane, &class) in record.plants.iter().enumerate() {
            for (total, sum) in self.sums[usize::from(class) % MAX_CLASSES]
                .iter_mut()
                .zip(&sums)
            {
                *total += sum.0[lane];
            }
        }
        slopes
    }
}
