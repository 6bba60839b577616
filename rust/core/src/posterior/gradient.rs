//! The log-likelihood and its gradient at one parameter vector, on one thread.
//!
//! A *bundle* is as many patches as a SIMD vector holds. A *kernel* runs the forward-backward pass
//! over the bundles in one precision, and gives `None` if the parameters are too extreme for it.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use super::bundles::{Bundles, supports};
use super::lanes::{self, Lanes};
use super::pass::Pass;
use crate::chain::InstructionSet;
use crate::likelihood::Likelihood;

/// Single precision errs by about 1e-7 a patch-year. Beyond this many, that error would force the
/// sampler to take shorter steps.
const MOST_SINGLE_CELLS: usize = 2_000_000;

/// The widest vectors to use: four patches in double precision, or 8 or 16 in single precision.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Precision {
    Double,
    Eight,
    Sixteen,
}

/// Common models run on [`Bundles`]: in single precision if their parameters allow, or else in
/// double. The general likelihood takes the other models, and the most extreme parameters.
pub struct Gradient {
    pub likelihood: Arc<Likelihood>,
    kernels: Vec<Box<dyn Kernel>>,
}

/// What a thread keeps from one call to the next, for each kernel.
#[derive(Default)]
pub struct Workspace([Kept; 2]);

type Kept = Option<Box<dyn Any + Send>>;

trait Kernel: Send + Sync {
    fn run(&self, of: &Likelihood, theta: &[f64], kept: &mut Kept, out: &mut [f64]) -> Option<f64>;
}

/// The bundles are laid out when they are first needed.
struct LazyBundles<L>(L, OnceLock<Bundles<L>>);

impl<L: Lanes> Kernel for LazyBundles<L> {
    fn run(&self, of: &Likelihood, theta: &[f64], kept: &mut Kept, out: &mut [f64]) -> Option<f64> {
        let (bundles, banks) = (
            self.1.get_or_init(|| Bundles::new(of, self.0)),
            of.model().structure.banks,
        );
        let pass = kept.get_or_insert_with(|| Box::new(Pass::new(bundles, banks, self.0)));
        pass.downcast_mut::<Pass<L>>()?.run(of, bundles, theta, out)
    }
}

fn kernel<L: Lanes>(zero: L) -> Box<dyn Kernel> {
    Box::new(LazyBundles(zero, OnceLock::new()))
}

impl Gradient {
    pub fn new(likelihood: Arc<Likelihood>, widest: Precision) -> Self {
        let small = likelihood.plants().len() <= MOST_SINGLE_CELLS;
        #[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
        let single = widest > Precision::Double && small;
        let kernels = match likelihood.simd() {
            _ if !supports(likelihood.model(), likelihood.design()) => Vec::new(),
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2(token) => {
                let wide = pulp::x86::V4::try_new().filter(|_| widest == Precision::Sixteen);
                let quick = single.then(|| match wide {
                    Some(wide) => kernel(lanes::Sixteen::zero(wide)),
                    None => kernel(lanes::Eight::zero(token)),
                });
                Vec::from_iter(quick.into_iter().chain([kernel(lanes::Four::zero(token))]))
            }
            InstructionSet::Portable => vec![kernel(lanes::Portable::zero(pulp::Scalar256b))],
        };
        Self {
            likelihood,
            kernels,
        }
    }

    /// Writes the gradient and returns the log-likelihood. `theta` must be finite.
    pub fn at(&self, theta: &[f64], space: &mut Workspace, gradient: &mut [f64]) -> f64 {
        for (kernel, kept) in self.kernels.iter().zip(&mut space.0) {
            gradient.fill(0.0);
            if let Some(loglik) = kernel.run(&self.likelihood, theta, kept, gradient) {
                return loglik;
            }
        }
        gradient.fill(0.0);
        self.likelihood.add_gradient(theta, gradient)
    }
}
