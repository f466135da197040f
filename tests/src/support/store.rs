use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;

use object_store::ObjectStore;
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use serde_json::Value;

use super::repository;

/// SeaweedFS or Azurite on loopback, as `tests/stores.py` starts them. It stops at the latest with this process.
pub struct Store {
    is_s3: bool,
    facts: Value,
    process: Child,
}

impl Store {
    pub fn s3() -> &'static Self {
        static SHARED: OnceLock<Store> = OnceLock::new();
        SHARED.get_or_init(|| Self::start("s3"))
    }

    pub fn azure() -> &'static Self {
        static SHARED: OnceLock<Store> = OnceLock::new();
        SHARED.get_or_init(|| Self::start("azure"))
    }

    /// One that no other test uses.
    pub fn start(kind: &str) -> Self {
        let mut python = Command::new("python3");
        python.arg(repository().join("tests/stores.py")).arg(kind);
        let mut process = python.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.take().unwrap()).read_line(&mut line).unwrap();
        let facts = serde_json::from_str(&line).expect("the store should start: scripts/test installs it");
        Self { is_s3: kind == "s3", facts, process }
    }

    pub fn fact(&self, name: &str) -> &str {
        self.facts[name].as_str().unwrap()
    }

    pub fn url(&self, bucket: &str, path: &str) -> String {
        match self.is_s3 {
            true => format!("s3://{bucket}/{path}"),
            false => format!("abfss://{bucket}@tester.dfs.core.windows.net/{path}"),
        }
    }

    /// A section of the configuration that gives full access to a bucket.
    pub fn section(&self, bucket: &str) -> String {
        let key = if self.is_s3 { "access_key_id = 'writer'\nsecret_access_key" } else { "account_key" };
        let (url, endpoint, secret) = (self.url(bucket, ""), self.fact("endpoint"), self.fact("secret"));
        format!("[storage.{bucket}]\nurl = '{url}'\nendpoint = '{endpoint}'\n{key} = '{secret}'\n")
    }

    /// The test's own way into a bucket.
    pub fn bucket(&self, name: &str) -> Box<dyn ObjectStore> {
        let (endpoint, secret) = (self.fact("endpoint"), self.fact("secret"));
        if self.is_s3 {
            let builder = AmazonS3Builder::new().with_access_key_id("writer").with_secret_access_key(secret);
            Box::new(builder.with_bucket_name(name).with_endpoint(endpoint).with_allow_http(true).build().unwrap())
        } else {
            let builder = MicrosoftAzureBuilder::new().with_account("tester").with_access_key(secret);
            Box::new(
                builder.with_container_name(name).with_endpoint(endpoint.into()).with_allow_http(true).build().unwrap(),
            )
        }
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        // This closes its input first.
        self.process.wait().ok();
    }
}
