//! The `ringbox` library and `ringbox_proto::api` keep all that a past release made public.
//!
//! The source of each is parsed into a list of facts that a program may rely on, such as a method's
//! signature or a type's traits. Each fact of a release must still hold. One fact of a type that is
//! not `#[non_exhaustive]` is the whole list of its fields or variants, so adding one is caught too.
//! Types are compared as they are spelled, which errs on the side of complaining.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use quote::ToTokens;
use ringbox_tests::{release_source, workspace};
use syn::punctuated::Punctuated;
use syn::{Attribute, Fields, FnArg, ImplItem, Item, Signature, Token, Type, UseTree, Visibility};

use super::{assert_nothing_broken, releases};

/// Each public module tree, with the file at its root.
const ROOTS: [(&str, &str); 2] =
    [("ringbox", "client/src/lib.rs"), ("ringbox_proto::api", "proto/src/api/mod.rs")];

/// The items of a tree of modules, each with its module's path if a program can name that, and
/// the folder that stands for its module.
#[derive(Default)]
struct Tree(Vec<(Option<String>, PathBuf, Item)>);

impl Tree {
    fn read(path: &str, file: &Path) -> Self {
        let mut tree = Self::default();
        tree.add(Some(path), parse(&fs::read_to_string(file).unwrap()), file.parent().unwrap());
        tree
    }

    /// `folder` is where the files of these items' modules are.
    fn add(&mut self, path: Option<&str>, items: Vec<Item>, folder: &Path) {
        for item in items {
            let Item::Mod(module) = item else {
                self.0.push((path.map(str::to_owned), folder.to_owned(), item));
                continue;
            };
            let folder = folder.join(module.ident.to_string());
            let items = module.content.map(|(_, items)| items).unwrap_or_else(|| {
                let text = fs::read_to_string(folder.with_extension("rs"));
                parse(&text.or_else(|_| fs::read_to_string(folder.join("mod.rs"))).unwrap())
            });
            let path = path.filter(|_| is_public(&module.vis));
            self.add(
                path.map(|path| format!("{path}::{}", module.ident)).as_deref(),
                items,
                &folder,
            );
        }
    }

    fn facts(&self) -> BTreeSet<String> {
        let mut facts = BTreeSet::new();
        for (module, folder, item) in &self.0 {
            let Some(module) = module else { continue };
            let mut exports = Vec::new();
            match item {
                Item::Use(using) if is_public(&using.vis) => {
                    // Another module may have a type of the same name.
                    let home = match &using.tree {
                        UseTree::Path(from) => folder.join(from.ident.to_string()),
                        _ => folder.clone(),
                    };
                    let is_child = self.0.iter().any(|(_, at, _)| at.starts_with(&home));
                    for (name, alias) in names_in(&using.tree) {
                        facts.insert(format!("{module}::{alias}: is there"));
                        let all =
                            self.0.iter().filter(|(_, at, _)| !is_child || at.starts_with(&home));
                        let all = all.map(|(.., item)| item);
                        let found = all.filter(|it| public_name(it).as_ref() == Some(&name));
                        exports.extend(found.map(|item| (alias.clone(), item)));
                    }
                }
                item => exports.extend(public_name(item).map(|name| (name, item))),
            }
            for (name, item) in exports {
                let own = facts_of(item).into_iter().chain(self.facts_of_impls(item));
                let all = own.chain(["is there".to_owned()]);
                facts.extend(all.map(|fact| format!("{module}::{name}: {fact}")));
            }
        }
        facts
    }

    fn facts_of_impls(&self, of: &Item) -> Vec<String> {
        let mut facts = Vec::new();
        for (.., item) in &self.0 {
            let Item::Impl(block) = item else { continue };
            let Type::Path(target) = &*block.self_ty else { continue };
            if target.path.segments.last().map(|it| it.ident.to_string()) != public_name(of) {
                continue;
            }
            facts.extend(block.trait_.iter().map(|(_, path, _)| implements(path)));
            facts.extend(block.items.iter().filter_map(|member| match member {
                ImplItem::Fn(it) if is_public(&it.vis) => Some(signature(&it.sig)),
                ImplItem::Const(it) if is_public(&it.vis) => {
                    Some(format!("const {}: {}", it.ident, text(&it.ty)))
                }
                ImplItem::Type(it) => Some(format!("type {} = {}", it.ident, text(&it.ty))),
                _ => None,
            }));
        }
        facts
    }
}

fn parse(source: &str) -> Vec<Item> {
    syn::parse_file(source).unwrap().items
}

/// With no comma after the last item of a list, since that depends on how the lines are broken.
fn text(syntax: &impl ToTokens) -> String {
    syntax.to_token_stream().to_string().replace(" ,)", ")").replace(", >", ">")
}

fn is_public(visibility: &Visibility) -> bool {
    matches!(visibility, Visibility::Public(_))
}

fn is_exhaustive(attributes: &[Attribute]) -> bool {
    !attributes.iter().any(|it| it.path().is_ident("non_exhaustive"))
}

fn public_name(item: &Item) -> Option<String> {
    let (visibility, name) = match item {
        Item::Struct(it) => (&it.vis, &it.ident),
        Item::Enum(it) => (&it.vis, &it.ident),
        Item::Fn(it) => (&it.vis, &it.sig.ident),
        Item::Const(it) => (&it.vis, &it.ident),
        Item::Static(it) => (&it.vis, &it.ident),
        Item::Type(it) => (&it.vis, &it.ident),
        Item::Trait(it) => (&it.vis, &it.ident),
        _ => return None,
    };
    is_public(visibility).then(|| name.to_string())
}

/// Each item that a `use` brings in, with the name that it gets.
fn names_in(tree: &UseTree) -> Vec<(String, String)> {
    match tree {
        UseTree::Path(it) => names_in(&it.tree),
        UseTree::Name(it) => vec![(it.ident.to_string(), it.ident.to_string())],
        UseTree::Rename(it) => vec![(it.ident.to_string(), it.rename.to_string())],
        UseTree::Group(it) => it.items.iter().flat_map(names_in).collect(),
        UseTree::Glob(_) => panic!("a public `use` must name what it exports"),
    }
}

fn facts_of(item: &Item) -> Vec<String> {
    match item {
        Item::Struct(it) => {
            let mut facts = facts_of_fields(&it.fields, &it.attrs, |field| is_public(&field.vis));
            facts.push(format!("struct {}", text(&it.generics)));
            [facts, derived(&it.attrs)].concat()
        }
        Item::Enum(it) => {
            let mut facts = vec![format!("enum {}", text(&it.generics))];
            for syn::Variant { ident, fields, attrs, .. } in &it.variants {
                facts.push(format!("variant {ident}"));
                let inner = facts_of_fields(fields, attrs, |_| true);
                facts.extend(inner.iter().map(|fact| format!("variant {ident}: {fact}")));
            }
            if is_exhaustive(&it.attrs) {
                let names: Vec<_> = it.variants.iter().map(|it| it.ident.to_string()).collect();
                facts.push(format!("has only the variants {}", names.join(", ")));
            }
            [facts, derived(&it.attrs)].concat()
        }
        Item::Fn(it) => vec![signature(&it.sig)],
        Item::Const(it) => vec![format!("const {} = {}", text(&it.ty), text(&it.expr))],
        Item::Static(it) => vec![format!("static {}", text(&it.ty))],
        Item::Type(it) => vec![format!("type {} = {}", text(&it.generics), text(&it.ty))],
        // Programs may implement a trait, so any change to it may break them.
        Item::Trait(it) => vec![format!("trait {}", it.items.iter().map(text).collect::<String>())],
        _ => Vec::new(),
    }
}

fn facts_of_fields(
    fields: &Fields,
    attributes: &[Attribute],
    is_visible: impl Fn(&syn::Field) -> bool,
) -> Vec<String> {
    let visible = fields.members().zip(fields).filter(|(_, field)| is_visible(field));
    let (names, mut facts): (BTreeSet<_>, Vec<_>) = visible
        .map(|(name, field)| (text(&name), format!("field {}: {}", text(&name), text(&field.ty))))
        .unzip();
    if is_exhaustive(attributes) && names.len() == fields.len() {
        facts.push(format!("has only the fields [{}]", Vec::from_iter(names).join(", ")));
    }
    facts
}

fn derived(attributes: &[Attribute]) -> Vec<String> {
    let lists = attributes.iter().filter(|it| it.path().is_ident("derive"));
    let list = Punctuated::<syn::Path, Token![,]>::parse_terminated;
    lists.flat_map(|it| it.parse_args_with(list).unwrap()).map(|path| implements(&path)).collect()
}

fn implements(path: &syn::Path) -> String {
    format!("implements {}", text(path.segments.last().unwrap()))
}

/// Without the names of its arguments, which no caller sees.
fn signature(signature: &Signature) -> String {
    let arguments = signature.inputs.iter().map(|argument| match argument {
        FnArg::Receiver(it) => text(&it.ty),
        FnArg::Typed(it) => text(&it.ty),
    });
    let Signature { constness, asyncness, ident, generics, output, .. } = signature;
    let words = [text(constness), text(asyncness), format!("fn {ident}"), text(generics)];
    let (arguments, bounds) = (arguments.collect::<Vec<_>>().join(", "), &generics.where_clause);
    format!("{}({arguments}) {} {}", words.join(" ").trim(), text(output), text(bounds))
}

#[test]
#[ignore = "needs past releases from git's history"]
fn the_library_and_the_types_of_the_api_keep_all_that_was_released() {
    for release in releases() {
        for (path, file) in ROOTS {
            let [then, now] = [&release_source(release), workspace()]
                .map(|root| Tree::read(path, &root.join(file)).facts());
            assert!(then.len() > 100, "hardly anything was found in {path}: {then:#?}");
            let lost = then.difference(&now).map(|fact| format!("no longer so: {fact}"));
            assert_nothing_broken(release, &lost.collect::<Vec<_>>());
        }
    }
}

#[test]
fn a_change_that_would_break_a_program_is_caught_and_an_addition_is_not() {
    let released = "
        mod inner {
            #[derive(Clone, Debug)] pub struct Whole { pub one: u32 }
            #[non_exhaustive] pub struct Open { pub two: u32 }
            pub enum State { Up, Down { why: String } }
            impl Whole { pub fn get(&self, key: &str) -> u32 { 0 } }
        }
        pub use inner::{Whole, Open, State};";
    let facts = |source: &str| {
        let mut tree = Tree::default();
        tree.add(Some("library"), parse(source), Path::new(""));
        tree.facts()
    };
    for (old, new, breaks) in [
        ("one: u32", "one: u32, pub more: u32", true),
        ("one: u32", "one: u32, private: u32", true),
        ("one: u32", "one: u64", true),
        ("Up,", "Up, Sick,", true),
        ("why: String", "why: String, since: u64", true),
        ("Clone, Debug", "Debug", true),
        ("pub enum", "#[non_exhaustive] pub enum", true),
        ("key: &str", "key: String", true),
        ("pub fn", "pub(crate) fn", true),
        ("Whole, Open,", "Whole,", true),
        ("two: u32", "two: u32, pub more: u32", false),
        ("Clone, Debug", "Clone, Copy, Debug", false),
        ("key: &str", "name: &str", false),
        ("impl Whole {", "impl Whole { pub fn more() {}", false),
    ] {
        let is_kept = facts(released).is_subset(&facts(&released.replace(old, new)));
        assert_eq!(!is_kept, breaks, "from `{old}` to `{new}`");
    }
}
