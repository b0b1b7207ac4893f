//! Puts every change that an admin asks for in the audit log, so that no route can forget to.

use std::sync::{Arc, OnceLock};

use axum::extract::{Request, State};
use axum::http::Method;
use axum::middleware::Next;
use axum::response::Response;
use percent_encoding::percent_decode_str;
use ringbox_node_base::App;
use ringbox_services::audit::{self, Action};
use ringbox_store::Ctx;
use tracing::Instrument;

use super::extract::extension;
use super::{ApiError, ApiResult, Client};

/// A route may be 64 KiB long.
const TEXT_CHARS: usize = 400;

/// Filled by [`Admin`](super::Admin). A request that never proves to be an admin's leaves no entry.
#[derive(Clone, Default)]
pub(super) struct Actor(pub Arc<OnceLock<String>>);

/// As an extension of a reply: what the request's body asked for, with no secret in it.
#[derive(Clone)]
pub struct AuditDetail(pub String);

pub async fn record_admin_changes(
    State(app): State<App>,
    request: Request,
    next: Next,
) -> ApiResult<Response> {
    let route = request.uri().path().strip_prefix("/api/v1/admin/");
    let Some(route) = route.filter(|_| !request.method().is_safe()).map(str::to_owned) else {
        return Ok(next.run(request).await);
    };
    let (mut parts, body) = request.into_parts();
    let (ctx, client): (Ctx, Client) = (extension(&parts)?, extension(&parts)?);
    let (method, actor) = (parts.method.clone(), Actor::default());
    parts.extensions.insert(actor.clone());
    // A task of its own, so that hanging up cannot part an action from its entry.
    let acting = async move {
        let response = next.run(Request::from_parts(parts, body)).await;
        if let Some(admin) = actor.0.get() {
            let mut summary = summary(&method, &route);
            if let Some(AuditDetail(detail)) = response.extensions().get() {
                summary = format!("{summary}: {detail}");
            }
            let action = Action {
                admin: admin.clone(),
                address: client.address.to_string(),
                summary: one_line(&summary),
                request: one_line(&format!("{method} /admin/{route}")),
                status: response.status().as_u16(),
            };
            audit::record(&app.store, &ctx, action).await;
        }
        response
    };
    tokio::spawn(acting.in_current_span()).await.map_err(ApiError::internal)
}

fn summary(method: &Method, route: &str) -> String {
    let names: Vec<_> =
        route.split('/').map(|it| percent_decode_str(it).decode_utf8_lossy()).collect();
    let names: Vec<&str> = names.iter().map(|name| &**name).collect();
    match (method.as_str(), names.as_slice()) {
        ("POST", ["nodes", node, order]) => format!("{order} node {node}"),
        ("POST", ["scrub"]) => "check every chunk".to_owned(),
        ("POST", ["accounts"]) => "make an account".to_owned(),
        ("PATCH", ["accounts", name]) => format!("change account {name}"),
        ("DELETE", ["accounts", name]) => format!("delete account {name}"),
        ("POST", ["invitations"]) => "make an invitation".to_owned(),
        ("DELETE", ["invitations", _]) => "withdraw an invitation".to_owned(),
        ("PUT", ["domains", domain]) => format!("add domain {domain}"),
        ("DELETE", ["domains", domain]) => format!("remove domain {domain}"),
        ("PUT", ["aliases", alias]) => format!("set alias {alias}"),
        ("DELETE", ["aliases", alias]) => format!("remove alias {alias}"),
        ("POST", ["queue", id, "retry"]) => format!("retry queued message {id}"),
        ("DELETE", ["queue", id]) => format!("cancel queued message {id}"),
        _ => format!("{method} /admin/{route}"),
    }
}

fn one_line(text: &str) -> String {
    text.chars().take(TEXT_CHARS).map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect()
}
