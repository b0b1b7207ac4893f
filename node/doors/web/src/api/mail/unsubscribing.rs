//! Leaving a mailing list: by one click (RFC 8058), or else by mail, or else by a link.
//!
//! The URL is a stranger's. So the node connects only to public addresses that it has looked up
//! itself, follows no redirect, sends nothing of the user's, and reads no more than the status.
//! The recipient and the text of a mail are a stranger's too, so one is never sent in place of a
//! click that failed: the user must have been shown its address.

use std::error::Error;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use axum::http::header;
use percent_encoding::percent_decode_str;
use reqwest::{Certificate, Client, redirect};
use ringbox_node_base::App;
use ringbox_node_base::config::read_text;
use ringbox_node_base::public::is_public;
use ringbox_node_http::{ApiError, ApiResult, Json, Path, Query};
use ringbox_proto::api::finding::Unsubscription;
use ringbox_proto::api::mail::Composition;
use ringbox_proto::limits::finding::UNSUBSCRIBE_WAIT;
use ringbox_services::mail::{ListOffer, Uid};
use serde::Deserialize;
use url::{Host, Url};
use utoipa::IntoParams;

use super::MyMail;

/// How many of a host's addresses are tried.
const ADDRESSES: usize = 4;
/// A list needs a command and a token, and has no business dictating a letter.
const COMMAND_BYTES: usize = 500;

route_table![read_unsubscription & unsubscribe];

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct MethodQuery {
    /// `one_click`, `mail` or `link`. Without it, the one that `GET` tells.
    method: Option<String>,
}

/// Tell how the list that sent a message would be left
#[utoipa::path(get, path = "/mailboxes/{mailbox}/messages/{uid}/unsubscribe", tag = "mail",
    params(("mailbox" = String, Path), ("uid" = u32, Path)),
    responses((status = 200, body = Unsubscription)))]
async fn read_unsubscription(
    my: MyMail,
    Path((name, uid)): Path<(String, u32)>,
) -> ApiResult<Json<Unsubscription>> {
    let offer = my.mail.list_offer(my.mailbox(&name).await?.id, Uid(uid)).await?;
    Ok(Json(ways(&offer).first().map(|way| way.told(offer.is_done)).unwrap_or_default()))
}

/// Leave the list that sent a message, or get the link by which to do so
#[utoipa::path(post, path = "/mailboxes/{mailbox}/messages/{uid}/unsubscribe", tag = "mail",
    params(("mailbox" = String, Path), ("uid" = u32, Path), MethodQuery),
    responses((status = 200, body = Unsubscription),
        (status = 404, description = "The message offers no way")))]
async fn unsubscribe(
    my: MyMail,
    Path((name, uid)): Path<(String, u32)>,
    Query(MethodQuery { method }): Query<MethodQuery>,
) -> ApiResult<Json<Unsubscription>> {
    let (mailbox, uid) = (my.mailbox(&name).await?.id, Uid(uid));
    let offer = my.mail.list_offer(mailbox, uid).await?;
    let ways = ways(&offer);
    let way = ways.iter().find(|way| method.as_deref().is_none_or(|it| it == way.method()));
    let way = way.ok_or_else(|| ApiError::not_found("this message offers no such way to leave"))?;
    match way {
        _ if offer.is_done => return Ok(Json(way.told(true))),
        Way::Link(_) => return Ok(Json(way.told(false))),
        Way::Mail(request) => write(&my, &offer, request).await?,
        Way::OneClick(url) => {
            if let Err(cause) = post(&my.app, url).await {
                tracing::info!(host = url.host_str(), cause, "a list was not left by one click");
                return Ok(Json(Way::Link(url.clone()).told(false)));
            }
        }
    }
    my.mail.note_unsubscribed(mailbox, uid).await?;
    Ok(Json(way.told(true)))
}

#[derive(Debug, PartialEq)]
enum Way {
    OneClick(Url),
    Mail(Mailto),
    Link(Url),
}

#[derive(Debug, PartialEq)]
struct Mailto {
    to: String,
    subject: String,
    text: String,
}

impl Way {
    fn method(&self) -> &'static str {
        match self {
            Self::OneClick(_) => "one_click",
            Self::Mail(_) => "mail",
            Self::Link(_) => "link",
        }
    }

    fn told(&self, done: bool) -> Unsubscription {
        let target = match self {
            Self::OneClick(url) => url.host_str().unwrap_or_default(),
            Self::Mail(request) => request.to.as_str(),
            Self::Link(url) => url.as_str(),
        };
        let mut told = Unsubscription::default();
        (told.method, told.target, told.done) =
            (Some(self.method().into()), Some(target.into()), done);
        told
    }
}

/// The best first.
fn ways(offer: &ListOffer) -> Vec<Way> {
    let urls = offer.urls.iter().filter_map(|url| Url::parse(url).ok());
    let urls =
        Vec::from_iter(urls.filter(|it| it.username().is_empty() && it.password().is_none()));
    let first = |scheme: &str| urls.iter().find(|url| url.scheme() == scheme).cloned();
    let ways = [
        first("https").filter(|_| offer.may_post).map(Way::OneClick),
        urls.iter().find_map(mailto).filter(|_| offer.may_write).map(Way::Mail),
        first("https").or_else(|| first("http")).map(Way::Link),
    ];
    ways.into_iter().flatten().collect()
}

/// One recipient, a subject and a text (RFC 6068). Further recipients and fields are not obeyed.
fn mailto(url: &Url) -> Option<Mailto> {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let field = |name: &str| {
        let mut fields = url.query()?.split('&').filter_map(|field| field.split_once('='));
        fields.find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| decoded(value))
    };
    let to = decoded(url.path());
    let is_one = to.matches('@').count() == 1
        && !to.contains(|c: char| c.is_whitespace() || c.is_control() || ",;<>".contains(c));
    let [subject, text] = ["subject", "body"].map(|it| field(it).unwrap_or("unsubscribe".into()));
    let is_command = |it: &str| it.len() <= COMMAND_BYTES && !it.trim().contains(char::is_control);
    (url.scheme() == "mailto" && is_one && is_command(&subject) && is_command(&text))
        .then_some(Mailto { to, subject, text })
}

/// Writes from the address that the list wrote to, since that is the one that it knows.
async fn write(my: &MyMail, offer: &ListOffer, request: &Mailto) -> ApiResult<()> {
    let own = my.mail.addresses_for(&my.caller).await?;
    let is_own = |address: &&String| own.iter().any(|own| own.eq_ignore_ascii_case(address));
    let composition = Composition {
        from: offer.recipients.iter().find(is_own).cloned(),
        to: vec![request.to.clone()],
        subject: request.subject.clone(),
        text: request.text.clone(),
        ..Composition::default()
    };
    my.composer().send(composition).await?;
    Ok(())
}

async fn post(app: &App, url: &Url) -> Result<(), String> {
    let posting = async {
        let addresses = allowed_addresses(app, url).await?;
        let host = url.host_str().unwrap_or_default().to_owned();
        let ca_file = app.settings.get().mail.ca_file.clone();
        let client = tokio::task::spawn_blocking(move || client(&host, &addresses, ca_file)).await;
        let request = client.map_err(|error| error.to_string())??.post(url.clone());
        let request = request.header(header::CONTENT_TYPE, "application/x-www-form-urlencoded");
        let reply = request.body("List-Unsubscribe=One-Click").send().await;
        match reply.map_err(unreached)?.status() {
            status if status.is_success() => Ok(()),
            status => Err(format!("the list's server answered {status}")),
        }
    };
    let outcome = tokio::time::timeout(UNSUBSCRIBE_WAIT, posting).await;
    outcome.map_err(|_| "the list's server did not answer in time".to_owned())?
}

/// reqwest's own words say only that a request failed, and give the URL, which is a secret.
fn unreached(error: reqwest::Error) -> String {
    let causes = std::iter::successors(error.source(), |&cause| cause.source());
    let cause = causes.last().map(|cause| format!(": {cause}")).unwrap_or_default();
    format!("the list's server cannot be reached{cause}")
}

async fn allowed_addresses(app: &App, url: &Url) -> Result<Vec<SocketAddr>, String> {
    let found: Vec<IpAddr> = match url.host() {
        Some(Host::Domain(name)) => app.dns.addresses(name).await.map_err(|it| it.to_string())?,
        Some(Host::Ipv4(address)) => vec![address.into()],
        Some(Host::Ipv6(address)) => vec![address.into()],
        None => Vec::new(),
    };
    let allows_private = app.settings.get().mail.allow_private_targets;
    let allowed = found.into_iter().filter(|address| allows_private || is_public(*address));
    let port = url.port_or_known_default().unwrap_or_default();
    let allowed = Vec::from_iter(allowed.take(ADDRESSES).map(|it| SocketAddr::new(it, port)));
    if allowed.is_empty() {
        return Err("the list's server has no public address".into());
    }
    Ok(allowed)
}

/// It reads the machine's certificate authorities, so it blocks.
fn client(
    host: &str,
    addresses: &[SocketAddr],
    ca_file: Option<PathBuf>,
) -> Result<Client, String> {
    let pem = ca_file.map(|path| read_text(&path)).transpose();
    let pem = pem.map_err(|error| format!("cannot read mail.ca_file ({error})"))?;
    let build = || {
        Client::builder()
            .tls_certs_merge(Certificate::from_pem_bundle(pem.unwrap_or_default().as_bytes())?)
            .no_proxy()
            .redirect(redirect::Policy::none())
            .resolve_to_addrs(host, addresses)
            .user_agent("Ringbox")
            .build()
    };
    build().map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_recipient_and_only_web_links_are_taken() {
        let urls = [
            "javascript:alert(1)",
            "https://bank.test@l.test/",
            "mailto:a@l.test,b@l.test",
            "mailto:a@l.test%0D%0ABcc:x",
            "mailto:boss@l.test?body=Dear%20Sir,%0AI%20resign.",
            "mailto:leave+7@l.test?cc=x@y.test&Subject=a+b%20c",
            "http://l.test/u",
        ];
        let (urls, recipients) = (urls.map(String::from).into(), Vec::new());
        let offer = ListOffer { urls, may_post: true, may_write: true, recipients, is_done: false };
        let [to, subject, text] = ["leave+7@l.test", "a+b c", "unsubscribe"].map(String::from);
        let link = Way::Link("http://l.test/u".parse().unwrap());
        assert_eq!(ways(&offer), [Way::Mail(Mailto { to, subject, text }), link]);
    }
}
