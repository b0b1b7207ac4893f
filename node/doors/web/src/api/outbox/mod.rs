//! The admin's routes for the outgoing queue and for mail's DNS records.

mod records;

use axum::http::StatusCode;
use ringbox_node_http::{
    Admin, ApiError, ApiResult, Json, Paging, Path, Query, refuse_if_stale_and_empty,
};
use ringbox_proto::api::outbox::{DnsRecords, QueuePage};
use ringbox_services::outbox::QueueId;
use serde::Deserialize;
use utoipa::IntoParams;

route_table![list, retry, discard, dns];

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
async fn retry(Admin { app, ctx, .. }: Admin, Path(id): Path<String>) -> ApiResult<StatusCode> {
    app.outbox.retry(&ctx, id.parse()?).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Drop a queued message. Its sender is not told.
#[utoipa::path(delete, path = "/admin/queue/{id}", tag = "admin", params(("id" = String, Path)),
    responses((status = 204, description = "Dropped")))]
async fn discard(Admin { app, ctx, .. }: Admin, Path(id): Path<String>) -> ApiResult<StatusCode> {
    app.outbox.discard(&ctx, id.parse()?).await?;
    Ok(StatusCode::NO_CONTENT)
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
async fn dns(
    Admin { app, ctx, .. }: Admin,
    Query(query): Query<DnsQuery>,
) -> ApiResult<Json<DnsRecords>> {
    Ok(Json(DnsRecords { records: records::list(&app, &ctx, query.check).await? }))
}
