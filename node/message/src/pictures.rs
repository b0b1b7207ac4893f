//! The pictures that come with a message, and the addresses by which its HTML names them.

use std::collections::{HashMap, HashSet};

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::Attachment;

const SCHEME: &str = "cid:";
/// What every browser can draw.
const SHOWN_TYPES: [&str; 7] =
    ["image/jpeg", "image/jpg", "image/png", "image/gif", "image/webp", "image/avif", "image/bmp"];

/// Finds an attachment by a `cid:` URL (RFC 2392) or by its Content-Location (RFC 2557). Some senders
/// change the case of an id, or write the file's name in its place.
pub struct Targets {
    ids: HashMap<String, usize>,
    locations: HashMap<String, usize>,
}

impl Targets {
    /// Each file comes with the number that it is to be found under.
    pub fn of<'a>(files: impl Iterator<Item = (usize, &'a Attachment)>) -> Self {
        let (mut exact, mut ids, mut locations) = (Vec::new(), HashMap::new(), HashMap::new());
        for (number, file) in files {
            for loose in file.content_id.iter().chain([&file.name]) {
                ids.entry(loose.to_lowercase()).or_insert(number);
            }
            exact.extend(file.content_id.clone().map(|id| (id, number)));
            locations.extend(file.location.clone().map(|location| (location, number)));
        }
        ids.extend(exact);
        Self { ids, locations }
    }

    pub fn find(&self, address: &str) -> Option<usize> {
        let Some(id) = id_in(address) else { return self.locations.get(address).copied() };
        let decoded = percent_decode_str(id).decode_utf8_lossy();
        let decoded = bare_id(&decoded);
        let spellings = [id, decoded, &decoded.to_lowercase()];
        spellings.into_iter().find_map(|spelling| self.ids.get(spelling)).copied()
    }

    /// The numbers of the files that these documents name.
    pub fn linked_from<'a>(&self, documents: impl Iterator<Item = &'a str>) -> HashSet<usize> {
        if self.ids.is_empty() {
            return HashSet::new();
        }
        let ends = |c: char| c.is_ascii_whitespace() || "\"'<>()".contains(c);
        let words = documents.flat_map(|html| html.split(ends));
        // An attribute's value may have no quotes.
        let values = words.flat_map(|word| [word, word.split_once('=').map_or("", |it| it.1)]);
        values.filter(|value| !value.is_empty()).filter_map(|value| self.find(value)).collect()
    }
}

/// What follows `cid:`.
pub fn id_in(address: &str) -> Option<&str> {
    let (scheme, id) = address.split_at_checked(SCHEME.len())?;
    scheme.eq_ignore_ascii_case(SCHEME).then_some(id)
}

pub fn bare_id(id: &str) -> &str {
    id.trim_matches(['<', '>', ' '])
}

pub fn can_be_shown(file: &Attachment) -> bool {
    SHOWN_TYPES.contains(&file.likely_type())
}

/// The HTML that shows a picture on a line of its own.
pub fn place(file: &mut Attachment) -> String {
    file.is_placed = true;
    let id = utf8_percent_encode(id_of(file), NON_ALPHANUMERIC);
    format!("<div><img src=\"{SCHEME}{id}\" style=\"max-width:100%\"></div>")
}

pub fn mark_embedded(files: &mut [Attachment], html: &str) {
    let linked = Targets::of(files.iter().enumerate()).linked_from([html].into_iter());
    for (position, file) in files.iter_mut().enumerate() {
        if linked.contains(&position) && file.likely_type().starts_with("image/") {
            file.embedded = true;
            id_of(file);
        }
    }
}

/// Makes one up if the file has none.
fn id_of(file: &mut Attachment) -> &str {
    file.content_id.take_if(|id| id.is_empty());
    file.content_id.get_or_insert_with(|| format!("picture-{}@ringbox.invalid", file.index))
}
