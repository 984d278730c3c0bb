//! S3 and its imitators, through `object_store`, behind blocking calls.

use super::ObjectStore;
use crate::{Error, Result, Settings};
use futures_util::StreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::path::Path;
use object_store::{Attribute, Attributes, MultipartUpload, ObjectStore as _, ObjectStoreExt};
use object_store::{ClientConfigKey, RetryConfig};
use std::io::{self, ErrorKind, Read, Write};
use std::sync::mpsc;
use tokio::runtime::Runtime;

/// A larger segment goes up in parts of this size, which bounds the memory of an upload.
const PART_BYTES: u64 = 16 << 20;

pub(super) struct S3 {
    client: AmazonS3,
    /// `None` only while dropping.
    runtime: Option<Runtime>,
}

impl S3 {
    pub fn new(bucket: &str, settings: &Settings) -> Result<Self> {
        let refuse = |cause: &dyn std::fmt::Display| {
            Error::settings(format!("s3_bucket {bucket:?}: {cause}"))
        };
        // It fails if the program has chosen a provider already, which then serves as well.
        #[allow(deprecated, reason = "ring has no post-quantum key exchange; the manual says so")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let client = configure(bucket, settings).map_err(|cause| refuse(&cause))?.build();
        let client = client.map_err(|error| refuse(&error))?;
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.worker_threads(1).thread_name("events-s3").enable_all().build();
        Ok(Self { client, runtime: Some(runtime.map_err(|error| refuse(&error))?) })
    }

    /// Waits on a channel rather than in `block_on`, which panics inside a caller's own runtime.
    fn wait<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> io::Result<T> {
        let (sender, receiver) = mpsc::sync_channel(1);
        if let Some(runtime) = &self.runtime {
            runtime.spawn(async move { _ = sender.send(future.await) });
        }
        receiver.recv().map_err(|_| io::Error::other("the request was given up"))
    }

    fn request<T: Send + 'static, F: Future<Output = object_store::Result<T>> + Send + 'static>(
        &self,
        key: &str,
        request: impl FnOnce(AmazonS3, Path) -> F,
    ) -> io::Result<T> {
        let path = Path::parse(key).map_err(io::Error::other)?;
        self.wait(request(self.client.clone(), path))?.map_err(convert)
    }

    fn put_parts(
        &self,
        upload: &mut dyn MultipartUpload,
        mut part: Vec<u8>,
        contents: &mut dyn Read,
    ) -> io::Result<()> {
        while !part.is_empty() {
            self.wait(upload.put_part(part.into()))?.map_err(convert)?;
            part = read_part(contents)?;
        }
        Ok(())
    }
}

fn configure(bucket: &str, settings: &Settings) -> Result<AmazonS3Builder, &'static str> {
    let mut builder = match (&settings.s3_access_key_id, &settings.s3_secret_access_key) {
        // Keys in the settings are not mixed with a token or an endpoint from the environment.
        (Some(id), Some(secret)) => {
            AmazonS3Builder::new().with_access_key_id(id).with_secret_access_key(&secret.0)
        }
        _ => AmazonS3Builder::from_env(),
    };
    let key_id = builder.get_config_value(&Key::AccessKeyId);
    if key_id.is_none() && !settings.s3_instance_credentials {
        return Err("no credentials; set s3_access_key_id and s3_secret_access_key, or \
                    AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or s3_instance_credentials");
    }
    let region = settings.s3_region.clone().or_else(|| std::env::var("AWS_REGION").ok());
    // The client puts these in headers and URLs, and panics if they cannot go there.
    let token = builder.get_config_value(&Key::Token);
    let is_plain = |text: &str| text.bytes().all(|byte| byte.is_ascii_graphic());
    let is_name = |text: &str| {
        text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
    };
    if !(key_id.iter().chain(&token).all(|it| is_plain(it))
        && is_name(bucket)
        && region.iter().all(|it| is_name(it)))
    {
        return Err("the bucket, the region or the access key has a character that it cannot have");
    }
    if let Some(region) = region {
        builder = builder.with_region(region);
    }
    // AWS_ENDPOINT_URL_S3 comes before AWS_ENDPOINT_URL, and the client lets it overrule any other.
    let from_environment =
        || [Key::S3Endpoint, Key::Endpoint].iter().find_map(|key| builder.get_config_value(key));
    if let Some(endpoint) = settings.s3_endpoint.clone().or_else(from_environment) {
        let url = reqwest::Url::parse(&endpoint)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.filter(|url| url.as_str().parse::<http::Uri>().is_ok());
        let url = url.ok_or("s3_endpoint must be a URL that starts with http:// or https://")?;
        builder = builder
            .with_allow_http(url.scheme() == "http")
            .with_config(Key::S3Endpoint, url.as_str().trim_end_matches('/'));
        if matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")) {
            // Naming a proxy that excludes everything is the one way to ignore HTTP_PROXY.
            builder =
                builder.with_proxy_url(url.as_str()).with_proxy_excludes("localhost,127.0.0.1,::1");
        }
    }
    let (timeout, option) = (format!("{}ms", settings.s3_timeout.as_millis()), Key::Client);
    Ok(builder
        .with_bucket_name(bucket)
        // Not every imitator deletes in bulk.
        .with_disable_bulk_delete(true)
        // A large segment may take long; only silence is a failure.
        .with_config(option(ClientConfigKey::Timeout), "1day")
        .with_config(option(ClientConfigKey::ConnectTimeout), &timeout)
        .with_config(option(ClientConfigKey::ReadTimeout), &timeout)
        .with_http_connector(super::upload::Connector { silence: settings.s3_timeout })
        .with_retry(RetryConfig {
            retry_timeout: settings.s3_timeout,
            max_retries: 4,
            ..Default::default()
        }))
}

impl ObjectStore for S3 {
    fn put(
        &self,
        key: &str,
        contents: &mut dyn Read,
        storage_class: Option<&str>,
    ) -> io::Result<()> {
        let class = storage_class.map(|class| (Attribute::StorageClass, class.to_owned()));
        let (attributes, first) = (Attributes::from_iter(class), read_part(contents)?);
        if (first.len() as u64) < PART_BYTES {
            let put = async |client: AmazonS3, path| {
                client.put_opts(&path, first.into(), attributes.into()).await
            };
            return self.request(key, put).map(drop);
        }
        let start = async |client: AmazonS3, path| {
            client.put_multipart_opts(&path, attributes.into()).await
        };
        let mut upload = self.request(key, start)?;
        let sent = self.put_parts(&mut *upload, first, contents);
        self.wait(async move {
            let done = match sent {
                Ok(()) => upload.complete().await.map(drop).map_err(convert),
                failed => failed,
            };
            if done.is_err() {
                let _ = upload.abort().await;
            }
            done
        })?
    }

    fn get(&self, key: &str, into: &mut dyn Write) -> io::Result<()> {
        let mut stream =
            self.request(key, async |client, path| client.get(&path).await)?.into_stream();
        while let (Some(bytes), rest) = self.wait(stream.into_future())? {
            into.write_all(&bytes.map_err(convert)?)?;
            stream = rest;
        }
        Ok(())
    }

    fn size(&self, key: &str) -> io::Result<u64> {
        Ok(self.request(key, async |client, path| client.head(&path).await)?.size)
    }

    fn delete(&self, key: &str) -> io::Result<()> {
        match self.request(key, async |client, path| client.delete(&path).await) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            other => other,
        }
    }
}

fn read_part(contents: &mut dyn Read) -> io::Result<Vec<u8>> {
    let mut part = Vec::new();
    contents.take(PART_BYTES).read_to_end(&mut part).map(|_| part)
}

fn convert(error: object_store::Error) -> io::Error {
    let is_missing = matches!(error, object_store::Error::NotFound { .. });
    // The innermost cause, such as a refused connection, is the one that tells what to mend.
    let causes =
        std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    let (outer, inner) =
        (error.to_string(), causes.last().map(ToString::to_string).unwrap_or_default());
    let message = if outer.contains(&inner) { outer } else { format!("{outer}: {inner}") };
    io::Error::new(if is_missing { ErrorKind::NotFound } else { ErrorKind::Other }, message)
}

impl Drop for S3 {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

impl std::fmt::Debug for S3 {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.client)
    }
}
