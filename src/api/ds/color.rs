//! The operator's colour, made dark or light enough to be read.

use serde::{Deserialize, Serialize};

/// WCAG 2.2 asks for 4.5 (1.4.3). The rest is a margin for tinted backgrounds.
const CONTRAST: f64 = 5.5;
/// `--card` in `page.css`.
const LIGHT_CARD: Color = Color([0xff, 0xff, 0xff]);
const DARK_CARD: Color = Color([0x1b, 0x20, 0x29]);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub struct Color([u8; 3]);

impl Color {
    pub fn css(self) -> String {
        let light = String::from(self.readable_on(LIGHT_CARD, 0.0));
        let dark = String::from(self.readable_on(DARK_CARD, 255.0));
        format!(
            ":root {{ --accent: {light}; }}\n\
             @media (prefers-color-scheme: dark) {{ :root {{ --accent: {dark}; }} }}\n"
        )
    }

    /// Mixes in as little of a grey as will do.
    fn readable_on(self, background: Self, grey: f64) -> Self {
        let mixed = |percent: u8| {
            let part = f64::from(percent) / 100.0;
            Self(self.0.map(|it| (f64::from(it) * (1.0 - part) + grey * part).round() as u8))
        };
        (0..=100).map(mixed).find(|it| it.contrast(background) >= CONTRAST).unwrap_or(self)
    }

    fn contrast(self, other: Self) -> f64 {
        let [a, b] = [self, other].map(|color| color.luminance() + 0.05);
        a.max(b) / a.min(b)
    }

    fn luminance(self) -> f64 {
        let [red, green, blue] = self.0.map(|byte| match f64::from(byte) / 255.0 {
            low @ ..=0.04045 => low / 12.92,
            high => ((high + 0.055) / 1.055).powf(2.4),
        });
        0.2126 * red + 0.7152 * green + 0.0722 * blue
    }
}

impl TryFrom<String> for Color {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let bytes = text.strip_prefix('#').and_then(|it| hex::decode(it).ok()?.try_into().ok());
        bytes.map(Self).ok_or_else(|| format!("{text:?} is no colour such as \"#2450c8\""))
    }
}

impl From<Color> for String {
    fn from(color: Color) -> Self {
        format!("#{}", hex::encode(color.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_colour_changes_only_where_it_could_not_be_read() {
        // WCAG's well-known lightest grey that passes on white.
        assert_eq!(format!("{:.2}", Color([0x76; 3]).contrast(LIGHT_CARD)), "4.54");
        let (yellow, navy) = (Color([0xff, 0xdd, 0]), Color([0, 0x21, 0x47]));
        assert_eq!(navy.readable_on(LIGHT_CARD, 0.0), navy);
        assert_eq!(yellow.readable_on(DARK_CARD, 255.0), yellow);
        assert!(yellow.readable_on(LIGHT_CARD, 0.0).contrast(LIGHT_CARD) >= 4.5);
        assert!(navy.readable_on(DARK_CARD, 255.0).contrast(DARK_CARD) >= 4.5);
    }
}
