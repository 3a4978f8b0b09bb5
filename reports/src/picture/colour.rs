//! The colours, named by meaning, for light and dark. The hues are Okabe and Ito's, which
//! colour-blind readers can tell apart; those used for text are darkened until they can be read.

/// In SVG each is the CSS variable of its name, such as `--picture-faint`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Colour {
    Paper,
    Text,
    Quiet,
    /// Grids and lifelines.
    Faint,
    Ok,
    Fail,
    Info,
    Violation,
    Fault,
    Doubt,
    Sync,
    /// Pale fills, over which `Text` can be read.
    FaultShade,
    DoubtShade,
    ViolationShade,
    DownShade,
}

impl Colour {
    /// As 0xRRGGBB, in the light theme and in the dark.
    pub(super) fn values(self) -> (u32, u32) {
        match self {
            Self::Paper => (0xffffff, 0x16181d),
            Self::Text => (0x1c1e21, 0xe6e8eb),
            Self::Quiet => (0x5c6370, 0xa0a7b4),
            Self::Faint => (0xd5d9de, 0x3b414c),
            Self::Ok => (0x0072b2, 0x56b4e9),
            Self::Fail => (0xcf8500, 0xe69f00),
            Self::Info => (0x1c1e21, 0xf2f2f2),
            Self::Violation => (0xc44500, 0xff8552),
            Self::Fault => (0xa34a7d, 0xdb93bb),
            Self::Doubt => (0x946600, 0xf0e442),
            Self::Sync => (0x007f5c, 0x2fc79c),
            Self::FaultShade => (0xf7ebf2, 0x33252f),
            Self::DoubtShade => (0xf9f0b4, 0x4a4418),
            Self::ViolationShade => (0xfde4d4, 0x4a2616),
            Self::DownShade => (0xe6e8eb, 0x2b2f37),
        }
    }

    /// Red, green and blue in the light theme.
    pub(super) fn rgb(self) -> [u8; 3] {
        let [_, rgb @ ..] = self.values().0.to_be_bytes();
        rgb
    }
}
