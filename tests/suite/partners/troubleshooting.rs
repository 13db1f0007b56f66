//! Logins that break, and what the tools then say.

use super::tiers::*;
use super::*;
use crate::harness::{Outcome, Samlmd};

const SETTINGS: &str = "partners.directory = 'partners.d'\n";

/// The first command of the troubleshooting page.
async fn first_command(world: &World, subject: &str) -> Outcome {
    let page = include_str!("../../../docs/troubleshooting.md");
    let command = page.lines().find_map(|line| line.strip_prefix("$ samlmd ")).unwrap();
    world.run(&command.replace("acme", subject).split(' ').collect::<Vec<_>>()).await
}

async fn with_acme(key: &Signer, keys: &str) -> (World, Samlmd) {
    let world = World::new().await;
    customer(&world, "acme", page(keyed("acme", key)), keys);
    let samlmd = world.start(SETTINGS).await;
    assert_eq!(version_of(&samlmd, ACME).await, 1);
    (world, samlmd)
}

/// Asserts an error that gives this cause and this remedy, and that the network is not blamed.
#[track_caller]
fn names(outcome: Outcome, cause: &str, remedy: &str) {
    let text = outcome.exits(1).stdout;
    let finding = text.split("ERROR").skip(1).find(|it| it.contains(cause));
    assert_says(finding.unwrap_or_else(|| panic!("no error says {cause:?}: {text}")), remedy);
    assert!(!text.contains("NAPTR") && !text.contains("proxy"), "{text}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_that_changed_early_is_named_by_every_tool_and_a_flush_by_name_mends_it() {
    let (old, new) = (Signer::ecdsa(), Signer::ecdsa());
    let (world, samlmd) = with_acme(&old, "").await;
    for subject in ["acme", ACME] {
        assert_says(first_command(&world, subject).await.exits(0).stdout, "serves the same keys");
    }
    publish_acme(&world, page(keyed("acme", &new)));
    names(first_command(&world, "acme").await, "the daemon does not serve it", "samlmd flush acme");
    assert_says(world.run(&["doctor"]).await.exits(1).stdout, "samlmd flush acme");

    let own = world.run(&["resolve", "acme", "--trace"]).await.exits(0);
    assert_says(own.stdout, "no daemon was asked");
    let asked =
        world.run(&["resolve", "acme", "--trace", "--socket", "samlmd.sock"]).await.exits(0);
    assert_says(&asked.stdout, "a trace fetches no partner");

    assert_says(world.run(&["flush", "acme"]).await.exits(0).stdout, "checked");
    assert_says(samlmd.entity(ACME).await.text(), &new.certificate_base64());
    assert_says(first_command(&world, "acme").await.exits(0).stdout, "changed without overlap");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_document_that_is_gone_or_has_no_key_is_named_before_and_after_the_daemon_meets_it() {
    for (page, cause, remedy) in [
        (Page::empty(404), "HTTP 404", "the current URL"),
        (
            self::page(versioned(ACME, 2)),
            "no usable signing key",
            "publish the signing certificate",
        ),
    ] {
        let (world, samlmd) = with_acme(&Signer::ecdsa(), "").await;
        publish_acme(&world, page);
        names(first_command(&world, "acme").await, cause, remedy);
        world.run(&["flush", "acme"]).await.exits(0);
        assert_eq!(version_of(&samlmd, ACME).await, 1);
        names(first_command(&world, "acme").await, "last good copy serves until", remedy);
        assert_says(world.run(&["partner", "list"]).await.exits(0).stdout, "[stale]");
        assert!(!world.run(&["status"]).await.stdout.contains("proxy"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_certificate_that_has_ended_is_expired_and_not_expiring() {
    let (world, samlmd) = with_acme(&Signer::for_days(-800, -400), "").await;
    let day = &in_seconds(-400 * 86_400).to_string()[..7];
    names(first_command(&world, "acme").await, &format!("expired on {day}"), "a new certificate");
    for command in [&["status"][..], &["partner", "show", "acme"], &["doctor"]] {
        let text = world.run(command).await.stdout;
        assert_says(&text, &format!("expired on {day}"));
        assert!(!["expiring", "1 ok", "acme: ok"].iter().any(|it| text.contains(it)), "{text}");
    }
    assert_says(samlmd.get("/metrics").await.text(), "samlmd_partners_expired 1");
    assert_says(world.run(&["history", "acme"]).await.exits(0).stdout, "expired");
    let expiring = world.run(&["list", "--expiring", "30d"]).await.exits(0);
    assert!(expiring.stdout.is_empty() && expiring.stderr.contains("--expired"));
    assert_says(world.run(&["list", "--expired"]).await.exits(0).stdout, ACME);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_that_is_held_is_named_with_the_command_that_approves_it() {
    let (old, new) = (Signer::ecdsa(), Signer::ecdsa());
    for entity in [keyed("acme", &new), keyed("acme", &new).signing_key(&old)] {
        let (world, samlmd) = with_acme(&old, "").await;
        world.run(&["partner", "approve", "acme"]).await.exits(0);
        eventually("it is taken up", async || {
            samlmd.get("/v1/history").await.text().contains("settings")
        })
        .await;
        flush(&samlmd).await;
        samlmd.entity(ACME).await;
        publish_acme(&world, page(entity));
        names(first_command(&world, "acme").await, "held back", "samlmd partner approve acme");
        world.run(&["flush", "acme"]).await.exits(0);
        assert_says(world.run(&["status"]).await.stdout, "acme: held");
        assert_eq!(samlmd.get("/v1/history").await.json()["changes"][0]["kind"], "held");
        assert_says(samlmd.get("/metrics").await.text(), "samlmd_partners_held 1");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_has_left_its_feed_is_reported_as_gone_until_it_is_back() {
    let world = World::new().await;
    let with_member = || edition(1).member(&idp(1).signing_key(&Signer::ecdsa()).xml());
    let federation = Federation::publishing(&world, with_member());
    let samlmd = world.start(&federation.to_string()).await;
    assert_says(first_command(&world, IDP).await.exits(0).stdout, "feed federation");
    assert_says(world.run(&["flush", IDP]).await.exits(0).stdout, "unchanged");

    federation.publish(edition(2));
    flush(&samlmd).await;
    await_version(&samlmd, MEMBER, 2).await;
    names(first_command(&world, IDP).await, "left the feed federation on 20", "ask the federation");
    refused(&samlmd.resolve(IDP).await, 404, "not-found", "left the feed federation on 20");

    federation.publish(with_member());
    flush(&samlmd).await;
    await_version(&samlmd, IDP, 1).await;
    assert!(!first_command(&world, IDP).await.exits(0).stdout.contains("left"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_command_that_did_nothing_or_asked_no_daemon_says_so() {
    let (world, samlmd) = with_acme(&Signer::ecdsa(), "").await;
    for command in [&["doctor"][..], &["partner", "show"]] {
        let outcome = world.run(&[command, &["acmee"]].concat()).await.exits(1);
        assert_says(outcome.stderr, "no partner acmee");
    }
    assert_says(world.run(&["flush", "acmee"]).await.exits(0).stdout, "unchanged");

    world.run(&["partner", "disable", "acme"]).await.exits(0);
    eventually("it is disabled", async || samlmd.entity(ACME).await.status == 403).await;
    names(first_command(&world, "acme").await, "disabled", "samlmd partner enable acme");

    world.run(&["partner", "enable", "acme"]).await.exits(0);
    samlmd.daemon.shut_down().await;
    assert_says(first_command(&world, "acme").await.exits(0).stdout, "no daemon was asked");
    assert_says(world.run(&["partner", "list"]).await.exits(0).stderr, "no daemon");
    assert_says(world.run(&["resolve", "acme"]).await.exits(0).stdout, ACME);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_that_changed_early_is_named_whichever_source_it_is_from() {
    let (world, keys) = (World::new().await, [Signer::ecdsa(), Signer::ecdsa()]);
    let federation = Federation::publishing(&world, edition(1));
    let publish_all = |key: &Signer| {
        publish(&world, page(idp(1).signing_key(key)));
        federation.publish(Group::of([versioned(MEMBER, 1).signing_key(key)]));
        at_vendor(&world, "two", page(keyed("acme", key)));
    };
    publish_all(&keys[0]);
    let urls = ["one", "two"].map(|it| world.web.url(VENDOR, &format!("/{it}")));
    let partner = format!(
        "[[partner]]\nname = 'acme'\nentity_id = '{ACME}'\nurl = {urls:?}\ndomains = ['acme.example']"
    );
    let samlmd = world.start(&format!("{federation}{partner}")).await;
    for id in [IDP, MEMBER, ACME] {
        samlmd.resolve(id).await.json();
    }
    publish_all(&keys[1]);
    for (subject, remedy) in [
        (IDP, format!("flush {IDP}")),
        (MEMBER, "`samlmd flush`".into()),
        ("ann@acme.example", "flush acme".into()),
    ] {
        let text = first_command(&world, subject).await.exits(1).stdout;
        assert_says(
            text.split_once("the daemon does not serve it").unwrap_or_else(|| panic!("{text}")).1,
            &remedy,
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sidecars_doctor_asks_the_tier_above_to_check_and_tells_of_a_block() {
    let world = World::new().await;
    customer(&world, "acme", page(keyed("acme", &Signer::ecdsa())), "");
    customer(&world, "off", Page::empty(503), "disabled = true");
    let tiers = Tiers::new(world, "", "tier = true").await;
    tiers.sidecar.resolve(ACME).await.json();
    publish_acme(&tiers.world, page(keyed("acme", &Signer::ecdsa())));
    tiers.world.advance(5);
    names(
        first_command(&tiers.below[0], ACME).await,
        "the daemon does not serve it",
        "samlmd flush",
    );
    names(first_command(&tiers.below[0], "urn:x:off").await, "disabled", "enable the partner");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_document_or_file_a_denial_and_a_removal_each_get_advice_that_fits() {
    let key = Signer::ecdsa();
    let (world, samlmd) = with_acme(&key, "").await;
    let good = keyed("acme", &key).xml();
    for xml in [
        Entity::sp(ACME).signing_key(&key).xml(),
        good.replace("SingleSignOnService", "SingleLogoutService"),
    ] {
        publish_acme(&world, Page::metadata(xml));
        world.run(&["flush", "acme"]).await.exits(0);
        names(first_command(&world, "acme").await, "it has lost", "ask its owner");
    }
    customer(&world, "acme", Page::metadata(&good), "colour = 'red'");
    names(first_command(&world, "acme").await, "acme.toml is refused", "correct it");

    customer(&world, "acme", Page::metadata(&good), "");
    world.reload(&samlmd, &format!("{SETTINGS}trust.deny_entities = ['{ACME}']")).await;
    names(first_command(&world, "acme").await, "trust.deny_entities", "take it out");
    assert_says(world.run(&["status"]).await.stdout, "acme: denied");

    world.reload(&samlmd, SETTINGS).await;
    std::fs::remove_file(world.path("partners.d/acme.toml")).unwrap();
    eventually("it is gone", async || samlmd.entity(ACME).await.status == 404).await;
    names(first_command(&world, "acme").await, "was removed as partner acme on", "partner add");
    assert_says(world.run(&["history", "acme"]).await.exits(0).stdout, "left");
}
