//! An admin's routes for looking after the ring: inviting and locking out machines, its settings,
//! the checklist and the alerts.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use ringbox_care::settings::{self, Changes};
use ringbox_care::{alerts, checklist, joining, secret};
use ringbox_node_http::{Admin, ApiError, ApiResult, AuditDetail, Json, Query, refuse_if_stale};
use ringbox_proto::api::care::{Checklist, LockOut, LockedOut, NodeInvitation, RingSettings};
use serde::Deserialize;
use utoipa::IntoParams;

route_table![invite_node, lock_out, list_settings & change_settings, run_checklist, test_alerts];

/// Make an invitation for one machine to join the ring
#[utoipa::path(post, path = "/admin/nodes/invitations", tag = "admin",
    responses((status = 201, description = "Shown once, and good for an hour", body = NodeInvitation)))]
async fn invite_node(
    Admin { app, ctx, .. }: Admin,
) -> ApiResult<(StatusCode, Json<NodeInvitation>)> {
    refuse_if_stale(&ctx)?;
    Ok((StatusCode::CREATED, Json(joining::invite(&app, &ctx).await?)))
}

/// Remove a stolen node, and change the ring's secret, its authority and its DKIM keys
#[utoipa::path(post, path = "/admin/lock-out", tag = "admin", request_body = LockOut,
    responses((status = 200, description = "The keys are changed", body = LockedOut)))]
async fn lock_out(
    Admin { app, ctx, .. }: Admin,
    Json(order): Json<LockOut>,
) -> ApiResult<impl IntoResponse> {
    refuse_if_stale(&ctx)?;
    let done = secret::lock_out(&app, &ctx, order.node.as_deref()).await.map_err(ApiError::from);
    let detail = order.node.map(|node| format!("lock out node {node}")).unwrap_or_default();
    Ok((Extension(AuditDetail(detail)), done.map(Json)))
}

/// List the settings that belong to the whole ring
#[utoipa::path(get, path = "/admin/settings", tag = "admin",
    responses((status = 200, description = "All of them, set or not", body = RingSettings)))]
async fn list_settings(Admin { app, ctx, .. }: Admin) -> ApiResult<Json<RingSettings>> {
    Ok(Json(settings::list(&app, &ctx).await?))
}

/// Change some of the ring's settings, on every node
///
/// It makes all of the changes or none.
#[utoipa::path(patch, path = "/admin/settings", tag = "admin",
    request_body(content = Object, description = "The new value of each key; null for its default"),
    responses((status = 200, description = "The settings as they are now", body = RingSettings)))]
async fn change_settings(
    Admin { app, ctx, .. }: Admin,
    Json(changes): Json<Changes>,
) -> impl IntoResponse {
    let change = async {
        settings::change(&app, &ctx, &changes).await?;
        ApiResult::Ok(Json(settings::list(&app, &ctx).await?))
    };
    (Extension(AuditDetail(settings::describe(&changes))), change.await)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ChecklistQuery {
    /// An address elsewhere. The node checks that it can reach the mail server for it.
    mail_to: Option<String>,
}

/// Check the machines, the DNS, the ports, the certificates, the backup and the alerts
#[utoipa::path(get, path = "/admin/checklist", tag = "admin", params(ChecklistQuery),
    responses((status = 200, description = "What was found, and what to do", body = Checklist)))]
async fn run_checklist(
    Admin { app, ctx, .. }: Admin,
    Query(query): Query<ChecklistQuery>,
) -> ApiResult<Json<Checklist>> {
    let mail_to = query.mail_to.as_deref().map(str::trim).filter(|it| !it.is_empty());
    Ok(Json(checklist::run(&app, &ctx, mail_to).await?))
}

/// Send a test alert to every place that gets alerts
#[utoipa::path(post, path = "/admin/alerts/test", tag = "admin",
    responses((status = 200, description = "How it went for each", body = Checklist)))]
async fn test_alerts(Admin { app, .. }: Admin) -> Json<Checklist> {
    Json(alerts::send_test(&app).await)
}
