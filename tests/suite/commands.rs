//! `resolve`, `discover`, `check` and `config check`: their output and their exit status.

use mocks::dns::Signing;
use mocks::metadata::{Entity, Group, Signer};
use mocks::publisher::Page;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixListener;

use crate::harness::aids::*;
use crate::harness::{IDP, Outcome, World};

/// The same command in process, and through the daemon's socket.
async fn both_ways(world: &World, arguments: &[&str]) -> [Outcome; 2] {
    let through_socket = [arguments, &["--socket", "samlmd.sock"]].concat();
    [world.run(arguments).await, world.run(&through_socket).await]
}

#[track_caller]
fn shows_in_order(text: &str, parts: &[&str]) {
    parts.iter().fold(text, |rest, part| match rest.split_once(part) {
        Some((_, rest)) => rest,
        None => panic!("{part:?} is missing or out of order in:\n{text}"),
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn an_answer_is_printed_as_text_json_or_xml() {
    let world = World::new().await;
    let url = publish(&world, page(idp(1).scope("example.org").signing_key(&Signer::ecdsa())));
    world.point("example.org", "NID2U+https", &url);
    let _samlmd = world.start("").await;
    for question in [["resolve", IDP], ["discover", "user@example.org"]] {
        let ask = async |flag| both_ways(&world, &[&question[..], &[flag]].concat()).await;
        for outcome in ask("--role=idp").await {
            let rows =
                [IDP, &url, "dnssec", "secure", "idpsso", "login.invalid/version/1", "(signing)"];
            assert_eq!(outcome.stderr, "");
            shows_in_order(&outcome.exits(0).stdout, &rows);
        }
        for outcome in ask("--json").await {
            shows_in_order(&outcome.stdout, &["\"entity_id\"", "\"trust\"", "\"entity\""]);
            assert_eq!(outcome.exits(0).json()["entity_id"], IDP);
        }
        for outcome in ask("--xml").await {
            world.write("out.xml", outcome.exits(0).stdout);
            let checked = world.run(&["check", "out.xml", "--json"]).await.exits(0).json();
            assert_eq!(each(&checked["entities"], "entity_id"), [IDP]);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refusal_exits_1_with_its_cause_or_its_problem_object() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    world.sign("example.net", Signing::Forged);
    let _samlmd = world.start("").await;
    for (arguments, code) in [
        (&["resolve", "https://other.example.org/"][..], "not-found"),
        (&["resolve", IDP, "--role", "sp"], "not-found"),
        (&["resolve", "https://idp.example.net/"], "dnssec-bogus"),
        (&["resolve", "https://a@example.org/"], "invalid-identifier"),
        (&["discover", "user@example.org"], "not-found"),
    ] {
        for outcome in both_ways(&world, arguments).await {
            assert!(outcome.stderr.starts_with(&format!("samlmd: {code}: ")), "{outcome:?}");
            assert_eq!(outcome.exits(1).stdout, "");
        }
        for outcome in both_ways(&world, &[arguments, &["--json"]].concat()).await {
            assert_eq!(outcome.stderr, "");
            assert_eq!(outcome.exits(1).json()["code"], code);
        }
    }
    let absent = world.run(&["resolve", IDP, "--socket", "absent.sock"]).await.exits(1);
    shows_in_order(&absent.stderr, &["absent.sock", "is the daemon running?"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn wrong_usage_exits_2() {
    let world = World::new().await;
    for (arguments, cause) in [
        (&["resolve"][..], "<ENTITY_ID>"),
        (&["resolve", IDP, "--role", "king"], "is no role"),
        (&["resolve", IDP, "--json", "--xml"], "cannot be used with"),
        (&["resolve", IDP, "--config", "absent.toml"], "absent.toml"),
        (&["discover", "user@example.org", "--role", "sp"], "only to an idp"),
        (&["doctor", "user@example.org", "--role", "idp"], "--role is for an entityID"),
        (&["doctor", "example.org", "--role", "sp"], "--role is for an entityID"),
        (&["check", "absent.xml"], "absent.xml"),
        (&["check", "absent.xml", "--cert", "absent.pem"], "absent.pem"),
        (&["check", "absent.xml", "--at", "noon"], "--at"),
    ] {
        shows_in_order(&world.run(arguments).await.exits(2).stderr, &[cause]);
    }
    for arguments in [
        ["resolve", IDP, "--json", "--config=absent.toml"],
        ["discover", "user@example.org", "--json", "--role=sp"],
        ["resolve", IDP, "--role=king", "--json"],
        ["check", "absent.xml", "--json", "--at=noon"],
    ] {
        assert_eq!(world.run(&arguments).await.exits(2).json()["code"], "invalid-request");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_trace_tells_each_query_rule_fetch_and_decision() {
    let world = World::new().await;
    let url =
        host(&world, "/idp.xml", page(idp(1).cache_duration("PT2H").signed_by(&Signer::ecdsa())));
    let moved = host(&world, "/old.xml", Page::redirect(&url));
    set_rules(&world, HOST, &[rule(1, 1, "PID2U+https", &moved), rule(2, 1, "PID2U+https", &url)]);
    let samlmd = world.start("").await;
    samlmd.resolve(IDP).await.json();
    let story = [
        "idp.example.org. NAPTR: 2 records (secure, TTL 300)",
        &format!("taken: {moved}"),
        "skipped: a rule of order 1 matched",
        &format!("GET {moved}: HTTP 302"),
        &format!("GET {url}: HTTP 200"),
        "by its own key, which is no ground",
        "admitted on dnssec",
        "cacheDuration 2h",
    ];
    for outcome in both_ways(&world, &["resolve", IDP, "--trace"]).await {
        shows_in_order(&outcome.exits(0).stdout, &story);
    }
    for outcome in both_ways(&world, &["resolve", IDP, "--trace", "--json"]).await {
        shows_in_order(&outcome.stderr, &story);
        assert_eq!(outcome.exits(0).json()["entity_id"], IDP);
    }
    host(&world, "/idp.xml", Page::empty(500));
    for outcome in both_ways(&world, &["resolve", IDP, "--trace"]).await {
        shows_in_order(&outcome.stderr, &["fetch-failure", "tried", &moved, "tried", IDP]);
        assert_eq!(outcome.stdout.matches(&format!("GET {url}")).count(), 1);
        shows_in_order(&outcome.exits(1).stdout, &["HTTP 302", "HTTP 500", "no such host"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_command_in_process_leaves_the_daemons_directory_alone() {
    let world = World::new().await;
    publish(&world, page(idp(1)));
    world.configure("cache.directory = 'state'");
    world.run(&["resolve", IDP]).await.exits(0);
    world.run(&["config", "check"]).await.exits(0);
    assert!(!world.path("state").exists() && !world.path("samlmd.sock").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_publishers_text_cannot_drive_the_terminal() {
    let world = World::new().await;
    publish(&world, page(Entity::idp(IDP).sign_on("https://a/\u{9b}2J\ngrounds     pinned")));
    let printed = world.run(&["resolve", IDP]).await.exits(0).stdout;
    assert!(printed.contains(r"https://a/\u{9b}2J\ngrounds"), "{printed}");
}

#[tokio::test(flavor = "multi_thread")]
async fn check_verifies_a_file_offline() {
    let world = World::new().await;
    let key = Signer::ecdsa();
    world.write("key.pem", key.certificate_pem());
    world.write("other.pem", Signer::ecdsa().certificate_pem());
    let lapsed = Entity::idp("urn:example:lapsed").valid_until("2001-01-01T00:00:00Z");
    let group = Group::of([idp(1), lapsed, idp(2)]).valid_until("2999-01-01T00:00:00Z");
    world.write("all.xml", group.signed_by(&key).xml());
    let check =
        async |more: &[&str]| world.run(&[&["check", "all.xml", "--json"], more].concat()).await;

    let report = check(&["--cert", "other.pem", "--cert", "key.pem"]).await.exits(0).json();
    assert_eq!(report["signature"], "pinned");
    assert_eq!(each(&report["entities"], "entity_id"), [IDP]);
    assert!(report["entities"][0].to_string().contains("login.invalid/version/1"));
    assert_eq!(each(&report["skipped"], "entity_id"), ["urn:example:lapsed", IDP]);
    assert_eq!(check(&[]).await.exits(0).json()["signature"], "self");
    assert_eq!(check(&["--cert", "other.pem"]).await.exits(1).json()["code"], "bad-signature");
    assert_eq!(check(&["--at", "3000-01-01T00:00:00Z"]).await.exits(1).json()["code"], "expired");
    assert_eq!(world.dns.take_queries(), [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn check_warns_once_of_each_breach_of_mdrpi() {
    let world = World::new().await;
    let entity = idp(1).registered_by("urn:inner").published_by("urn:p", "2020-01-01T00:00:00");
    let group = Group::of([entity]).registered_by("urn:outer").cache_duration("PT1H");
    world.write("all.xml", group.xml());
    let breaches = [
        "mdrpi:RegistrationInfo must not appear where an enclosing group has one (mdrpi §2.1)",
        "mdrpi:PublicationInfo must give creationInstant in UTC",
    ];
    let report = world.run(&["check", "all.xml", "--json"]).await.exits(0).json();
    assert_eq!(report["warnings"].as_array().unwrap().len(), breaches.len(), "{report}");
    shows_in_order(&world.run(&["check", "all.xml"]).await.exits(0).stdout, &breaches);
}

#[tokio::test(flavor = "multi_thread")]
async fn config_check_names_the_setting_at_fault() {
    let world = World::new().await;
    shows_in_order(&world.run(&["config", "check"]).await.exits(0).stdout, &["config.toml: ok"]);
    for (settings, cause) in [
        ("trust.acept = []", "acept"),
        ("trust.accept = ['local']", "trust.accept"),
        ("trust.accept = ['dns']", "trust.accept takes pinned, dnssec, origin, rewrite and tls\n"),
        ("cache.max_duration = 'long'", "max_duration"),
        ("cache.max_duration = 60", "expected a duration in quotes"),
        ("limits.nesting = -1", "expected a whole number"),
        ("[feed]\nfile = 'a.xml'", "as a [[section]]"),
        ("limits.timeout = '0s'", "limits.timeout"),
        ("fetch.read_timeout = '0s'", "fetch.read_timeout"),
        ("dns.trust_anchor = 'absent.key'", "dns.trust_anchor"),
        ("[[trust.pin]]\ncerts = ['root.key']", "trust.pin.certs"),
        ("[[trust.pin]]\ndomains = ['example.org']", "trust.pin.certs"),
    ] {
        world.configure(settings);
        for command in [&["config", "check"][..], &["resolve", IDP], &["serve"]] {
            shows_in_order(&world.run(command).await.exits(2).stderr, &[cause]);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn config_show_has_defaults_and_the_environment_and_no_secret() {
    let world = World::new().await;
    world.configure(
        r"fetch.proxy = 'http://me:secret1@127.0.0.1:1'
          [[partner]]
          name = 'a'
          entity_id = 'https://idp.example.org/saml2?idpid=7'
          url = ['https://md.example.org/?secret2', 'https://md.example.org/?secret3']
          [[rewrite]]
          match = '^urn:x:(.*)$'
          url = 'https://md.example.org/\1?secret4'",
    );
    let mut show = world.command(&["config", "show"]);
    show.env("SAMLMD_CACHE_MAX_DURATION", "300s");
    let shown = Outcome::of(show).await.exits(0).stdout;
    assert!(!shown.contains("secret"), "{shown}");
    for setting in ["max_duration = \"5m\"", "naptr = true", "saml2?idpid=7", "//me:hidden-1@"] {
        assert_says(&shown, setting);
    }
    world.write("elsewhere/shown.toml", &shown);
    let again = world.run(&["config", "show", "--config", "elsewhere/shown.toml"]).await;
    assert_eq!(again.exits(0).stdout, shown);
    world.write("more.toml", format!("{shown}[[feed]]\nfile = 'a.xml'\n[[trust.pin]]"));
    world.run(&["config", "show", "--config", "more.toml"]).await.exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_variables_that_kubernetes_sets_for_a_service_are_no_settings() {
    let world = World::new().await;
    for (name, value, status) in [
        ("DISCOVERY_PORT_8081_TCP", "tcp://10.0.0.1:8081", 0),
        ("DISCOVERY_PORT_8081_TCP_ADDR", "10.0.0.1", 0),
        ("DISCOVERY_PORT", "tcp://10.0.0.1:8081", 0),
        ("CACHE_EU_SERVICE_PORT_HTTP", "8081", 0),
        ("DISCOVERY_PORT", "8081", 2),
    ] {
        let mut command = world.command(&["config", "check"]);
        command.env(format!("SAMLMD_{name}"), value);
        Outcome::of(command).await.exits(status);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn display_name_is_shown_in_the_users_language() {
    let world = World::new().await;
    let url =
        publish(&world, page(idp(1).display_name("en", "College").display_name("de", "Kolleg")));
    world.point("example.org", "NID2U+https", &url);
    for question in [["resolve", IDP], ["discover", "user@example.org"]] {
        shows_in_order(
            &world.run(&question).await.exits(0).stdout,
            &[IDP, "name        College\n"],
        );
        let mut command = world.command(&question);
        command.env("LANG", "de_CH.UTF-8");
        assert_says(Outcome::of(command).await.exits(0).stdout, "name        Kolleg\n");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn newer_daemons_fields_are_passed_over_in_text_and_kept_in_json() {
    let world = World::new().await;
    publish(&world, page(idp(1).signing_key(&Signer::ecdsa())));
    let samlmd = world.start("").await;
    let mut answer = samlmd.resolve(IDP).await.json();
    for place in ["", "/trust", "/entity", "/entity/roles/0", "/entity/roles/0/keys/0"] {
        answer.pointer_mut(place).unwrap()["added"] = serde_json::json!({ "z": 1, "a": [] });
    }
    let newer = UnixListener::bind(world.path("newer.sock")).unwrap();
    let reply = format!("HTTP/1.0 200 OK\r\n\r\n{answer}");
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = newer.accept().await {
            assert_ne!(stream.read(&mut [0; 4096]).await.unwrap(), 0);
            stream.write_all(reply.as_bytes()).await.unwrap();
        }
    });
    let ask = async |socket, form| world.run(&["resolve", IDP, form, "--socket", socket]).await;
    let text = ask("samlmd.sock", "--role=idp").await.exits(0).stdout;
    let newer = ask("newer.sock", "--role=idp").await.exits(0).stdout;
    // Each role is fetched by itself, so their freshness may differ.
    let timeless =
        |text: &str| text.lines().filter(|it| !it.starts_with("fresh")).collect::<String>();
    assert_eq!(timeless(&newer), timeless(&text));
    assert_eq!(ask("newer.sock", "--json").await.exits(0).stdout, format!("{answer:#}\n"));
    let stranger = world.run(&["status", "--socket", "newer.sock"]).await.exits(1);
    assert_says(stranger.stderr, "the reply is not samlmd's");
}

#[tokio::test(flavor = "multi_thread")]
async fn check_takes_a_folder_and_a_bad_file_hides_no_other() {
    let world = World::new().await;
    world.write("md/notes.txt", "not metadata");
    assert_says(world.run(&["check", "md"]).await.exits(1).stderr, "holds no *.xml file");
    world.write("md/b.xml", idp(1).xml());
    world.write("md/c.XML", idp(2).xml());
    let printed = world.run(&["check", "md"]).await.exits(0).stdout;
    shows_in_order(&printed, &["md/b.xml", IDP, "md/c.XML", "is also in md/b.xml"]);

    world.write("md/a.xml", "<md:Entity");
    let report = world.run(&["check", "md", "--json"]).await.exits(1).json();
    assert_eq!(each(&report["files"], "file"), ["md/a.xml", "md/b.xml", "md/c.XML"]);
    assert_eq!(report["files"][0]["error"]["code"], "bad-document");
    assert_eq!(each(&report["files"][1]["entities"], "entity_id"), [IDP]);
}

#[tokio::test(flavor = "multi_thread")]
async fn check_takes_a_url_under_the_settings_which_a_file_does_not_need() {
    let world = World::new().await;
    let key = Signer::ecdsa();
    world.write("key.pem", key.certificate_pem());
    let url = host(&world, "/idp.xml", page(idp(1).signed_by(&key)));
    let report = world.run(&["check", &url, "--cert", "key.pem", "--json"]).await.exits(0).json();
    assert_eq!(report["signature"], "pinned");

    let missing = format!("{}?secret", host(&world, "/gone.xml", Page::empty(404)));
    let refusal = world.run(&["check", &missing]).await.exits(1).stderr;
    assert!(refusal.contains("not-found") && !refusal.contains("secret"), "{refusal}");
    assert_says(world.run(&["check", "ftp://md.example.org/"]).await.exits(2).stderr, "https");
    world.configure("limits.feed_size = 100");
    assert_says(world.run(&["check", &url]).await.exits(1).stderr, "limits.feed_size");
    world.configure("cache.colour = 1");
    world.run(&["check", &url]).await.exits(2);
    world.write("idp.xml", idp(1).xml());
    world.run(&["check", "idp.xml"]).await.exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn every_command_takes_what_was_pasted() {
    let world = World::new().await;
    let url = publish(&world, page(idp(1)));
    world.point("example.org", "NID2U+https", &url);
    let _samlmd = world.start("").await;
    let (id, link, address) =
        (format!("“{IDP}”"), format!("<{url}>,"), "Ann <mailto:ann＠example.org>;");
    for (pasted, clean) in [
        (&["check", &link][..], &["check", &url][..]),
        (&["resolve", &id], &["resolve", IDP]),
        (&["discover", address], &["discover", "ann@example.org"]),
        (&["doctor", &id], &["doctor", IDP]),
        (&["doctor", address], &["doctor", "ann@example.org"]),
        (&["constituents", &id], &["constituents", IDP]),
        (&["flush", &id], &["flush", IDP]),
        (&["record", &id, &link], &["record", IDP, &url]),
        (
            &["record", "--email-domain", "@Example.org", &url],
            &["record", "--email-domain", "example.org", &url],
        ),
    ] {
        let [pasted, clean] = [world.run(pasted).await, world.run(clean).await].map(|outcome| {
            (outcome.status, outcome.stdout.lines().next().map(String::from), outcome.stderr)
        });
        assert_eq!(pasted, clean);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_entity_id_that_is_nearly_right_is_explained_and_never_matched() {
    let world = World::new().await;
    world.write("feed.xml", idp(1).xml());
    let samlmd = world.start("[[feed]]\nfile = 'feed.xml'").await;
    let (unseen, bare) = (format!("{IDP}\u{200B}"), IDP.trim_start_matches("https://"));
    assert_says(world.run(&["resolve", &unseen]).await.exits(1).stderr, "character U+200B");
    assert_says(world.run(&["resolve", bare]).await.exits(1).stderr, IDP);
    for id in [&format!("<{IDP}>"), &format!("\"{IDP}\""), &unseen, bare] {
        assert_eq!([samlmd.resolve(id).await.status, samlmd.entity(id).await.status], [404; 2]);
    }
}
