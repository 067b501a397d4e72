//! The wall clock. The core never calls this: it is given the time.

use crate::model::time::Time;

pub(crate) fn now() -> Time {
    Time::from_micros(jiff::Timestamp::now().as_microsecond())
}
