//! The admin's routes for the ring's mail domains and aliases.

use axum::Extension;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use ringbox_node_base::config::dns_name;
use ringbox_node_http::{Admin, ApiError, ApiResult, AuditDetail, Json, Path};
use ringbox_proto::api::accounts::AccountDomain;
use ringbox_proto::api::groups::{AddressReport, AliasTargets};

route_table![list_addresses, add_domain & remove_domain, set_alias & remove_alias, tie_account];

/// List the mail domains and aliases
#[utoipa::path(get, path = "/admin/addresses", tag = "admin",
    responses((status = 200, body = AddressReport)))]
async fn list_addresses(Admin { app, ctx, .. }: Admin) -> ApiResult<Json<AddressReport>> {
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

/// Add a mail alias, or point it at other accounts, groups or addresses
///
/// The alias `*@domain` is the catch-all of that domain.
#[utoipa::path(put, path = "/admin/aliases/{alias}", tag = "admin",
    params(("alias" = String, Path),
        ("If-None-Match" = Option<String>, Header, description = "`*` to take it from nobody")),
    request_body = AliasTargets,
    responses((status = 204), (status = 412, description = "It exists, and leads elsewhere")))]
async fn set_alias(
    Admin { app, ctx, .. }: Admin,
    Path(alias): Path<String>,
    headers: HeaderMap,
    Json(targets): Json<AliasTargets>,
) -> impl IntoResponse {
    let only_new = headers.get(header::IF_NONE_MATCH).is_some_and(|tags| tags == "*");
    let has_both = targets.username.is_some() && targets.to.is_some();
    let typed: Vec<_> =
        targets.username.into_iter().chain(targets.to.unwrap_or_default()).collect();
    let set = async {
        if has_both || typed.is_empty() {
            let why = "give either `username`, or `to` with user names, @groups and addresses";
            return Err(ApiError::bad_request("invalid_json", why));
        }
        let plain = |text: &String| match text.trim().starts_with('@') {
            true => Ok(text.clone()),
            false => plain_address(text),
        };
        let to: Vec<_> = typed.iter().map(plain).collect::<ApiResult<_>>()?;
        app.mail.set_alias(&ctx, &plain_address(&alias)?, &to, only_new).await?;
        Ok(StatusCode::NO_CONTENT)
    };
    (Extension(AuditDetail(format!("to {}", typed.join(", ")))), set.await)
}

/// Remove a mail alias
#[utoipa::path(delete, path = "/admin/aliases/{alias}", tag = "admin",
    params(("alias" = String, Path)), responses((status = 204)))]
async fn remove_alias(
    Admin { app, ctx, .. }: Admin,
    Path(alias): Path<String>,
) -> ApiResult<StatusCode> {
    removed(app.mail.remove_alias(&ctx, &plain_address(&alias)?).await?, "alias")
}

/// Give an account addresses at one mail domain only
///
/// With `domain` null, it has them at every domain again.
#[utoipa::path(put, path = "/admin/accounts/{name}/domain", tag = "admin",
    params(("name" = String, Path)), request_body = AccountDomain,
    responses((status = 204, description = "Changed")))]
async fn tie_account(
    Admin { app, ctx, .. }: Admin,
    Path(name): Path<String>,
    Json(AccountDomain { domain: typed, .. }): Json<AccountDomain>,
) -> impl IntoResponse {
    let tie = async {
        let domain = typed.as_deref().map(plain_domain).transpose()?;
        if let Some(domain) = &domain
            && !app.mail.domains(&ctx).await?.contains(domain)
        {
            let why = format!("{domain} is not a domain of this ring; add it first");
            return Err(ApiError::bad_request("invalid", why));
        }
        app.auth.tie_to_domain(&ctx, &name, domain.as_deref()).await?;
        Ok(StatusCode::NO_CONTENT)
    };
    (Extension(AuditDetail(typed.clone().unwrap_or_else(|| "no longer".to_owned()))), tie.await)
}

fn plain_domain(typed: &str) -> ApiResult<String> {
    dns_name(typed.trim()).map_err(|why| ApiError::bad_request("invalid", why))
}

/// A name or an address, with any domain in lower case and ASCII.
pub(in crate::api) fn plain_address(typed: &str) -> ApiResult<String> {
    Ok(match typed.trim().split_once('@') {
        Some((local_part, domain)) => format!("{local_part}@{}", plain_domain(domain)?),
        None => typed.trim().to_owned(),
    })
}

fn removed(was_there: bool, what: &str) -> ApiResult<StatusCode> {
    let missing = || ApiError::not_found(format!("the ring has no such {what}"));
    was_there.then_some(StatusCode::NO_CONTENT).ok_or_else(missing)
}
