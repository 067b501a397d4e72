//! The records of `tiestream compare`.

use tiestream_core::Time;
use tiestream_core::changes::DifferenceKind;
use tiestream_core::record::{Declared, RecordType, fields};

pub(crate) static COMPARISON: RecordType = RecordType::new("comparison", Comparison::FIELDS);
pub(crate) static DIFFERENCE: RecordType = RecordType::new("difference", Difference::FIELDS);

fields! {
    /// The sizes of the two windows that are compared. The second ends at `window_end`.
    pub(crate) struct Comparison {
        /// When the first begins.
        pub start: Time,
        /// When it ends and the second begins.
        pub at: Time,
        /// The contacts in the first.
        pub events_before: u64,
        /// The contacts in the second.
        pub events_after: u64,
        /// The nodes with a tie in the first.
        pub nodes_before: u64,
        /// The same in the second.
        pub nodes_after: u64,
        /// The ties in the first.
        pub edges_before: u64,
        /// The ties in the second.
        pub edges_after: u64,
    }

    /// One way in which they differ. Within a kind, the largest come first.
    pub(crate) struct Difference {
        /// What has happened.
        pub kind: DifferenceKind,
        /// Whom it is about: a node, a tie's ends, or three members of each of two communities or parts of one.
        pub nodes: Vec<String>,
        /// The two groups, if a file names them.
        pub groups: Vec<String>,
        /// How many nodes each of those two has.
        pub sizes: Vec<u32>,
        /// In the first window, the contacts of the node or the tie, or between the groups or the parts.
        pub before: u64,
        /// The same in the second.
        pub after: u64,
        /// What the second would have, with the same share of all contacts.
        pub expected: f64,
    }
}
