//! Asking a web server for JSON: a schema registry, or an issuer of tokens.

#[cfg(feature = "tls")]
use std::path::Path;
use std::path::PathBuf;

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
const TIMEOUT: std::time::Duration = std::time::Duration::from_secs(10);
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

/// Checks an address, and takes off any slash at its end.
pub fn parse_url(text: &str) -> Result<String, &'static str> {
    let url: Uri = text.trim().parse().map_err(|_| "write an address such as https://host:8081")?;
    match (url.scheme_str(), url.authority()) {
        (_, Some(host)) if host.as_str().contains('@') => {
            Err("give the user and the password as settings of their own")
        }
        (Some("http" | "https"), Some(_)) => Ok(text.trim().trim_end_matches('/').into()),
        _ => Err("write an address that starts with http:// or https://"),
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
pub(super) fn escaped(text: &str) -> String {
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
        Err(UsageError("this build has no Kafka, and so no registry: use the tiestream program, installed with its default features".into()))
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
}

fn reply(response: Result<ureq::http::Response<ureq::Body>, ureq::Error>) -> Result<Reply> {
    let failed = |error: ureq::Error| anyhow!("{}", printable(&error.to_string()));
    let mut response = response.map_err(failed)?;
    let bytes = response.body_mut().with_config().limit(MAX_REPLY).read_to_vec().map_err(failed)?;
    Ok(Reply { status: response.status().as_u16(), body: serde_json::from_slice(&bytes).unwrap_or_default() })
}
