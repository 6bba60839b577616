//! The gradient of the log-likelihood from expected counts (Fisher's identity).

use super::laws::{Given, Laws, Reader};
use super::{Coupled, Part};
use crate::law::{Parents, Seen};
use crate::model::Role;

pub struct Score<'a> {
    coupled: &'a Coupled,
    /// Tables come from one reader while the other lends its process values.
    readers: [Reader<'a>; 2],
    /// By role, a design row and the gradient in its process values that is yet to be passed on.
    pending: [(u32, Vec<f64>); 4],
    /// Counts of plants by bank, all zero between two calls.
    seen: Vec<f64>,
    gradient: Vec<f64>,
}

impl<'a> Score<'a> {
    pub fn new(laws: &'a Laws) -> Self {
        let model = &laws.coupled.model;
        Self {
            coupled: laws.coupled,
            readers: [laws.reader(), laws.reader()],
            pending: Role::ALL.map(|role| (0, vec![0.0; model.stage(role).width])),
            seen: vec![0.0; model.stage(Role::Emission).size()],
            gradient: vec![0.0; model.parameters()],
        }
    }

    /// Adds the expected counts of a patch's first bank.
    pub fn add_start(&mut self, patch: usize, counts: &[f64]) {
        if self.coupled.model.structure.has_first_year() {
            return;
        }
        let (role, law) = (Role::Initial, self.readers[0].start(patch));
        let row = self.turn_to(role, patch, 0);
        let seen = Seen {
            probabilities: &law[..counts.len()],
            counts,
        };
        self.coupled.model.stage(role).law.row_gradient(
            self.readers[1].values[role as usize].at(row),
            &Parents::default(),
            0,
            seen,
            &mut self.pending[role as usize].1,
        );
    }

    /// Adds a cell's expected counts, by this year's bank and then the next, of `k` classes each.
    #[inline(always)]
    pub fn add(&mut self, given: &Given, k: usize, counts: &[f64]) {
        let (classes, mut seen) = (
            self.coupled.model.structure.plants,
            std::mem::take(&mut self.seen),
        );
        let places = (0..k).map(|bank| (bank, bank * classes + given.plants[1]));
        for (bank, at) in places.clone() {
            seen[at] = counts[bank * k..][..k].iter().sum();
        }
        self.add_part(Part::Plants, given, &seen);
        self.add_part(Part::Bank, given, &counts[..k * k]);
        places.for_each(|(_, at)| seen[at] = 0.0);
        self.seen = seen;
    }

    #[inline(always)]
    fn add_part(&mut self, part: Part, given: &Given, counts: &[f64]) {
        let role = self.coupled.role(part, given.time);
        let row = self.turn_to(role, given.patch, given.time);
        let [tables, lender] = &mut self.readers;
        let seen = Seen {
            probabilities: &tables.table(part, given)[..counts.len()],
            counts,
        };
        self.coupled.model.stage(role).table_gradient(
            lender.values[role as usize].at(row),
            &given.parents(self.coupled, part),
            seen,
            &mut self.pending[role as usize].1,
        );
    }

    #[inline(always)]
    fn turn_to(&mut self, role: Role, patch: usize, time: usize) -> u32 {
        let row = self.coupled.row(role, patch, time);
        if self.pending[role as usize].0 != row {
            self.pass_on(role);
            self.pending[role as usize].0 = row;
        }
        row
    }

    fn pass_on(&mut self, role: Role) {
        let (row, of_values) = &mut self.pending[role as usize];
        let (stage, row) = (
            self.coupled.model.stage(role),
            self.coupled.design.row(*row),
        );
        stage.pull_back(of_values, row, &mut self.gradient);
        of_values.fill(0.0);
    }

    pub fn finish(mut self) -> Vec<f64> {
        Role::ALL.into_iter().for_each(|role| self.pass_on(role));
        self.gradient
    }
}
