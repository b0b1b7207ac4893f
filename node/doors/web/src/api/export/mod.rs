//! All that an account has, as a zip that is sent while it is made.
//!
//! Its files are under `drive`, a Maildir for each mailbox is under `mail`, and its table cells are
//! lines of JSON under `tables`. What had to be left out is named in `missing.txt`. If the ring fails
//! on the way, the connection is broken off, so that no such archive looks whole.

mod maildir;
mod packer;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use ringbox_node_base::App;
use ringbox_node_http::drive::{Showing, content_headers};
use ringbox_node_http::{Admin, ApiResult, Path, Reservation, SignedIn, refuse_if_stale};
use ringbox_services::auth::{Account, Caller};
use ringbox_services::belongings::Source;
use ringbox_store::Ctx;
use tokio::sync::mpsc;
use tracing::Instrument;

route_table![export_own, export_account];

/// Download all of one's own files, mail and tables
#[utoipa::path(get, path = "/export", tag = "account",
    responses((status = 200, description = "The archive", content_type = "application/zip")))]
async fn export_own(
    SignedIn { app, ctx, caller }: SignedIn,
    reservation: Reservation,
) -> ApiResult<Response> {
    send(&app, &ctx, &caller, caller.account(), &reservation).await
}

/// Download all of an account's files, mail and tables
#[utoipa::path(get, path = "/admin/accounts/{name}/export", tag = "admin",
    params(("name" = String, Path)),
    responses((status = 200, description = "The archive", content_type = "application/zip")))]
async fn export_account(
    Admin { app, ctx, caller }: Admin,
    Path(name): Path<String>,
    reservation: Reservation,
) -> ApiResult<Response> {
    let account = app.auth.named(&ctx, &name).await?;
    send(&app, &ctx, &caller, &account, &reservation).await
}

async fn send(
    app: &App,
    ctx: &Ctx,
    caller: &Caller,
    account: &Account,
    reservation: &Reservation,
) -> ApiResult<Response> {
    refuse_if_stale(ctx)?;
    let source = Source::living(&app.store, ctx, caller, account)?;
    reservation.download(u64::MAX).await?;
    let ((sender, mut parts), date_ms) = (mpsc::channel(1), app.store.date_ms());
    let pack = async move {
        if let Err(error) = packer::pack(&source, &sender, date_ms).await
            && !sender.is_closed()
        {
            tracing::warn!(%error, "an export broke off");
            let _ = sender.send(Err(error)).await;
        }
    };
    tokio::spawn(pack.in_current_span());
    let body = Body::from_stream(stream::poll_fn(move |task| parts.poll_recv(task)));
    Ok((content_headers(&format!("{}.zip", account.name), Showing::Save), body).into_response())
}
