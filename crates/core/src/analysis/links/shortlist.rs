//! Who gets recommendations, and each one's candidates with their chances.

use std::cell::LazyCell;

use hashbrown::HashMap;
use rayon::prelude::*;

use super::candidates::Scorer;
use super::history::{History, band};
use super::learned::{Forecast, TRAINING_NODES};
use super::shortcuts::MAX_CANDIDATES;
use super::{Candidate, Nodes, Options, Probability};
use crate::analysis::{AnalysisError, Origin, top};
use crate::model::option::InvalidOption;
use crate::snapshot::Snapshot;
use crate::support::stop::{Stop, Stopped};
use crate::support::text::quoted;

/// Scores are measured against the highest among the nodes asked for and this many of the most active. So a node's
/// chances hardly depend on who else was asked for.
const REFERENCE_NODES: usize = 100;

pub(super) struct Shortlist {
    pub name: String,
    /// `None` if the node has expired.
    pub node: Option<u32>,
    pub candidates: Vec<ScoredCandidate>,
}

pub(super) struct ScoredCandidate {
    pub node: u32,
    pub chance: f64,
    pub score: Option<f64>,
    pub band: Option<usize>,
}

/// What can be checked without a graph.
pub(super) fn check_given(rows: &[Candidate], origin: &Origin) -> Result<(), InvalidOption> {
    let mut by_node = HashMap::<&str, Vec<&str>>::new();
    for (index, Candidate { node, candidate, probability: chance }) in rows.iter().enumerate() {
        let others = by_node.entry(node).or_default();
        let fault = match () {
            () if !(0.0..=1.0).contains(chance) => format!("the probability {chance} is not from 0 to 1"),
            () if node == candidate => format!("{} is its own candidate: remove the row", quoted(node)),
            () if others.contains(&candidate.as_str()) => {
                format!("{} is a candidate of {} twice: keep one row", quoted(candidate), quoted(node))
            }
            () if others.len() == MAX_CANDIDATES => {
                format!("{} has over {MAX_CANDIDATES} candidates: keep the best", quoted(node))
            }
            () => {
                others.push(candidate);
                continue;
            }
        };
        return Err(InvalidOption(origin.locate(Some(index), &fault)));
    }
    Ok(())
}

/// The forecast comes with learned chances. Where there are no times to learn from, they are `Cubic`.
pub(super) fn gather(
    snapshot: &Snapshot,
    options: &Options,
    history: &mut History,
    stop: &Stop,
) -> Result<(Vec<Shortlist>, Option<Forecast>), AnalysisError> {
    let in_graph = |name: &str, row| {
        Ok::<_, AnalysisError>(
            options.origin.find(snapshot, name, row)?.filter(|&node| (node as usize) < snapshot.node_count()),
        )
    };
    let of_node = |node: u32| Shortlist { name: snapshot.name(node).into(), node: Some(node), candidates: Vec::new() };
    let activity = LazyCell::new(|| snapshot.activity());
    let most_active = |count| {
        top((0..).zip(activity.iter().copied()).map(|(node, contacts)| (node, contacts as f64)), count)
            .into_iter()
            .map(|(node, _)| node)
    };
    let named =
        |name: &String, row| Ok(Shortlist { name: name.clone(), node: in_graph(name, row)?, candidates: Vec::new() });
    let mut seen = hashbrown::HashSet::new();
    let mut lists: Vec<Shortlist> = match (&options.nodes, &options.candidates) {
        (Nodes::All, _) => snapshot.undirected().nodes().map(of_node).collect(),
        (Nodes::Named(names), _) => names
            .iter()
            .filter(|name| seen.insert(*name))
            .map(|name| named(name, None))
            .collect::<Result<_, AnalysisError>>()?,
        (Nodes::MostActive(count), None) => most_active(*count).map(of_node).collect(),
        (Nodes::MostActive(_), Some(rows)) => {
            let firsts = rows.iter().enumerate().filter(|(_, given)| seen.insert(&given.node));
            firsts.map(|(row, given)| named(&given.node, Some(row))).collect::<Result<_, AnalysisError>>()?
        }
    };

    let is_learned = options.probability == Probability::Learned && options.candidates.is_none();
    if let Some(timeline) = snapshot.extended_timeline().filter(|_| is_learned) {
        let asked: Vec<u32> = lists.iter().filter_map(|list| list.node).collect();
        let active: Vec<u32> = most_active(TRAINING_NODES).collect();
        let (learned, forecast) =
            history.model.get_or_insert_default().shortlists(snapshot, timeline, options, (&asked, &active), stop)?;
        for (list, candidates) in lists.iter_mut().filter(|list| list.node.is_some()).zip(learned) {
            list.candidates = candidates;
        }
        return Ok((lists, Some(forecast)));
    }
    let Some(rows) = &options.candidates else {
        let asked: hashbrown::HashSet<u32> = lists.iter().filter_map(|list| list.node).collect();
        let mut reference: Vec<Shortlist> =
            most_active(REFERENCE_NODES).filter(|node| !asked.contains(node)).map(of_node).collect();
        score(snapshot, options, &mut lists, stop)?;
        score(snapshot, options, &mut reference, stop)?;
        let highest =
            lists.iter().chain(&reference).filter_map(|list| list.candidates.first()?.score).fold(0.0, f64::max);
        for candidate in lists.iter_mut().flat_map(|list| &mut list.candidates) {
            let share = candidate.score.unwrap_or(0.0) / highest;
            candidate.chance = chance(options.probability, share, history);
            candidate.band = Some(band(share));
        }
        return Ok((lists, None));
    };
    let places: HashMap<String, usize> =
        lists.iter().enumerate().map(|(place, list)| (list.name.clone(), place)).collect();
    for (row, Candidate { node: name, candidate: other, probability: chance }) in rows.iter().enumerate() {
        let Some(list) = places.get(name).map(|&place| &mut lists[place]) else { continue };
        let Some((node, candidate)) = list.node.zip(in_graph(other, Some(row))?) else { continue };
        if snapshot.both_ways(options.directed)[0].find(node, candidate).is_none() {
            list.candidates.push(ScoredCandidate { node: candidate, chance: *chance, score: None, band: None });
        } else if !options.origin.may_have_expired {
            let fault = format!("{} is a neighbour of {} already: remove the row", quoted(other), quoted(name));
            return Err(AnalysisError::unsuitable(options.origin.locate(Some(row), &fault)));
        }
    }
    Ok((lists, None))
}

fn score(snapshot: &Snapshot, options: &Options, lists: &mut [Shortlist], stop: &Stop) -> Result<(), Stopped> {
    let forward = snapshot.both_ways(options.directed)[0];
    let fill = |scorer: &mut Scorer, list: &mut Shortlist| {
        let Some(node) = list.node else { return Ok(()) };
        scorer.score(options.recommender, snapshot.undirected(), forward, node);
        let best = scorer.best(options.shortlist);
        list.candidates = best
            .into_iter()
            .map(|(node, score)| ScoredCandidate { node, chance: 0.0, score: Some(score), band: None })
            .collect();
        stop.check()
    };
    lists.par_iter_mut().with_min_len(4).try_for_each_init(|| Scorer::new(forward.len()), fill)
}

fn chance(probability: Probability, share: f64, history: &History) -> f64 {
    match probability {
        Probability::Cubic | Probability::Learned => share.powi(3),
        Probability::Linear => share,
        Probability::Log => (0.4 * share.log10() + 1.0).max(0.0),
        Probability::Exponential => (10.0 * (share - 1.0)).exp2(),
        Probability::Empirical => history.chance(share),
    }
}
