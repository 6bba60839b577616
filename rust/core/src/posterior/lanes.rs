//! SIMD vectors with one patch in each lane, in the widths that processors offer.

use std::ops::{Add, Mul, Sub};

use bytemuck::cast;
use pulp::Simd;

/// A value of such a type proves that the processor has its instructions, so each new one is made
/// from another.
pub trait Lanes:
    Copy + Send + Sync + 'static + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self>
{
    const WIDTH: usize;
    /// The usable exponent range of this precision, as a natural logarithm.
    const LOG_RANGE: f64;
    /// Whether the recursions are compiled separately for each common number of bank classes. Where
    /// double precision is only a fallback, that would not repay the time that it takes to build.
    const UNROLLED: bool = Self::WIDTH > 4 || cfg!(not(target_arch = "x86_64"));

    /// The vector with `value(lane)` in each lane.
    fn each(self, value: impl Fn(usize) -> f64) -> Self;
    fn lane(self, lane: usize) -> f64;
    /// Adds a lane of `other` to the lane `to` of this.
    fn add_lane(&mut self, to: usize, other: &Self, from: usize);
    fn splat(self, value: f64) -> Self;
    fn total(self) -> f64;
    /// `self * by + plus`
    fn mul_add(self, by: Self, plus: Self) -> Self;
    fn recip(self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    /// `then` in the lanes that exceed `bound`, and `otherwise` in the rest.
    fn above(self, bound: Self, then: Self, otherwise: Self) -> Self;
    /// The exponential. Beyond 0.8 of [`Self::LOG_RANGE`] the result means nothing.
    fn exp(self) -> Self;
    /// A positive number as a mantissa, and the power of two that it is multiplied by.
    fn split(self) -> (Self, Self);
    /// Runs work that is inlined into it, compiled for these instructions.
    fn run<T>(self, work: impl FnOnce() -> T) -> T;

    fn lanes(self) -> impl Iterator<Item = f64> {
        (0..Self::WIDTH).map(move |lane| self.lane(lane))
    }

    /// For a power of at least 1.
    #[inline(always)]
    fn pow(self, power: usize) -> Self {
        let mut out = self;
        for bit in (0..power.ilog2()).rev() {
            out = out * out;
            if power >> bit & 1 == 1 {
                out = out * self;
            }
        }
        out
    }
}

/// The log of 2, as a part whose small multiples are exact in either precision, and the rest.
const LN_2: [f64; 2] = [0.693_359_375, -2.121_944_400_546_905_8e-4];
const INVERSE_FACTORIALS: [f64; 12] = {
    let (mut terms, mut at) = ([1.0; 12], 1);
    while at < 12 {
        terms[at] = terms[at - 1] / at as f64;
        at += 1;
    }
    terms
};

macro_rules! lanes {
    ($name:ident, $token:ty, $align:literal, [f32; $width:literal], |$x:ident| $recip:expr) => {
        lanes!(@ $name, $token, $align, f32, u32, $width, 100.0, 8, |$x| $recip, reduce_sum_f32s,
            mul_add_e_f32s, greater_than_f32s, select_f32s,
            add_f32s, sub_f32s, mul_f32s, min_f32s, max_f32s);
    };
    ($name:ident, $token:ty, $align:literal, [f64; $width:literal]) => {
        lanes!(@ $name, $token, $align, f64, u64, $width, 500.0, 12,
            |x| cast(x.1.div_f64s(cast(x.splat(1.0).0), cast(x.0))), reduce_sum_f64s,
            mul_add_e_f64s, greater_than_f64s, select_f64s,
            add_f64s, sub_f64s, mul_f64s, min_f64s, max_f64s);
    };
    (@ $name:ident, $token:ty, $align:literal, $float:ident, $bits:ty, $width:literal,
        $log_range:literal, $exp_terms:literal, |$x:ident| $recip:expr, $total:ident,
        $mul_add:ident, $greater:ident, $select:ident,
        $add:ident, $sub:ident, $mul:ident, $min:ident, $max:ident) => {
        #[derive(Clone, Copy)]
        #[repr(C, align($align))]
        pub struct $name([$float; $width], $token);

        impl $name {
            const SHIFT: u32 = $float::MANTISSA_DIGITS - 1;
            const BIAS: f64 = ($float::MAX_EXP - 1) as f64;
            /// Adding this rounds a number to an integer, which then stands in the lowest bits.
            const WHOLE: f64 = (3u64 << (Self::SHIFT - 1)) as f64;

            pub fn zero(token: $token) -> Self {
                Self([0.0; $width], token)
            }

            #[inline(always)]
            fn by_bits(self, change: impl Fn($bits) -> $bits) -> Self {
                let mut bits: [$bits; $width] = cast(self.0);
                for lane in &mut bits {
                    *lane = change(*lane);
                }
                Self(cast(bits), self.1)
            }
        }

        impl Add for $name {
            type Output = Self;
            lanes!(@binary add, $add);
        }

        impl Sub for $name {
            type Output = Self;
            lanes!(@binary sub, $sub);
        }

        impl Mul for $name {
            type Output = Self;
            lanes!(@binary mul, $mul);
        }

        impl Lanes for $name {
            const WIDTH: usize = $width;
            const LOG_RANGE: f64 = $log_range;

            lanes!(@binary min, $min);
            lanes!(@binary max, $max);

            #[inline(always)]
            fn each(self, value: impl Fn(usize) -> f64) -> Self {
                Self(std::array::from_fn(|lane| value(lane) as $float), self.1)
            }

            #[inline(always)]
            fn lane(self, lane: usize) -> f64 {
                self.0[lane].into()
            }

            #[inline(always)]
            fn add_lane(&mut self, to: usize, other: &Self, from: usize) {
                self.0[to % $width] += other.0[from % $width];
            }

            #[inline(always)]
            fn splat(self, value: f64) -> Self {
                Self([value as $float; $width], self.1)
            }

            #[inline(always)]
            fn total(self) -> f64 {
                self.1.$total(cast(self.0)).into()
            }

            #[inline(always)]
            fn mul_add(self, by: Self, plus: Self) -> Self {
                Self(cast(self.1.$mul_add(cast(self.0), cast(by.0), cast(plus.0))), self.1)
            }

            #[inline(always)]
            fn recip(self) -> Self {
                let $x = self;
                Self($recip, self.1)
            }

            #[inline(always)]
            fn above(self, bound: Self, then: Self, otherwise: Self) -> Self {
                let mask = self.1.$greater(cast(self.0), cast(bound.0));
                Self(cast(self.1.$select(mask, cast(then.0), cast(otherwise.0))), self.1)
            }

            #[inline(always)]
            fn exp(self) -> Self {
                let rounder = self.splat(Self::WHOLE + Self::BIAS);
                let rounded = self.mul_add(self.splat(std::f64::consts::LOG2_E), rounder);
                let twos = rounded - rounder;
                let rest = twos.mul_add(self.splat(-LN_2[0]), self);
                let rest = twos.mul_add(self.splat(-LN_2[1]), rest);
                let mut series = self.splat(INVERSE_FACTORIALS[$exp_terms - 1]);
                for term in (0..$exp_terms - 1).rev() {
                    series = series.mul_add(rest, self.splat(INVERSE_FACTORIALS[term]));
                }
                series * rounded.by_bits(|bits| bits << Self::SHIFT)
            }

            #[inline(always)]
            fn split(self) -> (Self, Self) {
                let (one, whole) = ($float::to_bits(1.0), (Self::WHOLE as $float).to_bits());
                (
                    self.by_bits(|bits| bits & ((1 << Self::SHIFT) - 1) | one),
                    self.by_bits(|bits| bits >> Self::SHIFT | whole)
                        - self.splat(Self::WHOLE + Self::BIAS),
                )
            }

            #[inline(always)]
            fn run<T>(self, work: impl FnOnce() -> T) -> T {
                Simd::vectorize(self.1, work)
            }
        }
    };
    (@binary $name:ident, $instruction:ident) => {
        #[inline(always)]
        fn $name(self, other: Self) -> Self {
            Self(cast(self.1.$instruction(cast(self.0), cast(other.0))), self.1)
        }
    };
}

lanes!(Portable, pulp::Scalar256b, 32, [f64; 4]);

#[cfg(target_arch = "x86_64")]
lanes!(Four, pulp::x86::V3, 32, [f64; 4]);

#[cfg(target_arch = "x86_64")]
lanes!(Eight, pulp::x86::V3, 32, [f32; 8], |x| cast(
    x.1.div_f32s(cast(x.splat(1.0).0), cast(x.0))
));

// Division is slow at this width. An approximation and one step of Newton's method are as precise.
#[cfg(target_arch = "x86_64")]
lanes!(Sixteen, pulp::x86::V4, 64, [f32; 16], |x| {
    let guess = Self(cast(x.1.avx512f._mm512_rcp14_ps(cast(x.0))), x.1);
    let error = (x.splat(0.0) - x).mul_add(guess, x.splat(1.0));
    guess.mul_add(error, guess).0
});
