//! What a manifest may request, and an operator may grant.

use std::{collections::BTreeSet, fmt, path::PathBuf, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Error, text::quoted};

/// Something a package may do. It gets only what it both requests and is granted.
///
/// Each case shows the text form, which `parse` reads.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
#[non_exhaustive]
pub enum Grant {
    /// `permission:NAME`: reach services and offered interfaces that demand this permission.
    Permission(String),
    /// `foreground`: call `start-foreground`.
    Foreground,
    /// `single-tenant`: run one instance of a service for all tenants.
    SingleTenant,
    /// `http:ORIGIN`: send requests to this origin.
    Http(String),
    /// `dir:GUEST=HOST`, with `:rw` to allow writing: use a folder of the host.
    Dir {
        /// Where the guest sees the folder.
        guest: String,
        /// The folder. A request names none, and a grant without one gives nothing.
        host: Option<PathBuf>,
        /// Whether the guest may change it.
        write: bool,
    },
    /// `env:NAME`: read this variable of the host's environment.
    Env(String),
    /// `registry:NAME`: add this name to the registry.
    Registry(String),
}

const FORMS: &str = "permission:NAME, foreground, single-tenant, http:ORIGIN, dir:GUEST=HOST[:rw], env:NAME or \
                     registry:NAME";

impl Grant {
    /// Whether this gives all or part of what a manifest requests.
    pub fn answers(&self, request: &Self) -> bool {
        match (self, request) {
            (Self::Dir { guest, write, .. }, Self::Dir { guest: asked, write: may_write, .. }) => {
                guest == asked && write <= may_write
            }
            _ => self == request,
        }
    }

    /// It takes the place of any other folder at the same guest path.
    pub(crate) fn add_to(self, grants: &mut BTreeSet<Self>) {
        self.remove_from(grants);
        grants.insert(self);
    }

    /// A folder goes by its guest path alone. Answers whether there was such a grant.
    pub(crate) fn remove_from(&self, grants: &mut BTreeSet<Self>) -> bool {
        let before = grants.len();
        grants.retain(|other| match (self, other) {
            (Self::Dir { guest, .. }, Self::Dir { guest: other, .. }) => guest != other,
            _ => self != other,
        });
        grants.len() < before
    }
}

impl FromStr for Grant {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let invalid = |why: &str| Error::Invalid(format!("{} is not a grant: {why}", quoted(text)));
        let word = |word: &str| {
            let is_word = (1..=256).contains(&word.len()) && word.chars().all(|c| c.is_ascii_graphic());
            is_word.then(|| word.to_owned()).ok_or_else(|| invalid("it needs a name without spaces"))
        };
        Ok(match text.split_once(':') {
            None if text == "foreground" => Self::Foreground,
            None if text == "single-tenant" => Self::SingleTenant,
            Some(("permission", name)) => Self::Permission(word(name)?),
            Some(("http", origin)) => Self::Http(word(origin)?),
            Some(("env", name)) => Self::Env(word(name)?),
            Some(("registry", name)) => Self::Registry(word(name)?),
            Some(("dir", folders)) => {
                let (folders, write) = folders.strip_suffix(":rw").map_or((folders, false), |it| (it, true));
                let (guest, host) = folders.split_once('=').map_or((folders, None), |(a, b)| (a, Some(b)));
                if !guest.starts_with('/') || host == Some("") {
                    return Err(invalid("write it as dir:/GUEST=HOST"));
                }
                Self::Dir { guest: word(guest)?, host: host.map(PathBuf::from), write }
            }
            _ => return Err(invalid(&format!("write {FORMS}"))),
        })
    }
}

impl fmt::Display for Grant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Permission(name) => write!(f, "permission:{name}"),
            Self::Foreground => f.write_str("foreground"),
            Self::SingleTenant => f.write_str("single-tenant"),
            Self::Http(origin) => write!(f, "http:{origin}"),
            Self::Env(name) => write!(f, "env:{name}"),
            Self::Registry(name) => write!(f, "registry:{name}"),
            Self::Dir { guest, host, write } => {
                write!(f, "dir:{guest}")?;
                if let Some(host) = host {
                    write!(f, "={}", host.display())?;
                }
                f.write_str(if *write { ":rw" } else { "" })
            }
        }
    }
}

impl From<Grant> for String {
    fn from(grant: Grant) -> Self {
        grant.to_string()
    }
}

impl TryFrom<String> for Grant {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}
