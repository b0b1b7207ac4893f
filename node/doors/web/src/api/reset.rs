//! The routes for a forgotten password: the recovery address, and the link that is mailed to it.

use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use ringbox_node_base::App;
use ringbox_node_http::{Anyone, ApiError, ApiResult, Client, Json, SignedIn, StrangersJson};
use ringbox_proto::api::accounts::{
    ForgottenPassword, NewRecoveryAddress, PasswordReset, RecoveryAddress,
};
use ringbox_proto::limits::care::RESET_LINK_TIME;
use ringbox_services::auth::ResetLink;
use ringbox_services::delivery::Notice;
use ringbox_services::outbox::Address;
use ringbox_store::Ctx;
use tracing::Instrument;

/// Each request for a link is answered after this long, whatever becomes of it. That also slows
/// down whoever asks for many.
const REPLY_AFTER: Duration = Duration::from_millis(500);

route_table![recovery_address & set_recovery_address, forgot_password, reset_password];

/// Where a link to reset the password would be sent
#[utoipa::path(get, path = "/recovery-address", tag = "account",
    responses((status = 200, description = "The address, if there is one", body = RecoveryAddress)))]
async fn recovery_address(SignedIn { caller, .. }: SignedIn) -> Json<RecoveryAddress> {
    Json(RecoveryAddress::new(caller.account().recovery_address.clone()))
}

/// Set or remove the recovery address
#[utoipa::path(put, path = "/recovery-address", tag = "account", request_body = NewRecoveryAddress,
    responses((status = 204, description = "Changed")))]
async fn set_recovery_address(
    SignedIn { app, ctx, caller }: SignedIn,
    client: Client,
    Json(new): Json<NewRecoveryAddress>,
) -> ApiResult<StatusCode> {
    let proof = (new.password.as_str(), client.address);
    let address =
        new.address.map(|text| Address::parse(text.trim()).map(|it| it.to_string())).transpose();
    let address =
        address.map_err(|error| ApiError::bad_request("invalid_address", error.to_string()))?;
    app.auth.set_recovery_address(&ctx, &caller, proof, address.as_deref()).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Ask for a link to reset a password
///
/// The reply does not tell whether the account exists, or has a recovery address.
#[utoipa::path(post, path = "/password/forgot", tag = "account", security(()),
    request_body = ForgottenPassword,
    responses((status = 202, description = "A link is sent if there is an address for it")))]
async fn forgot_password(
    State(app): State<App>,
    StrangersJson(asked): StrangersJson<ForgottenPassword>,
) -> StatusCode {
    let send = async move {
        if let Err(error) = send_link(&app, &asked.username).await {
            tracing::warn!(%error, "a link to reset a password was not sent");
        }
    };
    tokio::spawn(send.in_current_span());
    tokio::time::sleep(REPLY_AFTER).await;
    StatusCode::ACCEPTED
}

async fn send_link(app: &App, user: &str) -> Result<(), Box<dyn std::error::Error>> {
    let ctx = Ctx::strict();
    let Some(ResetLink { username, address, token }) = app.auth.begin_reset(&ctx, user).await?
    else {
        return Ok(());
    };
    // Never the request's `Host`, by which a stranger could have the link lead to their own site.
    let origin = app.public_url().unwrap_or_else(|| app.config.node.url());
    let (ring, minutes) = (&app.config.ring, RESET_LINK_TIME.as_secs() / 60);
    let notice = Notice {
        id: format!("reset {}", ctx.id()),
        subject: format!("[Ringbox {ring}] Reset the password of {username}"),
        text: format!(
            "Someone has asked to reset the password of the account {username}. To choose a new one, \
             open this link within {minutes} minutes. It works once.\n\n{origin}/reset#{token}\n\n\
             If that was not you, do nothing, and the password stays as it is.\n"
        ),
    };
    Ok(app.delivery.send_notice(&ctx, &notice, &address).await?)
}

/// Set a new password by a mailed link, and end all the account's sign-ins
#[utoipa::path(post, path = "/password/reset", tag = "account", security(()),
    request_body = PasswordReset, responses((status = 204, description = "Changed; log in next")))]
async fn reset_password(
    Anyone { app, ctx, .. }: Anyone,
    StrangersJson(reset): StrangersJson<PasswordReset>,
) -> ApiResult<StatusCode> {
    app.auth.finish_reset(&ctx, &reset.token, &reset.password).await?;
    Ok(StatusCode::NO_CONTENT)
}
