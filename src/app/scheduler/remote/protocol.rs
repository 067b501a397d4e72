//! What daemons and workers say to each other. A change of layout needs a new version in `chunks`.

use std::io::Read;

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::app::analyses::{Answer, Fields, Memory, Suite};
use tiestream_core::Share;

/// The most that a part of an envelope may expand to.
const MAX_UNPACKED: u64 = 8 << 30;

pub(super) fn compress(bytes: &[u8]) -> Vec<u8> {
    zstd::bulk::compress(bytes, 1).expect("compressing in memory cannot fail")
}

pub(super) fn expand(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut plain = Vec::new();
    zstd::Decoder::with_buffer(bytes)?.take(MAX_UNPACKED + 1).read_to_end(&mut plain)?;
    ensure!(plain.len() as u64 <= MAX_UNPACKED, "it expands to over {} GiB", MAX_UNPACKED >> 30);
    Ok(plain)
}

/// Compressed JSON, for what may gain fields.
pub(super) fn pack(value: &impl Serialize) -> Vec<u8> {
    let mut json = Vec::new();
    tiestream_formats::write_json(value, &mut json);
    compress(&json)
}

pub(super) fn unpack<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    Ok(serde_json::from_slice(&expand(bytes)?)?)
}

/// One share of one analysis of one graph. It travels in postcard.
#[derive(Serialize, Deserialize)]
pub(super) struct Job<'a> {
    /// The daemon, and the partition that it reads.
    pub reply_to: (u64, i32),
    /// The daemon's number for the job. It is the first eight bytes of the reply.
    pub ticket: u64,
    pub analysis: &'a str,
    pub share: Share,
    /// From `pack_settings`.
    pub job_settings: &'a [u8],
    /// A packed `Memory`, with the window's communities as one more member if the analysis uses them.
    pub memory: &'a [u8],
    /// The jobs of one snapshot have one id, so that a worker builds it once.
    pub snapshot_id: u64,
    pub snapshot: &'a [u8],
}

/// The answers or the reason for having none, and what the analysis remembers of the graph now.
pub(super) type Reply = (Result<Vec<Answer>, String>, Memory);

/// The daemon's settings for the analyses, with the tables of their files.
pub(super) fn pack_settings(settings: &[(String, String)], suite: &Suite) -> Vec<u8> {
    let mut fields = Fields::default();
    fields.put("settings", &settings);
    suite.analyses.iter().for_each(|analysis| analysis.send_files(&mut fields));
    pack(&fields)
}

pub(super) fn unpack_settings(bytes: &[u8]) -> Result<Suite> {
    let fields: Fields = unpack(bytes)?;
    let settings: Vec<_> = fields.get("settings")?;
    let mut suite = crate::app::config::suite_from(&settings).context("upgrade the workers before the daemons")?;
    suite.receive_files(&fields)?;
    Ok(suite)
}
