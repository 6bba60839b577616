//! Runs numbered tasks on a chosen number of threads, and keeps their results in order.

use std::sync::{Arc, Mutex, PoisonError};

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
            .find(|(p, pool)| *p == process && pool.current_num_threads() == threads - 1);
        if let Some((_, pool)) = known {
            return Ok(Self(Some(pool.clone())));
        }
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads - 1)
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
        self.each(0..tasks, run)
    }

    /// Runs on each item, such as each chunk of an output.
    ///
    /// The calling thread works too. It starts at once, and a sleeping thread takes as long to
    /// wake as a small survey's likelihood takes to compute.
    pub fn each<I: Send, T: Send>(
        &self,
        items: impl Iterator<Item = I>,
        run: impl Fn(I) -> T + Sync + Send,
    ) -> Vec<T> {
        let Some(pool) = self.0.as_ref().filter(|_| items.size_hint().1 != Some(1)) else {
            return items.map(run).collect();
        };
        let items: Vec<I> = items.collect();
        let mut results: Vec<Option<T>> = items.iter().map(|_| None).collect();
        let helpers = pool
            .current_num_threads()
            .min(items.len().saturating_sub(1));
        let queue = Mutex::new(items.into_iter().zip(&mut results));
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        let work = || {
            while let Some((item, result)) = next() {
                *result = Some(run(item));
            }
        };
        pool.in_place_scope(|scope| {
            (0..helpers).for_each(|_| scope.spawn(|_| work()));
            work();
        });
        results.into_iter().flatten().collect()
    }
}
