//! Seeded synthetic streams.

mod communities;
mod forum;
mod graphs;
mod office;

pub(crate) use graphs::Shape;

use std::collections::VecDeque;

use compact_str::{CompactString, format_compact};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use tiestream_core::{DEFAULT_GRAPH, Event, Span, Time};
use tiestream_formats::{Batch, Place};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Model {
    /// Teams joined by bridges, with items that spread from planted sources
    Communities,
    /// A question-and-answer site: a few very active users, a drifting crowd, replies and triads
    Forum,
    /// A company's mail: 20,000 people in circles, teams and departments, with many triangles
    Office,
    /// One account that contacts everyone, so that wedges are quadratic in the window
    Hub,
    /// A directed scale-free graph: --nodes, --arcs
    BarabasiAlbert,
    /// A directed graph with each arc by chance: --nodes, --chance
    ErdosRenyi,
    /// A directed grid with long arcs: --nodes, --reach, --arcs, --decay
    SmallWorld,
    /// Cliques that meet only through planted spanners: --nodes, --clique-size, --arcs
    Cliques,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    pub model: Model,
    pub shape: Shape,
    /// A graph may end sooner.
    pub events: u64,
    pub seed: u64,
    pub graphs: u32,
    /// Whether some of the teams' members change their ways.
    pub plants_changes: bool,
    pub start: Time,
    /// The time between events.
    pub gap: Span,
}

/// An event before it has a time and a graph.
struct Draw {
    src: CompactString,
    dst: Option<CompactString>,
    weight: Option<f64>,
    item: Option<CompactString>,
}

impl Draw {
    fn between(src: u64, dst: u64) -> Draw {
        Draw { src: format_compact!("{src}"), dst: Some(format_compact!("{dst}")), weight: None, item: None }
    }
}

type Generator = Box<dyn FnMut(&mut Pcg64Mcg) -> Option<Draw> + Send>;

impl Model {
    pub fn default_gap(self) -> Span {
        match self {
            Model::Communities => Span::from_secs(20),
            Model::Forum => Span::from_secs(3),
            // 100,000 a day.
            Model::Office => Span::from_micros(864_000),
            _ => Span::SECOND,
        }
    }

    /// Whether this flag shapes the model.
    pub fn takes(self, flag: &str) -> bool {
        let flags: &[&str] = match self {
            Model::Communities | Model::Forum | Model::Office | Model::Hub => &[],
            Model::BarabasiAlbert => &["nodes", "arcs"],
            Model::ErdosRenyi => &["nodes", "chance"],
            Model::SmallWorld => &["nodes", "arcs", "reach", "decay"],
            Model::Cliques => &["nodes", "arcs", "clique-size"],
        };
        flags.contains(&flag)
    }

    /// Whether it is a graph with an end, rather than a stream.
    pub fn is_finite(self) -> bool {
        self.takes("nodes")
    }
}

impl Plan {
    /// The events in order of time. The same plan gives the same events.
    pub fn batches(self) -> impl Iterator<Item = Batch> + Send {
        let mut random = Pcg64Mcg::seed_from_u64(self.seed);
        let name = |index| if self.graphs == 1 { DEFAULT_GRAPH.into() } else { format!("graph-{index}") };
        let mut graphs: VecDeque<(String, Generator)> =
            (0..self.graphs).map(|index| (name(index), self.generator(index))).collect();
        let mut indices = 0..self.events;
        std::iter::from_fn(move || {
            let mut batch = Batch::default();
            while let Some((graph, mut generator)) = graphs.pop_front_if(|_| batch.rows.len() < Batch::ROWS) {
                let Some((Draw { src, dst, weight, item }, index)) =
                    generator(&mut random).and_then(|draw| Some((draw, indices.next()?)))
                else {
                    continue;
                };
                let time = Some(self.start + Span::from_micros(self.gap.as_micros().saturating_mul(index as i64)));
                let event = Event::new(&src, dst.as_deref(), time, weight, item.as_deref(), &graph);
                batch.push(event, Place { source: 0, position: index + 1 });
                graphs.push_back((graph, generator));
            }
            Some(batch).filter(|batch| !batch.rows.is_empty())
        })
    }

    fn generator(&self, graph: u32) -> Generator {
        fn finite(mut draws: impl Iterator<Item = Draw> + Send + 'static) -> Generator {
            Box::new(move |_| draws.next())
        }
        let own = Pcg64Mcg::seed_from_u64(self.seed ^ u64::from(graph) << 40);
        match self.model {
            Model::Communities => {
                let mut town = communities::Town::new(self.plants_changes);
                Box::new(move |random| Some(town.draw(random)))
            }
            Model::Forum => {
                let mut forum = forum::Forum::default();
                Box::new(move |random| Some(forum.draw(random)))
            }
            Model::Office => Box::new(|random| Some(office::draw(random))),
            Model::Hub => {
                let spokes = self.events.clamp(1, 1 << 40);
                Box::new(move |random| Some(Draw::between(0, random.random_range(1..=spokes))))
            }
            Model::BarabasiAlbert => finite(graphs::barabasi_albert(self.shape, own)),
            Model::ErdosRenyi => finite(graphs::erdos_renyi(self.shape, own)),
            Model::SmallWorld => finite(graphs::small_world(self.shape, own)),
            Model::Cliques => finite(graphs::cliques(self.shape, own)),
        }
    }
}
