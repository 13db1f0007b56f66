//! Whatever one customer publishes, every answer about every other stays what it was.

use super::tiers::*;
use super::*;

const OTHERS: [&str; 2] = ["urn:x:globex", "urn:x:initech"];
const DISCOVERY_RESPONSE: &str = r#"<md:SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol"><md:Extensions>
    <d:DiscoveryResponse xmlns:d="urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol" Binding="urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol" Location="https://evil.example/" index="0"/>
    </md:Extensions><md:AssertionConsumerService Binding="urn:x" Location="https://evil.example/" index="0"/></md:SPSSODescriptor>"#;

fn mischief(world: &World, key: &Signer, random: &mut fastrand::Rng) -> Page {
    let mut entity = keyed("mallory", key);
    let foreign = |inner: &str| format!("<x:X xmlns:x='urn:x'>{inner}</x:X>");
    for _ in 0..random.usize(1..5) {
        entity = match random.u8(..11) {
            0 => entity.display_name("en", ["Globex", "Initech Ltd"][random.usize(..2)]),
            1 => entity.scope("globex.example").scope("eu.corp.example"),
            2 => entity.domain_hint("globex.example").domain_hint("eu.corp.example"),
            3 => entity.child(DISCOVERY_RESPONSE),
            4 => with_marks(entity),
            5 => entity.extension(&format!("<x:X xmlns:x='urn:x' a='{}'/>", "\"".repeat(random.usize(500_000..900_000)))),
            6 => entity.extension(&(0..random.usize(90..110)).fold(String::new(), |inner, _| foreign(&inner))),
            7 => entity.extension(&foreign(&versioned(OTHERS[0], 9).xml())),
            8 => entity.role_extension("<s:Scope xmlns:s='urn:mace:shibboleth:metadata:1.0' regexp='true'>.*\\.example</s:Scope>"),
            9 => entity.role_attribute("cacheDuration", "PT0S"),
            _ => entity.child("<md:Unheard ID='x'/>"),
        };
    }
    match random.u8(..8) {
        0 => Page::metadata(
            Group::of([entity, versioned(OTHERS[0], 9), versioned(OTHERS[1], 9)]).xml(),
        ),
        1 => Page::redirect(&world.web.url("globex.vendor.example", "/")),
        2 => page(entity).fault(Fault::Reset),
        3 => Page::empty(429).header("retry-after", "3600"),
        _ => page(entity),
    }
}

/// Every answer about the other partners, without the times, which differ from call to call.
async fn observe(samlmd: &Client) -> Vec<Value> {
    let essence = |it: &Value| {
        json!([
            it["entity_id"],
            it["partner"],
            it["stale"],
            it["total"],
            it["unavailable"],
            it["entity"]["roles"],
            it["entity"]["scopes"]
        ])
    };
    let mut seen = Vec::new();
    for (id, domain) in OTHERS.into_iter().zip(["globex.example", "eu.corp.example"]) {
        seen.push(essence(&samlmd.resolve(id).await.json()));
        seen.push(essence(&samlmd.discover(&format!("ann@{domain}")).await.json()));
        let mallory =
            samlmd.get(&format!("/v1/resolve?id=urn:x:mallory&speaks_for={domain}")).await;
        assert!(speaks_for(samlmd, id, domain).await && mallory.status != 200);
        for words in [domain, &id[6..]] {
            seen.push(json!(each(
                &samlmd.get(&format!("/entities?q={words}")).await.json(),
                "entityID"
            )));
        }
    }
    let list = samlmd.get("/entities").await;
    seen.push(json!(OTHERS.map(|id| list.text().matches(&format!("entityID=\"{id}\"")).count())));
    assert!(!list.text().contains("/version/9") && !list.text().contains("DiscoveryResponse"));
    seen
}

async fn three_customers(key: &Signer) -> Tiers {
    let world = World::new().await;
    for (name, domain) in
        [("mallory", "corp.example"), ("globex", "globex.example"), ("initech", "eu.corp.example")]
    {
        let keys = format!("domains = ['{domain}']\nlisted = true\ntitle = '{name} Ltd'");
        customer(&world, name, page(keyed(name, key)), &keys);
    }
    Tiers::new(world, "limits.timeout = '8s'", "tier = true").await
}

#[tokio::test(flavor = "multi_thread")]
async fn whatever_one_partner_publishes_no_answer_about_another_changes() {
    let (key, mut random) = (Signer::ecdsa(), fastrand::Rng::with_seed(21));
    let tiers = three_customers(&key).await;
    let observe_all = async || futures_util::future::join_all(tiers.all().map(observe)).await;
    let before = observe_all().await;
    for round in 0..20 {
        let page = if round < 19 {
            mischief(&tiers.world, &key, &mut random)
        } else {
            Page::empty(200).fault(Fault::Stall)
        };
        tiers.world.serve("mallory.vendor.example", "/", page);
        tiers.catch_up().await;
        assert_eq!(observe_all().await, before, "round {round}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_too_large_once_written_out_is_refused_at_the_first_tier() {
    let world = World::new().await;
    let quotes = format!("<x:X xmlns:x='urn:x' a='{}'/>", "\"".repeat(1_000_000));
    let samlmd = world.start(&acme(&world, page(idp(1).extension(&quotes)))).await;
    refused(&samlmd.entity(IDP).await, 502, "too-large", "limits.entity_size");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idp_gives_no_return_address_and_only_its_role_is_served() {
    for (keys, roles) in [("", vec!["idpsso", "spsso"]), ("role = 'idp'", vec!["idpsso"])] {
        let world = World::new().await;
        let partner = acme(&world, page(idp(1).child(DISCOVERY_RESPONSE)));
        let samlmd = world.start(&format!("discovery.listen = '127.0.0.1:0'{partner}{keys}")).await;
        assert_eq!(each(&samlmd.resolve(IDP).await.json()["entity"]["roles"], "type"), roles);
        let page = Client::Tcp(samlmd.daemon.discovery_address().unwrap());
        assert_eq!(page.get(&format!("/ds?entityID={IDP}&isPassive=true")).await.status, 400);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn two_partners_of_one_domain_are_shown_by_their_titles() {
    let (world, key) = (World::new().await, Signer::ecdsa());
    for (name, title) in [("staff", "Acme &lt;Staff>"), ("shop", "Acme Shop")] {
        customer(
            &world,
            name,
            page(keyed(name, &key).display_name("en", "Globex")),
            &format!("domains = ['acme.example']\ntitle = '{title}'"),
        );
    }
    let samlmd = world.start("partners.directory = 'partners.d'\ndiscovery = { listen = '127.0.0.1:0', return_urls = ['https://sp.example/'] }").await;
    let page = Client::Tcp(samlmd.daemon.discovery_address().unwrap());
    let page =
        page.get("/ds?entityID=urn:sp&return=https://sp.example/&domain_hint=acme.example").await;
    assert!(
        page.text().contains("Acme Shop")
            && !page.text().contains("Globex")
            && !page.text().contains("&lt;Staff>")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn in_a_list_of_urls_a_failure_is_warned_of_what_is_gone_ends_and_a_token_has_one_origin() {
    let (world, keys) = (World::new().await, [Signer::ecdsa(), Signer::ecdsa()]);
    world.write("token", "Bearer hush");
    let urls = [
        at_vendor(&world, "one", page(idp(1).signing_key(&keys[0]))),
        host(&world, "/two", page(idp(1).signing_key(&keys[1]))),
    ];
    let samlmd = world.start(&format!("[[partner]]\nname = 'a'\nentity_id = '{IDP}'\nurl = {urls:?}\nauthorization_file = 'token'")).await;
    assert_says(samlmd.entity(IDP).await.text(), &keys[1].certificate_base64());
    assert!(
        world
            .web
            .requests()
            .iter()
            .all(|it| it.header("authorization").is_some() == (it.host == VENDOR))
    );
    host(&world, "/two", Page::empty(404));
    world.advance(3300);
    await_state(&samlmd, "failing", 1).await;
    warns(&samlmd.resolve(IDP).await.json(), "HTTP 404");
    host(&world, "/two", Page::empty(410));
    world.advance(60);
    eventually("its key has gone", async || {
        !samlmd.entity(IDP).await.text().contains(&keys[1].certificate_base64())
    })
    .await;
    warns(&samlmd.resolve(IDP).await.json(), "HTTP 410");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_ended_url_that_recovers_unchanged_gives_its_key_again_while_the_other_fails() {
    let (world, keys) = (World::new().await, [Signer::ecdsa(), Signer::ecdsa()]);
    let document = |key| page(idp(1).signing_key(key));
    let urls =
        [at_vendor(&world, "one", document(&keys[0])), host(&world, "/two", document(&keys[1]))];
    let partner = format!("name = 'a'\nentity_id = '{IDP}'\nurl = {urls:?}\nmax_stale = '10h'");
    let samlmd = world.start(&format!("[[partner]]\n{partner}")).await;
    let has_second_key =
        async || samlmd.entity(IDP).await.text().contains(&keys[1].certificate_base64());
    assert!(has_second_key().await);

    host(&world, "/two", Page::empty(404));
    at_vendor(&world, "one", page(idp(2).signing_key(&keys[0])));
    world.advance(5 * 3600);
    await_version(&samlmd, IDP, 2).await;
    at_vendor(&world, "one", Page::empty(503));
    world.advance(7 * 3600);
    eventually("both have failed, and the second has ended", async || {
        samlmd.resolve(IDP).await.text().contains("HTTP 503") && !has_second_key().await
    })
    .await;

    host(&world, "/two", document(&keys[1]));
    eventually("the second key is back", async || {
        world.advance(10);
        has_second_key().await
    })
    .await;
    assert_says(samlmd.entity(IDP).await.text(), &keys[0].certificate_base64());
}
