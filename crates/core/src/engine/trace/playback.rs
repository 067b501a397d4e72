//! Reading a trace: building a window again, following ties through time, and erasing nodes.

use compact_str::CompactString;
use hashbrown::{HashMap, HashSet};

use super::packing::read_table;
use super::{Malformed, Step, StepWriter, Trace};
use crate::engine::options::{EngineOptions, Limits};
use crate::model::time::Time;
use crate::model::weight::Weight;
use crate::snapshot::Capture;
use crate::window::{Arrival, Timed, Window};

/// A step as plain data.
enum Entry<'a> {
    /// Of a node if the index is 0, and else of an item.
    Name(usize, u32, &'a str),
    Tie([u32; 2], bool),
    Event(Time, Arrival),
}

impl<'a> Step<'a> {
    /// Passes on the entries in the order of their tables. That of the events is the longest, and may be left unread.
    #[inline]
    fn read(&self, with_events: bool, mut each: impl FnMut(Entry<'a>) -> Option<()>) -> Result<(), Malformed> {
        let (mut tables, mut names) = (self.tables, self.names);
        let id = |number: i64| u32::try_from(number).map_err(|_| Malformed);
        let mut each = |entry| each(entry).ok_or(Malformed);
        for kind in 0..2 {
            read_table(&mut tables, |[number, length]| {
                let name;
                (name, names) = names.split_at_checked(length as usize).ok_or(Malformed)?;
                each(Entry::Name(kind, id(number)?, name))
            })?;
        }
        read_table(&mut tables, |[a, b, is_strong]| each(Entry::Tie([id(a.min(b))?, id(a.max(b))?], is_strong != 0)))?;
        if !with_events {
            return Ok(());
        }
        let mut micros = self.end.map_or(0, Time::as_micros);
        read_table(&mut tables, |[gap, src, target, is_adoption, amount]| {
            micros = micros.wrapping_add(gap);
            let (time, src, target) = (Time::from_micros(micros), id(src)?, id(target)?);
            let arrival = match is_adoption {
                _ if !time.is_valid() => return Err(Malformed),
                0 if src == target || amount < 0 => return Err(Malformed),
                0 => Arrival { src, target, amount: amount as u64 },
                _ => Arrival::adoption(src, target, false),
            };
            each(Entry::Event(time, arrival))
        })
    }

    /// Passes on the names of the nodes that it gives ids to. Some may be empty.
    pub fn each_node(&self, mut each: impl FnMut(&'a str)) -> Result<(), Malformed> {
        self.read(false, |entry| {
            if let Entry::Name(0, _, name) = entry {
                each(name);
            }
            Some(())
        })
    }
}

/// Ids are given out in turn, so a new one is never beyond the end.
fn assign<T>(by_id: &mut Vec<T>, id: u32, value: T) -> Option<()> {
    match id as usize == by_id.len() {
        true => by_id.push(value),
        false => *by_id.get_mut(id as usize)? = value,
    }
    Some(())
}

pub struct PastWindow {
    pub capture: Capture,
    /// For each of its pairs: the weight and whether it is strong, and whether that label is new at this tick.
    pub labels: Vec<(u64, bool)>,
    pub turned: Vec<bool>,
}

/// What a step says of a pair, by the names of its ends.
pub enum Traced<'a> {
    /// It is strong from now on, or has ceased to be.
    Label([&'a str; 2], bool),
    Contact([&'a str; 2], Time, Weight),
}

/// One graph, as of the last step that it was given. It must get all steps of that graph from the start of a trace on.
#[derive(Default)]
pub struct Playback {
    /// Of nodes and of items, by id. An id that no event has any more keeps its last name.
    names: [Vec<CompactString>; 2],
    strong: HashSet<[u32; 2]>,
    turned: Vec<[u32; 2]>,
    events: Vec<Timed<Arrival>>,
    /// The last id of the node that `follow` is asked about.
    followed: Option<u32>,
}

impl Playback {
    /// No window that is asked for from now on may start before `start`.
    pub fn apply(&mut self, step: &Step, start: Option<Time>) -> Result<(), Malformed> {
        if step.is_base {
            *self = Playback::default();
        }
        self.turned.clear();
        step.read(start.is_none() || step.end > start, |entry| {
            match entry {
                Entry::Name(kind, id, name) => assign(&mut self.names[kind], id, name.into())?,
                Entry::Tie(ends, is_strong) => {
                    _ = if is_strong { self.strong.insert(ends) } else { self.strong.remove(&ends) };
                    self.turned.extend((!step.is_base).then_some(ends));
                }
                Entry::Event(time, it) => self.events.extend((Some(time) >= start).then_some(Timed(time, it))),
            }
            (self.events.len() as u64 <= 2 * Limits::CEILING).then_some(())
        })
    }

    /// The window at the tick `end`, before which no later step may lie. O(its size).
    pub fn window(&mut self, options: &EngineOptions, end: Option<Time>) -> Result<PastWindow, Malformed> {
        let tick = end.filter(|_| options.window.slide().is_some());
        let start = tick.and_then(|tick| options.window.start_of(tick));
        self.events.retain(|&Timed(time, _)| Some(time) >= start);
        let mut window = Window::new(options.window, options.weight, options.decay_scale);
        let mut used = self.names.each_ref().map(|names| vec![false; names.len()]);
        for &Timed(time, arrival) in &self.events {
            for (kind, id) in [(0, arrival.src), (usize::from(arrival.is_adoption()), arrival.target)] {
                *used[kind].get_mut(id as usize).ok_or(Malformed)? = true;
            }
            window.queue(time, arrival);
        }
        window.advance(tick.unwrap_or(Time::NEVER), &mut Vec::new(), |_| {});
        let names = [0, 1].map(|kind| {
            let if_used = |(name, &is_used): (&CompactString, &bool)| if is_used { name.clone() } else { "".into() };
            self.names[kind].iter().zip(&used[kind]).map(if_used).collect()
        });
        let graph = window.graph();
        let keys = || {
            graph
                .edges()
                .map(|(edge, _)| (edge, graph.edge(edge).ends))
                .map(|(edge, [a, b])| (edge, [a.min(b), a.max(b)]))
        };
        let turned: HashSet<&[u32; 2]> = self.turned.iter().collect();
        Ok(PastWindow {
            labels: keys().map(|(edge, key)| (graph.weight(edge), self.strong.contains(&key))).collect(),
            turned: keys().map(|(_, key)| turned.contains(&key)).collect(),
            capture: window.capture(names, end, |_| true)(),
        })
    }

    /// In place of `apply`: passes on what the step says of each pair, or only of those of one `node`.
    pub fn follow(&mut self, step: &Step, node: Option<&str>, mut each: impl FnMut(Traced)) -> Result<(), Malformed> {
        if step.is_base {
            *self = Playback::default();
        }
        let Playback { names: [nodes, _], followed, .. } = self;
        step.read(true, |entry| {
            let is_wanted = |ends: [u32; 2]| node.is_none() || followed.is_some_and(|id| ends.contains(&id));
            let named = |[a, b]: [u32; 2]| Some([nodes.get(a as usize)?.as_str(), nodes.get(b as usize)?.as_str()]);
            match entry {
                Entry::Name(0, id, name) => {
                    *followed = if Some(name) == node { Some(id) } else { followed.filter(|&its| its != id) };
                    assign(nodes, id, name.into())?
                }
                Entry::Tie(ends, is_strong) if is_wanted(ends) => each(Traced::Label(named(ends)?, is_strong)),
                Entry::Event(time, it) if !it.is_adoption() && is_wanted([it.src, it.target]) => {
                    each(Traced::Contact(named([it.src, it.target])?, time, Weight::of(it.amount)))
                }
                _ => {}
            }
            Some(())
        })
    }
}

/// Copies a trace without some nodes. It must get all pieces of that trace, in their order.
#[derive(Default)]
pub struct Eraser {
    /// For each graph, whether each id is that of such a node now.
    erased: HashMap<String, Vec<bool>>,
}

impl Eraser {
    /// The other ties keep their labels, which stay valid: taking a node out opens no wedge.
    pub fn copy(&mut self, trace: &Trace, is_erased: impl Fn(&str) -> bool) -> Result<Trace, Malformed> {
        let (mut copy, mut writer) = (Trace::default(), StepWriter::default());
        for step in trace.steps() {
            let step = step?;
            let erased = self.erased.entry_ref(step.graph).or_default();
            let mut names = [Vec::new(), Vec::new()];
            writer.start(step.end);
            step.read(true, |entry| {
                let is_kept = |id: u32| erased.get(id as usize) == Some(&false);
                match entry {
                    Entry::Name(0, id, name) => {
                        let goes = is_erased(name);
                        names[0].push((id, if goes { "" } else { name }));
                        assign(erased, id, goes)?
                    }
                    Entry::Name(_, id, name) => names[1].push((id, name)),
                    Entry::Tie(ends, is_strong) if ends.into_iter().all(is_kept) => writer.tie(ends, is_strong),
                    Entry::Event(time, it) if is_kept(it.src) && (it.is_adoption() || is_kept(it.target)) => {
                        writer.event(Timed(time, it))
                    }
                    _ => {}
                }
                Some(())
            })?;
            copy.add((step.graph, step.end, step.is_base), names.map(Vec::into_iter), writer.finish());
        }
        Ok(copy)
    }
}
