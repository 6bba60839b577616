//! Hidden Markov models with data feedback, for life stages that surveys cannot see.
//!
//! A [`model::Model`] binds [`law`]s to parameters. A [`likelihood::Likelihood`] turns a survey
//! into step tables for the recursions of [`chain`], which know no biology.

#![forbid(unsafe_code)]

/// Runs `$body` with `$n` known at compile time for common class counts, so that its small loops
/// unroll. The functions that it calls must be inlined.
macro_rules! unrolled {
    ($size:expr, |$n:ident| $body:expr) => {
        unrolled!(@cases $size, $n, $body, 2 3 4 5 6 8 16)
    };
    (@cases $size:expr, $n:ident, $body:expr, $($case:literal)*) => {
        match $size {
            $($case => {
                let $n: usize = $case;
                $body
            })*
            $n => $body,
        }
    };
}

pub mod chain;
pub mod coupled;
pub mod design;
pub mod error;
pub mod germination;
pub mod landscape;
pub mod law;
pub mod likelihood;
pub mod model;
pub mod posterior;
pub mod random;
pub mod simulate;
pub mod workers;

/// The most classes of bank or of plants.
pub const MAX_CLASSES: usize = 16;

/// The plant class of a patch-year that was not surveyed.
pub const UNSURVEYED: i8 = -1;
