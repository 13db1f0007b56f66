//! `partners.directory`.

use std::fs;
use std::os::unix::fs::symlink;

use super::*;

const SETTINGS: &str = "cache.directory = 'cache'\npartners.directory = 'partners.d'";

/// Publishes an entity at the vendor, and gives the text of a file for it.
fn file(world: &World, id: &str, version: u32) -> String {
    let url = at_vendor(world, &format!("{}-{version}", id.len()), page(versioned(id, version)));
    format!("entity_id = '{id}'\nurl = '{url}'\n")
}

async fn await_refusals(samlmd: &Client, files: &[&str]) {
    eventually("the files are judged", async || {
        each(&partners(samlmd).await["refused_files"], "file") == files
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn files_apply_without_a_reload_and_adding_one_refetches_no_other() {
    let world = World::new().await;
    self_publish(&world);
    let wide = format!("\u{feff}[[partner]]\r\nname = 'one'\r\n{}", file(&world, MEMBER, 1));
    world.write(
        "partners.d/one.toml",
        wide.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    world.write("partners.d/.draft.toml", "draft");
    let samlmd = world.start(SETTINGS).await;
    assert_eq!([version_of(&samlmd, MEMBER).await, version_of(&samlmd, IDP).await], [1, 0]);

    let path = world.write("partners.d/two.toml", file(&world, IDP, 2));
    await_version(&samlmd, IDP, 2).await;
    fs::write(&path, file(&world, IDP, 3)).unwrap();
    await_version(&samlmd, IDP, 3).await;
    fs::remove_file(path).unwrap();
    await_version(&samlmd, IDP, 0).await;
    assert_eq!(world.web.hits(VENDOR, &format!("/{}-1", MEMBER.len())), 1);
    await_refusals(&samlmd, &[]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_config_map_is_followed_as_the_kubelet_swaps_it() {
    let world = World::new().await;
    let swap = |version: u32| {
        world.write(&format!("partners.d/..{version}/acme.toml"), file(&world, IDP, version));
        symlink(format!("..{version}"), world.path("partners.d/..data_tmp")).unwrap();
        fs::rename(world.path("partners.d/..data_tmp"), world.path("partners.d/..data")).unwrap();
    };
    swap(1);
    symlink("..data/acme.toml", world.path("partners.d/acme.toml")).unwrap();
    let samlmd = world.start(SETTINGS).await;
    assert_eq!(version_of(&samlmd, IDP).await, 1);
    swap(2);
    await_version(&samlmd, IDP, 2).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_file_keeps_its_last_good_version_through_a_restart_and_affects_no_other() {
    let world = World::new().await;
    self_publish(&world);
    world.write("partners.d/one.toml", file(&world, MEMBER, 1));
    let samlmd = world.start(SETTINGS).await;
    assert_eq!(version_of(&samlmd, MEMBER).await, 1);
    world.write("partners.d/one.toml", "url = 'https://a.example/?hush");
    world.write("partners.d/two.toml", file(&world, IDP, 2) + "domain = 'a.example'");
    world.write("partners.d/three.toml", file(&world, "urn:x:three", 3));
    await_version(&samlmd, "urn:x:three", 3).await;
    crate::store::stop(&world, samlmd).await;

    world.web.go_down().await;
    let samlmd = world.spawn(SETTINGS).await;
    await_refusals(&samlmd, &["one.toml", "two.toml"]).await;
    assert_eq!(
        [version_of(&samlmd, MEMBER).await, version_of(&samlmd, "urn:x:three").await],
        [1, 3]
    );
    refused(&samlmd.entity(IDP).await, 502, "bad-document", "partner two");
    let log = samlmd.log();
    assert!(log.contains("line 3: unknown field `domain`") && !log.contains("hush"), "{log}");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_file_that_held_an_entity_id_first_keeps_it_through_a_restart() {
    let world = World::new().await;
    world.write("partners.d/a.toml", file(&world, MEMBER, 1));
    let holder = world.write("partners.d/z.toml", file(&world, IDP, 1));
    let samlmd = world.start(SETTINGS).await;
    world.write("partners.d/a.toml", file(&world, IDP, 2));
    await_refusals(&samlmd, &["a.toml"]).await;
    crate::store::stop(&world, samlmd).await;

    // It is now the newer file, and the later by name.
    world.write("partners.d/z.toml", file(&world, IDP, 1) + "listed = true");
    let samlmd = world.start(SETTINGS).await;
    assert_eq!([version_of(&samlmd, IDP).await, version_of(&samlmd, MEMBER).await], [1, 1]);
    fs::remove_file(holder).unwrap();
    await_version(&samlmd, IDP, 2).await;
    assert_eq!(samlmd.get(&hashed(MEMBER)).await.status, 404);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_settings_own_partners_come_before_any_file() {
    let world = World::new().await;
    world.write("partners.d/acme.toml", file(&world, MEMBER, 2));
    world.write("partners.d/other.toml", file(&world, IDP, 2));
    world.write("partners.d/third.toml", file(&world, "urn:x:third", 2) + "name = 'fourth'");
    let samlmd = world.start(&format!("{SETTINGS}{}", acme(&world, page(idp(1))))).await;
    assert_eq!(version_of(&samlmd, IDP).await, 1);
    await_refusals(&samlmd, &["acme.toml", "other.toml", "third.toml"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_keeps_its_entity_id_while_its_certificate_cannot_be_read() {
    let (world, signer) = (World::new().await, Signer::ecdsa());
    let url = at_vendor(&world, "signed", page(idp(1).signed_by(&signer)));
    let cert = world.write("acme.pem", signer.certificate_pem());
    world.write(
        "partners.d/a.toml",
        format!("entity_id = '{IDP}'\nurl = '{url}'\ncerts = [{cert:?}]"),
    );
    let samlmd = world.start(SETTINGS).await;
    world.write("partners.d/b.toml", file(&world, IDP, 2));
    await_refusals(&samlmd, &["b.toml"]).await;
    fs::remove_file(&cert).unwrap();
    world.reload(&samlmd, SETTINGS).await;
    refused(&samlmd.entity(IDP).await, 502, "bad-document", "partner a");
    world.write("acme.pem", signer.certificate_pem());
    world.advance(9);
    await_version(&samlmd, IDP, 1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_look_up_that_waits_while_its_partner_is_removed_or_moved_follows_the_change() {
    for is_moved in [false, true] {
        let (world, gate) = (World::new().await, Gate::default());
        let file = |url: String| format!("entity_id = 'urn:x:a'\nurl = '{url}'");
        world.write(
            "partners.d/a.toml",
            file(at_vendor(&world, "a", page(versioned("urn:x:a", 1)))),
        );
        let samlmd = world.start("partners.directory = 'partners.d'\nlimits.timeout = '1m'").await;
        await_version(&samlmd, "urn:x:a", 1).await;
        at_vendor(&world, "a", page(versioned("urn:x:a", 1)).behind(&gate));
        let asked = world.web.requests().len();
        flush(&samlmd).await;

        let change = async {
            eventually("it is checked", async || world.web.requests().len() > asked).await;
            let (old, new) = (
                world.path("partners.d/a.toml"),
                at_vendor(&world, "b", page(versioned("urn:x:a", 2))),
            );
            std::fs::remove_file(old).unwrap();
            if is_moved {
                world.write("partners.d/b.toml", file(new));
            }
            eventually("the change is made", async || {
                samlmd.get("/v1/partners").await.json()["partners"][0]["name"] != "a"
            })
            .await;
            if is_moved {
                await_state(&samlmd, "ok", 1).await;
            }
            gate.open();
        };
        let (reply, ()) = tokio::join!(samlmd.resolve("urn:x:a"), change);
        if is_moved {
            assert_eq!(version(&reply), 2);
        } else {
            reply.refused(404, "not-found");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reload_does_not_repeat_a_check_that_is_under_way() {
    let (world, gate) = (World::new().await, Gate::default());
    let settings = customers(&world, 1, |entity| page(entity).behind(&gate));
    let samlmd = world.start(&format!("limits.timeout = '1s'{settings}")).await;
    eventually("it is checked", async || world.web.requests().len() == 1).await;
    world.reload(&samlmd, &format!("limits.timeout = '1s'{settings}")).await;
    samlmd.entity("urn:x:0").await.refused(504, "timeout");
    assert_eq!(world.web.requests().len(), 1);
    gate.open();
    await_version(&samlmd, "urn:x:0", 1).await;
}
