//! An admin's routes for the ring: its status, and orders about its nodes.
//!
//! The status and the order to revive are how a lost quorum is got back, so a sign-in that was
//! checked without one will do for them. The other orders need a sure one.

use axum::http::StatusCode;
use ringbox_node_http::{Admin, ApiResult, Json, Path, refuse_if_stale};
use ringbox_proto::api::status::RingReport;
use ringbox_store::Ctx;

route_table![status, suspend, revive, replace, remove, scrub];

/// The state of the ring and of each node
#[utoipa::path(get, path = "/admin/status", tag = "admin",
    responses((status = 200, description = "The status", body = RingReport)))]
async fn status(Admin { app, ctx, .. }: Admin) -> ApiResult<Json<RingReport>> {
    Ok(Json(app.store.status(&ctx).await?))
}

/// Take a node out of service until it is revived
#[utoipa::path(post, path = "/admin/nodes/{name}/suspend", tag = "admin",
    params(("name" = String, Path)), responses((status = 202, description = "Ordered")))]
async fn suspend(Admin { app, ctx, .. }: Admin, Path(node): Path<String>) -> ApiResult<StatusCode> {
    refuse_if_stale(&ctx)?;
    app.store.suspend(&Ctx::with_id(ctx.id()), &node).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Put a suspended node back in service
#[utoipa::path(post, path = "/admin/nodes/{name}/revive", tag = "admin",
    params(("name" = String, Path)), responses((status = 202, description = "Ordered")))]
async fn revive(Admin { app, ctx, .. }: Admin, Path(node): Path<String>) -> ApiResult<StatusCode> {
    app.store.revive(&Ctx::with_id(ctx.id()), &node).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Have the others take over a dead node's copies now
#[utoipa::path(post, path = "/admin/nodes/{name}/replace", tag = "admin",
    params(("name" = String, Path)), responses((status = 204, description = "Healing has started")))]
async fn replace(Admin { app, ctx, .. }: Admin, Path(node): Path<String>) -> ApiResult<StatusCode> {
    refuse_if_stale(&ctx)?;
    app.store.replace(&Ctx::with_id(ctx.id()), &node).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Move a node's data to the others, and drop it from the ring
#[utoipa::path(post, path = "/admin/nodes/{name}/remove", tag = "admin",
    params(("name" = String, Path)), responses((status = 202, description = "Ordered")))]
async fn remove(Admin { app, ctx, .. }: Admin, Path(node): Path<String>) -> ApiResult<StatusCode> {
    refuse_if_stale(&ctx)?;
    app.store.remove(&Ctx::with_id(ctx.id()), &node).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Have every node check its chunks now
#[utoipa::path(post, path = "/admin/scrub", tag = "admin",
    responses((status = 202, description = "Ordered")))]
async fn scrub(Admin { app, ctx, .. }: Admin) -> ApiResult<StatusCode> {
    refuse_if_stale(&ctx)?;
    app.store.scrub(&ctx).await?;
    Ok(StatusCode::ACCEPTED)
}
