//! A graph's window, compressed for sending to a worker.

use anyhow::{Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::protocol::{compress, expand};
use tiestream_core::{Capture, ContactLog, Pair, PairTimes, Span, Time, Timeline};
use tiestream_system::metrics::METRICS;
use tiestream_system::random::random_id;

pub(crate) struct Packed {
    pub id: u64,
    pub bytes: Vec<u8>,
    pub nodes: usize,
    pub edges: usize,
    pub items: usize,
}

/// The parts of a capture that are most of its size, and go along only if an analysis looks at them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extras {
    pub timeline: bool,
    pub log: bool,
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

/// It follows the columns, where a daemon of the first release has nothing. Times are in microseconds.
#[derive(Serialize, Deserialize)]
struct Times {
    end: i64,
    slice: i64,
    /// How long before `end`, for each end of each pair that has sent something.
    firsts: Vec<i64>,
    /// Of a fixed size, since most have few bits set and compress well so.
    slices: Vec<[u8; 8]>,
}

impl Times {
    fn new(timeline: &Timeline) -> Times {
        let firsts = timeline.pairs.iter().flat_map(|pair| pair.first).filter(|&first| first != Time::NEVER);
        Times {
            end: timeline.end.as_micros(),
            slice: timeline.slice.as_micros(),
            firsts: firsts.map(|first| (timeline.end - first).as_micros()).collect(),
            slices: timeline.pairs.iter().map(|pair| pair.slices.to_le_bytes()).collect(),
        }
    }

    /// `None` unless it fits these counts of contacts.
    fn into_timeline(self, contacts: &[[u32; 2]]) -> Option<Timeline> {
        let end = Time::from_micros(self.end);
        let mut firsts = self.firsts.into_iter().map(|age| end - Span::from_micros(age));
        let mut pairs = Vec::new();
        for (sent, slices) in contacts.iter().zip(self.slices) {
            let [one, other] = sent.map(|count| if count > 0 { firsts.next() } else { Some(Time::NEVER) });
            pairs.push(PairTimes { first: [one?, other?], slices: u64::from_le_bytes(slices) });
        }
        (pairs.len() == contacts.len()).then_some(Timeline { end, slice: Span::from_micros(self.slice), pairs })
    }
}

/// It follows the times, where daemons of the first two releases have nothing.
#[derive(Serialize, Deserialize)]
struct Contacts {
    /// The lists are empty if that is too many to follow.
    count: usize,
    /// Each one's pair, doubled, plus the end that sent it.
    senders: Vec<u32>,
    /// The microseconds since the one before, or since 1970.
    gaps: Vec<i64>,
}

impl Contacts {
    fn new(log: &ContactLog) -> Contacts {
        let mut contacts = Contacts { count: log.count, senders: Vec::new(), gaps: Vec::new() };
        let mut last = 0;
        if !log.is_too_long() {
            log.for_each(0u32.., |time, pair, sender| {
                contacts.senders.push(pair << 1 | sender as u32);
                contacts.gaps.push(time.as_micros() - std::mem::replace(&mut last, time.as_micros()));
            });
        }
        contacts
    }

    fn into_log(self, pairs: usize) -> ContactLog {
        ContactLog::new(self.count.max(self.gaps.len()), (0..pairs as u32).collect(), move |visit| {
            let mut time = Time::EPOCH;
            for (&sender, &gap) in self.senders.iter().zip(&self.gaps) {
                time = time + Span::from_micros(gap);
                visit(time, sender >> 1, sender as usize & 1);
            }
        })
    }
}

impl Packed {
    pub fn new(capture: Capture, extras: Extras) -> Packed {
        let Capture { names, pairs, items, adoptions, is_recent_sender, timeline, log, labels } = capture;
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
            let times = timeline.as_ref().filter(|_| extras.timeline).map(Times::new);
            let log = log.as_ref().filter(|_| extras.log).map(Contacts::new);
            compress(
                &postcard::to_stdvec(&(columns, times, log, Some(labels).filter(|labels| !labels.is_empty())))
                    .expect("lists of known length always serialise"),
            )
        };
        let bytes = METRICS.time_job("pack", pack);
        Packed { id: random_id(), bytes, nodes: names.len(), edges: pairs.len(), items: items.len() }
    }

    pub fn unpack(&self) -> Capture {
        unpack_capture(&self.bytes).expect("what was packed here can be unpacked")
    }
}

fn take_if_there<T: DeserializeOwned>(bytes: &[u8]) -> postcard::Result<(Option<T>, &[u8])> {
    if bytes.is_empty() { Ok((None, bytes)) } else { postcard::take_from_bytes(bytes) }
}

pub(super) fn unpack_capture(bytes: &[u8]) -> Result<Capture> {
    let plain = expand(bytes)?;
    let (columns, rest) = postcard::take_from_bytes(&plain)?;
    let Columns { names, items, ends, contacts, weights, adoptions, is_recent_sender } = columns;
    let (times, rest) = take_if_there::<Times>(rest)?;
    let (log, rest) = take_if_there::<Contacts>(rest)?;
    let log = log.map(|contacts| contacts.into_log(ends.len()));
    let labels = take_if_there::<Vec<(u64, bool)>>(rest)?.0.unwrap_or_default();
    let has_times = times.is_some();
    let timeline = times.and_then(|times| times.into_timeline(&contacts));
    let is_node = |node: u32| (node as usize) < names.len();
    let is_whole = has_times == timeline.is_some()
        && ends.len() == contacts.len()
        && (weights.is_empty() || weights.len() == ends.len())
        && (labels.is_empty() || labels.len() == ends.len())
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
        timeline,
        log,
        labels,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiestream_core::{Snapshot, brokers, spanners};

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
            labels: vec![(250_000, true), (2_000_000, false)],
            timeline: Some(Timeline {
                end: Time::from_secs(9),
                slice: Span::SECOND,
                pairs: [[Time::EPOCH, Time::NEVER], [Time::from_secs(3); 2]]
                    .map(|first| PairTimes { first, slices: 5 << 60 })
                    .into(),
            }),
            log: Some(ContactLog::new(4, vec![7, 2], |visit| {
                for (second, slot, sender) in [(0, 7, 0), (3, 2, 1), (2, 7, 0), (3, 2, 0)] {
                    visit(Time::from_secs(second), slot, sender);
                }
            })),
        };
        let bytes = Packed::new(capture(), Extras { timeline: true, log: true }).bytes;
        assert_eq!(unpack_capture(&bytes).unwrap(), capture());
        // Earlier releases wrote no marks for the parts that they lacked.
        let unlabelled = || Capture { labels: Vec::new(), ..capture() };
        let untimed = expand(&Packed::new(unlabelled(), Extras::default()).bytes).unwrap();
        for lacking in [1, 2, 3] {
            assert_eq!(
                unpack_capture(&compress(&untimed[..untimed.len() - lacking])).unwrap(),
                Capture { timeline: None, log: None, ..unlabelled() }
            );
        }
        let (mut timed, mut in_order) = (spanners::Options::default(), brokers::Options::default());
        (timed.algorithm, in_order.in_order) = (spanners::Algorithm::Timed, true);
        let plain = expand(&bytes).unwrap();
        let changed = (0..plain.len())
            .flat_map(|at| [0, 1, 3, 0x7F, 0xFF].map(|byte| [&plain[..at], &[byte], &plain[at + 1..]].concat()));
        let built = changed.filter_map(|plain| unpack_capture(&compress(&plain)).ok()).map(Snapshot::build);
        let built = built
            .inspect(|snapshot| _ = (spanners::find(snapshot, &timed), brokers::find(snapshot, &in_order)))
            .count();
        assert!((1..5 * plain.len()).contains(&built));
    }
}
