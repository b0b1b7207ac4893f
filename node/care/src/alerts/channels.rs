//! Telling one channel of one alert.

use std::collections::BTreeSet;

use anyhow::{Result, anyhow};
use reqwest::RequestBuilder;
use ringbox_node_base::App;
use ringbox_proto::limits::care::CALL_WAIT;
use ringbox_services::delivery::Notice;
use ringbox_services::mail::Recipient;
use ringbox_store::Ctx;
use serde_json::json;
use url::Url;

use super::ledger::{Alert, Channel};
use crate::calls;

const ACCOUNTS_A_PAGE: u32 = 1000;

pub(super) fn all(app: &App) -> BTreeSet<Channel> {
    let alerts = &app.settings.get().alerts;
    let others = [
        alerts.inbox.then_some(Channel::Inboxes),
        alerts.webhook.as_ref().map(|_| Channel::Webhook),
    ];
    alerts.mail.iter().cloned().map(Channel::Mail).chain(others.into_iter().flatten()).collect()
}

impl Channel {
    pub(super) fn show(&self) -> &str {
        match self {
            Self::Inboxes => "the admins' inboxes",
            Self::Mail(address) => address,
            Self::Webhook => "the webhook",
        }
    }

    pub(super) async fn tell(&self, app: &App, alert: &Alert) -> Result<()> {
        match self {
            Self::Inboxes => tell_admins(app, &notice(app, alert)).await,
            Self::Mail(address) => mail(app, &notice(app, alert), address).await,
            Self::Webhook => {
                let Some(url) = &app.settings.get().alerts.webhook else { return Ok(()) };
                let ((code, node), state) =
                    (&alert.key, if alert.is_opening() { "open" } else { "closed" });
                let body = json!({"ring": app.config.ring, "code": code, "node": node, "message": alert.message, "state": state});
                call(url, |client| client.post(url.clone()).json(&body)).await
            }
        }
    }
}

pub(super) async fn call(
    url: &Url,
    request: impl FnOnce(reqwest::Client) -> RequestBuilder,
) -> Result<()> {
    let request = request(calls::client(url, None, CALL_WAIT).await?).timeout(CALL_WAIT);
    let status = request.send().await.map_err(calls::explain)?.status();
    if status.is_success() { Ok(()) } else { Err(anyhow!("it answered {status}")) }
}

fn notice(app: &App, alert: &Alert) -> Notice {
    let ((code, node), ring, message) = (&alert.key, &app.config.ring, &alert.message);
    let what = node.as_ref().map_or_else(|| code.clone(), |node| format!("{code} on node {node}"));
    let page = app.public_url().unwrap_or_else(|| app.config.node.url());
    let (word, text) = match alert.is_opening() {
        true => ("Problem", format!("{message}\n\nYou will be told when it is over.")),
        false => ("Resolved", format!("This problem is over:\n\n{message}")),
    };
    Notice {
        id: format!("alert {what} {} {}", alert.turn, alert.at_ms),
        subject: format!("[Ringbox {ring}] {word}: {what}"),
        text: format!("{text}\n\n{page}/admin\n"),
    }
}

/// One admin whose mailbox cannot take it does not keep it from the others.
async fn tell_admins(app: &App, notice: &Notice) -> Result<()> {
    let (ctx, mut after, mut outcome) = (Ctx::strict(), None, Ok(()));
    loop {
        let page = app.auth.accounts(&ctx, after.as_deref(), ACCOUNTS_A_PAGE).await?;
        for admin in page.items.iter().filter(|it| it.admin && !it.disabled) {
            outcome =
                outcome.and(app.delivery.file_notice(&ctx, notice, admin.id, &admin.name).await);
        }
        after = page.next;
        if after.is_none() {
            return Ok(outcome?);
        }
    }
}

/// Mail for outside does not go by the queue, which needs a quorum.
async fn mail(app: &App, notice: &Notice, to: &str) -> Result<()> {
    let ctx = Ctx::strict().allowing_stale().in_a_hurry(CALL_WAIT / 20);
    if app.mail.resolve(&ctx, to).await.is_ok_and(|it| it != Recipient::Remote) {
        return Ok(app.delivery.send_notice(&Ctx::strict(), notice, to).await?);
    }
    let (sender, raw) = app.delivery.sealed_notice(&ctx, notice, to).await?;
    (app.send_now)(app.clone(), sender, to.to_owned(), raw)
        .await
        .map_err(|problem| anyhow!("{problem}"))
}
