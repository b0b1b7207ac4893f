//! PROPPATCH (RFC 4918 §9.2): dead properties, and the ways that clients set a file's time.

use std::time::UNIX_EPOCH;

use axum::http::StatusCode;
use axum::response::Response;
use jiff::Timestamp;
use ringbox_node_http::ApiResult;
use ringbox_services::drive::{Amendment, Error, Property, PropertyChange};

use super::href;
use super::propfind::{WINDOWS, WINDOWS_TIME, is_live};
use super::request::Dav;
use super::xml::{self, DAV, Element, Name};

pub(super) async fn answer(dav: &Dav, body: Option<Element>) -> ApiResult<Response> {
    let update = body.ok_or_else(|| xml::invalid("it is empty"))?;
    update.require("propertyupdate")?;
    let mut amendment = Amendment::default();
    let (mut taken, mut protected, mut unreadable) = (String::new(), String::new(), String::new());
    for order in update.children() {
        let is_set = order.name.is(DAV, "set");
        let list = order.child("prop").filter(|_| is_set || order.name.is(DAV, "remove"));
        for property in list.into_iter().flat_map(Element::children) {
            let group = match add(&mut amendment, property, is_set) {
                Ok(()) => &mut taken,
                Err(Refused::Protected) => &mut protected,
                Err(Refused::Unreadable) => &mut unreadable,
            };
            *group += &property.name.empty_element();
        }
    }
    let is_possible = protected.is_empty() && unreadable.is_empty();
    if is_possible && taken.is_empty() {
        return Err(xml::invalid("it names no property"));
    }
    let (status, entry) = if is_possible {
        match dav.drive.amend(&dav.path, &amendment, &dav.guard).await {
            Err(Error::TooLarge(_)) => {
                (StatusCode::INSUFFICIENT_STORAGE, dav.drive.stat(&dav.path).await?)
            }
            entry => (StatusCode::OK, entry?),
        }
    } else {
        (StatusCode::FAILED_DEPENDENCY, dav.drive.stat(&dav.path).await?)
    };
    let groups = [
        (StatusCode::FORBIDDEN, &*protected),
        (StatusCode::CONFLICT, &*unreadable),
        (status, &*taken),
    ];
    let response = xml::response(&href::of(&dav.path, entry.is_folder()), &groups);
    let document = xml::opening("multistatus") + &response + xml::MULTISTATUS_END;
    Ok(xml::reply(StatusCode::MULTI_STATUS, document))
}

enum Refused {
    Protected,
    Unreadable,
}

fn add(amendment: &mut Amendment, property: &Element, is_set: bool) -> Result<(), Refused> {
    let name = &property.name;
    if is_set && (name.is(DAV, "getlastmodified") || name.is(DAV, "lastmodified")) {
        amendment.modified_ms = Some(time_ms(&property.text()).ok_or(Refused::Unreadable)?);
        return Ok(());
    }
    if is_live(name) {
        return Err(Refused::Protected);
    }
    if is_set && name.is(WINDOWS, WINDOWS_TIME) {
        // Explorer gives up the whole copy if a property is refused.
        amendment.modified_ms = time_ms(&property.text()).or(amendment.modified_ms);
    }
    let Name { namespace, local: name } = name.clone();
    amendment.properties.push(if is_set {
        PropertyChange::Set(Property { namespace, name, value: property.to_xml() })
    } else {
        PropertyChange::Remove { namespace, name }
    });
    Ok(())
}

/// An HTTP date, or seconds since 1970.
fn time_ms(text: &str) -> Option<i64> {
    match httpdate::parse_http_date(text.trim()) {
        Ok(time) => time.duration_since(UNIX_EPOCH).ok()?.as_millis().try_into().ok(),
        Err(_) => unix_time_ms(text),
    }
}

/// Seconds since 1970, with or without a fraction, in whole milliseconds.
pub(super) fn unix_time_ms(text: &str) -> Option<i64> {
    let (seconds, fraction) = text.trim().split_once('.').unwrap_or((text.trim(), ""));
    if !seconds.ends_with(|c: char| c.is_ascii_digit())
        || !fraction.bytes().all(|b| b.is_ascii_digit())
    {
        return None;
    }
    let ms = format!("{seconds}{fraction:0<3.3}").parse().ok()?;
    Timestamp::from_millisecond(ms).is_ok().then_some(ms)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fraction_of_a_second_is_cut_and_never_rounded_up() {
        for (text, ms) in
            [("12", 12_000), ("12.5", 12_500), ("12.999999999", 12_999), ("-1.5", -1500)]
        {
            assert_eq!(unix_time_ms(text), Some(ms), "{text}");
        }
        for text in ["", ".", "-", "1e3", "1.2.3", "NaN", "99999999999999"] {
            assert_eq!(unix_time_ms(text), None, "{text}");
        }
    }
}
