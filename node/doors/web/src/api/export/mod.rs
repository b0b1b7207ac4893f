//! All that an account has, as a zip that is sent while it is made.
//!
//! Its files are under `drive`, a Maildir for each mailbox is under `mail`, and its table cells are
//! lines of JSON under `tables`. Its rules for mail are under `rules`, and its names and signatures
//! are in `identities.json`. What had to be left out is named in `missing.txt`. If the ring fails
//! on the way, the connection is broken off, so that no such archive looks whole.

mod maildir;
mod packer;
mod rules;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use ringbox_node_base::App;
use ringbox_node_http::drive::{Showing, content_headers};
use ringbox_node_http::{Admin, ApiResult, Path, Reservation, SignedIn, refuse_if_stale};
use ringbox_services::belongings::Source;
use ringbox_store::Ctx;
use tokio::sync::mpsc;
use tracing::Instrument;

route_table![export_own, export_account, export_shared_mailbox];

/// Download all of one's own files, mail and tables
#[utoipa::path(get, path = "/export", tag = "account",
    responses((status = 200, description = "The archive", content_type = "application/zip")))]
async fn export_own(
    SignedIn { app, ctx, caller }: SignedIn,
    reservation: Reservation,
) -> ApiResult<Response> {
    let source = Source::living(&app.store, &ctx, &caller, caller.account())?;
    send(&app, &ctx, source, &caller.account().name, &reservation).await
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
    let source = Source::living(&app.store, &ctx, &caller, &account)?;
    send(&app, &ctx, source, &account.name, &reservation).await
}

/// Download all of a group's shared mailbox
#[utoipa::path(get, path = "/admin/groups/{name}/export", tag = "admin",
    params(("name" = String, Path)),
    responses((status = 200, description = "The archive", content_type = "application/zip")))]
async fn export_shared_mailbox(
    Admin { app, ctx, .. }: Admin,
    Path(name): Path<String>,
    reservation: Reservation,
) -> ApiResult<Response> {
    let group = app.auth.group_named(&ctx, &name).await?;
    let source = Source::for_the_ring(&app.store, &ctx, super::groups::mailbox_of(&group)?.id);
    send(&app, &ctx, source, &group.name, &reservation).await
}

async fn send(
    app: &App,
    ctx: &Ctx,
    source: Source,
    name: &str,
    reservation: &Reservation,
) -> ApiResult<Response> {
    refuse_if_stale(ctx)?;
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
    Ok((content_headers(&format!("{name}.zip"), Showing::Save), body).into_response())
}
