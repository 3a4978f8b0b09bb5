//! The colours, named by meaning, for light and dark. The hues are Okabe and Ito's, which
//! colour-blind readers can tell apart; those used for text are darkened until they can be read.

/// In SVG each is the CSS variable of its name, such as `--ink-faint`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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

/// A colour's name in CSS, and its value as 0xRRGGBB in either theme.
pub(super) struct Swatch {
    pub name: &'static str,
    pub light: u32,
    pub dark: u32,
}

/// In the order of [`Colour`].
pub(super) const PALETTE: [Swatch; 15] = [
    Swatch { name: "paper", light: 0xffffff, dark: 0x16181d },
    Swatch { name: "text", light: 0x1c1e21, dark: 0xe6e8eb },
    Swatch { name: "quiet", light: 0x5c6370, dark: 0xa0a7b4 },
    Swatch { name: "faint", light: 0xd5d9de, dark: 0x3b414c },
    Swatch { name: "ok", light: 0x0072b2, dark: 0x56b4e9 },
    Swatch { name: "fail", light: 0xcf8500, dark: 0xe69f00 },
    Swatch { name: "info", light: 0x1c1e21, dark: 0xf2f2f2 },
    Swatch { name: "violation", light: 0xc44500, dark: 0xff8552 },
    Swatch { name: "fault", light: 0xa34a7d, dark: 0xdb93bb },
    Swatch { name: "doubt", light: 0x946600, dark: 0xf0e442 },
    Swatch { name: "sync", light: 0x007f5c, dark: 0x2fc79c },
    Swatch { name: "fault-shade", light: 0xf7ebf2, dark: 0x33252f },
    Swatch { name: "doubt-shade", light: 0xf9f0b4, dark: 0x4a4418 },
    Swatch { name: "violation-shade", light: 0xfde4d4, dark: 0x4a2616 },
    Swatch { name: "down-shade", light: 0xe6e8eb, dark: 0x2b2f37 },
];

impl Colour {
    pub(super) fn swatch(self) -> &'static Swatch {
        &PALETTE[self as usize]
    }
}
