//! The plain part that goes with HTML. It keeps what a reader of plain text would otherwise miss:
//! where links lead, the marks of lists, and `>` before what is quoted.
//!
//! It reads cleaned HTML, whose tags are in lower case and balanced, and which has few entities.

use super::limits::PLAIN_DEPTH;
use super::markup::{Token, tokens};

const PARAGRAPHS: [&str; 8] = ["p", "h1", "h2", "h3", "h4", "h5", "h6", "table"];
const LINES: [&str; 9] = ["div", "tr", "dt", "dd", "hr", "center", "section", "address", "caption"];

#[derive(Default)]
struct Writer {
    text: String,
    /// The line that is not finished, without its quotation marks.
    line: String,
    /// An empty line is to come before the next one.
    wants_gap: bool,
    quotes: usize,
    /// For each open list, the number of its last item, if it counts them.
    lists: Vec<Option<u32>>,
    preformatted: usize,
    /// Where the open link leads, and the text that it has shown so far.
    link: Option<(String, String)>,
    /// The mark of an item whose text has not begun.
    bullet: String,
}

pub fn of_html(html: &str) -> String {
    let mut writer = Writer::default();
    for token in tokens(html) {
        match token {
            Token::Text(text) => writer.words(&unescaped(text)),
            Token::Tag(tag) => writer.tag(tag),
        }
    }
    writer.end_block();
    writer.text.truncate(writer.text.trim_end().len());
    writer.text
}

impl Writer {
    fn tag(&mut self, tag: &str) {
        let opens = !tag.starts_with("</");
        let name = tag.trim_start_matches(['<', '/']).split([' ', '>', '/']).next();
        let step = |depth: usize| if opens { depth + 1 } else { depth.saturating_sub(1) };
        match name.unwrap_or_default() {
            "br" => self.end_line(),
            "td" | "th" => self.words(" "),
            "img" => {
                self.words(&attribute(tag, "alt").map_or(String::new(), |it| format!("[{it}]")))
            }
            "a" if opens => self.link = attribute(tag, "href").map(|url| (url, String::new())),
            "a" => {
                let Some((url, shown)) = self.link.take() else { return };
                let address = url.strip_prefix("mailto:").unwrap_or(&url);
                if address.trim_end_matches('/') != shown.trim().trim_end_matches('/') {
                    self.words(&format!(" <{address}>"));
                }
            }
            "blockquote" => {
                self.end_block();
                self.quotes = step(self.quotes);
            }
            "pre" => {
                self.end_block();
                self.preformatted = step(self.preformatted);
            }
            list @ ("ul" | "ol") => {
                self.end_block();
                match opens {
                    true => self.lists.push((list == "ol").then_some(0)),
                    false => _ = self.lists.pop(),
                }
            }
            "li" => {
                self.end_block();
                self.bullet = if opens { self.next_bullet() } else { String::new() };
            }
            name if LINES.contains(&name) => self.end_block(),
            name if PARAGRAPHS.contains(&name) => {
                self.end_block();
                self.wants_gap = self.lists.is_empty();
            }
            _ => {}
        }
    }

    fn next_bullet(&mut self) -> String {
        let indent = "  ".repeat(self.lists.len().saturating_sub(1).min(PLAIN_DEPTH));
        match self.lists.last_mut() {
            Some(Some(number)) => {
                *number = number.saturating_add(1);
                format!("{indent}{number}. ")
            }
            _ => format!("{indent}- "),
        }
    }

    fn words(&mut self, text: &str) {
        if let Some((_, shown)) = &mut self.link {
            shown.push_str(text);
        }
        for letter in text.chars() {
            match letter {
                '\n' if self.preformatted > 0 => self.end_line(),
                _ if self.preformatted > 0 || !letter.is_ascii_whitespace() => {
                    self.line.push(letter);
                }
                _ if self.line.is_empty() || self.line.ends_with(' ') => {}
                _ => self.line.push(' '),
            }
        }
    }

    fn end_block(&mut self) {
        if !self.line.is_empty() {
            self.end_line();
        }
    }

    fn end_line(&mut self) {
        let marks = ">".repeat(self.quotes.min(PLAIN_DEPTH));
        if std::mem::take(&mut self.wants_gap) && !self.text.is_empty() {
            self.text.extend([&marks, "\n"]);
        }
        let line = std::mem::take(&mut self.bullet) + &std::mem::take(&mut self.line);
        let line = line.replace('\u{a0}', " ");
        // The line above a signature ends in a space (RFC 3676 §4.3).
        let line = if line == "-- " { &line } else { line.trim_end() };
        let space = if marks.is_empty() || line.is_empty() { "" } else { " " };
        self.text.extend([&marks, space, line, "\n"]);
    }
}

/// `None` if it is missing or empty.
fn attribute(tag: &str, name: &str) -> Option<String> {
    let (_, rest) = tag.split_once(&format!(" {name}=\""))?;
    rest.split('"').next().filter(|value| !value.is_empty()).map(unescaped)
}

fn unescaped(text: &str) -> String {
    let entities =
        [("&nbsp;", "\u{a0}"), ("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&amp;", "&")];
    entities.iter().fold(text.to_owned(), |text, (entity, letter)| text.replace(entity, letter))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_lists_and_quotations_can_be_read_in_plain_text() {
        let html = "<p>See <a href=\"https://a.test/?x&amp;y\">the\n plan</a> or \
            <a href=\"https://b.test/\">https://b.test</a>:</p>\
            <ol><li><p>one</p><ul><li>inner</li></ul></li><li>1 &lt; 2 &amp;lt;</li></ol>\
            <div><br></div><div>-- <br>Ada</div>\
            <blockquote>Why?<br><br><blockquote><pre>a  b\nc</pre></blockquote></blockquote>";
        let text = "See the plan <https://a.test/?x&y> or https://b.test:\n1. one\n  - inner\n\
            2. 1 < 2 &lt;\n\n-- \nAda\n> Why?\n>\n>> a  b\n>> c";
        assert_eq!(of_html(html), text);
        assert_eq!(of_html("<p>One</p><p>Two</p>"), "One\n\nTwo");
    }
}
