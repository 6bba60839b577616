//! Simulates the germination, death and stages of development of the seeds sown together.

use super::Record;
use super::life::Life;
use crate::random::Stream;

/// The day of an event that did not happen by the last visit.
pub const NEVER: i32 = -1;

/// The counts by visit, then stage; and each seed's days of germination and of death.
pub type Simulated = (Vec<u32>, Vec<[i32; 2]>);

/// Uses the visits and seeds sown of `record`. `life` has the probabilities of germinating (`born`)
/// by day, and of being `alive` and of each stage (`shown`) by age.
pub fn simulate(life: &Life, record: &Record, stream: &mut Stream) -> Simulated {
    let (stages, end) = (life.stages, record.visits.last().map_or(0, |&day| day));
    let mut counts = vec![0; record.visits.len() * stages];
    let mut simulate_seed = || {
        let mut left = stream.uniform();
        let born = (1..=end).find(|&day| {
            left -= life.born[day];
            left < 0.0
        })?;
        let uniform = stream.uniform();
        let died = (born + 1..=end).find(|day| life.alive[day - born].probability <= uniform);
        for (visit, &day) in record.visits.iter().enumerate() {
            if born <= day && died.is_none_or(|died| day < died) {
                let stage = stream.pick(&life.shown[(day - born) * stages..][..stages]);
                counts[visit * stages + stage] += 1;
            }
        }
        Some([born as i32, died.map_or(NEVER, |day| day as i32)])
    };
    let events = (0..record.sown)
        .map(|_| simulate_seed().unwrap_or([NEVER; 2]))
        .collect();
    (counts, events)
}
