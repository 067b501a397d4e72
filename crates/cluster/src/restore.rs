//! A cluster's checkpoint: the workers' parts, and a *manifest* of them in process 0's own file.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::Cluster;
use super::engine::{ClusterEngine, check};
use super::graphs::{Graph, id_of, seed_of};
use super::worker::Command;
use crate::partition::{Act, Name};
use tiestream_core::{EngineImage, EngineOptions, ONE, StreamEngine, TenantImage, Time};
use tiestream_formats::Exclusion;
use tiestream_system::clock;

/// The excluded ids, and what has the last word on each node that is like one of them.
type Erased<'a> = (&'a Exclusion, &'a dyn Fn(&str) -> bool);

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

    fn load_parts(&mut self, manifest: &str, closed: Option<Time>, excluded: Option<Erased>) -> Result<()> {
        let Manifest { mark, parts, seed, mut graphs } =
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
        let erased = match excluded {
            Some(excluded) => cluster.find_erased(mark, &shares, excluded, &graphs, seed)?,
            None => HashMap::new(),
        };
        let pane = self.options.window.pane();
        let load = |are_waiting, graphs: &mut BTreeMap<String, Graph>| -> Result<()> {
            let command = |worker: usize| Command::Load {
                mark,
                parts: shares[worker].clone(),
                are_waiting,
                erased: erased.keys().copied().collect(),
            };
            for left_out in check(cluster.line().ask_each(command))?.into_iter().flat_map(|reply| reply.contacts) {
                let name = erased.get(&left_out.src).or(erased.get(&left_out.dst));
                if let Some(graph) = name.and_then(|name| graphs.get_mut(name)) {
                    let start = pane.floor(Time::from_micros(left_out.time)).as_micros();
                    graph.uncount(start, are_waiting, left_out.act == Act::ADOPTION);
                }
            }
            Ok(())
        };
        load(false, &mut graphs)?;
        let entering = |graph: &Graph| Graph { waiting: graph.held.clone(), number: graph.number, ..Graph::default() };
        self.graphs = graphs.iter().map(|(name, graph)| (name.clone(), entering(graph))).collect();
        self.open_window(closed)?;
        load(true, &mut graphs)?;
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
    /// The ids of the excluded nodes in a checkpoint's parts, each with its graph. `shares` are each worker's parts.
    fn find_erased(
        &self,
        mark: u64,
        shares: &[Vec<usize>],
        (excluded, is_erased): Erased,
        graphs: &BTreeMap<String, Graph>,
        seed: u64,
    ) -> Result<HashMap<u64, String>> {
        let command = |worker: usize| Command::FindNames {
            mark,
            parts: shares[worker].clone(),
            excluded: excluded.ids().map(String::from).collect(),
        };
        let by_number: HashMap<u32, &String> = graphs.iter().map(|(name, graph)| (graph.number, name)).collect();
        let names = check(self.line().ask_each(command))?.into_iter().flat_map(|reply| reply.names);
        // An item may be spelled like a node, but has another id.
        let node = |Name { id, graph, text, .. }| {
            let graph = *by_number.get(&graph)?;
            (id == id_of(&text, seed_of(graph, seed)) && is_erased(&text)).then(|| (id, graph.clone()))
        };
        Ok(names.filter_map(node).collect())
    }

    /// Has every process remove the parts of the checkpoints before the one with this manifest.
    pub fn remove_earlier_parts(&self, manifest: &str) -> Result<()> {
        let Manifest { mark, .. } = serde_json::from_str(manifest)?;
        check(self.line().ask(Command::RemoveBefore(mark)))?;
        Ok(())
    }

    /// The engine of a checkpoint, whether a cluster wrote it or one machine. Its labels are found anew. The `excluded`
    /// are erased from the parts as those are read.
    pub fn restore_engine(
        self: &Arc<Self>,
        options: EngineOptions,
        image: EngineImage,
        excluded: Option<Erased>,
    ) -> Result<Box<dyn StreamEngine>> {
        let mut engine = ClusterEngine::new(self.clone(), options);
        match &image.parts {
            Some(manifest) => engine.load_parts(manifest, image.closed, excluded)?,
            None => engine.spread(image.graphs, image.closed).context("its contents contradict each other")?,
        }
        engine.latest_event = image.latest_event;
        Ok(Box::new(engine))
    }
}
