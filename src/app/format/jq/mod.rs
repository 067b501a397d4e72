//! `--jq`: a program that turns each row into events.

use std::fmt::{self, Write};

use jaq_core::load::{Arena, Error as LoadError, File, Loader};
use jaq_core::{Compiler, Ctx, Vars, data};
use jaq_json::Val;

use super::batch::Fault;
use super::json::nesting;
use crate::app::system::panics::catch_quietly;
use crate::model::event::Skip;
use crate::support::text::quoted;

/// What a program knows of a message beside its value.
pub(super) const VARIABLES: [&str; 4] = ["$key", "$headers", "$topic", "$timestamp"];
/// The parser takes a frame of the stack for each level.
const MAX_NESTING: usize = 100;
/// Of all that a program yields for one row. Each value counts for `OUTPUT_OVERHEAD` more than its text.
const MAX_OUTPUT: usize = 64 << 20;
const OUTPUT_OVERHEAD: usize = 64;

pub(crate) struct Program {
    pub text: String,
    /// Whether it gets a database's updates and deletes too.
    pub sees_changes: bool,
    filter: jaq_core::Filter<data::JustLut<Val>>,
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}

/// Text that refuses to grow beyond its room.
struct Bounded {
    text: String,
    room: usize,
}

impl Write for Bounded {
    fn write_str(&mut self, more: &str) -> fmt::Result {
        self.room = self.room.checked_sub(more.len()).ok_or(fmt::Error)?;
        self.text.write_str(more)
    }
}

fn describe(error: &LoadError<&str>) -> String {
    let (expected, found) = match error {
        LoadError::Lex(errors) => errors.first().map(|(expected, found)| (expected.as_str(), *found)),
        LoadError::Parse(errors) => errors.first().map(|(expected, found)| (expected.as_str(), *found)),
        LoadError::Io(_) => return "modules cannot be loaded: write their definitions into the program".into(),
    }
    .unwrap_or_default();
    format!("expected {expected} at {}", if found.is_empty() { "the end".into() } else { quoted(found) })
}

impl Program {
    pub fn compile(text: &str) -> Result<Program, String> {
        let arena = Arena::default();
        let loader = Loader::new(jaq_core::defs().chain(jaq_std::defs()).chain(jaq_json::defs()));
        let modules = loader
            .load(&arena, File { code: text, path: () })
            .map_err(|errors| errors.first().map_or_else(String::new, |(_, error)| describe(error)))?;
        let compiler = Compiler::default().with_funs(jaq_core::funs().chain(jaq_std::funs()).chain(jaq_json::funs()));
        let filter = compiler.with_global_vars(VARIABLES).compile(modules).map_err(|errors| {
            let first = errors.iter().flat_map(|(_, errors)| errors).next();
            first.map_or_else(String::new, |(name, kind)| format!("there is no {} {}", kind.as_str(), quoted(name)))
        })?;
        Ok(Program { text: text.into(), sees_changes: super::changes::names_operation(text), filter })
    }

    /// The JSON of each value but `null` that it yields for a row. An empty one of the `variables` is `null`.
    pub(super) fn run(&self, row: &str, variables: &[String; 4]) -> Result<Vec<String>, Fault> {
        let ran = catch_quietly(|| self.run_unguarded(row, variables));
        ran.unwrap_or_else(|_| Err(failure("it asks for what cannot be computed")))
    }

    fn run_unguarded(&self, row: &str, variables: &[String; 4]) -> Result<Vec<String>, Fault> {
        let variable = |json: &String| if json.is_empty() { Ok(Val::Null) } else { parse(json) };
        let variables = variables.iter().map(variable).collect::<Result<Vec<_>, _>>()?;
        let context = Ctx::<data::JustLut<Val>>::new(&self.filter.lut, Vars::new(variables));
        let too_much = || Fault::new(Skip::TooLong, "--jq yields over 64 MiB for this row: make it yield less");
        let mut outputs = Vec::new();
        let mut room = MAX_OUTPUT;
        for output in self.filter.id.run((context, parse(row)?)) {
            let value = output.map_err(|exit| match exit.get_err() {
                Ok(error) => failure(&quoted(&error.to_string())),
                Err(_) => failure("it halts"),
            })?;
            let mut json =
                Bounded { text: String::new(), room: room.checked_sub(OUTPUT_OVERHEAD).ok_or_else(too_much)? };
            write!(json, "{value}").map_err(|_| too_much())?;
            room = json.room;
            outputs.extend((value != Val::Null).then_some(json.text));
        }
        Ok(outputs)
    }
}

fn failure(cause: &str) -> Fault {
    Fault::malformed(format!("--jq fails on this row ({cause}): mend the program, or leave such rows out with select"))
}

fn parse(json: &str) -> Result<Val, Fault> {
    if nesting(json) > MAX_NESTING {
        return Err(Fault::new(Skip::TooLong, format!("the row is nested over {MAX_NESTING} deep: flatten it")));
    }
    let broken = |_| Fault::malformed("broken JSON: write each event as one complete object");
    jaq_json::read::parse_single(json.as_bytes()).map_err(broken)
}
