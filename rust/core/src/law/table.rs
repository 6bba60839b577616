//! A multinomial logit with free probabilities for each combination of parents; class 0 is the
//! reference.

use super::{Law, OutcomeCounts, OwnValue, Parents, Shape, Term};

pub struct Table {
    shape: Shape,
    process: &'static str,
    /// The number of classes of bank, plants and neighbours; 1 for a parent that is off.
    sizes: [usize; 3],
    /// 1 if the first combination (all parents empty) forces absence, and so has no parameters.
    skipped: usize,
}

impl Table {
    pub fn new(shape: Shape, process: &'static str) -> Self {
        let size = |on: bool, classes: usize| if on { classes } else { 1 };
        let sizes = [
            size(shape.inputs.bank, shape.banks),
            size(shape.inputs.plants, shape.plants),
            size(shape.inputs.neighbours, shape.plants),
        ];
        Self {
            shape,
            process,
            sizes,
            skipped: usize::from(shape.gated && shape.inputs.bank),
        }
    }

    fn combination(&self, at: &Parents, bank: usize) -> usize {
        let neighbours = at
            .neighbours
            .first()
            .map_or(0.0, |f| f * self.shape.plants as f64);
        let classes = [bank, at.plants, neighbours.round() as usize];
        let index = classes
            .iter()
            .zip(self.sizes)
            .fold(0, |sum, (&class, size)| sum * size + class.min(size - 1));
        index.saturating_sub(self.skipped)
    }

    fn start(&self, at: &Parents, bank: usize) -> usize {
        self.shape.own_start() + self.combination(at, bank) * (self.shape.outcomes - 1)
    }
}

impl Law for Table {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn own(&self) -> Vec<OwnValue> {
        let [banks, plants, neighbours] = self.sizes;
        let mut own = Vec::new();
        for index in self.skipped..banks * plants * neighbours {
            let classes = [
                index / (plants * neighbours),
                index / neighbours % plants,
                index % neighbours,
            ];
            let parents: Vec<String> = (0..3)
                .filter(|&parent| self.sizes[parent] > 1)
                .map(|parent| {
                    format!(
                        "{}={}",
                        ["bank", "plants", "neighbours"][parent],
                        classes[parent]
                    )
                })
                .collect();
            // Starts lean towards outcomes as high as the bank, which keeps the classes in order.
            let typical =
                (classes[0] * (self.shape.outcomes - 1)) as f64 / (self.shape.banks - 1) as f64;
            for outcome in 1..self.shape.outcomes {
                let centre = typical - (outcome as f64 - typical).abs();
                own.push(OwnValue {
                    process: self.process,
                    name: format!("{}[{outcome}|{}]", self.process, parents.join(",")),
                    start: (centre - 1.0, centre + 1.0),
                });
            }
        }
        own
    }

    fn reads(&self, _: Term) -> bool {
        false
    }

    fn row(&self, values: &[f64], at: &Parents, bank: usize, out: &mut [f64]) {
        out[0] = 0.0;
        out[1..].copy_from_slice(&values[self.start(at, bank)..][..self.shape.outcomes - 1]);
        let largest = out.iter().copied().fold(0.0, f64::max);
        out.iter_mut().for_each(|p| *p = (*p - largest).exp());
        let total: f64 = out.iter().sum();
        out.iter_mut().for_each(|p| *p /= total);
    }

    fn row_gradient(
        &self,
        _: &[f64],
        at: &Parents,
        bank: usize,
        counted: OutcomeCounts,
        gradient: &mut [f64],
    ) {
        let total: f64 = counted.counts.iter().sum();
        let outcomes = counted.counts.iter().zip(counted.probabilities).skip(1);
        for (g, (count, p)) in gradient[self.start(at, bank)..].iter_mut().zip(outcomes) {
            *g += count - total * p;
        }
    }

    fn free_row(&self, at: &Parents, bank: usize) -> Option<usize> {
        Some(self.combination(at, bank))
    }
}
