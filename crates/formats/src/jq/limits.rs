//! The steps, stack and memory that a program may take for one row.
//!
//! The interpreter has no limits of its own. But it asks its data for the compiled program before each step, so a
//! `Meter` counts there, and unwinds when a limit is passed. Unlike an error of jq's, that cannot be caught by `try`.

use std::cell::Cell;

use jaq_core::data::HasLut;
use jaq_core::{DataT, Lut};
use jaq_json::Val;

use tiestream_system::activity::Activity;
use tiestream_system::memory::MemoryLimit;
use tiestream_system::panics::catch_quietly;

/// What a program may hold between two steps.
pub(super) const MAX_MEMORY: usize = 256 << 20;
/// One step can double a value, and a list doubles as it grows. A step that takes more ends the process.
const MEMORY_WITHIN_STEP: usize = 4 * MAX_MEMORY;

struct Allowance {
    steps: u32,
    stack: usize,
    memory: usize,
}

/// Enough for most rows, and safe on any thread. A step nests a value at most one deeper, and dropping, comparing or
/// writing a value takes a frame of the stack for each level, with no step between. Writing takes about 1,300 bytes.
const SMALL: Allowance = Allowance { steps: 800, stack: 256 << 10, memory: MAX_MEMORY };
const LARGE: Allowance = Allowance { steps: 20_000_000, stack: 8 << 20, memory: MAX_MEMORY };
/// A level of a value counts for at least 320 bytes of memory, so the deepest that fits takes half of such a stack. Only
/// the part of a stack that is used takes memory.
const STACK_PER_MEMORY: usize = 8;

/// Why a program was stopped.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(super) enum Excess {
    #[error("it takes over 20 million steps")]
    Steps,
    #[error("it calls itself too deeply")]
    Stack,
    #[error("it takes over 256 MiB, or more than the process may map")]
    Memory,
    #[error("it reads JSON that is nested over 100 deep")]
    Nesting,
    #[error("it asks for what cannot be computed")]
    Panic,
}

impl Excess {
    pub fn stop(self) -> ! {
        std::panic::resume_unwind(Box::new(self))
    }
}

/// The interpreter's kinds of value and of data.
pub(super) struct Metering;

impl DataT for Metering {
    type V<'a> = Val;
    type Data<'a> = &'a Meter<'a>;
}

pub(super) struct Meter<'a> {
    program: &'a Lut<Metering>,
    steps_left: Cell<u32>,
    /// An address on the stack at the start, and how far from that it may grow.
    base: usize,
    stack: usize,
    memory: usize,
    limit: MemoryLimit,
}

#[inline(always)]
fn stack_address() -> usize {
    let marker = 0u8;
    std::ptr::from_ref(std::hint::black_box(&marker)).addr()
}

impl<'a> HasLut<'a, Metering> for &'a Meter<'a> {
    #[inline]
    fn lut(&self) -> &'a Lut<Metering> {
        self.steps_left.set(self.steps_left.get().checked_sub(1).unwrap_or_else(|| Excess::Steps.stop()));
        if stack_address().abs_diff(self.base) > self.stack {
            Excess::Stack.stop();
        }
        if self.limit.used() > self.memory {
            Excess::Memory.stop();
        }
        self.program
    }
}

/// Does the `work` of one row. What outgrows the calling thread is done again on a thread with a large stack.
pub(super) fn within_limits<T: Send>(program: &Lut<Metering>, work: impl Fn(&Meter) -> T + Sync) -> Result<T, Excess> {
    let attempt = |Allowance { steps, stack, memory }| {
        let limit = MemoryLimit::new(MEMORY_WITHIN_STEP);
        let meter = Meter { program, steps_left: Cell::new(steps), base: stack_address(), stack, memory, limit };
        catch_quietly(|| work(&meter)).map_err(|panic| panic.downcast().map_or(Excess::Panic, |excess| *excess))
    };
    match attempt(SMALL) {
        Err(Excess::Steps | Excess::Stack) => {}
        outcome => return outcome,
    }
    let activity = Activity::current();
    let work_at_length = &|memory| {
        activity.clone().make_current();
        attempt(Allowance { memory, ..LARGE })
    };
    std::thread::scope(|scope| {
        let spawn = |memory| {
            let thread = std::thread::Builder::new().name("jq".into()).stack_size(STACK_PER_MEMORY * memory);
            thread.spawn_scoped(scope, move || work_at_length(memory)).ok()
        };
        // Where the process may map only so much, the row gets less.
        let thread = [MAX_MEMORY, MAX_MEMORY / 8].into_iter().find_map(spawn).ok_or(Excess::Stack)?;
        thread.join().unwrap_or(Err(Excess::Panic))
    })
}
