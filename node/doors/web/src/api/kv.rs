//! The routes of an account's own tables. A cell's `ETag` is its version.

use axum::extract::DefaultBodyLimit;
use axum::extract::rejection::BytesRejection;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use ringbox_node_base::App;
use ringbox_node_http::{
    ApiError, ApiResult, Json, Paging, Path, Query, SignedIn, refuse_if_stale_and_empty,
};
use ringbox_proto::api::kv::{KvBatch, KvCell, KvCondition, KvPage, KvWrite, KvWritten};
use ringbox_services::kv::{Cell, KvError, Row, Test, VALUE_BYTES};
use ringbox_store::Error;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::{router::OpenApiRouter, routes};

/// Room for the store's largest batch in base64.
const BATCH_JSON_BYTES: usize = 2 * ringbox_store::limits::BATCH_BYTES;

pub(super) fn routes() -> OpenApiRouter<App> {
    let cells = OpenApiRouter::default().routes(routes!(get, put, delete));
    let rows = OpenApiRouter::default().routes(routes!(scan, apply));
    cells
        .layer(DefaultBodyLimit::max(VALUE_BYTES))
        .merge(rows.layer(DefaultBodyLimit::max(BATCH_JSON_BYTES)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct CellPath {
    row: String,
    column: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ScanQuery {
    /// Only the columns that begin with this.
    prefix: Option<String>,
}

/// Read a cell
#[utoipa::path(get, path = "/kv/{row}/{*column}", tag = "kv", params(CellPath),
    responses((status = 200, description = "The value", content_type = "application/octet-stream")))]
async fn get(
    SignedIn { app, ctx, caller }: SignedIn,
    Path(path): Path<CellPath>,
    headers: HeaderMap,
) -> ApiResult<Response> {
    let row = app.kv.row(&ctx, caller.account(), &path.row)?;
    let cell = row.get(&path.column).await?.ok_or_else(|| no_cell(&path))?;
    if Tags::of(&headers, header::IF_MATCH).is_some_and(|tags| !tags.include(Some(cell.version))) {
        return Err(not_as_expected());
    }
    if Tags::of(&headers, header::IF_NONE_MATCH)
        .is_some_and(|tags| tags.include(Some(cell.version)))
    {
        return Ok((StatusCode::NOT_MODIFIED, etag(cell.version)).into_response());
    }
    Ok((etag(cell.version), cell.value).into_response())
}

/// Write a cell; with `If-Match` or `If-None-Match: *`, only if that holds
#[utoipa::path(put, path = "/kv/{row}/{*column}", tag = "kv", params(CellPath),
    request_body(content = String, content_type = "application/octet-stream"),
    responses((status = 200, description = "Written", body = KvWritten)))]
async fn put(
    SignedIn { app, ctx, caller }: SignedIn,
    Path(path): Path<CellPath>,
    headers: HeaderMap,
    value: Result<Bytes, BytesRejection>,
) -> ApiResult<Response> {
    let (row, value) = (app.kv.row(&ctx, caller.account(), &path.row)?, value?);
    let conditions = conditions(&row, &path.column, &headers).await?;
    match row.write(&conditions, &[(path.column, Some(value))]).await {
        Ok(version) => Ok((etag(version), Json(KvWritten { version })).into_response()),
        Err(KvError::Store(Error::Conflict(_))) => Err(not_as_expected()),
        Err(error) => Err(error.into()),
    }
}

/// Delete a cell; with `If-Match`, only if that holds
#[utoipa::path(delete, path = "/kv/{row}/{*column}", tag = "kv", params(CellPath),
    responses((status = 204, description = "Deleted")))]
async fn delete(
    SignedIn { app, ctx, caller }: SignedIn,
    Path(path): Path<CellPath>,
    headers: HeaderMap,
) -> ApiResult<StatusCode> {
    let row = app.kv.row(&ctx, caller.account(), &path.row)?;
    let mut conditions = conditions(&row, &path.column, &headers).await?;
    let asked = conditions.len();
    conditions.push((path.column.clone(), Test::Exists(true)));
    match row.write(&conditions, &[(path.column.clone(), None)]).await {
        Ok(_) => Ok(StatusCode::NO_CONTENT),
        Err(KvError::Store(Error::Conflict(failed))) if failed < asked => Err(not_as_expected()),
        Err(KvError::Store(Error::Conflict(_))) => Err(no_cell(&path)),
        Err(error) => Err(error.into()),
    }
}

/// Scan a row
#[utoipa::path(get, path = "/kv/{row}", tag = "kv", params(("row" = String, Path), ScanQuery, Paging),
    responses((status = 200, description = "A page of its cells", body = KvPage)))]
async fn scan(
    SignedIn { app, ctx, caller }: SignedIn,
    Path(row): Path<String>,
    Query(query): Query<ScanQuery>,
    paging: Paging,
) -> ApiResult<Json<KvPage>> {
    let row = app.kv.row(&ctx, caller.account(), &row)?;
    let prefix = query.prefix.unwrap_or_default();
    let (cells, more) = row.scan(&prefix, paging.after.as_deref(), paging.limit()).await?;
    refuse_if_stale_and_empty(&ctx, &cells)?;
    let next = cells.last().filter(|_| more).map(|cell| cell.column.clone());
    Ok(Json(KvPage { cells: cells.into_iter().map(shown).collect(), next }))
}

/// Apply one atomic batch to a row
#[utoipa::path(post, path = "/kv/{row}", tag = "kv", params(("row" = String, Path)),
    request_body = KvBatch, responses((status = 200, description = "Applied", body = KvWritten)))]
async fn apply(
    SignedIn { app, ctx, caller }: SignedIn,
    Path(row): Path<String>,
    Json(batch): Json<KvBatch>,
) -> ApiResult<Json<KvWritten>> {
    let conditions: Vec<_> =
        batch.conditions.into_iter().map(condition).collect::<ApiResult<_>>()?;
    let writes: Vec<_> = batch.writes.into_iter().map(write).collect::<ApiResult<_>>()?;
    match app.kv.row(&ctx, caller.account(), &row)?.write(&conditions, &writes).await {
        Ok(version) => Ok(Json(KvWritten { version })),
        Err(KvError::Store(Error::Conflict(index))) => {
            let column = conditions.get(index).map_or("", |(column, _)| column);
            Err(ApiError::precondition_failed(format!(
                "condition {index}, on {column:?}, does not hold; nothing was written"
            )))
        }
        Err(error) => Err(error.into()),
    }
}

/// The value of `If-Match` or `If-None-Match`.
enum Tags {
    Any,
    Versions(Vec<u64>),
}

impl Tags {
    /// A tag that is no version is left out, and so matches nothing.
    fn of(headers: &HeaderMap, name: HeaderName) -> Option<Self> {
        headers.get(&name)?;
        let lines = headers.get_all(name).iter().filter_map(|line| line.to_str().ok());
        let tags: Vec<_> = lines.flat_map(|line| line.split(',')).map(str::trim).collect();
        if tags.contains(&"*") {
            return Some(Self::Any);
        }
        let version = |tag: &&str| tag.trim_start_matches("W/").trim_matches('"').parse().ok();
        Some(Self::Versions(tags.iter().filter_map(version).collect()))
    }

    fn include(&self, version: Option<u64>) -> bool {
        version.is_some_and(|version| match self {
            Self::Any => true,
            Self::Versions(versions) => versions.contains(&version),
        })
    }
}

/// The usual forms need no read. For the rest the cell is read, and must then stay as it is.
async fn conditions(
    row: &Row<'_>,
    column: &str,
    headers: &HeaderMap,
) -> ApiResult<Vec<(String, Test)>> {
    let tags = (Tags::of(headers, header::IF_MATCH), Tags::of(headers, header::IF_NONE_MATCH));
    let test = match tags {
        (None, None) => return Ok(Vec::new()),
        (Some(Tags::Any), None) => Test::Exists(true),
        (None, Some(Tags::Any)) => Test::Exists(false),
        (Some(Tags::Versions(versions)), None) if versions.len() == 1 => Test::Version(versions[0]),
        (wanted, unwanted) => {
            let version = row.get(column).await?.map(|cell| cell.version);
            if wanted.is_some_and(|tags| !tags.include(version))
                || unwanted.is_some_and(|tags| tags.include(version))
            {
                return Err(not_as_expected());
            }
            version.map_or(Test::Exists(false), Test::Version)
        }
    };
    Ok(vec![(column.to_owned(), test)])
}

fn condition(given: KvCondition) -> ApiResult<(String, Test)> {
    let values = values(given.value, given.value_base64)?.map(Test::Value);
    let tests =
        values.chain(given.version.map(Test::Version)).chain(given.exists.map(Test::Exists));
    only(given.column, tests, "value, value_base64, version and exists")
}

fn write(given: KvWrite) -> ApiResult<(String, Option<Bytes>)> {
    let values = values(given.value, given.value_base64)?.map(Some);
    only(given.column, values.chain(given.delete.then_some(None)), "value, value_base64 and delete")
}

fn values(text: Option<String>, base64: Option<String>) -> ApiResult<impl Iterator<Item = Bytes>> {
    let decoded = base64.map(|text| BASE64_STANDARD.decode(text)).transpose().map_err(|cause| {
        ApiError::bad_request("invalid_batch", format!("value_base64 is not base64: {cause}"))
    })?;
    Ok(text.map(Bytes::from).into_iter().chain(decoded.map(Bytes::from)))
}

fn only<T>(
    column: String,
    mut given: impl Iterator<Item = T>,
    fields: &str,
) -> ApiResult<(String, T)> {
    match (given.next(), given.next()) {
        (Some(one), None) => Ok((column, one)),
        _ => {
            let message = format!("for the column {column:?}, give exactly one of {fields}");
            Err(ApiError::bad_request("invalid_batch", message))
        }
    }
}

fn shown(cell: Cell) -> KvCell {
    let value = str::from_utf8(&cell.value).ok().map(str::to_owned);
    let value_base64 = value.is_none().then(|| BASE64_STANDARD.encode(&cell.value));
    KvCell { column: cell.column, value, value_base64, version: cell.version }
}

fn etag(version: u64) -> [(HeaderName, String); 1] {
    [(header::ETAG, format!("\"{version}\""))]
}

fn no_cell(path: &CellPath) -> ApiError {
    ApiError::not_found(format!("the row {:?} has no column {:?}", path.row, path.column))
}

fn not_as_expected() -> ApiError {
    ApiError::precondition_failed("the cell is not as the condition expects; read it again")
}
