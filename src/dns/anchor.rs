//! The root's keys, from a file as `dnssec-keygen` or `dig` writes it.

use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hickory_proto::dnssec::{Algorithm, PublicKeyBuf, TrustAnchors};

use crate::error::SettingsError;
use crate::setting::read_text;

pub fn load(path: Option<&Path>) -> Result<TrustAnchors, SettingsError> {
    let Some(path) = path else { return Ok(TrustAnchors::default()) };
    read_text(path)
        .and_then(|text| parse(&text))
        .map_err(|problem| SettingsError::in_file("dns.trust_anchor", path, problem))
}

/// hickory's reader will not do: it accepts an empty file and keys below the root, and refuses a
/// record that spans lines.
fn parse(text: &str) -> Result<TrustAnchors, String> {
    let mut anchors = TrustAnchors::empty();
    let mut record = String::new();
    for (number, line) in (1..).zip(text.lines()) {
        record.extend([line.split(';').next().unwrap_or(line), " "]);
        if record.contains('(') && !record.contains(')') {
            continue;
        }
        let joined = std::mem::take(&mut record).replace(['(', ')'], " ");
        let words: Vec<_> = joined.split_whitespace().collect();
        if let Some(key) = key(&words).map_err(|problem| format!("line {number}: {problem}"))? {
            anchors.insert(&key);
        }
    }
    if !record.is_empty() {
        return Err("a parenthesis is never closed".into());
    }
    if anchors.is_empty() {
        return Err("there is no DNSKEY record of the root that can serve as an anchor".into());
    }
    Ok(anchors)
}

fn key(words: &[&str]) -> Result<Option<PublicKeyBuf>, &'static str> {
    const SHAPE: &str = "expected a record like `. IN DNSKEY 257 3 8 AwEAA...`";
    const ZONE_KEY: u16 = 0x100;
    const REVOKED: u16 = 0x80;

    let Some((&owner, rest)) = words.split_first() else { return Ok(None) };
    let is_ttl_or_class =
        |word: &&str| word.eq_ignore_ascii_case("IN") || word.parse::<u32>().is_ok();
    let rest: Vec<_> = rest.iter().copied().skip_while(is_ttl_or_class).collect();
    let [kind, flags, "3", algorithm, key @ ..] = rest.as_slice() else { return Err(SHAPE) };
    if !kind.eq_ignore_ascii_case("DNSKEY") || key.is_empty() {
        return Err(SHAPE);
    }
    if owner != "." {
        return Err("only keys of the root (\".\") can be anchors");
    }
    let flags: u16 = flags.parse().map_err(|_| SHAPE)?;
    let algorithm = Algorithm::from_u8(algorithm.parse().map_err(|_| SHAPE)?);
    let key = STANDARD.decode(key.concat()).map_err(|_| "the key is not base64")?;
    let is_usable = flags & (ZONE_KEY | REVOKED) == ZONE_KEY && algorithm.is_supported();
    Ok(is_usable.then(|| PublicKeyBuf::new(key, algorithm)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn anchors_are_read_as_bind_writes_them() {
        let key = PublicKeyBuf::new(b"abcdef".to_vec(), Algorithm::ECDSAP256SHA256);
        for text in [
            "; This is a key-signing key (for .)\n. IN DNSKEY 257 3 13 YWJj ZGVm\n",
            ".\t3600 in dnskey 257 3 13 (\r\n\tYWJj ; one\r\n\tZGVm\r\n\t) ; KSK\r\n\r\n",
            ". DNSKEY 385 3 13 AAAA\n. DNSKEY 257 3 13 YWJjZGVm",
        ] {
            let anchors = parse(text).unwrap();
            assert!(anchors.contains(&key) && anchors.len() == 1, "{text}");
        }
    }

    #[test]
    fn a_file_that_anchors_nothing_or_not_the_root_is_refused() {
        for (text, why) in [
            ("", "no DNSKEY"),
            ("; a comment\n", "no DNSKEY"),
            (". DNSKEY 257 3 16 YWJj", "no DNSKEY"),
            ("\nexample.org. DNSKEY 257 3 13 YWJj", "line 2: only keys of the root"),
            (". IN DS 20326 8 2 E06D", "expected a record"),
            (". DNSKEY 257 3 13", "expected a record"),
            (". DNSKEY 257 3 13 Y!Jj", "base64"),
            (". DNSKEY 257 3 13 ( YWJj", "parenthesis"),
        ] {
            let problem = parse(text).err().unwrap();
            assert!(problem.contains(why), "{text}: {problem}");
        }
    }
}
