//! `nearkin serve`: checks who may reach the server, and starts it.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use crate::cli::console::Console;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::server::hosts::{self, Hosts};
use crate::cli::server::{self, Limits};

/// The token comes from the environment, because other users can see a command line.
const TOKEN: &str = "NEARKIN_TOKEN";

/// Answer queries over HTTP, read-only, following the index as it changes
///
/// If NEARKIN_TOKEN is set, every route but /health wants it as a bearer token. SIGTERM or Ctrl-C lets the requests
/// under way finish.
#[derive(clap::Args)]
#[command(after_help = "Example:
  nearkin serve docs.nk
  curl localhost:7700/query -d '{\"id\": 17, \"k\": 3}'")]
pub struct Serve {
    /// The index
    index: PathBuf,

    /// The address and port; one that other machines can reach needs NEARKIN_TOKEN or --no-token
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7700", value_parser = address)]
    listen: SocketAddr,

    /// Let anyone who can reach the address read the index
    #[arg(long)]
    no_token: bool,

    /// Also answer requests that name this host, as a proxy's do; without a token, a server on loopback refuses others
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = hosts::allowed_name)]
    allow_host: Vec<String>,

    /// Log every request, not only those that fail
    #[arg(long)]
    log_requests: bool,

    /// Answer this share of the queries again, exactly, when idle, and report their recall in /metrics
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    audit: f64,

    #[command(flatten)]
    limits: Limits,
}

impl Serve {
    pub fn run(self, console: &mut Console) -> Outcome {
        let token = std::env::var_os(TOKEN).map(|token| token.into_encoded_bytes().trim_ascii().to_vec());
        if let Some(token) = &token {
            if self.no_token {
                return Err(Failure::Usage(format!("{TOKEN} is set, but --no-token was given; choose one")));
            }
            if token.is_empty() {
                return Err(Failure::Usage(format!("{TOKEN} is empty; set or unset it")));
            }
        }
        if token.is_none() && !self.no_token && !self.listen.ip().is_loopback() {
            return Err(Failure::Usage(format!(
                "other machines could reach {}; set {TOKEN} to a secret for clients to send, or pass --no-token",
                self.listen
            )));
        }

        let Self { index, listen, allow_host, log_requests, audit, limits, .. } = self;
        let hosts = Hosts::new(allow_host, listen.ip(), token.is_some());
        server::run(server::Config { index, listen, token, hosts, log_requests, audit, limits }, console)
    }
}

fn share(text: &str) -> Result<f64, String> {
    match text.parse() {
        Ok(share) if (0.0..=1.0).contains(&share) => Ok(share),
        _ => Err("give a share from 0 to 1, as in 0.01".into()),
    }
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let mut found = text.to_socket_addrs().map_err(|cause| format!("{cause}; write it as 127.0.0.1:7700"))?;
    found.next().ok_or_else(|| "that name has no address".into())
}
