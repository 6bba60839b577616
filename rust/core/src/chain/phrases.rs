//! Phrases: sequences of steps that recur often enough to be worth one table of their own, the
//! product of theirs. A long absence then costs a step or two.

use rustc_hash::FxHashMap;

/// Marks a step that an earlier phrase has taken in.
pub const TAKEN: u32 = u32::MAX;
const LONGEST: usize = 32;

/// Two tables, or earlier phrases, one after the other.
#[derive(Clone, Copy)]
pub struct Phrase {
    pub parts: [u32; 2],
    /// How often it occurs in the chains and their copies, within longer phrases too.
    pub uses: u32,
}

/// Joins pairs of steps, then pairs of pairs, and so on. Phrases start at a multiple of their
/// length, so that patches which share a year's tables also share its phrases.
///
/// `slots` holds the chains end to end, and `copies` says how many each stands for.
pub fn find_phrases(
    slots: &mut [u32],
    copies: &[u32],
    tables: u32,
    least_places: u32,
) -> Vec<Phrase> {
    let (mut phrases, length) = (Vec::<Phrase>::new(), slots.len() / copies.len());
    // The tables, or the phrases, that the last round made.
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
                    candidates.push((Phrase { parts, uses: 0 }, 0));
                    candidates.len() - 1
                });
                let (phrase, places) = &mut candidates[candidate];
                phrase.uses += copies;
                *places += 1;
                found.push((at, candidate));
            }
        }
        let first = tables + phrases.len() as u32;
        let numbers: Vec<Option<u32>> = (candidates.into_iter())
            .map(|(phrase, places)| {
                (places >= least_places).then(|| {
                    phrases.push(phrase);
                    tables + phrases.len() as u32 - 1
                })
            })
            .collect();
        for (at, candidate) in found {
            if let Some(number) = numbers[candidate] {
                (slots[at], slots[at + span]) = (number, TAKEN);
            }
        }
        (span, latest) = (2 * span, first..tables + phrases.len() as u32);
    }
    phrases
}
