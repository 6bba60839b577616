//! Chains of the no-U-turn sampler, which can be asked for more draws until they have enough.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use nuts_rs::{
    Chain, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings,
};

use super::Density;
use crate::error::{Error, Result, require};
use crate::random::generator;

#[derive(Clone, Copy)]
pub struct Tuning {
    /// Draws that adapt the step and the scales, and are not kept.
    pub warm_up: usize,
    /// The share of steps to accept. More means shorter steps, and fewer divergences.
    pub acceptance: f64,
    /// A path has at most two to this power of steps.
    pub depth: u64,
    pub seed: u64,
}

/// What one chain gave in one round.
#[derive(Default)]
pub struct Draws {
    /// For each draw, the first numbers of its parameter vector.
    pub leading: Vec<f64>,
    /// For every few draws, the whole parameter vector, and its position.
    pub thetas: Vec<f64>,
    pub positions: Vec<f64>,
    pub divergences: usize,
}

#[derive(Clone, Copy)]
struct Order {
    draws: usize,
    leading: usize,
    every: usize,
}

#[derive(Default)]
struct Signals {
    stop: AtomicBool,
    done: AtomicUsize,
}

/// A chain of nuts-rs cannot move between threads, so each thread keeps its own until this is
/// dropped. A chain's random numbers depend on its number alone.
pub struct Chains {
    orders: Vec<Sender<Order>>,
    reports: Receiver<(usize, Result<Draws>)>,
    signals: Arc<Signals>,
    waiting: Vec<Option<Draws>>,
}

impl Chains {
    /// One chain from each of `starts`, which are positions.
    pub fn new(
        density: &Density,
        starts: Vec<Vec<f64>>,
        tuning: Tuning,
        threads: usize,
    ) -> Result<Self> {
        let size = density.dimension();
        require(
            size > 0 && !starts.is_empty() && starts.iter().all(|start| start.len() == size),
            "each chain needs a position to start from",
        )?;
        let (signals, (report, reports)) = (Arc::new(Signals::default()), channel());
        let (threads, mut orders) = (threads.clamp(1, starts.len()), Vec::new());
        for thread in 0..threads {
            let own: Vec<_> = starts
                .iter()
                .cloned()
                .enumerate()
                .skip(thread)
                .step_by(threads)
                .collect();
            let (density, signals, report) = (density.clone(), signals.clone(), report.clone());
            let (order, received) = channel();
            orders.push(order);
            std::thread::Builder::new()
                .spawn(move || work(density, &own, tuning, &signals, &received, &report))
                .map_err(|error| Error(format!("could not start {threads} threads: {error}")))?;
        }
        let waiting = starts.iter().map(|_| None).collect();
        Ok(Self {
            orders,
            reports,
            signals,
            waiting,
        })
    }

    /// Starts a round of `draws` more in each chain. It keeps the `leading` parameters of each
    /// draw, and the whole of one draw in `every`.
    pub fn order(&self, draws: usize, leading: usize, every: usize) {
        self.signals.done.store(0, Relaxed);
        for order in &self.orders {
            // A thread that has ended has sent its reason, which `wait` will find.
            let _ = order.send(Order {
                draws,
                leading,
                every: every.max(1),
            });
        }
    }

    /// The draws made so far in this round, over all chains and with any warm-up.
    pub fn done(&self) -> usize {
        self.signals.done.load(Relaxed)
    }

    /// The round's draws by chain, or `None` if it is still going after `patience`.
    pub fn wait(&mut self, patience: Duration) -> Result<Option<Vec<Draws>>> {
        match self.reports.recv_timeout(patience) {
            Ok((chain, draws)) => self.waiting[chain] = Some(draws?),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(Error("the chains have ended".into()));
            }
        }
        let whole = self.waiting.iter().all(Option::is_some);
        Ok(whole.then(|| self.waiting.iter_mut().filter_map(Option::take).collect()))
    }

    /// Ends every chain at its next gradient.
    pub fn stop(&mut self) {
        self.signals.stop.store(true, Relaxed);
        self.orders.clear();
    }
}

impl Drop for Chains {
    fn drop(&mut self) {
        self.stop();
    }
}

fn work(
    mut density: Density,
    starts: &[(usize, Vec<f64>)],
    tuning: Tuning,
    signals: &Arc<Signals>,
    orders: &Receiver<Order>,
    report: &Sender<(usize, Result<Draws>)>,
) {
    let mut chains = Vec::new();
    for order in orders {
        for (at, (number, start)) in starts.iter().enumerate() {
            let round = std::panic::AssertUnwindSafe(|| {
                if chains.len() == at {
                    chains.push(warmed(density.clone(), *number, start, tuning, signals)?);
                }
                sample(&mut chains[at], &mut density, order, signals)
            });
            let draws =
                std::panic::catch_unwind(round).unwrap_or_else(|_| Err(failed("it broke down")));
            let ended = draws.is_err();
            if report.send((*number, draws)).is_err() || ended {
                return;
            }
        }
    }
}

type Nuts = <DiagNutsSettings as Settings>::Chain<CpuMath<Target>>;

fn warmed(
    density: Density,
    number: usize,
    start: &[f64],
    tuning: Tuning,
    signals: &Arc<Signals>,
) -> Result<Nuts> {
    let mut settings = DiagNutsSettings {
        num_tune: tuning.warm_up as u64,
        maxdepth: tuning.depth,
        ..Default::default()
    };
    settings.adapt_options.step_size_settings.target_accept = tuning.acceptance;
    let (math, number) = (
        CpuMath::new(Target(density, signals.clone())),
        number as u64,
    );
    let mut chain = settings
        .new_chain(number, math, &mut generator(tuning.seed, number))
        .map_err(failed)?;
    chain.set_position(start).map_err(failed)?;
    for _ in 0..tuning.warm_up {
        chain.draw().map_err(failed)?;
        signals.done.fetch_add(1, Relaxed);
    }
    Ok(chain)
}

fn sample(
    chain: &mut Nuts,
    density: &mut Density,
    order: Order,
    signals: &Signals,
) -> Result<Draws> {
    let mut draws = Draws::default();
    for draw in 1..=order.draws {
        let (position, progress) = chain.draw().map_err(failed)?;
        let theta = density.theta(&position);
        draws.leading.extend(theta.iter().take(order.leading));
        if draw.is_multiple_of(order.every) {
            draws.thetas.extend(theta);
            draws.positions.extend(position);
        }
        draws.divergences += usize::from(progress.diverging);
        signals.done.fetch_add(1, Relaxed);
    }
    Ok(draws)
}

fn failed(reason: impl fmt::Display) -> Error {
    Error(format!("the sampler could not go on: {reason}"))
}

struct Target(Density, Arc<Signals>);

#[derive(Debug)]
enum Trouble {
    /// Counts as a divergence.
    Impossible,
    Stopped,
}

impl fmt::Display for Trouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Impossible => "the data are impossible at these parameters",
            Self::Stopped => "it was stopped",
        })
    }
}

impl std::error::Error for Trouble {}

impl LogpError for Trouble {
    fn is_recoverable(&self) -> bool {
        matches!(self, Self::Impossible)
    }
}

impl HasDims for Target {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::new()
    }
}

impl CpuLogpFunc for Target {
    type LogpError = Trouble;
    type FlowParameters = ();
    type ExpandedVector = ();

    fn dim(&self) -> usize {
        self.0.dimension()
    }

    fn logp(
        &mut self,
        position: &[f64],
        gradient: &mut [f64],
    ) -> std::result::Result<f64, Trouble> {
        if self.1.stop.load(Relaxed) {
            return Err(Trouble::Stopped);
        }
        Some(self.0.at(position, gradient))
            .filter(|density| density.is_finite())
            .ok_or(Trouble::Impossible)
    }

    fn expand_vector<R: rand::Rng + ?Sized>(
        &mut self,
        _: &mut R,
        _: &[f64],
    ) -> std::result::Result<(), CpuMathError> {
        Ok(())
    }
}
