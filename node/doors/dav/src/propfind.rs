//! PROPFIND (RFC 4918 §9.1), with the quota properties of RFC 4331.
//!
//! All that a listing needs is read before its first byte is sent, so a failure is a status and
//! never a listing that stops short. Only the XML, many times larger, is made as it is sent.

use std::convert::Infallible;
use std::iter::once;

use axum::body::Body;
use axum::http::StatusCode;
use axum::response::Response;
use futures_util::{StreamExt, stream};
use jiff::Timestamp;
use quick_xml::escape::partial_escape;
use ringbox_node_http::ApiResult;
use ringbox_node_http::drive::{content_type, http_date};
use ringbox_services::drive::{
    self, DrivePath, DriveSpace, Entry, Locks, Order, Paging, Property, Usage,
};

use super::request::{Dav, Depth};
use super::xml::{self, DAV, Element, Name};
use super::{href, locks};

pub(super) const WINDOWS: &str = "urn:schemas-microsoft-com:";
pub(super) const WINDOWS_TIME: &str = "Win32LastModifiedTime";
const LIVE: [&str; 9] = [
    "resourcetype",
    "displayname",
    "getcontentlength",
    "getcontenttype",
    "getetag",
    "getlastmodified",
    "creationdate",
    "supportedlock",
    "lockdiscovery",
];
/// Live too, but given only when they are named.
const QUOTA: [&str; 2] = ["quota-used-bytes", "quota-available-bytes"];
const ENTRIES_A_WRITE: usize = 32;

pub(super) fn is_live(name: &Name) -> bool {
    LIVE.iter().chain(&QUOTA).any(|local| name.is(DAV, local))
}

struct Wanted {
    all: bool,
    names_only: bool,
    /// With `all`, those that it leaves out.
    named: Vec<Name>,
}

impl Wanted {
    fn parse(body: Option<Element>) -> ApiResult<Self> {
        let Some(find) = body else {
            return Ok(Self { all: true, names_only: false, named: Vec::new() });
        };
        find.require("propfind")?;
        let names = |list| find.child(list).into_iter().flat_map(Element::children);
        let [all, names_only, some] =
            ["allprop", "propname", "prop"].map(|it| find.child(it).is_some());
        let named = match (all, names_only, some) {
            (true, false, false) => (names("include").map(|it| it.name.clone()))
                .filter(|name| QUOTA.iter().any(|local| name.is(DAV, local)))
                .collect(),
            (false, true, false) => Vec::new(),
            (false, false, true) => names("prop").map(|it| it.name.clone()).collect(),
            _ => return Err(xml::invalid("it must hold one of prop, allprop and propname")),
        };
        Ok(Self { all: !some, names_only, named })
    }

    fn names(&self, local: &str) -> bool {
        self.named.iter().any(|name| name.is(DAV, local))
    }
}

pub(super) async fn answer(dav: &Dav, body: Option<Element>) -> ApiResult<Response> {
    let (wanted, depth, drive) = (Wanted::parse(body)?, dav.depth()?, &dav.drive);
    let wants_locks = wanted.all || wanted.names("lockdiscovery");
    let wants_usage = QUOTA.iter().any(|local| wanted.names(local));
    let (top, locks, usage) = tokio::try_join!(
        drive.stat(&dav.path),
        async { if wants_locks { drive.locks(&dav.path).await } else { Ok(Locks::default()) } },
        async { if wants_usage { drive.usage().await.map(Some) } else { Ok(None) } },
    )?;
    let depth = if top.is_folder() { depth } else { Depth::Zero };
    let mut entries = vec![top];
    match depth {
        Depth::Zero => {}
        Depth::One => add_members(drive, &dav.path, &mut entries).await?,
        Depth::Infinity => return Ok(xml::refusal(StatusCode::FORBIDDEN, "propfind-finite-depth")),
    }
    let dead = if wanted.all || !wanted.named.iter().all(is_live) {
        drive.properties(&entries).await?
    } else {
        vec![Vec::new(); entries.len()]
    };

    let (listing, top) = (Listing { wanted, locks, usage, now_ms: dav.now_ms() }, dav.path.clone());
    let responses = entries.into_iter().zip(dead).enumerate().map(move |(place, (entry, dead))| {
        let path = if place == 0 { top.clone() } else { top.join(entry.path_name()) };
        listing.response(&path, &entry, &dead)
    });
    let pieces =
        once(xml::opening("multistatus")).chain(responses).chain(once(xml::MULTISTATUS_END.into()));
    let writes = stream::iter(pieces).chunks(ENTRIES_A_WRITE);
    let body = Body::from_stream(writes.map(|pieces| Ok::<_, Infallible>(pieces.concat())));
    Ok(xml::reply(StatusCode::MULTI_STATUS, body))
}

async fn add_members(
    drive: &DriveSpace,
    folder: &DrivePath,
    entries: &mut Vec<Entry>,
) -> drive::Result<()> {
    let mut after = None;
    loop {
        let paging = Paging::new(Some(u32::MAX), after.as_deref())?;
        let page = drive.list(folder, Order::default(), &paging).await?;
        entries.extend(page.items);
        after = page.next;
        if after.is_none() {
            return Ok(());
        }
    }
}

/// What the entries of one reply share.
struct Listing {
    wanted: Wanted,
    locks: Locks,
    usage: Option<Usage>,
    now_ms: i64,
}

impl Listing {
    fn response(&self, path: &DrivePath, entry: &Entry, dead: &[Property]) -> String {
        let (mut found, mut missing) = (String::new(), String::new());
        if self.wanted.all {
            found.extend(LIVE.iter().filter_map(|local| self.live(local, path, entry)));
            found.extend(dead.iter().map(|property| self.dead(property, entry)));
        }
        for name in &self.wanted.named {
            let element = if is_live(name) {
                self.live(&name.local, path, entry)
            } else {
                let property = dead.iter().find(|it| name.is(&it.namespace, &it.name));
                property.map(|property| self.dead(property, entry))
            };
            match element {
                Some(element) => found += &element,
                None => missing += &name.empty_element(),
            }
        }
        let groups = [(StatusCode::OK, &*found), (StatusCode::NOT_FOUND, &*missing)];
        xml::response(&href::of(path, entry.is_folder()), &groups)
    }

    fn live(&self, local: &str, path: &DrivePath, entry: &Entry) -> Option<String> {
        let value = match (local, entry.is_folder()) {
            ("resourcetype", true) => "<D:collection/>".to_owned(),
            ("resourcetype", false) => String::new(),
            ("displayname", _) => partial_escape(entry.name()).into_owned(),
            ("getcontentlength", false) => entry.size().to_string(),
            ("getcontenttype", false) => content_type(entry.name()).to_owned(),
            // Not a folder's, which a sync program would take to cover what it holds.
            ("getetag", false) => entry.etag(),
            ("getlastmodified", _) => http_date(entry.modified_ms()),
            ("creationdate", _) => {
                Timestamp::from_second(entry.created_ms() / 1000).ok()?.to_string()
            }
            ("supportedlock", _) => locks::SUPPORTED.to_owned(),
            ("lockdiscovery", _) => {
                self.locks.covering(path).map(|lock| locks::describe(lock, self.now_ms)).collect()
            }
            ("quota-used-bytes", true) => self.usage?.used.to_string(),
            ("quota-available-bytes", true) => self.usage?.available()?.to_string(),
            _ => return None,
        };
        if self.wanted.names_only || value.is_empty() {
            return Some(format!("<D:{local}/>"));
        }
        Some(format!("<D:{local}>{value}</D:{local}>"))
    }

    fn dead(&self, property: &Property, entry: &Entry) -> String {
        let name = Name { namespace: property.namespace.clone(), local: property.name.clone() };
        if self.wanted.names_only {
            name.empty_element()
        } else if name.is(WINDOWS, WINDOWS_TIME) {
            // Another program may have changed the file since Explorer set this.
            let time = http_date(entry.modified_ms());
            format!("<Z:{WINDOWS_TIME} xmlns:Z=\"{WINDOWS}\">{time}</Z:{WINDOWS_TIME}>")
        } else {
            property.value.clone()
        }
    }
}
