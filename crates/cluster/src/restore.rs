//! A cluster's checkpoint: the workers' parts, and a *manifest* of them in process 0's own file.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::Cluster;
use super::engine::{ClusterEngine, check};
use super::graphs::Graph;
use super::worker::Command;
use crate::partition::Act;
use tiestream_core::{EngineImage, EngineOptions, ONE, StreamEngine, TenantImage, Time};
use tiestream_system::clock;

/// It is stored as JSON, so its fields' names must never change.
#[derive(Serialize, Deserialize)]
struct Manifest {
    /// It is in the names of the parts' files.
    mark: u64,
    parts: usize,
    seed: u64,
    graphs: BTreeMap<String, Graph>,
}

impl ClusterEngine {
    /// Has every worker save its part, and returns the manifest. A part that is not saved is missed at the next start.
    pub fn save_parts(&self) -> String {
        let line = self.cluster.line();
        self.send_events(&line);
        let mark = clock::now().as_micros() as u64;
        if let Err(error) = check(line.ask(Command::Save(mark))) {
            tracing::error!("{error}, so this checkpoint will be of no use");
        }
        serde_json::to_string(&Manifest {
            mark,
            parts: line.workers,
            seed: self.options.seed,
            graphs: self.graphs.clone(),
        })
        .unwrap_or_default()
    }

    /// Labels the events that are to be in the window, which are all that the workers have so far.
    fn open_window(&mut self, closed: Option<Time>) -> Result<()> {
        Ok(closed.map_or(Ok(()), |closed| self.close(closed, Some(closed), None))?)
    }

    fn load_parts(&mut self, manifest: &str, closed: Option<Time>) -> Result<()> {
        let Manifest { mark, parts, seed, graphs } =
            serde_json::from_str(manifest).context("its list of parts makes no sense")?;
        ensure!(seed == self.options.seed, "it was written with ties.seed = {seed}");
        let found = self.cluster.line().ask(Command::FindParts(mark));
        let mut shares = vec![Vec::new(); found.len()];
        for part in 0..parts {
            let holders = (0..found.len()).filter(|&worker| found[worker].parts.contains(&part));
            let reader = holders.min_by_key(|&worker| shares[worker].len());
            shares[reader.with_context(|| {
                format!("no process has the file parts/{mark}-{part}: copy it to the state folder of any")
            })?]
            .push(part);
        }
        let cluster = self.cluster.clone();
        let load = |are_waiting| {
            check(cluster.line().ask_each(|worker| Command::Load { mark, parts: shares[worker].clone(), are_waiting }))
        };
        load(false)?;
        let entering = |graph: &Graph| Graph { waiting: graph.held.clone(), number: graph.number, ..Graph::default() };
        self.graphs = graphs.iter().map(|(name, graph)| (name.clone(), entering(graph))).collect();
        self.open_window(closed)?;
        load(true)?;
        let totals = |name: &str| self.graphs.get(name).map(|graph| graph.totals).unwrap_or_default();
        self.graphs =
            graphs.into_iter().map(|(name, graph)| (name.clone(), Graph { totals: totals(&name), ..graph })).collect();
        self.numbers = (Vec::new(), self.graphs.values().map(|graph| graph.number + 1).max().unwrap_or(0));
        Ok(())
    }

    /// Spreads one machine's checkpoint over the workers. `None` if it contradicts itself.
    fn spread(&mut self, graphs: Vec<TenantImage>, closed: Option<Time>) -> Option<()> {
        let graphs: Vec<_> = graphs.into_iter().map(|graph| (graph.name, (graph.window)(), graph.changed_at)).collect();
        for are_waiting in [false, true] {
            for (graph, window, _) in &graphs {
                let contact = |(at, &(time, edge, sender)): (usize, &(Time, u32, u8))| {
                    let ends = window.edges.get(edge as usize)?;
                    let amount = window.amounts.get(at).copied().unwrap_or(ONE);
                    Some((time, *ends.get(usize::from(sender))?, ends[usize::from(sender == 0)], Some(amount)))
                };
                let adoptions = window.adoptions.iter().map(|&(time, node, item)| Some((time, node, item, None)));
                let held = window.contacts.iter().enumerate().map(contact).chain(adoptions).filter(|_| !are_waiting);
                for event in held.chain(window.waiting.iter().copied().map(Some).filter(|_| are_waiting)) {
                    let (time, src, target, amount) = event.filter(|(time, ..)| time.is_valid())?;
                    let targets = if amount.is_some() { &window.nodes } else { &window.items };
                    let ends = [window.nodes.get(src as usize)?.as_str(), targets.get(target as usize)?.as_str()];
                    (amount.is_none() || ends[0] != ends[1]).then_some(())?;
                    self.queue(graph, ends, time, amount.map_or(Act::ADOPTION, Act::contact));
                }
            }
            if !are_waiting {
                self.open_window(closed).ok()?;
            }
        }
        for (name, _, changed_at) in graphs {
            self.graphs.entry(name).and_modify(|graph| graph.changed_at = changed_at.map(Time::as_micros));
        }
        Some(())
    }
}

impl Cluster {
    /// The engine of a checkpoint, whether a cluster wrote it or one machine. Its labels are found anew.
    pub fn restore_engine(
        self: &Arc<Self>,
        options: EngineOptions,
        image: EngineImage,
    ) -> Result<Box<dyn StreamEngine>> {
        let mut engine = ClusterEngine::new(self.clone(), options);
        match &image.parts {
            Some(manifest) => engine.load_parts(manifest, image.closed)?,
            None => engine.spread(image.graphs, image.closed).context("its contents contradict each other")?,
        }
        engine.latest_event = image.latest_event;
        Ok(Box::new(engine))
    }
}
