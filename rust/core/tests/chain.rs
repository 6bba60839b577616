//! The recursions, on random tables, against enumeration and against each other.

use dormancy_core::chain::fast::{self, VectorTables};
use dormancy_core::chain::scaled::Filter;
use dormancy_core::chain::{Chains, InstructionSet, Sizes, Tables, viterbi};
use dormancy_core::random::Stream;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const TABLES: usize = 4;

/// The identity, then tables of random entries below `scale / states`.
fn random_tables(states: usize, scale: f64, stream: &mut Stream) -> Vec<f64> {
    let identity = (0..states * states).map(|at| f64::from(at % (states + 1) == 0));
    identity
        .chain((0..TABLES * states * states).map(|_| stream.uniform() * scale / states as f64))
        .collect()
}

/// One table is common, so that merged steps of several lengths arise.
fn random_steps(count: usize, stream: &mut Stream) -> Vec<u32> {
    (0..count)
        .map(|_| 1 + stream.pick(&[12.0, 2.0, 1.0, 1.0]) as u32)
        .collect()
}

fn close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-10 * (1.0 + b.abs())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn one_chain_equals_enumeration(states in 2usize..5, length in 1usize..6, seed: u64) {
        let mut stream = Stream::new(seed, 0);
        let (entries, chain) = (random_tables(states, 1.0, &mut stream), random_steps(length, &mut stream));
        let (mut total, mut uses, mut best) = (0.0, vec![0.0; entries.len()], (0.0, Vec::new()));
        for code in 0..states.pow(length as u32) {
            let path: Vec<usize> = (0..length).map(|at| code / states.pow(at as u32) % states).collect();
            let place = |at: usize| (chain[at] as usize * states + if at == 0 { 0 } else { path[at - 1] }) * states + path[at];
            let chance: f64 = (0..length).map(|at| entries[place(at)]).product();
            total += chance;
            (0..length).for_each(|at| uses[place(at)] += chance);
            if chance > best.0 {
                best = (chance, path);
            }
        }

        let tables = Tables { entries: &entries, sizes: Sizes::Square(states) };
        let (mut filter, mut counts) = (Filter::default(), vec![0.0; entries.len()]);
        prop_assert!(filter.run(tables, &chain) && close(filter.loglik(), total.ln()));
        filter.smooth(tables, &chain, &mut counts);
        prop_assert!(counts.iter().zip(&uses).all(|(count, used)| close(*count, used / total)));

        // Repeated tables can tie two paths, so their probabilities are compared.
        let (logs, mut path): (Vec<f64>, _) = (entries.iter().map(|p| p.ln()).collect(), vec![0; length]);
        let decoded = viterbi::decode(Tables { entries: &logs, ..tables }, &chain, &mut Vec::new(), &mut path);
        let from = |at: usize| if at == 0 { 0 } else { usize::from(path[at - 1]) };
        let score: f64 = (0..length).map(|at| tables.get(chain[at]).0[from(at) * states + usize::from(path[at])].ln()).sum();
        prop_assert!(decoded && close(score, best.0.ln()));
    }

    #[test]
    fn both_instruction_sets_equal_the_scaled_pass(states in 2usize..=16, chains in 1usize..50, repeats in 0usize..3, length in 1usize..40, vectors in 1usize..=4, seed: u64) {
        let mut stream = Stream::new(seed, 0);
        let mut steps = random_steps(chains * length, &mut stream);
        for _ in 0..repeats * chains {
            let first = (stream.uniform().powi(4) * chains as f64) as usize * length;
            steps.extend_from_within(first..first + length);
        }
        let mut lanes: Vec<VectorTables> = (0..vectors.min(fast::lanes(states)))
            .map(|_| VectorTables { tables: random_tables(states, 1.0, &mut stream), ..VectorTables::default() })
            .collect();
        for path in [InstructionSet::detect(), InstructionSet::Portable] {
            fast::forward_backward(path, states, &Chains::new(steps.clone(), length, 1 + TABLES as u32, states), &mut lanes, &mut Default::default());
            for lane in &lanes {
                let tables = Tables { entries: &lane.tables, sizes: Sizes::Square(states) };
                let (mut filter, mut loglik, mut counts) = (Filter::default(), 0.0, vec![0.0; lane.tables.len()]);
                for chain in steps.chunks(length) {
                    filter.run(tables, chain);
                    loglik += filter.loglik();
                    filter.smooth(tables, chain, &mut counts);
                }
                prop_assert!(lane.loglik.is_some_and(|fast| close(fast, loglik)));
                prop_assert!((states * states..counts.len()).all(|at| close(lane.partials[at] * lane.tables[at], counts[at])));
            }
        }
    }
}

#[test]
fn several_batches_equal_the_sum_of_their_chains() {
    let mut stream = Stream::new(0, 0);
    let (steps, tables) = (
        random_steps(2500 * 19, &mut stream),
        random_tables(5, 1.0, &mut stream),
    );
    let run = |steps: &[u32]| {
        let mut lanes = [VectorTables {
            tables: tables.clone(),
            ..VectorTables::default()
        }];
        let chains = Chains::new(steps.to_vec(), 19, 1 + TABLES as u32, 5);
        fast::forward_backward(
            InstructionSet::detect(),
            5,
            &chains,
            &mut lanes,
            &mut Default::default(),
        );
        let [
            VectorTables {
                loglik,
                mut partials,
                ..
            },
        ] = lanes;
        partials.push(loglik.unwrap());
        partials
    };
    let (whole, apart): (_, Vec<_>) = (run(&steps), steps.chunks(19).map(run).collect());
    for (at, together) in whole.into_iter().enumerate() {
        assert!(close(together, apart.iter().map(|chain| chain[at]).sum()));
    }
}

#[test]
fn only_the_vector_that_would_underflow_is_declined() {
    let mut stream = Stream::new(0, 0);
    let steps = random_steps(40, &mut stream);
    for copies in [1, 3] {
        let chains = Chains::new(steps.repeat(copies), 20, 1 + TABLES as u32, 3);
        let mut lanes = [1.0, 1e-45].map(|scale| VectorTables {
            tables: random_tables(3, scale, &mut stream),
            ..VectorTables::default()
        });
        fast::forward_backward(
            InstructionSet::detect(),
            3,
            &chains,
            &mut lanes,
            &mut Default::default(),
        );
        assert_eq!(lanes.map(|lane| lane.loglik.is_some()), [true, false]);
    }
}
