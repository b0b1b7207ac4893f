//! An admin's view of any one node's own partitions, rows, cells and chunks, and of the route that
//! a request took. None of it needs a quorum.
//!
//! The node that is asked about builds the reply, so no secret leaves it.

mod local;

use axum::http::header;
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use local::{Page, Question};
use ringbox_node_base::App;
use ringbox_node_http::{Admin, ApiError, ApiResult, Json, Paging, Path, Query};
use ringbox_proto::api::raw::{
    RawCells, RawChunkPart, RawChunks, RawPartitions, RawRows, RequestRoute, RequestStep, RowQuery,
    Window,
};
use ringbox_proto::api::status::NodeState;
use ringbox_store::{Ctx, Hop};

pub use local::answer_peers;

const PAGE_ITEMS: u32 = 100;
const MOST_PAGE_ITEMS: u32 = 200;

route_table![partitions, rows, cells, chunks, chunk, request_route];

impl From<Paging> for Page {
    fn from(paging: Paging) -> Self {
        Self { limit: paging.limit_or(PAGE_ITEMS).min(MOST_PAGE_ITEMS), after: paging.after }
    }
}

async fn ask(app: &App, ctx: &Ctx, node: &str, question: Question) -> ApiResult<Response> {
    if !app.store.members().iter().any(|member| member.name == node) {
        return Err(ApiError::not_found(format!("no node of this ring is named {node:?}")));
    }
    let question = serde_json::to_vec(&question).map_err(ApiError::internal)?;
    let reply = app.store.ask_node(ctx, node, local::TOPIC, question.into()).await?;
    if reply.is_empty() {
        return Err(ApiError::not_found(format!("node {node} has no such chunk")));
    }
    Ok(([(header::CONTENT_TYPE, "application/json")], reply).into_response())
}

/// The partitions of which a node has a replica
#[utoipa::path(get, path = "/admin/nodes/{name}/partitions", tag = "admin",
    params(("name" = String, Path), Paging), responses((status = 200, body = RawPartitions)))]
async fn partitions(
    Admin { app, ctx, .. }: Admin,
    Path(node): Path<String>,
    paging: Paging,
) -> ApiResult<Response> {
    ask(&app, &ctx, &node, Question::Partitions(paging.into())).await
}

/// The rows in a node's replica of a partition
#[utoipa::path(get, path = "/admin/nodes/{name}/partitions/{partition}", tag = "admin",
    params(("name" = String, Path), ("partition" = u32, Path), Paging),
    responses((status = 200, body = RawRows)))]
async fn rows(
    Admin { app, ctx, .. }: Admin,
    Path((node, partition)): Path<(String, u32)>,
    paging: Paging,
) -> ApiResult<Response> {
    ask(&app, &ctx, &node, Question::Rows(partition, paging.into())).await
}

/// The cells of a row as a node has them, with secrets masked
#[utoipa::path(get, path = "/admin/nodes/{name}/cells", tag = "admin",
    params(("name" = String, Path), RowQuery, Window, Paging),
    responses((status = 200, body = RawCells)))]
async fn cells(
    Admin { app, ctx, .. }: Admin,
    Path(node): Path<String>,
    (Query(RowQuery { row }), Query(window)): (Query<RowQuery>, Query<Window>),
    paging: Paging,
) -> ApiResult<Response> {
    ask(&app, &ctx, &node, Question::Cells(row, window, paging.into())).await
}

/// The chunks on a node's disk, oldest first
#[utoipa::path(get, path = "/admin/nodes/{name}/chunks", tag = "admin",
    params(("name" = String, Path), Paging), responses((status = 200, body = RawChunks)))]
async fn chunks(
    Admin { app, ctx, .. }: Admin,
    Path(node): Path<String>,
    paging: Paging,
) -> ApiResult<Response> {
    ask(&app, &ctx, &node, Question::Chunks(paging.into())).await
}

/// Part of a chunk, which is checked against its hash first
#[utoipa::path(get, path = "/admin/nodes/{name}/chunks/{number}", tag = "admin",
    params(("name" = String, Path), ("number" = u64, Path), Window),
    responses((status = 200, body = RawChunkPart)))]
async fn chunk(
    Admin { app, ctx, .. }: Admin,
    Path((node, number)): Path<(String, u64)>,
    Query(window): Query<Window>,
) -> ApiResult<Response> {
    ask(&app, &ctx, &node, Question::Chunk(number, window)).await
}

/// The route that a recent request took
#[utoipa::path(get, path = "/admin/requests/{correlation_id}", tag = "admin",
    params(("correlation_id" = String, Path)), responses((status = 200, body = RequestRoute)))]
async fn request_route(
    Admin { app, ctx, .. }: Admin,
    Path(id): Path<String>,
) -> ApiResult<Json<RequestRoute>> {
    let id = id.trim().parse().map_err(|_| {
        ApiError::bad_request(
            "invalid",
            "a correlation id is the UUID in a reply's X-Correlation-Id",
        )
    })?;
    let (mut route, mut steps) = (Vec::new(), Vec::new());
    for Hop { node, from, what, at_ms } in app.store.trace(&ctx, id).await? {
        for name in from.iter().chain([&node]) {
            if !route.contains(name) {
                route.push(name.clone());
            }
        }
        let at = Timestamp::from_millisecond(at_ms).unwrap_or_default();
        steps.push(RequestStep { node, from, what, at });
    }
    let down = app.store.members().into_iter().filter(|member| member.state == NodeState::Crashed);
    Ok(Json(RequestRoute { route, steps, silent: down.map(|member| member.name).collect() }))
}
