//! Where a discovery service may send a browser back to. Anywhere else would be an open redirect.

use percent_encoding::utf8_percent_encode;
use url::Url;

use crate::error::{Code, Result};
use crate::identifier::ESCAPED;

/// An address that a service provider has registered, with the query that its request added.
#[derive(Debug)]
pub struct ReturnAddress {
    address: String,
    /// The name under which the IdP's entityID is added.
    parameter: String,
}

impl ReturnAddress {
    /// Takes `asked` if, apart from its query, it is exactly one of `registered`.
    pub fn among<'a>(
        registered: impl IntoIterator<Item = &'a str>,
        asked: &str,
        parameter: &str,
    ) -> Result<Self> {
        let refuse = |why: &str| Err(Code::InvalidRequest.because(why));
        let (base, query) = split(asked);
        if !registered.into_iter().any(|address| split(address).0 == base) {
            return refuse(
                "the return address is neither in discovery.return_urls nor a DiscoveryResponse \
                 in the service's pinned or feed metadata",
            );
        }
        if !is_plain_web_address(asked) {
            return refuse("the return address is not an http(s) URL in ASCII, without a fragment");
        }
        // The service could not tell which of the two is the answer.
        if form_urlencoded::parse(query.as_bytes()).any(|(name, _)| name == parameter) {
            return refuse("the return address already has the parameter for the answer");
        }
        Ok(Self { address: asked.into(), parameter: parameter.into() })
    }

    /// The service, as a person knows it.
    pub fn host(&self) -> String {
        let url = Url::parse(&self.address).ok();
        url.as_ref().and_then(Url::host_str).unwrap_or_default().into()
    }

    /// The address with the answer added. Without an IdP, it is as it was asked for.
    pub fn with(&self, idp: Option<&str>) -> String {
        let Some(idp) = idp else { return self.address.clone() };
        let separator = match self.address.split_once('?') {
            None => "?",
            Some((_, query)) if query.is_empty() || query.ends_with('&') => "",
            Some(_) => "&",
        };
        let [name, value] = [&self.parameter, idp].map(|text| utf8_percent_encode(text, ESCAPED));
        format!("{}{separator}{name}={value}", self.address)
    }
}

pub fn is_plain_web_address(address: &str) -> bool {
    (address.starts_with("https://") || address.starts_with("http://"))
        && address.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'#')
        && Url::parse(address).is_ok()
}

fn split(address: &str) -> (&str, &str) {
    address.split_once('?').unwrap_or((address, ""))
}

#[cfg(test)]
mod tests {
    use super::*;

    const REGISTERED: [&str; 2] = ["https://sp.example/login?v=1", "javascript:alert(1)"];

    #[test]
    fn the_answer_joins_the_addresss_own_query() {
        for (asked, expected) in [
            ("https://sp.example/login", "https://sp.example/login?i%26d=urn%3Aa%20b"),
            ("https://sp.example/login?", "https://sp.example/login?i%26d=urn%3Aa%20b"),
            (
                "https://sp.example/login?t=a%2Fb+c",
                "https://sp.example/login?t=a%2Fb+c&i%26d=urn%3Aa%20b",
            ),
        ] {
            let address = ReturnAddress::among(REGISTERED, asked, "i&d").unwrap();
            assert_eq!(address.with(Some("urn:a b")), expected);
            assert_eq!(address.with(None), asked);
        }
    }

    #[test]
    fn anything_but_a_registered_address_is_refused() {
        for asked in [
            "",
            "http://sp.example/login",
            "https://sp.example/login/",
            "https://sp.example/login/../x",
            "https://sp.example/login@evil.example",
            "https://sp.example.evil.example/login",
            "https://sp.example/login#x",
            "https://sp.example/login?a#x",
            "https://sp.example/login?a\r\nSet-Cookie: b",
            "https://sp.example/login?entity%49D=evil",
            "javascript:alert(1)",
        ] {
            let error = ReturnAddress::among(REGISTERED, asked, "entityID").unwrap_err();
            assert_eq!(error.code, Code::InvalidRequest, "{asked}");
        }
    }
}
