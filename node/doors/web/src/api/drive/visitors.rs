//! `/public/{token}`: the visitor's side of share links. No route here needs a sign-in.

use axum::extract::FromRequestParts;
use axum::http::{header, request::Parts};
use axum::response::{IntoResponse, Response};
use ringbox_node_base::App;
use ringbox_node_http::drive::{Showing, send_file, text_in};
use ringbox_node_http::{Anyone, ApiError, ApiResult, Json, Path, Query, StrangersJson, cookie};
use ringbox_proto::api::drive::{
    InlineQuery, ListQuery, Listing, PublicShare, SHARE_KEY_HEADER, ShareKey, UnlockShare,
};
use ringbox_services::drive::{ShareAccess, ShareToken, limits};
use serde::Deserialize;
use utoipa::IntoParams;

use super::folders::order_and_page;
use super::path::{PathParameter, UrlPath};
use super::replies;

/// One for each link, told apart by their paths.
const KEY_COOKIE: &str = "ringbox_share_key";

route_table![visit_share, unlock_share; at any depth: list_shared_folder, get_shared_file];

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct TokenParameter {
    token: String,
}

/// A caller whom the URL's link is open to.
pub(super) struct OpenedShare(pub ShareAccess);

impl FromRequestParts<App> for OpenedShare {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let Anyone { ctx, .. } = Anyone::from_request_parts(parts, app).await?;
        let Path(TokenParameter { token }) = Path::from_request_parts(parts, app).await?;
        let key = text_in(&parts.headers, SHARE_KEY_HEADER).or(cookie(&parts.headers, KEY_COOKIE));
        Ok(Self(app.drive.open_share(&ctx, &token.parse()?, key).await?))
    }
}

/// Describe what a link shares
#[utoipa::path(get, path = "/public/{token}", tag = "shares", params(TokenParameter), security(()),
    responses((status = 200, body = PublicShare), (status = 403, description = "It needs its password")))]
async fn visit_share(OpenedShare(share): OpenedShare) -> Json<PublicShare> {
    let expires = share.expires_ms().map(replies::time);
    Json(PublicShare { entry: replies::entry(share.entry()), expires })
}

/// Trade a link's password for a key
///
/// The key is set as a cookie, and can also be sent as `Ringbox-Share-Key`.
#[utoipa::path(post, path = "/public/{token}/unlock", tag = "shares", params(TokenParameter),
    security(()), request_body = UnlockShare, responses((status = 200, body = ShareKey)))]
async fn unlock_share(
    Anyone { app, ctx, client }: Anyone,
    Path(TokenParameter { token }): Path<TokenParameter>,
    StrangersJson(UnlockShare { password }): StrangersJson<UnlockShare>,
) -> ApiResult<Response> {
    let token: ShareToken = token.parse()?;
    let key = app.drive.unlock(&ctx, &token, &password, client.address).await?;
    let cookie = format!(
        "{KEY_COOKIE}={key}; Path=/api/v1/public/{token}; Max-Age={}; HttpOnly; SameSite=Lax{}",
        limits::SHARE_KEY_TIME.as_secs(),
        if client.secure { "; Secure" } else { "" },
    );
    Ok(([(header::SET_COOKIE, cookie)], Json(ShareKey { key })).into_response())
}

/// List a folder in a share
#[utoipa::path(get, path = "/public/{token}/list/{path}", tag = "shares", security(()),
    params(TokenParameter, PathParameter, ListQuery), responses((status = 200, body = Listing)))]
async fn list_shared_folder(
    Anyone { ctx, .. }: Anyone,
    OpenedShare(share): OpenedShare,
    UrlPath(path): UrlPath,
    Query(query): Query<ListQuery>,
) -> ApiResult<Json<Listing>> {
    let (order, paging) = order_and_page(query)?;
    let (entries, next) =
        replies::page(&ctx, share.list(&path, order, &paging).await?, replies::entry)?;
    Ok(Json(Listing { entries, next }))
}

/// Download a file in a share, or with no path, the shared file
#[utoipa::path(get, path = "/public/{token}/files/{path}", tag = "shares", security(()),
    params(TokenParameter, PathParameter, InlineQuery), responses((status = 200, description = "The file")))]
async fn get_shared_file(
    OpenedShare(share): OpenedShare,
    UrlPath(path): UrlPath,
    Query(InlineQuery { inline }): Query<InlineQuery>,
    request: Parts,
) -> ApiResult<Response> {
    send_file(&request, share.reader(), Showing::inline_if(inline), || share.open(&path)).await
}
