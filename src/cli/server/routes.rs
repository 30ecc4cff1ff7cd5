//! The routes. `openapi.json` describes them.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::rejection::{BytesRejection, PathRejection};
use axum::extract::{DefaultBodyLimit, Path, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{StatusCode, Uri};
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use axum::{Extension, Json, Router};
use serde_json::json;

use super::body::Body;
use super::guard::{self, Ticket};
use super::refusal::Refusal;
use super::{Server, openapi, query, records};

const ROUTES: &str =
    "POST /query, /count and /records, and GET /records/ID, /info, /health, /metrics and /openapi.json";

type Shared = State<Arc<Server>>;
type Reply = Result<Response, Refusal>;

/// A layer applies to the routes above it. So an overloaded server can still be watched.
pub fn router(server: &Arc<Server>) -> Router {
    let lost = |status| async move { Refusal::new(status, format!("the routes are {ROUTES}")) };
    Router::new()
        .route("/query", posted(query::answer))
        .route("/count", posted(records::count))
        .route("/records", posted(records::page))
        .route("/records/{*id}", get(record))
        .route("/info", get(info))
        .route_layer(from_fn_with_state(server.clone(), guard::limit))
        .route("/metrics", get(metrics))
        .route("/openapi.json", get(description))
        .route_layer(from_fn_with_state(server.clone(), guard::authorise))
        .route("/health", get(health))
        .fallback(move || lost(StatusCode::NOT_FOUND))
        .method_not_allowed_fallback(move || lost(StatusCode::METHOD_NOT_ALLOWED))
        .layer(from_fn_with_state(server.clone(), guard::observe))
        .layer(DefaultBodyLimit::max(server.config.limits.max_body))
        .with_state(server.clone())
}

/// Does work that may compute for long or wait for the disk, on a thread that is there for it.
async fn in_background(
    server: Arc<Server>,
    ticket: Ticket,
    work: impl FnOnce(&Server, &Ticket, &mut Body) -> Result<(), Refusal> + Send + 'static,
) -> Reply {
    let answer = move || {
        // The request may have used up its time, or lost its client, in waiting for a thread.
        ticket.check()?;
        let mut body = Body::new(server.config.limits.max_answer);
        work(&server, &ticket, &mut body)?;
        body.into_bytes(server, ticket)
    };
    let json = tokio::task::spawn_blocking(answer).await.map_err(Refusal::internal)??;
    Ok(([(CONTENT_TYPE, "application/json")], json).into_response())
}

/// A route that answers a body of JSON.
fn posted(answer: fn(&[u8], &Server, &Ticket, &mut Body) -> Result<(), Refusal>) -> MethodRouter<Arc<Server>> {
    post(move |State(server): Shared, Extension(ticket), uri, asked| async move {
        let asked = checked_body(&server, &uri, asked)?;
        in_background(server, ticket, move |server, ticket, out| answer(&asked, server, ticket, out)).await
    })
}

fn checked_body(server: &Server, uri: &Uri, body: Result<Bytes, BytesRejection>) -> Result<Bytes, Refusal> {
    if uri.query().is_some_and(|options| !options.is_empty()) {
        return Err(Refusal::bad_request("options go in the JSON body, not in the URL"));
    }
    body.map_err(|rejection| match rejection.status() {
        status @ StatusCode::PAYLOAD_TOO_LARGE => {
            Refusal::new(status, format!("the body is over the limit of {} bytes", server.config.limits.max_body))
        }
        status => Refusal::new(status, rejection.body_text()),
    })
}

async fn record(
    State(server): Shared,
    Extension(ticket): Extension<Ticket>,
    id: Result<Path<String>, PathRejection>,
) -> Reply {
    let Path(id) = id.map_err(|rejection| Refusal::bad_request(rejection.body_text()))?;
    let index = server.latest.get();
    let id = index.parse_id(&id)?;
    in_background(server, ticket, move |_, _, out| out.put(&index.get(&id)?.ok_or_else(|| Refusal::no_record(&id))?))
        .await
}

async fn info(State(server): Shared, Extension(ticket): Extension<Ticket>) -> Reply {
    in_background(server, ticket, |server, _, out| out.put(&server.latest.get().info()?)).await
}

async fn description() -> Reply {
    let document = openapi::document().map_err(Refusal::internal)?;
    Ok(Json(document).into_response())
}

/// A server that is stale still answers, from its last good snapshot.
async fn health(State(server): Shared) -> impl IntoResponse {
    Json(json!({"status": if server.metrics.stale.get() == 0 { "ok" } else { "stale" }}))
}

async fn metrics(State(server): Shared) -> Reply {
    let Server { metrics, latest, .. } = &*server;
    metrics.records.set(latest.get().len() as i64);
    metrics.under_way.set(server.requests_under_way() as i64);

    let text = metrics.text().map_err(Refusal::internal)?;
    Ok(([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response())
}
