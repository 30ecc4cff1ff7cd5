//! What every request passes through: the token, the limits on time and load, the log and the metrics.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{MatchedPath, Request, State};
use axum::http::StatusCode;
use axum::http::header::AUTHORIZATION;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;
use tokio::sync::OwnedSemaphorePermit;

use super::Server;
use super::refusal::Refusal;

/// A request's place among those under way. Work that outlives its request goes on holding it.
#[derive(Clone)]
pub struct Ticket {
    deadline: Instant,
    _place: Arc<OwnedSemaphorePermit>,
}

impl Ticket {
    pub fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }
}

/// Counts and times every request, and logs those that fail.
pub async fn observe(State(server): State<Arc<Server>>, request: Request, next: Next) -> Response {
    let start = Instant::now();
    let method = request.method().clone();
    let uri = request.uri().clone();
    let route = request.extensions().get::<MatchedPath>().cloned();

    let response = next.run(request).await;

    let status = response.status();
    let elapsed = start.elapsed();
    // The label is the route and not the path, or clients could make any number of series.
    server.metrics.observe(route.as_ref().map_or("other", MatchedPath::as_str), status, elapsed);
    if server.config.log_requests || !status.is_success() {
        let reason = response.extensions().get::<Refusal>().map_or("", |refusal| &refusal.message);
        server.log(format!("{method} {} {} {elapsed:.1?} {reason}", uri.path(), status.as_u16()).trim_end());
    }
    response
}

/// Refuses a request without the token, if the server has one.
pub async fn authorise(State(server): State<Arc<Server>>, request: Request, next: Next) -> Response {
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
        let message = format!("the limit of {} requests are under way; try again", limits.max_requests);
        return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, message));
    };
    let ticket = Ticket { deadline: Instant::now() + limits.timeout, _place: Arc::new(place) };
    request.extensions_mut().insert(ticket.clone());

    let Ok(response) = tokio::time::timeout(ticket.time_left(), next.run(request)).await else {
        let message = format!("the request ran past the time limit of {:?}; ask for less", limits.timeout);
        return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, message));
    };
    Ok(response)
}
