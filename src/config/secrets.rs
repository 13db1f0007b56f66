//! Takes passwords and queries out of the URLs that samlmd requests.

use toml::{Table, Value};

/// The keys of such URLs. An entityID may have a query too, and that is no secret.
const REQUESTED: [&str; 2] = ["url", "proxy"];

/// Numbers each secret, so that URLs which differed still do.
#[derive(Default)]
pub struct Secrets(Vec<String>);

impl Secrets {
    pub fn hide_in_settings(&mut self, table: &mut Table) {
        for (key, value) in table {
            self.hide_in_value(value, REQUESTED.contains(&key.as_str()));
        }
    }

    /// For a line or a message, which may quote a URL that is not even well-formed.
    pub fn hide_in(&mut self, text: &str) -> String {
        let Some(start) = text.find("://").or_else(|| quoted_login(text)) else {
            return text.into();
        };
        let (before, rest) = text.split_at(start);
        // Up to the last quote, since a secret may hold one.
        let (url, after) = rest.split_at(rest.rfind(['"', '\'']).unwrap_or(rest.len()));
        format!("{before}{}{after}", self.hide_in_url(url))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn hide_in_value(&mut self, value: &mut Value, is_requested: bool) {
        match value {
            Value::String(url) if is_requested => *url = self.hide_in_url(url),
            Value::Array(items) => {
                items.iter_mut().for_each(|it| self.hide_in_value(it, is_requested))
            }
            Value::Table(table) => self.hide_in_settings(table),
            _ => {}
        }
    }

    fn hide_in_url(&mut self, url: &str) -> String {
        let (scheme, rest) = url.split_at(url.find("://").map_or(0, |it| it + "://".len()));
        // A path may hold an @, and so may a password that ought to have been escaped.
        let has_login = |login: &str| {
            let first = login.split(['/', '?']).next().unwrap_or_default();
            let is_port = |port: &str| port.bytes().all(|it| it.is_ascii_digit());
            first == login || first.rsplit_once(':').is_some_and(|(_, port)| !is_port(port))
        };
        let at = rest.rmatch_indices('@').map(|(at, _)| at).find(|at| has_login(&rest[..*at]));
        let (login, rest) = rest.split_at(at.unwrap_or(0));
        let login = match login.split_once(':') {
            Some((user, password)) => format!("{user}:{}", self.stand_in(password)),
            None if login.is_empty() => String::new(),
            None => self.stand_in(login),
        };
        match rest.split_once('?') {
            Some((place, query)) => format!("{scheme}{login}{place}?{}", self.stand_in(query)),
            None => format!("{scheme}{login}{rest}"),
        }
    }

    fn stand_in(&mut self, secret: &str) -> String {
        let known = self.0.iter().position(|it| it == secret);
        let index = known.unwrap_or(self.0.len());
        self.0.extend(known.is_none().then(|| secret.into()));
        format!("hidden-{}", index + 1)
    }
}

/// Where a quoted URL begins that lacks its scheme, if it may hold a secret.
fn quoted_login(text: &str) -> Option<usize> {
    let start = text.find(['"', '\''])? + 1;
    text[start..].contains(['@', '?']).then_some(start)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn passwords_and_queries_go_and_the_rest_stays() {
        for (text, shown) in [
            ("http://me:p%40ss@proxy:3128/", "http://me:hidden-1@proxy:3128/"),
            ("http://token@proxy", "http://hidden-1@proxy"),
            ("proxy = 'http://me:a/b?@c@proxy'", "proxy = 'http://me:hidden-1@proxy'"),
            ("url = \"https://a:8443/x@y?t=a@b\"", "url = \"https://a:8443/x@y?hidden-1\""),
            ("url = \"https://a/?t=1", "url = \"https://a/?hidden-1"),
            ("no base: \"md.example/?t=1\"", "no base: \"md.example/?hidden-1\""),
            ("url = 'https://a/b'", "url = 'https://a/b'"),
        ] {
            assert_eq!(Secrets::default().hide_in(text), shown);
        }
    }
}
