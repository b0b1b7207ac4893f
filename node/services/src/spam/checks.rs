//! The optional outside checks: DNS blocklists and rspamd. One that fails says nothing.

use std::net::{IpAddr, Ipv4Addr};

use futures_util::future::{BoxFuture, join_all};
use serde::Deserialize;
use tokio::time::timeout;

use super::{Spam, limits};

/// A label this long is taken for the key that a paid blocklist puts into its zone's name.
const KEY_CHARS: usize = 20;
/// The actions by which rspamd calls a message spam. The others only delay it.
const SPAM_ACTIONS: [&str; 5] =
    ["add header", "rewrite subject", "reject", "quarantine", "discard"];

/// The node's way to other servers. The services open no socket themselves, so they are lent it.
pub trait SpamChecks: Send + Sync {
    /// A name's IPv4 addresses. Empty if it has none.
    fn addresses<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<Vec<Ipv4Addr>, String>>;

    /// Gives the body of a successful reply, of at most [`limits::RSPAMD_REPLY_BYTES`].
    fn post<'a>(
        &'a self,
        url: &'a str,
        fields: &'a [(&'static str, &'a str)],
        body: Vec<u8>,
    ) -> BoxFuture<'a, Result<Vec<u8>, String>>;
}

/// How a message came from another server.
#[derive(Clone, Copy)]
pub(crate) struct Handover<'a> {
    pub address: IpAddr,
    pub greeting: &'a str,
    pub sender: &'a str,
    pub raw: &'a [u8],
}

#[derive(Deserialize)]
struct RspamdReply {
    action: String,
    score: Option<f64>,
}

impl Spam {
    /// What the outside checks hold against a message, a sentence each.
    pub(crate) async fn accusations(&self, mail: Handover<'_>) -> Vec<String> {
        let (settings, checks) = (self.settings.get(), &*self.shared.checks);
        let lists = settings.blocklists.iter().map(|zone| async move {
            heard(&shown(zone), ask_blocklist(checks, zone, mail.address.to_canonical())).await
        });
        let rspamd = async {
            let url = settings.rspamd.as_deref()?;
            heard("rspamd", ask_rspamd(checks, url, mail)).await
        };
        let (lists, rspamd) = tokio::join!(join_all(lists), rspamd);
        lists.into_iter().chain([rspamd]).flatten().collect()
    }
}

async fn heard(
    check: &str,
    asking: impl Future<Output = Result<Option<String>, String>>,
) -> Option<String> {
    let answer = timeout(limits::CHECK_WAIT, asking).await;
    answer.unwrap_or_else(|_| Err("no answer in time".into())).unwrap_or_else(|error| {
        tracing::warn!(check, error, "a message is judged without one of the spam checks");
        None
    })
}

async fn ask_blocklist(
    checks: &dyn SpamChecks,
    zone: &str,
    address: IpAddr,
) -> Result<Option<String>, String> {
    let ask = |address| async move {
        let answers = checks.addresses(&format!("{}.{zone}", reversed(address))).await;
        is_listing(&answers.map_err(|error| error.replace(zone, &shown(zone)))?)
    };
    if !ask(address).await? {
        return Ok(None);
    }
    // No list may hold this address (RFC 5782 §5). One that does has closed, and lists the world.
    let never_listed = IpAddr::from(Ipv4Addr::LOCALHOST);
    if address != never_listed && ask(never_listed).await == Ok(true) {
        return Err("it lists every address".into());
    }
    Ok(Some(format!("The server that sent it, {address}, is on the blocklist {}.", shown(zone))))
}

/// Lists answer with addresses outside this range to say that they refuse the question.
fn is_listing(answers: &[Ipv4Addr]) -> Result<bool, String> {
    match answers.iter().find(|answer| !matches!(answer.octets(), [127, 0, 0, 2..=254])) {
        Some(odd) => Err(format!("it answers {odd}, which is an error and no listing")),
        None => Ok(!answers.is_empty()),
    }
}

/// RFC 5782 §2.1 and §2.4.
fn reversed(address: IpAddr) -> String {
    let labels: Vec<String> = match address {
        IpAddr::V4(address) => address.octets().iter().rev().map(u8::to_string).collect(),
        IpAddr::V6(address) => {
            hex::encode(address.octets()).chars().rev().map(String::from).collect()
        }
    };
    labels.join(".")
}

fn shown(zone: &str) -> String {
    match zone.split_once('.') {
        Some((first, rest)) if first.len() >= KEY_CHARS && rest.contains('.') => rest.to_owned(),
        _ => zone.to_owned(),
    }
}

async fn ask_rspamd(
    checks: &dyn SpamChecks,
    url: &str,
    mail: Handover<'_>,
) -> Result<Option<String>, String> {
    if mail.raw.len() > limits::RSPAMD_MESSAGE_BYTES {
        return Ok(None);
    }
    let url = format!("{}/checkv2", url.trim_end_matches('/').trim_end_matches("/checkv2"));
    let address = mail.address.to_canonical().to_string();
    let fields = [("IP", address.as_str()), ("Helo", mail.greeting), ("From", mail.sender)];
    let reply = checks.post(&url, &fields, mail.raw.to_vec()).await?;
    let reply: RspamdReply =
        serde_json::from_slice(&reply).map_err(|error| format!("its reply is odd: {error}"))?;
    let score = reply.score.filter(|score| score.abs() < 1e6);
    let score = score.map(|score| format!(", with a score of {score:.1}")).unwrap_or_default();
    let is_spam = SPAM_ACTIONS.contains(&reply.action.replace('_', " ").as_str());
    Ok(is_spam.then(|| format!("rspamd takes it for spam{score}.")))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Answers for the names that begin so, and every request with one body.
    struct Canned(&'static [(&'static str, [u8; 4])], &'static str);

    impl SpamChecks for Canned {
        fn addresses<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<Vec<Ipv4Addr>, String>> {
            let answers = self.0.iter().filter(|(start, _)| name.starts_with(start));
            Box::pin(async { Ok(answers.map(|(_, answer)| Ipv4Addr::from(*answer)).collect()) })
        }

        fn post<'a>(
            &'a self,
            url: &'a str,
            _: &'a [(&'static str, &'a str)],
            _: Vec<u8>,
        ) -> BoxFuture<'a, Result<Vec<u8>, String>> {
            assert_eq!(url, "http://rspamd.test/checkv2");
            Box::pin(async { Ok(self.1.into()) })
        }
    }

    #[tokio::test]
    async fn only_a_true_listing_accuses_and_it_does_not_show_the_list_s_key() {
        let ask = async |answers, address: &str| {
            let zone = "abcdefghij0123456789abcdef.bl.test";
            ask_blocklist(&Canned(answers, ""), zone, address.parse().unwrap()).await
        };
        let listed = ask(&[("7.2.0.192.", [127, 0, 0, 4])], "192.0.2.7").await.unwrap().unwrap();
        assert!(listed.ends_with("192.0.2.7, is on the blocklist bl.test."), "{listed}");
        let v6 = &[(
            "b.a.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.8.b.d.0.1.0.0.2.a",
            [127, 0, 0, 2],
        )];
        assert!(ask(v6, "2001:db8::ab").await.unwrap().is_some());
        assert_eq!(ask(&[], "192.0.2.7").await, Ok(None));
        for refusal in [
            &[("7.", [127, 255, 255, 254])][..],
            &[("7.", [127, 0, 0, 1])],
            &[("7.", [192, 0, 2, 1])],
            &[("", [127, 0, 0, 2])],
        ] {
            assert!(ask(refusal, "192.0.2.7").await.is_err(), "{refusal:?}");
        }
    }

    #[tokio::test]
    async fn rspamd_accuses_only_by_an_action_that_means_spam() {
        let address = Ipv4Addr::LOCALHOST.into();
        let mail = Handover { address, greeting: "far.test", sender: "", raw: b"\r\n" };
        let ask = async |reply| ask_rspamd(&Canned(&[], reply), "http://rspamd.test/", mail).await;
        let accused = ask(r#"{"action": "add header", "score": 7.31}"#).await;
        assert_eq!(accused.unwrap().unwrap(), "rspamd takes it for spam, with a score of 7.3.");
        assert_eq!(ask(r#"{"action": "soft reject", "score": 20}"#).await, Ok(None));
        assert_eq!(ask(r#"{"action": "greylist"}"#).await, Ok(None));
        assert!(ask(r#"{"error": "busy"}"#).await.is_err() && ask("<html>").await.is_err());
    }
}
