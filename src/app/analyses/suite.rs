//! One of each analysis, with the settings that they share.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Once};

use super::changes::ChangesAnalysis;
use super::grouping::{GroupTable, Grouping};
use super::groups::GroupsAnalysis;
use super::spanners::SpannersAnalysis;
use super::{ANALYSES, Analysis, Answer, DirectionWarning, Kind, Memory, Roles, Run, Setup};
use crate::app::config::Values;
use tiestream_connectors::HistoryOptions;
use tiestream_core::{
    AnalysisError, Capture, Deferred, EngineView, ONE, Partition, Period, Selection, Snapshot, Stop, Stopped,
    TieFilter, defer, quoted, spanners,
};
use tiestream_formats::Attributes;
use tiestream_system::count::counted;
use tiestream_system::failure::UsageError;

pub(crate) struct Suite {
    pub ties: Selection,
    pub undirected: bool,
    /// Whether each round, and its communities, start from the last.
    pub remembers: bool,
    /// In the order of `ANALYSES`.
    pub analyses: Vec<Box<dyn Analysis>>,
    direction: DirectionWarning,
    warned_of_weight: Once,
    pub attributes: Arc<Attributes>,
    warned_of_undescribed: Once,
}

impl Suite {
    /// The files that the settings name are not read yet. `schedule` has the time between each analysis's runs.
    pub fn new(values: &Values, schedule: &[(Kind, Option<Period>)]) -> Result<Suite, UsageError> {
        let undirected = values.switch("analyses.undirected")?;
        let schedule = if values.is_about_one_window { &[] } else { schedule };
        let every = |kind| {
            schedule.iter().find(|(scheduled, _)| *scheduled == kind).and_then(|&(_, every)| every.map(Period::span))
        };
        let is_scheduled = |kind| schedule.iter().any(|(scheduled, _)| *scheduled == kind);
        let direction = DirectionWarning::new();
        let analyses = ANALYSES.iter().map(|&kind| {
            (kind.new)(&Setup {
                values,
                every: every(kind),
                is_scheduled: is_scheduled(kind),
                undirected,
                direction: &direction,
            })
        });
        let mut suite = Suite {
            ties: Selection { on: values.choice("analyses.on")?, min_weight: min_weight(values)? },
            undirected,
            remembers: values.switch("analyses.memory")?,
            analyses: analyses.collect::<Result<_, _>>()?,
            direction,
            warned_of_weight: Once::new(),
            attributes: Arc::default(),
            warned_of_undescribed: Once::new(),
        };
        suite.set_groups(None);
        Ok(suite)
    }

    /// Reads the files that the analyses' settings name. `attributes` are those of `--nodes`.
    pub fn read_files(
        &mut self,
        values: &Values,
        input: &HistoryOptions,
        attributes: Attributes,
    ) -> anyhow::Result<()> {
        self.analyses.iter_mut().try_for_each(|analysis| analysis.read_files(values, input))?;
        self.attributes = attributes.into();
        self.set_groups(GroupTable::of(&self.attributes).map(Arc::new));
        Ok(())
    }

    /// Takes the tables of those files from a job.
    #[cfg(feature = "program")]
    pub fn receive_files(&mut self, job: &super::Fields) -> serde_json::Result<()> {
        self.analyses.iter_mut().try_for_each(|analysis| analysis.receive_files(job))?;
        self.set_groups(self.grouping().table.clone());
        Ok(())
    }

    fn set_groups(&mut self, table: Option<Arc<GroupTable>>) {
        let grouping = Grouping { table, communities: self.community_options().clone() };
        for analysis in self.analyses.iter_mut().map(|it| &mut **it as &mut dyn Any) {
            if let Some(groups) = analysis.downcast_mut::<GroupsAnalysis>() {
                groups.grouping = grouping.clone();
            } else if let Some(changes) = analysis.downcast_mut::<ChangesAnalysis>() {
                (changes.grouping, changes.attributes) = (grouping.clone(), self.attributes.clone());
            }
        }
    }

    pub fn grouping(&self) -> &Grouping {
        &self.options::<GroupsAnalysis>().grouping
    }

    /// Whether a report is to be about groups only.
    pub fn names_nobody(&self) -> bool {
        self.options::<GroupsAnalysis>().options.connectors == 0
    }

    /// The fewest nodes of a group that is shown.
    pub fn least_group(&self) -> usize {
        self.options::<GroupsAnalysis>().options.min_size
    }

    /// Warns once of the `nodes` that the file of `--nodes` lacks. An empty name is none.
    pub fn warn_of_undescribed<'a>(&self, nodes: impl Iterator<Item = &'a str>) {
        let described = &self.attributes.by_node;
        if described.is_empty() || self.warned_of_undescribed.is_completed() {
            return;
        }
        let lacking: Vec<&str> = nodes.filter(|node| !node.is_empty() && !described.contains_key(*node)).collect();
        if let Some(example) = lacking.iter().min().map(|node| quoted(node)) {
            let count = counted(lacking.len() as u64, "node");
            let group = self.grouping().given("").map_or(String::new(), |group| format!(", whose group is {group}"));
            self.warned_of_undescribed.call_once(|| tracing::warn!("--nodes lacks {count}, such as {example}{group}"));
        }
    }

    /// Gives a capture its `labels`, if one of these analyses looks at them.
    pub fn labelled(&self, capture: Capture, labels: &[(u64, bool)], kinds: &[Kind]) -> Capture {
        if self.uses_labels(kinds) { Capture { labels: labels.to_vec(), ..capture } } else { capture }
    }

    fn uses_labels(&self, kinds: &[Kind]) -> bool {
        kinds.iter().any(|&kind| self.get(kind).uses_labels())
    }

    pub fn get(&self, kind: Kind) -> &dyn Analysis {
        &*self.analyses[ANALYSES.iter().position(|&known| known == kind).expect("every kind is in the list")]
    }

    pub(super) fn options<T: Analysis>(&self) -> &T {
        self.analyses.iter().find_map(|it| (&**it as &dyn Any).downcast_ref()).expect("every analysis is in the list")
    }

    /// A copy of a graph as these analyses are to see it.
    pub fn capture(
        self: &Arc<Self>,
        engine: &dyn EngineView,
        graph: &str,
        kinds: impl IntoIterator<Item = Kind>,
    ) -> Deferred<Capture> {
        let (ties, kinds) = (self.ties, Vec::from_iter(kinds));
        if ties.min_weight == 0 && !self.uses_labels(&kinds) {
            return self.prepare(engine.capture(graph, ties.on), kinds);
        }
        let (all, labels) = (engine.capture(graph, TieFilter::All), engine.labels(graph));
        let (suite, users) = (self.clone(), kinds.clone());
        self.prepare(defer(move || suite.labelled(all(), &labels, &users).filtered(&labels, ties)), kinds)
    }

    /// The same, from a copy that has only the ties that they see.
    pub fn prepare(
        self: &Arc<Self>,
        capture: Deferred<Capture>,
        kinds: impl IntoIterator<Item = Kind>,
    ) -> Deferred<Capture> {
        let kinds: Vec<Kind> = kinds.into_iter().collect();
        let suite = self.clone();
        defer(move || {
            let mut capture = capture();
            suite.warn_of_undescribed(capture.names.iter().map(|name| name.as_str()));
            if suite.ties.min_weight > 0 && capture.pairs.is_empty() {
                let warn = || {
                    tracing::warn!(
                        "a window has no tie as heavy as --min-weight: `tiestream analyze ties` shows the heaviest"
                    )
                };
                suite.warned_of_weight.call_once(warn);
            }
            if suite.undirected {
                capture.ignore_direction();
            } else if kinds.iter().any(|&kind| suite.get(kind).follows_direction(&capture)) {
                suite.direction.give_if(|| capture.has_sorted_ends());
            }
            capture
        })
    }

    /// The settings of communities are in the section of the spanners.
    pub(super) fn community_options(&self) -> &spanners::Options {
        &self.options::<SpannersAnalysis>().options
    }

    /// The communities of one window by itself.
    pub fn partition(&self, snapshot: &Snapshot, stop: &Stop) -> Result<Arc<Partition>, Stopped> {
        let options = self.community_options();
        Partition::find(snapshot, options.iterations(snapshot), options.seed, 1, stop).map(Arc::new)
    }

    /// Those of another window, starting from these.
    pub fn follow(&self, earlier: &Partition, snapshot: &Snapshot, stop: &Stop) -> Result<Partition, Stopped> {
        let first_name = earlier.names().iter().max().map_or(1, |name| name + 1);
        earlier.follow(snapshot, self.community_options().seed, first_name, stop)
    }

    /// The communities of each node that has any: those of a file, or else those that `find` gives.
    pub fn communities<'a>(
        &self,
        snapshot: &'a Snapshot,
        find: impl FnOnce() -> Result<Arc<Partition>, Stopped>,
    ) -> Result<Vec<(&'a str, String)>, Stopped> {
        let found = self.community_options().communities.is_none().then(find).transpose()?;
        let names = || snapshot.undirected().nodes().map(|node| snapshot.name(node));
        self.warn_of_undescribed(names());
        let communities = self.grouping().communities(snapshot, found.as_deref(), &Stop::default())?;
        Ok(names().zip(communities).filter(|(_, community)| !community.is_empty()).collect())
    }

    /// Whether a round of this analysis needs the one before it to have finished.
    pub fn has_memory(&self, kind: Kind) -> bool {
        self.remembers || kind.always_remembers
    }

    /// One round of a stream, on a whole graph.
    pub fn round<'a>(&self, snapshot: &'a Snapshot, communities: Option<&'a Partition>, stop: &'a Stop) -> Run<'a> {
        Run { holds_still: self.remembers, communities, ..Run::whole(snapshot, stop) }
    }

    /// Runs an analysis that remembers nothing of earlier windows.
    pub fn run_once(&self, kind: Kind, run: Run) -> Result<Vec<Answer>, AnalysisError> {
        self.get(kind).run(run, &mut Memory::default())
    }

    /// The communities of one window by itself, for an analysis that sees only some of its ties and so cannot find them.
    pub fn communities_for(
        &self,
        kind: Kind,
        all_ties: impl FnOnce() -> Capture,
        stop: &Stop,
    ) -> Result<Option<Arc<Partition>>, Stopped> {
        let is_needed = !self.ties.is_all() && self.get(kind).uses_communities();
        is_needed.then(|| self.partition(&Snapshot::build(all_ties()), stop)).transpose()
    }

    pub fn add_roles(&self, kind: Kind, answers: &[Answer], roles: &mut Roles) {
        roles.is_analysed = true;
        self.get(kind).give_roles(answers, roles);
    }

    pub fn roles(&self, kind: Kind, answers: &[Answer]) -> Roles {
        let mut roles = Roles::default();
        if !answers.is_empty() {
            self.add_roles(kind, answers, &mut roles);
        }
        roles
    }
}

/// In millionths.
fn min_weight(values: &Values) -> Result<u64, UsageError> {
    let is_valid = |weight: &f64| weight.is_finite() && *weight >= 0.0;
    let parse = |text: &str| text.parse().ok().filter(is_valid).ok_or("write a number from 0 up, such as 3 or 0.5");
    Ok(values.read("analyses.min_weight", parse)?.map_or(0, |weight| (weight * ONE as f64).round() as u64))
}

/// Does the work of an analysis. A failure, even a panic, is only a reason for having no answer.
pub(crate) fn guarded<T>(work: impl FnOnce() -> anyhow::Result<T>) -> Result<T, String> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).map_err(|_| "the analysis crashed; please report this bug")?;
    outcome.map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::super::{brokers::BrokersAnalysis, effectors::EffectorsAnalysis, links::LinksAnalysis};
    use super::*;

    #[test]
    fn the_programs_defaults_are_the_librarys() {
        let mut values = Values::default();
        values.is_whole_input = true;
        let suite = Suite::new(&values, &[]).unwrap();
        assert_eq!(suite.options::<SpannersAnalysis>().options, Default::default());
        assert_eq!(suite.options::<BrokersAnalysis>().options, Default::default());
        assert_eq!(suite.options::<EffectorsAnalysis>().0, Default::default());
        assert_eq!(suite.options::<LinksAnalysis>().0, Default::default());
    }
}
