//! Where a state is: in a file, or at a node.
//!
//! Providers put a key in a URL's login, its path or its query. So text that may be a URL is read into a
//! type that shows only the scheme, the host and the port, also if the URL is mistyped.

use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};

const PATH_STARTS: [char; 4] = ['/', '\\', '?', '#'];

/// What a person has given for a state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Location {
    /// A file or a folder, which need not exist.
    File(PathBuf),
    /// Text that is meant for a node's URL. It need not be a valid one.
    Node(NodeUrl),
}

/// A URL as it was typed. Displaying it, also with `Debug`, leaves out what could be a credential.
#[derive(Clone, PartialEq, Eq)]
pub struct NodeUrl(String);

impl Location {
    /// Reads `text`, in which a path is relative to `folder`.
    pub fn in_folder(folder: &Path, text: &Path) -> Self {
        let is_url = |text: &&str| {
            let (first, rest) = text.split_at(text.find(PATH_STARTS).unwrap_or(text.len()));
            let is_scheme = ["ws", "wss", "http", "https"].contains(&&*first.to_lowercase());
            let is_host = first.contains(['.', ':']) || is_scheme || first == "localhost";
            let lacks_scheme = first.contains('@') || is_host && rest.len() > 1;
            let exists = |path| folder.join(path).exists();
            text.contains("://") || lacks_scheme && !exists(first) && !exists(text)
        };
        match text.to_str().filter(is_url) {
            Some(url) => Self::Node(url.to_owned().into()),
            None => Self::File(folder.join(text)),
        }
    }

    /// The path, unless it is a node.
    pub fn file(&self) -> Option<&PathBuf> {
        if let Self::File(path) = self { Some(path) } else { None }
    }

    /// The URL, unless it is a file.
    pub fn node(&self) -> Option<&NodeUrl> {
        if let Self::Node(url) = self { Some(url) } else { None }
    }
}

impl From<OsString> for Location {
    fn from(text: OsString) -> Self {
        Self::in_folder(Path::new(""), text.as_ref())
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Node(url) => url.fmt(f),
        }
    }
}

impl NodeUrl {
    /// The whole text, with its secrets. It is for connecting, and never for a message.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl From<String> for NodeUrl {
    fn from(text: String) -> Self {
        Self(text.trim().into())
    }
}

/// The host and the port with which `authority` starts.
fn host_and_port(authority: &str) -> &str {
    let end_of = |from: usize, is_part: fn(char) -> bool| {
        authority[from..].find(|c| !is_part(c)).map_or(authority.len(), |len| from + len)
    };
    let host_end = match authority.starts_with('[') {
        true => end_of(0, |c| c.is_ascii_hexdigit() || "[:.".contains(c)) + 1,
        false => end_of(0, |c| c.is_alphanumeric() || "-._".contains(c)),
    };
    let port = authority.get(host_end..).and_then(|rest| rest.strip_prefix(':'));
    match port.is_some_and(|port| port.parse::<u16>().is_ok()) {
        true => authority,
        false => authority.get(..host_end).unwrap_or_default(),
    }
}

impl fmt::Display for NodeUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rest = match self.0.split_once("://") {
            Some((scheme, rest)) if scheme.chars().all(|c| c.is_ascii_alphanumeric()) => {
                write!(f, "{scheme}://").map(|()| rest)?
            }
            Some(_) => return f.write_str("…"),
            None => &self.0,
        };
        let (authority, tail) = rest.split_at(rest.find(PATH_STARTS).unwrap_or(rest.len()));
        let authority = authority.rsplit('@').next().unwrap_or_default();
        match host_and_port(authority) {
            // A password with a slash in it makes its first part look like the host.
            _ if tail.contains('@') => f.write_str("…"),
            host if host != authority => write!(f, "{host}…"),
            host if ["", "/"].contains(&tail) => f.write_str(host),
            host => write!(f, "{host}/…"),
        }
    }
}

impl fmt::Debug for NodeUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_scheme_the_host_and_the_port_are_shown() {
        for (url, shown) in [
            ("ws://127.0.0.1:9944/", "ws://127.0.0.1:9944"),
            ("ws://[::1]:9944/KEY", "ws://[::1]:9944/…"),
            ("wss://ann:p@ss@node.invalid", "wss://node.invalid"),
            ("https://node.invalid/v1/{KEY}", "https://node.invalid/…"),
            ("https://node.invalid?apikey=KEY", "https://node.invalid/…"),
            ("https://node.invalid&apikey=KEY", "https://node.invalid…"),
            ("wss://ann:12/34@node.invalid", "wss://…"),
            ("wss://ann:secret", "wss://ann…"),
            ("ann:secret@wss://node.invalid", "…"),
            ("ann:secret@node.invalid", "node.invalid"),
            ("node.invalid/v1/KEY", "node.invalid/…"),
            ("localhost:9944?key=KEY", "localhost:9944/…"),
            ("wss:/node.invalid/KEY", "wss…"),
            ("wss//node.invalid/KEY", "wss/…"),
        ] {
            let location = Location::from(OsString::from(url));
            assert_eq!(format!("{location} {location:?}"), format!("{shown} Node({shown})"));
        }
    }

    #[test]
    fn a_path_is_no_url_even_if_it_looks_like_one() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("v1.2")).unwrap();
        std::fs::write(folder.path().join("chain@latest.snap"), "").unwrap();
        for path in ["missing.snap", "no/such.snap", "../a.b/c", "v1.2/gone", "chain@latest.snap"] {
            let location = Location::in_folder(folder.path(), path.as_ref());
            assert_eq!(location, Location::File(folder.path().join(path)));
        }
    }
}
