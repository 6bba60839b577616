//! What was seen of one set of seeds: those sown together, as in a dish.
//!
//! A seed's *history* is its stage at each visit, or 0 for no seedling. An *assignment* says how
//! many seeds had each history. A *clock* is the time, or the degree days, up to each day.

use super::history::{History, Mixture};
use super::totals::seeds_needed_later;
use crate::error::{Result, require};
use crate::numbers::ln_multinomial;

const MOST_SEEDS: u32 = 100_000;
const MOST_VISITS: usize = 1000;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Record {
    /// Sets with the same covariates and clock share a class.
    pub class: usize,
    /// The days of the visits that were made, in order.
    pub visits: Vec<usize>,
    pub sown: u32,
    /// Living seedlings, by visit and then stage.
    pub counts: Vec<u32>,
}

impl Record {
    pub(super) fn check(&self, clocks: &[Vec<f64>], stages: usize) -> Result<()> {
        let days = clocks.get(self.class).map_or(0, Vec::len);
        let in_order = self.visits.is_sorted_by(|a, b| a < b);
        require(
            in_order && self.visits.last().map_or(0, |&day| day) < days,
            "visits must be in order, and within the clock of their class",
        )?;
        let fits = (1..=crate::MAX_CLASSES).contains(&stages)
            && self.visits.len() <= MOST_VISITS
            && self.counts.len() == self.visits.len() * stages;
        require(fits, "the counts do not match the visits and stages")?;
        require(
            (1..=MOST_SEEDS).contains(&self.sown) && self.counts.iter().all(|&n| n <= self.sown),
            "a set has too many seeds, or fewer seeds than seedlings",
        )?;
        let totals = self.totals(stages);
        let enough = totals.is_empty() || totals[0] + seeds_needed_later(&totals)[0] <= self.sown;
        require(enough, "a set has fewer seeds than seedlings")
    }

    /// The living seedlings at each visit.
    pub(super) fn totals(&self, stages: usize) -> Vec<u32> {
        let visits = self.counts.chunks(stages);
        visits.map(|counts| counts.iter().sum()).collect()
    }

    /// The one assignment of totals in which no seedling died, unless the totals fall.
    pub(super) fn without_deaths(&self) -> Option<Mixture> {
        let (visits, mut before) = (self.visits.len(), 0);
        let (mut histories, mut term) = (Vec::new(), Vec::new());
        for (first, &total) in self.counts.iter().chain([&self.sown]).enumerate() {
            if total.checked_sub(before)? > 0 {
                term.push((histories.len() as u32, total - before));
                histories.push((0..visits).map(|visit| u8::from(visit >= first)).collect());
            }
            before = total;
        }
        let ln_ways = ln_multinomial(term.iter().map(|each| f64::from(each.1)));
        let terms = vec![(term, ln_ways)];
        Some(Mixture { histories, terms })
    }

    /// The history of a set of one seed.
    pub(super) fn history(&self, stages: usize) -> History {
        let stage = |counts: &[u32]| {
            let shown = counts.iter().position(|&count| count > 0);
            shown.map_or(0, |at| at as u8 + 1)
        };
        self.counts.chunks(stages).map(stage).collect()
    }
}

/// The distinct records in order, each with how often it occurs, and each set's place among them.
pub(super) fn distinct(sets: &[Record]) -> (Vec<(Record, f64)>, Vec<usize>) {
    let mut order: Vec<usize> = (0..sets.len()).collect();
    order.sort_unstable_by_key(|&set| &sets[set]);
    let (mut records, mut places) = (Vec::new(), vec![0; sets.len()]);
    for same in order.chunk_by(|&a, &b| sets[a] == sets[b]) {
        same.iter().for_each(|&set| places[set] = records.len());
        records.push((sets[same[0]].clone(), same.len() as f64));
    }
    (records, places)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::{Effort, Germination, Parameters, Summation, Timing};
    use super::*;
    use crate::workers::Workers;

    proptest! {
        #![proptest_config(ProptestConfig {
            failure_persistence: None,
            rng_seed: proptest::test_runner::RngSeed::Fixed(0),
            ..ProptestConfig::default()
        })]

        /// The likelihood of totals can come from a recursion, an enumeration or a sample.
        #[test]
        fn a_record_is_refused_or_its_sums_agree(
            counts in prop::collection::vec(0..4u32, 4),
            sown in 0..6u32,
            mortality in -3.0..1.0f64,
        ) {
            let record = Record { class: 0, visits: vec![2, 5, 6, 10], sown, counts };
            let heat: Vec<f64> = (0..11).map(|day| 5.0 * f64::from(day)).collect();
            let at = Parameters { classes: &[[1.0, -3.0, 40.0, 0.0, mortality, -2.0]], curves: &[] };
            let build = |sums| Germination::new(Timing::Daily, vec![heat.clone()], 1, std::slice::from_ref(&record), sums, &Workers::ONE);
            let rises: u32 = (0..4).map(|v| record.counts[v].saturating_sub(if v > 0 { record.counts[v - 1] } else { 0 })).sum();
            prop_assert_eq!(build(Summation::Exact).is_ok(), sown > 0 && rises <= sown);
            if let (Ok(exact), Ok(mut sampled)) = (build(Summation::Exact), build(Summation::Sampled)) {
                let loglik = |trial: &Germination| trial.evaluate(&[at], &Workers::ONE).unwrap().logliks[0];
                let terms = super::super::sampler::enumerate(&record, 1, 100_000).unwrap();
                let listed = crate::numbers::ln_sum(&terms.ln_terms(&exact.life(at, 0), &record.visits));
                prop_assert!((loglik(&exact) - listed).abs() < 1e-10);
                let effort = Effort { per_round: 500, effective_size: 1000, most: 20_000 };
                sampled.draw(at, effort, 0, &Workers::ONE).unwrap();
                prop_assert!((loglik(&sampled) - listed).abs() < 4.0 / 1000f64.sqrt());
            }
        }
    }
}
