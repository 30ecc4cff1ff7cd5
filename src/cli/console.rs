//! The terminal: results on standard output; messages and a progress bar on standard error; Ctrl-C.

use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use indicatif::{ProgressBar, ProgressState, ProgressStyle};
use nearkin::{Progress, Resources};
use serde::Serialize;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::cli::args::with;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::printable::printable;

/// One write fills a Linux pipe, so that long output takes few system calls.
const OUTPUT_BUFFER: usize = 64 << 10;

pub struct Console {
    pub json: bool,
    /// Whether to go on in silence when the output is closed, instead of ending.
    pub outlive_pipe: bool,
    pub messages: Messages,
    threads: Option<usize>,
    out: BufWriter<Stdout>,
    is_terminal: bool,
}

/// Standard error, which other threads and hooks may share.
#[derive(Clone)]
pub struct Messages {
    /// It draws on a terminal only.
    bar: ProgressBar,
    interrupted: Arc<AtomicBool>,
}

impl Console {
    pub fn new(json: bool, threads: Option<usize>) -> Self {
        // A template that indicatif refused would only cost the bar its looks.
        let style = ProgressStyle::with_template("{msg:>14} [{bar:40}] {percent:>3}%  {elapsed}{left}")
            .unwrap_or(ProgressStyle::default_bar())
            .with_key("left", write_time_left)
            .progress_chars("=> ");
        let messages = Messages { bar: ProgressBar::no_length().with_style(style), interrupted: Arc::default() };
        Self {
            json,
            outlive_pipe: false,
            messages,
            threads,
            out: BufWriter::with_capacity(OUTPUT_BUFFER, io::stdout()),
            is_terminal: io::stdout().is_terminal(),
        }
    }

    /// Makes Ctrl-C stop the work at its next progress report, so that it can clear up. A second one ends it at once.
    pub fn catch_interrupts(&self) -> Outcome {
        let interrupted = &self.messages.interrupted;
        let cannot = |cause| Failure::Failed(format!("cannot catch Ctrl-C: {cause}"));
        for signal in [SIGINT, SIGTERM] {
            // Handlers run in this order, so the first finds the flag set only by an earlier signal.
            signal_hook::flag::register_conditional_default(signal, interrupted.clone()).map_err(cannot)?;
            signal_hook::flag::register(signal, interrupted.clone()).map_err(cannot)?;
        }
        Ok(())
    }

    pub fn threads(&self) -> usize {
        self.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from))
    }

    /// The threads that were asked for, with no progress bar.
    pub fn quiet_resources(&self) -> Resources {
        with(Resources::new(), self.threads, Resources::threads)
    }

    /// The threads that were asked for, with the progress bar.
    pub fn resources(&self) -> Resources {
        let messages = self.messages.clone();
        self.quiet_resources().on_progress(move |progress| messages.show(progress))
    }

    pub fn print_json(&mut self, value: &impl Serialize) -> Outcome {
        self.write(|out| {
            serde_json::to_writer(&mut *out, value)?;
            writeln!(out)
        })
    }

    pub fn print(&mut self, text: &str) -> Outcome {
        self.write(|out| writeln!(out, "{text}"))
    }

    /// A sentence for people, or `value` for programs.
    pub fn summarise(&mut self, sentence: &str, value: &impl Serialize) -> Outcome {
        if self.json { self.print_json(value) } else { self.print(&printable(sentence)) }
    }

    /// Ends a command that has committed. It must not fail now, or a script would make the same change again.
    pub fn summarise_commit(&mut self, sentence: &str, value: &impl Serialize) -> Outcome {
        if let Err(Failure::Failed(reason)) = self.summarise(sentence, value).and_then(|()| self.flush()) {
            self.messages.say(&format!("warning: the change is committed, but the command {reason}"));
            // What could not be written is given up, so that the last flush does not fail too.
            drop(std::mem::replace(&mut self.out, BufWriter::new(io::stdout())).into_parts());
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Outcome {
        self.messages.hide_bar();
        self.write(Write::flush)
    }

    fn write(&mut self, write: impl FnOnce(&mut BufWriter<Stdout>) -> io::Result<()>) -> Outcome {
        // Results and a bar cannot share a terminal.
        if self.is_terminal {
            self.messages.hide_bar();
        }
        match write(&mut self.out).map_err(Failure::from) {
            Err(Failure::PipeClosed) if self.outlive_pipe => Ok(()),
            outcome => outcome,
        }
    }
}

/// The time that the stage will yet take, if its length is known.
fn write_time_left(state: &ProgressState, out: &mut dyn std::fmt::Write) {
    if state.len().is_some_and(|len| len < u64::MAX) && state.eta().as_secs() > 0 {
        // The bar gathers its line in memory, which cannot fail.
        _ = write!(out, ", {:#} left", indicatif::HumanDuration(state.eta()));
    }
}

impl Messages {
    /// Prints a line, with the bar out of its way.
    pub fn say(&self, message: &str) {
        // A message that cannot be shown is no reason to stop the work.
        self.bar.suspend(|| _ = writeln!(io::stderr(), "{}", printable(message)));
    }

    fn show(&self, Progress { stage, done, total, .. }: Progress) -> ControlFlow<()> {
        // A bar would get in the way of records that are being typed.
        let may_be_typed = || stage == "reading" && total.is_none() && io::stdin().is_terminal();
        if !self.bar.is_hidden() && !may_be_typed() {
            // Each stage has a pace of its own.
            if self.bar.message() != stage {
                self.bar.set_position(0);
                self.bar.reset_eta();
            }
            self.bar.update(|state| {
                state.set_len(total.unwrap_or(u64::MAX));
                state.set_pos(done);
            });
            self.bar.set_message(stage);
        }
        if self.interrupted.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn hide_bar(&self) {
        if !self.bar.is_hidden() {
            self.bar.finish_and_clear();
            self.bar.set_draw_target(indicatif::ProgressDrawTarget::hidden());
        }
    }
}
