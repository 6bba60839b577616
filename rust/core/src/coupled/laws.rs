//! The two laws of a cell (one patch in one year), for any state of its neighbours. Its *factor* in
//! the joint distribution has two *parts*: the probability of its plants, and of its next bank.
//!
//! The laws are tabulated where a *family* of cells shares them, and computed on demand where
//! weights, covariates or hidden plants make them too many.

use super::index::Slot;
use super::{Coupled, Part};
use crate::MAX_CLASSES;
use crate::error::Result;
use crate::law::Parents;
use crate::model::{Role, Values};

/// Stands for the logarithm of zero. It is finite, so that a weight of zero gives 0 and not NaN.
const LOG_ZERO: f64 = -1e30;

/// The neighbours' banks.
#[derive(Clone, Copy)]
pub enum Banks {
    /// The sum of their classes, each times its weight.
    Sum(u64),
    /// Their mean class over the number of classes.
    Mean(f64),
}

/// All that a cell's factor depends on, but for the patch's own bank.
#[derive(Clone, Copy)]
pub struct Given<'a> {
    pub patch: usize,
    pub time: usize,
    /// The patch's plants of the year before, and of the year itself.
    pub plants: [usize; 2],
    /// The aggregates of its neighbours' plants in those years.
    pub neighbours: [&'a [f64]; 2],
    pub banks: Banks,
}

impl<'a> Given<'a> {
    #[inline(always)]
    pub(super) fn parents(&self, coupled: &Coupled, part: Part) -> Parents<'a> {
        Parents {
            plants: self.plants[part as usize],
            neighbours: self.neighbours[part as usize],
            neighbour_bank: match self.banks {
                Banks::Sum(sum) => coupled.sum_to_mean(self.patch, sum),
                Banks::Mean(mean) => mean,
            },
        }
    }
}

impl Coupled {
    /// What a cell's factor is conditioned on, where only surveyed neighbours' plants count.
    #[inline(always)]
    pub(super) fn given(
        &self,
        patch: usize,
        time: usize,
        plants: [usize; 2],
        banks: Banks,
    ) -> Given<'_> {
        Given {
            patch,
            time,
            plants,
            neighbours: self.neighbours_of(&self.neighbours, patch, time),
            banks,
        }
    }

    #[inline(always)]
    pub(super) fn sum_to_mean(&self, patch: usize, sum: u64) -> f64 {
        let most = self.network.totals[patch].max(1) * self.model.structure.banks as u64;
        sum as f64 / most as f64
    }

    /// The number of values that the sum of a patch's neighbouring banks can take.
    pub(super) fn possible_sums(&self, patch: usize) -> u64 {
        self.network.totals[patch] * (self.model.structure.banks as u64 - 1) + 1
    }
}

/// The laws at one parameter vector.
pub struct Laws<'a> {
    pub coupled: &'a Coupled,
    theta: &'a [f64],
    entries: Vec<f64>,
    /// The number of entries in a table, by part.
    sizes: [usize; 2],
    logarithms: bool,
}

impl<'a> Laws<'a> {
    /// Laws with no tables, which can be read only for a [`Banks::Mean`].
    pub fn untabulated(coupled: &'a Coupled, theta: &'a [f64]) -> Result<Self> {
        coupled.model.check(theta)?;
        Ok(Self {
            coupled,
            theta,
            entries: Vec::new(),
            sizes: [Role::Emission, Role::Transition]
                .map(|role| coupled.model.submodel(role).size()),
            logarithms: false,
        })
    }

    pub fn new(coupled: &'a Coupled, theta: &'a [f64]) -> Result<Self> {
        let bare = Self::untabulated(coupled, theta)?;
        let (mut reader, mut entries) = (bare.reader(), Vec::with_capacity(coupled.index.entries));
        for family in &coupled.index.families {
            let (patch, time) = (family.patch, family.time);
            for class in family.classes.clone() {
                for sum in 0..family.sums as u64 {
                    let given = coupled.given(patch, time, [class; 2], Banks::Sum(sum));
                    entries.extend_from_slice(reader.compute(family.part, &given));
                }
            }
        }
        Ok(Self { entries, ..bare })
    }

    /// The same laws, whose tables hold logarithms.
    pub fn logarithms(&self) -> Self {
        Self {
            entries: self.entries.iter().map(|p| p.ln().max(LOG_ZERO)).collect(),
            logarithms: true,
            ..*self
        }
    }

    pub fn reader(&self) -> Reader<'_> {
        let Coupled { model, design, .. } = self.coupled;
        Reader {
            laws: self,
            coupled: self.coupled,
            values: Role::ALL.map(|role| Values::new(model.submodel(role), self.theta, design)),
            table: [0.0; MAX_CLASSES * MAX_CLASSES],
        }
    }

    /// A patch's tables, if all are tabulated and no unsurveyed plants act on them.
    #[inline(always)]
    pub fn tables(&self, patch: usize) -> Option<PatchTables<'_>> {
        let Coupled { index, design, .. } = self.coupled;
        (index.complete[patch] && !self.coupled.imputes_gaps).then(|| PatchTables {
            slots: &index.slots[patch * design.times..][..design.times],
            entries: &self.entries,
            sizes: self.sizes,
        })
    }

    /// The entries from a cell's table on, and the stride to the table of the next higher sum.
    #[inline(always)]
    fn find(&self, part: Part, given: &Given) -> Option<(&[f64], usize)> {
        let Banks::Sum(sum) = given.banks else {
            return None;
        };
        let cell = self.coupled.cell(given.patch, given.time);
        let slot = self.coupled.index.slots[cell][part as usize]?;
        let (first, stride) = slot.place(given.plants[part as usize], self.sizes[part as usize]);
        Some((&self.entries[first + sum as usize * stride..], stride))
    }
}

pub struct PatchTables<'a> {
    slots: &'a [[Option<Slot>; 2]],
    entries: &'a [f64],
    sizes: [usize; 2],
}

impl PatchTables<'_> {
    /// One entry of a year's table for a class of plants, as a function of the sum of banks.
    #[inline(always)]
    pub fn by_sum(&self, part: Part, time: usize, class: u8, at: usize) -> impl Fn(usize) -> f64 {
        let slot = self.slots[time][part as usize].unwrap_or_default();
        let (first, stride) = slot.place(class.into(), self.sizes[part as usize]);
        let entries = self.entries;
        move |sum| entries[first + at + sum * stride]
    }
}

/// One task's access to the laws.
pub struct Reader<'a> {
    laws: &'a Laws<'a>,
    pub coupled: &'a Coupled,
    pub values: [Values<'a>; 4],
    table: [f64; MAX_CLASSES * MAX_CLASSES],
}

impl Reader<'_> {
    /// A law by the patch's bank and then by outcome. The slice may go on past its end.
    #[inline(always)]
    pub(super) fn table(&mut self, part: Part, given: &Given) -> &[f64] {
        match self.laws.find(part, given) {
            Some((entries, _)) => entries,
            None => self.compute(part, given),
        }
    }

    fn compute(&mut self, part: Part, given: &Given) -> &[f64] {
        let role = self.coupled.role(part, given.time);
        let values = &mut self.values[role as usize];
        let submodel = values.submodel;
        let values = values.at(self.coupled.row(role, given.patch, given.time));
        let table = &mut self.table[..submodel.size()];
        submodel.table(values, &given.parents(self.coupled, part), table);
        if self.laws.logarithms {
            table.iter_mut().for_each(|p| *p = p.ln().max(LOG_ZERO));
        }
        table
    }

    /// The distribution of a patch's first bank; a placeholder if the model starts from plants.
    pub fn start(&mut self, patch: usize) -> [f64; MAX_CLASSES] {
        let mut law = [0.0; MAX_CLASSES];
        if self.coupled.model.structure.starts_from_plants() {
            law[0] = 1.0;
        } else {
            let values = &mut self.values[Role::Initial as usize];
            let (submodel, row) = (values.submodel, self.coupled.row(Role::Initial, patch, 0));
            let out = &mut law[..submodel.shape.outcomes];
            submodel.row(values.at(row), &Parents::default(), 0, out);
        }
        law
    }

    /// Writes a cell's factor by this year's bank and then the next, of `k` classes each.
    #[inline(always)]
    pub fn factor(&mut self, given: &Given, k: usize, out: &mut [f64]) {
        let (classes, mut emitted) = (self.coupled.model.structure.plants, [0.0; MAX_CLASSES]);
        let table = self.table(Part::Plants, given);
        for (bank, emitted) in emitted[..k].iter_mut().enumerate() {
            *emitted = table[bank * classes + given.plants[1]];
        }
        let (table, out) = (&self.table(Part::Bank, given)[..k * k], &mut out[..k * k]);
        for bank in 0..k {
            for next in 0..k {
                out[bank * k + next] = emitted[bank] * table[bank * k + next];
            }
        }
    }

    /// Multiplies `out[c]` by the probability of the cell's step between two `banks`, were the sum
    /// of its neighbours' banks higher by `c * weight`. It leaves out laws that they cannot affect.
    #[inline(always)]
    pub fn multiply_by_neighbour_class(
        &mut self,
        given: &Given,
        banks: [usize; 2],
        weight: u64,
        out: &mut [f64],
    ) {
        let structure = &self.coupled.model.structure;
        let outcomes = [
            (Part::Plants, structure.plants, given.plants[1]),
            (Part::Bank, structure.banks, banks[1]),
        ];
        for (part, width, outcome) in outcomes {
            if !self.coupled.is_linked(part) {
                continue;
            }
            if let Some((entries, stride)) = self.laws.find(part, given) {
                for (class, out) in out.iter_mut().enumerate() {
                    *out *= entries[class * weight as usize * stride + banks[0] * width + outcome];
                }
            } else {
                self.compute_by_neighbour_class(part, given, [banks[0], outcome], weight, out);
            }
        }
    }

    fn compute_by_neighbour_class(
        &mut self,
        part: Part,
        given: &Given,
        [bank, outcome]: [usize; 2],
        weight: u64,
        out: &mut [f64],
    ) {
        let role = self.coupled.role(part, given.time);
        let values = &mut self.values[role as usize];
        let submodel = values.submodel;
        let values = values.at(self.coupled.row(role, given.patch, given.time));
        let law = &mut self.table[..submodel.shape.outcomes];
        let mut parents = given.parents(self.coupled, part);
        let step = self.coupled.sum_to_mean(given.patch, weight);
        for (class, out) in out.iter_mut().enumerate() {
            if class == 0 || submodel.shape.inputs.neighbour_bank {
                submodel.row(values, &parents, bank, law);
            }
            *out *= law[outcome];
            parents.neighbour_bank += step;
        }
    }
}
