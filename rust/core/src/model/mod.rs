//! A life cycle: its laws, and the parameters that feed them.

mod stage;

pub use stage::{Stage, Values};

use crate::MAX_CLASSES;
use crate::design::Design;
use crate::error::{Result, require};
use crate::law::{self, Inputs, Law, Shape, Term};

/// The part that a law plays in the life cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// The bank at the start or, where the first year has no predecessor, just after it.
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
    pub banks: usize,
    pub plants: usize,
    pub rings: usize,
    pub reach: usize,
    pub gated: bool,
    pub emission: (String, Inputs),
    pub transition: (String, Inputs),
}

impl Structure {
    /// Whether plants depend on last year's, so that the first year needs laws of its own.
    pub fn has_first_year(&self) -> bool {
        self.emission.1.plants || self.emission.1.neighbours
    }

    pub fn is_binomial(&self) -> bool {
        self.emission.0 == "binomial" && self.transition.0 == "binomial"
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
        let (laws, (name, inputs), outcomes) = match role {
            Role::Initial => (
                law::TRANSITIONS,
                ("binomial", self.transition.1),
                self.banks,
            ),
            Role::FirstPlants => (law::EMISSIONS, ("binomial", Inputs::default()), self.plants),
            Role::Emission => (
                law::EMISSIONS,
                (&*self.emission.0, self.emission.1),
                self.plants,
            ),
            Role::Transition => (
                law::TRANSITIONS,
                (&*self.transition.0, self.transition.1),
                self.banks,
            ),
        };
        require(
            name != "occupancy" || (self.banks, self.plants) == (2, 2),
            "occupancy has 2 classes",
        )?;
        let Self {
            banks,
            plants,
            rings,
            reach,
            ..
        } = *self;
        let gated = self.gated && role == Role::Emission;
        law::named(
            laws,
            name,
            Shape {
                banks,
                plants,
                outcomes,
                rings,
                reach,
                inputs,
                gated,
            },
        )
    }
}

/// A parameter multiplies one column of the design, and adds to one value of one law.
#[derive(Clone, Copy, Debug)]
pub struct Parameter {
    pub role: Role,
    pub term: Term,
    pub column: usize,
}

/// A random term. The column of its `link` holds each cell's level, and that level's effect is
/// added to the link's value. The effects are the parameters from `first` on.
#[derive(Clone, Copy, Debug)]
pub struct Effects {
    pub link: Parameter,
    pub first: usize,
    pub levels: usize,
}

pub struct Model {
    pub structure: Structure,
    stages: Vec<Stage>,
    bound: usize,
    columns: usize,
    /// Whether the parameter after those of the laws is the log of the dispersal kernel's scale.
    pub has_kernel: bool,
    effects: Vec<Effects>,
    /// The parameters after those: random effects, and whatever the laws do not read.
    further: usize,
}

impl Model {
    pub fn new(structure: Structure, parameters: &[Parameter], has_kernel: bool) -> Result<Self> {
        let mut stages = Vec::new();
        for role in Role::ALL {
            let law = structure.law(role)?;
            let shape = *law.shape();
            let width = shape.own_start() + law.own().len();
            let links: Vec<[usize; 3]> = (parameters.iter().enumerate())
                .filter(|(_, p)| p.role == role)
                .map(|(index, p)| [index, shape.position(p.term), p.column])
                .collect();
            require(
                links.iter().all(|link| link[1] < width),
                "a parameter has no place in its law",
            )?;
            stages.push(Stage {
                law,
                shape,
                width,
                usual: links
                    .iter()
                    .copied()
                    .filter(|link| link[1] < shape.own_start())
                    .collect(),
                links,
                effects: Vec::new(),
            });
        }
        require(!parameters.is_empty(), "a model needs a parameter")?;
        let columns = parameters.iter().map(|p| p.column + 1).max().unwrap_or(0);
        Ok(Self {
            structure,
            stages,
            bound: parameters.len(),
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
        for &Effects {
            link,
            first,
            levels,
        } in effects
        {
            let stage = &mut self.stages[link.role as usize];
            let value = stage.shape.position(link.term);
            require(
                value < stage.width && first.saturating_add(levels) <= size,
                "a random term has no place in its law",
            )?;
            stage.effects.push([first, value, link.column]);
        }
        Ok(self)
    }

    pub fn has_effects(&self) -> bool {
        !self.effects.is_empty()
    }

    /// The place of the log of the kernel's scale, in a model that has one.
    pub fn kernel_place(&self) -> usize {
        self.bound
    }

    #[inline]
    pub fn stage(&self, role: Role) -> &Stage {
        &self.stages[role as usize]
    }

    /// By role, whether the law depends on covariates.
    pub fn varies(&self, design: &Design) -> [bool; 4] {
        Role::ALL.map(|role| self.stage(role).varies(design))
    }

    /// The length of a parameter vector.
    pub fn parameters(&self) -> usize {
        self.bound + usize::from(self.has_kernel) + self.further
    }

    pub fn kernel_scale(&self, theta: &[f64]) -> Option<f64> {
        self.has_kernel
            .then(|| theta[self.bound].clamp(-300.0, 300.0).exp())
    }

    pub fn uses_neighbour_plants(&self) -> bool {
        self.structure.emission.1.neighbours || self.structure.transition.1.neighbours
    }

    /// Whether a bank acts on its neighbours, which couples the hidden chains.
    pub fn is_coupled(&self) -> bool {
        self.structure.emission.1.neighbour_bank || self.structure.transition.1.neighbour_bank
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
