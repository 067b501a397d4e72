//! Notices a graph that is in two partitions, even on two machines.
//!
//! Each shard commits the fingerprints of some of its graphs with its offsets, and reads those of the others.

use std::collections::{BTreeMap, BTreeSet};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD as BASE64;

use tiestream_core::{Time, quoted};
use tiestream_system::metrics::METRICS;
use tiestream_system::throttle::Throttle;

/// A shard with more graphs shows them in turn. The offsets' metadata has little room.
const SAMPLE: usize = 64;

#[derive(Default)]
pub(super) struct SplitGraphDetector {
    /// Where the next sample starts among the graphs.
    cursor: usize,
    reported: BTreeSet<u64>,
    throttle: Throttle,
}

/// FNV-1a. Other releases compare these, so it must never change.
fn fingerprint(name: &str) -> u64 {
    name.bytes().fold(0xCBF2_9CE4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3))
}

impl SplitGraphDetector {
    /// Reports each of `graphs` that another partition's sample has, once. Returns this shard's next sample.
    pub fn compare(&mut self, graphs: &[&str], samples: &[(i32, String)], now: Time) -> String {
        let ours: BTreeMap<u64, &str> = graphs.iter().map(|&graph| (fingerprint(graph), graph)).collect();
        self.reported.retain(|print| ours.contains_key(print));
        for (partition, sample) in samples {
            let bytes = BASE64.decode(sample).unwrap_or_default();
            for print in bytes.as_chunks().0.iter().map(|&print| u64::from_le_bytes(print)) {
                let Some(graph) = ours.get(&print).filter(|_| self.reported.insert(print)) else { continue };
                METRICS.split_graphs.inc();
                if self.throttle.allows(now) {
                    tracing::warn!(
                        "graph {} is in partition {partition} too, so each shard has only a part of it: \
                         key its messages by graph, and add no partitions to the topic",
                        quoted(graph)
                    );
                }
            }
        }
        self.cursor = if self.cursor < ours.len() { self.cursor } else { 0 };
        let sample: Vec<u8> =
            ours.keys().skip(self.cursor).take(SAMPLE).flat_map(|print| print.to_le_bytes()).collect();
        self.cursor += SAMPLE;
        BASE64.encode(sample)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shared_graph_is_found_among_more_than_a_sample_holds() {
        let names = |prefix: &str| (0..300).map(|index| format!("{prefix}{index}")).chain(["both".into()]).collect();
        let [ours, theirs]: [Vec<String>; 2] = [names("a"), names("b")];
        let [ours, theirs] = [&ours, &theirs].map(|names| names.iter().map(String::as_str).collect::<Vec<_>>());
        let (mut here, mut there) = (SplitGraphDetector::default(), SplitGraphDetector::default());
        for _ in 0..5 {
            here.compare(&ours, &[(1, there.compare(&theirs, &[], Time::EPOCH))], Time::EPOCH);
        }
        assert_eq!(here.reported, [fingerprint("both")].into());
        assert_eq!(fingerprint("a"), 0xAF63_DC4C_8601_EC8C);
    }
}
