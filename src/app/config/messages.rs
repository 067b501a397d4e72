//! The settings that say which rows are wanted, and where the schemas of messages come from.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::values::{Result, Values};
use tiestream_connectors::{
    Credentials, HttpClient, RegistrySettings, SkippedMessages, TlsFiles, TokenSource, parse_header, parse_url,
};
use tiestream_core::quoted;
use tiestream_formats::{ColumnSpec, Condition, MAX_CONDITIONS, Program, Schema};
use tiestream_system::failure::UsageError;

const MAX_SCHEMA: u64 = 16 << 20;

pub(super) fn conditions(values: &Values) -> Result<Vec<Condition>> {
    let texts = values.list("input.where");
    if texts.len() > MAX_CONDITIONS {
        return Err(UsageError(format!("--where is given over {MAX_CONDITIONS} times: use --jq")));
    }
    let parse = |text: &String| text.parse().map_err(|cure| UsageError(format!("--where {}: {cure}", quoted(text))));
    let mut conditions: Vec<Condition> = texts.iter().map(parse).collect::<Result<_>>()?;
    if values.switch("input.fold_ids")? {
        conditions.iter_mut().for_each(Condition::ignore_case);
    }
    Ok(conditions)
}

pub(super) fn program(values: &Values) -> Result<Option<Arc<Program>>> {
    let program = values.read("input.jq", Program::compile)?;
    if program.is_some()
        && matches!(values.read("input.columns", ColumnSpec::parse)?, Some((ColumnSpec::Positions(_), _)))
    {
        return Err(values.invalid("input.columns", "with --jq, it names the fields of what the program yields"));
    }
    Ok(program.map(Arc::new))
}

pub(super) fn skipped(values: &Values) -> Result<SkippedMessages> {
    let id = |id: &str| {
        let is_id =
            id.parse::<u32>().is_ok() || (id.len() == 36 && id.chars().all(|c| c.is_ascii_hexdigit() || c == '-'));
        if is_id { Ok(id.to_lowercase()) } else { Err("write numbers or GUIDs, with commas between") }
    };
    let schemas = values.read("input.skip_schemas", |text| text.split(',').map(str::trim).map(id).collect())?;
    let offsets = values.read("input.skip_offsets", |text| text.split(',').map(str::parse).collect())?;
    Ok(SkippedMessages { schemas: schemas.unwrap_or_default(), offsets: offsets.unwrap_or_default() })
}

pub(super) fn schema(values: &Values) -> Result<Option<Arc<Schema>>> {
    if values.text("input.schema").is_some() && values.text("input.schema_registry").is_some() {
        return Err(
            values.invalid("input.schema", "it is for messages that name no schema: leave out it or --schema-registry")
        );
    }
    let read = |path: &str| {
        let mut bytes = Vec::new();
        let read = std::fs::File::open(path).and_then(|file| file.take(MAX_SCHEMA + 1).read_to_end(&mut bytes));
        if read.map_err(|error| error.to_string())? as u64 > MAX_SCHEMA {
            return Err("it is over 16 MiB, so it cannot be a schema".to_owned());
        }
        Schema::of_file(&bytes, Path::new(path), values.text("input.schema_message")).map(Arc::new)
    };
    values.read("input.schema", read)
}

pub(super) fn registry(values: &Values) -> Result<Option<RegistrySettings>> {
    let Some(urls) = values.read("input.schema_registry", |text| text.split(',').map(parse_url).collect())? else {
        return Ok(None);
    };
    let text = |key| values.text(key).map(String::from);
    let given = ["registry.username", "registry.password", "registry.token", "registry.token_command"].map(text);
    let credentials = match given {
        [None, None, None, None] => Credentials::None,
        [Some(user), password, None, None] => Credentials::Basic { user, password: password.unwrap_or_default() },
        [None, None, Some(token), None] => Credentials::Bearer(token),
        [None, None, None, Some(command)] => Credentials::Tokens(TokenSource::Command(command)),
        _ => {
            let choices = "registry.username with registry.password, or registry.token, or registry.token_command";
            return Err(UsageError(format!("the registry takes one way to log in: set {choices}")));
        }
    };
    let path = |key| values.text(key).map(PathBuf::from);
    let identity = match (path("registry.cert_file"), path("registry.key_file")) {
        (Some(certificate), Some(key)) => Some((certificate, key)),
        (None, None) => None,
        _ => return Err(UsageError("registry.cert_file and registry.key_file go together: set both".into())),
    };
    let http = HttpClient::new(&TlsFiles { authority: path("registry.ca_file"), identity })?;
    let headers = values.read("registry.headers", |text| text.split(',').map(parse_header).collect())?;
    Ok(Some(RegistrySettings { urls, credentials, headers: headers.unwrap_or_default(), http }))
}
