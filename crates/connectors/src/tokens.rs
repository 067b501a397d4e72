//! Bearer tokens: from an issuer, by OAuth's grant of client credentials, or from a command.

use std::io::Read;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::Engine as _;
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::Value;

use super::http::{HttpClient, basic_authorization, escaped};
use tiestream_core::{Span, Time, quoted};
use tiestream_system::clock;

const COMMAND_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_OUTPUT: u64 = 64 << 10;
/// Of a token that does not say how long it lasts. Those of Amazon MSK last three times as long.
const USUAL_LIFE: Span = Span::from_secs(300);

#[derive(Clone)]
pub enum TokenSource {
    Issuer {
        http: HttpClient,
        url: String,
        client: String,
        secret: String,
        scope: Option<String>,
    },
    /// For the shell. It prints the token, or JSON as an issuer would give it.
    Command(String),
}

/// It has no `Debug`, since it is a secret.
#[derive(Clone)]
pub struct Token {
    pub value: String,
    pub expires: Time,
    /// When to get the next.
    pub renewal: Time,
}

impl TokenSource {
    pub fn fetch(&self) -> Result<Token> {
        match self {
            TokenSource::Issuer { http, url, client, secret, scope } => {
                let mut form = vec![("grant_type", "client_credentials")];
                form.extend(scope.as_deref().map(|scope| ("scope", scope)));
                // RFC 6749, 2.3.1: both are encoded as in a form first.
                let [client, secret] = [client, secret].map(|text| escaped(text).replace("%20", "+"));
                let reply = http.post_form(url, &basic_authorization(&client, &secret), &form);
                let reply = reply.with_context(|| format!("cannot get a token from {url}"))?;
                let error = quoted(reply.body["error"].as_str().unwrap_or_default());
                let cure = "check the client's id, secret and scope";
                ensure!(reply.status == 200, "{url} gives no token (status {}, {error}): {cure}", reply.status);
                token_of(&reply.body, clock::now()).with_context(|| format!("the answer of {url}"))
            }
            TokenSource::Command(command) => {
                let output = run(command).context("the command for tokens failed")?;
                let answer = serde_json::from_str(&output).ok().filter(Value::is_object);
                let answer = answer.unwrap_or_else(|| serde_json::json!({ "access_token": output.trim() }));
                token_of(&answer, clock::now()).context("what the command for tokens printed")
            }
        }
    }
}

/// Its complaints go straight to our standard error.
fn run(command: &str) -> Result<String> {
    let mut shell = Command::new("sh");
    let mut child = shell.args(["-c", command]).stdin(Stdio::null()).stdout(Stdio::piped()).process_group(0).spawn()?;
    let group = Pid::from_child(&child);
    let (sender, ended) = crossbeam_channel::bounded(1);
    let wait = move || {
        let mut output = String::new();
        let read = child.stdout.take().map(|pipe| pipe.take(MAX_OUTPUT).read_to_string(&mut output)).transpose();
        _ = sender.send(child.wait().and_then(|status| read.map(|_| (status, output))));
    };
    std::thread::Builder::new().name("token".into()).spawn(wait)?;
    let Ok(outcome) = ended.recv_timeout(COMMAND_TIMEOUT) else {
        _ = kill_process_group(group, Signal::KILL);
        bail!("it took over {} seconds", COMMAND_TIMEOUT.as_secs());
    };
    let (status, output) = outcome?;
    ensure!(status.success(), "{status}: run it by hand to see why");
    Ok(output)
}

/// A token ends when the answer says, or when it says itself as a JSON Web Token, whichever is first.
fn token_of(answer: &Value, now: Time) -> Result<Token> {
    let value = answer["access_token"].as_str().or(answer["token"].as_str());
    let value = value.filter(|value| !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_graphic()));
    let value = value.ok_or_else(|| anyhow!("it has no token: give one word, or JSON with an access_token"))?;
    let seconds =
        |count: &Value| count.as_f64().or_else(|| count.as_str()?.parse().ok()).map(|count| (count * 1e6) as i64);
    let claims =
        value.split('.').nth(1).and_then(|part| base64::engine::general_purpose::URL_SAFE_NO_PAD.decode(part).ok());
    let claims: Value = claims.and_then(|claims| serde_json::from_slice(&claims).ok()).unwrap_or_default();
    let stated = seconds(&answer["expires_in"]).map(|micros| now + Span::from_micros(micros));
    let expires =
        stated.into_iter().chain(seconds(&claims["exp"]).map(Time::from_micros)).min().unwrap_or(now + USUAL_LIFE);
    ensure!(expires > now, "its token expired at {expires}: check the clocks");
    // Kafka renews a connection's session at four fifths of the token's life, and must find a new one then.
    let renewal = now + Span::from_micros((expires - now).as_micros() / 2);
    Ok(Token { value: value.into(), expires, renewal })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_token_ends_at_the_earliest_time_that_is_stated() {
        let end =
            |answer| token_of(&answer, Time::from_secs(1000)).ok().map(|token| token.expires.as_micros() / 1_000_000);
        let jwt = format!("e30.{}.", base64::engine::general_purpose::URL_SAFE_NO_PAD.encode(r#"{"exp":1060}"#));
        assert_eq!(end(json!({"access_token": "opaque"})), Some(1300));
        assert_eq!(end(json!({"token": "opaque", "expires_in": "900"})), Some(1900));
        assert_eq!(end(json!({"access_token": jwt, "expires_in": 900})), Some(1060));
        assert_eq!(end(json!({"access_token": jwt, "expires_in": 30})), Some(1030));
        assert_eq!(end(json!({"access_token": jwt, "expires_in": 0})), None);
        assert_eq!(end(json!({"access_token": "please log in"})), None);
    }

    #[test]
    fn a_command_gives_a_token_only_if_it_succeeds() {
        let fetch = |command: &str| TokenSource::Command(command.into()).fetch().ok().map(|token| token.value);
        assert_eq!(fetch("echo abc").as_deref(), Some("abc"));
        assert_eq!(fetch(r#"echo '{"access_token": "abc"}'"#).as_deref(), Some("abc"));
        assert_eq!([fetch("echo abc; false"), fetch("true"), fetch("yes")], [None, None, None]);
    }
}
