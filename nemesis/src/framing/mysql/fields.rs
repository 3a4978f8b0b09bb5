//! Reads the fields of a MySQL packet. Whatever runs past its end is `None`.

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
        let mut types = Vec::new();
        for index in 0..count {
            let (code, _name) = (self.take(2)?[0], self.length_encoded_bytes()?);
            types.extend((nulls[index / 8] >> (index % 8) & 1 == 0).then_some(code));
        }
        for code in types {
            match code {
                0x06 => self.take(0),               // NULL
                0x01 => self.take(1),               // TINY
                0x02 | 0x0d => self.take(2),        // SHORT, YEAR
                0x03 | 0x04 | 0x09 => self.take(4), // LONG, FLOAT, INT24
                0x05 | 0x08 => self.take(8),        // DOUBLE, LONGLONG
                _ => self.length_encoded_bytes(),
            }?;
        }
        Some(self.0)
    }
}
