//! The account's mailboxes with their counts, and changes to the tree.

use axum::http::StatusCode;
use ringbox_node_http::{ApiResult, Json, Path, Query, Stopping};
use ringbox_proto::api::mail::{
    MailOverview, MailboxInfo, MailboxNaming, MailboxRemoval, OverviewQuery,
};
use ringbox_proto::limits::auth::MEMBERSHIP_CHECK_EVERY;
use ringbox_proto::limits::mail::CHANGE_WAIT;
use ringbox_services::mail::{MailError, Mailbox, MailboxName, Status, Subscriptions};
use ringbox_store::Watch;
use tokio::time::{Instant, timeout, timeout_at};

use super::MyMail;

route_table![list_mailboxes & create_mailbox, rename_mailbox & delete_mailbox];

/// List the mailboxes, or wait for a change in them
#[utoipa::path(get, path = "/mailboxes", tag = "mail", params(OverviewQuery),
    responses((status = 200, body = MailOverview)))]
async fn list_mailboxes(
    my: MyMail,
    Query(query): Query<OverviewQuery>,
    Stopping(stopping): Stopping,
) -> ApiResult<Json<MailOverview>> {
    let deadline = Instant::now() + CHANGE_WAIT;
    let mut watch = query.wait.as_ref().map(|_| my.mail.watch());
    let (mailboxes, state) = loop {
        let mailboxes = my.mail.overview().await?;
        let state = state_of(&mailboxes);
        let Some(watch) = watch.as_mut().filter(|_| query.wait.as_ref() == Some(&state)) else {
            break (mailboxes, state);
        };
        let change = stopping.run_until_cancelled(timeout_at(deadline, changed(&my, watch)));
        let Some(Ok(changed)) = change.await else { break (mailboxes, state) };
        changed?;
    };
    let (usage, addresses) = tokio::try_join!(my.mail.usage(), my.mail.addresses_for(&my.caller))?;
    Ok(Json(MailOverview {
        mailboxes: mailboxes.iter().map(|(mailbox, status)| info(mailbox, status)).collect(),
        addresses,
        used: usage.used_bytes,
        quota: usage.quota_bytes,
        max_size: my.app.mail.settings().max_message_bytes,
        state,
    }))
}

/// Waits for a change. It fails as soon as the caller has left the group whose mail it is.
async fn changed(my: &MyMail, watch: &mut Watch) -> ApiResult<()> {
    if !my.mail.is_shared() {
        watch.changed().await;
        return Ok(());
    }
    loop {
        let has_changed = timeout(MEMBERSHIP_CHECK_EVERY, watch.changed()).await.is_ok();
        my.mail.check_access().await?;
        if has_changed {
            return Ok(());
        }
    }
}

/// Make a mailbox, and the parents that it lacks
#[utoipa::path(post, path = "/mailboxes", tag = "mail", request_body = MailboxNaming,
    responses((status = 201, body = MailboxInfo), (status = 409, description = "It exists")))]
async fn create_mailbox(
    my: MyMail,
    Json(naming): Json<MailboxNaming>,
) -> ApiResult<(StatusCode, Json<MailboxInfo>)> {
    let name = MailboxName::parse(&naming.name)?;
    let mailbox = my.mail.create_mailbox(&name, Subscriptions::Follow).await?;
    let status = my.mail.status(mailbox.id).await?;
    Ok((StatusCode::CREATED, Json(info(&mailbox, &status))))
}

/// Rename a mailbox and those inside it
#[utoipa::path(patch, path = "/mailboxes/{mailbox}", tag = "mail",
    params(("mailbox" = String, Path)), request_body = MailboxNaming, responses((status = 204)))]
async fn rename_mailbox(
    my: MyMail,
    Path(name): Path<String>,
    Json(naming): Json<MailboxNaming>,
) -> ApiResult<StatusCode> {
    let (from, to) = (MailboxName::parse(&name)?, MailboxName::parse(&naming.name)?);
    if from.role().is_some() {
        return Err(MailError::StandardMailbox.into());
    }
    my.mail.rename_mailbox(&from, &to, Subscriptions::Follow).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Delete a mailbox
#[utoipa::path(delete, path = "/mailboxes/{mailbox}", tag = "mail",
    params(("mailbox" = String, Path), MailboxRemoval),
    responses((status = 204), (status = 409, description = "It holds messages or mailboxes")))]
async fn delete_mailbox(
    my: MyMail,
    Path(name): Path<String>,
    Query(removal): Query<MailboxRemoval>,
) -> ApiResult<StatusCode> {
    let name = MailboxName::parse(&name)?;
    match removal.recursive {
        true => my.mail.delete_mailbox(&name, Subscriptions::Follow).await?,
        false => my.mail.delete_empty_mailbox(&name, Subscriptions::Follow).await?,
    }
    Ok(StatusCode::NO_CONTENT)
}

fn info(mailbox: &Mailbox, status: &Status) -> MailboxInfo {
    MailboxInfo {
        name: mailbox.name.to_string(),
        standard: mailbox.id.role().is_some(),
        messages: status.messages,
        unseen: status.unseen,
        uid_validity: mailbox.uid_validity,
        uid_next: status.uid_next.0,
        modseq: status.modseq.0,
    }
}

fn state_of(mailboxes: &[(Mailbox, Status)]) -> String {
    let mut hasher = blake3::Hasher::new();
    for (Mailbox { name, uid_validity, .. }, status) in mailboxes {
        hasher.update(format!("{uid_validity} {} {name}\n", status.modseq.0).as_bytes());
    }
    hex::encode(&hasher.finalize().as_bytes()[..8])
}
