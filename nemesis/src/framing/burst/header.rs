//! Finds the length in the header of a binary message, by trying the usual layouts until one
//! accounts for the whole burst. The message's type, if it has one, stands next to the length.

use std::cmp::Reverse;

/// The most bytes of a message that its length does not count, such as a header with an id.
const MOST_UNCOUNTED: usize = 32;
/// If so many messages in a row have fitting lengths, the rest are not looked at.
const ENOUGH_MESSAGES: usize = 8;
/// How Protocol Buffers begin a message whose first field is a number, as its type would be.
const FIRST_FIELD: u8 = 0x08;

/// How a length is written.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Length {
    BigEndian(usize),
    LittleEndian(usize),
    /// Three bytes, the lowest first, and a byte of flags. A checksum often follows, and no type.
    WithFlags,
}

/// The widest come first, since the end of a wide length looks like a narrow one.
const LENGTHS: [Length; 8] = [
    Length::BigEndian(8),
    Length::LittleEndian(8),
    Length::BigEndian(4),
    Length::LittleEndian(4),
    Length::WithFlags,
    Length::BigEndian(3),
    Length::BigEndian(2),
    Length::LittleEndian(2),
];

/// How many bytes come before a length, how it is written, and how many bytes it does not count.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Layout {
    prefix: usize,
    length: Length,
    uncounted: usize,
}

/// The first message of a burst, on either side of its length.
pub struct Header<'a> {
    prefix: &'a [u8],
    pub layout: Layout,
    pub payload: &'a [u8],
}

impl Length {
    fn width(self) -> usize {
        match self {
            Self::BigEndian(width) | Self::LittleEndian(width) => width,
            Self::WithFlags => 4,
        }
    }

    fn is_wide(self) -> bool {
        matches!(self, Self::BigEndian(4..) | Self::LittleEndian(4..))
    }

    fn read(self, bytes: &[u8]) -> Option<usize> {
        let field = bytes.get(..self.width())?;
        let shift = |sum: usize, &byte: &u8| Some(sum.checked_mul(256)? | usize::from(byte));
        match self {
            Self::BigEndian(_) => field.iter().try_fold(0, shift),
            Self::LittleEndian(_) => field.iter().rev().try_fold(0, shift),
            Self::WithFlags => field[..3].iter().rev().try_fold(0, shift),
        }
    }

    /// The most bytes that are expected before it.
    fn longest_prefix(self) -> usize {
        match self {
            Self::WithFlags | Self::BigEndian(3) => 0,
            _ => self.width().min(4),
        }
    }

    /// Two bytes fit by chance too often to be given much leeway.
    fn most_uncounted(self, prefix: usize) -> usize {
        match (self.width(), prefix) {
            (3.., 0) | (4.., 1) => MOST_UNCOUNTED,
            (width, _) => prefix + width + 1,
        }
    }
}

impl Layout {
    /// How many messages the burst has, if this layout fits it.
    fn count_messages(self, mut bytes: &[u8]) -> Option<usize> {
        let mut count = 0;
        while !bytes.is_empty() && count < ENOUGH_MESSAGES {
            bytes = bytes.get(self.size(bytes)?..)?;
            count += 1;
        }
        Some(count)
    }

    /// The size of the first message, with its header.
    fn size(self, bytes: &[u8]) -> Option<usize> {
        let (counted, header) = (self.length.read(bytes.get(self.prefix..)?)?, self.header_size());
        let size = counted.checked_add(self.uncounted)?;
        // Any run of zeros would pass for a row of empty messages.
        let may_be_empty = self.length.is_wide() && size > header;
        Some(size).filter(|&size| size >= header && (counted > 0 || may_be_empty))
    }

    fn header_size(self) -> usize {
        self.prefix + self.length.width()
    }
}

impl<'a> Header<'a> {
    pub fn find(bytes: &'a [u8]) -> Option<Self> {
        // Zeros at the front are the top of a number, and no type.
        let may_have_prefix = *bytes.first()? != 0;
        let places = LENGTHS.into_iter().flat_map(|length| {
            let longest = if may_have_prefix { length.longest_prefix() } else { 0 };
            (0..=longest).map(move |prefix| (length, prefix))
        });
        let fits = places.filter_map(|(length, prefix)| {
            length.read(bytes.get(prefix..)?).filter(|&counted| counted <= bytes.len())?;
            (0..=length.most_uncounted(prefix)).find_map(|uncounted| {
                let layout = Layout { prefix, length, uncounted };
                Some((layout, layout.count_messages(bytes)?))
            })
        });
        // Of several that fit, take the one that is least likely to do so by chance.
        let (layout, _) = fits.min_by_key(|&(layout, messages)| {
            let Layout { prefix, length, uncounted } = layout;
            let header = layout.header_size();
            let is_unusual = ![0, prefix, header, header + 1].contains(&uncounted);
            (length.width() == 2, Reverse(messages), is_unusual, prefix, uncounted)
        })?;
        let payload = bytes.get(layout.header_size()..layout.size(bytes)?)?;
        Some(Self { prefix: &bytes[..layout.prefix], layout, payload })
    }

    /// The last byte before the length that is not zero, if it can be a type.
    pub fn type_before(&self) -> Option<u8> {
        let byte = *self.prefix.iter().rfind(|&&byte| byte != 0)?;
        Some(byte).filter(|&byte| may_be_type(byte) && !matches!(self.prefix, [_, 0, 0, 0]))
    }

    /// What stands after the length, unless it is a number of 32 bits, which may count requests.
    pub fn type_after(&self) -> Option<u8> {
        match (self.layout.length, self.payload) {
            (Length::WithFlags, _) | (Length::LittleEndian(_), [_, 0, 0, 0, ..]) => None,
            (_, [FIRST_FIELD, byte, rest @ ..]) if is_protobuf(rest) => Some(*byte),
            (Length::BigEndian(2 | 4 | 8), [0, byte @ 1..0x20, ..]) => Some(*byte),
            (_, payload) => payload.first().copied().filter(|&byte| byte != 0),
        }
    }
}

/// Types are numbered from the bottom, or are capital letters.
pub fn may_be_type(byte: u8) -> bool {
    byte < 0x20 || byte.is_ascii_uppercase()
}

/// Whether the bytes are fields of Protocol Buffers, with low numbers in rising order.
fn is_protobuf(mut bytes: &[u8]) -> bool {
    let mut last = 2;
    while let Some((&tag, rest)) = bytes.split_first() {
        bytes = rest;
        let skipped = match tag & 7 {
            0 => varint(&mut bytes).map(|_| 0),
            1 => Some(8),
            2 => varint(&mut bytes),
            5 => Some(4),
            _ => None,
        };
        match skipped.and_then(|length| bytes.get(length..)) {
            Some(rest) if (last..16).contains(&(tag >> 3)) => (bytes, last) = (rest, tag >> 3),
            _ => return false,
        }
    }
    true
}

fn varint(bytes: &mut &[u8]) -> Option<usize> {
    let digits = bytes.split_off(..=bytes.iter().position(|&byte| byte < 0x80)?)?;
    Some(digits.iter().rev().fold(0, |sum, &byte| sum << 7 | usize::from(byte & 0x7f)))
}
