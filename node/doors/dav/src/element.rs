//! A request's XML as a tree of elements, any of which can be written again.
//!
//! Parts of a request are stored and sent back in later listings, so whatever is accepted here must
//! be well-formed when it is written again. quick-xml checks neither names nor characters.

use std::error::Error;

use encoding_rs::{Encoding, UTF_8};
use quick_xml::escape::{partial_escape, resolve_xml_entity, unescape};
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::name::{LocalName, NamespaceResolver, ResolveResult};
use quick_xml::{NsReader, XmlVersion};
use ringbox_proto::limits::dav::{ATTRIBUTES, NAME_BYTES, NESTING, NODES};

pub(super) const DAV: &str = "DAV:";
const XML: &str = "http://www.w3.org/XML/1998/namespace";
const XMLNS: &str = "http://www.w3.org/2000/xmlns/";

type Parsed<T> = Result<T, Box<dyn Error>>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Name {
    pub namespace: String,
    pub local: String,
}

impl Name {
    pub fn is(&self, namespace: &str, local: &str) -> bool {
        self.namespace == namespace && self.local == local
    }

    pub fn empty_element(&self) -> String {
        match self.namespace.as_str() {
            DAV => format!("<D:{}/>", self.local),
            namespace => format!("<{} xmlns=\"{}\"/>", self.local, attribute_text(namespace)),
        }
    }

    fn resolved((namespace, local): (ResolveResult, LocalName)) -> Parsed<Self> {
        let namespace = match namespace {
            ResolveResult::Bound(namespace) => unescape(namespace.0)?.into_owned(),
            ResolveResult::Unbound => String::new(),
            ResolveResult::Unknown(prefix) => Err(format!("the prefix {prefix} is not declared"))?,
        };
        let local = local.into_inner().to_owned();
        check_text(&namespace)?;
        if !is_name(&local) || namespace == XMLNS || namespace.len().max(local.len()) > NAME_BYTES {
            Err(format!("a name is malformed, or over {NAME_BYTES} bytes"))?;
        }
        Ok(Self { namespace, local })
    }
}

#[derive(Clone, Debug)]
pub(super) struct Element {
    pub name: Name,
    attributes: Vec<(Name, String)>,
    /// The `xml:lang` in force, its own or an ancestor's.
    language: Option<String>,
    content: Vec<Node>,
}

#[derive(Clone, Debug)]
enum Node {
    Element(Element),
    Text(String),
}

impl Element {
    pub fn children(&self) -> impl Iterator<Item = &Self> {
        self.content.iter().filter_map(|node| match node {
            Node::Element(element) => Some(element),
            Node::Text(_) => None,
        })
    }

    /// The first child of this name in the `DAV:` namespace.
    pub fn child(&self, local: &str) -> Option<&Self> {
        self.children().find(|child| child.name.is(DAV, local))
    }

    pub fn text(&self) -> String {
        let pieces = self.content.iter().filter_map(|node| match node {
            Node::Text(text) => Some(text.as_str()),
            Node::Element(_) => None,
        });
        pieces.collect()
    }

    /// The element as it can stand anywhere in a reply (RFC 4918 §4.3).
    pub fn to_xml(&self) -> String {
        let mut xml = String::new();
        self.write(&mut xml, None);
        xml
    }

    fn write(&self, xml: &mut String, parent: Option<&Self>) {
        *xml += &format!("<{}", self.name.local);
        let mut attribute = |name: &str, value: &str| {
            *xml += &format!(" {name}=\"{}\"", attribute_text(value));
        };
        if parent.is_none_or(|parent| parent.name.namespace != self.name.namespace) {
            attribute("xmlns", &self.name.namespace);
        }
        if let Some(language) = &self.language
            && parent.is_none_or(|parent| parent.language != self.language)
        {
            attribute("xml:lang", language);
        }
        for (number, (name, value)) in self.attributes.iter().enumerate() {
            match name.namespace.as_str() {
                "" => attribute(&name.local, value),
                XML => attribute(&format!("xml:{}", name.local), value),
                namespace => {
                    attribute(&format!("xmlns:a{number}"), namespace);
                    attribute(&format!("a{number}:{}", name.local), value);
                }
            }
        }
        xml.push('>');
        for node in &self.content {
            match node {
                Node::Element(child) => child.write(xml, Some(self)),
                Node::Text(text) => *xml += &partial_escape(text),
            }
        }
        *xml += &format!("</{}>", self.name.local);
    }

    fn open(tag: &BytesStart, names: &NamespaceResolver, parent: Option<&Self>) -> Parsed<Self> {
        let name = Name::resolved(names.resolve_element(tag.name()))?;
        let mut language = parent.and_then(|parent| parent.language.clone());
        let mut attributes: Vec<(Name, String)> = Vec::new();
        for attribute in tag.attributes() {
            let attribute = attribute?;
            if attribute.key.as_namespace_binding().is_some() {
                if attribute.value.is_empty() && attribute.key.prefix().is_some() {
                    Err("a prefix is declared with no namespace")?;
                }
                continue;
            }
            let name = Name::resolved(names.resolve_attribute(attribute.key))?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0)?.into_owned();
            check_text(&value)?;
            if attributes.len() == ATTRIBUTES || attributes.iter().any(|(seen, _)| *seen == name) {
                Err(format!("an element has over {ATTRIBUTES} attributes, or one twice"))?;
            }
            if name.is(XML, "lang") {
                language = Some(value);
            } else {
                attributes.push((name, value));
            }
        }
        if name.namespace == XML || language.as_ref().is_some_and(|it| it.len() > NAME_BYTES) {
            Err("the prefix xml is misused")?;
        }
        Ok(Self { name, attributes, language, content: Vec::new() })
    }
}

/// The root element, or `None` if the document is empty.
pub(super) fn document(bytes: &[u8]) -> Parsed<Option<Element>> {
    let (encoding, mark_bytes) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark_bytes..]);
    parse(&text.ok_or("it is neither UTF-8 nor UTF-16")?)
}

fn parse(text: &str) -> Parsed<Option<Element>> {
    let mut reader = NsReader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let (mut open, mut root, mut nodes) = (Vec::<Element>::new(), None, 0);
    loop {
        let text = match reader.read_event()? {
            Event::Start(_) if root.is_some() => Err("it has two roots")?,
            Event::Start(tag) => {
                let element = Element::open(&tag, reader.resolver(), open.last())?;
                nodes += 1 + element.attributes.len();
                open.push(element);
                if open.len() > NESTING {
                    Err(format!("its elements are nested over {NESTING} deep"))?;
                } else if nodes > NODES {
                    Err(format!("it has over {NODES} elements and attributes"))?;
                }
                continue;
            }
            Event::End(_) => {
                let element = open.pop().ok_or("an end tag has no start")?;
                match open.last_mut() {
                    Some(parent) => parent.content.push(Node::Element(element)),
                    None => root = Some(element),
                }
                continue;
            }
            Event::Text(text) => text.xml10_content().into_owned(),
            Event::CData(text) => text.xml10_content().into_owned(),
            Event::GeneralRef(reference) => referenced(&reference)?,
            Event::DocType(_) => Err("a DOCTYPE is not taken")?,
            Event::Eof if open.is_empty() => return Ok(root),
            Event::Eof => Err("an element is not closed")?,
            Event::Empty(_) | Event::Comment(_) | Event::Decl(_) | Event::PI(_) => continue,
        };
        check_text(&text)?;
        match open.last_mut() {
            Some(element) => element.content.push(Node::Text(text)),
            None if text.trim().is_empty() => {}
            None => Err("it has text outside its root")?,
        }
    }
}

fn referenced(reference: &BytesRef) -> Parsed<String> {
    Ok(match reference.resolve_char_ref()? {
        Some(character) => character.into(),
        None => resolve_xml_entity(reference).ok_or("an entity is not known")?.into(),
    })
}

/// XML 1.0 §2.2.
fn check_text(text: &str) -> Parsed<()> {
    let is_allowed = |c| matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..);
    Ok(text.chars().all(is_allowed).then_some(()).ok_or("it holds a control character")?)
}

/// XML 1.0 §2.3, without the colon.
fn is_name(name: &str) -> bool {
    let starts = |c| {
        matches!(c, 'A'..='Z' | '_' | 'a'..='z' | '\u{c0}'..='\u{d6}' | '\u{d8}'..='\u{f6}'
            | '\u{f8}'..='\u{2ff}' | '\u{370}'..='\u{37d}' | '\u{37f}'..='\u{1fff}'
            | '\u{200c}'..='\u{200d}' | '\u{2070}'..='\u{218f}' | '\u{2c00}'..='\u{2fef}'
            | '\u{3001}'..='\u{d7ff}' | '\u{f900}'..='\u{fdcf}' | '\u{fdf0}'..='\u{fffd}'
            | '\u{10000}'..='\u{effff}')
    };
    let follows = |c| matches!(c, '-' | '.' | '0'..='9' | '\u{b7}' | '\u{300}'..='\u{36f}' | '\u{203f}'..='\u{2040}');
    name.starts_with(starts) && name.chars().all(|c| starts(c) || follows(c))
}

/// A parser would turn a plain tab or line end in an attribute into a space.
fn attribute_text(text: &str) -> String {
    quick_xml::escape::escape(text).replace('\t', "&#9;").replace('\n', "&#10;")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_element_keeps_its_meaning_away_from_its_document() {
        let document = "<r xmlns:p='u:&amp;' xml:lang='de'><p:a p:x='&#10;\"' y='1'>\
                        &lt;&#x10000;<![CDATA[&]]><b/><p:c xml:lang='fr'/></p:a></r>";
        let written = parse(document).unwrap().unwrap().children().next().unwrap().to_xml();
        assert_eq!(
            written,
            "<a xmlns=\"u:&amp;\" xml:lang=\"de\" xmlns:a0=\"u:&amp;\" a0:x=\"&#10;&quot;\" y=\"1\">\
             &lt;\u{10000}&amp;<b xmlns=\"\"></b><c xml:lang=\"fr\"></c></a>"
        );
        assert_eq!(parse(&written).unwrap().unwrap().to_xml(), written);
    }

    #[test]
    fn what_could_not_be_sent_back_is_refused() {
        let deep = "<a>".repeat(100) + &"</a>".repeat(100);
        for document in [
            "<a>",
            "<a/><b/>",
            "<p:a/>",
            "<a xmlns:p=''/>",
            "<a&b/>",
            "<1/>",
            "<a>&#1;</a>",
            "<a>&nbsp;</a>",
            "<a xmlns:p='u' xmlns:q='u' p:x='' q:x=''/>",
            "<!DOCTYPE a><a/>",
            &deep,
        ] {
            assert!(parse(document).is_err(), "{document}");
        }
    }
}
