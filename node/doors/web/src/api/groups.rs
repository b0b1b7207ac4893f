//! An admin's routes for groups and their shared mailboxes.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use ringbox_node_http::{
    Admin, ApiError, ApiResult, AuditDetail, Json, Path, Query, refuse_if_stale_and_empty,
};
use ringbox_proto::api::groups::{
    GroupInfo, GroupList, GroupMembers, GroupRemoval, SharedMailboxSetting,
};
use ringbox_services::auth::{Group, SharedMailbox};
use ringbox_services::mail::HeldMail;

use super::admin::in_units;
use super::mail::plain_address;

route_table![groups, group & set_group & delete_group, set_mailbox & delete_mailbox];

/// List the groups by name
#[utoipa::path(get, path = "/admin/groups", tag = "admin",
    responses((status = 200, description = "All of them", body = GroupList)))]
async fn groups(Admin { app, ctx, caller }: Admin) -> ApiResult<Json<GroupList>> {
    let groups = app.auth.current_groups(&ctx).await?.to_vec();
    refuse_if_stale_and_empty(&ctx, &groups)?;
    Ok(Json(GroupList::new(app.mail.group_reports(&ctx, &caller, groups).await?)))
}

/// One group
#[utoipa::path(get, path = "/admin/groups/{name}", tag = "admin", params(("name" = String, Path)),
    responses((status = 200, description = "The group", body = GroupInfo)))]
async fn group(
    Admin { app, ctx, caller }: Admin,
    Path(name): Path<String>,
) -> ApiResult<Json<GroupInfo>> {
    let group = app.auth.group_named(&ctx, &name).await?;
    let report = app.mail.group_reports(&ctx, &caller, vec![group]).await?.pop();
    report.map(Json).ok_or_else(|| ApiError::not_found("there is no such group"))
}

/// Make a group, or replace its members
///
/// The reply comes once the change holds on every node.
#[utoipa::path(put, path = "/admin/groups/{name}", tag = "admin", params(("name" = String, Path)),
    request_body = GroupMembers, responses((status = 204, description = "Made or changed")))]
async fn set_group(
    Admin { app, ctx, .. }: Admin,
    Path(name): Path<String>,
    Json(GroupMembers { members, .. }): Json<GroupMembers>,
) -> impl IntoResponse {
    let set = app.auth.set_group(&ctx, &name, &members).await.map_err(ApiError::from);
    let detail = if members.is_empty() { "nobody".to_owned() } else { members.join(", ") };
    (Extension(AuditDetail(detail)), set.and(Ok(StatusCode::NO_CONTENT)))
}

/// Delete a group with its shared mailbox
#[utoipa::path(delete, path = "/admin/groups/{name}", tag = "admin",
    params(("name" = String, Path), GroupRemoval),
    responses((status = 204, description = "Deleted"),
        (status = 409, description = "Its shared mailbox holds messages")))]
async fn delete_group(
    Admin { app, ctx, .. }: Admin,
    Path(name): Path<String>,
    Query(removal): Query<GroupRemoval>,
) -> ApiResult<impl IntoResponse> {
    let (group, (held, detail)) = (app.auth.group_named(&ctx, &name).await?, held_mail(&removal));
    let deleted = app.mail.delete_group(&ctx, &group, held).await.map_err(ApiError::from);
    Ok((detail, deleted.and(Ok(StatusCode::NO_CONTENT))))
}

/// Give a group a shared mailbox, or change that mailbox's address and quota
#[utoipa::path(put, path = "/admin/groups/{name}/mailbox", tag = "admin",
    params(("name" = String, Path)), request_body = SharedMailboxSetting,
    responses((status = 204, description = "Made or changed")))]
async fn set_mailbox(
    Admin { app, ctx, .. }: Admin,
    Path(name): Path<String>,
    Json(mut setting): Json<SharedMailboxSetting>,
) -> impl IntoResponse {
    let quota = setting.quota_bytes.map(|bytes| format!(", quota {}", in_units(bytes)));
    let detail = format!("{}{}", setting.address, quota.unwrap_or_default());
    let set = async {
        let group = app.auth.group_named(&ctx, &name).await?;
        setting.address = plain_address(&setting.address)?;
        app.mail.set_shared_mailbox(&ctx, &group, &setting).await?;
        ApiResult::Ok(StatusCode::NO_CONTENT)
    };
    (Extension(AuditDetail(detail)), set.await)
}

/// Delete a group's shared mailbox, and keep the group
#[utoipa::path(delete, path = "/admin/groups/{name}/mailbox", tag = "admin",
    params(("name" = String, Path), GroupRemoval),
    responses((status = 204, description = "Deleted"),
        (status = 409, description = "It holds messages")))]
async fn delete_mailbox(
    Admin { app, ctx, .. }: Admin,
    Path(name): Path<String>,
    Query(removal): Query<GroupRemoval>,
) -> ApiResult<impl IntoResponse> {
    let (group, (held, detail)) = (app.auth.group_named(&ctx, &name).await?, held_mail(&removal));
    mailbox_of(&group)?;
    let deleted = app.mail.delete_shared_mailbox(&ctx, &group, held).await.map_err(ApiError::from);
    Ok((detail, deleted.and(Ok(StatusCode::NO_CONTENT))))
}

pub(super) fn mailbox_of(group: &Group) -> ApiResult<&SharedMailbox> {
    group.mailbox.as_ref().ok_or_else(|| ApiError::not_found("the group has no shared mailbox"))
}

fn held_mail(removal: &GroupRemoval) -> (HeldMail, Extension<AuditDetail>) {
    match removal.erase_mail {
        true => (HeldMail::Erase, Extension(AuditDetail("with its mail".to_owned()))),
        false => (HeldMail::Refuse, Extension(AuditDetail(String::new()))),
    }
}
