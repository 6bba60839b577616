//! The parts that a likelihood or a simulation is assembled from.

use std::sync::Arc;

use dormancy_core::design;
use dormancy_core::error::{Error, Result};
use dormancy_core::landscape::{self, Aggregate, Graph};
use dormancy_core::law::{self, Inputs, Parents, Term};
use dormancy_core::model::{self, Effects, Parameter, Role};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::convert::{Array, copy, raise, shaped};

fn unknown<T>(what: &str, name: &str) -> Result<T> {
    Err(Error(format!("there is no {what} {name:?}")))
}

pub fn role(name: &str) -> Result<Role> {
    Ok(match name {
        "initial" => Role::Initial,
        "first_plants" => Role::FirstPlants,
        "emission" => Role::Emission,
        "transition" => Role::Transition,
        _ => return unknown("role", name),
    })
}

fn term(name: &str, index: u32) -> Result<Term> {
    Ok(match name {
        "intercept" => Term::Intercept,
        "bank" => Term::Bank,
        "plants" => Term::Plants,
        "neighbour_bank" => Term::NeighbourBank,
        "neighbours" => Term::Neighbours(index as usize),
        "own" => Term::OwnValue(index as usize),
        _ => return unknown("term", name),
    })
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
    (
        law::EMISSIONS.iter().map(|law| law.0).collect(),
        law::TRANSITIONS.iter().map(|law| law.0).collect(),
    )
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Structure(model::Structure);

/// The process, the name, and the range of starting values.
type OwnValue = (&'static str, String, (f64, f64));

#[pymethods]
impl Structure {
    #[new]
    fn new(
        classes: (usize, usize),
        rings: u8,
        reach: usize,
        gated: bool,
        emission: (String, Vec<String>),
        transition: (String, Vec<String>),
    ) -> Self {
        let (emission, transition) = (with_inputs(emission), with_inputs(transition));
        Self(model::Structure {
            banks: classes.0,
            plants: classes.1,
            rings: rings.into(),
            reach,
            gated,
            emission,
            transition,
        })
    }

    /// Whether this term of the linear predictor has a coefficient in the law of this role.
    fn reads(&self, role_name: &str, term_name: &str) -> PyResult<bool> {
        let reads = || Ok(self.0.law(role(role_name)?)?.reads(term(term_name, 0)?));
        reads().map_err(raise)
    }

    fn own(&self, role_name: &str) -> PyResult<Vec<OwnValue>> {
        let law = role(role_name)
            .and_then(|role| self.0.law(role))
            .map_err(raise)?;
        Ok(law
            .own()
            .into_iter()
            .map(|own| (own.process, own.name, own.start))
            .collect())
    }
}

/// A role, a term with its index, and a column of the design.
type Link = (String, String, u32, usize);

fn parameter((role_name, term_name, index, column): &Link) -> Result<Parameter> {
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
    #[new]
    fn new(
        structure: &Structure,
        parameters: Vec<Link>,
        kernel: bool,
        effects: Vec<(Link, usize, usize)>,
        further: usize,
    ) -> PyResult<Self> {
        let build = || {
            let parameters: Vec<_> = parameters.iter().map(parameter).collect::<Result<_>>()?;
            let effects: Vec<_> = (effects.iter())
                .map(|(link, first, levels)| {
                    Ok(Effects {
                        link: parameter(link)?,
                        first: *first,
                        levels: *levels,
                    })
                })
                .collect::<Result<_>>()?;
            model::Model::new(structure.0.clone(), &parameters, kernel)?
                .with_effects(&effects, further)
        };
        Ok(Self(Arc::new(build().map_err(raise)?)))
    }

    /// One law's table for the first cell of `design`, given plants, neighbours and their bank.
    fn table<'py>(
        &self,
        py: Python<'py>,
        theta: Vec<f64>,
        design: &Design,
        role_name: &str,
        parents: (usize, Vec<f64>, f64),
    ) -> PyResult<Array<'py, f64>> {
        self.0
            .check(&theta)
            .and_then(|()| self.0.check_design(&design.0))
            .map_err(raise)?;
        let stage = self.0.stage(role(role_name).map_err(raise)?);
        let neighbours = &parents.1[..parents.1.len().min(stage.shape.rings)];
        let at = Parents {
            plants: parents.0,
            neighbours,
            neighbour_bank: parents.2,
        };
        let mut out = vec![0.0; stage.size()];
        stage.table(
            model::Values::new(stage, &theta, &design.0).at(design.0.row_of(0, 0)),
            &at,
            &mut out,
        );
        shaped(py, out, &[stage.shape.banks, stage.shape.outcomes])
    }
}

#[pyclass(frozen, module = "dormancy._core")]
pub struct Design(pub Arc<design::Design>);

#[pymethods]
impl Design {
    #[new]
    fn new(
        matrix: PyReadonlyArray2<f64>,
        cells: Option<PyReadonlyArray2<u32>>,
        patches: usize,
        times: usize,
    ) -> PyResult<Self> {
        let cells = cells.as_ref().map(copy).unwrap_or_default();
        let design = design::Design::new(copy(&matrix), matrix.shape()[1], cells, patches, times);
        Ok(Self(Arc::new(design.map_err(raise)?)))
    }
}

/// A graph in compressed sparse row form: row starts, sources, and any weights or distances.
type Links<'py> = (
    PyReadonlyArray1<'py, u32>,
    PyReadonlyArray1<'py, u32>,
    Option<PyReadonlyArray1<'py, f64>>,
);

#[pyclass(frozen, module = "dormancy._core")]
pub struct Landscape(pub Arc<landscape::Landscape>);

#[pymethods]
impl Landscape {
    #[new]
    fn new(rings: Vec<Option<Links>>, aggregate: &str) -> PyResult<Self> {
        let aggregate = match aggregate {
            "mean" => Aggregate::Mean,
            "floor" => Aggregate::Floor,
            "round" => Aggregate::Round,
            "alphabetic" => Aggregate::Alphabetic,
            "count" => Aggregate::Count,
            _ => return unknown("aggregate", aggregate).map_err(raise),
        };
        let graph = |(starts, sources, values): &Links| {
            Graph::new(copy(starts), copy(sources), values.as_ref().map(copy))
        };
        let rings: Result<_> = rings
            .iter()
            .map(|ring| ring.as_ref().map(graph).transpose())
            .collect();
        Ok(Self(Arc::new(landscape::Landscape {
            rings: rings.map_err(raise)?,
            aggregate,
        })))
    }
}
