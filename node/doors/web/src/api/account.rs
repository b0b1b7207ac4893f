//! The routes of one's own account: sign-up, login, the password and two-step verification.

use axum::extract::{FromRequestParts, State};
use axum::http::{HeaderMap, StatusCode, header, request::Parts};
use axum::response::IntoResponse;
use base64::{Engine, prelude::BASE64_STANDARD};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use qrcode::{QrCode, render::svg};
use ringbox_node_base::App;
use ringbox_node_http::{
    Anyone, ApiError, ApiResult, Client, Json, SignedIn, StrangersJson, set_session_cookie, token,
};
use ringbox_proto::api::accounts::{
    AccountInfo, LoginReply, LoginRequest, PasswordChange, PasswordProof, RecoveryCodes,
    SignupPolicy, SignupRequest, TotpCode, TotpSetup,
};
use ringbox_services::auth::{Origin, SignedOut};

/// The most that browsers allow. The session itself ends sooner if it is not used.
const COOKIE_SECONDS: u32 = 400 * 24 * 60 * 60;

route_table![
    signup_policy & sign_up,
    log_in,
    log_out,
    me,
    change_password,
    offer_totp,
    confirm_totp,
    disable_totp,
    renew_recovery_codes
];

/// Who may sign up
#[utoipa::path(get, path = "/signup", tag = "account", security(()),
    responses((status = 200, description = "The ring's rule", body = SignupPolicy)))]
async fn signup_policy(State(app): State<App>) -> Json<SignupPolicy> {
    Json(SignupPolicy { signup: app.auth.signup.get() })
}

/// Make an account
#[utoipa::path(post, path = "/signup", tag = "account", security(()), request_body = SignupRequest,
    responses((status = 201, description = "Made; log in next", body = AccountInfo)))]
async fn sign_up(
    Anyone { app, ctx, .. }: Anyone,
    StrangersJson(request): StrangersJson<SignupRequest>,
) -> ApiResult<(StatusCode, Json<AccountInfo>)> {
    Ok((StatusCode::CREATED, Json(app.auth.sign_up(&ctx, &request).await?.into())))
}

/// Start a session
#[utoipa::path(post, path = "/login", tag = "account", security(()), request_body = LoginRequest,
    responses((status = 200, description = "The token, also set as a cookie", body = LoginReply)))]
async fn log_in(
    Anyone { app, ctx, client }: Anyone,
    headers: HeaderMap,
    StrangersJson(request): StrangersJson<LoginRequest>,
) -> ApiResult<impl IntoResponse> {
    let name = headers.get(header::USER_AGENT).and_then(|agent| agent.to_str().ok());
    let origin = Origin { name: name.unwrap_or_default(), address: client.address };
    let token = app.auth.log_in(&ctx, &request, origin).await?;
    Ok((set_session_cookie(&token, COOKIE_SECONDS, client), Json(LoginReply { token })))
}

/// End the sign-in that this request comes with
///
/// A token is ended without a quorum too. The reply then has `Ringbox-Pending: true`: the nodes that
/// are up refuse the token, and store that when they can.
#[utoipa::path(post, path = "/logout", tag = "account",
    responses((status = 204, description = "Ended")))]
async fn log_out(
    Anyone { app, ctx, client }: Anyone,
    mut request: Parts,
) -> ApiResult<impl IntoResponse> {
    let ended = match token(&request.headers) {
        Some(token) => app.auth.sign_out(&ctx, token).await?,
        None => {
            let SignedIn { caller, .. } = SignedIn::from_request_parts(&mut request, &app).await?;
            app.auth.log_out(&ctx, &caller).await?;
            SignedOut::Everywhere
        }
    };
    let pending = (ended == SignedOut::Pending).then_some([("ringbox-pending", "true")]);
    Ok((StatusCode::NO_CONTENT, pending, set_session_cookie("", 0, client), ()))
}

/// The signed-in account
#[utoipa::path(get, path = "/me", tag = "account",
    responses((status = 200, description = "The account", body = AccountInfo)))]
async fn me(SignedIn { caller, .. }: SignedIn) -> Json<AccountInfo> {
    Json(caller.account().clone().into())
}

/// Change the password, and end the account's other sign-ins
#[utoipa::path(post, path = "/password", tag = "account", request_body = PasswordChange,
    responses((status = 204, description = "Changed")))]
async fn change_password(
    SignedIn { app, ctx, caller }: SignedIn,
    client: Client,
    Json(change): Json<PasswordChange>,
) -> ApiResult<StatusCode> {
    app.auth.change_password(&ctx, &caller, &change, client.address).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Get a secret for an authenticator app
#[utoipa::path(post, path = "/totp", tag = "account", request_body = PasswordProof,
    responses((status = 200, description = "The secret; confirm it next", body = TotpSetup)))]
async fn offer_totp(
    SignedIn { app, ctx, caller }: SignedIn,
    client: Client,
    Json(proof): Json<PasswordProof>,
) -> ApiResult<Json<TotpSetup>> {
    let secret = app.auth.offer_totp(&ctx, &caller, &proof.password, client.address).await?;
    let label = format!("{}@{}", caller.account().name, app.config.ring);
    let label = utf8_percent_encode(&label, NON_ALPHANUMERIC);
    let uri = format!("otpauth://totp/Ringbox:{label}?secret={secret}&issuer=Ringbox");
    let image = QrCode::new(&uri).map_err(ApiError::internal)?.render::<svg::Color>().build();
    let qr = format!("data:image/svg+xml;base64,{}", BASE64_STANDARD.encode(image));
    Ok(Json(TotpSetup { secret, uri, qr }))
}

/// Turn two-step verification on, with a first code from the authenticator
#[utoipa::path(post, path = "/totp/confirm", tag = "account", request_body = TotpCode,
    responses((status = 200, description = "It is on", body = RecoveryCodes)))]
async fn confirm_totp(
    SignedIn { app, ctx, caller }: SignedIn,
    Json(TotpCode { code }): Json<TotpCode>,
) -> ApiResult<Json<RecoveryCodes>> {
    Ok(Json(RecoveryCodes { recovery_codes: app.auth.confirm_totp(&ctx, &caller, &code).await? }))
}

/// Turn two-step verification off
#[utoipa::path(post, path = "/totp/disable", tag = "account", request_body = PasswordProof,
    responses((status = 204, description = "It is off")))]
async fn disable_totp(
    SignedIn { app, ctx, caller }: SignedIn,
    client: Client,
    Json(proof): Json<PasswordProof>,
) -> ApiResult<StatusCode> {
    app.auth.disable_totp(&ctx, &caller, &proof.password, client.address).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Replace the recovery codes
#[utoipa::path(post, path = "/totp/recovery-codes", tag = "account", request_body = PasswordProof,
    responses((status = 200, description = "The new codes", body = RecoveryCodes)))]
async fn renew_recovery_codes(
    SignedIn { app, ctx, caller }: SignedIn,
    client: Client,
    Json(proof): Json<PasswordProof>,
) -> ApiResult<Json<RecoveryCodes>> {
    let renewed = app.auth.renew_recovery_codes(&ctx, &caller, &proof.password, client.address);
    Ok(Json(RecoveryCodes { recovery_codes: renewed.await? }))
}
