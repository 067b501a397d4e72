//! The wall clock. The core never calls this: it is given the time.

use tiestream_core::Time;

pub fn now() -> Time {
    Time::from_micros(jiff::Timestamp::now().as_microsecond())
}
