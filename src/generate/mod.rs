//! Seeded synthetic streams.

mod communities;
mod forum;

use compact_str::{CompactString, format_compact};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::decode::{Batch, Place};
use crate::event::{DEFAULT_GRAPH, Event};
use crate::time::{Span, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Model {
    /// Teams joined by bridges, with items that spread from planted sources
    Communities,
    /// A question-and-answer site: a few very active users, a drifting crowd, replies and triads
    Forum,
    /// One account that contacts everyone, so that wedges are quadratic in the window
    Hub,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    pub model: Model,
    pub events: u64,
    pub seed: u64,
    pub graphs: u32,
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

type Generator = Box<dyn FnMut(&mut Pcg64Mcg) -> Draw + Send>;

impl Model {
    pub fn usual_gap(self) -> Span {
        Span::from_secs(match self {
            Model::Communities => 20,
            Model::Forum => 3,
            Model::Hub => 1,
        })
    }
}

impl Plan {
    /// The events in order of time. The same plan gives the same events.
    pub fn batches(self) -> impl Iterator<Item = Batch> + Send {
        let mut random = Pcg64Mcg::seed_from_u64(self.seed);
        let name = |index| if self.graphs == 1 { DEFAULT_GRAPH.into() } else { format!("graph-{index}") };
        let mut graphs: Vec<(String, Generator)> =
            (0..self.graphs).map(|index| (name(index), self.generator())).collect();
        (0..self.events).step_by(Batch::ROWS).map(move |first| {
            let mut batch = Batch::default();
            for index in (first..self.events).take(Batch::ROWS) {
                let (graph, generator) = &mut graphs[(index % u64::from(self.graphs)) as usize];
                let Draw { src, dst, weight, item } = generator(&mut random);
                let time = Some(self.start + Span::from_micros(self.gap.as_micros().saturating_mul(index as i64)));
                let event = Event { src: &src, dst: dst.as_deref(), time, weight, item: item.as_deref(), graph };
                batch.push(event, Place { source: 0, position: index + 1 });
            }
            batch
        })
    }

    fn generator(&self) -> Generator {
        match self.model {
            Model::Communities => {
                let mut town = communities::Town::default();
                Box::new(move |random| town.draw(random))
            }
            Model::Forum => {
                let mut forum = forum::Forum::default();
                Box::new(move |random| forum.draw(random))
            }
            Model::Hub => {
                let spokes = self.events.clamp(1, 1 << 40);
                Box::new(move |random| Draw::between(0, random.random_range(1..=spokes)))
            }
        }
    }
}
