//! A model of a life cycle: its laws, and how each parameter enters them.

mod stage;

pub use stage::{Link, Stage, Values};

use crate::MAX_CLASSES;
use crate::design::Design;
use crate::error::{Result, require};
use crate::law::{self, Inputs, Law, Shape, Term};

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
    /// The numbers of bank classes and of plant classes. See [`Shape`] for the next three.
    pub banks: usize,
    pub plants: usize,
    pub rings: usize,
    pub reach: usize,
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
    pub fn has_first_year(&self) -> bool {
        self.emission.inputs.plants || self.emission.inputs.neighbours
    }

    pub fn is_binomial(&self) -> bool {
        self.emission.name == "binomial" && self.transition.name == "binomial"
    }

    pub fn law(&self, role: Role) -> Result<Box<dyn Law>> {
        let classes = 2..=MAX_CLASSES;
        require(
            classes.contains(&self.banks) && classes.contains(&self.plants),
            "there must be 2 to 16 classes",
        )?;
        require(
            (1..self.banks).contains(&self.reach),
            "reach must be below the number of bank classes",
        )?;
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
        require(
            name != "occupancy" || (self.banks, self.plants) == (2, 2),
            "occupancy has 2 classes",
        )?;
        let shape = Shape {
            banks: self.banks,
            plants: self.plants,
            outcomes,
            rings: self.rings,
            reach: self.reach,
            inputs,
            gated: self.gated && role == Role::Emission,
        };
        law::named(laws, name, shape)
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
    fn indices(&self, index: usize, shape: &Shape) -> Link {
        Link {
            parameter: index,
            value: shape.position(self.term),
            column: self.column,
        }
    }
}

/// A random term. The design column of `link` holds each cell's level, and that level's effect is
/// added to the law's value. The effects are the parameters from index `first` on.
#[derive(Clone, Copy, Debug)]
pub struct Effects {
    pub link: Parameter,
    pub first: usize,
    pub levels: usize,
}

/// A [`Structure`] with its parameters.
pub struct Model {
    pub structure: Structure,
    stages: Vec<Stage>,
    /// The number of fixed-effect coefficients, which come first in a parameter vector.
    coefficients: usize,
    columns: usize,
    /// Whether the parameter after those of the laws is the log of the dispersal kernel's scale.
    pub has_kernel: bool,
    effects: Vec<Effects>,
    /// The number of remaining parameters: random effects, and any that no law reads.
    further: usize,
}

impl Model {
    pub fn new(structure: Structure, parameters: &[Parameter], has_kernel: bool) -> Result<Self> {
        let mut stages = Vec::new();
        for role in Role::ALL {
            let law = structure.law(role)?;
            let shape = *law.shape();
            let width = shape.own_start() + law.own().len();
            let links: Vec<Link> = (parameters.iter().enumerate())
                .filter(|(_, p)| p.role == role)
                .map(|(index, p)| p.indices(index, &shape))
                .collect();
            require(
                links.iter().all(|link| link.value < width),
                "a parameter has no place in its law",
            )?;
            let mut linear = links.clone();
            linear.retain(|link| link.value < shape.own_start());
            stages.push(Stage {
                law,
                shape,
                width,
                linear,
                links,
                effects: Vec::new(),
            });
        }
        require(!parameters.is_empty(), "a model needs a parameter")?;
        let columns = parameters.iter().map(|p| p.column + 1).max().unwrap_or(0);
        Ok(Self {
            structure,
            stages,
            coefficients: parameters.len(),
            columns,
            has_kernel,
            effects: Vec::new(),
            further: 0,
        })
    }

    /// This model with random terms, among so many `further` parameters.
    pub fn with_effects(mut self, effects: &[Effects], further: usize) -> Result<Self> {
        (self.effects, self.further) = (effects.to_vec(), further);
        let size = self.parameters();
        for term in effects {
            let stage = &mut self.stages[term.link.role as usize];
            let link = term.link.indices(term.first, &stage.shape);
            let fits = link.value < stage.width && term.first.saturating_add(term.levels) <= size;
            require(fits, "a random term has no place in its law")?;
            stage.effects.push(link);
        }
        Ok(self)
    }

    pub fn has_effects(&self) -> bool {
        !self.effects.is_empty()
    }

    /// The index of the log of the dispersal kernel's scale, in a model that has one.
    pub fn kernel_place(&self) -> usize {
        self.coefficients
    }

    #[inline]
    pub fn stage(&self, role: Role) -> &Stage {
        &self.stages[role as usize]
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
        require(
            design.columns() >= self.columns,
            "the design has too few columns for the model",
        )?;
        require(
            self.effects
                .iter()
                .all(|term| design.holds_levels(term.link.column, term.levels)),
            "the design has a level that the model lacks",
        )
    }

    /// Checks a batch of parameter vectors laid end to end.
    pub fn check_batch(&self, thetas: &[f64]) -> Result<()> {
        require(
            thetas.len().is_multiple_of(self.parameters()),
            "wrong number of parameters",
        )?;
        require(
            thetas.iter().all(|v| v.abs() < 1e100),
            "parameters must be finite",
        )
    }

    pub fn check(&self, theta: &[f64]) -> Result<()> {
        require(
            theta.len() == self.parameters(),
            "wrong number of parameters",
        )?;
        self.check_batch(theta)
    }
}
