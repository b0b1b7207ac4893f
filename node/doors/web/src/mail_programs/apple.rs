//! A configuration profile, which sets up Mail on an iPhone, an iPad or a Mac. It holds no password.

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use quick_xml::escape::escape;
use ringbox_node_base::App;
use ringbox_node_http::{ApiResult, Query};
use ringbox_proto::api::imap::MailServer;
use serde::Deserialize;

use super::{best_servers, plain_address};

const START: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">"#;

#[derive(Deserialize)]
pub(super) struct ProfileQuery {
    email: String,
}

pub(super) async fn profile(
    State(app): State<App>,
    Query(query): Query<ProfileQuery>,
) -> ApiResult<impl IntoResponse> {
    let (address, (incoming, outgoing)) = (plain_address(&query.email)?, best_servers(&app)?);
    let ring = &app.config.ring;
    // A device replaces a profile by one with the same identifier, so these never change.
    let payload = |kind: &str, name: &str, fields: String| {
        let hash = blake3::hash(format!("{ring} {address} {kind}").as_bytes());
        let id = uuid::Builder::from_custom_bytes(std::array::from_fn(|at| hash.as_bytes()[at]))
            .into_uuid();
        let head = [
            text("PayloadType", kind),
            text("PayloadDisplayName", name),
            text("PayloadIdentifier", &format!("ringbox.{id}")),
            text("PayloadUUID", &id.to_string()),
            field("PayloadVersion", "<integer>1</integer>"),
        ];
        format!("<dict>\n{}{fields}</dict>\n", head.concat())
    };
    let account = [
        text("EmailAccountType", "EmailTypeIMAP"),
        text("EmailAccountDescription", &address),
        text("EmailAddress", &address),
        describe("Incoming", &incoming, &address),
        outgoing.map(|server| describe("Outgoing", &server, &address)).unwrap_or_default(),
        field("OutgoingPasswordSameAsIncomingPassword", "<true/>"),
    ];
    let mut payloads = payload("com.apple.mail.managed", &address, account.concat());
    if let Some(certificate) = own_authority(&app) {
        let content = field("PayloadContent", &format!("<data>{certificate}</data>"));
        payloads +=
            &payload("com.apple.security.root", &format!("The authority of {ring}"), content);
    }
    let content = field("PayloadContent", &format!("<array>\n{payloads}</array>"));
    let profile = payload("Configuration", &format!("Ringbox ({ring})"), content);
    let headers = [
        (header::CONTENT_TYPE, "application/x-apple-aspen-config"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"mail.mobileconfig\""),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    Ok((headers, format!("{START}\n{profile}</plist>\n")))
}

/// The ring's authority in base64, if the mail doors show a certificate that it has issued.
fn own_authority(app: &App) -> Option<String> {
    let shown = app.tls.shown();
    let pem = shown.authority.filter(|_| shown.is_from_the_ring && app.tls.is_self_made())?;
    Some(pem.lines().skip(1).take_while(|line| !line.starts_with("-----")).collect())
}

/// `UseSSL` means TLS from the first byte or STARTTLS, whichever the port speaks.
fn describe(way: &str, server: &MailServer, address: &str) -> String {
    let key = |name: &str| format!("{way}MailServer{name}");
    [
        text(&key("HostName"), &server.host),
        field(&key("PortNumber"), &format!("<integer>{}</integer>", server.port)),
        field(&key("UseSSL"), "<true/>"),
        text(&key("Authentication"), "EmailAuthPassword"),
        text(&key("Username"), address),
    ]
    .concat()
}

fn text(key: &str, text: &str) -> String {
    field(key, &format!("<string>{}</string>", escape(text)))
}

fn field(key: &str, markup: &str) -> String {
    format!("<key>{key}</key>{markup}\n")
}
