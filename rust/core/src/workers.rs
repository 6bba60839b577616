//! Runs numbered tasks on a chosen number of threads, and keeps their results in order.

use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result};

/// Pools by process and size: a pool's threads do not survive a fork.
static POOLS: Mutex<Vec<(u32, Arc<ThreadPool>)>> = Mutex::new(Vec::new());

#[derive(Clone)]
pub struct Workers(Option<Arc<ThreadPool>>);

impl Workers {
    /// The calling thread alone.
    pub const ONE: Self = Self(None);

    pub fn new(threads: usize) -> Result<Self> {
        if threads <= 1 {
            return Ok(Self::ONE);
        }
        let process = std::process::id();
        let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
        let known = pools
            .iter()
            .find(|(p, pool)| *p == process && pool.current_num_threads() == threads);
        if let Some((_, pool)) = known {
            return Ok(Self(Some(pool.clone())));
        }
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .map(Arc::new)
            .map_err(|error| Error(format!("could not start {threads} threads: {error}")))?;
        pools.push((process, pool.clone()));
        Ok(Self(Some(pool)))
    }

    /// These workers, or the calling thread if waking them would cost more than the work.
    pub fn when(&self, worth_it: bool) -> Self {
        if worth_it { self.clone() } else { Self::ONE }
    }

    pub fn map<T: Send>(&self, tasks: usize, run: impl Fn(usize) -> T + Sync + Send) -> Vec<T> {
        match &self.0 {
            Some(pool) if tasks > 1 => {
                pool.install(|| (0..tasks).into_par_iter().map(run).collect())
            }
            _ => (0..tasks).map(run).collect(),
        }
    }

    /// Runs on each item, such as each chunk of an output.
    pub fn each<I: Send, T: Send>(
        &self,
        items: impl Iterator<Item = I>,
        run: impl Fn(I) -> T + Sync + Send,
    ) -> Vec<T> {
        match &self.0 {
            Some(pool) if items.size_hint().1 != Some(1) => {
                let items: Vec<I> = items.collect();
                pool.install(|| items.into_par_iter().map(run).collect())
            }
            _ => items.map(run).collect(),
        }
    }
}
