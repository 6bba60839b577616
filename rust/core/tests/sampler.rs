//! The sampler, on targets whose distributions are known.

use dormancy_core::posterior::{Chain, Target, Tuning};
use dormancy_core::random::Stream;

/// No-U-turn draws alone, and mixed with short trajectories.
const PERIODS: [usize; 2] = [1, 8];

/// A function that writes the gradient and returns the log density.
struct Known(fn(&[f64], &mut [f64]) -> f64);

impl Target for Known {
    fn at(&mut self, position: &[f64], gradient: &mut [f64]) -> f64 {
        self.0(position, gradient)
    }
}

const SHAPES: [f64; 3] = [1.0, 3.0, 20.0];

/// The logs of gamma variables, which are skewed. Their exponentials have the shapes as both their
/// means and their variances.
const GAMMAS: Known = Known(|position, gradient| {
    let mut density = 0.0;
    for (at, x) in position.iter().enumerate() {
        gradient[at] = SHAPES[at] - x.exp();
        density += SHAPES[at] * x - x.exp();
    }
    density
});

fn fixed(step: f64, depth: usize, nuts_every: usize) -> Tuning {
    Tuning {
        step,
        acceptance: None,
        depth,
        nuts_every,
    }
}

/// It starts at the mode, where the gradient is 0.
fn gammas(tuning: Tuning) -> Chain<Known> {
    Chain::new(
        GAMMAS,
        SHAPES.map(f64::ln).into(),
        tuning,
        Stream::new(0, 0),
    )
}

fn draws(mut chain: Chain<Known>, count: usize) -> Vec<Vec<f64>> {
    let draw = |_| {
        chain.draw();
        chain.state().1.to_vec()
    };
    (0..count).map(draw).collect()
}

fn mean(draws: &[Vec<f64>], value: impl Fn(&[f64]) -> f64) -> f64 {
    draws.iter().map(|draw| value(draw)).sum::<f64>() / draws.len() as f64
}

#[test]
fn draws_have_the_moments_of_a_skewed_target_at_any_step_and_depth() {
    for (step, depth, nuts_every) in [(0.35, 8, 1), (0.7, 8, 1), (0.6, 2, 1), (0.6, 8, 8)] {
        let draws = draws(gammas(fixed(step, depth, nuts_every)), 60_000);
        for (at, shape) in SHAPES.into_iter().enumerate() {
            let standard = |x: &[f64]| (x[at].exp() - shape) / shape.sqrt();
            let moments = [1, 2].map(|power| mean(&draws, |x| standard(x).powi(power)));
            assert!(
                moments[0].abs() < 0.04 && (moments[1] - 1.0).abs() < 0.08,
                "{moments:?}"
            );
        }
    }
}

/// The steps are so long that the integrator alone would give the wrong variances.
#[test]
fn tail_quantiles_are_right_in_a_hundred_dimensions() {
    fn sd(at: usize) -> f64 {
        0.5 + at as f64 / 100.0
    }
    for nuts_every in PERIODS {
        let normal = Known(|position, gradient| {
            let mut density = 0.0;
            for (at, x) in position.iter().enumerate() {
                gradient[at] = -x / (sd(at) * sd(at));
                density += x * gradient[at] / 2.0;
            }
            density
        });
        let start = (0..100).map(sd).collect();
        let chain = Chain::new(normal, start, fixed(1.1, 8, nuts_every), Stream::new(0, 0));
        let draws = draws(chain, 3000);
        // Each tolerance is four standard errors, for an effective size of a third of the draws.
        for (quantile, share) in [(1.959_964, 0.025f64), (3.090_232, 0.001)] {
            for sign in [-1.0, 1.0] {
                let beyond =
                    |x: &[f64]| (0..100).filter(|&i| sign * x[i] > quantile * sd(i)).count();
                let found = mean(&draws, |x| beyond(x) as f64 / 100.0);
                assert!(
                    (found - share).abs() < 4.0 * (share / 1e5).sqrt(),
                    "{found}"
                );
            }
        }
    }
}

/// Neal's (2003) funnel: the first number is standard normal, and is the log of the others' scale.
const FUNNEL: Known = Known(|position, gradient| {
    let (log_sd, precision) = (position[0], (-2.0 * position[0]).exp());
    let mut density = -log_sd * log_sd / 2.0;
    gradient[0] = -log_sd;
    for (x, at) in position.iter().zip(0..).skip(1) {
        gradient[at] = -x * precision;
        gradient[0] += x * x * precision - 1.0;
        density -= x * x * precision / 2.0 + log_sd;
    }
    density
});

#[test]
fn a_funnel_is_explored_with_short_steps_and_diverges_with_long_ones() {
    for nuts_every in PERIODS {
        let chain = |step| {
            Chain::new(
                FUNNEL,
                vec![0.5; 3],
                fixed(step, 7, nuts_every),
                Stream::new(0, 0),
            )
        };
        let draws = draws(chain(0.1), 12_000);
        for sign in [-1.0, 1.0] {
            // Four standard errors, for an effective size of 2,000.
            let tail = mean(&draws, |x| f64::from(sign * x[0] > 1.644_854));
            assert!((tail - 0.05).abs() < 0.02, "{tail}");
        }
        let mut coarse = chain(1.2);
        assert!((0..2000).filter(|_| coarse.draw().diverged).count() > 10);
    }
}

#[test]
fn trajectories_that_are_cut_off_or_diverge_say_so() {
    assert!(gammas(fixed(1e-3, 4, 1)).draw().cut_off);
    let mut wild = gammas(fixed(1e3, 4, 2));
    for draw in [wild.draw(), wild.draw()] {
        assert!(draw.diverged && !draw.cut_off);
    }
}

#[test]
fn tuning_finds_the_step_from_either_side() {
    for (start, nuts_every) in [(0.02, 1), (5.0, 1), (0.02, 8), (5.0, 8)] {
        let mut chain = gammas(Tuning {
            acceptance: Some(0.8),
            ..fixed(start, 8, nuts_every)
        });
        let step = (0..500).map(|_| chain.draw().step).last().unwrap();
        assert!((0.4..0.95).contains(&step), "{step}");
    }
}
