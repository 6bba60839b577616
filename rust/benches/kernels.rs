//! Each kernel on one thread, on a simulated survey of 2,000 patches by 100 years.

use std::sync::Arc;
use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use dormancy_core::chain::InstructionSet;
use dormancy_core::design::Design;
use dormancy_core::landscape::{Aggregate, Graph, Landscape};
use dormancy_core::law::{Inputs, Term};
use dormancy_core::likelihood::Likelihood;
use dormancy_core::model::{LawChoice, Model, Parameter, Role, Structure};
use dormancy_core::simulate::{Scenario, Simulator, Start};
use dormancy_core::workers::Workers;

const PATCHES: usize = 2000;
const TIMES: usize = 100;
const CELLS: usize = PATCHES * TIMES;
const THETA: [f64; 8] = [-1.0, -3.7, 6.5, -3.0, 4.0, 4.0, 2.0, 0.3];
const ONE: &Workers = &Workers::ONE;

/// Patches in a circle, each with four neighbours. `distinct` gives every cell its own covariate.
fn simulator(classes: usize, aggregate: Aggregate, distinct: bool) -> Simulator {
    let emission = Inputs {
        intercept: true,
        bank: true,
        ..Inputs::default()
    };
    let transition = Inputs {
        plants: true,
        neighbours: true,
        ..emission
    };
    let structure = Structure {
        banks: classes,
        plants: classes,
        rings: 1,
        reach: 1,
        gated: true,
        emission: LawChoice {
            name: "binomial".into(),
            inputs: emission,
        },
        transition: LawChoice {
            name: "binomial".into(),
            inputs: transition,
        },
    };
    let parameters = [
        (Role::Initial, Term::Intercept, 0),
        (Role::Emission, Term::Intercept, 0),
        (Role::Emission, Term::Bank, 0),
        (Role::Transition, Term::Intercept, 0),
        (Role::Transition, Term::Bank, 0),
        (Role::Transition, Term::Plants, 0),
        (Role::Transition, Term::Neighbours(0), 0),
        (Role::Transition, Term::Bank, 1),
    ]
    .map(|(role, term, column)| Parameter { role, term, column });
    let rows = if distinct { CELLS } else { 1 };
    let matrix = (0..rows)
        .flat_map(|row| [1.0, (row as f64).sin()])
        .collect();
    let cells = (0..CELLS).map(|cell| (cell % rows) as u32).collect();
    let sources = (0..PATCHES)
        .flat_map(|p| [1, 2, PATCHES - 2, PATCHES - 1].map(|step| ((p + step) % PATCHES) as u32));
    let graph = Graph::new(
        (0..=PATCHES as u32).map(|p| 4 * p).collect(),
        sources.collect(),
        None,
    );
    Simulator::new(
        Arc::new(Model::new(structure, &parameters, false).unwrap()),
        Arc::new(Design::new(matrix, 2, cells, PATCHES, TIMES).unwrap()),
        Arc::new(Landscape {
            rings: vec![Some(graph.unwrap())],
            aggregate,
        }),
    )
    .unwrap()
}

fn survey(simulator: &Simulator) -> Vec<i8> {
    simulator.simulate(&THETA, 0, ONE).unwrap().plants
}

fn prepare(simulator: &Simulator, plants: Vec<i8>, simd: InstructionSet) -> Likelihood {
    Likelihood::new(simulator, plants, simd, ONE).unwrap()
}

fn kernels(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("per cell");
    group
        .throughput(Throughput::Elements(CELLS as u64))
        .sample_size(10);
    group
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_millis(800));
    let mut bench = |name: &str, work: &dyn Fn()| {
        group.bench_function(name, |bencher| bencher.iter(work));
    };

    let fastest = InstructionSet::detect();
    let shared = [2, 3, 5, 8, 16].map(|classes| (classes, fastest, false));
    let fallback = (fastest.name() != InstructionSet::Portable.name()).then_some((
        5,
        InstructionSet::Portable,
        false,
    ));
    for (classes, simd, distinct) in shared
        .into_iter()
        .chain(fallback)
        .chain([(5, fastest, true)])
    {
        let simulator = simulator(classes, Aggregate::Round, distinct);
        let likelihood = prepare(&simulator, survey(&simulator), simd);
        let name = format!(
            "gradient, K = {classes}, {}{}",
            simd.name(),
            if distinct { ", distinct cells" } else { "" }
        );
        bench(&name, &|| drop(likelihood.evaluate(&THETA, ONE).unwrap()));
    }

    let simulator = simulator(5, Aggregate::Mean, false);
    let plants = survey(&simulator);
    let likelihood = prepare(&simulator, plants.clone(), fastest);
    bench("prepare", &|| {
        drop(prepare(&simulator, plants.clone(), fastest))
    });
    bench("gradients of 8 vectors", &|| {
        drop(likelihood.evaluate(&THETA.repeat(8), ONE).unwrap())
    });
    bench("posterior", &|| {
        drop(likelihood.posterior(&THETA, ONE).unwrap())
    });
    bench("viterbi", &|| {
        drop(likelihood.viterbi(&THETA, ONE).unwrap())
    });
    bench("predict", &|| {
        drop(likelihood.predict(&THETA, ONE).unwrap())
    });
    bench("draw paths", &|| {
        drop(likelihood.draw(&THETA, 0, 0, ONE).unwrap())
    });
    bench("simulate", &|| drop(survey(&simulator)));
    bench("long run", &|| {
        drop(simulator.long_run(&THETA, 0, TIMES, &[0], ONE).unwrap())
    });
    let (classes, neighbours, removed) = (vec![1; PATCHES], vec![0.0; PATCHES], vec![false; CELLS]);
    let start = Start {
        bank: &classes,
        plants: &classes,
        neighbours: &neighbours,
        joint_law: &[],
    };
    let scenario = Scenario {
        covariate_years: &(0..TIMES as u32).collect::<Vec<_>>(),
        removed: &removed,
        no_seed_rain: false,
        groups: &vec![0; PATCHES],
    };
    bench("forecast", &|| {
        drop(
            simulator
                .forecast(&THETA, &start, &scenario, 0, ONE)
                .unwrap(),
        )
    });
    for aggregate in [Aggregate::Mean, Aggregate::Round, Aggregate::Alphabetic] {
        let simulator = self::simulator(5, aggregate, false);
        bench(&format!("neighbours, {aggregate:?}"), &|| {
            drop(simulator.neighbours(&THETA, &plants, ONE).unwrap())
        });
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
