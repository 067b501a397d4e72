//! CSV and its relatives, with any delimiter.
//!
//! A *layout* is the delimiter, the header if there is one, and each role's column. It is detected once, from the first
//! lines. `rows` then cuts the text by it, `sections` keeps out what follows the table, and `forms` reads what is no
//! table. `table` reads the lists that go with an analysis, and `write` writes records.

pub(super) mod attributes;
mod forms;
mod header;
pub(super) mod id_list;
pub(super) mod layout;
mod matrix_market;
mod rows;
pub(super) mod sections;
pub(super) mod split;
pub(super) mod table;
pub(super) mod write;
