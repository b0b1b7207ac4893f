//! The one HTML page: an empty body, the icons, and the facts that its scripts start from.

use askama::Template;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use ringbox_node_base::App;
use ringbox_node_http::{ApiError, ApiResult};
use ringbox_proto::api::status::NodeState;
use ringbox_services::auth::Account;
use serde_json::{Value, json};

use super::assets;

/// Nothing inline and nothing from another origin. Trusted Types also closes every way to turn a
/// string into markup or script: its one policy can only name the service worker.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self' data:; media-src 'self'; frame-src 'self'; connect-src 'self'; \
    manifest-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types service-worker";

pub enum Viewer {
    Anyone,
    SignedIn(Account),
    /// The page shows the reason instead.
    Refused(ApiError),
}

#[derive(Template)]
#[template(
    ext = "html",
    source = r##"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1, viewport-fit=cover">
<meta name="color-scheme" content="light dark">
<meta name="theme-color" content="#f4f6fb" media="(prefers-color-scheme: light)">
<meta name="theme-color" content="#101218" media="(prefers-color-scheme: dark)">
<meta name="robots" content="noindex">
<title>Ringbox</title>
<link rel="icon" href="{{ base }}/logo.svg">
<link rel="apple-touch-icon" href="{{ base }}/app/icon-full.png">
<link rel="manifest" href="{{ base }}/manifest.webmanifest">
<link rel="stylesheet" href="{{ base }}/styles.css">
<script type="module" src="{{ base }}/main.js"></script>
{% for module in modules %}<link rel="modulepreload" href="{{ base }}/{{ module }}">
{% endfor %}</head>
<body data-page="{{ facts }}">
<noscript>Ringbox's pages need JavaScript. Without it, use WebDAV, a mail program or the client.</noscript>
<svg hidden>
{% for (name, icon) in icons %}<symbol id="icon-{{ name }}" viewBox="0 0 24 24">{{ icon.data|safe }}</symbol>
{% endfor %}</svg>
</body>
</html>
"##
)]
struct Page {
    base: String,
    /// Fetched at once, where the browser would find them one import after another.
    modules: Vec<&'static str>,
    icons: &'static [(&'static str, icondata_core::Icon)],
    /// The `Page` of `assets/lib/page.js`.
    facts: String,
}

/// `folder` holds the modules that the page will load first.
pub fn render(app: &App, folder: &str, viewer: Viewer) -> ApiResult<Response> {
    let mut facts = json!({
        "ring": app.config.ring,
        "node": app.config.node.name,
        "signup": app.auth.signup.get(),
        "publicOrigin": app.public_url(),
        "others": other_nodes(app),
        "keepJunkSeconds": app.settings.get().mail.spam.keep_junk.as_secs(),
        "account": null,
        "refusal": null,
    });
    let mut status = StatusCode::OK;
    match viewer {
        Viewer::Anyone => {}
        Viewer::SignedIn(account) => {
            facts["account"] = json!({"username": account.name, "admin": account.admin});
        }
        Viewer::Refused(error) => {
            status = error.status;
            facts["refusal"] = json!({"status": status.as_u16(), "message": error.message});
        }
    }
    let page = Page {
        base: assets::base(),
        modules: assets::modules(folder),
        icons: assets::ICONS,
        facts: facts.to_string(),
    };
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::CACHE_CONTROL, "no-store"),
        // A share link's address is its secret.
        (header::REFERRER_POLICY, "same-origin"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    Ok((status, headers, Html(page.render().map_err(ApiError::internal)?)).into_response())
}

/// Where to go if this node dies: the running nodes, the least busy first.
fn other_nodes(app: &App) -> Vec<Value> {
    let mut members = app.store.members();
    members
        .retain(|member| member.state == NodeState::Running && member.name != app.config.node.name);
    members.sort_by_key(|member| member.load);
    members.iter().map(|it| json!({"name": it.name, "url": app.url_of(it)})).collect()
}
