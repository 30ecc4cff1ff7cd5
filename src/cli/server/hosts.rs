//! The names by which the server may be addressed.
//!
//! A web page can point its own name at 127.0.0.1, and the browser then lets it read whatever answers there (DNS
//! rebinding). Its requests still carry the page's name as their `Host`, so a server that no token guards refuses them.

use std::net::IpAddr;

use axum::http::uri::Authority;

/// Stands for every name in `--allow-host`.
const ANY: &str = "*";

pub enum Hosts {
    Any,
    /// These names, as [`name_of`] gives them, besides those of the machine itself.
    Only {
        names: Vec<String>,
        listen: IpAddr,
    },
}

impl Hosts {
    pub fn new(allowed: Vec<String>, listen: IpAddr, has_token: bool) -> Self {
        let is_checked = !allowed.is_empty() || (listen.is_loopback() && !has_token);
        if is_checked && !allowed.iter().any(|name| name == ANY) {
            Self::Only { names: allowed, listen }
        } else {
            Self::Any
        }
    }

    /// `host` is the value of a `Host` header. Its port is not checked, since a tunnel may change it.
    pub fn allows(&self, host: &str) -> bool {
        let Self::Only { names, listen } = self else { return true };
        let Some(name) = name_of(host) else { return false };
        let is_own = match name.trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(address) => address.is_loopback() || address == *listen || listen.is_unspecified(),
            // RFC 6761 keeps these names out of the DNS.
            Err(_) => name == "localhost" || name.ends_with(".localhost"),
        };
        is_own || names.contains(&name)
    }
}

/// The name in `name:port`, in lower case and without a final dot.
fn name_of(host: &str) -> Option<String> {
    let authority: Authority = host.parse().ok()?;
    let name = authority.host().trim_end_matches('.');
    (!name.is_empty() && !host.contains('@')).then(|| name.to_ascii_lowercase())
}

/// Reads one value of `--allow-host`.
pub fn allowed_name(text: &str) -> Result<String, String> {
    match name_of(text) {
        Some(name) if name == ANY || !name.contains(ANY) => Ok(name),
        _ => Err(format!("give one whole name, as in search.example.com, or {ANY} for any")),
    }
}
