//! Event time: when a tick may close. It knows nothing of graphs.

mod watermark;

pub(crate) use watermark::Watermark;
