//! Walks a BSON document without building it. The `bson` crate would bring a dozen others for this.

#[derive(Clone, Copy)]
pub enum Value<'a> {
    Null,
    Boolean(bool),
    /// An integer, or a date in milliseconds.
    Integer(i64),
    Double(f64),
    Timestamp {
        seconds: u32,
        increment: u32,
    },
    String(&'a [u8]),
    /// Binary data such as a UUID, an object id, or a value of a rare type.
    Bytes(&'a [u8]),
    Document(Document<'a>),
    Array(Document<'a>),
    /// Documents one after another, as a message may carry beside its command.
    Sequence(&'a [u8]),
}

pub type Field<'a> = (&'a [u8], Value<'a>);

/// The fields of a document, up to the first that does not parse.
#[derive(Clone, Copy)]
pub struct Document<'a>(&'a [u8]);

impl<'a> Document<'a> {
    /// Takes a document off the front of `bytes`.
    pub fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        take_sized(bytes).map(Self)
    }
}

impl<'a> Iterator for Document<'a> {
    type Item = Field<'a>;

    fn next(&mut self) -> Option<Field<'a>> {
        let mut rest = std::mem::take(&mut self.0);
        let (&kind, name) = (rest.split_off_first()?, take_name(&mut rest)?);
        let value = Value::take(kind, &mut rest)?;
        self.0 = rest;
        Some((name, value))
    }
}

impl<'a> Value<'a> {
    /// The types are those of bsonspec.org.
    fn take(kind: u8, bytes: &mut &'a [u8]) -> Option<Self> {
        Some(match kind {
            0x01 => Self::Double(f64::from_le_bytes(take(bytes)?)),
            0x02 | 0x0d | 0x0e => Self::String(take_counted(bytes, 0)?.strip_suffix(b"\0")?),
            0x03 => Self::Document(Document::take(bytes)?),
            0x04 => Self::Array(Document::take(bytes)?),
            // A byte for the subtype comes first.
            0x05 => Self::Bytes(&take_counted(bytes, 1)?[1..]),
            0x06 | 0x0a | 0x7f | 0xff => Self::Null,
            0x07 => Self::Bytes(bytes.split_off(..12)?),
            0x08 => Self::Boolean(take(bytes)? != [0]),
            0x09 | 0x12 => Self::Integer(i64::from_le_bytes(take(bytes)?)),
            // A regular expression, and its options.
            0x0b => Self::String(take_name(bytes).filter(|_| take_name(bytes).is_some())?),
            0x0c => Self::Bytes(take_counted(bytes, 12)?),
            0x0f => Self::Bytes(take_sized(bytes)?),
            0x10 => Self::Integer(i32::from_le_bytes(take(bytes)?).into()),
            0x11 => Self::Timestamp { increment: take_u32(bytes)?, seconds: take_u32(bytes)? },
            0x13 => Self::Bytes(bytes.split_off(..16)?),
            _ => return None,
        })
    }

    /// The items of an array or a sequence.
    pub fn items(self) -> impl Iterator<Item = Value<'a>> {
        let (array, mut sequence) = match self {
            Self::Array(array) => (array, &[][..]),
            Self::Sequence(sequence) => (Document(&[]), sequence),
            _ => (Document(&[]), &[][..]),
        };
        let documents = std::iter::from_fn(move || Document::take(&mut sequence));
        array.map(|(_, item)| item).chain(documents.map(Self::Document))
    }

    /// A field of a document, or the item at a position.
    pub fn get(self, name: &str) -> Option<Self> {
        match self {
            Self::Document(document) => find(document, name),
            _ => self.items().nth(name.parse().ok()?),
        }
    }

    /// Whether it is true, or a number other than 0.
    pub fn is_true(self) -> bool {
        match self {
            Self::Boolean(value) => value,
            Self::Integer(value) => value != 0,
            Self::Double(value) => value != 0.0,
            _ => false,
        }
    }
}

pub fn find<'a>(fields: impl IntoIterator<Item = Field<'a>>, name: &str) -> Option<Value<'a>> {
    Some(fields.into_iter().find(|field| field.0 == name.as_bytes())?.1)
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

pub fn take_u32(bytes: &mut &[u8]) -> Option<u32> {
    take(bytes).map(u32::from_le_bytes)
}

/// Takes a name and the zero byte that ends it.
pub fn take_name<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    bytes.split_off(..=memchr::memchr(0, bytes)?)?.strip_suffix(b"\0")
}

/// Takes a length that counts itself, and gives the bytes after it.
pub fn take_sized<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = take_u32(bytes)?.checked_sub(4)?;
    bytes.split_off(..length as usize)
}

/// Takes a length, and gives that many bytes and `more`.
fn take_counted<'a>(bytes: &mut &'a [u8], more: usize) -> Option<&'a [u8]> {
    let length = (take_u32(bytes)? as usize).checked_add(more)?;
    bytes.split_off(..length)
}
