//! What every request passes through: its host and token, the limits on time and load, the log and the metrics.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use axum::extract::{MatchedPath, Request, State};
use axum::http::header::{AUTHORIZATION, HOST};
use axum::http::{Method, StatusCode, Uri};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;
use tokio::sync::OwnedSemaphorePermit;

use super::Server;
use super::refusal::Refusal;

/// The status that is logged and counted for a request whose client hung up. It is nginx's, since HTTP has none.
const CLIENT_GONE: u16 = 499;

/// A request's place among those under way. Work that outlives its request goes on holding it.
#[derive(Clone)]
pub struct Ticket {
    deadline: Instant,
    has_ended: Arc<AtomicBool>,
    _place: Arc<OwnedSemaphorePermit>,
}

impl Ticket {
    pub fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }

    /// Refuses to go on with work whose answer no one waits for.
    pub fn check(&self) -> Result<(), Refusal> {
        if self.has_ended.load(Relaxed) || self.time_left().is_zero() {
            return Err(nearkin::Error::TimedOut.into());
        }
        Ok(())
    }
}

/// When a client hangs up, its request's future is dropped where it waits. So the end of a request is a drop.
struct EndsOnDrop(Ticket);

impl Drop for EndsOnDrop {
    fn drop(&mut self) {
        self.0.has_ended.store(true, Relaxed);
    }
}

/// One request, which is counted when this is dropped.
struct Observation {
    server: Arc<Server>,
    start: Instant,
    method: Method,
    uri: Uri,
    route: Option<MatchedPath>,
    status: u16,
    /// Why it failed, if it did.
    reason: String,
}

impl Drop for Observation {
    fn drop(&mut self) {
        let Self { server, start, method, uri, route, status, reason } = self;
        let elapsed = start.elapsed();
        // The label is the route and not the path, or clients could make any number of series.
        server.metrics.observe(route.as_ref().map_or("other", MatchedPath::as_str), *status, elapsed);
        if server.config.log_requests || !(200..300).contains(status) {
            server.log(format!("{method} {} {status} {elapsed:.1?} {reason}", uri.path()).trim_end());
        }
    }
}

/// Counts and times every request, and logs those that fail.
pub async fn observe(State(server): State<Arc<Server>>, request: Request, next: Next) -> Response {
    let mut observation = Observation {
        server,
        start: Instant::now(),
        method: request.method().clone(),
        uri: request.uri().clone(),
        route: request.extensions().get::<MatchedPath>().cloned(),
        status: CLIENT_GONE,
        reason: "the client hung up".into(),
    };

    let response = next.run(request).await;

    observation.status = response.status().as_u16();
    observation.reason =
        response.extensions().get::<Refusal>().map(|refusal| refusal.message.clone()).unwrap_or_default();
    response
}

/// Refuses a request that is addressed to another's name, or that lacks the token if the server has one.
pub async fn authorise(State(server): State<Arc<Server>>, request: Request, next: Next) -> Response {
    if let Some(host) = named_hosts(&request).find(|host| !server.config.hosts.allows(host)) {
        let message = format!(
            "this server does not answer to the host {host:?}; address it as localhost, or if it stands behind a \
             proxy, start it with --allow-host and that name"
        );
        return Refusal::new(StatusCode::FORBIDDEN, message).into_response();
    }
    if let Some(token) = &server.config.token {
        // The comparison takes constant time, so that its speed tells nothing of the token's bytes.
        let is_authorised = bearer_token(&request).is_some_and(|given| token.ct_eq(given).into());
        if !is_authorised {
            let advice = "send the header Authorization: Bearer TOKEN";
            return Refusal::new(StatusCode::UNAUTHORIZED, advice).into_response();
        }
    }
    next.run(request).await
}

/// A browser always names one host. A request that names none, as HTTP/1.0 allows, is not from a web page.
fn named_hosts(request: &Request) -> impl Iterator<Item = Cow<'_, str>> {
    let in_headers = request.headers().get_all(HOST).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
    in_headers.chain(request.uri().authority().map(|authority| authority.as_str().into()))
}

fn bearer_token(request: &Request) -> Option<&[u8]> {
    const SCHEME: &[u8] = b"bearer ";
    let header = request.headers().get(AUTHORIZATION)?;
    let (scheme, token) = header.as_bytes().split_at_checked(SCHEME.len())?;
    scheme.eq_ignore_ascii_case(SCHEME).then_some(token)
}

/// Gives a request its [`Ticket`] if there is room, and ends it at its deadline.
pub async fn limit(State(server): State<Arc<Server>>, mut request: Request, next: Next) -> Result<Response, Refusal> {
    let limits = &server.config.limits;
    let Ok(place) = server.under_way.clone().try_acquire_owned() else {
        let message = format!("the limit on requests under way, {}, is reached; try again", limits.max_requests);
        return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, message));
    };
    let ticket =
        Ticket { deadline: Instant::now() + limits.timeout, has_ended: Arc::default(), _place: Arc::new(place) };
    let _ends = EndsOnDrop(ticket.clone());
    request.extensions_mut().insert(ticket.clone());

    let Ok(response) = tokio::time::timeout(ticket.time_left(), next.run(request)).await else {
        let message = format!("the request ran past the time limit of {:?}; ask for less", limits.timeout);
        return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, message));
    };
    Ok(response)
}
