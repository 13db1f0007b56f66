//! A JSON Web Signature in general or flattened JSON serialization (RFC 7515 §7.2).

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer};

use super::json::{self, Object};
use crate::crypto::{Algorithm, Hash, PublicKey, Scheme};
use crate::error::{Code, Error, Result};
use crate::metadata::model::{KeyUse, Model};
use crate::xml::excerpt;

/// Each costs a hash of the whole payload.
const MOST_SIGNATURES: usize = 8;

pub struct Jws {
    payload: String,
    signatures: Vec<Signature>,
}

/// The members of both serializations.
#[derive(Deserialize)]
struct Wire {
    payload: String,
    signatures: Option<Vec<Object<Signature>>>,
    protected: Option<String>,
    header: Option<Object<Header>>,
    signature: Option<String>,
}

#[derive(Deserialize)]
struct Signature {
    protected: Option<String>,
    header: Option<Object<Header>>,
    signature: String,
}

/// Keys that a header holds or points to (`jwk`, `jku`, `x5c`, `x5u`) are never read.
#[derive(Default, PartialEq, Deserialize)]
struct Header {
    alg: Option<String>,
    #[serde(rename = "x5t#S256")]
    thumbprint: Option<String>,
    #[serde(default, deserialize_with = "is_present")]
    crit: bool,
}

impl Jws {
    /// None for something that does not even try to be one.
    pub fn parse(bytes: &[u8]) -> Result<Option<Self>> {
        #[derive(Deserialize)]
        struct Attempt {
            #[serde(default, deserialize_with = "is_present")]
            payload: bool,
        }
        let is_attempt = || match json::parse(bytes) {
            Ok(Attempt { payload }) => payload,
            Err(_) => bytes.trim_ascii_start().starts_with(b"{"),
        };
        let malformed = |problem: String| Code::BadDocument.because(problem).at("the JWS");
        let Wire { payload, signatures, protected, header, signature } = match json::parse(bytes) {
            Ok(wire) => wire,
            Err(problem) if is_attempt() => return Err(malformed(problem)),
            Err(_) => return Ok(None),
        };
        let signatures = match (signatures, signature) {
            (None, Some(signature)) => vec![Signature { protected, header, signature }],
            (all, None) => all.into_iter().flatten().map(|Object(one)| one).collect(),
            (Some(_), Some(_)) => return Err(malformed("is both general and flattened".into())),
        };
        if signatures.len() > MOST_SIGNATURES {
            return Err(malformed(format!("has more than {MOST_SIGNATURES} signatures")));
        }
        Ok(Some(Self { payload, signatures }))
    }

    /// The payload, if one signature is the entity's. A representative of several entities signs
    /// with the key of each, and the others cannot be checked here.
    pub fn verify(&self, entity: &Model) -> Result<Vec<u8>> {
        let outcomes = self.signatures.iter().map(|it| it.verify(&self.payload, entity));
        let (sound, failed): (Vec<_>, Vec<_>) = outcomes.partition(Result::is_ok);
        if sound.is_empty() {
            let problems: Vec<_> = failed.into_iter().filter_map(Result::err).collect();
            return Err(unsigned(&problems));
        }
        decode("payload", &self.payload).map_err(|problem| Code::BadDocument.because(problem))
    }
}

impl Signature {
    fn verify(&self, payload: &str, entity: &Model) -> Result<(), String> {
        let protected = self.protected.as_deref().ok_or("it has no protected header")?;
        let header: Header = json::parse(&decode("protected header", protected)?)?;
        if self.header.as_ref().is_some_and(|Object(open)| *open != Header::default()) {
            return Err("alg, x5t#S256 and crit may stand only in the protected header".into());
        }
        if header.crit {
            return Err("its crit names an extension, and none is understood".into());
        }
        // An ECDSA signature's length tells its curve, which the algorithm fixes (RFC 7518 §3.4).
        let (scheme, hash, length) = match header.alg.as_deref().unwrap_or_default() {
            "ES256" => (Scheme::Ecdsa, Hash::Sha256, Some(64)),
            "ES384" => (Scheme::Ecdsa, Hash::Sha384, Some(96)),
            "RS256" => (Scheme::RsaPkcs1, Hash::Sha256, None),
            "PS256" => (Scheme::RsaPss, Hash::Sha256, None),
            alg => {
                return Err(format!("alg is {}, not ES256, ES384, RS256 or PS256", excerpt(alg)));
            }
        };
        let thumbprint = header.thumbprint.ok_or("its protected header has no x5t#S256")?;
        let key = signing_key(entity, &decode("x5t#S256", &thumbprint)?)
            .ok_or("its x5t#S256 names no signing certificate in the entity's metadata")?;
        if key.is_weak() {
            return Err(format!("the {key} is too short (RFC 7518 §3.3)"));
        }
        let value = decode("signature", &self.signature)?;
        let message = format!("{protected}.{payload}");
        let is_sound = length.is_none_or(|length| value.len() == length)
            && key.verify(Algorithm { scheme, hash }, message.as_bytes(), &value);
        if is_sound { Ok(()) } else { Err(format!("it does not verify under the {key}")) }
    }
}

fn signing_key<'a>(entity: &'a Model, thumbprint: &[u8]) -> Option<&'a PublicKey> {
    let thumbprint = Some(hex::encode(thumbprint));
    let affiliation = entity.affiliation.iter().flat_map(|affiliation| &affiliation.keys);
    let mut keys = entity.roles.iter().flat_map(|role| &role.keys).chain(affiliation);
    keys.find(|key| key.usage != KeyUse::Encryption && key.sha256 == thumbprint)?
        .public_key
        .as_ref()
}

fn unsigned(problems: &[String]) -> Error {
    Code::BadSignature.because(match problems {
        [] => "the JWS has no signature".into(),
        _ => format!("no signature of the JWS holds: {}", problems.join("; ")),
    })
}

fn decode(name: &str, text: &str) -> Result<Vec<u8>, String> {
    BASE64_URL_SAFE_NO_PAD.decode(text).map_err(|_| format!("the {name} is not base64url"))
}

fn is_present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    IgnoredAny::deserialize(deserializer).map(|_| true)
}
