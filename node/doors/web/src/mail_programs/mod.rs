//! What to type into a mail program: as JSON for the web UI, and as the documents by which programs
//! set themselves up. All give the ring's public name if it has one, and else put this node first.

mod apple;
mod outlook;
mod thunderbird;

use axum::routing::{get, post};
use quick_xml::escape::escape;
use ringbox_node_base::App;
use ringbox_node_base::config::{Address, NodeEntry, dns_name};
use ringbox_node_http::{ApiError, ApiResult, Json, SignedIn};
use ringbox_proto::api::imap::{MailProgramSettings, MailSecurity, MailServer};
use ringbox_proto::api::status::NodeState;
use utoipa_axum::router::OpenApiRouter;

/// A node's port with TLS from the first byte, and its port with STARTTLS.
type Ports = fn(&NodeEntry) -> [&Option<Address>; 2];
const INCOMING: Ports = |node| [&node.imaps, &node.imap];
const OUTGOING: Ports = |node| [&node.submissions, &node.submission];

const XML: &str = "application/xml; charset=utf-8";

/// The documents, at each place where their programs look. They need no sign-in.
pub fn routes() -> axum::Router<App> {
    axum::Router::new()
        .route("/mail/config-v1.1.xml", get(thunderbird::autoconfig))
        .route("/.well-known/autoconfig/mail/config-v1.1.xml", get(thunderbird::autoconfig))
        .route("/autodiscover/autodiscover.xml", post(outlook::autodiscover))
        .route("/Autodiscover/Autodiscover.xml", post(outlook::autodiscover))
        .route("/mail.mobileconfig", get(apple::profile))
}

pub fn api_routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(utoipa_axum::routes!(mail_settings))
}

/// The servers and the user name for a mail program.
#[utoipa::path(get, path = "/mail/settings", tag = "mail",
    responses((status = 200, description = "The settings", body = MailProgramSettings)))]
async fn mail_settings(
    SignedIn { app, ctx, caller }: SignedIn,
) -> ApiResult<Json<MailProgramSettings>> {
    Ok(Json(MailProgramSettings {
        address: app.mail.addresses_of(&ctx, caller.account()).await?.into_iter().next(),
        username: caller.account().name.clone(),
        self_signed: app.tls.is_self_made(),
        incoming: servers(&app, INCOMING),
        outgoing: servers(&app, OUTGOING),
    }))
}

/// The best server for reading, and the best for sending if any node takes mail from programs.
fn best_servers(app: &App) -> ApiResult<(MailServer, Option<MailServer>)> {
    let [incoming, outgoing] =
        [INCOMING, OUTGOING].map(|ports| servers(app, ports).into_iter().next());
    Ok((incoming.ok_or_else(|| ApiError::not_found("no node of this ring serves IMAP"))?, outgoing))
}

/// Whether any account has the address is not looked at, since strangers may ask.
fn plain_address(typed: &str) -> ApiResult<String> {
    let invalid = |why| ApiError::bad_request("invalid_address", why);
    let is_plain = |name: &str| !name.is_empty() && name.bytes().all(|it| it.is_ascii_graphic());
    let parts = typed.trim().rsplit_once('@').filter(|(name, _)| is_plain(name));
    let (name, domain) =
        parts.ok_or_else(|| invalid("give an address as NAME@DOMAIN".to_owned()))?;
    Ok(format!("{name}@{}", dns_name(domain).map_err(invalid)?))
}

fn element(depth: usize, name: &str, text: &str) -> String {
    format!("{}<{name}>{}</{name}>", "  ".repeat(depth), escape(text))
}

/// This node's servers, then those of the running nodes, then the rest.
fn servers(app: &App, ports: Ports) -> Vec<MailServer> {
    let (members, settings, mut nodes) = (app.store.members(), app.settings.get(), app.nodes());
    nodes.sort_by_key(|node| {
        let runs = members.iter().any(|m| m.name == node.name && m.state == NodeState::Running);
        (node.name != app.config.node.name, !runs)
    });
    let mut servers = Vec::new();
    for node in &nodes {
        let kinds = [MailSecurity::Tls, MailSecurity::Starttls];
        for (address, security) in ports(node).into_iter().zip(kinds) {
            let Some(address) = address else { continue };
            let host = match &settings.public_name {
                Some(name) => name.clone(),
                // A node's `host` is the name on its certificate, and a wildcard cannot be called.
                None if node.host.is_some() || address.is_wildcard() => settings.host_name_of(node),
                None => address.host.clone(),
            };
            let server = MailServer { host, port: address.port, security };
            if !servers.contains(&server) {
                servers.push(server);
            }
        }
    }
    servers
}
