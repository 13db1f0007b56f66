//! `samlmd partner add`.

use std::fs;
use std::io::Write;
use std::path::{self, Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use http::Method;
use tempfile::NamedTempFile;

use super::files::{context_of, defined, file_of, warn};
use super::summary::{print_summary, signing_keys};
use super::writing::{Access, as_seen_from, as_toml, keep_document, write};
use crate::cli::arguments;
use crate::cli::client::any_daemon;
use crate::cli::connection::{Connection, Question};
use crate::cli::output::{Failure, Outcome, print_row};
use crate::cli::runtime::block_on;
use crate::cli::settings::ConfigFile;
use crate::config::Config;
use crate::crypto::Certificate;
use crate::identifier::{Domain, near_spellings, pasted};
use crate::metadata::model::Model;
use crate::metadata::{self, Verified};
use crate::role::Role;
use crate::services::onboarding::{self, Present, conflict};
use crate::setting::read_certificates;
use crate::sources::Context;
use crate::sources::partner::{Defined, Definition, LONGEST_TITLE, Settings, inspect};
use crate::wire::{Discovered, SourceKind};

#[derive(Args)]
pub struct Add {
    /// A name for it, which is also that of its file
    name: String,
    /// Its metadata. The keys of several documents for one entityID are merged
    #[arg(value_name = "URL|FILE", required_unless_present = "sso_url")]
    places: Vec<String>,
    /// A mail domain that it speaks for, with those below it; may be a list, or given again
    #[arg(long = "domain", value_name = "DOMAIN", value_parser = pasted::domains)]
    domains: Vec<DomainList>,
    /// What people see it called
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
    /// The entityID that you expect, or that you choose from a document with several
    #[arg(long, value_name = "ID", value_parser = arguments::entity_id)]
    entity_id: Option<String>,
    /// For an IdP without metadata: where its users sign on
    #[arg(long, value_name = "URL", conflicts_with_all = ["places", "certs", "role"], requires_all = ["entity_id", "signing_certs"])]
    sso_url: Option<String>,
    /// For an IdP without metadata: the certificate that signs its assertions
    #[arg(long = "signing-cert", value_name = "FILE", num_args = 1.., requires = "sso_url")]
    signing_certs: Vec<PathBuf>,
    /// The only role that is served
    #[arg(long, default_value = "idp")]
    role: Role,
    /// Approve today's signing keys, and hold any other back until `partner approve`
    #[arg(long)]
    hold: bool,
    /// Require a signature by this certificate's key; may be given again
    #[arg(long = "cert", value_name = "PEM")]
    certs: Vec<PathBuf>,
    /// A file with the value of the Authorization header
    #[arg(long, value_name = "FILE")]
    authorization_file: Option<PathBuf>,
    /// Let users find it by name on the discovery page
    #[arg(long)]
    listed: bool,
    /// Write its file anew, with only what is given now
    #[arg(long)]
    replace: bool,
    /// Add or replace it even though another source answers for its entityID
    #[arg(long = "override")]
    overrides: bool,
    #[command(flatten)]
    config: ConfigFile,
}

/// An alias, since clap would take `Vec<Vec<_>>` for values grouped by occurrence.
type DomainList = Vec<Domain>;

impl Add {
    pub fn run(self) -> Outcome {
        let config = self.config.load()?;
        let (file, made) = (file_of(&self.name, &config)?, self.make_document()?);
        let (directory, mut settings) =
            (file.parent().unwrap_or(&file), self.settings(made.as_ref())?);
        let unwritable = |error| Failure::usage(format_args!("{}: {error}", file.display()));
        fs::create_dir_all(directory).map_err(unwritable)?;
        let replaces = self.replace || self.overrides;
        if file.exists() && !replaces {
            return Err(conflict(format!(
                "there is a partner {}; --replace replaces it",
                self.name
            ))
            .into());
        }
        let verified = block_on(async {
            let context = context_of(&config)?;
            let verified = inspect(&settings, &context).await?;
            self.complete(&mut settings, &verified)?;
            settings.disabled = self.check(&settings, &file, &config, &context).await?;
            Ok(verified)
        })?;
        print_summary(&verified, self.role)?;
        settings.paths().for_each(|path| *path = as_seen_from(directory, path));
        for document in settings.file.iter_mut().filter(|path| path.is_absolute()) {
            *document = keep_document(directory, &self.name, document).map_err(unwritable)?;
        }
        let has_token = settings.url.iter().any(|url| url.query().is_some());
        let access = if has_token { Access::Group } else { Access::Public };
        write(&file, as_toml(&settings).as_bytes(), access, replaces).map_err(unwritable)?;
        print_row("written", file.display())?;
        crate::cli::config::warn_of_unreadable(&[file], None)
    }

    fn settings(&self, made: Option<&NamedTempFile>) -> Result<Settings, Failure> {
        let mut settings = Settings {
            name: self.name.clone(),
            entity_id: self.entity_id.clone().unwrap_or_default(),
            file: made.iter().map(|it| it.path().into()).collect(),
            certs: self.certs.clone(),
            authorization_file: self.authorization_file.clone(),
            listed: self.listed,
            title: self.title.clone(),
            role: Some(self.role.as_str().trim_end_matches("sso").into()),
            ..Settings::default()
        };
        for domain in self.domains.concat() {
            if !settings.domains.contains(&domain) {
                settings.domains.push(domain);
            }
        }
        for place in self.places.iter().map(|place| place.trim()) {
            match arguments::url_unless_file(place.as_ref())? {
                Some(url) => settings.url.push(url),
                None => settings.file.push(place.into()),
            }
        }
        for path in settings.paths() {
            *path = path::absolute(&path).map_err(Failure::usage)?;
        }
        Ok(settings)
    }

    /// For an IdP without metadata.
    fn make_document(&self) -> Result<Option<NamedTempFile>, Failure> {
        let Some((url, id)) = self.sso_url.as_ref().zip(self.entity_id.as_ref()) else {
            return Ok(None);
        };
        let mut keys = Vec::new();
        for path in &self.signing_certs {
            let certificates = read_certificates("--signing-cert", std::slice::from_ref(path))?;
            keys.extend(Certificate::leaves(&certificates).cloned());
        }
        let xml = metadata::bare_idp(id, arguments::url(url)?.as_str(), &keys);
        let mut file = NamedTempFile::new().map_err(Failure::usage)?;
        file.write_all(xml.as_bytes()).map_err(Failure::usage)?;
        Ok(Some(file))
    }

    /// Copies the entityID, and if need be the title and keys, from the document into the settings,
    /// so that the customer cannot change them later.
    fn complete(&self, settings: &mut Settings, verified: &Verified) -> Outcome {
        settings.entity_id.clone_from(&verified.entity().id);
        if self.listed && self.title.is_none() {
            let name =
                Model::of(verified.entity())?.display_name(self.role, &["en"]).map(String::from);
            let line = name.map(|it| {
                it.split_whitespace().collect::<Vec<_>>().join(" ").replace(char::is_control, "")
            });
            settings.title = line
                .filter(|it| !it.trim().is_empty())
                .map(|it| it.chars().take(LONGEST_TITLE).collect());
            settings.title.iter().try_for_each(|title| print_row("title", title))?;
        }
        if self.hold {
            settings.approved_keys =
                Some(signing_keys(verified)?.into_iter().map(|key| key.sha256).collect());
        }
        Ok(())
    }

    /// Refuses or warns. Returns whether the partner that it replaces is disabled.
    async fn check(
        &self,
        settings: &Settings,
        file: &Path,
        config: &Config,
        context: &Arc<Context>,
    ) -> Result<bool, Failure> {
        let new = Definition::new(settings, &config.limits)?;
        context.policy.permit_entity_id(&new.entity_id)?;
        let Defined { partners, blocked, .. } = defined(config, context)?;
        if let Some(other) = blocked.get(&new.sha1).filter(|_| !file.exists()) {
            return Err(conflict(format!(
                "{}, and it has this entityID; mend that first",
                other.error()
            ))
            .into());
        }
        let (own, others): (Vec<_>, Vec<_>) =
            partners.iter().map(|it| &**it).partition(|it| it.name() == self.name);
        let replaced = own.first().copied();
        onboarding::refuse_twin(&new, &others)?;
        let daemon = any_daemon(config).await?;
        if !self.overrides && replaced.is_none_or(|old| old.sha1 != new.sha1) {
            let any = daemon.resolve(&new.entity_id, false).await.map(|it| it.location);
            let vouched = daemon.resolve(&new.entity_id, true).await.map(drop);
            onboarding::refuse_takeover(&new.entity_id, &settings.url, Present { any, vouched })?;
        }
        let is_disabled = replaced.is_some_and(|old| old.disabled)
            || blocked.values().any(|it| it.name == self.name && it.is_disabled);
        let mut warnings = onboarding::warnings(&new, &others, replaced);
        warnings.extend(clashes_with_other_sources(&daemon, &new).await);
        warnings.extend(is_disabled.then(|| "it stays disabled".into()));
        warnings.iter().for_each(|warning| warn(&self.name, warning));
        Ok(is_disabled)
    }
}

/// Warns where another source has an IdP for one of its domains, or a similar entityID.
async fn clashes_with_other_sources(daemon: &Connection, new: &Definition) -> Vec<String> {
    let mut warnings = Vec::new();
    for domain in new.domains() {
        let reply = daemon
            .ask(Question::new(Method::GET, "/v1/discover").with("email", Some(domain)))
            .await;
        let Ok(Discovered { found, .. }) = reply.and_then(|it| it.read()) else { continue };
        for idp in found
            .all()
            .iter()
            .filter(|it| it.source != SourceKind::Partner && it.entity_id != new.entity_id)
        {
            let (id, source, name) = (&idp.entity_id, idp.source.as_str(), new.name());
            warnings.push(format!("the users of {domain} move from {id} ({source}) to {name}"));
        }
    }
    for near in near_spellings(&new.entity_id) {
        let known =
            daemon.resolve(&near, true).await.ok().filter(|it| it.source != SourceKind::Partner);
        warnings.extend(known.map(|it| onboarding::near_spelling(&near, &it.location)));
    }
    warnings
}
