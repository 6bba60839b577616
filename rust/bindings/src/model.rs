//! The parts that a likelihood or a simulation is assembled from.
//!
//! A *law* is one of the model's conditional distributions, and its *role* says which. Its *extra*
//! values are those beyond its linear predictor, such as thresholds. A *ring* is a distance band of
//! neighbours, an *aggregate* is a summary of their classes, and a *cell* is a patch-year.

use std::sync::Arc;

use dormancy_core::design;
use dormancy_core::error::named;
use dormancy_core::landscape::{self, Aggregate, Graph};
use dormancy_core::law::{self, Inputs, Parents, Term};
use dormancy_core::model::{self, Parameter, Role};
use pyo3::prelude::*;

use crate::convert::{Matrix, Shaped, Vector, raise};

const ROLES: &[(&str, Role)] = &[
    ("initial", Role::Initial),
    ("first_plants", Role::FirstPlants),
    ("emission", Role::Emission),
    ("transition", Role::Transition),
];

const AGGREGATES: &[(&str, Aggregate)] = &[
    ("mean", Aggregate::Mean),
    ("floor", Aggregate::Floor),
    ("round", Aggregate::Round),
    ("alphabetic", Aggregate::Alphabetic), // the lexicographic rank of the sorted classes
    ("count", Aggregate::Count),
];

pub fn role(name: &str) -> PyResult<Role> {
    named(ROLES, "role", name).map_err(raise)
}

fn term(name: &str, index: u32) -> PyResult<Term> {
    let terms = [
        ("intercept", Term::Intercept),
        ("bank", Term::Bank),
        ("plants", Term::Plants),
        ("neighbour_bank", Term::NeighbourBank),
        ("neighbours", Term::Neighbours(index as usize)),
        ("extra", Term::ExtraValue(index as usize)),
    ];
    named(&terms, "term", name).map_err(raise)
}

fn with_inputs((name, terms): (String, Vec<String>)) -> model::LawChoice {
    let on = |name: &str| terms.iter().any(|term| term == name);
    let inputs = Inputs {
        intercept: on("intercept"),
        bank: on("bank"),
        plants: on("plants"),
        neighbours: on("neighbours"),
        neighbour_bank: on("neighbour_bank"),
    };
    model::LawChoice { name, inputs }
}

/// The names of the emission laws, and of the transition laws.
#[pyfunction]
pub fn law_names() -> (Vec<&'static str>, Vec<&'static str>) {
    let names = |laws: &[(&'static str, _)]| laws.iter().map(|law| law.0).collect();
    (names(law::EMISSIONS), names(law::TRANSITIONS))
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Structure(model::Structure);

/// The process, the name, and the range of starting values.
type ExtraValue = (&'static str, String, (f64, f64));

#[pymethods]
impl Structure {
    /// `gated`: there are no plants without a bank, earlier plants or neighbours to give them.
    /// `reach`: the most classes that a bank moves in a year, under the transition named "sparse".
    #[new]
    fn new(
        classes: (usize, usize),
        rings: u8,
        reach: usize,
        gated: bool,
        emission: (String, Vec<String>),
        transition: (String, Vec<String>),
    ) -> Self {
        Self(model::Structure {
            banks: classes.0,
            plants: classes.1,
            rings: rings.into(),
            reach,
            gated,
            emission: with_inputs(emission),
            transition: with_inputs(transition),
        })
    }

    /// Whether this term of the linear predictor has a coefficient in the law of this role.
    fn reads(&self, role_name: &str, term_name: &str) -> PyResult<bool> {
        let submodel = self.0.submodel(role(role_name)?).map_err(raise)?;
        Ok(submodel.law.reads(term(term_name, 0)?))
    }

    fn extras(&self, role_name: &str) -> PyResult<Vec<ExtraValue>> {
        let submodel = self.0.submodel(role(role_name)?).map_err(raise)?;
        let extra = submodel.law.extras(&submodel.shape).into_iter();
        Ok(extra
            .map(|extra| (extra.process, extra.name, extra.start_range))
            .collect())
    }
}

/// A role, a term with its index, and a column of the design.
type Effect = (String, String, u32, usize);

fn parameter((role_name, term_name, index, column): &Effect) -> PyResult<Parameter> {
    Ok(Parameter {
        role: role(role_name)?,
        term: term(term_name, *index)?,
        column: *column,
    })
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Model(pub Arc<model::Model>);

#[pymethods]
impl Model {
    /// Each of `effects` is a random term's effect, first parameter and number of levels. `further`
    /// counts the random effects and their standard deviations. `kernel` is for dispersal.
    #[new]
    fn new(
        structure: &Structure,
        parameters: Vec<Effect>,
        kernel: bool,
        effects: Vec<(Effect, usize, usize)>,
        further: usize,
    ) -> PyResult<Self> {
        let parameters: Vec<_> = parameters.iter().map(parameter).collect::<PyResult<_>>()?;
        let effects: Vec<_> = (effects.iter())
            .map(|(effect, first, levels)| Ok((parameter(effect)?, *first, *levels)))
            .collect::<PyResult<_>>()?;
        let model = model::Model::new(structure.0.clone(), &parameters, kernel)
            .and_then(|model| model.with_effects(&effects, further));
        Ok(Self(Arc::new(model.map_err(raise)?)))
    }

    /// One law's table for the first cell of `design`, given plants, neighbours and their bank.
    fn table(
        &self,
        theta: Vec<f64>,
        design: &Design,
        role_name: &str,
        parents: (usize, Vec<f64>, f64),
    ) -> PyResult<Matrix> {
        let (submodel, design) = (self.0.submodel(role(role_name)?), &design.0);
        self.0.check(&theta).map_err(raise)?;
        self.0.check_design(design).map_err(raise)?;
        let neighbours = &parents.1[..parents.1.len().min(submodel.shape.rings)];
        let at = Parents {
            plants: parents.0,
            neighbours,
            neighbour_bank: parents.2,
        };
        let (mut values, mut out) = (Vec::new(), vec![0.0; submodel.size()]);
        submodel.values(&theta, design.row(design.row_of(0, 0)), &mut values);
        submodel.table(&values, &at, &mut out);
        Ok(Shaped(out, [submodel.shape.banks, submodel.shape.outcomes]))
    }
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Design(pub Arc<design::Design>);

#[pymethods]
impl Design {
    #[new]
    fn new(
        matrix: Matrix,
        cells: Option<Shaped<u32, 2>>,
        patches: usize,
        times: usize,
    ) -> PyResult<Self> {
        let cells = cells.map(|cells| cells.0).unwrap_or_default();
        let design = design::Design::new(matrix.0, matrix.1[1], cells, patches, times);
        Ok(Self(Arc::new(design.map_err(raise)?)))
    }
}

/// A graph in compressed sparse row form: row starts, sources, and any weights or distances.
type Links = (Shaped<u32, 1>, Shaped<u32, 1>, Option<Vector>);

#[pyclass(frozen, module = "dormancy._core")]
pub struct Landscape(pub Arc<landscape::Landscape>);

#[pymethods]
impl Landscape {
    #[new]
    fn new(rings: Vec<Option<Links>>, aggregate: &str) -> PyResult<Self> {
        let aggregate = named(AGGREGATES, "aggregate", aggregate).map_err(raise)?;
        let graph = |(starts, sources, values): Links| {
            Graph::new(starts.0, sources.0, values.map(|values| values.0)).map_err(raise)
        };
        let rings = rings.into_iter().map(|ring| ring.map(graph).transpose());
        let rings = rings.collect::<PyResult<_>>()?;
        Ok(Self(Arc::new(landscape::Landscape { rings, aggregate })))
    }
}
