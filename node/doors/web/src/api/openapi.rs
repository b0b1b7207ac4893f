//! Completes the description that the routes give of themselves with what they all share.

use axum::http::StatusCode;
use ringbox_node_http::SESSION_COOKIE;
use ringbox_proto::api::error::ErrorBody;
use serde_json::{Map, Value, json};
use utoipa::PartialSchema;
use utoipa::openapi::OpenApi;

pub(super) fn document(routes: &OpenApi) -> Value {
    let mut document = json!(routes);
    document["info"] = json!({
        "title": "Ringbox",
        "description": "A drive and a mail server on a ring of nodes. Any node takes any request.",
        "version": env!("CARGO_PKG_VERSION"),
        "license": {"name": env!("CARGO_PKG_LICENSE")},
    });
    document["servers"] = json!([{"url": super::BASE}]);
    document["security"] = json!([{"bearer": []}, {"basic": []}, {"cookie": []}]);
    let components = &mut document["components"];
    components["securitySchemes"] = json!({
        "bearer": {"type": "http", "scheme": "bearer"},
        "basic": {"type": "http", "scheme": "basic"},
        "cookie": {"type": "apiKey", "in": "cookie", "name": SESSION_COOKIE},
    });
    components["schemas"]["ErrorBody"] = json!(ErrorBody::schema());
    components["responses"]["Error"] = json!({
        "description": "An error. 503 means no quorum, or that the outcome of a write is not known.",
        "content": {"application/json": {"schema": {"$ref": "#/components/schemas/ErrorBody"}}},
    });
    if let Some(paths) = document["paths"].as_object_mut() {
        *paths = std::mem::take(paths).into_iter().map(complete_path).collect();
    }
    document
}

fn complete_path((path, mut item): (String, Value)) -> (String, Value) {
    // OpenAPI has no mark for a parameter that takes the rest of the path.
    let path = path.replace("{*", "{");
    let words = path.replace(['{', '}'], "").replace(['/', '-', '.'], "_");
    let operations = item.as_object_mut().into_iter().flat_map(Map::iter_mut);
    for (method, operation) in operations.filter(|(_, operation)| operation.is_object()) {
        // The handlers' own names repeat from module to module, and an id must not.
        operation["operationId"] = format!("{method}{words}").into();
        // OpenAPI 3.1 requires every reply to have a description.
        for (status, reply) in operation["responses"].as_object_mut().into_iter().flatten() {
            if reply["description"].is_null() {
                let reason = status.parse::<StatusCode>().ok().and_then(|it| it.canonical_reason());
                reply["description"] = reason.unwrap_or_default().into();
            }
        }
        operation["responses"]["default"] = json!({"$ref": "#/components/responses/Error"});
    }
    (path, item)
}
