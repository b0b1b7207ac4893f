//! Lists of messages: a mailbox, a search of all mailboxes, a conversation. None reads a body,
//! unless it is asked for snippets.

use std::collections::HashMap;

use jiff::tz::Offset;
use ringbox_node_http::{
    ApiError, ApiResult, Json, Paging, Path, Query, refuse_if_stale_and_empty,
};
use ringbox_proto::api::finding::{FoundConversation, FoundMessage, FoundPage, ListOptions};
use ringbox_proto::api::mail::{ContactQuery, Contacts, Conversation, MessageFilter};
use ringbox_proto::limits::mail::PAGE_MESSAGES;
use ringbox_services::mail::{
    AsOf, Condition, Filter, MailError, Mailbox, MailboxId, MailboxName, Order, Setting, Sort,
    SortedPage, Uid,
};

use super::MyMail;
use super::detail::summaries;

route_table![list_messages, search_mail, read_conversation, complete_contact];

/// List or search one mailbox, newest first
#[utoipa::path(get, path = "/mailboxes/{mailbox}/messages", tag = "mail",
    params(("mailbox" = String, Path), MessageFilter, ListOptions, Paging),
    responses((status = 200, body = FoundPage)))]
async fn list_messages(
    my: MyMail,
    Path(name): Path<String>,
    Query(filter): Query<MessageFilter>,
    Query(options): Query<ListOptions>,
    paging: Paging,
) -> ApiResult<Json<FoundPage>> {
    list(&my, Some(MailboxName::parse(&name)?), &filter, &options, &paging).await.map(Json)
}

/// Search every mailbox but Junk and Trash, latest arrival first
#[utoipa::path(get, path = "/mail/search", tag = "mail",
    params(MessageFilter, ListOptions, Paging), responses((status = 200, body = FoundPage)))]
async fn search_mail(
    my: MyMail,
    Query(filter): Query<MessageFilter>,
    Query(options): Query<ListOptions>,
    paging: Paging,
) -> ApiResult<Json<FoundPage>> {
    list(&my, None, &filter, &options, &paging).await.map(Json)
}

async fn list(
    my: &MyMail,
    name: Option<MailboxName>,
    filter: &MessageFilter,
    options: &ListOptions,
    paging: &Paging,
) -> ApiResult<FoundPage> {
    let (mailboxes, as_of) = my.look().await?;
    let id_of = |name: MailboxName| {
        mailboxes.iter().find(|it| it.name == name).map(|it| it.id).ok_or(MailError::NoSuchMailbox)
    };
    let mailbox = name.map(id_of).transpose()?;
    let filter = my.filter(filter, options.utc_offset, &mailboxes)?;
    let (after, limit) = (paging.after.as_deref(), paging.limit().min(PAGE_MESSAGES));
    let (found, truncated) = match (sort_of(options)?, mailbox) {
        (Some(sort), _) => {
            let after = after.map(|it| sort.rank_in(it).ok_or_else(bad_cursor)).transpose()?;
            let scope = mailbox.map_or_else(|| filter.scope(&mailboxes), |one| vec![one]);
            (my.mail.sorted(scope, &filter, (sort, after), limit as usize).await?, false)
        }
        (None, Some(mailbox)) => (by_uid(my, mailbox, &filter, after, limit).await?, false),
        (None, None) => by_arrival(my, &mailboxes, &filter, after, limit).await?,
    };
    let mut page = FoundPage::default();
    page.words = filter.words();
    let shown = if options.snippets { &page.words[..] } else { &[] };
    page.messages = described(my, mailboxes, &found.places, shown).await?;
    refuse_if_stale_and_empty(&my.ctx, &page.messages)?;
    (page.total, page.next, page.truncated) = (found.total, found.next, truncated);
    page.as_of = as_of.to_string();
    Ok(page)
}

fn sort_of(options: &ListOptions) -> ApiResult<Option<Sort>> {
    let refusal = |why| ApiError::bad_request("invalid_query", why);
    match options.sort.as_deref().filter(|name| !name.is_empty()) {
        Some(name) => Sort::named(name, options.reverse)
            .map(Some)
            .ok_or_else(|| refusal("sort is date, oldest, sender, subject or size")),
        None if options.reverse => Err(refusal("reverse needs a sort")),
        None => Ok(None),
    }
}

/// Those of the messages that are still there, with snippets if there are `words`.
async fn described(
    my: &MyMail,
    mailboxes: Vec<Mailbox>,
    places: &[(MailboxId, Uid)],
    words: &[String],
) -> ApiResult<Vec<FoundMessage>> {
    let mut snippets = HashMap::new();
    if !words.is_empty() {
        for ((id, uid), snippet) in places.iter().zip(my.mail.snippets(places, words).await) {
            let name = mailboxes.iter().find(|it| it.id == *id).map(|it| it.name.to_string());
            snippets.extend(name.map(|name| (name, uid.0)).zip(snippet));
        }
    }
    let summaries = summaries(mailboxes, my.mail.listed(places).await?).await?;
    let messages = summaries.into_iter().map(|summary| {
        let snippet = snippets.remove(&(summary.mailbox.clone(), summary.uid));
        FoundMessage::new(summary, snippet)
    });
    Ok(messages.collect())
}

async fn by_uid(
    my: &MyMail,
    mailbox: MailboxId,
    filter: &Filter,
    after: Option<&str>,
    limit: u32,
) -> ApiResult<SortedPage> {
    let last = match after {
        Some(after) => Uid(after.parse::<u32>().map_err(|_| bad_cursor())?.saturating_sub(1)),
        None => Uid::MAX,
    };
    let (uids, more, total) = page_of(my, mailbox, filter, last, limit).await?;
    let next = uids.last().filter(|_| more).map(Uid::to_string);
    Ok(SortedPage { places: uids.into_iter().map(|uid| (mailbox, uid)).collect(), total, next })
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

/// Also tells whether some mailbox has older matches than were looked at.
async fn by_arrival(
    my: &MyMail,
    mailboxes: &[Mailbox],
    filter: &Filter,
    after: Option<&str>,
    limit: u32,
) -> ApiResult<(SortedPage, bool)> {
    let after = after.map(|after| parse_rank(after).ok_or_else(bad_cursor)).transpose()?;
    let all = my.mail.find_everywhere(mailboxes, filter).await?;
    let start = all.found.partition_point(|found| after.is_some_and(|rank| found.rank() >= rank));
    let (page, more) = front(&all.found[start..], limit);
    let places = page.iter().map(|found| (found.mailbox, found.uid)).collect();
    let next = page.last().filter(|_| more).map(|found| {
        let (received, mailbox, uid) = found.rank();
        format!("{received}.{mailbox}.{uid}")
    });
    Ok((SortedPage { places, total: all.found.len() as u64, next }, all.truncated))
}

/// List a conversation, oldest first
#[utoipa::path(get, path = "/mail/threads/{thread}", tag = "mail",
    params(("thread" = String, Path)), responses((status = 200, body = FoundConversation)))]
async fn read_conversation(
    my: MyMail,
    Path(thread): Path<String>,
) -> ApiResult<Json<FoundConversation>> {
    let (mailboxes, as_of) = my.look().await?;
    let (listed, truncated) = my.mail.conversation(thread.parse()?).await?;
    let messages = summaries(mailboxes, listed).await?;
    if messages.is_empty() {
        return Err(ApiError::not_found("there is no such conversation: it may have been deleted"));
    }
    Ok(Json(FoundConversation::new(Conversation { messages, truncated }, as_of.to_string())))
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

impl MyMail {
    /// The mailboxes, and the mail that has arrived in them by now.
    async fn look(&self) -> ApiResult<(Vec<Mailbox>, AsOf)> {
        let overview = self.mail.overview().await?;
        let as_of = AsOf::of(&overview);
        Ok((overview.into_iter().map(|(mailbox, _)| mailbox).collect(), as_of))
    }

    pub(super) fn filter(
        &self,
        given: &MessageFilter,
        utc_offset_minutes: Option<i32>,
        mailboxes: &[Mailbox],
    ) -> ApiResult<Filter> {
        let offset = Offset::from_seconds(utc_offset_minutes.unwrap_or(0).saturating_mul(60))
            .map_err(|_| ApiError::bad_request("invalid_query", "utc_offset is in minutes"))?;
        let setting = Setting { mailboxes, now: self.app.mail.now(), offset };
        let typed = given.q.as_deref().filter(|typed| !typed.trim().is_empty());
        let search = typed.map(|typed| Condition::parse(typed, setting)).transpose();
        let search =
            search.map_err(|why| ApiError::bad_request("invalid_search", why.to_string()))?;
        Ok(Filter { search, unseen: given.unseen, flagged: given.flagged })
    }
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
