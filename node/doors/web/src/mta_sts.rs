//! The ring's own MTA-STS policy, where other mail servers fetch it (RFC 8461 §3.2).

use axum::extract::State;
use axum::http::{HeaderMap, Uri, header};
use axum::response::IntoResponse;
use ringbox_care::dns::mta_sts::{self, Policy};
use ringbox_node_base::App;
use ringbox_node_http::{ApiError, ApiResult};
use ringbox_store::Ctx;

/// It is the same for all the ring's domains, and needs no sign-in.
pub async fn serve(
    State(app): State<App>,
    uri: Uri,
    headers: HeaderMap,
) -> ApiResult<impl IntoResponse> {
    let host = headers.get(header::HOST).and_then(|it| it.to_str().ok()).or(uri.host());
    let host = host.and_then(|it| it.split(':').next()).unwrap_or_default().to_ascii_lowercase();
    if let Some((mta_sts::HOST, domain)) = host.trim_end_matches('.').split_once('.')
        && is_surely_strange(&app, domain).await
    {
        return Err(ApiError::not_found("that is no mail domain of this ring"));
    }
    let fields = [(header::CONTENT_TYPE, "text/plain"), (header::CACHE_CONTROL, "no-cache")];
    Ok((fields, Policy::of(&app).text()))
}

async fn is_surely_strange(app: &App, domain: &str) -> bool {
    let lacks = |domains: &[String]| !domains.iter().any(|it| it == domain);
    lacks(&app.config.domains)
        && app.store.readiness().is_ok()
        && app.mail.domains(&Ctx::strict()).await.is_ok_and(|all| lacks(&all))
}
