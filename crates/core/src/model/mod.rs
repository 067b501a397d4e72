//! The vocabulary that every other module shares: events, times, weights, and errors in options.
//!
//! An *event* says that one node contacted another, or adopted an item, at a time. Times and weights are whole numbers
//! of millionths, so that sums and comparisons are exact.

pub mod event;
pub mod option;
pub mod period;
pub mod time;
pub mod weight;
pub mod zone;
