//! A client of a schema registry that speaks Confluent's protocol.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::Deserialize;

use super::http::{HttpClient, basic_authorization, escaped};
use super::retry::RetryPolicy;
use super::tokens::{Token, TokenSource};
use tiestream_core::{Stop, printable, quoted};
use tiestream_formats::{RegisteredSchema, Registry, SchemaId, Subject};
use tiestream_system::clock;
use tiestream_system::failure::UsageError;

const ACCEPT: &str = "application/vnd.schemaregistry.v1+json, application/json";
/// The codes for a subject, a version and a schema that do not exist. Any other 404 may be a proxy's, or a wrong path's.
const NOT_FOUND: [u64; 3] = [40401, 40402, 40403];
/// Of the schemas that one refers to, directly or not: how many, and their bytes together.
const MAX_REFERENCES: usize = 256;
const MAX_TEXT: usize = 16 << 20;

#[derive(Clone)]
pub enum Credentials {
    None,
    Basic { user: String, password: String },
    Bearer(String),
    Tokens(TokenSource),
}

#[derive(Clone)]
pub struct RegistrySettings {
    /// The instances of one registry, which are tried in turn.
    pub urls: Vec<String>,
    pub credentials: Credentials,
    /// Further headers of each request.
    pub headers: Vec<(String, String)>,
    pub http: HttpClient,
}

struct Client {
    settings: RegistrySettings,
    /// A daemon waits until it is let in. Someone is watching any other command, so that ends.
    is_live: bool,
    stop: Stop,
    instance: usize,
    token: Option<Token>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Answer {
    schema: String,
    schema_type: Option<String>,
    references: Option<Vec<Reference>>,
    subject: Option<String>,
    #[serde(default)]
    rule_set: serde_json::Value,
}

impl Answer {
    /// Its references, last first. One that names no context is in this schema's, which is spelled `:.name:subject`.
    fn take_references(&mut self) -> impl Iterator<Item = Reference> {
        let context = self.subject.as_ref().and_then(|subject| subject.strip_prefix(":.")?.split_once(':'));
        let context = context.map_or(String::new(), |(name, _)| format!(":.{name}:"));
        let mut references = self.references.take().unwrap_or_default();
        references.truncate(MAX_REFERENCES);
        for reference in references.iter_mut().filter(|reference| !reference.subject.starts_with(":.")) {
            reference.subject.insert_str(0, &context);
        }
        references.into_iter().rev()
    }

    /// Whether Confluent's clients encrypt fields of such messages, or the whole.
    fn is_encrypted(&self) -> bool {
        let rules = ["domainRules", "encodingRules"].map(|kind| self.rule_set[kind].as_array());
        let encrypts = |rule: &serde_json::Value| rule["type"].as_str().is_some_and(|kind| kind.starts_with("ENCRYPT"));
        rules.into_iter().flatten().flatten().any(|rule| encrypts(rule) && rule["disabled"] != true)
    }
}

#[derive(Deserialize)]
struct Reference {
    name: String,
    subject: String,
    version: i64,
}

impl RegistrySettings {
    /// It makes no connection until a schema is wanted.
    pub(super) fn client(&self, is_live: bool, stop: &Stop) -> Box<dyn Registry> {
        let settings = self.clone();
        Box::new(Client { settings, is_live, stop: stop.clone(), instance: 0, token: None })
    }
}

impl Client {
    fn authorization(&mut self) -> Result<Option<String>> {
        Ok(match &self.settings.credentials {
            Credentials::None => None,
            Credentials::Basic { user, password } => Some(basic_authorization(user, password)),
            Credentials::Bearer(token) => Some(format!("Bearer {token}")),
            Credentials::Tokens(source) => {
                let fresh = self.token.take().filter(|token| clock::now() < token.renewal);
                let token = fresh.map_or_else(|| source.fetch(), Ok)?;
                Some(format!("Bearer {}", self.token.insert(token).value))
            }
        })
    }

    /// One question to one instance. `None` is the registry's word that there is no such thing.
    fn ask_once(&mut self, path: &str) -> Result<Option<Answer>> {
        let authorization = self.authorization()?;
        let url = &self.settings.urls[self.instance % self.settings.urls.len()];
        let mut headers = vec![("Accept", ACCEPT)];
        headers.extend(authorization.as_deref().map(|value| ("Authorization", value)));
        headers.extend(self.settings.headers.iter().map(|(name, value)| (&**name, &**value)));
        let reply = self.settings.http.get(&format!("{url}{path}"), &headers);
        let reply = reply.with_context(|| format!("cannot reach the schema registry at {url}"))?;
        let said = reply.body["message"].as_str().map_or(String::new(), |said| format!(", {}", quoted(said)));
        let refusal =
            |cure| format!("the schema registry at {url} answers {path} with status {}{said}: {cure}", reply.status);
        let cause = match reply.status {
            404 if reply.body["error_code"].as_u64().is_some_and(|code| NOT_FOUND.contains(&code)) => return Ok(None),
            408 | 429 | 500.. => bail!(refusal("it may be starting, or overloaded")),
            401 | 403 => {
                refusal("check registry.username and registry.password, or registry.token and registry.headers")
            }
            200 if let Ok(answer) = Answer::deserialize(&reply.body) => return Ok(Some(answer)),
            _ => {
                refusal("check that the address is that of Confluent's API, which Apicurio has under /apis/ccompat/v7")
            }
        };
        Err(if self.is_live { anyhow!(cause) } else { UsageError(cause).into() })
    }

    fn ask(&mut self, path: &str) -> Result<Option<Answer>> {
        RetryPolicy { stop: self.stop.clone(), limit: None }.retry(|| {
            self.ask_once(path).inspect_err(|_| {
                self.instance += 1;
                self.token = None;
                std::thread::sleep(Duration::from_millis(200));
            })
        })
    }

    /// Goes depth first and in the order listed, and the first of a name counts, as in Confluent's Java client. A
    /// reference that is gone is left out, and the schema then fails to be read, with that name.
    fn gather(&mut self, answer: &mut Answer) -> Result<Vec<(String, String)>> {
        let mut wanted: Vec<Reference> = answer.take_references().collect();
        let mut seen = BTreeMap::new();
        let mut found = Vec::new();
        let mut size = 0;
        while let Some(Reference { name, subject, version }) = wanted.pop() {
            if seen.len() == MAX_REFERENCES || size > MAX_TEXT {
                tracing::warn!("a schema refers to too much: {} and the rest are left out", printable(&name));
                break;
            }
            if let Some(&first) = seen.get(&name) {
                if first != version {
                    tracing::warn!(
                        "a schema refers to versions {first} and {version} of {}, and clients differ on which counts: \
                         taking {first}, as Java does",
                        printable(&name)
                    );
                }
                continue;
            }
            seen.insert(name.clone(), version);
            // A version that has been deleted softly still serves the messages that were written with it.
            if let Some(mut answer) =
                self.ask(&format!("/subjects/{}/versions/{version}?deleted=true", escaped(&subject)))?
            {
                size += answer.schema.len();
                answer.subject = Some(subject);
                wanted.extend(answer.take_references());
                found.push((name, answer.schema));
            }
        }
        Ok(found)
    }
}

impl Registry for Client {
    fn fetch(&mut self, id: SchemaId, subject: Subject) -> Result<Option<RegisteredSchema>> {
        // An address that names a context needs no subject, and Confluent refuses one that the schema is not under.
        let names_context = self.settings.urls.iter().all(|url| url.contains("/contexts/"));
        let path = match id {
            SchemaId::Number(_) if names_context => format!("/schemas/ids/{id}"),
            SchemaId::Number(_) => format!("/schemas/ids/{id}?subject={}", escaped(&subject.to_string())),
            SchemaId::Guid(_) => format!("/schemas/guids/{id}"),
        };
        let Some(mut answer) = self.ask(&path)? else {
            // Another instance may be further on.
            self.instance += 1;
            return Ok(None);
        };
        if answer.is_encrypted() {
            tracing::warn!(
                "schema {id} has a rule that encrypts, and nothing is decrypted here: an encrypted id is a new node in \
                 each message, so check with `tiestream inspect` that the ids are plain"
            );
        }
        let kind = answer.schema_type.take().unwrap_or_else(|| "AVRO".into());
        // JSON is read without its schema.
        let references = if kind == "JSON" { Vec::new() } else { self.gather(&mut answer)? };
        Ok(Some(RegisteredSchema { kind, text: answer.schema, references }))
    }
}
