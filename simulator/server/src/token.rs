//! The secret that every request must carry. It is random, unless `MBM_TOKEN` gives one.
//!
//! `Listener::bind` makes the `Token`, `Listener::url` shows it to the user, and `routes` checks
//! it.

use subtle::ConstantTimeEq;

const VARIABLE: &str = "MBM_TOKEN";
const MIN_LEN: usize = 16;
const MAX_LEN: usize = 256;

#[derive(Debug, thiserror::Error)]
pub enum TokenError {
    #[error(
        "{VARIABLE} must have {MIN_LEN} to {MAX_LEN} letters, digits, `-` or `_`; unset it to get a random token"
    )]
    Unfit,
    #[error("cannot draw a random token: {0}; set {VARIABLE}")]
    Random(getrandom::Error),
}

/// What every request must show. It needs no escaping in an address or a header.
pub struct Token(String);

impl Token {
    pub fn from_environment() -> Result<Self, TokenError> {
        let Some(given) = std::env::var_os(VARIABLE) else {
            let mut random = [0; 16];
            return getrandom::fill(&mut random)
                .map(|()| Self(const_hex::encode(random)))
                .map_err(TokenError::Random);
        };
        let is_fit = |text: &String| {
            (MIN_LEN..=MAX_LEN).contains(&text.len())
                && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        };
        given.into_string().ok().filter(is_fit).map(Self).ok_or(TokenError::Unfit)
    }

    pub fn secret(&self) -> &str {
        &self.0
    }

    pub fn is(&self, shown: &str) -> bool {
        self.0.as_bytes().ct_eq(shown.as_bytes()).into()
    }
}
