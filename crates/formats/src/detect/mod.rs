//! Finding out what the user has not said: the character set, and which field has which role.
//!
//! `columns` and `pairs` go by the fields' names. Where those do not tell, `evidence` and `time_field` go by a sample of
//! the values, whatever the format. `guess` adds the usual orders of columns that have no names.
//!
//! Two rules keep a guess honest. `doubts` accounts for all that a reading passes over, and `advice` offers only flags
//! that it has tried. `foreign` knows the formats that are not read.

pub(super) mod advice;
pub(super) mod charset;
pub(super) mod columns;
pub(super) mod doubts;
pub(super) mod evidence;
pub(super) mod foreign;
pub(super) mod guess;
mod pairs;
pub(super) mod sample;
pub(super) mod time_field;
mod words;
