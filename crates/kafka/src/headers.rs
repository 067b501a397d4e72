//! A message's headers.

use rdkafka::message::Headers;

use tiestream_system::panics::catch_quietly;

/// The names and values. rdkafka panics at a name that is not UTF-8, and such a header is left out.
pub(super) fn headers_of(message: &impl rdkafka::Message) -> Vec<(&[u8], Option<&[u8]>)> {
    let Some(headers) = message.headers() else { return Vec::new() };
    let header = |at| catch_quietly(|| headers.try_get(at)).ok().flatten();
    (0..headers.count()).filter_map(header).map(|header| (header.key.as_bytes(), header.value)).collect()
}
