//! The network between a server and its workers: gRPC, with one secret for the whole cluster.

mod channels;
pub(crate) mod worker;

use std::sync::Arc;

use lakewire_sql::cluster::Workers;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tonic::metadata::{Binary, MetadataMap, MetadataValue};

use crate::config::Settings;
use crate::report::Failure;
use channels::Channels;

const SECRET_HEADER: &str = "lakewire-secret-bin";
const SHORTEST_SECRET: usize = 16;

/// Only its hash is kept and sent, so that it may be any text.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Secret([u8; 32]);

impl TryFrom<String> for Secret {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text.chars().count() < SHORTEST_SECRET {
            return Err(format!("the cluster's secret must have at least {SHORTEST_SECRET} characters"));
        }
        Ok(Self(Sha256::digest(text).into()))
    }
}

impl Secret {
    fn of(settings: &Settings) -> Result<Self, Failure> {
        settings
            .cluster_secret
            .clone()
            .ok_or_else(|| Failure::new("workers need the cluster's secret: set LAKEWIRE_CLUSTER_SECRET"))
    }

    fn header(&self) -> MetadataValue<Binary> {
        let mut header = MetadataValue::from_bytes(&self.0);
        header.set_sensitive(true);
        header
    }

    fn is_in(&self, headers: &MetadataMap) -> bool {
        let offered = headers.get_bin(SECRET_HEADER).and_then(|header| header.to_bytes().ok());
        offered.is_some_and(|offered| offered.ct_eq(&self.0).into())
    }
}

/// None if the settings name no workers.
pub(crate) fn workers(settings: &Settings, addresses: &[String]) -> Result<Option<Workers>, Failure> {
    if addresses.is_empty() {
        return Ok(None);
    }
    let channels = Channels::new(settings)?;
    let mut urls = Vec::new();
    for address in addresses {
        let url = channels.check(address).map_err(Failure::new)?;
        if !urls.contains(&url) {
            urls.push(url);
        }
    }
    Ok(Some(Workers { urls, channels: Arc::new(channels) }))
}
