//! Other Metadata Query servers as sources.

use mocks::metadata::{Entity, Group, Signer};
use mocks::publisher::{Fault, Page};
use serde_json::json;

use crate::harness::aids::*;
use crate::harness::federation::*;
use crate::harness::{IDP, World, in_seconds};

const IDP_PATH: &str = "/mdq/entities/https%3A%2F%2Fidp.example.org%2Fidp";

struct Upstream<'a> {
    world: &'a World,
    host: &'static str,
    signer: Signer,
    settings: String,
}

impl<'a> Upstream<'a> {
    fn new(world: &'a World, host: &'static str) -> Self {
        let (signer, url) = (Signer::ecdsa(), world.serve(host, "/mdq", Page::empty(404)));
        world.write(host, signer.certificate_pem());
        let settings = format!("\n[[upstream]]\nurl = '{url}'\ncerts = ['{host}']\n");
        Self { world, host, signer, settings }
    }

    fn signed(&self, entity: Entity) -> Page {
        Page::metadata(entity.signed_by(&self.signer).xml()).etag()
    }

    fn serve(&self, path: &str, page: Page) {
        self.world.web.set(self.host, path, page);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn upstream_answers_before_dns_and_vouches_for_claims() {
    let world = World::new().await;
    self_publish(&world);
    let upstream = Upstream::new(&world, "mdq.example.net");
    upstream.serve(IDP_PATH, upstream.signed(versioned(IDP, 1).scope("elsewhere.example")));
    let guarded = "fetch.allow_networks = []\ntrust.deny_domains = ['example.org']";
    let samlmd = world.start(&format!("{guarded}{}", upstream.settings)).await;

    let answer = samlmd.resolve(IDP).await.json();
    assert_eq!(answer["source"], "upstream");
    assert_eq!(
        answer["trust"],
        json!({"grounds": ["pinned"], "dnssec": null, "signature": "pinned"})
    );
    assert_eq!(answer["entity"]["roles"][0]["scopes"][0]["value"], "elsewhere.example");

    world.advance(3601);
    assert_eq!(version_of(&samlmd, IDP).await, 1);
    assert_eq!(world.web.statuses(), [200, 304]);
}

#[tokio::test(flavor = "multi_thread")]
async fn sources_are_asked_in_order_and_only_a_miss_passes_the_question_on() {
    let world = World::new().await;
    self_publish(&world);
    let federation = Federation::publishing(&world, edition(9));
    let upstreams = ["one.example.net", "two.example.net"].map(|host| Upstream::new(&world, host));
    let [one, two] = &upstreams;
    let samlmd = world.start(&format!("{}{}{federation}", one.settings, two.settings)).await;

    assert_eq!(version_of(&samlmd, MEMBER).await, 9);
    assert_eq!(world.web.requests().len(), 1);
    assert_eq!(version_of(&samlmd, IDP).await, 0);
    for (upstream, version) in [(two, 2), (one, 1)] {
        upstream.serve(IDP_PATH, upstream.signed(versioned(IDP, version)));
        world.advance(3601);
        assert_eq!(version_of(&samlmd, IDP).await, version);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn bad_answer_or_outage_never_lets_a_self_published_copy_in() {
    let world = World::new().await;
    self_publish(&world);
    let upstream = Upstream::new(&world, "mdq.example.net");
    let samlmd = world.start(&upstream.settings).await;
    let entity = || versioned(IDP, 1);
    let altered = entity().signed_by(&upstream.signer).xml().replace("version/1", "version/2");
    for (page, status, code) in [
        (Page::metadata(entity().xml()), 502, "untrusted"),
        (Page::metadata(entity().signed_by(&Signer::ecdsa()).xml()), 502, "bad-signature"),
        (Page::metadata(altered), 502, "bad-signature"),
        (upstream.signed(versioned(MEMBER, 1)), 502, "bad-document"),
        (upstream.signed(entity().valid_until(in_seconds(-5))), 502, "expired"),
        (Page::html("<html>Sign in to the network</html>"), 502, "bad-document"),
        (upstream.signed(entity()).fault(Fault::Reset), 503, "fetch-failure"),
        (Page::empty(500), 503, "fetch-failure"),
        (Page::empty(403), 503, "fetch-failure"),
        (Page::redirect("https://gone.example.net/"), 503, "fetch-failure"),
    ] {
        upstream.serve(IDP_PATH, page);
        flush(&samlmd).await;
        assert_says(&samlmd.entity(IDP).await.refused(status, code)["detail"], "upstream https:");
    }
    assert_eq!(world.fetches("idp.example.org"), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn upstream_whose_name_has_vanished_is_an_outage() {
    let world = World::new().await;
    self_publish(&world);
    let upstream = Upstream::new(&world, "mdq.example.net");
    world.set_records(upstream.host, "A", &[]);
    world.start(&upstream.settings).await.entity(IDP).await.refused(503, "fetch-failure");
}

#[tokio::test(flavor = "multi_thread")]
async fn answer_to_a_hash_must_be_signed_and_have_that_hash() {
    let world = World::new().await;
    let upstream = Upstream::new(&world, "mdq.example.net");
    let samlmd = world.start(&upstream.settings).await;
    upstream.serve(IDP_PATH, upstream.signed(versioned(IDP, 1)));
    for (page, status) in [
        (Page::empty(404), 404),
        (Page::empty(500), 503),
        (Page::metadata(versioned(IDP, 1).xml()), 502),
        (upstream.signed(versioned(MEMBER, 1)), 502),
        (upstream.signed(versioned(IDP, 1)), 200),
    ] {
        upstream.serve(&format!("/mdq{}", hashed(IDP)), page);
        flush(&samlmd).await;
        assert_eq!(samlmd.get(&hashed(IDP)).await.status, status);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn sidecar_finds_through_a_central_samlmd_whatever_that_one_knows() {
    let (world, pod) = (World::new().await, World::new().await);
    self_publish(&world);
    let odd = ["a b+c/%2F?#é", "..", "https://sp.example.org/a/../b"];
    let members = odd.iter().fold(edition(1), |all, id| all.member(&versioned(id, 1).xml()));
    let federation = Federation::publishing(&world, members.published_by("urn:fed", in_seconds(0)));
    let signing = signing(&world, &Signer::ecdsa());
    let central = world.start(&format!("listen.tcp = '127.0.0.1:0'\n{signing}{federation}")).await;
    let (address, cert) = (central.daemon.tcp_address().unwrap(), world.path("signer.pem"));
    let upstream = format!("[[upstream]]\nurl = 'http://{address}'\ncerts = [{cert:?}]");
    let sidecar = pod.start(&format!("signing.publisher = 'urn:sidecar'\n{upstream}")).await;

    let reply = sidecar.get(&hashed(MEMBER)).await;
    let publishers = reply.text().split("publisher=\"").skip(1);
    let publishers: Vec<_> = publishers.filter_map(|rest| rest.split('"').next()).collect();
    assert_eq!(publishers, ["urn:sidecar", "urn:x-samlmd:publisher", "urn:fed"]);
    for id in odd.into_iter().chain([IDP]) {
        let answer = sidecar.resolve(id).await.json();
        assert_eq!((&answer["entity_id"], &answer["source"]), (&json!(id), &json!("upstream")));
    }
    sidecar.entity("nobody").await.refused(404, "not-found");

    central.daemon.shut_down().await;
    assert_eq!(version_of(&sidecar, IDP).await, 0);
    sidecar.entity("anybody").await.refused(503, "fetch-failure");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_signed_empty_group_is_asked_about_again_by_hash_and_is_then_a_miss() {
    let world = World::new().await;
    self_publish(&world);
    let upstream = Upstream::new(&world, "mdq.example.net");
    let samlmd = world.start(&upstream.settings).await;
    let empty = Page::metadata(Group::default().signed_by(&upstream.signer).xml());
    let (cut, own) = (upstream.signed(versioned(MEMBER, 1)), upstream.signed(versioned(IDP, 1)));
    for (by_name, by_hash, version) in
        [(&empty, &empty, 0), (&empty, &own, 1), (&cut, &own, 1), (&cut, &empty, 0)]
    {
        upstream.serve(IDP_PATH, by_name.clone());
        upstream.serve(&format!("/mdq{}", hashed(IDP)), by_hash.clone());
        flush(&samlmd).await;
        assert_eq!(version_of(&samlmd, IDP).await, version);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_upstream_that_is_down_leaves_the_next_one_to_answer() {
    let world = World::new().await;
    let [one, two] = ["one.example.net", "two.example.net"].map(|host| Upstream::new(&world, host));
    let samlmd = world.start(&format!("{}{}", one.settings, two.settings)).await;
    for path in [IDP_PATH.into(), format!("/mdq{}", hashed(IDP))] {
        one.serve(&path, Page::empty(503));
        two.serve(&path, two.signed(versioned(IDP, 2)));
    }
    assert_says(samlmd.get(&hashed(IDP)).await.text(), "/version/2");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reload_with_a_certificate_that_the_upstream_does_not_sign_with_is_refused() {
    let world = World::new().await;
    let upstream = Upstream::new(&world, "mdq.example.net");
    upstream.serve(IDP_PATH, upstream.signed(versioned(IDP, 1)));
    let samlmd = world.start(&upstream.settings).await;
    assert_eq!(version_of(&samlmd, IDP).await, 1);
    world.write(upstream.host, Signer::ecdsa().certificate_pem());
    assert_says(
        samlmd.daemon.reload(Ok(world.config(&upstream.settings))).await.unwrap_err(),
        "upstream",
    );
    assert_eq!(version_of(&samlmd, IDP).await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_self_published_copy_outlasts_an_upstreams_outage_and_not_its_refusal() {
    for (page, status) in [
        (Page::empty(503), 200),
        (Page::html("<html>Back soon</html>"), 200),
        (Page::empty(403), 503),
    ] {
        let world = World::new().await;
        self_publish(&world);
        let upstream = Upstream::new(&world, "mdq.example.net");
        let samlmd =
            world.start(&format!("cache.stale_if_error = '2h'{}", upstream.settings)).await;
        assert_eq!(version_of(&samlmd, IDP).await, 0);
        upstream.serve(IDP_PATH, page);
        world.advance(3600);
        assert_eq!(samlmd.entity(IDP).await.status, status);
        assert_eq!(fetches(&world), 1);
    }
}
