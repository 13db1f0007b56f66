//! A zone's one key, which signs everything.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hickory_proto::dnssec::crypto::EcdsaSigningKey;
use hickory_proto::dnssec::rdata::{DNSKEY, DNSSECRData, DS, RRSIG, SigInput};
use hickory_proto::dnssec::{Algorithm, DigestType, PublicKey, SigningKey, TBS};
use hickory_proto::rr::{DNSClass, Name, RData, Record, RecordType};

use super::Signing;

const ALGORITHM: Algorithm = Algorithm::ECDSAP256SHA256;
const HOUR: u32 = 3600;

#[derive(Clone)]
pub struct Key {
    private: Arc<EcdsaSigningKey>,
    public: DNSKEY,
}

impl Key {
    pub fn generate() -> Self {
        let der = EcdsaSigningKey::generate_pkcs8(ALGORITHM).unwrap();
        let private = EcdsaSigningKey::from_pkcs8(&der, ALGORITHM).unwrap();
        Self {
            public: DNSKEY::with_flags(257, private.to_public_key().unwrap()),
            private: private.into(),
        }
    }

    pub fn as_trust_anchor(&self) -> String {
        let key = STANDARD.encode(self.public.public_key().public_bytes());
        format!(". IN DNSKEY 257 3 13 {key}\n")
    }

    pub fn dnskey(&self) -> RData {
        RData::DNSSEC(DNSSECRData::DNSKEY(self.public.clone()))
    }

    pub fn ds(&self, origin: &Name) -> RData {
        let digest = self.public.to_digest(origin, DigestType::SHA256).unwrap();
        let ds = DS::new(self.tag(), ALGORITHM, DigestType::SHA256, digest.as_ref().to_vec());
        RData::DNSSEC(DNSSECRData::DS(ds))
    }

    /// The RRSIG record for a set.
    pub fn sign(
        &self,
        origin: &Name,
        signing: Signing,
        set: &[Record],
        adjust: impl FnOnce(&mut SigInput),
    ) -> Record {
        let first = &set[0];
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() as u32;
        let expiration = if signing == Signing::Expired { now - HOUR } else { now + 240 * HOUR };
        let mut input = SigInput {
            type_covered: first.record_type(),
            algorithm: ALGORITHM,
            num_labels: first.name.num_labels(),
            original_ttl: first.ttl,
            sig_expiration: expiration.into(),
            sig_inception: (now - 2 * HOUR).into(),
            key_tag: self.tag(),
            signer_name: origin.clone(),
        };
        adjust(&mut input);
        let is_forged = signing == Signing::Forged && first.record_type() != RecordType::DNSKEY;
        let signed = if is_forged { &[] } else { set };
        let bytes = TBS::from_input(&first.name, DNSClass::IN, &input, signed.iter()).unwrap();
        let signature = RRSIG::from_sig(input, self.private.sign(&bytes).unwrap());
        Record::from_rdata(
            first.name.clone(),
            first.ttl,
            RData::DNSSEC(DNSSECRData::RRSIG(signature)),
        )
    }

    fn tag(&self) -> u16 {
        self.public.calculate_key_tag().unwrap()
    }
}
