use std::io::{Read, Write};
use std::time::Duration;

use mocks::publisher::{BadCertificate, Ca, Fault, Page, Proxy, Publisher};
use url::Url;

use super::*;
use crate::error::Error;
use crate::units::{Size, Span};

const HOST: &str = "md.example.org";
const MOMENT: Duration = Duration::from_millis(100);

struct World {
    web: Publisher,
    settings: Settings,
    _ca_file: tempfile::NamedTempFile,
}

impl World {
    async fn new() -> Self {
        let ca = Ca::generate();
        let mut ca_file = tempfile::NamedTempFile::new().unwrap();
        ca_file.write_all(ca.pem().as_bytes()).unwrap();
        let settings = Settings {
            ca_file: Some(ca_file.path().into()),
            allow_networks: vec!["127.0.0.1/32".parse().unwrap()],
            ..Settings::default()
        };
        Self { web: Publisher::https(&ca).await, settings, _ca_file: ca_file }
    }

    /// A world in which the publisher's address is off limits to strangers.
    async fn guarded() -> Self {
        let mut world = Self::new().await;
        world.settings.allow_networks.clear();
        world
    }

    fn fetcher(&self) -> Fetcher {
        let lookup: HostLookup = Arc::new(|host| {
            Box::pin(async move {
                match host.as_str() {
                    "missing.example.org" => Err(Code::NotFound.because("no such host")),
                    "broken.example.org" => Err(Code::DnsFailure.because("SERVFAIL")),
                    "mixed.example.org" => Ok(vec![[127, 0, 0, 2].into(), [127, 0, 0, 1].into()]),
                    _ => Ok(vec![[127, 0, 0, 1].into()]),
                }
            })
        });
        Fetcher::new(&self.settings, &Limits { redirects: 2, ..Limits::default() }, lookup).unwrap()
    }

    fn set(&self, path: &str, page: Page) -> Url {
        url(&self.web.set(HOST, path, page))
    }
}

impl Fetcher {
    async fn reply(&self, request: Request<'_>) -> Fetched {
        self.get(request, &Trace::default()).await.unwrap()
    }

    async fn download(&self, request: Request<'_>) -> Result<(ResponseHead, Vec<u8>)> {
        match self.get(request, &Trace::default()).await? {
            Fetched::Found(download) => Ok((download.head.clone(), download.bytes().await?)),
            other => panic!("{other:?}"),
        }
    }

    async fn fails(&self, request: Request<'_>, code: Code, words: &str) -> Error {
        let error = self.download(request).await.unwrap_err();
        assert!(error.code == code && error.detail.contains(words), "not {words:?}: {error:?}");
        error
    }
}

fn url(text: &str) -> Url {
    text.parse().unwrap()
}

fn stranger(url: &Url) -> Request<'_> {
    Request {
        url,
        chosen_by: ChosenBy::Stranger,
        allow_http: false,
        accept: ACCEPT_METADATA,
        validators: None,
        limit: SizeLimit { size: Size::mib(1), setting: "limits.document_size" },
        timeout: Duration::from_secs(60),
        authorization: None,
        private: false,
        no_cache: false,
    }
}

fn operator(url: &Url) -> Request<'_> {
    Request { chosen_by: ChosenBy::Operator, ..stranger(url) }
}

#[tokio::test]
async fn a_compressed_document_arrives_through_redirects() {
    let world = World::new().await;
    let page = Page::new("<x/>").content_type("Text/XML; charset=utf-8").max_age(60).gzip();
    let last = world.set("/md/c", page);
    world.set("/md/b", Page::redirect("c#part").status(308));
    let first = world.set("/a", Page::redirect("/md/b"));

    let (head, body) = world.fetcher().download(stranger(&first)).await.unwrap();
    assert_eq!((body.as_slice(), head.url, head.tls), (&b"<x/>"[..], last, true));
    assert_eq!(head.content_type.as_deref(), Some("text/xml"));
    assert_eq!(head.max_age, Some(Duration::from_secs(60)));
    let seen = &world.web.requests()[2];
    assert_eq!(seen.header("accept"), Some(ACCEPT_METADATA));
    assert_eq!(seen.header("accept-encoding"), Some("gzip"));
    assert_eq!(seen.header("referer"), None);
    assert!(seen.header("user-agent").unwrap().starts_with("samlmd/"));
}

#[tokio::test]
async fn only_a_lasting_status_is_an_answer() {
    let world = World::new().await;
    let fetcher = world.fetcher();
    for (expected, statuses) in [
        ("missing", &[404, 410][..]),
        ("refused", &[400, 401, 403, 406]),
        ("failure", &[206, 300, 304, 407, 408, 429, 500, 503]),
    ] {
        for &status in statuses {
            let url = world.set("/", Page::empty(status));
            let (kind, why) = match fetcher.get(stranger(&url), &Trace::default()).await {
                Ok(Fetched::Missing(why)) => ("missing", why.detail),
                Ok(Fetched::Refused(why)) => ("refused", why.detail),
                Err(error) if error.code == Code::FetchFailure => ("failure", error.detail),
                other => panic!("{other:?}"),
            };
            assert!(kind == expected && why.contains(&format!("HTTP {status}")), "{kind}: {why}");
        }
    }
}

#[tokio::test]
async fn an_unknown_host_is_a_miss_only_where_a_stranger_named_it() {
    let world = World::new().await;
    let fetcher = world.fetcher();
    let missing = url(&world.web.url("missing.example.org", "/"));
    assert!(matches!(fetcher.reply(stranger(&missing)).await, Fetched::Missing(_)));
    fetcher.fails(operator(&missing), Code::FetchFailure, "no such host").await;
    let redirect = world.set("/", Page::redirect(missing.as_str()));
    fetcher.fails(stranger(&redirect), Code::FetchFailure, "no such host").await;
    let broken = url(&world.web.url("broken.example.org", "/"));
    fetcher.fails(stranger(&broken), Code::DnsFailure, "SERVFAIL").await;
}

#[tokio::test]
async fn validators_go_only_to_the_url_that_issued_them() {
    let world = World::new().await;
    let fetcher = world.fetcher();
    for (name, value) in [("etag", "\"1\""), ("last-modified", "Thu, 01 Jan 2026 00:00:00 GMT")] {
        world.set("/old", Page::new("old").header(name, value));
        world.set("/new", Page::new("new").header(name, value));
        let url = world.set("/", Page::redirect("/old"));
        let (head, _) = fetcher.download(stranger(&url)).await.unwrap();
        let again = Request { validators: Some(&head.validators), ..stranger(&url) };

        world.set("/old", Page::empty(304));
        let Fetched::NotModified(confirmed) = fetcher.reply(again).await else { panic!("{name}") };
        assert_eq!(confirmed.validators, head.validators);
        assert!(world.web.requests().pop().unwrap().headers.values().any(|sent| sent == value));

        world.set("/", Page::redirect("/new"));
        assert_eq!(fetcher.download(again).await.unwrap().1, b"new");
    }
}

#[tokio::test]
async fn bad_redirects_are_not_followed() {
    let (world, plain) = (World::new().await, Publisher::http().await);
    let fetcher = world.fetcher();
    world.set("/back", Page::redirect("/#again"));
    world.set("/1", Page::redirect("/2"));
    world.set("/2", Page::redirect("/3"));
    let with_password = world.web.url(&format!("user:secret@{HOST}"), "/3");
    for (page, code, words) in [
        (Page::redirect("/back"), Code::FetchFailure, "loop"),
        (Page::redirect("/1"), Code::FetchFailure, "limits.redirects"),
        (Page::empty(302), Code::FetchFailure, "no valid Location"),
        (Page::redirect("https://["), Code::FetchFailure, "no valid Location"),
        (Page::redirect(&plain.url(HOST, "/")), Code::Untrusted, "from https to plain http"),
        (Page::redirect(&with_password), Code::Denied, "user name or password"),
        (Page::redirect("data:,secret"), Code::Denied, "only http and https"),
    ] {
        let url = world.set("/", page);
        let error =
            fetcher.fails(Request { allow_http: true, ..stranger(&url) }, code, words).await;
        assert!(!error.detail.contains("secret"), "{error}");
    }
    assert_eq!((plain.connections(), world.web.hits(HOST, "/3")), (0, 0));
}

#[tokio::test]
async fn plain_http_must_be_allowed_and_one_such_hop_counts_as_no_tls() {
    let (world, plain) = (World::new().await, Publisher::http().await);
    let fetcher = world.fetcher();
    let secure = world.set("/", Page::new("x"));
    let url = url(&plain.set(HOST, "/", Page::redirect(secure.as_str())));
    fetcher.fails(stranger(&url), Code::Untrusted, "trust.pin").await;
    assert_eq!(plain.connections(), 0);
    let (head, _) = fetcher.download(Request { allow_http: true, ..stranger(&url) }).await.unwrap();
    assert!(!head.tls);
}

#[tokio::test]
async fn the_guard_refuses_names_and_literals_before_connecting() {
    let world = World::guarded().await;
    let fetcher = world.fetcher();
    for host in [HOST, "127.0.0.1", "127.0.0.1.", "2130706433", "0x7f.1", "[::ffff:127.0.0.1]"] {
        let url = url(&world.web.url(host, "/"));
        fetcher.fails(stranger(&url), Code::Denied, "fetch.allow_networks").await;
    }
    assert_eq!(world.web.connections(), 0);
}

#[tokio::test]
async fn the_operators_exemption_covers_one_host_and_no_stranger() {
    let world = World::guarded().await;
    let fetcher = world.fetcher();
    world.set("/feed", Page::new("x"));
    let url = world.set("/", Page::redirect("/feed"));
    assert_eq!(fetcher.download(operator(&url)).await.unwrap().1, b"x");

    // The operator's connection is still open.
    fetcher.fails(stranger(&url), Code::Denied, "loopback").await;
    for host in ["other.example.org", "127.0.0.1"] {
        world.set("/", Page::redirect(&world.web.url(host, "/feed")));
        fetcher.fails(operator(&url), Code::Denied, "loopback").await;
    }
    assert!(world.web.requests().iter().all(|request| request.host == HOST));
}

#[tokio::test]
async fn strangers_leave_no_idle_connections() {
    let world = World::new().await;
    let (fetcher, url) = (world.fetcher(), world.set("/", Page::new("x")));
    for _ in 0..3 {
        fetcher.download(stranger(&url)).await.unwrap();
    }
    assert_eq!(world.web.connections(), 3);
}

#[tokio::test]
async fn the_size_limit_counts_inflated_bytes() {
    let world = World::new().await;
    let fetcher = world.fetcher();
    for page in [Page::gzip_bomb(1 << 20), Page::new(vec![b' '; 1 << 20])] {
        let url = world.set("/", page);
        assert_eq!(fetcher.download(stranger(&url)).await.unwrap().1.len(), 1 << 20);
    }
    // An announced excess is refused without waiting for it.
    let announced = Page::new(vec![b' '; (1 << 20) + 1]).fault(Fault::Drip(Duration::MAX));
    for page in [Page::gzip_bomb((1 << 20) + 1), announced] {
        let url = world.set("/", page);
        fetcher.fails(stranger(&url), Code::TooLarge, "limits.document_size").await;
    }
}

#[tokio::test]
async fn a_streamed_body_is_bounded_and_says_why_it_ended() {
    let world = World::new().await;
    let fetcher = world.fetcher();
    let stream = async |size| {
        let url = world.set("/", Page::gzip_bomb(size));
        let Fetched::Found(download) = fetcher.reply(stranger(&url)).await else { panic!() };
        let mut body = download.into_reader(tokio::runtime::Handle::current(), None);
        let read = move || (body.read_to_end(&mut Vec::new()).ok(), body.finish());
        tokio::task::spawn_blocking(read).await.unwrap()
    };
    assert_eq!(stream(700_000).await, (Some(700_000), Ok(())));
    let (read, outcome) = stream(2 << 20).await;
    assert_eq!((read, outcome.unwrap_err().code), (None, Code::TooLarge));
}

#[tokio::test]
async fn failures_name_their_real_cause() {
    let world = World::new().await;
    let fetcher = world.fetcher();
    let fails = async |url, words| fetcher.fails(stranger(url), Code::FetchFailure, words).await;
    let cut = world.set("/", Page::new("a long body").fault(Fault::Reset));
    fails(&cut, "was cut").await;
    let garbled =
        world.set("/gzip", Page::new("this is no gzip").header("content-encoding", "gzip"));
    fails(&garbled, "gzip header").await;
    let plain = Publisher::http().await;
    let not_tls = url(&format!("https://{HOST}:{}/", plain.port()));
    plain.go_down().await;
    fails(&not_tls, "was refused").await;
    for (flaw, words) in [
        (BadCertificate::SelfSigned, "fetch.ca_file"),
        (BadCertificate::WrongName, "certificate is for another host"),
        (BadCertificate::Expired, "certificate has expired"),
    ] {
        world.web.spoil_certificate(HOST, flaw);
        fails(&cut, words).await;
    }
}

#[tokio::test]
async fn a_publisher_that_was_down_is_reached_again() {
    let world = World::new().await;
    let (fetcher, url) = (world.fetcher(), world.set("/", Page::new("x")));
    world.web.go_down().await;
    fetcher.fails(operator(&url), Code::FetchFailure, "was refused").await;
    world.web.come_up().await;
    assert_eq!(fetcher.download(operator(&url)).await.unwrap().1, b"x");
}

#[tokio::test]
async fn slow_servers_meet_a_time_out() {
    let mut world = World::new().await;
    let drip = world.set("/drip", Page::new([b' '; 9999]).fault(Fault::Drip(MOMENT / 10)));
    let hurried = Request { timeout: MOMENT * 5, ..stranger(&drip) };
    world.fetcher().fails(hurried, Code::FetchFailure, "timed out after 500ms").await;

    let mute = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mute_url = url(&format!("https://{}/", mute.local_addr().unwrap()));
    world.settings.connect_timeout = Span(MOMENT);
    world.fetcher().fails(stranger(&mute_url), Code::FetchFailure, "fetch.connect_timeout").await;

    (world.settings.connect_timeout, world.settings.read_timeout) = (Span::secs(60), Span(MOMENT));
    let fetcher = world.fetcher();
    for fault in [Fault::Stall, Fault::Drip(Duration::MAX)] {
        let url = world.set("/", Page::new("x").fault(fault));
        fetcher.fails(stranger(&url), Code::FetchFailure, "fetch.read_timeout").await;
    }
}

#[tokio::test]
async fn only_a_large_body_comes_with_a_permit() {
    let world = World::new().await;
    for (size, is_large) in [(256 << 10, false), (257 << 10, true)] {
        let url = world.set("/", Page::gzip_bomb(size));
        let Fetched::Found(download) = world.fetcher().reply(stranger(&url)).await else {
            panic!()
        };
        assert_eq!(
            download
                .bytes_within(&tokio::sync::Semaphore::new(1).into())
                .await
                .unwrap()
                .1
                .is_some(),
            is_large
        );
    }
}

#[tokio::test]
async fn a_private_url_is_named_only_by_its_origin() {
    let world = World::new().await;
    let (fetcher, trace) = (world.fetcher(), Trace::on());
    world.set("/alice/next", Page::empty(500));
    for page in [
        Page::redirect("/alice/next"),
        Page::redirect("mailto:alice@example.org"),
        Page::new("some text").fault(Fault::Reset),
        Page::gzip_bomb(2 << 20).etag(),
    ] {
        let url = world.set("/alice?user=alice", page);
        let error = match fetcher.get(Request { private: true, ..stranger(&url) }, &trace).await {
            Ok(Fetched::Found(download)) => {
                assert_eq!(download.head.validators, Validators::default());
                download.bytes().await.unwrap_err()
            }
            other => other.unwrap_err(),
        };
        assert!(!error.detail.contains("alice"), "{error}");
    }
    let steps = format!("{:?}", trace.steps());
    assert!(steps.contains(HOST) && !steps.contains("alice"), "{steps}");
}

#[tokio::test]
async fn a_proxy_carries_only_what_the_guard_passed() {
    let mut world = World::new().await;
    let proxy = Proxy::to(&world.web).await;
    world.settings.proxy =
        Some(url(&proxy.url().replace("127.0.0.1", "user:pw@proxy.example.org")));
    let (fetcher, page) = (world.fetcher(), world.set("/", Page::new("x")));
    assert_eq!(fetcher.download(stranger(&page)).await.unwrap().1, b"x");
    let connect = &proxy.requests()[0];
    assert!(connect.starts_with(&format!("CONNECT {HOST}:")) && connect.contains("dXNlcjpwdw=="));

    // The proxy might pick either address.
    let mixed = url(&world.web.url("mixed.example.org", "/"));
    fetcher.fails(stranger(&mixed), Code::Denied, "127.0.0.2").await;
    assert_eq!(proxy.requests().len(), 1);

    // The operator's hosts need not resolve here.
    let remote = url(&world.web.set("missing.example.org", "/", Page::new("y")));
    assert_eq!(fetcher.download(operator(&remote)).await.unwrap().1, b"y");

    world.settings.proxy = Some(url(&proxy.url().replace("127.0.0.1", "missing.example.org")));
    world.fetcher().fails(stranger(&page), Code::FetchFailure, "fetch.proxy").await;
}

#[test]
fn unusable_settings_are_refused() {
    let empty = tempfile::NamedTempFile::new().unwrap();
    let ca_file = |path| Settings { ca_file: Some(path), ..Settings::default() };
    for (settings, words) in [
        (ca_file(empty.path().into()), "no certificate"),
        (ca_file(empty.path().join("absent")), "fetch.ca_file"),
        (
            Settings { proxy: Some(url("socks5://proxy.invalid")), ..Settings::default() },
            "fetch.proxy",
        ),
    ] {
        let lookup: HostLookup = Arc::new(|_| Box::pin(async { Ok(Vec::new()) }));
        let error = Fetcher::new(&settings, &Limits::default(), lookup).err().unwrap();
        assert!(error.to_string().contains(words), "{error}");
    }
}
