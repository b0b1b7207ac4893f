//! An admin's routes for accounts and invitations.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use ringbox_care::tasks;
use ringbox_node_base::App;
use ringbox_node_http::{
    Admin, ApiError, ApiResult, AuditDetail, Json, Paging, Path, refuse_if_stale_and_empty,
};
use ringbox_proto::api::accounts::{
    AccountChange, AccountInfo, AccountReport, AccountReports, InvitationInfo, InvitationList,
    NewAccount, NewInvitation,
};
use ringbox_proto::api::kv::TablesUsage;
use ringbox_services::auth::Account;
use ringbox_store::Ctx;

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
    let (tables, mut reports) = (app.kv.usage(&ctx, &page.items).await?, Vec::new());
    for (account, tables) in page.items.into_iter().zip(tables) {
        reports.push(report(&app, &ctx, account, Some(tables)).await?);
    }
    Ok(Json(AccountReports::new(reports, page.next)))
}

async fn report(
    app: &App,
    ctx: &Ctx,
    account: Account,
    tables: Option<TablesUsage>,
) -> ApiResult<AccountReport> {
    let (other, domain) = (account.redirect_to, account.domain.clone());
    let mut report = AccountReport::new(account.into(), tables);
    report.domain = domain;
    if let Some(other) = other {
        report.redirected_to = app.auth.account_by_id(ctx, other).await?.map(|it| it.name);
    }
    Ok(report)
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
    let account = app.auth.named(&ctx, &name).await?;
    let tables = app.kv.usage(&ctx, std::slice::from_ref(&account)).await?.pop();
    Ok(Json(report(&app, &ctx, account, tables).await?))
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
        Some(bytes) => format!("{of} quota {}", in_units(bytes)),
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

/// Such as `1.5 GiB`, to two decimals at most.
pub(super) fn in_units(bytes: u64) -> String {
    let power = bytes.max(1).ilog(1024).min(4);
    let unit = ["bytes", "KiB", "MiB", "GiB", "TiB"][power as usize];
    let hundredths = ((u128::from(bytes) * 200) >> (10 * power)).div_ceil(2);
    let number = format!("{}.{:02}", hundredths / 100, hundredths % 100);
    format!("{} {unit}", number.trim_end_matches('0').trim_end_matches('.'))
}

/// Delete an account with its files, mail and tables, for good
///
/// Nobody can sign up under its name afterwards. An admin can still give the name to an account.
#[utoipa::path(delete, path = "/admin/accounts/{name}", tag = "admin",
    params(("name" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_account(
    Admin { app, ctx, caller: admin }: Admin,
    Path(name): Path<String>,
) -> ApiResult<StatusCode> {
    tasks::delete_account(&app, &ctx, &admin, &name).await?;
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
) -> impl IntoResponse {
    let made = app.auth.invite(&ctx, &new).await.map_err(ApiError::from);
    (Extension(AuditDetail(new.note)), made.map(|made| (StatusCode::CREATED, Json(made))))
}

/// Withdraw an invitation
#[utoipa::path(delete, path = "/admin/invitations/{id}", tag = "admin",
    params(("id" = String, Path)), responses((status = 204, description = "Withdrawn")))]
async fn withdraw_invitation(
    Admin { app, ctx, .. }: Admin,
    Path(id): Path<String>,
) -> ApiResult<impl IntoResponse> {
    let note = app.auth.withdraw_invitation(&ctx, &id).await?;
    Ok((Extension(AuditDetail(note)), StatusCode::NO_CONTENT))
}
