//! Reads the kind and transaction of a JSON message, without building the rest of it.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use super::ids::number_in;
use super::{Label, Wire};
use crate::Name;

/// A longer value is taken for data, and not for the name of a message.
const LONGEST_KIND: usize = 64;

type Object<'a> = BTreeMap<Name, &'a RawValue>;

/// `None` if the bytes are not JSON.
pub fn label(wire: &Wire, side: usize, bytes: &[u8]) -> Option<Label> {
    let mut label = Label::plain(side);
    let Ok(mut object) = serde_json::from_slice::<Object>(bytes) else {
        return serde_json::from_slice::<&RawValue>(bytes).ok().map(|_| label);
    };
    if let Some(kind) = field(&object, wire.kind.as_deref()) {
        label.kind = kind;
    } else if let (1, Some((tag, inner))) = (object.len(), object.first_key_value())
        && let (Ok(inner), true) = (serde_json::from_str(inner.get()), tag.len() <= LONGEST_KIND)
    {
        // A lone key around an object is how many libraries write a variant.
        label.kind = tag.clone();
        object = inner;
    }
    label.txn = txn(wire, &object);
    Some(label)
}

/// Lets the fields of a body, if it is JSON and has them, overrule a label.
pub fn refine(wire: &Wire, label: Label, body: &[u8]) -> Label {
    let Ok(object) = serde_json::from_slice::<Object>(body) else { return label };
    let kind = field(&object, wire.kind.as_deref()).unwrap_or(label.kind);
    Label { kind, txn: txn(wire, &object).or(label.txn), ..label }
}

fn txn(wire: &Wire, object: &Object) -> Option<u64> {
    number_in(field(object, wire.txn.as_deref())?.as_bytes())
}

/// A string, number or boolean, as text.
fn field(object: &Object, path: Option<&str>) -> Option<Name> {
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
