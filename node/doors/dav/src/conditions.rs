//! The `If` header (RFC 4918 §10.4): conditions on entity tags and locks, which also submit the
//! lock tokens that they name.

use ringbox_node_http::{ApiError, ApiResult};
use ringbox_proto::limits::dav::LISTS;
use ringbox_services::drive::{DrivePath, Entry, Guard, LockToken, Tags};

use super::if_header::{Condition, List, Test, parse};
use super::request::{Dav, bad_header};

/// Gives the request's guard with the submitted tokens, or 412.
pub(super) async fn check(dav: &Dav, header: &str) -> ApiResult<Guard> {
    let lists = parse(header).ok_or_else(|| {
        bad_header("If", &format!("as RFC 4918 §10.4 defines it, with {LISTS} lists at most"))
    })?;
    let mut guard = dav.guard.clone();
    for condition in lists.iter().flat_map(|list| &list.conditions) {
        if let Test::Token(token) = condition.test {
            guard.lock_tokens.extend(token.parse::<LockToken>().ok());
        }
    }
    for list in &lists {
        if holds(dav, list, &mut guard).await? {
            return Ok(guard);
        }
    }
    Err(ApiError::precondition_failed("the If header does not hold; the lock may have expired"))
}

async fn holds(dav: &Dav, list: &List<'_>, guard: &mut Guard) -> ApiResult<bool> {
    let path = match list.url {
        Some(url) => dav.resolve(url)?,
        None => Some(dav.path.clone()),
    };
    // What is not in this drive has no tag and no lock.
    let Some(path) = path else { return Ok(list.conditions.iter().all(|it| it.negated)) };
    let is_tag = |condition: &Condition| matches!(condition.test, Test::Tag(_));
    let tests_tags = list.conditions.iter().any(is_tag);
    let entry = if tests_tags { dav.entry_at(&path).await? } else { None };
    let mut tokens = Vec::new();
    if !list.conditions.iter().all(is_tag) {
        tokens = tokens_at(dav, &path).await?;
        // Clients also give the token of a move's destination without naming its URL.
        if let Some(destination) = dav.destination()?.filter(|_| list.url.is_none()) {
            tokens.extend(tokens_at(dav, &destination).await?);
        }
    }
    let all_hold = list.conditions.iter().all(|condition| {
        condition.negated
            != match condition.test {
                Test::Token(token) => token.parse().is_ok_and(|token| tokens.contains(&token)),
                Test::Tag(tag) => entry.as_ref().is_some_and(|entry| entry.etag() == tag),
            }
    });
    if all_hold && tests_tags && path == dav.path {
        pin(guard, &path, entry.as_ref())?;
    }
    Ok(all_hold)
}

/// The locks that protect `path`: those that cover it, and those on the folder that lists it.
async fn tokens_at(dav: &Dav, path: &DrivePath) -> ApiResult<Vec<LockToken>> {
    let (locks, parent) = (dav.drive.locks(path).await?, path.parent());
    let protecting = locks.iter().filter(|lock| lock.covers(path) || lock.path == parent);
    Ok(protecting.map(|lock| lock.token).collect())
}

/// Makes the write itself depend on what was seen here, since an upload may take hours.
fn pin(guard: &mut Guard, path: &DrivePath, seen: Option<&Entry>) -> ApiResult<()> {
    guard.check(path, seen)?;
    match seen {
        Some(entry) => guard.if_match = Some(Tags::new(&entry.etag())),
        None => guard.if_none_match = Some(Tags::new("*")),
    }
    Ok(())
}
