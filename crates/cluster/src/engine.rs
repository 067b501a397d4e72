//! The engine of process 0. It decides when each graph ticks, and leaves all else to the workers.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use super::gather::Gathered;
use super::graphs::{Graph, id_of, seed_of, sum};
use super::worker::{Command, Reply};
use super::{Cluster, Line};
use crate::partition::{Act, Contact, Events, Listed, Name, NamedTie, PartOptions, Totals, verify};
use tiestream_core::{
    Body, Capture, Deferred, EngineError, EngineImage, EngineOptions, EngineView, Event, GraphState, Label, Load,
    NamedContact, Record, Selection, Skip, Span, StreamEngine, TickOutput, Tie, TieAlgorithm, TieFilter, TieOutput,
    Time, Weight, WindowSummary, defer, prefetch_item, within,
};
use tiestream_formats::Batch;
use tiestream_system::threads::lock;

/// Events are sent on in batches of this many.
const BATCH: usize = 1 << 12;
/// At most so many names are remembered as sent.
const MAX_SENT: usize = 1 << 16;
/// A tick is cut into slices of about this many events, but into no more than so many.
const SLICE: u64 = 1 << 17;
const MAX_SLICES: u64 = 32;

pub(super) struct ClusterEngine {
    pub cluster: Arc<Cluster>,
    pub options: EngineOptions,
    pub graphs: BTreeMap<String, Graph>,
    /// The numbers that graphs have given back, and the next new one.
    pub numbers: (Vec<u32>, u32),
    pub closed: Option<Time>,
    pub latest_event: Option<Time>,
    unsent: Mutex<Events>,
    /// By the last bits of an id whose owner has its name: up to which pane, and a second hash of that name. Any other name
    /// with those bits is sent, and takes the place. So is one with the same id, by which the owner notices the clash.
    sent: Vec<(i64, u64)>,
    resets_new_graphs: bool,
    flips: u64,
    pub gathered: Mutex<Option<Arc<Gathered>>>,
    pub waiting: OnceLock<Batch>,
}

pub(super) fn check(replies: Vec<Reply>) -> Result<Vec<Reply>, EngineError> {
    replies.iter().find_map(|reply| reply.failure.clone()).map_or(Ok(replies), |cause| Err(EngineError::Cluster(cause)))
}

fn total(replies: &[Reply], place: usize) -> Totals {
    let mut total = Totals::default();
    replies.iter().for_each(|reply| total.shift(reply.totals[place], Totals::default()));
    total
}

/// The ties that the workers have listed, fetched a page at a time.
struct Listing(Vec<(VecDeque<NamedTie>, bool)>);

impl Listing {
    fn new(replies: Vec<Reply>) -> Listing {
        Listing(replies.into_iter().map(|reply| (reply.ties.into(), reply.has_more)).collect())
    }

    /// Passes on the ties of the graph at this place. The graphs must be taken in turn.
    fn write(&mut self, place: usize, line: &Line, mut out: impl FnMut(Tie)) {
        for (worker, (page, has_more)) in self.0.iter_mut().enumerate() {
            loop {
                while let Some(NamedTie { names: [a, b], weight, is_strong, .. }) =
                    page.pop_front_if(|tie| tie.graph as usize == place)
                {
                    let label =
                        is_strong.map_or(Label::Gone, |is_strong| if is_strong { Label::Strong } else { Label::Weak });
                    out(Tie::new(&a, &b, Weight::of(weight), label));
                }
                if !page.is_empty() || !*has_more {
                    break;
                }
                let reply = line
                    .ask_each(|other| if other == worker { Command::Fetch } else { Command::Pass })
                    .swap_remove(worker);
                *page = reply.ties.into();
                *has_more = reply.has_more;
            }
        }
    }
}

impl ClusterEngine {
    pub fn new(cluster: Arc<Cluster>, options: EngineOptions) -> ClusterEngine {
        let part = PartOptions {
            weighting: options.weight,
            pane: options.window.pane().to_string(),
            zone: options.window.zone().map(|zone| zone.name().into()),
            decay_scale: options.decay_scale.as_micros(),
            expires: options.window.length().is_some(),
            swaps: options.algorithm == TieAlgorithm::Refined,
        };
        let mut line = cluster.line();
        line.ask(Command::Start(
            part,
            cluster.options.state_dir.as_deref().and_then(|folder| std::path::absolute(folder).ok()),
        ));
        line.seed = options.seed;
        line.closed = None;
        drop(line);
        ClusterEngine {
            cluster,
            options,
            graphs: BTreeMap::new(),
            numbers: (Vec::new(), 0),
            closed: None,
            latest_event: None,
            unsent: Mutex::default(),
            sent: vec![(i64::MIN, 0); MAX_SENT],
            resets_new_graphs: false,
            flips: 0,
            gathered: Mutex::default(),
            waiting: OnceLock::new(),
        }
    }

    pub fn send_events(&self, line: &Line) {
        let events = std::mem::take(&mut *lock(&self.unsent));
        if !events.contacts.is_empty() {
            line.tell(events.routed(line.workers).into_iter().map(Command::Add).collect());
        }
    }

    pub fn queue(&mut self, graph: &str, [src, dst]: [&str; 2], time: Time, act: Act) {
        let seed = seed_of(graph, self.options.seed);
        let graph = match self.graphs.get_mut(graph) {
            Some(graph) => graph,
            None => {
                let (free, next) = &mut self.numbers;
                let number = free.pop().unwrap_or_else(|| std::mem::replace(next, *next + 1));
                let new = Graph { number, owes_reset: self.resets_new_graphs, ..Graph::default() };
                self.graphs.entry(graph.into()).or_insert(new)
            }
        };
        let pane = self.options.window.pane().floor(time).as_micros();
        graph.waiting.entry(pane).or_default()[usize::from(act == Act::ADOPTION)] += 1;
        let unsent = self.unsent.get_mut().unwrap_or_else(std::sync::PoisonError::into_inner);
        let ends = [(src, seed), (dst, if act == Act::ADOPTION { !seed } else { seed })].map(|(name, seed)| {
            let id = id_of(name, seed);
            prefetch_item(&self.sent[id as usize % MAX_SENT]);
            (name, id, id_of(name, seed.rotate_left(32) ^ 1))
        });
        for (name, id, second) in ends {
            let sent = &mut self.sent[id as usize % MAX_SENT];
            if sent.0 < pane || sent.1 != second {
                *sent = (pane, second);
                unsent.names.push(Name { id, graph: graph.number, pane, text: name.into() });
            }
        }
        let [src, dst] = ends.map(|(_, id, _)| id);
        unsent.contacts.push(Contact { src, dst, time: time.as_micros(), act });
        if unsent.contacts.len() >= BATCH {
            self.send_events(&self.cluster.line());
        }
    }

    /// Lets the events before `cut` into every window, and notes their tick as `end`. With no `out`, nothing is written.
    pub fn close(
        &mut self,
        cut: Time,
        end: Option<Time>,
        mut out: Option<&mut dyn FnMut(Record)>,
    ) -> Result<(), EngineError> {
        let cluster = self.cluster.clone();
        let mut line = cluster.line();
        self.send_events(&line);
        *lock(&self.gathered) = None;
        self.waiting.take();
        self.closed = end;
        line.closed = end;
        let start = end.and_then(|end| self.options.window.start_of(end)).map_or(i64::MIN, Time::as_micros);
        let mut moved = 0;
        let mut due = Vec::new();
        for (name, graph) in &mut self.graphs {
            if let count @ 1.. = graph.advance(start, cut.as_micros()) {
                graph.changed_at = Some(end.unwrap_or(Time::EPOCH).as_micros());
                moved += count;
                due.push((name.as_str(), graph));
            }
        }
        let graphs: Vec<u32> = due.iter().map(|(_, graph)| graph.number).collect();
        let slices = moved.div_ceil(SLICE).clamp(1, MAX_SLICES);
        let replies = check(line.ask(Command::Close { start, cut: cut.as_micros(), slices, graphs: graphs.clone() }))?;
        let limits = self.options.limits;
        for Reply { load: [edges, events, waiting], .. } in &replies {
            within("edges", *edges, limits.edges)?;
            within("events", *events, limits.events)?;
            within("waiting_events", *waiting, limits.waiting_events)?;
        }
        let is_priced = |&place: &usize| {
            let totals = total(&replies, place);
            totals.strong_weight < totals.priced_weight || self.options.algorithm == TieAlgorithm::Pricing
        };
        let mut priced: Vec<u32> = (0..graphs.len()).filter(is_priced).map(|place| graphs[place]).collect();
        priced.sort_unstable();
        let listed = match self.options.ties {
            _ if out.is_none() => Listed::Nothing,
            TieOutput::Changes => Listed::Changes,
            TieOutput::Strong => Listed::Strong,
            TieOutput::All => Listed::All,
            _ => Listed::Nothing,
        };
        let replies = line.ask(Command::List { priced, listed, graphs });
        for (place, (_, graph)) in due.iter_mut().enumerate() {
            graph.totals = total(&replies, place);
        }
        let mut listing = Listing::new(replies);
        for (place, (name, graph)) in due.into_iter().enumerate() {
            if let Some(out) = &mut out {
                let mut write = |body: Body| out(Record::new(body, name, end));
                if std::mem::take(&mut graph.owes_reset) {
                    write(Body::Reset);
                }
                listing.write(place, &line, |tie| {
                    self.flips += u64::from(listed == Listed::Changes);
                    write(Body::Tie(tie))
                });
                write(Body::Window(&summary(graph, &self.options, end)));
            }
            if self.options.verify {
                let states: Vec<_> =
                    line.ask(Command::States(graph.number)).into_iter().flat_map(|reply| reply.states).collect();
                verify(&states, graph.totals).map_err(|fault| EngineError::verification(name, fault))?;
            }
        }
        line.tell(vec![Command::Forget(start); line.workers]);
        let emptied = self.graphs.extract_if(.., |_, graph| graph.held.is_empty() && graph.waiting.is_empty());
        self.numbers.0.extend(emptied.map(|(_, graph)| graph.number));
        Ok(())
    }
}

fn summary(graph: &Graph, options: &EngineOptions, end: Option<Time>) -> WindowSummary {
    let Totals { nodes, edges, strong_edges, weight, strong_weight, paid, .. } = graph.totals;
    let mut summary = WindowSummary::default();
    summary.window_start = end.and_then(|end| options.window.start_of(end));
    summary.events = graph.contact_count();
    (summary.nodes, summary.edges, summary.strong_edges) = (nodes, edges, strong_edges);
    summary.strong_weight = Weight::of(strong_weight);
    summary.weak_weight = Weight::of(weight - strong_weight);
    summary.lower_bound = Weight::of(paid / 2);
    summary
}

fn state_of<'a>((name, graph): (&'a String, &Graph)) -> GraphState<'a> {
    GraphState { name, changed_at: graph.changed_at.map(Time::from_micros), holds_events: !graph.held.is_empty() }
}

impl EngineView for ClusterEngine {
    fn closed(&self) -> Option<Time> {
        self.closed
    }

    fn latest_event(&self) -> Option<Time> {
        self.latest_event
    }

    fn load(&self) -> Load {
        let of_all = |count: fn(&Graph) -> u64| self.graphs.values().map(count).sum::<u64>() as usize;
        Load {
            graphs: self.graphs.len(),
            edges: of_all(|graph| graph.totals.edges),
            events: of_all(|graph| sum(&graph.held)),
            waiting: of_all(|graph| sum(&graph.waiting)),
            flips: self.flips,
        }
    }

    fn graph_states(&self) -> Box<dyn Iterator<Item = GraphState<'_>> + '_> {
        Box::new(self.graphs.iter().map(state_of))
    }

    fn graph_state(&self, graph: &str) -> Option<GraphState<'_>> {
        self.graphs.get_key_value(graph).map(state_of)
    }

    fn summary_at(&self, graph: &str, tick: Option<Time>) -> Option<WindowSummary> {
        Some(summary(self.graphs.get(graph)?, &self.options, tick))
    }

    fn check_capture(&self, graph: &str) -> Result<(), String> {
        let most = self.cluster.options.most_gathered;
        match self.graphs.get(graph).map_or(0, |graph| sum(&graph.held)) {
            count if count > most => Err(format!(
                "the window has {count} events, and process 0 gathers at most {most}: raise limits.gathered_events if it has the \
                 memory, or pass --analyses none"
            )),
            _ => Ok(()),
        }
    }

    fn capture(&self, graph: &str, filter: TieFilter) -> Deferred<Capture> {
        let gathered = self.gather(graph);
        defer(move || gathered.capture.clone().filtered(&gathered.labels, Selection { on: filter, min_weight: 0 }))
    }

    fn labels(&self, graph: &str) -> Vec<(u64, bool)> {
        self.gather(graph).labels.clone()
    }

    fn ties_by_strength(&self, _: &str) -> Result<Vec<(Tie<'_>, f64)>, EngineError> {
        Err(EngineError::Cluster("a cluster cannot list a whole graph in one process: leave out --cluster".into()))
    }
}

impl StreamEngine for ClusterEngine {
    fn accept(&mut self, event: Event<'_>) -> Result<(), Skip> {
        let (time, dst, amount) = self.options.admit(&event, self.closed)?;
        for (other, act) in
            [dst.zip(Some(Act::contact(amount))), event.item.zip(Some(Act::ADOPTION))].into_iter().flatten()
        {
            self.queue(event.graph, [event.src, other], time, act);
        }
        self.latest_event = self.latest_event.max(event.time);
        Ok(())
    }

    fn open_pane(&self) -> Range<Time> {
        Time::EPOCH..Time::EPOCH
    }

    fn accept_contacts(&mut self, _: &[NamedContact]) -> usize {
        0
    }

    fn gains_from_prefetch(&self) -> bool {
        false
    }

    fn prefetch(&self, _: &[(&str, [&str; 2])]) {}

    fn is_due(&self, time: Time) -> bool {
        self.options.window.is_due(self.closed, time)
    }

    fn close_next(&mut self, limit: Time, out: &mut dyn FnMut(Record)) -> Result<Option<Time>, EngineError> {
        let Some(slide) = self.options.window.ticks() else { return Ok(None) };
        let first = self.graphs.values().filter_map(|graph| graph.next_change(self.options.window)).min();
        let tick = first.map(|first| self.closed.map_or(first, |closed| first.max(slide.after(closed))));
        let Some(tick) = tick.filter(|&tick| tick <= limit) else {
            self.closed = self.closed.max(Some(slide.floor(limit)));
            return Ok(None);
        };
        self.close(tick, Some(tick), Some(out)).map(|()| Some(tick))
    }

    fn close_later(&mut self, _: Time, _: &mut dyn TickOutput) -> Result<bool, EngineError> {
        Ok(false)
    }

    fn catch_up(&mut self, _: &mut dyn TickOutput) -> Result<(), EngineError> {
        Ok(())
    }

    fn is_caught_up(&self) -> bool {
        true
    }

    fn final_tick(&self, latest: Option<Time>) -> Option<Time> {
        let changes = self.graphs.values().filter_map(|graph| graph.next_change(self.options.window));
        self.options.window.final_tick(latest, self.closed, changes)
    }

    fn close_all(&mut self, out: &mut dyn FnMut(Record)) -> Result<(), EngineError> {
        if self.options.window.slide().is_none() {
            return self.close(Time::NEVER, self.latest_event.map(|time| time.next(Span::SECOND)), Some(out));
        }
        if let Some(last) = self.final_tick(self.latest_event) {
            while self.close_next(last, out)?.is_some() {}
        }
        Ok(())
    }

    fn skip_to(&mut self, tick: Time) -> Result<(), EngineError> {
        if self.closed >= Some(tick) { Ok(()) } else { self.close(tick, Some(tick), None) }
    }

    fn end_batch(&mut self, _: &mut dyn TickOutput) -> Result<(), EngineError> {
        within("graphs", self.graphs.len(), self.options.limits.graphs)?;
        let waiting: u64 = self.graphs.values().map(|graph| sum(&graph.waiting)).sum();
        let workers = self.cluster.options.workers * self.cluster.options.addresses.len();
        within("waiting_events", waiting as usize / workers, self.options.limits.waiting_events)
    }

    fn waiting_events(&self) -> Box<dyn Iterator<Item = Event<'_>> + '_> {
        let batch = self.waiting.get_or_init(|| self.gather_waiting());
        Box::new(batch.rows.iter().map(|row| batch.event(row)))
    }

    fn write_resets(&self, out: &mut dyn FnMut(Record)) {
        let line = self.cluster.line();
        let listed = if self.options.ties == TieOutput::None { Listed::Nothing } else { Listed::Strong };
        let graphs = self.graphs.values().map(|graph| graph.number).collect();
        let mut listing = Listing::new(line.ask(Command::List { priced: Vec::new(), listed, graphs }));
        for (place, graph) in self.graphs.keys().enumerate() {
            out(Record::new(Body::Reset, graph, self.closed));
            listing.write(place, &line, |tie| out(Record::new(Body::Tie(tie), graph, self.closed)));
        }
    }

    fn reset_new_graphs(&mut self) {
        self.resets_new_graphs = true;
        for graph in self.graphs.values_mut() {
            graph.owes_reset |= graph.changed_at.is_none();
        }
    }

    fn image(&self) -> EngineImage {
        EngineImage {
            closed: self.closed,
            latest_event: self.latest_event,
            graphs: Vec::new(),
            parts: Some(self.save_parts()),
        }
    }
}
