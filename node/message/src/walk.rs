//! Goes through the parts of a message to make its [`Letter`], opening wrappings on the way.
//!
//! Every part ends up as text, HTML or an attachment. One that cannot be understood is shown as text
//! or offered as an attachment, never dropped. A text that is too large to show whole is shown in
//! part, and is an attachment too.

use std::mem;

use bytes::Bytes;
use ringbox_proto::limits::mail::{HTML_BYTES, TEXT_GROWTH_BYTES};
use ringbox_proto::limits::reading as limits;

use crate::letter::{Attached, MESSAGE_TYPE, UNKNOWN_TYPE, file_name, type_by_name};
use crate::mended_parameters::MendedParameters;
use crate::pictures::{self, Targets};
use crate::shown::{Shown, text_within};
use crate::transfer::Transfer;
use crate::wrappings::{Contents, File, Wrapping, uuencode};
use crate::{
    Attachment, Header, Inside, Letter, Part, Reading, charset, is_media_type, one_line, plain,
};

/// What comes out of wrappings is numbered from here, until the message's own parts are counted.
const FIRST_UNWRAPPED: usize = usize::MAX / 2;

pub fn read(raw: Bytes) -> Letter {
    let mut walk = Walk {
        letter: Letter::default(),
        spare: Vec::new(),
        depth: 0,
        own: Room { files: 0, html_bytes: HTML_BYTES, text_bytes: raw.len() + TEXT_GROWTH_BYTES },
        unwrapped: Room {
            files: 0,
            html_bytes: limits::ATTACHED_TEXT_BYTES,
            text_bytes: limits::ATTACHED_TEXT_BYTES,
        },
        unwrappable_bytes: 2 * raw.len() + limits::UNWRAPPED_GROWTH_BYTES,
        messages_left: limits::ATTACHED_MESSAGES,
    };
    let mut letter = walk.message(&raw);
    renumber(&mut letter, walk.own.files);
    letter
}

fn renumber(letter: &mut Letter, own_files: usize) {
    let settle = |index: &mut usize| {
        *index = index.checked_sub(FIRST_UNWRAPPED).map_or(*index, |number| own_files + number);
    };
    for file in letter.attachments.iter_mut().chain(&mut letter.wrappers) {
        settle(&mut file.index);
    }
    for inner in &mut letter.messages {
        settle(&mut inner.index);
        renumber(&mut inner.letter, own_files);
    }
}

/// How many files have been numbered, and how much more may be shown of each kind. What is unwrapped
/// has a room of its own, so that it never changes what becomes of the message's own parts.
struct Room {
    files: usize,
    html_bytes: usize,
    text_bytes: usize,
}

struct Walk {
    /// The message that is being read, which may be an attached one.
    letter: Letter,
    /// The bodies that its `winmail.dat`s hold.
    spare: Vec<Shown>,
    /// How many wrappings are open.
    depth: usize,
    own: Room,
    unwrapped: Room,
    unwrappable_bytes: usize,
    messages_left: usize,
}

impl Walk {
    fn message(&mut self, raw: &Bytes) -> Letter {
        let outer = (mem::take(&mut self.letter), mem::take(&mut self.spare));
        let root = Part::parse(raw, Reading::Mended);
        let own = self.root(raw, &root);
        let shown = own.beside(Shown::sequence(mem::replace(&mut self.spare, outer.1)));
        let mut letter = mem::replace(&mut self.letter, outer.0);
        if let Some(html) = &shown.html {
            pictures::mark_embedded(&mut letter.attachments, html);
        }
        let html = shown.html.clone();
        Letter { header: raw.slice(root.header), text: shown.into_text(), html, ..letter }
    }

    fn root(&mut self, raw: &Bytes, root: &Part) -> Shown {
        let shown = self.part(raw, root, "text/plain", true);
        self.sequence(vec![shown])
    }

    fn part(&mut self, raw: &Bytes, part: &Part, default_type: &str, is_root: bool) -> Shown {
        let header = part.header(raw).with_charset(&self.letter.charset);
        let content_type = header.mended_parameters("Content-Type");
        let disposition = header.mended_parameters("Content-Disposition");
        let name = disposition.get("filename").or_else(|| content_type.get("name"));
        let mut media_type = match content_type.value.as_str() {
            given if is_media_type(given) => given,
            _ if name.is_some() => UNKNOWN_TYPE,
            _ => default_type,
        };
        if let Some(kind) = media_type.strip_prefix("multipart/") {
            match &part.inside {
                Inside::Parts(parts) => return self.multipart(raw, parts, kind),
                Inside::Decoded(body, parts) => return self.multipart(body, parts, kind),
                _ => media_type = "text/plain",
            }
        }
        let is_text = matches!(
            media_type,
            "text/html" | "text/plain" | "text/enriched" | "message/delivery-status"
        );
        let is_inline = disposition.value != "attachment" && (name.is_none() || is_root);
        let (header, body) = (part.header(raw), raw.slice(part.body.clone()));
        if is_inline && is_text {
            let (shown, is_whole) = self.text(header, &body, media_type, &content_type);
            if !is_whole {
                let whole = self.attachment(header, name.as_deref(), media_type, body);
                self.letter.attachments.push(whole);
            }
            return shown;
        }
        let file = self.attachment(header, name.as_deref(), media_type, body);
        if disposition.value == "inline" && pictures::can_be_shown(&file) {
            self.letter.attachments.push(file);
            return Shown { picture: Some(self.letter.attachments.len() - 1), ..Shown::default() };
        }
        self.offer(file, uuencode::is_named_in(header))
    }

    fn multipart(&mut self, raw: &Bytes, parts: &[Part], kind: &str) -> Shown {
        let default_type = if kind == "digest" { MESSAGE_TYPE } else { "text/plain" };
        let first = self.letter.attachments.len();
        let mut shown: Vec<_> =
            parts.iter().map(|part| self.part(raw, part, default_type, false)).collect();
        match kind {
            "alternative" => return Shown::alternatives(shown),
            // Its pictures are there for its HTML to name.
            "related" if shown.iter().any(|part| part.html.is_some()) => {
                return Shown::sequence(shown);
            }
            // The first part is what an old Mac keeps beside a file, and is of no use elsewhere.
            "appledouble" if parts.len() == 2 => {
                let fork = self.letter.attachments.get(first);
                if fork.is_some_and(|fork| fork.media_type == "application/applefile") {
                    self.letter.wrappers.push(self.letter.attachments.remove(first));
                    shown.iter_mut().flat_map(|part| &mut part.picture).for_each(|at| *at -= 1);
                }
            }
            _ => {}
        }
        self.sequence(shown)
    }

    /// Puts each picture where it stands among the parts, unless their HTML has a place for it.
    fn sequence(&mut self, mut parts: Vec<Shown>) -> Shown {
        let files = &mut self.letter.attachments;
        let pictures = parts.iter().filter_map(|part| part.picture);
        let targets = Targets::of(pictures.filter_map(|at| Some((at, files.get(at)?))));
        let linked = targets.linked_from(parts.iter().filter_map(|part| part.html.as_deref()));
        for part in &mut parts {
            let at = part.picture.filter(|at| !linked.contains(at));
            if let Some(file) = at.and_then(|at| files.get_mut(at)) {
                part.html = Some(pictures::place(file));
            }
        }
        Shown::sequence(parts)
    }

    /// What a text part shows, and whether that is all of it.
    fn text(
        &mut self,
        header: Header,
        body: &Bytes,
        media_type: &str,
        content_type: &MendedParameters,
    ) -> (Shown, bool) {
        let mut bytes = header.mended_transfer().decode_text(body);
        if uuencode::is_named_in(header) {
            bytes = uuencode::take_files(&bytes, 1).1.pop().map_or(bytes, |file| file.bytes);
        } else if media_type == "text/plain" && self.may_unwrap() {
            let files;
            (bytes, files) = uuencode::take_files(&bytes, limits::UNWRAPPED_FILES);
            self.inside(|walk| walk.files(files));
        }
        let is_html = media_type == "text/html";
        let label = content_type.get("charset");
        let label = label.or_else(|| charset::named_in_html(&bytes).filter(|_| is_html));
        if self.letter.charset.is_empty() {
            self.letter.charset =
                label.clone().filter(|it| charset::is_legacy(it)).unwrap_or_default();
        }
        let (text, is_whole) = self.within_room(&bytes, label.as_deref(), is_html);
        let says =
            |name, value| content_type.get(name).is_some_and(|own| own.eq_ignore_ascii_case(value));
        let shown = if is_html && is_whole {
            Shown::html(text)
        } else if is_html {
            Shown::text(plain::from_html(&text))
        } else if media_type == "text/enriched" && text.len() <= HTML_BYTES {
            Shown::text(plain::from_enriched(&text))
        } else if says("format", "flowed") && text.len() <= HTML_BYTES {
            Shown::text(plain::unflow(&text, says("delsp", "yes")))
        } else {
            Shown::text(text)
        };
        (shown, is_whole)
    }

    fn within_room(&mut self, bytes: &[u8], label: Option<&str>, is_html: bool) -> (String, bool) {
        let room = self.room();
        let room = if is_html { &mut room.html_bytes } else { &mut room.text_bytes };
        let (text, is_whole) = text_within(*room, bytes, label);
        *room -= text.len();
        (text, is_whole)
    }

    fn room(&mut self) -> &mut Room {
        if self.depth == 0 { &mut self.own } else { &mut self.unwrapped }
    }

    /// Gives a file the next index.
    fn attachment(
        &mut self,
        header: Header,
        name: Option<&str>,
        media_type: &str,
        body: Bytes,
    ) -> Attachment {
        let number = self.room().files;
        self.room().files += 1;
        Attachment {
            index: if self.depth == 0 { number } else { FIRST_UNWRAPPED + number },
            name: file_name(name, media_type, &body, number),
            media_type: media_type.to_owned(),
            content_id: header.first("Content-ID").map(|id| pictures::bare_id(&id).to_owned()),
            embedded: false,
            is_placed: false,
            location: header.first("Content-Location"),
            encoded: body,
            transfer: header.mended_transfer(),
        }
    }

    /// Lists an attachment, or what is in it if it is a wrapping.
    fn offer(&mut self, file: Attachment, is_uuencoded: bool) -> Shown {
        let wrapping = if is_uuencoded { Some(Wrapping::Uuencode) } else { Wrapping::of(&file) };
        let Some(contents) = wrapping.and_then(|wrapping| self.open(wrapping, &file)) else {
            self.letter.attachments.push(file);
            return Shown::default();
        };
        let (index, mut is_replaced) = (file.index, contents.replaces_wrapper);
        let (position, mut shown) = (self.letter.attachments.len(), Shown::default());
        self.inside(|walk| {
            if let Some(raw) = &contents.message {
                let letter = walk.message(raw);
                walk.letter.messages.push(Attached { index, letter });
            }
            if let Some(raw) = &contents.part {
                shown = walk.root(raw, &Part::parse(raw, Reading::Mended));
            }
            is_replaced &= walk.keep_spare(contents.body);
            walk.files(contents.files);
        });
        match is_replaced {
            true => self.letter.wrappers.push(file),
            false => self.letter.attachments.insert(position, file),
        }
        shown
    }

    fn open(&mut self, wrapping: Wrapping, file: &Attachment) -> Option<Contents> {
        let is_message = wrapping == Wrapping::Message;
        if !self.may_unwrap() {
            return None;
        }
        self.messages_left = self.messages_left.checked_sub(usize::from(is_message))?;
        if !is_message || file.transfer != Transfer::Plain {
            self.unwrappable_bytes = self.unwrappable_bytes.checked_sub(file.encoded.len())?;
        }
        wrapping.open(file, &mut self.unwrappable_bytes)
    }

    fn may_unwrap(&self) -> bool {
        self.depth < limits::WRAPPINGS && self.unwrapped.files < limits::UNWRAPPED_FILES
    }

    fn inside(&mut self, read: impl FnOnce(&mut Self)) {
        self.depth += 1;
        read(self);
        self.depth -= 1;
    }

    /// Says whether there was room for all of it.
    fn keep_spare(&mut self, body: Shown) -> bool {
        let mut is_whole = true;
        let mut fitted = |form: Option<String>, is_html| {
            let (text, fits) = self.within_room(form?.as_bytes(), Some("utf-8"), is_html);
            is_whole &= fits;
            Some(text)
        };
        let body = Shown { text: fitted(body.text, false), html: fitted(body.html, true), ..body };
        self.spare.push(body);
        is_whole
    }

    fn files(&mut self, files: Vec<File>) {
        for File { name, content_id, bytes } in files {
            let name = one_line(&name);
            let file = self.attachment(Header::new(b""), Some(&name), type_by_name(&name), bytes);
            let shown = self.offer(Attachment { content_id, ..file }, false);
            self.spare.push(shown);
        }
    }
}
