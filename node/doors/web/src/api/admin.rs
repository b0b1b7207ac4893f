//! An admin's routes for accounts and invitations.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use ringbox_node_http::{
    Admin, ApiError, ApiResult, AuditDetail, Json, Paging, Path, refuse_if_stale_and_empty,
};
use ringbox_proto::api::accounts::{
    AccountChange, AccountInfo, AccountReport, AccountReports, InvitationInfo, InvitationList,
    NewAccount, NewInvitation,
};
use ringbox_services::auth::AuthError;

route_table![
    accounts & create_account,
    account & change_account & delete_account,
    invitations & invite,
    withdraw_invitation
];

/// List the accounts by name
#[utoipa::path(get, path = "/admin/accounts", tag = "admin", params(Paging),
    responses((status = 200, description = "A page of them", body = AccountReports)))]
async fn accounts(
    Admin { app, ctx, .. }: Admin,
    paging: Paging,
) -> ApiResult<Json<AccountReports>> {
    let page = app.auth.accounts(&ctx, paging.after.as_deref(), paging.limit()).await?;
    refuse_if_stale_and_empty(&ctx, &page.items)?;
    let tables = app.kv.usage(&ctx, &page.items).await?;
    let accounts = page.items.into_iter().zip(tables);
    let accounts =
        accounts.map(|(account, tables)| AccountReport::new(account.into(), Some(tables)));
    Ok(Json(AccountReports::new(accounts.collect(), page.next)))
}

/// Make an account, whatever the rule for sign-up
#[utoipa::path(post, path = "/admin/accounts", tag = "admin", request_body = NewAccount,
    responses((status = 201, description = "Made", body = AccountInfo)))]
async fn create_account(
    Admin { app, ctx, .. }: Admin,
    Json(new): Json<NewAccount>,
) -> impl IntoResponse {
    let made = app.auth.create_account(&ctx, &new.username, &new.password, new.admin).await;
    let reply = made.map(|account| (StatusCode::CREATED, Json(AccountInfo::from(account))));
    let detail = format!("{}{}", new.username, if new.admin { ", an admin" } else { "" });
    (Extension(AuditDetail(detail)), reply.map_err(ApiError::from))
}

/// One account
#[utoipa::path(get, path = "/admin/accounts/{name}", tag = "admin", params(("name" = String, Path)),
    responses((status = 200, description = "The account", body = AccountReport)))]
async fn account(
    Admin { app, ctx, .. }: Admin,
    Path(name): Path<String>,
) -> ApiResult<Json<AccountReport>> {
    let account = app.auth.current_by_name(&ctx, &name).await?;
    let account = account.ok_or(AuthError::NotFound("account"))?;
    let tables = app.kv.usage(&ctx, std::slice::from_ref(&account)).await?.pop();
    Ok(Json(AccountReport::new(account.into(), tables)))
}

/// Disable an account, reset its password, set its quotas or make it an admin
#[utoipa::path(patch, path = "/admin/accounts/{name}", tag = "admin",
    params(("name" = String, Path)), request_body = AccountChange,
    responses((status = 200, description = "The account as it is now", body = AccountInfo)))]
async fn change_account(
    Admin { app, ctx, caller: admin }: Admin,
    Path(name): Path<String>,
    Json(change): Json<AccountChange>,
) -> impl IntoResponse {
    let changed = app.auth.change_account(&ctx, &admin, &name, &change).await;
    let reply = changed.map(|account| Json(AccountInfo::from(account)));
    (Extension(describe(&change)), reply.map_err(ApiError::from))
}

fn describe(change: &AccountChange) -> AuditDetail {
    let either = |flag: Option<bool>, yes: &str, no: &str| {
        flag.map(|on| String::from(if on { yes } else { no }))
    };
    let quota = |of: &str, bytes: Option<u64>| match bytes {
        Some(bytes) => format!("{of} quota {bytes} bytes"),
        None => format!("default {of} quota"),
    };
    let parts: [Option<String>; 6] = [
        either(change.admin, "an admin", "not an admin"),
        either(change.disabled, "disabled", "enabled"),
        change.password.as_ref().map(|_| "new password".into()),
        change.remove_totp.then(|| "two-step verification off".into()),
        change.drive_quota_bytes.map(|bytes| quota("drive", bytes)),
        change.mail_quota_bytes.map(|bytes| quota("mail", bytes)),
    ];
    AuditDetail(parts.into_iter().flatten().collect::<Vec<_>>().join(", "))
}

/// Delete an account with its files, mail and tables, for good
#[utoipa::path(delete, path = "/admin/accounts/{name}", tag = "admin",
    params(("name" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_account(
    Admin { app, ctx, caller: admin }: Admin,
    Path(name): Path<String>,
) -> ApiResult<StatusCode> {
    app.auth.delete_account(&ctx, &admin, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List the invitations that can still be used
#[utoipa::path(get, path = "/admin/invitations", tag = "admin", params(Paging),
    responses((status = 200, description = "A page of them", body = InvitationList)))]
async fn invitations(
    Admin { app, ctx, .. }: Admin,
    paging: Paging,
) -> ApiResult<Json<InvitationList>> {
    let page = app.auth.invitations(&ctx, paging.after.as_deref(), paging.limit()).await?;
    refuse_if_stale_and_empty(&ctx, &page.items)?;
    Ok(Json(InvitationList { invitations: page.items, next: page.next }))
}

/// Make an invitation for one sign-up
#[utoipa::path(post, path = "/admin/invitations", tag = "admin", request_body = NewInvitation,
    responses((status = 201, description = "Its code, shown once", body = InvitationInfo)))]
async fn invite(
    Admin { app, ctx, .. }: Admin,
    Json(new): Json<NewInvitation>,
) -> ApiResult<(StatusCode, Json<InvitationInfo>)> {
    Ok((StatusCode::CREATED, Json(app.auth.invite(&ctx, &new).await?)))
}

/// Withdraw an invitation
#[utoipa::path(delete, path = "/admin/invitations/{id}", tag = "admin",
    params(("id" = String, Path)), responses((status = 204, description = "Withdrawn")))]
async fn withdraw_invitation(
    Admin { app, ctx, .. }: Admin,
    Path(id): Path<String>,
) -> ApiResult<StatusCode> {
    app.auth.withdraw_invitation(&ctx, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
