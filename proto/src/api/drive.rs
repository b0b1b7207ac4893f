//! Types of the drive routes, which are all under `/api/v1`.
//!
//! `{path}` is percent-encoded a name at a time, and is empty for the root (`/list/`). Paths in
//! JSON and in queries start with `/`. A paged route takes `?limit=` (1 to 1,000) and `?after=`,
//! the `next` of the page before.
//!
//! Error codes: `not_found` (404); `exists`, `not_empty`, `not_a_folder`, `is_a_folder`,
//! `inside_itself`, `no_parent`, `wrong_offset` (409); `precondition_failed` (412); `locked` (423);
//! `over_quota` (507); `invalid_path`, `invalid`, `cut_off` (400); `password_needed`,
//! `wrong_password` (403); `ring_unavailable` (503).

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

/// On the 204 of a `DELETE /files/{path}` that went to the trash: the item's id, to undo it.
pub const TRASH_ID_HEADER: &str = "ringbox-trash-id";
/// Carries [`ShareKey::key`] for callers that keep no cookies.
pub const SHARE_KEY_HEADER: &str = "ringbox-share-key";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = EntryKind)]
pub enum Kind {
    File,
    Folder,
}

/// How a page may show `GET /files/{path}?inline=true`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Preview {
    Image,
    /// In a frame of the same origin.
    Pdf,
    /// Served as `text/plain`, HTML and scripts too.
    Text,
    Audio,
    Video,
}

/// A file or a folder. The reply to `GET /stat/{path}`, `PUT /files/{path}` (201 or 200),
/// `PATCH /files/{path}` and `POST /folders` (201).
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Entry {
    /// As it was spelled; empty for the root.
    pub name: String,
    pub kind: Kind,
    /// 0 for a folder.
    pub size: u64,
    /// The time that the uploader gave, or else `written`.
    #[schema(value_type = String, format = DateTime)]
    pub modified: Timestamp,
    /// When the ring stored these bytes, or made this folder.
    #[schema(value_type = String, format = DateTime)]
    pub written: Timestamp,
    /// With its quotes, ready for `If-Match`.
    pub etag: String,
    pub preview: Option<Preview>,
    /// A share link has been made for it, and not revoked.
    pub shared: bool,
}

/// An entry and where it is. The reply to `POST /move` (200), `POST /copy` (201),
/// `POST /trash/{id}/restore` (200) and `POST /versions/{path}` (200).
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PlacedEntry {
    pub path: String,
    #[serde(flatten)]
    pub entry: Entry,
}

/// The query of `PUT /files/{path}`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PutQuery {
    /// The file's modification time, in RFC 3339.
    #[param(value_type = Option<String>, format = DateTime)]
    pub modified: Option<Timestamp>,
}

/// The query of `GET /files/{path}`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct DownloadQuery {
    /// Lets a browser show the file, where that is safe, instead of saving it.
    #[serde(default)]
    pub inline: bool,
    /// The id of an earlier version.
    pub version: Option<String>,
}

/// The query of `GET /public/{token}/files/{path}`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct InlineQuery {
    /// Lets a browser show the file, where that is safe, instead of saving it.
    #[serde(default)]
    pub inline: bool,
}

/// The query of `DELETE /files/{path}`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct DeleteQuery {
    /// Needed for a folder with contents.
    #[serde(default)]
    pub recursive: bool,
    /// Skips the trash.
    #[serde(default)]
    pub permanent: bool,
}

/// The body of `PATCH /files/{path}`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SetModified {
    #[schema(value_type = String, format = DateTime)]
    pub modified: Timestamp,
}

/// The body of `POST /folders`. Missing parents are made; 409 `exists` if the path is taken.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct NewFolder {
    pub path: String,
}

/// The body of `POST /move` and `POST /copy`. `to` is the new path itself. A copy makes its
/// missing parents; a move answers 409 `no_parent`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Transfer {
    pub from: String,
    pub to: String,
    /// Sends what is at `to` to the trash, in the same step, instead of answering 409.
    #[serde(default)]
    pub overwrite: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ListSort)]
pub enum Sort {
    /// Without regard to the case of A to Z.
    #[default]
    Name,
    Size,
    Modified,
}

/// The query of `GET /list/{path}`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ListQuery {
    pub limit: Option<u32>,
    pub after: Option<String>,
    #[serde(default)]
    #[param(inline)]
    pub sort: Sort,
    #[serde(default)]
    pub descending: bool,
    /// Sorting by size or time always puts folders first.
    #[serde(default)]
    pub folders_first: bool,
    /// Only files, or only folders.
    #[param(inline)]
    pub kind: Option<Kind>,
}

/// The reply to `GET /list/{path}`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Listing {
    pub entries: Vec<Entry>,
    pub next: Option<String>,
}

/// The query of `GET /trash`, `GET /versions/{path}` and `GET /uploads`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PageQuery {
    pub limit: Option<u32>,
    pub after: Option<String>,
}

/// The reply to `GET /summary/{path}`: what a folder holds, at every depth.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = FolderSummary)]
pub struct Summary {
    pub files: u64,
    pub folders: u64,
    pub size: u64,
    /// False if counting stopped early, so that the folder holds more than this.
    pub complete: bool,
}

/// The reply to `GET /holders/{path}`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Holders {
    pub correlation_id: String,
    pub route: Vec<String>,
    /// The nodes that have the whole file, in ring order from its owner.
    pub holders: Vec<String>,
}

/// The query of `GET /search`, which finds files and folders and asks no node what it holds.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct SearchQuery {
    /// Words that the name must all contain, in any letter case.
    pub q: String,
    #[serde(rename = "in")]
    pub within: Option<String>,
    pub limit: Option<u32>,
    pub after: Option<String>,
}

/// The reply to `GET /search`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SearchResults {
    pub entries: Vec<PlacedEntry>,
    pub next: Option<String>,
}

/// The query of `GET /find`, which finds files.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct FindQuery {
    /// A file's name, or a pattern for it with `*`, `?`, `[a-z]` and `{one,other}`.
    pub name: String,
    #[serde(rename = "in")]
    pub within: Option<String>,
    pub limit: Option<u32>,
    pub after: Option<String>,
}

/// The reply to `GET /find`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct FindResults {
    pub correlation_id: String,
    /// The nodes that the lookup passed, starting with the one asked.
    pub route: Vec<String>,
    pub matches: Vec<Match>,
    pub next: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = FindMatch)]
pub struct Match {
    pub path: String,
    pub size: u64,
    #[schema(value_type = String, format = DateTime)]
    pub modified: Timestamp,
    /// The nodes that have the whole file, in ring order from its owner.
    pub holders: Vec<String>,
}

/// The query of `GET /query`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ExistsQuery {
    pub path: String,
    /// How many links away to ask: 2 by default, 8 at most.
    pub hops: Option<u32>,
}

/// The reply to `GET /query`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct QueryAnswer {
    pub found: bool,
    /// Where it was found.
    pub ring: Option<String>,
    pub correlation_id: String,
}

/// The body of `POST /query`, by which one ring hands a query on to another.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct LinkQuery {
    pub path: String,
    /// How many more links it may follow.
    pub hops: u32,
    /// The id of each ring that it has been or will be sent to, with the hops that it has there.
    pub reached: BTreeMap<String, u32>,
    /// False if this ring has answered already, and is only to pass the query on.
    pub look: bool,
}

/// The reply to `POST /query`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct LinkAnswer {
    /// Where it was found.
    pub ring: Option<String>,
    /// That ring found it without a quorum.
    pub stale: bool,
    pub reached: BTreeMap<String, u32>,
    /// Which rings could not tell, and why.
    pub silent: Vec<String>,
}

/// The reply to `GET /ring`, by which linked rings tell each other apart.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RingIdentity {
    pub ring: String,
    pub id: String,
}

/// The reply to `GET /usage`, and to `GET /admin/accounts/{username}/drive`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct UsageReport {
    #[serde(flatten)]
    pub drive: Usage,
    /// A node of release 1 leaves it out.
    pub tables: Option<super::kv::TablesUsage>,
}

impl UsageReport {
    pub fn new(drive: Usage, tables: Option<super::kv::TablesUsage>) -> Self {
        Self { drive, tables }
    }
}

/// What a drive uses and may use.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = DriveUsage)]
pub struct Usage {
    /// Bytes of files, trash, earlier versions and unfinished uploads.
    pub used: u64,
    /// The part of `used` that is earlier versions. `DELETE /versions` frees it.
    pub versions: u64,
    /// Null if there is no limit.
    pub quota: Option<u64>,
    /// How long deleted and replaced files are kept; 0 if they are not.
    pub keep_trash_seconds: u64,
    pub keep_versions_seconds: u64,
}

/// `DELETE /trash/{id}` deletes one for good, and `DELETE /trash` all; both give 204.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TrashItem {
    pub id: String,
    /// Where it was.
    pub path: String,
    pub name: String,
    pub kind: Kind,
    /// 0 for a folder.
    pub size: u64,
    #[schema(value_type = String, format = DateTime)]
    pub deleted: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    pub expires: Timestamp,
}

/// The reply to `GET /trash`, newest first.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TrashListing {
    pub items: Vec<TrashItem>,
    pub next: Option<String>,
}

/// The body of `POST /trash/{id}/restore`, which may be left out. Missing parents are made; 409
/// `exists` if the path is taken.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct RestoreFromTrash {
    /// Where to put it, if not where it was.
    pub to: Option<String>,
}

/// What a file held before it was replaced. `GET /files/{path}?version={id}` downloads it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct FileVersion {
    pub id: String,
    pub size: u64,
    #[schema(value_type = String, format = DateTime)]
    pub modified: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    pub replaced: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    pub expires: Timestamp,
}

/// The reply to `GET /versions/{path}`, newest first. The present content is not among them.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct VersionListing {
    pub versions: Vec<FileVersion>,
    pub next: Option<String>,
}

/// The body of `POST /versions/{path}`, which restores a version and keeps the present content as
/// one.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ChosenVersion {
    pub version: String,
}

/// The query of `DELETE /versions/{path}` (204).
#[derive(Clone, Debug, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct DeleteVersionsQuery {
    /// Left out along with the path, it means every version of every file.
    pub version: Option<String>,
}

/// The body of `POST /shares`. An unknown key is refused, lest a misspelt one leave the link open.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewShare {
    pub path: String,
    pub password: Option<String>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub expires: Option<Timestamp>,
}

/// A read-only link, which follows its file or folder through moves. The reply to `POST /shares`
/// (201). `DELETE /shares/{token}` revokes it (204).
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Share {
    pub token: String,
    /// The page for visitors, `/s/{token}`, on any node.
    pub url: String,
    /// Null while what it shares is in the trash.
    pub path: Option<String>,
    pub kind: Kind,
    pub has_password: bool,
    #[schema(value_type = String, format = DateTime)]
    pub created: Timestamp,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub expires: Option<Timestamp>,
}

/// The query of `GET /shares`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct SharesQuery {
    /// Only the links to this file or folder.
    pub path: Option<String>,
    pub limit: Option<u32>,
    pub after: Option<String>,
}

/// The reply to `GET /shares`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ShareListing {
    pub shares: Vec<Share>,
    pub next: Option<String>,
}

/// The reply to `GET /public/{token}`: 404 if the link is unknown, revoked or expired, and 403
/// `password_needed` until it is unlocked.
///
/// These need no sign-in. `/public/{token}/list/{path}`, `…/files/{path}` and `…/zip/{path}` work
/// like the account's own routes, with paths inside the share; a shared file is `…/files/`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PublicShare {
    #[serde(flatten)]
    pub entry: Entry,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub expires: Option<Timestamp>,
}

/// The body of `POST /public/{token}/unlock`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct UnlockShare {
    pub password: String,
}

/// The reply to `POST /public/{token}/unlock`, which also sets the key as a cookie for that link.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ShareKey {
    pub key: String,
}

/// The query of `GET /zip/{path}`, or the form of `POST /zip/{path}` for a long selection:
/// `name=one&name=other`. With no name, the whole folder.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ZipSelection {
    /// Files and folders in the folder.
    #[serde(default)]
    pub name: Vec<String>,
}

/// An unfinished resumable upload.
///
/// The protocol is tus 1.0. `POST /uploads` takes `Upload-Length` and `Upload-Metadata` with the
/// keys `path` (or `filename`, for the root) and perhaps `modified` (RFC 3339); its `If-Match` or
/// `If-None-Match: *` is checked then and again at the end. `Location` is `/api/v1/uploads/{id}`,
/// good on every node for `HEAD`, `PATCH` and `DELETE`. The file is stored exactly when
/// `Upload-Offset` reaches the length, which for an empty file is at once.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PendingUpload {
    pub id: String,
    pub path: String,
    pub length: u64,
    pub offset: u64,
    /// As the uploader gave it.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub modified: Option<Timestamp>,
    #[schema(value_type = String, format = DateTime)]
    pub expires: Timestamp,
}

/// The reply to `GET /uploads`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct UploadListing {
    pub uploads: Vec<PendingUpload>,
    pub next: Option<String>,
}

/// A link, with its whole address if the ring has a public name.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ShareLink {
    #[serde(flatten)]
    pub share: Share,
    #[serde(default)]
    pub link: Option<String>,
}

impl ShareLink {
    pub fn new(share: Share, origin: Option<&str>) -> Self {
        Self { link: origin.map(|origin| format!("{origin}{}", share.url)), share }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ShareLinks {
    pub shares: Vec<ShareLink>,
    pub next: Option<String>,
}

impl ShareLinks {
    pub fn new(shares: Vec<ShareLink>, next: Option<String>) -> Self {
        Self { shares, next }
    }
}
