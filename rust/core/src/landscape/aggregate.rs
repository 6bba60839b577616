//! Summaries (*aggregates*) of the classes of a patch's neighbours. All but the count are scaled to
//! lie below 1.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aggregate {
    Mean,
    /// The mean rounded down, as in the text of Le Coz et al. (2019).
    Floor,
    /// The mean rounded to the nearest class, with ties to the odd one, as in their program.
    Round,
    /// The lexicographic rank of the sorted classes among all such lists, over their number.
    Alphabetic,
    /// The number of occupied neighbours.
    Count,
}

/// Allows for rounding error in a weighted mean that should be exactly an integer, or a half.
const TOLERANCE: f64 = 1e-9;

impl Aggregate {
    /// The aggregate of a *tally*, the neighbours' total weight in each class; `None` if that is 0.
    #[inline]
    pub fn of(self, tally: &[f64]) -> Option<f64> {
        let total: f64 = tally.iter().sum();
        if total <= 0.0 {
            return None;
        }
        if self == Self::Alphabetic {
            return Some(rank(tally, total) / lists(total, tally.len()));
        }
        let term = |(class, weight)| self.contribution(class) as f64 * weight;
        let sum = tally.iter().enumerate().map(term).sum();
        Some(self.of_sum(sum, total, tally.len()))
    }

    /// What a neighbour of this class adds to the sum behind the aggregate.
    #[inline(always)]
    pub fn contribution(self, class: usize) -> usize {
        match self {
            Self::Count => class.min(1),
            _ => class,
        }
    }

    /// Any aggregate but the alphabetic one, from the neighbours' weighted sum and total weight.
    #[inline(always)]
    pub fn of_sum(self, sum: f64, total: f64, classes: usize) -> f64 {
        let (mean, classes) = (sum / total, classes as f64);
        match self {
            Self::Mean => mean / classes,
            Self::Floor => floor(mean + TOLERANCE) / classes,
            Self::Round => {
                let (low, high) = (floor(mean + 0.5 - TOLERANCE), floor(mean + 0.5 + TOLERANCE));
                (if low as u32 % 2 == 1 { low } else { high }) / classes
            }
            Self::Count => sum,
            Self::Alphabetic => unreachable!("a rank needs the whole tally"),
        }
    }
}

#[inline]
fn floor(positive: f64) -> f64 {
    f64::from(positive as u32)
}

/// The number of sorted lists of this length; in floating point, since it overflows 64 bits.
fn lists(length: f64, classes: usize) -> f64 {
    (1..classes).fold(1.0, |count, k| count * (length + k as f64) / k as f64)
}

/// Counts the earlier lists: those that agree with this one below some class, and have more of it.
fn rank(tally: &[f64], total: f64) -> f64 {
    let (mut above, mut rank) = (total, 0.0);
    for (class, count) in tally.iter().enumerate() {
        above -= count;
        if above >= 1.0 {
            rank += lists(above - 1.0, tally.len() - class);
        }
    }
    rank
}
