//! Flagging, moving, copying and deleting messages.

use axum::http::StatusCode;
use ringbox_node_http::{ApiResult, Json, Path, Query};
use ringbox_proto::api::groups::TargetSpaceQuery;
use ringbox_proto::api::mail::{Carrying, ChangedMessages, Flagging, MessageSelection};
use ringbox_services::mail::{
    Expunge, Filter, FlagChange, Flags, MailError, MailSpace, MailboxId, MailboxName, Role, Uid,
};

use super::MyMail;

route_table![flag_messages, move_messages, copy_messages, expunge_messages, delete_message];

/// Add and remove flags
#[utoipa::path(post, path = "/mailboxes/{mailbox}/flags", tag = "mail",
    params(("mailbox" = String, Path)), request_body = Flagging,
    responses((status = 200, body = ChangedMessages)))]
async fn flag_messages(
    my: MyMail,
    Path(name): Path<String>,
    Json(flagging): Json<Flagging>,
) -> ApiResult<Json<ChangedMessages>> {
    let (add, remove) = (Flags::parse(&flagging.add)?, Flags::parse(&flagging.remove)?);
    let (mailbox, uids) = my.select(&name, flagging.messages).await?;
    let change = FlagChange::Amend { add, remove };
    let messages = my.mail.change_flags(mailbox, &uids, &change).await?;
    Ok(changed(messages.iter().map(|message| message.uid)))
}

/// Move messages to another mailbox
#[utoipa::path(post, path = "/mailboxes/{mailbox}/move", tag = "mail",
    params(("mailbox" = String, Path), TargetSpaceQuery), request_body = Carrying,
    responses((status = 200, body = ChangedMessages)))]
async fn move_messages(
    my: MyMail,
    Path(name): Path<String>,
    Query(query): Query<TargetSpaceQuery>,
    Json(carrying): Json<Carrying>,
) -> ApiResult<Json<ChangedMessages>> {
    let other = my.other(query.to_space.as_deref()).await?;
    let (from, uids, to) = my.select_to_carry(&name, &other, carrying).await?;
    let moved = my.mail.move_to(from, &uids, &other, to).await?;
    Ok(changed(moved.iter().map(|carried| carried.to)))
}

/// Copy messages to another mailbox
#[utoipa::path(post, path = "/mailboxes/{mailbox}/copy", tag = "mail",
    params(("mailbox" = String, Path), TargetSpaceQuery), request_body = Carrying,
    responses((status = 200, body = ChangedMessages)))]
async fn copy_messages(
    my: MyMail,
    Path(name): Path<String>,
    Query(query): Query<TargetSpaceQuery>,
    Json(carrying): Json<Carrying>,
) -> ApiResult<Json<ChangedMessages>> {
    let other = my.other(query.to_space.as_deref()).await?;
    let (from, uids, to) = my.select_to_carry(&name, &other, carrying).await?;
    let copied = my.mail.copy_to(from, &uids, &other, to).await?;
    Ok(changed(copied.iter().map(|carried| carried.to)))
}

/// Delete messages for good
#[utoipa::path(post, path = "/mailboxes/{mailbox}/expunge", tag = "mail",
    params(("mailbox" = String, Path)), request_body = MessageSelection,
    responses((status = 200, body = ChangedMessages)))]
async fn expunge_messages(
    my: MyMail,
    Path(name): Path<String>,
    Json(selection): Json<MessageSelection>,
) -> ApiResult<Json<ChangedMessages>> {
    let (mailbox, uids) = my.select(&name, selection).await?;
    Ok(changed(my.mail.expunge(mailbox, &uids, Expunge::All).await?.into_iter()))
}

/// Move a message to Trash, or delete it for good if it is there
#[utoipa::path(delete, path = "/mailboxes/{mailbox}/messages/{uid}", tag = "mail",
    params(("mailbox" = String, Path), ("uid" = u32, Path)), responses((status = 204)))]
async fn delete_message(
    my: MyMail,
    Path((name, uid)): Path<(String, u32)>,
) -> ApiResult<StatusCode> {
    let (mailbox, trash, uids) = (my.mailbox(&name).await?.id, Role::Trash.id(), [Uid(uid)]);
    let reached = match mailbox == trash {
        true => my.mail.expunge(trash, &uids, Expunge::All).await?.len(),
        false => my.mail.move_messages(mailbox, &uids, trash).await?.len(),
    };
    if reached == 0 { Err(MailError::NoSuchMessage.into()) } else { Ok(StatusCode::NO_CONTENT) }
}

impl MyMail {
    async fn select_to_carry(
        &self,
        from: &str,
        other: &MailSpace,
        given: Carrying,
    ) -> ApiResult<(MailboxId, Vec<Uid>, MailboxId)> {
        let to = other.mailbox(&MailboxName::parse(&given.to)?).await?.id;
        let (from, uids) = self.select(from, given.messages).await?;
        Ok((from, uids, to))
    }

    async fn select(
        &self,
        name: &str,
        given: MessageSelection,
    ) -> ApiResult<(MailboxId, Vec<Uid>)> {
        let mailbox = self.mailbox(name).await?.id;
        let mut uids: Vec<_> = given.uids.into_iter().map(Uid).collect();
        if let Some(below) = given.below {
            let all = self.mail.find(mailbox, &Filter::default()).await?;
            uids.extend(all.into_iter().filter(|uid| uid.0 < below));
        }
        Ok((mailbox, uids))
    }
}

fn changed(uids: impl Iterator<Item = Uid>) -> Json<ChangedMessages> {
    Json(ChangedMessages { uids: uids.map(|uid| uid.0).collect() })
}
