//! A graph's window, compressed for sending to a worker.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::protocol::{compress, expand};
use crate::app::metrics::METRICS;
use crate::app::system::random::random_id;
use crate::model::time::Time;
use crate::snapshot::{Capture, Pair};

pub(crate) struct Packed {
    pub id: u64,
    pub bytes: Vec<u8>,
    pub nodes: usize,
    pub edges: usize,
    pub items: usize,
}

/// Like values lie together, which compresses best. It travels in postcard.
#[derive(Serialize, Deserialize)]
struct Columns<'a> {
    #[serde(borrow)]
    names: Vec<&'a str>,
    items: Vec<&'a str>,
    ends: Vec<[u32; 2]>,
    contacts: Vec<[u32; 2]>,
    /// Empty if they are the counts of contacts.
    weights: Vec<[f64; 2]>,
    adoptions: Vec<(u32, u32, i64)>,
    is_recent_sender: Vec<bool>,
}

impl Packed {
    pub fn new(Capture { names, pairs, items, adoptions, is_recent_sender }: Capture) -> Packed {
        let pack = || {
            let has_weights = pairs.iter().any(|pair| pair.weights != pair.contacts.map(f64::from));
            let columns = Columns {
                names: names.iter().map(|name| name.as_str()).collect(),
                items: items.iter().map(|item| item.as_str()).collect(),
                ends: pairs.iter().map(|pair| pair.ends).collect(),
                contacts: pairs.iter().map(|pair| pair.contacts).collect(),
                weights: pairs.iter().take_while(|_| has_weights).map(|pair| pair.weights).collect(),
                adoptions: adoptions.iter().map(|&(item, node, time)| (item, node, time.as_micros())).collect(),
                is_recent_sender,
            };
            compress(&postcard::to_stdvec(&columns).expect("lists of known length always serialise"))
        };
        let bytes = METRICS.time_job("pack", pack);
        Packed { id: random_id(), bytes, nodes: names.len(), edges: pairs.len(), items: items.len() }
    }
}

pub(super) fn unpack_capture(bytes: &[u8]) -> Result<Capture> {
    let plain = expand(bytes)?;
    let Columns { names, items, ends, contacts, weights, adoptions, is_recent_sender } = postcard::from_bytes(&plain)?;
    let is_node = |node: u32| (node as usize) < names.len();
    let is_whole = ends.len() == contacts.len()
        && (weights.is_empty() || weights.len() == ends.len())
        && ends.iter().all(|&[a, b]| a != b && is_node(a) && is_node(b))
        && weights.as_flattened().iter().all(|weight| weight.is_finite() && *weight >= 0.0)
        && adoptions.iter().all(|&(item, node, _)| (item as usize) < items.len() && is_node(node));
    ensure!(is_whole, "the snapshot contradicts itself");
    let pair = |(at, (ends, contacts)): (usize, ([u32; 2], [u32; 2]))| Pair {
        ends,
        contacts,
        weights: weights.get(at).copied().unwrap_or(contacts.map(f64::from)),
    };
    Ok(Capture {
        pairs: ends.into_iter().zip(contacts).enumerate().map(pair).collect(),
        names: names.into_iter().map(Into::into).collect(),
        items: items.into_iter().map(Into::into).collect(),
        adoptions: adoptions.into_iter().map(|(item, node, time)| (item, node, Time::from_micros(time))).collect(),
        is_recent_sender,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::snapshot::Snapshot;

    #[test]
    fn a_capture_comes_back_whole_and_no_change_of_a_byte_panics() {
        let pairs = vec![
            Pair { ends: [0, 1], contacts: [2, 0], weights: [0.25, 0.0] },
            Pair { ends: [2, 1], contacts: [1, 1], weights: [1.0; 2] },
        ];
        let (names, adoptions) = (vec!["a".into(), "b".into(), "c".into()], vec![(0, 2, Time::from_secs(-5))]);
        let capture = || Capture {
            names: names.clone(),
            pairs: pairs.clone(),
            items: vec!["x".into()],
            adoptions: adoptions.clone(),
            is_recent_sender: vec![true],
        };
        let bytes = Packed::new(capture()).bytes;
        assert_eq!(unpack_capture(&bytes).unwrap(), capture());
        let plain = expand(&bytes).unwrap();
        let changed = (0..plain.len())
            .flat_map(|at| [0, 1, 3, 0x7F, 0xFF].map(|byte| [&plain[..at], &[byte], &plain[at + 1..]].concat()));
        let built = changed.filter_map(|plain| unpack_capture(&compress(&plain)).ok()).map(Snapshot::build).count();
        assert!((1..5 * plain.len()).contains(&built));
    }
}
