//! Copies that keep the engine waiting only for what it is about to change.

/// A copy that is yet to be put in shape. Any thread may finish it.
pub type Deferred<T> = Box<dyn FnOnce() -> T + Send>;

pub fn defer<T>(finish: impl FnOnce() -> T + Send + 'static) -> Deferred<T> {
    Box::new(finish)
}
