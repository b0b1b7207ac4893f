//! A folder, or a selection from it, as a zip that is sent while it is made.
//!
//! If something cannot be read on the way, the connection is broken off, so that no archive that
//! lacks a file looks whole.

use axum::body::Body;
use axum::extract::{FromRequest, Request};
use axum::http::Method;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{TryStreamExt, stream};
use ringbox_node_base::App;
use ringbox_node_http::drive::{Showing, content_headers};
use ringbox_node_http::{Anyone, ApiError, ApiResult, Reservation};
use ringbox_proto::api::drive::ZipSelection;
use ringbox_services::drive::{Contents, DrivePath, Member, Name};
use ringbox_store::{Ctx, Download};

use super::archive::Archive;
use super::path::{AtPath, PathParameter, UrlPath};
use super::visitors::{OpenedShare, TokenParameter};

route_table![; at any depth: zip_folder & zip_selection, zip_shared_folder & zip_shared_selection];

/// The `name`s of the query, or of the form that is posted. Taking them reserves the zip's room.
struct Selection(Vec<Name>);

impl FromRequest<App> for Selection {
    type Rejection = ApiError;

    async fn from_request(request: Request, app: &App) -> ApiResult<Self> {
        let (parts, body) = request.into_parts();
        Reservation::of(&parts)?.download(u64::MAX).await?;
        let request = Request::from_parts(parts, body);
        let form = match *request.method() {
            Method::POST => Bytes::from_request(request, app).await?,
            _ => request.uri().query().unwrap_or_default().to_owned().into(),
        };
        let names = url::form_urlencoded::parse(&form).filter(|(key, _)| key == "name");
        Ok(Self(names.map(|(_, name)| Name::new(&name)).collect::<Result<_, _>>()?))
    }
}

/// Download a folder, or some of what it holds, as a zip
#[utoipa::path(get, path = "/zip/{path}", tag = "drive", params(PathParameter, ZipSelection),
    responses((status = 200, description = "The archive", content_type = "application/zip")))]
async fn zip_folder(
    AtPath(drive, path): AtPath,
    Selection(names): Selection,
) -> ApiResult<Response> {
    send(drive.ctx(), drive.contents(&path, &names).await?, path.name(), &names)
}

/// Download a selection that is too long for a URL
#[utoipa::path(post, path = "/zip/{path}", tag = "drive", params(PathParameter),
    request_body(content = ZipSelection, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, description = "The archive", content_type = "application/zip")))]
async fn zip_selection(at: AtPath, names: Selection) -> ApiResult<Response> {
    zip_folder(at, names).await
}

/// Download a folder in a share as a zip
#[utoipa::path(get, path = "/public/{token}/zip/{path}", tag = "shares", security(()),
    params(TokenParameter, PathParameter, ZipSelection),
    responses((status = 200, description = "The archive", content_type = "application/zip")))]
async fn zip_shared_folder(
    Anyone { ctx, .. }: Anyone,
    OpenedShare(share): OpenedShare,
    UrlPath(path): UrlPath,
    Selection(names): Selection,
) -> ApiResult<Response> {
    let folder = path.name().cloned().unwrap_or_else(|| share.entry().path_name());
    send(&ctx, share.contents(&path, &names).await?, Some(&folder), &names)
}

/// Download a selection from a share that is too long for a URL
#[utoipa::path(post, path = "/public/{token}/zip/{path}", tag = "shares", security(()),
    params(TokenParameter, PathParameter),
    request_body(content = ZipSelection, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, description = "The archive", content_type = "application/zip")))]
async fn zip_shared_selection(
    ctx: Anyone,
    share: OpenedShare,
    path: UrlPath,
    names: Selection,
) -> ApiResult<Response> {
    zip_shared_folder(ctx, share, path, names).await
}

/// A whole folder unpacks as that folder, and a selection as what was selected.
fn send(
    ctx: &Ctx,
    contents: Contents,
    folder: Option<&Name>,
    names: &[Name],
) -> ApiResult<Response> {
    let top: DrivePath = folder.filter(|_| names.is_empty()).cloned().into_iter().collect();
    let mut archive = Archive::default();
    let first =
        if top.is_root() { Bytes::new() } else { archive.folder(&top, contents.modified_ms())? };
    let packer = Packer {
        ctx: ctx.clone(),
        marked_stale: ctx.is_stale(),
        contents,
        top,
        archive,
        step: Step::Send(first),
    };
    let parts = stream::try_unfold(packer, |mut packer| async {
        ApiResult::Ok(packer.next().await?.map(|bytes| (bytes, packer)))
    });
    let parts = parts.inspect_err(|error| tracing::warn!(%error, "a zip broke off"));
    // A browser shows no stale mark for a download, and the archive outlives the reply.
    let mark = if ctx.is_stale() { " (may be incomplete)" } else { "" };
    let name = format!("{}{mark}.zip", folder.map_or("drive", Name::as_str));
    Ok((content_headers(&name, Showing::Save), Body::from_stream(parts)).into_response())
}

struct Packer {
    ctx: Ctx,
    marked_stale: bool,
    contents: Contents,
    /// What every path in the archive starts with.
    top: DrivePath,
    archive: Archive,
    step: Step,
}

enum Step {
    Send(Bytes),
    NextMember,
    InFile(Download),
    Done,
}

impl Packer {
    async fn next(&mut self) -> ApiResult<Option<Bytes>> {
        match std::mem::replace(&mut self.step, Step::NextMember) {
            Step::Send(bytes) => Ok(Some(bytes)),
            Step::NextMember => self.begin_member().await.map(Some),
            Step::InFile(mut download) => {
                let Some(bytes) = download.try_next().await? else {
                    return Ok(Some(self.archive.end_file()));
                };
                self.archive.count(&bytes);
                self.step = Step::InFile(download);
                Ok(Some(bytes))
            }
            Step::Done => Ok(None),
        }
    }

    /// The next member's header, or else the archive's end.
    async fn begin_member(&mut self) -> ApiResult<Bytes> {
        match self.contents.next().await? {
            Some((path, Member::Folder(folder))) => {
                self.archive.folder(&self.top.join_path(&path), folder.modified_ms())
            }
            Some((path, Member::File(file))) => {
                let (size, modified_ms) = (file.entry.size(), file.entry.modified_ms());
                self.step = Step::InFile(self.contents.reader().download(&file, 0..size).await?);
                self.archive.begin_file(&self.top.join_path(&path), size, modified_ms)
            }
            None if self.ctx.is_stale() && !self.marked_stale => {
                Err(ApiError::unavailable("the ring lost its quorum on the way"))
            }
            None => {
                self.step = Step::Done;
                Ok(self.archive.finish())
            }
        }
    }
}
