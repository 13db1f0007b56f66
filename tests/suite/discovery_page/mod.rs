//! The discovery page, as a browser without JavaScript sees it.

mod choosers;
mod curating;
mod finding;
mod guards;
mod looks;
mod remembering;
mod returning;
mod searching;

use mocks::metadata::Entity;
use mocks::publisher::Page;

use crate::harness::{Client, IDP, Reply, Samlmd, World};

const SP: &str = "https://sp.example.net/shibboleth";
const BACK: &str = "https://sp.example.net/login";
const ANSWER: &str = "https://sp.example.net/login?entityID=https%3A%2F%2Fidp.example.org%2Fidp";
/// The protocol's fields in an ordinary request.
const USUAL: Pairs = &[("entityID", SP), ("return", BACK)];

const FEED: &str = "[[feed]]\nfile = 'feed.xml'";

type Pairs<'a> = &'a [(&'a str, &'a str)];

struct Browser {
    client: Client,
    samlmd: Samlmd,
    headers: Vec<(&'static str, String)>,
}

/// A world in which addresses at example.org lead to [`IDP`].
async fn world() -> World {
    let world = World::new().await;
    let url = world.publish_idp(Entity::idp(IDP).display_name("en", "Example University"));
    world.point("example.org", "NID2U+https", &url);
    world
}

fn named(id: &str, name: &str) -> Entity {
    Entity::idp(id).display_name("en", name)
}

impl World {
    /// Its host gets no address, so the well-known location is never dialled.
    fn publish_idp(&self, idp: Entity) -> String {
        let url = self.serve("md.example.org", "/idp.xml", Page::metadata(idp.xml()));
        self.point("idp.example.org", "PID2U+https", &url);
        url
    }

    /// Starts a daemon that may return users to [`BACK`]. `settings` continue `[discovery]`.
    async fn browser(&self, settings: &str) -> Browser {
        let own = format!("[discovery]\nlisten = '127.0.0.1:0'\nreturn_urls = ['{BACK}']");
        let samlmd = self.start(&format!("{own}\n{settings}")).await;
        let client = Client::Tcp(samlmd.daemon.discovery_address().unwrap());
        Browser { client, samlmd, headers: Vec::new() }
    }
}

impl Browser {
    async fn get(&self, fields: Pairs<'_>) -> Reply {
        self.send("GET", &format!("/ds?{}", encoded(fields)), "").await
    }

    async fn post(&self, fields: Pairs<'_>) -> Reply {
        self.send("POST", "/ds", &encoded(fields)).await
    }

    /// Posts the usual fields and these.
    async fn submit(&self, fields: Pairs<'_>) -> Reply {
        self.post(&[USUAL, fields].concat()).await
    }

    async fn enter(&self, typed: &str) -> Reply {
        self.submit(&[("email", typed)]).await
    }

    /// What the page's script would show.
    async fn suggest(&self, typed: &str) -> Reply {
        self.send("POST", "/ds?suggest", &encoded(&[("email", typed)])).await
    }

    async fn send(&self, method: &str, target: &str, body: &str) -> Reply {
        let headers: Vec<_> = self.headers.iter().map(|(name, it)| (*name, it.as_str())).collect();
        self.client.send(method, target, &headers, body).await
    }

    fn set(&mut self, name: &'static str, value: &str) {
        self.headers.retain(|header| header.0 != name);
        self.headers.push((name, value.into()));
    }
}

impl Reply {
    #[track_caller]
    fn redirected(&self) -> &str {
        assert_eq!(self.status, 302, "{}", self.text());
        self.header("location").unwrap()
    }

    /// Asserts a page with this status and these words, and no redirect.
    #[track_caller]
    fn shows(&self, status: u16, words: &str) -> &Self {
        let page = self.text().split_once("</style>").map_or(self.text(), |(_, body)| body);
        assert_eq!((self.status, self.header("location")), (status, None), "{page}");
        assert!(page.contains(words), "{words:?} is not in {page}");
        self
    }
}

/// Each button's text, without its tags.
fn offered(page: &Reply) -> Vec<String> {
    let buttons = regex::Regex::new(r#"(?s)<button class="choice".*?</button>"#).unwrap();
    let tags = regex::Regex::new("<[^>]*>").unwrap();
    let text = |button: &str| tags.replace_all(button, "").trim().to_owned();
    buttons.find_iter(page.text()).map(|button| text(button.as_str())).collect()
}

fn encoded(fields: Pairs<'_>) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish()
}
