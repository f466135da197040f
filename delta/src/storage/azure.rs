//! Deleting one blob. The library only deletes in batches, which OneLake and a token for one folder refuse.

use object_store::azure::{AzureAuthorizer, AzureCredentialProvider};
use object_store::client::{HttpClient, HttpRequest, HttpRequestBody};
use object_store::path::Path;
use object_store::{Error, Result};
use url::Url;

pub(super) struct BlobDeleter {
    pub http: HttpClient,
    pub credentials: Option<AzureCredentialProvider>,
    pub endpoint: Url,
    pub account: String,
    pub container: String,
}

fn failed(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Error {
    Error::Generic { store: "Azure", source: cause.into() }
}

impl BlobDeleter {
    pub(super) async fn delete(&self, path: &Path) -> Result<()> {
        let mut url = self.endpoint.clone();
        url.path_segments_mut().map_err(|()| failed("no path"))?.push(&self.container).extend(path.parts());
        let mut request = HttpRequest::new(HttpRequestBody::empty());
        *request.method_mut() = "DELETE".parse().map_err(failed)?;
        *request.uri_mut() = url.as_str().parse().map_err(failed)?;
        if let Some(credentials) = &self.credentials {
            AzureAuthorizer::new(&*credentials.get_credential().await?, &self.account).authorize(&mut request);
        }
        let status = self.http.execute(request).await.map_err(failed)?.status();
        let (path, source) = (path.to_string(), format!("status code: {status}").into());
        match status.as_u16() {
            200..300 | 404 => Ok(()),
            401 | 403 => Err(Error::PermissionDenied { path, source }),
            _ => Err(failed(source)),
        }
    }
}
