//! Sends uploads so that only silence ends them. reqwest's read timeout runs from the start of a
//! request until its answer, which would limit the time that a body may take to go up.

use futures_util::{StreamExt, stream};
use http_body_util::BodyExt;
use logstor_disk::sync::Mutex;
use object_store::client::{HttpClient, HttpConnector, HttpError, HttpErrorKind};
use object_store::client::{HttpRequest, HttpResponse, HttpService, ReqwestConnector};
use object_store::{ClientConfigKey as Key, ClientOptions};
use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use tokio::time::{Instant, timeout, timeout_at};

/// The connection takes the next piece once it has room, which is how progress shows.
const PIECE_BYTES: usize = 16 << 10;

/// What the sockets at both ends may hold between them, where its progress cannot be seen.
const BUFFERED_BYTES: u64 = 8 << 20;

/// The least that such bytes must move in one timeout: 140 kbit/s at the default.
const SLOWEST_BYTES: u64 = 512 << 10;

#[derive(Debug)]
pub(super) struct Connector {
    pub silence: Duration,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let usual = ReqwestConnector::default().connect(options)?;
        let (silence, options, uploads) = (self.silence, options.clone(), OnceLock::new());
        Ok(HttpClient::new(Service { usual, uploads, options, silence }))
    }
}

#[derive(Debug)]
struct Service {
    usual: HttpClient,
    /// Made when first needed, since that loads the system's certificates.
    uploads: OnceLock<reqwest::Client>,
    options: ClientOptions,
    silence: Duration,
}

#[async_trait::async_trait]
impl HttpService for Service {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        if request.method() == http::Method::PUT && request.body().content_length() > 0 {
            self.upload(request).await
        } else {
            self.usual.execute(request).await
        }
    }
}

impl Service {
    async fn upload(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (parts, body) = request.into_parts();
        let (bytes, start) = (body.collect().await?.to_bytes(), Instant::now());
        let size_bytes = bytes.len();
        // When a piece was last taken, and how much has been.
        let progress = Arc::new(Mutex::new((start, 0)));
        let noted = progress.clone();
        let pieces = stream::iter((0..size_bytes).step_by(PIECE_BYTES)).map(move |offset| {
            let end = size_bytes.min(offset + PIECE_BYTES);
            *noted.lock() = (Instant::now(), end as u64);
            io::Result::Ok(bytes.slice(offset..end))
        });
        let mut headers = parts.headers;
        headers.insert(http::header::CONTENT_LENGTH, size_bytes.into());
        let request = self.client().map_err(convert)?.put(parts.uri.to_string()).headers(headers);
        let mut answer = std::pin::pin!(request.body(reqwest::Body::wrap_stream(pieces)).send());
        let mut answer = loop {
            let (last, sent_bytes) = *progress.lock();
            let deadline = last + patience(self.silence, sent_bytes, last - start);
            match timeout_at(deadline, &mut answer).await {
                Ok(answer) => break answer.map_err(convert)?,
                Err(_) if progress.lock().1 == sent_bytes => return Err(self.silent()),
                Err(_) => {}
            }
        };
        // It is empty, or tells of an error.
        let mut text = Vec::new();
        while text.len() < 1 << 20
            && let Some(piece) = timeout(self.silence, answer.chunk())
                .await
                .map_err(|_| self.silent())?
                .map_err(convert)?
        {
            text.extend_from_slice(&piece);
        }
        let mut response = HttpResponse::new(text.into());
        (*response.status_mut(), *response.headers_mut()) =
            (answer.status(), answer.headers().clone());
        Ok(response)
    }

    /// As object_store would make it, but for the timeouts.
    fn client(&self) -> reqwest::Result<&reqwest::Client> {
        if let Some(client) = self.uploads.get() {
            return Ok(client);
        }
        let option = |key| self.options.get_config_value(&key);
        let is_on = |key| {
            option(key)
                .is_some_and(|it| matches!(&*it.to_lowercase(), "1" | "true" | "on" | "yes" | "y"))
        };
        let mut builder = reqwest::Client::builder()
            .user_agent(option(Key::UserAgent).unwrap_or_else(|| "logstor".into()))
            .http1_only()
            .https_only(!is_on(Key::AllowHttp))
            .danger_accept_invalid_certs(is_on(Key::AllowInvalidCertificates))
            .connect_timeout(self.silence);
        // The kernel sees what we cannot: whether buffered bytes are still being taken.
        #[cfg(target_os = "linux")]
        {
            builder = builder.tcp_user_timeout(self.silence);
        }
        if let Some(url) = option(Key::ProxyUrl) {
            let excluded =
                option(Key::ProxyExcludes).and_then(|it| reqwest::NoProxy::from_string(&it));
            builder = builder.proxy(reqwest::Proxy::all(url)?.no_proxy(excluded));
            if let Some(text) = option(Key::ProxyCaCertificate) {
                builder =
                    builder.tls_certs_merge([reqwest::Certificate::from_pem(text.as_bytes())?]);
            }
        }
        if is_on(Key::NoSystemCertificates) {
            builder = builder.tls_certs_only([]);
        }
        let client = builder.build()?;
        Ok(self.uploads.get_or_init(|| client))
    }

    fn silent(&self) -> HttpError {
        let cause = format!("the server was silent for longer than s3_timeout, {:?}", self.silence);
        HttpError::new(HttpErrorKind::Timeout, io::Error::new(io::ErrorKind::TimedOut, cause))
    }
}

/// How long to wait after the last sign of progress, when `sent_bytes` were taken in `elapsed`.
fn patience(silence: Duration, sent_bytes: u64, elapsed: Duration) -> Duration {
    // Longer than anyone waits, and short enough to multiply.
    let silence = silence.min(Duration::from_secs(1 << 24));
    let at_worst = silence.mul_f64(sent_bytes.min(BUFFERED_BYTES) as f64 / SLOWEST_BYTES as f64);
    // What cannot be in the buffers has arrived, and tells the speed. It may drop by half.
    let arrived_bytes = sent_bytes.saturating_sub(BUFFERED_BYTES);
    let measured = (arrived_bytes >= BUFFERED_BYTES / 2)
        .then(|| elapsed.mul_f64(2.0 * BUFFERED_BYTES as f64 / arrived_bytes as f64));
    silence + measured.map_or(at_worst, |measured| measured.min(at_worst))
}

/// Sending the same bytes again does no harm, so object_store may retry each of these.
fn convert(error: reqwest::Error) -> HttpError {
    let kind = match () {
        () if error.is_builder() => HttpErrorKind::Unknown,
        () if error.is_connect() => HttpErrorKind::Connect,
        () if error.is_timeout() => HttpErrorKind::Timeout,
        () => HttpErrorKind::Request,
    };
    HttpError::new(kind, error.without_url())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffered_bytes_get_the_time_that_they_may_need() {
        let seconds = |sent_bytes, elapsed| {
            patience(Duration::from_secs(30), sent_bytes, Duration::from_secs(elapsed)).as_secs()
        };
        assert_eq!([seconds(0, 0), seconds(1000, 0), seconds(1 << 20, 0)], [30, 30, 90]);
        assert_eq!(
            [seconds(16 << 20, 1), seconds(16 << 20, 100), seconds(16 << 20, 900)],
            [32, 230, 510]
        );
    }
}
