//! Endpoints, and which of a kind is the default (§2.2.2, §2.2.3).

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::value::{attribute, boolean, number};
use crate::metadata::entity::extensions;
use crate::xml::{Element, ns};

pub const DISCOVERY: &str = "urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol";
const REQUEST_INITIATION: &str = "urn:oasis:names:tc:SAML:profiles:SSO:request-init";

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Endpoint {
    /// The element's local name, such as `SingleSignOnService`.
    pub service: String,
    pub binding: String,
    pub location: String,
    pub response_location: Option<String>,
    pub index: Option<u16>,
    /// True for one endpoint of each service: the first with `isDefault="true"`, else the first without
    /// `isDefault="false"`, else the first.
    pub is_default: bool,
}

impl Endpoint {
    /// Whether a browser is sent there to sign on, or with the result of that.
    pub fn is_sign_on(&self) -> bool {
        matches!(self.service.as_str(), "SingleSignOnService" | "AssertionConsumerService")
    }

    pub fn all_of(role: Element<'_>) -> Vec<Self> {
        let is_standard =
            |e: &Element<'_>| e.namespace() == ns::MD && e.local_name().ends_with("Service");
        let (mut endpoints, ranks): (Vec<Self>, Vec<u8>) = (role.children().filter(is_standard))
            .chain(extensions(role, DISCOVERY, "DiscoveryResponse"))
            .chain(extensions(role, REQUEST_INITIATION, "RequestInitiator"))
            .filter_map(|element| Some((Self::read(element)?, default_rank(element))))
            .unzip();
        let mut defaults = HashMap::new();
        for (place, (endpoint, rank)) in endpoints.iter().zip(ranks).enumerate() {
            let best = defaults.entry(endpoint.service.clone()).or_insert((rank, place));
            *best = (rank, place).min(*best);
        }
        for (place, endpoint) in endpoints.iter_mut().enumerate() {
            endpoint.is_default =
                defaults.get(&endpoint.service).is_some_and(|best| best.1 == place);
        }
        endpoints
    }

    fn read(element: Element<'_>) -> Option<Self> {
        Some(Self {
            service: element.local_name().into(),
            binding: attribute(element, "Binding")?,
            location: attribute(element, "Location")?,
            response_location: attribute(element, "ResponseLocation"),
            index: number(element, "index"),
            is_default: false,
        })
    }
}

/// Among like elements, the default is the first of the lowest rank.
pub fn default_rank(element: Element<'_>) -> u8 {
    match boolean(element, "isDefault") {
        Some(true) => 0,
        None => 1,
        Some(false) => 2,
    }
}
