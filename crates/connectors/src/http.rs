//! Talking to a web server: a schema registry, an issuer of tokens, or a web hook.

#[cfg(feature = "tls")]
use std::path::Path;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use base64::Engine as _;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ureq::RequestBuilder;
use ureq::http::{HeaderName, HeaderValue, Uri};
#[cfg(feature = "tls")]
use ureq::tls::{Certificate, ClientCert, PemItem, PrivateKey, RootCerts, TlsConfig, TlsProvider, parse_pem};
#[cfg(feature = "tls")]
use ureq::unversioned::{resolver::DefaultResolver, transport::Connector, transport::DefaultConnector};

#[cfg(feature = "tls")]
use super::proxy::Forwarding;
use super::proxy::proxy_for;
use tiestream_core::printable;
use tiestream_system::failure::UsageError;

#[cfg(feature = "tls")]
const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY: u64 = 8 << 20;

/// Files of PEM. Without an authority of its own, the system's are trusted.
#[derive(Clone, Default)]
pub struct TlsFiles {
    pub authority: Option<PathBuf>,
    /// Our own certificate and its key, for a server that asks for one.
    pub identity: Option<(PathBuf, PathBuf)>,
}

#[derive(Clone)]
pub struct HttpClient(ureq::Agent);

pub(super) struct Reply {
    pub status: u16,
    /// Null if it is not JSON.
    pub body: serde_json::Value,
}

pub struct Posted {
    pub status: u16,
    pub retry_after: Option<Duration>,
}

/// Checks an address, and takes off any slash at its end.
pub fn parse_url(text: &str) -> Result<String, &'static str> {
    let cure = "write an address that starts with http:// or https://, such as https://host:8081";
    let url: Uri = text.trim().parse().map_err(|_| cure)?;
    match (url.scheme_str(), url.authority()) {
        (_, Some(host)) if host.as_str().contains('@') => {
            Err("give the user and the password as settings of their own")
        }
        // The client would take the scheme's usual port in its place.
        (_, Some(host)) if host.port().is_none() && host.as_str().len() > host.host().len() + 1 => {
            Err("write its port as a number up to 65535")
        }
        (Some("http" | "https"), Some(_)) => Ok(text.trim().trim_end_matches('/').into()),
        _ => Err(cure),
    }
}

/// Reads `Name=value`.
pub fn parse_header(text: &str) -> Result<(String, String), &'static str> {
    let parts = text.split_once('=').map(|(name, value)| (name.trim(), value.trim()));
    let is_valid =
        |&(name, value): &(&str, &str)| HeaderName::try_from(name).is_ok() && HeaderValue::try_from(value).is_ok();
    let (name, value) = parts.filter(is_valid).ok_or("write NAME=VALUE, with commas between several")?;
    Ok((name.into(), value.into()))
}

/// As one segment of a path, or one value of a query.
pub fn escaped(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
    utf8_percent_encode(text, RESERVED).to_string()
}

pub(super) fn basic_authorization(user: &str, password: &str) -> String {
    format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(format!("{user}:{password}")))
}

#[cfg(feature = "tls")]
fn unusable(path: &Path, cause: impl std::fmt::Display) -> UsageError {
    UsageError(format!("cannot use {}: {cause}", printable(&path.to_string_lossy())))
}

#[cfg(feature = "tls")]
fn certificates(path: &Path) -> Result<Vec<Certificate<'static>>, UsageError> {
    let pem = std::fs::read(path).map_err(|error| unusable(path, error))?;
    let certificate = |item| if let Ok(PemItem::Certificate(found)) = item { Some(found) } else { None };
    let found: Vec<_> = parse_pem(&pem).filter_map(certificate).collect();
    if found.is_empty() { Err(unusable(path, "it has no certificate: give one as PEM")) } else { Ok(found) }
}

impl HttpClient {
    #[cfg(not(feature = "tls"))]
    pub fn new(_: &TlsFiles) -> Result<HttpClient, UsageError> {
        Err(UsageError("this build has no Kafka and no TLS, and so no registry or web hook: use the tiestream program, installed with its default features".into()))
    }

    #[cfg(feature = "tls")]
    pub fn new(files: &TlsFiles) -> Result<HttpClient, UsageError> {
        let mut tls = TlsConfig::builder().provider(TlsProvider::NativeTls).root_certs(RootCerts::PlatformVerifier);
        if let Some(path) = &files.authority {
            tls = tls.root_certs(RootCerts::new_with_certs(&certificates(path)?));
        }
        if let Some((certificate, path)) = &files.identity {
            let pem = std::fs::read(path).map_err(|error| unusable(path, error))?;
            let key = PrivateKey::from_pem(&pem).map_err(|_| unusable(path, "give a key as PEM, with no password"))?;
            tls = tls.client_cert(Some(ClientCert::new_with_certs(&certificates(certificate)?, key)));
        }
        // A redirection could lead our credentials anywhere.
        let config = ureq::Agent::config_builder().max_redirects(0).http_status_as_error(false);
        let config = config.timeout_global(Some(TIMEOUT)).tls_config(tls.build()).proxy(None).build();
        let connector = DefaultConnector::new().chain(Forwarding(()));
        Ok(HttpClient(ureq::Agent::with_parts(config, connector, DefaultResolver::default())))
    }

    /// A request for `url`, through the proxy that the environment names for it. `start` makes one for an address.
    fn request<B>(&self, url: &str, start: impl Fn(&str) -> RequestBuilder<B>) -> Result<RequestBuilder<B>> {
        let target: Uri = url.parse()?;
        let proxy = proxy_for(&target, |name| std::env::var(name).ok())?;
        let (Some(proxy), Some("http"), Some(host)) = (&proxy, target.scheme_str(), target.authority()) else {
            return Ok(start(url).config().proxy(proxy).build());
        };
        let scheme = proxy.uri().scheme_str().unwrap_or("http");
        let mut request = start(&format!("{scheme}://{}:{}/{target}", proxy.host(), proxy.port()));
        if let Some(user) = proxy.username() {
            request = request.header("Proxy-Authorization", basic_authorization(user, proxy.password().unwrap_or("")));
        }
        Ok(request.header("Host", host.as_str()))
    }

    pub(super) fn get(&self, url: &str, headers: &[(&str, &str)]) -> Result<Reply> {
        let request = self.request(url, |url| self.0.get(url))?;
        reply(headers.iter().fold(request, |request, &(name, value)| request.header(name, value)).call())
    }

    pub(super) fn post_form(&self, url: &str, authorization: &str, form: &[(&str, &str)]) -> Result<Reply> {
        let request = self.request(url, |url| self.0.post(url))?;
        let request = request.header("Accept", "application/json").header("Authorization", authorization);
        reply(request.send_form(form.iter().copied()))
    }

    /// The address is a secret, so only errors that cannot quote it are spelled out.
    pub fn post_json(&self, url: &str, headers: &[(String, String)], body: &str) -> Result<Posted, String> {
        let request = self.request(url, |url| self.0.post(url)).map_err(|error| error.to_string())?;
        let mut request = headers.iter().fold(request, |request, (name, value)| request.header(name, value));
        if !headers.iter().any(|(name, _)| name.eq_ignore_ascii_case("content-type")) {
            request = request.content_type("application/json");
        }
        let mut response = request.send(body).map_err(|error| match error {
            ureq::Error::Io(error) => error.to_string(),
            ureq::Error::Timeout(_) => "it does not answer in time".into(),
            ureq::Error::HostNotFound => "its host is unknown".into(),
            ureq::Error::ConnectProxyFailed(reason) => format!("the proxy makes no tunnel ({reason}): see https_proxy"),
            #[cfg(feature = "tls")]
            ureq::Error::NativeTls(error) => format!("{error}: see notify.ca_file"),
            _ => "the connection fails, or the answer is no HTTP".into(),
        })?;
        // A connection is used again only once its reply has been read.
        _ = response.body_mut().with_config().limit(MAX_REPLY).read_to_vec();
        let retry_after = response.headers().get("Retry-After").and_then(|value| pause_of(value.to_str().ok()?));
        Ok(Posted { status: response.status().as_u16(), retry_after })
    }
}

/// The value of `Retry-After`: seconds, or a date.
fn pause_of(text: &str) -> Option<Duration> {
    let until_date = || {
        let date = jiff::fmt::rfc2822::parse(text).ok()?.timestamp();
        date.duration_since(jiff::Timestamp::now()).try_into().ok()
    };
    text.trim().parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).or_else(until_date)
}

fn reply(response: Result<ureq::http::Response<ureq::Body>, ureq::Error>) -> Result<Reply> {
    let failed = |error: ureq::Error| anyhow!("{}", printable(&error.to_string()));
    let mut response = response.map_err(failed)?;
    let bytes = response.body_mut().with_config().limit(MAX_REPLY).read_to_vec().map_err(failed)?;
    Ok(Reply { status: response.status().as_u16(), body: serde_json::from_slice(&bytes).unwrap_or_default() })
}
