//! `--jq`: a program that turns each row into events. `limits` and `guards` bound what a row can make it do.

mod guards;
mod limits;

use std::fmt::{self, Write};

use jaq_core::load::parse::Def;
use jaq_core::load::{Arena, Error as LoadError, File, Loader};
use jaq_core::{Compiler, Ctx, Vars};
use jaq_json::Val;

use super::batch::{Blame, Fault, Place};
use guards::MAX_NESTING;
use limits::{Excess, Meter, Metering, within_limits};
use tiestream_core::{Skip, quoted};
use tiestream_system::activity::Activity;

/// What a program knows of a message beside its value.
pub(super) const VARIABLES: [&str; 4] = ["$key", "$headers", "$topic", "$timestamp"];
/// Of all that a program yields for one row. Each value counts for `OUTPUT_OVERHEAD` more than its text.
const MAX_OUTPUT: usize = 64 << 20;
const OUTPUT_OVERHEAD: usize = 64;

pub struct Program {
    pub text: String,
    /// Whether it gets a database's updates and deletes too.
    pub sees_changes: bool,
    filter: jaq_core::Filter<Metering>,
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

/// Compiles `code`, which may call `main`.
fn compile<'s>(
    code: &'s str,
    main: Option<Def<&'s str>>,
    arena: &'s Arena,
) -> Result<jaq_core::Filter<Metering>, String> {
    let theirs = jaq_core::defs().chain(jaq_std::defs()).chain(jaq_json::defs());
    // The map shortens the lifetime of jaq's definitions to that of ours.
    #[allow(clippy::map_identity)]
    let loader = Loader::new(guards::definitions().chain(theirs).map(|it| -> Def<&'s str> { it }).chain(main));
    let modules = loader
        .load(arena, File { code, path: () })
        .map_err(|errors| errors.first().map_or_else(String::new, |(_, error)| describe(error)))?;
    let compiler = Compiler::default().with_funs(guards::functions()).with_global_vars(VARIABLES);
    compiler.compile(modules).map_err(|errors| {
        let first = errors.iter().flat_map(|(_, errors)| errors).next();
        first.map_or_else(String::new, |(name, kind)| format!("there is no {} {}", kind.as_str(), quoted(name)))
    })
}

impl Program {
    pub fn compile(text: &str) -> Result<Program, String> {
        let arena = Arena::default();
        // A program can be rewritten only as a definition. One that does not parse goes as it is, for its error.
        let filter = match jaq_core::load::parse(text, |parser| parser.term()) {
            Some(mut body) => {
                guards::guard_products(&mut body);
                compile("_main", Some(Def { name: "_main", args: Vec::new(), body }), &arena)?
            }
            None => compile(text, None, &arena)?,
        };
        Ok(Program { text: text.into(), sees_changes: super::changes::names_operation(text), filter })
    }

    /// The JSON of each value but `null` that it yields for a row. An empty one of the `variables` is `null`.
    pub(super) fn run(&self, row: &str, variables: &[String; 4], place: Place) -> Result<Vec<String>, Fault> {
        let run = || within_limits(&self.filter.lut, |meter| self.run_metered(row, variables, meter));
        let activity = Activity::current();
        let outcome = activity.at(place.position, run);
        activity.note_outcome(outcome.is_ok());
        outcome.unwrap_or_else(|excess| {
            let blame =
                if matches!(excess, Excess::Nesting | Excess::Panic) { Blame::Row } else { Blame::RowOrProgram };
            Err(failure(&excess.to_string()).blaming(blame))
        })
    }

    /// As a condition: the first value that it yields for this JSON which is neither `false` nor `null`.
    pub fn verdict(&self, json: &str) -> Result<Option<serde_json::Value>, String> {
        let outcome = within_limits(&self.filter.lut, |meter| self.run_metered(json, &Default::default(), meter));
        let gist = |fault: Fault| match fault.cause.strip_prefix(FAILS[0]).and_then(|rest| rest.strip_suffix(FAILS[1]))
        {
            Some(cause) => cause.to_owned(),
            None => "it yields too much".into(),
        };
        let outputs = outcome.map_err(|excess| excess.to_string())?.map_err(gist)?;
        Ok(outputs.iter().find(|output| *output != "false").map(|json| serde_json::from_str(json).unwrap_or_default()))
    }

    fn run_metered<'a>(&self, row: &str, variables: &[String; 4], meter: &'a Meter<'a>) -> Result<Vec<String>, Fault> {
        let variable = |json: &String| if json.is_empty() { Ok(Val::Null) } else { parse(json) };
        let variables = variables.iter().map(variable).collect::<Result<Vec<_>, _>>()?;
        let context = Ctx::<Metering>::new(meter, Vars::new(variables));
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

/// What stands around the cause of a failure.
const FAILS: [&str; 2] = ["--jq fails on this row (", "): mend the program, or leave such rows out with select"];

fn failure(cause: &str) -> Fault {
    Fault::malformed(FAILS.join(cause))
}

fn parse(json: &str) -> Result<Val, Fault> {
    if guards::is_too_deep(json.as_bytes()) {
        return Err(Fault::new(Skip::TooLong, format!("the row is nested over {MAX_NESTING} deep: flatten it")));
    }
    let broken = |_| Fault::malformed("broken JSON: write each event as one complete object");
    jaq_json::read::parse_single(json.as_bytes()).map_err(broken)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(program: &str, row: &str) -> String {
        let outputs = Program::compile(program).unwrap().run(row, &Default::default(), Place::default());
        outputs.map_or_else(|fault| fault.cause, |outputs| outputs.join(" "))
    }

    #[test]
    fn the_stand_ins_give_what_jq_gives() {
        for (program, expected) in [
            ("(1, 2) * (10, 100)", "10 100 20 200"),
            (".a *= (2, .a) | .a", "6 9"),
            (r#""ab" * 2, {a: {b: 1}} * {a: {c: 2}}, 1.5 * .a"#, r#""abab" {"a":{"b":1,"c":2}} 4.5"#),
            ("[range(3)], [range(5; 0; -2)], first(range(1e18))", "[0,1,2] [5,3,1] 0"),
            (r#""[1] 2" | fromjson, ("[" | try fromjson catch "no")"#, r#"[1] 2 "no""#),
            ("def f: if . < 3000 then 1 + (. + 1 | f) else 0 end; 0 | f", "3000"),
            ("$topic // reduce range(100000) as $n (0; . + $n) # a comment", "4999950000"),
        ] {
            assert_eq!(run(program, r#"{"a": 3}"#), expected, "{program}");
        }
    }

    #[test]
    fn a_product_is_guarded_wherever_it_stands() {
        let places = r#"X ¦ -(X) ¦ [X] ¦ {a: (X)} ¦ {(X): 1} ¦ "\(X)" ¦ label $l | X ¦ try (X) ¦ try error catch (X) ¦ .[X]
            ¦ (X)[0] ¦ .[:X] ¦ if X then 1 end ¦ if . then X end ¦ if not then 1 else X end ¦ def f: X; f ¦ first(X)
            ¦ . as {(X): $a} | 1 ¦ reduce (X) as $a (0; 1) ¦ reduce . as $a (.; X) ¦ .s *= .n ¦ .n * .s"#;
        for place in places.split('¦') {
            let program = place.replace('X', ".s * .n");
            let found = run(&program, r#"{"s": "x", "n": 1000000000000}"#);
            assert!(found.contains("takes over 256 MiB"), "{program}: {found}");
        }
    }

    #[test]
    fn depth_is_counted_as_the_parser_counts_it() {
        let open = |depth| "[".repeat(depth);
        assert!(!guards::is_too_deep(format!("{} \"\\\"[\" # [\n]{{", open(100)).as_bytes()));
        assert!(guards::is_too_deep(format!("# \"\n{}", open(101)).as_bytes()));
        assert!(guards::is_too_deep(format!("[\"\\\\\", {}", open(100)).as_bytes()));
    }
}
