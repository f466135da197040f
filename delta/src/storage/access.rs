//! Credentials for a place in cloud storage, and the client that they make.
//!
//! The library's builders ask instance metadata when they are given nothing. Here, nothing means anonymous.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use lakewire_error::{Error, Result};
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::client::{HttpConnector, SpawnedReqwestConnector};
use object_store::gcp::{GcpCredential, GoogleCloudStorageBuilder};
use object_store::{BackoffConfig, ClientOptions, ObjectStore, RetryConfig, StaticCredentialProvider};
use tokio::runtime::Handle;

use super::address::Bucket;
use super::azure::BlobDeleter;

/// Our name for a setting, the library's, and the standard variables that give it where the configuration is silent.
type Key = (&'static str, &'static str, &'static [&'static str]);

const S3_KEYS: [Key; 5] = [
    ("access_key_id", "access_key_id", &["AWS_ACCESS_KEY_ID"]),
    ("secret_access_key", "secret_access_key", &["AWS_SECRET_ACCESS_KEY"]),
    ("session_token", "session_token", &["AWS_SESSION_TOKEN"]),
    ("region", "region", &["AWS_REGION", "AWS_DEFAULT_REGION"]),
    (ENDPOINT, "endpoint", &["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"]),
];
const AZURE_KEYS: [Key; 9] = [
    (ACCOUNT, "account_name", &["AZURE_STORAGE_ACCOUNT_NAME"]),
    ("account_key", "account_key", &["AZURE_STORAGE_ACCOUNT_KEY"]),
    ("sas_token", "sas_token", &["AZURE_STORAGE_SAS_TOKEN"]),
    ("tenant_id", "tenant_id", &["AZURE_TENANT_ID"]),
    ("client_id", "client_id", &["AZURE_CLIENT_ID"]),
    ("client_secret", "client_secret", &["AZURE_CLIENT_SECRET"]),
    ("authority_host", "authority_host", &["AZURE_AUTHORITY_HOST"]),
    ("azure_cli", "use_azure_cli", &[]),
    (ENDPOINT, "endpoint", &["AZURE_STORAGE_ENDPOINT"]),
];
const GOOGLE_KEYS: [Key; 3] = [
    ("service_account_file", "service_account", &["GOOGLE_APPLICATION_CREDENTIALS"]),
    ("service_account_key", "service_account_key", &[]),
    (ENDPOINT, "base_url", &[]),
];
/// Each is enough to log in, if all of it is given.
const LOGINS: [&[&str]; 7] = [
    &["secret_access_key", "access_key_id"],
    &["account_key"],
    &["sas_token"],
    &["client_secret", "client_id", "tenant_id"],
    &["azure_cli"],
    &["service_account_file"],
    &["service_account_key"],
];
const ACCOUNT: &str = "account";
const ENDPOINT: &str = "endpoint";
const AMBIENT: &str = "ambient";
const SWITCHES: [&str; 2] = [AMBIENT, "azure_cli"];

/// How to reach the files under one URL. `docs/storage.md` lists the settings.
#[derive(Clone)]
pub struct Access {
    pub(super) url: String,
    settings: BTreeMap<String, String>,
}

impl std::fmt::Debug for Access {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_set().entries(self.settings.keys()).finish()
    }
}

pub(super) struct Client {
    pub store: Arc<dyn ObjectStore>,
    pub deleter: Option<BlobDeleter>,
}

fn keys_of(bucket: Bucket) -> &'static [Key] {
    match bucket {
        Bucket::S3(_) => &S3_KEYS,
        Bucket::Azure { .. } => &AZURE_KEYS,
        Bucket::Google(_) => &GOOGLE_KEYS,
    }
}

fn from_environment(keys: &[Key]) -> BTreeMap<String, String> {
    let value = |name: &&str| std::env::var(name).ok().filter(|value| !value.is_empty());
    keys.iter().filter_map(|(key, _, variables)| Some(((*key).to_owned(), variables.iter().find_map(value)?))).collect()
}

pub(super) fn default_account() -> Option<String> {
    from_environment(&AZURE_KEYS).remove(ACCOUNT)
}

impl Access {
    pub fn new(url: impl Into<String>, mut settings: BTreeMap<String, String>) -> Self {
        let is_off = |key: &str, value: &str| SWITCHES.contains(&key) && value == "false";
        settings.retain(|key, value| !value.is_empty() && !is_off(key, value));
        Self { url: url.into(), settings }
    }

    pub(super) fn standard(url: String, bucket: Bucket) -> Self {
        let mut settings = from_environment(keys_of(bucket));
        // A key, a token and an endpoint belong to the account that is named beside them.
        if let Bucket::Azure { account, .. } = bucket
            && settings.remove(ACCOUNT).is_some_and(|named| !named.eq_ignore_ascii_case(account))
        {
            settings.retain(|key, _| !["account_key", "sas_token", ENDPOINT].contains(&key.as_str()));
        }
        Self { url, settings }
    }

    pub(super) fn account(&self) -> Option<&str> {
        self.setting(ACCOUNT)
    }

    fn setting(&self, key: &str) -> Option<&str> {
        self.settings.get(key).map(String::as_str)
    }

    /// No message quotes a value.
    fn invalid(&self, why: impl std::fmt::Display) -> Error {
        Error::invalid_parameter(format!("invalid storage settings for \"{}\": {why}", self.url))
    }

    /// Says whether the settings hold a way to log in.
    fn validate(&self, keys: &[Key]) -> Result<bool> {
        let names: Vec<_> = keys.iter().map(|key| key.0).chain([AMBIENT]).collect();
        if let Some(unknown) = self.settings.keys().find(|key| !names.contains(&key.as_str())) {
            return Err(self.invalid(format!("\"{unknown}\" is not one of {}", names.join(", "))));
        }
        if let Some(switch) = SWITCHES.iter().find(|key| self.setting(key).is_some_and(|on| on != "true")) {
            return Err(self.invalid(format!("\"{switch}\" must be true or false")));
        }
        let is_web = |url: &url::Url| matches!(url.scheme(), "http" | "https") && url.query().is_none();
        if self.setting(ENDPOINT).is_some_and(|text| !url::Url::parse(text).is_ok_and(|url| is_web(&url))) {
            return Err(self.invalid("the endpoint must be an http or https URL with no query"));
        }
        let is_given = |key: &&&str| self.settings.contains_key(**key);
        let begun = LOGINS.iter().filter(|login| is_given(&&login[0]) || (login.len() == 2 && is_given(&&login[1])));
        let mut has_login = false;
        for login in begun {
            if let Some(missing) = login.iter().find(|key| !is_given(key)) {
                return Err(self.invalid(format!("\"{missing}\" is missing")));
            }
            has_login = true;
        }
        Ok(has_login)
    }

    pub(super) fn connect(&self, bucket: Bucket) -> Result<Client> {
        let (keys, ambient) = (keys_of(bucket), self.settings.contains_key(AMBIENT));
        let anonymous = !self.validate(keys)? && !ambient;
        let is_plain = |key| self.setting(key).is_some_and(|url| url.starts_with("http://"));
        // The caller sets the deadlines, since one for the whole request would cut a large download short.
        let options = ClientOptions::new()
            .with_allow_http(is_plain(ENDPOINT) || is_plain("authority_host"))
            .with_connect_timeout(Duration::from_secs(3))
            .with_timeout_disabled();
        let backoff = BackoffConfig { max_backoff: Duration::from_secs(2), ..BackoffConfig::default() };
        let retry = RetryConfig { backoff, max_retries: 6, retry_timeout: Duration::from_secs(6) };
        // Requests run here, not among the queries, which may keep their threads busy for long.
        let connector = || SpawnedReqwestConnector::new(Handle::current());
        let rejected = |_| self.invalid("the credentials are not in the form that the service uses");
        // The three builders have the same methods, and no trait for them.
        macro_rules! build {
            ($builder:ident, $place:expr) => {{
                let mut builder = if ambient { $builder::from_env() } else { $builder::new() };
                for (key, theirs, _) in keys {
                    if let Some(value) = self.setting(key) {
                        builder = builder.with_config(theirs.parse()?, value);
                    }
                }
                let builder = builder.with_client_options(options.clone()).with_retry(retry);
                $place(builder.with_http_connector(connector()).with_skip_signature(anonymous))
                    .build()
                    .map_err(rejected)?
            }};
        }
        Ok(match bucket {
            Bucket::S3(name) => {
                let store = build!(AmazonS3Builder, |builder: AmazonS3Builder| builder.with_bucket_name(name));
                Client { store: Arc::new(store), deleter: None }
            }
            Bucket::Google(name) => {
                let nobody = Arc::new(StaticCredentialProvider::new(GcpCredential { bearer: String::new() }));
                let place = |builder: GoogleCloudStorageBuilder| {
                    // Without credentials it would read the gcloud file.
                    if anonymous { builder.with_credentials(nobody) } else { builder }.with_bucket_name(name)
                };
                Client { store: Arc::new(build!(GoogleCloudStorageBuilder, place)), deleter: None }
            }
            Bucket::Azure { container, account, suffix } => {
                if self.account().is_some_and(|named| !named.eq_ignore_ascii_case(account)) {
                    return Err(self.invalid("the URL names another account"));
                }
                let endpoint = self.setting(ENDPOINT).map_or_else(
                    || format!("https://{account}.blob.{suffix}"),
                    |endpoint| endpoint.trim_end_matches('/').to_owned(),
                );
                let place = |builder: MicrosoftAzureBuilder| {
                    builder.with_account(account).with_container_name(container).with_endpoint(endpoint.clone())
                };
                let store = build!(MicrosoftAzureBuilder, place);
                let deleter = BlobDeleter {
                    http: connector().connect(&options)?,
                    credentials: (!anonymous).then(|| Arc::clone(store.credentials())),
                    endpoint: endpoint.parse().map_err(|_| self.invalid("the endpoint is not a URL"))?,
                    account: account.to_owned(),
                    container: container.to_owned(),
                };
                Client { store: Arc::new(store), deleter: Some(deleter) }
            }
        })
    }
}
