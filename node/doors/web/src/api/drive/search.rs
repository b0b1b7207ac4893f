//! Finding entries by name, and the nodes that hold them.

use ringbox_node_http::drive::MyDrive;
use ringbox_node_http::{ApiResult, Json, Query};
use ringbox_proto::api::drive::{
    FindQuery, FindResults, Holders, Match, SearchQuery, SearchResults,
};
use ringbox_services::drive::{Paging, Pattern, Whereabouts};
use ringbox_store::Located;

use super::path::{AtPath, PathParameter, path_or_root};
use super::replies;

route_table![find_files, search_names; at any depth: file_holders];

/// Find files by name, and ask the ring who holds them
#[utoipa::path(get, path = "/find", tag = "drive", params(FindQuery),
    responses((status = 200, body = FindResults)))]
async fn find_files(
    MyDrive(drive): MyDrive,
    Query(query): Query<FindQuery>,
) -> ApiResult<Json<FindResults>> {
    let (within, pattern) = (path_or_root(query.within.as_deref())?, Pattern::glob(&query.name)?);
    let paging = Paging::new(query.limit, query.after.as_deref())?;
    let Whereabouts { route, files } = drive.find(&within, &pattern, &paging).await?;
    let (matches, next) = replies::page(drive.ctx(), files, |(path, entry, holders)| Match {
        path: path.to_string(),
        size: entry.size(),
        modified: replies::time(entry.modified_ms()),
        holders: holders.clone(),
    })?;
    Ok(Json(FindResults { correlation_id: drive.ctx().id().to_string(), route, matches, next }))
}

/// Search the names of files and folders
#[utoipa::path(get, path = "/search", tag = "drive", params(SearchQuery),
    responses((status = 200, body = SearchResults)))]
async fn search_names(
    MyDrive(drive): MyDrive,
    Query(query): Query<SearchQuery>,
) -> ApiResult<Json<SearchResults>> {
    let (within, pattern) = (path_or_root(query.within.as_deref())?, Pattern::words(&query.q)?);
    let paging = Paging::new(query.limit, query.after.as_deref())?;
    let page = drive.search(&within, &pattern, None, &paging).await?;
    let (entries, next) =
        replies::page(drive.ctx(), page, |(path, entry)| replies::placed(path, entry))?;
    Ok(Json(SearchResults { entries, next }))
}

/// Ask the ring who holds one file
#[utoipa::path(get, path = "/holders/{path}", tag = "drive", params(PathParameter),
    responses((status = 200, body = Holders)))]
async fn file_holders(AtPath(drive, path): AtPath) -> ApiResult<Json<Holders>> {
    let Located { route, mut holders } = drive.locate(&path).await?;
    let correlation_id = drive.ctx().id().to_string();
    Ok(Json(Holders { correlation_id, route, holders: holders.pop().unwrap_or_default() }))
}
