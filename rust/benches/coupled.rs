//! One iteration of each method for coupled chains, on one thread and a simulated survey.

use std::sync::Arc;
use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use dormancy_core::coupled::{Coupled, MeanField, Output, Sampler};
use dormancy_core::design::Design;
use dormancy_core::landscape::{Aggregate, Graph, Landscape};
use dormancy_core::law::{Inputs, Term};
use dormancy_core::model::{LawChoice, Model, Parameter, Role, Structure};
use dormancy_core::simulate::Simulator;
use dormancy_core::workers::Workers;

const TIMES: usize = 30;
const THETA: [f64; 6] = [-0.5, -3.7, 6.5, -2.8, 3.0, 3.0];
const ONE: &Workers = &Workers::ONE;

/// A river on which each patch receives seeds from the four above it.
fn river(patches: u32, weighted: bool) -> Arc<Coupled> {
    let law = |neighbour_bank| {
        let (intercept, bank, rest) = (true, true, Inputs::default());
        let inputs = Inputs {
            intercept,
            bank,
            neighbour_bank,
            ..rest
        };
        LawChoice {
            name: "binomial".into(),
            inputs,
        }
    };
    let structure = Structure {
        banks: 5,
        plants: 5,
        rings: 1,
        reach: 1,
        gated: true,
        emission: law(false),
        transition: law(true),
    };
    let parameter = |role, term| Parameter {
        role,
        term,
        column: 0,
    };
    let parameters = [
        parameter(Role::Initial, Term::Intercept),
        parameter(Role::Emission, Term::Intercept),
        parameter(Role::Emission, Term::Bank),
        parameter(Role::Transition, Term::Intercept),
        parameter(Role::Transition, Term::Bank),
        parameter(Role::Transition, Term::NeighbourBank),
    ];
    let (mut starts, mut sources) = (vec![0], Vec::new());
    for patch in 0..patches {
        sources.extend(patch.saturating_sub(4)..patch);
        starts.push(sources.len() as u32);
    }
    let weights = weighted.then(|| sources.iter().map(|s| f64::from(1 + s % 4)).collect());
    let landscape = Landscape {
        rings: vec![Some(Graph::new(starts, sources, weights).unwrap())],
        aggregate: Aggregate::Mean,
    };
    let model = Model::new(structure, &parameters, false).unwrap();
    let design = Design::new(vec![1.0], 1, Vec::new(), patches as usize, TIMES).unwrap();
    let simulator = Simulator::new(model.into(), design.into(), landscape.into()).unwrap();
    let plants = simulator.simulate(&THETA, 0, ONE).unwrap().plants;
    Arc::new(Coupled::new(&simulator, plants, false, ONE).unwrap())
}

fn iterations(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("coupled, per cell");
    group
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200));
    group.measurement_time(Duration::from_millis(800));
    let mut bench = |name: &str, patches: u64, work: &mut dyn FnMut()| {
        group.throughput(Throughput::Elements(patches * TIMES as u64));
        group.bench_function(name, |bencher| bencher.iter(&mut *work));
    };
    for (name, weighted, record) in [
        ("sweep", false, Output::Nothing),
        ("sweep with its gradient", false, Output::Score),
        ("sweep, unequal weights", true, Output::Nothing),
    ] {
        let mut sampler = Sampler::new(river(500, weighted), 0);
        bench(name, 500, &mut || {
            drop(sampler.run(&THETA, 1, record, ONE).unwrap())
        });
    }
    let (coupled, means) = (river(500, false), vec![0.2; 500 * TIMES]);
    bench("plug-in", 500, &mut || {
        drop(coupled.plug_in(&THETA, &means, ONE).unwrap())
    });
    let mut field = MeanField::new(coupled).unwrap();
    bench("variational", 500, &mut || {
        field.update(&THETA, ONE).unwrap();
    });
    let few = river(4, false);
    bench("exact", 4, &mut || drop(few.exact(&THETA).unwrap()));
}

criterion_group!(benches, iterations);
criterion_main!(benches);
