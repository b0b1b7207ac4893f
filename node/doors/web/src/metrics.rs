//! `/metrics`, for an admin or the holder of the metrics token.

use axum::extract::FromRequestParts;
use axum::http::{header, request::Parts};
use axum::response::IntoResponse;
use ringbox_node_base::monitor::metrics_page;
use ringbox_node_http::{Admin, Anyone, ApiResult};

pub async fn serve(
    Anyone { app, ctx, .. }: Anyone,
    mut request: Parts,
) -> ApiResult<impl IntoResponse> {
    let given = request.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
    let has_token = given.and_then(|value| value.split_once(' ')).is_some_and(|(scheme, token)| {
        scheme.eq_ignore_ascii_case("bearer")
            && app.monitor.metrics_token.as_ref().is_some_and(|own| own.is(token))
    });
    if !has_token {
        Admin::from_request_parts(&mut request, &app).await?;
    }
    let headers = [
        (header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    Ok((headers, metrics_page(&app, &ctx).await))
}
