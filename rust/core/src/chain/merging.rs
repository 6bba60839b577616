//! Merges sequences of steps that recur often into one step, whose table is the matrix product of
//! theirs. A long run of years without plants then costs a step or two.
//!
//! A *step* of the forward recursion is given as the number of its *table*: the matrix of the joint
//! probabilities of its observation and the next state.

use crate::IndexMap;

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
/// is merged if it occurs at `least_places` or more. New tables are numbered from `table_count`.
pub fn merge_steps(
    slots: &mut [u32],
    copies: &[u32],
    table_count: u32,
    least_places: u32,
) -> Vec<MergedPair> {
    let (mut merged, length) = (Vec::<MergedPair>::new(), slots.len() / copies.len());
    // The numbers of the tables that the previous round made.
    let (mut span, mut latest) = (1, 0..table_count);
    while 2 * span <= LONGEST && !latest.is_empty() {
        // For each pair that occurs, its uses and the number of places that have it.
        let (mut candidates, mut found) = (IndexMap::<_, (u32, u32)>::default(), Vec::new());
        for (chain, copies) in (0..).step_by(length).zip(copies) {
            for at in (chain..chain + length.saturating_sub(span)).step_by(2 * span) {
                let parts = [slots[at], slots[at + span]];
                if parts.iter().all(|part| latest.contains(part)) {
                    let candidate = candidates.entry(parts);
                    found.push((at, candidate.index()));
                    let (uses, places) = candidate.or_default();
                    (*uses, *places) = (*uses + copies, *places + 1);
                }
            }
        }
        let first = table_count + merged.len() as u32;
        let mut numbers = vec![None; candidates.len()];
        for (number, (parts, (uses, places))) in numbers.iter_mut().zip(candidates) {
            if places >= least_places {
                *number = Some(table_count + merged.len() as u32);
                merged.push(MergedPair { parts, uses });
            }
        }
        for (at, candidate) in found {
            if let Some(number) = numbers[candidate] {
                (slots[at], slots[at + span]) = (number, ABSORBED);
            }
        }
        (span, latest) = (2 * span, first..table_count + merged.len() as u32);
    }
    merged
}
