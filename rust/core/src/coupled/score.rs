//! The gradient of the log-likelihood from expected counts (Fisher's identity).
//!
//! A *submodel* is the law in one [`Role`], such as the emission. Its *values* are its coefficients
//! at one row of the design, which are linear in the parameters. A *cell* is one patch in one year.

use super::laws::{Given, Laws, Reader};
use super::{Coupled, Part};
use crate::law::{OutcomeCounts, Parents};
use crate::model::Role;

pub struct Score<'a> {
    coupled: &'a Coupled,
    /// One reader gives the tables and the other the laws' values, which are borrowed together.
    readers: [Reader<'a>; 2],
    /// By role, a design row and the gradient in the law's values, not yet added to `gradient`.
    pending: [(u32, Vec<f64>); 4],
    /// Counts of plants by bank, all zero between two calls.
    counted: Vec<f64>,
    gradient: Vec<f64>,
}

impl<'a> Score<'a> {
    pub fn new(laws: &'a Laws) -> Self {
        let model = &laws.coupled.model;
        Self {
            coupled: laws.coupled,
            readers: [laws.reader(), laws.reader()],
            pending: Role::ALL.map(|role| (0, vec![0.0; model.submodel(role).width])),
            counted: vec![0.0; model.submodel(Role::Emission).size()],
            gradient: vec![0.0; model.parameters()],
        }
    }

    /// Adds the expected counts of a patch's first bank.
    pub fn add_start(&mut self, patch: usize, counts: &[f64]) {
        if self.coupled.model.structure.starts_from_plants() {
            return;
        }
        let (role, law) = (Role::Initial, self.readers[0].start(patch));
        let row = self.select_row(role, patch, 0);
        let (submodel, parents) = (self.coupled.model.submodel(role), Parents::default());
        let at = submodel.arguments(self.readers[1].values[role as usize].at(row), &parents);
        let d_values = &mut self.pending[role as usize].1;
        let counted = OutcomeCounts::new(&law, counts);
        submodel.law.gradient(&at, 0..1, counted, d_values);
    }

    /// Adds a cell's expected counts, by this year's bank and then the next, of `k` classes each.
    #[inline(always)]
    pub fn add(&mut self, given: &Given, k: usize, counts: &[f64]) {
        let classes = self.coupled.model.structure.plants;
        let mut counted = std::mem::take(&mut self.counted);
        let [_, plants_now] = given.plants;
        let places = (0..k).map(|bank| (bank, bank * classes + plants_now));
        for (bank, at) in places.clone() {
            counted[at] = counts[bank * k..][..k].iter().sum();
        }
        self.add_part(Part::Plants, given, &counted);
        self.add_part(Part::Bank, given, &counts[..k * k]);
        places.for_each(|(_, at)| counted[at] = 0.0);
        self.counted = counted;
    }

    #[inline(always)]
    fn add_part(&mut self, part: Part, given: &Given, counts: &[f64]) {
        let role = self.coupled.role(part, given.time);
        let row = self.select_row(role, given.patch, given.time);
        let [tables, values] = &mut self.readers;
        let counted = OutcomeCounts::new(&tables.table(part, given)[..counts.len()], counts);
        let values = &mut values.values[role as usize];
        let (submodel, parents) = (values.submodel, given.parents(self.coupled, part));
        let d_values = &mut self.pending[role as usize].1;
        submodel.gradient(values.at(row), &parents, counted, d_values);
    }

    #[inline(always)]
    fn select_row(&mut self, role: Role, patch: usize, time: usize) -> u32 {
        let row = self.coupled.row(role, patch, time);
        if self.pending[role as usize].0 != row {
            self.flush(role);
            self.pending[role as usize].0 = row;
        }
        row
    }

    fn flush(&mut self, role: Role) {
        let (row, d_values) = &mut self.pending[role as usize];
        let submodel = self.coupled.model.submodel(role);
        submodel.pull_back(d_values, self.coupled.design.row(*row), &mut self.gradient);
        d_values.fill(0.0);
    }

    pub fn finish(mut self) -> Vec<f64> {
        Role::ALL.into_iter().for_each(|role| self.flush(role));
        self.gradient
    }
}
