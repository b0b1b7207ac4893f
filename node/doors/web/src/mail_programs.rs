//! What to type into a mail program: as JSON for the web UI, and as Thunderbird's autoconfig
//! document. Both follow from `nodes.json`, and put this node first.

use axum::http::header;
use axum::response::IntoResponse;
use axum::routing::get;
use quick_xml::escape::escape;
use ringbox_node_base::App;
use ringbox_node_base::config::{Address, NodeEntry};
use ringbox_node_http::{Anyone, ApiError, ApiResult, Json, SignedIn};
use ringbox_proto::api::imap::{MailProgramSettings, MailSecurity, MailServer};
use ringbox_proto::api::status::NodeState;
use utoipa_axum::router::OpenApiRouter;

/// A node's port with TLS from the first byte, and its port with STARTTLS.
type Ports = fn(&NodeEntry) -> [&Option<Address>; 2];
const INCOMING: Ports = |node| [&node.imaps, &node.imap];
const OUTGOING: Ports = |node| [&node.submissions, &node.submission];

/// The autoconfig document, at both places where Thunderbird looks. It needs no sign-in.
pub fn routes() -> axum::Router<App> {
    axum::Router::new()
        .route("/mail/config-v1.1.xml", get(autoconfig))
        .route("/.well-known/autoconfig/mail/config-v1.1.xml", get(autoconfig))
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
        self_signed: app.tls.is_self_signed(),
        incoming: servers(&app, INCOMING),
        outgoing: servers(&app, OUTGOING),
    }))
}

async fn autoconfig(Anyone { app, ctx, .. }: Anyone) -> ApiResult<impl IntoResponse> {
    let domains = app.mail.domains(&ctx).await?;
    let incoming = servers(&app, INCOMING);
    let Some(domain) = domains.first().filter(|_| !incoming.is_empty()) else {
        return Err(ApiError::not_found("this ring has no mail domain, or no node serves IMAP"));
    };
    let mut lines = vec![
        r#"<?xml version="1.0" encoding="UTF-8"?>"#.to_owned(),
        r#"<clientConfig version="1.1">"#.to_owned(),
        format!(r#"  <emailProvider id="{}">"#, escape(domain)),
    ];
    lines.extend(domains.iter().map(|domain| element(2, "domain", domain)));
    lines.push(element(2, "displayName", &format!("Ringbox ({})", app.config.ring)));
    lines.push(element(2, "displayShortName", "Ringbox"));
    let outgoing = servers(&app, OUTGOING);
    lines.extend(incoming.iter().flat_map(|server| describe("incomingServer", "imap", server)));
    lines.extend(outgoing.iter().flat_map(|server| describe("outgoingServer", "smtp", server)));
    lines.push("  </emailProvider>\n</clientConfig>\n".to_owned());
    Ok(([(header::CONTENT_TYPE, "application/xml; charset=utf-8")], lines.join("\n")))
}

fn describe(name: &str, protocol: &str, server: &MailServer) -> [String; 7] {
    let socket_type = match server.security {
        MailSecurity::Tls => "SSL",
        MailSecurity::Starttls => "STARTTLS",
    };
    [
        format!(r#"    <{name} type="{protocol}">"#),
        element(3, "hostname", &server.host),
        element(3, "port", &server.port.to_string()),
        element(3, "socketType", socket_type),
        element(3, "username", "%EMAILADDRESS%"),
        // Thunderbird's name for a normal password, which here travels under TLS.
        element(3, "authentication", "password-cleartext"),
        format!("    </{name}>"),
    ]
}

fn element(depth: usize, name: &str, text: &str) -> String {
    format!("{}<{name}>{}</{name}>", "  ".repeat(depth), escape(text))
}

/// This node's servers, then those of the running nodes, then the rest.
fn servers(app: &App, ports: Ports) -> Vec<MailServer> {
    let members = app.store.members();
    let mut nodes: Vec<_> = app.config.nodes.iter().collect();
    nodes.sort_by_key(|node| {
        let runs = members.iter().any(|m| m.name == node.name && m.state == NodeState::Running);
        (node.name != app.config.node.name, !runs)
    });
    let mut servers = Vec::new();
    for node in nodes {
        let kinds = [MailSecurity::Tls, MailSecurity::Starttls];
        for (address, security) in ports(node).into_iter().zip(kinds) {
            let Some(address) = address else { continue };
            // The public name is the one on the certificate, and a wildcard cannot be called.
            let host = match node.host.is_some() || address.is_wildcard() {
                true => app.config.host_name_of(node),
                false => address.host.clone(),
            };
            let server = MailServer { host, port: address.port, security };
            if !servers.contains(&server) {
                servers.push(server);
            }
        }
    }
    servers
}
