//! A model of a life cycle: its laws, and how each parameter enters them.
//!
//! A *law* is a conditional distribution of the plants or the bank, and a *submodel* is a law with
//! its parameters. A law reads a vector of *values*: the coefficients of its linear predictor, then
//! from `extra_start` any extras, such as thresholds. An *effect* ties a parameter to a value.

mod submodel;

pub use submodel::{Effect, Submodel, Values};

use crate::MAX_CLASSES;
use crate::design::Design;
use crate::error::{Result, named, require};
use crate::law::{self, Inputs, Shape, Term};

/// The part that a law plays in the life cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// The first bank. It comes before the first plants, or after them if they have `FirstPlants`.
    Initial,
    /// The first year's plants, where later ones depend on earlier ones.
    FirstPlants,
    Emission,
    Transition,
}

impl Role {
    pub const ALL: [Self; 4] = [
        Self::Initial,
        Self::FirstPlants,
        Self::Emission,
        Self::Transition,
    ];
}

/// A life cycle before any parameter is bound to it.
#[derive(Clone, Debug)]
pub struct Structure {
    /// The numbers of bank classes and of plant classes.
    pub banks: usize,
    pub plants: usize,
    /// The number of distance bands of neighbours.
    pub rings: usize,
    /// The most classes that a sparse transition moves in a year.
    pub reach: usize,
    /// Whether plants need a source, such as a bank, to come up.
    pub gated: bool,
    pub emission: LawChoice,
    pub transition: LawChoice,
}

/// A name in [`law::EMISSIONS`] or [`law::TRANSITIONS`], and the terms of that law's predictor.
#[derive(Clone, Debug)]
pub struct LawChoice {
    pub name: String,
    pub inputs: Inputs,
}

impl Structure {
    /// Whether plants depend on last year's, so that the first year needs laws of its own.
    pub fn starts_from_plants(&self) -> bool {
        self.emission.inputs.plants || self.emission.inputs.neighbours
    }

    pub fn is_binomial(&self) -> bool {
        self.emission.name == "binomial" && self.transition.name == "binomial"
    }

    /// The law in this role, with no parameters yet.
    pub fn submodel(&self, role: Role) -> Result<Submodel> {
        let sizes = [self.banks, self.plants];
        let in_range = sizes.iter().all(|size| (2..=MAX_CLASSES).contains(size));
        require(in_range, "there must be 2 to 16 classes")?;
        let in_reach = (1..self.banks).contains(&self.reach);
        require(in_reach, "reach must be below the number of bank classes")?;
        let (name, inputs) = match role {
            Role::Initial => ("binomial", self.transition.inputs),
            Role::FirstPlants => ("binomial", Inputs::default()),
            Role::Emission => (&*self.emission.name, self.emission.inputs),
            Role::Transition => (&*self.transition.name, self.transition.inputs),
        };
        let (laws, outcomes) = match role {
            Role::FirstPlants | Role::Emission => (law::EMISSIONS, self.plants),
            Role::Initial | Role::Transition => (law::TRANSITIONS, self.banks),
        };
        let fits = name != "occupancy" || sizes == [2, 2];
        require(fits, "occupancy has 2 classes")?;
        let shape = Shape {
            banks: self.banks,
            plants: self.plants,
            outcomes,
            rings: self.rings,
            reach: self.reach,
            inputs,
            gated: self.gated && role == Role::Emission,
        };
        let law = named(laws, "law", name)?;
        Ok(Submodel {
            law,
            shape,
            width: shape.extra_start() + law.extras(&shape).len(),
            fixed: Vec::new(),
            linear: Vec::new(),
            random: Vec::new(),
        })
    }
}

/// A parameter multiplies one column of the design, and adds to one value of one law.
#[derive(Clone, Copy, Debug)]
pub struct Parameter {
    pub role: Role,
    pub term: Term,
    pub column: usize,
}

impl Parameter {
    /// How this parameter, at `index` in the parameter vector, enters its law.
    fn effect(&self, index: usize, shape: &Shape) -> Effect {
        Effect {
            parameter: index,
            value: shape.position(self.term),
            column: self.column,
        }
    }
}

/// A random term: a [`Parameter`] whose column holds each cell's level, the index of the effect of
/// level 0 in the parameter vector, and the number of levels.
pub type RandomTerm = (Parameter, usize, usize);

/// A [`Structure`] with its parameters.
pub struct Model {
    pub structure: Structure,
    submodels: Vec<Submodel>,
    /// The number of fixed-effect coefficients, which come first in a parameter vector.
    coefficients: usize,
    /// Whether the parameter after those of the laws is the log of the dispersal kernel's scale.
    pub has_kernel: bool,
    random: Vec<RandomTerm>,
    /// The number of remaining parameters: random effects, and their standard deviations.
    further: usize,
}

impl Model {
    pub fn new(structure: Structure, parameters: &[Parameter], has_kernel: bool) -> Result<Self> {
        let submodels = Role::ALL.iter().map(|&role| structure.submodel(role));
        let mut submodels: Vec<Submodel> = submodels.collect::<Result<_>>()?;
        for (index, parameter) in parameters.iter().enumerate() {
            let submodel = &mut submodels[parameter.role as usize];
            let effect = parameter.effect(index, &submodel.shape);
            let fits = effect.value < submodel.width;
            require(fits, "a parameter has no place in its law")?;
            submodel.fixed.push(effect);
            if effect.value < submodel.shape.extra_start() {
                submodel.linear.push(effect);
            }
        }
        require(!parameters.is_empty(), "a model needs a parameter")?;
        Ok(Self {
            structure,
            submodels,
            coefficients: parameters.len(),
            has_kernel,
            random: Vec::new(),
            further: 0,
        })
    }

    /// This model with random terms, among so many `further` parameters.
    pub fn with_effects(mut self, effects: &[RandomTerm], further: usize) -> Result<Self> {
        (self.random, self.further) = (effects.to_vec(), further);
        let size = self.parameters();
        for &(term, first, levels) in effects {
            let submodel = &mut self.submodels[term.role as usize];
            let effect = term.effect(first, &submodel.shape);
            let fits = effect.value < submodel.width && first.saturating_add(levels) <= size;
            require(fits, "a random term has no place in its law")?;
            submodel.random.push(effect);
        }
        Ok(self)
    }

    pub fn has_effects(&self) -> bool {
        !self.random.is_empty()
    }

    /// The index of the log of the dispersal kernel's scale, in a model that has one.
    pub fn kernel_place(&self) -> usize {
        self.coefficients
    }

    #[inline]
    pub fn submodel(&self, role: Role) -> &Submodel {
        &self.submodels[role as usize]
    }

    /// The length of a parameter vector.
    pub fn parameters(&self) -> usize {
        self.coefficients + usize::from(self.has_kernel) + self.further
    }

    pub fn kernel_scale(&self, theta: &[f64]) -> Option<f64> {
        self.has_kernel
            .then(|| theta[self.coefficients].clamp(-300.0, 300.0).exp())
    }

    pub fn uses_neighbour_plants(&self) -> bool {
        self.structure.emission.inputs.neighbours || self.structure.transition.inputs.neighbours
    }

    /// Whether a bank acts on its neighbours, which couples the hidden chains.
    pub fn is_coupled(&self) -> bool {
        self.structure.emission.inputs.neighbour_bank
            || self.structure.transition.inputs.neighbour_bank
    }

    pub fn check_design(&self, design: &Design) -> Result<()> {
        let mut effects = self.submodels.iter().flat_map(Submodel::fixed);
        let wide_enough = effects.all(|effect| effect.column < design.columns());
        require(wide_enough, "the design has too few columns for the model")?;
        let holds = |&(term, _, levels): &RandomTerm| design.holds_levels(term.column, levels);
        let known = self.random.iter().all(holds);
        require(known, "the design has a level that the model lacks")
    }

    /// Checks a batch of parameter vectors laid end to end.
    pub fn check_batch(&self, thetas: &[f64]) -> Result<()> {
        let whole = thetas.len().is_multiple_of(self.parameters());
        require(whole, "wrong number of parameters")?;
        let finite = thetas.iter().all(|v| v.abs() < 1e100);
        require(finite, "parameters must be finite")
    }

    pub fn check(&self, theta: &[f64]) -> Result<()> {
        let fits = theta.len() == self.parameters();
        require(fits, "wrong number of parameters")?;
        self.check_batch(theta)
    }
}
