//! One law of a life cycle, bound to the parameters and the design.

use crate::design::Design;
use crate::law::{BANK, Law, Line, Parents, Seen, Shape};

/// A law with its gate, and its links to the parameters.
pub struct Stage {
    pub law: Box<dyn Law>,
    pub shape: Shape,
    /// The number of process values that the law reads.
    pub width: usize,
    /// Positions in the parameter vector, in the values, and in a design row.
    pub(super) links: Vec<[usize; 3]>,
    /// Those of them that feed the usual predictor.
    pub(super) usual: Vec<[usize; 3]>,
    /// The same for random terms, with the position of the first effect.
    pub(super) effects: Vec<[usize; 3]>,
}

impl Stage {
    pub fn links(&self) -> &[[usize; 3]] {
        &self.links
    }

    pub fn effects(&self) -> &[[usize; 3]] {
        &self.effects
    }

    /// Writes the process values for one row of the design.
    #[inline]
    pub fn values(&self, theta: &[f64], row: &[f64], out: &mut Vec<f64>) {
        out.resize(self.width, 0.0);
        unrolled!(out.len(), |n| out[..n].fill(0.0));
        for &[parameter, value, column] in &self.links {
            out[value] += theta[parameter] * row[column];
        }
        for &[first, value, column] in &self.effects {
            out[value] += theta[first + row[column] as usize];
        }
    }

    /// Passes a gradient with respect to the process values on to the parameters.
    #[inline]
    pub fn pull_back(&self, of_values: &[f64], row: &[f64], gradient: &mut [f64]) {
        for &[parameter, value, column] in &self.links {
            gradient[parameter] += of_values[value] * row[column];
        }
        for &[first, value, column] in &self.effects {
            gradient[first + row[column] as usize] += of_values[value];
        }
    }

    /// The usual predictor for one row of the design, in a law with no random terms.
    #[inline(always)]
    pub fn line(&self, theta: &[f64], row: &[f64], at: &Parents) -> Line {
        let mut line = Line::default();
        for &[parameter, value, column] in &self.usual {
            let term = theta[parameter] * row[column];
            if value == BANK {
                line.rise += term;
            } else {
                line.start += term * self.shape.input(value, at);
            }
        }
        line.rise /= self.shape.banks as f64;
        line
    }

    /// Passes a gradient with respect to [`Self::line`] on to the parameters.
    #[inline(always)]
    pub fn pull_line_back(&self, of_line: Line, row: &[f64], at: &Parents, gradient: &mut [f64]) {
        let of_bank = of_line.rise / self.shape.banks as f64;
        for &[parameter, value, column] in &self.usual {
            let of_value = if value == BANK {
                of_bank
            } else {
                of_line.start * self.shape.input(value, at)
            };
            gradient[parameter] += of_value * row[column];
        }
    }

    /// Whether the law differs between rows of this design.
    pub fn varies(&self, design: &Design) -> bool {
        self.varies_from(0, design)
    }

    /// Whether the values that the law has of its own do.
    pub fn own_varies(&self, design: &Design) -> bool {
        self.varies_from(self.shape.own_start(), design)
    }

    fn varies_from(&self, first: usize, design: &Design) -> bool {
        let read = |column| {
            let mut links = self.links.iter().chain(&self.effects);
            links.any(|link| link[1] >= first && link[2] == column)
        };
        (0..design.columns()).any(|column| read(column) && !design.is_constant(column))
    }

    #[inline]
    pub fn row(&self, values: &[f64], at: &Parents, bank: usize, out: &mut [f64]) {
        if bank == 0 && self.shape.shut(at) {
            certain_absence(out);
        } else {
            self.law.row(values, at, bank, out);
        }
    }

    #[inline]
    pub fn table(&self, values: &[f64], at: &Parents, out: &mut [f64]) {
        self.law.table(values, at, out);
        if self.shape.shut(at) {
            certain_absence(&mut out[..self.shape.outcomes]);
        }
    }

    #[inline]
    pub fn table_gradient(&self, values: &[f64], at: &Parents, seen: Seen, gradient: &mut [f64]) {
        self.law
            .table_gradient(values, at, usize::from(self.shape.shut(at)), seen, gradient);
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

/// A stage's process values, recomputed only when the design row changes.
pub struct Values<'a> {
    pub stage: &'a Stage,
    theta: &'a [f64],
    design: &'a Design,
    row: Option<u32>,
    values: Vec<f64>,
}

impl<'a> Values<'a> {
    pub fn new(stage: &'a Stage, theta: &'a [f64], design: &'a Design) -> Self {
        Self {
            stage,
            theta,
            design,
            row: None,
            values: Vec::new(),
        }
    }

    #[inline]
    pub fn at(&mut self, row: u32) -> &[f64] {
        if self.row != Some(row) {
            self.stage
                .values(self.theta, self.design.row(row), &mut self.values);
            self.row = Some(row);
        }
        &self.values
    }
}
