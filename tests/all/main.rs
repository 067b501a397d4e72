//! The tests of the library and the program from outside. They share one binary, so that it is linked once.

mod analyses;
mod api;
mod broker;
mod checkpoints;
mod current_ties;
mod exports;
mod files;
mod filters;
mod kafka;
mod kafka_crashes;
mod kafka_faults;
mod kafka_output;
mod kafka_time;
mod library;
mod live;
mod oracle;
mod papers;
mod properties;
mod reading;
mod real_analyses;
mod real_data;
mod replay;
mod settings;
mod shards;
mod support;
mod workers;
