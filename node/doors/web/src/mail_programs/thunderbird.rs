//! Thunderbird's autoconfig document.

use axum::http::header;
use axum::response::IntoResponse;
use quick_xml::escape::escape;
use ringbox_node_http::{Anyone, ApiError, ApiResult};
use ringbox_proto::api::imap::{MailSecurity, MailServer};

use super::{INCOMING, OUTGOING, XML, element, servers};

pub(super) async fn autoconfig(Anyone { app, ctx, .. }: Anyone) -> ApiResult<impl IntoResponse> {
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
    Ok(([(header::CONTENT_TYPE, XML)], lines.join("\n")))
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
