//! Puts in the audit log every change that an admin asks for, and every look at what users have
//! stored, so that no route can forget to.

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
    let summary = route.and_then(|route| summary(request.method(), route, request.uri().query()));
    let Some((route, mut summary)) = route.map(str::to_owned).zip(summary) else {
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
            if let Some(AuditDetail(detail)) = response.extensions().get()
                && !detail.is_empty()
            {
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

/// `None` for a request that is not recorded.
fn summary(method: &Method, route: &str, query: Option<&str>) -> Option<String> {
    let asked = |name: &str| {
        let value =
            query?.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))?;
        Some(percent_decode_str(&value.replace('+', " ")).decode_utf8_lossy().into_owned())
    };
    let names: Vec<_> =
        route.split('/').map(|it| percent_decode_str(it).decode_utf8_lossy()).collect();
    let names: Vec<&str> = names.iter().map(|name| &**name).collect();
    let verb = if method == Method::HEAD { "GET" } else { method.as_str() };
    Some(match (verb, names.as_slice()) {
        ("GET", ["nodes", node, "partitions", number]) => {
            format!("list the rows of partition {number} on node {node}")
        }
        ("GET", ["nodes", node, "cells"]) => {
            format!("read the row {} on node {node}", asked("row").unwrap_or_default())
        }
        ("GET", ["nodes", node, "chunks"]) => format!("list the chunks on node {node}"),
        ("GET", ["nodes", node, "chunks", number]) => format!("read chunk {number} on node {node}"),
        ("GET", ["accounts", name, "export"]) => format!("export account {name}"),
        ("GET", ["groups", name, "export"]) => format!("export the shared mailbox of group {name}"),
        ("GET", ["backup", "contents"]) => {
            format!("look at the backup of account {}", asked("account")?)
        }
        _ if method.is_safe() => return None,
        ("POST", ["nodes", "invitations"]) => "invite a machine".to_owned(),
        ("POST", ["lock-out"]) => "change the ring's keys".to_owned(),
        ("PATCH", ["settings"]) => "change settings".to_owned(),
        ("POST", ["backup"]) => "back up now".to_owned(),
        ("POST", ["backup", "restore"]) => "restore from the backup".to_owned(),
        ("POST", ["alerts", "test"]) => "send a test alert".to_owned(),
        ("POST", ["accounts", name, "rename"]) => format!("rename account {name}"),
        ("PUT", ["accounts", name, "redirect"]) => format!("redirect the mail of account {name}"),
        ("POST", ["accounts", name, "hand-over"]) => {
            format!("hand over the files and mail of account {name}")
        }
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
        ("PUT", ["accounts", name, "domain"]) => format!("tie account {name} to a domain"),
        ("PUT", ["groups", name]) => format!("set the members of group {name}"),
        ("DELETE", ["groups", name]) => format!("delete group {name}"),
        ("PUT", ["groups", name, "mailbox"]) => format!("set the shared mailbox of group {name}"),
        ("DELETE", ["groups", name, "mailbox"]) => {
            format!("delete the shared mailbox of group {name}")
        }
        ("DELETE", ["reports", "senders", sender]) => format!("delete the reports from {sender}"),
        ("POST", ["queue", _, "retry"]) => "retry a queued message".to_owned(),
        ("DELETE", ["queue", _]) => "cancel a queued message".to_owned(),
        _ => format!("{method} /admin/{route}"),
    })
}

fn one_line(text: &str) -> String {
    text.chars().take(TEXT_CHARS).map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect()
}
