//! Who may see node ids, which are personal data.

use std::net::IpAddr;

use axum::http::{HeaderMap, StatusCode, header};
use subtle::ConstantTimeEq;

use super::ApiError;

/// It has no `Debug`, since it holds a secret.
#[derive(Clone, Default)]
pub(crate) struct Access {
    pub token: Option<String>,
    /// The user has chosen to serve everyone who can connect.
    pub is_open: bool,
}

fn names_loopback(headers: &HeaderMap) -> bool {
    let authority =
        headers.get(header::HOST).and_then(|host| axum::http::uri::Authority::try_from(host.as_bytes()).ok());
    authority.is_some_and(|authority| {
        let host = authority.host().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost") || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
    })
}

impl Access {
    pub fn is_off(&self, on_loopback: bool) -> bool {
        !on_loopback && !self.is_open && self.token.is_none()
    }

    /// For the dashboard's files, which hold no data.
    pub fn check_page(&self, on_loopback: bool, headers: &HeaderMap) -> Result<(), ApiError> {
        let fault = match () {
            () if self.is_off(on_loopback) => {
                "the API and the dashboard are off on this address: set http.token, or http.allow_unauthenticated"
            }
            // A web page can point its own host name at this machine, but it cannot change the name that it sends.
            () if on_loopback && !names_loopback(headers) => {
                "on loopback only localhost and loopback addresses are answered"
            }
            () => return Ok(()),
        };
        Err(ApiError(StatusCode::FORBIDDEN, fault.into()))
    }

    pub fn check_data(&self, on_loopback: bool, headers: &HeaderMap) -> Result<(), ApiError> {
        self.check_page(on_loopback, headers)?;
        let given = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let given =
            given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map_or("", |(_, token)| token.trim());
        match &self.token {
            Some(token) if !bool::from(token.as_bytes().ct_eq(given.as_bytes())) => {
                Err(ApiError(StatusCode::UNAUTHORIZED, "send the header Authorization: Bearer TOKEN".into()))
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_is_served_only_on_loopback_with_a_token_or_by_choice() {
        let status = |on_loopback, token: Option<&str>, is_open, host: &str, bearer: &str| {
            let headers = [(header::HOST, host), (header::AUTHORIZATION, bearer)]
                .map(|(name, value)| (name, value.parse().unwrap()));
            let access = Access { token: token.map(String::from), is_open };
            access
                .check_data(on_loopback, &HeaderMap::from_iter(headers))
                .map_or_else(|refusal| refusal.0.as_u16(), |()| 200)
        };
        for host in ["localhost:9464", "127.0.0.1", "[::1]:80"] {
            assert_eq!(status(true, None, false, host, ""), 200);
        }
        for host in ["site.example", "localhost.site.example", "127.0.0.1.site.example", ""] {
            assert_eq!(status(true, None, false, host, ""), 403);
        }
        assert_eq!(status(false, None, false, "localhost", ""), 403);
        assert_eq!(status(false, None, true, "site.example", ""), 200);
        for (bearer, expected) in
            [("Bearer s3cr3t", 200), ("bearer s3cr3t", 200), ("Bearer s3cr3", 401), ("Basic s3cr3t", 401), ("", 401)]
        {
            assert_eq!(
                [
                    status(false, Some("s3cr3t"), false, "site.example", bearer),
                    status(true, Some("s3cr3t"), true, "localhost", bearer)
                ],
                [expected; 2]
            );
        }
    }
}
