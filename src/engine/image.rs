//! Saving and restoring an engine.

use super::tenant::{Tenant, TenantImage};
use super::{Engine, EngineOptions};
use crate::model::time::Time;

/// An engine as plain data. One restored from it writes the same records as the original would.
#[derive(Default)]
pub(crate) struct EngineImage {
    pub closed: Option<Time>,
    pub latest_event: Option<Time>,
    pub graphs: Vec<TenantImage>,
}

impl Engine {
    /// Returns `None` if the image contradicts itself.
    pub(crate) fn restore(options: EngineOptions, image: EngineImage) -> Option<Engine> {
        let mut engine = Engine::empty(options);
        engine.closed = image.closed;
        engine.latest_event = image.latest_event;
        for graph in image.graphs {
            (!engine.by_name.contains_key(graph.name.as_str())).then_some(())?;
            let slot = engine.admit(Tenant::restore(graph, &engine.options)?);
            engine.reschedule(slot);
        }
        Some(engine)
    }
}
