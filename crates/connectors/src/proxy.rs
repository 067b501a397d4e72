//! Which proxy a request goes through, by the variables of the environment as curl reads them.

use std::net::IpAddr;

use anyhow::{Result, anyhow, ensure};
use ureq::http::Uri;
use ureq::unversioned::transport::{Buffers, ConnectionDetails, Connector, NextTimeout, Transport};
use ureq::{Proxy, ProxyProtocol};

/// The proxy for `url`. `variable` looks one up in the environment.
pub(super) fn proxy_for(url: &Uri, variable: impl Fn(&str) -> Option<String>) -> Result<Option<Proxy>> {
    let first = |names: &[&'static str]| {
        names.iter().find_map(|&name| Some((name, variable(name).filter(|value| !value.is_empty())?)))
    };
    let exceptions = first(&["no_proxy", "NO_PROXY"]).unwrap_or_default().1;
    // Under CGI a client can set HTTP_PROXY, so only the lower case counts.
    let own: &[&str] =
        if url.scheme_str() == Some("https") { &["https_proxy", "HTTPS_PROXY"] } else { &["http_proxy"] };
    let named = first(own).or_else(|| first(&["all_proxy", "ALL_PROXY"]));
    let Some((name, address)) = named.filter(|_| !is_excepted(url.host().unwrap_or_default(), &exceptions)) else {
        return Ok(None);
    };
    // The value may hold a password, so no message quotes it.
    let unusable = || anyhow!("{name} is not the address of an HTTP proxy: mend it, or list this host in no_proxy");
    let mut proxy = Proxy::new(address.trim()).map_err(|_| unusable())?;
    ensure!(matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https), unusable());
    if let Some(authority) = proxy.uri().authority().filter(|it| it.port().is_none() && proxy.port() == 80) {
        proxy = Proxy::new(&format!("http://{authority}:1080")).map_err(|_| unusable())?;
    }
    Ok(Some(proxy))
}

/// The `list` is `*`, or has names, addresses and ranges of addresses, with commas or spaces between.
fn is_excepted(host: &str, list: &str) -> bool {
    let host = host.trim_matches(['[', ']']).trim_end_matches('.').to_lowercase();
    let covers = |entry: &str| match host.parse::<IpAddr>() {
        Ok(address) => is_in_range(address, entry).unwrap_or(false),
        Err(_) => {
            let domain = entry.trim_matches('.').to_lowercase();
            host.strip_suffix(&domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        }
    };
    list.trim() == "*" || list.split([',', ' ', '\t']).any(covers)
}

fn is_in_range(address: IpAddr, range: &str) -> Option<bool> {
    let (first, prefix) = range.split_once('/').map_or((range, None), |(first, prefix)| (first, Some(prefix)));
    let (differing, width) = match (address, first.parse().ok()?) {
        (IpAddr::V4(one), IpAddr::V4(other)) => ((one.to_bits() ^ other.to_bits()).leading_zeros(), 32),
        (IpAddr::V6(one), IpAddr::V6(other)) => ((one.to_bits() ^ other.to_bits()).leading_zeros(), 128),
        _ => return None,
    };
    Some(differing >= prefix.map_or(Some(width), |prefix| prefix.parse().ok())?)
}

/// A proxy forwards plain HTTP if the request's target is the whole address, and most allow tunnels only to port 443.
/// ureq always asks for a tunnel. So such a request is sent to the proxy itself, with a slash and the address as its path,
/// and this takes the slash off.
#[derive(Debug)]
#[cfg_attr(not(feature = "tls"), allow(dead_code))]
pub(super) struct Forwarding<T = ()>(pub T);

impl<In: Transport> Connector<In> for Forwarding {
    type Out = Forwarding<In>;

    fn connect(&self, _: &ConnectionDetails, inner: Option<In>) -> Result<Option<Self::Out>, ureq::Error> {
        Ok(inner.map(Forwarding))
    }
}

impl<T: Transport> Transport for Forwarding<T> {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.0.buffers()
    }

    fn transmit_output(&mut self, mut amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        let output = &mut self.0.buffers().output()[..amount];
        if let Some(start) = ["GET /http://", "POST /http://"].iter().find(|start| output.starts_with(start.as_bytes()))
        {
            let slash = start.len() - "/http://".len();
            output.copy_within(slash + 1.., slash);
            amount -= 1;
        }
        self.0.transmit_output(amount, timeout)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.0.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        self.0.is_open()
    }

    fn is_tls(&self) -> bool {
        self.0.is_tls()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(url: &str, environment: &str) -> String {
        let variable = |name: &str| {
            environment.split(';').find_map(|entry| entry.strip_prefix(name)?.strip_prefix('=')).map(String::from)
        };
        match proxy_for(&url.parse().unwrap(), variable) {
            Ok(proxy) => proxy.map_or("direct".into(), |proxy| format!("{}:{}", proxy.host(), proxy.port())),
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn each_scheme_has_its_own_variable() {
        for (environment, plain, secure) in [
            ("HTTPS_PROXY=s:1", "direct", "s:1"),
            ("HTTP_PROXY=h:1", "direct", "direct"),
            ("http_proxy=http://h;https_proxy=https://s;HTTPS_PROXY=other", "h:1080", "s:443"),
            ("http_proxy=;ALL_PROXY=http://user:secret@a:80/;https_proxy=s:1", "a:80", "s:1"),
            ("all_proxy=a:1;no_proxy=r.example;NO_PROXY=other", "direct", "direct"),
        ] {
            assert_eq!(["http://r.example", "https://r.example"].map(|url| chosen(url, environment)), [plain, secure]);
        }
        let refusal = chosen("http://r.example", "all_proxy=socks5://user:secret@a:1");
        assert!(refusal.starts_with("all_proxy is not") && !refusal.contains("secret"));
    }

    #[test]
    fn exceptions_are_domains_addresses_and_ranges() {
        let list = "one.example, .Two.example. three 10.8.0.0/13,::1,fd00::/8 192.0.2.1,*";
        for host in
            ["one.example", "a.b.one.example", "TWO.example.", "three", "10.15.0.9", "[::1]", "[fd12::1]", "192.0.2.1"]
        {
            assert!(is_excepted(host, list), "{host}");
        }
        for host in ["someone.example", "example", "10.16.0.1", "[fe00::1]", "192.0.2.10"] {
            assert!(!is_excepted(host, list) && is_excepted(host, "*"), "{host}");
        }
    }
}
