//! Chains of one length, rewritten in phrases: runs of steps that recur often enough to be worth
//! one table of their own, the product of theirs. A long absence then costs a step or two.

use rustc_hash::FxHashMap;

/// Chains that advance together, to hide the latency of each other's steps.
pub const GROUP: usize = 4;

/// Table 0 must be the identity. It pads short chains, so its slopes mean nothing.
const IDENTITY: u32 = 0;
/// Marks a step that an earlier phrase has taken in.
const TAKEN: u32 = u32::MAX;
const LONGEST: usize = 32;

/// Two tables, or earlier phrases, one after the other.
#[derive(Clone, Copy)]
pub struct Phrase {
    pub parts: [u32; 2],
    /// How often it occurs in the chains, within longer phrases too.
    pub uses: u32,
}

#[derive(Default)]
pub struct Chains {
    steps: Vec<u32>,
    length: usize,
    /// They are numbered on from the tables.
    pub(super) phrases: Vec<Phrase>,
    /// The rewritten chains, interleaved by group.
    rewritten: Vec<[u32; GROUP]>,
    /// Where each group ends. The longest comes first.
    ends: Vec<usize>,
}

impl Chains {
    /// `steps` holds the chains end to end, and names `tables` tables of `states` states.
    pub fn new(steps: Vec<u32>, length: usize, tables: u32, states: usize) -> Self {
        let mut slots = steps.clone();
        // A phrase costs about as much as `states + 4` steps, and should save twice that.
        let phrases = find_phrases(&mut slots, length, tables, 2 * states as u32 + 8);
        let kept = |chain: usize| {
            slots[chain * length..][..length]
                .iter()
                .copied()
                .filter(|&slot| slot != TAKEN)
        };
        let mut order: Vec<(usize, usize)> = (0..steps.len() / length)
            .map(|chain| (kept(chain).count(), chain))
            .collect();
        order.sort_unstable_by(|a, b| b.cmp(a));
        let (mut rewritten, mut ends) = (Vec::new(), Vec::new());
        for group in order.chunks(GROUP) {
            let start = rewritten.len();
            rewritten.resize(start + group[0].0, [IDENTITY; GROUP]);
            for (place, &(_, chain)) in group.iter().enumerate() {
                rewritten[start..]
                    .iter_mut()
                    .zip(kept(chain))
                    .for_each(|(row, slot)| row[place] = slot);
            }
            ends.push(rewritten.len());
        }
        rewritten.shrink_to_fit();
        Self {
            steps,
            length,
            phrases,
            rewritten,
            ends,
        }
    }

    /// The steps of each chain, as they were given.
    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.steps.chunks_exact(self.length)
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = &[[u32; GROUP]]> {
        self.ends.iter().scan(0, |start, &end| {
            Some(&self.rewritten[std::mem::replace(start, end)..end])
        })
    }
}

/// Joins pairs of steps, then pairs of pairs, and so on. Phrases start at a multiple of their
/// length, so that patches which share a year's tables also share its phrases.
fn find_phrases(slots: &mut [u32], length: usize, tables: u32, least_uses: u32) -> Vec<Phrase> {
    let mut phrases: Vec<Phrase> = Vec::new();
    // The tables, or the phrases, that the last round made.
    let (mut span, mut latest) = (1, 0..tables);
    while 2 * span <= LONGEST && !latest.is_empty() {
        let places = (0..slots.len())
            .step_by(length)
            .flat_map(|chain| (chain..chain + length.saturating_sub(span)).step_by(2 * span));
        let mut known: FxHashMap<[u32; 2], usize> = FxHashMap::default();
        let (mut candidates, mut found) = (Vec::new(), Vec::new());
        for at in places {
            let parts = [slots[at], slots[at + span]];
            if parts.iter().all(|part| latest.contains(part)) {
                let candidate = *known.entry(parts).or_insert_with(|| {
                    candidates.push(Phrase { parts, uses: 0 });
                    candidates.len() - 1
                });
                candidates[candidate].uses += 1;
                found.push((at, candidate));
            }
        }
        let first = tables + phrases.len() as u32;
        let numbers: Vec<Option<u32>> = (candidates.into_iter())
            .map(|phrase| {
                (phrase.uses >= least_uses).then(|| {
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
