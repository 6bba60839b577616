//! The law of Csilléry et al.: each day, a waiting seed germinates with a chance that is logistic
//! in the degree days.

use super::Day;
use crate::germination::numbers::logistic;

/// Days 1, 2, ... of a viable seed.
pub fn days(steepness: f64, midpoint: f64, degree_days: &[f64], mut each: impl FnMut(usize, Day)) {
    let slope = steepness.exp();
    let (mut ln_waiting, mut before) = (0.0, [1.0, 0.0, 0.0]);
    for (day, heat) in degree_days.iter().enumerate().skip(1) {
        let x = slope * (heat - midpoint);
        let ([now, later], [ln_now, ln_later]) = logistic(x);
        let [waiting, by_slope, by_midpoint] = before;
        before = [
            waiting * later,
            by_slope - now * x,
            by_midpoint + now * slope,
        ];
        let found = Day {
            ln_chance: ln_waiting + ln_now,
            chance: waiting * now,
            score: [by_slope + later * x, by_midpoint - later * slope],
            waiting: before,
        };
        each(day, found);
        ln_waiting += ln_later;
    }
}
