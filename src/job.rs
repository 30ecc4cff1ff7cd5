//! What a long operation may use, and how it reports back.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::{Duration, Instant};

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result, ensure_option};
use crate::{defaults, limits};

/// A judgement: with much less, buffers of fixed size would take the whole budget, and it could not be kept.
const LEAST_MEMORY: usize = 16 << 20;
/// Waves of work grow until they take about this long, so that the hook is heard often however slow each input is.
/// Threads idle at the end of each wave, so shorter ones waste time, and longer ones make cancelling feel slow.
const WAVE_TIME: Duration = Duration::from_millis(100);
/// The most that one wave may be of the last, so that a few quick inputs do not commit the job to a very long wave.
const MOST_WAVE_GROWTH: f64 = 32.0;
/// With this many tasks each, threads finish a wave at about the same time. More would only hold more outputs in
/// memory.
const TASKS_PER_THREAD: usize = 64;
/// Enough inputs that handing out a run costs little beside its work, and few enough that threads finish a wave
/// together.
const LONGEST_RUN: usize = 256;
/// The share of the memory that one wave of runs may hold, as a divisor.
const RUNS_SHARE: usize = 16;
/// The most bytes that it holds, however large the budget. More would only push them out of the cache.
const MOST_BYTES_IN_RUNS: usize = 32 << 20;

/// Finding this out reads several files, which would slow every small commit.
static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));

/// How far a long operation has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done, in a word or two for people.
    pub stage: &'static str,
    /// Steps of this stage that are finished.
    pub done: u64,
    /// Steps in this stage, unless it reads a stream of unknown length.
    pub total: Option<u64>,
}

type Hook = dyn Fn(Progress) -> ControlFlow<()> + Send + Sync;

/// The memory and threads that a long operation may use, and a hook to watch or stop it.
///
/// ```
/// use std::ops::ControlFlow;
///
/// let resources = nearkin::Resources::new().memory(256 << 20).threads(2).on_progress(|progress| {
///     eprintln!("{}: {} of {:?}", progress.stage, progress.done, progress.total);
///     ControlFlow::Continue(())
/// });
/// ```
#[derive(Clone)]
#[must_use]
pub struct Resources {
    memory: usize,
    threads: Option<usize>,
    hook: Option<Arc<Hook>>,
}

impl Resources {
    /// One gigabyte, every core, and no hook.
    pub fn new() -> Self {
        Self { memory: defaults::MEMORY, threads: None, hook: None }
    }

    /// Bytes of heap to stay under, 16 MiB or more. What does not fit is sorted on disk.
    pub fn memory(mut self, bytes: usize) -> Self {
        self.memory = bytes;
        self
    }

    /// Threads to work on. Results do not depend on it. Each of a writer's tasks in the background has as many again.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Calls `hook` many times a second, on the thread that started the operation.
    /// If it breaks, the operation ends with [`Error::Cancelled`].
    pub fn on_progress(mut self, hook: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        self.hook = Some(Arc::new(hook));
        self
    }

    /// The bytes in a size such as `512M`, `1.5G` or `4096`.
    pub fn parse_size(size: &str) -> Result<usize> {
        let unfit = || Error::BadOption(format!("{size:?} is not a size; write it as 512M or 2G"));
        let text = size.to_ascii_uppercase();
        let unit_start = text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len());
        let (number, unit) = text.split_at(unit_start);

        // M, MB and MiB all mean 1024².
        let prefix = unit.trim_end_matches(['I', 'B']);
        let power = ["", "K", "M", "G", "T"].iter().position(|&known| known == prefix).ok_or_else(unfit)?;
        match number.trim().parse::<f64>() {
            Ok(number) if number > 0.0 => Ok((number * 1024f64.powi(power as i32)) as usize),
            _ => Err(unfit()),
        }
    }

    #[cfg(feature = "formats")]
    pub(crate) fn budget(&self) -> usize {
        self.memory
    }

    /// With this share of the memory, as a divisor.
    pub(crate) fn with_memory_share(&self, share: usize) -> Self {
        // A budget that is too small stays so, to be refused.
        self.clone().memory((self.memory / share).max(self.memory.min(LEAST_MEMORY)))
    }

    /// For work on another thread than the caller's: the flag cancels it, and the caller's hook is not called.
    pub(crate) fn until(self, is_cancelled: Arc<AtomicBool>) -> Self {
        self.on_progress(
            move |_| if is_cancelled.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) },
        )
    }

    /// Tells the hook, which may cancel the operation.
    pub(crate) fn report(&self, progress: Progress) -> Result<()> {
        if let Some(hook) = &self.hook
            && hook(progress).is_break()
        {
            return Err(Error::Cancelled);
        }
        Ok(())
    }

    pub(crate) fn start(&self) -> Result<Job> {
        ensure_option!(self.memory >= LEAST_MEMORY, "memory is {} bytes; give at least 16M", self.memory);
        if let Some(threads) = self.threads {
            let most = limits::THREADS;
            ensure_option!((1..=most).contains(&threads), "threads is {threads}; give a number from 1 to {most}");
        }
        Ok(Job { resources: self.clone(), threads: self.threads.unwrap_or(*CORES), pool: OnceLock::new() })
    }
}

impl Default for Resources {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Resources {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Resources").field("memory", &self.memory).field("threads", &self.threads).finish()
    }
}

/// How far a stage has come, for work that is one part of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stage {
    pub name: &'static str,
    pub done: usize,
    pub total: usize,
}

impl Stage {
    pub fn new(name: &'static str, total: usize) -> Self {
        Self { name, done: 0, total }
    }

    pub fn after(self, steps: usize) -> Self {
        Self { done: self.done + steps, ..self }
    }
}

/// One running operation. Its threads end with it, because a pool would not survive a fork.
pub(crate) struct Job {
    resources: Resources,
    threads: usize,
    /// Started at first use, because a small commit or a single query needs no threads.
    pool: OnceLock<ThreadPool>,
}

impl Job {
    pub fn memory(&self) -> usize {
        self.resources.memory
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    pub fn report(&self, stage: &'static str, done: usize, total: usize) -> Result<()> {
        self.resources.report(Progress { stage, done: done as u64, total: Some(total as u64) })
    }

    pub fn report_stage(&self, stage: Stage) -> Result<()> {
        self.report(stage.name, stage.done, stage.total)
    }

    /// Runs `work` where rayon's parallel iterators use this job's threads.
    pub fn in_parallel<T: Send>(&self, work: impl FnOnce() -> T + Send) -> Result<T> {
        let pool = self.pool()?;
        if rayon::current_thread_index().is_none() || pool.current_thread_index().is_some() {
            return Ok(pool.install(work));
        }

        // A worker of the caller's own pool would run that pool's other tasks while it waited, and one of them may want
        // a lock that the caller holds. A plain thread only waits.
        std::thread::scope(|scope| {
            let waiter =
                std::thread::Builder::new().spawn_scoped(scope, || pool.install(work)).map_err(cannot_start)?;
            Ok(waiter.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    }

    fn pool(&self) -> Result<&ThreadPool> {
        if let Some(pool) = self.pool.get() {
            return Ok(pool);
        }
        let pool = ThreadPoolBuilder::new().num_threads(self.threads).build().map_err(cannot_start)?;
        Ok(self.pool.get_or_init(|| pool))
    }

    /// Applies `work` to every input in parallel. The outputs, and so the first error, keep the inputs' order.
    pub fn map<I: Sync, T: Send>(&self, inputs: &[I], work: impl Fn(&I) -> Result<T> + Sync) -> Result<Vec<T>> {
        if inputs.len() <= 1 || self.threads == 1 {
            return inputs.iter().map(work).collect();
        }
        // Collecting straight into a `Result` would give whichever error a thread met first.
        let outcomes: Vec<Result<T>> = self.in_parallel(|| inputs.par_iter().map(&work).collect())?;
        outcomes.into_iter().collect()
    }

    /// Like [`Job::map`], a wave of inputs at a time, reporting progress between waves.
    pub fn map_in_waves<I: Sync, T: Send>(
        &self,
        stage: &'static str,
        inputs: &[I],
        work: impl Fn(&I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        self.map_in_stage(Stage::new(stage, inputs.len()), inputs, work)
    }

    /// The same for inputs that are the next steps of a longer stage.
    pub fn map_in_stage<I: Sync, T: Send>(
        &self,
        stage: Stage,
        inputs: &[I],
        work: impl Fn(&I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let mut outputs = Vec::with_capacity(inputs.len());
        let mut len = self.threads;
        while outputs.len() < inputs.len() {
            self.report_stage(stage.after(outputs.len()))?;

            let rest = &inputs[outputs.len()..];
            let wave = &rest[..len.min(rest.len())];
            let start = Instant::now();
            outputs.extend(self.map(wave, &work)?);

            let growth = WAVE_TIME.div_duration_f64(start.elapsed()).clamp(1.0, MOST_WAVE_GROWTH);
            len *= growth as usize;
        }
        Ok(outputs)
    }

    /// Like [`Job::map_in_stage`], but inputs are started in order, and no more once `is_enough`. So the outputs are
    /// those of the first so many, and of at least one. How many depends on the threads.
    pub fn map_until<I: Sync, T: Send>(
        &self,
        stage: Stage,
        inputs: &[I],
        work: impl Fn(&I) -> Result<T> + Sync,
        is_enough: impl Fn() -> bool + Sync,
    ) -> Result<Vec<T>> {
        let next = AtomicUsize::new(0);
        let work_until = |&deadline: &Instant| {
            let mut outcomes = Vec::new();
            loop {
                let at = next.fetch_add(1, Relaxed);
                let Some(input) = inputs.get(at) else { break };
                outcomes.push((at, work(input)));
                if is_enough() || Instant::now() > deadline {
                    break;
                }
            }
            Ok(outcomes)
        };

        let mut outputs = Vec::with_capacity(inputs.len());
        while outputs.len() < inputs.len() && (outputs.is_empty() || !is_enough()) {
            self.report_stage(stage.after(outputs.len()))?;
            let deadlines = vec![Instant::now() + WAVE_TIME; self.threads.min(inputs.len() - outputs.len())];
            let mut outcomes: Vec<_> = self.map(&deadlines, work_until)?.into_iter().flatten().collect();
            outcomes.sort_by_key(|&(at, _)| at);
            for (_, outcome) in outcomes {
                outputs.push(outcome?);
            }
        }
        Ok(outputs)
    }

    /// Runs `work` on runs of `inputs` in parallel, and `take` on the results in order. `input_bytes` is about the
    /// memory that one input takes on the way.
    pub fn for_each_run<I: Sync, T: Send>(
        &self,
        stage: &'static str,
        mut inputs: impl ExactSizeIterator<Item = I>,
        input_bytes: usize,
        work: impl Fn(&[I]) -> Result<T> + Sync,
        mut take: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let wave_bytes = (self.memory() / RUNS_SHARE).min(MOST_BYTES_IN_RUNS);
        let run = (wave_bytes / self.wave() / input_bytes.max(1)).clamp(1, LONGEST_RUN);

        let total = inputs.len();
        for done in (0..total).step_by(self.wave() * run) {
            self.report(stage, done, total)?;
            let wave: Vec<I> = inputs.by_ref().take(self.wave() * run).collect();
            let runs: Vec<&[I]> = wave.chunks(run).collect();
            for result in self.map(&runs, |inputs| work(inputs))? {
                take(result)?;
            }
        }
        Ok(())
    }

    /// Enough tasks to keep every thread busy.
    pub fn wave(&self) -> usize {
        TASKS_PER_THREAD * self.threads
    }
}

fn cannot_start(cause: impl fmt::Display) -> Error {
    Error::BadOption(format!("cannot start threads ({cause}); ask for fewer"))
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use rayon::prelude::*;

    use super::*;

    #[test]
    fn a_worker_of_the_callers_pool_runs_no_other_task_while_it_waits() {
        let callers_pool = ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        let writer = Mutex::new(());
        let task = |_| {
            // With one worker, only a task that was started within another could find it taken.
            let _held = writer.try_lock().unwrap();
            Resources::new().start().unwrap().in_parallel(|| (0..1000u64).into_par_iter().sum::<u64>()).unwrap()
        };
        assert_eq!(callers_pool.install(|| (0..20).into_par_iter().map(task).sum::<u64>()), 20 * 499_500);
    }
}
