//! The two uses of a cleaned style sheet: written so that it reaches nothing outside its message, or
//! applied to the elements one by one.
//!
//! A message's `html` and `body` become `div`s, which a sheet finds by their [`ROLE`] attribute.

use std::fmt::Write;

use ringbox_proto::limits::reading::INLINING_STEPS;

use super::css::Item;

pub const ROLE: &str = "data-mail";

pub fn scoped(items: &[Item]) -> String {
    let mut text = String::new();
    for item in items {
        match item {
            Item::Media(query) => text.extend(["@media ", query, "{"]),
            Item::End => text.push('}'),
            Item::Rule { selectors, declarations } => {
                let selectors: Vec<_> = selectors.iter().filter_map(|one| in_scope(one)).collect();
                if !selectors.is_empty() {
                    text.extend([&selectors.join(","), "{", declarations, "}"]);
                }
            }
        }
    }
    text
}

fn in_scope(selector: &str) -> Option<String> {
    let mut steps = selector.split(' ').peekable();
    steps.next_if(|first| is_root(first));
    if matches!(steps.peek(), Some(&("+" | "~"))) {
        return None;
    }
    let mut text = format!("[{ROLE}=html]");
    for step in steps {
        let (name, rest) = step.split_at(step.find(['.', '#', ':', '[']).unwrap_or(step.len()));
        match name.eq_ignore_ascii_case("body") {
            true => write!(text, " div:where([{ROLE}=body]){rest}").ok()?,
            false => text.extend([" ", step]),
        }
    }
    Some(text)
}

fn is_root(step: &str) -> bool {
    step.eq_ignore_ascii_case("html") || step.eq_ignore_ascii_case(":root")
}

/// What a selector can tell of an element.
#[derive(Default)]
pub struct Element<'a> {
    pub name: &'a str,
    pub id: &'a str,
    pub classes: &'a str,
}

/// The rules that need no browser to decide: they hold on any screen, and select by names, classes
/// and ids, of an element and of those around it.
pub struct Inliner<'a> {
    /// Each selector's steps and its declarations, the weakest first.
    rules: Vec<(Vec<Step<'a>>, &'a str)>,
    steps_left: usize,
}

struct Step<'a> {
    name: &'a str,
    /// Each with its `.` or `#`.
    marks: Vec<&'a str>,
    /// The step before it must be its parent.
    is_child: bool,
}

impl<'a> Inliner<'a> {
    pub fn new(items: &'a [Item]) -> Self {
        let (mut rules, mut holds) = (Vec::new(), Vec::new());
        for item in items {
            match item {
                Item::Media(query) => {
                    holds.push(matches!(&**query, "all" | "screen" | "only screen"))
                }
                Item::End => holds.truncate(holds.len().saturating_sub(1)),
                Item::Rule { selectors, declarations } if !holds.contains(&false) => {
                    rules.extend(
                        selectors.iter().filter_map(|it| Some((steps(it)?, &**declarations))),
                    );
                }
                Item::Rule { .. } => {}
            }
        }
        rules.sort_by_cached_key(|(steps, _)| {
            let marks = |sign| {
                steps.iter().flat_map(|step| &step.marks).filter(|it| it.starts_with(sign)).count()
            };
            (marks('#'), marks('.'), steps.iter().filter(|step| !step.name.is_empty()).count())
        });
        Self { rules, steps_left: INLINING_STEPS }
    }

    /// The declarations for the last of these elements, each of which is inside the one before.
    pub fn declarations(&mut self, path: &[Element]) -> Vec<&'a str> {
        let mut found = Vec::new();
        for (steps, declarations) in &self.rules {
            let Some(selects) = selects(steps, path, &mut self.steps_left) else { break };
            if selects {
                self.steps_left = self.steps_left.saturating_sub(declarations.len());
                found.push(*declarations);
            }
        }
        found
    }
}

fn steps(selector: &str) -> Option<Vec<Step<'_>>> {
    let (mut steps, mut is_child) = (Vec::new(), false);
    for word in selector.split(' ') {
        let word = if is_root(word) { "html" } else { word.trim_end_matches(":link") };
        if word == ">" {
            is_child = true;
            continue;
        }
        if word.is_empty() || word.contains([':', '[', '+', '~']) {
            return None;
        }
        let starts = word.match_indices(['.', '#']).map(|(at, _)| at);
        let cuts: Vec<_> = starts.chain([word.len()]).collect();
        steps.push(Step {
            name: word[..*cuts.first()?].trim_start_matches('*'),
            marks: cuts.windows(2).map(|pair| &word[pair[0]..pair[1]]).collect(),
            is_child: std::mem::take(&mut is_child),
        });
    }
    (!steps.is_empty()).then_some(steps)
}

/// Takes the nearest element that fits each step. `None` once the work that is allowed is done.
fn selects(steps: &[Step], path: &[Element], steps_left: &mut usize) -> Option<bool> {
    let (mut elements, mut must_be_next) = (path.iter().rev(), true);
    for step in steps.iter().rev() {
        loop {
            let Some(element) = elements.next() else { return Some(false) };
            let work = 1 + step.marks.len() * (1 + element.classes.len() / 64);
            *steps_left = steps_left.checked_sub(work)?;
            if step.fits(element) {
                break;
            } else if must_be_next {
                return Some(false);
            }
        }
        must_be_next = step.is_child;
    }
    Some(true)
}

impl Step<'_> {
    fn fits(&self, element: &Element) -> bool {
        let has = |mark: &&str| match mark.split_at(1) {
            ("#", id) => element.id == id,
            (_, class) => element.classes.split_ascii_whitespace().any(|own| own == class),
        };
        (self.name.is_empty() || self.name.eq_ignore_ascii_case(element.name))
            && self.marks.iter().all(has)
    }
}
