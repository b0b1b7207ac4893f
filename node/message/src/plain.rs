//! Plain text from flowed text, enriched text and HTML, and HTML from plain text.

use mail_parser::decoders::html::add_html_token;

/// Elements whose contents are not shown.
const UNSEEN: [&str; 4] = ["style", "script", "title", "template"];
const PARAGRAPHS: [&str; 9] = ["p", "h1", "h2", "h3", "h4", "h5", "h6", "blockquote", "table"];
const LINES: [&str; 9] = ["div", "li", "tr", "ul", "ol", "pre", "hr", "dt", "dd"];
/// The longest character reference, `&CounterClockwiseContourIntegral;`.
const ENTITY_BYTES: usize = 33;

/// Joins the lines of `format=flowed` text (RFC 3676 §4).
pub fn unflow(text: &str, delete_space: bool) -> String {
    let mut joined = String::with_capacity(text.len());
    let mut open_depth = None;
    for line in text.lines() {
        let content = line.trim_start_matches('>');
        let depth = line.len() - content.len();
        let content = content.strip_prefix(' ').unwrap_or(content);
        if open_depth != Some(depth) {
            joined.extend(open_depth.map(|_| '\n'));
            joined.push_str(&line[..depth]);
            joined.extend((depth > 0).then_some(' '));
        }
        let flows = content.ends_with(' ') && content != "-- ";
        joined.push_str(&content[..content.len() - usize::from(flows && delete_space)]);
        joined.extend((!flows).then_some('\n'));
        open_depth = flows.then_some(depth);
    }
    joined
}

/// Drops the commands of `text/enriched`, in which one line end is a space (RFC 1896).
pub fn from_enriched(mut rest: &str) -> String {
    let (mut text, mut in_parameter, mut keeps_lines) = (String::new(), false, false);
    while let Some(letter) = rest.chars().next() {
        let (shown, length) = match letter {
            '<' if rest.starts_with("<<") => ("<", 2),
            '<' => {
                let length = rest.find('>').map_or(rest.len(), |end| end + 1);
                match rest[..length].to_ascii_lowercase().as_str() {
                    command @ ("<param>" | "</param>") => in_parameter = command == "<param>",
                    command @ ("<nofill>" | "</nofill>") => keeps_lines = command == "<nofill>",
                    _ => {}
                }
                (if rest[..length].ends_with('>') { "" } else { rest }, length)
            }
            '\n' if !keeps_lines => match rest.len() - rest.trim_start_matches('\n').len() {
                1 => (" ", 1),
                run => (&rest[1..run], run),
            },
            _ => (&rest[..letter.len_utf8()], letter.len_utf8()),
        };
        text.extend((!in_parameter).then_some(shown));
        rest = &rest[length..];
    }
    text
}

/// HTML that shows a text as it is.
pub fn to_html(text: &str) -> String {
    let escaped = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    format!("<div style=\"white-space:pre-wrap\">{escaped}</div>")
}

/// The words of an HTML document, in its lines and paragraphs.
pub fn from_html(html: &str) -> String {
    let lower = html.to_ascii_lowercase();
    let past = |from: usize, end: &str| {
        lower[from..].find(end).map_or(html.len(), |at| from + at + end.len())
    };
    let mut text = String::new();
    let mut at = 0;
    while let Some(open) = lower[at..].find('<').map(|found| at + found) {
        push_words(&mut text, &html[at..open]);
        let tag = &lower[open + 1..];
        if !tag.starts_with(|c: char| c.is_ascii_alphabetic() || "/!?".contains(c)) {
            text.push('<');
            at = open + 1;
            continue;
        }
        at = past(open, if tag.starts_with("!--") { "-->" } else { ">" });
        let name = tag.trim_start_matches('/').split(|c: char| !c.is_ascii_alphanumeric()).next();
        match name.unwrap_or_default() {
            name if UNSEEN.contains(&name) && !tag.starts_with('/') => {
                at = past(past(at, &format!("</{name}")), ">");
            }
            "br" => end_line(&mut text, None),
            "td" | "th" => push_words(&mut text, " "),
            name if LINES.contains(&name) => end_line(&mut text, Some("\n")),
            name if PARAGRAPHS.contains(&name) => end_line(&mut text, Some("\n\n")),
            _ => {}
        }
    }
    push_words(&mut text, &html[at..]);
    text.trim().to_owned()
}

/// Adds one line end, or as many as it takes for the text to have this `ending`.
fn end_line(text: &mut String, ending: Option<&str>) {
    text.truncate(text.trim_end_matches(' ').len());
    match ending {
        None => text.push('\n'),
        Some(ending) => {
            while !text.ends_with(ending) {
                text.push('\n');
            }
        }
    }
}

fn push_words(text: &mut String, mut html: &str) {
    while let Some(letter) = html.chars().next() {
        let near = html.bytes().take(if letter == '&' { ENTITY_BYTES } else { 0 });
        let entity = near.take_while(u8::is_ascii_graphic).position(|byte| byte == b';');
        match entity {
            Some(end) => add_html_token(text, &html.as_bytes()[..=end], false),
            None if !letter.is_ascii_whitespace() => text.push(letter),
            None if !text.ends_with([' ', '\n']) => text.push(' '),
            None => {}
        }
        html = &html[entity.map_or(letter.len_utf8(), |end| end + 1)..];
    }
}
