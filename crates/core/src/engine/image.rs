//! Saving and restoring an engine.

use super::named::NamedGraph;
use super::tenant::Tenant;
use super::tenants::Tenants;
use super::{Engine, EngineOptions};
use crate::model::time::Time;
use crate::support::deferred::{Deferred, defer};
use crate::ties::TiesImage;
use crate::window::{Vocabulary, WindowImage};

/// An engine as plain data. One restored from it writes the same records as the original would.
#[derive(Default)]
pub struct EngineImage {
    pub closed: Option<Time>,
    pub latest_event: Option<Time>,
    pub graphs: Vec<TenantImage>,
    /// In place of those, of an engine that is spread over processes: the list of the parts that they have saved.
    pub parts: Option<String>,
}

/// A graph as plain data.
pub struct TenantImage {
    pub name: String,
    pub window: Deferred<WindowImage>,
    pub ties: Option<Deferred<TiesImage>>,
    pub changed_at: Option<Time>,
}

impl EngineImage {
    /// Removes every event of these nodes. A graph that loses a contact will be labelled afresh.
    pub fn erase(&mut self, is_erased: impl Fn(&str) -> bool) {
        let erase = |graph: TenantImage| {
            let mut window = (graph.window)();
            let has_lost = window.erase(&is_erased);
            TenantImage {
                window: defer(|| window),
                ties: graph.ties.filter(|_| !has_lost),
                name: graph.name,
                changed_at: graph.changed_at,
            }
        };
        self.graphs = std::mem::take(&mut self.graphs).into_iter().map(erase).collect();
    }
}

impl Engine {
    pub(super) fn image_of(&self, NamedGraph { tenant, vocabulary }: NamedGraph) -> TenantImage {
        let start = self.closed.and_then(|end| self.options.window.start_of(end));
        let nodes = vocabulary.nodes.all(start);
        let items = vocabulary.items.all(start);
        let window = tenant.window.image();
        TenantImage {
            name: tenant.name.to_string(),
            window: defer(move || WindowImage { nodes, items, ..window() }),
            ties: tenant.labeller.image(),
            changed_at: tenant.changed_at,
        }
    }

    /// Returns `None` if the image contradicts itself.
    #[doc(hidden)]
    pub fn restore(options: EngineOptions, image: EngineImage) -> Option<Engine> {
        let EngineImage { closed, latest_event, graphs, parts: None } = image else { return None };
        let tenants = Box::new(Tenants::after(options.clone(), closed));
        let mut engine = Engine { tenants, closed, latest_event, ..Engine::empty(options) };
        for TenantImage { name, window, ties, changed_at } in graphs {
            engine.directory.find(&name).is_none().then_some(())?;
            let mut window = window();
            let (slot, name) = engine.directory.open(&name, Vocabulary::take_from(&mut window)?);
            let mut tenant = Tenant { changed_at, ..Tenant::new(name.clone(), &engine.options) };
            tenant.restore(&window, ties.map(|ties| ties()).as_ref(), &engine.options)?;
            engine.tenants.open(slot, name);
            engine.tenants.insert(slot as usize, Box::new(tenant));
        }
        Some(engine)
    }

    /// Gives back the ids of a burst, by restoring each graph that has too many. That changes no record.
    pub(super) fn renumber_sparse(&mut self) {
        while let Some(slot) = self.directory.sparse.pop() {
            let Some(tenant) = self.tenants.get(slot).filter(|_| self.options.algorithm.can_resume()) else { continue };
            let image = self.image_of(NamedGraph { tenant, vocabulary: self.directory.vocabulary(slot) });
            let mut window = (image.window)();
            let ties = image.ties.map(|ties| ties());
            if let Some(vocabulary) = Vocabulary::take_from(&mut window)
                && let Some(tenant) = self.tenants.get_mut(slot)
                && tenant.restore(&window, ties.as_ref(), &self.options).is_some()
            {
                *self.directory.vocabulary_mut(slot) = vocabulary;
                self.trace_base(slot);
            }
        }
    }
}
