//! Lists of messages: a mailbox, a search of all mailboxes, a conversation. None reads a body.

use ringbox_node_http::{
    ApiError, ApiResult, Json, Paging, Path, Query, refuse_if_stale_and_empty,
};
use ringbox_proto::api::mail::{ContactQuery, Contacts, Conversation, MessageFilter, MessagePage};
use ringbox_proto::limits::mail::PAGE_MESSAGES;
use ringbox_services::mail::{self, Filter, MailboxId, Order, Uid};

use super::MyMail;
use super::detail::summaries;

route_table![list_messages, search_mail, read_conversation, complete_contact];

/// List or search one mailbox, newest first
#[utoipa::path(get, path = "/mailboxes/{mailbox}/messages", tag = "mail",
    params(("mailbox" = String, Path), MessageFilter, Paging),
    responses((status = 200, body = MessagePage)))]
async fn list_messages(
    my: MyMail,
    Path(name): Path<String>,
    Query(filter): Query<MessageFilter>,
    paging: Paging,
) -> ApiResult<Json<MessagePage>> {
    let (filter, limit) = (filter_of(&filter)?, paging.limit().min(PAGE_MESSAGES));
    let last = match &paging.after {
        Some(after) => Uid(after.parse::<u32>().map_err(|_| bad_cursor())?.saturating_sub(1)),
        None => Uid::MAX,
    };
    let mailbox = my.mailbox(&name).await?;
    let (uids, more, total) = page_of(&my, mailbox.id, &filter, last, limit).await?;
    let places: Vec<_> = uids.iter().map(|uid| (mailbox.id, *uid)).collect();
    let messages = summaries(vec![mailbox], my.mail.listed(&places).await?).await?;
    refuse_if_stale_and_empty(&my.ctx, &messages)?;
    let next = uids.last().filter(|_| more).map(Uid::to_string);
    Ok(Json(MessagePage { messages, total, truncated: false, next }))
}

/// The UIDs from `last` down, whether more follow, and how many match in all.
async fn page_of(
    my: &MyMail,
    mailbox: MailboxId,
    filter: &Filter,
    last: Uid,
    limit: u32,
) -> ApiResult<(Vec<Uid>, bool, u64)> {
    if filter.is_empty() {
        let page = my.mail.list(mailbox, Uid::MIN..=last, Order::NewestFirst, limit).await?;
        let uids = page.messages.iter().map(|message| message.uid).collect();
        return Ok((uids, page.more, page.status.messages));
    }
    let all = my.mail.find(mailbox, filter).await?;
    let (page, more) = front(&all[all.partition_point(|uid| *uid > last)..], limit);
    Ok((page.to_vec(), more, all.len() as u64))
}

/// Search every mailbox but Junk and Trash, latest arrival first
#[utoipa::path(get, path = "/mail/search", tag = "mail", params(MessageFilter, Paging),
    responses((status = 200, body = MessagePage)))]
async fn search_mail(
    my: MyMail,
    Query(filter): Query<MessageFilter>,
    paging: Paging,
) -> ApiResult<Json<MessagePage>> {
    let after = paging.after.as_deref().map(|after| parse_rank(after).ok_or_else(bad_cursor));
    let (filter, after) = (filter_of(&filter)?, after.transpose()?);
    let mailboxes = my.mail.mailboxes().await?;
    let all = my.mail.find_everywhere(&mailboxes, &filter).await?;
    let start = all.found.partition_point(|found| after.is_some_and(|rank| found.rank() >= rank));
    let (page, more) = front(&all.found[start..], paging.limit().min(PAGE_MESSAGES));
    let places: Vec<_> = page.iter().map(|found| (found.mailbox, found.uid)).collect();
    let messages = summaries(mailboxes, my.mail.listed(&places).await?).await?;
    refuse_if_stale_and_empty(&my.ctx, &messages)?;
    let next = page.last().filter(|_| more).map(|found| {
        let (received, mailbox, uid) = found.rank();
        format!("{received}.{mailbox}.{uid}")
    });
    Ok(Json(MessagePage {
        messages,
        total: all.found.len() as u64,
        truncated: all.truncated,
        next,
    }))
}

/// List a conversation, oldest first
#[utoipa::path(get, path = "/mail/threads/{thread}", tag = "mail",
    params(("thread" = String, Path)), responses((status = 200, body = Conversation)))]
async fn read_conversation(
    my: MyMail,
    Path(thread): Path<String>,
) -> ApiResult<Json<Conversation>> {
    let (mailboxes, (listed, truncated)) =
        tokio::try_join!(my.mail.mailboxes(), my.mail.conversation(thread.parse()?))?;
    let messages = summaries(mailboxes, listed).await?;
    if messages.is_empty() {
        return Err(ApiError::not_found("there is no such conversation: it may have been deleted"));
    }
    Ok(Json(Conversation { messages, truncated }))
}

/// Complete a recipient from past mail
#[utoipa::path(get, path = "/mail/contacts", tag = "mail", params(ContactQuery),
    responses((status = 200, body = Contacts)))]
async fn complete_contact(
    my: MyMail,
    Query(query): Query<ContactQuery>,
) -> ApiResult<Json<Contacts>> {
    let contacts = my.mail.contacts(&query.q).await?;
    refuse_if_stale_and_empty(&my.ctx, &contacts)?;
    Ok(Json(Contacts { contacts }))
}

fn filter_of(given: &MessageFilter) -> ApiResult<Filter> {
    let words = given.q.as_deref().filter(|words| !words.trim().is_empty());
    let query = words.map(mail::Query::parse).transpose()?;
    Ok(Filter { query, unseen: given.unseen, flagged: given.flagged })
}

/// The first `limit` items, and whether there are more.
fn front<T>(items: &[T], limit: u32) -> (&[T], bool) {
    let (page, rest) = items.split_at(items.len().min(limit as usize));
    (page, !rest.is_empty())
}

fn parse_rank(text: &str) -> Option<(i64, u64, u32)> {
    let (received, rest) = text.split_once('.')?;
    let (mailbox, uid) = rest.split_once('.')?;
    Some((received.parse().ok()?, mailbox.parse().ok()?, uid.parse().ok()?))
}

fn bad_cursor() -> ApiError {
    ApiError::bad_request("invalid_query", "after must be the next of the page before")
}
