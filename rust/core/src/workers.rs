//! Runs numbered tasks on a chosen number of threads, and keeps their results in order.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result};
use crate::numbers::add;

/// Pools by process and size: a pool's threads do not survive a fork.
static POOLS: Mutex<Vec<(u32, Arc<ThreadPool>)>> = Mutex::new(Vec::new());

/// How often a thread checks for an interruption. A check may have to wait for Python's GIL.
const POLL_INTERVAL: Duration = Duration::from_millis(200);

thread_local! {
    static SHOULD_STOP: Cell<Option<fn() -> bool>> = const { Cell::new(None) };
    static LAST_POLLED: Cell<Instant> = Cell::new(Instant::now());
}

struct Stopped;

/// The result of `work`, or None if `should_stop` said so between two of its tasks.
///
/// Stopping unwinds the work, so that no kernel has to pass it on. Whatever the work was
/// changing is left half done, and must not be used again.
pub fn stoppable<T>(should_stop: fn() -> bool, work: impl FnOnce() -> T) -> Option<T> {
    let outer = SHOULD_STOP.replace(Some(should_stop));
    let outcome = catch_unwind(AssertUnwindSafe(work));
    SHOULD_STOP.set(outer);
    match outcome {
        Ok(result) => Some(result),
        Err(cause) if cause.is::<Stopped>() => None,
        Err(cause) => resume_unwind(cause),
    }
}

fn stop_if_asked() {
    let due = |_: &fn() -> bool| LAST_POLLED.get().elapsed() >= POLL_INTERVAL;
    if let Some(should_stop) = SHOULD_STOP.get().filter(due) {
        LAST_POLLED.set(Instant::now());
        if should_stop() {
            resume_unwind(Box::new(Stopped));
        }
    }
}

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
        let run = |item| {
            stop_if_asked();
            run(item)
        };
        let Some(pool) = self.0.as_ref().filter(|_| items.size_hint().1 != Some(1)) else {
            return items.map(run).collect();
        };
        let items: Vec<I> = items.collect();
        let mut results: Vec<Option<T>> = items.iter().map(|_| None).collect();
        let others = items.len().saturating_sub(1);
        let helpers = pool.current_num_threads().min(others);
        let queue = Mutex::new(items.into_iter().zip(&mut results));
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        let work = || {
            while let Some((item, result)) = next() {
                *result = Some(run(item));
            }
        };
        pool.in_place_scope(|scope| {
            (0..helpers).for_each(|_| scope.spawn(|_| work()));
            if let Err(cause) = catch_unwind(AssertUnwindSafe(work)) {
                while next().is_some() {} // so that the helpers end too
                resume_unwind(cause);
            }
        });
        results.into_iter().flatten().collect()
    }
}

/// The sum of vectors of one length, always in the same order.
pub(crate) fn add_in_order<'a>(parts: impl IntoIterator<Item = &'a Vec<f64>>) -> Vec<f64> {
    let mut parts = parts.into_iter();
    let mut total = parts.next().cloned().unwrap_or_default();
    for part in parts {
        add(&mut total, 1.0, part);
    }
    total
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::thread::sleep;

    use super::*;

    #[test]
    fn stopping_leaves_the_remaining_tasks_undone_and_the_workers_usable() {
        for threads in [1, 3] {
            let (workers, done) = (Workers::new(threads).unwrap(), AtomicUsize::new(0));
            let slow = |_| {
                sleep(Duration::from_millis(10));
                done.fetch_add(1, Ordering::Relaxed)
            };
            assert!(stoppable(|| true, || workers.map(5000, slow)).is_none());
            assert!(done.into_inner() < 5000);
            let after = stoppable(|| false, || workers.map(3, |task| task));
            assert_eq!(after, Some(vec![0, 1, 2]));
        }
    }
}
