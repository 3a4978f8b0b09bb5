//! Reads the fields of a MySQL packet. Whatever runs past its end is `None`.

use crate::framing::sql::Value;

/// The type of a parameter or column, which says how a binary value is written.
#[derive(Clone, Copy)]
pub struct Type {
    code: u8,
    is_unsigned: bool,
}

impl Type {
    /// A column's definition ends with its type, its flags, its decimals and two unused bytes.
    pub fn of_column(definition: &[u8]) -> Option<Self> {
        let &[code, flags, ..] = definition.last_chunk::<6>()?;
        Some(Self { code, is_unsigned: flags & 0x20 != 0 })
    }
}

pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    pub fn skip(mut self, length: usize) -> Self {
        Self(self.take(length).map_or(&[], |_| self.0))
    }

    pub fn integer(&mut self, width: usize) -> Option<usize> {
        Some(self.take(width)?.iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte)))
    }

    /// A length-encoded integer.
    pub fn count(&mut self) -> Option<usize> {
        match self.integer(1)? {
            0xfc => self.integer(2),
            0xfd => self.integer(3),
            0xfe => self.integer(8),
            small => Some(small),
        }
    }

    fn length_encoded_bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.count()?;
        self.take(length)
    }

    /// The text of a query, which follows the names, types and values of its attributes.
    pub fn after_attributes(mut self) -> Option<&'a [u8]> {
        let (count, _sets) = (self.count()?, self.count()?);
        if count == 0 {
            return Some(self.0);
        }
        let (nulls, _has_types) = (self.take(count.div_ceil(8))?, self.take(1)?);
        for (index, r#type) in self.types(count, true)?.into_iter().enumerate() {
            self.value_unless_null(r#type, nulls, index)?;
        }
        Some(self.0)
    }

    /// The types of so many parameters or attributes.
    pub fn types(&mut self, count: usize, has_names: bool) -> Option<Vec<Type>> {
        let next = |_| {
            let &[code, flags] = self.take(2)?.first_chunk()?;
            if has_names {
                self.length_encoded_bytes()?;
            }
            Some(Type { code, is_unsigned: flags & 0x80 != 0 })
        };
        (0..count).map(next).collect()
    }

    /// A binary value, which is left out if its bit in `nulls` is set.
    pub fn value_unless_null(
        &mut self,
        r#type: Type,
        nulls: &[u8],
        bit: usize,
    ) -> Option<Value<'a>> {
        match nulls.get(bit / 8)? >> (bit % 8) & 1 {
            0 => self.value(r#type),
            _ => Some(Value::Null),
        }
    }

    pub fn value(&mut self, Type { code, is_unsigned }: Type) -> Option<Value<'a>> {
        let width = match code {
            0x01 => 1,        // TINY
            0x02 | 0x0d => 2, // SHORT, YEAR
            0x03 | 0x09 => 4, // LONG, INT24
            0x08 => 8,        // LONGLONG
            0x04 => {
                return Some(Value::Float(
                    f32::from_le_bytes(*self.take(4)?.first_chunk()?).into(),
                ));
            }
            0x05 => return Some(Value::Float(f64::from_le_bytes(*self.take(8)?.first_chunk()?))),
            0x06 => return Some(Value::Null),
            _ => return self.string(),
        };
        let bytes = self.take(width)?;
        let sign = if is_unsigned || bytes[width - 1] < 0x80 { 0 } else { -1 };
        Some(Value::Integer(
            bytes.iter().rev().fold(sign, |sum, &byte| sum << 8 | i128::from(byte)),
        ))
    }

    /// A row that a prepared statement gives. The first two bits of its nulls are unused.
    pub fn binary_row(self, types: &[Type]) -> Vec<Value<'a>> {
        let mut fields = self.skip(1);
        let nulls = fields.take((types.len() + 2).div_ceil(8)).unwrap_or_default();
        let columns = types.iter().enumerate();
        columns.map_while(|(at, &r#type)| fields.value_unless_null(r#type, nulls, at + 2)).collect()
    }

    /// A row that a query gives.
    pub fn text_row(mut self) -> impl Iterator<Item = Value<'a>> {
        std::iter::from_fn(move || match self.0 {
            [0xfb, ..] => self.take(1).map(|_| Value::Null),
            _ => self.string(),
        })
    }

    /// As much of a string as there is, since only the front of a long packet is at hand.
    fn string(&mut self) -> Option<Value<'a>> {
        let length = self.count()?.min(self.0.len());
        self.take(length).map(Value::Bytes)
    }
}
