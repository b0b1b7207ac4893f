//! The routes for rules on arriving mail: the plain rules, the holiday reply and the Sieve script.

use axum::extract::rejection::BytesRejection;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use ringbox_node_base::App;
use ringbox_node_http::{ApiError, ApiResult, Json, Path, refuse_if_stale};
use ringbox_proto::api::rules::{MailRules, SieveRefusal, SieveScripts, Vacation};
use ringbox_services::rules::{RuleBook, RulesError, SoundScript, tag_of};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::mail::{MyMail, in_any_space};

pub(super) fn routes() -> OpenApiRouter<App> {
    in_any_space(
        OpenApiRouter::default()
            .routes(routes!(get_mail_rules, set_mail_rules))
            .routes(routes!(block_sender, unblock_sender))
            .routes(routes!(get_vacation, set_vacation))
            .routes(routes!(get_sieve, set_sieve))
            .routes(routes!(list_sieve_scripts)),
    )
}

/// Read the plain rules, the blocked senders and the forwarding
#[utoipa::path(get, path = "/mail/rules", tag = "mail",
    responses((status = 200, body = MailRules)))]
async fn get_mail_rules(my: MyMail) -> ApiResult<Json<MailRules>> {
    for_an_editor(&my, RuleBook::of(&my.mail).plain_rules().await).map(Json)
}

/// Replace the plain rules, the blocked senders and the forwarding
#[utoipa::path(put, path = "/mail/rules", tag = "mail", request_body = MailRules,
    responses((status = 200, body = MailRules),
        (status = 412, description = "They have changed since `revision`")))]
async fn set_mail_rules(my: MyMail, Json(body): Json<Value>) -> ApiResult<Json<MailRules>> {
    RuleBook::of(&my.mail).set_plain_rules(&strictly(&body)?).await.map(Json).map_err(refusal)
}

/// Send all later mail from an address or a domain to Junk
#[utoipa::path(put, path = "/mail/blocked/{sender}", tag = "mail",
    params(("sender" = String, Path)), responses((status = 204)))]
async fn block_sender(my: MyMail, Path(sender): Path<String>) -> ApiResult<StatusCode> {
    RuleBook::of(&my.mail).set_blocked(&sender, true).await.map_err(refusal)?;
    Ok(StatusCode::NO_CONTENT)
}

/// Stop blocking an address or a domain
#[utoipa::path(delete, path = "/mail/blocked/{sender}", tag = "mail",
    params(("sender" = String, Path)), responses((status = 204)))]
async fn unblock_sender(my: MyMail, Path(sender): Path<String>) -> ApiResult<StatusCode> {
    RuleBook::of(&my.mail).set_blocked(&sender, false).await.map_err(refusal)?;
    Ok(StatusCode::NO_CONTENT)
}

/// Read the holiday reply
#[utoipa::path(get, path = "/mail/vacation", tag = "mail",
    responses((status = 200, body = Vacation)))]
async fn get_vacation(my: MyMail) -> ApiResult<Response> {
    let vacation = for_an_editor(&my, RuleBook::of(&my.mail).vacation().await)?;
    Ok((etag(&tag_of_vacation(&vacation)), Json(vacation)).into_response())
}

/// Set the holiday reply, or switch it off
#[utoipa::path(put, path = "/mail/vacation", tag = "mail", request_body = Vacation,
    params(("If-Match" = Option<String>, Header, description = "The ETag of the reply as read")),
    responses((status = 200, body = Vacation),
        (status = 412, description = "The reply has changed since it was read")))]
async fn set_vacation(
    my: MyMail,
    headers: HeaderMap,
    Json(body): Json<Value>,
) -> ApiResult<Response> {
    let may_replace = |old: &Vacation| is_as_read(&headers, &tag_of_vacation(old));
    let stored = RuleBook::of(&my.mail).set_vacation(&strictly(&body)?, may_replace).await;
    let stored = stored.map_err(refusal)?;
    Ok((etag(&tag_of_vacation(&stored)), Json(stored)).into_response())
}

/// Read the active Sieve script
#[utoipa::path(get, path = "/mail/sieve", tag = "mail",
    responses((status = 200, description = "Empty if none is active", content_type = "text/plain")))]
async fn get_sieve(my: MyMail) -> ApiResult<Response> {
    let text = for_an_editor(&my, RuleBook::of(&my.mail).active_script().await)?;
    let text = text.unwrap_or_default();
    Ok((etag(&tag_of(&text)), text).into_response())
}

/// Replace the active Sieve script; an empty body deletes it
#[utoipa::path(put, path = "/mail/sieve", tag = "mail",
    params(("If-Match" = Option<String>, Header, description = "The ETag of the script as read")),
    request_body(content = String, content_type = "text/plain"),
    responses((status = 204), (status = 400, body = SieveRefusal),
        (status = 412, description = "The script has changed since it was read")))]
async fn set_sieve(
    my: MyMail,
    headers: HeaderMap,
    file: Result<Bytes, BytesRejection>,
) -> ApiResult<Response> {
    let script = match SoundScript::check(&file?).await {
        Err(RulesError::BadScript(error)) => {
            let body = SieveRefusal::new(error.to_string(), error.line);
            return Ok((StatusCode::BAD_REQUEST, Json(body)).into_response());
        }
        checked => checked.map_err(refusal)?,
    };
    let may_replace = |tag: &str| is_as_read(&headers, tag);
    RuleBook::of(&my.mail).put_active_script(&script, may_replace).await.map_err(refusal)?;
    Ok((StatusCode::NO_CONTENT, etag(&script.tag())).into_response())
}

/// List the Sieve scripts, with the last failure of the active one
#[utoipa::path(get, path = "/mail/scripts", tag = "mail",
    responses((status = 200, body = SieveScripts)))]
async fn list_sieve_scripts(my: MyMail) -> ApiResult<Json<SieveScripts>> {
    for_an_editor(&my, RuleBook::of(&my.mail).scripts().await).map(Json)
}

/// What is read here is edited and sent back whole, so a stale answer would undo later changes.
fn for_an_editor<T>(my: &MyMail, read: Result<T, RulesError>) -> ApiResult<T> {
    refuse_if_stale(&my.ctx).and(read.map_err(refusal))
}

/// Refuses a key that the type lacks. A rule whose `conditions` is misspelt would act on all mail.
fn strictly<T: DeserializeOwned + Serialize>(body: &Value) -> ApiResult<T> {
    let invalid = |cause: String| {
        let message = format!("the body is not the JSON that this route takes: {cause}");
        ApiError::bad_request("invalid_json", message)
    };
    let parsed = T::deserialize(body).map_err(|it| invalid(it.to_string()))?;
    match unknown_key(body, &json!(parsed)) {
        Some(key) => Err(invalid(format!("there is no key {key:.60}"))),
        None => Ok(parsed),
    }
}

fn unknown_key<'a>(given: &'a Value, understood: &Value) -> Option<&'a str> {
    match given {
        Value::Object(keys) => keys.iter().find_map(|(key, value)| {
            understood
                .get(key)
                .map_or(Some(key.as_str()), |understood| unknown_key(value, understood))
        }),
        Value::Array(items) => {
            items.iter().enumerate().find_map(|(at, item)| unknown_key(item, &understood[at]))
        }
        _ => None,
    }
}

/// Whether `If-Match` is absent or has this tag, which a proxy may have marked as weak.
fn is_as_read(headers: &HeaderMap, tag: &str) -> bool {
    let wanted = headers.get(header::IF_MATCH).map(|tags| tags.to_str().unwrap_or_default());
    wanted.is_none_or(|tags| tags == "*" || tags.contains(tag))
}

fn tag_of_vacation(vacation: &Vacation) -> String {
    tag_of(&json!(vacation).to_string())
}

fn etag(tag: &str) -> [(HeaderName, String); 1] {
    [(header::ETAG, format!("\"{tag}\""))]
}

fn refusal(error: RulesError) -> ApiError {
    let message = error.to_string();
    match error {
        RulesError::BadScript(_) => ApiError::bad_request("invalid_script", message),
        RulesError::ScriptTooLarge => ApiError::too_large(message),
        RulesError::TooManyScripts => ApiError::conflict("over_limit", message),
        RulesError::NoSuchScript => ApiError::not_found(message),
        RulesError::ScriptExists => ApiError::conflict("exists", message),
        RulesError::ScriptIsActive => ApiError::conflict("refused", message),
        RulesError::ChangedMeanwhile => ApiError::precondition_failed(message),
        RulesError::Invalid(_) => ApiError::bad_request("invalid", message),
        RulesError::Mail(error) => error.into(),
    }
}
