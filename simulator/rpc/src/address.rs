//! A node's URL, which is never shown whole.
//!
//! Providers put a key in the user's name, the password, the path or the query. So only the scheme, the
//! host and the port are ever displayed, and the rest is also taken out of what a node says.

use base64::Engine;
use mbm_state::NodeUrl;
use percent_encoding::percent_decode_str;
use std::fmt;
use url::Url;

/// A shorter piece of a URL is no key, and would blank out ordinary words.
const MIN_SECRET_LEN: usize = 4;

/// A `ws`, `wss`, `http` or `https` URL.
#[derive(Clone)]
pub struct Address {
    /// With no user's name or password.
    pub(crate) url: Url,
    /// The value of the header `Authorization`.
    pub(crate) authorization: Option<String>,
    shown: NodeUrl,
    secrets: Vec<String>,
}

/// Why some text is not a node's address.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each has its message")]
pub enum AddressError {
    #[error("it is not a URL ({0})")]
    Syntax(#[from] url::ParseError),
    #[error("it must start with ws://, wss://, http:// or https://")]
    Scheme,
}

impl std::str::FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        if !text.contains("://") {
            return Err(AddressError::Scheme);
        }
        let mut url = Url::parse(text.trim())?;
        if !["ws", "wss", "http", "https"].contains(&url.scheme()) {
            return Err(AddressError::Scheme);
        }
        let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let login = [url.username(), url.password().unwrap_or_default()];
        let token = (login != ["", ""])
            .then(|| base64::engine::general_purpose::STANDARD.encode(login.map(decode).join(":")));
        let pieces = url.path().split('/').chain(url.query().unwrap_or_default().split(['&', '=']));
        let pieces = pieces.chain(login).chain(token.as_deref());
        let mut secrets: Vec<_> = pieces.flat_map(|piece| [piece.into(), decode(piece)]).collect();
        secrets.retain(|secret| secret.len() >= MIN_SECRET_LEN);
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        _ = (url.set_username(""), url.set_password(None), url.set_fragment(None));
        let authorization = token.map(|token| format!("Basic {token}"));
        Ok(Self { url, authorization, shown: text.to_owned().into(), secrets })
    }
}

impl Address {
    /// What a node or a library said, cut short and without this URL's secrets.
    pub(crate) fn quote(&self, said: &str) -> String {
        const SHOWN_CHARS: usize = 240;
        let said = self.secrets.iter().fold(said.to_owned(), |said, it| said.replace(it, "…"));
        said.chars().take(SHOWN_CHARS).collect()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.shown.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_login_becomes_a_header_and_is_taken_out_of_messages() {
        let address: Address = "wss://Aladdin:open%20sesame@node.invalid/KEY1".parse().unwrap();
        // The example of RFC 7617.
        assert_eq!(address.authorization.as_deref(), Some("Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="));
        assert_eq!(address.url.as_str(), "wss://node.invalid/KEY1");
        assert_eq!(address.quote("bad key KEY1 or open sesame"), "bad key … or …");
    }
}
