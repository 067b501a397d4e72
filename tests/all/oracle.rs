//! Slow, obvious answers.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;
use tiestream::Weighting;

pub type Pair = (String, String);
/// Weights are in millionths.
pub type Edges = BTreeMap<Pair, u128>;

#[derive(Clone, Debug)]
pub struct Contact {
    pub src: String,
    pub dst: String,
    pub time: i64,
    pub weight: f64,
}

impl Contact {
    pub fn line(&self) -> String {
        format!("{} {} {}\n", self.src, self.dst, self.time)
    }
}

pub fn lines(contacts: &[Contact]) -> String {
    contacts.iter().map(Contact::line).collect()
}

/// The `src dst time` lines of `text` that are not self-loops, by time.
pub fn parse_contacts(text: &str) -> Vec<Contact> {
    let contact = |line: &str| {
        let fields: Vec<&str> = line.split(' ').collect();
        Contact { src: fields[0].into(), dst: fields[1].into(), time: fields[2].parse().unwrap(), weight: 1.0 }
    };
    let mut contacts: Vec<_> = text.lines().map(contact).filter(|contact| contact.src != contact.dst).collect();
    contacts.sort_by_key(|contact| contact.time);
    contacts
}

pub fn pair(a: &str, b: &str) -> Pair {
    (a.min(b).into(), a.max(b).into())
}

pub fn aggregate<'a>(
    contacts: impl IntoIterator<Item = &'a Contact>,
    weighting: Weighting,
    decay_seconds: f64,
) -> Edges {
    let mut by_pair = BTreeMap::<Pair, Vec<&Contact>>::new();
    contacts.into_iter().for_each(|contact| by_pair.entry(pair(&contact.src, &contact.dst)).or_default().push(contact));
    let exact = |weight: f64| (weight * 1e6).round() as u128;
    let weigh = |mut contacts: Vec<&Contact>| match weighting {
        Weighting::Count => exact(contacts.len() as f64),
        Weighting::Sum => contacts.iter().map(|contact| exact(contact.weight)).sum(),
        Weighting::Decay => {
            contacts.sort_by_key(|contact| contact.time);
            contacts.windows(2).map(|two| exact(((two[0].time - two[1].time) as f64 / decay_seconds).exp())).sum()
        }
        _ => exact(1.0),
    };
    by_pair.into_iter().map(|(pair, contacts)| (pair, weigh(contacts))).collect()
}

/// The pairs among `chosen` that share a node and whose far ends `edges` does not join.
pub fn wedges<'a>(chosen: impl IntoIterator<Item = &'a Pair>, edges: &Edges) -> BTreeSet<[Pair; 2]> {
    let mut neighbours = BTreeMap::<&str, BTreeSet<&str>>::new();
    for (a, b) in chosen {
        neighbours.entry(a).or_default().insert(b);
        neighbours.entry(b).or_default().insert(a);
    }
    let mut found = BTreeSet::new();
    for (centre, ends) in neighbours {
        let open = ends
            .iter()
            .flat_map(|a| ends.iter().map(move |b| (a, b)))
            .filter(|(a, b)| a < b && !edges.contains_key(&pair(a, b)));
        found.extend(open.map(|(a, b)| [pair(centre, a), pair(centre, b)]));
    }
    found
}

/// The least weak weight, by trying both edges of each uncovered wedge.
pub fn optimum(edges: &Edges) -> u128 {
    fn cover(wedges: &[[usize; 2]], weights: &[u128], weak: u64) -> u128 {
        let Some(open) = wedges.iter().find(|wedge| wedge.iter().all(|edge| weak >> edge & 1 == 0)) else { return 0 };
        open.iter().map(|&edge| weights[edge] + cover(wedges, weights, weak | 1 << edge)).min().unwrap()
    }
    let index = |edge: Pair| edges.keys().position(|other| *other == edge).unwrap();
    let wedges: Vec<_> = wedges(edges.keys(), edges).into_iter().map(|wedge| wedge.map(index)).collect();
    cover(&wedges, &edges.values().copied().collect::<Vec<_>>(), 0)
}

pub fn seconds(time: &Value) -> i64 {
    time.as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second()
}

/// The ticks at which one of these contacts enters or leaves, up to `last`.
pub fn ticks(contacts: &[Contact], window: i64, slide: i64, last: i64) -> Vec<i64> {
    let entries = contacts.iter().map(|contact| (contact.time.div_euclid(slide) + 1) * slide);
    let all: BTreeSet<i64> = entries.flat_map(|tick| [tick, tick + window]).filter(|&tick| tick <= last).collect();
    all.into_iter().collect()
}

/// Checks one graph's records against its sorted contacts, under `count`: every tick up to the last is there once
/// and in order, each summary is right, and folding the ties gives a valid labelling. Returns the last tick.
#[track_caller]
pub fn check_records(records: &[Value], contacts: &[Contact], window: i64, slide: i64) -> i64 {
    let (mut strong, mut seen) = (BTreeSet::new(), Vec::new());
    for record in records {
        match record["type"].as_str().unwrap() {
            "reset" => strong.clear(),
            "tie" => {
                let tie = pair(record["a"].as_str().unwrap(), record["b"].as_str().unwrap());
                let changed = if record["label"] == "strong" { strong.insert(tie) } else { strong.remove(&tie) };
                assert!(changed, "this changes nothing: {record}");
            }
            "window" => {
                let end = seconds(&record["window_end"]);
                let [from, to] =
                    [end - window, end].map(|time| contacts.partition_point(|contact| contact.time < time));
                let edges = aggregate(&contacts[from..to], Weighting::Count, 1.0);
                let nodes: BTreeSet<_> = edges.keys().flat_map(|(a, b)| [a, b]).collect();
                let weight: u128 = strong
                    .iter()
                    .map(|tie| edges.get(tie).unwrap_or_else(|| panic!("{tie:?} is gone at {record}")))
                    .sum();
                let weight = (weight / 1_000_000) as usize;
                let expected = [to - from, nodes.len(), edges.len(), strong.len(), weight, to - from - weight];
                let found = ["events", "nodes", "edges", "strong_edges", "strong_weight", "weak_weight"];
                assert_eq!(found.map(|name| record[name].as_u64().unwrap() as usize), expected, "{record}");
                assert!(
                    record["weak_weight"].as_u64() <= record["lower_bound"].as_u64().map(|bound| 2 * bound),
                    "{record}"
                );
                assert_eq!(wedges(&strong, &edges), BTreeSet::new(), "{record}");
                seen.push(end);
            }
            _ => {}
        }
    }
    let last = *seen.last().expect("at least one tick");
    let expected = ticks(contacts, window, slide, last);
    assert_eq!(seen.iter().zip(&expected).find(|(seen, expected)| seen != expected), None, "the first wrong tick");
    last
}
