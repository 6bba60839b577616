//! A long product of probabilities in each lane. Its binary exponent is kept as an integer, so it
//! cannot underflow, and needs only one logarithm, at the end.

use super::quad::Quad;

/// If the steps between two rescalings are less probable than this, precision may be lost.
const SMALLEST: f64 = 1e-60;

pub struct ScaledProduct {
    mantissa: Quad,
    exponent: [i64; 4],
    smallest: Quad,
}

impl ScaledProduct {
    #[inline(always)]
    pub fn new() -> Self {
        Self {
            mantissa: Quad::splat(1.0),
            exponent: [0; 4],
            smallest: Quad::splat(1.0),
        }
    }

    #[inline(always)]
    pub fn multiply_by(&mut self, factors: [Quad; 4]) {
        for factor in factors {
            self.mantissa = self.mantissa.with(factor, |a, b| a * b);
            self.smallest = self.smallest.with(factor, |a, b| if b < a { b } else { a });
        }
        for (mantissa, exponent) in self.mantissa.0.iter_mut().zip(&mut self.exponent) {
            let bits = mantissa.to_bits();
            *exponent += (bits >> 52) as i64 - 1023;
            *mantissa = f64::from_bits(bits & ((1 << 52) - 1) | 1.0f64.to_bits());
        }
    }

    /// Multiplies the product, `uses` times, by the power of two just below `total`. Returns the
    /// inverse of that power.
    #[inline(always)]
    pub fn factor_out(&mut self, total: Quad, uses: u32) -> Quad {
        self.smallest = self.smallest.with(total, |a, b| if b < a { b } else { a });
        let mut inverse = Quad::default();
        for lane in 0..4 {
            let power = ((total.0[lane].to_bits() >> 52) as i64 - 1023).clamp(-1000, 1000);
            self.exponent[lane] += power * i64::from(uses);
            inverse.0[lane] = f64::from_bits(((1023 - power) as u64) << 52);
        }
        inverse
    }

    /// This product times a power of another.
    pub fn times_power(mut self, other: &Self, power: u32) -> Self {
        // A mantissa lies in [1, 2), so its log to base 2 splits into a whole part and a new
        // mantissa.
        let mut factor = Quad::ONE;
        for lane in 0..4 {
            let twos = other.mantissa.0[lane].log2() * f64::from(power);
            self.exponent[lane] += other.exponent[lane] * i64::from(power) + twos as i64;
            factor.0[lane] = twos.fract().exp2();
        }
        self.multiply_by([factor, Quad::ONE, Quad::ONE, Quad::ONE]);
        self.smallest = self.smallest.with(other.smallest, f64::min);
        self
    }

    /// `None` if a factor was so small that precision may have been lost.
    pub fn log(&self, lane: usize) -> Option<f64> {
        let log = self.mantissa.0[lane].ln() + self.exponent[lane] as f64 * std::f64::consts::LN_2;
        (self.smallest.0[lane] >= SMALLEST).then_some(log)
    }
}
