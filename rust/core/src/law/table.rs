//! A multinomial logit with free probabilities for each combination of parents; class 0 is the
//! reference.

use std::ops::Range;

use super::{Arguments, ExtraValue, Law, OutcomeCounts, Parents, Shape, Term};

/// It holds the name of the process that its values belong to.
pub struct Table(pub &'static str);

/// The number of classes of bank, plants and neighbours; 1 for a parent that is off.
fn sizes(shape: &Shape) -> [usize; 3] {
    let size = |on: bool, classes: usize| if on { classes } else { 1 };
    [
        size(shape.inputs.bank, shape.banks),
        size(shape.inputs.plants, shape.plants),
        size(shape.inputs.neighbours, shape.plants),
    ]
}

/// 1 if the first combination (all parents empty) forces absence, and so has no parameters.
fn skipped(shape: &Shape) -> usize {
    usize::from(shape.gated && shape.inputs.bank)
}

fn combination(shape: &Shape, at: &Parents, bank: usize) -> usize {
    let neighbours = at.neighbours.first().unwrap_or(&0.0) * shape.plants as f64;
    let classes = [bank, at.plants, neighbours.round() as usize];
    let digits = classes.into_iter().zip(sizes(shape));
    let index = digits.fold(0, |sum, (class, size)| sum * size + class.min(size - 1));
    index.saturating_sub(skipped(shape))
}

/// Where the logits of a row start among the values.
fn start(at: &Arguments, bank: usize) -> usize {
    at.shape.extra_start() + combination(at.shape, at.parents, bank) * (at.shape.outcomes - 1)
}

impl Law for Table {
    fn extras(&self, shape: &Shape) -> Vec<ExtraValue> {
        let sizes @ [banks, plants, neighbours] = sizes(shape);
        let (names, mut extra) = (["bank", "plants", "neighbours"], Vec::new());
        for index in skipped(shape)..banks * plants * neighbours {
            let bank = index / (plants * neighbours);
            let classes = [bank, index / neighbours % plants, index % neighbours];
            let parents: Vec<String> = (0..3)
                .filter(|&parent| sizes[parent] > 1)
                .map(|parent| format!("{}={}", names[parent], classes[parent]))
                .collect();
            // Starts lean towards outcomes as high as the bank, which keeps the classes in order.
            let typical = (bank * (shape.outcomes - 1)) as f64 / (shape.banks - 1) as f64;
            for outcome in 1..shape.outcomes {
                let centre = typical - (outcome as f64 - typical).abs();
                let name = format!("{}[{outcome}|{}]", self.0, parents.join(","));
                extra.push(ExtraValue::new(self.0, name, (centre - 1.0, centre + 1.0)));
            }
        }
        extra
    }

    fn reads(&self, _: Term) -> bool {
        false
    }

    fn row(&self, at: &Arguments, bank: usize, out: &mut [f64]) {
        out[0] = 0.0;
        out[1..].copy_from_slice(&at.values[start(at, bank)..][..at.shape.outcomes - 1]);
        let largest = out.iter().copied().fold(0.0, f64::max);
        out.iter_mut().for_each(|p| *p = (*p - largest).exp());
        let total: f64 = out.iter().sum();
        out.iter_mut().for_each(|p| *p /= total);
    }

    fn gradient(&self, at: &Arguments, banks: Range<usize>, seen: OutcomeCounts, out: &mut [f64]) {
        for bank in banks {
            let seen = seen.row(bank, at.shape.outcomes);
            let total: f64 = seen.counts.iter().sum();
            let outcomes = seen.counts.iter().zip(seen.probabilities).skip(1);
            for (slope, (count, p)) in out[start(at, bank)..].iter_mut().zip(outcomes) {
                *slope += count - total * p;
            }
        }
    }

    fn table_row(&self, shape: &Shape, at: &Parents, bank: usize) -> Option<usize> {
        Some(combination(shape, at, bank))
    }
}
