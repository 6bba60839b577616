//! One law of a life cycle, such as the emission, bound to the parameters and the design.
//!
//! A law's *values* are the coefficients of its linear predictor, and extras such as thresholds.
//! Each has its own formula. Its *table* has a row of probabilities for each bank class.

use crate::design::Design;
use crate::law::{Arguments, BANK, Law, Line, OutcomeCounts, Parents, Shape};

/// A law, with the parameters that enter it.
pub struct Submodel {
    pub law: &'static dyn Law,
    pub shape: Shape,
    /// The number of values that the law reads.
    pub width: usize,
    /// The fixed effects.
    pub(super) fixed: Vec<Effect>,
    /// Those of them that enter the linear predictor.
    pub(super) linear: Vec<Effect>,
    /// The random terms. Their `column` holds a level, and `parameter` is the effect of level 0.
    pub(super) random: Vec<Effect>,
}

/// The indices in `values[value] += theta[parameter] * row[column]`, for a row of the design.
#[derive(Clone, Copy)]
pub struct Effect {
    pub parameter: usize,
    pub value: usize,
    pub column: usize,
}

impl Submodel {
    pub fn fixed(&self) -> &[Effect] {
        &self.fixed
    }

    pub fn random(&self) -> &[Effect] {
        &self.random
    }

    /// Writes the values for one row of the design.
    #[inline]
    pub fn values(&self, theta: &[f64], row: &[f64], out: &mut Vec<f64>) {
        out.resize(self.width, 0.0);
        unrolled!(out.len(), |n| out[..n].fill(0.0));
        for effect in &self.fixed {
            out[effect.value] += theta[effect.parameter] * row[effect.column];
        }
        for effect in &self.random {
            out[effect.value] += theta[effect.parameter + row[effect.column] as usize];
        }
    }

    /// Adds to the gradient in the parameters, given that in the values (the chain rule).
    #[inline]
    pub fn pull_back(&self, of_values: &[f64], row: &[f64], gradient: &mut [f64]) {
        for effect in &self.fixed {
            gradient[effect.parameter] += of_values[effect.value] * row[effect.column];
        }
        for effect in &self.random {
            gradient[effect.parameter + row[effect.column] as usize] += of_values[effect.value];
        }
    }

    /// The linear predictor as a line in the bank class, for one design row and no random terms.
    #[inline(always)]
    pub fn line(&self, theta: &[f64], row: &[f64], at: &Parents) -> Line {
        let mut line = Line::default();
        for effect in &self.linear {
            let term = theta[effect.parameter] * row[effect.column];
            if effect.value == BANK {
                line.slope += term;
            } else {
                line.intercept += term * self.shape.input(effect.value, at);
            }
        }
        line.slope /= self.shape.banks as f64;
        line
    }

    /// Passes a gradient with respect to [`Self::line`] on to the parameters.
    #[inline(always)]
    pub fn pull_line_back(&self, of_line: Line, row: &[f64], at: &Parents, gradient: &mut [f64]) {
        let of_bank = of_line.slope / self.shape.banks as f64;
        for effect in &self.linear {
            let of_value = match effect.value {
                BANK => of_bank,
                value => of_line.intercept * self.shape.input(value, at),
            };
            gradient[effect.parameter] += of_value * row[effect.column];
        }
    }

    /// Whether the law differs between rows of this design.
    pub fn varies(&self, design: &Design) -> bool {
        self.varies_from(0, design)
    }

    /// Whether any of its values does, from position `first` on.
    pub fn varies_from(&self, first: usize, design: &Design) -> bool {
        let read = |column| {
            let mut effects = self.fixed.iter().chain(&self.random);
            effects.any(|effect| effect.value >= first && effect.column == column)
        };
        (0..design.columns()).any(|column| read(column) && !design.is_constant(column))
    }

    #[inline(always)]
    pub fn arguments<'a>(&'a self, values: &'a [f64], parents: &'a Parents) -> Arguments<'a> {
        Arguments {
            shape: &self.shape,
            values,
            parents,
        }
    }

    #[inline]
    pub fn row(&self, values: &[f64], at: &Parents, bank: usize, out: &mut [f64]) {
        if bank == 0 && self.shape.forces_absence(at) {
            certain_absence(out);
        } else {
            self.law.row(&self.arguments(values, at), bank, out);
        }
    }

    #[inline]
    pub fn table(&self, values: &[f64], at: &Parents, out: &mut [f64]) {
        let banks = 0..self.shape.banks;
        self.law.rows(&self.arguments(values, at), banks, out);
        if self.shape.forces_absence(at) {
            certain_absence(&mut out[..self.shape.outcomes]);
        }
    }

    /// [`Law::gradient`] over a whole table, except a row in which absence is certain.
    #[inline]
    pub fn gradient(&self, values: &[f64], at: &Parents, seen: OutcomeCounts, out: &mut [f64]) {
        let first = usize::from(self.shape.forces_absence(at));
        let at = self.arguments(values, at);
        self.law.gradient(&at, first..self.shape.banks, seen, out);
    }

    /// The number of probabilities in a table.
    #[inline]
    pub fn size(&self) -> usize {
        self.shape.banks * self.shape.outcomes
    }
}

fn certain_absence(row: &mut [f64]) {
    row.fill(0.0);
    row[0] = 1.0;
}

/// A submodel's values, recomputed only when the design row changes.
pub struct Values<'a> {
    pub submodel: &'a Submodel,
    theta: &'a [f64],
    design: &'a Design,
    row: Option<u32>,
    values: Vec<f64>,
}

impl<'a> Values<'a> {
    pub fn new(submodel: &'a Submodel, theta: &'a [f64], design: &'a Design) -> Self {
        Self {
            submodel,
            theta,
            design,
            row: None,
            values: Vec::new(),
        }
    }

    #[inline]
    pub fn at(&mut self, row: u32) -> &[f64] {
        if self.row != Some(row) {
            self.submodel
                .values(self.theta, self.design.row(row), &mut self.values);
            self.row = Some(row);
        }
        &self.values
    }
}
