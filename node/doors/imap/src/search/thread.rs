//! The two algorithms of THREAD (RFC 5256, section 3).
//!
//! A node is an index. The first nodes are the messages, in order of UID, and any further one is a
//! placeholder for a message that is only referred to. Nothing here recurses, since senders decide
//! how deep a thread is.

use std::collections::HashMap;

use ringbox_proto::limits::imap as limits;

use super::subject::Subject;
use crate::request::Threading;
use crate::wire::Text;

/// What threading needs of a message. Ids are hashes of Message-IDs.
#[derive(Debug, Default)]
pub struct Threaded {
    /// What the client calls it.
    pub number: u32,
    pub sent: i64,
    pub subject: Subject,
    pub id: Option<u64>,
    /// Its ancestors, the parent last.
    pub references: Vec<u64>,
}

/// What follows the word THREAD in the response.
pub fn threads(messages: &[Threaded], threading: Threading) -> Text {
    let children = vec![Vec::new(); messages.len()];
    let mut forest = Forest { messages, roots: Vec::new(), children };
    match threading {
        Threading::OrderedSubject => forest.gather_by_subject(),
        Threading::References => {
            forest.gather_by_parents(Links::of(messages).parents);
            forest.sort();
            forest.join_equal_subjects();
        }
    }
    forest.sort();
    forest.written()
}

/// Step 1 of REFERENCES: who is whose parent.
struct Links {
    parents: Vec<Option<usize>>,
    has_had_children: Vec<bool>,
}

impl Links {
    fn of(messages: &[Threaded]) -> Self {
        let count = messages.len();
        let mut links = Self { parents: vec![None; count], has_had_children: vec![false; count] };
        let mut nodes = HashMap::new();
        // Of several messages with one id, the first has it.
        for (node, message) in messages.iter().enumerate().rev() {
            nodes.extend(message.id.map(|id| (id, node)));
        }
        for (own, message) in messages.iter().enumerate() {
            let mut parent = None;
            for id in &message.references {
                let node = *nodes.entry(*id).or_insert_with(|| links.add_placeholder());
                links.adopt(parent, node);
                parent = Some(node);
            }
            // A message's own word on its parent counts for more than another's.
            links.parents[own] = None;
            links.adopt(parent, own);
        }
        links
    }

    fn add_placeholder(&mut self) -> usize {
        self.parents.push(None);
        self.has_had_children.push(false);
        self.parents.len() - 1
    }

    /// Does nothing if the child has a parent, or if that might make a loop.
    fn adopt(&mut self, parent: Option<usize>, child: usize) {
        let Some(parent) = parent.filter(|&it| it != child && self.parents[child].is_none()) else {
            return;
        };
        let might_loop = self.has_had_children[child]
            && std::iter::successors(Some(parent), |&node| self.parents[node])
                .enumerate()
                .any(|(depth, node)| node == child || depth == limits::THREAD_DEPTH);
        if !might_loop {
            (self.parents[child], self.has_had_children[parent]) = (Some(parent), true);
        }
    }
}

/// Its placeholders are all roots, with two children or more.
struct Forest<'a> {
    messages: &'a [Threaded],
    roots: Vec<usize>,
    children: Vec<Vec<usize>>,
}

impl<'a> Forest<'a> {
    fn gather_by_subject(&mut self) {
        let messages = self.messages;
        let mut by_date = Vec::from_iter(0..messages.len());
        by_date.sort_by_key(|&node| messages[node].sent);
        let mut firsts = HashMap::new();
        for node in by_date {
            match *firsts.entry(&messages[node].subject.base).or_insert(node) {
                first if first == node => self.roots.push(node),
                first => self.children[first].push(node),
            }
        }
    }

    /// Steps 2 and 3: each message goes under the nearest message above it, or else under the
    /// topmost placeholder.
    fn gather_by_parents(&mut self, mut parents: Vec<Option<usize>>) {
        let count = self.messages.len();
        self.children.resize(parents.len(), Vec::new());
        for node in 0..count {
            let Some(mut above) = parents[node] else {
                self.roots.push(node);
                continue;
            };
            let mut passed = Vec::new();
            while let Some(higher) = parents[above].filter(|_| above >= count) {
                passed.push(std::mem::replace(&mut above, higher));
            }
            // So that no chain of placeholders is climbed twice.
            passed.into_iter().for_each(|placeholder| parents[placeholder] = Some(above));
            self.children[above].push(node);
        }
        for placeholder in count..parents.len() {
            match self.children[placeholder][..] {
                [] => {}
                [only] => self.roots.push(only),
                _ => self.roots.push(placeholder),
            }
        }
    }

    /// Step 5: threads of one base subject become one.
    fn join_equal_subjects(&mut self) {
        let (messages, roots) = (self.messages, std::mem::take(&mut self.roots));
        let bases = Vec::from_iter(roots.iter().map(|&root| self.base_subject(root)));
        // A placeholder makes the best head of a thread, and a reply the worst.
        let rank =
            |node: usize| messages.get(node).map_or(0, |it| 1 + u8::from(it.subject.is_reply));
        let mut heads = HashMap::new();
        for (&root, &base) in roots.iter().zip(&bases).filter(|(_, base)| !base.is_empty()) {
            let head = heads.entry(base).or_insert(root);
            if rank(root) < rank(*head) {
                *head = root;
            }
        }
        let first_heads = heads.clone();
        for (root, base) in roots.into_iter().zip(bases) {
            let Some(head) = heads.get_mut(base) else {
                self.roots.push(root);
                continue;
            };
            if first_heads.get(base) == Some(&root) {
                continue;
            } else if rank(root) == 0 {
                let children = std::mem::take(&mut self.children[root]);
                self.children[*head].extend(children);
            } else if rank(*head) < rank(root) {
                self.children[*head].push(root);
            } else {
                self.children.push(vec![*head, root]);
                *head = self.children.len() - 1;
            }
        }
        self.roots.extend(heads.into_values());
    }

    fn base_subject(&self, root: usize) -> &'a str {
        let messages = self.messages;
        &messages[self.first_message(root)].subject.base
    }

    fn first_message(&self, root: usize) -> usize {
        if root < self.messages.len() { root } else { self.children[root][0] }
    }

    /// Steps 4 and 6: siblings by date, and then by UID.
    fn sort(&mut self) {
        let messages = self.messages;
        let order = |node: usize| (messages[node].sent, node);
        self.children.iter_mut().for_each(|children| children.sort_by_key(|&node| order(node)));
        let mut roots = std::mem::take(&mut self.roots);
        roots.sort_by_key(|&root| order(self.first_message(root)));
        self.roots = roots;
    }

    fn written(&self) -> Text {
        let mut out = Text::default();
        out.put(if self.roots.is_empty() { "" } else { " " });
        // Threads to write, and `None` for the end of one that is open.
        let mut open = Vec::from_iter(self.roots.iter().rev().copied().map(Some));
        while let Some(next) = open.pop() {
            let Some(mut node) = next else {
                out.put(")");
                continue;
            };
            out.put("(");
            while let Some(message) = self.messages.get(node) {
                out.put(message.number).put(if self.children[node].is_empty() { "" } else { " " });
                let [only] = self.children[node][..] else { break };
                node = only;
            }
            open.push(None);
            open.extend(self.children[node].iter().rev().copied().map(Some));
        }
        out
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each message has its number as its id.
    fn by_references(messages: &[(&str, &[u64])]) -> String {
        let messages = (1..).zip(messages).map(|(number, (subject, references))| Threaded {
            number,
            subject: Subject::of(subject),
            id: Some(number.into()),
            references: references.to_vec(),
            sent: 0,
        });
        let written = threads(&Vec::from_iter(messages), Threading::References);
        String::from_utf8_lossy(written.as_bytes()).trim().to_owned()
    }

    #[test]
    fn missing_parents_loops_and_equal_subjects() {
        assert_eq!(by_references(&[("", &[]), ("", &[1, 90]), ("", &[1])]), "(1 (2)(3))");
        assert_eq!(by_references(&[("", &[90, 91]), ("", &[90]), ("", &[92])]), "((1)(2))(3)");
        assert_eq!(by_references(&[("", &[2]), ("", &[1]), ("", &[3])]), "(2 1)(3)");
        assert_eq!(by_references(&[("RE: A", &[]), ("A", &[]), ("B", &[])]), "(2 1)(3)");
        assert_eq!(by_references(&[("A", &[]), ("A", &[]), ("RE: A", &[])]), "((1)(2)(3))");
    }

    #[test]
    fn a_thread_of_any_depth_is_written() {
        let parents = Vec::from_iter((0..50_000).map(|parent| [parent]));
        let messages = Vec::from_iter(parents.iter().map(|parent| ("", &parent[..])));
        let written = by_references(&messages);
        assert!(written.starts_with("(1 2 3 ") && written.ends_with(" 49999 50000)"));
    }
}
