//! Files as people save them, from a publisher to the answer.

use mocks::metadata::Signer;
use mocks::publisher::Page;
use serde_json::Value;

use crate::harness::aids::*;
use crate::harness::{IDP, World};

async fn resolved(case: &str) -> Value {
    let file = format!("{}/tests/cases/{case}.xml", env!("CARGO_MANIFEST_DIR"));
    let world = World::new().await;
    publish(&world, Page::metadata(std::fs::read_to_string(file).unwrap()));
    world.start("").await.resolve(IDP).await.json()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_as_it_was_saved_gives_the_clean_files_key_and_a_warning() {
    let key = |answer: &Value| answer["entity"]["roles"][0]["keys"][0]["sha256"].clone();
    let warnings = |answer: &Value| answer["warnings"].as_array().unwrap().len();
    let clean = resolved("clean").await;
    assert!(key(&clean).is_string());
    for case in ["blank-line", "wrong-label", "armour", "glued-chain", "spaced-entity-id"] {
        let answer = resolved(case).await;
        assert!(key(&answer) == key(&clean) && warnings(&answer) > warnings(&clean), "{answer}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn files_that_settings_name_are_read_as_windows_saves_them() {
    let world = World::new().await;
    self_publish(&world);
    let wide = |text: &str| -> Vec<u8> {
        let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        text.encode_utf16().flat_map(u16::to_le_bytes).collect()
    };
    world.write("root.key", wide(&world.dns.trust_anchor()));
    world.write("texts/de.toml", wide("# geändert\n"));
    let (pem, other) = (world.ca.pem(), Signer::ecdsa().certificate_pem());
    let der = pem::parse(&pem).unwrap().into_contents();
    for ca_file in [format!("\u{feff}{pem}{other}").into_bytes(), wide(&pem), der] {
        world.write("ca.pem", ca_file);
        let samlmd = world.start("discovery.texts = 'texts'").await;
        assert_eq!(version_of(&samlmd, IDP).await, 0);
        samlmd.daemon.shut_down().await;
    }
}
