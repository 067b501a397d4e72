//! Which graph ticks next.

use std::collections::BTreeSet;

use crate::model::time::Time;

/// A set of (tick, graph). The newest entry stays outside the tree, so a stream of one graph never touches it.
#[derive(Default)]
pub(super) struct TickSchedule {
    newest: Option<(Time, usize)>,
    others: BTreeSet<(Time, usize)>,
}

impl TickSchedule {
    pub fn reschedule(&mut self, graph: usize, old: Option<Time>, new: Option<Time>) {
        match self.newest {
            Some((_, newest)) if newest == graph => {}
            displaced => {
                self.others.extend(displaced);
                if let Some(old) = old {
                    self.others.remove(&(old, graph));
                }
            }
        }
        self.newest = new.map(|tick| (tick, graph));
    }

    #[inline]
    pub fn next_tick(&self) -> Time {
        let newest = self.newest.map_or(Time::NEVER, |(tick, _)| tick);
        self.others.first().map_or(newest, |&(tick, _)| tick.min(newest))
    }

    /// Lists the graphs that are due at the next tick, which is `tick`.
    pub fn due_at(&self, tick: Time, graphs: &mut Vec<usize>) {
        graphs.extend(self.newest.filter(|(due, _)| *due == tick).map(|(_, graph)| graph));
        if !self.others.is_empty() {
            graphs.extend(self.others.iter().take_while(|(due, _)| *due == tick).map(|&(_, graph)| graph));
        }
    }
}
