//! Arguments that people paste, for every command that takes one.

use std::convert::Infallible;
use std::path::Path;

use url::Url;

use super::output::{Failure, note};
use crate::identifier::pasted;
use crate::setting::operator_url;

/// Warns of an oddity within the entityID, but keeps it, since the entity may really be spelt so.
pub fn entity_id(text: &str) -> Result<String, Infallible> {
    let id = pasted::entity_id(text);
    if let Some(oddity) = pasted::oddity_in(id) {
        note(format_args!(
            "samlmd: warning: the entityID {oddity}. It is compared exactly, so give it as its \
             metadata has it, such as https://idp.example.org/idp"
        ));
    }
    Ok(id.into())
}

pub fn url(text: &str) -> Result<Url, Failure> {
    let url = pasted::url(text)
        .unwrap_or_else(|| Err(pasted::no_url("it is no https URL, since it has no scheme")));
    url.map_err(Failure::usage)
}

/// None for what is, or may be, the name of a file.
pub fn url_unless_file(argument: &Path) -> Result<Option<Url>, Failure> {
    let Some(text) = argument.to_str().filter(|_| !argument.exists()) else { return Ok(None) };
    if let Some(url) = pasted::url(text) {
        return Ok(Some(operator_url("the URL", &url.map_err(Failure::usage)?)?));
    }
    // No scheme is supplied, or a mistyped path would be sent to whoever has such a domain.
    let folder = text.split('/').next().unwrap_or_default();
    if pasted::lacks_only_a_scheme(text) && !Path::new(folder).exists() {
        let problem = "it lacks its https://, and there is no such file either";
        return Err(Failure::usage(pasted::no_url(problem)));
    }
    Ok(None)
}
