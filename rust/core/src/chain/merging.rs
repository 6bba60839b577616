//! Merges sequences of steps that recur often into one step, whose table is the matrix product of
//! theirs. A long run of years without plants then costs a step or two.

use rustc_hash::FxHashMap;

/// Marks a step that has been merged into an earlier one.
pub const ABSORBED: u32 = u32::MAX;
/// The most steps that are merged into one.
const LONGEST: usize = 32;

/// Two consecutive steps, each of which may itself be a merged pair.
#[derive(Clone, Copy)]
pub struct MergedPair {
    pub parts: [u32; 2],
    /// How often it occurs in all chains, counting its occurrences within longer pairs.
    pub uses: u32,
}

/// Merges pairs of steps, then pairs of pairs, and so on. A merged sequence starts at a multiple of
/// its length, so that patches which share each year's table also share the products.
///
/// `slots` holds the chains end to end, and `copies` says how many patches each stands for. A pair
/// is merged if it occurs at `least_places` or more.
pub fn merge_steps(
    slots: &mut [u32],
    copies: &[u32],
    tables: u32,
    least_places: u32,
) -> Vec<MergedPair> {
    let (mut merged, length) = (Vec::<MergedPair>::new(), slots.len() / copies.len());
    // The numbers of the tables that the previous round made.
    let (mut span, mut latest) = (1, 0..tables);
    while 2 * span <= LONGEST && !latest.is_empty() {
        let places = (0..)
            .step_by(length)
            .zip(copies)
            .flat_map(|(chain, &copies)| {
                let starts = (chain..chain + length.saturating_sub(span)).step_by(2 * span);
                starts.map(move |at| (at, copies))
            });
        let mut known: FxHashMap<[u32; 2], usize> = FxHashMap::default();
        let (mut candidates, mut found) = (Vec::new(), Vec::new());
        for (at, copies) in places {
            let parts = [slots[at], slots[at + span]];
            if parts.iter().all(|part| latest.contains(part)) {
                let candidate = *known.entry(parts).or_insert_with(|| {
                    candidates.push((MergedPair { parts, uses: 0 }, 0));
                    candidates.len() - 1
                });
                let (pair, places) = &mut candidates[candidate];
                pair.uses += copies;
                *places += 1;
                found.push((at, candidate));
            }
        }
        let first = tables + merged.len() as u32;
        let numbers: Vec<Option<u32>> = (candidates.into_iter())
            .map(|(pair, places)| {
                (places >= least_places).then(|| {
                    merged.push(pair);
                    tables + merged.len() as u32 - 1
                })
            })
            .collect();
        for (at, candidate) in found {
            if let Some(number) = numbers[candidate] {
                (slots[at], slots[at + span]) = (number, ABSORBED);
            }
        }
        (span, latest) = (2 * span, first..tables + merged.len() as u32);
    }
    merged
}
