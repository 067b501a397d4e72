//! Who is active in each answer.

use std::cmp::Reverse;

use super::{Algorithm, Options};
use crate::analysis::AnalysisError;
use crate::model::time::Time;
use crate::snapshot::Snapshot;
use crate::support::text::quoted;

pub(super) struct Question {
    pub name: Option<String>,
    /// The index of the item, if the snapshot has it.
    pub item: Option<usize>,
    /// The active nodes, with when they became so. Where that is not known, all have one time.
    pub adopters: Vec<(u32, Time)>,
}

impl Question {
    fn untimed(nodes: impl IntoIterator<Item = u32>) -> Question {
        Question { name: None, item: None, adopters: nodes.into_iter().map(|node| (node, Time::EPOCH)).collect() }
    }

    pub fn has_order(&self) -> bool {
        self.adopters.iter().any(|&(_, time)| time != self.adopters[0].1)
    }
}

pub(super) fn questions(snapshot: &Snapshot, options: &Options) -> Result<Vec<Question>, AnalysisError> {
    let items = snapshot.items();
    let of_item = |name: &str, item: Option<usize>| Question {
        name: Some(name.into()),
        item,
        adopters: item.map_or(Vec::new(), |item| items[item].adopters.clone()),
    };
    if let Some(names) = &options.active {
        let nodes = names.iter().enumerate().map(|(index, name)| options.origin.find(snapshot, name, Some(index)));
        return Ok(vec![Question::untimed(nodes.filter_map(Result::transpose).collect::<Result<Vec<_>, _>>()?)]);
    }
    if !options.items.is_empty() {
        let named = |name: &String| match items.iter().position(|item| item.name == *name) {
            None if !options.origin.may_have_expired => Err(AnalysisError::unsuitable(format!(
                "nobody has adopted the item {}: check its spelling, and the item column",
                quoted(name)
            ))),
            item => Ok(of_item(name, item)),
        };
        return options.items.iter().map(named).collect();
    }
    if !items.is_empty() {
        let mut order: Vec<usize> = (0..items.len()).collect();
        order.sort_by_key(|&item| Reverse(items[item].adopters.len()));
        return Ok(order
            .into_iter()
            .take(options.most_adopted)
            .map(|item| of_item(&items[item].name, Some(item)))
            .collect());
    }
    let first_sends = (options.algorithm == Algorithm::Timed).then(|| snapshot.first_sends()).flatten();
    Ok(vec![match first_sends {
        Some(adopters) => Question { name: None, item: None, adopters },
        None => Question::untimed(snapshot.recent_senders().iter().copied()),
    }])
}
