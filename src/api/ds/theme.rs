//! What every page has: its style, script, logo and help link, and the policy that allows just those.

use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY, VARY};
use http::{HeaderValue, StatusCode};
use url::Url;

use super::color::Color;
use super::settings::Settings;
use crate::api::reply::{self, Reply, header};
use crate::crypto::sha256;
use crate::error::SettingsError;

pub const SCRIPT: &str = include_str!("page.js");
const STYLE: &str = include_str!("page.css");
/// It is sent within every page.
const LARGEST_LOGO: usize = 64 << 10;

pub struct Theme {
    pub style: String,
    /// A `data:` URL.
    pub logo: Option<String>,
    pub help_url: Option<String>,
    policy: HeaderValue,
}

impl Theme {
    pub fn new(settings: &Settings) -> Result<Self, SettingsError> {
        let is_link = |url: &str| {
            Url::parse(url).is_ok_and(|it| ["https", "http", "mailto"].contains(&it.scheme()))
        };
        if let Some(url) = settings.help_url.as_deref().filter(|url| !is_link(url)) {
            let problem = format!("{url:?} is not an http(s) or mailto URL");
            return Err(SettingsError::new("discovery.help_url", problem));
        }
        let style = format!("{STYLE}{}", settings.color.map(Color::css).unwrap_or_default());
        let logo = settings.logo.as_deref().map(embedded).transpose()?;
        let images = match (settings.idp_logos, &logo) {
            (true, _) => "img-src data: https:; ",
            (false, Some(_)) => "img-src data:; ",
            (false, None) => "",
        };
        let [style_hash, script_hash] =
            [&style, SCRIPT].map(|text| BASE64_STANDARD.encode(sha256(text.as_bytes())));
        // There is no `form-action`: browsers apply it to every redirect after a form, and these
        // lead on through the service provider to any IdP.
        let policy = header(format!(
            "default-src 'none'; style-src 'sha256-{style_hash}'; \
             script-src 'sha256-{script_hash}'; connect-src 'self'; {images}\
             require-trusted-types-for 'script'; base-uri 'none'; frame-ancestors 'none'"
        ));
        Ok(Self { style, logo, help_url: settings.help_url.clone(), policy })
    }

    pub fn reply(&self, status: StatusCode, html: String) -> Reply {
        let mut reply = reply::whole("text/html; charset=utf-8", html);
        *reply.status_mut() = status;
        let headers = reply.headers_mut();
        headers.insert(CONTENT_SECURITY_POLICY, self.policy.clone());
        headers.insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
        headers.insert(VARY, HeaderValue::from_static("Accept-Language"));
        reply
    }
}

fn embedded(path: &Path) -> Result<String, SettingsError> {
    let refuse = |problem: &str| SettingsError::in_file("discovery.logo", path, problem);
    let ending = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let kind = match ending.as_str() {
        "svg" => "svg+xml",
        "jpg" => "jpeg",
        kind @ ("png" | "jpeg" | "gif" | "webp") => kind,
        _ => return Err(refuse("name an .svg, .png, .jpg, .gif or .webp file")),
    };
    let image = std::fs::read(path).map_err(|error| refuse(&error.to_string()))?;
    if image.len() > LARGEST_LOGO {
        return Err(refuse("it is over 64 KiB, and goes into every page; use a smaller one"));
    }
    Ok(format!("data:image/{kind};base64,{}", BASE64_STANDARD.encode(image)))
}
