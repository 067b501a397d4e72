//! Logging in to the brokers: which mechanisms this build has, and the tokens of OAUTHBEARER.
//!
//! librdkafka asks for a new token only when a client is polled, and some of ours never are. So one thread gets the
//! tokens, and hands each to every client.

use std::collections::BTreeMap;
use std::ffi::{CString, c_char};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use rdkafka::admin::AdminClient;
use rdkafka::bindings::{rd_kafka_oauthbearer_set_token, rd_kafka_resp_err_t};
use rdkafka::config::FromClientConfigAndContext;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::producer::{BaseProducer, Producer};
use rdkafka::types::RDKafka;
use rdkafka::{ClientConfig, ClientContext};

use super::listener::{ClientEvents, warn};
use super::refused;
use tiestream_connectors::{HttpClient, TlsFiles, Token, TokenSource, parse_url};
use tiestream_core::quoted;
use tiestream_system::clock;
use tiestream_system::failure::UsageError;
use tiestream_system::threads::lock;

const METHOD: &str = "sasl.oauthbearer.method";
const URL: &str = "sasl.oauthbearer.token.endpoint.url";
const CLIENT: &str = "sasl.oauthbearer.client.id";
const SECRET: &str = "sasl.oauthbearer.client.secret";
const SCOPE: &str = "sasl.oauthbearer.scope";
const EXTENSIONS: &str = "sasl.oauthbearer.extensions";
const AUTHORITY: &str = "https.ca.location";
const COMMAND: &str = "sasl.oauthbearer.token.command";
/// The settings that we see to ourselves. All but the last have librdkafka's names and meanings.
pub(super) const TOKEN_KEYS: [&str; 8] = [METHOD, URL, CLIENT, SECRET, SCOPE, EXTENSIONS, AUTHORITY, COMMAND];

const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

pub(super) trait Client: Send + Sync + 'static {
    fn handle(&self) -> *mut RDKafka;
}

impl<C: ConsumerContext + 'static> Client for BaseConsumer<C> {
    fn handle(&self) -> *mut RDKafka {
        self.client().native_ptr()
    }
}

impl Client for BaseProducer<ClientEvents> {
    fn handle(&self) -> *mut RDKafka {
        self.client().native_ptr()
    }
}

impl Client for AdminClient<ClientEvents> {
    fn handle(&self) -> *mut RDKafka {
        self.inner().native_ptr()
    }
}

/// The clients that get their tokens from one source.
#[derive(Default)]
struct Holders {
    clients: Vec<Weak<dyn Client>>,
    token: Option<Token>,
    /// Names and values in turn.
    extensions: Vec<String>,
}

/// Every client is made here. One that has no brokers only has its settings checked, and gets no token.
pub(super) fn create<T, C>(config: &ClientConfig, context: C) -> Result<Arc<T>, UsageError>
where
    T: Client + FromClientConfigAndContext<C>,
    C: ClientContext,
{
    check_mechanism(config)?;
    let source = token_source(config)?;
    let mut native = config.clone();
    for key in TOKEN_KEYS {
        native.remove(key);
    }
    let client: Arc<T> = Arc::new(native.create_with_context(context).map_err(refused)?);
    if let Some(source) = source.filter(|_| config.get("bootstrap.servers").is_some()) {
        let holders = holders_for(config, source)?;
        let mut holders = lock(&holders);
        if let Some(token) = &holders.token {
            hand_over(&*client, token, &holders.extensions);
        }
        holders.clients.retain(|client| client.strong_count() > 0);
        holders.clients.push(Arc::<T>::downgrade(&client));
    }
    Ok(client)
}

fn mechanism(config: &ClientConfig) -> Option<&str> {
    let protocol = config.get("security.protocol")?;
    protocol.to_lowercase().starts_with("sasl").then(|| config.get("sasl.mechanism").unwrap_or("GSSAPI"))
}

fn check_mechanism(config: &ClientConfig) -> Result<(), UsageError> {
    let cure = match mechanism(config) {
        None | Some("PLAIN" | "SCRAM-SHA-256" | "SCRAM-SHA-512" | "OAUTHBEARER") => return Ok(()),
        Some("GSSAPI") if cfg!(feature = "kerberos") => return Ok(()),
        Some("GSSAPI") => "for Kerberos build with --features kerberos, and else set kafka.sasl.mechanism".into(),
        Some("AWS_MSK_IAM") => format!("use OAUTHBEARER, with kafka.{COMMAND}"),
        Some(_) => "set kafka.sasl.mechanism to PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER".into(),
    };
    let name = quoted(mechanism(config).unwrap_or_default());
    Err(UsageError(format!("this build lacks the SASL mechanism {name}: {cure}")))
}

fn token_source(config: &ClientConfig) -> Result<Option<TokenSource>, UsageError> {
    let get = |key| config.get(key).filter(|value| !value.is_empty());
    if mechanism(config) != Some("OAUTHBEARER") {
        let Some(key) = [URL, COMMAND].into_iter().find(|key| get(key).is_some()) else { return Ok(None) };
        let cure = "set kafka.security.protocol to SASL_SSL, and kafka.sasl.mechanism to OAUTHBEARER";
        return Err(UsageError(format!("kafka.{key} would have no effect: {cure}")));
    }
    if get(METHOD).is_some_and(|method| !["oidc", "default"].contains(&&*method.to_lowercase())) {
        return Err(UsageError(format!("kafka.{METHOD}: write oidc, or leave it out")));
    }
    extensions(config)?;
    let needed =
        |key| get(key).map(String::from).ok_or_else(|| UsageError(format!("kafka.{URL} needs kafka.{key} too")));
    match (get(URL), get(COMMAND)) {
        (Some(url), None) => {
            parse_url(url).map_err(|cure| UsageError(format!("kafka.{URL}: {cure}")))?;
            let authority = get(AUTHORITY).filter(|path| *path != "probe").map(Into::into);
            let http = HttpClient::new(&TlsFiles { authority, identity: None })?;
            let scope = get(SCOPE).map(String::from);
            Ok(Some(TokenSource::Issuer {
                http,
                url: url.into(),
                client: needed(CLIENT)?,
                secret: needed(SECRET)?,
                scope,
            }))
        }
        (None, Some(command)) => Ok(Some(TokenSource::Command(command.into()))),
        (None, None) if get("enable.sasl.oauthbearer.unsecure.jwt").is_some() => Ok(None),
        _ => Err(UsageError(format!("OAUTHBEARER needs tokens: set either kafka.{URL} or kafka.{COMMAND}"))),
    }
}

fn extensions(config: &ClientConfig) -> Result<Vec<String>, UsageError> {
    let mut words = Vec::new();
    for pair in config.get(EXTENSIONS).unwrap_or_default().split(',').filter(|pair| !pair.trim().is_empty()) {
        let wrong = || UsageError(format!("kafka.{EXTENSIONS}: write name=value, with commas between"));
        let (name, value) = pair.split_once('=').ok_or_else(wrong)?;
        words.extend([name.trim().into(), value.trim().into()]);
    }
    Ok(words)
}

/// The first call for some settings starts their thread, which lasts as long as the process.
fn holders_for(config: &ClientConfig, source: TokenSource) -> Result<Arc<Mutex<Holders>>, UsageError> {
    type Settings = [Option<String>; TOKEN_KEYS.len()];
    static ALL: Mutex<BTreeMap<Settings, Arc<Mutex<Holders>>>> = Mutex::new(BTreeMap::new());
    let settings = TOKEN_KEYS.map(|key| config.get(key).map(String::from));
    let mut all = lock(&ALL);
    if let Some(holders) = all.get(&settings) {
        return Ok(holders.clone());
    }
    let holders = Arc::new(Mutex::new(Holders { extensions: extensions(config)?, ..Holders::default() }));
    let shared = holders.clone();
    let started = std::thread::Builder::new().name("tokens".into()).spawn(move || keep_fresh(&source, &shared));
    started.map_err(|error| UsageError(format!("cannot start a thread: {error}")))?;
    Ok(all.entry(settings).or_insert(holders).clone())
}

fn keep_fresh(source: &TokenSource, holders: &Mutex<Holders>) {
    loop {
        match source.fetch() {
            Ok(token) => {
                let renewal = token.renewal;
                let mut holders = lock(holders);
                let clients: Vec<_> = holders.clients.iter().filter_map(Weak::upgrade).collect();
                for client in &clients {
                    hand_over(&**client, &token, &holders.extensions);
                }
                holders.token = Some(token);
                drop((holders, clients));
                // The clock may jump, as when a machine wakes.
                while clock::now() < renewal {
                    std::thread::sleep(Duration::from_millis(200));
                }
            }
            Err(error) => {
                warn(format_args!("{error:#}; trying again"));
                std::thread::sleep(PAUSE_AFTER_FAILURE);
            }
        }
    }
}

fn hand_over(client: &dyn Client, token: &Token, extensions: &[String]) {
    let text = |text: &String| CString::new(text.as_str()).unwrap_or_default();
    let value = text(&token.value);
    let extensions: Vec<CString> = extensions.iter().map(text).collect();
    let mut pointers: Vec<*const c_char> = extensions.iter().map(|word| word.as_ptr()).collect();
    let mut cause = [0u8; 256];
    #[allow(unsafe_code)]
    // SAFETY: the client lives while it is borrowed, and the call may be made from any thread. Every pointer is to a
    // string that ends in a zero and outlives the call, which copies what it keeps. Each count is that of its array.
    let outcome = unsafe {
        rd_kafka_oauthbearer_set_token(
            client.handle(),
            value.as_ptr(),
            token.expires.as_micros() / 1000,
            c"tiestream".as_ptr(),
            pointers.as_mut_ptr(),
            pointers.len(),
            cause.as_mut_ptr().cast(),
            cause.len(),
        )
    };
    if outcome != rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR {
        warn(format_args!("a token cannot be used: {}", String::from_utf8_lossy(&cause).trim_end_matches('\0')));
    }
}
