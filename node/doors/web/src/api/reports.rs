//! The admin's routes for what other mail servers report about the ring's domains.

use ringbox_care::dns;
use ringbox_node_http::{Admin, ApiError, ApiResult, Json, Path, Query, refuse_if_stale};
use ringbox_proto::api::reports::{DeletedReports, ReportSummary};
use ringbox_services::reports::{Selection, limits};
use serde::Deserialize;
use utoipa::IntoParams;

route_table![report_summary, delete_reports];

const USUAL_DAYS: u32 = 30;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct SummaryQuery {
    /// Take the reports that arrived within so many days: 30 unless given, and at most 90.
    days: Option<u32>,
    /// Leave out the reports whose sender is not proven.
    #[serde(default)]
    verified: bool,
}

/// Sum up the DMARC and TLS reports about each domain
#[utoipa::path(get, path = "/admin/reports", tag = "admin", params(SummaryQuery),
    responses((status = 200, description = "What they say", body = ReportSummary)))]
async fn report_summary(
    Admin { app, ctx, .. }: Admin,
    Query(query): Query<SummaryQuery>,
) -> ApiResult<Json<ReportSummary>> {
    let (days, most) = (query.days.unwrap_or(USUAL_DAYS), limits::KEPT_FOR.as_secs() / 86_400);
    if !(1..=most).contains(&days.into()) {
        return Err(ApiError::bad_request(
            "invalid_query",
            format!("days must be from 1 to {most}"),
        ));
    }
    let selection = Selection { days, verified_only: query.verified };
    Ok(Json(app.reports.summary(&ctx, selection, &dns::sending_addresses(&app).await).await?))
}

/// Delete all the reports of one sender
#[utoipa::path(delete, path = "/admin/reports/senders/{sender}", tag = "admin",
    params(("sender" = String, Path, description = "A domain, or `unverified`")),
    responses((status = 200, description = "How many there were", body = DeletedReports)))]
async fn delete_reports(
    Admin { app, ctx, .. }: Admin,
    Path(sender): Path<String>,
) -> ApiResult<Json<DeletedReports>> {
    let mut reply = DeletedReports::default();
    reply.deleted = app.reports.delete_from(&ctx, &sender).await?;
    refuse_if_stale(&ctx)?;
    Ok(Json(reply))
}
