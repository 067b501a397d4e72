//! Graphs as XML, for other tools.

mod gexf;
mod graphml;

pub(crate) use gexf::write_gexf;
pub(crate) use graphml::{escaped, write_graphml};
