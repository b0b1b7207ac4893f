//! Importing from another IMAP server, and what the client needs to import from anywhere.

use axum::http::StatusCode;
use ringbox_care::importing;
use ringbox_node_base::App;
use ringbox_node_http::{ApiError, ApiResult, Json, Path, Query};
use ringbox_proto::api::importing::{FingerprintPage, FingerprintQuery, ImportOrder, LatestImport};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::mail::{MyMail, in_any_space};

pub(super) fn routes() -> OpenApiRouter<App> {
    let imports = routes!(show_import, start_import, cancel_import);
    in_any_space(OpenApiRouter::default().routes(imports).routes(routes!(list_fingerprints)))
}

/// Show the import that the ring is running, or else the last one
#[utoipa::path(get, path = "/mail/import", tag = "mail",
    responses((status = 200, body = LatestImport)))]
async fn show_import(my: MyMail) -> ApiResult<Json<LatestImport>> {
    Ok(Json(LatestImport::new(importing::latest(&my.app, &my.ctx, &my.mail).await?)))
}

/// Have the ring copy the mail of an account on another IMAP server
#[utoipa::path(post, path = "/mail/import", tag = "mail", request_body = ImportOrder,
    responses((status = 202, body = LatestImport)))]
async fn start_import(
    my: MyMail,
    Json(order): Json<ImportOrder>,
) -> ApiResult<(StatusCode, Json<LatestImport>)> {
    let to = (my.caller.account().id, &my.mail);
    let task = importing::order(&my.app, &my.ctx, to, order).await?.ok_or_else(|| {
        ApiError::conflict("import_running", "an import is running: wait for it, or cancel it")
    })?;
    Ok((StatusCode::ACCEPTED, Json(LatestImport::new(Some(task)))))
}

/// Cancel the import that is running, or forget one that has ended
#[utoipa::path(delete, path = "/mail/import", tag = "mail", responses((status = 204)))]
async fn cancel_import(my: MyMail) -> ApiResult<StatusCode> {
    importing::cancel(&my.app, &my.ctx, &my.mail).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List what an import needs to recognise the messages of a mailbox
#[utoipa::path(get, path = "/mailboxes/{mailbox}/fingerprints", tag = "mail",
    params(("mailbox" = String, Path), FingerprintQuery),
    responses((status = 200, body = FingerprintPage)))]
async fn list_fingerprints(
    my: MyMail,
    Path(name): Path<String>,
    Query(query): Query<FingerprintQuery>,
) -> ApiResult<Json<FingerprintPage>> {
    let mailbox = my.mailbox(&name).await?;
    Ok(Json(importing::fingerprints(&my.mail, mailbox.id, query.after).await?))
}
