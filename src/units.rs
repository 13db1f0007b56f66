//! Sizes, durations and networks as settings spell them: `"16MiB"`, `"1h"`, `"10.0.0.0/8"`.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A number of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Size(pub u64);

/// A length of time, short enough to add to any clock reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span(pub Duration);

impl Size {
    pub const fn mib(count: u64) -> Self {
        Self(count << 20)
    }
}

impl Span {
    const LONGEST: Duration = Duration::from_secs(100 * 366 * 86_400);

    pub const fn secs(count: u64) -> Self {
        Self(Duration::from_secs(count))
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let size = text.trim().parse::<bytesize::ByteSize>();
        size.map(|size| Self(size.0))
            .map_err(|_| format!("{text:?} is not a size such as \"16MiB\""))
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // humantime can panic on a sum of 2^64 seconds, which these bounds keep out of reach.
        if text.len() > 64 || text.split(|c: char| c.is_alphabetic()).any(is_huge) {
            return Err(format!("{text:?} has too many digits for a duration"));
        }
        match humantime::parse_duration(text.trim()) {
            Ok(span) if span <= Self::LONGEST => Ok(Self(span)),
            Ok(_) => Err(format!("{text:?} is longer than 100 years")),
            Err(_) => Err(format!("{text:?} is not a duration such as \"90s\", \"1h\" or \"7d\"")),
        }
    }
}

fn is_huge(number: &str) -> bool {
    number.bytes().filter(u8::is_ascii_digit).count() > 11
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        bytesize::ByteSize(self.0).display().iec().fmt(f)
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a size such as \"16MiB\"")]
        enum Spelling {
            Bytes(u64),
            Text(String),
        }
        match Spelling::deserialize(deserializer)? {
            Spelling::Bytes(count) => Ok(Self(count)),
            Spelling::Text(text) => text.parse().map_err(de::Error::custom),
        }
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let unquoted = |_| de::Error::custom("expected a duration in quotes, such as \"90s\"");
        String::deserialize(deserializer).map_err(unquoted)?.parse().map_err(de::Error::custom)
    }
}

/// Exact, where [`fmt::Display`] rounds.
impl Serialize for Size {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let units = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];
        serializer.serialize_str(&in_whole(self.0, &units).unwrap_or(self.0.to_string()))
    }
}

/// In days at most, since months and years are no whole number of them.
impl Serialize for Span {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let whole = in_whole(self.0.as_secs(), &[("d", 86_400), ("h", 3600), ("m", 60), ("s", 1)]);
        let whole = whole.filter(|_| self.0.subsec_nanos() == 0);
        serializer.serialize_str(&whole.unwrap_or(self.to_string()))
    }
}

fn in_whole(amount: u64, units: &[(&str, u64)]) -> Option<String> {
    let (name, unit) = units.iter().find(|(_, unit)| amount > 0 && amount.is_multiple_of(*unit))?;
    Some(format!("{}{name}", amount / unit))
}

/// A list of networks, in which a lone address stands for itself.
pub(crate) fn networks<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<IpNet>, D::Error> {
    let network = |text: &String| {
        let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        network.map_err(|_| {
            de::Error::custom(format!("{text:?} is not a network such as \"10.0.0.0/8\""))
        })
    };
    Vec::<String>::deserialize(deserializer)?.iter().map(network).collect()
}
