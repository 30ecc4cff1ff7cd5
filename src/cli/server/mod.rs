//! The HTTP server: a thin, read-only layer over one index.

mod audit;
mod body;
mod connections;
mod follow;
mod guard;
pub mod hosts;
mod metrics;
mod openapi;
mod options;
mod query;
mod records;
mod refusal;
mod routes;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::{Duration, SystemTime};

use nearkin::{Index, Resources};
use serde_json::json;
use tokio::sync::Semaphore;

use self::audit::Sampler;
use self::follow::Latest;
use self::hosts::Hosts;
use self::metrics::Metrics;
use crate::cli::args::seconds;
use crate::cli::console::{Console, Messages};
use crate::cli::failure::{Failure, Outcome};

/// A connection's work is slight beside a search's, so one thread for connections serves this many for searches.
const SEARCHES_PER_IO_THREAD: usize = 4;

pub struct Config {
    pub index: PathBuf,
    pub listen: SocketAddr,
    pub token: Option<Vec<u8>>,
    pub hosts: Hosts,
    pub log_requests: bool,
    /// The share of queries to audit.
    pub audit: f64,
    pub limits: Limits,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
pub struct Limits {
    /// The largest request body
    #[arg(long, value_name = "SIZE", default_value = "4M", value_parser = Resources::parse_size)]
    max_body: usize,

    /// The most queries in one request
    #[arg(long, value_name = "N", default_value_t = 256)]
    max_batch: usize,

    /// The most hits or draws for one query
    #[arg(long, value_name = "K", default_value_t = 1000)]
    max_k: usize,

    /// The largest answer
    #[arg(long, value_name = "SIZE", default_value = "32M", value_parser = Resources::parse_size)]
    max_answer: usize,
    /// The most that the answers which are being sent may take together
    #[arg(long, value_name = "SIZE", default_value = "256M", value_parser = Resources::parse_size)]
    max_unsent: usize,
    /// The most open connections; further ones wait to be accepted
    #[arg(long, value_name = "N", default_value_t = 4096, value_parser = clap::value_parser!(u16).range(1..))]
    max_connections: u16,
    /// The most requests under way at once, until their answers have been sent
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = clap::value_parser!(u16).range(1..))]
    max_requests: u16,

    /// The longest that a request may take, and the longest that its client may take to read the answer
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    timeout: Duration,
}

/// What all requests share.
struct Server {
    config: Config,
    latest: Latest,
    under_way: Arc<Semaphore>,
    /// The bytes of the answers that are being sent.
    unsent: AtomicUsize,
    sampler: Sampler,
    metrics: Metrics,
    messages: Messages,
}

impl Server {
    fn requests_under_way(&self) -> usize {
        usize::from(self.config.limits.max_requests) - self.under_way.available_permits()
    }

    fn log(&self, message: &str) {
        self.messages.say(&format!("{} {message}", humantime::format_rfc3339_millis(SystemTime::now())));
    }
}

pub fn run(config: Config, console: &mut Console) -> Outcome {
    // This may take long, so it comes while a signal still ends the process at once.
    let index = Index::open_verified(&config.index, &console.resources())?;

    // Searches have threads of their own, so that a slow one holds up no other connection.
    let threads = console.threads();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads.div_ceil(SEARCHES_PER_IO_THREAD))
        .max_blocking_threads(threads)
        .enable_all()
        .build()
        .map_err(|cause| cannot("start threads", cause))?;
    let listening = runtime
        .block_on(connections::Listening::at(config.listen))
        .map_err(|cause| cannot(&format!("listen on {}", config.listen), cause))?;

    let (sampler, to_audit) = Sampler::new(config.audit);
    let server = Arc::new(Server {
        sampler,
        latest: Latest::new(index),
        under_way: Arc::new(Semaphore::new(config.limits.max_requests.into())),
        unsent: AtomicUsize::new(0),
        metrics: Metrics::new().map_err(|cause| cannot("set up metrics", cause))?,
        messages: console.messages.clone(),
        config,
    });
    let follower = server.clone();
    start_thread(move || follow::forever(&follower))?;
    if server.config.audit > 0.0 {
        let auditor = server.clone();
        start_thread(move || audit::run(&auditor, to_audit))?;
    }

    let address = listening.address;
    let name = server.config.index.display();
    console.summarise(&format!("serving {name} at http://{address}"), &json!({"listen": address}))?;
    console.flush()?;

    runtime.block_on(listening.serve(routes::router(&server), &server));
    // Whatever is still running has lost its client.
    runtime.shutdown_background();
    Ok(())
}

/// The thread ends with the process.
fn start_thread(work: impl FnOnce() + Send + 'static) -> Outcome {
    std::thread::Builder::new().spawn(work).map_err(|cause| cannot("start a thread", cause))?;
    Ok(())
}

fn cannot(action: &str, cause: impl std::fmt::Display) -> Failure {
    Failure::Failed(format!("cannot {action}: {cause}"))
}
