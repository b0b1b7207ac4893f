//! Outlook's Autodiscover, in its plain XML form (MS-OXDSCLI).

use axum::extract::{DefaultBodyLimit, FromRequest, Request, State};
use axum::http::header;
use axum::response::IntoResponse;
use bytes::Bytes;
use quick_xml::escape::unescape;
use ringbox_node_base::App;
use ringbox_node_http::{ApiError, ApiResult, limits};
use ringbox_proto::api::imap::{MailSecurity, MailServer};
use tokio::time::timeout;

use super::{XML, best_servers, element, plain_address};

const START: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<Autodiscover xmlns="http://schemas.microsoft.com/exchange/autodiscover/responseschema/2006">
  <Response xmlns="http://schemas.microsoft.com/exchange/autodiscover/outlook/responseschema/2006a">
    <Account>
      <AccountType>email</AccountType>
      <Action>settings</Action>"#;
const END: &str = "    </Account>\n  </Response>\n</Autodiscover>\n";

pub(super) async fn autodiscover(
    State(app): State<App>,
    mut request: Request,
) -> ApiResult<impl IntoResponse> {
    DefaultBodyLimit::max(limits::SMALL_BODY_BYTES).apply(&mut request);
    let body = timeout(limits::HEAD_WAIT, Bytes::from_request(request, &app)).await;
    let invalid =
        || ApiError::bad_request("invalid", "send an Autodiscover request with an EMailAddress");
    let address = address_in(&body.map_err(|_| invalid())??).ok_or_else(invalid)?;
    let (address, (incoming, outgoing)) = (plain_address(&address)?, best_servers(&app)?);
    let mut lines = vec![START.to_owned()];
    lines.extend(describe("IMAP", &incoming, &address));
    lines.extend(outgoing.iter().flat_map(|server| describe("SMTP", server, &address)));
    lines.push(END.to_owned());
    Ok(([(header::CONTENT_TYPE, XML)], lines.join("\n")))
}

fn address_in(request: &[u8]) -> Option<String> {
    let (_, rest) = str::from_utf8(request).ok()?.split_once("EMailAddress>")?;
    Some(unescape(rest.split_once('<')?.0).ok()?.into_owned())
}

fn describe(protocol: &str, server: &MailServer, address: &str) -> Vec<String> {
    let encryption = match server.security {
        MailSecurity::Tls => "SSL",
        MailSecurity::Starttls => "TLS",
    };
    let fields = [
        ("Type", protocol),
        ("Server", &server.host),
        ("Port", &server.port.to_string()),
        ("LoginName", address),
        ("DomainRequired", "off"),
        ("SPA", "off"),
        ("SSL", "on"),
        ("Encryption", encryption),
        ("AuthRequired", "on"),
    ];
    let mut lines = vec!["      <Protocol>".to_owned()];
    lines.extend(fields.map(|(name, text)| element(4, name, text)));
    lines.push("      </Protocol>".to_owned());
    lines
}
