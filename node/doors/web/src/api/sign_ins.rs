//! The routes of one's sessions, app passwords and API tokens.

use axum::http::StatusCode;
use ringbox_node_http::{
    ApiError, ApiResult, Client, Json, Paging, Path, SignedIn, refuse_if_stale_and_empty,
};
use ringbox_proto::api::accounts::{CreatedSignIn, NewSignIn, SignInList};
use ringbox_services::auth::{AuthError, Origin, SignInId};

route_table![list & create & revoke_others, revoke];

/// List the account's sessions, app passwords and API tokens
#[utoipa::path(get, path = "/sign-ins", tag = "account", params(Paging),
    responses((status = 200, description = "A page of them", body = SignInList)))]
async fn list(
    SignedIn { app, ctx, caller }: SignedIn,
    paging: Paging,
) -> ApiResult<Json<SignInList>> {
    let invalid = || ApiError::bad_request("invalid_query", "after must be the next of a page");
    let after = paging.after.as_deref().map(|id| SignInId::parse(id).ok_or_else(invalid));
    let page = app.auth.sign_ins(&ctx, &caller, after.transpose()?, paging.limit()).await?;
    refuse_if_stale_and_empty(&ctx, &page.items)?;
    Ok(Json(SignInList { sign_ins: page.items, next: page.next }))
}

/// Make an app password or an API token
#[utoipa::path(post, path = "/sign-ins", tag = "account", request_body = NewSignIn,
    responses((status = 201, description = "Its secret, shown once", body = CreatedSignIn)))]
async fn create(
    SignedIn { app, ctx, caller }: SignedIn,
    client: Client,
    Json(new): Json<NewSignIn>,
) -> ApiResult<(StatusCode, Json<CreatedSignIn>)> {
    let origin = Origin { name: &new.name, address: client.address };
    Ok((StatusCode::CREATED, Json(app.auth.create_sign_in(&ctx, &caller, new.kind, origin).await?)))
}

/// End every session but this one
#[utoipa::path(delete, path = "/sign-ins", tag = "account",
    responses((status = 204, description = "Ended")))]
async fn revoke_others(SignedIn { app, ctx, caller }: SignedIn) -> ApiResult<StatusCode> {
    app.auth.revoke_other_sessions(&ctx, &caller).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Revoke one sign-in
#[utoipa::path(delete, path = "/sign-ins/{id}", tag = "account", params(("id" = String, Path)),
    responses((status = 204, description = "It stops on every node within a second")))]
async fn revoke(
    SignedIn { app, ctx, caller }: SignedIn,
    Path(id): Path<String>,
) -> ApiResult<StatusCode> {
    let id = SignInId::parse(&id).ok_or(AuthError::NotFound("sign-in"))?;
    app.auth.revoke(&ctx, &caller, id).await?;
    Ok(StatusCode::NO_CONTENT)
}
