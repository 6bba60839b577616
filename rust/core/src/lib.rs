//! Hidden Markov models of a seed bank (hidden) and its plants (observed), in which the plants also
//! feed the next year's bank (Le Coz, Cheptou and Peyrard 2019).
//!
//! A *cell* is one patch in one year, and a *gap* is a cell that was not surveyed. Abundances are
//! ordered *classes*, from 0 for none. A [`law`] is a conditional distribution of such a class, and
//! a [`model::Model`] binds laws to parameters. A [`likelihood::Likelihood`] turns a survey into
//! matrices for the recursions of [`chain`]. A *lane* is one element of a SIMD register.
//!
//! Arrays are flat: "by patch, then time" means that time varies fastest. A constant that cites no
//! source is our own choice, made for speed or to stay within floating-point range.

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
mod numbers;
pub mod posterior;
pub mod random;
pub mod simulate;
pub mod workers;

/// A map and a set that number their keys in the order in which they were first met.
type IndexMap<K, V> = indexmap::IndexMap<K, V, rustc_hash::FxBuildHasher>;
type IndexSet<K> = indexmap::IndexSet<K, rustc_hash::FxBuildHasher>;

/// The most classes of bank or of plants.
pub const MAX_CLASSES: usize = 16;

/// The plant class of a patch-year that was not surveyed.
pub const UNSURVEYED: i8 = -1;
