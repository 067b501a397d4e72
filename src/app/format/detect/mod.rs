//! Finding out what the user has not said: the character set, and which field has which role.
//!
//! `columns` goes by the fields' names. Where they do not tell, `guess` and `time_field` go by a sample of the values.

pub(super) mod charset;
pub(super) mod columns;
pub(super) mod guess;
pub(super) mod time_field;
