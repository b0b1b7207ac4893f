//! `/shares`: the owner's side of share links.

use axum::extract::State;
use axum::http::StatusCode;
use ringbox_node_base::App;
use ringbox_node_http::drive::MyDrive;
use ringbox_node_http::{ApiResult, Json, Path, Query};
use ringbox_proto::api::drive::{self as api, NewShare, ShareLink, ShareLinks, SharesQuery};
use ringbox_services::drive::{Paging, Share};

use super::replies;

route_table![make_share & list_shares, revoke_share];

fn reply(app: &App, share: &Share) -> ShareLink {
    let share = api::Share {
        token: share.token.to_string(),
        url: format!("/s/{}", share.token),
        path: share.path.as_ref().map(ToString::to_string),
        kind: share.kind,
        has_password: share.has_password,
        created: replies::time(share.created_ms),
        expires: share.expires_ms.map(replies::time),
    };
    ShareLink::new(share, app.public_url().as_deref())
}

/// Make a read-only link to a file or a folder
#[utoipa::path(post, path = "/shares", tag = "shares", request_body = NewShare,
    responses((status = 201, body = ShareLink)))]
async fn make_share(
    State(app): State<App>,
    MyDrive(drive): MyDrive,
    Json(NewShare { path, password, expires }): Json<NewShare>,
) -> ApiResult<(StatusCode, Json<ShareLink>)> {
    let expires_ms = expires.map(|time| time.as_millisecond());
    let share = drive.share(&path.parse()?, password.as_deref(), expires_ms).await?;
    Ok((StatusCode::CREATED, Json(reply(&app, &share))))
}

/// List the account's links
#[utoipa::path(get, path = "/shares", tag = "shares", params(SharesQuery),
    responses((status = 200, body = ShareLinks)))]
async fn list_shares(
    State(app): State<App>,
    MyDrive(drive): MyDrive,
    Query(query): Query<SharesQuery>,
) -> ApiResult<Json<ShareLinks>> {
    let to = query.path.as_deref().map(str::parse).transpose()?;
    let page =
        drive.shares(to.as_ref(), &Paging::new(query.limit, query.after.as_deref())?).await?;
    let (shares, next) = replies::page(drive.ctx(), page, |share| reply(&app, share))?;
    Ok(Json(ShareLinks::new(shares, next)))
}

/// Revoke a link
#[utoipa::path(delete, path = "/shares/{token}", tag = "shares", params(("token" = String, Path)),
    responses((status = 204)))]
async fn revoke_share(MyDrive(drive): MyDrive, Path(token): Path<String>) -> ApiResult<StatusCode> {
    drive.revoke_share(&token.parse()?).await?;
    Ok(StatusCode::NO_CONTENT)
}
