//! One evaluation of each kind of germination trial, and one drawing of samples. Data are
//! simulated.

use criterion::{Criterion, criterion_group, criterion_main};
use dormancy_core::germination::{
    Dish, Dishes, Effort, Germination, Parameters, Record, Summation, Timing, timing,
};
use dormancy_core::workers::Workers;

const CLASS: [f64; 6] = [0.8, -3.7, 280.0, 2.7, -2.8, -5.8];
/// Gamma densities with modes of 100, 250 and 450.
const CURVES: [[f64; 3]; 3] = [
    [-19.27, 4.0, 0.04],
    [-81.44, 16.9, 0.0676],
    [-166.77, 31.6, 0.0702],
];

fn trial(at: Parameters, sets: usize, sown: u32) -> Germination {
    let (visits, stages) = (vec![8, 14, 19, 25, 32, 40, 50, 62], at.curves.len().max(1));
    let blank = Record {
        class: 0,
        counts: vec![0; visits.len() * stages],
        visits,
        sown,
    };
    let build = |records: &[Record]| {
        let heat = (0..63).map(|day| 10.0 * f64::from(day)).collect();
        Germination::new(
            Timing::Daily,
            vec![heat],
            stages,
            records,
            Summation::Exact,
            &Workers::ONE,
        )
        .unwrap()
    };
    let simulated = build(&vec![blank.clone(); sets])
        .simulate(at, 0, &Workers::ONE)
        .unwrap();
    let records: Vec<_> = simulated
        .into_iter()
        .map(|(counts, _)| Record {
            counts,
            ..blank.clone()
        })
        .collect();
    build(&records)
}

fn benches(criterion: &mut Criterion) {
    let staged = Parameters {
        classes: &[CLASS],
        curves: &CURVES,
    };
    let plain = Parameters {
        curves: &[],
        ..staged
    };
    for (name, at, sets, sown) in [
        ("tracked seeds", staged, 10_000, 1),
        ("totals", plain, 200, 10),
    ] {
        let trial = trial(at, sets, sown);
        criterion.bench_function(&format!("germination/{name}"), |bench| {
            bench.iter(|| trial.evaluate(&[at], &Workers::ONE).unwrap());
        });
    }
    let mut counted = trial(staged, 20, 10);
    let effort = Effort {
        per_round: 100,
        effective_size: 1000,
        most: 20_000,
    };
    criterion.bench_function("germination/sampling counts per stage", |bench| {
        bench.iter(|| counted.draw(staged, effort, 0, &Workers::ONE).unwrap());
    });
}

fn dishes(criterion: &mut Criterion) {
    let dish = Dish {
        class: 0,
        sown: 100,
        visits: (1..)
            .map(f64::from)
            .zip([0, 2, 19, 31, 17, 8, 4, 2, 0, 1])
            .collect(),
    };
    for name in ["log-logistic", "weibull", "log-normal"] {
        let law = timing::law(name).unwrap();
        let dishes = Dishes::new(law, 1, std::slice::from_ref(&dish)).unwrap();
        criterion.bench_function(&format!("germination/a {name} maximum"), |bench| {
            bench.iter(|| dishes.classes[0].maximum(law));
        });
    }
}

criterion_group!(group, benches, dishes);
criterion_main!(group);
