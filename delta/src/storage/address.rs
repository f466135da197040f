//! URLs of cloud storage. Every spelling of a place becomes one path, whose first segment names the bucket:
//! `s3a://sales/gold` is `s3:sales/gold`. So places in all stores compare, nest and key caches alike.

use std::collections::{BTreeMap, BTreeSet};

use lakewire_error::{Error, Result};
use object_store::path::Path;
use percent_encoding::percent_decode_str;

const AZURE_SUFFIX: &str = "core.windows.net";
const ONELAKE_SUFFIX: &str = "fabric.microsoft.com";

#[derive(Clone, Copy, Debug)]
pub(super) enum Bucket<'a> {
    S3(&'a str),
    Google(&'a str),
    Azure { container: &'a str, account: &'a str, suffix: &'a str },
}

impl<'a> Bucket<'a> {
    /// None for a path on local disk.
    pub(super) fn of(path: &'a Path) -> Option<Self> {
        match path.as_ref().split('/').next()?.split_once(':')? {
            ("s3", name) => Some(Self::S3(name)),
            ("gs", name) => Some(Self::Google(name)),
            ("abfss", authority) => {
                let (container, host) = authority.rsplit_once('@')?;
                let (account, suffix) = host.split_once(".dfs.")?;
                Some(Self::Azure { container, account, suffix })
            }
            _ => None,
        }
    }

    pub(super) fn is_onelake(self) -> bool {
        matches!(self, Self::Azure { suffix: ONELAKE_SUFFIX, .. })
    }
}

/// As users and the catalog spell it. It parses back to the same path.
pub(super) fn spell(path: &Path) -> String {
    match Bucket::of(path) {
        Some(_) => path.as_ref().replace('%', "%25").replacen(':', "://", 1),
        None => format!("/{path}"),
    }
}

pub(super) fn is_remote(text: &str) -> bool {
    text.split_once("://").is_some_and(|(scheme, _)| {
        !scheme.eq_ignore_ascii_case("file") && scheme.chars().all(|letter| letter.is_ascii_alphanumeric())
    })
}

/// Resolves `.` and `..` as far as `root` allows.
pub(super) fn descend(root: &Path, relative: &str) -> Option<Path> {
    let mut segments = Vec::new();
    for segment in relative.split('/') {
        match segment {
            "" | "." => {}
            ".." => drop(segments.pop()?),
            name => segments.push(name),
        }
    }
    Path::parse(format!("{root}/{}", segments.join("/"))).ok()
}

/// A secret must not get as far as the catalog or a message, so this comes before anything quotes the URL.
pub(super) fn refuse_secrets(url: &str) -> Result<()> {
    let rest = url.split_once("://").map_or("", |(_, rest)| rest).to_lowercase();
    let has_password = rest.split('/').next().is_some_and(|host| host.contains(':') && host.contains('@'));
    let is_signed =
        rest.split_once('?').is_some_and(|(_, query)| query.contains("sig=") || query.contains("signature="));
    if has_password || is_signed {
        return Err(Error::invalid_parameter("a URL must not hold credentials")
            .with_hint("Put them in a [storage] section of the configuration."));
    }
    Ok(())
}

/// `az://container/path` leaves the account out. It is the one that the configuration has for that container.
#[derive(Debug, Default)]
pub(super) struct Accounts {
    hosts: BTreeMap<String, BTreeSet<String>>,
    fallback: Option<String>,
}

impl Accounts {
    pub(super) fn with_fallback(account: Option<&str>) -> Self {
        Self {
            fallback: account.map(|account| format!("{}.dfs.{AZURE_SUFFIX}", account.to_lowercase())),
            ..Self::default()
        }
    }

    pub(super) fn learn(&mut self, path: &Path) {
        if let Some(Bucket::Azure { container, account, suffix }) = Bucket::of(path) {
            self.hosts.entry(container.to_owned()).or_default().insert(format!("{account}.dfs.{suffix}"));
        }
    }

    fn host_of(&self, container: &str) -> Option<String> {
        match self.hosts.get(container) {
            Some(hosts) => hosts.first().filter(|_| hosts.len() == 1).cloned(),
            None => self.fallback.clone(),
        }
    }

    /// None unless it is a URL of a store that we know.
    pub(super) fn parse(&self, url: &str) -> Option<Path> {
        let (scheme, rest) = url.split_once("://")?;
        let rest = percent_decode_str(rest).decode_utf8().ok()?;
        let (authority, mut path) = rest.split_once('/').unwrap_or((&rest, ""));
        let azure = |container: &str, host: Option<String>| Some(format!("abfss:{}@{}", name(container)?, host?));
        let bucket = match (scheme.to_lowercase().as_str(), authority.rsplit_once('@')) {
            ("s3" | "s3a" | "s3n", None) => format!("s3:{}", name(authority)?),
            ("gs" | "gcs", None) => format!("gs:{}", name(authority)?),
            ("abfss" | "abfs" | "az" | "wasbs", Some((container, host))) => azure(container, azure_host(host))?,
            ("az" | "abfs" | "azure", None) => azure(authority, self.host_of(authority))?,
            ("https", None) => {
                let container;
                (container, path) = path.split_once('/').unwrap_or((path, ""));
                azure(container, azure_host(authority))?
            }
            _ => return None,
        };
        descend(&Path::parse(bucket).ok()?, path)
    }
}

fn name(bucket: &str) -> Option<&str> {
    Some(bucket).filter(|name| !name.trim_matches('.').is_empty() && !name.contains([':', '?', '#', '\\']))
}

/// The blob and the dfs endpoint of an account serve the same files.
fn azure_host(host: &str) -> Option<String> {
    let host = host.to_lowercase();
    let (account, rest) = host.split_once('.')?;
    let suffix = rest.strip_prefix("dfs.").or(rest.strip_prefix("blob."))?;
    let is_plain = host.chars().all(|letter| letter.is_ascii_alphanumeric() || matches!(letter, '.' | '-'));
    is_plain.then(|| format!("{account}.dfs.{suffix}"))
}
