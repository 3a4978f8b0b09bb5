//! Reads the kind and transaction of a JSON message, and whether it tells of an error, without
//! building the rest of it.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use super::ids::likely_number_in;
use super::{Label, Wire};
use crate::Name;

/// A longer value is taken for data, and not for the name of a message.
const LONGEST_KIND: usize = 64;

pub type Object<'a> = BTreeMap<Name, &'a RawValue>;

/// `None` if the bytes are not JSON.
pub fn label(wire: &Wire, side: usize, bytes: &[u8]) -> Option<Label> {
    let mut label = Label::plain(side);
    let Ok(mut object) = serde_json::from_slice::<Object>(bytes) else {
        return serde_json::from_slice::<&RawValue>(bytes).ok().map(|_| label);
    };
    let mut has_failed = side == 1 && is_failure(wire, &object);
    if let Some(kind) = field(&object, wire.kind.as_deref()) {
        label.kind = kind;
    } else if let (1, Some((tag, inner))) = (object.len(), object.first_key_value())
        && let (Ok(inner), true) = (serde_json::from_str(inner.get()), tag.len() <= LONGEST_KIND)
    {
        // A lone key around an object is how many libraries write a variant.
        label.kind = tag.clone();
        object = inner;
        has_failed |= side == 1 && says_error(&object);
    }
    label.txn = txn(wire, &object);
    has_failed |= side == 1 && is_error_word(last_word(&label.kind));
    Some(if has_failed { failed(label) } else { label })
}

/// Lets the fields of a body, if it is JSON and has them, overrule a label.
pub fn refine(wire: &Wire, label: Label, body: &[u8]) -> Label {
    let Ok(object) = serde_json::from_slice::<Object>(body) else { return label };
    let kind = field(&object, wire.kind.as_deref()).unwrap_or(label.kind);
    Label { kind, txn: txn(wire, &object).or(label.txn), ..label }
}

/// Marks a reply as an error if its body is JSON and says so.
pub fn judge(wire: &Wire, label: Label, body: &[u8]) -> Label {
    let has_failed = serde_json::from_slice(body).is_ok_and(|object| is_failure(wire, &object));
    // The kind so far is that of the request, so an `error` in it says nothing of the reply.
    if has_failed { Label { is_error: true, ..label.refined("error") } } else { label }
}

/// Whether an object has one of the usual shapes of a reply that tells of an error.
pub fn says_error(object: &Object) -> bool {
    object.iter().any(|(key, value)| {
        let is_any = |names: &[&str]| names.iter().any(|name| key.eq_ignore_ascii_case(name));
        let value = value.get();
        (is_any(&["error", "err", "errors"]) && !is_nothing(value))
            || (is_any(&["ok", "success"]) && value == "false")
            || (is_any(&["status", "type"]) && value.eq_ignore_ascii_case("\"error\""))
    })
}

/// Also looks beside the field that names the message, if that is in an inner object.
fn is_failure(wire: &Wire, object: &Object) -> bool {
    let inner = || {
        let path = wire.kind.as_deref()?.rsplit_once('.')?.0;
        path.split('.').try_fold(object.clone(), |outer: Object, key| {
            serde_json::from_str(outer.get(key).copied()?.get()).ok()
        })
    };
    says_error(object) || inner().is_some_and(|inner| says_error(&inner))
}

/// Whether the value of an `error` field says that there was none.
fn is_nothing(value: &str) -> bool {
    let inside =
        value.strip_prefix(['"', '[', '{']).and_then(|it| it.strip_suffix(['"', ']', '}']));
    matches!(value, "null" | "false" | "0")
        || inside.is_some_and(|it| it.trim().is_empty() || it.eq_ignore_ascii_case("ok"))
}

fn failed(label: Label) -> Label {
    let kind = label.kind.to_ascii_lowercase();
    let says_so = kind.contains("error") || kind.contains("fail") || last_word(&kind) == "err";
    Label { is_error: true, ..if says_so { label } else { label.refined("error") } }
}

fn last_word(kind: &str) -> &str {
    kind.rsplit(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or(kind)
}

fn is_error_word(word: &str) -> bool {
    word.eq_ignore_ascii_case("error") || word.eq_ignore_ascii_case("err")
}

fn txn(wire: &Wire, object: &Object) -> Option<u64> {
    likely_number_in(field(object, wire.txn.as_deref())?.as_bytes())
}

/// A string, number or boolean, as text.
pub fn field(object: &Object, path: Option<&str>) -> Option<Name> {
    let path = path?;
    let Some(value) = object.get(path).map(|value| value.get()) else {
        let (outer, inner) = path.split_once('.')?;
        return field(&serde_json::from_str(object.get(outer)?.get()).ok()?, Some(inner));
    };
    match value.as_bytes().first().filter(|_| value.len() <= LONGEST_KIND)? {
        b'"' => serde_json::from_str(value).ok(),
        b'{' | b'[' | b'n' => None,
        _ => Some(value.into()),
    }
}
