//! Stand-ins for the three things in jq that a row can make take any amount of time, stack or memory in one step:
//! `range`, `fromjson` and `*`.

use jaq_core::load::lex::StrPart;
use jaq_core::load::parse::{BinaryOp, Def, Pattern, Term};
use jaq_core::native::{Fun, bome, run, v};
use jaq_core::ops::Math;
use jaq_core::path::Part;
use jaq_json::{Num, Val};

use super::limits::{Excess, MAX_MEMORY, Metering};

/// The parser takes a frame of the stack for each level.
pub(super) const MAX_NESTING: usize = 100;
/// Multiplying takes more than linear time.
const MAX_BITS: u64 = 1 << 16;

/// The pipe makes each number of a range a step.
const DEFINITIONS: &str = "
    def range($from; $to; $by): _range($from; $to; $by) | .;
    def fromjson: _check_nesting | _fromjson;
    def _multiply_at(paths; $factor): paths |= _multiply(.; $factor);";

/// They must come before those of jaq's that use them.
pub(super) fn definitions<'s>() -> impl Iterator<Item = Def<&'s str>> {
    jaq_core::load::parse(DEFINITIONS, |parser| parser.defs()).into_iter().flatten()
}

/// jaq's own functions, and those that the `definitions` use.
pub(super) fn functions() -> impl Iterator<Item = Fun<Metering>> {
    let theirs = jaq_core::funs().chain(jaq_std::funs()).chain(jaq_json::funs());
    let renamed = theirs.map(|(name, arguments, function)| match name {
        "range" => ("_range", arguments, function),
        "fromjson" => ("_fromjson", arguments, function),
        _ => (name, arguments, function),
    });
    let check_nesting = run::<Metering>(("_check_nesting", v(0), |(_, value)| {
        if matches!(&value, Val::TStr(text) if is_too_deep(text)) {
            Excess::Nesting.stop();
        }
        bome(Ok(value))
    }));
    let multiply = run::<Metering>(("_multiply", v(2), |(mut context, _)| {
        let right = context.pop_var();
        let left = context.pop_var();
        if is_too_large(&left, &right) || is_too_large(&right, &left) {
            Excess::Memory.stop();
        }
        bome(left * right)
    }));
    renamed.chain([check_nesting, multiply])
}

/// A text times a number repeats the text.
fn is_too_large(value: &Val, factor: &Val) -> bool {
    match (value, factor) {
        (Val::TStr(text) | Val::BStr(text), Val::Num(Num::Int(times))) => {
            usize::try_from(*times).is_ok_and(|times| text.len().saturating_mul(times) > MAX_MEMORY)
        }
        (Val::TStr(_) | Val::BStr(_), Val::Num(Num::BigInt(_))) => true,
        (Val::Num(Num::BigInt(number)), _) => number.bits() > MAX_BITS,
        _ => false,
    }
}

/// By the rules of jaq's parser, which allows comments.
pub(super) fn is_too_deep(json: &[u8]) -> bool {
    let mut depth = 0usize;
    let mut bytes = json.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b'[' | b'{' if depth == MAX_NESTING => return true,
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            b'#' => _ = bytes.find(|&&byte| byte == b'\n'),
            b'"' => {
                while bytes.find(|&&byte| byte == b'"' || byte == b'\\') == Some(&b'\\') {
                    bytes.next();
                }
            }
            _ => {}
        }
    }
    false
}

/// Turns each `*` and `*=` of a program into a call that looks at the sizes first.
pub(super) fn guard_products(term: &mut Term<&str>) {
    match term {
        Term::Id | Term::Recurse | Term::Num(_) | Term::Break(_) | Term::Var(_) | Term::Arr(None) => {}
        Term::Arr(Some(inner)) | Term::Neg(inner) | Term::Label(_, inner) => guard_products(inner),
        Term::Str(_, parts) => {
            for part in parts {
                if let StrPart::Term(inner) = part {
                    guard_products(inner);
                }
            }
        }
        Term::Obj(members) => {
            members.iter_mut().flat_map(|(key, value)| [Some(key), value.as_mut()]).flatten().for_each(guard_products);
        }
        Term::Fold(_, source, pattern, steps) => {
            guard_pattern(pattern);
            steps.iter_mut().chain([&mut **source]).for_each(guard_products);
        }
        Term::TryCatch(body, handler) => handler.iter_mut().chain([body]).for_each(|inner| guard_products(inner)),
        Term::IfThenElse(branches, otherwise) => {
            let inner = branches.iter_mut().flat_map(|(condition, then)| [condition, then]);
            inner.chain(otherwise.as_deref_mut()).for_each(guard_products);
        }
        Term::Def(definitions, rest) => {
            definitions.iter_mut().map(|it| &mut it.body).chain([&mut **rest]).for_each(guard_products);
        }
        Term::Call(_, arguments) => arguments.iter_mut().for_each(guard_products),
        Term::Path(start, path) => {
            guard_products(start);
            for (part, _) in &mut path.0 {
                match part {
                    Part::Index(index) => guard_products(index),
                    Part::Range(from, to) => from.iter_mut().chain(to).for_each(guard_products),
                }
            }
        }
        Term::BinOp(left, operator, right) => {
            guard_products(left);
            guard_products(right);
            let function = match operator {
                BinaryOp::Math(Math::Mul) => "_multiply",
                BinaryOp::UpdateMath(Math::Mul) => "_multiply_at",
                BinaryOp::Pipe(Some(pattern)) => return guard_pattern(pattern),
                _ => return,
            };
            *term = Term::Call(function, vec![std::mem::take(left), std::mem::take(right)]);
        }
    }
}

fn guard_pattern(pattern: &mut Pattern<&str>) {
    match pattern {
        Pattern::Var(_) => {}
        Pattern::Arr(elements) => elements.iter_mut().for_each(guard_pattern),
        Pattern::Obj(members) => {
            for (key, value) in members {
                guard_products(key);
                guard_pattern(value);
            }
        }
    }
}
