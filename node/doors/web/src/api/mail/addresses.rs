//! The admin's routes for the ring's mail domains and aliases.

use axum::Extension;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use ringbox_node_base::config::dns_name;
use ringbox_node_http::{Admin, ApiError, ApiResult, AuditDetail, Json, Path};
use ringbox_proto::api::mail::{AliasTarget, RingAddresses};

route_table![list_addresses, add_domain & remove_domain, set_alias & remove_alias];

/// List the mail domains and aliases
#[utoipa::path(get, path = "/admin/addresses", tag = "admin",
    responses((status = 200, body = RingAddresses)))]
async fn list_addresses(Admin { app, ctx, .. }: Admin) -> ApiResult<Json<RingAddresses>> {
    Ok(Json(app.mail.ring_addresses(&ctx).await?))
}

/// Add a mail domain
#[utoipa::path(put, path = "/admin/domains/{domain}", tag = "admin",
    params(("domain" = String, Path)), responses((status = 204)))]
async fn add_domain(
    Admin { app, ctx, .. }: Admin,
    Path(domain): Path<String>,
) -> ApiResult<StatusCode> {
    app.mail.add_domain(&ctx, &plain_domain(&domain)?).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Remove a mail domain
#[utoipa::path(delete, path = "/admin/domains/{domain}", tag = "admin",
    params(("domain" = String, Path)), responses((status = 204)))]
async fn remove_domain(
    Admin { app, ctx, .. }: Admin,
    Path(domain): Path<String>,
) -> ApiResult<StatusCode> {
    removed(app.mail.remove_domain(&ctx, &plain_domain(&domain)?).await?, "domain")
}

/// Add a mail alias, or point it at another account
#[utoipa::path(put, path = "/admin/aliases/{alias}", tag = "admin",
    params(("alias" = String, Path),
        ("If-None-Match" = Option<String>, Header, description = "`*` to take it from nobody")),
    request_body = AliasTarget,
    responses((status = 204), (status = 412, description = "Another account has it")))]
async fn set_alias(
    Admin { app, ctx, .. }: Admin,
    Path(alias): Path<String>,
    headers: HeaderMap,
    Json(target): Json<AliasTarget>,
) -> impl IntoResponse {
    let only_new = headers.get(header::IF_NONE_MATCH).is_some_and(|tags| tags == "*");
    let set = async {
        app.mail.set_alias(&ctx, &plain_alias(&alias)?, &target.username, only_new).await?;
        ApiResult::Ok(StatusCode::NO_CONTENT)
    };
    (Extension(AuditDetail(format!("to {}", target.username))), set.await)
}

/// Remove a mail alias
#[utoipa::path(delete, path = "/admin/aliases/{alias}", tag = "admin",
    params(("alias" = String, Path)), responses((status = 204)))]
async fn remove_alias(
    Admin { app, ctx, .. }: Admin,
    Path(alias): Path<String>,
) -> ApiResult<StatusCode> {
    removed(app.mail.remove_alias(&ctx, &plain_alias(&alias)?).await?, "alias")
}

fn plain_domain(typed: &str) -> ApiResult<String> {
    dns_name(typed.trim()).map_err(|why| ApiError::bad_request("invalid", why))
}

fn plain_alias(typed: &str) -> ApiResult<String> {
    Ok(match typed.trim().split_once('@') {
        Some((local_part, domain)) => format!("{local_part}@{}", plain_domain(domain)?),
        None => typed.trim().to_owned(),
    })
}

fn removed(was_there: bool, what: &str) -> ApiResult<StatusCode> {
    let missing = || ApiError::not_found(format!("the ring has no such {what}"));
    was_there.then_some(StatusCode::NO_CONTENT).ok_or_else(missing)
}
