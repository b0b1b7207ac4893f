//! An admin's routes for traffic, recent events and the audit log.

use ringbox_node_http::{
    Admin, ApiError, ApiResult, Json, Paging, Query, refuse_if_stale_and_empty,
};
use ringbox_proto::api::monitor::{AuditLog, EventList, TrafficChart};
use ringbox_services::audit;
use serde::Deserialize;
use utoipa::IntoParams;

const PAGE_ITEMS: u32 = 100;

route_table![traffic, events, audit_log];

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct TrafficQuery {
    /// Only this node's.
    node: Option<String>,
}

/// The HTTP traffic of the last ten minutes
#[utoipa::path(get, path = "/admin/traffic", tag = "admin", params(TrafficQuery),
    responses((status = 200, description = "Counts for each step", body = TrafficChart)))]
async fn traffic(
    Admin { app, ctx, .. }: Admin,
    Query(TrafficQuery { node }): Query<TrafficQuery>,
) -> ApiResult<Json<TrafficChart>> {
    let chart = app.monitor.ring_traffic(&ctx, node).await;
    chart.map(Json).ok_or_else(|| ApiError::not_found("no node of this ring has that name"))
}

/// The newest events in the logs of all nodes
#[utoipa::path(get, path = "/admin/events", tag = "admin", params(("limit" = Option<u32>, Query)),
    responses((status = 200, description = "Newest first", body = EventList)))]
async fn events(Admin { app, ctx, .. }: Admin, paging: Paging) -> Json<EventList> {
    Json(app.monitor.ring_events(&ctx, paging.limit_or(PAGE_ITEMS) as usize).await)
}

/// The changes that admins have asked for, and their looks at users' data
#[utoipa::path(get, path = "/admin/audit", tag = "admin", params(Paging),
    responses((status = 200, description = "A page of them, newest first", body = AuditLog)))]
async fn audit_log(Admin { app, ctx, .. }: Admin, paging: Paging) -> ApiResult<Json<AuditLog>> {
    let limit = paging.limit_or(PAGE_ITEMS);
    let log = audit::page(&app.store, &ctx, paging.after.as_deref(), limit).await?;
    refuse_if_stale_and_empty(&ctx, &log.entries)?;
    Ok(Json(log))
}
