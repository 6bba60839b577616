//! The law of Csilléry et al.: each day, a waiting seed germinates with a probability that is
//! logistic in the degree days.

use super::Day;
use crate::numbers::logistic_with_logs;

/// Passes `each` a viable seed's probabilities for days 1, 2, ... `degree_days[t]` is the total up
/// to day `t`. If it is still waiting, the seed germinates `now`, on that day, or else `later`.
pub fn days(steepness: f64, midpoint: f64, degree_days: &[f64], mut each: impl FnMut(usize, Day)) {
    let slope = steepness.exp();
    // `before`: the chance that it has not yet germinated, and the derivatives of its log.
    let (mut ln_waiting, mut before) = (0.0, [1.0, 0.0, 0.0]);
    for (day, heat) in degree_days.iter().enumerate().skip(1) {
        let x = slope * (heat - midpoint);
        let ([now, later], [ln_now, ln_later]) = logistic_with_logs(x);
        let [waiting, by_steepness, by_midpoint] = before;
        before = [
            waiting * later,
            by_steepness - now * x,
            by_midpoint + now * slope,
        ];
        let found = Day {
            ln_chance: ln_waiting + ln_now,
            chance: waiting * now,
            score: [by_steepness + later * x, by_midpoint - later * slope],
            waiting: before,
        };
        each(day, found);
        ln_waiting += ln_later;
    }
}
