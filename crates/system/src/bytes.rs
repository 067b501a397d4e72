//! Reading the fields of a binary header.

/// The number that up to eight bytes spell, least significant first.
pub fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}
