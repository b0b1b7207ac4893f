//! The routes and their JSON keep all that a past release's OpenAPI document describes.
//!
//! A request may come to take more, and a reply to have more fields. A field of a reply never gets a
//! new type or a new value, since a client refuses what it does not know. Another test holds the
//! snapshot that is read here to what a node serves.

use serde_json::{Map, Value, json};

use super::{assert_nothing_broken, releases, then_and_now};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    Request,
    Reply,
}

struct Comparison<'a> {
    old: &'a Value,
    new: &'a Value,
    /// The old schemas that are being compared, which ends the descent into one that holds itself.
    within: Vec<Value>,
    broken: Vec<String>,
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

/// A list's items, or a single value as a list of one.
fn items(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        Value::Null => &[],
        one => std::slice::from_ref(one),
    }
}

/// Follows references, and merges the parts of an `allOf`, which is how a flattened type is described.
fn resolve(document: &Value, schema: &Value) -> Value {
    if let Some(target) = schema["$ref"].as_str() {
        return resolve(document, document.pointer(&target[1..]).unwrap());
    }
    if schema["allOf"].is_null() {
        return schema.clone();
    }
    let (mut properties, mut required) = (Map::new(), Vec::new());
    for part in items(&schema["allOf"]).iter().map(|part| resolve(document, part)) {
        properties
            .extend(members(&part["properties"]).map(|(name, it)| (name.clone(), it.clone())));
        required.extend_from_slice(items(&part["required"]));
    }
    json!({"type": "object", "properties": properties, "required": required})
}

fn broken_between(old: &Value, new: &Value) -> Vec<String> {
    let mut comparison = Comparison { old, new, within: Vec::new(), broken: Vec::new() };
    for (path, methods) in members(&old["paths"]) {
        for (method, route) in members(methods) {
            comparison.route(&format!("{method} {path}"), route, &new["paths"][path][method]);
        }
    }
    comparison.broken
}

impl Comparison<'_> {
    fn require(&mut self, holds: bool, place: &str, otherwise: &str) -> bool {
        if !holds {
            self.broken.push(format!("{place}: {otherwise}"));
        }
        holds
    }

    fn route(&mut self, place: &str, old: &Value, new: &Value) {
        if !self.require(!new.is_null(), place, "it is gone") {
            return;
        }
        let twin = |route: &Value, of: &Value| {
            let mut all = items(&route["parameters"]).iter();
            all.find(|it| it["name"] == of["name"] && it["in"] == of["in"])
                .cloned()
                .unwrap_or_default()
        };
        for parameter in items(&old["parameters"]) {
            let place = format!("{place}, parameter {}", parameter["name"]);
            self.schema(
                &place,
                Way::Request,
                &parameter["schema"],
                &twin(new, parameter)["schema"],
            );
        }
        for parameter in items(&new["parameters"]).iter().filter(|it| it["required"] == true) {
            let was = twin(old, parameter)["required"] == true;
            self.require(was, place, &format!("it now needs {}", parameter["name"]));
        }
        let (old_body, new_body) = (&old["requestBody"], &new["requestBody"]);
        let needs_no_more = new_body["required"] != true || old_body["required"] == true;
        self.require(needs_no_more, place, "it now needs a body");
        self.body(&format!("{place}, request"), Way::Request, old_body, new_body);
        for (status, reply) in members(&old["responses"]) {
            let (place, now) = (format!("{place}, reply {status}"), &new["responses"][status]);
            if self.require(!now.is_null(), &place, "it is gone") {
                self.body(&place, Way::Reply, &resolve(self.old, reply), &resolve(self.new, now));
            }
        }
    }

    fn body(&mut self, place: &str, way: Way, old: &Value, new: &Value) {
        for (kind, content) in members(&old["content"]) {
            let now = &new["content"][kind];
            if self.require(!now.is_null(), place, &format!("it is no longer {kind}")) {
                self.schema(place, way, &content["schema"], &now["schema"]);
            }
        }
    }

    fn schema(&mut self, place: &str, way: Way, old: &Value, new: &Value) {
        let is_described = old.is_object() && !self.within.contains(old);
        if is_described && self.require(!new.is_null(), place, "it is gone") {
            self.within.push(old.clone());
            self.resolved(place, way, &resolve(self.old, old), &resolve(self.new, new));
            self.within.pop();
        }
    }

    fn resolved(&mut self, place: &str, way: Way, old: &Value, new: &Value) {
        let (sent, taken) = if way == Way::Request { (old, new) } else { (new, old) };
        for key in ["type", "format", "enum"] {
            let is_taken = |it: &Value| items(&taken[key]).contains(it);
            let fits = taken[key].is_null()
                || (!sent[key].is_null() && items(&sent[key]).iter().all(is_taken));
            self.require(fits, place, &format!("its {key} was {} and is {}", old[key], new[key]));
        }
        for name in items(&taken["required"]) {
            let is_sent = items(&sent["required"]).contains(name);
            self.require(is_sent, place, &format!("{name} is required on one side only"));
        }
        for (name, property) in members(&old["properties"]) {
            self.schema(&format!("{place}.{name}"), way, property, &new["properties"][name]);
        }
        for key in ["items", "additionalProperties"] {
            self.schema(&format!("{place}[]"), way, &old[key], &new[key]);
        }
        let forms = items(&sent["oneOf"]).len() <= items(&taken["oneOf"]).len();
        self.require(forms, place, "it has a form that the other side does not know");
        for (index, form) in items(&old["oneOf"]).iter().enumerate() {
            self.schema(place, way, form, &new["oneOf"][index]);
        }
    }
}

#[test]
#[ignore = "needs past releases from git's history"]
fn the_routes_and_their_json_keep_all_that_was_released() {
    for release in releases() {
        let [then, now] = then_and_now(release, "tests/snapshots/openapi.json")
            .map(|text| serde_json::from_str::<Value>(&text).unwrap());
        assert_nothing_broken(release, &broken_between(&then, &now));
    }
}

#[test]
fn a_change_that_would_break_a_client_is_caught_and_an_addition_is_not() {
    let released: Value =
        serde_json::from_str(include_str!("../../snapshots/openapi.json")).unwrap();
    for (place, key, value, breaks) in [
        ("/paths", "/usage", Value::Null, true),
        ("/paths/~1search/get", "parameters", json!([]), true),
        ("/components/schemas/NodeState", "enum", json!(["running", "sick"]), true),
        ("/components/schemas/KvCell/properties", "version", json!({"type": "string"}), true),
        ("/components/schemas/KvCell/properties", "column", Value::Null, true),
        ("/components/schemas/KvCell", "required", json!([]), true),
        ("/components/schemas/KvBatch", "required", json!(["writes", "conditions"]), true),
        ("/components/schemas/KvCell/properties", "more", json!({"type": "string"}), false),
        ("/components/schemas/KvBatch", "required", json!([]), false),
    ] {
        let mut changed = released.clone();
        changed.pointer_mut(place).unwrap()[key] = value;
        let broken = broken_between(&released, &changed);
        assert_eq!(!broken.is_empty(), breaks, "{place}/{key}: {broken:?}");
    }
}
