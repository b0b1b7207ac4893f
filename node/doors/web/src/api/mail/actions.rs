//! Actions on whole conversations and on all that a list holds, and undoing them.

use std::collections::HashMap;

use ringbox_node_http::{ApiError, ApiResult, Json, Path};
use ringbox_proto::api::finding::{ActionProgress, MailAction};
use ringbox_proto::api::mail::MessageFilter;
use ringbox_proto::limits::finding::ACTION_THREADS;
use ringbox_services::mail::{
    ActionId, AsOf, Choice, Deed, Flag, Flags, MailError, MailboxName, Role, ThreadId, Uid,
};

use super::MyMail;

route_table![act_on_messages, undo_action];

/// Flag, move or delete conversations, or all of a list; ask again while any remain
#[utoipa::path(put, path = "/mail/actions/{id}", tag = "mail",
    params(("id" = String, Path, description = "Any name that is new, of letters, digits, - and _")),
    request_body = MailAction, responses((status = 200, body = ActionProgress)))]
async fn act_on_messages(
    my: MyMail,
    Path(id): Path<String>,
    Json(given): Json<MailAction>,
) -> ApiResult<Json<ActionProgress>> {
    let (id, request) =
        (ActionId::parse(&id)?, serde_json::to_vec(&given).map_err(ApiError::internal)?);
    let deed = deed_of(&my, &given).await?;
    let mut choice = choice_of(&my, given).await?;
    // Flags are for sent copies too, except that one's own mail is never unread.
    choice.includes_sent |= matches!(&deed, Deed::Flag { remove, .. } if !remove.has(Flag::Seen));
    Ok(Json(my.mail.act((id, &request), &deed, &choice).await?))
}

/// Undo an action; ask again while any messages remain
#[utoipa::path(post, path = "/mail/actions/{id}/undo", tag = "mail", params(("id" = String, Path)),
    responses((status = 200, body = ActionProgress),
        (status = 404, description = "There is no such action, or no longer")))]
async fn undo_action(my: MyMail, Path(id): Path<String>) -> ApiResult<Json<ActionProgress>> {
    let progress = my.mail.undo(ActionId::parse(&id)?, &my.caller).await?;
    progress.map(Json).ok_or_else(|| ApiError::not_found("this action can no longer be undone"))
}

fn invalid(why: impl Into<String>) -> ApiError {
    ApiError::bad_request("invalid", why)
}

async fn deed_of(my: &MyMail, given: &MailAction) -> ApiResult<Deed> {
    let has_flags = !(given.add.is_empty() && given.remove.is_empty());
    Ok(match (given.action.as_str(), has_flags, &given.to, given.to_space.as_deref()) {
        ("flag", true, None, None) => {
            Deed::Flag { add: Flags::parse(&given.add)?, remove: Flags::parse(&given.remove)? }
        }
        ("move", false, Some(to), space) => {
            let space = my.other(space).await?;
            Deed::Move { to: space.mailbox(&MailboxName::parse(to)?).await?.id, space }
        }
        ("delete", false, None, None) => {
            Deed::Move { space: my.mail.clone(), to: Role::Trash.id() }
        }
        ("expunge", false, None, None) => Deed::Expunge,
        _ => {
            return Err(invalid(
                "action is flag (with add or remove), move (with to), delete or expunge",
            ));
        }
    })
}

async fn choice_of(my: &MyMail, given: MailAction) -> ApiResult<Choice> {
    let is_of_list = given.all || !given.threads.is_empty();
    if !is_of_list && given.messages.is_empty() {
        return Err(invalid("choose messages, threads or all"));
    } else if given.threads.len() + given.except_threads.len() > ACTION_THREADS {
        return Err(invalid(format!("an action names at most {ACTION_THREADS} conversations")));
    }
    let mailboxes = my.mail.mailboxes().await?;
    let ids: HashMap<_, _> = mailboxes.iter().map(|it| (&it.name, it.id)).collect();
    let id_of =
        |name: &str| ids.get(&MailboxName::parse(name)?).copied().ok_or(MailError::NoSuchMailbox);
    let threads =
        |ids: &[String]| ids.iter().map(|id| id.parse()).collect::<Result<Vec<ThreadId>, _>>();
    let places = given.messages.iter().map(|it| Ok((id_of(&it.mailbox)?, Uid(it.uid))));
    let filter = MessageFilter { q: given.q, unseen: given.unseen, flagged: given.flagged };
    let excepted = threads(&given.except_threads)?;
    Ok(Choice {
        places: places.collect::<Result<_, MailError>>()?,
        threads: threads(&given.threads)?,
        all_but: given.all.then(|| excepted.into_iter().collect()),
        mailbox: given.mailbox.as_deref().map(id_of).transpose()?,
        filter: my.filter(&filter, given.utc_offset, &mailboxes)?,
        as_of: match is_of_list {
            true => given.as_of.unwrap_or_default().parse()?,
            false => AsOf::default(),
        },
        includes_sent: given.include_sent,
    })
}
