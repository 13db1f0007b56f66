//! Connections: name resolution, the guard's place in it, TLS roots and the proxy.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderMap;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::{Client, Proxy, Response};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use tokio::sync::OnceCell;
use url::{Host, Url};

use super::{ChosenBy, HostLookup, NO_SUCH_HOST, Settings, cause, guard};
use crate::error::{Code, Error, Result, SettingsError};

const USER_AGENT: &str = concat!("samlmd/", env!("CARGO_PKG_VERSION"));
const IDLE_PER_OPERATOR_HOST: usize = 8;
const IDLE_TIMEOUT: Duration = Duration::from_secs(20);

pub struct Transport {
    settings: Arc<Settings>,
    lookup: HostLookup,
    own_roots: RootCertStore,
    proxy: Option<Proxy>,
    /// Built on first use: reading the system's roots is most of the daemon's start-up time.
    clients: OnceCell<Clients>,
}

/// Two clients, so that a stranger's request never rides a connection that the guard did not see.
struct Clients {
    stranger: Client,
    operator: Client,
}

/// Gives the HTTP client the only addresses that it dials, so a name cannot be rebound between
/// the guard's verdict and the connection.
struct Resolver {
    lookup: HostLookup,
    settings: Arc<Settings>,
    guarded: bool,
}

impl Transport {
    pub fn new(settings: &Settings, lookup: HostLookup) -> Result<Self, SettingsError> {
        for (setting, timeout) in [
            ("fetch.connect_timeout", settings.connect_timeout),
            ("fetch.read_timeout", settings.read_timeout),
        ] {
            if timeout.0.is_zero() {
                return Err(SettingsError::new(setting, "must be above zero"));
            }
        }
        let own_roots = settings.ca_file.as_deref().map(read_roots).transpose()?;
        Ok(Self {
            settings: Arc::new(settings.clone()),
            lookup,
            own_roots: own_roots.unwrap_or_else(RootCertStore::empty),
            proxy: settings.proxy.as_ref().map(proxy).transpose()?,
            clients: OnceCell::new(),
        })
    }

    /// One GET, up to the end of the reply's head. [`Code::NotFound`] means no such host.
    pub async fn send(
        &self,
        url: &Url,
        chosen_by: ChosenBy,
        headers: HeaderMap,
    ) -> Result<Response> {
        let clients = self.clients.get_or_try_init(|| self.build_clients()).await?;
        let client = match chosen_by {
            ChosenBy::Operator => &clients.operator,
            ChosenBy::Stranger => {
                self.guard_what_bypasses_the_resolver(url).await?;
                &clients.stranger
            }
        };
        client.get(url.clone()).headers(headers).send().await.map_err(|error| {
            let cause = cause::of(&error);
            if self.proxy.is_none() || !error.is_connect() {
                return cause;
            }
            // Whatever went wrong on the way to the proxy says nothing about the publisher.
            Code::FetchFailure.because(format!("through fetch.proxy: {cause}"))
        })
    }

    /// An IP literal is dialled as it stands, and a proxy resolves names for itself.
    ///
    /// Behind a proxy the guard can judge only what the name means here and now, so every address
    /// must pass. It cannot promise that the proxy gets the same answer: a stranger's DNS server
    /// may give it another. The proxy's own rules must keep it out of internal networks.
    async fn guard_what_bypasses_the_resolver(&self, url: &Url) -> Result<()> {
        let addresses = match url.host() {
            Some(Host::Ipv4(address)) => vec![address.into()],
            Some(Host::Ipv6(address)) => vec![address.into()],
            Some(Host::Domain(name)) if self.proxy.is_some() => {
                addresses_of(&self.lookup, name).await?
            }
            Some(Host::Domain(_)) | None => Vec::new(),
        };
        let allowed = &self.settings.allow_networks;
        addresses.into_iter().try_for_each(|address| guard::check(address, allowed))
    }

    async fn build_clients(&self) -> Result<Clients> {
        let system = tokio::task::spawn_blocking(rustls_native_certs::load_native_certs);
        let mut roots = self.own_roots.clone();
        roots.add_parsable_certificates(system.await.map_err(setup_failure)?.certs);
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let tls = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(setup_failure)?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Clients {
            stranger: self.build_client(tls.clone(), ChosenBy::Stranger)?,
            operator: self.build_client(tls, ChosenBy::Operator)?,
        })
    }

    fn build_client(&self, tls: ClientConfig, chosen_by: ChosenBy) -> Result<Client> {
        let for_strangers = chosen_by == ChosenBy::Stranger;
        let resolver = Resolver {
            lookup: self.lookup.clone(),
            settings: self.settings.clone(),
            // With a proxy, the only name resolved is the proxy's, which the operator chose.
            guarded: for_strangers && self.proxy.is_none(),
        };
        let mut builder = Client::builder()
            .tls_backend_preconfigured(tls)
            .dns_resolver(resolver)
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .user_agent(USER_AGENT)
            .connect_timeout(self.settings.connect_timeout.0)
            .read_timeout(self.settings.read_timeout.0)
            // The pool is bounded only per host, and strangers can name any number of hosts.
            .pool_max_idle_per_host(if for_strangers { 0 } else { IDLE_PER_OPERATOR_HOST })
            .pool_idle_timeout(IDLE_TIMEOUT);
        if let Some(proxy) = &self.proxy {
            builder = builder.proxy(proxy.clone());
        }
        builder.build().map_err(setup_failure)
    }
}

impl Resolve for Resolver {
    fn resolve(&self, name: Name) -> Resolving {
        let (lookup, settings, guarded) =
            (self.lookup.clone(), self.settings.clone(), self.guarded);
        Box::pin(async move {
            let mut addresses = addresses_of(&lookup, name.as_str()).await?;
            if guarded {
                addresses = permitted(addresses, &settings)?;
            }
            // Port 0 stands for the URL's.
            Ok(Box::new(addresses.into_iter().map(|address| SocketAddr::new(address, 0))) as Addrs)
        })
    }
}

async fn addresses_of(lookup: &HostLookup, host: &str) -> Result<Vec<IpAddr>> {
    let addresses = lookup(host.to_owned()).await?;
    if addresses.is_empty() {
        return Err(Code::NotFound.because(NO_SUCH_HOST));
    }
    Ok(addresses)
}

/// The addresses that pass the guard or, if none does, its refusal.
pub fn permitted(mut addresses: Vec<IpAddr>, settings: &Settings) -> Result<Vec<IpAddr>> {
    let mut refusal = None;
    addresses.retain(|&address| {
        guard::check(address, &settings.allow_networks).map_err(|why| refusal = Some(why)).is_ok()
    });
    match refusal {
        Some(refusal) if addresses.is_empty() => Err(refusal),
        _ => Ok(addresses),
    }
}

fn read_roots(path: &Path) -> Result<RootCertStore, SettingsError> {
    let problem = |why: &dyn std::fmt::Display| SettingsError::in_file("fetch.ca_file", path, why);
    let pem = std::fs::read(path).map_err(|error| problem(&error))?;
    let mut roots = RootCertStore::empty();
    for certificate in CertificateDer::pem_slice_iter(&pem) {
        let certificate = certificate.map_err(|error| problem(&error))?;
        roots.add(certificate).map_err(|_| problem(&"holds a malformed certificate"))?;
    }
    if roots.is_empty() {
        return Err(problem(&"holds no PEM certificate"));
    }
    Ok(roots)
}

/// The URL may hold a password, so no message repeats it.
fn proxy(url: &Url) -> Result<Proxy, SettingsError> {
    let proxy = matches!(url.scheme(), "http" | "https").then(|| Proxy::all(url.clone()).ok());
    proxy.flatten().ok_or_else(|| {
        SettingsError::new("fetch.proxy", "must be a URL such as \"http://proxy.example.org:3128\"")
    })
}

fn setup_failure(error: impl std::fmt::Display) -> Error {
    Code::FetchFailure.because(format!("the HTTP client cannot be set up: {error}"))
}
