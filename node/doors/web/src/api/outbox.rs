//! The admin's routes for the outgoing queue and for mail's DNS records.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use ringbox_care::dns;
use ringbox_node_base::App;
use ringbox_node_http::drive::{Showing, content_headers};
use ringbox_node_http::{
    Admin, ApiError, ApiResult, AuditDetail, Json, Paging, Path, Query, refuse_if_stale_and_empty,
};
use ringbox_proto::api::outbox::{DnsRecords, QueuePage};
use ringbox_services::outbox::QueueId;
use ringbox_store::Ctx;
use serde::Deserialize;
use utoipa::IntoParams;

route_table![list, retry, discard, dns_records, zone_file];

/// List the mail that some recipients do not have yet.
#[utoipa::path(get, path = "/admin/queue", tag = "admin", params(Paging),
    responses((status = 200, description = "A page of the queue", body = QueuePage)))]
async fn list(Admin { app, ctx, .. }: Admin, paging: Paging) -> ApiResult<Json<QueuePage>> {
    let after = paging.after.as_deref().map(str::parse::<QueueId>).transpose().map_err(|_| {
        ApiError::bad_request("invalid_query", "after must be the next of the page before")
    })?;
    let page = app.outbox.list(&ctx, after, paging.limit()).await?;
    refuse_if_stale_and_empty(&ctx, &page.messages)?;
    Ok(Json(page))
}

/// Try a queued message now.
#[utoipa::path(post, path = "/admin/queue/{id}/retry", tag = "admin", params(("id" = String, Path)),
    responses((status = 202, description = "An attempt is due or under way")))]
async fn retry(
    Admin { app, ctx, .. }: Admin,
    Path(id): Path<String>,
) -> ApiResult<impl IntoResponse> {
    let id = id.parse()?;
    let detail = describe(&app, &ctx, id).await?;
    let retried = app.outbox.retry(&ctx, id).await.map_err(ApiError::from);
    Ok((Extension(detail), retried.and(Ok(StatusCode::ACCEPTED))))
}

/// Drop a queued message. Its sender is not told.
#[utoipa::path(delete, path = "/admin/queue/{id}", tag = "admin", params(("id" = String, Path)),
    responses((status = 204, description = "Dropped")))]
async fn discard(
    Admin { app, ctx, .. }: Admin,
    Path(id): Path<String>,
) -> ApiResult<impl IntoResponse> {
    let id = id.parse()?;
    let detail = describe(&app, &ctx, id).await?;
    let dropped = app.outbox.discard(&ctx, id).await.map_err(ApiError::from);
    Ok((Extension(detail), dropped.and(Ok(StatusCode::NO_CONTENT))))
}

async fn describe(app: &App, ctx: &Ctx, id: QueueId) -> ApiResult<AuditDetail> {
    let message = app.outbox.message(ctx, id).await?;
    let from = if message.from.is_empty() { "the ring" } else { &message.from };
    let to = Vec::from_iter(message.recipients.iter().map(|it| it.address.as_str()));
    Ok(AuditDetail(format!("from {from} to {}", to.join(", "))))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct DnsQuery {
    /// Look each record up, and say whether it is published.
    #[serde(default)]
    check: bool,
}

/// List the DNS records to publish for mail.
#[utoipa::path(get, path = "/admin/dns", tag = "admin", params(DnsQuery),
    responses((status = 200, description = "The records of every domain", body = DnsRecords)))]
async fn dns_records(
    Admin { app, ctx, .. }: Admin,
    Query(query): Query<DnsQuery>,
) -> ApiResult<Json<DnsRecords>> {
    Ok(Json(DnsRecords { records: dns::list(&app, &ctx, query.check).await? }))
}

/// Download the same records as a zone file.
#[utoipa::path(get, path = "/admin/dns/zone", tag = "admin",
    responses((status = 200, description = "A line for each record", content_type = "text/plain")))]
async fn zone_file(Admin { app, ctx, .. }: Admin) -> ApiResult<impl IntoResponse> {
    let records = dns::list(&app, &ctx, false).await?;
    let zone = String::from_iter(records.iter().map(|record| record.zone_line() + "\n"));
    Ok((content_headers(&format!("{}.zone.txt", app.config.ring), Showing::Save), zone))
}
