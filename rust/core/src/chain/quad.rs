//! SIMD arithmetic on four numbers, with the instruction set chosen at run time.

use bytemuck::{Pod, Zeroable};

/// Four lanes.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Quad(pub [f64; 4]);

impl Quad {
    pub const ONE: Self = Self([1.0; 4]);

    #[inline(always)]
    pub fn of<T: Copy>(items: [T; 4], value: impl Fn(T) -> f64) -> Self {
        let [a, b, c, d] = items;
        Self([value(a), value(b), value(c), value(d)])
    }

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; 4])
    }

    /// Applies `op` lane by lane.
    #[inline(always)]
    pub fn with(self, other: Self, op: impl Fn(f64, f64) -> f64) -> Self {
        let ([a, b, c, d], [w, x, y, z]) = (self.0, other.0);
        Self([op(a, w), op(b, x), op(c, y), op(d, z)])
    }
}

#[inline(always)]
pub fn add_up<const N: usize>(quads: &[Quad; N]) -> Quad {
    let mut sum = quads[0];
    for quad in &quads[1..] {
        sum = sum.with(*quad, |a, b| a + b);
    }
    sum
}

/// Lane-by-lane arithmetic on one instruction set. Generic code passes it around as `a`.
pub trait Arithmetic: Copy {
    fn add(self, a: Quad, b: Quad) -> Quad;
    fn mul(self, a: Quad, b: Quad) -> Quad;
    /// `a * b + c`
    fn mul_add(self, a: Quad, b: Quad, c: Quad) -> Quad;
    fn sub(self, a: Quad, b: Quad) -> Quad;
    fn div(self, a: Quad, b: Quad) -> Quad;
    fn min(self, a: Quad, b: Quad) -> Quad;
    fn max(self, a: Quad, b: Quad) -> Quad;
}

/// Plain code, which compiles to the baseline vectors of any target (SSE2, NEON).
#[derive(Clone, Copy)]
pub struct Portable;

macro_rules! by_lane {
    ($($name:ident: $op:expr),*) => {$(
        #[inline(always)]
        fn $name(self, a: Quad, b: Quad) -> Quad {
            a.with(b, $op)
        }
    )*};
}

impl Arithmetic for Portable {
    by_lane! {
        add: |a, b| a + b,
        sub: |a, b| a - b,
        mul: |a, b| a * b,
        div: |a, b| a / b,
        min: |a, b| if a < b { a } else { b },
        max: |a, b| if a > b { a } else { b }
    }

    #[inline(always)]
    fn mul_add(self, a: Quad, b: Quad, c: Quad) -> Quad {
        self.mul(a, b).with(c, |ab, c| ab + c)
    }
}

#[cfg(target_arch = "x86_64")]
macro_rules! by_instruction {
    ($($name:ident: $instruction:ident),*) => {$(
        #[inline(always)]
        fn $name(self, a: Quad, b: Quad) -> Quad {
            bytemuck::cast(self.$instruction(bytemuck::cast(a), bytemuck::cast(b)))
        }
    )*};
}

#[cfg(target_arch = "x86_64")]
impl Arithmetic for pulp::x86::V3 {
    by_instruction! {
        add: add_f64x4,
        sub: sub_f64x4,
        mul: mul_f64x4,
        div: div_f64x4,
        min: min_f64x4,
        max: max_f64x4
    }

    #[inline(always)]
    fn mul_add(self, a: Quad, b: Quad, c: Quad) -> Quad {
        bytemuck::cast(self.mul_add_f64x4(bytemuck::cast(a), bytemuck::cast(b), bytemuck::cast(c)))
    }
}

/// Work that is compiled once for each instruction set. `run` must be inlined.
pub trait Job {
    type Output;
    fn run<A: Arithmetic>(self, arithmetic: A) -> Self::Output;
}

/// The SIMD instruction set that the vectorised code runs on.
#[derive(Clone, Copy, Debug)]
pub enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    Portable,
}

impl InstructionSet {
    /// The fastest that this processor has.
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(token) = pulp::x86::V3::try_new() {
            return Self::Avx2(token);
        }
        Self::Portable
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            Self::Portable => "portable",
        }
    }

    pub(crate) fn run<J: Job>(self, job: J) -> J::Output {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(token) => token.vectorize(
                #[inline(always)]
                || job.run(token),
            ),
            Self::Portable => job.run(Portable),
        }
    }
}
