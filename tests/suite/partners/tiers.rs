//! A central daemon with partners, a sidecar that asks it, and a tier that loads its list.

use super::*;
use crate::harness::{Reply, Samlmd, escape};

/// The entityID of the [`customer`] called `acme`.
pub const ACME: &str = "urn:x:acme";
pub const SP: &str = "https://sp.example.org/sp";

pub struct Tiers {
    pub world: World,
    pub central: Samlmd,
    pub sidecar: Samlmd,
    pub loader: Samlmd,
    pub below: [World; 2],
}

impl Tiers {
    /// `settings` are the central daemon's, whose partners are in `partners.d`. `below` is added to
    /// the sources of the others.
    pub async fn new(world: World, settings: &str, below: &str) -> Self {
        let signer = Signer::ecdsa();
        std::fs::create_dir_all(world.path("partners.d")).unwrap();
        let own = "listen.tcp = '127.0.0.1:0'\npartners.directory = 'partners.d'\n";
        let central = world.start(&format!("{own}{}{settings}", signing(&world, &signer))).await;
        central.get("/entities").await;
        let base = format!("http://{}", central.daemon.tcp_address().unwrap());
        let worlds = [World::new().await, World::new().await];
        worlds.iter().for_each(|it| drop(it.write("central.pem", signer.certificate_pem())));
        let source =
            |kind, url| format!("[[{kind}]]\nurl = '{url}'\ncerts = ['central.pem']\n{below}");
        let sidecar = worlds[0].start(&source("upstream", base.clone())).await;
        let loader = worlds[1].start(&source("feed", base + "/entities")).await;
        Self { world, central, sidecar, loader, below: worlds }
    }

    pub fn all(&self) -> [&Client; 3] {
        [&self.central, &self.sidecar, &self.loader]
    }

    /// Has every tier take up what is published now.
    pub async fn catch_up(&self) {
        flush(&self.central).await;
        for id in each(&self.central.get("/v1/entities").await.json()["entities"], "entity_id") {
            self.central.entity(id).await;
        }
        flush(&self.sidecar).await;
        self.below[1].advance(1);
        let before = first_feed(&self.loader).await["checked_at"].take();
        flush(&self.loader).await;
        eventually("the list is loaded", async || {
            first_feed(&self.loader).await["checked_at"] != before
        })
        .await;
    }
}

/// Writes a partner's file. Its entityID is `urn:x:NAME`.
pub fn customer(world: &World, name: &str, page: Page, keys: &str) {
    let url = world.serve(&format!("{name}.vendor.example"), "/", page);
    world.write(
        &format!("partners.d/{name}.toml"),
        format!("entity_id = 'urn:x:{name}'\nurl = '{url}'\n{keys}\n"),
    );
}

/// Replaces what the [`customer`] called `acme` publishes.
pub fn publish_acme(world: &World, page: Page) {
    world.serve("acme.vendor.example", "/", page);
}

pub fn keyed(name: &str, key: &Signer) -> Entity {
    versioned(&format!("urn:x:{name}"), 1).signing_key(key)
}

/// Posts a signed assertion whose attributes are `content`. `fields` are appended to the form.
pub async fn verdict(
    samlmd: &Client,
    issuer: &str,
    key: &Signer,
    name_id: &str,
    content: &str,
    fields: &str,
) -> Reply {
    let (now, end) = (in_seconds(0), in_seconds(600));
    let xml = format!(
        r#"<Assertion xmlns="urn:oasis:names:tc:SAML:2.0:assertion" ID="a" IssueInstant="{now}" Version="2.0"><Issuer>{issuer}</Issuer>
<Subject><NameID>{name_id}</NameID><SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer"></SubjectConfirmation></Subject>
<Conditions NotOnOrAfter="{end}"><AudienceRestriction><Audience>{SP}</Audience></AudienceRestriction></Conditions>
<AttributeStatement>{content}</AttributeStatement></Assertion>"#
    );
    let signed = xml.replace("</Issuer>", &format!("</Issuer>{}", key.signature(&xml, "a")));
    samlmd
        .send(
            "POST",
            "/v1/assertion",
            &[],
            format!("xml={}&audience={SP}{fields}", escape(&signed)),
        )
        .await
}

pub async fn speaks_for(samlmd: &Client, id: &str, domain: &str) -> bool {
    let reply = samlmd.get(&format!("/v1/resolve?id={id}&speaks_for={domain}")).await;
    if reply.status != 200 {
        reply.refused(422, "wrong-issuer");
    }
    reply.status == 200
}

const MARKS: &str = r#"<m:Partner xmlns:m="urn:x-samlmd:metadata" name="globex" domains="globex.example" weakAssertions="true"/>
    <o:Other xmlns:o="urn:x" xmlns:m="urn:x-samlmd:metadata" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="m:Partner" name="globex"/>
    <Refused xmlns="urn:x-samlmd:metadata">urn:x:acme</Refused>
    <p:PublicationInfo xmlns:p="urn:oasis:names:tc:SAML:metadata:rpi" publisher="urn:x"><OwnMarks xmlns="urn:x-samlmd:metadata"/></p:PublicationInfo>"#;

pub fn with_marks(entity: Entity) -> Entity {
    entity.extension(MARKS).role_extension(MARKS)
}

#[tokio::test(flavor = "multi_thread")]
async fn nobody_gains_by_writing_marks_of_their_own() {
    let (world, key) = (World::new().await, Signer::ecdsa());
    let disowned = r#"<SelfPublished xmlns="urn:x-samlmd:metadata"/><Unlisted xmlns="urn:x-samlmd:metadata"/>"#;
    customer(
        &world,
        "acme",
        page(with_marks(keyed("acme", &key)).extension(disowned)),
        "domains = ['acme.example']\nlisted = true",
    );
    publish(&world, page(with_marks(idp(1))));
    let members = Group::of([with_marks(versioned(MEMBER, 1)), versioned("urn:x:acme", 2)]);
    world.write("members.xml", members.xml());
    let tiers = Tiers::new(world, "[[feed]]\nfile = 'members.xml'", "tier = true").await;
    tiers.central.entity(IDP).await;
    tiers.below[1].advance(1);
    flush(&tiers.loader).await;
    await_version(&tiers.loader, IDP, 1).await;
    for samlmd in tiers.all() {
        for (id, partner) in
            [(IDP, json!(null)), (MEMBER, json!(null)), ("urn:x:acme", json!("acme"))]
        {
            let answer = samlmd.resolve(id).await;
            assert_eq!((&answer.json()["partner"]["name"], version(&answer)), (&partner, 1));
            assert!(!samlmd.entity(id).await.text().contains("globex"));
            assert!(!speaks_for(samlmd, id, "globex.example").await);
        }
        samlmd.discover("ann@globex.example").await.refused(404, "not-found");
    }
    assert_eq!(tiers.loader.get("/entities?q=acme").await.json()[0]["entityID"], "urn:x:acme");
}

#[tokio::test(flavor = "multi_thread")]
async fn marks_that_an_older_tier_has_passed_on_are_not_believed() {
    let world = World::new().await;
    let as_version_0_2 = Group::of([with_marks(versioned(MEMBER, 1))])
        .published_by("urn:x-samlmd:publisher", in_seconds(0));
    world.write("list.xml", as_version_0_2.xml());
    let samlmd = world.start("[[feed]]\nfile = 'list.xml'\ntier = true").await;
    assert_eq!(samlmd.resolve(MEMBER).await.json()["partner"], json!(null));
}

#[tokio::test(flavor = "multi_thread")]
async fn without_the_setting_only_the_marks_that_restrict_are_believed() {
    let (world, key) = (World::new().await, Signer::ecdsa());
    customer(
        &world,
        "acme",
        page(keyed("acme", &key).display_name("en", "Acme")),
        "domains = ['corp.example']",
    );
    customer(&world, "globex", Page::empty(503), "domains = ['eu.corp.example']");
    let tiers = Tiers::new(world, "", "").await;
    for samlmd in [&tiers.sidecar, &tiers.loader] {
        assert_eq!(samlmd.resolve("urn:x:acme").await.json()["partner"], json!(null));
        assert!(!samlmd.entity("urn:x:acme").await.text().contains("samlmd:Partner"));
        assert!(!speaks_for(samlmd, "urn:x:acme", "eu.corp.example").await);
    }
    assert_eq!(tiers.loader.get("/entities?q=acme").await.json(), json!([]));
    assert_eq!(tiers.loader.discover("ann@corp.example").await.json()["entity_id"], "urn:x:acme");
    tiers.loader.discover("ann@eu.corp.example").await.refused(503, "fetch-failure");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sidecar_remembers_who_speaks_for_a_domain_through_an_outage_and_guesses_at_no_other() {
    let (world, key) = (World::new().await, Signer::ecdsa());
    customer(&world, "acme", page(keyed("acme", &key)), "domains = ['corp.example']");
    let Tiers { central, sidecar, below, world: _world, .. } =
        Tiers::new(world, "", "tier = true").await;
    assert!(speaks_for(&sidecar, "urn:x:acme", "corp.example").await);
    sidecar.discover("ann@corp.example").await.json();
    central.daemon.shut_down().await;
    below[0].advance(1800);
    assert!(speaks_for(&sidecar, "urn:x:acme", "corp.example").await);
    assert_eq!(sidecar.discover("ann@corp.example").await.json()["entity_id"], "urn:x:acme");
    sidecar
        .get("/v1/resolve?id=urn:x:acme&speaks_for=eu.corp.example")
        .await
        .refused(503, "fetch-failure");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sidecar_does_not_send_a_new_partners_users_to_the_old_owner_while_it_is_down() {
    let world = World::new().await;
    customer(&world, "acme", page(versioned("urn:x:acme", 1)), "domains = ['corp.example']");
    let tiers = Tiers::new(world, "", "tier = true").await;
    assert_eq!(tiers.sidecar.discover("eu.corp.example").await.json()["entity_id"], "urn:x:acme");
    customer(&tiers.world, "down", Page::empty(503), "domains = ['eu.corp.example']");
    await_state(&tiers.central, "unavailable", 1).await;
    tiers.below[0].advance(61);
    tiers.sidecar.discover("eu.corp.example").await.refused(503, "fetch-failure");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_tier_that_does_not_say_whose_a_domain_is_gives_it_to_nobody() {
    let (world, signer) = (World::new().await, Signer::ecdsa());
    world.write("central.pem", signer.certificate_pem());
    let member = versioned("member", 1).scope("corp.example").signed_by(&signer);
    let base = host(&world, "/entities/member", page(member)).replace("entities/member", "");
    let sidecar = world
        .start(&format!("[[upstream]]\nurl = '{base}'\ncerts = ['central.pem']\ntier = true"))
        .await;
    let reply = sidecar.get("/v1/resolve?id=member&speaks_for=corp.example").await;
    refused(&reply, 503, "fetch-failure", "/v1/owners");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_disabled_partner_is_blocked_at_a_new_sidecar_whatever_its_other_upstreams_say() {
    let (world, federation) = (World::new().await, Signer::ecdsa());
    customer(&world, "off", Page::empty(503), "disabled = true");
    let tiers = Tiers::new(world, "", "tier = true").await;
    let below = &tiers.below[0];
    below.write("federation.pem", federation.certificate_pem());
    for name in ["off", "member"] {
        let entity = versioned(&format!("urn:x:{name}"), 1).signed_by(&federation);
        host(below, &format!("/entities/urn%3Ax%3A{name}"), page(entity));
    }
    let (central, other) =
        (tiers.central.daemon.tcp_address().unwrap(), host(below, "/", Page::empty(404)));
    let settings = format!(
        "upstream = [{{ url = 'http://{central}', certs = ['central.pem'], tier = true }}, {{ url = '{other}', certs = ['federation.pem'] }}]"
    );
    below.reload(&tiers.sidecar, &settings).await;
    assert_eq!(version_of(&tiers.sidecar, "urn:x:member").await, 1);
    for samlmd in [&tiers.central, &tiers.sidecar] {
        samlmd.entity("urn:x:off").await.refused(403, "denied");
        assert_says(samlmd.get("/shibboleth/entities/urn:x:off").await.text(), "withdrawn");
    }
}
