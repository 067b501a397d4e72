//! What goes in, and why some of it is left out.

use super::time::Time;

/// The graph of an event that names none.
pub const DEFAULT_GRAPH: &str = "default";

/// The largest weight of one event.
pub const MAX_WEIGHT: f64 = 1e12;

/// A contact from `src` to `dst`, an adoption of `item` by `src`, or both.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Event<'a> {
    /// Who made the contact or adopted the item.
    pub src: &'a str,
    /// Who was contacted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dst: Option<&'a str>,
    /// When. Only a window that holds everything and has no slide can do without.
    pub time: Option<Time>,
    /// What the event adds to its edge under [`Weighting::Sum`](crate::Weighting::Sum): 1 if absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weight: Option<f64>,
    /// What `src` adopted, such as a hashtag or a product.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub item: Option<&'a str>,
    /// The independent graph that the event belongs to.
    #[serde(skip_serializing_if = "is_default")]
    pub graph: &'a str,
}

/// An event that is a contact and no more.
#[derive(Clone, Copy)]
pub struct NamedContact<'a> {
    pub ends: [&'a str; 2],
    pub time: Time,
}

/// Whether two names of graphs are equal. Most are the default, and comparing with a constant needs no call.
#[inline(always)]
pub fn is_same_graph(one: &str, other: &str) -> bool {
    (one == DEFAULT_GRAPH && other == DEFAULT_GRAPH) || one == other
}

fn is_default(graph: &&str) -> bool {
    *graph == DEFAULT_GRAPH
}

impl<'a> Event<'a> {
    /// A contact in the default graph.
    pub fn contact(src: &'a str, dst: &'a str, time: Time) -> Event<'a> {
        Event { src, dst: Some(dst), time: Some(time), weight: None, item: None, graph: DEFAULT_GRAPH }
    }

    /// An adoption in the default graph.
    pub fn adoption(src: &'a str, item: &'a str, time: Time) -> Event<'a> {
        Event { src, dst: None, time: Some(time), weight: None, item: Some(item), graph: DEFAULT_GRAPH }
    }

    #[doc(hidden)]
    #[inline]
    pub fn new(
        src: &'a str,
        dst: Option<&'a str>,
        time: Option<Time>,
        weight: Option<f64>,
        item: Option<&'a str>,
        graph: &'a str,
    ) -> Event<'a> {
        Event { src, dst, time, weight, item, graph }
    }

    /// The same event with a weight.
    pub fn with_weight(self, weight: f64) -> Event<'a> {
        Event { weight: Some(weight), ..self }
    }

    /// The same event in another graph.
    pub fn in_graph(self, graph: &'a str) -> Event<'a> {
        Event { graph, ..self }
    }
}

/// Why a row or an event was left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Skip {
    /// The text is not an event.
    #[error("the event has no dst and no item")]
    Malformed,
    /// A line, a message or an id is over its limit.
    #[error("the event is too long")]
    #[doc(hidden)]
    TooLong,
    /// The time is missing, unreadable, or outside the years 1 to 8999.
    #[error("the event has no time in the years 1 to 8999")]
    BadTime,
    /// The weight is not a number from 0 to 10¹².
    #[error("the weight is not from 0 to 10^12")]
    BadWeight,
    /// `src` and `dst` are the same node.
    #[error("src and dst are the same")]
    SelfLoop,
    /// The event has left the window by the next tick.
    #[error("the event has left the window")]
    TooOld,
    /// The event is more than an hour ahead of the clock.
    #[error("the event is over an hour ahead of the clock")]
    #[doc(hidden)]
    Future,
    /// The event jumped ahead of the stream, and the input ended before time got there.
    #[error("the event is far ahead of those around it")]
    #[doc(hidden)]
    Stray,
    /// The event is before `--from` or not before `--until`.
    #[error("the event is outside the time range")]
    #[doc(hidden)]
    OutOfRange,
    /// `--where` or `--jq` leaves the row out.
    #[error("a filter leaves the row out")]
    #[doc(hidden)]
    Filtered,
    /// A database's change of a row that was there already.
    #[error("the change is an update or a delete")]
    #[doc(hidden)]
    NotInsert,
    /// A message without a value.
    #[error("the message is a tombstone")]
    #[doc(hidden)]
    Tombstone,
    /// `--exclude` names one of its ends.
    #[error("an id is excluded")]
    #[doc(hidden)]
    Excluded,
}

impl Skip {
    /// In the order of their numbers.
    #[doc(hidden)]
    pub const ALL: [Skip; 13] = {
        use Skip::*;
        [
            Malformed, TooLong, BadTime, BadWeight, SelfLoop, TooOld, Future, Stray, OutOfRange, Filtered, NotInsert,
            Tombstone, Excluded,
        ]
    };

    /// As it follows a count of rows.
    #[doc(hidden)]
    pub fn in_words(self) -> &'static str {
        match self {
            Skip::Malformed => "unreadable",
            Skip::TooLong => "too long",
            Skip::BadTime => "without a usable time",
            Skip::BadWeight => "without a usable weight",
            Skip::SelfLoop => "self-loops",
            Skip::TooOld => "older than the window",
            Skip::Future => "over an hour ahead of the clock",
            Skip::Stray => "far ahead of the events around them",
            Skip::OutOfRange => "outside the time range",
            Skip::Filtered => "left out by a filter",
            Skip::NotInsert => "updates and deletes",
            Skip::Tombstone => "tombstones",
            Skip::Excluded => "of excluded ids",
        }
    }

    /// Whether the input is at fault, so that `--on-error fail` stops at it.
    #[doc(hidden)]
    pub fn is_error(self) -> bool {
        matches!(self, Skip::Malformed | Skip::TooLong | Skip::BadTime | Skip::BadWeight)
    }
}
